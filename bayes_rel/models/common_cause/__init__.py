"""Failures of several members at once."""
