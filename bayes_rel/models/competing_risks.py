"""Competing risks: one hazard for each failure mode, with some failures' modes unrecorded.

The unit fails at the rate Σ h_m(v_m). Each mode has its own virtual age v_m, on which every repair
and PM action has that mode's own effect. A failure contributes its mode's rate, or the sum of the
rates if its mode was not recorded.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_rel.arguments import SHARE, Floats, Integers, choice, known_keys, number, settle, texts
from bayes_rel.errors import InputError
from bayes_rel.inference.arrays import NUMPY, TINY, Array, Namespace, Values
from bayes_rel.inference.em import ALGORITHMS, Expectation, maximise_by_em
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.parameters import Parameter, suffixes
from bayes_rel.inference.problem import Problem
from bayes_rel.models.baselines import TimeScale
from bayes_rel.models.effects import EFFECTS
from bayes_rel.models.event_model import EventModel, Intensity, Log
from bayes_rel.models.life_model import LifeModel, Lives
from bayes_rel.models.process import FailureProcess, Law, Wear, draw_count
from bayes_rel.models.timeline import FAILURE, Timeline
from bayes_rel.models.virtual_age import VirtualAge
from bayes_rel.records.events import Events
from bayes_rel.records.lifetimes import Lifetimes
from bayes_rel.records.sheet import Sheet
from bayes_rel.records.table import Records, source_rows

_UNRECORDED = ("", "?", "unknown")
_MOST_MODES = 12
# The logarithm of a rate that is ruled out: finite, so that gradients are too.
_RULED_OUT = -1e30


@dataclass(frozen=True, eq=False)
class Mode:
    """`possible` marks the observations that this mode can have ended; `weight` is EM's share."""

    name: str
    suffix: str
    failures: int
    possible: Floats
    actions: Any = None
    weight: Floats | None = None

    def own(self, p: Values) -> dict[str, Array]:
        """This mode's parameters under their plain names."""
        return {name.removesuffix(self.suffix): p[name] for name in p if name.endswith(self.suffix)}


