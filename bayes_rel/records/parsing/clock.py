"""A log's times, of numbers or of dates, as places on one axis, with its options and its step."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import NON_NEGATIVE, Floats, choice, number
from bayes_rel.core.errors import InputError, Note
from bayes_rel.core.rules import Choice, Flag, NonNegative
from bayes_rel.records.parsing import dates
from bayes_rel.records.parsing.dates import (
    DAY,
    EARLIEST,
    LATEST,
    ORDERS,
    Moments,
    holds_dates,
    read_dates,
)
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.units import SECONDS, unit_of_numbers


@dataclass(frozen=True, kw_only=True)
class Timing:
    events: Mapping[str, str | Sequence[str]] | None = None
    dates: Annotated[str, Choice(ORDERS)] | None = None
    time_unit: str | None = None
    downtime_unit: str | None = None
    start: Any = None
    since: Any = None
    end: Any = None
    installed: Any = None
    register: Any = None
    gaps: Flag = False
    merge_within: NonNegative | None = None
    unwatched: Any = None
    counted: Annotated[str, Choice(("at", "within"))] = "at"
    duty: Any = None
    conditions: Any = None
    modes: Mapping[str, str | Sequence[str]] | None = None

    @property
    def is_age_unknown(self) -> bool:
        return isinstance(self.installed, str) and self.installed.strip().casefold() == "unknown"


_FINEST_GRID = 10**7
# Sums of a few hundred gaps can be off by so much. No clock is that fine.
_ROUND_OFF = 1e-13


def coarsest_step(times: Floats) -> float:
    """The longest step that divides all the times, down to a ten-millionth of the largest."""
    fractions, steps = np.unique(times) / times.max(), 1
    while steps <= _FINEST_GRID:
        off_grid = np.abs(fractions * steps - np.round(fractions * steps)) > 4e-15 * steps
        if not off_grid.any():
            return float(times.max() / steps)
        denominator = Fraction(fractions[off_grid][0]).limit_denominator(_FINEST_GRID).denominator
        if steps % denominator == 0:
            break
        steps = math.lcm(steps, denominator)
    return float(times.max() / _FINEST_GRID)


def step_of_dates(seconds: Floats) -> float:
    """A day, or the longest part of one that the times of day need: a minute, say."""
    milliseconds = np.round(1000 * (seconds - seconds[:1])).astype(np.int64)
    return float(np.gcd.reduce(milliseconds, initial=int(1000 * DAY)) / 1000)


def without_round_off(times: Floats) -> Floats:
    """Times that differ only in their last few binary digits, made one: the simplest of them."""
    different, places = np.unique(times, return_inverse=True)
    with np.errstate(invalid="ignore"):
        apart = ~(np.diff(different, prepend=-np.inf) <= _ROUND_OFF * np.abs(different))
    apart |= np.isinf(different)
    if apart.all():
        return times
    group = np.cumsum(apart) - 1
    digits = np.zeros(len(group))
    crowded = np.flatnonzero(np.bincount(group)[group] > 1)
    digits[crowded] = [len(repr(float(time))) for time in different[crowded]]
    order = np.lexsort((digits, group))
    return different[order[apart]][group][places.reshape(np.shape(times))]


_EXCEL_DAYS_OF_OUR_TIME = (32_000, 55_000)
# The years 1990 to 2049.
_UNIX_SECONDS_OF_OUR_TIME = (6.3e8, 2.5e9)
LIMITS = ("start", "since", "end")


class Clock(NamedTuple):
    """Each row's place by column, and the fit's `LIMITS`, with NaN for those not given.

    Dates are seconds, of which `per_unit` make a `unit` of time. Numbers may have no `unit`.
    """

    places: dict[str, Floats]
    unit: str | None
    start: float = np.nan
    since: float = np.nan
    end: float = np.nan
    per_unit: float = 1.0
    # Each row's date by its own clock, and its zone's offset.
    written: Moments | None = None

    @property
    def dated(self) -> bool:
        return self.written is not None

    def places_of(self, moments: Moments) -> Floats:
        """Dates without a zone are on the clock of the nearest row."""
        assert self.written is not None
        local, offset = self.written
        if np.isnan(offset[0]):
            return moments.local
        order = np.argsort(local)
        nearest = order[np.searchsorted((local[order][1:] + local[order][:-1]) / 2, moments.local)]
        return moments.local - np.where(np.isnan(moments.offset), offset[nearest], moments.offset)

    def place_of(self, key: str, given: object) -> float:
        """That of an option's value."""
        if given is None:
            return np.nan
        if not self.dated:
            return number(key, given, NON_NEGATIVE)
        written = given.isoformat() if isinstance(given, datetime.date) else str(given).strip()
        moments, *others = dates.Written([written]).possible_readings().values()
        if others or np.isnan(moments.local[0]):
            raise InputError(
                f"{key} is {given!r}, but the times are dates. Write it like 2021-03-04."
            )
        return float(self.places_of(moments)[0])


