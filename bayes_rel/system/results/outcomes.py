"""What one future may bring, and the results over a part of the horizon."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayes_rel.arguments import number
from bayes_rel.errors import InputError
from bayes_rel.inference.results.prediction import Predicted, predicted
from bayes_rel.noise import Estimates
from bayes_rel.system.outcome import Outcome
from bayes_rel.system.settings import Settings

PERCENTILES = (10, 50, 90)
# A conditional reliability needs survivors in all but this fraction of the draws.
_MOST_EXHAUSTED = 0.02


def outcomes_of(
    outcome: Outcome, settings: Settings, effective_draws: float
) -> dict[str, Predicted]:
    """Quantiles come from the histories that were kept, and means from all."""
    if not outcome.histories or not outcome.expected_failures:
        return {}
    kept, whole = outcome.histories, (settings.demand or 0.0) * settings.horizon
    sources = {
        "failures": (kept["failures"], outcome.expected_failures.at([-1]), 0.0, 1.0),
        "downtime": (kept["downtime"], outcome.mean_unavailability, 0.0, settings.horizon),
        "production": (np.maximum(whole - kept["shortfall"], 0), outcome.shortfall, whole, -whole),
        "cost": (kept["cost"], outcome.cost, 0.0, 1.0),
    }
    return {
        name: replace(
            predicted(draws.ravel(), settings.probability),
            mean=float(offset + factor * means.values.mean()),
            mc_error=float(abs(factor) * means.error(effective_draws)[0]),
        )
        for name, (draws, means, offset, factor) in sources.items()
        if means is not None
    }


def probability_of_missing(name: str, outcome: Predicted, target: float) -> float:
    return (
        outcome.probability_below(target)
        if name == "production"
        else outcome.probability_above(target)
    )


def on_the_grid(name: str, time: float, settings: Settings) -> float:
    grid, time = np.append(0, settings.grid), number(name, time)
    nearest = float(grid[np.abs(grid - time).argmin()])
    if abs(nearest - time) > 1e-9 * settings.horizon:
        raise InputError(
            f"{name} is {time:g}, which is not among the forecast's times; the nearest is "
            f"{nearest:g}. Use that, or simulate again with it in times."
        )
    return nearest


def failing_after(outcome: Outcome, settings: Settings, given: float, time: float) -> Estimates:
    """The probability of a first failure by `time`, in histories with none by `given`."""
    failed = outcome.unreliability
    assert failed is not None
    later, earlier = (failed.at([np.searchsorted(settings.grid, one)]) for one in (time, given))
    if not given:
        return later
    surviving = 1 - earlier.values
    # Below this an exact reliability is rounding error.
    has_survivors = surviving[:, 0] > 1e-10
    if 1 - has_survivors.mean() > _MOST_EXHAUSTED:
        raise InputError(f"too few histories last until {given:g}. Give an earlier time.")
    values = np.clip(
        (later.values - earlier.values)[has_survivors] / surviving[has_survivors], 0, 1
    )
    noise = (
        np.maximum(later.noise - earlier.noise, 0)[has_survivors] / surviving[has_survivors] ** 2
    )
    if outcome.method == "simulate" and outcome.replications:
        histories = outcome.replications * settings.draws / len(surviving)
        noise = values * (1 - values) / np.maximum(histories * surviving[has_survivors] - 1, 1)
    return Estimates(values, noise, failed.kind, failed.pooled)
