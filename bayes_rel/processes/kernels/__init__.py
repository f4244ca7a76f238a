"""Compiled rules of wear and repair, shared by the log simulator and the event engine."""
