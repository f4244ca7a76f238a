"""The events table: what happened to each unit, and when."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd

from bayes_rel.arguments import NON_NEGATIVE, known_keys, mapping, texts
from bayes_rel.errors import InputError, counted, listing
from bayes_rel.records.sheet import Sheet, Source, open_sheet
from bayes_rel.records.table import Records

# Rows of one unit at one time apply in this order.
EVENTS = ("start", "failure", "pm", "replace", "end")
_REPAIRS = {"perfect": "perfect", "minimal": "minimal", "": "", "unknown": ""}


class Events(Records):
    """Failures, preventive maintenance and replacements of one or more units, in time order."""

    table = "events"
    required = ("unit", "time", "event")
    optional = ("mode", "repair", "pm_type", "downtime")

    @classmethod
    def read(
        cls,
        source: Source,
        *,
        columns: Mapping[str, str] | None = None,
        events: Mapping[str, str | Sequence[str]] | None = None,
    ) -> Self:
        """Read an events table from a path or a DataFrame.

        `columns` gives the file's header for a standard column, and `events` the file's words
        for a standard event or for `ignore`.
        """
        sheet = open_sheet(source, cls.required + cls.optional, columns)
        sheet.require(*cls.required)
        sheet, frame = read_timeline(sheet, EVENTS, events)
        if "repair" in sheet:
            remedy = "Write perfect or minimal, or leave it empty."
            frame["repair"] = sheet.words("repair", _REPAIRS, remedy)
        if "downtime" in sheet:
            frame = _without_downtime(sheet, frame)
        return cls(frame, sheet.source, (*sheet.notes, *_observation_notes(frame)))

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(self._frame["unit"].unique())

    def describe(self) -> str:
        counts = self._frame["event"].value_counts()
        nouns = {"failure": "failure", "pm": "PM action", "replace": "replacement"}
        shown = [event for event in nouns if event == "failure" or event in counts]
        parts = [counted(counts.get(event, 0), nouns[event]) for event in shown]
        return ", ".join([counted(len(self.units), "unit"), *parts])


read_events = Events.read


def read_timeline(
    sheet: Sheet, order: Sequence[str], words: Mapping[str, str | Sequence[str]] | None
) -> tuple[Sheet, pd.DataFrame]:
    """The sheet and its `unit, time, event` rows, both sorted by unit, time and `order`."""
    event = sheet.words(
        "event",
        _meanings(order, mapping("events", words or {})),
        f"Use {listing(order)}, or say what each word means with "
        'events = { failure = ["..."], ignore = ["..."] }.',
    )
    ignored = event == "ignore"
    if ignored.all():
        raise InputError(f"{sheet.source}: every row is ignored. Check the events option.")
    if ignored.any():
        sheet.notes.append(f"Left out {counted(ignored.sum(), 'row')} with an ignored event word.")
        sheet, event = sheet.keeping(~ignored), event[~ignored]

    frame = sheet.cells.assign(
        unit=sheet.names("unit"), time=sheet.numbers("time", NON_NEGATIVE) + 0.0, event=event
    )
    rank = event.map({name: position for position, name in enumerate(order)})
    positions = np.lexsort((rank, frame["time"], pd.factorize(frame["unit"], sort=True)[0]))
    sheet, frame = (
        Sheet(sheet.source, sheet.cells.iloc[positions], sheet.notes),
        frame.iloc[positions],
    )
    _check_limits_of_observation(sheet, frame)
    return sheet, frame.copy()


def _meanings(order: Sequence[str], words: Mapping[str, Sequence[str]]) -> dict[str, str]:
    known_keys(words, [*order, "ignore"], "key of events")
    given: dict[str, str] = {}
    for event, spellings in words.items():
        for word in texts(f"events.{event}", spellings):
            if given.setdefault(word.strip().casefold(), event) != event:
                raise InputError(f"events gives {word!r} two meanings. Keep one.")
    return {event: event for event in order} | given


def _check_limits_of_observation(sheet: Sheet, frame: pd.DataFrame) -> None:
    continues = frame["unit"] == frame["unit"].shift()
    sheet.refuse(
        continues & (frame["event"].shift() == "end"),
        lambda row: (
            f"unit {row['unit']!r} has {row['event']!r} at {row['time']}, after its end row. "
            "Keep one end row, at the unit's last time."
        ),
    )
    sheet.refuse(
        continues & (frame["event"] == "start"),
        lambda row: (
            f"unit {row['unit']!r} starts at {row['time']}, after another of its rows. "
            "Keep one start row, at the unit's first time."
        ),
    )


def _without_downtime(sheet: Sheet, frame: pd.DataFrame) -> pd.DataFrame:
    """Turn elapsed time into operating time. Rows at one time share their downtime's start."""
    downtime = pd.Series(sheet.numbers("downtime", NON_NEGATIVE, blank=0.0), frame.index)
    earlier = downtime.groupby(frame["unit"]).cumsum().groupby(frame["unit"]).shift(fill_value=0)
    time = frame["time"] - earlier.groupby([frame["unit"], frame["time"]]).transform("first")
    latest = time.groupby(frame["unit"]).cummax().clip(lower=0)
    # A unit may still be down when its record ends.
    sheet.refuse(
        (time < latest - 1e-9 * frame["time"]) & (frame["event"] != "end"),
        lambda row: (
            f"unit {row['unit']!r} has an event at {row['time']}, within the downtime of an "
            "earlier row. Correct the time or the downtime."
        ),
    )
    if downtime.any():
        sheet.notes.append("Downtime is taken off later times, so times are operating times.")
    return frame.assign(time=latest).drop(columns="downtime")


def _observation_notes(frame: pd.DataFrame) -> list[str]:
    notes = []
    last = frame.drop_duplicates("unit", keep="last")
    if len(unended := last["unit"][last["event"] != "end"]):
        notes.append(
            f"No end row for {counted(len(unended), 'unit')} ({listing(unended, 5)}): each is "
            "taken as observed up to its last event. Add end rows if they ran on."
        )
    if len(late := frame["unit"][(frame["event"] == "start") & (frame["time"] > 0)]):
        notes.append(
            f"Late entry for {counted(len(late), 'unit')} ({listing(late, 5)}): each starts at "
            "the age of its start row, as if nothing had rejuvenated it before."
        )
    return notes
