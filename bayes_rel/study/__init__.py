"""Study files: a thin reader over the Python interface."""
