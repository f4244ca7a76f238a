"""Histories that a unit may have had before an entry, as rows of a timeline.

A *scenario* is one unit's rows under one imagined past. Every unit has a main scenario, with its
likeliest kind of past. Where repairs change the age, each entry also has a scenario with no unseen
failure, and one for each node of a quadrature over the time of the last. Those follow the main
scenario up to the time unseen, and end after the next few recorded failures, by when it matters
little which past the unit had. Entries that come sooner than that form a *chain*: the scenarios of
each run on through the later ones, as the histories in which nothing failed there.

Before the last unseen failure, failures are imagined at the log's mean gap, or as `tails.py` says.
PM is imagined at the unit's own pace, or the fleet's, unless the log records PM in that time.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Array, Mask
from bayes_rel.core.errors import InputError
from bayes_rel.models.recurrent.entries import MOST_IMAGINED, Entries, paced_pm, spans
from bayes_rel.records.timeline import (
    BIRTH,
    END,
    FAILURE,
    PM,
    REPLACE,
    RESUME,
    START,
    Timeline,
)

_INTERVALS_FOR_A_BIN, _MOST_BINS = 20, 12


class BackwardRecurrenceTimes(NamedTuple):
    """The `fractions` of operating time that lie in tails, at some `ages`."""

    ages: Floats
    fractions: Floats

    @classmethod
    def of(
        cls, timeline: Timeline, paces: Mapping[int, float], gap: float
    ) -> BackwardRecurrenceTimes:
        """From the whole intervals between actions of the PM types in `paces`."""
        time, is_pm = timeline.time, (timeline.event == PM) & np.isin(timeline.pm_type, [*paces])
        opens = is_pm | timeline.marks(BIRTH, START, RESUME, REPLACE)
        ends = np.flatnonzero(is_pm & timeline.watched())
        ends = ends[~timeline.marks(START, RESUME)[timeline.latest(opens)[ends - 1]]]
        length, tail, age = (
            time[ends] - time[timeline.latest(marked)[ends - 1]]
            for marked in (opens, opens | timeline.marks(FAILURE), timeline.marks(BIRTH, REPLACE))
        )
        count = int(np.clip(len(ends) // _INTERVALS_FOR_A_BIN, 1, _MOST_BINS))
        middle = age - length / 2
        edges = np.quantile(middle, np.arange(1, count) / count) if count > 1 else middle[:0]
        bins = np.unique(np.searchsorted(edges, middle), return_inverse=True)[1]
        lengths, tails, ages = (
            np.bincount(bins, values, 1) for values in (length, tail, length * middle)
        )
        # Each bin has one more interval, with a Poisson process's tail, as a log may have none.
        pace = 1 / sum(1 / pace for pace in paces.values())
        fractions = (tails + pace * special.exprel(-pace / gap)) / (lengths + pace)
        return cls(ages / np.maximum(lengths, 1e-300), fractions)

    def between(self, earlier: Floats, later: Floats) -> Floats:
        """The time in tails between these ages. Beyond the log's, the nearest fraction holds."""
        ages = earlier + (later - earlier) * (np.arange(8)[:, None] + 0.5) / 8
        return (later - earlier) * np.interp(ages, self.ages, self.fractions).mean(axis=0)


# The nodes are spread over the logarithm of the time before the start, in gaps.
_NODES_FOR_EACH_FOLD = 3.7
_LONGEST_CHAIN = 12
# After so many mean gaps unseen, a unit has surely failed.
_GAPS_TO_FAIL = 4
# Where an entry forgets the record before it, less than this fraction of a mean gap makes none.
_NEGLIGIBLE = 0.1
_MOST_ROWS = 20_000_000


class EntryAssumptions(NamedTuple):
    """What a model needs of the past.

    `event` stands for the last failure, or is None if failures change nothing. So many `earlier`
    ones still bear on the age, and the past matters until `lasting` failures have been recorded.
    `pm_paces` has the fleet's mean time between the actions of each PM type that has an effect.
    With `tails`, the earlier failures are those that end each interval between such actions.
    """

    event: int | None
    earlier: int
    lasting: float
    gap: float
    pm_paces: dict[int, float]
    tails: BackwardRecurrenceTimes | None = None

    @property
    def forgets(self) -> bool:
        """Hidden repairs leave no known state at a pause, so all of the life counts as unseen."""
        return self.event == REPLACE


