"""Fitting phases to a distribution.

The phases form one line whose rates rise by a constant ratio, and a life may begin in any of them.
Given the rates, the best first probabilities are a non-negative least-squares problem.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize, special

from bayes_rel.arguments import Floats

_LEVELS = special.ndtr(np.linspace(-3.7, 3.7, 60))
# The fastest phase is at most e to this times as fast as the slowest, to keep solving quick.
_WIDEST = 8.0
_BINDING = 100.0


def line_of(rates: Floats) -> Floats:
    return np.diag(-rates) + np.diag(rates[:-1], 1)


def _survival(generator: Floats, times: Floats) -> Floats:
    """From each phase, by squaring. For such small matrices SciPy's `expm` is far slower."""
    halvings = max(int(np.log2(-generator.min() * times.max())) + 6, 0)
    step, identity = times[:, None, None] * generator / 2**halvings, np.eye(len(generator))
    moved = identity + step / 6
    for order in range(5, 0, -1):
        moved = identity + step @ moved / order
    for _ in range(halvings):
        moved = moved @ moved
    return moved.sum(axis=2)


def fitted_phases(frozen: Any, phases: int) -> tuple[Floats, Floats]:
    """Initial probabilities and a generator, with the mean of `frozen` and nearly its curve."""
    mean = float(frozen.mean())
    times = frozen.ppf(_LEVELS) / mean

    def fit(point: Any) -> tuple[float, Floats, Floats]:
        rates = np.exp(np.linspace(0, min(abs(point[1]), _WIDEST), phases))
        rates *= (1 / rates).sum() / np.exp(np.clip(point[0], -1, 10))
        generator, means = line_of(rates), np.cumsum(1 / rates[::-1])[::-1]
        failed = 1 - _survival(generator, times)
        table = np.vstack([failed, _BINDING * np.ones(phases), _BINDING * means])
        wanted = np.append(_LEVELS, [_BINDING, _BINDING])
        initial, misfit = optimize.nnls(table, wanted, maxiter=100 * phases)
        initial /= initial.sum()
        return misfit, initial, generator * (initial @ means) / mean

    # A point is the logarithm of the whole line's mean, and that of the rates' range.
    starts = [(length, width) for length in (0, 0.4, 1, 2, 4) for width in (0.01, 1, 3, 6, 9)]
    best = min(starts, key=lambda point: fit(point)[0])
    simplex = np.array([[0, 0], [0.2, 0], [0, 0.5]]) + best
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-6, "maxfev": 150}
    found = optimize.minimize(lambda p: fit(p)[0], best, method="Nelder-Mead", options=options)
    return fit(found.x)[1:]
