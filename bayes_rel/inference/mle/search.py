"""The search for a likelihood's global maximum, and the check that it has one."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.arrays import Point
from bayes_rel.errors import InputError
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.mle.newton import LocalMaximum, distinct, maximise
from bayes_rel.inference.problem import INSEPARABLE, Problem
from bayes_rel.parameters import Parameter

# Log-likelihoods this close count as equal.
_LEVEL = 1e-6


def maximise_from(problem: Problem, point: Point, tolerance: float = 1e-10) -> LocalMaximum:
    """Maximise the likelihood from one point."""
    reach = np.array([axis.reach for axis in problem.axes])
    return maximise(
        lambda x: problem.log_likelihood(problem.values_at(x)),
        problem.coordinates(point),
        reach,
        tolerance,
    )


def search(problem: Problem, starts: Iterable[Point]) -> Maximum:
    """Maximise from every start, and examine the highest local maximum.

    How far a search goes is our own limit. One that ends on it goes on, before the data are blamed.
    """
    found = _search(problem, starts)
    if found.no_finite_mle and is_beyond_reach(problem, found.values, 0.9):
        further = _search(problem.widened(), [problem.point(found.values)])
        if not further.no_finite_mle and not is_beyond_reach(
            problem.widened(), further.values, 0.9
        ):
            return further
    return found


def search_with_groups(problem: Problem, maximise: Callable[[Problem], Maximum]) -> Maximum:
    """The marginal likelihood's maximum, from where the model's own search ends without groups."""
    sds = {one.sd: problem.fixed.get(one.sd, 0.5) for one in problem.groupings}
    pooled = maximise(problem.fixing(**sds, **dict.fromkeys(problem.effects, 0.0)))
    found = [
        {one.name: at[one.name] for one in problem.parameters} for at, _ in pooled.local_maxima
    ]
    if not problem.model.separates(problem.data):
        return Maximum(((found[0], pooled.log_likelihood),), INSEPARABLE, is_sought=False)
    problem = problem.fixing(**pooled.held)
    starts = problem.starts()[:1] if pooled.no_finite_mle else map(problem.point, found[:3])
    maximum = search(problem, starts)
    on_held = pooled.notes[-1:] if pooled.held else ()
    return replace(maximum, held=pooled.held, notes=(*maximum.notes, *on_held))


def is_beyond_reach(problem: Problem, values: Point, fraction: float) -> bool:
    at = problem.coordinates(problem.point(values))
    return any(abs(x) >= fraction * axis.reach for x, axis in zip(at, problem.axes, strict=True))


def _search(problem: Problem, starts: Iterable[Point]) -> Maximum:
    def unfolded(x: Floats) -> Floats:
        return problem.coordinates(problem.point(problem.values_at(x)))

    maxima = distinct((maximise_from(problem, start) for start in starts), unfolded)
    if not maxima:
        raise InputError(
            f"{problem.records.source}: these data are impossible under this model. "
            "Check the model's options and any fixed parameters."
        )
    found = [_onto_bounds(problem, problem.values_at(p.position), p.value) for p in maxima]
    unbounded = _why_no_finite_mle(problem, maxima[0], found[0][0])
    notes = () if unbounded else _notes_on_bounds(problem, *found[0])
    return Maximum(tuple(found), unbounded, notes)


def _bounds(problem: Problem) -> list[tuple[str, float]]:
    return [
        (parameter.name, bound)
        for parameter in problem.unknown
        for bound in (parameter.range.lower, parameter.range.upper)
        if bound in parameter.range
    ]


def _onto_bounds(
    problem: Problem, values: Point, log_likelihood: float
) -> tuple[dict[str, float], float]:
    """A search only nears a bound. Land on it where that is no worse."""
    units = {p.name: abs(axis.unit) for p, axis in zip(problem.unknown, problem.axes, strict=True)}
    best = {name: float(value) for name, value in values.items()}
    for name, bound in _bounds(problem):
        if abs(best[name] - bound) < 1e-5 * units[name]:
            there = problem.log_likelihood(best | {name: float(bound)})
            if there >= log_likelihood - 1e-9:
                best, log_likelihood = best | {name: float(bound)}, there
    return best, log_likelihood


def _why_no_finite_mle(problem: Problem, optimum: LocalMaximum, values: Point) -> str | None:
    """Push each weakly held parameter outwards, and see whether the likelihood ever falls."""
    widths = np.linalg.norm(optimum.factor(widest=1e3), axis=1)
    for parameter, axis, at, width in zip(
        problem.unknown, problem.axes, optimum.position, widths, strict=True
    ):
        x = abs(at) if axis.folded else at
        for limit in sorted(axis.limits, key=lambda limit: abs(limit - x)):
            if axis.is_fold(limit) or (width < 2 and abs(limit - x) > axis.reach / 2):
                continue
            # Its axis is stretched around 0, where it is always weakly held.
            if parameter.is_shrunk and abs(limit - x) > 1:
                continue
            if abs(limit - x) > 1e-3:
                further = axis.searched(x + np.copysign(_long_step(problem, parameter), limit))
                held = problem.fixing(**_moved(problem, values, parameter.name, further))
                if _highest_near(held.for_search(), values) < optimum.value - _LEVEL:
                    continue
            moved = _moved(
                problem, values, parameter.name, axis.searched(x + np.copysign(0.1, limit))
            )
            grows = (
                moved[parameter.name] > values[parameter.name]
                if parameter.anchor
                else (limit > 0) == (axis.unit > 0)
            )
            way = "grows" if grows else "shrinks"
            return f"the likelihood does not fall as {parameter.name} {way} without limit"
    return None


def _long_step(problem: Problem, parameter: Parameter) -> float:
    """In search coordinates. A coefficient's is longer where the others can make up for it."""
    alone = problem.for_search(parameter.name).parameters
    return next(one.spread for one in alone if one.name == parameter.name) / parameter.spread


def _highest_near(problem: Problem, values: Point) -> float:
    """A stand-in can run out of reach long before the parameter that it stands for does."""
    ways = [problem]
    if is_beyond_reach(problem, values, 0.5):
        plain = (
            replace(one, anchor=None) if one.anchoring and one.anchoring.comes_last else one
            for one in problem.parameters
        )
        ways.append(replace(problem, parameters=tuple(plain)))
    return max(maximise_from(way, way.point(values)).value for way in ways)


def _moved(problem: Problem, values: Point, name: str, to: float) -> dict[str, float]:
    with np.errstate(all="ignore"):
        return {name: problem.values(problem.point(values) | {name: to})[name]}


def _notes_on_bounds(problem: Problem, values: Point, log_likelihood: float) -> tuple[str, ...]:
    level: dict[str, list[float]] = {}
    for name, bound in _bounds(problem):
        if abs(problem.log_likelihood({**values, name: bound}) - log_likelihood) < _LEVEL:
            level.setdefault(name, []).append(bound)
    return tuple(
        f"The data say nothing about {name}: its maximum-likelihood value is arbitrary."
        if len(bounds) == 2
        else f"The maximum-likelihood {name} lies on its boundary, {bounds[0]:g}."
        for name, bounds in level.items()
    )
