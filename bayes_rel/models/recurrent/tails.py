"""The tails of unseen intervals between PM actions, from the parameters.

A repair that reaches back only to the last action never touches the *tail* of an interval between
PM actions: the time after its last failure. So a unit's age depends on the sum of all its tails,
and an imagined past must have tails of the right length.

They are first placed as in the log. A quadrature over each interval's last failure then gives its
tail's mean and variance, after the earlier tails as placed and after longer ones. Taking the mean
as straight in the sum of the earlier tails, a recurrence carries the mean and the variance of that
sum along the unit's life. The imagined failures are moved to match, and the likelihood averages
over how many standard deviations a unit's sum lies from its mean: its *score*.

The sum of a few tails is far from normal, which matters to the state today. For that, several sets
of tails are drawn from the quadrature itself, and one is picked by the likelihood at its score.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import NUMPY, TINY, Array, Namespace
from bayes_rel.models.covariates import Covariates
from bayes_rel.models.recurrent.history_before_entry import EntryScenarios, Quadrature
from bayes_rel.models.recurrent.late_entry import (
    MOST_HAZARD,
    Intensity,
    log_sum,
    log_weights,
    running_sums,
)
from bayes_rel.models.recurrent.moved_times import MovedTimes
from bayes_rel.records.timeline import BIRTH, END, FAILURE, PM, REPLACE, Timeline

# The Gauss-Hermite rule over a unit's score.
SCORES, _LOG_WEIGHTS = (-(3**0.5), 0.0, 3**0.5), np.log([[1 / 6], [2 / 3], [1 / 6]])
_NODES, _LEAST_HAZARD = 5, 1e-30
# The bounds on how much longer a tail is for each unit by which the earlier ones are.
_FEEDBACK = (-0.9, 0.5)
# How far the weights are carried beyond the two sets of earlier tails, which lie at 0 and 1.
_FARTHEST = (-3, 4)
CANDIDATES = 24


@dataclass(frozen=True, eq=False)
class Tails:
    """Trial intervals, with the model's `history` of them, their `length` and `covariates`.

    `survived`, `after` and `rates` point into those: by set of earlier tails, node and tail. A
    failure at a node leaves a tail so far `back`. Each tail is `placed` at some length, and has the
    `room` back to the action before, which stands for no failure. In the second set, those before
    it are `longer` by so much in all. `continues` is 0 at a life's first, and `final` is its last.
    `moves` takes the shifts to the log's own risk intervals.
    """

    history: Any
    length: Floats
    covariates: Covariates
    survived: Integers
    after: Integers
    rates: Integers
    log_widths: Floats
    back: Floats
    placed: Floats
    room: Floats
    longer: Floats
    continues: Floats
    previous: Integers
    final: Integers
    unit: Integers
    moves: MovedTimes
    scatter: Scatter

    @classmethod
    def of(
        cls,
        scenarios: EntryScenarios,
        scenario_ends: Integers,
        pm_types: Collection[int],
        gap: float,
        history: Callable[[Timeline, Integers], Any],
        design: Covariates,
    ) -> Tails:
        main = scenarios.main
        is_pm = (main.event == PM) & np.isin(main.pm_type, [*pm_types])
        acts = is_pm | main.marks(BIRTH, REPLACE, FAILURE)
        rows = np.flatnonzero(scenarios.tail[: len(acts)] >= 0)
        pm_rows, actions = np.flatnonzero(is_pm), main.latest(acts)[rows - 1]
        entry = np.searchsorted(scenarios.entries.start, rows)
        began = main.time[np.maximum(actions, scenarios.entries.since[entry])]
        ended = main.time[pm_rows[np.searchsorted(pm_rows, rows)]]
        times, edges, widths = Quadrature.of(began, ended, gap, _NODES)
        placed, life = ended - main.time[rows], main.latest(main.marks(BIRTH, REPLACE))[rows]
        room, continues = ended - main.time[actions], 1.0 * (np.diff(life, prepend=-1) == 0)
        # A log of late units tells least of the first tails.
        added = (room - placed) / 2 / NUMPY.recurrence(continues, np.ones(len(rows)))

        # Such repairs leave the same state whatever came since the last PM. So one history can try
        # a failure at every node, before the one that is placed.
        copies = 1 * (acts & np.isin(main.unit, main.unit[rows]))
        copies[rows] += _NODES + 1
        size, trials = copies.sum(), main.rows(np.tile(np.repeat(np.arange(len(acts)), copies), 2))
        opening = (np.cumsum(copies) - copies)[rows] + size * np.arange(2)[:, None, None]
        nodes = opening + 1 + np.arange(_NODES)[:, None]
        trials.event[opening], trials.time[opening], trials.time[nodes] = END, began, times
        trials.time[opening[1] + _NODES + 1] -= added
        pieces = [(opening, edges - began), (nodes, ended - times), (nodes, np.array(gap / 2))]
        begins, lengths = (
            np.concatenate(column, axis=1)
            for column in zip(*(np.broadcast_arrays(*piece) for piece in pieces), strict=True)
        )
        places, ends = np.arange(begins.size).reshape(begins.shape), begins.ravel() + 1
        survived, after, rates = np.split(places, [_NODES + 1, 2 * _NODES + 1], axis=1)
        return cls(
            history(trials, ends),
            lengths.ravel(),
            design.at(trials.record[ends]),
            survived,
            after,
            rates,
            log_widths=np.log(widths),
            back=ended - times,
            placed=placed,
            room=room,
            longer=NUMPY.recurrence(continues, added) - added,
            continues=continues,
            previous=np.maximum(np.arange(len(rows)) - 1, 0),
            final=np.searchsorted(life, life, "right") - 1,
            unit=main.unit[rows],
            moves=MovedTimes.of(scenarios.timeline, scenario_ends, scenarios.tail, history),
            scatter=Scatter.of(scenarios, scenario_ends[scenario_ends < len(acts)], history),
        )

    def _chances(self, xp: Namespace, trials: Intensity) -> tuple[Array, Array]:
        """By set of earlier tails: the weight of no failure, and of the last one at each node."""
        cumulative = xp.minimum(trials.cumulative_hazard, MOST_HAZARD)
        log_rates = xp.minimum(xp.maximum(trials.log_rate, -MOST_HAZARD), MOST_HAZARD)
        unfailed, cells = log_weights(
            xp,
            xp.maximum(cumulative[..., self.survived], 0.0),
            xp.maximum(cumulative[..., self.after], 0.0),
            log_rates[..., self.rates],
            self.log_widths,
        )
        return xp.exp(unfailed), xp.exp(cells)

    def lengths(self, xp: Namespace, trials: Intensity) -> tuple[Array, Array]:
        """Each tail's mean, and what it gains for each standard deviation of its life's sum."""
        unfailed, cells = self._chances(xp, trials)
        total = unfailed + cells.sum(axis=-2)

        def moment(power: int) -> Array:
            return (unfailed * self.room**power + (cells * self.back**power).sum(axis=-2)) / total

        means, longer = moment(1), xp.maximum(self.longer, 1e-9 * self.room)
        slope = (means[..., 1, :] - means[..., 0, :]) / longer
        slope = self.continues * xp.minimum(xp.maximum(slope, _FEEDBACK[0]), _FEEDBACK[1])
        missed = means[..., 0, :] - self.placed
        earlier = xp.recurrence(self.continues + slope, missed)[..., self.previous]
        both = xp.maximum(moment(2) - means**2, 1e-12 * self.room**2)
        along = self.continues * xp.minimum(xp.maximum(earlier / longer, 0.0), 1.0)
        variances = both[..., 0, :] + along * (both[..., 1, :] - both[..., 0, :])
        of_sum = xp.recurrence((self.continues + slope) ** 2, variances) ** 0.5
        spreads = variances**0.5
        shares = spreads * (of_sum / xp.recurrence(self.continues, spreads))[..., self.final]
        return self.placed + missed + slope * earlier, shares

    def drawn(self, trials: Intensity, rng: np.random.Generator) -> Floats:
        """Lengths by lot, each given those before it, as (draw, one of `CANDIDATES`, tail)."""
        unfailed, cells = self._chances(NUMPY, trials)
        logs = np.log(np.concatenate([unfailed[..., None, :], cells], axis=-2) + TINY)[:, None]
        outcomes = np.vstack([self.room, self.back])
        lengths, excess = np.zeros((2, len(logs), CANDIDATES, len(self.room)))
        place = NUMPY.recurrence(self.continues, np.ones(len(self.room)))
        for now in (np.flatnonzero(place == count) for count in np.unique(place)):
            earlier = self.continues[now] * excess[..., self.previous[now]]
            along = np.clip(earlier / np.maximum(self.longer[now], TINY**0.5), *_FARTHEST)
            usual, longer = logs[:, :, 0][..., now], logs[:, :, 1][..., now]
            weights = special.softmax(usual + along[:, :, None] * (longer - usual), axis=2)
            below = weights[:, :, :-1].cumsum(axis=2) < rng.uniform(size=along.shape)[:, :, None]
            lengths[..., now] = outcomes[below.sum(axis=2), now]
            excess[..., now] = earlier + lengths[..., now] - self.placed[now]
        return lengths

    def shifts(self, xp: Namespace, lengths: Array) -> Array:
        """By how much the failure that begins each tail is later than it was placed."""
        return self.placed - xp.minimum(xp.maximum(lengths, 0.0), self.room)


@dataclass(frozen=True, eq=False)
class Scatter:
    """The recorded risk intervals of the main scenarios, once for each of the `SCORES`.

    `places` are by score and risk interval, and `continues` is 0 at each unit's first.
    """

    history: Any
    length: Floats
    moves: MovedTimes
    places: Integers
    continues: Floats

    @classmethod
    def of(
        cls, scenarios: EntryScenarios, ends: Integers, history: Callable[[Timeline, Integers], Any]
    ) -> Scatter:
        main, copies = scenarios.main, np.arange(len(SCORES))[:, None]
        tail, size = scenarios.tail[: len(main.time)], len(main.time)
        every, all_ends = main.rows(np.tile(np.arange(size), len(SCORES))), ends + size * copies
        shifts = np.where(tail < 0, -1, tail + (tail.max() + 1) * copies).ravel()
        return cls(
            history(every, all_ends.ravel()),
            np.tile(main.time[ends] - main.time[ends - 1], len(SCORES)),
            MovedTimes.of(every, all_ends.ravel(), shifts, history),
            np.arange(all_ends.size).reshape(all_ends.shape),
            1.0 * (np.diff(main.unit[ends], prepend=-1) == 0),
        )

    def by_score(self, xp: Namespace, usual: Intensity, scattered: Intensity) -> Intensity:
        """The `usual` intensity, changed for each score as that of the main scenarios is."""
        log_rate = xp.maximum(scattered.log_rate, -MOST_HAZARD)[..., self.places]
        hazard = xp.minimum(xp.maximum(scattered.cumulative_hazard, _LEAST_HAZARD), MOST_HAZARD)
        hazard = hazard[..., self.places]
        return Intensity(
            usual.log_rate[..., None, :] + (log_rate - log_rate[..., 1, None, :]),
            usual.cumulative_hazard[..., None, :] * (hazard / hazard[..., 1, None, :]),
        )

    def averaged(self, xp: Namespace, by_score: Intensity, failed: Floats) -> Intensity:
        """Over the scores, given only what was recorded before each risk interval."""
        cumulative = xp.minimum(by_score.cumulative_hazard, MOST_HAZARD)
        terms = failed * xp.maximum(by_score.log_rate, -MOST_HAZARD) - cumulative
        before = _LOG_WEIGHTS + running_sums(xp, self.continues, terms) - terms
        surviving = log_sum(xp, before - cumulative)
        return Intensity(log_sum(xp, before + terms) - surviving, log_sum(xp, before) - surviving)
