"""The effects that a model's options give to a log's repairs and to each type of its PM."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import NUMPY, Array, Mask, Namespace, Values
from bayes_rel.core.errors import InputError, listing
from bayes_rel.core.parameters import Parameter, TimeScale, suffixes
from bayes_rel.core.rules import ByName, Choice, Flag
from bayes_rel.processes import effects
from bayes_rel.processes.effects import (
    ACCELERATION,
    EFFECTS,
    MOST_LOG_SPEED,
    SPEEDUPS,
    Effect,
    RepairEffect,
)
from bayes_rel.records.timeline import BIRTH, FAILURE, PM, REPLACE, Timeline


def acting(timeline: Timeline, maintenance: Maintenance) -> Mask:
    """The rows at which something changes the unit."""
    acts = timeline.marks(BIRTH, REPLACE)
    for effect, _, marked in _kinds(timeline, maintenance):
        acts |= marked & (effect.acts_on != "minimal")
    return acts


def _kinds(timeline: Timeline, maintenance: Maintenance) -> list[tuple[RepairEffect, str, Mask]]:
    """The repair and each PM type: its effect, its parameters' ending and its rows."""
    is_pm, endings = timeline.event == PM, maintenance.pm_endings(timeline.pm_types)
    return [(maintenance.repair, "", timeline.event == FAILURE)] + [
        (maintenance.of_type(kind), ending, is_pm & (timeline.pm_type == position))
        for position, (kind, ending) in enumerate(endings.items())
    ]


@dataclass(frozen=True, eq=False)
class Actions:
    """The actions of a timeline that have an effect, births first in each unit.

    For each action: the time `gained` since the one before, the time `elapsed` since the last
    renewal, and masks for whether it `renews`, which of the `kinds` it is, and whether it
    `reaches` back 0, 1, … risk intervals one by one. A kind is an effect and its parameters'
    ending. A kind with a speedup has the `counts` of its actions since the last renewal, and the
    `powers` of its acceleration that those make.

    For each risk interval: the `last` action before it, and the time `since` then. Where actions
    touch only their own risk interval, the age is linear in them, and `totals` has what each kind
    acted on.
    """

    gained: Floats
    elapsed: Floats
    renews: Floats
    kinds: tuple[tuple[RepairEffect, str], ...]
    marks: list[Floats]
    reaches: list[Floats]
    counts: dict[str, Floats]
    powers: dict[str, Floats]
    previous: Integers
    last: Integers
    since: Floats
    totals: list[Floats] | None

    @classmethod
    def of(cls, timeline: Timeline, ends: Integers, maintenance: Maintenance) -> Actions:
        """`ends` are the rows that end risk intervals, which begin at the row before."""
        acts = acting(timeline, maintenance)
        actions = timeline.rows(acts)
        rows = _kinds(actions, maintenance)
        renews, lags = actions.marks(BIRTH, REPLACE), np.zeros(len(actions.time))
        for effect, _, marked in rows:
            renews |= marked & (effect.acts_on == "renewal")
            lags[marked] = effect.lags
        rows = [row for row in rows if row[0].is_imperfect]
        previous = np.maximum(np.arange(len(lags)) - 1, 0)
        born, last = actions.event == BIRTH, np.cumsum(acts)[ends - 1] - 1
        renewed = actions.time[actions.latest(renews)[previous]]
        counts = {
            ending: (effect.speedup, NUMPY.recurrence(1.0 * ~renews, 1.0 * marked))
            for effect, ending, marked in rows
            if effect.speedup
        }
        actions_of_log = cls(
            gained=np.where(born, 0.0, actions.time - actions.time[previous]),
            elapsed=np.where(born, 0.0, actions.time - renewed),
            renews=renews.astype(float),
            kinds=tuple((effect, ending) for effect, ending, _ in rows),
            marks=[marked.astype(float) for _, _, marked in rows],
            reaches=[
                (lags > lag).astype(float)
                for lag in range(max(effect.lags for effect in maintenance.effects()))
            ],
            counts={ending: count for ending, (_, count) in counts.items()},
            powers={ending: SPEEDUPS[form](count) for ending, (form, count) in counts.items()},
            previous=previous,
            last=last,
            since=timeline.time[ends - 1] - actions.time[last],
            totals=None,
        )
        if counts or any(effect.older or effect.lags > 1 for effect, _ in actions_of_log.kinds):
            return actions_of_log
        totals = [
            NUMPY.recurrence(1 - actions_of_log.renews, actions_of_log.gained * mark)
            for mark in actions_of_log.marks
        ]
        return replace(actions_of_log, totals=[total[last] for total in totals])

    @property
    def on_intensity(self) -> bool:
        return any(effect.acts_on == "intensity" for effect, _ in self.kinds)

    @property
    def elapsed_at_intervals(self) -> Array:
        """The time since the last renewal at the start of each risk interval."""
        return (self.elapsed * (1 - self.renews))[..., self.last] + self.since

    def fractions(self, p: Values) -> tuple[Array, Array]:
        """What each action removes of recent gains, and of older ones."""
        recent, older = self.renews, self.renews
        for (definition, ending), marked in zip(self.kinds, self.marks, strict=True):
            effect = definition.at(p, ending)
            recent = recent + effect.recent * marked if definition.recent else recent
            older = older + effect.older * marked if definition.older else older
        return recent, older

    def remaining(self, xp: Namespace, gained: Array, p: Values) -> tuple[Array, list[Array]]:
        """What is left of all gains after each action, and of its latest few one by one."""
        recent, older = self.fractions(p)
        change, held, latest = (1 - older) * gained, gained, []
        for reached in self.reaches:
            further = (recent - older) * reached
            change = change - further * held
            latest.append(held * (1 - older - further))
            held = latest[-1][..., self.previous]
        return xp.recurrence(1 - older, change), latest[:-1]

    def log_speeds(self, xp: Namespace, p: Values) -> Array:
        """The logarithm of the speed of ageing after each action, where there are `powers`."""
        total = sum(xp.log(p[ACCELERATION + end]) * power for end, power in self.powers.items())
        return xp.minimum(xp.maximum(total, -MOST_LOG_SPEED), MOST_LOG_SPEED)

    def ageing(self, xp: Namespace, p: Values) -> tuple[Array, Array]:
        """`gained` and `since` in virtual age."""
        if not self.powers:
            return self.gained, self.since
        speeds = xp.exp(self.log_speeds(xp, p))
        return self.gained * speeds[..., self.previous], self.since * speeds[..., self.last]

    def ages(self, xp: Namespace, p: Values) -> Array:
        """The virtual age at the start of each risk interval."""
        if self.totals is None:
            gained, since = self.ageing(xp, p)
            return self.remaining(xp, gained, p)[0][..., self.last] + since
        pairs = zip(self.kinds, self.totals, strict=True)
        kept = ((1 - effect.at(p, ending).recent) * total for (effect, ending), total in pairs)
        return sum(kept, self.since)


