"""The baseline hazards that models can be fitted with. Each is defined here, and only here."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from bayes_rel.arguments import POSITIVE, REAL, Range
from bayes_rel.arrays import TINY, Array, Namespace, Numbers, Values
from bayes_rel.distributions import LogNormal, Normal
from bayes_rel.errors import InputError
from bayes_rel.parameters import Parameter, TimeScale, jeffreys_rate, positive
from bayes_rel.processes.anchors import Growth, Level
from bayes_rel.processes.hazard import Hazard


class Baseline(Hazard):
    """A hazard with named parameters and default priors, which any model can be fitted with.

    A subclass states `parameters`, `cumulative_hazard`, `log_hazard` and `limit`, and `inverse`
    where that has a closed form. docs/extending.md has a whole example.

    Attributes
    ----------
    rises_within : mapping of str to Range, or None
        The ranges of parameters within which the hazard never falls. Effects on intensity need
        that. None, the default, says that it may always fall.
    """

    rises_within: ClassVar[Mapping[str, Range] | None] = None
    # Whether a factor on the hazard gives another of the same family.
    absorbs_factors: ClassVar[bool] = False

    @abstractmethod
    def parameters(self, times: TimeScale) -> list[Parameter]:
        """The parameters, with default priors on the data's own scale of time."""

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.parameters(TimeScale(1.0, 1.0)))


class _Levelled(Baseline):
    """A baseline in which one parameter sets the level, and has a `Level` for its stand-in.

    By default the hazard is in proportion to it, and it is called `rate`.
    """

    absorbs_factors: ClassVar[bool] = True

    def level_line(self, xp: Namespace, level: Level, p: Values) -> tuple[Numbers, Numbers]:
        """The parameter's logarithm where H(age) is as expected, and its slope by log H."""
        at_one = self.cumulative_hazard(xp, cast(Array, level.age), {**p, "rate": 1.0})
        return xp.log(level.expected / at_one), 1.0

    def absorbing(self, xp: Namespace, log_factor: Numbers, p: Values) -> Numbers:
        """What the parameter's logarithm gains to cancel a factor on the hazard, if it can."""
        return -log_factor

    def _level(self, name: str, meaning: str, times: TimeScale) -> Parameter:
        typical = times.typical or times.longest
        # With many failures a unit, the ages that matter lie anywhere from one gap to the whole
        # life, by what repairs do. So the prior sits between, and is the wider for it.
        many = max(typical / times.gap, 1.0)
        age, sigma = typical / math.sqrt(many), 3 + 1.5 * math.log(many)
        # Without a failure only the prior limits how good the units are. It then leans as
        # Jeffreys's does, or every bound would be optimistic.
        log_gap = math.log(times.gap) - (0 if times.has_failures else sigma**2 / 2)
        anchor = Level(self, age, age / times.gap, name == "rate", name == "mu")
        if name == "mu":
            normal, start = Normal(mu=log_gap, sigma=sigma), math.log(times.gap)
            return Parameter(name, meaning, REAL, normal, (start,), 1, _REACH_OF_A_LIFE, anchor)
        power = -1 if name == "rate" else 1
        prior, start = LogNormal(mu=power * log_gap, sigma=sigma), times.gap**power
        return Parameter(name, meaning, POSITIVE, prior, (start,), 1, _REACH_OF_A_LIFE, anchor)


# With a steep shape, H at the typical age can be astronomical either way.
_REACH_OF_A_LIFE = 600


def _log(xp: Namespace, t: Numbers) -> Array:
    return xp.log(xp.maximum(t, TINY))


def _shape() -> Parameter:
    meaning = "above 1 the hazard rises with age, below 1 it falls"
    return Parameter("shape", meaning, POSITIVE, LogNormal(mu=0.5, sigma=0.8), (1.5,), reach=11)


