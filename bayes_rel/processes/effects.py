"""What a repair or a preventive maintenance (PM) action does. Each effect is defined only here.

One rule covers them all. Age, or intensity, is gained in risk intervals between actions. An action
removes one fraction of what is left from each of the last few risk intervals, and another fraction
of all that is older. It may also change the speed at which the unit ages from then on. Minimal
actions are passed over.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import POSITIVE, SHARE, Range, choice, whole_number
from bayes_rel.core.arrays import Numbers, Values
from bayes_rel.core.distributions import Beta, LogNormal, Normal
from bayes_rel.core.errors import InputError
from bayes_rel.core.parameters import Parameter, TimeScale, share
from bayes_rel.core.rules import Custom

_LONGEST_FINITE_MEMORY = 30
ACCELERATION = "acceleration"
# After K actions of one kind, they have multiplied the speed of ageing by acceleration^f(K).
SPEEDUPS: dict[str, Callable[[Any], Any]] = {
    "linear": np.positive,
    "sqrt": np.sqrt,
    "log": np.log1p,
}
# The logarithm of that speed is held within this, far short of overflow.
MOST_LOG_SPEED = 200.0


class Effect(NamedTuple):
    """An effect with its numbers: what it acts on, and the two fractions that it removes.

    One with a `speedup` has been applied `count` times since the unit was new.
    """

    kind: str
    memory: int = 0
    recent: Numbers = 0.0
    older: Numbers = 0.0
    speedup: str | None = None
    acceleration: Numbers = 1.0
    count: Numbers = 0  # type: ignore[assignment]


MINIMAL, RENEWAL, SWITCHING = Effect("minimal"), Effect("renewal"), Effect("switching")


@dataclass(frozen=True, kw_only=True)
class RepairEffect:
    """The definition of an effect, from which its likelihood and its simulation both follow.

    Parameters
    ----------
    acts_on : {"age", "intensity"}, default "age"
        What an action removes a part of.
    parameters : sequence of Parameter
        Its unknowns. `{action}` in a meaning stands for the repair or the PM. For PM, their
        names end in `_pm`.
    memory : int or None, default 1
        How many of the latest risk intervals count as recent. None leaves that to the model's
        option.
    recent, older : callable, optional
        From the parameters by name, the fraction from 0 to 1 that is removed of each recent
        risk interval's gain, and of all older gains. Without one, nothing is removed there.
    speedup : {"linear", "sqrt", "log"}, optional
        For an effect on age: K actions multiply the speed of ageing by a further parameter,
        `acceleration`, to the power K, √K or log(1 + K).
    """

    acts_on: str = "age"
    parameters: Sequence[Parameter] = ()
    memory: int | None = 1
    recent: Callable[[Values], Numbers] | None = None
    older: Callable[[Values], Numbers] | None = None
    speedup: str | None = None

    @property
    def is_imperfect(self) -> bool:
        return self.acts_on not in ("minimal", "renewal")

    @property
    def keys(self) -> tuple[str, ...]:
        names = tuple(parameter.name for parameter in self.parameters)
        return (*names, ACCELERATION) if self.speedup else names

    @property
    def can_harm(self) -> bool:
        """Whether it may add to what a unit has gained."""
        return any(
            parameter.name == "rho" and parameter.range.lower < 0 for parameter in self.parameters
        )

    @property
    def lags(self) -> int:
        """How many risk intervals it treats one by one."""
        return (self.memory or 1) if self.recent else 0

    def at(self, p: Values, ending: str = "") -> Effect:
        """The effect under these values, in which its parameters' names have this ending."""
        values = {key: p[key + ending] for key in self.keys}
        recent, older = (
            0.0 if fraction is None else fraction(values) for fraction in (self.recent, self.older)
        )
        acceleration = values.get(ACCELERATION, 1.0) if self.speedup else 1.0
        return Effect(self.acts_on, self.lags, recent, older, self.speedup, acceleration)

    def parameters_for(self, action: str, times: TimeScale, ending: str = "") -> list[Parameter]:
        further = [_acceleration(self.speedup, times)] if self.speedup else []
        return [
            replace(
                parameter,
                name=parameter.name + ending,
                meaning=parameter.meaning.replace("{action}", action),
            )
            for parameter in (*self.parameters, *further)
        ]


