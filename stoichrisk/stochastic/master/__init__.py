"""The master equation of a small, fully counted system, on a truncated set of states."""
