"""Likelihood-ratio bounds of a curve: its least and its most, over the values not rejected.

A curve needs two searches for each time, so they share their work: every point found on the edge of
the accepted region is a start for the later ones, and counts towards the bounds at all times.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import Point
from bayes_rel.core.errors import BayesRelError
from bayes_rel.inference.likelihood import Maximum
from bayes_rel.inference.mle.search import is_beyond_reach, maximise_from
from bayes_rel.inference.problem import Problem

# The curve under some parameter values, at those of its times that a slice picks.
Curve = Callable[[Point, slice], Floats]

_MOST_MAXIMA = 5


class _Effort(NamedTuple):
    """The step for slopes and the gain at which to stop are in standard errors."""

    step: float
    least_gain: float
    most_steps: int


_SMOOTH, _OVER_JUMPS = _Effort(1e-4, 1e-6, 60), _Effort(0.1, 0.02, 6)


class _Region:
    """The accepted values around one local maximum, in coordinates that make them about a ball."""

    def __init__(self, problem: Problem, values: Point, floor: float) -> None:
        peak = maximise_from(problem, problem.point(values))
        self._problem, self._floor = problem, floor
        self._centre, self._factor = peak.position, peak.factor(widest=1)
        self._reach = np.array([axis.reach for axis in problem.axes])
        self._top = peak.value
        self.size = len(self._centre)

    def values(self, z: Floats) -> dict[str, float]:
        x = np.clip(self._centre + self._factor @ z, -self._reach, self._reach)
        return self._problem.values_at(x)

    def margin(self, z: Floats) -> float:
        """Above 0 inside. As a difference of signed roots, it is about linear along a ray."""
        fall = np.clip(self._top - self._problem.log_likelihood(self.values(z)), 0, 1e6)
        return float(np.sqrt(2 * (self._top - self._floor)) - np.sqrt(2 * fall))

    def edge(self, direction: Floats) -> Floats:
        """The first point of the edge along a ray; or one as far as a search goes."""
        inside = 0.0
        for outside in 2.0 ** np.arange(12):
            if self.margin(outside * direction) < 0:
                root = optimize.brentq(lambda t: self.margin(t * direction), inside, outside)
                return root * direction
            inside = outside
        return inside * direction

    def highest(self, height: Callable[[Floats], float], start: Floats, effort: _Effort) -> Floats:
        def slopes(function: Callable[[Floats], float], step: float, z: Floats) -> Floats:
            steps = step * np.eye(self.size)
            return np.array([function(z + h) - function(z - h) for h in steps]) / (2 * step)

        def slopes_at(z: Floats) -> Floats:
            return first if np.array_equal(z, start) else slopes(height, effort.step, z)

        first = slopes(height, effort.step, start)
        if not 0 < (steepness := np.linalg.norm(first)) < np.inf:
            return start
        inside = {"fun": self.margin, "jac": partial(slopes, self.margin, _SMOOTH.step)}
        end = optimize.minimize(
            lambda z: -height(z) / steepness,
            start,
            jac=lambda z: -slopes_at(z) / steepness,
            method="SLSQP",
            constraints={"type": "ineq", **inside},
            options={"ftol": effort.least_gain, "maxiter": effort.most_steps},
        ).x
        if not np.isfinite(end).all():
            return start
        return end if self.margin(end) > -1e-4 else self.edge(end)


def _parabolas(reaches: Floats, at_ends: Floats, at_peak: float) -> Callable[[Floats], float]:
    """A sum of one parabola for each axis, through the peak and that axis's two ends."""
    values = np.clip(np.append(at_ends, at_peak), 1e-300, 1e300)
    # A probability's logarithm is a cumulative hazard, which is still far from a parabola.
    heights = -np.log(-np.log(values)) if values.max() < 1 else np.log(values)
    ahead, behind = np.split((heights[:-1] - heights[-1]) / reaches, 2)
    forth, back = np.split(reaches, 2)
    bends = np.nan_to_num((ahead + behind) / (forth + back))
    slopes = np.nan_to_num(ahead - bends * forth)
    return lambda z: float(z @ (slopes + bends * z))


def curve_bounds(
    problem: Problem,
    maximum: Maximum,
    curve: Curve,
    times: Floats,
    probability: float,
    *,
    most_times: int | None = None,
    is_smooth: bool = True,
) -> tuple[Floats, Floats]:
    """They are sought at up to `most_times`, and are a little too narrow between those.

    A simulated curve is dear and moves in jumps, so a smooth likeness of it gives a near start.
    """
    problem, whole = problem.for_search(), slice(None)
    if is_beyond_reach(problem, maximum.values, 0.8):
        problem = problem.widened()
    floor = maximum.log_likelihood - special.ndtri((1 + probability) / 2) ** 2 / 2
    peaks = [values for values, height in maximum.local_maxima if height > floor]
    fitted = curve(maximum.values, whole)

    def curve_at(region: _Region, z: Floats, picked: slice = whole) -> Floats:
        with suppress(BayesRelError):  # Extreme values may leave nothing to predict.
            return curve(region.values(z), picked)
        return np.nan * fitted[picked]

    def log_curve(region: _Region, place: int, z: Floats) -> float:
        (value,) = curve_at(region, z, slice(place, place + 1))
        return float(np.log(np.clip(value, 1e-300, 1e300)))

    def extremes(region: _Region, places: list[int]) -> list[Floats]:
        axes = np.eye(region.size)
        points = [region.edge(direction) for direction in (*axes, *-axes)]
        at_peak, at_ends = curve_at(region, 0 * axes[0]), [curve_at(region, z) for z in points]
        seen, reaches = [*at_ends], np.linalg.norm(points, axis=1)
        for sign, place in product((-1, 1), places):
            height = partial(_signed, sign, partial(log_curve, region, place))
            start = points[np.argmax(np.nan_to_num(sign * np.array(seen)[:, place], nan=-np.inf))]
            if not is_smooth:
                likeness = _parabolas(reaches, np.array(at_ends)[:, place], at_peak[place])
                guess = region.highest(partial(_signed, sign, likeness), start, _SMOOTH)
                start = max(start, guess, key=height)
            end = region.highest(height, start, _SMOOTH if is_smooth else _OVER_JUMPS)
            points.append(max(start, end, key=height))
            seen.append(curve_at(region, points[-1]))
        return seen

    # Spread by rank, since the times may come in any order.
    ranks = np.linspace(0, len(fitted) - 1, min(most_times or len(fitted), len(fitted)))
    curves, places = [fitted], np.argsort(times)[ranks.round().astype(int)].tolist()
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They would be about trial values, not about the fit.
        for peak in peaks[:_MOST_MAXIMA] if problem.unknown else ():
            curves += extremes(_Region(problem, peak, floor), places)
    return np.fmin.reduce(curves), np.fmax.reduce(curves)


def _signed(sign: int, height: Callable[[Floats], float], z: Floats) -> float:
    return sign * height(z)
