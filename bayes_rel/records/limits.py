"""Limits on a table's size. They lie far above real use, and make a mistake fail quickly."""

MOST_BYTES = 500_000_000
MOST_UNPACKED_BYTES = 2_000_000_000
MOST_ROWS = 5_000_000
MOST_COLUMNS = 2000
MOST_EVENTS_OF_A_UNIT = 1_000_000
