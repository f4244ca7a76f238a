"""The search for a likelihood's global maximum, and the check that it has one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.errors import InputError
from bayes_rel.inference.arrays import Values
from bayes_rel.inference.climbing import Peak, climb, distinct
from bayes_rel.inference.problem import Problem

# Log-likelihoods this close count as equal.
_LEVEL = 1e-6


@dataclass(frozen=True, eq=False)
class Maximum:
    """The highest point found, and each lower peak's values and log-likelihood after it.

    `runaway` says why no finite maximum exists, where none does. `trace` is the log-likelihood
    at each step of EM, where EM found it. `held` parameters have a prior but no estimate.
    """

    peaks: tuple[tuple[dict[str, float], float], ...]
    runaway: str | None = None
    notes: tuple[str, ...] = ()
    trace: tuple[float, ...] = ()
    held: Mapping[str, float] = field(default_factory=dict)

    @property
    def values(self) -> dict[str, float]:
        return self.peaks[0][0]

    @property
    def log_likelihood(self) -> float:
        return self.peaks[0][1]


def ascend(problem: Problem, point: Values, tolerance: float = 1e-10) -> Peak:
    """Climb the likelihood from one point."""
    reach = np.array([axis.reach for axis in problem.axes])
    return climb(
        lambda x: problem.log_likelihood(problem.values_at(x)),
        problem.coordinates(point),
        reach,
        tolerance,
    )


def search(problem: Problem, starts: Iterable[Values]) -> Maximum:
    """Climb from every start, and examine the highest peak."""

    def unfolded(x: Floats) -> Floats:
        return problem.coordinates(problem.point(problem.values_at(x)))

    peaks = distinct((ascend(problem, start) for start in starts), unfolded)
    if not peaks:
        raise InputError(
            f"{problem.records.source}: these data are impossible under this model. "
            "Check the model's options and any fixed parameters."
        )
    found = [_onto_bounds(problem, problem.values_at(p.position), p.height) for p in peaks]
    runaway = _runaway(problem, peaks[0], found[0][0])
    notes = () if runaway else _notes_on_bounds(problem, *found[0])
    return Maximum(tuple(found), runaway, notes)


def _bounds(problem: Problem) -> list[tuple[str, float]]:
    return [
        (parameter.name, bound)
        for parameter in problem.unknown
        for bound in (parameter.range.lower, parameter.range.upper)
        if bound in parameter.range
    ]


def _onto_bounds(problem: Problem, values: Values, height: float) -> tuple[dict[str, float], float]:
    """A climb only nears a bound. Land on it where that is no worse."""
    units = {p.name: abs(axis.unit) for p, axis in zip(problem.unknown, problem.axes, strict=True)}
    best = {name: float(value) for name, value in values.items()}
    for name, bound in _bounds(problem):
        if abs(best[name] - bound) < 1e-5 * units[name]:
            there = problem.log_likelihood(best | {name: float(bound)})
            if there >= height - 1e-9:
                best, height = best | {name: float(bound)}, there
    return best, height


def _runaway(problem: Problem, peak: Peak, values: Values) -> str | None:
    """Push each weakly held parameter outwards, and see whether the likelihood ever falls."""
    widths = np.sqrt(np.diag(peak.covariance(widest=1e3)))
    for parameter, axis, at, width in zip(
        problem.unknown, problem.axes, peak.position, widths, strict=True
    ):
        x = abs(at) if axis.folded else at
        for limit in sorted(axis.limits, key=lambda limit: abs(limit - x)):
            if axis.is_fold(limit) or (width < 2 and abs(limit - x) > axis.reach / 2):
                continue
            if abs(limit - x) > 1e-3:
                further = axis.searched(x + np.copysign(1.0, limit))
                held = problem.fixing(**_moved(problem, values, parameter.name, further))
                if ascend(held, held.point(values)).height < peak.height - _LEVEL:
                    continue
            way = "grows" if (limit > 0) == (axis.unit > 0) else "shrinks"
            return f"the likelihood does not fall as {parameter.name} {way} without limit"
    return None


def _moved(problem: Problem, values: Values, name: str, to: float) -> dict[str, float]:
    return {name: problem.values(problem.point(values) | {name: to})[name]}


def _notes_on_bounds(problem: Problem, values: Values, height: float) -> tuple[str, ...]:
    level: dict[str, list[float]] = {}
    for name, bound in _bounds(problem):
        if abs(problem.log_likelihood({**values, name: bound}) - height) < _LEVEL:
            level.setdefault(name, []).append(bound)
    return tuple(
        f"The data say nothing about {name}: its maximum-likelihood value is arbitrary."
        if len(bounds) == 2
        else f"The maximum-likelihood {name} lies on its boundary, {bounds[0]:g}."
        for name, bounds in level.items()
    )
