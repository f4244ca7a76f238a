"""The state today of a log's units, as the processes that predictions and systems start from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Array
from bayes_rel.models.recurrent.history_before_entry import EntryScenarios
from bayes_rel.models.recurrent.log import Log
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import FailureMode
from bayes_rel.records.timeline import BIRTH, FAILURE, PM, REPLACE

# Fields of a `FailureMode`, each with a row for each draw and a column for each unit asked for.
# Its recent gains are "recent 0", "recent 1" and so on, and likewise the counts of its effects
# that have a speedup.
States: TypeAlias = dict[str, Array]


class Asked(NamedTuple):
    """Units by their place in a log, each with a stream for what is hidden about it.

    Where it takes the whole fleet to tell, `totals` has their frailties' N and S for each draw.
    """

    units: Integers
    rngs: Sequence[np.random.Generator]
    totals: Floats | None = None

    def levels(self, draws: int) -> Floats:
        return np.column_stack([rng.uniform(size=draws) for rng in self.rngs])


def drawn_scenarios(log: Log, probabilities: Floats, asked: Asked) -> Integers:
    """A scenario for each draw and unit: by lot where the past still tells, else the main."""
    scenarios, (count, late) = log.scenarios, log.scenarios.starts.shape
    own_last = scenarios.source[scenarios.timeline.last_rows]
    first = len(log.timeline.units)
    reaches_today = own_last[first : first + late] == own_last[scenarios.late]
    place = np.minimum(np.searchsorted(scenarios.late, asked.units), late - 1)
    below = probabilities.reshape(-1, count, late)[:, :-1, place].cumsum(axis=1)
    node = (below < asked.levels(len(below))[:, None]).sum(axis=1)
    by_lot = (scenarios.late[place] == asked.units) & reaches_today[place]
    return np.where(by_lot, first + node * late + place, asked.units)


def in_states(
    new: FailureProcess, states: Sequence[States], scenarios: EntryScenarios, units: Integers
) -> list[FailureProcess]:
    """A new unit's process, moved on to each of these units' states."""
    timeline = scenarios.timeline
    last = timeline.last_rows[units]
    replaced = timeline.latest(timeline.marks(BIRTH, REPLACE))[last]
    maintained = timeline.latest(timeline.marks(BIRTH, REPLACE, PM))[last]
    failures = np.cumsum((timeline.event == FAILURE) & (scenarios.source >= 0))

    def moved(mode: FailureMode, state: States, column: int) -> FailureMode:
        of_unit = {name: values[:, column] for name, values in state.items()}
        recent, counts = (
            [of_unit.pop(name) for name in state if name.startswith(stem)]
            for stem in ("recent", "count")
        )
        fields: dict[str, Any] = of_unit | {"recent": recent}
        return replace(mode.with_counts(counts), **fields)

    return [
        replace(
            new,
            wears=[moved(m, state, i) for m, state in zip(new.wears, states, strict=True)],
            since_pm=float(timeline.time[last[i]] - timeline.time[maintained[i]]),
            failures=int(failures[last[i]] - failures[replaced[i]]),
            failures_since_pm=int(failures[last[i]] - failures[maintained[i]]),
        )
        for i in range(len(units))
    ]


def in_modes(process: FailureProcess, fields: dict[str, Any]) -> FailureProcess:
    return replace(process, wears=[replace(mode, **fields) for mode in process.wears])
