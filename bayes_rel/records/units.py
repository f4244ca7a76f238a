"""Units of time, and those that a table's headers give in brackets."""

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


def unit_of_numbers(sheet: Sheet, time_unit: Any) -> float | None:
    """The seconds in one unit of a table's times, if anything says. All that do must agree."""
    said = [(f"{key} is headed", sheet.units[key]) for key in _AGES if key in sheet.units]
    said.append(("time_unit is", str(time_unit)))
    known = [(f"{who} {unit!r}", SECONDS[unit.casefold()]) for who, unit in said if is_unit(unit)]
    for claim, seconds in known[1:]:
        if seconds != known[0][1]:
            raise InputError(
                f"{sheet.source}: {known[0][0]}, but {claim}. Convert the times to one unit, or "
                "correct its name."
            )
    return known[0][1] if known else None


def is_unit(name: str) -> bool:
    return name.casefold() in SECONDS
