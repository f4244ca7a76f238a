"""What each unit of a log was doing at each time, and the log as it stood at an earlier date.

Each row ends an interval that began at its unit's row before. That interval was watched or not, and
has the row's exposure, pace and covariates. Fits, predictions, back-tests and systems all read it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, Integers, suggestion
from bayes_rel.core.arrays import Mask
from bayes_rel.core.errors import InputError
from bayes_rel.core.parameters import TimeScale
from bayes_rel.records.parsing.money import has_costs
from bayes_rel.records.parsing.sheet import DATE, DOWNTIME, ELAPSED
from bayes_rel.records.table import Records, frame_of, unshown

# Nothing happens at a READING but that values may change, nor at an END, which may cut an interval.
# A unit is not watched from a PAUSE to the next RESUME.
BIRTH, START, FAILURE, PM, REPLACE, END, PASS, READING, PAUSE, RESUME = range(10)
EVENT_CODES = {
    "start": START,
    "failure": FAILURE,
    "pm": PM,
    "replace": REPLACE,
    "end": END,
    "pass": PASS,
    "reading": READING,
}
# The use ahead is that of so much of a unit's record, the latest.
_RECENT = 1 / 3


class Spans(NamedTuple):
    """The watched intervals by date, outages included. `use` is exposure and pace together."""

    unit: Integers
    since: Floats
    until: Floats
    use: Floats

    def total(self, dates: Floats) -> Floats:
        """The fleet's use up to each date."""
        edges, changes = np.append(self.since, self.until), np.append(self.use, -self.use)
        order = np.argsort(edges)
        rates = np.cumsum(changes[order])[:-1]
        gains = np.where(rates > 1e-9 * self.use.max(initial=0), rates, 0) * np.diff(edges[order])
        return np.interp(dates, edges[order], np.append(0, np.cumsum(gains)))

    def cover(self, since: float, until: float, units: int) -> Mask:
        """Which of so many units were watched all through these dates."""
        lengths = np.clip(self.until, since, until) - np.clip(self.since, since, until)
        return np.bincount(self.unit, lengths, units) >= (until - since) * (1 - 1e-9)


