"""The noninformative priors of risk analysis. Each takes its form from what it describes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

from scipy import special

from bayes_rel.core.arguments import POSITIVE, Range, number
from bayes_rel.core.distributions.distribution import Distribution
from bayes_rel.core.distributions.families import Beta, Gamma
from bayes_rel.core.errors import InputError

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

# Below this mean the variance loses its digits, and alpha is within 2e-5 of its limit.
_RARE = 1e-5


class _Formless(Distribution):
    _freedom = 0

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        raise InputError(
            f"{self} has one form for a rate and another for a probability. Give it as a prior."
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class Jeffreys(_Formless):
    """Jeffreys's prior, for a constant failure rate or a probability of failing on demand.

    For a probability it is beta(0.5, 0.5). For a rate it is in proportion to 1/√rate where
    failures are counted in a time, and to 1/rate for a table of lifetimes.
    """

    name = "jeffreys"
    _ranges: ClassVar = {}

    def _within(self, name: str, allowed: Range) -> Distribution:
        if (allowed.lower, allowed.upper) == (0, 1):
            return Beta(alpha=0.5, beta=0.5)
        raise InputError(
            f"Jeffreys's prior serves for a probability, or for a constant failure rate that a "
            f"model estimates, and not for {name}. Use a log-uniform or a constrained one."
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class ConstrainedNoninformative(_Formless):
    """The prior nearest to Jeffreys's that has a given mean.

    For a rate it is gamma with shape 0.5. For a probability it is the beta distribution with the
    mean and the variance of the exact one, which is in proportion to exp(b·p)/√(p·(1 − p)).

    Parameters
    ----------
    mean : float
        Above 0.

    References
    ----------
    Atwood (1996), Constrained noninformative priors in risk assessment.
    """

    mean: float
    name = "constrained-noninformative"
    _ranges: ClassVar = {"mean": POSITIVE}

    def __post_init__(self) -> None:
        number("mean", self.mean, POSITIVE)

    def _within(self, name: str, allowed: Range) -> Distribution:
        if (allowed.lower, allowed.upper) == (0, math.inf):
            return Gamma(shape=0.5, scale=2 * self.mean)
        if (allowed.lower, allowed.upper) != (0, 1) or self.mean >= 1:
            raise InputError(
                f"{name} must be {allowed}, and {self} describes a rate, or a probability with a "
                "mean below 1. Choose another distribution."
            )
        size = _size_of_beta(min(self.mean, 1 - self.mean))
        return Beta(alpha=size * self.mean, beta=size * (1 - self.mean))


def _size_of_beta(mean: float) -> float:
    """alpha + beta. With 1 − 2p = cos θ, θ has von Mises's law, whose moments are Bessel ratios."""
    from scipy.optimize import brentq

    def cosine(k: float) -> float:
        return special.i1e(k) / special.i0e(k)

    if mean < _RARE or mean > 0.5 - _RARE:
        return 0.5 / mean
    k = brentq(lambda k: cosine(k) - (1 - 2 * mean), 0, 1 / mean, xtol=1e-14)
    return mean * (1 - mean) / ((1 - cosine(k) / k - cosine(k) ** 2) / 4) - 1
