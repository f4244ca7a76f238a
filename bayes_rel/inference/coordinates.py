"""Unbounded, unit-free coordinates for parameters and for the coefficients of covariates.

A sampler's axis stretches each bound to infinity. Searching folds the axis back at a bound that the
parameter may reach, which turns a maximum on the boundary into an ordinary smooth one.

The coefficients' joint default prior is normal with the precision RᵀR/4, where R is the centred
design matrix. So it says the same of the hazard however the covariates are shifted, scaled or
mixed. `decorrelated` states it through independent stand-ins, by Gram–Schmidt. Those also serve a
search, which would otherwise run along a narrow ridge.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import NUMPY, Array, Namespace, Numbers, Values
from bayes_rel.core.distributions import Normal
from bayes_rel.core.parameters import Parameter, Reparameterisation


class Axis(NamedTuple):
    """value = origin + unit·f(x), with f set by the number of finite `bounds`.

    For 0, 1 and 2 bounds, f is x, exp(x) and the logistic function. A search on a `folded` axis,
    whose bounds can be attained, uses sinh²(x/2) and sin²(x/2). It keeps x within ±`reach`.
    """

    bounds: int
    origin: float
    unit: float
    folded: bool
    reach: float

    @classmethod
    def of(cls, parameter: Parameter) -> Axis:
        lower, upper, start = parameter.range.lower, parameter.range.upper, parameter.starts[0]
        closed, reach = parameter.range.closed, parameter.reach
        if math.isfinite(lower) and math.isfinite(upper):
            return cls(2, lower, upper - lower, closed, reach)
        if math.isfinite(lower) or math.isfinite(upper):
            origin = lower if math.isfinite(lower) else upper
            return cls(1, origin, start - origin, closed, reach)
        return cls(0, start, parameter.spread, False, reach)

    def sampled(self, xp: Namespace, x: Array) -> tuple[Array, Numbers]:
        """The value at a sampling coordinate, and the log Jacobian up to a constant."""
        if self.bounds == 2:
            inside = xp.sigmoid(x)
            return self.origin + self.unit * inside, xp.log(inside) + xp.log(xp.sigmoid(-x))
        if self.bounds == 1:
            return self.origin + self.unit * xp.exp(x), x
        return self.origin + self.unit * x, 0.0

    def sampling_coordinate(self, value: float) -> float:
        """The inverse of `sampled`, kept a little way from the bounds."""
        relative = (value - self.origin) / self.unit
        if self.bounds == 2:
            relative = min(max(relative, 1e-3), 1 - 1e-3)
            return math.log(relative / (1 - relative))
        return math.log(max(relative, 1e-6)) if self.bounds == 1 else relative

    def searched(self, x: float) -> float:
        """The value at a search coordinate."""
        if self.bounds == 2:
            relative = np.sin(x / 2) ** 2 if self.folded else 1 / (1 + np.exp(-x))
        elif self.bounds == 1:
            relative = np.sinh(x / 2) ** 2 if self.folded else np.exp(x)
        else:
            relative = x
        return self.origin + self.unit * relative

    def search_coordinate(self, value: float) -> float:
        """The inverse of `searched`, within `limits`."""
        relative = np.float64(value - self.origin) / self.unit
        with np.errstate(divide="ignore"):
            if self.bounds == 2:
                relative = np.clip(relative, 0, 1)
                odds = relative / (1 - relative)
                x = 2 * np.arcsin(np.sqrt(relative)) if self.folded else np.log(odds)
            elif self.bounds == 1:
                relative = max(relative, np.float64(0))
                x = 2 * np.arcsinh(np.sqrt(relative)) if self.folded else np.log(relative)
            else:
                x = relative
        return float(np.clip(x, -self.reach, self.reach))

    @property
    def limits(self) -> tuple[float, float]:
        """The search coordinates of the two ends: folds, or as far as a search goes."""
        if not self.folded:
            return -self.reach, self.reach
        return 0.0, math.pi if self.bounds == 2 else self.reach

    def is_fold(self, limit: float) -> bool:
        return self.folded and (self.bounds == 2 or limit == 0)


# A column with less than this fraction of its length left follows from the others.
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Coefficient(Parameter):
    """A covariate's coefficient, with its `column` of the centred design matrix R."""

    column: tuple[float, ...] = ()


@dataclass(frozen=True)
class Centre(Parameter):
    """The value of a covariate that the baseline describes. Its start is that in a fit without."""


@dataclass(frozen=True, eq=False)
class GivenEarlier(Reparameterisation):
    """The stand-in is the coefficient less what the `earlier` ones lead one to expect of it."""

    earlier: tuple[str, ...]
    slopes: Floats

    @property
    def turn(self) -> float:
        return len(self.earlier)

    def _expected(self, xp: Namespace, parameters: Values) -> Numbers:
        values = [parameters[name] for name in self.earlier]
        if xp is NUMPY:  # They may be a mix of numbers and arrays of draws.
            return sum(slope * value for slope, value in zip(self.slopes, values, strict=True))
        return (xp.stack(values) * self.slopes).sum()

    def value(self, xp: Namespace, data: object, stand_in: Numbers, parameters: Values) -> Numbers:
        return stand_in + self._expected(xp, parameters)

    def stand_in(self, data: object, value: Numbers, parameters: Values) -> Numbers:
        return value - self._expected(NUMPY, parameters)

    def line(self, xp: Namespace, data: object, parameters: Values) -> tuple[Numbers, Numbers]:
        return self._expected(xp, parameters), 1.0

    @property
    def numbers(self) -> dict[str, float]:
        return dict(zip(self.earlier, self.slopes.tolist(), strict=True))

    def restated(self, numbers: Mapping[str, float]) -> Reparameterisation | None:
        return GivenEarlier(tuple(numbers), np.array([*numbers.values()])) if numbers else None

    def describe(self) -> str:
        if len(self.earlier) > 3:
            return "around what the coefficients before it imply"
        terms = (f"{slope:.4g}·{name}" for name, slope in self.numbers.items())
        return f"around {' + '.join(terms)}".replace("+ -", "- ")


def decorrelated(
    parameters: Sequence[Parameter], leading: Iterable[str] = ()
) -> tuple[Parameter, ...]:
    """Each coefficient with its stand-in and default prior. The `leading` ones come first.

    The order leaves the joint prior as it is. It says which are taken as given by the others.
    """
    coefficients = {
        parameter.name: parameter for parameter in parameters if isinstance(parameter, Coefficient)
    }
    order = [name for name in dict.fromkeys([*leading, *coefficients]) if name in coefficients]
    residuals = np.array([coefficients[name].column for name in order])
    for place, name in reversed(list(enumerate(order))):
        column, whole = residuals[place], np.linalg.norm(coefficients[name].column)
        length, slopes = float(np.linalg.norm(column)), np.zeros(place)
        if length > _COLLINEAR * whole:
            slopes = residuals[:place] @ column / length**2
            residuals[:place] -= slopes[:, None] * column
        else:
            length = float(whole)
        coefficients[name] = replace(
            coefficients[name],
            prior=Normal(mu=0, sigma=2 / length),
            spread=1 / length,
            anchor=GivenEarlier(tuple(order[:place]), -slopes) if place else None,
        )
    return tuple(coefficients.get(parameter.name, parameter) for parameter in parameters)
