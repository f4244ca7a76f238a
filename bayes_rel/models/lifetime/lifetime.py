"""Times to first failure: R(t) = exp(−H(t)·exp(x·coefficients)).

Lives may be exact, censored on either side or within an interval, truncated or grouped.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats, Range, numbers, set_fields
from bayes_rel.arrays import (
    NUMPY,
    Array,
    Namespace,
    Numbers,
    ParameterDraws,
    Point,
    Values,
    draw_count,
)
from bayes_rel.charts import Chart
from bayes_rel.distributions import LogUniform
from bayes_rel.errors import InputError, listing
from bayes_rel.inference.derived import Derived
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.lifetime import life_checks
from bayes_rel.models.lifetime.life_model import LifeModel
from bayes_rel.models.lifetime.lives import Lives
from bayes_rel.models.pooling import checked_groups
from bayes_rel.models.weibayes import Weibayes
from bayes_rel.parameters import Parameter
from bayes_rel.processes.effects import RENEWAL
from bayes_rel.processes.hazard import mean_life
from bayes_rel.processes.law import Law
from bayes_rel.processes.life_anchors import life_anchor
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import FailureMode


@dataclass(frozen=True, kw_only=True, repr=False)
class Lifetime(LifeModel):
    """Times to first failure, censored or truncated in any way: R(t) = exp(−H(t)·exp(x·b)).

    Parameters
    ----------
    baseline : str, default "weibull"
        Or exponential, gamma, lognormal, log-linear, rational, or one that was registered.
    covariates : sequence of str, optional
        Columns that multiply the hazard by exp(x·coefficients).
    groups : sequence of str, optional
        Columns to pool partially over, such as sites or lots. "site/line" nests lines in sites.
    b_lives : sequence of float, default (10,)
        The percentages failed whose ages are reported.
    priors : mapping, optional
        Distributions in place of default priors, by parameter. A bare number fixes one. A
        prior on a B-life, such as `b10`, or on `mttf` takes the place of the scale's.

    References
    ----------
    Meeker and Escobar (1998), Statistical Methods for Reliability Data.

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.Lifetime()
    >>> records = model.simulate(
    ...     units=60, horizon=1.5, shape=2.2, scale=1.3, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['shape', 'scale', 'b10', 'mttf']
    """

    groups: Sequence[str] = ()
    b_lives: Sequence[float] = (10.0,)

    def __post_init__(self) -> None:
        super().__post_init__()
        none = isinstance(self.b_lives, list | tuple) and not self.b_lives
        shares: Any = [] if none else numbers("b_lives", self.b_lives, Range(0, 100, closed=False))
        named = (re.fullmatch(r"b(\d\d?(?:_\d+)?)", key) for key in self.priors)
        with_priors = {float(one[1].replace("_", ".")) for one in named if one} - {0.0}
        set_fields(self, b_lives=tuple(sorted({*map(float, shares), *with_priors})))
        set_fields(self, groups=checked_groups(self.groups, self.covariates))

    @property
    def name(self) -> str:
        return "lifetime"

    def _life_parameters(self, lives: Lives) -> list[Parameter]:
        # Lives, unlike counts, make Jeffreys's prior 1/rate. Without a failure that is no use.
        rate = 1 / lives.times.gap
        flat = LogUniform(lower=1e-12 * rate, upper=1e12 * rate) if lives.failures else None
        found = self._baseline.parameters(lives.times)
        return [replace(one, jeffreys=one.jeffreys and flat) for one in found]

    def _cumulative_hazard(self, xp: Namespace, lives: Lives, ages: Any, p: Values) -> Array:
        return self._baseline.cumulative_hazard(xp, ages, p)

    def _log_hazard(self, xp: Namespace, lives: Lives, p: Values) -> Array:
        return self._baseline.log_hazard(xp, lives.lower, p)

    def _age_at(self, lives: Lives, levels: Floats, p: Values) -> Floats:
        return Law.of_baseline(self.baseline, p).inverse(levels)

    def derived(self, data: Lives) -> list[Derived]:
        def factor(p: Values) -> Numbers:
            return np.exp(data.covariates.log_factor(p, data.covariates.means))

        def b_life(percent: float, p: Values) -> Array:
            return Law.of_baseline(self.baseline, p).inverse(
                -math.log1p(-percent / 100) / factor(p)
            )

        def mttf(p: Values) -> Array:
            return mean_life(self._baseline, factor(p), p)

        where = ", at the covariates' means" if self.covariates else ""
        where += ", in a typical group" if self.groups else ""
        sets = partial(life_anchor, self._baseline, has_covariates=bool(self.covariates))
        lives = [
            Derived(
                f"b{percent:g}".replace(".", "_"),
                f"the age by which {percent:g}% fail{where}",
                partial(b_life, percent),
                sets=sets(-math.log1p(-percent / 100)),
            )
            for percent in self.b_lives
        ]
        return [*lives, Derived("mttf", f"the mean life{where}", mttf, sets=sets(None))]

    def _new_item(self, lives: Lives, p: ParameterDraws) -> FailureProcess:
        wear = FailureMode(Law.of_baseline(self.baseline, p), pm={"": RENEWAL})
        return FailureProcess(draw_count(p), [wear], repair_fitted=False)

    def process(
        self,
        data: Lives,
        p: ParameterDraws,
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
        on_paper = life_checks.probability_chart(
            partial(self._at_ages, data), fit, data, probability
        )
        return [*super().charts(fit, data, probability), *on_paper]

    def _weibayes(self, lives: Lives) -> Weibayes | None:
        def total(p: Point) -> float:
            return float(lives.count @ self._hazards_met(NUMPY, lives, p)[0])

        if self.baseline != "weibull" or self.groups:
            return None
        names, failures = {one.name for one in self.parameters(lives)}, lives.failures
        return Weibayes.of(self.priors, names, lives.times, total, failures)

    def notes(self, data: Lives) -> list[str]:
        bound = self._weibayes(data)
        return super().notes(data) + (bound.notes() if bound else [])

    def details(self, fit: Fit, data: Lives, probability: float) -> dict[str, pd.DataFrame]:
        bound = self._weibayes(data)
        return super().details(fit, data, probability) | (
            bound.tables(probability) if bound else {}
        )
