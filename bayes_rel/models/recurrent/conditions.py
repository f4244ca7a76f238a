"""Covariates from a series, which multiply the hazard by f(date) = exp((x − mean x)·coefficients).

A failure takes the f of its own date. A risk interval's cumulative hazard takes the mean of f over
it, weighted by a hazard that is straight along it. Running sums over the series give that mean, so
the work grows with the intervals plus the rows of the series, and not with their product. Intervals
are first cut: at every change if that is cheap, which is exact, and else at growing distances from
the last action, over which the hazard is nearly straight.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import TINY, Array, Mask, Namespace, Values
from bayes_rel.models.covariates import Covariates
from bayes_rel.models.recurrent.history_before_entry import spans
from bayes_rel.models.recurrent.late_entry import Intensity
from bayes_rel.records.parsing.conditions import JOINS, labels_of, step_of
from bayes_rel.records.parsing.sheet import DATE
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import FAILURE, Timeline

# So many cuts are cheap, beside one more for each risk interval.
_FEW_CUTS = 25_000
_GROWTHS, _STAGGER = (1.2, 1.5, 2.0, 3.0, 4.0), (5**0.5 - 1) / 2


class Spells(NamedTuple):
    """The spells of unchanging conditions, series after series, in time from the log's first date.

    Series s has the spells from `firsts[s]` up to `firsts[s + 1]`, and each record meets the series
    `of_record`. `columns` has what each coefficient multiplies, less its mean.
    """

    origin: float
    since: Floats
    until: Floats
    firsts: Integers
    columns: dict[str, Floats]
    of_record: Integers
    step: float

    @classmethod
    def of(cls, timeline: Timeline, records: Records, design: Covariates) -> Spells:
        table = records._context.conditions
        assert table is not None
        key = next((key for key in JOINS if key in table), None)
        series, labels = pd.factorize(table[key] if key else np.zeros(len(table)))
        met = labels_of(records._frame, key, records.source)
        of_record = pd.Index(labels).get_indexer(met) if key else np.zeros(len(met), int)
        origin = timeline.spans().since.min()
        since, end = table[DATE].to_numpy() - origin, timeline.dates.max() - origin
        step = step_of(since[series == 0]) or end
        is_last = np.diff(series, append=-1) != 0
        until = np.where(is_last, np.maximum(end, since) + step, np.roll(since, -1))
        kept = until > 0
        since = np.where(np.diff(series[kept], prepend=-1) != 0, 0, since[kept])
        firsts = np.searchsorted(series[kept], np.arange(len(labels) + 1))
        columns = {key: x[kept] - design.means[key] for key, x in design.varying(records).items()}
        return cls(origin, since, until[kept], firsts, columns, of_record, step)

    @property
    def series(self) -> Integers:
        return np.repeat(np.arange(len(self.firsts) - 1), np.diff(self.firsts))

    def at(self, series: Integers, times: Floats, *, are_ends: bool = False) -> Integers:
        """The spell of each time. One on an edge is in the later spell, unless it is an end."""
        width = 2 * self.until.max()
        nudge = (-1 if are_ends else 1) * 1e-6 * min(self.step, width / 1e3)
        places = np.searchsorted(self.series * width + self.since, series * width + times + nudge)
        return np.clip(places - 1, self.firsts[series], self.firsts[series + 1] - 1)

    def with_season(self, edges: Floats, waves: Callable[[Floats], dict[str, Floats]]) -> Spells:
        """With a season's terms, in cells between these dates, as further columns.

        Weather has a season too, so the mean of their product is not that of their means.
        """
        count, cuts = len(self.firsts) - 1, edges[edges > self.origin] - self.origin
        series = np.append(self.series, np.repeat(np.arange(count), len(cuts)))
        times = np.append(self.since, np.tile(cuts, count))
        series, since = np.unique(np.column_stack([series, times]), axis=0).T
        series, earlier = series.astype(int), self.at(series.astype(int), since)
        until = np.where(np.diff(series, append=-1), self.until[earlier], np.roll(since, -1))
        cells = np.searchsorted(edges, self.origin + (since + until) / 2).clip(1, len(edges) - 1)
        columns = {key: x[earlier] for key, x in self.columns.items()}
        columns |= {key: wave[cells - 1] for key, wave in waves(edges).items()}
        firsts = np.searchsorted(series, np.arange(count + 1))
        return self._replace(since=since, until=until, firsts=firsts, columns=columns)

    def only(self, keys: Collection[str]) -> Spells:
        return self._replace(columns={key: self.columns[key] for key in keys})

    def _bounds(self, timeline: Timeline, ends: Integers) -> tuple[Integers, Floats, Floats]:
        """Each interval's series, and when it began and ended."""
        until = timeline.dates[ends] - self.origin
        return self.of_record[timeline.record[ends]], until - timeline.durations(ends), until

    def cut(self, timeline: Timeline, acts: Mask) -> Timeline:
        """`acts` marks the rows at which something changes the unit."""
        ends = timeline.risk_intervals()
        series, since, until = self._bounds(timeline, ends)
        first = self.at(series, since)
        changes = np.maximum(self.at(series, until, are_ends=True) - first, 0)
        most = _FEW_CUTS + len(ends)
        if changes.sum() <= most:
            which, spell, _ = spans(first + 1, first + 1 + changes)
            return timeline.cut(ends[which], self.origin + self.since[spell])
        ends, since, until = (x[changes > 0] for x in (ends, since, until))
        aged = timeline.time[ends - 1] - timeline.time[timeline.latest(acts)[ends - 1]]
        acted, stagger = since - aged / timeline.paces[ends], (timeline.unit[ends] * _STAGGER) % 1
        for growth in _GROWTHS:
            low, high = (
                np.ceil(np.log(np.maximum((x - acted) / self.step, 1)) / np.log(growth) - stagger)
                for x in (since, until)
            )
            if (high - low).sum() <= most:
                break
        which, power, _ = spans(low.astype(int), high.astype(int))
        cuts = acted[which] + self.step * growth ** (power + stagger[which])
        return timeline.cut(ends[which], self.origin + cuts)

    def met(self, timeline: Timeline, ends: Integers) -> Conditions:
        """For the intervals that end at these rows. One before the series meets its mean."""
        series, since, until = self._bounds(timeline, ends)
        is_early = since < -1e-6 * self.step
        since = np.where(is_early, 0, since)
        until = np.where(is_early, self.until[self.firsts[series + 1] - 1], until)
        first = self.at(series, since)
        last = np.maximum(self.at(series, until, are_ends=True), first)
        is_long = last > first
        length = np.where(is_long, until - since, 1)
        head = np.where(is_long, (self.until[first] - since) / length, 1)
        tail = is_long * (until - self.since[last]) / length
        pieces = Pieces(
            last,
            np.maximum(last - 1, first),
            head,
            tail,
            is_long / length,
            (since + until) / 2,
            (timeline.time[ends] - timeline.time[ends - 1]) * ~is_early,
            (~is_early).astype(float),
        )
        return Conditions(
            self.columns,
            self.until - self.since,
            (self.until + self.since) / 2,
            1.0 * (np.diff(self.series, prepend=-1) == 0),
            first,
            self.at(series, until),
            1.0 * ((timeline.event[ends] == FAILURE) & ~is_early),
            pieces if is_long.any() else None,
        )


