"""Competing risks: one hazard for each failure mode, with some failures' modes unrecorded.

The unit fails at the rate Σ h_m(v_m). Each mode has its own virtual age v_m, on which every repair
and PM action has that mode's own effect, unless repairs act on their own mode only. A failure
contributes its mode's rate, or the sum of the rates if its mode was not recorded.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from operator import add
from typing import Annotated, Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import SHARE, Floats, Integers, known_keys, number
from bayes_rel.core.arrays import (
    NUMPY,
    Array,
    Mask,
    Namespace,
    Numbers,
    ParameterDraws,
    Values,
    draw_count,
)
from bayes_rel.core.errors import InputError, listing
from bayes_rel.core.parameters import Parameter, suffixes
from bayes_rel.core.rules import Choice, Flag, Texts
from bayes_rel.inference.likelihood import Maximum
from bayes_rel.inference.mle.search import ALGORITHMS, Expectation, maximise_by_em
from bayes_rel.inference.problem import Problem
from bayes_rel.models.lifetime.life_model import LifeModel
from bayes_rel.models.lifetime.lives import Lives
from bayes_rel.models.recurrent.ageing import Ageing
from bayes_rel.models.recurrent.event_model import EventModel
from bayes_rel.models.recurrent.late_entry import Intensity
from bayes_rel.models.recurrent.log import Log
from bayes_rel.processes.law import Law
from bayes_rel.processes.maintenance import Actions, EffectNames, EffectOptions, Maintenance
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import FailureMode
from bayes_rel.records.table import Records, refuse_records, source_rows
from bayes_rel.records.tables.events import Events
from bayes_rel.records.tables.lifetimes import Lifetimes
from bayes_rel.records.timeline import END, FAILURE, Timeline

_UNRECORDED = ("", "?", "unknown")
_MOST_MODES = 12
# The logarithm of a rate that is ruled out: finite, so that gradients are too.
_RULED_OUT = -1e30
Own = TypeVar("Own")


@dataclass(frozen=True, eq=False)
class Mode:
    """`possible` marks the observations that this mode can have ended; `weight` is EM's share."""

    name: str
    suffix: str
    failures: int
    possible: Floats
    actions: Any = None
    weight: Floats | None = None

    def own(self, p: Mapping[str, Own]) -> dict[str, Own]:
        """This mode's parameters under their plain names."""
        return {name.removesuffix(self.suffix): p[name] for name in p if name.endswith(self.suffix)}


