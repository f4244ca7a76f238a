"""The event engine's sums, turned into estimates with their noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_rel.arguments import Floats, Integers
from bayes_rel.noise import Estimates, averaged

# Hazard is left undefined once more than this share of draws has no surviving history.
_MOST_EXHAUSTED = 0.02


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over `histories` for each draw. If nothing is uncertain, the draws are pooled."""

    sums: Any
    histories: int
    pooled: bool
    grid: Floats

    @property
    def _count(self) -> int:
        return self.histories * len(self.sums) if self.pooled else self.histories

    def _rows(self, sums: Floats) -> Floats:
        return sums.sum(axis=0, keepdims=True) if self.pooled else sums

    def _so_far(self, name: str) -> Floats:
        return self._rows(self.sums["steps"][name]).cumsum(axis=1)

    def total(self, name: str) -> Floats:
        return self._rows(self.sums["totals"][name])

    def _share(self, name: str) -> Estimates:
        return averaged(self._so_far(name), self._so_far(name), self._count, "share")

    def unreliability(self) -> Estimates:
        return self._share("first_failures")

    def unavailability(self) -> Estimates:
        return self._share("down")

    def expected_failures(self) -> Estimates:
        return averaged(
            self._so_far("failures"), self._so_far("failure_squares"), self._count, "amount"
        )

    def mean_unavailability(self) -> Estimates:
        sums, squares = self.total("downtime"), self.total("downtime_squares")
        return averaged(sums / self.grid[-1], squares / self.grid[-1] ** 2, self._count, "share")

    def mttf(self) -> Estimates:
        sums, squares = self.total("first_failure"), self.total("first_failure_squares")
        return averaged(sums, squares, self._count, "duration")

    def hazard(self, columns: Integers) -> Estimates:
        """Nelson and Aalen's estimate of the hazard gained in each step, over the step's length."""
        after = self._count - self._so_far("first_failures")[:, columns]
        before = np.hstack([np.full((len(after), 1), self._count), after[:, :-1]])
        lengths = np.diff(self.grid[columns], prepend=0)
        lengths[(lengths == 0) | ((after == 0).mean(axis=0) > _MOST_EXHAUSTED)] = np.nan
        gained = special.digamma(before + 1) - special.digamma(after + 1)
        variance = special.polygamma(1, after + 1) - special.polygamma(1, before + 1)
        # A draw that has run out of histories has a hazard as high as any.
        gained = np.where(before == 0, gained.max(axis=0), gained)
        return Estimates(gained / lengths, variance / lengths**2, "amount")

    def blame(self, node: int, top: int) -> dict[str, Estimates]:
        """A node's shares of system failures and of downtime."""
        failures, downtime = (self.sums["blames"][name] for name in ("failures", "downtime"))
        squares = self.sums["totals"]["outage_squares"][:, 0]
        outages = downtime[:, top] ** 2 / np.where(squares > 0, squares, 1)
        return {
            "failure_share": self._ratio(failures[:, node], failures[:, top], failures[:, top]),
            "downtime_share": self._ratio(downtime[:, node], downtime[:, top], outages),
        }

    def _ratio(self, part: Floats, whole: Floats, count: Floats) -> Estimates:
        """A share among `count` effective outages in each draw."""
        enough = count > 1.5
        if not self.pooled and enough.mean() >= 0.5 and enough.sum() > 1:
            share = np.clip(part[enough] / whole[enough], 0, 1)[:, None]
            return Estimates(share, share * (1 - share) / (count[enough, None] - 1), "share")
        if not whole.sum() > 0:
            return Estimates(np.full((1, 1), np.nan), np.full((1, 1), np.nan), "share")
        overall = min(part.sum() / whole.sum(), 1)
        noise = overall * (1 - overall) / max(count.sum() - 1, 1)
        if len(whole) >= 30:
            noise = ((part - overall * whole) ** 2).sum() / whole.sum() ** 2
        return Estimates(np.full((1, 1), overall), np.full((1, 1), noise), "share", not self.pooled)
