"""A baseline under repairs and PM: the intensity of each interval, and the state that is left."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arrays import NUMPY, TINY, Array, Namespace, Numbers, Values
from bayes_rel.core.parameters import Parameter, TimeScale
from bayes_rel.models.recurrent.late_entry import Intensity
from bayes_rel.processes.baseline import Baseline
from bayes_rel.processes.baselines import BASELINES, never_falling
from bayes_rel.processes.effects import RepairEffect
from bayes_rel.processes.law import Law
from bayes_rel.processes.maintenance import Actions, Maintenance
from bayes_rel.processes.reparameterisations import Level
from bayes_rel.processes.unit import FailureMode

# In a risk interval shorter than this fraction of the age, a difference of two H's is lost in
# rounding.
_INSTANT = 1e-7


class Ageing(NamedTuple):
    """One failure mode's baseline, by name, and its effects."""

    baseline: str
    maintenance: Maintenance

    def on_intensity(self, pm_types: tuple[str, ...]) -> bool:
        return any(effect.acts_on == "intensity" for effect in self.maintenance.effects(pm_types))

    def parameters(
        self, times: TimeScale, pm_types: tuple[str, ...], *, are_exact: bool = False
    ) -> list[Parameter]:
        """Failures `are_exact` if each is of this baseline, at just the age that was recorded."""
        times = self._seen_by_baseline(times, pm_types, are_exact)
        if self.on_intensity(pm_types):
            of_baseline = never_falling(self.baseline, times, "ari")
        else:
            of_baseline = [
                self._at_virtual_age(parameter)
                for parameter in BASELINES[self.baseline].parameters(times)
            ]
        return of_baseline + self.maintenance.parameters(times, pm_types)

    def _seen_by_baseline(
        self, times: TimeScale, pm_types: tuple[str, ...], are_exact: bool
    ) -> TimeScale:
        """Virtual ages are the ages if no action moves them, and the gaps if each renews."""
        acting = self.maintenance.effects(pm_types)
        kinds = {effect.acts_on for effect in acting}
        if kinds != {"renewal"} and not kinds <= {"minimal", "intensity"}:
            return times
        ages = times.failure_gaps if kinds == {"renewal"} else times.failure_ages
        is_sure = are_exact and ages and not any(effect.keys for effect in acting)
        first = ages[0] if is_sure else np.inf
        return times._replace(failure_ages=ages, failure_gaps=ages, first_failure=first)

    def _at_virtual_age(self, parameter: Parameter) -> Parameter:
        if isinstance(parameter.anchor, Level) and self.maintenance.repair.acts_on == "age":
            return replace(
                parameter,
                anchor=replace(parameter.anchor, repair=_harmless(self.maintenance.repair)),
            )
        return parameter

    def intensity(
        self, xp: Namespace, actions: Actions, length: Array, parameters: Values
    ) -> Intensity:
        baseline = BASELINES[self.baseline]
        if not actions.on_intensity:
            return self._on_age(xp, actions, length, parameters)
        unreduced, (left, _) = self._intensities_left(xp, actions, parameters)
        plain = ageing_from(xp, baseline, parameters, actions.elapsed_at_intervals, length)
        return reduced(xp, plain, (unreduced - left)[..., actions.last], length)

    def _on_age(
        self, xp: Namespace, actions: Actions, length: Array, parameters: Values
    ) -> Intensity:
        age, log_speed = actions.ages(xp, parameters), None
        if actions.powers:
            log_speed = actions.log_speeds(xp, parameters)[..., actions.last]
            length = length * xp.exp(log_speed)
        log_rate, cumulative, _ = ageing_from(xp, BASELINES[self.baseline], parameters, age, length)
        # Harm compounds, and can leave an age that dwarfs any risk interval.
        if any(effect.can_harm for effect, _ in actions.kinds):
            flat = xp.exp(xp.minimum(log_rate, 600.0)) * length
            cumulative = xp.where(length < _INSTANT * age, flat, cumulative)
        return Intensity(log_rate if log_speed is None else log_rate + log_speed, cumulative)

    def _intensities_left(
        self, xp: Namespace, actions: Actions, parameters: Values
    ) -> tuple[Array, tuple[Array, list[Array]]]:
        """The baseline's intensity after each action, and what the actions have left of it."""
        before = BASELINES[self.baseline].hazard(xp, actions.elapsed, parameters)
        after = before * (1 - actions.renews)
        return after, actions.remaining(xp, before - after[..., actions.previous], parameters)

    def new(self, parameters: Values, pm_types: tuple[str, ...]) -> FailureMode:
        return FailureMode(
            Law.of_baseline(self.baseline, parameters), *self.maintenance.at(parameters, pm_types)
        )

    def states(self, actions: Actions, parameters: Values) -> dict[str, Numbers]:
        """The state at the start of each of the actions' risk intervals."""
        last, elapsed = actions.last, actions.elapsed_at_intervals
        if actions.on_intensity:
            unreduced, (left, recent) = self._intensities_left(NUMPY, actions, parameters)
            state = {"age": elapsed, "relief": (unreduced - left)[..., last]}
        else:
            gained, since = actions.ageing(NUMPY, parameters)
            left, recent = actions.remaining(NUMPY, gained, parameters)
            state = {"age": np.maximum(left[..., last], 0) + since}
        state |= {"mark": left[..., last]}
        state |= {f"recent {lag}": gain[..., last] for lag, gain in enumerate(recent)}
        if actions.powers:
            speed = np.exp(actions.log_speeds(NUMPY, parameters))[..., last]
            state = {key: value / speed for key, value in state.items()} | {"severity": speed}
            state |= {
                f"count {i}": count[..., last] for i, count in enumerate(actions.counts.values())
            }
        return {"elapsed": elapsed, **state}


def _harmless(repair: RepairEffect) -> RepairEffect:
    """For the prior's typical age, which has no level where harm compounds."""
    if not (repair.can_harm and (older := repair.older)):
        return repair
    return replace(repair, older=lambda p: (older(p) + (older(p) ** 2 + 1e-4) ** 0.5) / 2.0001)


def ageing_from(
    xp: Namespace, baseline: Baseline, parameters: Values, age: Array, length: Array
) -> Intensity:
    """The intensity of risk intervals that start at `age`."""
    cumulative, log_rate = baseline.at(xp, age + length, parameters)
    return Intensity(log_rate, cumulative - baseline.cumulative_hazard(xp, age, parameters))


def reduced(xp: Namespace, intensity: Intensity, reduction: Array, length: Array) -> Intensity:
    """An intensity with a constant taken off the rate throughout each risk interval."""
    rate = xp.maximum(xp.exp(intensity.log_rate) - reduction, TINY)
    return Intensity(xp.log(rate), intensity.cumulative_hazard - reduction * length)
