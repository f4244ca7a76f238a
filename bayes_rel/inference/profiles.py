"""Profile-likelihood intervals."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from bayes_rel.inference.coordinates import Axis
from bayes_rel.inference.maximum import Maximum, ascend
from bayes_rel.inference.parameters import Parameter
from bayes_rel.inference.problem import Problem


def profile_interval(
    problem: Problem, maximum: Maximum, parameter: Parameter, probability: float
) -> tuple[float, float]:
    """The range of values that a likelihood-ratio test at this probability does not reject."""
    floor = maximum.log_likelihood - special.ndtri((1 + probability) / 2) ** 2 / 2
    # The accepted values can form islands, so each side starts from its outermost peak.
    peaks = [values for values, height in maximum.peaks if height > floor]
    peaks.sort(key=lambda values: values[parameter.name])
    return (
        _end(problem, parameter, peaks[0], peaks, floor, parameter.range.lower),
        _end(problem, parameter, peaks[-1], peaks, floor, parameter.range.upper),
    )


def _end(
    problem: Problem,
    parameter: Parameter,
    outermost: dict[str, float],
    peaks: list[dict[str, float]],
    floor: float,
    bound: float,
) -> float:
    name, centre = parameter.name, outermost[parameter.name]
    axis = Axis.of(parameter)
    if parameter.anchor:
        axis = axis._replace(unit=centre, reach=300.0)
    inside = axis.search_coordinate(centre)
    limit = axis.limits[int((bound == parameter.range.upper) == (axis.unit > 0))]
    latest = [outermost]

    def margin(x: float) -> float:
        held = problem.fixing(**{name: axis.searched(x)})
        best = ascend(held, held.point(latest[0]), tolerance=1e-8)
        if best.height < floor and len(peaks) > 1:
            others = (ascend(held, held.point(values), tolerance=1e-8) for values in peaks)
            best = max([best, *others], key=lambda peak: peak.height)
        if best.height >= floor:
            latest[0] = held.values_at(best.position)
        return max(best.height - floor, -1e3)

    step = 0.05
    while inside != limit:
        outside = inside + float(np.clip(limit - inside, -step, step))
        outside = limit if abs(outside - limit) < 1e-9 else outside
        if (beyond := margin(outside)) < 0:
            # Remembered, because a second climb from a nearer start could end a little higher.
            known = {outside: beyond, inside: max(margin(inside), 1e-12)}
            root = optimize.brentq(
                lambda x, known=known: known[x] if x in known else margin(x),
                inside,
                outside,
                xtol=1e-8,
            )
            return float(axis.searched(root))
        inside, step = outside, 2 * step
    return float(bound)
