"""Importance sampling and splitting, with as many histories as the result needs."""

from __future__ import annotations

import math

import numpy as np

from bayes_rel.arguments import Integers
from bayes_rel.errors import listing
from bayes_rel.system.features import Feature, Reach
from bayes_rel.system.outcome import Outcome
from bayes_rel.system.plant import Plant
from bayes_rel.system.settings import Settings
from bayes_rel.system.simulation.assembly import Assembly
from bayes_rel.system.simulation.rare_runs import Runs

RELATIVE_ERROR = 0.03
# Aiming lower makes it rare for a run's own scores to decide when it stops, which would bias it.
_AIM = 0.027
# A band is clear enough when each draw's relative error is this, or a fifth of the draws' spread.
_DRAW_ERROR, _NOISE_FRACTION = 0.03, 0.04
_BUDGET, _SIDE_BUDGET = 2e9, 2e8
_LEAST_HISTORIES = 4000
_MOST_LEVELS, _MOST_FACTOR = 30, 1e6
# Splitting aims at this many entries into each level for each history.
_ENTRIES = 0.1
_PILOT_ENTRIES = 40
_OFTEN_ENOUGH = 10

REACH = Reach(
    "a rare-event method",
    frozenset(
        {
            Feature.PM,
            Feature.LOGGED_PM,
            Feature.TESTS,
            Feature.GUARANTEE,
            Feature.YOUNGEST_SPARE,
            Feature.SHARED_UNIT,
            Feature.COMMON_CAUSE,
            Feature.CHANGING_SHOCKS,
            Feature.ORDER,
            Feature.OVERHAUL,
            Feature.IDLING,
            Feature.SHARED_CREWS,
        }
    ),
    'Use method = "simulate" or "exact".',
)


def estimate(plant: Plant, settings: Settings, method: str) -> Outcome:
    REACH.check(plant.needs(settings))
    assembly = Assembly(plant, settings, settings.grid)
    factors = _tuned_factors(assembly, settings) if method == "splitting" else np.zeros(0, int)
    runs = Runs(assembly, settings, factors, settings.seed)
    if settings.replications:
        runs.extend(settings.replications)
    else:
        pilot = Runs(assembly, settings, factors, _pilot_seed(settings, 0))
        pilot.extend(_least(settings))
        while pilot.relative_error > 0.15 and pilot.work < _BUDGET / 20:
            pilot.extend(3 * pilot.done)
        runs.extend(max(_wanted(pilot), _least(settings)))
        while runs.relative_error > RELATIVE_ERROR and _wanted(runs) > 1.1 * runs.done:
            runs.extend(_wanted(runs))
    warnings = _warnings(plant, runs)
    return Outcome(
        method, runs.unreliability(), hazard=runs.hazard, replications=runs.done, warnings=warnings
    )


def _least(settings: Settings) -> int:
    return max(-(-_LEAST_HISTORIES // settings.draws), 4)


def _pilot_seed(settings: Settings, stage: int) -> int:
    """Pilots have streams of their own, so that the result does not depend on what tuned it."""
    return int(np.random.default_rng([settings.seed, stage]).integers(2**62))


def _wanted(runs: Runs) -> int:
    if not runs.mean:
        return runs.done
    growth = min((runs.relative_error / _AIM) ** 2, _BUDGET / runs.work)
    affordable = _SIDE_BUDGET / runs.work
    seldom = [_OFTEN_ENOUGH / count for count in _seldom_first(runs).values()]
    more = [min(_band_shortfall(runs), affordable), *(2 * x for x in seldom if 2 * x < affordable)]
    return math.ceil(runs.done * max(growth, *more))


def _band_shortfall(runs: Runs) -> float:
    """How many times as many histories the band at the horizon needs."""
    found = runs.unreliability()
    values, noise = found.values[:, -1], found.noise[:, -1]
    if len(values) == 1:
        return 0.0
    if not values.all():
        return math.inf
    # Near 1 the draws crowd together. For a normal law, these quantiles are one deviation apart.
    top = np.diff(np.quantile(np.log(values), [0.74, 0.95]))[0]
    allowed = max(_NOISE_FRACTION * min(np.log(values).var(), top**2), _DRAW_ERROR**2)
    return float((noise / values**2).mean() / allowed)


def _seldom_first(runs: Runs) -> dict[str, float]:
    """Failures that could matter but that too few histories began with, and how many did."""
    counts = runs.first_rises
    seldom = (counts < _OFTEN_ENOUGH) & (counts > 0.01 * runs.mean * runs.histories)
    return {
        runs.assembly.names[node] or "": counts[node, seldom[node]].min()
        for node in np.flatnonzero(seldom.any(axis=1))
    }


def _tuned_factors(assembly: Assembly, settings: Settings) -> Integers:
    """Level by level, the factor that makes up for the probability of rising to the next."""
    levels = min(len(assembly.parts), _MOST_LEVELS) + 1
    factors, count, spent = np.ones(levels, int), _least(settings), 0.0
    for level in range(1, levels - 1):
        runs = Runs(assembly, settings, factors.copy(), _pilot_seed(settings, level))
        runs.extend(count)
        while (
            runs.scores.entries[:, level].sum() < _PILOT_ENTRIES
            and runs.scores.rises[:, level].any()
            and spent + runs.work < _BUDGET / 20
        ):
            runs.extend(3 * runs.done)
        weights = 1 / np.cumprod([1, *factors[:-1]], dtype=float)
        entries = runs.scores.entries.sum(axis=0) * weights
        rises = np.maximum(runs.scores.rises.sum(axis=0), entries) / runs.histories
        # What so seldom reaches the next level cannot matter.
        if rises[level + 1] <= 1e-3 * runs.mean:
            break
        wanted = min(rises[1], _ENTRIES) * weights[level] / rises[level + 1]
        factors[level] = np.clip(round(wanted), 1, _MOST_FACTOR)
        spent += runs.work
    return factors


def _warnings(plant: Plant, runs: Runs) -> tuple[str, ...]:
    if not runs.mean:
        return (
            f"None of {runs.histories:,} histories reached a system failure. That does not show "
            "that the unreliability is 0.",
        )
    given, found = runs.settings.replications, []
    remedy = "Raise replications." if given else "The budget ran out first: set replications."
    if runs.relative_error > (0.1 if given else 1.1 * RELATIVE_ERROR):
        found.append(
            f"The unreliability's error is {runs.relative_error:.0%}, and is itself rough. {remedy}"
        )
    if runs.unreliability().pooled:
        found.append(f"With one history a draw, there are no bands. {remedy}")
    elif _band_shortfall(runs) > 6:
        found.append(
            "Simulation noise was taken out of the credible bands, but their ends are rough. "
            + remedy
        )
    unseen = list(_seldom_first(runs)) + [
        part.name
        for part in plant.parts.values()
        if part.test_every is not None and 0 < np.mean(part.p_test) * runs.histories < _OFTEN_ENOUGH
    ]
    if unseen:
        found.append(
            f"Too few histories began with certain failures of {listing(unseen)}, so the "
            f"unreliability may be too low by more than its error. {remedy}"
        )
    return tuple(found)
