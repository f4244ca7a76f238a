"""What all models of event logs share: ties, covariates, frailty, simulation and checks.

A model states each stretch's failure rate at its end and its exposure (the rate's integral).
The stretch then contributes −exposure, plus the log rate if it ends in a failure.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.arguments import POSITIVE, Floats, Integers, choice, flag, number, settle, texts
from bayes_rel.charts import Chart
from bayes_rel.errors import BayesRelError, InputError, counted
from bayes_rel.inference.arrays import NUMPY, TINY, Array, Namespace, Values, log_chance
from bayes_rel.inference.fit import Fit
from bayes_rel.inference.maximum import Maximum, search
from bayes_rel.inference.model import Model, problem_of
from bayes_rel.inference.parameters import Parameter
from bayes_rel.inference.problem import Problem
from bayes_rel.models import frailty, log_checks, simulated_logs, trend
from bayes_rel.models.baselines import BASELINES, Baseline, TimeScale
from bayes_rel.models.covariates import Covariates
from bayes_rel.models.event_plot import event_chart
from bayes_rel.models.process import FailureProcess, distinct_draws
from bayes_rel.models.timeline import BIRTH, FAILURE, PM, REPLACE, Timeline
from bayes_rel.records.events import Events
from bayes_rel.records.steps import coarsest_step
from bayes_rel.records.table import Records, subset

_PILOT_ROWS = 2000
_PILOT_UNITS = 20
# A peak this far below the best in the sample will not overtake it in the whole fleet.
_PILOT_MARGIN = 20


class Intensity(NamedTuple):
    log_rate: Array
    exposure: Array
    # For a tie: the log share of the exposure that is of the failure's own mode.
    log_share: Array = 0.0


@dataclass(frozen=True, eq=False)
class Log:
    """A log ready for a likelihood. Arrays have one entry a stretch.

    A `tied` failure came no time after an action; its `length` is the times' `resolution`, which
    is 0 where nothing is tied.
    `continues` is 0 at each unit's first stretch. `design` holds the covariates of every record,
    and `history` is the model's own.
    """

    timeline: Timeline
    times: TimeScale
    ends: Integers
    length: Floats
    failed: Floats
    tied: Floats | None
    resolution: float
    continues: Floats
    covariates: Covariates
    design: Covariates
    history: Any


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
        settle(self, covariates=texts("covariates", self.covariates))
        settle(self, frailty=flag("frailty", self.frailty))
        if self.resolution is not None:
            settle(self, resolution=number("resolution", self.resolution, POSITIVE))

    @property
    def _baseline(self) -> Baseline:
        return BASELINES[self.baseline]

    @abstractmethod
    def _rejuvenating(self, timeline: Timeline) -> Any:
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
    def _today(
        self, log: Log, p: Values, rng: np.random.Generator, past: Timeline | None
    ) -> FailureProcess:
        """The process after one unit's `past`, or a new unit's."""

    def prepare(self, records: Records) -> Log:
        timeline = Timeline.of(records)
        times, ends = timeline.scale(), timeline.stretches()
        if not times.gap > 0:
            raise InputError(
                f"{records.source}: no unit was observed for any length of time. Add end rows."
            )
        time, failed = timeline.time, timeline.event[ends] == FAILURE
        tied = failed & (
            time[ends] == time[timeline.latest(self._rejuvenating(timeline))[ends - 1]]
        )
        length = time[ends] - time[ends - 1]
        step = 0.0
        if (tied | (failed & (length == 0))).any():
            length[tied] = step = self.resolution or max(coarsest_step(time), records._step)
        design = Covariates.of(records, self.covariates)
        return Log(
            timeline,
            times,
            ends,
            length,
            failed.astype(float),
            tied.astype(float) if tied.any() else None,
            step,
            (np.diff(timeline.unit[ends], prepend=-1) == 0).astype(float),
            design.at(timeline.record[ends]),
            design,
            self._history(timeline, ends, records),
        )

    def parameters(self, data: Log) -> list[Parameter]:
        own = data.covariates.anchored(self._own_parameters(data), self._baseline)
        return own + data.covariates.parameters() + ([frailty.VARIANCE] if self.frailty else [])

    def log_terms(self, xp: Namespace, data: Log, p: Values) -> Array:
        log_rate, exposure, _ = self._full_intensity(xp, data, p)
        if self.frailty:
            return frailty.log_terms(xp, data, log_rate, exposure, p["frailty_variance"])
        return data.failed * log_rate - exposure

    def _full_intensity(self, xp: Namespace, log: Log, p: Values) -> Intensity:
        return with_ties(
            xp, with_covariates(xp, self._intensity(xp, log, p), log.covariates, p), log.tied
        )

    def maximise(self, problem: Problem) -> Maximum:
        return search(problem, self._starts_for(problem))

    def _starts_for(self, problem: Problem) -> list[dict[str, float]]:
        """A large fleet starts from the peaks of a sample of its units, which cost far less."""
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
            ] and not pilot.maximum.runaway:
                least = pilot.maximum.log_likelihood - _PILOT_MARGIN
                return [
                    pilot.point(values) for values, height in pilot.maximum.peaks if height > least
                ]
        return starts

    def process(
        self,
        data: Log,
        p: Values,
        rng: np.random.Generator,
        unit: str | None = None,
        covariates: Mapping[str, Any] | None = None,
    ) -> FailureProcess:
        timeline, design = data.timeline, data.design
        index = None if unit is None else timeline.unit_index(unit)
        past = None if unit is None else timeline.rows(timeline.unit == index)
        row = None if past is None else past.record[-1]
        factor = np.exp(design.log_factor(p, design.chosen(covariates, row)))
        if self.frailty:
            factor = factor * self._frailty_of(data, p, rng, index)
        process = self._today(data, p, rng, past)
        wears = [replace(wear, factor=wear.factor * factor) for wear in process.wears]
        return replace(process, wears=wears, **({} if past is None else _maintenance_cycle(past)))

    def _frailty_of(self, log: Log, p: Values, rng: np.random.Generator, unit: int | None) -> Array:
        """A factor for each draw: a new unit's, or one that answers a unit's own record."""
        if unit is None:
            return frailty.draw(p["frailty_variance"], 0, 0, rng)
        own = log.timeline.unit[log.ends] == unit
        draws, places = distinct_draws(p)
        exposures = [self._full_intensity(NUMPY, log, one).exposure[own].sum() for one in draws]
        return frailty.draw(
            p["frailty_variance"], log.failed[own].sum(), np.array(exposures)[places], rng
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
        """A simulated log of new units, each observed to `horizon`.

        `pm_every` or `pm_times` schedules PM; as a table, it does so for each PM type.
        `covariates` gives each covariate one value a unit.
        """
        planned = simulated_logs.planned_log(units, horizon, pm_every, pm_times, covariates)
        problem = problem_of(self, planned)
        p = {name: np.array([value]) for name, value in problem.checked(parameters).items()}
        return simulated_logs.with_failures(self, problem.data, planned, p, seed)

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
        return log_checks.rescaled_gaps(self._predictive_exposure(data, p), data)

    def _predictive_exposure(self, log: Log, p: Values) -> Floats:
        """Each stretch's exposure, given only what had been seen before it."""
        exposure = self._full_intensity(NUMPY, log, p).exposure
        if self.frailty:
            return frailty.predictive_exposure(NUMPY, log, exposure, p["frailty_variance"])[0]
        return exposure

    def charts(self, fit: Fit, data: Log, probability: float) -> list[Chart]:
        return [
            log_checks.mean_cumulative_chart(self, fit, data, probability),
            event_chart(data.timeline),
        ]


