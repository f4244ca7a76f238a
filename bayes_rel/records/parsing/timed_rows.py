"""Rows of `unit, time, event`, as each unit's events in the order of its age."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import NON_NEGATIVE, flag, known_keys, mapping, number, text
from bayes_rel.core.errors import InputError, counted, listing
from bayes_rel.records.parsing import event_rows, observation, register
from bayes_rel.records.parsing.clock import (
    LIMITS,
    Clock,
    Timing,
    coarsest_step,
    is_dated,
    read_clock,
    step_of_dates,
    without_round_off,
)
from bayes_rel.records.parsing.downtime import with_downtime, without_downtime
from bayes_rel.records.parsing.event_rows import COUNT, refuse_rows
from bayes_rel.records.parsing.sheet import (
    DOWNTIME,
    MOST_EVENTS_OF_A_UNIT,
    Sheet,
    flag_meanings,
    header_key,
)


class TimedRows(NamedTuple):
    """What `Records` is made of, but for the notes."""

    frame: pd.DataFrame
    source: str
    time_unit: str | None
    step: float


def read_timeline(
    sheet: Sheet, order: Sequence[str], standard: Collection[str], timing: Timing
) -> TimedRows:
    """The rows sorted by unit, time and `order`. `standard` are the table's own columns."""
    if flag("gaps", timing.gaps) and "unit" not in sheet:
        sheet = sheet.with_cells(sheet.cells.assign(unit="1"))
    sheet.require("unit", "time")
    assets = None if timing.register is None else register.open_register(timing.register)
    if assets is not None:
        sheet = register.listed_rows(sheet, assets)
    names = sheet.cells["unit"][sheet.cells["unit"] != ""].drop_duplicates()
    sheet, frame, clock = _rows(sheet, order, timing)

    units = observation.log_dates(sheet, names, clock)
    if assets is not None:
        listed = register.register_dates(sheet, assets, clock, timing)
        rows = units["row"].combine_first(listed["row"]).astype(int)
        units = listed.fillna({"installed": units["installed"]}).assign(row=rows)
    # Nothing is known of a tested unit before its first test or after its last.
    if assets is not None or "pass" not in order:
        frame, units, clock = observation.within_the_log(sheet, frame, units, clock, timing)
    if assets is None and not timing.gaps and _lists_only_failed_units(frame, units):
        sheet.notes.append(
            "Units that never failed are missing, unless a register lists them. With them a unit's "
            "rate would be lower, and so would any wear that is fitted."
        )
    units = observation.with_all_installed(sheet, frame, units, clock, timing)
    frame, units = observation.in_service(sheet, frame, units, clock)
    for bounded in (observation.started, observation.ended, observation.restarted):
        frame = bounded(sheet, frame, units, clock, order)
    step = _step(frame, clock)
    frame = observation.in_ages(sheet, frame, units, clock, timing)
    frame = _in_operating_time(sheet, frame, clock, timing)
    if lost := sorted(units.index[~units.index.isin(frame["unit"])]):
        sheet.notes.append(
            f"Left out {counted(len(lost), 'unit')} with nothing to observe: {listing(lost, 5)}."
        )
    if assets is None:
        return TimedRows(frame, sheet.source, clock.unit, step)
    frame = register.with_register_columns(frame, sheet, assets, standard)
    return TimedRows(frame, f"{sheet.source} with {assets.source}", clock.unit, step)


def _lists_only_failed_units(frame: pd.DataFrame, units: pd.DataFrame) -> bool:
    """A log of nothing but failures cannot name a unit that had none."""
    return len(units) > 1 and bool(frame["event"].isin(["failure", "start"]).all())


def _rows(sheet: Sheet, order: Sequence[str], timing: Timing) -> tuple[Sheet, pd.DataFrame, Clock]:
    """The file's own events in their order, on the clock that their times make."""
    event = _events(sheet, order, timing)
    sheet, event = sheet.keeping(event != "ignore"), event[event != "ignore"]
    sheet = register.with_usable_times(sheet, timing, dated=is_dated(sheet, "time", timing.dates))
    sheet = sheet.with_one_of("downtime", "restored")
    others = [column for column in ("restored", "installed") if column in sheet]
    clock = read_clock(sheet, timing, others, has_starts=(event == "start").any())
    for column in ("mode", "pm_type"):
        if column in sheet:
            sheet.labels(column)
    frame = sheet.cells.drop(columns=[key for key in ("restored", "count") if key in sheet])
    frame = frame.assign(unit=sheet.names("unit"), time=clock.places["time"], event=event)
    frame = with_downtime(frame, sheet, clock, timing)
    if timing.gaps and (clock.dated or "restored" in sheet):
        cause = "its times are dates" if clock.dated else "it has the times of restoration"
        raise InputError(f"{sheet.source}: {cause}, which cannot be gaps. Remove gaps.")
    if timing.gaps:
        frame["time"] = frame.groupby("unit")["time"].cumsum()
    if not clock.dated:
        frame, clock = _without_round_off(frame, clock)
    if "count" in sheet:
        frame[COUNT] = event_rows.read_counts(sheet, event)
    frame = event_rows.in_order(frame, order)
    _check_own_limits(sheet, frame, clock)
    if "count" in sheet:
        frame = _without_empty_rows(frame, timing)

    if timing.merge_within is not None:
        within = number("merge_within", timing.merge_within, NON_NEGATIVE)
        why = f"that came at most {within:g} before (merge_within)"
        frame = event_rows.merged(frame, within * clock.per_unit, sheet.notes, why)
    elif "restored" in sheet:
        frame = event_rows.merged(frame, 0, sheet.notes, "that began at the same time")
    return sheet, frame, clock


