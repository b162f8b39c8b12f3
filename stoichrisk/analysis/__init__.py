"""What results mean: the deterministic limit, the viable volume, figures and reports."""
