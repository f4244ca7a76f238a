"""A model on its data, with each parameter either fixed or given a prior."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from bayes_rel.arguments import Floats, Range, known_keys, number
from bayes_rel.arrays import NUMPY, Array, Namespace, Numbers, Point, Values
from bayes_rel.distributions import Distribution, Uncertain, anchor_numbers, anchored, support
from bayes_rel.errors import InputError, located, warn_caller
from bayes_rel.inference.coordinates import Axis
from bayes_rel.inference.derived import Derived
from bayes_rel.inference.maximum import Maximum
from bayes_rel.parameters import Anchor, Parameter
from bayes_rel.records.parsing.unused import notes_given_use
from bayes_rel.records.table import Records

_MOST_STARTS = 12
# One value of a parameter, or an array of its draws.
Number = TypeVar("Number", float, Array)


class Likelihood(Protocol):
    """What inference needs of a model. `model.Model` explains each member."""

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

    def maximise(self, problem: Problem) -> Maximum: ...

    def notes(self, data: Any) -> Sequence[str]: ...

    def conjugate(self, problem: Problem) -> Mapping[str, Distribution]: ...

    def misfit(self, data: Any, p: Point) -> Sequence[str]: ...

    def covers(self, data: Any) -> str: ...

    def to_common_measure(self, data: Any) -> Numbers: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """What inference works on. `unknown` parameters carry their default priors and full ranges.

    A *point* gives the unknown parameters before their anchors; `values` completes it.
    """

    model: Likelihood
    records: Records
    data: Any
    parameters: tuple[Parameter, ...]
    fixed: Mapping[str, float]
    # Where the model was chosen from several: why, and each candidate's scores.
    reasons: tuple[str, ...] = ()
    candidates: tuple[Mapping[str, Any], ...] = ()
    # The problems whose posteriors are to be averaged in its place, by name.
    rivals: Mapping[str, Problem] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Likelihood, records: Records) -> Problem:
        data = model.prepare(records)
        parameters = {parameter.name: parameter for parameter in model.parameters(data)}
        fixed = {}
        with located("priors"):
            known_keys(model.priors, parameters, "parameter")
            for name, prior in model.priors.items():
                if isinstance(prior, Distribution):
                    parameters[name] = with_anchor_of(parameters[name], prior)
                    _with_prior(parameters[name], prior)
                else:
                    fixed[name] = number(name, prior, parameters[name].range)
        return cls(model, records, data, tuple(parameters.values()), fixed)

    @cached_property
    def unknown(self) -> tuple[Parameter, ...]:
        return tuple(p for p in self.parameters if p.name not in self.fixed)

    @cached_property
    def sampled(self) -> tuple[Parameter, ...]:
        """The unknown parameters with the priors in force, and ranges cut to those priors."""
        return tuple(_with_prior(p, self.model.priors.get(p.name, p.prior)) for p in self.unknown)

    @property
    def priors(self) -> dict[str, Uncertain]:
        """A default prior of a stand-in is marked, so that it means the same if passed back."""
        defaults = {
            p.name: anchored(p.prior, p.anchoring.numbers if p.anchoring else None)
            for p in self.parameters
        }
        return defaults | dict(self.model.priors)

    @property
    def notes(self) -> tuple[str, ...]:
        own = notes_given_use(self.records.notes, getattr(self.model, "covariates", ()))
        return (*own, *self.reasons, *self.model.notes(self.data))

    @property
    def derived(self) -> dict[str, Derived]:
        return {one.name: one for one in self.model.derived(self.data)}

    @property
    def meanings(self) -> dict[str, str]:
        """What each row of a summary is, in its order."""
        derived = self.derived.values()
        rows: list[Any] = [*(one for one in derived if one.leads), *self.unknown, *derived]
        return {row.name: row.meaning for row in rows}

    @cached_property
    def anchors(self) -> dict[str, Anchor]:
        """Those of the unknown parameters, in the order in which they apply."""
        found = [(one.name, one.anchoring) for one in self.unknown if one.anchoring]
        return dict(sorted(found, key=lambda pair: pair[1].comes_last))

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(Axis.of(parameter) for parameter in self.unknown)

    @cached_property
    def maximum(self) -> Maximum:
        return self.model.maximise(self)

    def widened(self) -> Problem:
        """The same problem, with a search that goes three times as far."""
        further = (replace(one, reach=min(3 * one.reach, 690)) for one in self.parameters)
        return replace(self, parameters=tuple(further))

    def fixing(self, **values: float) -> Problem:
        return replace(self, fixed={**self.fixed, **values})

    def values(
        self, point: Mapping[str, Number], xp: Namespace = NUMPY, data: Any = None
    ) -> dict[str, Number]:
        """Every parameter's value at a point. Under PyTensor, pass the data as tensors."""
        values: dict[str, Any] = {**self.fixed, **point}
        data = data or self.data
        for name, anchor in self.anchors.items():
            values[name] = anchor.value(xp, data, point[name], values)
        return {parameter.name: values[parameter.name] for parameter in self.parameters}

    def point(self, values: Mapping[str, Number]) -> dict[str, Number]:
        """The inverse of `values`."""
        point: dict[str, Any] = {p.name: values[p.name] for p in self.unknown}
        for name, anchor in self.anchors.items():
            point[name] = anchor.stand_in(self.data, values[name], values)
        return point

    def checked(self, given: Mapping[str, Any]) -> dict[str, float]:
        """Every parameter's value, from a user's keywords."""
        ranges = {parameter.name: parameter.range for parameter in self.parameters}
        known_keys(given, ranges, "parameter")
        values = {**self.fixed, **given}
        if missing := [name for name in ranges if name not in values]:
            raise InputError(f"no value is given for {', '.join(missing)}. Give each by name.")
        warn_caller(parameter.caution for parameter in self.parameters if parameter.caution)
        return {name: number(name, values[name], ranges[name]) for name in ranges}

    def starts(self) -> list[dict[str, float]]:
        """Points to search from: every mix of the parameters' starts, or a spread of them."""
        choices = {parameter.name: parameter.starts for parameter in self.unknown}
        if math.prod(map(len, choices.values())) <= _MOST_STARTS:
            return [dict(zip(choices, mix, strict=True)) for mix in product(*choices.values())]
        # First the parameters move together, and then in shuffled order.
        rng, longest = np.random.default_rng(0), max(map(len, choices.values()))
        orders = {
            name: [*range(longest), *rng.permutation(_MOST_STARTS - longest)] for name in choices
        }
        return [
            {name: starts[orders[name][i] % len(starts)] for name, starts in choices.items()}
            for i in range(_MOST_STARTS)
        ]

    def log_likelihood(self, values: Values) -> float:
        with np.errstate(all="ignore"):
            total = float(total_log_likelihood(NUMPY, self.model, self.data, values))
        return total if math.isfinite(total) else -math.inf

    def values_at(self, x: Floats) -> dict[str, float]:
        """Every parameter's value at search coordinates."""
        triples = zip(self.unknown, self.axes, x, strict=True)
        with np.errstate(all="ignore"):
            return self.values({p.name: axis.searched(at) for p, axis, at in triples})

    def coordinates(self, point: Point) -> Floats:
        pairs = zip(self.unknown, self.axes, strict=True)
        return np.array([axis.search_coordinate(point[p.name]) for p, axis in pairs])


