"""A unit's ways of failing, and where it stands today."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import Numbers
from bayes_rel.processes.effects import RENEWAL, Effect
from bayes_rel.processes.law import Law
from bayes_rel.processes.multiplier import Multiplier


@dataclass(frozen=True, eq=False)
class FailureMode:
    """One way of failing, at the rate factor·(severity·h(severity·age) − relief).

    Each number is one value, or an array with one value a draw. `Wear` is another name for it.

    Parameters
    ----------
    law : Law
        The hazard h.
    repair : Effect, optional
        What a repair does. By default it renews.
    pm : mapping of str to Effect, optional
        What each type of preventive maintenance does.
    factor : float or array, default 1
        A factor on the hazard, from covariates or frailty.
    severity : float or array, default 1
        How many times faster than normal it ages: by its environment, or by repairs that change
        the speed of ageing. Ages are then in its own time, and severity·age is the virtual age.
    p_after_perfect, p_after_minimal : float or array, optional
        Under Markov-switching repair, the probability that the next repair is perfect.
    age : float or array, default 0
        Its virtual age today.
    elapsed : float or array, default 0
        The time since it was last renewed.
    relief : float or array, default 0
        The intensity reduction in force.
    mark : float or array, default 0
        The age, or the intensity, just after the last action.
    after_perfect : bool or array, default True
        Whether the last repair was perfect.
    recent : sequence, optional
        What is left of the gains in the latest risk intervals, the last first.
    fleet : Multiplier, optional
        The path in time of a further factor on the hazard.
    date : float, default 0
        Today, on that path's clock.
    faded, fading : float or array, default 1 and 0
        On that clock, `factor` tends to `faded` times itself, at the rate `fading`.
    own_repairs : bool, default False
        Whether only the repair of a failure by this mode acts on it.
    """

    law: Law
    repair: Effect = RENEWAL
    pm: Mapping[str, Effect] = field(default_factory=dict)
    factor: Numbers = 1.0
    severity: Numbers = 1.0
    p_after_perfect: Numbers = 0.0
    p_after_minimal: Numbers = 0.0
    age: Numbers = 0.0
    elapsed: Numbers = 0.0
    relief: Numbers = 0.0
    mark: Numbers = 0.0
    after_perfect: Numbers = True
    recent: Sequence[Numbers] = ()
    fleet: Multiplier | None = None
    date: float = 0.0
    faded: Numbers = 1.0
    fading: Numbers = 0.0
    own_repairs: bool = False

    @property
    def effects(self) -> tuple[Effect, ...]:
        return (self.repair, *self.pm.values())

    @property
    def changes_speed(self) -> bool:
        return any(effect.speedup for effect in self.effects)

    @property
    def _on_calendar(self) -> bool:
        """Whether its hazard moves on while it stands still."""
        return self.fleet is not None and self.fleet.clock == "calendar"

    @property
    def can_explode(self) -> bool:
        """Whether repairs might make its failures come ever faster, under some draw."""
        repair = self.repair
        return bool(np.any((np.asarray(repair.acceleration) > 1) | (np.asarray(repair.older) < 0)))

    def with_counts(self, counts: Sequence[Numbers]) -> FailureMode:
        """The counts of its effects that have a speedup, in order. Any left over are at 0."""
        if not self.changes_speed:
            return self
        left = iter(counts)
        repair, *pm = (e._replace(count=next(left, 0)) if e.speedup else e for e in self.effects)
        return replace(self, repair=repair, pm=dict(zip(self.pm, pm, strict=True)))

    def renewed(self) -> FailureMode:
        """As a replacement leaves it."""
        return replace(
            self.with_counts(()),
            severity=1.0 if self.changes_speed else self.severity,
            age=0.0,
            elapsed=0.0,
            relief=0.0,
            mark=0.0,
            after_perfect=True,
            recent=(),
        )

    def faster(self, pace: float) -> FailureMode:
        """The same, with its age passing at this pace. Its multiplier keeps its own clock."""
        marks = pace if any(effect.kind == "intensity" for effect in self.effects) else 1 / pace
        return replace(
            self,
            law=self.law.faster(pace),
            age=self.age / pace,
            elapsed=self.elapsed / pace,
            relief=self.relief * pace,
            mark=self.mark * marks,
            recent=[gain * marks for gain in self.recent],
        )

    @property
    def depth(self) -> int:
        """How many earlier gains its effects need one by one."""
        return max(1, *(effect.memory for effect in self.effects)) - 1

    def cumulative_hazard(self, times: Floats) -> Floats:
        """One row a time, and one column a draw."""
        if self.fleet is None:
            return self._gained(times)
        changes = self.fleet.times - self.date
        knots = np.union1d(np.append(0, times), changes[(changes > 0) & (changes < times.max())])
        with np.errstate(invalid="ignore"):
            gains = np.nan_to_num(np.diff(self._gained(knots), axis=0), nan=np.inf, posinf=np.inf)
        gains = gains * self._by_date((knots[1:] + knots[:-1]) / 2)
        return np.pad(gains, ((1, 0), (0, 0))).cumsum(axis=0)[np.searchsorted(knots, times)]

    def _gained(self, times: Floats) -> Floats:
        now, then = (self.severity * (self.age + t) for t in (0 * times[:, None], times[:, None]))
        gained = self.law.cumulative_hazard(then) - self.law.cumulative_hazard(now)
        gained = np.where(np.isnan(gained), np.inf, gained)
        return self._scaled(gained - self.relief * times[:, None])

    def hazard(self, times: Floats) -> Floats:
        rate = self.severity * self.law.hazard(self.severity * (self.age + times[:, None]))
        return self._by_date(times) * self._scaled(rate - self.relief)

    def _by_date(self, times: Floats) -> Numbers:
        """Fading is that at the middle of each of the fleet's cells, and complete in the last."""
        if self.fleet is None:
            return 1.0
        cells, starts = (
            self.fleet.steps_at(self.date + times),
            np.maximum(self.fleet.times - self.date, 0),
        )
        middles = np.append((starts[1:] + starts[:-1]) / 2, 1e200)[cells, None]
        fading = self.faded + (1 - self.faded) * np.exp(-self.fading * middles)
        return self.fleet.factors.T[cells] * fading

    def _scaled(self, hazards: Floats) -> Floats:
        """A mode whose factor is 0 is absent, however fast it would fail."""
        return self.factor * np.where(np.greater(self.factor, 0), np.maximum(hazards, 0), 0)


