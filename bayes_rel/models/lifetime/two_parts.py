"""The maximum likelihood of a mixture, which has several maxima, and some that mean nothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_rel.arrays import NUMPY, Point
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.mle.search import maximise_from, search
from bayes_rel.inference.problem import Problem
from bayes_rel.processes.mixtures import Mixture, part_of

# The fractions of the failures that the searches begin by giving to part 1.
_SPLITS = (0.1, 0.25, 0.5, 0.75, 0.9)
_QUARTILES = -np.log([0.75, 0.25])
# A part so many times narrower than the other, with fewer failure times, fits a chance cluster.
_NARROW, _FEW_TIMES = 5.0, 5
_VERY_NARROW, _FEW_IF_VERY_NARROW = 15.0, 10


def mixture_maximum(problem: Problem, mixture: Mixture, single: Callable[[], float]) -> Maximum:
    """The highest local maximum that is no spike. `single` gives one population's maximum.

    A part that narrows onto one exact life raises the likelihood without bound, in any data.
    """
    ends = [_end_from(problem, mixture, start) for start in _starts(problem, mixture)]
    ends.sort(key=lambda values: -problem.log_likelihood(values))
    sound = [values for values in ends if not _is_spike(problem, mixture, values)]
    if not sound:
        why = "one part narrows onto a few failure times, so the data show no second population"
        return Maximum(((ends[-1], problem.log_likelihood(ends[-1])),), why)
    found = search(problem, map(problem.point, sound))
    if not set(problem.fixed) & set(mixture.keys) and found.log_likelihood < single() + 1e-4:
        why = "the two parts merge into one, so fraction can be anything; remove mixture"
        return replace(found, no_finite_mle=why, notes=())
    if (
        found.no_finite_mle
        and mixture.each.cumulative_hazard(
            NUMPY, np.asarray(problem.data.times.longest), part_of(found.values, 2)
        )
        < 1e-4
    ):
        why = "no failure is of part 2, so its life can be anything; use weak_fraction"
        return replace(found, no_finite_mle=why)
    return found


def _starts(problem: Problem, mixture: Mixture) -> Iterator[dict[str, float]]:
    """Early failures against the rest; and one narrow part within a wide one."""
    lives, plain = problem.data, problem.values(problem.starts()[0])
    yield plain
    if not (ages := lives.times.failure_ages):
        return
    failed, level = lives.failures / lives.count.sum(), mixture.timing.level
    spread = max(float(np.std(np.log(ages))), 1e-3)

    def start(fraction: float, typical: tuple[float, float], widths: tuple[float, float]) -> Point:
        values: dict[str, float] = {"fraction": fraction}
        for part, life, width in zip((1, 2), typical, widths, strict=True):
            shape = width**-2 if mixture.baseline == "gamma" else 1.3 / width
            own = {"shape": shape, "sigma": width}
            own[level] = float(mixture.timing.level_at(NUMPY, math.log(life), own))
            values |= {f"{key}_{part}": own[key] for key in mixture.each.keys}
        return values

    for split in _SPLITS:
        early, late = np.quantile(ages, [0.6 * split, 0.4 + 0.6 * split])
        late = max(late, 1.05 * early, (lives.times.typical or 0) * (failed < 0.5))
        for widths in (spread, spread / 3), (spread / 3, spread):
            yield {**plain, **start(split * failed, (early, late), widths), **problem.fixed}


def _end_from(problem: Problem, mixture: Mixture, start: Point) -> dict[str, float]:
    """A search that ends with the two lives equal wants them the other way round."""
    values = problem.values_at(maximise_from(problem, problem.point(start), 1e-6).position)
    if not abs(float(mixture.log_ratio(values))) < 1e-3 or set(problem.fixed) & set(mixture.keys):
        return values
    swapped = {
        f"{k}_{3 - part}": values[f"{k}_{part}"] for k in mixture.each.keys for part in (1, 2)
    }
    point = problem.point(values | swapped | {"fraction": 1 - values["fraction"]})
    if (later := f"{mixture.timing.level}_2") in problem.anchors:
        point[later] = -3.0 if later == "mu_2" else 0.05
    other = problem.values_at(maximise_from(problem, point, 1e-6).position)
    return max(values, other, key=problem.log_likelihood)


def _is_spike(problem: Problem, mixture: Mixture, values: Point) -> bool:
    lives = problem.data
    with np.errstate(all="ignore"):
        parts = [part_of(values, part) for part in (1, 2)]
        widths: Any = np.ptp(
            np.log([mixture.each.inverse(NUMPY, _QUARTILES, one) for one in parts]), 1
        )
        if not (ratio := widths.max() / widths.min()) > _NARROW:
            return False
        ages = (lives.lower * np.exp(lives.covariates.log_speed(values)))[lives.exact > 0]
        densities = [np.subtract(*mixture.each.at(NUMPY, ages, one)[::-1]) for one in parts]
        odds = densities[0] - densities[1] + math.log(values["fraction"] / (1 - values["fraction"]))
    own = odds > 0 if widths[0] < widths[1] else odds < 0
    few = _FEW_IF_VERY_NARROW if ratio > _VERY_NARROW else _FEW_TIMES
    return 0 < len(np.unique(np.log(ages[own]).round(6))) < few