def _acceleration(speedup: str, times: TimeScale) -> Parameter:
    """Its prior is narrower where units fail often, so that the speed at the end stays credible."""
    failures = max((times.typical or times.longest) / times.gap, 1.0)
    sigma = min(0.35 * failures, 2.0) / float(SPEEDUPS[speedup](failures))
    meaning = "above 1 the unit ages faster after {action}, below 1 slower"
    return Parameter(ACCELERATION, meaning, POSITIVE, LogNormal(mu=0, sigma=sigma), (1.0,), reach=9)


def _rho(of: str) -> tuple[Parameter]:
    meaning = f"the fraction of {of} that {{action}} removes: 0 as bad as old, 1 as good as new"
    # Likelihoods often have one maximum for weak repairs and another very near perfect ones.
    rho = share("rho", meaning, (0.5, 0.05, 0.9, 0.995))
    # Repairs are often all but perfect or all but minimal, where a uniform prior has no weight.
    return (replace(rho, prior=Beta(alpha=0.5, beta=0.5)),)


def _harmful(rho: Parameter) -> Parameter:
    return replace(
        rho,
        meaning=f"{rho.meaning}, below 0 worse than old",
        range=Range(upper=1),
        prior=Normal(mu=0.4, sigma=0.6),
        starts=(*rho.starts, -0.5),
        reach=12,
    )


def _everything(p: Values) -> float:
    return 1.0


RHO = itemgetter("rho")
EFFECTS = {
    "minimal": RepairEffect(acts_on="minimal"),
    "renewal": RepairEffect(acts_on="renewal"),
    "kijima1": RepairEffect(parameters=_rho("age"), recent=RHO),
    "kijima2": RepairEffect(parameters=_rho("age"), older=RHO),
    "ara": RepairEffect(parameters=_rho("age"), memory=None, recent=RHO),
    "ari": RepairEffect(acts_on="intensity", parameters=_rho("intensity"), memory=None, recent=RHO),
    "geometric": RepairEffect(older=_everything, speedup="linear"),
    "as-good-as-previous": RepairEffect(recent=_everything),
}
# These have no fraction to estimate, which PM needs by default.
_ALL_OR_NOTHING = ("minimal", "renewal", "geometric", "as-good-as-previous")


def effect_named(name: str, memory: float | None = None, *, harmful: bool = False) -> RepairEffect:
    effect = EFFECTS[name]
    if harmful:
        widened = [
            _harmful(parameter)
            if (parameter.name, parameter.range) == ("rho", SHARE)
            else parameter
            for parameter in effect.parameters
        ]
        effect = replace(effect, parameters=tuple(widened))
    if effect.memory is not None:
        return effect
    if memory == math.inf:
        return replace(effect, memory=1, recent=None, older=effect.recent)
    return replace(effect, memory=int(memory or 1))


def sped_up(effect: RepairEffect, key: str, speedup: str | None) -> RepairEffect:
    """The effect joined to a change of speed. `key` is the option that asks for it."""
    if speedup is None:
        return effect
    choice(key, speedup, SPEEDUPS)
    if effect.acts_on not in ("minimal", "age"):
        instead = "geometric" if effect.acts_on == "renewal" else "ara"
        raise InputError(
            f"{key} joins an effect on age, which renewal and ari are not. Use {instead}, or "
            f"remove {key}."
        )
    return replace(effect, acts_on="age", speedup=speedup)


def default_pm(repair: str) -> str:
    return "kijima1" if repair in _ALL_OR_NOTHING else repair


def check_mix(*effects: RepairEffect) -> None:
    if {"age", "intensity"} <= {effect.acts_on for effect in effects}:
        raise InputError(
            "the effects of repair and pm cannot be mixed: one acts on age and one on intensity. "
            "Make both ari, or neither."
        )


def checked_memory(key: str, memory: Any) -> float | None:
    if memory is None or memory in (math.inf, "inf"):
        return memory and math.inf
    return whole_number(f"{key} (unless it is inf)", memory, most=_LONGEST_FINITE_MEMORY)


_FINITE_MEMORY = {"type": "number", "minimum": 1}
MEMORY = Custom(checked_memory, {"anyOf": [_FINITE_MEMORY, {"const": "inf"}]})


def check_takes_memory(key: str, *names: str) -> None:
    if all(EFFECTS[name].memory is not None for name in names):
        raise InputError(f"{key} belongs to ara and ari only. Remove it, or choose one of them.")
