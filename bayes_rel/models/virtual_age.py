"""Imperfect repair and preventive maintenance by virtual age.

A stretch of length x that starts at virtual age v contributes −(H(v + x) − H(v)), plus
log h(v + x) if it ends in a failure. With x the time since the last action that had an effect,
the age after an action is

    minimal   v + x                  as bad as old
    renewal   0                      as good as new
    kijima1   v + (1 − rho)·x
    kijima2   (1 − rho)·(v + x)
    ara       t − rho·Σ_{j<memory} (1 − rho)^j·T_{n−j}

`ari` takes the same sum off the intensity instead: h(t) − rho·Σ (1 − rho)^j·h(T_{n−j}).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_rel.arguments import Integers, settle
from bayes_rel.inference.arrays import NUMPY, TINY, Array, Namespace, Values
from bayes_rel.inference.parameters import Parameter
from bayes_rel.models import effects, trend
from bayes_rel.models.baselines import BASELINES, Baseline, never_falling
from bayes_rel.models.effects import Actions, Effect
from bayes_rel.models.event_model import EventModel, Intensity, Log
from bayes_rel.models.process import FailureProcess, Law, Wear, draw_count
from bayes_rel.models.timeline import Timeline
from bayes_rel.records.table import Records


@dataclass(frozen=True, kw_only=True, repr=False)
class VirtualAge(EventModel):
    """Repairs and PM that each remove a share of age (or, for `ari`, of intensity).

    `repair` and `pm` name their effects. Without `pm`, kijima2, ara and ari give PM their own
    kind of effect, and the others kijima1. `memory` belongs to ara and ari, and defaults to 1.
    """

    repair: str = "kijima1"
    pm: str | None = None
    memory: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, memory=effects.checked_effects(self.repair, self.pm, self.memory))

    @property
    def name(self) -> str:
        return self.repair

    @property
    def _effects(self) -> tuple[Effect, Effect]:
        names = self.repair, self.pm or effects.default_pm(self.repair)
        return effects.effect_named(names[0], self.memory), effects.effect_named(
            names[1], self.memory
        )

    @property
    def _on_intensity(self) -> bool:
        return "ari" in (self.repair, self.pm)

    def _rejuvenating(self, timeline: Timeline) -> Any:
        return effects.acting(timeline, *self._effects)

    def _history(self, timeline: Timeline, ends: Integers, records: Records) -> Actions:
        return Actions.of(timeline, ends, *self._effects)

    def _own_parameters(self, log: Log) -> list[Parameter]:
        repair, pm = self._effects
        if self._on_intensity:
            parameters = never_falling(self.baseline, log.times, "ari")
        else:
            parameters = self._baseline.parameters(log.times)
        if repair.has_rho:
            parameters.append(effects.rho_parameter("rho", "a repair", repair))
        return parameters + effects.pm_parameters(log.timeline.pm_types, pm)

    def _intensity(self, xp: Namespace, log: Log, p: Values) -> Intensity:
        return self._ageing(xp, log.history, log.length, p)

    def _ageing(self, xp: Namespace, actions: Actions, length: Array, p: Values) -> Intensity:
        if not self._on_intensity:
            return ageing_from(xp, self._baseline, p, actions.ages(xp, p), length)
        unrelieved, (remaining, _) = _intensities_left(xp, self._baseline, p, actions)
        age = actions.elapsed_at_stretches
        relief = (unrelieved - remaining)[actions.last]
        return relieved(xp, ageing_from(xp, self._baseline, p, age, length), relief, length)

    def _today(
        self, log: Log, p: Values, rng: np.random.Generator, past: Timeline | None
    ) -> FailureProcess:
        wear = wear_today(self.baseline, p, *self._effects, log.timeline.pm_types, past)
        return FailureProcess(draw_count(p), [wear])

    def notes(self, data: Log) -> list[str]:
        notes = super().notes(data)
        if self.pm is not None and not data.timeline.pm_types:
            notes.append("The log has no pm rows, so the pm option has no effect on this fit.")
        if self._on_intensity and trend.is_improving(data.timeline):
            notes.append(
                "Failures come slower with age here, but ari needs a hazard that never falls, so "
                "its fit says little. Use kijima1, kijima2 or minimal."
            )
        return notes


def ageing_from(
    xp: Namespace, baseline: Baseline, p: Values, age: Array, length: Array
) -> Intensity:
    """The intensity of stretches that start at `age`."""
    cumulative, log_rate = baseline.at(xp, age + length, p)
    return Intensity(log_rate, cumulative - baseline.cumulative_hazard(xp, age, p))


def relieved(xp: Namespace, intensity: Intensity, relief: Array, length: Array) -> Intensity:
    """An intensity with a constant taken off the rate throughout each stretch."""
    rate = xp.maximum(xp.exp(intensity.log_rate) - relief, TINY)
    return Intensity(xp.log(rate), xp.maximum(intensity.exposure - relief * length, 0))


def _intensities_left(
    xp: Namespace, baseline: Baseline, p: Values, actions: Actions
) -> tuple[Array, tuple[Array, list[Array]]]:
    """The baseline's intensity after each action, and what the actions have left of it."""
    before = baseline.hazard(xp, actions.elapsed, p)
    after = before * (1 - actions.renews)
    return after, actions.remaining(xp, before - after[..., actions.previous], p)


def wear_today(
    baseline: str,
    p: Values,
    repair: Effect,
    pm: Effect,
    pm_types: tuple[str, ...],
    past: Timeline | None,
) -> Wear:
    """A new unit's wear under each draw, or a unit's after its `past`."""
    rhos = effects.pm_rho_names(pm_types)
    new = Wear(
        Law.of_baseline(baseline, p),
        repair._replace(rho=p["rho"] if repair.has_rho else 0.0),
        {kind: pm._replace(rho=p[name] if pm.has_rho else 0.0) for kind, name in rhos.items()},
    )
    if past is None:
        return new
    actions = Actions.of(past, np.array([len(past.time)]), repair, pm)
    by_draw = {name: np.asarray(column)[:, None] for name, column in p.items()}
    elapsed = actions.elapsed_at_stretches[0]
    if "intensity" in (repair.kind, pm.kind):
        from_baseline, (left, recent) = _intensities_left(
            NUMPY, BASELINES[baseline], by_draw, actions
        )
        state = {"age": elapsed, "relief": (from_baseline - left)[..., -1]}
    else:
        left, recent = actions.remaining(NUMPY, actions.gained, by_draw)
        state = {"age": np.maximum(left[..., -1], 0) + actions.since[0]}
    recent = [gains[..., -1] for gains in recent]
    return replace(new, elapsed=elapsed, mark=left[..., -1], recent=recent, **state)
