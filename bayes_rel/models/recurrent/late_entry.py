"""The intensity of each risk interval, and its average over the histories before an entry.

The probabilities of no earlier failure, and of exactly one in each cell, are exact. The rest is
shared among the cells in proportion to an estimate of the rate of later failures. Each recorded
risk interval then updates the weights, as in any mixture. In a chain of entries, the weight that
the earlier scenarios lose in a time unseen passes to those with their last failure in it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import TINY, Array, Namespace, Values, log_failure_probability
from bayes_rel.models.covariates import Covariates
from bayes_rel.models.recurrent.history_before_entry import EntryScenarios
from bayes_rel.records.timeline import FAILURE


class Intensity(NamedTuple):
    """The log failure rate at each risk interval's end, and the rate's integral over it.

    Where failures have modes, `own` is the part of that integral from the modes that can have
    ended the risk interval.
    """

    log_rate: Array
    cumulative_hazard: Array
    own: Array | None = None

    def at(self, rows: Integers) -> Intensity:
        unit_part = None if self.own is None else self.own[..., rows]
        return Intensity(self.log_rate[..., rows], self.cumulative_hazard[..., rows], unit_part)

    def with_covariates(self, xp: Namespace, design: Covariates, parameters: Values) -> Intensity:
        if not design.is_used:
            return self
        log_factor = design.log_factor(parameters)
        factor = xp.exp(log_factor)
        unit_part = None if self.own is None else self.own * factor
        return Intensity(self.log_rate + log_factor, self.cumulative_hazard * factor, unit_part)


# A hopeless past must not overflow, and spoil the sum over all.
MOST_HAZARD = 1e9
# The log weight of what cannot be.
_NEVER = -1e18


def log_sum(xp: Namespace, logs: Array) -> Array:
    """Over the nodes."""
    top = logs.max(axis=-2, keepdims=True)
    return top[..., 0, :] + xp.log(xp.exp(logs - top).sum(axis=-2))


def running_sums(xp: Namespace, continues: Floats, terms: Array) -> Array:
    """Along the last axis, beginning anew wherever `continues` is 0."""
    return xp.recurrence((continues + 0 * terms).ravel(), terms.ravel()).reshape(terms.shape)


def log_weights(
    xp: Namespace, survived: Array, after: Array, log_rates: Array, log_widths: Array
) -> tuple[Array, Array]:
    """The log probability of no earlier event, and of the last one falling in each cell.

    `survived` is −log of the probability of no event by each edge, and `after` the same from each
    node to the start. `log_rates` has the rate of an event at each node, given an earlier one.
    """
    early, late = xp.exp(-survived[..., :-1, :]), xp.exp(-survived[..., 1:, :])
    only = xp.maximum(early - late, 0.0) * xp.exp(-after)
    happened = -xp.expm1(-(survived[..., :-1, :] + survived[..., 1:, :]) / 2)
    later = log_widths + xp.log(xp.maximum(happened, 1e-100)) + log_rates - after
    rest = xp.maximum(-xp.expm1(-survived[..., -1, :]) - only.sum(axis=-2), 0.0)
    later = rest[..., None, :] * xp.exp(later - log_sum(xp, later)[..., None, :])
    return -survived[..., -1, :], xp.log(only + later + TINY**0.5)


@dataclass(frozen=True, eq=False)
class Chains:
    """Tables by lag, and by entry or recorded risk interval, of the earlier entries in its chain.

    An entry's time unseen lies from the step `pauses` to the step `resumes` of the heads of those
    `earlier`, and a recorded risk interval is the step `places`. Where there is no such entry,
    `unlinked` and `absent` cancel its weight. An entry `follows` if it is not its chain's first.
    `rounds` has an item for each link of the longest.
    """

    follows: Array
    earlier: Integers
    pauses: Integers
    resumes: Integers
    unlinked: Array
    places: Integers
    absent: Array
    rounds: list[None]

    @classmethod
    def of(cls, scenarios: EntryScenarios, place: Integers) -> Chains:
        """Each recorded risk interval has this `place` in the head of the latest entry."""
        depth, owner, size = scenarios.depth, scenarios.owner, len(scenarios.source)
        keys, lags = owner * size + scenarios.step, np.arange(depth.max() + 1)[:, None]
        earlier = np.arange(len(depth)) - np.minimum(lags[1:], depth)
        since, start = scenarios.entries
        of_intervals = owner[place] - np.minimum(lags, depth[owner[place]])
        return cls(
            1.0 * (depth > 0),
            earlier,
            np.searchsorted(keys, earlier * size + since + 1),
            np.searchsorted(keys, earlier * size + start),
            _NEVER * (lags[1:] > depth),
            np.searchsorted(keys, of_intervals * size + scenarios.step[place]),
            _NEVER * (lags > depth[owner[place]]),
            [None] * depth.max(),
        )

    def log_masses(self, xp: Namespace, before: Array, after: Array) -> Array:
        """What reaches each entry's scenarios, from their log weights at both ends of each step."""
        paused = before[..., self.pauses]
        hazard = xp.maximum(paused - after[..., self.resumes], TINY**0.25)
        passed = paused + log_failure_probability(xp, hazard) + self.unlinked
        masses = 0 * self.follows
        for _ in self.rounds:
            masses = self.follows * log_sum(xp, masses[..., self.earlier] + passed)
        return masses


