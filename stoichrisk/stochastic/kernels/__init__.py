"""Compiled simulators. Each advances many replicates side by side, one in each vector lane."""
