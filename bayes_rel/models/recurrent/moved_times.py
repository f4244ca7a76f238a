"""A model's history of a timeline, with some rows at other times under each draw."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_rel.core.arguments import Integers
from bayes_rel.core.arrays import NUMPY, Array, Namespace
from bayes_rel.processes.maintenance import Actions
from bayes_rel.records.timeline import BIRTH, Timeline


def _each_modes_actions(history: Any) -> list[Actions]:
    return [mode.actions for mode in history] if isinstance(history, list) else [history]


@dataclass(frozen=True, eq=False)
class _Places:
    """The shifts of each action, the one before, its renewal, and each risk interval's start."""

    action: Integers
    previous: Integers
    renewal: Integers
    start: Integers

    def moved(self, actions: Actions, shifts: Array) -> Actions:
        own = shifts[..., self.action]
        return replace(
            actions,
            gained=actions.gained + own - shifts[..., self.previous],
            elapsed=actions.elapsed + own - shifts[..., self.renewal],
            since=actions.since + shifts[..., self.start] - own[..., actions.last],
            totals=None,
        )


@dataclass(frozen=True, eq=False)
class MovedTimes:
    """The lengths of the risk intervals stay as they are."""

    modes: list[_Places]

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        ends: Integers,
        shift_of_row: Integers,
        history: Callable[[Timeline, Integers], Any],
    ) -> MovedTimes:
        """A row that stays has the shift −1."""
        # With its number for each row's time, a history tells which rows its actions are.
        numbered = history(timeline._replace(time=np.arange(len(timeline.time), dtype=float)), ends)

        def places(actions: Actions) -> _Places:
            steps, goes_on = actions.gained.copy(), actions.gained > 0
            steps[~goes_on] = np.flatnonzero(timeline.event == BIRTH)
            rows = NUMPY.recurrence(1.0 * goes_on, steps)
            every = rows, rows - actions.gained, rows - actions.elapsed, ends - 1
            return _Places(*(shift_of_row[x.astype(np.int64)] for x in every))

        return cls([places(actions) for actions in _each_modes_actions(numbered)])

    def applied(self, xp: Namespace, history: Any, shifts: Any) -> Any:
        shifts = xp.concatenate([shifts, 0 * shifts[..., :1]], axis=-1)
        pairs = zip(self.modes, _each_modes_actions(history), strict=True)
        moved = [places.moved(actions, shifts) for places, actions in pairs]
        if not isinstance(history, list):
            return moved[0]
        return [replace(mode, actions=x) for mode, x in zip(history, moved, strict=True)]
