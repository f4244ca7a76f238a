"""The path of a factor on the hazard: a fleet's drift, a unit's use, the conditions around it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bayes_rel.core.arguments import Floats, Integers


@dataclass(frozen=True, eq=False)
class Multiplier:
    """A step function for each draw: factors[draw, i] holds from times[i] to times[i + 1].

    The first factor also holds before its time, and the last one for ever. After `settled` the
    times lie far apart. They are dates on the "calendar" `clock`, which runs on while a unit
    stands still, and a unit's time in operation on the "age" clock, which does not.
    """

    times: Floats
    factors: Floats
    settled: float
    clock: Literal["calendar", "age"]

    def steps_at(self, times: Floats) -> Integers:
        return np.searchsorted(self.times[1:], times, "right")

    def mean(self, start: float) -> Floats:
        """Each draw's mean from a time on, as far as the times lie close."""
        first = min(start, self.settled / 2) if self.clock == "age" else start
        weights = np.diff(np.clip(self.times, first, self.settled))
        return self.factors[:, :-1] @ weights / weights.sum()

    @cached_property
    def table(self) -> Floats:
        """For compiled code, a row for each draw: the number of times, the times, the factors."""
        shared = np.append(len(self.times), self.times)
        return np.hstack([np.tile(shared, (len(self.factors), 1)), self.factors])
