"""The baseline hazards that models can be fitted with. Each is defined once."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated, ClassVar, TypeAlias

import numpy as np
from scipy import special

from bayes_rel.core.arguments import POSITIVE, REAL, Range
from bayes_rel.core.arrays import (
    TINY,
    Array,
    Namespace,
    Numbers,
    Values,
    log_failure_probability,
    softplus,
)
from bayes_rel.core.distributions import LogNormal, Normal
from bayes_rel.core.errors import InputError
from bayes_rel.core.parameters import Parameter, TimeScale, jeffreys_rate, positive
from bayes_rel.core.rules import Choice
from bayes_rel.processes.baseline import Baseline, LevelledBaseline, floored_log, shape_parameter
from bayes_rel.processes.piecewise import PiecewiseBaseline
from bayes_rel.processes.reparameterisations import Growth, Level
from bayes_rel.processes.weibull import WEIBULL, BathtubBaseline, ThreeParameterWeibullBaseline

__all__ = ["BASELINES", "Baseline", "never_falling"]


class ExponentialBaseline(LevelledBaseline):
    """h = rate."""

    rises_within: ClassVar = {}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        rate = self.level("rate", "failures in a unit of time", times)
        return [replace(rate, jeffreys=jeffreys_rate(1 / times.gap))]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return p["rate"] * t

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.log(p["rate"]) + 0 * t

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        return cumulative_hazard * (1 / p["rate"])

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return p["rate"], 0.0

    def power_law(self, p: Values) -> tuple[Numbers, Numbers]:
        return 1.0, 1 / (p["rate"] + TINY)  # An imported event may have a rate of 0.

    def erlang(self, p: Values) -> tuple[Numbers, Numbers]:
        return 1, p["rate"]


class GammaBaseline(LevelledBaseline):
    """H = −log Q(shape, t/scale), with Q the regularised upper incomplete gamma function."""

    absorbs_factors = False
    rises_within: ClassVar = {"shape": Range(1)}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "a new unit's mean life over shape"
        return [shape_parameter(), self.level("scale", meaning, times)]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        a, x = p["shape"], xp.maximum(t / p["scale"], 1e-200)
        # Q underflows far out, where three steps of its continued fraction are exact to rounding.
        edge = a + 100 + 20 * a**0.5
        near, far = xp.minimum(x, edge), xp.maximum(x, edge)
        fraction = far + 1 - a - (1 - a) / (far + 3 - a - 2 * (2 - a) / (far + 5 - a))
        tail = far - a * xp.log(far) + xp.gammaln(a) + xp.log(fraction)
        return xp.where(x < edge, -xp.log_gammaincc(a, near), tail)

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return self.at(xp, t, p)[1]

    def at(self, xp: Namespace, t: Array, p: Values) -> tuple[Array, Array]:
        shape, x, cumulative = p["shape"], t / p["scale"], self.cumulative_hazard(xp, t, p)
        log_density = (shape - 1) * floored_log(xp, x) - x - xp.gammaln(shape) - xp.log(p["scale"])
        # Far out, the sum is lost in rounding, and the hazard is at its limit.
        return cumulative, xp.where(x < 1e8, log_density + cumulative, -xp.log(p["scale"]))

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return 1 / p["scale"], 0.0

    def erlang(self, p: Values) -> tuple[Numbers, Numbers] | None:
        return (p["shape"], 1 / p["scale"]) if np.all(p["shape"] % 1 == 0) else None

    def level_line(self, xp: Namespace, level: Level, p: Values) -> tuple[Numbers, Numbers]:
        """Exact at shape 1 and where H is small, and otherwise near enough for a prior."""
        a, h = p["shape"], level.expected
        log_x = xp.gammaln(a + 1) / a + xp.log(h) / a + (1 - 1 / a) * xp.log1p(h)
        return xp.log(level.age) - log_x, -(1 / a + h) / (1 + h)

    def absorbing(self, xp: Namespace, log_factor: Numbers, p: Values) -> Numbers:
        return 0.0


class LognormalBaseline(LevelledBaseline):
    """H = −log Φ((mu − log t)/sigma)."""

    absorbs_factors = False

    def parameters(self, times: TimeScale) -> list[Parameter]:
        return [
            self.level("mu", "the logarithm of a new unit's median life", times),
            positive("sigma", "the spread of the logarithm of life", 0.8, sigma=0.7, reach=11),
        ]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return -xp.log_ndtr((p["mu"] - floored_log(xp, t)) / p["sigma"])

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        z = (floored_log(xp, t) - p["mu"]) / p["sigma"]
        log_density = -(z**2) / 2 - xp.log(p["sigma"] * math.sqrt(2 * math.pi)) - floored_log(xp, t)
        return log_density - xp.log_ndtr(-z)

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        return xp.exp(p["mu"] - p["sigma"] * xp.ndtri_exp(-cumulative_hazard))

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return 0.0, -1.0

    def level_line(self, xp: Namespace, level: Level, p: Values) -> tuple[Numbers, Numbers]:
        """The normal score of the fraction failed, from its logit, to within a tenth or so."""
        h = level.expected
        logit = h + xp.log(-xp.expm1(-h))
        width = 2.55**2 + logit**2 / 4
        slope = width**-0.25 * (1 - logit**2 / (8 * width)) * h / -xp.expm1(-h)
        return xp.log(level.age) - p["sigma"] * logit * width**-0.25, -p["sigma"] * slope

    def absorbing(self, xp: Namespace, log_factor: Numbers, p: Values) -> Numbers:
        return 0.0


class LogLinearBaseline(LevelledBaseline):
    """h = rate·exp(t/scale), which falls where scale is below 0."""

    rises_within: ClassVar = {"scale": POSITIVE}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        span, meaning = (
            times.longest,
            "the time in which the hazard grows e-fold, or falls if below 0",
        )
        prior = Normal(mu=span / 2, sigma=2.5 * span)
        return [
            self.level("rate", "a new unit's failure rate", times),
            Parameter("scale", meaning, REAL, prior, (span, -span), span, 15, Growth(span)),
        ]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return p["rate"] * p["scale"] * xp.expm1(t / p["scale"])

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.log(p["rate"]) + t / p["scale"]

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        reached = cumulative_hazard / (p["rate"] * p["scale"])
        # A falling hazard adds up to only so much, and some units then never fail.
        return xp.where(
            reached > -1, p["scale"] * xp.log1p(xp.maximum(reached, -1 + 1e-16)), math.inf
        )

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return p["rate"], np.copysign(math.inf, p["scale"])


class RationalBaseline(LevelledBaseline):
    """h = rate·t/(t + scale)."""

    rises_within: ClassVar = {}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "the age at which the hazard is half of rate"
        return [
            self.level("rate", "the failure rate that an old unit nears", times),
            positive("scale", meaning, min(times.gap, times.longest), reach=15),
        ]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return p["rate"] * (t - p["scale"] * xp.log1p(t / p["scale"]))

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.log(p["rate"]) + floored_log(xp, t) - xp.log(t + p["scale"])

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return p["rate"], 0.0


class LogLogisticBaseline(LevelledBaseline):
    """H = log(1 + (t/scale)^shape): the odds of having failed are a power of age."""

    absorbs_factors = False

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "above 1 the hazard rises and then falls, and otherwise it only falls"
        shape = replace(
            shape_parameter(), meaning=meaning, prior=LogNormal(mu=0.8, sigma=0.8), starts=(2.0,)
        )
        return [shape, self.level("scale", "a new unit's median life", times)]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return softplus(xp, p["shape"] * floored_log(xp, t / p["scale"]))

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        shape, log_age = p["shape"], floored_log(xp, t / p["scale"])
        return xp.log(shape / p["scale"]) - log_age - softplus(xp, -shape * log_age)

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        log_odds = cumulative_hazard + log_failure_probability(xp, cumulative_hazard)
        return p["scale"] * xp.exp(log_odds / p["shape"])

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return p["shape"], -1.0

    def mean(self, factor: Numbers, p: Values) -> Array:
        power = 1 / np.asarray(p["shape"])
        finite = p["scale"] * power * special.beta(power, np.maximum(factor - power, TINY))
        return np.where(factor > power, finite, np.inf)

    def level_line(self, xp: Namespace, level: Level, p: Values) -> tuple[Numbers, Numbers]:
        h, shape = level.expected, p["shape"]
        failed = -xp.expm1(-h)
        return xp.log(level.age) - (h + xp.log(failed)) / shape, -h / failed / shape

    def absorbing(self, xp: Namespace, log_factor: Numbers, p: Values) -> Numbers:
        return 0.0


BASELINES: dict[str, Baseline] = {
    "weibull": WEIBULL,
    "exponential": ExponentialBaseline(),
    "gamma": GammaBaseline(),
    "lognormal": LognormalBaseline(),
    "log-linear": LogLinearBaseline(),
    "rational": RationalBaseline(),
    "log-logistic": LogLogisticBaseline(),
    "weibull3": ThreeParameterWeibullBaseline(),
    "bathtub": BathtubBaseline(),
    "piecewise": PiecewiseBaseline(),
}


def never_falling(baseline: str, times: TimeScale, user: str) -> list[Parameter]:
    """A baseline's parameters for a model that subtracts from the hazard, which must not fall."""
    ranges = BASELINES[baseline].rises_within
    if ranges is None:
        raise InputError(
            f"{user} needs a hazard that never falls, and the {baseline}'s does. "
            "Choose another baseline."
        )
    return [
        replace(parameter, range=ranges.get(parameter.name, parameter.range))
        for parameter in BASELINES[baseline].parameters(times)
    ]


BaselineName: TypeAlias = Annotated[str, Choice(BASELINES)]