@dataclass(frozen=True, kw_only=True, repr=False)
class CompetingRisks(EffectOptions, EventModel):
    """Several failure modes, of an event log or of lifetimes. An empty `mode` is unrecorded.

    The unit fails at the rate Σ h_m(v_m), where each mode has its own hazard and virtual age.
    Parameters end in their mode's name.

    Parameters
    ----------
    repair : str or mapping, default "minimal"
        One effect for all modes, or one for each by name.
    own_mode_only : bool, default False
        Whether a repair acts only on the mode that failed, and leaves the others as they were.
        Every failure's mode must then be recorded.
    modes : sequence of str, optional
        Needed only where a mode never occurs.
    algorithm : {"em", "direct"}
        How the MLE is found.
    pm, memory, pm_memory, speedup, pm_speedup, harmful
        As in `VirtualAge`, for every mode.
    baseline, covariates, groups, frailty, resolution, rounding, before_start, priors
        As in `VirtualAge`.
    drift, season, bursts, fading, period
        As in `VirtualAge`.

    References
    ----------
    Korea Atomic Energy Research Institute (1996), report on dynamic reliability.

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.CompetingRisks(baseline="exponential")
    >>> records = model.simulate(
    ...     units=20, horizon=4, rate_seal=1, rate_shaft=0.5, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['rate_seal', 'rate_shaft']
    """

    repair: EffectNames = "minimal"
    own_mode_only: Flag = False
    modes: Texts = ()
    algorithm: Annotated[str, Choice(ALGORITHMS)] = "em"

    tables: ClassVar[tuple[type[Records], ...]] = (Events, Lifetimes)
    _is_poisson = False

    def __post_init__(self) -> None:
        super().__post_init__()
        repairs = [*self.repair.values()] if isinstance(self.repair, Mapping) else [self.repair]
        self._check_effects(repairs or ["minimal"])
        if self.own_mode_only and not self._repairs_act:
            raise InputError(
                "own_mode_only has no effect under minimal repair. Set repair, such as to renewal."
            )

    @property
    def name(self) -> str:
        return "competing-risks"

    @cached_property
    def _ageings(self) -> dict[str, Ageing]:
        """By the name of the repair."""
        given = self.repair
        repairs = [given] if isinstance(given, str) else ["minimal", *given.values()]
        return {repair: Ageing(self.baseline, self._maintenance(repair)) for repair in repairs}

    def _ageing_of(self, mode: Mode) -> Ageing:
        given = self.repair
        return self._ageings[given if isinstance(given, str) else given.get(mode.name, "minimal")]

    def pose(self, records: Records) -> Problem:
        if not isinstance(records, Lifetimes):
            return Problem.of(CompetingRisks(**self.options), records)
        given = [field.name for field in fields(EffectOptions) if getattr(self, field.name)]
        if given := [*self._log_options, *(["repair"] if self.repair != "minimal" else []), *given]:
            raise InputError(f"{listing(given)}: that belongs to event logs. Remove it.")
        return Problem.of(_OnLifetimes(**self.options), records)

    def _modes(self, records: Records, failed: Mask, counts: Numbers = 1) -> list[Mode]:
        """The modes, with an entry for each record."""
        if "mode" not in records.columns and not self.modes:
            raise InputError(
                f"{records.source}: the column 'mode' is missing. Add each failure's mode."
            )
        labels = pd.Series(
            records["mode"] if "mode" in records.columns else "", source_rows(records)
        )
        known = failed & ~labels.str.casefold().isin(_UNRECORDED).to_numpy()
        names = self.modes or tuple(sorted(set(labels[known])))
        if (stray := known & ~labels.isin(names).to_numpy()).any():
            mode = labels[stray].sort_index().iloc[0]
            refuse_records(records, stray, f"the mode {mode!r} is not among modes. Add it.")
        refuse_records(
            records,
            failed & ~known & self.own_mode_only,
            "the failure has no mode, so it is not known which mode its repair acted on. Give its "
            "mode, even if only as other, or remove own_mode_only.",
        )
        if not 1 <= len(names) <= _MOST_MODES:
            raise InputError(
                f"{records.source}: it records {len(names)} failure modes, and the model takes "
                f"1 to {_MOST_MODES}. Record, or group, the modes."
            )
        if isinstance(self.repair, Mapping):
            known_keys(self.repair, names, "mode in repair")
        endings = [f"_{ending}" for ending in suffixes(names).values()]
        if any(
            ending != other and ending.endswith(other) for ending in endings for other in endings
        ):
            raise InputError(f"{records.source}: one mode's name ends in another's. Rename one.")
        by_mode = [known & (labels == name).to_numpy() for name in names]
        return [
            Mode(name, ending, int((counts * marked).sum()), (marked | ~known).astype(float))
            for name, ending, marked in zip(names, endings, by_mode, strict=True)
        ]

    @property
    def _effects(self) -> list[Maintenance]:
        return [ageing.maintenance for ageing in self._ageings.values()]

    def _why_the_past_lasts(self, pm_types: tuple[str, ...], is_pm_known: bool) -> str | None:
        if self.own_mode_only:
            return "each mode's age depends on that mode's own last failure"
        return super()._why_the_past_lasts(pm_types, is_pm_known)

    def _history(self, timeline: Timeline, ends: Integers, records: Records) -> list[Mode]:
        def actions(mode: Mode) -> Actions:
            is_other = (timeline.event == FAILURE) & (mode.possible[timeline.record] == 0)
            events = np.where(is_other & self.own_mode_only, END, timeline.event)
            maintenance = self._ageing_of(mode).maintenance
            return Actions.of(timeline._replace(event=events), ends, maintenance)

        return [
            replace(mode, possible=mode.possible[timeline.record[ends]], actions=actions(mode))
            for mode in self._modes(records, records["event"] == "failure")
        ]

    def _own_parameters(self, log: Log) -> list[Parameter]:
        pm_types = log.timeline.pm_types
        return self._by_mode(log, lambda m, times: self._ageing_of(m).parameters(times, pm_types))

    def _by_mode(self, data: Log | Lives, parameters_of: Any) -> list[Parameter]:
        """Each mode's parameters, with priors on the time scale of its own failures."""
        recorded, parameters = sum(mode.failures for mode in data.history), []
        for mode in data.history:
            gap = data.times.gap * max(recorded, 1) / max(mode.failures, 1)
            times = data.times._replace(gap=gap, has_failures=mode.failures > 0)
            of_mode = [
                replace(
                    parameter,
                    name=parameter.name + mode.suffix,
                    meaning=f"{mode.name}: {parameter.meaning}",
                )
                for parameter in parameters_of(mode, times)
            ]
            parameters += data.covariates.at_means(of_mode, mode.suffix)
        return parameters

    def _each_mode(
        self, xp: Namespace, modes: list[Mode], length: Array, parameters: Values
    ) -> list[Intensity]:
        return [
            self._ageing_of(m).intensity(xp, m.actions, length, m.own(parameters)) for m in modes
        ]

    def _log_rates(self, data: Any, parameters: Values) -> list[Floats]:
        now = data.risk_intervals.aged(parameters)
        return [
            intensity.log_rate
            for intensity in self._each_mode(NUMPY, now.history, now.length, parameters)
        ]

    def _intensity(
        self, xp: Namespace, history: Any, length: Array, parameters: Values
    ) -> Intensity:
        each = self._each_mode(xp, history, length, parameters)
        pairs = list(zip(history, each, strict=True))
        return Intensity(
            _log_rate(xp, history, [intensity.log_rate for intensity in each]),
            reduce(add, (intensity.cumulative_hazard for intensity in each)),
            reduce(add, (mode.possible * intensity.cumulative_hazard for mode, intensity in pairs)),
        )

    def _scenario_intensity(self, xp: Namespace, log: Log, parameters: Values) -> Intensity:
        """Of a count, each mode's failures take that mode's own cumulative hazard."""
        if log.panel is None:
            return super()._scenario_intensity(xp, log, parameters)
        now = log.risk_intervals.aged(parameters)
        each = [
            self._as_observed(xp, log, lambda _, own=own: own, now.length, parameters)  # type: ignore[misc]
            for own in self._each_mode(xp, now.history, now.length, parameters)
        ]
        log_rate = _log_rate(xp, now.history, [intensity.log_rate for intensity in each])
        return Intensity(log_rate, reduce(add, (intensity.cumulative_hazard for intensity in each)))

    def maximise(self, problem: Problem) -> Maximum:
        # A mixture over earlier histories, or over levels, has no E-step by mode.
        if (
            self.algorithm == "direct"
            or getattr(problem.data, "late", None)
            or getattr(problem.data, "panel", None)
            or self._calendar_options
        ):
            return super().maximise(problem)
        return maximise_by_em(
            problem, lambda p: self._expectation(problem, p), self._starts_for(problem)
        )

    def _expectation(self, problem: Problem, parameters: Values) -> Expectation:
        """An unrecorded failure is shared among the modes in proportion to their rates."""
        modes = problem.data.history
        with np.errstate(all="ignore"):
            log_rates = self._log_rates(problem.data, parameters)
            total = _log_rate(NUMPY, modes, log_rates)
            shared = [
                replace(mode, weight=np.where(mode.possible > 0, np.exp(log_rate - total), 0))
                for mode, log_rate in zip(modes, log_rates, strict=True)
            ]
        return Expectation(
            {}, replace(problem, data=problem.data.with_history(shared)).log_likelihood
        )

    def _new_unit(self, log: Log, parameters: ParameterDraws) -> FailureProcess:
        modes = [
            self._ageing_of(m).new(m.own(parameters), log.timeline.pm_types) for m in log.history
        ]
        modes = [replace(mode, own_repairs=self.own_mode_only) for mode in modes]
        return FailureProcess(
            draw_count(parameters), modes, modes=tuple(m.name for m in log.history)
        )

    def _states_at(self, history: Any, parameters: Values) -> list[dict[str, Numbers]]:
        return [self._ageing_of(m).states(m.actions, m.own(parameters)) for m in history]

    def simulate(  # type: ignore[override]
        self, *, unrecorded: float = 0.0, lifetimes: bool = False, **settings: Any
    ) -> Records:
        """A simulated log, or simulated lives.

        Parameters
        ----------
        unrecorded : float, default 0
            The fraction of failures whose mode is left out.
        lifetimes : bool, default False
            Whether to give lives in place of a log.
        **settings
            The keywords of `VirtualAge.simulate`, or of `Lifetime.simulate`.

        Returns
        -------
        Events or Lifetimes
        """
        stem = f"{self._baseline.keys[0]}_"
        named = [
            name.removeprefix(stem) for name in (*self.priors, *settings) if name.startswith(stem)
        ]
        if not (modes := self.modes or tuple(dict.fromkeys(named))):
            raise InputError(f"no mode is named. Give each mode's parameters, such as {stem}seal.")
        options: dict[str, Any] = self.options | {"modes": modes}
        if lifetimes:
            records = LifeModel.simulate(_OnLifetimes(**options), **settings)
        else:
            records = EventModel.simulate(CompetingRisks(**options), **settings)
        frame, rng = records.to_frame(), np.random.default_rng(settings.get("seed")).spawn(1)[0]
        frame.loc[
            rng.uniform(size=len(frame)) < number("unrecorded", unrecorded, SHARE), "mode"
        ] = ""
        return records._with(frame.set_axis(source_rows(records)))

    def _as_recorded(
        self, failures: pd.DataFrame, simulated: Any, log: Log, rng: np.random.Generator
    ) -> pd.DataFrame:
        return failures.assign(
            mode=np.array([mode.name for mode in log.history], dtype=object)[simulated["mode"]]
        )

    def covers(self, data: Log) -> str:
        return super().covers(data) + " and their modes"


