"""Every way in which hidden repairs could have left a unit's age.

A perfect repair starts the age afresh, so each possible start is like a new unit with the rest of
the life's rows. The usual rules of virtual age then run on those imagined units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayes_rel.arguments import Floats, Integers
from bayes_rel.errors import InputError
from bayes_rel.models.recurrent.log import Log
from bayes_rel.models.recurrent.pasts import spans
from bayes_rel.processes.actions import Actions
from bayes_rel.processes.maintenance import Maintenance
from bayes_rel.records.timeline import BIRTH, FAILURE, REPLACE, START

_MOST_PAIRS = 5_000_000


@dataclass(frozen=True, eq=False)
class Lattice:
    """`forward_backward` explains most of these.

    `starts` is each state's row of the main lanes, and `stretch` each pair's recorded stretch.
    `actions` are the PM actions of the imagined units, for each pair and then for each of the
    `before` stretches that lead up to a late entry. `at_ends` has them as each state leaves its
    life. A late unit opens in two states for each of its lanes: `opening` has their first pairs,
    by whether the last repair was perfect, by lane and by late unit.
    """

    starts: Integers
    first_states: Integers
    first_stretches: Integers
    pair_offsets: Integers
    endings: Integers
    openings: Integers
    stretch: Integers
    before: Integers
    opening: Integers
    actions: Actions
    at_ends: Actions

    @classmethod
    def of(cls, log: Log, effects: Maintenance) -> Lattice:
        from bayes_rel.models.recurrent.forward_backward import (
            MINIMAL,
            NO_FAILURE,
            PERFECT,
            UNRECORDED,
        )

        lanes, records, count = log.lanes, log.fleet.records, len(log.ends)
        ends = log.lane_ends
        timeline = lanes.timeline.rows(lanes.timeline.unit < len(log.timeline.units))
        recorded, before = (
            ends[:count],
            np.arange(len(ends))[log.late.imagined if log.late else slice(0)],
        )
        starts, lives = (
            np.flatnonzero(timeline.marks(BIRTH, REPLACE, *more)) for more in ([FAILURE], [])
        )
        # A life ends at the row that replaces it, or at the row before the next unit's birth.
        last_rows = np.append(
            lives[1:] - (timeline.event[lives[1:]] == BIRTH), len(timeline.time) - 1
        )
        late_births = np.searchsorted(timeline.unit, lanes.late)
        openings = np.where(np.isin(lives, late_births), 2 * len(lanes.starts), 1)
        starts = np.repeat(starts, np.where(np.isin(starts, late_births), 2 * len(lanes.starts), 1))
        stops = last_rows[np.searchsorted(lives, starts, "right") - 1]
        check_size((stops - starts).sum(), records.source)
        state, stretch, pair_firsts = spans(
            *(np.searchsorted(recorded, one, "right") for one in (starts, stops))
        )

        # Each state's own rows, and after them the lanes, which serve the states of late entries.
        _, rows, births = spans(starts, stops + 1)
        imagined = lanes.timeline.rows(np.append(rows, np.arange(len(lanes.timeline.time))))
        imagined.event[births] = BIRTH
        shifts = births - starts
        opening = np.searchsorted(starts, late_births) + np.arange(2 * len(lanes.starts))[:, None]
        if log.late:
            own_start = np.flatnonzero(timeline.event == START)[
                np.isin(timeline.unit[timeline.event == START], lanes.late)
            ]
            shifts[opening] = len(rows) + np.tile(lanes.starts, (2, 1)) - own_start

        given = records["repair"][timeline.record[recorded]] if "repair" in records.columns else ""
        kinds = np.where(
            given == "perfect", PERFECT, np.where(given == "minimal", MINIMAL, UNRECORDED)
        )
        return cls(
            starts,
            np.append(np.searchsorted(starts, lives), len(starts)),
            np.append(np.searchsorted(recorded, lives, "right"), count),
            pair_firsts - np.searchsorted(recorded, starts, "right"),
            np.where(timeline.event[recorded] == FAILURE, kinds, NO_FAILURE),
            openings,
            stretch,
            before,
            pair_firsts[opening].reshape(2, len(lanes.starts), len(lanes.late)),
            Actions.of(
                imagined,
                np.append(shifts[state] + recorded[stretch], len(rows) + ends[before]),
                effects,
            ),
            Actions.of(imagined, shifts + stops + 1, effects),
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
