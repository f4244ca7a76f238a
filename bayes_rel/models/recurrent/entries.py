"""Where units come under observation after a time unseen, and the PM that they had in that time.

A late start and the end of an unwatched time are both *entries*. They differ only in how much is
known of what came before: that the unit was new, or its record up to the pause.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Mask
from bayes_rel.records.timeline import (
    BIRTH,
    END,
    FAILURE,
    PAUSE,
    PM,
    REPLACE,
    RESUME,
    START,
    Timeline,
)

MOST_IMAGINED = 30
# An interval between PM actions hides none if less than this fraction of it went unseen.
_HIDES_NO_PM = 0.1
_FAILURES_FOR_A_GAP = 30
_INSTANT = 1e-9


class Entries(NamedTuple):
    """Nothing was seen from each row `since` to its `start` row, after which the unit ran.

    A replacement in that time makes what came before it irrelevant, and so is the row `since`.
    """

    since: Integers
    start: Integers

    @classmethod
    def of(cls, timeline: Timeline) -> Entries:
        opens = timeline.marks(START, RESUME)
        if not opens.any():
            return cls(*np.empty((2, 0), np.int64))
        ends, known = timeline.risk_intervals(), timeline.marks(BIRTH, REPLACE)
        known[ends] = True
        since, start = timeline.latest(known)[ends - 1], timeline.latest(opens)[ends - 1]
        return cls(since, start).at(timeline.time[ends - 1] > timeline.time[since])

    def at(self, which: Integers | Mask) -> Entries:
        return Entries(self.since[which], self.start[which])

    def inside(self) -> tuple[Integers, Integers]:
        """The rows that lie between the two, after each one's entry."""
        return spans(self.since + 1, self.start)[:2]

    def recorded_pm(self, timeline: Timeline) -> Timeline:
        """The PM rows in the times unseen, with each one's entry in place of its unit."""
        owner, rows = self.inside()
        is_pm = (timeline.event[rows] == PM) & ~timeline.watched()[rows]
        return timeline.rows(rows[is_pm])._replace(unit=owner[is_pm])

    def boundaries(self, timeline: Timeline) -> Integers:
        """The row at which the time unseen last began."""
        return timeline.latest(timeline.marks(BIRTH, REPLACE, PAUSE))[self.start]


def spans(first: Integers, past: Integers) -> tuple[Integers, Integers, Integers]:
    """Ranges laid end to end: each entry's range and value, and where each range begins."""
    sizes = past - first
    owner, begins = np.repeat(np.arange(len(first)), sizes), np.cumsum(sizes) - sizes
    return owner, np.arange(sizes.sum()) - begins[owner] + first[owner], begins


def seen_today(timeline: Timeline) -> Timeline:
    """A record that ends unwatched gets an instant's operation, which makes today an entry."""
    last = timeline.last_rows
    resumed = timeline.latest(timeline.marks(BIRTH, RESUME))[last]
    is_unseen = (timeline.event[resumed] == RESUME) & (timeline.event[last] == END)
    is_unseen &= timeline.time[resumed] == timeline.time[last]
    if not is_unseen.any():
        return timeline
    time = timeline.time.copy()
    time[last[is_unseen]] *= 1 + _INSTANT
    return timeline._replace(time=time)


def _time_blind_to_pm(timeline: Timeline) -> Floats:
    """The length of each row's interval, if it lies in an unwatched time that has no PM rows."""
    unwatched, opened = ~timeline.watched(), timeline.marks(BIRTH, START, PAUSE, RESUME)
    period = np.roll(np.cumsum(opened), 1)
    has_pm = np.bincount(period, timeline.event == PM)[period] > 0
    is_blind = unwatched & ~has_pm & ~timeline.marks(BIRTH, START)
    return np.diff(timeline.time, prepend=0) * is_blind


