"""Failures that were only counted: so many fell somewhere in each interval.

Where repairs leave a unit as it was, a count n of cumulative hazard ΔH has the Poisson probability
ΔHⁿ·exp(−ΔH)/n!. So the j-th of its failures takes ΔH/j in place of the failure rate, and frailty,
covariates and PM work as they do for exact times.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import NUMPY, TINY, Array, Namespace
from bayes_rel.core.errors import FailedCheck
from bayes_rel.records.timeline import FAILURE, Timeline

_MISFIT_BELOW, _LEAST_EXPECTED = 1e-3, 0.25


@dataclass(frozen=True, eq=False)
class Panel:
    """For each risk interval: 0 if it begins a count, and the log of its failure's place there."""

    continues: Floats
    log_places: Floats

    @classmethod
    def of(cls, timeline: Timeline, ends: Integers) -> Panel:
        continues = 1.0 * (np.diff(timeline.counted_from()[ends], prepend=-1) == 0)
        places = NUMPY.recurrence(continues, 1.0 * (timeline.event[ends] == FAILURE))
        return cls(continues, np.log(np.maximum(places, 1)))

    def log_rates(self, xp: Namespace, cumulative_hazard: Array) -> Array:
        whole = xp.recurrence(self.continues, cumulative_hazard)
        return xp.log(xp.maximum(whole, TINY**0.5)) - self.log_places

    def by_count(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.flatnonzero(self.continues == 0))


def pearson(counts: Floats, expected: Floats, fitted: int) -> tuple[float, int, float]:
    """Pearson's statistic, its degrees of freedom, and its p-value.

    Neighbours are pooled until each cell expects a quarter of a failure: less spoils the test.
    """
    cells, so_far = np.empty(len(counts), int), 0.0
    for place, mean in enumerate(expected.tolist()):
        cells[place] = 0 if not place else cells[place - 1] + (so_far >= _LEAST_EXPECTED)
        so_far = mean + so_far * (so_far < _LEAST_EXPECTED)
    cells = np.minimum(cells, max(cells[-1] - (so_far < _LEAST_EXPECTED), 0))
    counts, expected = (np.bincount(cells, x).astype(float) for x in (counts, expected))
    statistic, freedom = float(((counts - expected) ** 2 / expected).sum()), len(counts) - fitted
    if freedom < 1:
        return statistic, 0, 1.0
    # A small cell's term has the variance 2 + 1/expected, and a scaled χ² matches that.
    scale = 1 + np.mean(1 / expected) / 2
    return statistic, freedom, float(special.chdtrc(freedom / scale, statistic / scale))


def misfit_warnings(statistic: float, freedom: int, p_value: float) -> list[str]:
    text = FailedCheck(
        f"The model fits these counts badly: Pearson's statistic is {statistic:,.0f} on "
        f"{freedom:,} degrees of freedom, so its intervals are too narrow. Try another baseline, "
        "such as bathtub or piecewise, or frailty if there are several units."
    )
    return [text] if p_value < _MISFIT_BELOW else []
