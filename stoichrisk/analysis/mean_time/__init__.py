"""The mean time to extinction, from the constant hazard that follows the transient."""
