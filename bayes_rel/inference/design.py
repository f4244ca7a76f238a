"""A table as a fixed list of observations, which a model can simulate again."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayes_rel.arguments import Floats, Integers
from bayes_rel.arrays import Array, Numbers, ParameterDraws, Values
from bayes_rel.errors import InputError

Replay = Callable[[ParameterDraws, np.random.Generator], Array]


class Design(NamedTuple):
    """`observed` holds one number for each unit, item or row, and `name` says what they are.

    `replay` gives the same from simulated records, with a row for each draw. Observation
    `owners[i]` has `weights[i]` times the log-likelihood term `terms[i]`. Where the observations
    share something hidden, `reallocation` moves some among the terms, for cross-validation.
    """

    name: str
    observed: Array
    replay: Replay
    owners: Integers
    terms: Integers
    weights: Numbers = 1.0
    labels: Sequence[str] | None = None
    reallocation: Callable[[Values], Floats] | None = None

    @classmethod
    def of_terms(cls, count: int, weights: Array | None, why: str) -> Design:
        """Without a simulator: the log density still serves."""

        def refuse(p: ParameterDraws, rng: np.random.Generator) -> Array:
            raise InputError(f"these records cannot be replayed: {why}. Use plot_fit.")

        each = np.arange(count)
        return cls(
            "records", np.zeros(count), refuse, each, each, 1 if weights is None else weights
        )

    def pointwise(self, terms: Floats, p: Values) -> Array:
        terms = terms if self.reallocation is None else terms + self.reallocation(p)
        return np.bincount(self.owners, self.weights * terms[self.terms], len(self.observed))