@dataclass(frozen=True, kw_only=True, repr=False)
class CompetingRisks(EventModel):
    """One baseline for each `mode`, of an event log or of lifetimes. An empty mode is unrecorded.

    `repair` is one effect for all modes, or a table of them by mode. `modes` lists the modes,
    which is needed only where one never occurs. Parameters end in their mode's name.
    """

    repair: str | Mapping[str, str] = "minimal"
    pm: str | None = None
    memory: float | None = None
    modes: Sequence[str] = ()
    algorithm: str = "em"

    tables: ClassVar[tuple[type[Records], ...]] = (Events, Lifetimes)

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, modes=texts("modes", self.modes))
        choice("algorithm", self.algorithm, ALGORITHMS)
        repairs = self.repair.values() if isinstance(self.repair, Mapping) else [self.repair]
        for repair in repairs:
            self._single(repair)
        if self.memory is not None and not any(self._single(one).memory for one in repairs):
            raise InputError(
                "memory belongs to ara and ari only. Remove it, or choose one of them."
            )

    @property
    def name(self) -> str:
        return "competing-risks"

    def _single(self, repair: str) -> VirtualAge:
        memory = self.memory if {repair, self.pm} & {"ara", "ari"} else None
        return VirtualAge(
            repair=choice("repair", repair, EFFECTS),
            pm=self.pm,
            memory=memory,
            baseline=self.baseline,
        )

    def _model_of(self, mode: str) -> VirtualAge:
        return self._single(
            self.repair.get(mode, "minimal") if isinstance(self.repair, Mapping) else self.repair
        )

    def pose(self, records: Records) -> Problem:
        if not isinstance(records, Lifetimes):
            return Problem.of(CompetingRisks(**self.options), records)
        if self.frailty or self.resolution or self.pm or self.repair != "minimal":
            raise InputError(
                "repair, pm, frailty and resolution belong to event logs. Remove them."
            )
        return Problem.of(_OnLifetimes(**self.options), records)

    def _modes(self, records: Records, rows: Any, failed: Any, counts: Any = 1) -> list[Mode]:
        """The modes, for observations that end at these records."""
        if "mode" not in records.columns and not self.modes:
            raise InputError(
                f"{records.source}: the column 'mode' is missing. Add each failure's mode."
            )
        labels = pd.Series(
            records["mode"] if "mode" in records.columns else "", source_rows(records)
        ).iloc[rows]
        known = failed & ~labels.str.casefold().isin(_UNRECORDED).to_numpy()
        names = self.modes or tuple(sorted(set(labels[known])))
        Sheet(records.source, labels.to_frame("mode")).refuse(
            known & ~labels.isin(names),
            lambda row: f"the mode {row['mode']!r} is not among modes. Add it.",
        )
        if not 1 <= len(names) <= _MOST_MODES:
            raise InputError(
                f"{records.source}: it records {len(names)} failure modes, and the model takes "
                f"1 to {_MOST_MODES}. Record, or group, the modes."
            )
        if isinstance(self.repair, Mapping):
            known_keys(self.repair, names, "mode in repair")
        endings = [f"_{ending}" for ending in suffixes(names).values()]
        if any(one != other and one.endswith(other) for one in endings for other in endings):
            raise InputError(f"{records.source}: one mode's name ends in another's. Rename one.")
        own = [known & (labels == name).to_numpy() for name in names]
        return [
            Mode(name, ending, int((counts * marked).sum()), (marked | ~known).astype(float))
            for name, ending, marked in zip(names, endings, own, strict=True)
        ]

    def _rejuvenating(self, timeline: Timeline) -> Any:
        repairs = (
            ["minimal", *self.repair.values()]
            if isinstance(self.repair, Mapping)
            else [self.repair]
        )
        return np.any([self._single(repair)._rejuvenating(timeline) for repair in repairs], axis=0)

    def _history(self, timeline: Timeline, ends: Integers, records: Records) -> list[Mode]:
        modes = self._modes(records, timeline.record[ends], timeline.event[ends] == FAILURE)
        return [
            replace(m, actions=self._model_of(m.name)._history(timeline, ends, records))
            for m in modes
        ]

    def _own_parameters(self, log: Log) -> list[Parameter]:
        return self._by_mode(
            log,
            lambda mode, times: self._model_of(mode.name)._own_parameters(
                replace(log, times=times)
            ),
        )

    def _by_mode(self, data: Log | Lives, parameters_of: Any) -> list[Parameter]:
        """Each mode's parameters, with priors on the time scale of its own failures."""
        recorded, found = sum(mode.failures for mode in data.history), []
        for mode in data.history:
            times = TimeScale(
                data.times.gap * max(recorded, 1) / max(mode.failures, 1), data.times.longest
            )
            own = [
                replace(one, name=one.name + mode.suffix, meaning=f"{mode.name}: {one.meaning}")
                for one in parameters_of(mode, times)
            ]
            found += data.covariates.anchored(own, self._baseline, mode.suffix)
        return found

    def _each_mode(self, xp: Namespace, log: Log, p: Values) -> list[Intensity]:
        return [
            self._model_of(m.name)._ageing(xp, m.actions, log.length, m.own(p)) for m in log.history
        ]

    def _log_rates(self, data: Any, p: Values) -> list[Floats]:
        return [one.log_rate for one in self._each_mode(NUMPY, data, p)]

    def _intensity(self, xp: Namespace, log: Log, p: Values) -> Intensity:
        each = self._each_mode(xp, log, p)
        exposure = sum(one.exposure for one in each)
        own = sum(mode.possible * one.exposure for mode, one in zip(log.history, each, strict=True))
        log_share = xp.log(xp.maximum(own, TINY**0.25)) - xp.log(xp.maximum(exposure, TINY**0.25))
        return Intensity(
            _log_rate(xp, log.history, [one.log_rate for one in each]), exposure, log_share
        )

    def maximise(self, problem: Problem) -> Maximum:
        if self.algorithm == "direct":
            return super().maximise(problem)
        return maximise_by_em(
            problem, lambda p: self._expectation(problem, p), self._starts_for(problem)
        )

    def _expectation(self, problem: Problem, p: Values) -> Expectation:
        """An unrecorded failure is shared among the modes in proportion to their rates."""
        modes = problem.data.history
        with np.errstate(all="ignore"):
            log_rates = self._log_rates(problem.data, p)
            total = _log_rate(NUMPY, modes, log_rates)
            shared = [
                replace(mode, weight=np.where(mode.possible > 0, np.exp(log_rate - total), 0))
                for mode, log_rate in zip(modes, log_rates, strict=True)
            ]
        return Expectation(
            {}, replace(problem, data=replace(problem.data, history=shared)).log_likelihood
        )

    def _today(
        self, log: Log, p: Values, rng: np.random.Generator, past: Timeline | None
    ) -> FailureProcess:
        wears = [
            self._model_of(m.name)._today(log, m.own(p), rng, past).wears[0] for m in log.history
        ]
        return FailureProcess(draw_count(p), wears, modes=tuple(mode.name for mode in log.history))

    def simulate(  # type: ignore[override]
        self, *, unrecorded: float = 0.0, lifetimes: bool = False, **settings: Any
    ) -> Records:
        """A simulated log, or `lifetimes`, with the share `unrecorded` of its modes left out."""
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
        return type(records)(frame.set_axis(source_rows(records)), records.source)

    def _as_recorded(
        self, failures: pd.DataFrame, found: Any, log: Log, rng: np.random.Generator
    ) -> pd.DataFrame:
        return failures.assign(
            mode=np.array([mode.name for mode in log.history], dtype=object)[found["mode"]]
        )

    def covers(self, data: Log) -> str:
        return super().covers(data) + " and their modes"


