"""Fault trees of independent events, solved exactly by binary decision diagrams."""
