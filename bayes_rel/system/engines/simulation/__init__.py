"""Evaluating a system by simulated histories."""
