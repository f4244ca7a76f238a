"""How many members of a group fail together: the common form of the parametric models."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import Numbers, Values
from bayes_rel.core.errors import InputError
from bayes_rel.core.noise import Estimates


def mapped_down(larger: int, size: int) -> Floats:
    """[j − 1, k − 1] is the probability that j failures among `larger` hold k of `size` members."""
    ways = [
        [math.comb(j, k) * math.comb(larger - j, size - k) for k in range(1, size + 1)]
        for j in range(1, larger + 1)
    ]
    return np.array(ways, dtype=float) / float(math.comb(larger, size))


@dataclass(frozen=True, eq=False)
class Multiplicity:
    """shares[draw, k − 1] is the fraction of a member's failures that come in events of k members.

    Its curves are those of one member, whose failure `rate` from all causes needs an exposure.
    A fit to groups of several sizes also gives the `smaller` groups' shares, by size.
    """

    shares: Floats
    rate: Numbers | None = None
    smaller: Mapping[int, Floats] = field(default_factory=dict)

    @classmethod
    def from_alphas(cls, alphas: Floats, *, staggered: bool) -> Multiplicity:
        weights = alphas if staggered else alphas * np.arange(1, alphas.shape[1] + 1)
        return cls(weights / weights.sum(axis=1, keepdims=True))

    @classmethod
    def from_letters(cls, letters: Floats) -> Multiplicity:
        """From beta, gamma, …: each the probability that a failure of k is one of more."""
        ones = np.ones((len(letters), 1))
        at_least = np.cumprod(np.hstack([ones, letters]), axis=1)
        return cls(at_least * np.hstack([1 - letters, ones]))

    def hazard(self, times: Floats) -> Floats:
        if self.rate is None:
            raise InputError(
                "counts without an exposure say how failures come together, not how often. Add "
                "an exposure column, or use the fit in a common-cause group."
            )
        return np.outer(self.rate, np.ones(len(times)))

    def reliability(self, times: Floats) -> Floats:
        return np.exp(-self.hazard(times) * times)

    def expected_failures(self, times: Floats, rng: np.random.Generator) -> Estimates:
        means = self.hazard(times) * times
        return Estimates.exact(means)


def normalised(weights: list[Numbers]) -> list[Numbers]:
    total = sum(weights)
    return [weight / total for weight in weights]


def sizes_of_seen_shocks(m: int, parameters: Values) -> list[Numbers]:
    """The beta–binomial law without k = 0, with the factor that vanishes at p = 0 cancelled."""
    rho = parameters.get("correlation", 0.0)
    fails, holds = parameters["p"] * (1 - rho), (1 - parameters["p"]) * (1 - rho)
    return normalised(
        [
            float(math.comb(m, k))
            * math.prod(fails + i * rho for i in range(1, k))
            * math.prod(holds + i * rho for i in range(m - k))
            for k in range(1, m + 1)
        ]
    )
