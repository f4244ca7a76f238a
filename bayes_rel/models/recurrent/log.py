"""An event log as the stretches of operation that a likelihood adds up."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.arguments import Floats, Integers
from bayes_rel.arrays import TINY, Array, Namespace, Numbers, Values, log_failure_probability
from bayes_rel.models.covariates import Covariates
from bayes_rel.parameters import TimeScale
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import Timeline


class Intensity(NamedTuple):
    log_rate: Array
    cumulative_hazard: Array
    # For a tie: the log fraction of the cumulative hazard that is of the failure's own mode.
    log_share: Numbers = 0.0


@dataclass(frozen=True, eq=False)
class Log:
    """A log ready for a likelihood. Arrays have one entry a stretch.

    A `tied` failure came no time after an action; its `length` is the times' `resolution`, which
    is 0 where nothing is tied.
    `continues` is 0 at each unit's first stretch. `design` holds the covariates of every record,
    and `history` is the model's own.
    """

    records: Records
    timeline: Timeline
    times: TimeScale
    ends: Integers
    length: Floats
    failed: Floats
    tied: Floats | None
    resolution: float
    continues: Floats
    covariates: Covariates
    design: Covariates
    history: Any

    def by_unit(self, values: Array) -> Array:
        """Each unit's sum of its stretches' values, along the last axis."""
        units = np.arange(len(self.timeline.units) + 1)
        edges = np.searchsorted(self.timeline.unit[self.ends], units)
        padded = np.pad(values, [*[(0, 0)] * (values.ndim - 1), (0, 1)])
        return np.add.reduceat(padded, edges[:-1], axis=-1) * (np.diff(edges) > 0)


def with_covariates(
    xp: Namespace, intensity: Intensity, design: Covariates, p: Values
) -> Intensity:
    if not design.columns:
        return intensity
    log_factor = design.log_factor(p)
    return intensity._replace(
        log_rate=intensity.log_rate + log_factor,
        cumulative_hazard=intensity.cumulative_hazard * xp.exp(log_factor),
    )


def with_ties(xp: Namespace, intensity: Intensity, tied: Array | None) -> Intensity:
    """Make each tie contribute the log probability of a failure within the resolution.

    That is split into a log rate and an cumulative hazard such that it also answers rightly, to
    first order, to a frailty factor on the hazard.
    """
    if tied is None:
        return intensity
    cumulative_hazard = xp.maximum(intensity.cumulative_hazard, TINY**0.25)
    chance = log_failure_probability(xp, cumulative_hazard)
    waited = 1 - xp.exp(xp.log(cumulative_hazard) - cumulative_hazard - chance)
    return Intensity(
        xp.where(tied > 0, chance + waited + intensity.log_share, intensity.log_rate),
        xp.where(tied > 0, waited, intensity.cumulative_hazard),
    )
