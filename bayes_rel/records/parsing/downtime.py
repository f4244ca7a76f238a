"""A log's `downtime` column, in the unit of its times."""

import numpy as np

from bayes_rel.arguments import NON_NEGATIVE, Floats
from bayes_rel.errors import InputError
from bayes_rel.records.parsing.clock import Clock
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.units import SECONDS

_HOURS_AND_MINUTES = r"^(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?$"


def read_downtime(sheet: Sheet, clock: Clock) -> Floats:
    """Numbers are in their header's unit, or else in that of time. 30:15 is hours and minutes."""
    cells, headed = sheet.cells["downtime"], sheet.units.get("downtime")
    headed = headed if headed in SECONDS else None
    timed = np.full(len(cells), np.nan)
    if ":" in "".join(cells.to_numpy(object)):
        timed = cells.str.extract(_HOURS_AND_MINUTES).astype(float).fillna({2: 0}) @ [3600, 60, 1]
    plain = sheet.with_cells(cells.mask(np.isfinite(timed), "").to_frame())
    numbers = plain.numbers("downtime", NON_NEGATIVE, blank=0.0)
    if not headed and np.isnan(timed).all():
        if clock.dated and numbers.any():
            sheet.notes.append(
                f"Downtime is read in {clock.unit}, as its header names no known unit."
            )
        return numbers * clock.per_unit
    if clock.unit is None:
        raise InputError(
            f"{sheet.source}: downtime has a unit, but the times have none. Set time_unit."
        )
    sheet.refuse(
        np.isfinite(timed) & (SECONDS.get(headed or "", 3600) < 3600),
        lambda row: (
            f"downtime is {row['downtime']}, which is read as hours and minutes, but is headed "
            f"{headed!r}. Write it as a number."
        ),
    )
    sheet.notes.append(f"Downtime is converted from {headed or 'hours and minutes'}.")
    seconds = np.nan_to_num(timed) + numbers * SECONDS.get(headed or "", SECONDS[clock.unit])
    return seconds * clock.per_unit / SECONDS[clock.unit]
