"""A shocks table as counts in cells, the alpha factors that follow, and checks against them.

A smaller group is taken to be like some of the largest's members, picked at random. An event that
fails j of M then fails k of m with the hypergeometric probability, and goes unseen where k is 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import TINY, Array, Namespace, Numbers, Values
from bayes_rel.core.band import band_of, band_series
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.distributions import Beta, Distribution
from bayes_rel.core.errors import InputError, counted
from bayes_rel.core.parameters import Parameter, share
from bayes_rel.inference.problem import Problem
from bayes_rel.models.common_cause.multiplicity import Multiplicity, mapped_down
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
            np.bincount(
                records["k_failed"][its_rows].astype(int) - 1, records["events"][its_rows], size
            )
            for size, its_rows in zip(sizes, rows, strict=True)
        ]
        multiples = [_mean_multiple(event) for event in events]
        within = [mapped_down(sizes[-1], size) for size in sizes]
        if pools_multiples:
            for size, of_size, multiple, fractions in zip(
                sizes, events, multiples, within, strict=True
            ):
                of_size[-1], of_size[1:-1] = of_size[1:].sum(), 0
                # Multiples fail the same fraction of the members, whatever their mean size.
                fractions[-1, -1] = (multiples[-1] / sizes[-1]) / (multiple / size)
        totals = [fraction.sum(axis=1) for fraction in within]
        members, failed = np.repeat(sizes, sizes), np.concatenate([1 + np.arange(m) for m in sizes])
        counts, exposure, seen = np.concatenate(events), None, np.repeat(totals, sizes, axis=0).T
        count, factorials, cells = counts, 0 * counts, np.hstack(within)
        if "exposure" in records.columns:
            watched = [records["exposure"][its_rows][0] for its_rows in rows]
            exposure = np.append(np.repeat(watched, sizes), watched)
            members, failed = np.append(members, sizes), np.append(failed, [0] * len(sizes))
            count = np.append(count, np.ones(len(sizes)))
            counts = np.append(counts, [event.sum() for event in events])
            factorials = np.append(
                factorials, [special.gammaln(event + 1).sum() for event in events]
            )
            cells, seen = (np.column_stack([table, *totals]) for table in (cells, seen))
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
            reduce(add, (weight * p for weight, p in zip(weights, probabilities, strict=True)))
            for weights in (self.within, self.seen)
        )
        return within, seen


def _mean_multiple(events: Floats) -> float:
    several = events[1:].sum()
    return float(events[1:] @ np.arange(2, len(events) + 1) / several if several else len(events))


def order(size: int, given: Mapping[str, Any]) -> tuple[list[str], str]:
    """The alphas that are parameters, those with the user's priors first, and the one left."""
    names = [f"alpha_{k}" for k in range(1, size + 1)]
    free = [name for name in names if name not in given]
    fixed = [x for name, x in given.items() if name in names]
    if not free or sum(x for x in fixed if not isinstance(x, Distribution)) > 1:
        raise InputError(
            "priors: the alphas add up to 1, so one must be left to take the rest. Give "
            "priors for fewer of them, or use dirichlet."
        )
    return [*(name for name in names if name not in free), *free[1:]], free[0]


def parameters(
    data: Tally, dirichlet: Sequence[float] | None, given: Mapping[str, Any]
) -> list[Parameter]:
    """A Dirichlet prior by stick-breaking: each alpha takes a beta share of what is left."""
    if dirichlet and len(dirichlet) != data.size:
        raise InputError(f"dirichlet must list {data.size} numbers, one for each alpha.")
    listed = dirichlet or [1.0] * data.size
    weights = {f"alpha_{k}": weight for k, weight in enumerate(listed, 1)}
    counts = np.bincount(data.failed, data.events)[1:]
    seen = dict(zip(weights, counts + 0.5, strict=True))
    names, last = order(data.size, given)
    alphas = []
    for i, name in enumerate(names):
        later = [*names[i + 1 :], last]
        among = list(seen) if name in given else [name, *later]
        start = seen[name] / sum(seen[name] for name in among)
        prior = Beta(alpha=weights[name], beta=sum(weights[name] for name in later))
        alpha = share(name, meaning(name), (start,))
        alphas.append(replace(alpha, prior=prior, anchor=partial(_left_by, names[:i])))
    return alphas


def posterior(problem: Problem, given: Mapping[str, Any]) -> dict[str, Distribution]:
    """Each alpha's fraction of what is left has a beta prior, and so a beta posterior."""
    names, last = order(problem.data.size, given)
    priors: dict[str, Any] = {
        parameter.name: parameter.prior for parameter in problem.sampled if parameter.anchor
    }
    if not all(isinstance(priors.get(name), Beta) for name in names):
        return {}
    seen = {f"alpha_{k}": events for k, events in enumerate(problem.data.events, 1)}
    return {
        name: Beta(
            alpha=priors[name].parameters["alpha"] + seen[name],
            beta=priors[name].parameters["beta"]
            + sum(seen[later] for later in [*names[i + 1 :], last]),
        )
        for i, name in enumerate(names)
    }


def meaning(name: str) -> str:
    return f"the fraction of events that fail {counted(int(name.removeprefix('alpha_')), 'member')}"


def _left_by(earlier: list[str], xp: Namespace, data: Tally, parameters: Values) -> Numbers:
    return xp.maximum(1 - sum(parameters[name] for name in earlier), TINY) if earlier else 1.0


def fit_charts(
    tally: Tally, shown: Integers, fractions: Floats, probability: float, *, is_pooled: bool
) -> list[Chart]:
    """One for each size that had events, the largest first. `fractions` are by draw and cell."""
    caption, charts = "All events that failed several members are shown at the right.", []
    for size in reversed(tally.sizes):
        cells = np.intersect1d(shown, tally.cells_of(size))
        if not (total := tally.events[cells].sum()):
            continue
        failed = tally.failed[cells].astype(float)
        series = (
            *band_series(band_of("share", failed, fractions[:, cells], probability), "The fit"),
            Series("Seen", failed, tally.events[cells] / total, role="data", style="points"),
        )
        title = "The fit beside the data" + (f": groups of {size}" if tally.sizes[1:] else "")
        labels = "Members failed", "Fraction of events"
        charts.append(Chart(title, *labels, series, caption if is_pooled else ""))
    return charts


def shares_table(multiplicity: Multiplicity, probability: float) -> pd.DataFrame:
    tables = []
    for shares in (*multiplicity.smaller.values(), multiplicity.shares):
        failed = np.arange(1, shares.shape[1] + 1)
        band = band_of("share", failed.astype(float), shares, probability)
        table = {"k_failed": failed, "mean": band.mean, "lower": band.lower, "upper": band.upper}
        size = {"group_size": len(failed)} if multiplicity.smaller else {}
        tables.append(pd.DataFrame(size | table))
    return pd.concat(tables, ignore_index=True)
