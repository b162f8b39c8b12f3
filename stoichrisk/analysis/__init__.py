"""What results mean: troughs, the deterministic limit, figures and the report."""
