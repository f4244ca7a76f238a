"""A dormant unit, whose failures show only at tests and demands.

A test fails with probability 1 − (1 − p_demand)·exp(−ΔH), where ΔH is the cumulative hazard
gained since the last test. PM, and the repair after a failed test, act on virtual age.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import SHARE, Floats, Integers
from bayes_rel.core.arrays import (
    NUMPY,
    TINY,
    Array,
    Namespace,
    ParameterDraws,
    Values,
    between_failures,
    log_failure_probability,
)
from bayes_rel.core.distributions import Beta
from bayes_rel.core.errors import InputError, listing
from bayes_rel.core.parameters import Parameter, TimeScale
from bayes_rel.inference.model import Model
from bayes_rel.inference.results.checks import hazard_until_failure
from bayes_rel.inference.results.fit import Fit
from bayes_rel.inference.results.prediction import ForecastSettings, PredictiveSamples
from bayes_rel.models.recurrent import log_checks, simulated_logs
from bayes_rel.models.recurrent.late_entry import Intensity
from bayes_rel.models.recurrent.log import Log, LogMetadata
from bayes_rel.models.recurrent.virtual_age import VirtualAge
from bayes_rel.models.simulated_tables import SOURCE, for_each_unit
from bayes_rel.processes.process import FailureProcess
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Tests
from bayes_rel.records.timeline import BIRTH, FAILURE, PASS, REPLACE, RESUME, START, Timeline

# After these a unit is known, or taken, to work.
_SOUND = (BIRTH, START, RESUME, REPLACE, PASS, FAILURE)
_P_DEMAND = Parameter(
    "p_demand",
    "the probability that a test or a demand itself breaks the unit",
    SHARE,
    Beta(alpha=0.5, beta=10),
    starts=(0.01,),
)


@dataclass(frozen=True, eq=False)
class Tested(Log):
    """`untested` is 1 for a risk interval that follows no test; `tests` are those ending in one."""

    untested: Floats
    tests: Integers


@dataclass(frozen=True, kw_only=True, repr=False)
class StandbyFailure(VirtualAge):
    """Failures of dormant units, from a table of their proof tests and demands.

    A test fails with probability 1 − (1 − p_demand)·exp(−ΔH), with ΔH the cumulative hazard
    since the last one.

    Parameters
    ----------
    repair : str, default "minimal"
        The effect of the repair after a failed test.
    pm, memory, pm_memory, speedup, pm_speedup, harmful
        As in `VirtualAge`.
    baseline, covariates, groups, before_start, priors
        As in `VirtualAge`.
    frailty, resolution, rounding, drift, season, bursts, fading, period
        Refused: they belong to event logs.

    References
    ----------
    Korea Atomic Energy Research Institute (1996), report on dynamic reliability.

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.StandbyFailure()
    >>> records = model.simulate(
    ...     units=40, horizon=4, shape=2.2, scale=2, p_demand=0.05, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['shape', 'scale', 'p_demand']
    """

    repair: str = "minimal"

    _finds_failures_later = True
    tables: ClassVar[tuple[type[Records], ...]] = (Tests,)
    _is_poisson = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if others := [key for key in self._log_options if key != "before_start"]:
            raise InputError(
                f"{listing(others)}: that belongs to event logs, not to tests. Remove it."
            )

    @property
    def name(self) -> str:
        return "standby"

    def prepare(self, records: Records) -> Log:
        log: Any = super().prepare(records)
        if not len(log.tests):
            raise InputError(f"{records.source}: it has no tests. Add pass and failure rows.")
        return log

    def _resolution(self, records: Records, timeline: Timeline, times: TimeScale) -> float:
        """Its failures are known only within intervals anyway."""
        return 0.0

    def _log(self, metadata: LogMetadata, timeline: Timeline) -> Tested:
        log = super()._log(metadata, timeline)
        known_sound = np.cumsum(timeline.marks(*_SOUND))[log.ends - 1]
        untested = 1.0 * (np.diff(known_sound, prepend=-1) == 0)
        tests = np.flatnonzero(timeline.marks(PASS, FAILURE)[log.ends])
        return Tested(**vars(log), untested=untested, tests=tests)

    def _own_parameters(self, log: Any) -> list[Parameter]:
        # There can be a second local maximum: most failures on demand, and sharp wear-out late.
        share = float(np.clip(log.failed[log.tests].mean(), 0.02, 0.9))
        late = {"shape": 6.0, "scale": log.times.longest, "p_demand": share}
        return [
            replace(parameter, starts=(*parameter.starts, late[parameter.name]))
            if parameter.name in late
            else parameter
            for parameter in (*super()._own_parameters(log), _P_DEMAND)
        ]

    def _scenario_intensity(self, xp: Namespace, log: Log, parameters: Values) -> Intensity:
        """A failed test weighs each entry scenario by its probability of failing since the last."""
        cumulative = super()._scenario_intensity(xp, log, parameters).cumulative_hazard
        breaking = cumulative - xp.log(xp.maximum(1 - parameters["p_demand"], TINY))
        return Intensity(log_failure_probability(xp, breaking + 1e-100) + cumulative, cumulative)

    def _hazard_of_tests(self, xp: Namespace, log: Any, parameters: Values) -> Array:
        """−log of each test's probability to pass."""
        cumulative_hazard = self._full_intensity(xp, log, parameters).cumulative_hazard
        gained = xp.recurrence(log.untested, cumulative_hazard)[log.tests]
        return gained - xp.log(xp.maximum(1 - parameters["p_demand"], TINY))

    def log_terms(self, xp: Namespace, data: Any, parameters: Values) -> Array:
        cumulative_hazard, failed = (
            self._hazard_of_tests(xp, data, parameters),
            data.failed[data.tests],
        )
        return (
            failed * log_failure_probability(xp, cumulative_hazard + (1 - failed))
            - (1 - failed) * cumulative_hazard
        )

    def future(
        self, data: Log, parameters: ParameterDraws, settings: ForecastSettings
    ) -> PredictiveSamples:
        return Model.future(self, data, parameters, settings)

    def _new_unit(self, log: Log, parameters: ParameterDraws) -> FailureProcess:
        return replace(
            super()._new_unit(log, parameters), p_demand=parameters["p_demand"], dormant=True
        )

    def simulate(  # type: ignore[override]
        self,
        *,
        units: int,
        horizon: float,
        test_every: float | None = None,
        seed: int | None = None,
        pm_every: Any = None,
        pm_times: Any = None,
        covariates: Mapping[str, Any] | None = None,
        **parameters: float,
    ) -> Records:
        """Simulated tests of new units.

        Parameters
        ----------
        units : int
            How many.
        horizon : float
            The age to which each is observed.
        test_every : float, optional
            By default there are twenty tests to the horizon.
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
        Tests
        """
        plan = (
            simulated_logs.planned_log(1, horizon, pm_every, pm_times, None)
            .to_frame()
            .drop(columns="unit")
        )
        every = horizon / 20 if test_every is None else test_every
        times = np.minimum(simulated_logs.every_until("test_every", every, horizon, units), horizon)
        rows = pd.concat([pd.DataFrame({"time": times, "event": "pass"}), plan]).fillna("")
        frame = for_each_unit(rows.sort_values("time", kind="stable"), units, covariates)
        frame = self._with_failures(Tests(frame, SOURCE), parameters, seed).to_frame()
        frame = frame[frame["event"].shift() != "failure"]  # A failure stands in place of its pass.
        return Tests(frame.set_axis(range(1, len(frame) + 1)), SOURCE)

    def pointwise(self, data: Log, parameters: Values) -> Floats:
        return self.log_terms(NUMPY, data, parameters)

    def _units_of_terms(self, log: Any) -> Integers:
        return super()._units_of_terms(log)[log.tests]

    def _quotas(self, log: Log) -> Integers:
        return np.zeros(len(log.timeline.units), dtype=np.int64)

    def covers(self, data: Log) -> str:
        return "the results of tests"

    def to_common_measure(self, data: Log) -> Any:
        return 0.0

    def residuals(self, data: Any, parameters: Values) -> Floats:
        failed, rng = data.failed[data.tests] > 0, np.random.default_rng(0)
        cumulative_hazard = hazard_until_failure(
            self._hazard_of_tests(NUMPY, data, parameters), failed, rng
        )
        return between_failures(cumulative_hazard, failed)

    def details(self, fit: Fit, data: Log, probability: float) -> dict[str, pd.DataFrame]:
        return log_checks.repair_tests(fit)
