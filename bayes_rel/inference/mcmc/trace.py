"""The draws of one run of a sampler, and what its diagnostics mean in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_rel.arguments import Floats, Integers
from bayes_rel.errors import counted, listing
from bayes_rel.inference.mcmc.weights import WeightChecks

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
    statistics: Mapping[str, Any]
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
        found = list(self.notes)
        if self.divergences:
            found.append(
                f"The sampler had {counted(self.divergences, 'divergence')}, so it may have missed "
                "part of the posterior. Give firmer priors, or fit a simpler model."
            )
        if unmixed := [name for name, (r_hat, _) in self.diagnostics.items() if r_hat > MOST_R_HAT]:
            compared = "independent runs" if self.is_weighted else "chains"
            found.append(
                f"The {compared} disagree about {listing(unmixed, 12)} (R-hat above {MOST_R_HAT}). "
                "Raise draws before relying on the bands."
            )
        if few := [name for name, (_, ess) in self.diagnostics.items() if not ess >= LEAST_ESS]:
            found.append(
                f"There are fewer than {LEAST_ESS} effective draws of {listing(few, 12)}, so the "
                "ends of intervals are rough. Raise draws."
            )
        return found
