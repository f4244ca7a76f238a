"""Forecasts of whole fleets, and back-tests of them."""
