"""How many members of a group fail together: the common form of the parametric models."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.arrays import Numbers
from bayes_rel.errors import InputError
from bayes_rel.noise import Estimates


@dataclass(frozen=True, eq=False)
class Multiplicity:
    """shares[draw, k − 1] is the fraction of a member's failures that come in events of k members.

    Its curves are those of one member, whose failure `rate` from all causes needs an exposure.
    """

    shares: Floats
    rate: Numbers | None = None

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
        return Estimates(means, np.zeros_like(means), "amount")
