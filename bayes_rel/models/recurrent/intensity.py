"""What a model says of each stretch of operation."""

from __future__ import annotations

from typing import NamedTuple

from bayes_rel.arguments import Integers
from bayes_rel.arrays import Array, Namespace, Values
from bayes_rel.models.covariates import Covariates


class Intensity(NamedTuple):
    """The log failure rate at each stretch's end, and the rate's integral over it.

    Where failures have modes, `own` is the part of that integral from the modes that can have
    ended the stretch.
    """

    log_rate: Array
    cumulative_hazard: Array
    own: Array | None = None

    def at(self, rows: Integers) -> Intensity:
        own = None if self.own is None else self.own[..., rows]
        return Intensity(self.log_rate[..., rows], self.cumulative_hazard[..., rows], own)

    def with_covariates(self, xp: Namespace, design: Covariates, p: Values) -> Intensity:
        if not design.is_used:
            return self
        log_factor = design.log_factor(p)
        factor = xp.exp(log_factor)
        own = None if self.own is None else self.own * factor
        return Intensity(self.log_rate + log_factor, self.cumulative_hazard * factor, own)
