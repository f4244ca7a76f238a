"""Checks of importance sampling. They use no ArviZ, which takes longer to load than a small fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayes_rel.arguments import Floats

# Above this, means of weighted points settle too slowly to be trusted (Vehtari et al. 2024).
MOST_PARETO_K = 0.7
# Runs that differ as they would less often than this have weights that overstate their size.
_UNLIKELY = 0.01


class WeightChecks(NamedTuple):
    """Of so many `points`, proposed in independent `runs`, the `effective_points` count."""

    runs: int
    points: int
    effective_points: float
    pareto_k: float

    def in_words(self) -> str:
        return (
            f"Importance sampling: {self.effective_points:,.0f} of {self.points:,} points count, "
            f"in {self.runs} independent runs. The weights' Pareto k is {self.pareto_k:.2f}, and "
            f"should be below {MOST_PARETO_K}."
        )

    def convergence(self, draws: Floats) -> tuple[float, float]:
        """R-hat between the runs, and an ESS: by the weights, unless the runs belie that."""
        flat = draws.ravel()
        scores = np.array_split(special.ndtri(stats.rankdata(flat) / (flat.size + 1)), self.runs)
        within = max(np.mean([run.var() for run in scores]), 1e-300)
        between = float(np.var([run.mean() for run in scores], ddof=1) / within)
        # Resampling adds its own noise to that of the weights.
        repeats = np.unique(flat, return_counts=True)[1]
        by_weights = min(self.effective_points, flat.size**2 / float(repeats @ repeats))
        by_scatter, freedom = self.runs / max(between, 1e-300), self.runs - 1
        is_chance = freedom * by_weights / by_scatter < special.chdtri(freedom, _UNLIKELY)
        return float(np.sqrt(1 + between)), float(by_weights if is_chance else by_scatter)


def pareto_k(weights: Floats) -> float:
    """The shape of a generalised Pareto tail fitted to the largest weights.

    It is the estimate of Zhang and Stephens (2009): a mean over a grid, by profile likelihood.
    """
    size = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    largest = np.sort(weights)[-size - 1 :]
    excess = largest[1:] - largest[0]
    if not (quartile := excess[size // 4]) > 0:
        return np.inf if largest[-1] > 2 * largest[0] else 0.0
    nodes = 30 + int(np.sqrt(size))
    slopes = (np.sqrt(nodes / (np.arange(nodes) + 0.5)) - 1) / (3 * quartile) - 1 / excess[-1]
    shapes = np.log1p(slopes[:, None] * excess).mean(axis=1)
    slope = special.softmax(size * (np.log(slopes / shapes) - shapes)) @ slopes
    return float(np.log1p(slope * excess).mean())
