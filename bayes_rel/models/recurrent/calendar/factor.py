"""The factor exp(level + season)·burst on every unit's hazard: its parameters and its paths.

Given the factor f of each period, the likelihood is Π h·f over failures, times exp(−Σ f·expected),
with `expected` a period's cumulative hazard over all units. So the factor meets the data only
through two totals for each period, and `level_filter.py` integrates it out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import NON_NEGATIVE, REAL, Floats, Integers
from bayes_rel.core.arrays import (
    TINY,
    Array,
    Namespace,
    Numbers,
    ParameterDraws,
    Values,
    draw_count,
)
from bayes_rel.core.band import tails
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.distributions import Gamma, Normal
from bayes_rel.core.parameters import Parameter, Reparameterisation
from bayes_rel.models.recurrent.calendar.periods import Periods
from bayes_rel.models.recurrent.late_entry import Intensity
from bayes_rel.processes.multiplier import Multiplier
from bayes_rel.records.table import Records, as_dates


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
class Shrunk(Reparameterisation):
    """The parameter is size·sinh(stand-in): next to 0, unless the data say otherwise."""

    size: float

    def value(self, xp: Namespace, data: Any, stand_in: Numbers, parameters: Values) -> Numbers:
        return self.size * (xp.exp(stand_in) - xp.exp(-stand_in)) / 2

    def stand_in(self, data: Any, value: Numbers, parameters: Values) -> Numbers:
        return np.arcsinh(value / self.size)

    def describe(self) -> str:
        return f"for asinh(value/{self.size:g})"


def season_parameter(name: str) -> Parameter:
    _, wave, k = name.split("_")
    meaning = f"the season: the coefficient of {wave}({k}·2π·years) in the log hazard"
    prior, stand_in = Normal(mu=0, sigma=2.7), Shrunk(0.004 / int(k))
    return Parameter(name, meaning, REAL, prior, (0.0,), reach=10, anchor=stand_in, is_shrunk=True)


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
        """For the risk intervals that end at these rows."""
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

    def season(self, parameters: Values) -> Array:
        """Its logarithm in each cell."""
        return sum(
            (parameters[name] * wave for name, wave in self.harmonics.items()),
            0 * self.cell_failures,
        )

    def tilt(self, xp: Namespace, intensity: Intensity) -> Array:
        """How much more of each interval's hazard lies late than early, by its rate at the end."""
        tilt = xp.minimum(
            xp.exp(intensity.log_rate) * self.lengths, 2 * intensity.cumulative_hazard
        )
        tilt = tilt - intensity.cumulative_hazard
        # The rate of one mode says nothing of the shape of the whole hazard.
        return tilt if intensity.own is None else tilt * (1 - self.failed)

    def filtered(
        self, xp: Namespace, cumulative_hazard: Array, tilt: Array, parameters: Values
    ) -> Filtered:
        from bayes_rel.models.recurrent.calendar import level_filter
        from bayes_rel.models.recurrent.calendar.spreading import gather, spread

        given = xp.concatenate([cumulative_hazard, tilt])
        by_cell = xp.linear(spread, gather, given, *self._places)
        by_cell = by_cell * xp.exp(self.season(parameters))
        expected = xp.maximum(by_cell.reshape((self.failures.shape[0], -1)).sum(axis=1), 0.0)
        drift, burst = parameters.get(DRIFT.name, 0.0), parameters.get(BURST.name, 0.0)
        sizes = xp.stack([drift, drift * (1 - self.kept**2), self.kept, burst])
        results = xp.taped(
            level_filter.forward,
            level_filter.backward,
            xp.concatenate([expected, sizes]),
            self.failures,
            STEPS,
            BURSTS,
            level_filter.RULE,
        ).reshape((4, -1))
        return Filtered(expected, *(results[row] for row in range(4)))

    def mean_factors(self, xp: Namespace, filtered: Filtered, parameters: Values) -> Array:
        """The factor's estimate, averaged over each risk interval."""
        return xp.maximum(self.gathered(xp, filtered, parameters)[0], TINY**0.25)

    def gathered(self, xp: Namespace, filtered: Filtered, parameters: Values) -> Array:
        """What a unit of each risk interval's cumulative hazard, and of its tilt, becomes."""
        from bayes_rel.models.recurrent.calendar.spreading import gather, spread

        factors = filtered.factor[self.period] * xp.exp(self.season(parameters))
        return xp.linear(gather, spread, factors, *self._places).reshape((2, -1))

    @property
    def _places(self) -> tuple[Floats, Floats, Floats]:
        return self.starts, self.ends, self.cell_failures


def _cells(ends: Floats) -> Integers:
    return np.maximum(np.ceil(ends) - 1, 0).astype(np.int64)


# After as many periods as the record has, they grow longer, and reach about 2,000 more.
_FAR_LENGTHS = 1.25 ** np.arange(1, 28)
_LEAST_FACTOR = 1e-12
# The level stays below so many times its highest so far. Else a few wild walks would set the mean.
_MOST_RISE = 5


