"""Linked patches: each is a lane of the ordinary kernel, and individuals move between its steps."""
