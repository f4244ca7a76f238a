"""One-shot units in storage (Kim and Yun; Martinez, 1984), estimated from their tests.

With M the probability of a missed failure after the last periodic test (stock.py), and s the
probability of surviving since, each row's `failed` is binomial with the probability

    firing test     M + (1 − M)·(1 − s)
    periodic test   M·later_detection + (1 − M)·((1 − s)·detection + s·false_alarm)
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import (
    NON_NEGATIVE,
    POSITIVE,
    SHARE,
    flag,
    known_keys,
    number,
    numbers,
    set_fields,
    texts,
    whole_number,
)
from bayes_rel.core.arrays import (
    NUMPY,
    TINY,
    Array,
    Namespace,
    ParameterDraws,
    Values,
    draw_count,
    one_by_one,
)
from bayes_rel.core.charts import Chart
from bayes_rel.core.distributions import Distribution, within
from bayes_rel.core.distributions.rules import UncertainNonNegative, UncertainShare
from bayes_rel.core.errors import InputError, Note
from bayes_rel.core.groups import Grouping
from bayes_rel.core.parameters import Parameter, TimeScale, share
from bayes_rel.core.rules import Number, Positive, Texts, Whole
from bayes_rel.inference.likelihood import Design
from bayes_rel.inference.model import Model, problem_of, truth_of
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models import simulated_tables
from bayes_rel.models.pooling import check_groups
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.models.storage import outcomes, stock
from bayes_rel.models.storage.outcomes import Outcomes, Plan, StoredStretches, outcomes_of
from bayes_rel.models.storage.stock import PERFECT_TESTS, TEST_NUMBERS, Step, Stock
from bayes_rel.processes.baselines import BASELINES, BaselineName
from bayes_rel.records.table import Records, frame_of
from bayes_rel.records.tables.counts import Inspections

# A prior on detection with a wider standard deviation than this tells too little.
_VAGUE = 0.2


@dataclass(frozen=True, kw_only=True, repr=False)
class Storage(Model[Outcomes]):
    """One-shot units in storage, under imperfect periodic tests.

    With s the probability of surviving from one test through the next, each period multiplies the
    probability of working by s + detection·(1 − s). Each number that describes a test is fixed by
    a number, or estimated under a prior. Only `detection` is estimated unless it is given.

    Parameters
    ----------
    baseline : str, default "weibull"
        Or any other that `Lifetime` takes.
    covariates : sequence of str, optional
        Columns that multiply the hazard by exp(x·coefficients).
    groups : sequence of str, optional
        Columns to pool partially over, such as sites or lots. "site/line" nests lines in sites.
    inspect_every : float, optional
        The time between periodic tests. Without it the stock is untested.
    phases : sequence of mapping, optional
        What came before storage, each with `rate`, `duration`, and perhaps `test` and `cycles`.
    cycles : int, default 0
        The power cycles of a periodic test.
    detection, later_detection, false_alarm : float or Distribution, optional
        The probability that a test reports a new failure, one missed before, and a sound unit.
    p_cycle : float or Distribution, optional
        The probability that a power cycle breaks a unit.
    test_exposure : float or Distribution, optional
        A periodic test's rate times its duration.
    priors : mapping, optional
        Distributions in place of default priors, by parameter. A bare number fixes one.

    References
    ----------
    Kim and Yun, after Martinez (1984).

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.Storage()
    >>> records = model.simulate(
    ...     times=[0.5, 1, 2], tested=80, shape=2.2, scale=1.3, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['shape', 'scale']
    """

    baseline: BaselineName = "weibull"
    covariates: Texts = ()
    groups: Texts = ()
    inspect_every: Positive | None = None
    phases: Annotated[Sequence[Mapping[str, Any]], stock.Phases(Number(NON_NEGATIVE))] = field(
        default=(), hash=False
    )
    cycles: Annotated[int, Whole(0)] = 0
    detection: UncertainShare | None = None
    later_detection: UncertainShare | None = None
    false_alarm: UncertainShare | None = None
    p_cycle: UncertainShare | None = None
    test_exposure: UncertainNonNegative | None = None

    tables: ClassVar[tuple[type[Records], ...]] = (Inspections,)

    def __post_init__(self) -> None:
        super().__post_init__()
        priors = dict(self.priors)
        for key in TEST_NUMBERS:
            if (value := getattr(self, key)) is not None and priors.setdefault(key, value) != value:
                raise InputError(f"{key} and priors.{key} differ. Keep one.")
        set_fields(self, priors=MappingProxyType(priors))
        check_groups(self.groups, self.covariates)
        periodic_only = ["false_alarm", "test_exposure"] if self.phases else list(TEST_NUMBERS)
        given = [key for key in periodic_only if key in priors] + (
            ["cycles"] if self.cycles else []
        )
        if given and self.inspect_every is None:
            raise InputError(
                f"{given[0]} has no effect without inspect_every. Add that, or remove it."
            )
        if ("p_cycle" in priors) != bool(
            self.cycles or any(phase["cycles"] for phase in self.phases)
        ):
            raise InputError("cycles and p_cycle go together. Give both, or neither.")
        stock.check_exposures(self.baseline, bool(self.phases) or "test_exposure" in priors)

    @property
    def name(self) -> str:
        return "storage"

    def prepare(self, records: Records) -> Outcomes:
        plan = Plan(self.inspect_every, self.cycles, self.phases)
        return outcomes_of(records, plan, self.covariates, self.groups)

    def _test_parameters(self) -> list[Parameter]:
        estimated = (
            {*self.priors, "detection"} if self.inspect_every or self.phases else self.priors
        )
        return [
            replace(share(key, meaning, (0.8, 0.3) if default else (0.01,)), range=allowed)
            for key, (allowed, default, meaning) in TEST_NUMBERS.items()
            if key in estimated
        ]

    def parameters(self, data: Outcomes) -> list[Parameter]:
        baseline = BASELINES[self.baseline]
        life = data.covariates.at_means(baseline.parameters(data.times))
        return [*life, *self._test_parameters(), *data.covariates.parameters()]

    def _cumulative_hazard(
        self, xp: Namespace, risk_intervals: StoredStretches, parameters: Values
    ) -> Array:
        start, end = Step(*risk_intervals.start), Step(*risk_intervals.end)
        cumulative = stock.hazard_between(xp, self.baseline, start, end, parameters)
        if not risk_intervals.covariates.is_used:
            return cumulative
        return cumulative * xp.exp(risk_intervals.covariates.log_factor(parameters))

    def _probabilities(
        self, xp: Namespace, data: Outcomes, parameters: Values
    ) -> tuple[Array, Array]:
        """The probability that each term's test reports a failure, and the log of a pass's."""
        parameters = PERFECT_TESTS | dict(parameters)
        cumulative = self._cumulative_hazard(xp, data.since, parameters)
        if data.history is None:
            return -xp.expm1(-cumulative), -cumulative
        detected, later, alarm = (
            parameters["detection"],
            parameters["later_detection"],
            parameters["false_alarm"],
        )
        earlier = self._cumulative_hazard(xp, data.history, parameters)
        new = (1 - detected) * stock.breaking(xp, earlier, data.history.cycles, parameters)
        missed = xp.recurrence(data.continues * (1 - later - new), new)[data.last]
        broken = stock.breaking(xp, cumulative, data.since.cycles, parameters)
        fired = missed + (1 - missed) * broken
        reported = missed * later + (1 - missed) * (broken * detected + (1 - broken) * alarm)
        log_works = xp.log(xp.maximum(1 - missed, TINY)) - cumulative
        log_passes = xp.log(xp.maximum(1 - reported, TINY))
        return (
            data.periodic * reported + (1 - data.periodic) * fired,
            data.periodic * log_passes + (1 - data.periodic) * log_works,
        )

    def counts(self, data: Outcomes) -> Array:
        return data.count

    def groupings(self, data: Outcomes) -> list[Grouping]:
        return data.since.covariates.groupings

    def design(self, data: Outcomes) -> Design:
        """The units that failed each row's test."""
        tested, failed = (data.records[key].astype(np.int64) for key in ("tested", "failed"))

        def replay(parameters: ParameterDraws, rng: np.random.Generator) -> Array:
            fails = np.zeros((draw_count(parameters), len(tested)))
            fails[:, data.row] = [
                self._probabilities(NUMPY, data, draw)[0] for draw in one_by_one(parameters)
            ]
            return rng.binomial(tested, fails.clip(0, 1))

        return Design("failed", failed, replay, data.row, np.arange(len(data.row)), data.count)

    def log_terms(self, xp: Namespace, data: Outcomes, parameters: Values) -> Array:
        fails, log_passes = self._probabilities(xp, data, parameters)
        return data.failed * xp.log(xp.maximum(fails, TINY)) + (1 - data.failed) * log_passes

    def process(
        self,
        data: Outcomes,
        parameters: ParameterDraws,
        rng: np.random.Generator,
        covariates: Mapping[str, Any] | None = None,
        inspect_every: float | None = None,
        before_test: bool = False,
    ) -> Stock:
        if inspect_every is not None and "detection" not in parameters:
            raise InputError(
                "this fit is of untested stock, so it knows no detection. Use it in a StoredUnit, "
                "and give detection there."
            )
        every = self.inspect_every
        return replace(
            self._stock(parameters),
            factor=data.covariates.factor_of(parameters, covariates),
            inspect_every=every
            if inspect_every is None
            else number("inspect_every", inspect_every, POSITIVE),
            before_test=flag("before_test", before_test),
        )

    def _stock(self, parameters: ParameterDraws) -> Stock:
        numbers = PERFECT_TESTS | dict(parameters)
        return Stock(
            draw_count(parameters),
            self.baseline,
            numbers,
            1.0,
            self.inspect_every,
            self.cycles,
            self.phases,
        )

    def sawtooth(self, tests: int, **parameters: float) -> pd.DataFrame:
        """The probability of working before and after each periodic test.

        Martinez's approximation stands beside it. Any covariates are taken as 0.

        Parameters
        ----------
        tests : int
            How many periodic tests to follow.
        **parameters : float
            The true value of each parameter.

        Returns
        -------
        DataFrame
        """
        if self.inspect_every is None:
            raise InputError("there is no sawtooth without inspect_every. Add it.")
        wanted = [*BASELINES[self.baseline].parameters(TimeScale(1, 1)), *self._test_parameters()]
        known_keys(parameters, [time.name for time in wanted], "parameter")
        values = {**self.priors, **parameters}
        p = {
            time.name: np.array([number(time.name, values.get(time.name), time.range)])
            for time in wanted
        }
        return outcomes.teeth(
            self._stock(p), whole_number("tests", tests, most=stock.MOST_TESTS), None
        )

    def simulate(
        self,
        *,
        times: Any,
        tested: int,
        kind: Any = "firing",
        seed: int | None = None,
        covariates: Mapping[str, Any] | None = None,
        **parameters: float,
    ) -> Records:
        """Simulated tests, each row of fresh units.

        Parameters
        ----------
        times : array_like
            The ages at which units are tested.
        tested : int
            How many at each.
        kind : {"firing", "periodic"} or sequence
            The kind of test, or one for each time.
        covariates : mapping, optional
            Each covariate's value, or one for each time.
        seed : int, optional
            The same seed gives the same result.
        **parameters : float
            The true value of each parameter.

        Returns
        -------
        Inspections
        """
        times, kinds = numbers("times", times), texts("kind", kind)
        if len(kinds) not in (1, len(times)):
            raise InputError("kind must be one word, or one for each of times.")
        row = pd.DataFrame({"tested": [whole_number("tested", tested)], "failed": 0})
        frame = simulated_tables.for_each_unit(row, len(times), covariates).drop(columns="unit")
        frame = frame_of(
            Inspections.read(frame.assign(time=times, kind=np.resize(kinds, len(times))))
        )
        problem = problem_of(self, Inspections(frame, SOURCE))
        p, rng = truth_of(problem, parameters, seed)
        failed = rng.binomial(int(tested), self._probabilities(NUMPY, problem.data, p)[0])
        return Inspections(frame.assign(failed=1.0 * failed), SOURCE)

    def covers(self, data: Outcomes) -> str:
        return "the outcomes of tests"

    def notes(self, data: Outcomes) -> list[str]:
        cautions, records = data.covariates.notes(BASELINES[self.baseline]), data.records
        prior = self.priors.get("detection")
        vague = prior is None or (
            isinstance(prior, Distribution)
            and within("detection", prior, SHARE).to_scipy().std() > _VAGUE
        )
        if data.history is not None and vague and np.ptp(data.periodic) == 0:
            have, lack = ("Periodic", "firing") if data.periodic[0] else ("Firing", "periodic")
            cautions.append(
                f"{have} tests alone hardly separate detection from the failure rate, so detection "
                f"is not identified. Add {lack} tests, or give it a value or an informative prior."
            )
        start, end = data.since.start[0], data.since.end[0]
        if ((start > 0) & (end - start <= 1e-9 * end)).any():
            cautions.append(
                "Units fired at the age of a periodic test are taken to have just had that test. "
                "If they had not, give a slightly earlier time."
            )
        if (
            "lot" in records.columns
            and "lot" not in self.covariates
            and not any("lot" in grouping.columns for grouping in data.covariates.groupings)
            and len(set(records["lot"])) > 1
        ):
            cautions.append(
                Note(
                    'All lots are pooled. To let them differ, add "lot" to groups or to covariates.'
                )
            )
        return cautions

    def charts(self, fit: Fit, data: Outcomes, probability: float) -> list[Chart]:
        def failing(parameters: Values) -> Array:
            return self._probabilities(NUMPY, data, parameters)[0]

        return outcomes.charts(self._typical(fit, data), failing, fit, data, probability)

    def _typical(self, fit: Fit, data: Outcomes) -> Stock:
        p = fit.parameter_draws(1000)
        factor = np.exp(data.covariates.log_factor(p, data.covariates.means))
        return replace(self._stock(p), factor=factor)

    def details(self, fit: Fit, data: Outcomes, probability: float) -> dict[str, pd.DataFrame]:
        return outcomes.details(self._typical(fit, data), data, probability)
