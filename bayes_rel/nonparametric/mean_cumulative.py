"""Nelson's mean cumulative function: the model-free estimate of failures per unit."""

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats
from bayes_rel.records.parsing.sheet import Source
from bayes_rel.records.tables.events import Events, read_events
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
