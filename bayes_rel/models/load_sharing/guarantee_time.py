"""A load-sharing pair with a guarantee time, from system lives (Cha, 2009).

Neither component fails before `guarantee`. Each then fails at `rate` λ, and the survivor at
`theta`·λ. With s the time past the guarantee, and w(x) = (1 − exp(−x))/x,

    R = exp(−a·s)·(1 + a·s·w((b − a)·s))      f = a·b·s·exp(−a·s)·w((b − a)·s)

where a is the lesser of 2λ and θλ, and b the greater. This is smooth at θ = 2. It is also the
same for (θλ/2, 4/θ), the mirror solution, so θ is kept to one side of 2.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import NON_NEGATIVE, POSITIVE, Range, chosen_seed, known_keys, number
from bayes_rel.core.arrays import Array, Namespace, ParameterDraws, Values, draw_count, waning
from bayes_rel.core.distributions import Distribution, Uniform
from bayes_rel.core.errors import InputError, Note
from bayes_rel.core.parameters import Parameter, positive
from bayes_rel.inference.likelihood import Derived, Maximum
from bayes_rel.inference.mle.search import search
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.lifetime.life_model import LifeModel
from bayes_rel.models.lifetime.lifetime import Lifetime
from bayes_rel.models.lifetime.lives import Lives
from bayes_rel.models.load_sharing.load_sharing import ESTIMATORS, VARIANTS, LoadSharing
from bayes_rel.models.load_sharing.shared_load import SharedLoad
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.processes.law import Law
from bayes_rel.records.table import Records, frame_of
from bayes_rel.records.tables.lifetimes import Lifetimes


def _mttf(parameters: Values) -> Array:
    return (
        parameters["guarantee"] + (1 / 2 + np.divide(1, parameters["theta"])) / parameters["rate"]
    )


def _stages(xp: Namespace, ages: Array, parameters: Values) -> tuple[Array, Array, Array]:
    """The age s past the guarantee, the slower stage's rate a, and waning((b − a)·s).

    The two stages have the rates 2·rate and theta·rate, of which b is the faster.
    """
    s, slower = (
        xp.maximum(ages - parameters["guarantee"], 0.0),
        xp.minimum(parameters["theta"], 2.0),
    )
    return (
        s,
        parameters["rate"] * slower,
        waning(xp, parameters["rate"] * (2 + parameters["theta"] - 2 * slower) * s),
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class _SystemLives(LoadSharing, LifeModel):  # type: ignore[misc]
    stand_in_words: ClassVar[str] = "for 1/(mttf − guarantee)"

    prepare, log_terms = LifeModel.prepare, LifeModel.log_terms  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        fixed = {name for name, x in self.priors.items() if not isinstance(x, Distribution)}
        if self.estimator != "mle" and fixed != {"theta"}:
            raise InputError(
                f"the {self.estimator} estimator takes theta as known, and estimates the rest. "
                "Fix theta alone, as in priors = { theta = 2 }."
            )

    @property
    def maximises(self) -> bool:
        return self.estimator == "mle"

    @property
    def _thetas(self) -> Range:
        """The side of 2 that holds most of theta's prior; both, if the user breaks the tie."""
        prior = self.priors.get("theta", Uniform(lower=0, upper=2))
        if not isinstance(prior, Distribution) or isinstance(self.priors.get("rate"), float):
            return POSITIVE
        return Range(0, 2) if prior.to_scipy().median() <= 2 else Range(2)

    def _life_parameters(self, lives: Lives) -> list[Parameter]:
        first = float(min(lives.records["upper"].min(), lives.times.longest))
        thetas = self._thetas
        starts = tuple(start for start in (1.5, 0.5, 3.0, 8.0) if start in thetas)
        rate = positive(
            "rate", "each component's failure rate while both work", 1 / lives.times.gap, reach=15
        )
        return [
            Parameter(
                "guarantee",
                "the time before which nothing fails",
                Range(0, first),
                Uniform(lower=0, upper=first),
                (first / 2, 0.95 * first),
            ),
            replace(rate, anchor=lambda xp, data, p: 1 / 2 + 1 / xp.maximum(p["theta"], 1e-100)),
            Parameter(
                "theta",
                "the factor on the survivor's failure rate",
                thetas,
                Uniform(lower=0, upper=2) if thetas.upper == 2 else positive("", "", 2, 1).prior,
                starts,
                reach=15,
            ),
        ]

    def parameters(self, data: Lives) -> list[Parameter]:  # type: ignore[override]
        return self._life_parameters(data)

    def _cumulative_hazard(
        self, xp: Namespace, lives: Lives, ages: Any, parameters: Values
    ) -> Array:
        s, a, w = _stages(xp, ages, parameters)
        return a * s - xp.log1p(a * s * w)

    def _log_hazard(self, xp: Namespace, lives: Lives, parameters: Values) -> Array:
        s, a, w = _stages(xp, lives.lower, parameters)
        # Rows without an exact failure may have s = 0, and make no use of this term.
        density = 2 * parameters["theta"] * parameters["rate"] ** 2 * (s + (1 - lives.exact)) * w
        return xp.log(density) - xp.log1p(a * s * w)

    def derived(self, data: Lives) -> list[Derived]:
        return [Derived("mttf", "the pair's mean life", _mttf)]

    def maximise(self, problem: Problem) -> Maximum:
        if self.estimator != "mle":
            values = self._by_the_paper(problem, self.estimator)
            return Maximum(((values, problem.log_likelihood(values)),))
        maximum = search(problem, problem.starts())
        if {"rate", "theta"} & set(problem.fixed) or maximum.no_finite_mle:
            return maximum
        if _one_stage_limit(problem) < maximum.log_likelihood - 1e-6:
            return maximum
        why = "the lives fit best as one exponential stage, which theta only nears at its limit"
        return replace(maximum, no_finite_mle=why)

    def _by_the_paper(self, problem: Problem, estimator: str) -> dict[str, float]:
        lives = problem.data
        if lives.within.any() or not lives.exact.any():
            raise InputError(f"the {estimator} estimator needs exact failure times. Remove it.")

        def given(guarantee: float) -> dict[str, float]:
            held = problem.fixing(guarantee=guarantee)
            return search(held, held.starts()).values

        # The factor s of the first failure's density is 0, but does not involve the rate.
        first = float(lives.records["upper"].min())
        values = given(first * (1 - 1e-12)) | {"guarantee": first}
        if estimator == "first-failure":
            return values
        return given(max(first - 1 / (2 * lives.count.sum() * values["rate"]), 0.0))

    def process(  # type: ignore[override]
        self, data: Lives, parameters: ParameterDraws, rng: np.random.Generator
    ) -> SharedLoad:
        laws = [Law("exponential", parameters["rate"])] * 2
        return SharedLoad(
            draw_count(parameters),
            laws,
            [(1.0, parameters["theta"])] * 2,
            1,
            parameters["guarantee"],
        )

    _new_item = process  # type: ignore[assignment]

    def _simulated(
        self,
        systems: int,
        horizon: Any,
        seed: int | None,
        covariates: Mapping[str, Any] | None,
        given: Mapping[str, Any],
    ) -> Records:
        ranges = {"guarantee": NON_NEGATIVE, "rate": POSITIVE, "theta": POSITIVE}
        known_keys([*given, "covariates"] if covariates else given, ranges, "parameter")
        p = {key: number(key, {**self.priors, **given}.get(key), ranges[key]) for key in ranges}
        first, second = np.random.default_rng(chosen_seed(seed)).exponential(size=(2, systems))
        lives = p["guarantee"] + (first / 2 + second / p["theta"]) / p["rate"]
        end = np.inf if horizon is None else number("horizon", horizon, POSITIVE)
        ends = {"lower": np.minimum(lives, end), "upper": np.where(lives > end, np.inf, lives)}
        frame = pd.DataFrame(ends | {"count": 1.0, "entry": 0.0}, range(1, systems + 1))
        return Lifetimes(frame, SOURCE)

    def notes(self, data: Lives) -> list[str]:
        texts, thetas = [], self._thetas
        if thetas != POSITIVE:
            texts.append(
                "System lives cannot tell (rate, theta) from the mirror solution (theta·rate/2, "
                f"4/theta), so theta is kept at or {'below' if thetas.upper == 2 else 'above'}"
                " 2. Reliability and MTTF are the same for both."
            )
        if self.estimator != "mle":
            zero = ", and gives the first failure no likelihood" * (self.estimator != "modified")
            texts.append(
                Note(
                    f"The {self.estimator} estimator does not maximise the likelihood{zero}, so it "
                    "has no intervals. It has no bearing on the posterior."
                )
            )
        return texts

    def details(self, fit: Fit, data: Lives, probability: float) -> dict[str, pd.DataFrame]:
        tables, problem, p = (
            super().details(fit, data, probability),
            fit._problem,
            fit.parameter_draws(),
        )
        if (p["theta"] != 2).any():
            mirror = p | {"rate": p["theta"] * p["rate"] / 2, "theta": 4 / p["theta"]}
            tables["The mirror solution (medians)"] = pd.DataFrame(
                {"solution": name}
                | {key: np.median(x) for key, x in (values | {"mttf": _mttf(values)}).items()}
                for name, values in (("fitted", p), ("mirror", mirror))
            )
        if set(problem.fixed) == {"theta"} and data.exact.any() and not data.within.any():
            maxima = [search(problem, problem.starts()).values]
            maxima += [self._by_the_paper(problem, name) for name in ESTIMATORS[1:]]
            tables["Estimators side by side"] = pd.DataFrame(
                {
                    "estimator": name,
                    **values,
                    "mttf": _mttf(values),
                    "log_likelihood": problem.log_likelihood(values),
                }
                for name, values in zip(ESTIMATORS, maxima, strict=True)
            )
        return tables


def _one_stage_limit(problem: Problem) -> float:
    """The likelihood's limit as one stage vanishes: an exponential life after the guarantee."""
    frame, fixed = frame_of(problem.records), problem.fixed.get("guarantee")
    first = frame["upper"].min()
    if fixed is None and not (frame["lower"] == first).any():
        return -math.inf  # The best guarantee is then no corner, and the search itself finds it.
    start = first * (1 - 1e-12) if fixed is None else fixed
    shifted = frame.assign(
        **{k: (frame[k] - start).clip(lower=0) for k in ("lower", "upper", "entry")}
    )
    simple = Lifetime(baseline="exponential").pose(Lifetimes(shifted, problem.records.source))
    return simple.maximum.log_likelihood


VARIANTS["system lives"] = _SystemLives
