"""The folder of results, written and read."""
