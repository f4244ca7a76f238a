"""The vocabulary that all the rest shares. It imports nothing else of the package."""
