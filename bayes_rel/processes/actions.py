"""The age or the intensity that a log's repairs and PM actions leave, for all units at once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayes_rel.arguments import Floats, Integers
from bayes_rel.arrays import NUMPY, Array, Mask, Namespace, Values
from bayes_rel.processes.effects import Maintenance, RepairEffect
from bayes_rel.records.timeline import BIRTH, FAILURE, PM, REPLACE, Timeline


def acting(timeline: Timeline, maintenance: Maintenance) -> Mask:
    """The rows at which something changes the unit."""
    effects = {FAILURE: maintenance.repair, PM: maintenance.pm}
    events = [event for event, effect in effects.items() if effect.acts_on != "minimal"]
    return timeline.marks(BIRTH, REPLACE, *events)


@dataclass(frozen=True, eq=False)
class Actions:
    """The actions of a timeline that have an effect, births first in each unit.

    For each action: the time `gained` since the one before, the time `elapsed` since the last
    renewal, and masks for whether it `renews`, which of the `kinds` it is, and whether it
    `reaches` back 0, 1, … stretches one by one. A kind is an effect and its parameters' ending.

    For each stretch: the `last` action before it, and the time `since` then. Where actions touch
    only their own stretch, the age is linear in them, and `totals` has what each kind acted on.
    """

    gained: Floats
    elapsed: Floats
    renews: Floats
    kinds: tuple[tuple[RepairEffect, str], ...]
    marks: list[Floats]
    reaches: list[Floats]
    previous: Integers
    last: Integers
    since: Floats
    totals: list[Floats] | None

    @classmethod
    def of(cls, timeline: Timeline, ends: Integers, maintenance: Maintenance) -> Actions:
        """`ends` are the rows that end stretches, which begin at the row before."""
        acts = acting(timeline, maintenance)
        actions = timeline.rows(acts)
        rows = [(maintenance.repair, "", actions.event == FAILURE)] + [
            (maintenance.pm, ending, (actions.event == PM) & (actions.pm_type == position))
            for position, ending in enumerate(maintenance.pm_endings(actions.pm_types).values())
        ]
        renews, lags = actions.marks(BIRTH, REPLACE), np.zeros(len(actions.time))
        for effect, _, marked in rows:
            renews |= marked & (effect.acts_on == "renewal")
            lags[marked] = effect.lags
        rows = [row for row in rows if row[0].is_imperfect]
        previous = np.maximum(np.arange(len(lags)) - 1, 0)
        born, last = actions.event == BIRTH, np.cumsum(acts)[ends - 1] - 1
        renewed = actions.time[actions.latest(renews)[previous]]
        found = cls(
            gained=np.where(born, 0.0, actions.time - actions.time[previous]),
            elapsed=np.where(born, 0.0, actions.time - renewed),
            renews=renews.astype(float),
            kinds=tuple((effect, ending) for effect, ending, _ in rows),
            marks=[marked.astype(float) for _, _, marked in rows],
            reaches=[
                (lags > lag).astype(float)
                for lag in range(max(maintenance.repair.lags, maintenance.pm.lags))
            ],
            previous=previous,
            last=last,
            since=timeline.time[ends - 1] - actions.time[last],
            totals=None,
        )
        if any(effect.older or effect.lags > 1 for effect, _ in found.kinds):
            return found
        totals = [NUMPY.recurrence(1 - found.renews, found.gained * one) for one in found.marks]
        return replace(found, totals=[total[last] for total in totals])

    @property
    def elapsed_at_stretches(self) -> Array:
        """The time since the last renewal at the start of each stretch."""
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

    def ages(self, xp: Namespace, p: Values) -> Array:
        """The virtual age at the start of each stretch."""
        if self.totals is None:
            return self.remaining(xp, self.gained, p)[0][..., self.last] + self.since
        pairs = zip(self.kinds, self.totals, strict=True)
        kept = ((1 - effect.at(p, ending).recent) * total for (effect, ending), total in pairs)
        return sum(kept, self.since)
