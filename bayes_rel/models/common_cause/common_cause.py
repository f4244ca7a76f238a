"""Common-cause failures, from counts of events by the number k of m members that they failed.

The counts are multinomial, and the kinds differ in the probability P(k) that an event fails k:

    alpha-factor    P(k) = alpha_k
    mgl             P(k) ∝ beta·gamma·… (k − 1 letters)·(1 − the next letter)/k
    beta-factor     P(1) ∝ 1 − beta, and P(several) ∝ beta/(their mean size)
    binomial        a member's `independent` failure, a `lethal` shock, or a shock that fails each
                    member with probability p and is seen only if it fails one
    beta-binomial   the same without lethal shocks, and with a p that varies from shock to shock

With an exposure, events also come as a Poisson process at `event_rate`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.arguments import (
    POSITIVE,
    SHARE,
    Floats,
    choice,
    flag,
    number,
    numbers,
    set_fields,
    whole_number,
)
from bayes_rel.arrays import NUMPY, TINY, Array, Namespace, Numbers, ParameterDraws, Values
from bayes_rel.band import band_of, band_series
from bayes_rel.charts import Chart, Series
from bayes_rel.distributions import Beta, Distribution
from bayes_rel.errors import InputError, counted
from bayes_rel.inference.derived import Derived
from bayes_rel.inference.design import Design
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.mle.em import Expectation, maximise_by_em
from bayes_rel.inference.model import Model, problem_of, truth_of
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.common_cause.multiplicity import Multiplicity
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.parameters import Parameter, jeffreys_rate, positive, share
from bayes_rel.records.table import Records
from bayes_rel.records.tables.shocks import Shocks

_KINDS = ("alpha-factor", "beta-factor", "mgl", "binomial", "beta-binomial")
_LETTERS = ("beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa")
_MOST_MEMBERS = {"alpha-factor": 16, "mgl": len(_LETTERS) + 1}


@dataclass(frozen=True, eq=False)
class _Tally:
    """events[k − 1] events failed k members; the beta-factor model puts all multiples last.

    There is a term for each k, and a last one for the number of events if there is an `exposure`.
    `marks` pick out each term. `multiple` is the mean size of the events that failed several.
    """

    size: int
    events: Floats
    count: Floats
    marks: list[Floats]
    multiple: float
    exposure: float | None
    log_factorials: float


@dataclass(frozen=True, kw_only=True, repr=False)
class CommonCauseModel(Model[_Tally]):
    """How many members of a group fail together, from multinomial counts of events.

    Under the alpha-factor model an event fails k members with probability alpha_k.

    Parameters
    ----------
    kind : {"alpha-factor", "beta-factor", "mgl", "binomial", "beta-binomial"}
        How those probabilities are stated.
    staggered : bool, default False
        For alpha factors: whether the members are tested in turn.
    dirichlet : sequence of float, optional
        For alpha factors: the prior's weights, by default all 1.
    priors : mapping, optional
        Distributions in place of default priors, by parameter. A bare number fixes one.

    References
    ----------
    Korea Atomic Energy Research Institute (1996), report on dynamic reliability.

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.CommonCauseModel()
    >>> records = model.simulate(
    ...     group_size=2, events=50, alpha_2=0.2, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['alpha_1', 'alpha_2']
    """

    kind: str = "alpha-factor"
    staggered: bool = False
    dirichlet: Sequence[float] | None = None

    tables: ClassVar[tuple[type[Records], ...]] = (Shocks,)
    anchored_as: ClassVar[str] = "as a fraction of what earlier alphas leave (a Dirichlet prior)"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("kind", self.kind, _KINDS)
        set_fields(self, staggered=flag("staggered", self.staggered))
        if self.dirichlet is not None:
            set_fields(
                self, dirichlet=tuple(numbers("dirichlet", self.dirichlet, POSITIVE).tolist())
            )
        if self.kind != "alpha-factor" and (self.staggered or self.dirichlet):
            raise InputError(
                'staggered and dirichlet belong to kind = "alpha-factor". Remove them.'
            )

    @property
    def name(self) -> str:
        return "common-cause"

    def prepare(self, records: Records) -> _Tally:
        size, most = int(records["group_size"][0]), _MOST_MEMBERS.get(self.kind, 64)
        if size > most:
            raise InputError(
                f"{records.source}: the {self.kind} model takes groups of up to {most} members, "
                f"not {size}. Use a kind with fewer parameters, or smaller groups."
            )
        sizes = records["k_failed"].astype(int)
        events = np.bincount(sizes - 1, records["events"], size).astype(float)
        several = events[1:].sum()
        multiple = float(events[1:] @ np.arange(2, size + 1) / several if several else size)
        if self.kind == "beta-factor":
            events = np.array([events[0], *[0] * (size - 2), several])
        exposure = float(records["exposure"][0]) if "exposure" in records.columns else None
        count = events if exposure is None else np.append(events, 1)
        factorials = float(special.gammaln(events + 1).sum())
        return _Tally(size, events, count, list(np.eye(len(count))), multiple, exposure, factorials)

    def parameters(self, data: _Tally) -> list[Parameter]:
        independent = share(
            "independent", "the fraction of events that no shock caused", (0.5, 0.9)
        )
        p = share("p", "the probability that a shock fails a member", (0.3, 0.7))
        if self.kind == "alpha-factor":
            own = self._alphas(data)
        elif self.kind == "binomial":
            own = [
                p,
                independent,
                share("lethal", "the lethal fraction of the shocks seen", (0.2,)),
            ]
        elif self.kind == "beta-binomial":
            own = [
                p,
                independent,
                share("correlation", "between members' fates in a shock", (0.2,)),
            ]
        else:
            letters = _LETTERS[: data.size - 1 if self.kind == "mgl" else 1]
            own = [
                share(letter, f"the probability that a failure of at least {k} is one of more")
                for k, letter in enumerate(letters, 1)
            ]
        if data.exposure is not None:
            rate = max(data.events.sum(), 1) / data.exposure
            events = positive("event_rate", "a group's events in a unit of time", rate)
            own.append(replace(events, jeffreys=jeffreys_rate(rate)))
        return own

    def _alpha_names(self, size: int) -> tuple[list[str], str]:
        """The alphas that are parameters, those with the user's priors first, and the one left."""
        names = [f"alpha_{k}" for k in range(1, size + 1)]
        free = [name for name in names if name not in self.priors]
        fixed = [x for name, x in self.priors.items() if name in names]
        if not free or sum(x for x in fixed if not isinstance(x, Distribution)) > 1:
            raise InputError(
                "priors: the alphas add up to 1, so one must be left to take the rest. Give "
                "priors for fewer of them, or use dirichlet."
            )
        return [*(name for name in names if name not in free), *free[1:]], free[0]

    def _alphas(self, data: _Tally) -> list[Parameter]:
        """A Dirichlet prior by stick-breaking: each alpha takes a beta share of what is left."""
        if self.dirichlet and len(self.dirichlet) != data.size:
            raise InputError(f"dirichlet must list {data.size} numbers, one for each alpha.")
        listed = self.dirichlet or [1.0] * data.size
        weights = {f"alpha_{k}": weight for k, weight in enumerate(listed, 1)}
        seen = dict(zip(weights, data.events + 0.5, strict=True))
        names, last = self._alpha_names(data.size)
        alphas = []
        for i, name in enumerate(names):
            later = [*names[i + 1 :], last]
            among = list(seen) if name in self.priors else [name, *later]
            start = seen[name] / sum(seen[one] for one in among)
            prior = Beta(alpha=weights[name], beta=sum(weights[one] for one in later))
            alpha = share(name, _alpha_meaning(name), (start,))
            alphas.append(replace(alpha, prior=prior, anchor=partial(_left_by, names[:i])))
        return alphas

    def _probabilities(self, xp: Namespace, data: _Tally, p: Values) -> list[Numbers]:
        """P(1), …, P(m)."""
        m = data.size
        if self.kind == "alpha-factor":
            names, last = self._alpha_names(m)
            alphas = {**p, last: 1 - sum(p[name] for name in names)}
            return [alphas[f"alpha_{k}"] for k in range(1, m + 1)]
        if self.kind == "beta-factor":
            return _normalised(
                [1 - p["beta"], *[0 * p["beta"]] * (m - 2), p["beta"] / data.multiple]
            )
        if self.kind == "mgl":
            letters = [*(p[letter] for letter in _LETTERS[: m - 1]), 0.0]
            return _normalised(
                [math.prod(letters[: k - 1]) * (1 - letters[k - 1]) / k for k in range(1, m + 1)]
            )
        shocks, lethal = 1 - p["independent"], p.get("lethal", 0.0)
        chances = [shocks * (1 - lethal) * one for one in _sizes_of_seen_shocks(m, p)]
        chances[0], chances[-1] = chances[0] + p["independent"], chances[-1] + shocks * lethal
        return chances

    def counts(self, data: _Tally) -> Array:
        return data.count

    def log_terms(self, xp: Namespace, data: _Tally, p: Values) -> Array:
        chances = self._probabilities(xp, data, p)
        terms = [xp.log(xp.maximum(chance, TINY)) for chance in chances]
        if data.exposure is not None:
            expected = p["event_rate"] * data.exposure
            terms.append(data.events.sum() * xp.log(expected) - expected - data.log_factorials)
        pairs = zip(data.marks, terms, strict=True)
        total = reduce(add, (mark * term for mark, term in pairs))
        if self.kind != "alpha-factor":
            return total
        taken = sum(p[name] for name in self._alpha_names(data.size)[0])
        return total + xp.where(taken > 1 + 1e-12, -np.inf, 0.0)

    def design(self, data: _Tally) -> Design:
        """The events of each size. The term for their number is shared out evenly."""

        def replay(p: ParameterDraws, rng: np.random.Generator) -> Array:
            chances = np.maximum(np.column_stack(self._probabilities(NUMPY, data, p)), 0)
            chances /= chances.sum(axis=1, keepdims=True)
            if data.exposure is None:
                return rng.multinomial(int(data.events.sum()), chances)[:, kept]
            expected = np.minimum(p["event_rate"] * data.exposure, 1e15)
            return rng.poisson(expected[:, None] * chances)[:, kept]

        kept = np.array([0, data.size - 1] if self.kind == "beta-factor" else range(data.size))
        labels = ["1", "several"] if self.kind == "beta-factor" else [str(k + 1) for k in kept]
        owners, terms, weights = np.arange(len(kept)), kept, data.events[kept]
        if data.exposure is not None:
            owners, terms = np.tile(owners, 2), np.append(kept, np.full(len(kept), data.size))
            weights = np.append(weights, np.full(len(kept), 1 / len(kept)))
        seen = data.events[kept].astype(np.int64)
        return Design("events", seen, replay, owners, terms, weights, labels)

    def conjugate(self, problem: Problem) -> dict[str, Distribution]:
        """Each alpha's fraction of what is left has a beta prior, and so a beta posterior."""
        if self.kind != "alpha-factor":
            return {}
        names, last = self._alpha_names(problem.data.size)
        priors: dict[str, Any] = {one.name: one.prior for one in problem.sampled if one.anchor}
        if not all(isinstance(priors.get(name), Beta) for name in names):
            return {}
        seen = {f"alpha_{k}": events for k, events in enumerate(problem.data.events, 1)}
        return {
            name: Beta(
                alpha=priors[name].parameters["alpha"] + seen[name],
                beta=priors[name].parameters["beta"]
                + sum(seen[one] for one in [*names[i + 1 :], last]),
            )
            for i, name in enumerate(names)
        }

    def maximise(self, problem: Problem) -> Maximum:
        if self.kind != "binomial":
            return super().maximise(problem)
        return maximise_by_em(problem, partial(self._expect, problem.data), problem.starts())

    def _expect(self, data: _Tally, p: Values) -> Expectation:
        """Share out the events among the three causes, and count in the shocks that went unseen."""
        m, total = data.size, data.events.sum()
        per_chance = data.events / np.maximum(np.array(self._probabilities(NUMPY, data, p)), TINY)
        own, shocks = per_chance[0] * p["independent"], 1 - p["independent"]
        lethal = per_chance[-1] * shocks * p["lethal"]
        seen = per_chance * shocks * (1 - p["lethal"]) * np.array(_sizes_of_seen_shocks(m, p))
        with_unseen = seen.sum() / max(1 - (1 - p["p"]) ** m, 1e-12)
        solved = {
            "independent": own / total,
            "lethal": lethal / max(lethal + seen.sum(), TINY),
            "p": min(seen @ np.arange(1, m + 1) / max(m * with_unseen, TINY), 1.0),
        }
        rate = {} if data.exposure is None else {"event_rate": total / data.exposure}
        return Expectation(solved | rate, lambda p: 0.0)

    def _member_rate(self, data: _Tally, p: Values) -> Numbers:
        largest = data.multiple if self.kind == "beta-factor" else data.size
        pairs = zip(
            [*range(1, data.size), largest], self._probabilities(NUMPY, data, p), strict=True
        )
        return p["event_rate"] * sum(k * chance for k, chance in pairs) / data.size

    def derived(self, data: _Tally) -> list[Derived]:
        found = []
        if self.kind == "alpha-factor":
            names, last = self._alpha_names(data.size)

            def rest(p: Values) -> Numbers:
                return np.maximum(1 - sum(p[name] for name in names), 0)

            found.append(Derived(last, _alpha_meaning(last), rest, SHARE, leads=True))
        if data.exposure is not None:
            meaning = "a member's failure rate from all causes"
            found.append(Derived("rate", meaning, partial(self._member_rate, data)))
        return found

    def process(self, data: _Tally, p: ParameterDraws, rng: np.random.Generator) -> Multiplicity:
        if self.kind == "beta-factor":
            letters = [p["beta"], *[np.ones_like(p["beta"])] * (data.size - 2)]
            found = Multiplicity.from_letters(np.column_stack(letters))
        else:
            alphas = np.maximum(np.column_stack(self._probabilities(NUMPY, data, p)), 0)
            found = Multiplicity.from_alphas(alphas, staggered=self.staggered)
        return found if data.exposure is None else replace(found, rate=self._member_rate(data, p))

    def simulate(
        self,
        *,
        group_size: int,
        events: int | None = None,
        exposure: float | None = None,
        seed: int | None = None,
        **parameters: float,
    ) -> Records:
        """Simulated counts of events.

        Parameters
        ----------
        group_size : int
            The members of a group.
        events, exposure : optional
            One of the two: the number of events, or the time in which they come.
        seed : int, optional
            The same seed gives the same result.
        **parameters : float
            The true value of each parameter.

        Returns
        -------
        Shocks
        """
        if (events is None) == (exposure is None):
            raise InputError("give either events or exposure.")
        size = whole_number("group_size", group_size, least=2, most=64)
        rows = range(1, size + 1)
        frame = pd.DataFrame({"group_size": size, "k_failed": rows, "events": 0}, rows, dtype=float)
        if exposure is not None:
            frame["exposure"] = number("exposure", exposure, POSITIVE)
        problem = problem_of(self, Shocks(frame, SOURCE))
        p, rng = truth_of(problem, parameters, seed)
        chances = np.array(self._probabilities(NUMPY, problem.data, p))
        if chances.min() < -1e-12:
            raise InputError("the alphas add up to more than 1. Lower one.")
        total = (
            whole_number("events", events)
            if exposure is None
            else rng.poisson(p["event_rate"] * exposure)
        )
        drawn = rng.multinomial(total, np.maximum(chances, 0))
        return Shocks(frame.assign(events=1.0 * drawn), SOURCE)

    def covers(self, data: _Tally) -> str:
        pooled = self.kind == "beta-factor" and data.multiple < data.size
        return "whether events failed several members" if pooled else "the sizes of events"

    def notes(self, data: _Tally) -> list[str]:
        if self.kind == "beta-factor" and data.multiple < data.size:
            return [
                "Some events failed only part of the group. They count towards beta, but in a "
                "system the beta-factor model fails the whole group."
            ]
        shaping = {"p", "independent", "lethal", "correlation"}
        free = [one.name for one in self.parameters(data) if one.name in shaping - set(self.priors)]
        if len(free) >= data.size:
            return [
                f"Groups of {data.size} give only {counted(data.size - 1, 'share')}, which cannot "
                f"separate {', '.join(free)}. Fix one with priors; the shares are unaffected."
            ]
        return []

    def charts(self, fit: Fit, data: _Tally, probability: float) -> list[Chart]:
        sizes, pooled = np.arange(1.0, data.size + 1), self.kind == "beta-factor"
        shown = [0, -1] if pooled else slice(None)
        chances = np.column_stack(self._probabilities(NUMPY, data, fit.parameter_draws()))
        band = band_of("share", sizes[shown], chances[:, shown], probability)
        seen = (data.events / data.events.sum())[shown]
        series = (
            *band_series(band, "The fit"),
            Series("Seen", sizes[shown], seen, role="data", style="points"),
        )
        caption = "All events that failed several members are shown at the right." * pooled
        return [
            Chart(
                "The fit beside the data", "Members failed", "Fraction of events", series, caption
            )
        ]

    def details(self, fit: Fit, data: _Tally, probability: float) -> dict[str, pd.DataFrame]:
        sizes, draws = np.arange(1, data.size + 1), fit.parameter_draws()
        shares = self.process(data, draws, np.random.default_rng(0)).shares
        band = band_of("share", sizes.astype(float), shares, probability)
        table = {"k_failed": sizes, "mean": band.mean, "lower": band.lower, "upper": band.upper}
        return {"Shares of a member's failure rate": pd.DataFrame(table)}


def _alpha_meaning(name: str) -> str:
    return f"the fraction of events that fail {counted(int(name.removeprefix('alpha_')), 'member')}"


def _left_by(earlier: list[str], xp: Namespace, data: _Tally, p: Values) -> Numbers:
    return xp.maximum(1 - sum(p[name] for name in earlier), TINY) if earlier else 1.0


def _normalised(weights: list[Numbers]) -> list[Numbers]:
    total = sum(weights)
    return [weight / total for weight in weights]


def _sizes_of_seen_shocks(m: int, p: Values) -> list[Numbers]:
    """The beta–binomial law without k = 0, with the factor that vanishes at p = 0 cancelled."""
    rho = p.get("correlation", 0.0)
    fails, holds = p["p"] * (1 - rho), (1 - p["p"]) * (1 - rho)
    return _normalised(
        [
            float(math.comb(m, k))
            * math.prod(fails + i * rho for i in range(1, k))
            * math.prod(holds + i * rho for i in range(m - k))
            for k in range(1, m + 1)
        ]
    )
