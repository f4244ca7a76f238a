"""A shocks table as counts in cells, and how the largest group's events would fall into them.

A smaller group is taken to be like some of the largest's members, picked at random. An event that
fails j of M then fails k of m with the hypergeometric probability, and goes unseen where k is 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy import special

from bayes_rel.arguments import Floats, Integers
from bayes_rel.arrays import Array, Numbers
from bayes_rel.models.common_cause.multiplicity import mapped_down
from bayes_rel.records.table import Records


@dataclass(frozen=True, eq=False)
class Tally:
    """Arrays have an entry for each cell, and then, with exposures, one for each size's total.

    A cell holds the `events` that failed `failed` members of groups of `members`. A total has 0
    for `failed`. If multiples are pooled, all count as of the whole group, and `multiple` is their
    mean size in the largest. Entry j − 1 of `within` is what the largest group's events of j add to
    each cell, and that of `seen` what they add to all of the cell's size.
    """

    sizes: tuple[int, ...]
    members: Integers
    failed: Integers
    events: Floats
    count: Floats
    within: list[Floats]
    seen: list[Floats]
    multiple: float
    is_partial: bool
    exposure: Floats | None
    log_factorials: Floats

    @classmethod
    def of(cls, records: Records, *, pools_multiples: bool) -> Tally:
        sizes = tuple(np.unique(records["group_size"]).astype(int).tolist())
        rows = [records["group_size"] == size for size in sizes]
        events: list[Array] = [
            np.bincount(records["k_failed"][own].astype(int) - 1, records["events"][own], size)
            for size, own in zip(sizes, rows, strict=True)
        ]
        multiples = [_mean_multiple(one) for one in events]
        within = [mapped_down(sizes[-1], size) for size in sizes]
        if pools_multiples:
            for size, own, multiple, fractions in zip(
                sizes, events, multiples, within, strict=True
            ):
                own[-1], own[1:-1] = own[1:].sum(), 0
                # Multiples fail the same fraction of the members, whatever their mean size.
                fractions[-1, -1] = (multiples[-1] / sizes[-1]) / (multiple / size)
        totals = [one.sum(axis=1) for one in within]
        members, failed = np.repeat(sizes, sizes), np.concatenate([1 + np.arange(m) for m in sizes])
        counts, exposure, seen = np.concatenate(events), None, np.repeat(totals, sizes, axis=0).T
        count, factorials, cells = counts, 0 * counts, np.hstack(within)
        if "exposure" in records.columns:
            watched = [records["exposure"][own][0] for own in rows]
            exposure = np.append(np.repeat(watched, sizes), watched)
            members, failed = np.append(members, sizes), np.append(failed, [0] * len(sizes))
            count = np.append(count, np.ones(len(sizes)))
            counts = np.append(counts, [one.sum() for one in events])
            factorials = np.append(factorials, [special.gammaln(one + 1).sum() for one in events])
            cells, seen = (np.column_stack([one, *totals]) for one in (cells, seen))
        is_partial = pools_multiples and any(np.less(multiples, sizes))
        arrays = members, failed, counts, count, list(cells), list(seen)
        return cls(sizes, *arrays, multiples[-1], is_partial, exposure, factorials)

    @property
    def size(self) -> int:
        """That of the largest group, which the parameters describe."""
        return self.sizes[-1]

    def cells_of(self, size: int) -> Integers:
        return np.flatnonzero((self.members == size) & (self.failed > 0))

    def rates(self, probabilities: Sequence[Numbers]) -> tuple[Array, Array]:
        """For each event of the largest group: those of each cell, and of all of its size."""
        within, seen = (
            reduce(add, (one * p for one, p in zip(weights, probabilities, strict=True)))
            for weights in (self.within, self.seen)
        )
        return within, seen


def _mean_multiple(events: Floats) -> float:
    several = events[1:].sum()
    return float(events[1:] @ np.arange(2, len(events) + 1) / several if several else len(events))