@dataclass(frozen=True, eq=False)
class Pieces:
    """How intervals lie across spells: the fractions `head` and `tail` in their first and `last`.

    The whole spells between end with the `inner` one. `aged` is how much the unit ages in each.
    """

    last: Integers
    inner: Integers
    head: Floats
    tail: Floats
    inverse_length: Floats
    middle: Floats
    aged: Floats
    is_dated: Floats


@dataclass(frozen=True, eq=False)
class Conditions:
    """The spells' `columns`, `widths` and `middles`, and where each risk interval lies in them.

    It begins in the spell `first`, and if it `failed`, did so in the spell `closing`. Without
    `pieces`, each lies within one spell.
    """

    columns: dict[str, Floats]
    widths: Floats
    middles: Floats
    continues: Floats
    first: Integers
    closing: Integers
    failed: Floats
    pieces: Pieces | None

    def at(self, rows: Integers) -> Conditions:
        pieces = self.pieces and Pieces(*(x[rows] for x in vars(self.pieces).values()))
        of_rows = {key: getattr(self, key)[rows] for key in ("first", "closing", "failed")}
        return replace(self, **of_rows, pieces=pieces)

    def _log_factors(self, xp: Namespace, parameters: Values) -> Array:
        # Failures and intervals must meet the same cap, or the likelihood would have no bound.
        logs = sum(parameters[key] * column for key, column in self.columns.items())
        return xp.minimum(logs, 200.0)

    def _means(self, xp: Namespace, log_factors: Array) -> tuple[Array, Array | None]:
        """The means of f and of f·(2u − 1), where u is the fraction of the way along."""
        f, pieces = xp.exp(log_factors), self.pieces
        if pieces is None:
            return f[..., self.first], None
        total, moment = (
            (sums[..., pieces.inner] - sums[..., self.first]) * pieces.inverse_length
            for weights in (self.widths, self.widths * self.middles)
            for sums in [xp.recurrence(self.continues, f * weights)]
        )
        head, tail = f[..., self.first] * pieces.head, f[..., pieces.last] * pieces.tail
        within = 2 * (moment - pieces.middle * total) * pieces.inverse_length
        return head + total + tail, within + tail * (1 - pieces.tail) - head * (1 - pieces.head)

    def mean_factors(self, xp: Namespace, parameters: Values) -> Array:
        return self._means(xp, self._log_factors(xp, parameters))[0]

    def applied(self, xp: Namespace, intensity: Intensity, parameters: Values) -> Intensity:
        log_factors, cumulative = self._log_factors(xp, parameters), intensity.cumulative_hazard
        mean, moment = self._means(xp, log_factors)
        factor = mean = xp.maximum(mean, TINY**0.25)
        if self.pieces is not None:
            at_end = xp.exp(xp.minimum(intensity.log_rate, 600.0)) * self.pieces.aged
            tilt = xp.minimum(at_end / xp.maximum(cumulative, TINY**0.25), 2.0) - 1
            # The rate of one mode says nothing of the shape of the whole hazard.
            known = self.pieces.is_dated * (1 if intensity.own is None else 1 - self.failed)
            factor = xp.maximum(mean + known * tilt * moment, TINY**0.25)
        return Intensity(
            intensity.log_rate
            + xp.where(self.failed > 0, log_factors[..., self.closing], xp.log(mean)),
            cumulative * factor,
            None if intensity.own is None else intensity.own * factor,
        )
