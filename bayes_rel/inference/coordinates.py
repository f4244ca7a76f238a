"""Unbounded, unit-free coordinates for parameters, so hours and years give the same search.

Sampling stretches each bound to infinity. Searching folds the axis back at a bound that the
parameter may reach, which turns a maximum on the boundary into an ordinary smooth one.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_rel.arrays import Array, Namespace, Numbers
from bayes_rel.parameters import Parameter


class Axis(NamedTuple):
    """value = origin + unit·f(coordinate), with f set by which ends are bounded."""

    bounds: int
    origin: float
    unit: float
    folded: bool
    reach: float

    @classmethod
    def of(cls, parameter: Parameter) -> "Axis":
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
