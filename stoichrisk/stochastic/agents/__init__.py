"""Grazers as Mesa agents, in water whose other pools are advanced by compiled code."""
