"""Times to first failure: R(t) = exp(−H(t)·exp(x·coefficients)).

Lives may be exact, censored on either side or within an interval, truncated or grouped. H is a
baseline's, or that of a population with a weak fraction or of two parts. Covariates that act on
time give R(t) = exp(−H(t·exp(−x·coefficients))) instead.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.arguments import (
    Floats,
    Range,
    choice,
    flag,
    known_keys,
    mapping,
    number,
    numbers,
    set_fields,
    whole_number,
)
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
from bayes_rel.errors import InputError, listing, located
from bayes_rel.inference.derived import Derived
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.covariates import FARTHEST, FARTHEST_JOINTLY, Covariates
from bayes_rel.models.lifetime import life_checks, life_doubts
from bayes_rel.models.lifetime.life_model import LifeModel
from bayes_rel.models.lifetime.lives import Lives
from bayes_rel.models.lifetime.two_parts import mixture_maximum
from bayes_rel.models.pooling import checked_groups
from bayes_rel.models.transforms import TRANSFORMS
from bayes_rel.models.weibayes import Weibayes
from bayes_rel.parameters import Parameter
from bayes_rel.processes.baselines import BASELINES, Baseline
from bayes_rel.processes.effects import RENEWAL
from bayes_rel.processes.law import Law
from bayes_rel.processes.life_anchors import life_anchor
from bayes_rel.processes.mixtures import TIMINGS, Mixture, WeakFraction
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import FailureMode
from bayes_rel.records.table import Records


@dataclass(frozen=True, kw_only=True, repr=False)
class Lifetime(LifeModel):
    """Times to first failure, censored or truncated in any way: R(t) = exp(−H(t)·exp(x·b)).

    Parameters
    ----------
    baseline : str, default "weibull"
        Or exponential, gamma, lognormal, log-logistic, log-linear, rational, weibull3, bathtub,
        piecewise, or one that was registered.
    covariates : sequence of str, optional
        Columns that multiply the hazard by exp(x·coefficients).
    groups : sequence of str, optional
        Columns to pool partially over, such as sites or lots. "site/line" nests lines in sites.
    b_lives : sequence of float, default (10,)
        The percentages failed whose ages are reported.
    weak_fraction : bool, default False
        Whether only a `fraction` of the units can fail: R = 1 − fraction + fraction·R₀.
    mixture : {1, 2}
        With 2, R = fraction·R₁ + (1 − fraction)·R₂, where part 1 is the shorter-lived.
    covariate_effect : {"hazard", "time"}
        With "time", covariates multiply life by exp(x·coefficients): accelerated failure time.
    transforms : mapping of str to str, optional
        For covariates that act on time: "arrhenius" (in kelvin), "arrhenius-celsius" or
        "inverse-power", by column.
    use_level : mapping, optional
        Each covariate's value in use, at which B-lives and `mttf` are given. By default they
        are given at the covariates' means.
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
    weak_fraction: bool = False
    mixture: int = 1
    covariate_effect: str = "hazard"
    transforms: Mapping[str, str] = field(default_factory=dict, hash=False)
    use_level: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        none = isinstance(self.b_lives, list | tuple) and not self.b_lives
        shares: Any = [] if none else numbers("b_lives", self.b_lives, Range(0, 100, closed=False))
        named = (re.fullmatch(r"b(\d\d?(?:_\d+)?)", key) for key in self.priors)
        with_priors = {float(one[1].replace("_", ".")) for one in named if one} - {0.0}
        set_fields(self, b_lives=tuple(sorted({*map(float, shares), *with_priors})))
        set_fields(self, groups=checked_groups(self.groups, self.covariates))
        self._check_population()
        self._check_acceleration()

    def _check_population(self) -> None:
        set_fields(self, weak_fraction=flag("weak_fraction", self.weak_fraction))
        set_fields(self, mixture=whole_number("mixture", self.mixture, most=2))
        if self.mixture == 2 and self.weak_fraction:
            raise InputError("weak_fraction is a mixture whose second part never fails. Keep one.")
        if self.mixture == 2 and self.baseline not in TIMINGS:
            raise InputError(
                f"no one parameter puts two {self.baseline} parts in order, so they cannot be "
                f"mixed. Choose a baseline among {', '.join(TIMINGS)}."
            )

    def _check_acceleration(self) -> None:
        on_time = choice("covariate_effect", self.covariate_effect, ("hazard", "time")) == "time"
        transforms, use_level = (mapping(k, getattr(self, k)) for k in ("transforms", "use_level"))
        if not self.covariates and (on_time or transforms or use_level):
            raise InputError(
                "covariate_effect, transforms and use_level concern covariates. Name them in "
                "covariates."
            )
        if transforms and not on_time:
            raise InputError('transforms say how life scales. Add covariate_effect = "time".')
        if on_time and self.baseline == "weibull3":
            raise InputError(
                "on time, covariates would move the location of weibull3 past the failures. "
                'Choose another baseline, or covariate_effect = "hazard".'
            )
        with located("transforms"):
            known_keys(transforms, self.covariates, "covariate")
            transforms = {k: choice(k, x, TRANSFORMS) for k, x in transforms.items()}
        with located("use_level"):
            known_keys(use_level, self.covariates, "covariate")
            if use_level and (missing := [k for k in self.covariates if k not in use_level]):
                raise InputError(
                    f"no value is given for {listing(missing)}. Give each covariate's."
                )
            use_level = {k: x if isinstance(x, str) else number(k, x) for k, x in use_level.items()}
        set_fields(
            self, transforms=MappingProxyType(transforms), use_level=MappingProxyType(use_level)
        )

    @property
    def name(self) -> str:
        return "lifetime"

    @property
    def sampler(self) -> str:
        """Broken lines take long to compile, and their posterior is close to normal."""
        return "importance" if self.baseline == "piecewise" and not self.groups else "nuts"

    @property
    def _second_population(self) -> str:
        """The option that asks for one."""
        return "weak_fraction" if self.weak_fraction else "mixture" * (self.mixture == 2)

    @cached_property
    def _baseline(self) -> Baseline:
        own = BASELINES[self.baseline]
        if self.weak_fraction:
            return WeakFraction(own)
        return Mixture(self.baseline) if self.mixture == 2 else own

    def _law(self, p: Values) -> Law:
        name = f"{self.baseline} {self._second_population.replace('_', ' ')}".strip()
        return Law.of_family(name, self._baseline, p)

    def _covariates(self, records: Records) -> Covariates:
        on_time = self.covariate_effect == "time"
        # The priors of a second parameter of time, or of a fraction, hold only near the data.
        if on_time:
            farthest = FARTHEST if self.baseline in TIMINGS else 0
        else:
            farthest = 3 if self._second_population else FARTHEST
        found = Covariates.of(
            records,
            self.covariates,
            self.groups,
            transforms=self.transforms,
            farthest=farthest,
            farthest_jointly=FARTHEST_JOINTLY[self.covariate_effect] if farthest else 0,
        )
        if on_time:
            upper = records["upper"]
            found = found.within_range_for(np.where(np.isinf(upper), records["lower"], upper))
        with located("use_level"):
            use_level = found.chosen(self.use_level) if self.use_level else None
        return replace(found, on_time=on_time, use_level=use_level)

    def _life_parameters(self, lives: Lives) -> list[Parameter]:
        # Lives, unlike counts, make Jeffreys's prior 1/rate. Without a failure that is no use.
        rate = 1 / lives.times.gap
        flat = LogUniform(lower=1e-12 * rate, upper=1e12 * rate) if lives.failures else None
        first = float(lives.records["upper"].min())
        found = self._baseline.parameters(lives.times._replace(first_failure=first))
        return [replace(one, jeffreys=one.jeffreys and flat) for one in found]

    def _cumulative_hazard(self, xp: Namespace, lives: Lives, ages: Any, p: Values) -> Array:
        return self._baseline.cumulative_hazard(xp, ages, p)

    def _log_hazard(self, xp: Namespace, lives: Lives, p: Values) -> Array:
        ages = self._sped(xp, lives.lower, lives.covariates, p)
        return self._baseline.log_hazard(xp, ages, p) + lives.covariates.log_speed(p)

    def _age_at(self, lives: Lives, levels: Floats, p: Values) -> Floats:
        return self._law(p).inverse(levels)

    def maximise(self, problem: Problem) -> Maximum:
        if not isinstance(self._baseline, Mixture):
            return super().maximise(problem)
        single = partial(self._of_one_population, problem.data)
        return mixture_maximum(problem, self._baseline, single)

    def _of_one_population(self, lives: Lives, groups: Sequence[str] = ()) -> float:
        """The highest log-likelihood without a weak fraction or a mixture."""
        of_covariates = (one.name for one in lives.covariates.parameters())
        own = {*BASELINES[self.baseline].keys, *of_covariates}
        own -= {one.sd for one in lives.covariates.groupings}
        fixed = {k: x for k, x in self.priors.items() if k in own and isinstance(x, float)}
        plain = replace(self, weak_fraction=False, mixture=1, groups=groups, priors=fixed)
        return plain.pose(lives.records).maximum.log_likelihood

    def derived(self, data: Lives) -> list[Derived]:
        def factor(p: Values) -> Numbers:
            return np.exp(data.covariates.log_factor(p, data.covariates.reported))

        def speed(p: Values) -> Numbers:
            return np.exp(data.covariates.log_speed(p, data.covariates.reported))

        def b_life(percent: float, p: Values) -> Array:
            return self._law(p).inverse(-math.log1p(-percent / 100) / factor(p)) / speed(p)

        def mttf(p: Values) -> Array:
            return self._baseline.mean(factor(p), p) / speed(p)

        stated = [
            f"{k} = {x if isinstance(x, str) else format(x, 'g')}"
            for k, x in self.use_level.items()
        ]
        where = ", at " + (", ".join(stated) or "the covariates' means") if self.covariates else ""
        where += ", in a typical group" if self.groups else ""
        has_factor = bool(self.covariates) and not data.covariates.on_time
        sets = partial(life_anchor, self._baseline, has_factor=has_factor)
        endless: tuple[str, ...] = ("fraction",) if self.weak_fraction else ()
        lives = [
            Derived(
                f"b{percent:g}".replace(".", "_"),
                f"the age by which {percent:g}% fail{where}",
                partial(b_life, percent),
                sets=sets(-math.log1p(-percent / 100)),
                endless_by=endless,
            )
            for percent in self.b_lives
        ]
        if self.baseline == "log-logistic":
            endless += "shape", "shape_1", "shape_2"
        mean = Derived("mttf", f"the mean life{where}", mttf, sets=sets(None), endless_by=endless)
        return [*lives, mean]

    def _new_item(self, lives: Lives, p: ParameterDraws) -> FailureProcess:
        wear = FailureMode(self._law(p), pm={"": RENEWAL})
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

        if self.baseline != "weibull" or self.groups or self._second_population:
            return None
        names, failures = {one.name for one in self.parameters(lives)}, lives.failures
        return Weibayes.of(self.priors, names, lives.times, total, failures)

    def notes(self, data: Lives) -> list[str]:
        bound = self._weibayes(data)
        return super().notes(data) + (bound.notes() if bound else [])

    @property
    def _remedy(self) -> str:
        options = {
            "weak_fraction = true if most units never fail": not self._second_population,
            "mixture = 2 if there are two populations": self.mixture == 1,
            'the baseline "bathtub" for early failures beside wear': self.baseline != "bathtub",
            '"piecewise" if no form is trusted': self.baseline != "piecewise",
        }
        return f"Try {'; or '.join(text for text, is_new in options.items() if is_new)}."

    def misfit(self, data: Lives, p: Point) -> list[str]:
        found = super().misfit(data, p)
        if self.baseline == "weibull3" and not isinstance(self.priors.get("location"), float):
            found += life_doubts.on_the_location(p, float(data.records["upper"].min()))
        if self._second_population and not isinstance(self.priors.get("fraction"), float):
            problem = self.pose(data.records)
            own = problem.log_likelihood({one.name: p[one.name] for one in problem.parameters})
            gain = own - self._of_one_population(data, self.groups)
            found += life_doubts.on_a_second_population(self._second_population, gain)
        return found

    def doubts(self, data: Lives, p: ParameterDraws) -> list[str]:
        found = life_doubts.on_endless_lives(self.derived(data), p) + data.covariates.doubts(p)
        if isinstance(self._baseline, Mixture):
            found += life_doubts.on_labels(self._baseline, p)
        return found

    def details(self, fit: Fit, data: Lives, probability: float) -> dict[str, pd.DataFrame]:
        bound = self._weibayes(data)
        return super().details(fit, data, probability) | (
            bound.tables(probability) if bound else {}
        )
