"""The two results of a fit, a posterior and an estimate, and their checks."""
