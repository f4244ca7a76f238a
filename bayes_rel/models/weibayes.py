"""The Weibayes bound: with a known shape, a lower bound on the scale, even without a failure.

The cumulative hazard of all units together is the mean of a Poisson count, which has an exact
upper confidence bound.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd
from scipy import special

from bayes_rel.core.arrays import Point
from bayes_rel.core.distributions import Uncertain
from bayes_rel.core.parameters import TimeScale


class Weibayes(NamedTuple):
    """`total` is the records' cumulative hazard where the scale is `scale`."""

    shape: float
    scale: float
    total: float
    failures: float

    @classmethod
    def of(
        cls,
        priors: Mapping[str, Uncertain],
        names: set[str],
        times: TimeScale,
        total: Callable[[Point], float],
        failures: float,
    ) -> Weibayes | None:
        """For a Weibull model with these parameters, if all but its scale are fixed."""
        fixed = {name: x for name, x in priors.items() if isinstance(x, float)}
        if names - set(fixed) != {"scale"}:
            return None
        return cls(fixed["shape"], times.longest, total(fixed | {"scale": times.longest}), failures)

    def bound(self, confidence: float) -> float:
        most = special.gammaincinv(self.failures + 1, confidence)
        return float(self.scale * (self.total / most) ** (1 / self.shape))

    def tables(self, probability: float) -> dict[str, pd.DataFrame]:
        confidence = (1 + probability) / 2
        row = {"shape": self.shape, "failures": int(self.failures), "confidence": confidence}
        return {"Weibayes bound": pd.DataFrame([row | {"scale_at_least": self.bound(confidence)}])}

    def notes(self) -> list[str]:
        if self.failures:
            return []
        return [
            f"Nothing failed. With the shape at {self.shape:g}, the Weibayes bound puts the scale "
            f"above {self.bound(0.95):.4g} with 95% confidence; how far above, the data cannot say."
        ]