class Quadrature(NamedTuple):
    """Over the last failure before some ages, by node and age: `times`, cells and weights."""

    times: Floats
    edges: Floats
    widths: Floats

    @classmethod
    def of(cls, since: Floats, age: Floats, gap: float, nodes: int) -> Quadrature:
        """Nodes crowd towards the age, on the scale of a gap, and come in order of time."""
        points, weights = np.polynomial.legendre.leggauss(nodes)
        reach = np.log1p(2 * (age - since) / gap)
        times, edges = (
            np.clip(age - gap / 2 * np.expm1(reach * (1 - fractions[:, None])), since, age)
            for fractions in ((1 + points) / 2, np.cumsum([0, *weights / 2]))
        )
        return cls(times, edges, weights[:, None] * (age - times + gap / 2))


_NONE = np.empty((0, 0), np.int64)


class EntryScenarios(NamedTuple):
    """The main scenarios and then, node by node, the further scenarios of the `entries`.

    `source` is each row's place in the recorded timeline, or −1 if it is imagined, and `tail` the
    number of the tail that it begins, or −1. Some PM was imagined if it `is_paced`. So many entries
    come before each in its chain, its `depth`.

    The tables of rows are by node and entry; node 0 is the scenario without failures, in which
    `edges` cut the time unseen into the other nodes' cells. `widths` are the quadrature's weights.
    The rows `imagined` end the intervals that lead from a last failure, or from the first edge, to
    a start. `heads` are by node and step, and end the intervals that then weigh a scenario. Each
    step has an entry, its `owner`, and one of the main scenarios' rows, its `step`.
    """

    timeline: Timeline
    source: Integers
    tail: Integers
    is_paced: bool = False
    entries: Entries = Entries(_NONE.ravel(), _NONE.ravel())
    depth: Integers = _NONE.ravel()
    starts: Integers = _NONE
    last_failures: Integers = _NONE
    edges: Integers = _NONE
    widths: Floats = np.empty((0, 0))
    imagined: Integers = _NONE.ravel()
    heads: Integers = _NONE
    owner: Integers = _NONE.ravel()
    step: Integers = _NONE.ravel()

    @property
    def late(self) -> Integers:
        """Each entry's unit."""
        return self.timeline.unit[self.entries.start]

    @property
    def reach_today(self) -> Mask:
        """The entries whose scenarios last to the end of their unit's record."""
        own_last = self.source[self.timeline.last_rows]
        return own_last[len(self.timeline.units) :][: len(self.late)] == own_last[self.late]

    @property
    def main(self) -> Timeline:
        return self.timeline.rows(self.timeline.unit < len(self.timeline.units))


class _Unseen(NamedTuple):
    """The ages between which each entry's unit went unseen, and whether it began that time new.

    The PM actions in it that have an effect are in order: each one's entry, and its time.
    """

    since: Floats
    age: Floats
    is_new: Mask
    owner: Integers
    times: Floats

    @classmethod
    def of(cls, timeline: Timeline, entries: Entries, pm: list[tuple[Integers, Floats]]) -> _Unseen:
        owner, times = map(np.concatenate, zip(*pm, strict=True))
        order, is_new = np.lexsort((times, owner)), timeline.marks(BIRTH, REPLACE)[entries.since]
        since, age = timeline.time[entries.since], timeline.time[entries.start]
        return cls(since, age, is_new, owner[order], times[order])

    def latest_pm(self, times: Floats) -> Floats:
        """The last action before each time, or `since`. The times have a column for each entry."""
        latest = self.since + np.zeros(times.shape)
        earlier = np.where(self.times < times[..., self.owner], self.times, 0)
        np.maximum.at(latest.T, self.owner, earlier.T)
        return latest


