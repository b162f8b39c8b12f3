"""From censuses to a forecast: observation models, the particle filter, and fitting."""
