"""Markov chains in continuous time, and phase-type distributions."""
