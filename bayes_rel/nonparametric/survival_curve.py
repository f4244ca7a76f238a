"""Model-free estimates of survival: Kaplan and Meier's, and Turnbull's for intervals."""

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats
from bayes_rel.records.parsing.sheet import Source
from bayes_rel.records.table import Records
from bayes_rel.records.tables.lifetimes import Lifetimes, read_lifetimes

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
