"""Histories that a unit may have had before its record began, as rows of a timeline.

A repair that reaches back only to the last action never touches the *tail* of an interval between
PM actions: the time after its last failure. So a unit's age depends on the sum of all its tails,
and an imagined past must have tails of the right length.

A *scenario* is one unit's rows under one imagined past. Every unit has a main scenario, with its
likeliest kind of past. Where repairs change the age, a late unit also has a scenario with no
earlier failure, and one for each node of a quadrature over the time of its last failure. Those
scenarios end after the unit's first few recorded failures, by when it matters little which past it
had.

Before that last failure, failures are imagined at the log's mean gap, or where `tails.py` places
them. PM is imagined at the unit's own pace, or the fleet's, unless the log records the unit's PM
before its start.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Mask
from bayes_rel.records.timeline import BIRTH, END, FAILURE, PM, REPLACE, START, Timeline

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
        opens = is_pm | timeline.marks(BIRTH, START, REPLACE)
        ends = np.flatnonzero(is_pm)
        ends = ends[timeline.event[timeline.latest(opens)[ends - 1]] != START]
        length, tail, age = (
            time[ends] - time[timeline.latest(marked)[ends - 1]]
            for marked in (opens, opens | timeline.marks(FAILURE), timeline.marks(BIRTH, REPLACE))
        )
        count = int(np.clip(len(ends) // _INTERVALS_FOR_A_BIN, 1, _MOST_BINS))
        middle = age - length / 2
        edges = np.quantile(middle, np.arange(1, count) / count) if count > 1 else []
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
_MOST_IMAGINED = 30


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


class EntryScenarios(NamedTuple):
    """The main scenarios and then, node by node, the further scenarios of the `late` units.

    `source` is each row's place in the recorded timeline, or −1 if it lies before the start.
    Some PM was imagined if it `is_paced`. The arrays of rows are by node and late unit; node 0 is
    the scenario without failures, in which `edges` cut the time before the start into the other
    nodes' cells. `widths` are the quadrature's weights.
    """

    timeline: Timeline
    source: Integers
    late: Integers
    starts: Integers
    last_failures: Integers
    edges: Integers
    widths: Floats
    is_paced: bool = False


def entries(timeline: Timeline) -> Integers:
    """The start rows of units that have a past, and were seen to operate before any renewal."""
    rows = np.flatnonzero((timeline.event == START) & (timeline.time > 0))
    ends, lives = timeline.risk_intervals(), np.cumsum(timeline.marks(BIRTH, REPLACE))
    return rows[np.isin(lives[rows], lives[ends - 1])]


def pm_paces(timeline: Timeline) -> dict[int, float]:
    entry, leaving = timeline.windows()
    counts = np.bincount(timeline.pm_type[timeline.event == PM])
    watched = float((leaving - entry).sum())
    return {kind: watched / count for kind, count in enumerate(counts.tolist()) if count}


class _Actions(NamedTuple):
    """The PM before the starts that has an effect, in order: each one's late unit, and its time."""

    owner: Integers
    times: Floats

    @classmethod
    def of(cls, pieces: list[tuple[Integers, Floats]]) -> _Actions:
        owner, times = map(np.concatenate, zip(*pieces, strict=True))
        order = np.lexsort((times, owner))
        return cls(owner[order], times[order])