class Timeline(NamedTuple):
    """A log's rows, each unit's led by a BIRTH row at which it was new.

    `time` is age, `record` a row's place in the `records`, and `pm_type` its place in `pm_types`.
    """

    unit: Integers
    time: Floats
    event: Integers
    pm_type: Integers
    record: Integers
    units: tuple[str, ...]
    pm_types: tuple[str, ...]
    records: Records | None = None

    @classmethod
    def of(cls, records: Records) -> Timeline:
        """Without any PM before a unit's start."""
        rows, is_early = cls._of_rows(records)
        rows = rows.rows(~is_early)
        firsts = np.flatnonzero(np.diff(rows.unit, prepend=-1))
        born, births = rows._with_copies(firsts, BIRTH)
        born.time[births], born.pm_type[births] = 0, 0
        return born

    @classmethod
    def before_entry(cls, records: Records) -> Timeline:
        """The PM that is recorded before the units' starts, with no births."""
        rows, is_early = cls._of_rows(records)
        return rows.rows(is_early)

    @classmethod
    def _of_rows(cls, records: Records) -> tuple[Timeline, Mask]:
        unit, units = pd.factorize(records["unit"])
        words, names = pd.factorize(records["event"])
        event = np.array([EVENT_CODES[name] for name in names])[words]
        pm_type, is_pm = np.zeros(len(unit), dtype=np.int64), event == PM
        labels = records["pm_type"][is_pm] if "pm_type" in records.columns else [""] * is_pm.sum()
        pm_type[is_pm], pm_types = pd.factorize(np.array(labels, dtype=object), sort=True)
        time, record = records["time"].astype(float), np.arange(len(unit))
        limits = np.flatnonzero((event == START) | (event == END))
        follows = (np.diff(unit[limits]) == 0) & (event[limits[:-1]] == END)
        event[limits[:-1][follows]], event[limits[1:][follows]] = PAUSE, RESUME
        starts = np.zeros(len(units), np.int64)
        starts[unit[event == START]] = record[event == START]
        rows = cls(unit, time, event, pm_type, record, tuple(units), tuple(pm_types), records)
        return rows, record < starts[unit]

    def rows(self, which: Any) -> Timeline:
        arrays = (self.unit, self.time, self.event, self.pm_type, self.record)
        unit, time, event, pm_type, record = (array[which] for array in arrays)
        return self._replace(unit=unit, time=time, event=event, pm_type=pm_type, record=record)

    def _with_copies(self, rows: Integers, event: int) -> tuple[Timeline, Integers]:
        """A row of this event before each of these, which must not fall; and the new rows."""
        longer = self.rows(np.insert(np.arange(len(self.time)), rows, rows))
        added = rows + np.arange(len(rows))
        longer.event[added] = event
        return longer, added

    def cut(self, rows: Integers, dates: Floats) -> Timeline:
        """With the intervals that end at these rows cut at these dates, which rise within each."""
        longer, added = self._with_copies(rows, END)
        ages = self.time[rows] - (self.dates[rows] - dates) * self.paces[rows]
        longer.time[added] = np.clip(ages, self.time[rows - 1], self.time[rows])
        return longer

    def without_idle_readings(self, values: Sequence[Floats]) -> Timeline:
        """Less the readings after which these values of the records, and the pace, stay the same.

        So a log gives the same arrays however its intervals are cut into rows.
        """
        is_reading = self.event == READING
        is_reading[self.last_rows] = False
        if not is_reading.any() or self.is_counted:
            return self
        is_instant = is_reading & (np.diff(self.time, prepend=0) == 0)
        kept, is_idle = self.rows(~is_instant), is_reading[~is_instant]
        for column in (*(column[kept.record] for column in values), kept.paces):
            is_idle &= np.isclose(column, np.roll(column, -1), rtol=1e-9, atol=0)
        return kept.rows(~is_idle)

    def of_units(self, units: Integers) -> Timeline:
        """The rows of these units, which must be in rising order, numbered anew."""
        kept = self.rows(np.isin(self.unit, units))
        names = tuple(self.units[unit] for unit in units)
        return kept._replace(unit=np.searchsorted(units, kept.unit), units=names)

    def older_by(self, age: float) -> Timeline:
        """Each unit so much older, with a start row if it had none."""
        births = np.flatnonzero(self.event == BIRTH)
        unstarted = births[self.event[births + 1] != START]
        rows = np.insert(np.arange(len(self.time)), unstarted + 1, unstarted)
        older = self.rows(rows)
        older.event[np.flatnonzero(np.diff(rows, prepend=-1) == 0)] = START
        return older._replace(time=np.where(older.event == BIRTH, 0, older.time + age))

    def events_moved(self, by: float) -> Timeline:
        """Events so much later, but none before its unit's start, and no end before its events."""
        moved = self.time + by * self.marks(FAILURE, PM, REPLACE, PASS)
        return self._replace(time=pd.Series(moved).groupby(self.unit).cummax().to_numpy(copy=True))

    def closed(self) -> Timeline:
        """With one more row for each unit, at which nothing happens: today."""
        rows = np.insert(np.arange(len(self.time)), self.last_rows + 1, self.last_rows)
        with_today = self.rows(rows)
        with_today.event[with_today.last_rows] = END
        return with_today

    def unit_indices(self, names: Sequence[object]) -> Integers:
        places = {name: place for place, name in enumerate(self.units if names else ())}
        for name in names:
            if str(name) not in places:
                raise InputError(f"the log has no unit {name!r}. {suggestion(name, self.units)}")
        return np.array([places[str(name)] for name in names], dtype=np.int64)

    @property
    def last_rows(self) -> Integers:
        return np.flatnonzero(np.diff(self.unit, append=-1))

    def marks(self, *events: int) -> Mask:
        return np.isin(self.event, events)

    def latest(self, marked: Mask) -> Integers:
        """For each row, the last marked row at or before it. Births must be marked."""
        return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))

    def watched(self) -> Mask:
        """The rows that end a watched interval."""
        watched = ~self.marks(BIRTH, START)
        if (self.event == PAUSE).any():
            paused = self.event[self.latest(self.marks(BIRTH, PAUSE, RESUME))] == PAUSE
            watched &= ~np.roll(paused, 1)
        return watched

    def risk_intervals(self) -> Integers:
        """The rows that end a risk interval of operation, which began at the row before."""
        lasting = np.diff(self.time, prepend=0) > 0
        return np.flatnonzero(self.watched() & (lasting | self.marks(FAILURE, PASS)))

    def windows(self) -> tuple[Floats, Floats]:
        """The ages at which each unit's observation first starts and last ends."""
        entry, leaving = np.zeros(len(self.units)), np.zeros(len(self.units))
        entry[self.unit[self.event == START]] = self.time[self.event == START]
        np.maximum.at(leaving, self.unit, self.time)
        return entry, leaving

    def failure_quotas(self) -> Integers:
        """The number of failures of each unit whose record ends on one, and 0 for the others."""
        failures = self.rows((self.event == FAILURE) & (not self.is_counted))
        closing = failures.unit[failures.time == self.windows()[1][failures.unit]]
        counts = np.bincount(failures.unit, minlength=len(self.units))
        return np.where(np.isin(np.arange(len(counts)), closing), counts, 0)

    def time_watched(self) -> Floats:
        """By how much each unit aged while it was watched."""
        entry, leaving = self.windows()
        signs = 1.0 * (self.event == RESUME) - (self.event == PAUSE)
        return leaving - entry - np.bincount(self.unit, signs * self.time, len(self.units))

    def scale(self) -> TimeScale:
        failures = np.flatnonzero(self.event == FAILURE)
        ages, gaps = (
            self.time[failures] - self.time[self.latest(self.marks(*events))[failures - 1]]
            for events in ((BIRTH, REPLACE), (BIRTH, REPLACE, FAILURE, PM))
        )
        scale = TimeScale.of(self.time_watched(), self.windows()[1], len(failures))
        return scale.with_failures(ages, gaps=gaps)

    # What the records say of each row's interval.

    def _column(self, name: str) -> Floats | None:
        return None if self.records is None else unshown(self.records, name)

    @property
    def is_counted(self) -> bool:
        """Whether each failure fell somewhere since the row that `counted_from` gives."""
        return self.records is not None and self.records._context.is_counted

    @property
    def has_pace(self) -> bool:
        """Whether age is by a meter or a duty."""
        return self.records is not None and ELAPSED in self.records._frame

    @property
    def is_plain(self) -> bool:
        """Whether every unit was watched without a break, and used alike."""
        is_broken = (self.event == PAUSE).any()
        return not (is_broken or self.has_pace or factors_of(self.records) is not None)

    def counted_from(self) -> Integers:
        """For each row, that at which the count that takes in its interval began."""
        is_tied = (self.event == FAILURE) & (np.roll(self.event, 1) == FAILURE)
        is_tied &= np.diff(self.time, prepend=0) == 0
        bounds = self.latest(self.marks(BIRTH, START, RESUME, READING, FAILURE))
        return bounds[np.maximum(self.latest(~is_tied) - 1, 0)]

    def with_counts_spread(self) -> Timeline:
        """For pictures and model-free tests: the failures of a count at even steps within it."""
        if not self.is_counted:
            return self
        failed = np.flatnonzero(self.event == FAILURE)
        opening = self.counted_from()[failed]
        first = np.searchsorted(opening, opening)
        share = (np.arange(len(failed)) - first + 0.5) / np.bincount(first)[first]
        longer, added = self._with_copies(failed, FAILURE)
        longer.event[added + 1] = READING
        longer.time[added] = self.time[opening] + share * (self.time[failed] - self.time[opening])
        return longer.rows(np.lexsort((longer.time, longer.unit)))

    @property
    def factors(self) -> Floats:
        """Each interval's exposure, times its number at risk."""
        factors = factors_of(self.records)
        return np.ones(len(self.time)) if factors is None else factors[self.record]

    @property
    def paces(self) -> Floats:
        """The age gained in a unit of time on the file's clock. If none is, the fleet's mean."""
        if self.records is None or not self.has_pace:
            return np.ones(len(self.time))
        gained, elapsed = (_steps(self.records, key) for key in ("time", ELAPSED))
        is_moving = (gained > 0) & (elapsed > 0)
        mean = gained.sum() / elapsed.sum()
        return np.where(is_moving, gained / np.where(is_moving, elapsed, 1), mean)[self.record]

    @property
    def dates(self) -> Floats:
        """Each row's date, in the log's unit of time. Without dates, its time on the file's clock.

        In a dated log, a birth has that of its unit's start.
        """
        return self._on_clock(DATE) if self._column(DATE) is not None else self.elapsed

    @property
    def elapsed(self) -> Floats:
        """Each row's operating time on the file's clock, which without a pace is its age."""
        return self._on_clock(ELAPSED) if self.has_pace else self.time

    def _on_clock(self, column: str) -> Floats:
        assert self.records is not None
        known = self.records[column][self.record]
        earlier = (self.records["time"][self.record] - self.time) / self.paces
        return np.where(self.event == BIRTH, known * (column == DATE), known - earlier)

    def durations(self, ends: Integers) -> Floats:
        """For how long, on the file's clock, units ran in the intervals that end at these rows."""
        return (self.time[ends] - self.time[ends - 1]) / self.paces[ends]

    def spans(self) -> Spans:
        rows, dates = np.flatnonzero(self.watched()), self.dates
        use = self.factors[rows]
        if self.has_pace:
            use = use * self.paces[rows] * (self.time[rows] > self.time[rows - 1])
        return Spans(self.unit[rows], dates[rows - 1], dates[rows], use)

    def use(self, latest: float = _RECENT) -> tuple[Floats, Floats]:
        """Each unit's mean pace and mean exposure, over so much of its record, the latest."""
        if self.records is None or not (self.has_pace or self.records._context.exposure):
            return np.ones(len(self.units)), np.ones(len(self.units))
        whole = Timeline.of(self.records)
        rows, count = np.flatnonzero(whole.watched()), len(whole.units)
        unit, elapsed = whole.unit[rows], np.diff(whole.elapsed)[rows - 1]
        so_far = pd.Series(elapsed).groupby(unit).cumsum().to_numpy()
        recent = np.clip(so_far - (1 - latest) * np.bincount(unit, elapsed)[unit], 0, elapsed)

        def mean(values: Floats, weights: Floats) -> Floats:
            sums, weight = (np.bincount(unit, x, count) for x in (values * weights, weights))
            usual = sums.sum() / weight.sum() if weight.any() else 1.0
            means = np.where(weight > 0, sums / np.where(weight > 0, weight, 1), usual)
            return means[whole.unit_indices(self.units)]

        paces = np.diff(whole.time)[rows - 1] / np.where(elapsed > 0, elapsed, 1)
        if not self.records._context.exposure:
            return mean(paces, recent), np.ones(len(self.units))
        exposure = self.records["exposure"][whole.record[rows]]
        return mean(paces, recent) if self.has_pace else np.ones(len(self.units)), mean(
            exposure, recent * paces
        )


