"""The search for the posterior and for the maximum of the likelihood."""
