"""Fleets in calendar time: drift, season and bursts, as one factor on every unit's hazard."""
