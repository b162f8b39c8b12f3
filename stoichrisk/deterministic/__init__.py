"""What a model is, the catalogue, and the solutions and bifurcations of its ODE."""
