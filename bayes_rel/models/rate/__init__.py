"""Counts of failures over an exposure, or over demands."""