def _steps(records: Records, column: str) -> Floats:
    """The change in a column since each record's unit's row before, or since it was new."""
    values = pd.Series(records[column])
    return (values - values.groupby(records["unit"]).shift(fill_value=0)).to_numpy()


def at_risk_of(records: Records | None) -> Floats | None:
    """The number of units that each record stands for, if it is a count among several."""
    if records is None or not records._context.is_counted:
        return None
    numbers = unshown(records, "at_risk")
    return None if numbers is None or numbers.dtype == object else numbers


def factors_of(records: Records | None) -> Floats | None:
    """What multiplies the rate of failures in each record's interval, if anything does."""
    at_risk = at_risk_of(records)
    if records is None or not records._context.exposure:
        return at_risk
    return records["exposure"] * (1 if at_risk is None else at_risk)


def as_of(records: Records, date: float) -> Records:
    """The rows before a date, or an age, with an end row for each unit that ran on."""
    frame, rows = frame_of(records), Timeline._of_rows(records)[0]
    axis = next(key for key in (DATE, ELAPSED, "time") if key in frame)
    # PM before a start counts only once the unit's record has begun.
    starts = frame[axis].where(rows.event == START).groupby(rows.unit).transform("max")
    is_past = (np.fmax(frame[axis], starts) < date).to_numpy()
    follows = np.diff(rows.unit, prepend=-1) == 0
    unstarted = ~follows & starts.isna().to_numpy()
    closes = ~is_past & ((follows & np.roll(is_past, 1)) | unstarted)
    ends = frame.assign(event="end", **{k: "" for k in ("mode", "repair", "pm_type") if k in frame})
    for key, pace in (("time", rows.paces), (ELAPSED, 1.0)):
        if key in frame:
            # The unit may have been down at that date.
            reached = np.where(follows, np.roll(frame[key], 1), 0)
            ends[key] = np.maximum(frame[key] - (frame[axis] - date) * pace, reached)
    ends[axis] = date
    if has_costs(frame):
        ends["cost"] = np.nan
    if DOWNTIME in frame:
        # Nobody knew then when an outage would end.
        lengths, so_far = frame[DOWNTIME].to_numpy(), date - frame[axis].to_numpy()
        is_open = is_past & (lengths > so_far) & (frame["event"] != "end").to_numpy()
        is_open &= axis == DATE
        frame[DOWNTIME] = np.where(is_open, so_far, lengths)
        ends[DOWNTIME] = np.where(np.isin(rows.unit, rows.unit[is_open]), np.inf, 0.0)
    resumes = closes & np.roll(np.cumsum(rows.event == PAUSE) > np.cumsum(rows.event == RESUME), 1)
    kept = pd.concat([frame[is_past], ends[resumes].assign(event="start"), ends[closes]])
    places = np.concatenate([np.flatnonzero(which) for which in (is_past, resumes, closes)])
    context = records._context
    if (conditions := context.conditions) is not None:
        context = replace(context, conditions=conditions[conditions[DATE] < date])
    earlier = records._with(kept.iloc[np.argsort(places, kind="stable")], context)
    earlier._notes = ()
    return earlier
