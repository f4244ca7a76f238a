"""Integrals over time of many curves at once, on the scale of log time."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.limits import OutOfReachError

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
    found = np.cumsum(sums, axis=0)[len(_GRADED) - 1 :].swapaxes(0, 1)
    return np.pad(found, ((0, 0), (len(edges) - len(later), 0), (0, 0)))
