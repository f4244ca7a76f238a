"""Every way in which hidden repairs could have left a unit's age.

A perfect repair starts the age afresh, so each possible start is like a new unit with the rest of
the life's rows. The usual rules of virtual age then run on those imagined units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_rel.arguments import Floats, Integers
from bayes_rel.errors import InputError
from bayes_rel.processes.actions import Actions
from bayes_rel.processes.effects import Maintenance
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import BIRTH, FAILURE, REPLACE, Timeline

_MOST_PAIRS = 5_000_000


@dataclass(frozen=True, eq=False)
class Lattice:
    """`forward_backward` explains most of these.

    `starts` is each state's row of the timeline, `stretch` each pair's stretch, and `actions`
    the PM actions of the imagined units. `at_ends` has them as each state leaves its life.
    """

    starts: Integers
    first_states: Integers
    first_stretches: Integers
    pair_offsets: Integers
    endings: Integers
    stretch: Integers
    actions: Actions
    at_ends: Actions

    @classmethod
    def of(
        cls, timeline: Timeline, ends: Integers, records: Records, effects: Maintenance
    ) -> Lattice:
        from bayes_rel.models.recurrent.forward_backward import (
            MINIMAL,
            NO_FAILURE,
            PERFECT,
            UNRECORDED,
        )

        starts, lives = (
            np.flatnonzero(timeline.marks(BIRTH, REPLACE, *more)) for more in ([FAILURE], [])
        )
        # A life ends at the row that replaces it, or at the row before the next unit's birth.
        last_rows = np.append(
            lives[1:] - (timeline.event[lives[1:]] == BIRTH), len(timeline.time) - 1
        )
        stops = last_rows[np.searchsorted(lives, starts, "right") - 1]
        first, past = np.searchsorted(ends, starts, "right"), np.searchsorted(ends, stops, "right")
        check_size((stops - starts).sum(), records.source)
        state, stretch, pair_firsts = _spans(first, past)
        _, rows, births = _spans(starts, stops + 1)
        imagined = timeline.rows(rows)
        imagined.event[births] = BIRTH

        recorded = records["repair"][timeline.record[ends]] if "repair" in records.columns else ""
        kinds = np.where(
            recorded == "perfect", PERFECT, np.where(recorded == "minimal", MINIMAL, UNRECORDED)
        )
        return cls(
            starts,
            np.append(np.searchsorted(starts, lives), len(starts)),
            np.append(np.searchsorted(ends, lives, "right"), len(ends)),
            pair_firsts - first,
            np.where(timeline.event[ends] == FAILURE, kinds, NO_FAILURE),
            stretch,
            Actions.of(imagined, births[state] + ends[stretch] - starts[state], effects),
            Actions.of(imagined, births + stops + 1 - starts, effects),
        )

    def by_stretch(self, logs: Floats) -> Floats:
        """The logarithm of the sum of exp(logs) over all rows, and over each stretch's pairs."""
        top = np.full(len(self.endings), -np.inf)
        np.maximum.at(top, self.stretch, logs.max(axis=0))
        return top + np.log(np.bincount(self.stretch, np.exp(logs - top[self.stretch]).sum(axis=0)))


def check_size(pairs: int, source: str) -> None:
    if pairs > _MOST_PAIRS:
        raise InputError(
            f"{source}: hidden repairs cost the square of a unit's events, and this log needs "
            f"over {_MOST_PAIRS:,} terms. Use fewer events, no frailty, or a virtual-age model."
        )


def _spans(first: Integers, past: Integers) -> tuple[Integers, Integers, Integers]:
    """Ranges laid end to end: each entry's range and value, and where each range begins."""
    sizes = past - first
    owner, begins = np.repeat(np.arange(len(first)), sizes), np.cumsum(sizes) - sizes
    return owner, np.arange(sizes.sum()) - begins[owner] + first[owner], begins
