"""The Weibull baseline, and those that are built from it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from bayes_rel.core.arguments import NON_NEGATIVE, Range
from bayes_rel.core.arrays import IMPOSSIBLE, NUMPY, Array, Namespace, Numbers, Values, log_sum
from bayes_rel.core.distributions import Exponential, LogNormal, Uniform
from bayes_rel.core.parameters import Parameter, TimeScale
from bayes_rel.processes.baseline import Baseline, LevelledBaseline, floored_log, shape_parameter
from bayes_rel.processes.reparameterisations import Level


class WeibullBaseline(LevelledBaseline):
    """H = (t/scale)^shape: under minimal repair, the power-law process."""

    rises_within: ClassVar = {"shape": Range(1)}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        meaning = "the age by which 63% of new units fail"
        return [shape_parameter(), self.level("scale", meaning, times)]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return xp.exp(p["shape"] * floored_log(xp, t * (1 / p["scale"])))

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return self.at(xp, t, p)[1]

    def at(self, xp: Namespace, t: Array, p: Values) -> tuple[Array, Array]:
        shape, log_age = p["shape"], floored_log(xp, t * (1 / p["scale"]))
        return xp.exp(shape * log_age), xp.log(shape / p["scale"]) + (shape - 1) * log_age

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        # In the engine a reciprocal is ready before the random number is; a division would wait.
        return p["scale"] * xp.exp(floored_log(xp, cumulative_hazard) * (1 / p["shape"]))

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return 1 / p["scale"], p["shape"] - 1

    def power_law(self, p: Values) -> tuple[Numbers, Numbers]:
        return p["shape"], p["scale"]

    def level_line(self, xp: Namespace, level: Level, p: Values) -> tuple[Numbers, Numbers]:
        return xp.log(level.age) - xp.log(level.expected) / p["shape"], -1 / p["shape"]

    def absorbing(self, xp: Namespace, log_factor: Numbers, p: Values) -> Numbers:
        return log_factor / p["shape"]


WEIBULL = WeibullBaseline()


class ThreeParameterWeibullBaseline(Baseline):
    """H = ((t − location)/scale)^shape, and 0 before the location.

    The shape is at least 1. Below that the likelihood grows without bound as the location nears
    the first failure, whatever the data, and with tied failures the posterior is improper.
    """

    absorbs_factors = True
    rises_within: ClassVar = {}

    def parameters(self, times: TimeScale) -> list[Parameter]:
        first = times.failure_gaps[0] if times.failure_gaps else times.gap
        # The prior of the scale goes by the ages that are left once the location is taken off.
        left = 1 - first / times.longest if times.failure_gaps and first < times.longest else 1.0
        shape, scale = WEIBULL.parameters(times.stretched(left))
        meaning = "the time beyond the location in which 63% of new units fail"
        location = Parameter(
            "location",
            "the age before which no unit fails",
            Range(0, times.first_failure) if times.first_failure < math.inf else NON_NEGATIVE,
            Exponential(mean=max(min(times.gap, times.longest), first)),
            (0.6 * first, 0.95 * first, 1e-3 * first),
        )
        shape = replace(shape, meaning="how fast the hazard rises", range=Range(1), starts=(2.0,))
        return [shape, replace(scale, meaning=meaning), location]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return WEIBULL.cumulative_hazard(xp, xp.maximum(t - p["location"], 0.0), p)

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        beyond = WEIBULL.log_hazard(xp, xp.maximum(t - p["location"], 0.0), p)
        return xp.where(t < p["location"], np.float64(IMPOSSIBLE), beyond)

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        return p["location"] + WEIBULL.inverse(xp, cumulative_hazard, p)

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        return WEIBULL.limit(p)


class BathtubBaseline(Baseline):
    """H = (t/scale_early)^shape_early + (t/scale_wear)^shape_wear.

    One shape is at most 1 and the other at least 1, so the two hazards cannot change places.
    """

    absorbs_factors = True

    def parameters(self, times: TimeScale) -> list[Parameter]:
        shapes = {
            "early": replace(
                shape_parameter(),
                meaning="below 1, early failures grow rarer with age",
                range=Range(0.05, 1),
                prior=Uniform(lower=0.05, upper=1),
                starts=(0.6,),
            ),
            "wear": replace(
                shape_parameter(),
                meaning="how sharply wear-out sets in",
                range=Range(1),
                prior=LogNormal(mu=1.2, sigma=0.6),
                starts=(3.0, 8.0),
            ),
        }
        stated = []
        for end, shape in shapes.items():
            meaning = f"the age by which 63% would fail, by {end} failures alone"
            scale = _BathtubPart(end).level(
                f"scale_{end}", meaning, times._replace(gap=2 * times.gap)
            )
            stated += [replace(shape, name=f"shape_{end}"), scale]
        return stated

    def _parts(self, p: Values) -> list[Values]:
        return [{key: p[f"{key}_{end}"] for key in WEIBULL.keys} for end in ("early", "wear")]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        early, wear = (WEIBULL.cumulative_hazard(xp, t, part) for part in self._parts(p))
        return early + wear

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        early, wear = (WEIBULL.log_hazard(xp, t, part) for part in self._parts(p))
        return log_sum(xp, early, wear)

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        level = 1 / p["scale_wear"] + np.equal(p["shape_early"], 1) / p["scale_early"]
        return level, p["shape_wear"] - 1

    def landmarks(self, levels: Array, p: Values) -> list[Array]:
        return [WEIBULL.inverse(NUMPY, levels, part) for part in self._parts(p)]


class _BathtubPart(WeibullBaseline):
    """One of the two hazards, as its `Level` sees it."""

    def __init__(self, end: str) -> None:
        self.keys = (f"shape_{end}",)

    def level_line(self, xp: Namespace, level: Level, p: Values) -> tuple[Numbers, Numbers]:
        return super().level_line(xp, level, {"shape": p[self.keys[0]]})

    def absorbing(self, xp: Namespace, log_factor: Numbers, p: Values) -> Numbers:
        return log_factor / p[self.keys[0]]
