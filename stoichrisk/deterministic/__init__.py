"""The ODE: its solutions, equilibria, attractors and bifurcations."""
