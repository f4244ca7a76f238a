"""Which of a log's units are in service today, and since when."""

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.arrays import Mask
from bayes_rel.errors import InputError, listing
from bayes_rel.models.recurrent.calendar.periods import Periods, dates_of
from bayes_rel.records.parsing.span import LATELY
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import BIRTH, END, Timeline

# A unit whose record ended only lately is still in service, unless this fraction of such units end
# today: then the ends are exact, as a register's are.
_NEARLY_ALL = 0.9


def in_service(records: Records, timeline: Timeline, dates: Floats, periods: Periods) -> Mask:
    last = timeline.last_rows
    ended, before = timeline.event[last] == END, periods.end - dates[last]
    unended = ~ended & (before > LATELY * periods.span)
    if periods.dated and records.table == "events" and unended.any():
        raise InputError(
            f"this fit ends {listing(np.array(timeline.units)[unended], 5)} at the last event, so "
            "it has not seen the quiet time since, and would forecast too many failures. Read the "
            "log and fit it again."
        )
    left = ended & (before > LATELY * periods.span)
    earlier = ended & (before > 1e-9 * periods.span)
    if np.sum(~earlier) >= _NEARLY_ALL * np.sum(~left):
        left = earlier
    return ~(left & periods.dated)


def units_in_service(records: Records) -> list[str]:
    """Of any table that names its units. Only dates can show that one has left."""
    if "event" not in records.required:
        return list(dict.fromkeys(records["unit"]))
    timeline = Timeline.of(records)
    kept = in_service(records, timeline, dates_of(records, timeline), Periods.of(records, timeline))
    return [unit for unit, stays in zip(timeline.units, kept, strict=True) if stays]


def entry_dates(timeline: Timeline, dates: Floats, periods: Periods) -> Floats:
    return dates[timeline.event == BIRTH] if periods.dated else timeline.windows()[0]
