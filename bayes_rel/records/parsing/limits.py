"""Limits on a table's size. They lie far above real use, and make a mistake fail quickly."""

from bayes_rel.errors import InputError

MOST_BYTES = 500_000_000
MOST_UNPACKED_BYTES = 2_000_000_000
MOST_ROWS = 5_000_000
MOST_COLUMNS = 2000
MOST_EVENTS_OF_A_UNIT = 1_000_000


def check_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise InputError(
            f"a table may have {MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns at "
            "most. Split this one."
        )


def check_unpacked(size: int, most: int) -> None:
    if size > most:
        raise InputError(f"it unpacks to more than the limit of {most:,} bytes. Split it.")
