"""Units of time, and those that a table's headers give in brackets."""

import re
from typing import Any

from bayes_rel.errors import InputError
from bayes_rel.records.dates import DAY
from bayes_rel.records.sheet import Sheet

_UNITS = {
    "s sec secs second seconds 초": 1.0,
    "min mins minute minutes 분": 60.0,
    "h hr hrs hour hours std stunden 시간": 3600.0,
    "d day days tage 일": DAY,
    "w wk week weeks 주": 7 * DAY,
    "mo month months 개월": 365.25 * DAY / 12,
    "a y yr yrs year years jahre 년": 365.25 * DAY,
}
SECONDS = {name: seconds for names, seconds in _UNITS.items() for name in names.split()}
_AGES = ("time", "lower", "upper", "entry", "exposure")
TIMES = (*_AGES, "downtime")
# Outside brackets, only these words are surely units.
_PLAINLY_UNITS = {"h", "hr", "hrs", "hours", "min", "minutes", "days", "weeks", "months", "years"}


def unit_in(header: str) -> str | None:
    """The unit of time that a header names: 'Outage (in h)', or 'outage_hours'."""
    before, *brackets = re.split(r"[(\[]", re.sub("(?<!h:)mm:ss", "min", header.casefold()))
    words, units = (" ".join(brackets), SECONDS) if brackets else (before, _PLAINLY_UNITS)
    found = [word for word in re.split(r"[\W_]+", words) if word in units]
    # '1000 h' and 'days + hours' are no such unit.
    return found[0] if len(found) == 1 and not re.search(r"\d", words) else None


def unit_of_numbers(sheet: Sheet, time_unit: Any) -> str | None:
    """The unit of a table's times, if a header or `time_unit` says. All that do must agree."""
    said = [(f"{key} is headed", sheet.units[key]) for key in _AGES if key in sheet.units]
    said.append(("time_unit is", str(time_unit).casefold()))
    known = [(who, unit) for who, unit in said if unit in SECONDS]
    if not known or not any(key in sheet for key in _AGES):
        return None
    first, unit = known[0]
    for who, other in known[1:]:
        if SECONDS[other] != SECONDS[unit]:
            raise InputError(
                f"{sheet.source}: {first} {unit!r}, but {who} {other!r}. Convert the times to one "
                "unit, or correct its name."
            )
    return known[-1][1]
