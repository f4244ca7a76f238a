"""The factor exp(level + season)·burst on every unit's hazard, and its place in the likelihood.

Given the factor f of each period, the likelihood is Π h·f over failures, times exp(−Σ f·expected),
with `expected` a period's cumulative hazard over all units. So the factor meets the data only
through two totals for each period, and `level_filter.py` integrates it out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.arguments import NON_NEGATIVE, REAL, Floats, Integers
from bayes_rel.arrays import TINY, Array, Namespace, Numbers, Values
from bayes_rel.distributions import Gamma, Normal
from bayes_rel.models.recurrent.calendar.periods import Periods
from bayes_rel.models.recurrent.intensity import Intensity
from bayes_rel.parameters import Anchor, Parameter


def _kinds(rare: float, times: float) -> Floats:
    """Two kinds' probabilities, then their multiples of the mean variance."""
    usual = 1 / (1 - rare + rare * times)
    return np.array([1 - rare, rare, usual, usual * times])


# With heavy tails, one jump or one storm does not make every other period look as wild.
STEPS, BURSTS = _kinds(0.05, 100), _kinds(0.1, 30)

# Much of each prior lies next to 0, so that what the data do not show hardly widens a forecast.
DRIFT = Parameter(
    "drift_variance",
    "how far the fleet's level wanders: the variance of its logarithm in the long run",
    NON_NEGATIVE,
    Gamma(shape=0.08, scale=1),
    starts=(0.1,),
    reach=8,
    is_shrunk=True,
)
BURST = Parameter(
    "burst_variance",
    "how much failures bunch: the variance of each period's own factor",
    NON_NEGATIVE,
    Gamma(shape=0.12, scale=1),
    starts=(0.1,),
    reach=8,
    is_shrunk=True,
)


@dataclass(frozen=True)
class Shrunk(Anchor):
    """The parameter is size·sinh(stand-in): next to 0, unless the data say otherwise."""

    size: float

    def value(self, xp: Namespace, data: Any, stand_in: Numbers, p: Values) -> Numbers:
        return self.size * (xp.exp(stand_in) - xp.exp(-stand_in)) / 2

    def stand_in(self, data: Any, value: Numbers, p: Values) -> Numbers:
        return np.arcsinh(value / self.size)

    def describe(self) -> str:
        return f"for asinh(value/{self.size:g})"


def season_parameter(name: str) -> Parameter:
    _, wave, k = name.split("_")
    meaning = f"the season: the coefficient of {wave}({k}·2π·years) in the log hazard"
    prior, anchor = Normal(mu=0, sigma=2.7), Shrunk(0.004 / int(k))
    return Parameter(name, meaning, REAL, prior, (0.0,), reach=10, anchor=anchor, is_shrunk=True)


class Filtered(NamedTuple):
    """For each period, given those up to it. `level` and `variance` are of the logarithm."""

    expected: Array
    log_likelihood: Array
    factor: Array
    level: Array
    variance: Array


@dataclass(frozen=True, eq=False)
class Calendar:
    """A log in its periods. Stretches run from `starts` to `ends`, which count in cells.

    Each cell has its `period`, its `cell_failures` and its `harmonics`. From one period to the
    next, the fraction `kept` of the level stays. `dates` are those of the timeline's rows.
    """

    periods: Periods
    dates: Floats
    starts: Floats
    ends: Floats
    lengths: Floats
    failed: Floats
    failures: Floats
    period: Integers
    cell_failures: Floats
    harmonics: dict[str, Floats]
    kept: float

    @classmethod
    def of(
        cls, periods: Periods, dates: Floats, rows: Integers, lengths: Floats, failed: Floats
    ) -> Calendar:
        """For the stretches that end at these rows."""
        ends, size = periods.places(dates[rows]), periods.number * periods.cells
        by_cell = np.bincount(_cells(ends), failed, size).astype(float)
        return cls(
            periods,
            dates,
            periods.places(dates[rows] - lengths),
            ends,
            lengths,
            failed,
            by_cell.reshape(periods.number, -1).sum(axis=1),
            np.arange(size) // periods.cells,
            by_cell,
            periods.harmonics(periods.cell_edges(-periods.number, 0)),
            # The level is pulled back to 0 so gently that it takes as long as the record.
            math.exp(-periods.length / periods.span),
        )

    @property
    def closing_cells(self) -> Integers:
        return _cells(self.ends)

    def season(self, p: Values) -> Array:
        """Its logarithm in each cell."""
        return sum(
            (p[name] * wave for name, wave in self.harmonics.items()), 0 * self.cell_failures
        )

    def tilt(self, xp: Namespace, found: Intensity) -> Array:
        """How much more of each stretch's hazard lies late than early, by its rate at the end."""
        tilt = xp.minimum(xp.exp(found.log_rate) * self.lengths, 2 * found.cumulative_hazard)
        tilt = tilt - found.cumulative_hazard
        # The rate of one mode says nothing of the shape of the whole hazard.
        return tilt if found.own is None else tilt * (1 - self.failed)

    def filtered(self, xp: Namespace, cumulative_hazard: Array, tilt: Array, p: Values) -> Filtered:
        from bayes_rel.models.recurrent.calendar import level_filter, spreading

        given = xp.concatenate([cumulative_hazard, tilt])
        by_cell = xp.linear(spreading.spread, spreading.gather, given, *self._places)
        by_cell = by_cell * xp.exp(self.season(p))
        expected = xp.maximum(by_cell.reshape((self.failures.shape[0], -1)).sum(axis=1), 0.0)
        drift, burst = p.get(DRIFT.name, 0.0), p.get(BURST.name, 0.0)
        sizes = xp.stack([drift, drift * (1 - self.kept**2), self.kept, burst])
        found = xp.taped(
            level_filter.forward,
            level_filter.backward,
            xp.concatenate([expected, sizes]),
            self.failures,
            STEPS,
            BURSTS,
            level_filter.RULE,
        ).reshape((4, -1))
        return Filtered(expected, *(found[row] for row in range(4)))

    def mean_factors(self, xp: Namespace, filtered: Filtered, p: Values) -> Array:
        """The factor's estimate, averaged over each stretch."""
        return xp.maximum(self.gathered(xp, filtered, p)[0], TINY**0.25)

    def gathered(self, xp: Namespace, filtered: Filtered, p: Values) -> Array:
        """What a unit of each stretch's cumulative hazard, and of its tilt, becomes."""
        from bayes_rel.models.recurrent.calendar import spreading

        factors = filtered.factor[self.period] * xp.exp(self.season(p))
        return xp.linear(spreading.gather, spreading.spread, factors, *self._places).reshape(
            (2, -1)
        )

    @property
    def _places(self) -> tuple[Floats, Floats, Floats]:
        return self.starts, self.ends, self.cell_failures


def _cells(ends: Floats) -> Integers:
    return np.maximum(np.ceil(ends) - 1, 0).astype(np.int64)
