"""What is reported of a system."""