class _Rows:
    """Collects scenarios' rows in any order. Each has a tag, to find it again once sorted."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._count = timeline, 0
        self._pieces: list[list[np.ndarray]] = []

    def copy(self, scenario: Integers, rows: Integers) -> Integers:
        of = self._timeline
        return self._add(
            scenario, of.time[rows], of.event[rows], of.pm_type[rows], of.record[rows], rows
        )

    def imagine(
        self,
        scenario: Integers,
        start: Integers,
        time: Floats,
        event: int,
        kind: Integers | int = 0,
    ) -> Integers:
        """Rows like the start rows, but earlier."""
        return self._add(scenario, time, event, kind, self._timeline.record[start], -1)

    def _add(self, *columns: Integers | Floats | int) -> Integers:
        whole = np.broadcast_arrays(*columns)
        self._pieces.append([length.ravel() for length in whole])
        self._count += whole[0].size
        return np.arange(self._count - whole[0].size, self._count).reshape(whole[0].shape)

    def sorted(self) -> tuple[Timeline, Integers, Integers]:
        """The timeline, each row's source, and each tag's row."""
        scenario, time, event, kind, record, source = map(
            np.concatenate, zip(*self._pieces, strict=True)
        )
        # A birth comes first, then the imagined rows by time, and then the recorded ones.
        stage = np.where(event == BIRTH, 0, np.where(source < 0, 1, 2))
        order = np.lexsort((source, np.where(source < 0, time, 0), stage, scenario))
        of = self._timeline
        whole = Timeline(scenario, time, event, kind, record, of.units, of.pm_types)
        return whole.rows(order), source[order], np.argsort(order)


def spans(first: Integers, past: Integers) -> tuple[Integers, Integers, Integers]:
    """Ranges laid end to end: each entry's range and value, and where each range begins."""
    sizes = past - first
    owner, begins = np.repeat(np.arange(len(first)), sizes), np.cumsum(sizes) - sizes
    return owner, np.arange(sizes.sum()) - begins[owner] + first[owner], begins


def entry_scenarios(
    timeline: Timeline, how: EntryAssumptions | None, earlier_pm: Timeline
) -> EntryScenarios:
    none, starts = np.empty((0, 0), np.int64), entries(timeline)
    plain = EntryScenarios(
        timeline, np.arange(len(timeline.time)), starts[:0], none, none, none, np.empty((0, 0))
    )
    if not len(starts) or (how is None and not len(earlier_pm.time)):
        return plain
    how = how or EntryAssumptions(None, 0, 0, 1.0, {})
    rows, late, age = _Rows(timeline), timeline.unit[starts], timeline.time[starts]
    rows.copy(timeline.unit, np.arange(len(timeline.time)))
    reach = np.log1p(2 * age / how.gap)
    nodes = int(np.clip(np.ceil(_NODES_FOR_EACH_FOLD * reach.max()), 8, 28))
    count = 0 if how.event is None else nodes + 1
    scenarios = len(timeline.units) + np.arange(count * len(late)).reshape(count, len(late))
    every_scenario = np.vstack([late, scenarios])
    places = pd.Index([timeline.units[unit] for unit in late]).get_indexer(earlier_pm.units)
    known = earlier_pm._replace(unit=places[earlier_pm.unit])
    known = known.rows(known.unit >= 0)
    rows.imagine(every_scenario[:, known.unit], starts[known.unit], known.time, PM, known.pm_type)
    unknown = np.setdiff1d(np.arange(len(late)), known.unit)
    acting = known.rows(np.isin(known.pm_type, [*how.pm_paces]))
    pieces = [(acting.unit, acting.time)]
    for kind, pace in how.pm_paces.items():
        owner, times = _paced_pm(timeline, starts[unknown], kind, pace)
        rows.imagine(every_scenario[:, unknown[owner]], starts[unknown[owner]], times, PM, kind)
        pieces.append((unknown[owner], times))
        plain = plain._replace(is_paced=plain.is_paced or len(owner) > 0)
    if how.event is None:
        ordered, source, _ = rows.sorted()
        return plain._replace(timeline=ordered, source=source)

    owner, kept, begins = spans(starts - 1, _past_the_head(timeline, starts, how.lasting))
    own_starts = rows.copy(scenarios[:, owner], kept)[:, begins + 1]
    # Nodes crowd towards the start, on the scale of a gap, and come in order of time.
    points, weights = np.polynomial.legendre.leggauss(nodes)

    def back(fractions: Floats) -> Floats:
        return how.gap / 2 * np.expm1(reach * (1 - fractions[:, None]))

    times, edges = (
        np.maximum(age - back(x), 0) for x in ((1 + points) / 2, np.cumsum([0, *weights / 2]))
    )
    widths = weights[:, None] * (age - times + how.gap / 2)
    last = rows.imagine(scenarios[1:], starts, times, how.event)
    cuts = rows.imagine(scenarios[0], starts, np.minimum(edges, age), END)
    if how.event == FAILURE:
        # The main scenario's last failure is half a gap back, unless PM has come since.
        usual, actions = age - how.gap / 2, _Actions.of(pieces)
        usual[(age <= how.gap) | (how.tails is not None and usual < _latest(actions, age))] = 0
        rows.imagine(late[usual > 0], starts[usual > 0], usual[usual > 0], FAILURE)
        failing = np.vstack([late, scenarios[1:]])
        if how.tails:
            _imagine_tails(rows, failing, starts, np.vstack([age, times]), actions, how.tails)
        _imagine_before(rows, failing, starts, np.vstack([usual, times]), actions, how)
    ordered, source, places = rows.sorted()
    own_rows = places[own_starts], places[last], places[cuts]
    return EntryScenarios(ordered, source, late, *own_rows, widths, plain.is_paced)


