"""The best of many options, found by trying few: Bayesian optimisation on a grid.

A Gaussian process learns the objective from the options tried so far, and the next is the one whose
lower bound is least. It only chooses what to try: every result is a forecast's. Effects may add or
multiply, so it learns a Box–Cox power of the objective too.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial import distance

from bayes_rel.core.arguments import Floats, Integers

MOST_CANDIDATES = 100_000
_DEVIATIONS = 2.0
# Normal priors on the logarithms of each key's inverse length scale, and of the relative noise.
_SCALE_PRIOR, _NOISE_PRIOR = (-1.0, 1.0), (-10.0, 3.0)
_TRIES_BETWEEN_FITS = 4


def distances_among(values: Sequence[object]) -> Floats:
    """Between the values of one key: numbers by their rank, and anything else all alike."""
    numbers = {row: float(x) for row, x in enumerate(values) if isinstance(x, Real)}
    points = np.eye(len(values), len(values) + 1) * 0.5**0.5
    for rank, row in enumerate(sorted(numbers, key=numbers.__getitem__)):
        points[row] = 0
        points[row, -1] = rank / max(len(numbers) - 1, 1) - 0.5
    return distance.cdist(points, points)


def search(
    levels: Integers,
    distances: Sequence[Floats],
    objective: Callable[[int], float],
    own_costs: Floats,
    first: Sequence[int],
    most: int,
) -> dict[int, float]:
    """The `objective` plus the own cost of the rows tried: the `first`, and more up to `most`.

    `levels` has a row for each option, with the place of its value of each key. An objective is
    not negative, and is infinite for an option that cannot be had.
    """
    tried = {row: objective(row) for row in dict.fromkeys(first)}
    tuning = np.array([*[_SCALE_PRIOR[0]] * len(distances), _NOISE_PRIOR[0], 0.5])
    for step in range(min(most, len(levels)) - len(tried)):
        rows = [row for row, value in tried.items() if np.isfinite(value)]
        values = np.array([tried[row] for row in rows])
        floor = 1e-3 * values[values > 0].min() if values.any() else 1.0
        bounds = np.zeros(len(levels))
        if len(rows) > 1 and np.ptp(values) > 1e-9 * floor and most < len(levels):
            process = _Process(levels[rows], np.maximum(values, floor), distances)
            tuning = process.fitted(tuning) if step % _TRIES_BETWEEN_FITS == 0 else tuning
            bounds = process.lower_bounds(tuning, levels)
        bounds = bounds + own_costs
        bounds[list(tried)] = np.inf
        row = int(bounds.argmin())
        tried[row] = objective(row)
    return {row: value + float(own_costs[row]) for row, value in tried.items()}


class _Process:
    """Its kernel is a product of Matérn 5/2 kernels, one for each key.

    `tuning` has the logarithms of each key's inverse length scale and of the noise, then the power.
    """

    def __init__(self, levels: Integers, values: Floats, distances: Sequence[Floats]) -> None:
        self._levels, self._distances = levels, distances
        # Over their geometric mean, so that likelihoods under any two powers can be compared.
        self._unit = np.exp(np.log(values).mean())
        self._values = values / self._unit

    def _correlations(self, tuning: Floats, others: Integers) -> Floats:
        product = np.ones((len(others), len(self._levels)))
        for key, distances in enumerate(self._distances):
            scaled = 5**0.5 * np.exp(tuning[key]) * distances[:, self._levels[:, key]]
            product *= ((1 + scaled + scaled**2 / 3) * np.exp(-scaled))[others[:, key]]
        return product

    def _factored(self, tuning: Floats) -> tuple[Floats, Floats, float]:
        """The Cholesky factor, the transformed values whitened by it, and their mean."""
        noise = (np.exp(tuning[-2]) + 1e-10) * np.eye(len(self._levels))
        factor = np.linalg.cholesky(self._correlations(tuning, self._levels) + noise)
        values = special.boxcox(self._values, tuning[-1])
        white = linalg.solve_triangular(factor, values - values.mean(), lower=True)
        return factor, white, float(values.mean())

    def _misfit(self, tuning: Floats) -> float:
        """Minus the log posterior, with the variance at its best."""
        factor, white, _ = self._factored(tuning)
        scores = np.append(
            (tuning[:-2] - _SCALE_PRIOR[0]) / _SCALE_PRIOR[1],
            (tuning[-2] - _NOISE_PRIOR[0]) / _NOISE_PRIOR[1],
        )
        fit = len(white) / 2 * np.log(white @ white) + np.log(factor.diagonal()).sum()
        return float(fit + scores @ scores / 2)

    def fitted(self, start: Floats) -> Floats:
        bounds = [*[(-5, 2)] * (len(start) - 2), (-18, 0), (0, 1)]
        options = {"maxiter": 12, "eps": 1e-4}
        return optimize.minimize(self._misfit, start, bounds=bounds, options=options).x

    def lower_bounds(self, tuning: Floats, levels: Integers) -> Floats:
        factor, white, mean = self._factored(tuning)
        weights = linalg.solve_triangular(factor, self._correlations(tuning, levels).T, lower=True)
        variances = np.maximum(1 - (weights**2).sum(axis=0), 0) * (white @ white) / len(white)
        bounds = mean + white @ weights - _DEVIATIONS * np.sqrt(variances)
        # What lies below the transform's range stands for 0.
        return self._unit * np.nan_to_num(special.inv_boxcox(bounds, tuning[-1]))