class Routine(NamedTuple):
    """Planned work that is next `due` after so long. Without a `pm_type` it is a replacement."""

    pm_type: str | None
    every: float
    due: float


class Practice(NamedTuple):
    """The routines that a log shows for one unit, and the fleet's in words."""

    routines: tuple[Routine, ...] = ()
    note: str = ""


class Use(NamedTuple):
    """How a fit's own clock runs, for one unit, in a unit of the time that its process counts.

    It runs at the `pace`, ran at the `usual` one while its planned work was set, and would run at
    `running` if the unit never stood by, where that is known. A `calendar` clock counts standing by
    as running. One that `is_metered` may count distance or cycles.
    """

    pace: float = 1.0
    usual: float = 1.0
    running: float | None = 1.0
    calendar: bool = False
    is_metered: bool = False


@dataclass(frozen=True, eq=False)
class Unit:
    """What the simulators need of a component. `process.FailureProcess` explains the fields."""

    draws: int
    wears: Sequence[FailureMode]
    repairable: Numbers = 1.0
    decay: Numbers = 1.0
    p_demand: Numbers = 0.0
    dormant: bool = False
    repair_fitted: bool = True
    modes: tuple[str, ...] = ()
    since_pm: float = 0.0
    failures: Numbers = 0
    failures_since_pm: int = 0
    practice: Practice = field(default_factory=Practice)
    use: Use = field(default_factory=Use)

    @property
    def pm_types(self) -> tuple[str, ...]:
        return tuple(self.wears[0].pm)
