"""Common-cause failures, from counts of events by the number k of m members that they failed.

The counts are multinomial, and the kinds differ in the probability P(k) that an event fails k:

    alpha-factor    P(k) = alpha_k
    mgl             P(k) ∝ beta·gamma·… (k − 1 letters)·(1 − the next letter)/k
    beta-factor     P(1) ∝ 1 − beta, and P(several) ∝ beta/(their mean size)
    binomial        a member's `independent` failure, a `lethal` shock, or a shock that fails each
                    member with probability p and is seen only if it fails one
    beta-binomial   the same without lethal shocks, and with a p that varies from shock to shock

With an exposure, events also come as a Poisson process at `event_rate`. Where groups differ in size
the parameters describe the largest, and `tally.py` gives the others' probabilities.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import POSITIVE, SHARE, Integers, number, whole_number
from bayes_rel.core.arrays import NUMPY, TINY, Array, Namespace, Numbers, ParameterDraws, Values
from bayes_rel.core.charts import Chart
from bayes_rel.core.distributions import Distribution
from bayes_rel.core.errors import InputError, Note, counted
from bayes_rel.core.parameters import Parameter, jeffreys_rate, positive, share
from bayes_rel.core.rules import Choice, Flag, NumberList
from bayes_rel.inference.likelihood import Derived, Design, Maximum
from bayes_rel.inference.mle.search import Expectation, maximise_by_em
from bayes_rel.inference.model import Model, problem_of, truth_of
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.common_cause import tally
from bayes_rel.models.common_cause.multiplicity import (
    Multiplicity,
    mapped_down,
    normalised,
    sizes_of_seen_shocks,
)
from bayes_rel.models.common_cause.tally import Tally, fit_charts, shares_table
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.records.table import Records
from bayes_rel.records.tables.counts import Shocks

_KINDS = ("alpha-factor", "beta-factor", "mgl", "binomial", "beta-binomial")
_LETTERS = ("beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa")
_MOST_MEMBERS = {"alpha-factor": 16, "mgl": len(_LETTERS) + 1}


@dataclass(frozen=True, kw_only=True, repr=False)
class CommonCauseModel(Model[Tally]):
    """How many members of a group fail together, from multinomial counts of events.

    Under the alpha-factor model an event fails k members with probability alpha_k. Counts may be
    fractions, from impact vectors. Of groups of several sizes, the parameters describe the largest.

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

    kind: Annotated[str, Choice(_KINDS)] = "alpha-factor"
    staggered: Flag = False
    dirichlet: Annotated[Sequence[float], NumberList(POSITIVE)] | None = None

    tables: ClassVar[tuple[type[Records], ...]] = (Shocks,)
    stand_in_words: ClassVar[str] = "as a fraction of what earlier alphas leave (a Dirichlet prior)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind != "alpha-factor" and (self.staggered or self.dirichlet):
            raise InputError(
                'staggered and dirichlet belong to kind = "alpha-factor". Remove them.'
            )

    @property
    def name(self) -> str:
        return "common-cause"

    def prepare(self, records: Records) -> Tally:
        size, most = int(records["group_size"].max()), _MOST_MEMBERS.get(self.kind, 64)
        if size > most:
            raise InputError(
                f"{records.source}: the {self.kind} model takes groups of up to {most} members, "
                f"not {size}. Use a kind with fewer parameters, or smaller groups."
            )
        return Tally.of(records, pools_multiples=self.kind == "beta-factor")

    def parameters(self, data: Tally) -> list[Parameter]:
        independent = share(
            "independent", "the fraction of events that no shock caused", (0.5, 0.9)
        )
        p = share("p", "the probability that a shock fails a member", (0.3, 0.7))
        if self.kind == "alpha-factor":
            of_shares = tally.parameters(data, self.dirichlet, self.priors)
        elif self.kind == "binomial":
            of_shares = [
                p,
                independent,
                share("lethal", "the lethal fraction of the shocks seen", (0.2,)),
            ]
        elif self.kind == "beta-binomial":
            of_shares = [
                p,
                independent,
                share("correlation", "between members' fates in a shock", (0.2,)),
            ]
        else:
            letters = _LETTERS[: data.size - 1 if self.kind == "mgl" else 1]
            of_shares = [
                share(letter, f"the probability that a failure of at least {k} is one of more")
                for k, letter in enumerate(letters, 1)
            ]
        if data.exposure is not None:
            totals = data.failed == 0
            watched = data.exposure[totals] @ data.members[totals] / data.size
            rate = float(max(data.events[totals].sum(), 1) / watched)
            events = positive("event_rate", "a group's events in a unit of time", rate)
            of_shares.append(replace(events, jeffreys=jeffreys_rate(rate)))
        return of_shares

    def _probabilities(self, xp: Namespace, data: Tally, parameters: Values) -> list[Numbers]:
        """The probability that an event fails k members of the largest group, for k = 1 to m."""
        m = data.size
        if self.kind == "alpha-factor":
            names, last = tally.order(m, self.priors)
            every = {**parameters, last: 1 - sum(parameters[name] for name in names)}
            return [every[f"alpha_{k}"] for k in range(1, m + 1)]
        if self.kind == "beta-factor":
            return normalised(
                [
                    1 - parameters["beta"],
                    *[0 * parameters["beta"]] * (m - 2),
                    parameters["beta"] / data.multiple,
                ]
            )
        if self.kind == "mgl":
            letters = [*(parameters[letter] for letter in _LETTERS[: m - 1]), 0.0]
            return normalised(
                [math.prod(letters[: k - 1]) * (1 - letters[k - 1]) / k for k in range(1, m + 1)]
            )
        shocks, lethal = 1 - parameters["independent"], parameters.get("lethal", 0.0)
        probabilities = [
            shocks * (1 - lethal) * probability
            for probability in sizes_of_seen_shocks(m, parameters)
        ]
        probabilities[0], probabilities[-1] = (
            probabilities[0] + parameters["independent"],
            probabilities[-1] + shocks * lethal,
        )
        return probabilities

    def counts(self, data: Tally) -> Array:
        return data.count

    def log_terms(self, xp: Namespace, data: Tally, parameters: Values) -> Array:
        within, seen = data.rates(self._probabilities(xp, data, parameters))
        total = xp.log(xp.maximum(within / seen, TINY))
        if data.exposure is not None:
            expected = parameters["event_rate"] * data.exposure * seen
            of_total = data.events * xp.log(expected) - expected - data.log_factorials
            total = xp.where(data.failed > 0, total, of_total)
        if self.kind != "alpha-factor":
            return total
        taken = sum(parameters[name] for name in tally.order(data.size, self.priors)[0])
        return total + xp.where(taken > 1 + 1e-12, -np.inf, 0.0)

    def _fractions(self, data: Tally, parameters: Values) -> tuple[Array, Array]:
        """Each cell's fraction of its size's events, and those for each of the largest's.

        There is a row for each draw.
        """
        probabilities = np.maximum(np.column_stack(self._probabilities(NUMPY, data, parameters)), 0)
        within, seen = data.rates(list(probabilities.T[..., None]))
        return within / seen, seen

    def _drawn(self, data: Tally, parameters: Values, rng: np.random.Generator) -> Array:
        """Each cell's events: so many in all as were seen, or as the exposure brings."""
        fractions, seen = self._fractions(data, parameters)
        if data.exposure is not None:
            expected = (
                np.reshape(parameters["event_rate"], (-1, 1)) * data.exposure * seen * fractions
            )
            return rng.poisson(np.minimum(expected, 1e15)[:, data.failed > 0])
        cells = map(data.cells_of, data.sizes)
        return np.hstack(
            [
                rng.multinomial(round(data.events[counts].sum()), fractions[:, counts])
                for counts in cells
            ]
        )

    def _shown(self, data: Tally) -> Integers:
        """The cells that can hold events."""
        is_end = (data.failed == 1) | (data.failed == data.members)
        return np.flatnonzero(is_end if self.kind == "beta-factor" else data.failed > 0)

    def design(self, data: Tally) -> Design:
        """The events of each cell. The term for their number is shared out evenly."""
        kept = self._shown(data)
        members, seen = data.members[kept], data.events[kept]
        labels = [
            ("several" if k > 1 and self.kind == "beta-factor" else str(k))
            + (f" of {m}" if len(data.sizes) > 1 else "")
            for k, m in zip(data.failed[kept], members, strict=True)
        ]
        owners, terms, weights = np.arange(len(kept)), kept, seen
        if data.exposure is not None:
            totals = np.flatnonzero(data.failed == 0)[np.searchsorted(data.sizes, members)]
            owners, terms = np.tile(owners, 2), np.append(kept, totals)
            weights = np.append(weights, 1 / np.bincount(members)[members])
        observed = seen if (seen % 1).any() else seen.astype(np.int64)

        def replay(parameters: ParameterDraws, rng: np.random.Generator) -> Array:
            return self._drawn(data, parameters, rng)[:, kept].astype(observed.dtype)

        return Design("events", observed, replay, owners, terms, weights, labels)

    def conjugate(self, problem: Problem) -> dict[str, Distribution]:
        if self.kind != "alpha-factor" or len(problem.data.sizes) > 1:
            return {}
        return tally.posterior(problem, self.priors)

    def maximise(self, problem: Problem) -> Maximum:
        if self.kind != "binomial" or len(problem.data.sizes) > 1:
            return super().maximise(problem)
        return maximise_by_em(problem, partial(self._expect, problem.data), problem.starts())

    def _expect(self, data: Tally, parameters: Values) -> Expectation:
        """Share out the events among the three causes, and count in the shocks that went unseen."""
        m, total = data.size, data.events[: data.size].sum()
        per_chance = data.events[:m] / np.maximum(
            np.array(self._probabilities(NUMPY, data, parameters)), TINY
        )
        independent, shocks = (
            per_chance[0] * parameters["independent"],
            1 - parameters["independent"],
        )
        lethal = per_chance[-1] * shocks * parameters["lethal"]
        seen = (
            per_chance
            * shocks
            * (1 - parameters["lethal"])
            * np.array(sizes_of_seen_shocks(m, parameters))
        )
        with_unseen = seen.sum() / max(1 - (1 - parameters["p"]) ** m, 1e-12)
        solved = {
            "independent": independent / total,
            "lethal": lethal / max(lethal + seen.sum(), TINY),
            "p": min(seen @ np.arange(1, m + 1) / max(m * with_unseen, TINY), 1.0),
        }
        rate = {} if data.exposure is None else {"event_rate": total / data.exposure[0]}
        return Expectation(solved | rate, lambda p: 0.0)

    def _member_rate(self, data: Tally, parameters: Values) -> Numbers:
        largest = data.multiple if self.kind == "beta-factor" else data.size
        pairs = zip(
            [*range(1, data.size), largest],
            self._probabilities(NUMPY, data, parameters),
            strict=True,
        )
        return (
            parameters["event_rate"] * sum(k * probability for k, probability in pairs) / data.size
        )

    def derived(self, data: Tally) -> list[Derived]:
        quantities = []
        if self.kind == "alpha-factor":
            names, last = tally.order(data.size, self.priors)

            def rest(parameters: Values) -> Numbers:
                return np.maximum(1 - sum(parameters[name] for name in names), 0)

            quantities.append(Derived(last, tally.meaning(last), rest, SHARE, leads=True))
        if data.exposure is not None:
            meaning = "a member's failure rate from all causes"
            quantities.append(Derived("rate", meaning, partial(self._member_rate, data)))
        return quantities

    def process(
        self, data: Tally, parameters: ParameterDraws, rng: np.random.Generator
    ) -> Multiplicity:
        def of(size: int) -> Multiplicity:
            if self.kind == "beta-factor":
                letters = [parameters["beta"], *[np.ones_like(parameters["beta"])] * (size - 2)]
                return Multiplicity.from_letters(np.column_stack(letters))
            return Multiplicity.from_alphas(
                largest @ mapped_down(data.size, size), staggered=self.staggered
            )

        largest = np.maximum(np.column_stack(self._probabilities(NUMPY, data, parameters)), 0)
        smaller = {m: of(m).shares for m in range(2, data.size) if len(data.sizes) > 1}
        rate = None if data.exposure is None else self._member_rate(data, parameters)
        return replace(of(data.size), rate=rate, smaller=smaller)

    def simulate(
        self,
        *,
        group_size: int | Sequence[int],
        events: int | None = None,
        exposure: float | None = None,
        seed: int | None = None,
        **parameters: float,
    ) -> Records:
        """Simulated counts of events.

        Parameters
        ----------
        group_size : int or sequence of int
            The members of a group, or of groups of several sizes.
        events, exposure : optional
            One of the two, for each size: the number of events, or the time in which they come.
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
        listed = group_size if isinstance(group_size, Sequence | np.ndarray) else [group_size]
        sizes = sorted({whole_number("group_size", m, least=2, most=64) for m in listed})
        if not sizes:
            raise InputError("group_size is empty. List at least one.")
        total = 0 if events is None else whole_number("events", events)
        rows = [(m, k, total * (k == 1)) for m in sizes for k in range(1, m + 1)]
        frame = pd.DataFrame(rows, range(1, len(rows) + 1), list(Shocks.required), dtype=float)
        if exposure is not None:
            frame["exposure"] = number("exposure", exposure, POSITIVE)
        problem = problem_of(self, Shocks(frame, SOURCE))
        p, rng = truth_of(problem, parameters, seed)
        if min(self._probabilities(NUMPY, problem.data, p)) < -1e-12:  # type: ignore[type-var]
            raise InputError("the alphas add up to more than 1. Lower one.")
        return Shocks(frame.assign(events=1.0 * self._drawn(problem.data, p, rng)[0]), SOURCE)

    def covers(self, data: Tally) -> str:
        return "whether events failed several members" if data.is_partial else "the sizes of events"

    def notes(self, data: Tally) -> list[str]:
        texts: list[str] = []
        if len(data.sizes) > 1 and (self.kind != "beta-factor" or data.exposure is not None):
            texts.append(
                Note(
                    f"The parameters describe groups of {data.size}. A smaller group is taken to "
                    "fail as so many of their members would."
                )
            )
        if len(data.sizes) > 1 and data.exposure is not None and len(set(data.exposure)) == 1:
            texts.append(
                "Every size has the same exposure. It counts as the time for which the groups of "
                "each size were watched, and not as a total over the sizes."
            )
        if (data.events % 1).any():
            texts.append(
                "Some counts are fractions. They weigh as so many events, so the intervals leave "
                "out any doubt about the impact vectors themselves."
            )
        if data.is_partial:
            texts.append(
                "Some events failed only part of the group. They count towards beta, but in a "
                "system the beta-factor model fails the whole group."
            )
        shaping = {"p", "independent", "lethal", "correlation"}
        free = [
            parameter.name
            for parameter in self.parameters(data)
            if parameter.name in shaping - set(self.priors)
        ]
        if len(free) >= data.size:
            texts.append(
                f"Groups of {data.size} give only {counted(data.size - 1, 'fraction')}, which "
                f"cannot separate {', '.join(free)}. Fix one with priors; the fractions are "
                "unaffected."
            )
        return texts

    def charts(self, fit: Fit, data: Tally, probability: float) -> list[Chart]:
        fractions, _ = self._fractions(data, fit.parameter_draws())
        pooled = self.kind == "beta-factor"
        return fit_charts(data, self._shown(data), fractions, probability, is_pooled=pooled)

    def details(self, fit: Fit, data: Tally, probability: float) -> dict[str, pd.DataFrame]:
        multiplicity = self.process(data, fit.parameter_draws(), np.random.default_rng(0))
        return {"Shares of a member's failure rate": shares_table(multiplicity, probability)}
