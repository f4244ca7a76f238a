"""Hidden repairs under drift, season and bursts.

A unit's hidden age and the fleet's level cross, so that no sum takes out both. The age enters, as a
frailty does, through the intensity that the unit's past predicts. A first pass of the fleet's
filter estimates the factor that the past was under. Where the calendar has no variance, or the
types of all repairs are known, this is the exact likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Array, Namespace, Numbers
from bayes_rel.models.recurrent.hidden_repairs import Lattice, Pairs
from bayes_rel.models.recurrent.late_entry import Intensity

_RULED_OUT, _MOST = -1e30, 1e9


@dataclass(frozen=True, eq=False)
class Paths:
    """A lattice's pairs as a graph, which the forward pass follows.

    Each pair has its `state` and `interval`, and `continues` the `previous` one unless it is its
    state's first. It is `fresh` if the last repair was perfect, and its failure, if it has one, may
    be known to be `perfect` or `minimal`. The pairs that are `renewing` lead to the states
    `renewed`. `opened` is each state's log weight before that, and `none` each interval's, after a
    root.
    """

    state: Integers
    interval: Integers
    continues: Floats
    previous: Integers
    fresh: Floats
    failed: Floats
    perfect: Floats
    minimal: Floats
    renewing: Integers
    renewed: Integers
    opened: Floats
    none: Floats

    @classmethod
    def of(cls, lattice: Lattice) -> Paths:
        from bayes_rel.models.recurrent.forward_backward import MINIMAL, NO_FAILURE, PERFECT

        life = np.repeat(np.arange(len(lattice.openings)), np.diff(lattice.first_states))
        place, openings = np.arange(len(life)) - lattice.first_states[life], lattice.openings[life]
        is_opening, fails = place < openings, lattice.endings != NO_FAILURE
        first, successor = lattice.first_intervals[life], np.zeros(len(fails), np.int64)
        first[~is_opening], successor[fails] = (
            np.flatnonzero(fails) + 1,
            np.flatnonzero(~is_opening),
        )
        state = np.repeat(np.arange(len(life)), lattice.first_intervals[life + 1] - first)
        interval, earlier = lattice.interval, np.append(0, np.cumsum(fails))
        endings = lattice.endings[interval]
        renewing = np.flatnonzero(fails[interval] & (endings != MINIMAL))
        return cls(
            state,
            interval,
            (interval > first[state]).astype(float),
            np.maximum(np.arange(len(state)) - 1, 0),
            1.0 * ((place >= openings // 2)[state] & (earlier[interval] == earlier[first[state]])),
            1.0 * fails[interval],
            1.0 * (endings == PERFECT),
            1.0 * (endings == MINIMAL),
            renewing,
            successor[interval[renewing]],
            np.where(is_opening, 0, _RULED_OUT),
            np.append(0, np.full(len(fails), _RULED_OUT)),
        )

    def predicted(
        self,
        xp: Namespace,
        of_pairs: tuple[Array, Array],
        moves: Sequence[Numbers],
        opening: Numbers,
        factors: Array,
    ) -> Intensity:
        """Each risk interval's intensity given the unit's past, which was under these `factors`.

        `of_pairs` are the log rates and the cumulative hazards, and `moves` the logs of a perfect
        and a minimal repair after a perfect one, then after a minimal one.
        """
        from bayes_rel.models.recurrent.path_sums import backward, forward

        def by_interval(logs: Array) -> Array:
            roots = 0 * self.interval
            return xp.taped(forward, backward, logs, roots, self.interval + 1, self.none)[1:]

        log_rate = xp.maximum(of_pairs[0], -_MOST)
        met = xp.minimum(of_pairs[1] * factors[self.interval], _MOST)
        renews, stays = (moves[i + 2] + self.fresh * (moves[i] - moves[i + 2]) for i in (0, 1))
        terms = opening + self.failed * log_rate - met
        steps = terms + self.failed * xp.where(self.perfect > 0, _RULED_OUT, stays)
        since = xp.recurrence(self.continues, self.continues * steps[self.previous])
        edges = (since + terms + renews)[self.renewing]
        starts = xp.taped(
            forward, backward, edges, self.state[self.renewing], self.renewed, self.opened
        )
        before = starts[self.state] + since + opening
        surviving = by_interval(before - met)
        known = self.perfect * renews + self.minimal * stays
        return Intensity(
            by_interval(before - met + log_rate + known) - surviving,
            xp.maximum(by_interval(before) - surviving, 0.0) / factors,
        )


@dataclass(frozen=True, eq=False)
class PairsInCalendar(Pairs):
    paths: Paths
