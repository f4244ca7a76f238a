"""External environment maintenance (Park and others, 2010).

In an environment of severity k a unit's hazard is h_s(t) = k·h(k·t). Maintenance at t_i removes
the fraction rho of the excess over the normal environment, and failures are minimal:

    intensity   h_s(t) − d_i   with d_i = (1 − rho)·d_{i−1} + rho·(h_s(t_i) − h(t_i))
    age         h_s(t − d_i)   with d_i = (1 − rho)·d_{i−1} + rho·t_i·(k − 1)/k
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from bayes_rel.core.arguments import POSITIVE, Floats, Integers, Range, set_fields
from bayes_rel.core.arrays import (
    NUMPY,
    Array,
    Namespace,
    Numbers,
    ParameterDraws,
    Values,
    draw_count,
)
from bayes_rel.core.distributions import Distribution, LogNormal, Uncertain, uncertain_number
from bayes_rel.core.distributions.rules import Drawn
from bayes_rel.core.errors import InputError, Note, listing
from bayes_rel.core.noise import Estimates
from bayes_rel.core.parameters import Parameter, TimeScale, share
from bayes_rel.core.rules import Choice, NumberList
from bayes_rel.inference.likelihood import Maximum
from bayes_rel.inference.mle.search import search
from bayes_rel.inference.problem import Problem
from bayes_rel.models.lifetime.life_model import LifeModel
from bayes_rel.models.lifetime.lives import Lives
from bayes_rel.models.recurrent.ageing import Ageing, ageing_from, reduced
from bayes_rel.models.recurrent.event_model import EventModel
from bayes_rel.models.recurrent.late_entry import Intensity
from bayes_rel.models.recurrent.log import Log
from bayes_rel.processes.baselines import never_falling
from bayes_rel.processes.effects import EFFECTS, RHO, RepairEffect
from bayes_rel.processes.maintenance import Actions, Maintenance
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import FailureMode
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Events
from bayes_rel.records.tables.lifetimes import Lifetimes
from bayes_rel.records.timeline import BIRTH, END, PM, Timeline

_SEVERITY = Range(1, closed=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class EnvironmentMaintenance(EventModel):
    """Maintenance of a severe environment, with minimal repairs.

    At severity k the hazard is k·h(k·t). Maintenance removes the fraction `rho` of the excess
    over the normal environment.

    Parameters
    ----------
    effect : {"age", "intensity"}
        What the excess is measured in.
    severity : float or Distribution
        A number above 1, or a prior. Data from one environment cannot tell it from the scale.
    maintenance_times : sequence of float, optional
        For a lifetimes table. An event log has `pm` rows instead.
    baseline, covariates, groups, frailty, resolution, rounding, before_start, priors
        As in `VirtualAge`.
    drift, season, bursts, fading, period
        As in `VirtualAge`.

    References
    ----------
    Park and others (2010).

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.EnvironmentMaintenance(severity=3)
    >>> records = model.simulate(
    ...     units=20, horizon=4, pm_every=1.5, shape=2.2, scale=4, rho=0.5, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['shape', 'scale', 'rho']
    """

    effect: Annotated[str, Choice(("age", "intensity"))] = "age"
    severity: Annotated[Uncertain, Drawn(_SEVERITY)] | None = None
    maintenance_times: Annotated[Sequence[float], NumberList(POSITIVE)] | None = None

    tables: ClassVar[tuple[type[Records], ...]] = (Events, Lifetimes)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.priors.get("severity") if self.severity is None else self.severity
        if given is None:
            raise InputError(
                "severity is missing, and data from one environment cannot tell it from the "
                "scale. Give a number above 1, or a prior."
            )
        set_fields(self, severity=uncertain_number("severity", given, _SEVERITY))
        if self.priors.get("severity", self.severity) != self.severity:
            raise InputError("severity and priors.severity differ. Keep one.")
        set_fields(self, priors=type(self.priors)({**self.priors, "severity": self.severity}))  # type: ignore[call-arg]
        if self.maintenance_times is not None:
            set_fields(self, maintenance_times=tuple(sorted(set(self.maintenance_times))))

    @property
    def name(self) -> str:
        return f"eem-{self.effect}"

    @property
    def _maintenance(self) -> Maintenance:
        meaning = f"the fraction of the environment's excess {self.effect} that maintenance removes"
        rho = share("rho", meaning, (0.5, 0.1, 0.9))
        effect = RepairEffect(acts_on=f"environment {self.effect}", parameters=[rho], older=RHO)
        return Maintenance(EFFECTS["minimal"], effect, pm_ending="")

    @property
    def _typical_severity(self) -> float:
        if not isinstance(self.severity, Distribution):
            return self.severity or 1.0
        prior = self.severity.to_scipy()
        return float(prior.isf(prior.sf(1) / 2))

    def pose(self, records: Records) -> Problem:
        if isinstance(records, Lifetimes) == (self.maintenance_times is None):
            raise InputError(
                "a lifetimes table needs maintenance_times, and an event log has pm rows instead. "
                f"{'Add' if self.maintenance_times is None else 'Remove'} maintenance_times."
            )
        if isinstance(records, Lifetimes) and self._log_options:
            raise InputError(
                f"{listing(self._log_options)}: that belongs to event logs. Remove it."
            )
        variant = _OnLifetimes if isinstance(records, Lifetimes) else EnvironmentMaintenance
        return Problem.of(variant(**self.options), records)

    def simulate(self, **settings: Any) -> Records:  # type: ignore[override]
        """A simulated event log; or, for a model with `maintenance_times`, simulated lives.

        Parameters
        ----------
        **settings
            The keywords of `VirtualAge.simulate`, or of `Lifetime.simulate`.

        Returns
        -------
        Events or Lifetimes
        """
        if self.maintenance_times is None:
            return super().simulate(**settings)
        return LifeModel.simulate(_OnLifetimes(**self.options), **settings)

    @property
    def _effects(self) -> list[Maintenance]:
        return [self._maintenance]

    def _history(
        self, timeline: Timeline, ends: Integers, records: Records | None = None
    ) -> Actions:
        return Actions.of(timeline, ends, self._maintenance)

    def _own_parameters(self, log: Log) -> list[Parameter]:
        return self._parameters_for(log.times, log.timeline.pm_types)

    def _parameters_for(self, times: TimeScale, pm_types: tuple[str, ...]) -> list[Parameter]:
        k = self._typical_severity
        normal = times._replace(failure_gaps=times.failure_ages).stretched(k)
        on_age = self.effect == "age"
        baseline = (
            self._baseline.parameters(normal)
            if on_age
            else never_falling(self.baseline, normal, self.name)
        )
        # The model always has a prior or a value for severity, so this default is never used.
        severity = Parameter(
            "severity",
            "how many times faster the environment ages a unit",
            _SEVERITY,
            LogNormal(mu=1, sigma=1),
            (k,),
        )
        return [*baseline, *self._maintenance.parameters(times, pm_types), severity]

    def _removed(self, xp: Namespace, actions: Actions, parameters: Values) -> Array:
        """d, after each action."""
        k, t, rho = parameters["severity"], actions.elapsed, actions.fractions(parameters)[1]
        if self.effect == "age":
            excess = t * (k - 1) / k
        else:
            excess = k * self._baseline.hazard(xp, k * t, parameters) - self._baseline.hazard(
                xp, t, parameters
            )
        return xp.recurrence(1 - rho, (rho - actions.renews) * excess)

    def _from(
        self, xp: Namespace, t: Array, length: Array, removed: Array, parameters: Values
    ) -> Intensity:
        """The intensity of risk intervals that start t after the unit was new."""
        k, age = parameters["severity"], t - removed if self.effect == "age" else t
        log_rate, cumulative_hazard, _ = ageing_from(
            xp, self._baseline, parameters, k * age, k * length
        )
        severe = Intensity(log_rate + xp.log(k), cumulative_hazard)
        return severe if self.effect == "age" else reduced(xp, severe, removed, length)

    def _intensity(
        self, xp: Namespace, history: Actions, length: Array, parameters: Values
    ) -> Intensity:
        removed = self._removed(xp, history, parameters)[..., history.last]
        return self._from(xp, history.elapsed_at_intervals, length, removed, parameters)

    def _new_unit(self, log: Log, parameters: ParameterDraws) -> FailureProcess:
        return FailureProcess(
            draw_count(parameters), [self._new_mode(parameters, log.timeline.pm_types)]
        )

    def _new_mode(self, parameters: ParameterDraws, pm_types: tuple[str, ...]) -> FailureMode:
        new = Ageing(self.baseline, self._maintenance).new(parameters, pm_types)
        return replace(new, severity=parameters["severity"])

    def _states_at(self, history: Actions, parameters: Values) -> list[dict[str, Numbers]]:
        t, removed = (
            history.elapsed_at_intervals,
            self._removed(NUMPY, history, parameters)[..., history.last],
        )
        if self.effect == "age":
            return [{"elapsed": t, "age": t - removed}]
        return [{"elapsed": t, "age": t, "relief": removed}]

    def maximise(self, problem: Problem) -> Maximum:
        if "severity" in problem.fixed:
            return super().maximise(problem)
        held = {"severity": self._typical_severity}
        maximum = search(problem.fixing(**held), problem.fixing(**held).starts())
        note = Note(
            "The data cannot tell severity from the scale, so the MLE holds it at its prior's "
            f"median, {held['severity']:.4g}."
        )
        return replace(maximum, held=held, notes=(*maximum.notes, note))


@dataclass(frozen=True, eq=False)
class _Ages:
    """Ages, each with the period between maintenance times that it falls in."""

    period: Integers
    since: Floats


@dataclass(frozen=True, eq=False)
class _Periods:
    """The periods that maintenance ends, and the last, open one."""

    actions: Actions
    length: Floats
    restarts: Floats


@dataclass(frozen=True, kw_only=True, repr=False)
class _OnLifetimes(LifeModel, EnvironmentMaintenance):  # type: ignore[misc]
    """The same hazard, for times to first failure under one schedule of maintenance."""

    tables: ClassVar[tuple[type[Records], ...]] = EnvironmentMaintenance.tables

    def _starts_for(self, problem: Problem) -> list[dict[str, float]]:
        return problem.starts()

    @property
    def _period_starts(self) -> Floats:
        return np.array([0.0, *(self.maintenance_times or ())])

    def _ages(self, ages: Floats) -> _Ages:
        period = np.maximum(np.searchsorted(self._period_starts, ages, "left") - 1, 0)
        return _Ages(period, ages - self._period_starts[period])

    def _life_history(self, records: Records) -> _Periods:
        times, rows = (
            np.append(self._period_starts, self._period_starts[-1]),
            np.zeros(len(self._period_starts) + 1, dtype=int),
        )
        events = np.array([BIRTH, *[PM] * (len(times) - 2), END])
        schedule = Timeline(rows, times, events, rows, rows, ("",), ("",))
        actions = self._history(schedule, np.arange(1, len(times)))
        return _Periods(actions, np.diff(times), 1 - actions.renews)

    def _life_parameters(self, lives: Lives) -> list[Parameter]:
        return self._parameters_for(lives.times, ("",))

    def _in_period(self, xp: Namespace, lives: Lives, ages: _Ages, parameters: Values) -> Intensity:
        """The intensity at ages, with all the cumulative hazard since new."""
        periods = lives.history
        starts, removed = periods.actions.elapsed, self._removed(xp, periods.actions, parameters)
        whole = self._from(xp, starts, periods.length, removed, parameters).cumulative_hazard
        earlier = xp.recurrence(
            periods.restarts, periods.restarts * whole[..., periods.actions.previous]
        )
        part = self._from(
            xp, starts[ages.period], ages.since, removed[..., ages.period], parameters
        )
        return Intensity(part.log_rate, earlier[..., ages.period] + part.cumulative_hazard)

    def _cumulative_hazard(
        self, xp: Namespace, lives: Lives, ages: _Ages, parameters: Values
    ) -> Array:
        return self._in_period(xp, lives, ages, parameters).cumulative_hazard

    def _log_hazard(self, xp: Namespace, lives: Lives, parameters: Values) -> Array:
        return self._in_period(xp, lives, lives.lower, parameters).log_rate

    def _new_item(self, lives: Lives, parameters: ParameterDraws) -> FailureProcess:
        by_draw = {name: x[:, None] for name, x in parameters.items()}
        return _OnSchedule(
            draw_count(parameters),
            [self._new_mode(parameters, ("",))],
            at=lambda times: self._in_period(NUMPY, lives, self._ages(times), by_draw),
        )


@dataclass(frozen=True, eq=False)
class _OnSchedule(FailureProcess):
    """Predictions that follow the fit's maintenance times. A component states its own PM."""

    at: Any = None

    def _gained(self, times: Floats) -> Floats:
        mode = self.wears[0]
        cumulative = self.at(mode.age + np.append(0, times)).cumulative_hazard
        return np.reshape(mode.factor, (-1, 1)) * (cumulative[:, 1:] - cumulative[:, :1])

    def reliability(self, times: Floats) -> Floats:
        return np.exp(-self._gained(times))

    def hazard(self, times: Floats) -> Floats:
        mode = self.wears[0]
        return np.reshape(mode.factor, (-1, 1)) * np.exp(self.at(mode.age + times).log_rate)

    def expected_failures(self, times: Floats, rng: np.random.Generator) -> Estimates:
        return Estimates.exact(self._gained(times))
