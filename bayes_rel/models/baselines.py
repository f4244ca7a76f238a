"""Baseline hazards h(t), each with its cumulative hazard H(t) and its default priors."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, NamedTuple

from bayes_rel.arguments import POSITIVE, REAL, Range
from bayes_rel.distributions import LogNormal, Normal
from bayes_rel.errors import InputError
from bayes_rel.inference.arrays import TINY, Array, Namespace, Values
from bayes_rel.inference.parameters import Parameter, positive


class TimeScale(NamedTuple):
    """The data's own scale: operating time for each failure, and the greatest age seen."""

    gap: float
    longest: float


class Baseline(ABC):
    """`level` names the parameter that can absorb a constant factor on the hazard, if one can."""

    keys: ClassVar[tuple[str, ...]]
    level: ClassVar[str | None] = None

    @abstractmethod
    def parameters(self, times: TimeScale) -> list[Parameter]: ...

    @abstractmethod
    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array: ...

    @abstractmethod
    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array: ...

    def at(self, xp: Namespace, t: Array, p: Values) -> tuple[Array, Array]:
        """H and log h together, for baselines in which they share their work."""
        return self.cumulative_hazard(xp, t, p), self.log_hazard(xp, t, p)

    def hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.exp(self.log_hazard(xp, t, p))

    def absorbing(self, xp: Namespace, log_factor: Array, p: Values) -> Array:
        """What `level` is multiplied by to cancel a factor on the hazard."""
        return xp.exp(-log_factor)


# Where a few early failures are all there is, the typical life can be astronomical.
_REACH_OF_A_LIFE = 600


def _log(xp: Namespace, t: Array) -> Array:
    return xp.log(xp.maximum(t, TINY))


def _shape() -> Parameter:
    meaning = "above 1 the hazard rises with age, below 1 it falls"
    return Parameter("shape", meaning, POSITIVE, LogNormal(mu=0.5, sigma=0.8), (1.5,), reach=11)


def _rate(meaning: str, times: TimeScale) -> Parameter:
    return positive("rate", meaning, 1 / times.gap)


class Weibull(Baseline):
    """H = (t/scale)^shape: under minimal repair, the power-law process."""

    keys, level = ("shape", "scale"), "scale"

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "the age by which 63% of new units fail"
        return [_shape(), positive("scale", meaning, times.gap, reach=_REACH_OF_A_LIFE)]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.exp(p["shape"] * (_log(xp, t) - xp.log(p["scale"])))

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return self.at(xp, t, p)[1]

    def at(self, xp: Namespace, t: Array, p: Values) -> tuple[Array, Array]:
        shape, log_age = p["shape"], _log(xp, t) - xp.log(p["scale"])
        return xp.exp(shape * log_age), xp.log(shape / p["scale"]) + (shape - 1) * log_age

    def absorbing(self, xp: Namespace, log_factor: Array, p: Values) -> Array:
        return xp.exp(log_factor / p["shape"])


class Exponential(Baseline):
    """h = rate."""

    keys, level = ("rate",), "rate"

    def parameters(self, times: TimeScale) -> list[Parameter]:
        return [_rate("failures in a unit of time", times)]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return p["rate"] * t

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.log(p["rate"]) + 0 * t


class Gamma(Baseline):
    """H = −log Q(shape, t/scale), with Q the regularised upper incomplete gamma function."""

    keys = ("shape", "scale")

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "a new unit's mean life over shape"
        return [_shape(), positive("scale", meaning, times.gap, reach=_REACH_OF_A_LIFE)]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        a, x = p["shape"], xp.maximum(t / p["scale"], 1e-200)
        # Q underflows far out, where three steps of its continued fraction are exact to rounding.
        edge = a + 100 + 20 * a**0.5
        near, far = xp.minimum(x, edge), xp.maximum(x, edge)
        fraction = far + 1 - a - (1 - a) / (far + 3 - a - 2 * (2 - a) / (far + 5 - a))
        tail = far - a * xp.log(far) + xp.gammaln(a) + xp.log(fraction)
        return xp.where(x < edge, -xp.log(xp.gammaincc(a, near)), tail)

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return self.at(xp, t, p)[1]

    def at(self, xp: Namespace, t: Array, p: Values) -> tuple[Array, Array]:
        shape, x, cumulative = p["shape"], t / p["scale"], self.cumulative_hazard(xp, t, p)
        log_density = (shape - 1) * _log(xp, x) - x - xp.gammaln(shape) - xp.log(p["scale"])
        return cumulative, log_density + cumulative


class Lognormal(Baseline):
    """H = −log Φ((mu − log t)/sigma)."""

    keys = ("mu", "sigma")

    def parameters(self, times: TimeScale) -> list[Parameter]:
        typical = math.log(times.gap)
        meaning = "the logarithm of a new unit's median life"
        return [
            Parameter(
                "mu", meaning, REAL, Normal(mu=typical, sigma=2), (typical,), reach=_REACH_OF_A_LIFE
            ),
            positive("sigma", "the spread of the logarithm of life", 0.8, sigma=0.7, reach=11),
        ]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return -xp.log_ndtr((p["mu"] - _log(xp, t)) / p["sigma"])

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        z = (_log(xp, t) - p["mu"]) / p["sigma"]
        log_density = -(z**2) / 2 - xp.log(p["sigma"] * math.sqrt(2 * math.pi)) - _log(xp, t)
        return log_density - xp.log_ndtr(-z)


class LogLinear(Baseline):
    """h = rate·exp(t/scale)."""

    keys, level = ("rate", "scale"), "rate"

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "the time in which the hazard grows e-fold"
        return [
            _rate("a new unit's failure rate", times),
            positive("scale", meaning, times.longest, reach=15),
        ]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return p["rate"] * p["scale"] * xp.expm1(t / p["scale"])

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.log(p["rate"]) + t / p["scale"]


class Rational(Baseline):
    """h = rate·t/(t + scale)."""

    keys, level = ("rate", "scale"), "rate"

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "the age at which the hazard is half of rate"
        return [
            _rate("the failure rate that an old unit nears", times),
            positive("scale", meaning, min(times), reach=15),
        ]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return p["rate"] * (t - p["scale"] * xp.log1p(t / p["scale"]))

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.log(p["rate"]) + _log(xp, t) - xp.log(t + p["scale"])


BASELINES: dict[str, Baseline] = {
    "weibull": Weibull(),
    "exponential": Exponential(),
    "gamma": Gamma(),
    "lognormal": Lognormal(),
    "log-linear": LogLinear(),
    "rational": Rational(),
}


def never_falling(baseline: str, times: TimeScale, user: str) -> list[Parameter]:
    """A baseline's parameters for a model that subtracts from the hazard, which must not fall."""
    if baseline == "lognormal":
        raise InputError(
            f"{user} needs a hazard that never falls, and the lognormal's does. "
            "Choose another baseline."
        )
    return [
        replace(parameter, range=Range(1)) if parameter.name == "shape" else parameter
        for parameter in BASELINES[baseline].parameters(times)
    ]
