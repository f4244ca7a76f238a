"""The PyMC model of a problem, and its sampling by NUTS."""
