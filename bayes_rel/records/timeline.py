"""An event log as arrays, and as it stood at an earlier date."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, Integers, suggestion
from bayes_rel.core.arrays import Mask
from bayes_rel.core.errors import InputError
from bayes_rel.core.parameters import TimeScale
from bayes_rel.records.parsing.sheet import DATE, DOWNTIME
from bayes_rel.records.table import Records, frame_of

BIRTH, START, FAILURE, PM, REPLACE, END, PASS = range(7)
EVENT_CODES = {
    "start": START,
    "failure": FAILURE,
    "pm": PM,
    "replace": REPLACE,
    "end": END,
    "pass": PASS,
}


class Timeline(NamedTuple):
    """A log's rows, each unit's led by a BIRTH row at which it was new.

    `record` is a row's place in the records, and `pm_type` its place in `pm_types`.
    """

    unit: Integers
    time: Floats
    event: Integers
    pm_type: Integers
    record: Integers
    units: tuple[str, ...]
    pm_types: tuple[str, ...]

    @classmethod
    def of(cls, records: Records) -> Timeline:
        """Without any PM before a unit's start."""
        rows, is_early = cls._of_rows(records)
        unit, time, event, pm_type, record, units, pm_types = rows.rows(~is_early)
        firsts = np.flatnonzero(np.diff(unit, prepend=-1))
        return cls(
            np.insert(unit, firsts, unit[firsts]),
            np.insert(time, firsts, 0),
            np.insert(event, firsts, BIRTH),
            np.insert(pm_type, firsts, 0),
            np.insert(record, firsts, record[firsts]),
            units,
            pm_types,
        )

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
        starts = np.zeros(len(units), np.int64)
        starts[unit[event == START]] = record[event == START]
        rows = cls(unit, time, event, pm_type, record, tuple(units), tuple(pm_types))
        return rows, record < starts[unit]

    def rows(self, which: Any) -> Timeline:
        arrays = (self.unit, self.time, self.event, self.pm_type, self.record)
        unit, time, event, pm_type, record = (array[which] for array in arrays)
        return Timeline(unit, time, event, pm_type, record, self.units, self.pm_types)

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
        moved = self.time + by * ~self.marks(BIRTH, START, END)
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

    def risk_intervals(self) -> Integers:
        """The rows that end a risk interval of operation, which began at the row before."""
        observed = ~self.marks(BIRTH, START)
        lasting = np.diff(self.time, prepend=0) > 0
        return np.flatnonzero(observed & (lasting | self.marks(FAILURE, PASS)))

    def windows(self) -> tuple[Floats, Floats]:
        """When each unit's observation starts and ends."""
        entry, leaving = np.zeros(len(self.units)), np.zeros(len(self.units))
        entry[self.unit[self.event == START]] = self.time[self.event == START]
        np.maximum.at(leaving, self.unit, self.time)
        return entry, leaving

    def failure_quotas(self) -> Integers:
        """The number of failures of each unit whose record ends on one, and 0 for the others."""
        failures = self.rows(self.event == FAILURE)
        closing = failures.unit[failures.time == self.windows()[1][failures.unit]]
        counts = np.bincount(failures.unit, minlength=len(self.units))
        return np.where(np.isin(np.arange(len(counts)), closing), counts, 0)

    def scale(self) -> TimeScale:
        entry, leaving = self.windows()
        failures = np.flatnonzero(self.event == FAILURE)
        ages, gaps = (
            self.time[failures] - self.time[self.latest(self.marks(*events))[failures - 1]]
            for events in ((BIRTH, REPLACE), (BIRTH, REPLACE, FAILURE, PM))
        )
        return TimeScale.of(leaving - entry, leaving, len(failures)).with_failures(ages, gaps=gaps)


def as_of(records: Records, date: float) -> Records:
    """The rows before a date, or an age, with an end row for each unit that ran on."""
    frame = frame_of(records)
    axis, unit = DATE if DATE in frame else "time", frame["unit"].to_numpy()
    # PM before a start counts only once the unit's record has begun.
    starts = frame[axis].where(frame["event"] == "start").groupby(unit).transform("max")
    is_past = (np.fmax(frame[axis], starts) < date).to_numpy()
    follows = np.append(False, unit[1:] == unit[:-1])
    unstarted = ~follows & starts.isna().to_numpy()
    closes = ~is_past & ((follows & np.roll(is_past, 1)) | unstarted)
    reached = np.where(follows, np.roll(frame["time"], 1), 0)
    # The unit may have been down at that date.
    time = np.maximum(frame["time"] - (frame[axis] - date), reached)
    blanks = {key: "" for key in ("mode", "repair", "pm_type") if key in frame}
    ends = frame.assign(event="end", **blanks, **{axis: date} | {"time": time})
    if DOWNTIME in frame:
        ends[DOWNTIME] = 0.0
    kept = pd.concat([frame[is_past], ends[closes]])
    order = np.argsort(np.append(np.flatnonzero(is_past), np.flatnonzero(closes)))
    return type(records)(kept.iloc[order], records.source, (), records.time_unit, records._step)
