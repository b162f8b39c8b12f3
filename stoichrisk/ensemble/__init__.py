"""Many replicates: scenarios, sweeps, workers and stored results."""
