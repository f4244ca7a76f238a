"""What a repair or a preventive maintenance (PM) action does. Each effect is defined only here.

One rule covers them all. Age, or intensity, is gained in stretches between actions. An action
removes one fraction of what is left from each of the last few stretches, and another fraction
of all that is older. Minimal actions are passed over.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any, NamedTuple

from bayes_rel.arguments import choice, whole_number
from bayes_rel.arrays import Numbers, Values
from bayes_rel.distributions import Beta
from bayes_rel.errors import InputError
from bayes_rel.parameters import Parameter, share, suffixes

_LONGEST_FINITE_MEMORY = 30


class Effect(NamedTuple):
    """An effect with its numbers: what it acts on, and the two fractions that it removes."""

    kind: str
    memory: int = 0
    recent: Numbers = 0.0
    older: Numbers = 0.0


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
        How many of the latest stretches count as recent. None leaves that to the model's option.
    recent, older : callable, optional
        From the parameters by name, the fraction from 0 to 1 that is removed of each recent
        stretch's gain, and of all older gains. Without one, nothing is removed there.
    """

    acts_on: str = "age"
    parameters: Sequence[Parameter] = ()
    memory: int | None = 1
    recent: Callable[[Values], Numbers] | None = None
    older: Callable[[Values], Numbers] | None = None

    @property
    def is_imperfect(self) -> bool:
        return self.acts_on not in ("minimal", "renewal")

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.parameters)

    @property
    def lags(self) -> int:
        """How many stretches it treats one by one."""
        return (self.memory or 1) if self.recent else 0

    def at(self, p: Values, ending: str = "") -> Effect:
        """The effect under these values, in which its parameters' names have this ending."""
        own = {key: p[key + ending] for key in self.keys}
        recent, older = (0.0 if one is None else one(own) for one in (self.recent, self.older))
        return Effect(self.acts_on, self.lags, recent, older)

    def parameters_for(self, action: str, ending: str = "") -> list[Parameter]:
        return [
            replace(one, name=one.name + ending, meaning=one.meaning.replace("{action}", action))
            for one in self.parameters
        ]


def _rho(of: str) -> tuple[Parameter]:
    meaning = f"the fraction of {of} that {{action}} removes: 0 as bad as old, 1 as good as new"
    # Likelihoods often have one maximum for weak repairs and another very near perfect ones.
    rho = share("rho", meaning, (0.5, 0.05, 0.9, 0.995))
    # Repairs are often all but perfect or all but minimal, where a uniform prior has no weight.
    return (replace(rho, prior=Beta(alpha=0.5, beta=0.5)),)


RHO = itemgetter("rho")
EFFECTS = {
    "minimal": RepairEffect(acts_on="minimal"),
    "renewal": RepairEffect(acts_on="renewal"),
    "kijima1": RepairEffect(parameters=_rho("age"), recent=RHO),
    "kijima2": RepairEffect(parameters=_rho("age"), older=RHO),
    "ara": RepairEffect(parameters=_rho("age"), memory=None, recent=RHO),
    "ari": RepairEffect(acts_on="intensity", parameters=_rho("intensity"), memory=None, recent=RHO),
}


def takes_memory(*names: str | None) -> bool:
    return any(name in EFFECTS and EFFECTS[name].memory is None for name in names)


def effect_named(name: str, memory: float | None = None) -> RepairEffect:
    effect = EFFECTS[name]
    if effect.memory is not None:
        return effect
    if memory == math.inf:
        return replace(effect, memory=1, recent=None, older=effect.recent)
    return replace(effect, memory=int(memory or 1))


def default_pm(repair: str) -> str:
    return repair if EFFECTS[repair].is_imperfect else "kijima1"


def checked_effects(repair: Any, pm: Any, memory: Any) -> float | None:
    """Check a pair of effects by name, and return their memory."""
    kinds = {EFFECTS[choice("repair", repair, EFFECTS)].acts_on}
    if pm is not None:
        kinds.add(EFFECTS[choice("pm", pm, EFFECTS)].acts_on)
    if kinds == {"age", "intensity"}:
        raise InputError(
            f"repair {repair!r} and pm {pm!r} cannot be mixed: one acts on age and one on "
            "intensity. Make both ari, or neither."
        )
    if memory is None:
        return None
    if not takes_memory(repair, pm):
        raise InputError("memory belongs to ara and ari only. Remove it, or choose one of them.")
    if memory in (math.inf, "inf"):
        return math.inf
    return whole_number("memory (unless it is inf)", memory, most=_LONGEST_FINITE_MEMORY)


class Maintenance(NamedTuple):
    """The effects of a log's repairs and of its PM. `pm_ending` ends the PM's parameter names."""

    repair: RepairEffect
    pm: RepairEffect
    pm_ending: str = "_pm"

    def effects(self, with_pm: bool) -> tuple[RepairEffect, ...]:
        return (self.repair, self.pm) if with_pm else (self.repair,)

    def pm_endings(self, pm_types: tuple[str, ...]) -> dict[str, str]:
        """By PM type. A type needs no ending of its own if it is alone or has no label."""
        own = suffixes(pm_types if len(pm_types) > 1 else ())
        return {
            kind: f"{self.pm_ending}_{own[kind]}" if own.get(kind) else self.pm_ending
            for kind in pm_types
        }

    def parameters(self, pm_types: tuple[str, ...]) -> list[Parameter]:
        found = self.repair.parameters_for("a repair")
        for kind, ending in self.pm_endings(pm_types).items():
            found += self.pm.parameters_for(f"PM {kind}".strip(), ending)
        return found

    def at(self, p: Values, pm_types: tuple[str, ...]) -> tuple[Effect, dict[str, Effect]]:
        endings = self.pm_endings(pm_types)
        return self.repair.at(p), {kind: self.pm.at(p, end) for kind, end in endings.items()}
