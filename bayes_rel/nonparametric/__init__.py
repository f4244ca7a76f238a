"""Model-free estimates and tests."""
