"""A dated log's failures by month, where gaps in the recording stand out."""

import calendar
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bayes_rel.records.parsing.columns import DATE
from bayes_rel.records.table import Records, as_dates, unshown

# Months without a failure are pointed out where the months around them promise at least so many.
_EXPECTED, _MONTHS_AROUND = 10, 12


def failures_by_month(records: Records) -> list[str]:
    dates = unshown(records, DATE)
    if dates is None:
        return []
    moments, is_failure = as_dates(records, dates), records["event"] == "failure"
    # A record that ends at the first instant of a month holds nothing of that month.
    moments = np.maximum(moments - (records["event"] == "end").astype("m8[s]"), moments.min())
    months = moments.astype("datetime64[M]").astype(int)
    first, last = months.min(), months.max()
    counts = np.bincount(months[is_failure] - first, minlength=last - first + 1)
    cells = [""] * (first % 12) + [str(count or ".") for count in counts]
    width = max(4, len(str(counts.max())) + 1)
    rows = [("", list(calendar.month_abbr[1:]))]
    rows += [
        (str(1970 + first // 12 + i // 12), cells[i : i + 12]) for i in range(0, len(cells), 12)
    ]
    return [
        "Failures by month:",
        *(f"{year:4}{''.join(cell.rjust(width) for cell in row)}" for year, row in rows),
        *_gaps(counts, first),
    ]


def _gaps(counts: NDArray[np.intp], first: int) -> Iterator[str]:
    edges = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False))
    for begin, end in edges.reshape(-1, 2):
        sides = (counts[max(begin - _MONTHS_AROUND, 0) : begin], counts[end : end + _MONTHS_AROUND])
        months = np.arange(len(counts))
        in_season = np.isin(months % 12, months[begin:end] % 12) & (
            (months < begin) | (months >= end)
        )
        # The lowest, so that neither a peak, a quiet season nor a growing fleet raises an alarm.
        rates = [one.mean() for one in (*sides, counts[in_season]) if len(one)]
        expected = (end - begin) * min(rates, default=0)
        if expected >= _EXPECTED:
            since, until = (np.datetime64(int(first + one), "M") for one in (begin, end - 1))
            when = f"in {since}" if since == until else f"from {since} to {until}"
            yield (
                f"No failure {when}, where the months around suggest {expected:,.0f}. If none was "
                "recorded then, leave that time out with since or end."
            )
