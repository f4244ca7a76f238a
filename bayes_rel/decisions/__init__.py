"""Maintenance policies, and the choice among their options over the posterior."""