def is_dated(sheet: Sheet, column: str, order: str | None) -> bool:
    if order is None:
        return holds_dates(sheet, column)
    return choice("dates", order, ORDERS) != "none"


def read_clock(sheet: Sheet, timing: Timing, others: Sequence[str], *, has_starts: bool) -> Clock:
    """`others` are the columns that hold times like those of `time`."""
    sheet.names("time")
    if is_dated(sheet, "time", timing.dates):
        clock = _dated_clock(sheet, timing, others)
    else:
        clock = _numeric_clock(sheet, timing, others, has_starts=has_starts)
    start, since, end = (clock.place_of(key, getattr(timing, key)) for key in LIMITS)
    if end <= np.fmax(start, since):
        raise InputError(f"end is not after {'start' if end <= start else 'since'}. Correct one.")
    return clock._replace(start=start, since=since, end=end)


def _dated_clock(sheet: Sheet, timing: Timing, others: Sequence[str]) -> Clock:
    unit = choice("time_unit", str(timing.time_unit or "days").casefold(), SECONDS)
    by_column = read_dates(sheet, ["time", *others], timing.dates)
    local, offset = by_column["time"]
    sheet.refuse(
        (local < EARLIEST) | ((local > LATEST) & (timing.end is None)),
        lambda row: (
            f"time is {row['time']!r}, which looks like a stand-in for no date. Correct it, or "
            "set end if it means that the unit still runs."
        ),
    )
    is_zoned = np.isfinite(offset[0])
    for moments in (by_column[column] for column in ("time", "restored") if column in by_column):
        sheet.refuse(
            np.isfinite(moments.local) & (np.isfinite(moments.offset) != is_zoned),
            "some times have a time zone and some have none. Give it in all, or in none.",
        )
    first = sheet.cells["time"].iloc[0]
    how = "" if re.match(r"\d{4}-", first) else f", such as {first!r} for {dates.as_date(local[0])}"
    sheet.notes.append(Note(f"Times are dates{how}. They are counted in {unit}."))
    clock = Clock({}, unit, per_unit=SECONDS[unit], written=by_column["time"])
    return clock._replace(
        places={column: clock.places_of(written) for column, written in by_column.items()}
    )


def _dates_as_numbers(times: Floats) -> str:
    """What to ask, if all these numbers could be dates as programs count them."""
    earliest, latest = _EXCEL_DAYS_OF_OUR_TIME
    if earliest < times.min() <= times.max() < latest:
        return (
            'look like Excel\'s day numbers. Set dates to "excel" if they are, or to "none" if not.'
        )
    for power, prefix in enumerate(("", "milli", "micro", "nano")):
        first, last = times.min() / 1000**power, times.max() / 1000**power
        if _UNIX_SECONDS_OF_OUR_TIME[0] < first <= last < _UNIX_SECONDS_OF_OUR_TIME[1]:
            return (
                f"look like Unix timestamps, in {prefix}seconds since 1970. Is the first of them "
                f'{dates.as_date(first)} UTC? Write them as dates if so, or set dates to "none" if '
                "not."
            )
    return ""


def _numeric_clock(
    sheet: Sheet, timing: Timing, others: Sequence[str], *, has_starts: bool
) -> Clock:
    for key in LIMITS:
        if isinstance(getattr(timing, key), str | datetime.date):
            raise InputError(
                f"{sheet.source}: its times are numbers, but {key} is a date. Give a number; "
                'or, if the times are Excel\'s day numbers, set dates = "excel".'
            )
    times = sheet.numbers("time", NON_NEGATIVE) + 0.0
    if timing.dates is None and (doubt := _dates_as_numbers(times)):
        if has_starts:
            raise InputError(f"{sheet.source}: the times, start rows too, {doubt}")
        sheet.notes.append(f"The times are read as ages, but {doubt}")
    places = {column: sheet.numbers(column, NON_NEGATIVE, blank=np.nan) for column in others}
    return Clock({"time": times, **places}, unit_of_numbers(sheet, timing.time_unit))