class _Rows:
    """Collects scenarios' rows in any order. Each has a tag, to find it again once sorted.

    Rows keep the order of those that they copy. But all in a time unseen go by their times, just
    before their `start` row.
    """

    def __init__(self, copied: EntryScenarios) -> None:
        self._copied, self._count = copied, 0
        self._pieces: list[list[np.ndarray]] = []

    def copy(
        self,
        scenario: Integers,
        rows: Integers,
        slot: Array | None = None,
        event: Integers | None = None,
    ) -> Integers:
        of, source, tail = self._copied[:3]
        slot, event = rows if slot is None else slot, of.event[rows] if event is None else event
        columns = of.time[rows], event, of.pm_type[rows], of.record[rows], source[rows], tail[rows]
        return self._add(scenario, slot, *columns)

    def imagine(
        self,
        scenario: Integers,
        start: Integers,
        time: Floats,
        event: int,
        kind: Integers | int = 0,
        tail: Integers | int = -1,
    ) -> Integers:
        """Rows like the start rows, but earlier."""
        record = self._copied.timeline.record[start]
        return self._add(scenario, start - 0.5, time, event, kind, record, -1, tail)

    def _add(self, *columns: Array | int) -> Integers:
        whole = np.broadcast_arrays(*columns)
        self._pieces.append([column.ravel() for column in whole])
        self._count += whole[0].size
        return np.arange(self._count - whole[0].size, self._count).reshape(whole[0].shape)

    def sorted(self) -> tuple[EntryScenarios, Integers]:
        """The scenarios, and each tag's row."""
        scenario, slot, time, event, kind, record, source, tail = map(
            np.concatenate, zip(*self._pieces, strict=True)
        )
        order, of = np.lexsort((time, slot, scenario)), self._copied.timeline
        whole = Timeline(scenario, time, event, kind, record, of.units, of.pm_types)
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return EntryScenarios(whole.rows(order), source[order], tail[order]), places


def entry_scenarios(
    timeline: Timeline, how: EntryAssumptions | None, earlier_pm: Timeline
) -> EntryScenarios:
    every_row, entries = np.arange(len(timeline.time)), Entries.of(timeline)
    recorded = EntryScenarios(timeline, every_row, np.full(len(every_row), -1))
    if not len(entries.start) or (how is None and not len(earlier_pm.time)):
        return recorded
    how = how or EntryAssumptions(None, 0, 0, 1.0, {})
    rows, slot = _Rows(recorded), 1.0 * every_row
    owner, inside = entries.inside()
    slot[inside] = entries.start[owner] - 0.5
    rows.copy(timeline.unit, every_row, slot)
    unseen, is_paced = _imagine_pm(rows, timeline, entries, how, earlier_pm)
    tails = _tails(timeline, entries, unseen, how)
    if how.event == FAILURE:
        units, usual = timeline.unit[entries.start], _usual_failures(timeline, entries, unseen, how)
        failed = usual > unseen.since
        rows.imagine(units[failed], entries.start[failed], usual[failed], FAILURE)
        _imagine_tails(rows, units[None], entries.start, unseen.age[None], tails)
        _imagine_before(rows, units, entries.start, usual, unseen, how)
    main, places = rows.sorted()
    if how.event is not None:
        entries = Entries(places[entries.since], places[entries.start])
        if how.forgets:
            entries, unseen = _afresh(main.timeline, entries, unseen, how)
        if len(entries.start):
            ends = places[timeline.risk_intervals()]
            main = _with_further_scenarios(main, ends, entries, unseen, tails, how)
    return main._replace(is_paced=is_paced)


def _imagine_pm(
    rows: _Rows, timeline: Timeline, entries: Entries, how: EntryAssumptions, earlier_pm: Timeline
) -> tuple[_Unseen, bool]:
    """Adds the PM that is not among the timeline's rows, and says whether any is only paced."""
    units, starts = timeline.unit[entries.start], entries.start
    late = np.flatnonzero(timeline.event[entries.since] == BIRTH)
    places = pd.Index([timeline.units[unit] for unit in units[late]]).get_indexer(earlier_pm.units)
    early = earlier_pm.rows(places[earlier_pm.unit] >= 0)
    early = early._replace(unit=late[places[early.unit]])
    rows.imagine(units[early.unit], starts[early.unit], early.time, PM, early.pm_type)
    within = entries.recorded_pm(timeline)
    unknown = np.setdiff1d(np.arange(len(starts)), np.append(early.unit, within.unit))
    acting = (known.rows(np.isin(known.pm_type, [*how.pm_paces])) for known in (early, within))
    pm, is_paced = [(known.unit, known.time) for known in acting], False
    for kind, pace in how.pm_paces.items():
        owner, times = paced_pm(timeline, entries.at(unknown), kind, pace)
        rows.imagine(units[unknown[owner]], starts[unknown[owner]], times, PM, kind)
        pm.append((unknown[owner], times))
        is_paced |= len(owner) > 0
    return _Unseen.of(timeline, entries, pm), is_paced


