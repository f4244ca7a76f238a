"""What a scenario saves: the difference of two forecasts that met the same luck."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats
from bayes_rel.core.band import Value, value_of, with_draws
from bayes_rel.core.noise import Estimates


@dataclass(frozen=True)
class Saving:
    """What a scenario saves over the horizon, as `Portfolio.compare` returns it.

    Attributes
    ----------
    scenarios : tuple of str
        The scenario's name, or the names of several that are taken together.
    advice : str
        What to do, in words.
    capital : float
        What it costs today.
    present_value : Value
        How much lower the system's expected cost is, discounted at `discount_rate`.
    saving : Value
        That, less the capital.
    probability_of_gain : float
        The probability that `saving` is above 0, were the truth known.
    payback : float
        When the mean discounted savings reach the capital, if they come at an even pace. It may lie
        past the horizon, and is infinite if they never do.
    sum_of_savings : float
        What the scenarios' mean savings, each taken alone, add up to.
    """

    scenarios: tuple[str, ...]
    advice: str
    capital: float
    present_value: Value
    saving: Value
    probability_of_gain: float
    payback: float
    sum_of_savings: float
    _horizon: float

    def to_dict(self) -> dict[str, Any]:
        """This scenario's part of results.json.

        Returns
        -------
        dict
        """
        public = ((key, x) for key, x in vars(self).items() if key[0] != "_")
        return {key: x.to_dict() if isinstance(x, Value) else x for key, x in public}


class Costed(NamedTuple):
    """A forecast's cost. If it simulated, the `futures` are the first of each draw's histories."""

    cost: Estimates
    futures: Floats | None = None
    replications: int | None = None

    @property
    def mean(self) -> float:
        return float(self.cost.values.mean())


def difference(before: Costed, after: Costed) -> Estimates:
    """Histories that meet the same luck move together, which takes most of the noise away."""
    values, noise = before.cost.values - after.cost.values, before.cost.noise + after.cost.noise
    if before.futures is None or after.futures is None or before.replications != after.replications:
        return Estimates(values, noise, "amount")
    paired, count = before.futures - after.futures, before.replications or 1
    if len(values) == 1:
        noise = paired.var(keepdims=True) / max(count * len(paired) - 1, 1)
    elif paired.shape[1] > 1:
        if len(before.cost.values) != len(after.cost.values):
            # One has nothing uncertain, so its draws were pooled, and only its futures pair up.
            by_draw, count = paired.mean(axis=1, keepdims=True), paired.shape[1]
            values = by_draw - by_draw.mean() + values.mean()
        noise = paired.var(axis=1, ddof=1, keepdims=True) / count
    return Estimates(values, noise, "amount")


def value_less(saved: Estimates, capital: float, probability: float, effective: float) -> Value:
    """A saving may have either sign, so its noise is taken out by shrinking it about its mean."""
    draws, total = saved.values[:, 0] - capital, saved.total_variance[0]
    kept = math.sqrt(saved.true_variance[0] / total) if total else 0.0
    draws = draws.mean() + kept * (draws - draws.mean())
    value = replace(value_of(draws, probability), mc_error=float(saved.error(effective)[0]))
    return with_draws(value, np.asarray, draws)


def payback_time(capital: float, pace: float, discount_rate: float) -> float:
    """When savings at this steady pace, discounted, come to the capital."""
    if pace <= 0 or capital * discount_rate >= pace:
        return math.inf
    simple = capital / pace
    return -math.log1p(-discount_rate * simple) / discount_rate if discount_rate else simple