def _log_rate(xp: Namespace, modes: Sequence[Mode], log_rates: Sequence[Array]) -> Array:
    pairs = list(zip(modes, log_rates, strict=True))
    if modes[0].weight is not None:
        return sum(mode.weight * log_rate for mode, log_rate in pairs)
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
        modes = self._modes(records, slice(None), failed, records["count"])
        recorded = np.any([mode.possible == 0 for mode in modes], axis=0)
        Sheet(records.source, pd.DataFrame(index=source_rows(records))).refuse(
            recorded & (records["upper"] > records["lower"]),
            "a failure within an interval has a mode, which this model cannot use. Give its "
            "time, or leave its mode empty.",
        )
        return modes

    def _life_parameters(self, lives: Lives) -> list[Parameter]:
        return self._by_mode(lives, lambda mode, times: self._baseline.parameters(times))

    def _cumulative_hazard(self, xp: Namespace, lives: Lives, ages: Any, p: Values) -> Array:
        return sum(
            self._baseline.cumulative_hazard(xp, ages, mode.own(p)) for mode in lives.history
        )

    def _log_rates(self, data: Any, p: Values, xp: Namespace = NUMPY) -> list[Floats]:
        return [self._baseline.log_hazard(xp, data.lower, mode.own(p)) for mode in data.history]

    def _log_hazard(self, xp: Namespace, lives: Lives, p: Values) -> Array:
        return _log_rate(xp, lives.history, self._log_rates(lives, p, xp))

    def _new_item(self, lives: Lives, p: Values) -> FailureProcess:
        wears = [Wear(Law.of_baseline(self.baseline, mode.own(p))) for mode in lives.history]
        names = tuple(mode.name for mode in lives.history)
        return FailureProcess(draw_count(p), wears, repair_fitted=False, modes=names)

    def _with_causes(
        self, frame: pd.DataFrame, lives: Lives, p: Values, rng: np.random.Generator
    ) -> pd.DataFrame:
        log_rates = np.array(self._log_rates(replace(lives, lower=frame["lower"].to_numpy()), p))
        causes = np.argmax(log_rates + rng.gumbel(size=log_rates.shape), axis=0)
        names = np.array([mode.name for mode in lives.history], dtype=object)
        return frame.assign(mode=np.where(np.isfinite(frame["upper"]), names[causes], ""))

    def covers(self, data: Any) -> str:
        return "the lives and their modes"
