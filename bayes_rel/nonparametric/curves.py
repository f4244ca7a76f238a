"""Curves without a model: the mean cumulative function, Kaplan–Meier and Turnbull."""

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats
from bayes_rel.records.parsing.sheet import Source
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Events, read_events
from bayes_rel.records.tables.lifetimes import Lifetimes, read_lifetimes
from bayes_rel.records.timeline import FAILURE, Timeline


def mean_cumulative_function(log: Events | Source) -> pd.DataFrame:
    """The mean number of failures of a unit by each failure time, with its standard error.

    The error is Lawless and Nadeau's, which assumes nothing about the repairs.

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


def at_risk(entry: Floats, leaving: Floats, times: Floats) -> Floats:
    entry, leaving = np.sort(entry), np.sort(leaving)
    return 1.0 * (np.searchsorted(entry, times, "right") - np.searchsorted(leaving, times, "left"))


def estimate_of(timeline: Timeline) -> pd.DataFrame:
    failures = timeline.rows(timeline.event == FAILURE)
    times, step = np.unique(failures.time, return_inverse=True)
    entry, leaving = timeline.windows()
    watched = at_risk(entry, leaving, times)
    rises = np.bincount(step, minlength=len(times)) / watched

    # The variance is Σ over units of (own − expected)², where `own` adds up the unit's failures
    # over the number at risk, and `expected` adds up `rises` likewise while the unit is watched.
    # Expanding the square gives sums that change only at failures, entries and exits.
    expected = np.concatenate([[0], np.cumsum(rises / watched)])
    first, past = np.searchsorted(times, entry, "left"), np.searchsorted(times, leaving, "right")
    jumps = 1 / watched[step]
    own_after = pd.Series(jumps).groupby(failures.unit).cumsum().to_numpy()
    level_after = own_after + expected[first][failures.unit]
    final = np.bincount(failures.unit, jumps, len(entry)) + expected[first]

    def running(places: np.ndarray, changes: Floats) -> np.ndarray:
        return np.cumsum(np.bincount(places, changes, len(times) + 1))[:-1]

    def over_watched(power: int) -> Floats:
        changes = level_after**power - (level_after - jumps) ** power
        entered, left = running(first, expected[first] ** power), running(past, final**power)
        return entered + running(step, changes) - left

    now = expected[1:]
    variance = over_watched(2) - 2 * now * over_watched(1) + watched * now**2
    variance += running(past, (final - expected[past]) ** 2)
    errors = np.sqrt(np.maximum(variance, 0))
    return pd.DataFrame({"time": times, "mean": np.cumsum(rises), "standard_error": errors})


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