def _sizes(kinds: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    return rng.choice(kinds[2:], shape, p=kinds[:2])


def _variances(parameters: ParameterDraws) -> tuple[Floats, Floats]:
    none = np.zeros(draw_count(parameters))
    return parameters.get(DRIFT.name, none)[:, None], parameters.get(BURST.name, none)[:, None]


def _bursts(
    variances: Floats, failures: Numbers, expected: Numbers, rng: np.random.Generator
) -> Floats:
    shapes = 1 / np.maximum(variances, 1e-14)
    return rng.gamma(shapes + failures) / (shapes + expected)


def _walked(
    calendar: Calendar,
    parameters: ParameterDraws,
    level: Floats,
    ceiling: Numbers,
    lengths: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The level times the burst, in periods of these lengths that follow one of this level."""
    (drift, burst), shape = _variances(parameters), (len(level), len(lengths))
    kept, levels = calendar.kept**lengths, np.empty(shape)
    steps = np.sqrt(drift * (1 - kept**2) * _sizes(STEPS, shape, rng)) * rng.normal(size=shape)
    for period in range(len(lengths)):
        levels[:, period] = level = np.minimum(kept[period] * level + steps[:, period], ceiling)
    variances = burst * _sizes(BURSTS, shape, rng) / lengths
    return np.exp(levels) * _bursts(variances, 0, 0, rng)


def past_levels(
    calendar: Calendar, parameters: ParameterDraws, filtered: Filtered, rng: np.random.Generator
) -> Floats:
    """The log level in each period given the whole record, drawn from the last one backwards."""
    kept, mean, variance = calendar.kept, filtered.level, filtered.variance
    steps = _variances(parameters)[0] * (1 - kept**2) * STEPS[2:] + 1e-14
    noise, levels = rng.normal(size=mean.shape), np.empty(mean.shape)
    levels[:, -1] = mean[:, -1] + np.sqrt(variance[:, -1]) * noise[:, -1]
    for k in range(mean.shape[1] - 2, -1, -1):
        miss, spreads = levels[:, k + 1] - kept * mean[:, k], kept**2 * variance[:, [k]] + steps
        logs = np.log(STEPS[:2]) - np.log(spreads) / 2 - miss[:, None] ** 2 / (2 * spreads)
        is_jump = np.diff(logs)[:, 0] > rng.logistic(size=len(miss))
        gain = kept * variance[:, k] / np.where(is_jump, spreads[:, 1], spreads[:, 0])
        left = np.maximum(variance[:, k] * (1 - kept * gain), 0)
        levels[:, k] = mean[:, k] + gain * miss + np.sqrt(left) * noise[:, k]
    return levels


def _past_bursts(
    calendar: Calendar, parameters: ParameterDraws, expected: Floats, rng: np.random.Generator
) -> Floats:
    from scipy import stats

    variances = np.maximum(_variances(parameters)[1] * BURSTS[2:, None, None], 1e-9)
    logs = stats.nbinom.logpmf(
        calendar.failures, 1 / variances, 1 / (1 + variances * (expected + 1e-6))
    )
    is_rare = logs[1] - logs[0] + np.log(BURSTS[1] / BURSTS[0]) > rng.logistic(size=expected.shape)
    return _bursts(np.where(is_rare, variances[1], variances[0]), calendar.failures, expected, rng)


def fleet_factor(
    calendar: Calendar,
    parameters: ParameterDraws,
    filtered: Filtered | None,
    rng: np.random.Generator,
) -> Multiplier:
    """A path for each draw, given the log by `filtered`, or without that from the prior."""
    periods, count = calendar.periods, calendar.periods.number
    lengths = np.append(np.ones(count), _FAR_LENGTHS)
    if filtered is None:
        first = np.sqrt(_variances(parameters)[0][:, 0]) * rng.normal(size=draw_count(parameters))
        factors = _walked(
            calendar, parameters, first, np.inf, np.append(np.ones(count), lengths), rng
        )
    else:
        levels = past_levels(calendar, parameters, filtered, rng)
        past = np.exp(levels) * _past_bursts(
            calendar, parameters, np.exp(levels) * filtered.expected, rng
        )
        ceiling = levels.max(axis=1) + np.log(_MOST_RISE)
        factors = np.hstack(
            [past, _walked(calendar, parameters, levels[:, -1], ceiling, lengths, rng)]
        )
    edges = periods.cell_edges(-count, count)
    season = np.exp(
        sum(
            (parameters[name][:, None] * wave for name, wave in periods.harmonics(edges).items()),
            np.zeros((1, len(edges) - 1)),
        )
    )
    near = np.repeat(factors[:, : 2 * count], periods.cells, axis=1) * season
    far = factors[:, 2 * count :] * season.mean(axis=1, keepdims=True)
    dates = np.append(edges, edges[-1] + periods.length * _FAR_LENGTHS[:-1].cumsum())
    return Multiplier(
        dates,
        np.maximum(np.hstack([near, far]), _LEAST_FACTOR),
        edges[-1],
        "calendar" if periods.dated else "age",
    )


def level_chart(calendar: Calendar, records: Records, levels: Floats, probability: float) -> Chart:
    """`levels` are those of `past_levels`. Each draw's own mean stands for 1."""
    periods, factors = calendar.periods, np.exp(levels - levels.mean(axis=1, keepdims=True))
    edges = np.maximum(periods.edges, periods.end - periods.span)
    places = as_dates(records, np.repeat(edges, 2)[1:-1])
    lower, median, upper = np.repeat(np.quantile(factors, tails(probability), axis=0), 2, axis=1)
    return Chart(
        "The fleet's level",
        "" if periods.dated else "Age ({time})",
        "Factor on the hazard",
        (
            Series(f"{100 * probability:g}% credible band", places, lower, upper),
            Series("Median", places, median),
        ),
        "What is left after ageing, repairs, season and bursts, beside its mean over the record.",
        log_y=True,
    )
