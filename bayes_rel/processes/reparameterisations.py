"""The stand-ins that carry the default priors of the baselines' parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, cast

import numpy as np

from bayes_rel.core.arguments import POSITIVE, Floats, known_keys, number
from bayes_rel.core.arrays import NUMPY, TINY, Namespace, Numbers, Values
from bayes_rel.core.parameters import Reparameterisation
from bayes_rel.processes.effects import RepairEffect


class Levelled(Protocol):
    """What a baseline states of the parameter that sets its level."""

    @property
    def keys(self) -> tuple[str, ...]: ...

    def level_line(self, xp: Namespace, level: Level, p: Values) -> tuple[Numbers, Numbers]: ...

    def absorbing(self, xp: Namespace, log_factor: Numbers, p: Values) -> Numbers: ...


def _check_numbers(numbers: Mapping[str, float], keys: tuple[str, ...]) -> None:
    known_keys(numbers, keys, "key of anchored")
    for key, value in numbers.items():
        number(key, value, POSITIVE)


@dataclass(frozen=True)
class Level(Reparameterisation):
    """The stand-in is what the parameter would be at a constant hazard with the same H(age).

    Operating time for each failure estimates a scale only at shape 1, but estimates H at a
    typical age whatever the shape. `expected` is the H there that the data suggest.

    Without an `age` the stand-in is the parameter itself. Either way it holds at the covariates'
    means, if it `has_covariates`. `suffix` ends the names of the baseline's parameters. An
    imperfect `repair` moves the age to the virtual age that it typically leaves.
    """

    baseline: Levelled
    age: float | None
    expected: float = 1.0
    is_rate: bool = False
    is_logarithm: bool = False
    has_covariates: bool = False
    suffix: str = ""
    repair: RepairEffect | None = None

    comes_last = True

    def _line(self, xp: Namespace, data: Any, p: Values) -> tuple[Numbers, Numbers]:
        """The parameter's logarithm is offset + slope·log(stand-in)."""
        values = {key: p[key + self.suffix] for key in self.baseline.keys if key + self.suffix in p}
        factor = (
            data.covariates.log_factor(p, data.covariates.means) if self.has_covariates else 0.0
        )
        if self.age is None:
            return self.baseline.absorbing(xp, factor, values), 1.0
        level = self._after_repairs(xp, self.age, p)
        if self.has_covariates and data.covariates.on_time:
            speed = xp.exp(data.covariates.log_speed(p, data.covariates.means))
            level = replace(level, age=cast(float, level.age * speed))
        centre, slope = self.baseline.level_line(xp, level, values)
        shift = xp.log(self.age) - xp.log(self.expected) - factor
        return centre + slope * shift, slope if self.is_rate else -slope

    def _after_repairs(self, xp: Namespace, age: float, p: Values) -> Level:
        """The data fix the hazard at the virtual age. At any other, it lies on a narrow ridge.

        `age` is the geometric mean of a gap and a typical unit's age, and the virtual age lies
        between those two.
        """
        if self.repair is None:
            return self
        values = {
            key: p[key + self.suffix if key + self.suffix in p else key] for key in self.repair.keys
        }
        _, lags, recent, older = self.repair.at(values)[:4]
        reach = xp.maximum(self.expected, 1.0)
        # PyTensor rewrites a plain 0 over a tensor for ever.
        of_older = (1 - older + TINY) / (1 + older * (reach**2 - 1))
        kept = math.prod([1 - recent] * lags, start=of_older)
        moved = 1 / reach + (reach - 1 / reach) * kept
        return replace(
            self, age=cast(float, age * moved), expected=cast(float, self.expected * moved)
        )

    def line(self, xp: Namespace, data: Any, p: Values) -> tuple[Numbers, Numbers] | None:
        return None if self.has_covariates else self._line(xp, data, p)

    def value(self, xp: Namespace, data: Any, stand_in: Numbers, p: Values) -> Numbers:
        offset, slope = self._line(xp, data, p)
        if self.is_logarithm:
            return offset + slope * stand_in
        return xp.exp(offset + slope * xp.log(stand_in))

    def stand_in(self, data: Any, value: Numbers, p: Values) -> Numbers:
        with np.errstate(all="ignore"):
            offset, slope = self._line(NUMPY, data, p)
            if self.is_logarithm:
                return (value - offset) / slope
            return np.exp((np.log(value) - offset) / slope)

    @property
    def numbers(self) -> dict[str, float]:
        return {} if self.age is None else {"age": self.age, "expected": self.expected}

    def restated(self, numbers: Mapping[str, float]) -> Reparameterisation | None:
        _check_numbers(numbers, ("age", "expected"))
        if not numbers and not self.has_covariates:
            return None
        return replace(self, age=numbers.get("age"), expected=numbers.get("expected", 1.0))

    def describe(self) -> str:
        where = ["at the covariates' means"] if self.has_covariates else []
        if self.age is None:
            return " ".join(where)
        what = "rate" if self.is_rate else "time for each failure"
        of = "the logarithm of " if self.is_logarithm else ""
        age = "a typical virtual age" if self.repair else f"age {self.age:.4g}"
        return " ".join([f"as {of}the mean {what} up to {age}", *where])


@dataclass(frozen=True)
class Growth(Reparameterisation):
    """An e-folding time passes through infinity as a hazard turns from rising to falling.

    Its stand-in x passes through 0 instead: the time is span/sinh(x/span).
    """

    span: float

    def value(self, xp: Namespace, data: Any, stand_in: Numbers, p: Values) -> Numbers:
        growth = (xp.expm1(stand_in / self.span) - xp.expm1(-stand_in / self.span)) / 2
        return self.span / (growth + math.sqrt(TINY))

    def stand_in(self, data: Any, value: Numbers, p: Values) -> Numbers:
        return self.span * np.arcsinh(self.span / value)

    @property
    def numbers(self) -> dict[str, float]:
        return {"span": self.span}

    def restated(self, numbers: Mapping[str, float]) -> Reparameterisation | None:
        _check_numbers(numbers, ("span",))
        return Growth(numbers["span"]) if numbers else None

    def describe(self) -> str:
        return f"as {self.span:.4g}·asinh({self.span:.4g} over it)"

    def doubts(self, name: str, values: Floats) -> list[str]:
        falling = float(np.mean(values < 0))
        if not 0.02 < falling < 0.98:
            return []
        return [
            f"The hazard falls with probability {falling:.0%}, so {name} takes both signs, on "
            f"either side of infinity. Its summary says little: look at 1/{name}, or at the curves."
        ]