def _latest(actions: _Actions, times: Floats) -> Floats:
    """The last action before each time, or 0. The times have a column for each late unit."""
    latest = np.zeros(times.shape)
    earlier = np.where(actions.times < times[..., actions.owner], actions.times, 0)
    np.maximum.at(latest.T, actions.owner, earlier.T)
    return latest


def _imagine_tails(
    rows: _Rows,
    scenarios: Integers,
    starts: Integers,
    last: Floats,
    actions: _Actions,
    tails: BackwardRecurrenceTimes,
) -> None:
    """One failure in each interval between PM actions that ends before a scenario's `last`."""
    owner, times = actions
    before = np.where(np.diff(owner, prepend=-1) == 0, np.roll(times, 1), 0.0)
    failed = times - tails.between(before, times)
    node, action = np.nonzero((before < times) & (times <= last[:, owner]))
    rows.imagine(scenarios[node, owner[action]], starts[owner[action]], failed[action], FAILURE)


def _imagine_before(
    rows: _Rows,
    scenarios: Integers,
    starts: Integers,
    last: Floats,
    actions: _Actions,
    how: EntryAssumptions,
) -> None:
    """One failure before the last, and more for as long as there is room. None cuts a tail."""
    starts, first = np.broadcast_to(starts, last.shape), _latest(actions, last) if how.tails else 0
    for lag in range(1, 2 if how.tails else min(how.earlier, _MOST_IMAGINED) + 1):
        time = np.maximum(last - how.gap, last / 2) if lag == 1 else last - lag * how.gap
        room: Mask = time > (first if lag == 1 else how.gap)
        rows.imagine(scenarios[room], starts[room], time[room], FAILURE)


def _past_the_head(timeline: Timeline, starts: Integers, lasting: float) -> Integers:
    """The row after each late unit's last one that its past still bears on."""
    failures, lives = (
        np.cumsum(timeline.event == FAILURE),
        np.flatnonzero(timeline.marks(BIRTH, REPLACE)),
    )
    following = np.append(lives, len(failures))[np.searchsorted(lives, starts)]
    replaced = np.append(timeline.event, BIRTH)[following] == REPLACE
    return np.minimum(
        following + replaced, np.searchsorted(failures, failures[starts] + lasting) + 1
    )


def _paced_pm(
    timeline: Timeline, starts: Integers, kind: int, pace: float
) -> tuple[Integers, Floats]:
    """Actions of one type before the starts: each one's late unit, and its time."""
    late, age, size = timeline.unit[starts], timeline.time[starts], len(timeline.units)
    done = timeline.rows((timeline.event == PM) & (timeline.pm_type == kind))
    first, last = timeline.windows()[1], np.zeros(size)
    np.minimum.at(first, done.unit, done.time)
    np.maximum.at(last, done.unit, done.time)
    count = np.bincount(done.unit, minlength=size)[late]
    interval = (last - first)[late] / np.maximum(count - 1, 1)
    paces = np.where((count > 1) & (interval > 0), interval, pace)
    # A unit without any was last maintained somewhere in what its record leaves of a pace.
    since = np.maximum(paces - (first[late] - age), 0) / np.where(count > 0, 1, 2)
    times = (age - since)[:, None] - paces[:, None] * np.arange(_MOST_IMAGINED)
    owner, lag = np.nonzero(times > paces[:, None] / 2)
    return owner, times[owner, lag]
