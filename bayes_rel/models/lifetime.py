"""Times to first failure: R(t) = exp(−H(t)·exp(x·coefficients)).

Lives may be exact, censored on either side or within an interval, truncated or grouped.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayes_rel.arguments import Floats, Range, numbers, settle
from bayes_rel.charts import Chart
from bayes_rel.errors import InputError, listing
from bayes_rel.inference.arrays import Array, Namespace, Values
from bayes_rel.inference.derived import Derived
from bayes_rel.inference.fit import Fit
from bayes_rel.inference.parameters import Parameter
from bayes_rel.models import life_checks, quantiles
from bayes_rel.models.effects import EFFECTS
from bayes_rel.models.life_model import LifeModel, Lives
from bayes_rel.models.process import FailureProcess, Law, Wear, draw_count


@dataclass(frozen=True, kw_only=True, repr=False)
class Lifetime(LifeModel):
    """The life of a new item. `b_lives` are the percentages failed whose ages are reported."""

    b_lives: Sequence[float] = (10.0,)

    def __post_init__(self) -> None:
        super().__post_init__()
        none = isinstance(self.b_lives, list | tuple) and not self.b_lives
        shares: Any = [] if none else numbers("b_lives", self.b_lives, Range(0, 100, closed=False))
        settle(self, b_lives=tuple(sorted(set(map(float, shares)))))

    @property
    def name(self) -> str:
        return "lifetime"

    def _life_parameters(self, lives: Lives) -> list[Parameter]:
        return self._baseline.parameters(lives.times)

    def _cumulative_hazard(self, xp: Namespace, lives: Lives, ages: Any, p: Values) -> Array:
        return self._baseline.cumulative_hazard(xp, ages, p)

    def _log_hazard(self, xp: Namespace, lives: Lives, p: Values) -> Array:
        return self._baseline.log_hazard(xp, lives.lower, p)

    def _age_at(self, lives: Lives, exposures: Floats, p: Values) -> Floats:
        return quantiles.age_at(self.baseline, exposures, p)

    def derived(self, data: Lives) -> list[Derived]:
        def factor(p: Values) -> Array:
            return np.exp(data.covariates.log_factor(p, data.covariates.means))

        def b_life(percent: float, p: Values) -> Array:
            return quantiles.age_at(self.baseline, -math.log1p(-percent / 100) / factor(p), p)

        def mttf(p: Values) -> Array:
            return quantiles.mean_life(self.baseline, factor(p), p)

        where = ", at the covariates' means" if self.covariates else ""
        lives = [
            Derived(
                f"b{percent:g}".replace(".", "_"),
                f"the age by which {percent:g}% fail{where}",
                partial(b_life, percent),
            )
            for percent in self.b_lives
        ]
        return [*lives, Derived("mttf", f"the mean life{where}", mttf)]

    def _new_item(self, lives: Lives, p: Values) -> FailureProcess:
        wear = Wear(Law.of_baseline(self.baseline, p), pm={"": EFFECTS["renewal"]})
        return FailureProcess(draw_count(p), [wear], repair_fitted=False)

    def process(
        self,
        data: Lives,
        p: Values,
        rng: np.random.Generator,
        covariates: Mapping[str, Any] | None = None,
    ) -> FailureProcess:
        if self.covariates and covariates is None:
            raise InputError(
                f"this fit has covariates ({listing(self.covariates)}). For a life, give their "
                f"values, as in covariates = {{ {self.covariates[0]} = ... }}. A duration such as "
                "repair_time needs a fit without covariates."
            )
        return super().process(data, p, rng, covariates)

    def charts(self, fit: Fit, data: Lives, probability: float) -> list[Chart]:
        on_paper = life_checks.probability_chart(self, fit, data, probability)
        return [*super().charts(fit, data, probability), *on_paper]
