"""Rows of `unit, time, event`, as each unit's events in the order of its age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.arguments import NON_NEGATIVE, Floats, flag, known_keys, mapping, number, texts
from bayes_rel.errors import InputError, counted, listing
from bayes_rel.records.parsing import limits
from bayes_rel.records.parsing.clock import Clock, read_clock
from bayes_rel.records.parsing.columns import AGE_UNKNOWN, DATE, DOWNTIME
from bayes_rel.records.parsing.downtime import read_downtime, without_downtime
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.steps import coarsest_step, step_of_dates, without_round_off


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The options of a table of timed events. docs/data.md explains each."""

    events: Mapping[str, str | Sequence[str]] | None = None
    dates: str | None = None
    time_unit: str | None = None
    start: Any = None
    end: Any = None
    installed: Any = None
    gaps: bool = False
    merge_within: float | None = None


def read_timeline(
    sheet: Sheet, order: Sequence[str], timing: Timing
) -> tuple[pd.DataFrame, str | None, float]:
    """The rows sorted by unit, time and `order`; their unit, if known; and `Records`' step."""
    if flag("gaps", timing.gaps):
        defaults = {"unit": "1", "event": "failure"}
        sheet = sheet.with_cells(
            sheet.cells.assign(**{k: v for k, v in defaults.items() if k not in sheet})
        )
    sheet.require("unit", "time", "event")
    all_units = sheet.cells["unit"][sheet.cells["unit"] != ""].drop_duplicates()
    sheet, event = _meant(sheet, order, timing)
    clock = read_clock(
        sheet,
        timing.dates,
        timing.time_unit,
        timing.start,
        timing.end,
        has_starts=(event == "start").any(),
    )
    frame = sheet.cells.assign(unit=sheet.names("unit"), time=clock.places, event=event)
    for column in ("mode", "pm_type"):
        if column in sheet:
            sheet.labels(column)
    if "downtime" in sheet:
        frame["downtime"] = read_downtime(sheet, clock)
        frame[DOWNTIME] = np.where(sheet.cells["downtime"] == "", np.nan, 0)
    if timing.gaps and clock.dated:
        raise InputError(f"{sheet.source}: its times are dates, which cannot be gaps. Remove gaps.")
    if timing.gaps:
        frame["time"] = frame.groupby("unit")["time"].cumsum()

    if not clock.dated:
        frame["time"], clock = _without_round_off(frame["time"].to_numpy(), clock)
    frame = _sorted(frame, order)
    _check_own_limits(sheet, frame, clock)
    if timing.merge_within is not None:
        within = number("merge_within", timing.merge_within, NON_NEGATIVE)
        frame = _merged(frame, within * clock.per_unit, sheet.notes, within)
    frame = _ended(_started(sheet, frame, clock, all_units, order), clock, sheet, order)
    if lost := sorted(set(all_units) - set(frame["unit"])):
        sheet.notes.append(
            f"Left out {counted(len(lost), 'unit')} with nothing to observe: {listing(lost, 5)}."
        )
    step = _step(frame, clock)
    frame = _in_ages(sheet, frame, clock, timing.installed)
    if "downtime" in frame:
        frame = without_downtime(frame, clock, sheet.notes)
    return frame.assign(time=frame["time"] / clock.per_unit), clock.unit, step


def _without_round_off(times: Floats, clock: Clock) -> tuple[Floats, Clock]:
    limits = [0.0 if np.isnan(one) else one for one in (clock.start, clock.end)]
    *_, start, end = joined = without_round_off(np.append(times, limits))
    return joined[:-2], clock._replace(start=start + 0 * clock.start, end=end + 0 * clock.end)