def _log_rate(xp: Namespace, modes: Sequence[Mode], log_rates: Sequence[Array]) -> Array:
    pairs = list(zip(modes, log_rates, strict=True))
    if modes[0].weight is not None:
        return reduce(add, (cast(Floats, mode.weight) * log_rate for mode, log_rate in pairs))
    return reduce(
        xp.logaddexp, [xp.where(mode.possible > 0, rate, _RULED_OUT) for mode, rate in pairs]
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class _OnLifetimes(LifeModel, CompetingRisks):  # type: ignore[misc]
    """The same hazards, for times to first failure."""

    tables: ClassVar[tuple[type[Records], ...]] = CompetingRisks.tables

    def _starts_for(self, problem: Problem) -> list[dict[str, float]]:
        return problem.starts()

    def _life_history(self, records: Records) -> list[Mode]:
        failed = np.isfinite(records["upper"])
        modes = self._modes(records, failed, records["count"])
        recorded = np.any([mode.possible == 0 for mode in modes], axis=0)
        refuse_records(
            records,
            recorded & (records["upper"] > records["lower"]),
            "a failure within an interval has a mode, which this model cannot use. Give its "
            "time, or leave its mode empty.",
        )
        return modes

    def _life_parameters(self, lives: Lives) -> list[Parameter]:
        return self._by_mode(lives, lambda mode, times: self._baseline.parameters(times))

    def _cumulative_hazard(
        self, xp: Namespace, lives: Lives, ages: Any, parameters: Values
    ) -> Array:
        return reduce(
            add,
            (
                self._baseline.cumulative_hazard(xp, ages, mode.own(parameters))
                for mode in lives.history
            ),
        )

    def _log_rates(self, data: Any, parameters: Values, xp: Namespace = NUMPY) -> list[Floats]:
        return [
            self._baseline.log_hazard(xp, data.lower, mode.own(parameters)) for mode in data.history
        ]

    def _log_hazard(self, xp: Namespace, lives: Lives, parameters: Values) -> Array:
        return _log_rate(xp, lives.history, self._log_rates(lives, parameters, xp))

    def _new_item(self, lives: Lives, parameters: ParameterDraws) -> FailureProcess:
        wears = [
            FailureMode(Law.of_baseline(self.baseline, mode.own(parameters)))
            for mode in lives.history
        ]
        names = tuple(mode.name for mode in lives.history)
        return FailureProcess(draw_count(parameters), wears, repair_fitted=False, modes=names)

    def _with_causes(
        self, frame: pd.DataFrame, lives: Lives, parameters: Values, rng: np.random.Generator
    ) -> pd.DataFrame:
        log_rates = np.array(
            self._log_rates(replace(lives, lower=frame["lower"].to_numpy()), parameters)
        )
        causes = np.argmax(log_rates + rng.gumbel(size=log_rates.shape), axis=0)
        names = np.array([mode.name for mode in lives.history], dtype=object)
        return frame.assign(mode=np.where(np.isfinite(frame["upper"]), names[causes], ""))

    def covers(self, data: Any) -> str:
        return "the lives and their modes"
