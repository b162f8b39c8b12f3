"""Troughs: those of the ODE with their branching-process risk, and those of the replicates."""
