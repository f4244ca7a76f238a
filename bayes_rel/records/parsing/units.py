"""Units of time, and those that a table's headers name."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rel.core.errors import InputError, Note
from bayes_rel.records.parsing.dates import DAY
from bayes_rel.records.parsing.sheet import Sheet

_UNITS = {
    "s sec secs second seconds 초": 1.0,
    "min mins minute minutes 분": 60.0,
    "h hr hrs hour hours std stunden 시간": 3600.0,
    "d day days tag tage 일": DAY,
    "w wk week weeks 주": 7 * DAY,
    "mo month months 개월": 365.25 * DAY / 12,
    "a y yr yrs year years jahre 년": 365.25 * DAY,
}
SECONDS = {name: seconds for names, seconds in _UNITS.items() for name in names.split()}
_AGES = ("time", "lower", "upper", "entry", "exposure")
TIMES = (*_AGES, "downtime")
_SCALED = re.compile(r"ms|kh|khrs?|kilohours|.*\d.*\b(?:h|hrs?|hours|days|years)")
# Outside brackets, only these words are surely units.
_PLAINLY_UNITS = {"h", "hr", "hrs", "hours", "min", "minutes", "days", "weeks", "months", "years"}
# Units of measure, which an export may give under the header Unit. Single letters name assets too.
_MEASURES = {*SECONDS, "ea", "pc", "pcs", "st", "stk", "kg", "km", "m", "l", "cycles"}


def are_measures(cells: pd.Series) -> bool:
    """Whether a column holds units of measure, such as H and MIN."""
    words = {word.casefold() for word in cells.unique()[: len(_MEASURES)]} - {""}
    return words <= _MEASURES and any(len(word) > 1 or word == "h" for word in words)


def are_units_of_time(cells: pd.Series) -> bool:
    return are_measures(cells) and all(word.casefold() in {*SECONDS, ""} for word in cells.unique())


def refuse_measures_as_names(sheet: Sheet) -> None:
    if "unit" in sheet and "unit" not in sheet.asked and sheet.unused:
        names = sheet.cells["unit"]
        if are_measures(names):
            raise InputError(
                f"{sheet.source}: {sheet.headers['unit']!r} holds units of measure, such as "
                f"{names.max()!r}, and no assets. Set columns.unit to the header of the assets."
            )


def unit_in(header: str) -> str | None:
    """The unit of time that a header names: 'Outage (in h)', or 'outage_hours'.

    Brackets that hold anything else give their own text, which is not among `SECONDS`.
    """
    before, *brackets = re.split(r"[(\[]", re.sub("(?<!h:)mm:ss", "min", header.casefold()))
    words, units = (" ".join(brackets), SECONDS) if brackets else (before, _PLAINLY_UNITS)
    named = [word for word in re.split(r"[\W_]+", words) if word in units]
    # '1000 h' and 'days + hours' are no such unit.
    if len(named) == 1 and not re.search(r"\d", words):
        return named[0]
    return words.strip(")] ") if brackets else None


def unit_named(time_unit: object) -> str:
    """A user's `time_unit`, such as 'operating hours', as a key of `SECONDS` if it is one."""
    return unit_in(f"({time_unit})") or ""


def with_durations_counted(sheet: Sheet, time_unit: object) -> Sheet:
    """Ages that came as durations become numbers, in the table's unit of time or else in days."""
    named = [*(sheet.units.get(key) for key in _AGES), unit_named(time_unit)]
    unit = next((unit for unit in named if unit in SECONDS), None)
    durations = {key: sheet.values(key, "duration") for key in _AGES if key in sheet}
    timed = [key for key, seconds in durations.items() if np.isfinite(seconds).any()]
    if not timed:
        return sheet
    numbers = {key: sheet.reading(key).values for key in durations}
    if unit is None and any(np.nan_to_num(number, posinf=0).any() for number in numbers.values()):
        raise InputError(
            f"{sheet.source}: {timed[0]} holds durations, but other times are numbers of no known "
            "unit. Set time_unit."
        )
    unit, typed = unit or "days", dict(sheet.typed)
    for key in timed:
        counted = np.fmin(durations[key] / SECONDS[unit], numbers[key])
        typed[key] = pd.DataFrame({"number": counted}, sheet.cells.index)
    sheet.notes.append(Note(f"Times are durations. They are counted in {unit}."))
    return replace(sheet, typed=typed, units={**dict.fromkeys(timed, unit), **sheet.units})


def unit_of_numbers(sheet: Sheet, time_unit: object) -> str | None:
    """The unit of a table's times, if a header or `time_unit` says. All that do must agree."""
    said = [(f"{key} is headed", sheet.units[key]) for key in _AGES if key in sheet.units]
    others = [f"{who} {unit!r}" for who, unit in said if unit not in SECONDS]
    scaled = [f"{who} {unit!r}" for who, unit in said if _SCALED.fullmatch(unit)]
    said.append(("time_unit is", unit_named(time_unit)))
    known = [(who, unit) for who, unit in said if unit in SECONDS]
    if known and scaled:
        raise InputError(
            f"{sheet.source}: {scaled[0]}, but {known[0][0]} {known[0][1]!r}. Convert the numbers "
            "to that unit, and correct the header."
        )
    sheet.notes.extend(f"{claim}, and its numbers are taken as they are." for claim in others)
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