class Maintenance(NamedTuple):
    """`pm` is the effect of any PM type that has none `by_type`.

    `pm_ending` ends the names of the PM's parameters.
    """

    repair: RepairEffect
    pm: RepairEffect
    pm_ending: str = "_pm"
    by_type: Mapping[str, RepairEffect] = {}

    def of_type(self, pm_type: str) -> RepairEffect:
        return self.by_type.get(pm_type, self.pm)

    def effects(self, pm_types: Iterable[str] | None = None) -> tuple[RepairEffect, ...]:
        """The repair's and those of these PM types; by default, all that a log could meet."""
        if pm_types is None:
            return (self.repair, self.pm, *self.by_type.values())
        return (self.repair, *map(self.of_type, pm_types))

    def keeps_every_failure(self, pm_types: Iterable[str]) -> bool:
        """Whether PM puts age beyond a repair's reach, so that every failure leaves a trace."""
        return bool(self.repair.lags) and any(self.of_type(k).is_imperfect for k in pm_types)

    def check_types(self, pm_types: tuple[str, ...], source: str) -> None:
        if absent := [kind for kind in self.by_type if kind not in pm_types]:
            raise InputError(
                f"{source}: the options name the PM type {absent[0]!r}, but the log has "
                f"{listing(map(repr, pm_types)) or 'no PM'}. Correct the name, or remove it."
            )
        effects.check_mix(*self.effects(pm_types))

    def pm_endings(self, pm_types: tuple[str, ...]) -> dict[str, str]:
        """By PM type. A type needs no ending of its own if it is alone or has no label."""
        endings = suffixes(pm_types if len(pm_types) > 1 else ())
        return {
            kind: f"{self.pm_ending}_{endings[kind]}" if endings.get(kind) else self.pm_ending
            for kind in pm_types
        }

    def parameters(self, times: TimeScale, pm_types: tuple[str, ...]) -> list[Parameter]:
        of_repair = self.repair.parameters_for("a repair", times)
        for kind, ending in self.pm_endings(pm_types).items():
            of_repair += self.of_type(kind).parameters_for(f"PM {kind}".strip(), times, ending)
        return of_repair

    def at(self, p: Values, pm_types: tuple[str, ...]) -> tuple[Effect, dict[str, Effect]]:
        endings = self.pm_endings(pm_types).items()
        return self.repair.at(p), {kind: self.of_type(kind).at(p, end) for kind, end in endings}


