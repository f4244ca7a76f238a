"""A model's total log-likelihood, and what it hands to inference beside that."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import NON_NEGATIVE, Floats, Integers, Range
from bayes_rel.core.arrays import (
    IMPOSSIBLE,
    Array,
    Namespace,
    Numbers,
    ParameterDraws,
    Values,
)
from bayes_rel.core.errors import InputError
from bayes_rel.core.parameters import Reparameterisation

if TYPE_CHECKING:
    from bayes_rel.inference.model import Model


@dataclass(frozen=True)
class Derived:
    """A quantity that follows from the parameters and is reported beside them, such as a mean life.

    `formula` takes every parameter's value, or arrays of draws. It is never negative.
    A prior on it `sets` one parameter, through a reparameterisation whose stand-in it is.
    """

    name: str
    meaning: str
    formula: Callable[[Values], Numbers]
    range: Range = NON_NEGATIVE
    leads: bool = False  # Whether it is listed before the parameters.
    sets: tuple[str, Reparameterisation] | None = None
    # Parameters whose low values can make it infinite, such as the fraction that ever fail.
    endless_by: tuple[str, ...] = ()

    def at(self, values: Values) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.formula(values))


Replay = Callable[[ParameterDraws, np.random.Generator], Array]


class Design(NamedTuple):
    """The records as observations that can be simulated again, for predictive checks.

    `observed` holds one number for each unit, item or row, and `name` says what they are. `replay`
    simulates them, shaped (draw, observation). Observation `owners[i]` has `weights[i]` times the
    log-likelihood term `terms[i]`. Where the observations share something hidden, `reallocation`
    moves log-likelihood among the terms, for cross-validation.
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
        """For a model with no simulator: each term is an observation, and `replay` refuses."""

        def refuse(parameters: ParameterDraws, rng: np.random.Generator) -> Array:
            raise InputError(f"these records cannot be replayed: {why}. Use plot_fit.")

        each = np.arange(count)
        return cls(
            "records", np.zeros(count), refuse, each, each, 1 if weights is None else weights
        )

    def pointwise(self, terms: Floats, parameters: Values) -> Array:
        terms = terms if self.reallocation is None else terms + self.reallocation(parameters)
        return np.bincount(self.owners, self.weights * terms[self.terms], len(self.observed))


@dataclass(frozen=True, eq=False)
class Maximum:
    """What a search found: each local maximum's values and log-likelihood, the highest first.

    `no_finite_mle` says why no finite maximum exists, where none does. `trace` is the
    log-likelihood at each step of EM, where EM found it. `held` parameters have a prior but no
    estimate. If no maximum `is_sought`, the values only serve to start a sampler.
    """

    local_maxima: tuple[tuple[dict[str, float], float], ...]
    no_finite_mle: str | None = None
    notes: tuple[str, ...] = ()
    trace: tuple[float, ...] = ()
    held: Mapping[str, float] = field(default_factory=dict)
    is_sought: bool = True

    @property
    def values(self) -> dict[str, float]:
        return self.local_maxima[0][0]

    @property
    def log_likelihood(self) -> float:
        return self.local_maxima[0][1]


def weighted_terms(xp: Namespace, model: Model[Any], data: Any, values: Values) -> Array:
    terms, counts = model.log_terms(xp, data, values), model.counts(data)
    return terms if counts is None else counts * terms


def total_log_likelihood(xp: Namespace, model: Model[Any], data: Any, values: Values) -> Array:
    total = weighted_terms(xp, model, data, values).sum()
    return xp.where(total < np.float64(1e-6 * IMPOSSIBLE), -np.inf, total)
