"""A factor on the hazard that changes with the date, and that the units of a fleet share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_rel.arguments import Floats, Integers


@dataclass(frozen=True, eq=False)
class FleetFactor:
    """`factors` has a row for each draw, and holds from each of the `dates` to the next.

    The first factor also holds before its date, and the last one for ever. After `settled`, the
    dates lie far apart. In a fleet that is known `by_age` alone, they are ages.
    """

    dates: Floats
    factors: Floats
    settled: float
    by_age: bool

    def cells(self, dates: Floats) -> Integers:
        return np.searchsorted(self.dates[1:], dates, "right")

    def mean(self, start: float) -> Floats:
        """Each draw's mean from a date on, as far as the dates lie close."""
        weights = np.diff(
            np.clip(
                self.dates, min(start, self.settled / 2) if self.by_age else start, self.settled
            )
        )
        return self.factors[:, :-1] @ weights / weights.sum()

    @cached_property
    def table(self) -> Floats:
        """For compiled code, a row for each draw: the number of dates, the dates, the factors."""
        shared = np.append(len(self.dates), self.dates)
        return np.hstack([np.tile(shared, (len(self.factors), 1)), self.factors])
