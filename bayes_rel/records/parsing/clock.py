"""A log's `time` column, of numbers or of dates, as times on one axis."""

from __future__ import annotations

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.arguments import NON_NEGATIVE, Floats, choice, number
from bayes_rel.errors import InputError
from bayes_rel.records.parsing import dates
from bayes_rel.records.parsing.dates import Moments
from bayes_rel.records.parsing.numerals import read_numbers
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.units import SECONDS, unit_of_numbers

_EXCEL_DAYS_OF_OUR_TIME = (32_000, 55_000)
# Programs write 1900-01-01, 9999-12-31 and the like for a date that is not there.
_EARLIEST, _LATEST = (np.datetime64(year, "s").astype(float) for year in ("1901", "2099"))
_COMPACT = re.compile(r"(19[5-9]|20\d)\d{5}(\d{4}|\d{6}|\.0+)?")


class Clock(NamedTuple):
    """Each row's place, and the fit's `start` and `end`, with NaN for those not given.

    Dates are seconds, of which `per_unit` make a `unit` of time. Numbers may have no `unit`.
    """

    places: Floats
    start: float
    end: float
    unit: str | None
    dated: bool = False
    per_unit: float = 1.0
    # Each row's date by its own clock, and its zone's offset.
    written: tuple[Floats, Floats] | None = None

    def place_of(self, key: str, given: Any) -> float:
        assert self.written is not None
        return _limit(key, given, *self.written)


def read_clock(
    sheet: Sheet, order: Any, time_unit: Any, start: Any, end: Any, *, has_starts: bool
) -> Clock:
    cells = sheet.names("time")
    places, texts = pd.factorize(cells.to_numpy(object))
    order = None if order is None else choice("dates", order, dates.ORDERS)
    if order == "none" or (order is None and not _holds_dates(sheet, texts)):
        return _numeric_clock(
            sheet, time_unit, start, end, hint=order is None, has_starts=has_starts
        )

    unit = choice("time_unit", str(time_unit or "days").casefold(), SECONDS)
    moments = _settled(sheet, list(texts), order)
    local, offset = moments.local[places], moments.offset[places]
    sheet.refuse(
        np.isnan(local),
        lambda row: f"time is {row['time']!r}, which is not a date like the others. Correct it.",
    )
    sheet.refuse(
        (local < _EARLIEST) | ((local > _LATEST) & (end is None)),
        lambda row: (
            f"time is {row['time']!r}, which looks like a stand-in for no date. Correct it, or "
            "set end if it means that the unit still runs."
        ),
    )
    zoned = np.isfinite(offset)
    sheet.refuse(
        zoned != zoned[0],
        "some times have a time zone and some have none. Give it in all, or in none.",
    )
    first, last = (
        _limit(key, given, local, offset) for key, given in (("start", start), ("end", end))
    )
    if last <= first:
        raise InputError("end is not after start. Correct one.")
    how = (
        ""
        if re.match(r"\d{4}-", texts[0])
        else f", such as {texts[0]!r} for {dates.as_date(moments.local[0])}"
    )
    sheet.notes.append(f"Times are dates{how}. They are counted in {unit}.")
    return Clock(
        local - np.nan_to_num(offset), first, last, unit, True, SECONDS[unit], (local, offset)
    )


def _holds_dates(sheet: Sheet, texts: Any) -> bool:
    sample = texts[:: max(len(texts) // 200, 1)]
    dated = max(
        np.isfinite(one.local).mean()
        for one in dates.Written(list(sample)).possible_readings().values()
    )
    # Such dates are numbers too, so one mistyped date must not turn them all into ages.
    if np.mean([bool(_COMPACT.fullmatch(text)) for text in sample]) > 0.5:
        return dated > 0.5
    return (
        dated > 0
        and dated >= np.isfinite(read_numbers(pd.Series(sample), sheet.style).values).mean()
    )


def _numeric_clock(
    sheet: Sheet, time_unit: Any, start: Any, end: Any, *, hint: bool, has_starts: bool
) -> Clock:
    if any(isinstance(given, str | datetime.date) for given in (start, end)):
        raise InputError(
            f"{sheet.source}: its times are numbers, but start or end is a date. Give a number; "
            'or, if the times are Excel\'s day numbers, set dates = "excel".'
        )
    times = sheet.numbers("time", NON_NEGATIVE) + 0.0
    if (
        hint
        and _EXCEL_DAYS_OF_OUR_TIME[0] < times.min() <= times.max() < _EXCEL_DAYS_OF_OUR_TIME[1]
    ):
        doubt = (
            'look like Excel\'s day numbers. Set dates to "excel" if they are, or to "none" if not.'
        )
        if has_starts:
            raise InputError(f"{sheet.source}: the times, start rows too, {doubt}")
        sheet.notes.append(f"The times are read as ages, but {doubt}")
    first, last = (
        np.nan if given is None else number(key, given, NON_NEGATIVE)
        for key, given in (("start", start), ("end", end))
    )
    if last <= first:
        raise InputError("end is not after start. Correct one.")
    return Clock(times, first, last, unit_of_numbers(sheet, time_unit))


def _settled(sheet: Sheet, texts: list[str], order: str | None) -> Moments:
    readings = (
        {order: dates.Written(texts).moments(order)}
        if order
        else dates.Written(texts).possible_readings()
    )
    (order, moments), *others = readings.items()
    if others and np.isfinite(moments.local).all():
        other_order, other = others[0]
        place = int(np.argmax(moments.local != other.local))
        sheet.refuse(
            sheet.cells["time"] == texts[place],
            f"the dates are ambiguous: {texts[place]!r} is {dates.as_date(moments.local[place])} "
            "or "
            f'{dates.as_date(other.local[place])}. Set dates = "{order}" or "{other_order}".',
        )
    return moments


def _limit(key: str, given: Any, local: Floats, offsets: Floats) -> float:
    """The fit's start or end. Without a zone, it is on the clock of the nearest row."""
    if given is None:
        return np.nan
    written = given.isoformat() if isinstance(given, datetime.date) else str(given).strip()
    readings = dates.Written([written]).possible_readings()
    (moment,), (offset,) = next(iter(readings.values()))
    if len(readings) > 1 or np.isnan(moment):
        raise InputError(f"{key} is {given!r}, but the times are dates. Write it like 2021-03-04.")
    nearest = offsets[np.argmin(np.abs(local - moment))]
    return moment - (0 if np.isnan(nearest) else nearest if np.isnan(offset) else offset)