@dataclass(frozen=True, eq=False)
class LateEntry:
    """Indices into a model's intervals: the recorded ones, then those of the further scenarios.

    `imagined` are those before the starts, and `going_on` is 0 at each scenario's first. `edges`,
    `nodes` and `starts` point into them, by node and entry. `head` has the steps of the further
    scenarios by node, `owner` their entries, and `continues` is 0 at an entry's first. A recorded
    risk interval is `mixed` if it has a `place` in a head. `final` is each entry's last step.
    """

    recorded: Integers
    imagined: Integers
    going_on: Floats
    edges: Integers
    nodes: Integers
    starts: Integers
    log_widths: Floats
    head: Integers
    failed: Floats
    owner: Integers
    continues: Floats
    mixed: Array
    place: Integers
    final: Integers
    # For each scenario: 1 for that without failures, and otherwise its cell.
    unfailed: Floats
    cell: Integers
    chains: Chains | None

    @classmethod
    def of(cls, scenarios: EntryScenarios, main: Integers) -> tuple[LateEntry, Integers]:
        """With the scenarios' rows that end risk intervals. `main` are the log's own."""
        head, imagined, owner = scenarios.heads, scenarios.imagined, scenarios.owner
        (count, entries), timeline = scenarios.starts.shape, scenarios.timeline
        size, keys = len(timeline.time), owner * len(timeline.time) + scenarios.step
        wanted = (np.searchsorted(scenarios.entries.start, main) - 1) * size + main
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        late_entry = cls(
            recorded=np.arange(len(main)),
            imagined=len(main) + head.size + np.arange(len(imagined)),
            going_on=1.0 * (np.diff(timeline.unit[imagined], prepend=-1) == 0),
            edges=np.searchsorted(imagined, scenarios.edges),
            nodes=np.searchsorted(imagined, scenarios.last_failures),
            starts=np.searchsorted(imagined, scenarios.starts),
            log_widths=np.log(np.maximum(scenarios.widths, TINY)),
            head=len(main) + np.arange(head.size).reshape(head.shape),
            failed=1.0 * (timeline.event[scenarios.step] == FAILURE),
            owner=owner,
            continues=1.0 * (np.diff(owner, prepend=-1) == 0),
            mixed=1.0 * (keys[place] == wanted),
            place=place,
            final=np.searchsorted(owner, np.arange(entries), "right") - 1,
            unfailed=np.outer(np.arange(count) == 0, np.ones(entries)),
            cell=np.maximum(np.arange(count) - 1, 0),
            chains=Chains.of(scenarios, place) if scenarios.depth.any() else None,
        )
        return late_entry, np.concatenate([main, head.ravel(), imagined])

    def before_the_start(self, xp: Namespace, cumulative: Array) -> tuple[Array, Array]:
        """The cumulative hazard up to each edge, and from each node to the start."""
        gained = self.going_on * xp.minimum(cumulative[..., self.imagined], MOST_HAZARD)
        so_far = xp.recurrence(self.going_on, gained)
        return so_far[..., self.edges], xp.maximum(so_far[..., self.starts[1:]], 0.0)

    def by_scenario(self, xp: Namespace, unfailed: Array, failed: Array) -> Array:
        return xp.where(self.unfailed > 0, unfailed[..., None, :], failed[..., self.cell, :])

    def _filtered(self, xp: Namespace, scenarios: Intensity) -> tuple[Array, Array, Array]:
        """By scenario and step: the log weight before it, its ΔH and its term."""
        survived, after = self.before_the_start(xp, scenarios.cumulative_hazard)
        log_rates = scenarios.log_rate[..., self.imagined[self.nodes]]
        unfailed, cells = log_weights(xp, survived, after, log_rates, self.log_widths)
        if self.chains is not None:
            # The scenarios of earlier entries stand for no failure before one that follows.
            unfailed = unfailed + _NEVER * self.chains.follows
            cells = cells - (self.chains.follows * log_sum(xp, cells))[..., None, :]
        first = self.by_scenario(xp, unfailed, cells)
        cumulative = xp.minimum(scenarios.cumulative_hazard[..., self.head], MOST_HAZARD)
        log_rates = xp.maximum(scenarios.log_rate[..., self.head], -MOST_HAZARD)
        terms = self.failed * log_rates - cumulative
        so_far = running_sums(xp, self.continues, terms)
        return first[..., self.owner] + so_far - terms, cumulative, terms

    def averaged(self, xp: Namespace, scenarios: Intensity) -> Intensity:
        """The intensity of each recorded risk interval, given only what was recorded before it."""
        weights, cumulative, terms = self._filtered(xp, scenarios)
        totals = [log_sum(xp, x) for x in (weights, weights - cumulative, weights + terms)]
        if (chains := self.chains) is None:
            before, surviving, after = (total[..., self.place] for total in totals)
        else:
            masses = chains.log_masses(xp, totals[0], totals[2])[..., self.owner]
            before, surviving, after = (
                log_sum(xp, (total + masses)[..., chains.places] + chains.absent)
                for total in totals
            )
        log_rate, cumulative = (
            xp.where(self.mixed > 0, total - surviving, main[..., self.recorded])
            for total, main in zip((after, before), scenarios[:2], strict=True)
        )
        return Intensity(log_rate, cumulative)

    def final_weights(self, xp: Namespace, scenarios: Intensity) -> Array:
        """By node and entry, the log of each scenario's weight in its chain when its head ends."""
        before, _, terms = self._filtered(xp, scenarios)
        logs = (before + terms)[..., self.final]
        if self.chains is None:
            return logs
        masses = self.chains.log_masses(xp, log_sum(xp, before), log_sum(xp, before + terms))
        return logs + masses[..., None, :]
