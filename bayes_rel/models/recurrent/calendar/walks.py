"""Paths of the fleet's factor: through the record, given its failures, and on from its end."""

from __future__ import annotations

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.arrays import Numbers, ParameterDraws, draw_count
from bayes_rel.band import tails
from bayes_rel.charts import Chart, Series
from bayes_rel.models.recurrent.calendar.factor import (
    BURST,
    BURSTS,
    DRIFT,
    STEPS,
    Calendar,
    Filtered,
)
from bayes_rel.processes.fleet_factor import FleetFactor
from bayes_rel.records.table import Records, as_dates

# After as many periods as the record has, they grow longer, and reach about 2,000 more.
_FAR_LENGTHS = 1.25 ** np.arange(1, 28)
_LEAST_FACTOR = 1e-12
# The level stays below so many times its highest so far. Else a few wild walks would set the mean.
_MOST_RISE = 5


def _sizes(kinds: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    return rng.choice(kinds[2:], shape, p=kinds[:2])


def _variances(p: ParameterDraws) -> tuple[Floats, Floats]:
    none = np.zeros(draw_count(p))
    return p.get(DRIFT.name, none)[:, None], p.get(BURST.name, none)[:, None]


def _bursts(
    variances: Floats, failures: Numbers, expected: Numbers, rng: np.random.Generator
) -> Floats:
    shapes = 1 / np.maximum(variances, 1e-14)
    return rng.gamma(shapes + failures) / (shapes + expected)


def _walked(
    calendar: Calendar,
    p: ParameterDraws,
    level: Floats,
    ceiling: Numbers,
    lengths: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The level times the burst, in periods of these lengths that follow one of this level."""
    (drift, burst), shape = _variances(p), (len(level), len(lengths))
    kept, levels = calendar.kept**lengths, np.empty(shape)
    steps = np.sqrt(drift * (1 - kept**2) * _sizes(STEPS, shape, rng)) * rng.normal(size=shape)
    for period in range(len(lengths)):
        levels[:, period] = level = np.minimum(kept[period] * level + steps[:, period], ceiling)
    variances = burst * _sizes(BURSTS, shape, rng) / lengths
    return np.exp(levels) * _bursts(variances, 0, 0, rng)


def past_levels(
    calendar: Calendar, p: ParameterDraws, filtered: Filtered, rng: np.random.Generator
) -> Floats:
    """The log level in each period given the whole record, drawn from the last one backwards."""
    kept, mean, variance = calendar.kept, filtered.level, filtered.variance
    steps = _variances(p)[0] * (1 - kept**2) * STEPS[2:] + 1e-14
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
    calendar: Calendar, p: ParameterDraws, expected: Floats, rng: np.random.Generator
) -> Floats:
    from scipy import stats

    variances = np.maximum(_variances(p)[1] * BURSTS[2:, None, None], 1e-9)
    logs = stats.nbinom.logpmf(
        calendar.failures, 1 / variances, 1 / (1 + variances * (expected + 1e-6))
    )
    is_rare = logs[1] - logs[0] + np.log(BURSTS[1] / BURSTS[0]) > rng.logistic(size=expected.shape)
    return _bursts(np.where(is_rare, variances[1], variances[0]), calendar.failures, expected, rng)


def fleet_factor(
    calendar: Calendar, p: ParameterDraws, filtered: Filtered | None, rng: np.random.Generator
) -> FleetFactor:
    """A path for each draw, given the log by `filtered`, or without that from the prior."""
    periods, count = calendar.periods, calendar.periods.number
    lengths = np.append(np.ones(count), _FAR_LENGTHS)
    if filtered is None:
        first = np.sqrt(_variances(p)[0][:, 0]) * rng.normal(size=draw_count(p))
        factors = _walked(calendar, p, first, np.inf, np.append(np.ones(count), lengths), rng)
    else:
        levels = past_levels(calendar, p, filtered, rng)
        past = np.exp(levels) * _past_bursts(calendar, p, np.exp(levels) * filtered.expected, rng)
        ceiling = levels.max(axis=1) + np.log(_MOST_RISE)
        factors = np.hstack([past, _walked(calendar, p, levels[:, -1], ceiling, lengths, rng)])
    edges = periods.cell_edges(-count, count)
    season = np.exp(
        sum(
            (p[name][:, None] * wave for name, wave in periods.harmonics(edges).items()),
            np.zeros((1, len(edges) - 1)),
        )
    )
    near = np.repeat(factors[:, : 2 * count], periods.cells, axis=1) * season
    far = factors[:, 2 * count :] * season.mean(axis=1, keepdims=True)
    dates = np.append(edges, edges[-1] + periods.length * _FAR_LENGTHS[:-1].cumsum())
    return FleetFactor(
        dates, np.maximum(np.hstack([near, far]), _LEAST_FACTOR), edges[-1], not periods.dated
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