def _usual_failures(
    timeline: Timeline, entries: Entries, unseen: _Unseen, how: EntryAssumptions
) -> Floats:
    """The main scenario's last failure before each entry, or `since` if it has none.

    It is half a gap back, unless PM has come since. A unit's shorter times unseen share a failure
    for each gap that they add up to.
    """
    length = unseen.age - unseen.since
    short = np.where((length <= how.gap) & ~unseen.is_new, length / how.gap, 0)
    so_far = pd.Series(short).groupby(timeline.unit[entries.start]).cumsum().to_numpy()
    fails = (length > how.gap) | (np.round(so_far) > np.round(so_far - short))
    usual = unseen.age - np.minimum(length, how.gap) / 2
    if how.tails:
        fails &= usual >= unseen.latest_pm(unseen.age)
    return np.where(fails, usual, unseen.since)


class _Tails(NamedTuple):
    """Each unseen interval that PM ends: its entry, its last failure and its end."""

    owner: Integers
    failed: Floats
    ended: Floats


def _tails(timeline: Timeline, entries: Entries, unseen: _Unseen, how: EntryAssumptions) -> _Tails:
    owner, times = unseen.owner, unseen.times
    if how.tails is None or how.event != FAILURE:
        return _Tails(owner[:0], times[:0], times[:0])
    before = np.where(np.diff(owner, prepend=-1) == 0, np.roll(times, 1), unseen.since[owner])
    new = timeline.time[timeline.latest(timeline.marks(BIRTH, REPLACE))[entries.start]][owner]
    failed = times - how.tails.between(before - new, times - new)
    lasts = failed < times
    return _Tails(owner[lasts], failed[lasts], times[lasts])


def _imagine_tails(
    rows: _Rows, scenarios: Integers, starts: Integers, last: Floats, tails: _Tails
) -> None:
    """One failure in each interval between PM actions that ends before a scenario's `last`."""
    node, tail = np.nonzero(tails.ended <= last[:, tails.owner])
    entry = tails.owner[tail]
    rows.imagine(scenarios[node, entry], starts[entry], tails.failed[tail], FAILURE, tail=tail)


def _imagine_before(
    rows: _Rows,
    scenarios: Integers,
    starts: Integers,
    last: Floats,
    unseen: _Unseen,
    how: EntryAssumptions,
) -> None:
    """One failure before the last, and more for as long as there is room. None cuts a tail.

    Where each one counts, a unit that had aged already gets only those that fit at the mean gap.
    """
    starts, since = np.broadcast_to(starts, last.shape), unseen.since
    is_counted = ~unseen.is_new & (how.earlier > 1 and not how.tails)
    for lag in range(1, 2 if how.tails else min(how.earlier, MOST_IMAGINED) + 1):
        time, first = last - lag * how.gap, since + how.gap * ~is_counted
        if lag == 1:
            time = np.where(is_counted, time, np.maximum(time, (last + since) / 2))
            first = unseen.latest_pm(last) if how.tails else since
        room: Mask = time > first
        rows.imagine(scenarios[room], starts[room], time[room], FAILURE)


def _afresh(
    main: Timeline, entries: Entries, unseen: _Unseen, how: EntryAssumptions
) -> tuple[Entries, _Unseen]:
    """Each entry as a late start, unseen since its unit was new."""
    kept = entries.start[unseen.is_new | (unseen.age - unseen.since > _NEGLIGIBLE * how.gap)]
    entries = Entries(main.latest(main.marks(BIRTH, REPLACE))[kept], kept)
    return entries, _Unseen.of(main, entries, [(kept[:0], np.empty(0))])


def _depths(
    lives: Integers, failures: Integers, unseen: _Unseen, how: EntryAssumptions
) -> Integers:
    """Each entry's place in its chain, from its life and the failures recorded before it."""
    depth = np.zeros(len(lives), np.int64)
    may_follow = (np.diff(lives, prepend=-1) == 0) & (not how.forgets)
    may_follow &= unseen.age - unseen.since < _GAPS_TO_FAIL * how.gap
    for entry in np.flatnonzero(may_follow).tolist():
        length = depth[entry - 1] + 1
        is_over = failures[entry] - failures[entry - length] >= how.lasting
        if length < _LONGEST_CHAIN and not (is_over and failures[entry] > failures[entry - 1]):
            depth[entry] = length
    return depth


