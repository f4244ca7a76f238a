"""What all models of event logs offer beside their likelihood: states, simulation and checks."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, Integers, known_keys
from bayes_rel.core.arrays import (
    NUMPY,
    Array,
    Mask,
    Numbers,
    ParameterDraws,
    Point,
    Values,
    for_all_draws,
)
from bayes_rel.core.charts import Chart
from bayes_rel.core.distributions import Distribution
from bayes_rel.core.errors import InputError, warn_caller
from bayes_rel.inference.likelihood import Design
from bayes_rel.inference.model import problem_of, truth_of
from bayes_rel.inference.results.fit import Fit
from bayes_rel.inference.results.items import Item
from bayes_rel.inference.results.prediction import ForecastSettings, PredictiveSamples
from bayes_rel.models.recurrent import frailty, log_checks, panel, simulated_logs, today
from bayes_rel.models.recurrent.calendar.factor import fleet_factor, level_chart, past_levels
from bayes_rel.models.recurrent.frailty import over_draws
from bayes_rel.models.recurrent.future import future_of
from bayes_rel.models.recurrent.log import Log
from bayes_rel.models.recurrent.log_checks import event_chart
from bayes_rel.models.recurrent.retirement import Retirement
from bayes_rel.models.recurrent.service import practices, watched_clock
from bayes_rel.models.recurrent.surroundings import Surroundings
from bayes_rel.models.recurrent.today import Asked
from bayes_rel.models.recurrent.unit_states import ModelWithStates
from bayes_rel.models.weibayes import Weibayes
from bayes_rel.nonparametric import trend
from bayes_rel.processes.kernels.layout import Table
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.simulator import MOST_FAILURES, TooManyFailuresError
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import FAILURE, PM, REPLACE, Timeline

# So many units find their states together, which bounds the memory.
_UNITS_AT_ONCE = 500
_DRAWS_OF_THE_LEVEL = 400


@dataclass(frozen=True, kw_only=True, repr=False)
class EventModel(ModelWithStates):
    @abstractmethod
    def _new_unit(self, log: Log, parameters: ParameterDraws) -> FailureProcess:
        """How a new unit fails, before covariates and frailty."""

    def process(
        self,
        data: Log,
        parameters: ParameterDraws,
        rng: np.random.Generator,
        unit: str | None = None,
        covariates: Mapping[str, Any] | None = None,
        conditions: Any = None,
    ) -> FailureProcess:
        keywords = {"unit": unit, "covariates": covariates, "conditions": conditions}
        return self.processes(data, parameters, [Item(rng, keywords)])[0]

    def processes(self, data: Log, parameters: ParameterDraws, items: Sequence[Item]) -> list[Any]:
        for item in items:
            known_keys(item.keywords, ("unit", "covariates", "conditions"))
        notes: list[str] = []
        processes = list(self._each_process(data, parameters, items, notes))
        warn_caller(notes)
        named = [i for i, item in enumerate(items) if item.keywords.get("unit") is not None]
        if named and (planned := self._planned(data)).any():
            timeline = data.timeline
            shown = practices(timeline, *watched_clock(timeline, by_date=False), planned)
            units = timeline.unit_indices([items[i].keywords["unit"] for i in named])
            for i, unit in zip(named, units, strict=True):
                processes[i] = replace(processes[i], practice=shown[unit])
        return processes

    def _each_process(
        self,
        log: Log,
        parameters: ParameterDraws,
        items: Sequence[Item],
        notes: list[str],
        horizon: float = np.inf,
    ) -> Iterator[FailureProcess]:
        """The state today of the named units is found in one pass over their rows.

        A new item may be `like` a unit, by its place. What was assumed is added to `notes`.
        """
        timeline, new = log.timeline, self._new_unit(log, parameters)
        named = [i for i, item in enumerate(items) if item.keywords.get("unit") is not None]
        indices = timeline.unit_indices([items[i].keywords["unit"] for i in named])
        unit_of = dict(zip(named, indices, strict=True))
        fleet, totals = None, None
        if log.calendar is not None:
            filtered, totals = over_draws(
                log, partial(self._full_intensity, NUMPY, log), parameters, indices
            )
            fleet = fleet_factor(
                log.calendar, parameters, filtered, np.random.default_rng(items[0].shared)
            )
            parameters = frailty.looking_ahead(parameters, min(horizon, log.calendar.periods.span))
        surroundings = Surroundings(log, parameters, fleet, items[0].shared, horizon)
        for first in range(0, len(items), _UNITS_AT_ONCE):
            batch, today_of = range(len(items))[first : first + _UNITS_AT_ONCE], {}
            if some := [i for i in batch if i in unit_of]:
                units, places = np.unique([unit_of[i] for i in some], return_inverse=True)
                their_totals = None if totals is None else totals[..., np.searchsorted(named, some)]
                asked = Asked(places, [items[i].rng for i in some], their_totals)
                theirs = self._log(log.metadata, timeline.of_units(units))
                today_of = dict(zip(some, self._today(theirs, parameters, asked, new), strict=True))
            for i in batch:
                process = today_of.get(i, new)
                if self.frailty and i not in today_of:
                    process = today.in_modes(new, frailty.state(parameters, 0.0, 0.0, items[i].rng))
                unit = unit_of.get(i, items[i].keywords.get("like"))
                process = surroundings.around(
                    process, items[i].keywords, unit, is_new=i not in unit_of
                )
                notes += [note for note in surroundings.notes if note not in notes]
                yield process

    def future(
        self, data: Log, parameters: ParameterDraws, settings: ForecastSettings
    ) -> PredictiveSamples:
        def processes(items: Sequence[Item], notes: list[str]) -> Iterator[FailureProcess]:
            return self._each_process(data, parameters, items, notes, settings.horizon)

        oldest = np.inf if self.baseline == "exponential" else self._oldest(data, parameters)
        is_poisson = not (self._repairs_act or self.frailty or self._scraps_units)
        hazard = partial(self._predictive_cumulative_hazard, data)
        retirement = Retirement.of(data, hazard, parameters)
        return future_of(
            data,
            processes,
            self._planned(data),
            oldest,
            retirement,
            settings,
            is_poisson=is_poisson,
        )

    def _oldest(self, log: Log, parameters: ParameterDraws) -> Floats:
        """The greatest virtual age in the log, under each draw."""

        def oldest(some: Values) -> dict[str, Numbers]:
            now, count = log.risk_intervals.aged(some), len(log.ends)
            states = self._states_at(now.history, some)
            ages = (state.get("severity", 1) * (state["age"] + now.length) for state in states)
            return {"": reduce(np.maximum, ages)[..., :count].max(axis=-1, keepdims=True)}

        return for_all_draws(oldest, parameters, len(log.scenario_ends))[""][:, 0]

    def _planned(self, log: Log) -> Mask:
        """The rows of work that was no failure's doing."""
        schedule = self._schedule(log)
        records = schedule.record[schedule.marks(PM, REPLACE)]
        return np.isin(log.timeline.record, records) & log.timeline.marks(PM, REPLACE)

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
        return self._with_failures(planned, parameters, seed)

    def design(self, data: Log) -> Design | None:
        """Each unit's failures, from its start to its end, under its own PM and replacements."""
        units, schedule = data.timeline.units, self._schedule(data)
        most = 10_000 + 100 * (len(units) + int(data.failed.sum()))

        def replay(parameters: ParameterDraws, rng: np.random.Generator) -> Array:
            new, quotas = self._new_unit(data, parameters), np.zeros(len(units), int)
            logs = simulated_logs.replicates(new, data, schedule, quotas, parameters, rng, most)
            return simulated_logs.failures_by_unit(logs, len(units), most)

        owners, seen = self._units_of_terms(data), data.by_unit(data.failed).astype(np.int64)
        shared = None if data.calendar is None else partial(self._reallocation, data)
        return Design("failures", seen, replay, owners, np.arange(len(owners)), 1.0, units, shared)

    def _replicates(
        self, log: Log, parameters: ParameterDraws, rng: np.random.Generator, most_failures: int
    ) -> Iterator[Table | TooManyFailuresError]:
        new, schedule, quotas = (
            self._new_unit(log, parameters),
            self._schedule(log),
            self._quotas(log),
        )
        return simulated_logs.replicates(new, log, schedule, quotas, parameters, rng, most_failures)

    def _with_failures(
        self, planned: Records, given: Mapping[str, float], seed: int | None
    ) -> Records:
        """A planned log with simulated failures in their places."""
        problem = problem_of(self, planned)
        truth, rng = truth_of(problem, given, seed)
        log, p = problem.data, {name: np.array([value]) for name, value in truth.items()}
        if np.any(p.get(frailty.FADING, 0)):
            raise InputError("simulated units keep their frailties. Set fading_rate to 0.")
        simulated = next(self._replicates(log, p, rng, MOST_FAILURES))
        if isinstance(simulated, TooManyFailuresError):
            raise simulated
        failures = simulated_logs.as_rows(simulated, log.metadata.records, self._schedule(log))
        failures = self._as_recorded(failures, simulated, log, rng)
        return simulated_logs.merged(log.metadata.records, failures, simulated["replaced"] > 0)

    def _schedule(self, log: Log) -> Timeline:
        """The rows that a simulated copy of the log keeps as they are."""
        scenarios = log.scenarios.timeline
        imagined_failures = (log.scenarios.source < 0) & (scenarios.event == FAILURE)
        return scenarios.rows((scenarios.unit < len(scenarios.units)) & ~imagined_failures)

    def _quotas(self, log: Log) -> Integers:
        """A unit that was watched until its n-th failure is so again in a simulated copy."""
        return log.timeline.failure_quotas()

    def _as_recorded(
        self, failures: pd.DataFrame, simulated: Table, log: Log, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Simulated failures with whatever else a log would record of them."""
        return failures

    def _weibayes(self, log: Log) -> Weibayes | None:
        def total(parameters: Point) -> float:
            return float(self._full_intensity(NUMPY, log, parameters).cumulative_hazard.sum())

        # Only then is the cumulative hazard in proportion to a power of the scale.
        if (
            self.baseline != "weibull"
            or self.frailty
            or self.groups
            or log.late
            or log.calendar
            or log.rounding
            or not self._is_poisson
        ):
            return None
        names = {parameter.name for parameter in self.parameters(log)}
        return Weibayes.of(self.priors, names, log.times, total, log.failed.sum())

    _is_poisson: ClassVar[bool] = True
    _scraps_units: ClassVar[bool] = False

    def notes(self, data: Log) -> list[str]:
        bound = self._weibayes(data)
        return super().notes(data) + (bound.notes() if bound else [])

    def details(self, fit: Fit, data: Log, probability: float) -> dict[str, pd.DataFrame]:
        tables = {"Tests of trend and of the gaps": trend.tests_of(data.timeline).reset_index()}
        if bound := self._weibayes(data):
            tables |= bound.tables(probability)
        if data.panel is not None:
            columns = ["statistic", "degrees_of_freedom", "p_value"]
            tables["Pearson's test of the counts"] = pd.DataFrame(
                [self._pearson(data, fit._centre)], columns=columns
            )
        return tables | log_checks.repair_tests(fit)

    def misfit(self, data: Log, parameters: Point) -> Sequence[str]:
        if data.panel is None:
            return super().misfit(data, parameters)
        return panel.misfit_warnings(*self._pearson(data, parameters))

    def _pearson(self, log: Log, parameters: Point) -> tuple[float, int, float]:
        """With frailty, each unit's counts are set against its own factor, which costs a degree."""
        assert log.panel is not None
        met = self._full_intensity(NUMPY, log, parameters).cumulative_hazard
        fitted = sum(
            isinstance(self.priors.get(name, ""), str | Distribution) for name in parameters
        )
        if variance := parameters.get(frailty.VARIANCE.name, 0):
            seen, expected = log.by_unit(log.failed), log.by_unit(met)
            met = (
                met * ((1 + variance * seen) / (1 + variance * expected))[self._units_of_terms(log)]
            )
            fitted += int(np.sum(variance * expected / (1 + variance * expected)))
        return panel.pearson(log.panel.by_count(log.failed), log.panel.by_count(met), fitted)

    def residuals(self, data: Log, parameters: Values) -> Floats | None:
        if data.panel is not None:
            return None
        return log_checks.rescaled_gaps(self._predictive_cumulative_hazard(data, parameters), data)

    def _predictive_cumulative_hazard(self, log: Log, parameters: Values) -> Floats:
        """Each risk interval's cumulative hazard, given only what had been seen before it."""
        if log.calendar is not None:
            in_cells = self._in_calendar(NUMPY, log, parameters)
            return in_cells.cumulative_hazard(log.calendar, parameters)
        cumulative_hazard = self._full_intensity(NUMPY, log, parameters).cumulative_hazard
        if self.frailty:
            return frailty.predictive_cumulative_hazard(
                NUMPY, log, cumulative_hazard, parameters["frailty_variance"]
            )[0]
        return cumulative_hazard

    def charts(self, fit: Fit, data: Log, probability: float) -> list[Chart]:
        replicates = partial(self._replicates, data)
        charts = [
            log_checks.mean_cumulative_chart(
                replicates, self._quotas(data), fit, data, probability
            ),
            event_chart(data.timeline),
        ]
        if self.drift and data.calendar is not None:
            p, nobody = fit.parameter_draws(_DRAWS_OF_THE_LEVEL), np.empty(0, int)
            filtered, _ = over_draws(data, partial(self._full_intensity, NUMPY, data), p, nobody)
            levels = past_levels(data.calendar, p, filtered, np.random.default_rng(0))
            charts.append(level_chart(data.calendar, fit.records, levels, probability))
        return charts
