"""The path of a factor on the hazard: a fleet's drift, a unit's use, the conditions around it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from bayes_rel.core.arguments import Floats, Integers

# The simulators divide by a factor.
_LEAST = 1e-30


@dataclass(frozen=True, eq=False)
class Multiplier:
    """A step function for each draw: factors[draw, i] holds from times[i] to times[i + 1].

    The first factor also holds before its time, and the last one for ever. After `settled` the
    times lie far apart. They are dates on the "calendar" `clock`, which runs on while a unit
    stands still, and a unit's time in operation on the "age" clock, which does not. One that
    `is_from_today` was laid out for one item's date, and holds for no other.
    """

    times: Floats
    factors: Floats
    settled: float
    clock: Literal["calendar", "age"]
    is_from_today: bool = False

    @classmethod
    def of(cls, times: Floats, factors: Floats) -> Multiplier:
        """In time from today. `factors` may have one row for all draws."""
        return cls(times, np.maximum(factors, _LEAST), times[-1], "calendar", is_from_today=True)

    def _at(self, times: Floats) -> Floats:
        return self.factors[:, self.steps_at(times)]

    def times_by(self, other: Multiplier | None) -> Multiplier:
        """The product of two paths, on this one's clock, from when both have begun."""
        if other is None:
            return self
        times = np.union1d(self.times, other.times)
        times = times[times >= max(self.times[0], other.times[0])]
        settled, is_from_today = max(self.settled, other.settled), other.is_from_today
        factors = self._at(times) * other._at(times)
        return Multiplier(times, factors, settled, self.clock, self.is_from_today or is_from_today)

    def then(self, other: Multiplier, time: float) -> Multiplier:
        """This path until a time, and the other from then on."""
        times = np.concatenate(
            [self.times[self.times < time], [time], other.times[other.times > time]]
        )
        return Multiplier.of(times, np.where(times < time, self._at(times), other._at(times)))

    def moved(self, later: float = 0.0, stretch: float = 1.0) -> Multiplier:
        return replace(
            self, times=stretch * self.times + later, settled=stretch * self.settled + later
        )

    def steps_at(self, times: Floats) -> Integers:
        return np.searchsorted(self.times[1:], times, "right")

    def mean(self, start: float) -> Floats:
        """Each draw's mean from a time on, as far as the times lie close."""
        first = min(start, self.settled / 2) if self.clock == "age" else start
        weights = np.diff(np.clip(self.times, first, self.settled))
        if not weights.any():
            return self.factors[:, -1]
        return self.factors[:, :-1] @ weights / weights.sum()

    @cached_property
    def table(self) -> Floats:
        """For compiled code, a row for each draw: the number of times, the times, the factors."""
        shared = np.append(len(self.times), self.times)
        return np.hstack([np.tile(shared, (len(self.factors), 1)), self.factors])