def pm_paces(timeline: Timeline) -> dict[int, float]:
    """The fleet's mean time between the actions of each PM type."""
    counts = np.bincount(timeline.pm_type[timeline.event == PM])
    if not len(counts):
        return {}
    entry, leaving = timeline.windows()
    recorded = float((leaving - entry).sum() - _time_blind_to_pm(timeline).sum())
    return {kind: recorded / count for kind, count in enumerate(counts.tolist()) if count}


def gap_at_entries(timeline: Timeline, gap: float) -> float:
    """The mean gap between failures in units like those that enter, from the log's mean `gap`.

    New units fail less often. So it is that after the entries, or where those are few, that after
    each life's first failure.
    """
    if not timeline.marks(START, RESUME).any():
        return gap
    ends, entered = timeline.risk_intervals(), np.zeros(len(timeline.time), bool)
    entered[Entries.of(timeline).start] = True
    lengths, failed = timeline.time[ends] - timeline.time[ends - 1], timeline.event[ends] == FAILURE
    is_new = timeline.marks(BIRTH, REPLACE)
    for marked, weight in ((entered | timeline.marks(FAILURE), 1), (entered, _FAILURES_FOR_A_GAP)):
        after = ~is_new[timeline.latest(marked | is_new)[ends - 1]]
        gap = float((lengths[after].sum() + weight * gap) / (failed[after].sum() + weight))
    return gap


def paced_pm(
    timeline: Timeline, entries: Entries, kind: int, pace: float
) -> tuple[Integers, Floats]:
    """Unseen actions of one type, in step with the unit's own: each one's entry, and its time."""
    time, unit, age = timeline.time, timeline.unit[entries.start], timeline.time[entries.start]
    done = np.flatnonzero((timeline.event == PM) & (timeline.pm_type == kind))
    blind, owners = np.cumsum(_time_blind_to_pm(timeline)), timeline.unit[done]
    intervals = np.diff(time[done])
    is_pair = (np.diff(owners) == 0) & (intervals > 0)
    is_whole = is_pair & (np.diff(blind[done]) <= _HIDES_NO_PM * intervals)
    if (is_pair & ~is_whole).any():
        # Few actions tell the pace roughly, but the usual interval is a whole multiple of it.
        usual = float(np.quantile(intervals[is_pair], 0.5, method="lower"))
        pace = usual / max(round(usual / pace), 1)
    total, count = (
        np.bincount(owners[1:], is_whole * x, len(timeline.units))[unit] for x in (intervals, 1.0)
    )
    paces = np.where(total > 0, total / np.maximum(count, 1), pace)

    place = np.searchsorted(done, entries.start)
    before, after = (np.append(done, 0)[x] for x in (place - 1, place))
    has_before, has_after = ((row > 0) & (timeline.unit[row] == unit) for row in (before, after))
    between = time[after] - time[before]
    evenly = between / np.maximum(np.round(between / paces), 1)
    paces = np.where(has_before & has_after, evenly, paces)
    anchor = np.where(has_after, time[after], np.where(has_before, time[before], 0))
    latest = anchor + paces * np.floor((age - anchor) / paces - _INSTANT)

    # Before a start, the last action came a pace before the first that was recorded. A unit without
    # any was last maintained somewhere in what its record leaves of a pace.
    is_late = timeline.event[entries.since] == BIRTH
    waited = np.where(has_after, time[after], timeline.windows()[1][unit]) - age
    is_next = ~has_after | (blind[after] - blind[entries.start] <= _HIDES_NO_PM * paces)
    since = np.maximum(paces - waited, 0) / np.where(has_after, 1, 2)
    times = np.where(is_late & is_next, age - since, latest)[:, None]
    times = times - paces[:, None] * np.arange(MOST_IMAGINED)
    earliest = time[entries.since] + paces * np.where(is_late, 0.5, _INSTANT)
    owner, lag = np.nonzero(times > earliest[:, None])
    return owner, times[owner, lag]
