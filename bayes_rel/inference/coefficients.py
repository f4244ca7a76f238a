"""The coefficients of covariates, restated so that each is independent of those before it.

Their joint default prior is normal with the precision RᵀR/4, where R has a column for each. With R
the centred design, it says the same of the hazard however the covariates are shifted, scaled or
mixed. The same stand-ins serve a search, which would otherwise run along a narrow ridge.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.arrays import NUMPY, Namespace, Numbers, Values
from bayes_rel.distributions import Normal
from bayes_rel.parameters import Anchor, Parameter

# A column with less than this fraction of its length left follows from the others.
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Coefficient(Parameter):
    """`column` is its own of R."""

    column: tuple[float, ...] = ()


@dataclass(frozen=True)
class Centre(Parameter):
    """The value of a covariate that the baseline describes. Its start is that in a fit without."""


@dataclass(frozen=True, eq=False)
class GivenEarlier(Anchor):
    """The stand-in is the coefficient less what the `earlier` ones lead one to expect of it."""

    earlier: tuple[str, ...]
    slopes: Floats

    @property
    def turn(self) -> float:
        return len(self.earlier)

    def _expected(self, xp: Namespace, p: Values) -> Numbers:
        values = [p[name] for name in self.earlier]
        if xp is NUMPY:  # They may be a mix of numbers and arrays of draws.
            return sum(slope * value for slope, value in zip(self.slopes, values, strict=True))
        return (xp.stack(values) * self.slopes).sum()

    def value(self, xp: Namespace, data: Any, stand_in: Numbers, p: Values) -> Numbers:
        return stand_in + self._expected(xp, p)

    def stand_in(self, data: Any, value: Numbers, p: Values) -> Numbers:
        return value - self._expected(NUMPY, p)

    def line(self, xp: Namespace, data: Any, p: Values) -> tuple[Numbers, Numbers]:
        return self._expected(xp, p), 1.0

    @property
    def numbers(self) -> dict[str, float]:
        return dict(zip(self.earlier, self.slopes.tolist(), strict=True))

    def restated(self, numbers: Mapping[str, float]) -> Anchor | None:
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
    coefficients = {one.name: one for one in parameters if isinstance(one, Coefficient)}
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
    return tuple(coefficients.get(one.name, one) for one in parameters)
