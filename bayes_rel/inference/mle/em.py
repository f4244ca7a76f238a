"""Expectation–maximisation, for models with something unrecorded."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_rel.arrays import Point
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.mle.newton import maximise
from bayes_rel.inference.mle.search import search
from bayes_rel.inference.problem import Problem

ALGORITHMS = ("em", "direct")
_TRIAL_CYCLES = 4
_MOST_CYCLES = 150
_FINALISTS = 3


class Expectation(NamedTuple):
    """An E-step: the M-step's closed-form values, and what it maximises over the others."""

    solved: Mapping[str, float]
    objective: Callable[[Point], float]


EStep = Callable[[Point], Expectation]


class Run:
    """EM from one start. `trace` holds the log-likelihood after each step, and never falls."""

    def __init__(self, problem: Problem, expect: EStep, start: Point) -> None:
        self._problem, self._expect = problem, expect
        self.values = problem.values(start)
        self.trace = [problem.log_likelihood(self.values)]

    def step(self, values: Point) -> dict[str, float]:
        """One plain EM step. One Newton step does for the M-step, as it only has to gain."""
        solved, objective = self._expect(values)
        rest = self._problem.fixing(
            **{k: v for k, v in solved.items() if k not in self._problem.fixed}
        )

        def objective_at(x: np.ndarray) -> float:
            with np.errstate(all="ignore"):
                value = objective(rest.values_at(x))
            return value if np.isfinite(value) else -np.inf

        reach = np.array([axis.reach for axis in rest.axes])
        return rest.values_at(
            maximise(
                objective_at, rest.coordinates(rest.point(values)), reach, most_steps=1
            ).position
        )

    def carry_on(self, cycles: int) -> Run:
        """Cycles of two steps and a leap along their path (SQUAREM), kept only if it gains."""
        problem = self._problem
        for _ in range(cycles if np.isfinite(self.trace[-1]) else 0):
            before, path = self.trace[-1], [problem.coordinates(problem.point(self.values))]
            for _ in range(2):
                self._take(self.step(self.values))
                path.append(problem.coordinates(problem.point(self.values)))
            stride, bend = path[1] - path[0], path[2] - 2 * path[1] + path[0]
            length = min(np.linalg.norm(stride) / max(float(np.linalg.norm(bend)), 1e-15), 200)
            while length > 1.5:
                leap = problem.values_at(path[0] + 2 * length * stride + length**2 * bend)
                if np.isfinite(problem.log_likelihood(leap)) and self._take(self.step(leap)):
                    break
                length /= 4
            if self.trace[-1] - before < 1e-8:
                break
        return self

    def _take(self, values: dict[str, float]) -> bool:
        log_likelihood = self._problem.log_likelihood(values)
        if gains := log_likelihood >= self.trace[-1]:
            self.values = values
            self.trace.append(log_likelihood)
        return gains


def maximise_by_em(
    problem: Problem, expect: EStep, starts: Sequence[Point], further: Sequence[Point] = ()
) -> Maximum:
    """Try EM from every start, and take the best few to the end.

    Newton's method then checks where they stopped, and lands on a boundary that EM only nears.
    It also tries any `further` starts.
    """
    runs = [Run(problem, expect, start).carry_on(_TRIAL_CYCLES) for start in starts]
    runs.sort(key=lambda run: -run.trace[-1])
    close = [run for run in runs[_FINALISTS:] if run.trace[-1] > runs[0].trace[-1] - 3]
    finalists = [run.carry_on(_MOST_CYCLES) for run in runs[:_FINALISTS]]
    best = max(finalists, key=lambda run: run.trace[-1])
    maximum = search(
        problem, [*(problem.point(run.values) for run in (*finalists, *close)), *further]
    )
    return replace(maximum, trace=tuple(map(float, best.trace)))