def _without_empty_rows(frame: pd.DataFrame, timing: Timing) -> pd.DataFrame:
    """A count of 0 is no failure. As a unit's last row it tells its end, if nothing else does."""
    is_empty, is_open = frame[COUNT] == 0, timing.end is None and timing.register is None
    ends = is_empty & ~frame["unit"].duplicated(keep="last") & is_open
    return frame.assign(event=frame["event"].mask(ends, "end"))[~is_empty | ends]


def _step(frame: pd.DataFrame, clock: Clock) -> float:
    """Neither downtime, nor an end at 23:59:59, makes the times of events any finer."""
    times = frame["time"].to_numpy()
    if clock.dated:
        return step_of_dates(times[~frame["event"].isin(["start", "end"])]) / clock.per_unit
    return coarsest_step(times) if DOWNTIME in frame and times.any() else 0.0


def _in_operating_time(
    sheet: Sheet, frame: pd.DataFrame, clock: Clock, timing: Timing
) -> pd.DataFrame:
    if DOWNTIME in frame:
        frame = without_downtime(frame, clock, sheet.notes, overlapping="restored" in sheet)
    if COUNT in frame:
        frame = event_rows.repeated(frame)
    if np.isfinite(clock.since):
        frame = observation.from_last_start(sheet, frame, timing)
    return frame.assign(time=frame["time"] / clock.per_unit)


def _without_round_off(frame: pd.DataFrame, clock: Clock) -> tuple[pd.DataFrame, Clock]:
    given = np.array([getattr(clock, key) for key in LIMITS])
    joined = without_round_off(np.append(frame["time"], np.nan_to_num(given)))
    start, since, end = joined[len(frame) :] + 0 * given
    return frame.assign(time=joined[: len(frame)]), clock._replace(
        start=start, since=since, end=end
    )


def _events(sheet: Sheet, order: Sequence[str], timing: Timing) -> pd.Series:
    """Each row's event, or "ignore"."""
    if "event" not in sheet:
        return _all_failures(sheet, order, timing)
    words, given = mapping("events", timing.events or {}), dict[str, str]()
    known_keys(words, [*order, "ignore"], "key of events")
    for event, spellings in words.items():
        spellings = spellings if isinstance(spellings, list | tuple) else [spellings]
        for word in (
            str(spelling)
            if isinstance(spelling, int) or spelling == ""
            else text(f"events.{event}", spelling)
            for spelling in spellings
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
        ignored_words = listing(f"{word!r} ({n:,})" for word, n in counts.items())
        sheet.notes.append(
            f"Left out {counted(ignored.sum(), 'row')} that events says to ignore: {ignored_words}."
        )
    return event


def _all_failures(sheet: Sheet, order: Sequence[str], timing: Timing) -> pd.Series:
    """The events of a log of failures only, unless another column plainly says otherwise."""
    if timing.events or ("pass" in order and not timing.gaps):
        sheet.require("event")
    for header, cells in ({} if "event" in sheet.asked else sheet.unused).items():
        words = {word.casefold() for word in cells.unique()[:10]}
        survives = {"failed": "no", "censored": "yes"}.get(header_key(header))
        if (words <= {*order} and words != {"failure"}) or (
            survives and {survives, "censored"} & {*flag_meanings(words).values()}
        ):
            raise InputError(
                f"{sheet.source}: the column 'event' is missing, and by {header!r} not every row "
                f'is a failure. Set columns.event to that header, or to "" if every row is one.'
            )
    sheet.notes.append("There is no event column, so every row is a failure.")
    return pd.Series("failure", sheet.cells.index, dtype=object)


def _check_own_limits(sheet: Sheet, frame: pd.DataFrame, clock: Clock) -> None:
    continues = frame["unit"] == frame["unit"].shift()
    gaps = "" if clock.dated else " If the times are between events, set gaps = true."
    refuse_rows(
        sheet,
        frame,
        continues & (frame["event"].shift() == "end"),
        "unit {unit!r} has {event!r} at {time}, after its end row. Keep one end row, at the "
        "unit's last time." + gaps,
    )
    refuse_rows(
        sheet,
        frame,
        (frame["event"] == "start")
        & ((frame["event"] != "pm").groupby(frame["unit"]).cumsum() > 1),
        "unit {unit!r} starts at {time}, after another of its rows. Keep one start row, with "
        "nothing but pm rows before it.",
    )
    events = frame[COUNT] if COUNT in frame else pd.Series(1, frame.index)
    refuse_rows(
        sheet,
        frame,
        events.groupby(frame["unit"]).cumsum() > MOST_EVENTS_OF_A_UNIT,
        f"unit {{unit!r}} has more than {MOST_EVENTS_OF_A_UNIT:,} events. Check the unit column.",
    )
