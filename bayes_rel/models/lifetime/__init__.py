"""Models of times to first failure."""
