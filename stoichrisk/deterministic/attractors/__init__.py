"""Where solutions end up: equilibria, cycles and chaos."""
