"""A hazard of no set form: power laws of age that join at knots, smoothed by their prior."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import REAL, Floats
from bayes_rel.core.arrays import NUMPY, TINY, Array, Namespace, Numbers, Values
from bayes_rel.core.distributions import Normal
from bayes_rel.core.parameters import Parameter, TimeScale, positive
from bayes_rel.processes.baseline import LevelledBaseline, floored_log, shape_parameter

# The fractions of the failures that come before each knot but the last.
_FRACTIONS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_BENDS, _MIDDLE = len(_FRACTIONS), len(_FRACTIONS) // 2
# Knots lie at least this far apart in the logarithm of age, or a tenth of their mean distance.
_CLOSEST = 1e-3
_ROUGH = (
    "Only the prior smooths a piecewise hazard. This estimate follows the noise, and is arbitrary "
    "at ages where few units were seen. Prefer the posterior."
)


class _Pieces(NamedTuple):
    """By knot: its log age, log(t·h) there, and the shape up to it."""

    places: list[Numbers]
    heights: list[Numbers]
    shapes: list[Numbers]


class PiecewiseBaseline(LevelledBaseline):
    """log h is a broken line in log t, and constant beyond the last knot.

    Up to the first knot it is a Weibull hazard, and at each knot the shape gains a `bend`.
    """

    def parameters(self, times: TimeScale) -> list[Parameter]:
        places = _log_knots(times)
        widths = np.diff(places)
        # A bend of this size moves the hazard at the next knot by a factor of about e.
        sigmas = 1 / np.sqrt(widths * np.append(widths[0], widths[:-1]))
        bends = [
            Parameter(
                f"bend_{k}",
                f"what the shape gains at knot_{k}",
                REAL,
                Normal(mu=0, sigma=float(sigma)),
                (0.0,),
                spread=float(sigma),
                reach=5,
                is_shrunk=True,
                estimate_caution=_ROUGH,
            )
            for k, sigma in enumerate(sigmas, 1)
        ]
        knots = [
            replace(positive(f"knot_{k}", "an age at which two pieces join", age), fixed_at=age)
            for k, age in enumerate(np.exp(places).tolist(), 1)
        ]
        rate = self.level("rate", f"the hazard at knot_{_MIDDLE + 1}", times)
        shape = replace(shape_parameter(), meaning="the Weibull shape up to knot_1")
        return [rate, shape, *bends, *knots]

    def _pieces(self, xp: Namespace, p: Values) -> _Pieces:
        given = (xp.log(p[f"knot_{k + 1}"]) for k in range(_BENDS + 1))
        places: list[Numbers] = list(accumulate(given, xp.maximum))
        shapes = list(accumulate((p[f"bend_{k + 1}"] for k in range(_BENDS)), initial=p["shape"]))
        rises = (shapes[k + 1] * (places[k + 1] - places[k]) for k in range(_BENDS))
        heights: list[Numbers] = list(accumulate(rises, initial=0.0))
        shift = xp.log(p["rate"]) + places[_MIDDLE] - heights[_MIDDLE]
        return _Pieces(places, [shift + height for height in heights], shapes)

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        (places, heights, shapes), x = self._pieces(xp, p), floored_log(xp, t)
        total = xp.exp(heights[0] + shapes[0] * xp.minimum(x - places[0], 0.0)) / shapes[0]
        for k in range(_BENDS):
            width = xp.minimum(xp.maximum(x, places[k]), places[k + 1]) - places[k]
            total = total + xp.exp(heights[k]) * _integral(xp, shapes[k + 1], width)
        return total + xp.exp(heights[-1]) * xp.expm1(xp.maximum(x - places[-1], 0.0))

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        places, heights, shapes = self._pieces(xp, p)
        x = xp.minimum(floored_log(xp, t), places[-1])
        total = heights[0] + shapes[0] * (x - places[0]) - x
        for k in range(_BENDS):
            total = total + p[f"bend_{k + 1}"] * xp.maximum(x - places[k], 0.0)
        return total

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        places, heights, shapes = self._pieces(xp, p)
        whole = xp.exp(heights[0]) / shapes[0]
        x = places[0] + floored_log(xp, xp.minimum(cumulative_hazard / whole, 1.0)) / shapes[0]
        for k in range(_BENDS):
            width, shape = places[k + 1] - places[k], _not_zero(xp, shapes[k + 1])
            level = xp.maximum(xp.exp(heights[k]), TINY)
            gained = level * _integral(xp, shape, width)
            used = xp.minimum(xp.maximum(cumulative_hazard - whole, 0.0), gained)
            within = xp.log1p(xp.maximum(shape * used / level, -1 + 1e-16)) / shape
            x, whole = (
                x + xp.where(cumulative_hazard < whole + gained, within, width),
                whole + gained,
            )
        left = xp.maximum(cumulative_hazard - whole, 0.0)
        return xp.exp(x) * (1 + left / xp.maximum(xp.exp(heights[-1]), TINY))

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        places, heights, _ = self._pieces(NUMPY, p)
        return np.exp(heights[-1] - places[-1]), 0.0

    def landmarks(self, levels: Array, p: Values) -> list[Array]:
        knots = (np.atleast_1d(p[f"knot_{k + 1}"]) for k in range(_BENDS + 1))
        return [self.inverse(NUMPY, levels, p), *knots]


def _not_zero(xp: Namespace, shape: Numbers) -> Array:
    return xp.where(shape * shape < 1e-24, 1e-12, shape)


def _integral(xp: Namespace, shape: Numbers, width: Numbers) -> Array:
    """Of exp(shape·x), from 0 to `width`."""
    shape = _not_zero(xp, shape)
    return xp.expm1(shape * width) / shape


def _log_knots(times: TimeScale) -> Floats:
    """Among the ages of the failures, and last at the greatest age seen.

    Under imperfect repair a failure's virtual age lies between its gap and its age. The knots
    keep nearer the gaps, because a piece that no unit reaches is free to make a spike.
    """
    last = math.log(times.longest)
    if not times.failure_ages:
        return last + np.log([*_FRACTIONS, 1])
    gaps, ages = (
        np.quantile(np.log(ages), _FRACTIONS) for ages in (times.failure_gaps, times.failure_ages)
    )
    places = np.append(gaps + np.linspace(0.25, 0.5, _BENDS) * (ages - gaps), last)
    least = max(np.ptp(places) / _BENDS / 10, _CLOSEST) if np.ptp(places) else 0.3
    steps = least * np.arange(len(places))
    return np.minimum.accumulate((places - steps)[::-1])[::-1] + steps
