"""What the exact engines share: their limits, integrals over time, and the form of results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.errors import OutOfReachError
from bayes_rel.core.noise import Estimates
from bayes_rel.fault_trees.building import MOST_NODES
from bayes_rel.markov.chain import MOST_WORK


class Effort(NamedTuple):
    states: int
    nodes: int
    work: float


FULL = Effort(states=20_000, nodes=MOST_NODES, work=MOST_WORK)
QUICK = Effort(states=2_000, nodes=300_000, work=1e10)


def exactly(values: Floats) -> Estimates:
    """From a row for each time and a column for each draw, or from one value a draw."""
    return Estimates.exact(np.atleast_2d(values).T)


def probabilities(values: Floats) -> Estimates:
    return exactly(np.clip(values, 0, 1))


def hazard_of(failed: Floats, working: Floats, grid: Floats) -> Callable[[Integers], Estimates]:
    """Both probabilities are given, because each is accurate only where it is the smaller."""
    with np.errstate(divide="ignore", invalid="ignore"):
        gained = np.where(failed < 0.5, -np.log1p(-failed), -np.log(working))
    gained[working < 1e-250] = np.nan

    def hazard(columns: Integers) -> Estimates:
        lengths = np.diff(grid[columns], prepend=0)[:, None]
        steps = np.maximum(np.diff(gained[columns], axis=0, prepend=0), 0)
        return exactly(steps / np.where(lengths > 0, lengths, np.nan))

    return hazard


def fractions(
    parts: Mapping[str, Floats], whole: Floats, key: str
) -> dict[str, dict[str, Estimates]]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return {name: {key: probabilities(part / whole)} for name, part in parts.items()}


def merged(*tables: Mapping[str, Mapping[str, Estimates]]) -> dict[str, dict[str, Estimates]]:
    """Every name with every measure, undefined where no table has it."""
    by_name: dict[str, dict[str, Estimates]] = {}
    for table in tables:
        for name, measures in table.items():
            by_name.setdefault(name, {}).update(measures)
    keys = dict.fromkeys(key for table in tables for of_name in table.values() for key in of_name)
    undefined = exactly(np.array([np.nan]))
    return {
        name: {key: of_name.get(key, undefined) for key in keys}
        for name, of_name in by_name.items()
    }


_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_TOLERANCE = 1e-9
_MOST_HALVINGS = 2000
# Hazards may be infinite at time 0, so the first stretch is graded towards it.
_GRADED = np.exp([-64, -32, -16, -8, -4, -2, -1])


def points_needed(edges: Floats) -> Floats:
    """About as many times as `integrals` will ask for."""
    return np.linspace(0, edges[-1], 4 * len(_POINTS) * (len(edges) + len(_GRADED)))


def integrals(curves: Callable[[Floats], Floats], edges: Floats, leading: int = 1) -> Floats:
    """Integrals from 0 to each edge, indexed like `curves` by curve, time and draw.

    Stretches are halved until the `leading` curves have settled in every draw.
    """

    def over(*cuts: float) -> Floats:
        halves = np.diff(cuts)[:, None] / 2
        times = np.exp(np.array(cuts[:-1])[:, None] + halves * (1 + _POINTS))
        values = curves(times.ravel())
        values = values.reshape(len(values), *times.shape, -1)
        return np.einsum("cspd,sp->scd", values, halves * times * _WEIGHTS)

    later = edges[edges > 0]
    cuts = np.log(np.concatenate([later[0] * _GRADED, later]))
    rough = [over(low, high)[0] for low, high in pairwise(cuts)]
    sizes, halvings, sums = np.cumsum(np.abs(rough)[:, :leading], axis=0), 0, []
    for place, (start, end) in enumerate(pairwise(cuts)):
        size = sizes[max(place, len(_GRADED) - 1)] + 1e-270
        total, pending = 0.0, [(start, end, rough[place])]
        while pending:
            low, high, whole = pending.pop()
            left, right = over(low, middle := (low + high) / 2, high)
            better = (left + right)[:leading]
            # The tolerance widens as halvings mount, in case the curves' own rounding is the cause.
            allowed = _TOLERANCE * (1 + halvings / 10) * (size + better)
            if (np.abs(better - whole[:leading]) <= allowed).all():
                total = total + left + right
                continue
            pending += [(low, middle, left), (middle, high, right)]
            if (halvings := halvings + 1) > _MOST_HALVINGS:
                raise OutOfReachError("its curves are too steep to integrate. Simulate the system.")
        sums.append(total)
    cumulative = np.cumsum(sums, axis=0)[len(_GRADED) - 1 :].swapaxes(0, 1)
    return np.pad(cumulative, ((0, 0), (len(edges) - len(later), 0), (0, 0)))
