"""Figures, HTML reports and sentences."""
