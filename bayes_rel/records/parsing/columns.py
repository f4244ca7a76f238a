"""Columns that the readers add for the models' use. No header begins with a space."""

DATE, DOWNTIME, AGE_UNKNOWN = " date", " downtime", " age unknown"
