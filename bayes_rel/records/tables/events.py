"""The events table: what happened to each unit, and when."""

from typing import ClassVar, Self

import numpy as np
import pandas as pd

from bayes_rel.errors import counted, listing
from bayes_rel.records.parsing.columns import DATE
from bayes_rel.records.parsing.sheet import Sheet, notes_on_case
from bayes_rel.records.parsing.timed_rows import read_timeline
from bayes_rel.records.parsing.timing import Timing
from bayes_rel.records.parsing.units import SECONDS
from bayes_rel.records.recording_gaps import Months, recording_gaps
from bayes_rel.records.table import Records, columns_of
from bayes_rel.records.tables.timed import read_timed

# Rows of one unit at one time apply in this order.
EVENTS = ("start", "failure", "pm", "replace", "end")
_REPAIRS = {"perfect": "perfect", "minimal": "minimal", "": "", "unknown": "", "?": ""}
# Above this fraction of failures, ties are more likely several work orders for one failure.
_MANY_TIES = 0.1


class Events(Records):
    """Failures, preventive maintenance and replacements of one or more units, in time order.

    Parameters
    ----------
    frame, source, notes, time_unit, step
        Set by `read_events`, which is the way to make one.
    """

    table = "events"
    required = ("unit", "time", "event")
    optional = ("mode", "repair", "pm_type", "downtime", "restored", "count", "installed")
    options: ClassVar = Timing
    read = classmethod(read_timed)  # type: ignore[assignment, var-annotated]

    @classmethod
    def fits_headers(cls, headers: set[str]) -> bool:
        of_lives = headers & {"failed", "censored", "lower", "upper"}
        return {"unit", "time"} <= headers and ("event" in headers or not of_lives)

    @classmethod
    def of(cls, sheet: Sheet, timing: Timing) -> Self:  # type: ignore[override]
        if "repair" in sheet:
            repairs = sheet.words(
                "repair", _REPAIRS, "Write perfect or minimal, or leave it empty."
            )
            sheet = sheet.with_cells(sheet.cells.assign(repair=repairs))
        frame, source, time_unit, step = read_timeline(sheet, EVENTS, columns_of([cls]), timing)
        notes = (*sheet.notes, *_observation_notes(frame), *_gap_notes(frame, time_unit))
        return cls(frame, source, notes, time_unit, step)

    @property
    def units(self) -> tuple[str, ...]:
        """The units' names."""
        return tuple(self._frame["unit"].unique())

    def describe(self) -> str:
        counts = self._frame["event"].value_counts()
        nouns = {"failure": "failure", "pm": "PM action", "replace": "replacement"}
        shown = [event for event in nouns if event == "failure" or event in counts]
        parts = [counted(counts.get(event, 0), nouns[event]) for event in shown]
        return ", ".join([counted(len(self.units), "unit"), *parts])


read_events = Events.read


def repeated_failures(frame: pd.DataFrame) -> int:
    """How many failures repeat their unit's time, if they are too many to be chance; else 0."""
    failures = frame.loc[frame["event"] == "failure", ["unit", "time"]]
    failures = failures[~failures.index.duplicated()]  # Those of one row's count are meant.
    repeats = int(failures.duplicated().sum())
    return repeats if repeats > max(_MANY_TIES * len(failures), 2) else 0


def _gap_notes(frame: pd.DataFrame, time_unit: str | None) -> list[str]:
    if DATE not in frame:
        return []
    moments = np.round(frame[DATE].to_numpy() * SECONDS[time_unit or ""]).astype("datetime64[s]")
    return list(recording_gaps(Months.of(moments, frame["event"].to_numpy())))


def _observation_notes(frame: pd.DataFrame) -> list[str]:
    notes = []
    last = frame.drop_duplicates("unit", keep="last")
    if len(unended := last["unit"][last["event"] != "end"]):
        notes.append(
            f"No end row for {counted(len(unended), 'unit')} ({listing(unended, 5)}): each is "
            "taken as observed up to its last event. Add end rows, or set end, if they ran on."
        )
    if len(late := frame["unit"][(frame["event"] == "start") & (frame["time"] > 0)]):
        notes.append(
            f"Late entry for {counted(len(late), 'unit')} ({listing(late, 5)}): each is watched "
            "from the age of its start row."
        )
    for column, what in {"unit": "units", "pm_type": "PM types", "mode": "modes"}.items():
        notes += notes_on_case(frame[column].unique() if column in frame else (), what)
    if repeats := repeated_failures(frame):
        notes.append(
            f"{repeats:,} failures repeat the unit and time of another, and each counts. If they "
            "are several work orders for one failure, set merge_within."
        )
    return notes
