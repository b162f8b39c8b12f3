"""The difference and the ratio of two risks."""