def with_covariates(
    xp: Namespace, intensity: Intensity, design: Covariates, p: Values
) -> Intensity:
    if not design.columns:
        return intensity
    log_factor = design.log_factor(p)
    return intensity._replace(
        log_rate=intensity.log_rate + log_factor, exposure=intensity.exposure * xp.exp(log_factor)
    )


def with_ties(xp: Namespace, intensity: Intensity, tied: Array | None) -> Intensity:
    """Make each tie contribute the log chance of a failure within the resolution.

    That is split into a log rate and an exposure such that it also answers rightly, to first
    order, to a frailty factor on the hazard.
    """
    if tied is None:
        return intensity
    exposure = xp.maximum(intensity.exposure, TINY**0.25)
    chance = log_chance(xp, exposure)
    waited = 1 - xp.exp(xp.log(exposure) - exposure - chance)
    return Intensity(
        xp.where(tied > 0, chance + waited + intensity.log_share, intensity.log_rate),
        xp.where(tied > 0, waited, intensity.exposure),
    )


def _maintenance_cycle(past: Timeline) -> dict[str, Any]:
    replaced = past.latest(past.marks(BIRTH, REPLACE))[-1]
    maintained = past.latest(past.marks(BIRTH, REPLACE, PM))[-1]
    return {
        "since_pm": float(past.time[-1] - past.time[maintained]),
        "failures": int((past.event[replaced:] == FAILURE).sum()),
        "failures_since_pm": int((past.event[maintained:] == FAILURE).sum()),
    }
