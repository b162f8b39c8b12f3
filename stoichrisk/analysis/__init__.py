"""What results mean: the deterministic limit, viable volume, Sobol indices and survival."""
