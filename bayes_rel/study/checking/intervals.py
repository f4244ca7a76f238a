"""Guesses for a log whose rows are intervals, and for the columns that tell of use."""

from __future__ import annotations

import datetime
from itertools import permutations

import numpy as np

from bayes_rel.records.parsing.clock import Timing
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.vocabulary import is_flag
from bayes_rel.records.parsing.windows import are_start_stop_rows
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import silent_months
from bayes_rel.study.checking.guessing import Column, Guess, columns_in, unit_among

_FROM, _TO = "t?start|begin|from|entry|enter|t0$", "t?stop|end|to$|until|exit|time|t1$"
_COUNT = "count|failures|claims|events|repairs|faults|defects|n$"
_PLAINLY_AT_RISK = "at risk|in service|population|fleet size"
_AT_RISK = f"{_PLAINLY_AT_RISK}|units|number$"
_EXPOSURE = "exposure|usage|utili[sz]|.* per "
_METER = "meter|odometer|smu|mileage|(?:running|run|engine|operating) h"


def guess_intervals(sheet: Sheet, guess: Guess) -> bool:
    """Start/stop rows, with what ended each or how many fell within it. Says whether they are."""
    if {"entry", "failed", "censored"} & {*sheet.asked} or {"failed", "censored"} & {*sheet.cells}:
        return False
    free = columns_in(sheet, guess.options.get("dates"))
    timed = [column for column in free if column.is_number or column.is_date]
    for start, stop in permutations(timed, 2):
        if not (start.mentions(_FROM) and stop.mentions(_TO)):
            continue
        others = [column for column in free if column not in (start, stop)]
        names = [
            c for c in others if not (c.mentions(f"{_COUNT}|{_AT_RISK}") or is_flag(c.counts.index))
        ]
        unit = next((c for c in others if c.name == "unit"), None) or unit_among(names)
        keys = {"time": stop, "entry": start} | ({"unit": unit} if unit else {})
        renamed = Sheet(
            sheet.source,
            sheet.cells[[column.name for column in keys.values()]].set_axis([*keys], axis=1),
            style=sheet.style,
            typed={key: sheet.typed[c.name] for key, c in keys.items() if c.name in sheet.typed},
        )
        if are_start_stop_rows(renamed, "entry", Timing(dates=guess.options.get("dates"))):
            for key in ("unit", "entry", "time"):
                if key in keys and (keys[key].name != key or key == "entry"):
                    guess.column(f"columns.{key}", keys[key], _REASONS[key])
            _guess_outcome(guess, [c for c in others if c is not unit], has_units=unit is not None)
            return True
    return False


def guess_counts(sheet: Sheet, guess: Guess) -> bool:
    """Counts among so many units at risk, with only the time at which each interval ends."""
    if {"failed", "censored", "event", "at_risk"} & {*sheet.asked} or "event" in sheet:
        return False
    free = columns_in(sheet, guess.options.get("dates"))
    numbers = [column for column in free if column.is_number]
    at_risk = next((c for c in numbers if c.mentions(_PLAINLY_AT_RISK)), None)
    count = next((c for c in numbers if c is not at_risk and c.mentions(_COUNT)), None)
    timed = [c for c in free if c not in (at_risk, count) and (c.is_number or c.is_date)]
    time = next((c for c in timed if c.name == "time"), None) or next(
        (c for c in timed if c.is_date or c.mentions(f"{_TO}|age|month|week|year")), None
    )
    if at_risk is None or count is None or time is None:
        return False
    if time.name != "time":
        guess.column("columns.time", time, "where each row's interval ends.")
    _guess_outcome(guess, [count, at_risk], has_units="unit" in sheet)
    return True


_REASONS = {
    "unit": "whose rows follow one another.",
    "entry": "where each row's interval begins. Time between a unit's rows was not watched.",
    "time": "where that interval ends.",
}


def _guess_outcome(guess: Guess, free: list[Column], *, has_units: bool) -> None:
    numbers = [column for column in free if column.is_number]
    count = next((c for c in numbers if c.name == "count" or c.mentions(_COUNT)), None)
    event = next((c for c in free if c.name == "event" or is_flag(c.counts.index)), None)
    if count is not None:
        if count.name != "count":
            guess.column("columns.count", count, "the failures of each row.")
        at_risk = next((c for c in numbers if c is not count and c.mentions(_AT_RISK)), None)
        # Rows that end at failures mostly hold one, and inspections find any number.
        values = count.sheet.reading(count.name).values
        if at_risk or not has_units or np.mean(values[values > 0] > 1) > 0.25:
            reason = "the failures fell somewhere within each interval. Remove it if at its end."
            guess.add("counted", "within", reason)
        if at_risk:
            guess.column("columns.at_risk", at_risk, "the units among which each count fell.")
    elif event is not None and event.name != "event":
        guess.column("columns.event", event, "which says whether a failure ended the row.")
    for column in numbers:
        if column is not count and column.mentions(_EXPOSURE):
            guess.column(
                "columns.exposure", column, "to which the rate of failures is proportional."
            )
            break


def guess_use(sheet: Sheet, records: Records, guess: Guess) -> None:
    """Of a log that was read: its use, and months in which nothing seems to have been recorded."""
    if not records._context.is_counted and "count" in sheet:
        guess_counts(sheet, guess)
    if not (records._context.meter or "duty" in guess.options or "meter" in sheet.asked):
        for column in columns_in(sheet, guess.options.get("dates")):
            if column.name in sheet.spare and column.is_number and column.mentions(_METER):
                guess.column(
                    "columns.meter", column, "which then counts age. Remove it if time does."
                )
                break
        else:
            if (duty := sheet.spare_header("duty")) and _are_fractions(sheet, duty):
                guess.add("duty", duty, f"{duty!r}, the fraction of the time that a unit runs.")
    if "unwatched" not in guess.options and (months := silent_months(records)):
        pairs = [[datetime.date.fromisoformat(f"{m}-01") for m in (a, b + 1)] for a, b, _ in months]
        reason = (
            "months without a failure, far more than chance allows. Remove it if they were watched."
        )
        guess.add("unwatched", pairs, reason)


def _are_fractions(sheet: Sheet, name: str) -> bool:
    values = sheet.reading(name).values
    return bool((values > 0).any() and not (values > 1).any())