def _in_ages(sheet: Sheet, frame: pd.DataFrame, clock: Clock, installed: Any) -> pd.DataFrame:
    """Dates become each unit's time since it was new, or since its start if that is not known."""
    is_unknown = isinstance(installed, str) and installed.strip().casefold() == "unknown"
    if is_unknown:
        frame = frame.assign(**{AGE_UNKNOWN: 1.0})
        sheet.notes.append(
            "Units were already in service, at an unknown age, when their records began."
        )
    if not clock.dated:
        if installed is not None and not is_unknown:
            raise InputError(
                f'{sheet.source}: its times are numbers, so installed can only be "unknown". For '
                "a known age, give each unit a start row at that age."
            )
        return frame
    born = frame.groupby("unit")["time"].transform("first")
    if installed is not None and not is_unknown:
        date = clock.place_of("installed", installed)
        if date > born.min():
            raise InputError(
                f"{sheet.source}: installed is after the start of unit "
                f"{frame['unit'].iloc[int(np.argmin(born))]!r}. Make it earlier."
            )
        born = date
    return frame.assign(**{DATE: frame["time"] / clock.per_unit, "time": frame["time"] - born})


def _step(frame: pd.DataFrame, clock: Clock) -> float:
    """Neither downtime, nor an end at 23:59:59, makes the times of events any finer."""
    times = frame["time"].to_numpy()
    if clock.dated:
        return step_of_dates(times[~frame["event"].isin(["start", "end"])]) / clock.per_unit
    return coarsest_step(times) if "downtime" in frame and times.any() else 0.0


def _meant(sheet: Sheet, order: Sequence[str], timing: Timing) -> tuple[Sheet, pd.Series]:
    """The rows that are not ignored, and their events."""
    words, given = mapping("events", timing.events or {}), dict[str, str]()
    known_keys(words, [*order, "ignore"], "key of events")
    for event, spellings in words.items():
        spellings = spellings if isinstance(spellings, list | tuple) else [spellings]
        for word in (
            str(one) if isinstance(one, int) or one == "" else texts(f"events.{event}", one)[0]
            for one in spellings
        ):
            if given.setdefault(word.strip().casefold(), event) != event:
                raise InputError(f"events gives {word!r} two meanings. Keep one.")
    remedy = (
        f"Use {listing(order)}, or say what each word means with events = "
        f'{{ failure = ["..."], ignore = ["..."] }}.'
    )
    event = sheet.words("event", {event: event for event in order} | given, remedy)
    ignored = event == "ignore"
    if ignored.all():
        raise InputError(f"{sheet.source}: every row is ignored. Check the events option.")
    if ignored.any():
        counts = sheet.cells["event"][ignored].value_counts()
        found = listing(f"{word!r} ({n:,})" for word, n in counts.items())
        sheet.notes.append(
            f"Left out {counted(ignored.sum(), 'row')} that events says to ignore: {found}."
        )
    return sheet.keeping(~ignored), event[~ignored]


def _sorted(frame: pd.DataFrame, order: Sequence[str]) -> pd.DataFrame:
    rank = pd.Categorical(frame["event"], order).codes
    return frame.iloc[np.lexsort((rank, frame["time"], pd.factorize(frame["unit"], sort=True)[0]))]


def _refuse(sheet: Sheet, frame: pd.DataFrame, bad: Any, message: str) -> None:
    """Refuse by the file's own row and words: `message` may name {unit}, {time} and {event}."""
    sheet.refuse(
        sheet.cells.index.isin(frame.index[np.asarray(bad)]),
        lambda row: message.format(**{k: row[k] for k in ("unit", "time", "event")}),
    )


def _check_own_limits(sheet: Sheet, frame: pd.DataFrame, clock: Clock) -> None:
    continues = frame["unit"] == frame["unit"].shift()
    gaps = "" if clock.dated else " If the times are between events, set gaps = true."
    _refuse(
        sheet,
        frame,
        continues & (frame["event"].shift() == "end"),
        "unit {unit!r} has {event!r} at {time}, after its end row. Keep one end row, at the "
        "unit's last time." + gaps,
    )
    _refuse(
        sheet,
        frame,
        continues & (frame["event"] == "start"),
        "unit {unit!r} starts at {time}, after another of its rows. Keep one start row, at the "
        "unit's first time.",
    )
    _refuse(
        sheet,
        frame,
        frame.groupby("unit").cumcount() == limits.MOST_EVENTS_OF_A_UNIT,
        f"unit {{unit!r}} has more than {limits.MOST_EVENTS_OF_A_UNIT:,} events. Check the unit "
        "column.",
    )