# Each is one value for all, or one for each PM type or failure mode.
EffectNames: TypeAlias = Annotated[str | Mapping[str, str], ByName(Choice(EFFECTS), or_one=True)]
_MEMORIES = ByName(effects.MEMORY, or_one=True)
_SPEEDUPS = ByName(Choice(effects.SPEEDUPS), or_one=True)


@dataclass(frozen=True, kw_only=True, repr=False)
class EffectOptions:
    """The options that go with a model's `repair`. `VirtualAge` explains them."""

    pm: EffectNames | None = field(default=None, hash=False)
    memory: Annotated[float, effects.MEMORY] | None = None
    pm_memory: Annotated[float | Mapping[str, float], _MEMORIES] | None = field(
        default=None, hash=False
    )
    speedup: Annotated[str, Choice(effects.SPEEDUPS)] | None = None
    pm_speedup: Annotated[str | Mapping[str, str], _SPEEDUPS] | None = field(
        default=None, hash=False
    )
    harmful: Flag = False

    def _check_effects(self, repairs: Sequence[str]) -> None:
        """Refuse an option that none of these repairs, nor their PM, has a use for."""
        all_effects = [
            effect for repair in repairs for effect in self._maintenance(repair).effects()
        ]
        pm = [
            (kind, self._pm_of(repair, kind)) for repair in repairs for kind in (None, *self._typed)
        ]
        left = [name for kind, name in pm if _own(self.pm_memory, kind) is None]
        if self.memory is not None:
            effects.check_takes_memory("memory", *repairs, *left)
        if isinstance(self.pm_memory, Mapping):
            for memory in self.pm_memory:
                names = (name for kind, name in pm if kind == memory)
                effects.check_takes_memory(f"pm_memory.{memory}", *names)
        elif self.pm_memory is not None:
            effects.check_takes_memory("pm_memory", *(name for _, name in pm))
        if self.harmful and not any(effect.can_harm for effect in all_effects):
            raise InputError(
                "harmful lets rho fall below 0, but neither the repair nor the PM has a rho. "
                "Choose an effect that has, such as kijima1, or remove harmful."
            )

    @property
    def _typed(self) -> list[str]:
        """The PM types that have an option of their own."""
        tables = (self.pm, self.pm_memory, self.pm_speedup)
        return list(
            dict.fromkeys(k for table in tables if isinstance(table, Mapping) for k in table)
        )

    def _pm_of(self, repair: str, pm_type: str | None) -> str:
        given = _own(self.pm, pm_type)
        return effects.default_pm(repair) if given is None else given

    def _maintenance(self, repair: str) -> Maintenance:
        def planned(pm_type: str | None) -> RepairEffect:
            name, memory = self._pm_of(repair, pm_type), _own(self.pm_memory, pm_type)
            effect = effects.effect_named(name, memory or self.memory, harmful=self.harmful)
            return effects.sped_up(effect, "pm_speedup", _own(self.pm_speedup, pm_type))

        corrective = effects.effect_named(repair, self.memory, harmful=self.harmful)
        maintenance = Maintenance(
            effects.sped_up(corrective, "speedup", self.speedup),
            planned(None),
            by_type={kind: planned(kind) for kind in self._typed},
        )
        # Whether any type is left to the default PM depends on the log, which is checked later.
        named = [] if isinstance(self.pm, Mapping) else [maintenance.pm]
        effects.check_mix(maintenance.repair, *named, *maintenance.by_type.values())
        return maintenance


def _own(option: object, pm_type: str | None) -> Any:
    return option.get(pm_type) if isinstance(option, Mapping) else option
