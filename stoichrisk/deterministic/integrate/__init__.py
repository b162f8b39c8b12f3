"""Solutions of the ODE, and orbits of maps."""
