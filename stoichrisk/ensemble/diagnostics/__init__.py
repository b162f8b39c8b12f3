"""Explains a risk: the ODE beside it, its troughs and its causes."""
