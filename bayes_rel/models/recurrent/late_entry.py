"""The intensity of each risk interval, and its average over a late unit's possible histories.

The probabilities of no earlier failure, and of exactly one in each cell, are exact. The rest is
shared among the cells in proportion to an estimate of the rate of later failures. Each recorded
risk interval then updates the weights, as in any mixture.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import TINY, Array, Namespace, Values
from bayes_rel.models.covariates import Covariates
from bayes_rel.models.recurrent.history_before_entry import EntryScenarios
from bayes_rel.records.timeline import BIRTH, FAILURE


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
_MOST = 1e9


def log_sum(xp: Namespace, logs: Array) -> Array:
    """Over the nodes."""
    top = logs.max(axis=-2, keepdims=True)
    return top[..., 0, :] + xp.log(xp.exp(logs - top).sum(axis=-2))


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
class LateEntry:
    """Indices into a model's intervals: the recorded ones, then those of the further scenarios.

    `imagined` are those before the starts, and `going_on` is 0 at each scenario's first. `edges`,
    `nodes` and `starts` point into them, by node and late unit. `head` has the recorded risk
    intervals of the further scenarios by node, `owner` their late units, and `continues` is 0 at a
    unit's first. A recorded risk interval is `mixed` if it has a `place` in the head. `final` is
    each unit's last.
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

    @classmethod
    def of(cls, scenarios: EntryScenarios, recorded: Integers) -> tuple[LateEntry, Integers]:
        """With the scenarios' rows that end risk intervals. `recorded` are the log's own."""
        timeline, (count, late) = scenarios.timeline, scenarios.starts.shape
        further = timeline.unit >= len(timeline.units)
        seen = np.isin(scenarios.source, recorded)
        before = (scenarios.source < 0) | np.isin(np.arange(len(seen)), scenarios.starts)
        main, head, imagined = map(
            np.flatnonzero, (seen & ~further, seen & further, before & further)
        )
        first_scenario = head[: len(head) // count]
        owner = timeline.unit[first_scenario] - len(timeline.units)
        late_entry = cls(
            recorded=np.arange(len(main)),
            imagined=len(main) + len(head) + np.arange(len(imagined)),
            going_on=1.0 * (timeline.event[imagined - 1] != BIRTH),
            edges=np.searchsorted(imagined, scenarios.edges),
            nodes=np.searchsorted(imagined, scenarios.last_failures),
            starts=np.searchsorted(imagined, scenarios.starts),
            log_widths=np.log(np.maximum(scenarios.widths, TINY)),
            head=len(main) + np.arange(len(head)).reshape(count, -1),
            failed=1.0 * (timeline.event[first_scenario] == FAILURE),
            owner=owner,
            continues=1.0 * (np.diff(owner, prepend=-1) == 0),
            mixed=1.0 * np.isin(recorded, scenarios.source[first_scenario]),
            place=np.minimum(
                np.searchsorted(scenarios.source[first_scenario], recorded), len(first_scenario) - 1
            ),
            final=np.searchsorted(owner, np.arange(late), "right") - 1,
            unfailed=np.outer(np.arange(count) == 0, np.ones(late)),
            cell=np.maximum(np.arange(count) - 1, 0),
        )
        return late_entry, np.concatenate([main, head, imagined])

    def before_the_start(self, xp: Namespace, cumulative: Array) -> tuple[Array, Array]:
        """The cumulative hazard up to each edge, and from each node to the start."""
        so_far = xp.recurrence(self.going_on, xp.minimum(cumulative[..., self.imagined], _MOST))
        after = so_far[..., self.starts[1:]] - so_far[..., self.nodes]
        return so_far[..., self.edges], xp.maximum(after, 0.0)

    def by_scenario(self, xp: Namespace, unfailed: Array, failed: Array) -> Array:
        return xp.where(self.unfailed > 0, unfailed[..., None, :], failed[..., self.cell, :])

    def _filtered(self, xp: Namespace, scenarios: Intensity) -> tuple[Array, Array, Array]:
        """By scenario and interval of the head: the log weight before it, its ΔH and its term."""
        survived, after = self.before_the_start(xp, scenarios.cumulative_hazard)
        log_rates = scenarios.log_rate[..., self.imagined][..., self.nodes]
        first = self.by_scenario(xp, *log_weights(xp, survived, after, log_rates, self.log_widths))
        cumulative = xp.minimum(scenarios.cumulative_hazard[..., self.head], _MOST)
        terms = self.failed * xp.maximum(scenarios.log_rate[..., self.head], -_MOST) - cumulative
        so_far = xp.recurrence((self.continues + 0 * terms).ravel(), terms.ravel()).reshape(
            terms.shape
        )
        return first[..., self.owner] + so_far - terms, cumulative, terms

    def averaged(self, xp: Namespace, scenarios: Intensity) -> Intensity:
        """The intensity of each recorded risk interval, given only what was recorded before it."""
        before, cumulative, terms = self._filtered(xp, scenarios)
        surviving = log_sum(xp, before - cumulative)
        mixed = log_sum(xp, before + terms) - surviving, log_sum(xp, before) - surviving
        log_rate, cumulative = (
            xp.where(self.mixed > 0, averaged[..., self.place], main[..., self.recorded])
            for averaged, main in zip(mixed, scenarios[:2], strict=True)
        )
        return Intensity(log_rate, cumulative)

    def probabilities(self, xp: Namespace, scenarios: Intensity) -> Array:
        """Each scenario's probability, by late unit, at the end of its head."""
        before, _, terms = self._filtered(xp, scenarios)
        logs = (before + terms)[..., self.final]
        return xp.exp(logs - log_sum(xp, logs)[..., None, :])
