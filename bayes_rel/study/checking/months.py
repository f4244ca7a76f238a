"""A dated log's failures by month, where gaps in the recording stand out."""

import calendar

from bayes_rel.records.parsing.columns import DATE
from bayes_rel.records.recording_gaps import Months
from bayes_rel.records.table import Records, as_dates, unshown


def failures_by_month(records: Records) -> list[str]:
    dates = unshown(records, DATE)
    if dates is None:
        return []
    counts, _, first = Months.of(as_dates(records, dates), records["event"])
    cells = [""] * (first % 12) + [str(count or ".") for count in counts]
    width = max(4, len(str(counts.max())) + 1)
    rows = [("", list(calendar.month_abbr[1:]))]
    rows += [
        (str(1970 + first // 12 + i // 12), cells[i : i + 12]) for i in range(0, len(cells), 12)
    ]
    return [
        "Failures by month:",
        *(f"{year:4}{''.join(cell.rjust(width) for cell in row)}" for year, row in rows),
    ]
