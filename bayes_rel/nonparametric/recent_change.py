"""Whether a fleet fails more often than it did, by its counts alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_rel.arguments import Floats

_PARTS = 8


class Change(NamedTuple):
    """The rate in the last `window` over that in the one before, with its log's standard error."""

    window: float
    ratio: float
    error: float

    def interval(self, probability: float) -> tuple[float, float]:
        reach = np.exp(special.stdtrit(_PARTS - 1, (1 + probability) / 2) * self.error)
        return self.ratio / reach, self.ratio * reach


def time_watched(entries: Floats, exits: Floats, until: Floats) -> Floats:
    """Summed over units, up to each of some dates."""
    return np.array([(np.clip(date, entries, exits) - entries).sum() for date in until])


def recent_change(entries: Floats, exits: Floats, failures: Floats, window: float) -> Change | None:
    """Each part of a window is paired with its like in the other, which a season leaves alone.

    Where the pairs scatter more than Poisson counts would, the error grows to match.
    """
    edges = exits.max() - np.linspace(2 * window, 0, 2 * _PARTS + 1)
    counts = np.diff(np.searchsorted(np.sort(failures), edges, "right")).reshape(2, -1)
    watched = np.diff(time_watched(entries, exits, edges)).reshape(2, -1)
    if not counts.sum(axis=1).all() or not watched.all():
        return None
    earlier, later = counts.sum(axis=1) / watched.sum(axis=1)
    share, both = (
        later * watched[1] / (later * watched[1] + earlier * watched[0]),
        counts.sum(axis=0),
    )
    scatter = (counts[1] - both * share) ** 2 / (np.maximum(both, 1) * share * (1 - share))
    dispersion = max(scatter.sum() / (_PARTS - 1), 1)
    return Change(
        window, later / earlier, float(np.sqrt(dispersion * (1 / counts.sum(axis=1)).sum()))
    )