def _merged(frame: pd.DataFrame, within: float, notes: list[str], as_given: float) -> pd.DataFrame:
    """Fold each event into the last kept one of its unit and kind, if that is near enough."""
    kinds = frame.groupby(
        [key for key in ("unit", "event", "pm_type") if key in frame], sort=False
    ).ngroup()
    times = frame["time"].to_numpy()
    back_at = times + (frame["downtime"].to_numpy() if "downtime" in frame else 0)
    modes = frame["mode"].to_numpy() if "mode" in frame else np.full(len(frame), "")
    kept, latest, other_modes = np.ones(len(frame), dtype=bool), dict[int, int](), 0
    for row, kind in enumerate(kinds.tolist()):
        into = latest.get(kind)
        if into is None or times[row] - times[into] > within + 1e-12 * abs(times[row]):
            latest[kind] = row
            continue
        kept[row] = False
        other_modes += modes[row] not in ("", modes[into])
        if back_at[row] > times[row]:
            back_at[into] = max(back_at[into], back_at[row])
    if not kept.all():
        counts = listing(
            f"{n:,} {event}" for event, n in frame["event"][~kept].value_counts().items()
        )
        notes.append(
            f"Merged {counted((~kept).sum(), 'row')} ({counts}) into like events at most "
            f"{as_given:g} earlier."
            + f" {other_modes:,} of them named another mode, which is lost."
            * bool(other_modes)
        )
    return (frame.assign(downtime=back_at - times) if "downtime" in frame else frame)[kept]


def _added(
    frame: pd.DataFrame, units: pd.Series, time: float, event: str, order: Sequence[str]
) -> pd.DataFrame:
    """The frame with one more row for each of these units, under the number of its first row."""
    rows = pd.DataFrame({"unit": units, "time": time, "event": event})
    blanks = {key: 0.0 if key in ("downtime", DOWNTIME) else "" for key in frame if key not in rows}
    return _sorted(pd.concat([frame, rows.assign(**blanks)]), order) if len(rows) else frame


def _started(
    sheet: Sheet, frame: pd.DataFrame, clock: Clock, units: pd.Series, order: Sequence[str]
) -> pd.DataFrame:
    """Give units without a start row the fit's start; else dated ones their first row as one."""
    unstarted = ~frame["unit"].isin(frame["unit"][frame["event"] == "start"])
    if np.isfinite(clock.start):
        _refuse(
            sheet,
            frame,
            unstarted & (frame["time"] < clock.start),
            "unit {unit!r} has {event!r} at {time}, before start. Make start earlier, or remove "
            "the row.",
        )
        # A unit whose rows are all ignored was watched too, if it is known until when.
        watched = units[
            units.isin(frame["unit"][unstarted])
            | (np.isfinite(clock.end) & ~units.isin(frame["unit"]))
        ]
        return _added(frame, watched, clock.start, "start", order)
    if not clock.dated:
        silent = units[np.isfinite(clock.end) & ~units.isin(frame["unit"])]
        return _added(frame, silent, 0.0, "start", order)
    firsts = unstarted & ~frame["unit"].duplicated()
    if firsts.any():
        sheet.notes.append(
            f"No start row or start date for {counted(firsts.sum(), 'unit')} "
            f"({listing(frame['unit'][firsts], 5)}): the first row of each only starts its clock, "
            "as if the unit were new then."
        )
    return frame.assign(event=frame["event"].mask(firsts, "start"))[
        ~(firsts & (frame["event"] == "end"))
    ]


def _ended(frame: pd.DataFrame, clock: Clock, sheet: Sheet, order: Sequence[str]) -> pd.DataFrame:
    if np.isfinite(clock.end):
        later = frame["time"] > clock.end
        unborn = frame["unit"][later & (frame["event"] == "start")]
        units = frame["unit"][~frame["unit"].isin(unborn)].drop_duplicates()
        if dropped := int((later & (frame["event"] != "end")).sum()):
            sheet.notes.append(f"Left out {counted(dropped, 'row')} after end.")
        frame = frame[~later]
        frame = _added(
            frame,
            units[~units.isin(frame["unit"][frame["event"] == "end"])],
            clock.end,
            "end",
            order,
        )
    if frame.empty:
        raise InputError(
            f"{sheet.source}: no unit is observed before end. Check end, and the start rows."
        )
    return frame.copy()
