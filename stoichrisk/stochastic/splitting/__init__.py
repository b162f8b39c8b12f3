"""Multilevel splitting: paths that near a loss are copied, and share their weight."""
