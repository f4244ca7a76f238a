"""What all models of event logs offer beside their likelihood: states, simulation and checks."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_rel.arguments import (
    Floats,
    Integers,
    chosen_seed,
    known_keys,
)
from bayes_rel.arrays import (
    NUMPY,
    Array,
    Numbers,
    ParameterDraws,
    Point,
    Values,
    draw_count,
    for_all_draws,
)
from bayes_rel.charts import Chart
from bayes_rel.errors import InputError
from bayes_rel.inference.model import problem_of
from bayes_rel.inference.results.fit import Fit, Item
from bayes_rel.models.recurrent import frailty, log_checks, simulated_logs, today
from bayes_rel.models.recurrent.event_plot import event_chart
from bayes_rel.models.recurrent.log import Log
from bayes_rel.models.recurrent.log_likelihood import LogLikelihood
from bayes_rel.models.recurrent.today import Asked, States
from bayes_rel.models.weibayes import Weibayes
from bayes_rel.nonparametric import trend
from bayes_rel.processes.kernels.layout import Table
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.simulator import MOST_FAILURES
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import FAILURE, Timeline

# So many units find their states together, which bounds the memory.
_UNITS_AT_ONCE = 500


@dataclass(frozen=True, kw_only=True, repr=False)
class EventModel(LogLikelihood):
    @abstractmethod
    def _new_unit(self, log: Log, p: ParameterDraws) -> FailureProcess:
        """How a new unit fails, before covariates and frailty."""

    @abstractmethod
    def _states_at(self, history: Any, p: Values) -> list[dict[str, Numbers]]:
        """Each failure mode's state at the start of each of a history's stretches."""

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
        new, found = self._new_unit(data, p), dict[int, FailureProcess]()
        for first in range(0, len(named), _UNITS_AT_ONCE):
            some = named[first : first + _UNITS_AT_ONCE]
            units, places = np.unique(indices[first : first + len(some)], return_inverse=True)
            log = self._log(data.fleet, data.timeline.of_units(units))
            asked = Asked(places, [items[i].rng for i in some])
            found |= zip(some, self._today(log, p, asked, new), strict=True)
        processes = []
        for i, (rng, keywords) in enumerate(items):
            design = data.fleet.design.chosen(keywords.get("covariates"), rows.get(i))
            factor = np.exp(data.fleet.design.log_factor(p, design))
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
        return today.in_states(new, states, log.lanes, asked.units)

    def _states(self, log: Log, p: ParameterDraws, asked: Asked) -> list[States]:
        """Each failure mode's state today. A late unit's comes from one of its pasts, by lot."""
        closed = log.lanes.timeline.closed()
        now, size = self._stretches(log.fleet, closed, closed.last_rows), len(closed.time)

        def states(some: Values) -> dict[str, Numbers]:
            modes = enumerate(self._states_at(now.aged(some).history, some))
            return {f"{mode} {key}": x for mode, own in modes for key, x in own.items()}

        def probabilities(some: Values) -> dict[str, Numbers]:
            assert log.late is not None
            found = log.late.probabilities(NUMPY, self._intensity_in_lanes(NUMPY, log, some))
            return {"": found.reshape(*found.shape[:-2], -1)}

        lanes = np.tile(asked.units, (draw_count(p), 1))
        if log.late is not None:
            lanes = today.drawn_lanes(log, for_all_draws(probabilities, p, size)[""], asked)
        found: dict[str, States] = {}
        for name, values in for_all_draws(states, p, size).items():
            mode, _, key = name.partition(" ")
            found.setdefault(mode, {})[key] = np.take_along_axis(values, lanes, axis=1)
        return list(found.values())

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
        failures = simulated_logs.as_rows(found, log.fleet.records, self._schedule(log))
        failures = self._as_recorded(failures, found, log, rng)
        return simulated_logs.merged(log.fleet.records, failures, found["replaced"] > 0)

    def _schedule(self, log: Log) -> Timeline:
        """The rows that a simulated copy of the log keeps as they are."""
        lanes = log.lanes.timeline
        imagined_failures = (log.lanes.source < 0) & (lanes.event == FAILURE)
        return lanes.rows((lanes.unit < len(lanes.units)) & ~imagined_failures)

    def _quotas(self, log: Log) -> Integers:
        """A unit that was watched until its n-th failure is so again in a simulated copy."""
        return log.timeline.failure_quotas()

    def _as_recorded(
        self, failures: pd.DataFrame, found: Any, log: Log, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Simulated failures with whatever else a log would record of them."""
        return failures

    def _weibayes(self, log: Log) -> Weibayes | None:
        def total(p: Point) -> float:
            return float(self._full_intensity(NUMPY, log, p).cumulative_hazard.sum())

        # Only then is the cumulative hazard in proportion to a power of the scale.
        if (
            self.baseline != "weibull"
            or self.frailty
            or log.late
            or log.rounding
            or not self._is_poisson
        ):
            return None
        names = {one.name for one in self.parameters(log)}
        return Weibayes.of(self.priors, names, log.times, total, log.failed.sum())

    _is_poisson: ClassVar[bool] = True

    def notes(self, data: Log) -> list[str]:
        bound = self._weibayes(data)
        return super().notes(data) + (bound.notes() if bound else [])

    def details(self, fit: Fit, data: Log, probability: float) -> dict[str, pd.DataFrame]:
        tables = {"Tests of trend and of the gaps": trend.tests_of(data.timeline).reset_index()}
        if bound := self._weibayes(data):
            tables |= bound.tables(probability)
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
