"""A unit's ways of failing, and where it stands today."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.arrays import Numbers
from bayes_rel.processes.effects import RENEWAL, Effect
from bayes_rel.processes.law import Law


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
        How many times faster than normal the environment ages it.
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
        What is left of the gains in the latest stretches, the last first.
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

    @property
    def effects(self) -> tuple[Effect, ...]:
        return (self.repair, *self.pm.values())

    @property
    def depth(self) -> int:
        """How many earlier gains its effects need one by one."""
        return max(1, *(effect.memory for effect in self.effects)) - 1

    def cumulative_hazard(self, times: Floats) -> Floats:
        """One row a time, and one column a draw."""
        now, then = (self.severity * (self.age + t) for t in (0 * times[:, None], times[:, None]))
        gained = self.law.cumulative_hazard(then) - self.law.cumulative_hazard(now)
        gained = np.where(np.isnan(gained), np.inf, gained)
        return self.factor * np.maximum(gained - self.relief * times[:, None], 0)

    def hazard(self, times: Floats) -> Floats:
        rate = self.severity * self.law.hazard(self.severity * (self.age + times[:, None]))
        return self.factor * np.maximum(rate - self.relief, 0)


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

    @property
    def pm_types(self) -> tuple[str, ...]:
        return tuple(self.wears[0].pm)
