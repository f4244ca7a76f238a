"""What all models of event logs share: ties, covariates, frailty, simulation and checks.

A model states each stretch's failure rate at its end and its cumulative hazard (the rate's
integral).
The stretch then contributes −cumulative hazard, plus the log rate if it ends in a failure.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_rel.arguments import (
    POSITIVE,
    Floats,
    Integers,
    choice,
    chosen_seed,
    flag,
    known_keys,
    number,
    set_fields,
    texts,
)
from bayes_rel.arrays import (
    NUMPY,
    Array,
    Mask,
    Namespace,
    ParameterDraws,
    Values,
    for_all_draws,
)
from bayes_rel.charts import Chart
from bayes_rel.errors import BayesRelError, InputError, counted
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.mle.search import search
from bayes_rel.inference.model import Model, problem_of
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import Fit, Item
from bayes_rel.models.covariates import Covariates
from bayes_rel.models.recurrent import frailty, log_checks, simulated_logs, today
from bayes_rel.models.recurrent.event_plot import event_chart
from bayes_rel.models.recurrent.log import Intensity, Log, with_covariates, with_ties
from bayes_rel.models.recurrent.today import Asked, States
from bayes_rel.nonparametric import trend
from bayes_rel.parameters import Parameter, TimeScale
from bayes_rel.processes.baselines import BASELINES, Baseline
from bayes_rel.processes.kernels.layout import Table
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.simulator import MOST_FAILURES
from bayes_rel.records.parsing.steps import coarsest_step
from bayes_rel.records.table import Records, subset, time_step
from bayes_rel.records.tables.events import Events
from bayes_rel.records.timeline import FAILURE, Timeline

_PILOT_ROWS = 2000
_PILOT_UNITS = 20
# A local maximum this far below the best in the sample will not overtake it in the whole fleet.
_PILOT_MARGIN = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class EventModel(Model[Log]):
    """The options that every model of an event log takes."""

    baseline: str = "weibull"
    covariates: Sequence[str] = ()
    frailty: bool = False
    resolution: float | None = None

    tables: ClassVar[tuple[type[Records], ...]] = (Events,)

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("baseline", self.baseline, BASELINES)
        set_fields(self, covariates=texts("covariates", self.covariates))
        set_fields(self, frailty=flag("frailty", self.frailty))
        if self.resolution is not None:
            set_fields(self, resolution=number("resolution", self.resolution, POSITIVE))

    @property
    def _baseline(self) -> Baseline:
        return BASELINES[self.baseline]

    @abstractmethod
    def _rejuvenating(self, timeline: Timeline) -> Mask:
        """The rows that can lower the unit's age, so that a failure right after one is a tie."""

    @abstractmethod
    def _history(self, timeline: Timeline, ends: Integers, records: Records) -> Any:
        """The model's own arrays."""

    @abstractmethod
    def _own_parameters(self, log: Log) -> list[Parameter]: ...

    @abstractmethod
    def _intensity(self, xp: Namespace, log: Log, p: Values) -> Intensity:
        """Each stretch's intensity, before covariates and frailty."""

    @abstractmethod
    def _new_unit(self, log: Log, p: ParameterDraws) -> FailureProcess:
        """How a new unit fails, before covariates and frailty."""

    @abstractmethod
    def _states(self, log: Log, p: ParameterDraws, asked: Asked) -> list[States]:
        """Each failure mode's state today, in the units that are asked for."""

    def prepare(self, records: Records) -> Log:
        timeline = Timeline.of(records)
        times, ends = timeline.scale(), timeline.stretches()
        if not times.gap > 0:
            raise InputError(
                f"{records.source}: no unit was observed for any length of time. Add end rows."
            )
        at_once = (timeline.event[ends] == FAILURE) & (np.diff(timeline.time)[ends - 1] == 0)
        step = 0.0
        if at_once.any():
            step = self.resolution or max(coarsest_step(timeline.time), time_step(records))
        return self._log(records, timeline, times, step, Covariates.of(records, self.covariates))

    def _log(
        self,
        records: Records,
        timeline: Timeline,
        times: TimeScale,
        step: float,
        design: Covariates,
    ) -> Log:
        """The log of all the records' units, or of some."""
        time, ends = timeline.time, timeline.stretches()
        failed = timeline.event[ends] == FAILURE
        rejuvenated = time[timeline.latest(self._rejuvenating(timeline))[ends - 1]]
        tied = failed & (time[ends] == rejuvenated)
        return Log(
            records,
            timeline,
            times,
            ends,
            np.where(tied, step, time[ends] - time[ends - 1]),
            failed.astype(float),
            tied.astype(float) if tied.any() else None,
            step,
            (np.diff(timeline.unit[ends], prepend=-1) == 0).astype(float),
            design.at(timeline.record[ends]),
            design,
            self._history(timeline, ends, records),
        )

    def parameters(self, data: Log) -> list[Parameter]:
        own = data.covariates.anchored(self._own_parameters(data))
        return own + data.covariates.parameters() + ([frailty.VARIANCE] if self.frailty else [])

    def log_terms(self, xp: Namespace, data: Log, p: Values) -> Array:
        log_rate, cumulative_hazard, _ = self._full_intensity(xp, data, p)
        if self.frailty:
            return frailty.log_terms(xp, data, log_rate, cumulative_hazard, p["frailty_variance"])
        return data.failed * log_rate - cumulative_hazard

    def _full_intensity(self, xp: Namespace, log: Log, p: Values) -> Intensity:
        return with_ties(
            xp, with_covariates(xp, self._intensity(xp, log, p), log.covariates, p), log.tied
        )

    def maximise(self, problem: Problem) -> Maximum:
        return search(problem, self._starts_for(problem))

    def _starts_for(self, problem: Problem) -> list[dict[str, float]]:
        """A large fleet starts from the maxima of a sample of its units, which cost far less."""
        timeline, starts = problem.data.timeline, problem.starts()
        thinning = min(len(timeline.time) // _PILOT_ROWS, len(timeline.units) // _PILOT_UNITS)
        if thinning < 4 or len(starts) == 1:
            return starts
        sampled = np.zeros(len(problem.records), dtype=bool)
        sampled[timeline.record[timeline.unit % thinning == 0]] = True
        with suppress(BayesRelError):  # The sample may lack a mode or a PM type, say.
            pilot = self.pose(subset(problem.records, sampled))
            if [p.name for p in pilot.unknown] == [
                p.name for p in problem.unknown
            ] and not pilot.maximum.no_finite_mle:
                least = pilot.maximum.log_likelihood - _PILOT_MARGIN
                return [
                    pilot.point(values)
                    for values, log_likelihood in pilot.maximum.local_maxima
                    if log_likelihood > least
                ]
        return starts

    def process(
        self,
        data: Log,
        p: ParameterDraws,
        rng: np.random.Generator,
        unit: str | None = None,
        covariates: Mapping[str, Any] | None = None,
    ) -> FailureProcess:
        return self.processes(data, p, [Item(rng, {"unit": unit, "covariates": covariates})])[0]

    def processes(self, data: Log, p: ParameterDraws, items: Sequence[Item]) -> list[Any]:
        """The state today of all the named units is found in one pass over their rows."""
        for item in items:
            known_keys(item.keywords, ("unit", "covariates"))
        named = [i for i, item in enumerate(items) if item.keywords.get("unit") is not None]
        indices = data.timeline.unit_indices([items[i].keywords["unit"] for i in named])
        rows = dict(zip(named, data.timeline.record[data.timeline.last_rows[indices]], strict=True))
        new, found = self._new_unit(data, p), {}
        if named:
            units, places = np.unique(indices, return_inverse=True)
            timeline = data.timeline.of_units(units)
            log = self._log(data.records, timeline, data.times, data.resolution, data.design)
            asked = Asked(places, [items[i].rng for i in named])
            found = dict(zip(named, self._today(log, p, asked, new), strict=True))
        processes = []
        for i, (rng, keywords) in enumerate(items):
            design = data.design.chosen(keywords.get("covariates"), rows.get(i))
            factor = np.exp(data.design.log_factor(p, design))
            if self.frailty and i not in found:
                factor = factor * frailty.draw(p["frailty_variance"], 0, 0, rng)
            processes.append(today.scaled(found.get(i, new), factor))
        return processes

    def _today(
        self, log: Log, p: ParameterDraws, asked: Asked, new: FailureProcess
    ) -> list[FailureProcess]:
        states = self._states(log, p, asked)
        if self.frailty and "factor" not in states[0]:
            factors = self._frailties(log, p, asked)
            states = [own | {"factor": factors} for own in states]
        return today.in_states(new, states, log.timeline, asked.units)

    def _frailties(self, log: Log, p: ParameterDraws, asked: Asked) -> Floats:
        """Each unit's factor under each draw, given its own record."""

        def totals(some: Values) -> dict[str, Array]:
            return {"": log.by_unit(self._full_intensity(NUMPY, log, some).cumulative_hazard)}

        expected, seen = for_all_draws(totals, p, len(log.ends))[""], log.by_unit(log.failed)
        return np.column_stack(
            [
                frailty.draw(p["frailty_variance"], seen[unit], expected[:, unit], rng)
                for unit, rng in zip(*asked, strict=True)
            ]
        )

    def simulate(
        self,
        *,
        units: int,
        horizon: float,
        seed: int | None = None,
        pm_every: Any = None,
        pm_times: Any = None,
        covariates: Mapping[str, Any] | None = None,
        **parameters: float,
    ) -> Records:
        """A simulated log of new units.

        Parameters
        ----------
        units : int
            How many.
        horizon : float
            The age to which each is observed.
        pm_every, pm_times : float, sequence or mapping, optional
            The schedule of preventive maintenance. A mapping gives one for each PM type.
        covariates : mapping, optional
            Each covariate's value, or one for each unit.
        seed : int, optional
            The same seed gives the same result.
        **parameters : float
            The true value of each parameter.

        Returns
        -------
        Events
        """
        planned = simulated_logs.planned_log(units, horizon, pm_every, pm_times, covariates)
        problem = problem_of(self, planned)
        p = {name: np.array([value]) for name, value in problem.checked(parameters).items()}
        return self._with_failures(problem.data, p, seed)

    def _replicates(
        self, log: Log, p: ParameterDraws, rng: np.random.Generator, most_failures: int
    ) -> Iterator[Table | None]:
        new, schedule, quotas = self._new_unit(log, p), self._schedule(log), self._quotas(log)
        return simulated_logs.replicates(new, log, schedule, quotas, p, rng, most_failures)

    def _with_failures(self, log: Log, p: ParameterDraws, seed: int | None) -> Records:
        """A planned log with simulated failures in their places."""
        rng = np.random.default_rng(chosen_seed(seed))
        found = next(self._replicates(log, p, rng, MOST_FAILURES))
        if found is None:
            raise InputError(
                f"the simulated units fail more than {MOST_FAILURES:,} times: the hazard runs "
                "away. Shorten the horizon, or check the parameters."
            )
        failures = simulated_logs.as_rows(found, log.records, self._schedule(log))
        failures = self._as_recorded(failures, found, log, rng)
        return simulated_logs.merged(log.records, failures, found["replaced"] > 0)

    def _schedule(self, log: Log) -> Timeline:
        """The rows that a simulated copy of the log keeps as they are."""
        return log.timeline

    def _quotas(self, log: Log) -> Integers:
        """A unit that was watched until its n-th failure is so again in a simulated copy."""
        return log.timeline.failure_quotas()

    def _as_recorded(
        self, failures: pd.DataFrame, found: Any, log: Log, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Simulated failures with whatever else a log would record of them."""
        return failures

    def notes(self, data: Log) -> list[str]:
        notes = data.covariates.notes(self._baseline)
        if data.tied is not None:
            notes.append(
                f"Ties: {counted(data.tied.sum(), 'failure')} came no time after a repair or at "
                "time 0. Each counts as a failure within the resolution of the times, "
                f"{data.resolution:.6g}; set resolution if that is wrong."
            )
        return notes

    def covers(self, data: Log) -> str:
        return super().covers(data) + f", to within {data.resolution:.6g}" * bool(data.resolution)

    def to_common_measure(self, data: Log) -> Floats:
        """A tie that this model counts by its density is a probability under other models."""
        plain_ties = (data.failed > 0) & (data.length == 0)
        return plain_ties * np.log(data.resolution or 1)

    def details(self, fit: Fit, data: Log, probability: float) -> dict[str, pd.DataFrame]:
        tables = {"Tests of trend and of the gaps": trend.tests_of(data.timeline).reset_index()}
        return tables | log_checks.repair_tests(fit)

    def residuals(self, data: Log, p: Values) -> Floats:
        return log_checks.rescaled_gaps(self._predictive_cumulative_hazard(data, p), data)

    def _predictive_cumulative_hazard(self, log: Log, p: Values) -> Floats:
        """Each stretch's cumulative hazard, given only what had been seen before it."""
        cumulative_hazard = self._full_intensity(NUMPY, log, p).cumulative_hazard
        if self.frailty:
            return frailty.predictive_cumulative_hazard(
                NUMPY, log, cumulative_hazard, p["frailty_variance"]
            )[0]
        return cumulative_hazard

    def charts(self, fit: Fit, data: Log, probability: float) -> list[Chart]:
        replicates = partial(self._replicates, data)
        return [
            log_checks.mean_cumulative_chart(
                replicates, self._quotas(data), fit, data, probability
            ),
            event_chart(data.timeline),
        ]
