"""One run of a sampler: its settings, its draws, and what its diagnostics mean in plain words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from scipy import special, stats

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Array
from bayes_rel.core.errors import FailedCheck, counted, listing
from bayes_rel.core.rules import Choice, OpenShare, Whole, check_fields


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """`draws` and `tune` count per chain. Without a `sampler`, the model chooses."""

    draws: Annotated[int, Whole(10, 10**6)] = 1000
    tune: Annotated[int, Whole(50, 10**6)] = 500
    chains: Annotated[int, Whole(most=64)] = 4
    target_accept: OpenShare = 0.9
    seed: Annotated[int, Whole(0)] | None = None
    sampler: Annotated[str, Choice(("nuts", "importance", "auto"))] | None = None

    def __post_init__(self) -> None:
        check_fields(self)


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


MOST_R_HAT = 1.01
LEAST_ESS = 400
# Fewer draws than these in all could miss the marks however independent they were.
ENOUGH_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Trace:
    """Values and sampler statistics shaped (chain, draw), and each value's (R-hat, bulk ESS).

    `weights` are the checks of importance sampling, where that made the draws and they were kept.
    """

    values: Mapping[str, Floats]
    statistics: Mapping[str, Array]
    diagnostics: Mapping[str, tuple[float, float]]
    notes: tuple[str, ...] = ()
    weights: WeightChecks | None = None

    @property
    def sampler(self) -> str:
        """What made the draws: "nuts", "importance", "exact" or "imported"."""
        if self.is_weighted:
            return "importance"
        if not self.statistics:
            return "imported"
        return "nuts" if "energy" in self.statistics else "exact"

    @property
    def divergences(self) -> int:
        return int(np.sum(self.statistics.get("diverging", 0)))

    @property
    def is_weighted(self) -> bool:
        """Whether the draws were resampled by importance weights, and so repeat."""
        return "resampled" in self.statistics

    @property
    def has_converged(self) -> bool:
        return all(r <= MOST_R_HAT and ess >= LEAST_ESS for r, ess in self.diagnostics.values())

    @property
    def order(self) -> Integers:
        """Of the draws end to end, with a point's repeats together, so that ArviZ sees them."""
        flat = np.column_stack([values.ravel() for values in self.values.values()])
        if not self.is_weighted or self.weights:
            return np.arange(len(flat))
        _, firsts, points = np.unique(flat, axis=0, return_index=True, return_inverse=True)
        return np.argsort(firsts[points.ravel()], kind="stable")

    def convergence(self, chains: Floats) -> tuple[float, float]:
        """R-hat and ESS of a quantity that follows from these draws."""
        if not np.ptp(chains):
            return np.nan, np.nan
        if self.weights:
            return self.weights.convergence(chains)
        if self.is_weighted:  # Saved with no independent runs to compare.
            return np.nan, min(ess for _, ess in self.diagnostics.values())
        from bayes_rel.inference._compat import convergence

        return convergence(chains)

    def warnings(self) -> list[str]:
        texts = list(self.notes)
        if self.divergences:
            texts.append(
                FailedCheck(
                    f"The sampler had {counted(self.divergences, 'divergence')}, so it may have "
                    "missed part of the posterior. Give firmer priors, or fit a simpler model."
                )
            )
        if unmixed := [name for name, (r_hat, _) in self.diagnostics.items() if r_hat > MOST_R_HAT]:
            compared = "independent runs" if self.is_weighted else "chains"
            texts.append(
                FailedCheck(
                    f"The {compared} disagree about {listing(unmixed, 12)} (R-hat above "
                    f"{MOST_R_HAT}). Raise draws before relying on the bands."
                )
            )
        if few := [name for name, (_, ess) in self.diagnostics.items() if not ess >= LEAST_ESS]:
            texts.append(
                FailedCheck(
                    f"There are fewer than {LEAST_ESS} effective draws of {listing(few, 12)}, so "
                    "the ends of intervals are rough. Raise draws."
                )
            )
        return texts
