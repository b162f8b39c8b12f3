"""What is to be run: the checked settings, and the points of a sweep."""