def _past_the_heads(
    main: Timeline, failures: Integers, entries: Entries, depth: Integers, lasting: float
) -> Integers:
    """For each entry, the row after the last one that the pasts of its chain still bear on."""
    lasts = np.flatnonzero(np.append(depth[1:], 0) == 0)
    starts, lives = entries.start[lasts], np.flatnonzero(main.marks(BIRTH, REPLACE))
    following = np.append(lives, len(failures))[np.searchsorted(lives, starts)]
    limits = (
        following + (np.append(main.event, BIRTH)[following] == REPLACE),
        np.searchsorted(failures, failures[starts] + lasting) + 1,
        np.append(entries.boundaries(main), len(failures))[lasts + 1] + 1,
    )
    return np.min(limits, axis=0)[np.cumsum(depth == 0) - 1]


def _with_further_scenarios(
    copied: EntryScenarios,
    ends: Integers,
    entries: Entries,
    unseen: _Unseen,
    tails: _Tails,
    how: EntryAssumptions,
) -> EntryScenarios:
    """`copied` has the main scenarios, in which these rows end the recorded risk intervals."""
    assert how.event is not None
    main, (since, starts), rows = copied.timeline, entries, _Rows(copied)
    is_failure, new = main.event == FAILURE, main.latest(main.marks(BIRTH, REPLACE))[starts]
    failures = np.cumsum(is_failure & (copied.source >= 0))
    depth = _depths(new, failures[starts], unseen, how)
    past = _past_the_heads(main, failures, entries, depth, how.lasting)
    reach = np.log1p(2 * (unseen.age - unseen.since).max() / how.gap)
    nodes = int(np.clip(np.ceil(_NODES_FOR_EACH_FOLD * reach), 8 if unseen.is_new.any() else 4, 28))
    if nodes * (past - new).sum() > _MOST_ROWS:
        raise InputError(
            f"averaging over the repairs that went unseen {len(starts):,} times would take over "
            f"{_MOST_ROWS:,} rows. Use fewer units or the model minimal, or if nothing was "
            'repaired unseen, set before_start = "no-repairs".'
        )
    scenarios = len(main.units) + np.arange((nodes + 1) * len(starts)).reshape(nodes + 1, -1)
    rows.copy(main.unit, np.arange(len(main.time)))

    # Of what came before, only the actions count. Of what comes after, no imagined failure does.
    owner, row, _ = spans(new, past)
    is_early, is_head = row <= since[owner], row > starts[owner]
    is_unseen = ~is_early & (row < starts[owner])
    is_kept = np.where(
        is_early,
        main.marks(BIRTH, REPLACE, FAILURE, PM)[row] | (row == since[owner]),
        ~is_failure[row] | (is_head & (copied.source[row] >= 0)),
    )
    owner, row, is_head, is_unseen = (x[is_kept] for x in (owner, row, is_head, is_unseen))
    slot = np.where(is_unseen, starts[owner] - 0.5, row)
    copies = rows.copy(
        scenarios[:, owner], row, slot, np.where(row == new[owner], BIRTH, main.event[row])
    )
    # A head is weighed by the recorded risk intervals, and by the times unseen of its chain.
    weighs = np.zeros(len(main.time), bool)
    weighs[ends] = weighs[spans(since[depth > 0] + 1, starts[depth > 0] + 1)[1]] = True
    is_step = is_head & weighs[row]

    times, edges, widths = Quadrature.of(unseen.since, unseen.age, how.gap, nodes)
    last = rows.imagine(scenarios[1:], starts, times, how.event)
    cuts = rows.imagine(scenarios[0], starts, edges, END)
    if how.event == FAILURE:
        _imagine_tails(rows, scenarios[1:], starts, times, tails)
        _imagine_before(rows, scenarios[1:], starts, times, unseen, how)
    every, places = rows.sorted()
    own_starts = places[copies[:, row == starts[owner]]]
    firsts = places[np.vstack([cuts[0], last])]
    return every._replace(
        entries=entries,
        depth=depth,
        starts=own_starts,
        last_failures=firsts[1:],
        edges=places[cuts],
        widths=widths,
        imagined=spans(firsts.ravel(), own_starts.ravel() + 1)[1],
        heads=places[copies[:, is_step]],
        owner=owner[is_step],
        step=row[is_step],
    )
