"""A lifetimes table as the arrays that a likelihood needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from bayes_rel.arguments import Floats
from bayes_rel.models.covariates import Covariates
from bayes_rel.parameters import TimeScale
from bayes_rel.records.table import Records


@dataclass(frozen=True, eq=False)
class Lives:
    """A lifetimes table ready for a likelihood. Arrays have one entry a row.

    `lower`, `upper` and `entry` are ages in the model's own form; the last two are None where
    no row needs them. `exact` and `within` mark how a row's failures are known.
    """

    records: Records
    times: TimeScale
    lower: Any
    upper: Any
    entry: Any
    exact: Floats
    within: Floats
    count: Floats
    covariates: Covariates
    history: Any

    @property
    def failures(self) -> float:
        return float(self.count @ (self.exact + self.within))

    def with_history(self, history: Any) -> Lives:
        return replace(self, history=history)
