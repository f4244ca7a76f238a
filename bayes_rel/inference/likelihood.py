"""What inference needs of a model, and the sum of its terms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from bayes_rel.arrays import IMPOSSIBLE, Array, Namespace, Numbers, ParameterDraws, Point, Values
from bayes_rel.distributions import Distribution, Uncertain
from bayes_rel.groups import Grouping
from bayes_rel.inference.derived import Derived
from bayes_rel.inference.design import Design
from bayes_rel.inference.maximum import Maximum
from bayes_rel.parameters import Parameter


class Likelihood(Protocol):
    """`statement.Statement` explains each member."""

    anchored_as: ClassVar[str]

    @property
    def sampler(self) -> str: ...

    @property
    def name(self) -> str: ...

    @property
    def priors(self) -> Mapping[str, Uncertain]: ...

    def prepare(self, records: Any) -> Any: ...

    def parameters(self, data: Any) -> Sequence[Parameter]: ...

    def derived(self, data: Any) -> Sequence[Derived]: ...

    def log_terms(self, xp: Namespace, data: Any, p: Values) -> Array: ...

    def counts(self, data: Any) -> Array | None: ...

    def groupings(self, data: Any) -> Sequence[Grouping]: ...

    def separates(self, data: Any) -> bool: ...

    def design(self, data: Any) -> Design | None: ...

    def find_maximum(self, problem: Any) -> Maximum: ...

    def notes(self, data: Any) -> Sequence[str]: ...

    def conjugate(self, problem: Any) -> Mapping[str, Distribution]: ...

    def misfit(self, data: Any, p: Point) -> Sequence[str]: ...

    def doubts(self, data: Any, p: ParameterDraws) -> Sequence[str]: ...

    def covers(self, data: Any) -> str: ...

    def to_common_measure(self, data: Any) -> Numbers: ...


def weighted_terms(xp: Namespace, model: Likelihood, data: Any, values: Values) -> Array:
    terms, counts = model.log_terms(xp, data, values), model.counts(data)
    return terms if counts is None else counts * terms


def total_log_likelihood(xp: Namespace, model: Likelihood, data: Any, values: Values) -> Array:
    total = weighted_terms(xp, model, data, values).sum()
    return xp.where(total < np.float64(1e-6 * IMPOSSIBLE), -np.inf, total)
