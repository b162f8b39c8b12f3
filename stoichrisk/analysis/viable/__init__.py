"""The smallest volume that keeps the risk at or under a target."""
