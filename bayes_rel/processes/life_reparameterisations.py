"""A baseline's level from a B-life or from the mean life, so that those can carry its prior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_rel.core.arrays import NUMPY, Namespace, Numbers, Values
from bayes_rel.core.parameters import Reparameterisation
from bayes_rel.processes.baseline import Baseline
from bayes_rel.processes.baselines import BASELINES

# Each gives the level from a life, the cumulative hazard there, the factor and the parameters.
Formula = Callable[[Namespace, Any, Any, Numbers, Values], Numbers]


def _proportional(name: str) -> Formula:
    def rate(xp: Namespace, life: Any, reached: Any, factor: Numbers, p: Values) -> Numbers:
        return reached / factor / BASELINES[name].cumulative_hazard(xp, life, {**p, "rate": 1.0})

    return rate


_BY_B_LIFE: dict[str, tuple[str, Formula]] = {
    "weibull": ("scale", lambda xp, life, h, factor, p: life * (factor / h) ** (1 / p["shape"])),
    "lognormal": (
        "mu",
        lambda xp, life, h, factor, p: xp.log(life) + p["sigma"] * special.ndtri_exp(-h),
    ),
    "log-logistic": (
        "scale",
        lambda xp, life, h, factor, p: life / np.expm1(h) ** (1 / p["shape"]),
    ),
    **{
        name: ("rate", _proportional(name))
        for name in ("exponential", "log-linear", "rational", "piecewise")
    },
}
_BY_MEAN: dict[str, tuple[str, Formula]] = {
    "weibull": (
        "scale",
        lambda xp, life, h, factor, p: (
            life * factor ** (1 / p["shape"]) * xp.exp(-xp.gammaln(1 + 1 / p["shape"]))
        ),
    ),
    "exponential": ("rate", lambda xp, life, h, factor, p: 1 / (life * factor)),
    "gamma": ("scale", lambda xp, life, h, factor, p: life / p["shape"]),
    "lognormal": ("mu", lambda xp, life, h, factor, p: xp.log(life) - p["sigma"] ** 2 / 2),
}


@dataclass(frozen=True)
class _Life(Reparameterisation):
    """Its stand-in is the age at which H has `reached` a value, or without one the mean life.

    That holds where B-lives are given. The value is in a tuple, which keeps it a plain number.
    """

    baseline: Baseline
    key: str
    formula: Formula
    reached: tuple[float | None]

    comes_last = True

    def _factor_and_speed(self, xp: Namespace, data: Any, p: Values) -> list[Numbers]:
        logs = data.covariates.log_factor, data.covariates.log_speed
        return [xp.exp(np.float64(0) + log(p, data.covariates.reported)) for log in logs]

    def value(self, xp: Namespace, data: Any, stand_in: Numbers, p: Values) -> Numbers:
        factor, speed = self._factor_and_speed(xp, data, p)
        return self.formula(xp, stand_in * speed, self.reached[0], factor, p)

    def stand_in(self, data: Any, value: Numbers, p: Values) -> Numbers:
        p, (factor, speed) = {**p, self.key: value}, self._factor_and_speed(NUMPY, data, p)
        with np.errstate(all="ignore"):
            if self.reached[0] is None:
                return self.baseline.mean(factor, p) / speed
            return self.baseline.inverse(NUMPY, np.asarray(self.reached[0] / factor), p) / speed


def life_reparameterisation(
    baseline: Baseline, reached: float | None, *, has_factor: bool
) -> tuple[str, Reparameterisation] | None:
    """The parameter that such a life sets, and how; None where that has no closed form."""
    name = next((name for name, candidate in BASELINES.items() if candidate is baseline), "")
    known = _BY_MEAN if reached is None else _BY_B_LIFE
    if name not in known or (has_factor and not baseline.absorbs_factors):
        return None
    return known[name][0], _Life(baseline, *known[name], (reached,))