class WeibullBaseline(_Levelled):
    """H = (t/scale)^shape: under minimal repair, the power-law process."""

    rises_within: ClassVar = {"shape": Range(1)}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "the age by which 63% of new units fail"
        return [_shape(), self._level("scale", meaning, times)]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.exp(p["shape"] * _log(xp, t * (1 / p["scale"])))

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return self.at(xp, t, p)[1]

    def at(self, xp: Namespace, t: Array, p: Values) -> tuple[Array, Array]:
        shape, log_age = p["shape"], _log(xp, t * (1 / p["scale"]))
        return xp.exp(shape * log_age), xp.log(shape / p["scale"]) + (shape - 1) * log_age

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        # In the engine a reciprocal is ready before the random number is; a division would wait.
        return p["scale"] * xp.exp(_log(xp, cumulative_hazard) * (1 / p["shape"]))

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return 1 / p["scale"], p["shape"] - 1

    def power_law(self, p: Values) -> tuple[Numbers, Numbers]:
        return p["shape"], p["scale"]

    def level_line(self, xp: Namespace, level: Level, p: Values) -> tuple[Numbers, Numbers]:
        return xp.log(level.age) - xp.log(level.expected) / p["shape"], -1 / p["shape"]

    def absorbing(self, xp: Namespace, log_factor: Numbers, p: Values) -> Numbers:
        return log_factor / p["shape"]


class ExponentialBaseline(_Levelled):
    """h = rate."""

    rises_within: ClassVar = {}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        rate = self._level("rate", "failures in a unit of time", times)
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


class GammaBaseline(_Levelled):
    """H = −log Q(shape, t/scale), with Q the regularised upper incomplete gamma function."""

    absorbs_factors = False
    rises_within: ClassVar = {"shape": Range(1)}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "a new unit's mean life over shape"
        return [_shape(), self._level("scale", meaning, times)]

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
        log_density = (shape - 1) * _log(xp, x) - x - xp.gammaln(shape) - xp.log(p["scale"])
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


class LognormalBaseline(_Levelled):
    """H = −log Φ((mu − log t)/sigma)."""

    absorbs_factors = False

    def parameters(self, times: TimeScale) -> list[Parameter]:
        return [
            self._level("mu", "the logarithm of a new unit's median life", times),
            positive("sigma", "the spread of the logarithm of life", 0.8, sigma=0.7, reach=11),
        ]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return -xp.log_ndtr((p["mu"] - _log(xp, t)) / p["sigma"])

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        z = (_log(xp, t) - p["mu"]) / p["sigma"]
        log_density = -(z**2) / 2 - xp.log(p["sigma"] * math.sqrt(2 * math.pi)) - _log(xp, t)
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


class LogLinearBaseline(_Levelled):
    """h = rate·exp(t/scale), which falls where scale is below 0."""

    rises_within: ClassVar = {"scale": POSITIVE}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        span, meaning = (
            times.longest,
            "the time in which the hazard grows e-fold, or falls if below 0",
        )
        prior = Normal(mu=span / 2, sigma=2.5 * span)
        return [
            self._level("rate", "a new unit's failure rate", times),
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


class RationalBaseline(_Levelled):
    """h = rate·t/(t + scale)."""

    rises_within: ClassVar = {}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "the age at which the hazard is half of rate"
        return [
            self._level("rate", "the failure rate that an old unit nears", times),
            positive("scale", meaning, min(times.gap, times.longest), reach=15),
        ]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return p["rate"] * (t - p["scale"] * xp.log1p(t / p["scale"]))

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.log(p["rate"]) + _log(xp, t) - xp.log(t + p["scale"])

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return p["rate"], 0.0


BASELINES: dict[str, Baseline] = {
    "weibull": WeibullBaseline(),
    "exponential": ExponentialBaseline(),
    "gamma": GammaBaseline(),
    "lognormal": LognormalBaseline(),
    "log-linear": LogLinearBaseline(),
    "rational": RationalBaseline(),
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
        replace(one, range=ranges.get(one.name, one.range))
        for one in BASELINES[baseline].parameters(times)
    ]
