"""What a repair or a PM action does, and the age or intensity that a log's actions leave.

One rule covers every effect: an action multiplies by 1 − rho what was gained in each of the last
`memory` stretches between actions. Minimal actions are passed over.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.arguments import Floats, Integers, choice, whole
from bayes_rel.errors import InputError
from bayes_rel.inference.arrays import NUMPY, Array, Namespace, Values
from bayes_rel.inference.parameters import Parameter, share, suffixes
from bayes_rel.models.timeline import BIRTH, FAILURE, PM, REPLACE, Timeline

_LONGEST_FINITE_MEMORY = 30
# Likelihoods often have one peak for weak repairs and another very near perfect ones.
_RHO_STARTS = (0.5, 0.05, 0.9, 0.995)


class Effect(NamedTuple):
    """`kind` says what an action takes a share `rho` of."""

    kind: str
    memory: float = math.inf
    rho: Any = 0.0

    @property
    def has_rho(self) -> bool:
        return self.kind not in ("minimal", "renewal", "switching")


EFFECTS = {
    "minimal": Effect("minimal"),
    "renewal": Effect("renewal"),
    "kijima1": Effect("age", memory=1),
    "kijima2": Effect("age"),
    "ara": Effect("age"),
    "ari": Effect("intensity"),
}
WITH_MEMORY = ("ara", "ari")


def effect_named(name: str, memory: float | None = None) -> Effect:
    effect = EFFECTS[name]
    return effect._replace(memory=memory or 1) if name in WITH_MEMORY else effect


def default_pm(repair: str) -> str:
    return repair if repair in ("kijima2", *WITH_MEMORY) else "kijima1"


def checked_effects(repair: Any, pm: Any, memory: Any) -> float | None:
    """Check a pair of effects by name, and return their memory."""
    kinds = {EFFECTS[choice("repair", repair, EFFECTS)].kind}
    if pm is not None:
        kinds.add(EFFECTS[choice("pm", pm, EFFECTS)].kind)
    if kinds == {"age", "intensity"}:
        raise InputError(
            f"repair {repair!r} and pm {pm!r} cannot be mixed: one acts on age and one on "
            "intensity. Make both ari, or neither."
        )
    if memory is None:
        return None
    if repair not in WITH_MEMORY and pm not in WITH_MEMORY:
        raise InputError("memory belongs to ara and ari only. Remove it, or choose one of them.")
    if memory in (math.inf, "inf"):
        return math.inf
    return whole("memory (unless it is inf)", memory, most=_LONGEST_FINITE_MEMORY)


def pm_rho_names(pm_types: tuple[str, ...], stem: str = "rho_pm") -> dict[str, str]:
    """The name of each PM type's rho. A type needs no suffix if it is alone or has no label."""
    endings = suffixes(pm_types if len(pm_types) > 1 else ())
    return {kind: f"{stem}_{endings[kind]}" if endings.get(kind) else stem for kind in pm_types}


def rho_parameter(name: str, action: str, effect: Effect) -> Parameter:
    meaning = f"the share of {effect.kind} that {action} removes: 0 as bad as old, 1 as good as new"
    return share(name, meaning, _RHO_STARTS)


def pm_parameters(
    pm_types: tuple[str, ...], effect: Effect, stem: str = "rho_pm"
) -> list[Parameter]:
    names = pm_rho_names(pm_types, stem) if effect.has_rho else {}
    return [rho_parameter(name, f"PM {kind}".strip(), effect) for kind, name in names.items()]


def acting(timeline: Timeline, repair: Effect, pm: Effect) -> Any:
    """The rows at which something changes the unit."""
    events = [event for event, effect in ((FAILURE, repair), (PM, pm)) if effect.kind != "minimal"]
    return timeline.marks(BIRTH, REPLACE, *events)


@dataclass(frozen=True, eq=False)
class Actions:
    """The actions of a timeline that have an effect, births first in each unit.

    For each action: the time `gained` since the one before, the time `elapsed` since the last
    renewal, and masks for whether it `renews`, which rho it `uses`, whether its memory is
    `endless`, and whether a finite memory `reaches` back 0, 1, … stretches.
    For each stretch: the `last` action before it, and the time `since` then. Where no
    memory is longer than 1, the age is linear in each rho, and `totals` has what each acted on.
    """

    gained: Floats
    elapsed: Floats
    renews: Floats
    uses: dict[str, Floats]
    endless: Floats
    reaches: list[Floats]
    previous: Integers
    last: Integers
    since: Floats
    totals: dict[str, Floats] | None

    @classmethod
    def of(
        cls, timeline: Timeline, ends: Integers, repair: Effect, pm: Effect, stem: str = "rho_pm"
    ) -> Actions:
        """`ends` are the rows that end stretches; one past the last row stands for today."""
        acts = acting(timeline, repair, pm)
        actions = timeline.rows(acts)
        renews, memory = actions.marks(BIRTH, REPLACE), np.full(len(actions.time), math.inf)
        rows = ({} if repair.kind == "minimal" else {"rho": (repair, actions.event == FAILURE)}) | {
            name: (pm, (actions.event == PM) & (actions.pm_type == position))
            for position, name in enumerate(pm_rho_names(actions.pm_types, stem).values())
        }
        for effect, marked in rows.values():
            renews |= marked & (effect.kind == "renewal")
            memory[marked] = effect.memory
        finite = [effect.memory for effect in (repair, pm) if math.isfinite(effect.memory)]
        previous = np.maximum(np.arange(len(memory)) - 1, 0)
        born = actions.event == BIRTH
        last = np.cumsum(acts)[ends - 1] - 1
        found = cls(
            gained=np.where(born, 0.0, actions.time - actions.time[previous]),
            elapsed=np.where(
                born, 0.0, actions.time - actions.time[actions.latest(renews)[previous]]
            ),
            renews=renews.astype(float),
            uses={name: rows[name][1].astype(float) for name in rows if rows[name][0].has_rho},
            endless=np.isinf(memory).astype(float),
            reaches=[
                (np.isfinite(memory) & (memory > lag)).astype(float)
                for lag in range(int(max(finite, default=0)))
            ],
            previous=previous,
            last=last,
            since=timeline.time[ends - 1] - actions.time[last],
            totals=None,
        )
        if any(effect.has_rho and effect.memory > 1 for effect, _ in rows.values()):
            return found
        totals = {
            name: NUMPY.recurrence(1 - found.renews, found.gained * marked)[last]
            for name, marked in found.uses.items()
        }
        return replace(found, totals=totals)

    @property
    def elapsed_at_stretches(self) -> Array:
        """The time since the last renewal at the start of each stretch."""
        return (self.elapsed * (1 - self.renews))[self.last] + self.since

    def rho(self, p: Values) -> Array:
        return self.renews + sum(p[name] * marked for name, marked in self.uses.items())

    def remaining(self, xp: Namespace, gained: Array, p: Values) -> tuple[Array, list[Array]]:
        """What is left of all gains after each action, and of its latest few one by one."""
        rho = self.rho(p)
        kept = 1 - rho * self.endless
        change, held, recent = kept * gained, gained, []
        for reached in self.reaches:
            change = change - rho * reached * held
            recent.append(held * (kept - rho * reached))
            held = recent[-1][..., self.previous]
        return xp.recurrence(kept, change), recent[:-1]

    def ages(self, xp: Namespace, p: Values) -> Array:
        """The virtual age at the start of each stretch."""
        if self.totals is not None:
            return sum(((1 - p[name]) * total for name, total in self.totals.items()), self.since)
        return self.remaining(xp, self.gained, p)[0][..., self.last] + self.since
