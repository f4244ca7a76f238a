"""Curves without a model: the mean cumulative function, Kaplan–Meier and Turnbull."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.records.parsing.sheet import Source
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Events, read_events
from bayes_rel.records.tables.lifetimes import Lifetimes, read_lifetimes
from bayes_rel.records.timeline import FAILURE, Timeline, at_risk_of


def mean_cumulative_function(log: Events | Source) -> pd.DataFrame:
    """The mean number of failures of a unit by each failure time, with its standard error.

    The error is Lawless and Nadeau's, which assumes nothing about the repairs; for counts among a
    number at risk, it is Poisson's. Counts within intervals give a row for each interval's end.

    Parameters
    ----------
    log : Events, path or DataFrame
        An event log.

    Returns
    -------
    DataFrame
        The columns `time`, `mean` and `standard_error`.
    """
    timeline = Timeline.of(log if isinstance(log, Events) else read_events(log))
    return estimate_of(timeline)


class Windows(NamedTuple):
    """The ages between which each `unit` was watched, with the `number` that it then stood for."""

    unit: Integers
    entry: Floats
    leaving: Floats
    number: Floats

    @classmethod
    def of(cls, timeline: Timeline) -> Windows:
        rows, numbers = np.flatnonzero(timeline.watched()), at_risk_of(timeline.records)
        number = np.ones(len(rows)) if numbers is None else numbers[timeline.record[rows]]
        opens = (np.diff(rows, prepend=-2) > 1) | (np.diff(number, prepend=-1) != 0)
        first, last = rows[opens], rows[np.roll(opens, -1)]
        return cls(
            timeline.unit[first], timeline.time[first - 1], timeline.time[last], number[opens]
        )

    def at_risk(self, times: Floats) -> Floats:
        def so_far(edges: Floats, side: Literal["left", "right"]) -> Floats:
            order = np.argsort(edges)
            return np.cumsum([0, *self.number[order]])[np.searchsorted(edges[order], times, side)]

        return so_far(self.entry, "right") - so_far(self.leaving, "left")


def estimate_of(timeline: Timeline) -> pd.DataFrame:
    spread, windows = timeline.with_counts_spread(), Windows.of(timeline)
    failures = spread.rows(spread.event == FAILURE)
    times, step = np.unique(failures.time, return_inverse=True)
    watched = windows.at_risk(times)
    rises = np.bincount(step, minlength=len(times)) / watched
    if at_risk_of(timeline.records) is None:
        variance = _robust_variance(windows, failures.unit, step, times, watched)
    else:
        variance = np.cumsum(rises / watched)
    errors = np.sqrt(np.maximum(variance, 0))
    table = pd.DataFrame({"time": times, "mean": np.cumsum(rises), "standard_error": errors})
    if not timeline.is_counted:
        return table
    ends = np.unique(timeline.time[timeline.event == FAILURE])
    return table.iloc[np.searchsorted(times, ends) - 1].assign(time=ends).reset_index(drop=True)


def _robust_variance(
    windows: Windows, owners: Integers, step: Integers, times: Floats, watched: Floats
) -> Floats:
    """Σ over units of (own − expected)², at each of the `times` that `step` gives to the failures.

    `own` adds up a unit's failures over the number at risk, and `expected` the curve's rises
    likewise while the unit is watched. So their difference is level − is_watched·(all rises so
    far), and each sum in its square changes only at a failure, an entry or an exit.
    """
    rises = np.bincount(step, minlength=len(times)) / watched**2
    expected = np.append(0, np.cumsum(rises))
    first = np.searchsorted(times, windows.entry, "left")
    past = np.searchsorted(times, windows.leaving, "right")
    changes = pd.DataFrame(
        {
            "unit": np.concatenate([windows.unit, windows.unit, owners]),
            "step": np.concatenate([first, past, step]),
            "level": np.concatenate([expected[first], -expected[past], 1 / watched[step]]),
            "watched": np.repeat([1, -1, 0], [len(first), len(past), len(step)]),
        }
    ).sort_values(["unit", "step"])
    jumps = changes[["level", "watched"]]
    after = jumps.groupby(changes["unit"]).cumsum()

    def total(of_level: int, of_watched: int) -> Floats:
        new, old = (
            x["level"] ** of_level * x["watched"] ** of_watched for x in (after, after - jumps)
        )
        return np.cumsum(np.bincount(changes["step"], new - old, len(times) + 1), dtype=float)[:-1]

    return total(2, 0) - 2 * expected[1:] * total(1, 1) + expected[1:] ** 2 * total(0, 2)


_MOST_STEPS = 3000


def survival_curve(lifetimes: Lifetimes | Source) -> pd.DataFrame:
    """The fraction of items that survive each time at which the estimate falls.

    It is Kaplan and Meier's estimate, or Turnbull's where failures lie within intervals. With
    late entry it is conditional on surviving to the earliest entry.

    Parameters
    ----------
    lifetimes : Lifetimes, path or DataFrame
        A lifetimes table.

    Returns
    -------
    DataFrame
        The columns `time` and `survival`.
    """
    return curve_of(lifetimes if isinstance(lifetimes, Lifetimes) else read_lifetimes(lifetimes))


def curve_of(records: Records) -> pd.DataFrame:
    lower, upper, entry, count = (records[key] for key in ("lower", "upper", "entry", "count"))
    failed = np.isfinite(upper)
    exact = upper == lower
    # An entry changes who is at risk, so a failure within an interval may lie just before one.
    spans = failed & ~exact
    entries = np.unique(entry)
    inside = np.searchsorted(np.sort(lower[spans]), entries) > np.searchsorted(
        np.sort(upper[spans]), entries
    )
    times = np.unique([*upper[failed], *entries[inside]])
    # Each row's failure lies at one of the times from `first` up to `past`, or beyond them all.
    first = np.where(
        exact, np.searchsorted(times, lower, "left"), np.searchsorted(times, lower, "right")
    )
    past = np.searchsorted(times, upper, "right")
    entered = np.minimum(np.searchsorted(times, entry, "right"), first)

    def so_far(places: np.ndarray, amounts: Floats) -> np.ndarray:
        return np.cumsum(np.bincount(places, amounts, len(times) + 1))[:-1]

    # EM on the hazard at each time. With exact lives its first step is Kaplan and Meier's.
    hazards, running = (
        np.full(len(times), 1 / (len(times) + 1)),
        so_far(first[~failed], count[~failed]),
    )
    at_start = so_far(entered, count) - running
    first, past, count = first[failed], past[failed], count[failed]
    for _ in range(_MOST_STEPS if len(times) else 0):
        survival = np.concatenate([[1], np.cumprod(1 - np.minimum(hazards, 1 - 1e-12))])
        masses = survival[:-1] * hazards
        weights = count / np.maximum(survival[first] - survival[past], 1e-300)
        single = past - first == 1
        failures = np.bincount(first[single], count[single], len(times)) + masses * np.maximum(
            so_far(first[~single], weights[~single]) - so_far(past[~single], weights[~single]), 0
        )
        at_risk = at_start - (np.cumsum(failures) - failures)
        earlier, hazards = hazards, np.clip(failures / np.maximum(at_risk, 1e-300), 0, 1)
        if np.abs(survival[:-1] * (hazards - earlier)).max() < 1e-9:
            break
    return pd.DataFrame({"time": times, "survival": np.cumprod(1 - hazards)})