def total_log_likelihood(xp: Namespace, model: Likelihood, data: Any, values: Values) -> Array:
    terms, counts = model.log_terms(xp, data, values), model.counts(data)
    return (terms if counts is None else counts * terms).sum()


def with_anchor_of(parameter: Parameter, prior: Distribution) -> Parameter:
    """A prior describes the parameter itself, unless it is marked as that of a stand-in."""
    numbers, anchor = anchor_numbers(prior), parameter.anchoring
    if numbers and not anchor:
        raise InputError(
            f"the prior of {parameter.name} is a default of another model, and describes a "
            "stand-in that this one does not have. Give a prior of your own."
        )
    return replace(
        parameter, anchor=None if numbers is None or not anchor else anchor.restated(numbers)
    )


def _with_prior(parameter: Parameter, prior: Any) -> Parameter:
    prior = anchored(prior, None)
    if prior.is_uncertain:
        raise InputError(f"the prior of {parameter.name} must have plain numbers as parameters.")
    own, reach = parameter.range, support(prior)
    lower, upper = max(own.lower, reach.lower), min(own.upper, reach.upper)
    if (lower, upper) == (own.lower, own.upper) and prior == parameter.prior:
        return parameter
    low, high = prior.to_scipy().cdf([lower, upper])
    if not high - low > 1e-3:
        raise InputError(
            f"{parameter.name} must be {own}, where {prior} has next to no weight. "
            "Choose a prior that covers that range."
        )
    middle = float(prior.to_scipy().ppf((low + high) / 2))
    inside = tuple(start for start in parameter.starts if lower < start < upper)
    return replace(
        parameter, prior=prior, range=Range(lower, upper, own.closed), starts=(*inside, middle)
    )
