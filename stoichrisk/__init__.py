"""Extinction risk for stoichiometric producer-grazer models."""
