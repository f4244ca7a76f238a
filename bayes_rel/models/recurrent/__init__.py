"""Models of event logs: units that fail and are repaired."""
