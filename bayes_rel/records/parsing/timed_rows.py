"""Rows of `unit, time, event`, as each unit's events in the order of its age."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import NON_NEGATIVE, choice, flag, known_keys, mapping, number, text
from bayes_rel.core.errors import InputError, Note, counted, listing
from bayes_rel.records.context import Context
from bayes_rel.records.parsing import event_rows, money, observation, register, use, windows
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
from bayes_rel.records.parsing.conditions import conditions_met
from bayes_rel.records.parsing.downtime import with_downtime, with_open_outages, without_downtime
from bayes_rel.records.parsing.event_rows import COUNT, refuse_rows
from bayes_rel.records.parsing.modes import with_modes
from bayes_rel.records.parsing.sheet import (
    DATE,
    DOWNTIME,
    ELAPSED,
    MOST_EVENTS_OF_A_UNIT,
    Sheet,
    flag_meanings,
    header_key,
)
from bayes_rel.records.parsing.windows import ENTRY


class TimedRows(NamedTuple):
    """What `Records` is made of, but for the notes."""

    frame: pd.DataFrame
    source: str
    time_unit: str | None
    step: float
    context: Context


def with_claimed_columns(sheet: Sheet, timing: Timing) -> Sheet:
    """A header such as Entry or Meter may mean anything, so the file must bear it out."""
    is_counted = choice("counted", timing.counted, ("at", "within")) == "within"
    entry = sheet.spare_header("entry")
    if entry and (is_counted or windows.are_start_stop_rows(sheet, entry, timing)):
        sheet = sheet.claiming("entry", entry)
    has_readings = "event" in sheet and "reading" in map(
        str.casefold, sheet.cells["event"].unique()
    )
    for column, is_borne_out in (
        ("exposure", "entry" in sheet or is_counted or has_readings),
        ("meter", has_readings),
        ("at_risk", is_counted),
    ):
        header = sheet.spare_header(column)
        if header and is_borne_out and np.isfinite(sheet.reading(header).values).any():
            sheet = sheet.claiming(column, header)
    return replace(
        sheet,
        spare=sheet.spare | ({"site"} & {*sheet.cells}),
        units={key: unit for key, unit in sheet.units.items() if key != "exposure"},
    )


def read_timeline(
    sheet: Sheet, events: Sequence[str], standard: Collection[str], timing: Timing
) -> TimedRows:
    """The rows by unit and time. `events` and `standard` are the table's words and columns."""
    is_counted = timing.counted == "within"
    if "unit" not in sheet and (flag("gaps", timing.gaps) or is_counted or "entry" in sheet):
        sheet = sheet.with_cells(sheet.cells.assign(unit="1"))
    sheet.require("unit", "time", *["count"] * is_counted)
    _check_options(sheet, timing)
    in_file = float(np.nansum(money.sums_in(sheet, "cost"))) if "cost" in sheet else 0.0
    assets = None if timing.register is None else register.open_register(timing.register)
    if assets is not None:
        sheet = register.listed_rows(sheet, assets)
    names = sheet.cells["unit"][sheet.cells["unit"] != ""].drop_duplicates()
    sheet, frame, gaps, clock = _rows(sheet, events, timing)
    given, stretches = frame, windows.unwatched_stretches(timing.unwatched, clock)

    units = observation.log_dates(sheet, names, clock)
    if assets is not None:
        listed = register.register_dates(sheet, assets, clock, timing)
        rows = units["row"].combine_first(listed["row"]).astype(int)
        units = listed.fillna({"installed": units["installed"]}).assign(row=rows)
    # Nothing is known of a tested unit before its first test or after its last.
    if assets is not None or "pass" not in events:
        frame, units, clock = observation.within_the_log(sheet, frame, units, clock, timing)
    if assets is None and not timing.gaps and _lists_only_failed_units(frame, units):
        sheet.notes.append(
            "Units that never failed are missing, unless a register lists them. With them a unit's "
            "rate would be lower, and so would any wear that is fitted."
        )
    if is_counted:
        removed = units["removed"].reindex(frame["unit"]).to_numpy()
        cuts = [clock.since, clock.end, removed, *stretches.ravel()]
        frame, gaps = windows.without_split_counts(sheet, frame, gaps, cuts)
    units = observation.with_all_installed(sheet, frame, units, clock, timing)
    frame, units = observation.in_service(sheet, frame, units, clock)
    for bounded in (observation.started, observation.ended, observation.restarted):
        frame = bounded(sheet, frame, units, clock)
    step = _step(frame, clock)
    frame = windows.with_gaps(sheet, frame, gaps, stretches, clock)
    is_metered = "meter" in sheet and frame["meter"][frame["event"] == "failure"].notna().all()
    frame = _with_values(sheet, frame, given, _births(units, clock, timing), clock)
    frame = observation.in_ages(sheet, frame, units, clock, timing)
    frame = _in_operating_time(sheet, frame, clock, timing)
    if lost := sorted(units.index[~units.index.isin(frame["unit"])]):
        sheet.notes.append(
            Note(
                f"Left out {counted(len(lost), 'unit')} with nothing to observe: "
                f"{listing(lost, 5)}."
            )
        )
    source = sheet.source
    if "cost" in sheet:
        frame = money.with_costs_of_orders(frame, sheet, in_file)
    standard = [*standard, *(key for key in ("cost", "description") if key in sheet)]
    if assets is not None:
        frame = register.with_register_columns(frame, sheet, assets, standard)
        source = f"{source} with {assets.source}"

    context = Context(
        is_counted=is_counted,
        exposure=sheet.headers["exposure"] if "exposure" in sheet else "",
        meter=sheet.headers["meter"] if "meter" in sheet else "",
        is_metered=bool(is_metered),
    )
    if "meter" in sheet:
        frame = frame.assign(**{ELAPSED: frame["time"], "time": frame["meter"]})
        frame = frame.drop(columns="meter")
    elif (column := use.duty_column(frame, timing.duty, assets)) or timing.duty is not None:
        frame = use.at_duty(sheet, frame, use.duties(sheet, frame, timing.duty, column))
        is_implied = timing.duty is None and assets is not None and "duty" not in assets.asked
        context = replace(context, is_duty_implied=is_implied)
    if timing.conditions is not None:
        dates = next(frame[key] for key in (DATE, ELAPSED, "time") if key in frame).to_numpy()
        met = conditions_met(timing.conditions, sheet, frame, dates, clock)
        context = replace(context, conditions=met)
    if len(gaps) or len(stretches):
        frame = frame.assign(event=frame["event"].replace({"pause": "end", "resume": "start"}))
    return TimedRows(frame, source, clock.unit, step, context)


def _check_options(sheet: Sheet, timing: Timing) -> None:
    is_counted = timing.counted == "within"
    has_downtime = "downtime" in sheet or "restored" in sheet
    for clash, cause in (
        ("entry" in sheet and timing.gaps, "start/stop rows cannot be gaps. Remove gaps"),
        (
            "at_risk" in sheet and not is_counted,
            'at_risk belongs to counts within intervals. Set counted = "within"',
        ),
        (
            is_counted and (has_downtime or timing.merge_within is not None),
            "failures that are counted within intervals have no times, and so no downtime and no "
            "merge_within. Remove that",
        ),
        (
            "meter" in sheet and (timing.duty is not None or timing.is_age_unknown),
            'the meter tells each unit\'s use and age. Remove duty, or installed = "unknown"',
        ),
        (
            timing.conditions is not None
            and has_downtime
            and not is_dated(sheet, "time", timing.dates),
            "a log with downtime needs dates to meet its conditions. Give its times as dates",
        ),
    ):
        if clash:
            raise InputError(f"{sheet.source}: {cause}.")


def _births(units: pd.DataFrame, clock: Clock, timing: Timing) -> pd.Series:
    """When each unit was new, or NaN."""
    if not clock.dated:
        return pd.Series(0.0, units.index)
    given = None if timing.is_age_unknown else timing.installed
    return units["installed"].fillna(clock.place_of("installed", given))


def _with_values(
    sheet: Sheet, frame: pd.DataFrame, given: pd.DataFrame, born: pd.Series, clock: Clock
) -> pd.DataFrame:
    """Each row with what held in its interval. `given` are the rows before any was left out."""
    if "entry" in sheet:
        spare = [key for key in frame if key in sheet.spare]
        is_point = frame[ENTRY].isna().to_numpy()
        frame = use.with_covering_values(frame.drop(columns=ENTRY), given, spare, is_point)
    if "meter" in sheet:
        frame = use.with_meter(sheet, frame, use.meter_readings(sheet, given), born, clock)
    frame = use.with_factors(sheet, frame, given)
    is_reading = (frame["event"] == "reading").to_numpy()
    if not is_reading.any() or (sheet.spare and "entry" not in sheet):
        return frame
    # A limit at the same time now says all that a reading did.
    moments = pd.MultiIndex.from_frame(frame[["unit", "time"]])
    limits = moments[frame["event"].isin(["pause", "resume", "end"]).to_numpy()]
    return frame[~(is_reading & moments.isin(limits))]


def _lists_only_failed_units(frame: pd.DataFrame, units: pd.DataFrame) -> bool:
    """A log of nothing but failures cannot name a unit that had none."""
    return len(units) > 1 and bool(frame["event"].isin(["failure", "start"]).all())


def _rows(
    sheet: Sheet, events: Sequence[str], timing: Timing
) -> tuple[Sheet, pd.DataFrame, pd.DataFrame, Clock]:
    """The file's own events in their order and its gaps, on the clock that their times make."""
    event = _events(sheet, events, timing)
    sheet, event = sheet.keeping(event != "ignore"), event[event != "ignore"]
    sheet = register.with_usable_times(sheet, timing, dated=is_dated(sheet, "time", timing.dates))
    sheet = sheet.with_one_of("downtime", "restored")
    others = [column for column in ("restored", "installed", "entry") if column in sheet]
    clock = read_clock(
        sheet, timing, others, has_starts=(event == "start").any() or "entry" in sheet
    )
    sheet = with_modes(sheet, event, timing.modes)
    for column in ("mode", "pm_type"):
        if column in sheet:
            sheet.labels(column)
    frame = sheet.cells.drop(
        columns=[key for key in ("restored", "count", "entry") if key in sheet]
    )
    frame = frame.assign(unit=sheet.names("unit"), time=clock.places["time"], event=event)
    frame = use.with_use(with_downtime(frame, sheet, clock, timing), sheet)
    frame = money.with_costs(frame, sheet)
    if "entry" in sheet:
        frame[ENTRY] = clock.places["entry"]
    if timing.gaps and (clock.dated or "restored" in sheet):
        cause = "its times are dates" if clock.dated else "it has the times of restoration"
        raise InputError(f"{sheet.source}: {cause}, which cannot be gaps. Remove gaps.")
    if timing.gaps:
        frame["time"] = frame.groupby("unit")["time"].cumsum()
    if not clock.dated:
        frame, clock = _without_round_off(frame, clock)
    if "count" in sheet:
        is_plain = "entry" not in sheet and timing.counted == "at"
        frame[COUNT] = event_rows.read_counts(sheet, event, is_said=is_plain)
        frame["event"] = event.mask(frame[COUNT] == 0, "reading")
    frame = event_rows.in_order(frame)
    is_counted = timing.counted == "within"
    if "entry" in sheet:
        frame = windows.with_limits(sheet, frame, are_closed=not is_counted)
    elif "count" in sheet and not is_counted:
        frame = _without_empty_counts(sheet, frame, timing)
    frame, gaps = windows.without_gaps(sheet, frame)
    if is_counted:
        frame, gaps = windows.with_time_since_last_count(frame, gaps, clock)
    _check_own_limits(sheet, frame, clock)

    if timing.merge_within is not None:
        within = number("merge_within", timing.merge_within, NON_NEGATIVE)
        why = f"that came at most {within:g} before (merge_within)"
        frame = event_rows.merged(frame, within * clock.per_unit, sheet.notes, why)
    elif "restored" in sheet:
        frame = event_rows.merged(frame, 0, sheet.notes, "that began at the same time")
    return sheet, frame, gaps, clock


def _without_empty_counts(sheet: Sheet, frame: pd.DataFrame, timing: Timing) -> pd.DataFrame:
    """A count of 0 in a unit's last row tells its end, if nothing else does.

    In another row it is a reading, which is kept if the file has values to read.
    """
    is_open = timing.end is None and timing.register is None
    ends = (frame[COUNT] == 0) & ~frame["unit"].duplicated(keep="last") & is_open
    has_values = sheet.spare or "exposure" in sheet or "meter" in sheet
    frame = frame.assign(event=frame["event"].mask(ends, "end"))
    return frame if has_values else frame[(frame[COUNT] > 0) | ends]


def _step(frame: pd.DataFrame, clock: Clock) -> float:
    """Neither downtime, nor an end at 23:59:59, makes the times of events any finer."""
    frame = frame[frame["event"] != "reading"]
    times = frame["time"].to_numpy()
    if clock.dated:
        return step_of_dates(times[~frame["event"].isin(["start", "end"])]) / clock.per_unit
    return coarsest_step(times) if DOWNTIME in frame and times.any() else 0.0


def _in_operating_time(
    sheet: Sheet, frame: pd.DataFrame, clock: Clock, timing: Timing
) -> pd.DataFrame:
    if DOWNTIME in frame:
        frame, still_down = with_open_outages(sheet, frame)
        frame = without_downtime(
            frame, clock, sheet.notes, still_down, overlapping="restored" in sheet
        )
    if COUNT in frame:
        frame = event_rows.repeated(frame)
    if np.isfinite(clock.since):
        frame = observation.from_last_start(sheet, frame, timing)
    return frame.assign(time=frame["time"] / clock.per_unit)


def _without_round_off(frame: pd.DataFrame, clock: Clock) -> tuple[pd.DataFrame, Clock]:
    given = np.array([getattr(clock, key) for key in LIMITS])
    keys = [key for key in ("time", ENTRY) if key in frame]
    times = np.append(frame[keys].to_numpy().T, given)
    times = without_round_off(np.nan_to_num(times)) + 0 * times
    start, since, end = times[-len(LIMITS) :]
    columns = dict(zip(keys, times[: -len(LIMITS)].reshape(len(keys), -1), strict=True))
    return frame.assign(**columns), clock._replace(start=start, since=since, end=end)


def _events(sheet: Sheet, events: Sequence[str], timing: Timing) -> pd.Series:
    """Each row's event, or "ignore"."""
    if "event" not in sheet:
        return _all_failures(sheet, events, timing)
    words, given = mapping("events", timing.events or {}), dict[str, str]()
    known_keys(words, [*events, "ignore"], "key of events")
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
        f"Use {listing(events)}, or say what each word means with events = "
        f'{{ failure = ["..."], ignore = ["..."] }}.'
    )
    if "entry" in sheet:
        # A start/stop row tells that its time was watched, whatever happened at its end.
        flags = flag_meanings(sheet.cells["event"].unique()) | {"": "no"}
        words = {"yes": "failure", "failed": "failure", "no": "reading", "censored": "reading"}
        given = {cell.casefold(): words[flag] for cell, flag in flags.items() if flag} | given
    event = sheet.words("event", {event: event for event in events} | given, remedy)
    if "entry" in sheet:
        event = event.mask((event == "ignore") & (sheet.cells["entry"] != ""), "reading")
    ignored = event == "ignore"
    if ignored.all():
        raise InputError(f"{sheet.source}: every row is ignored. Check the events option.")
    if ignored.any():
        counts = sheet.cells["event"][ignored].value_counts()
        ignored_words = listing(f"{word!r} ({n:,})" for word, n in counts.items())
        sheet.notes.append(
            Note(
                f"Left out {counted(ignored.sum(), 'row')} that events says to ignore: "
                f"{ignored_words}."
            )
        )
    return event


def _all_failures(sheet: Sheet, events: Sequence[str], timing: Timing) -> pd.Series:
    """The events of a log of failures only, unless another column plainly says otherwise."""
    if timing.events or ("pass" in events and not timing.gaps):
        sheet.require("event")
    for header, cells in ({} if "event" in sheet.asked else sheet.unused).items():
        words = {word.casefold() for word in cells.unique()[:10]}
        survives = {"failed": "no", "censored": "yes"}.get(header_key(header))
        if (words <= {*events} and words != {"failure"}) or (
            survives and {survives, "censored"} & {*flag_meanings(words).values()}
        ):
            raise InputError(
                f"{sheet.source}: the column 'event' is missing, and by {header!r} not every row "
                f'is a failure. Set columns.event to that header, or to "" if every row is one.'
            )
    if "count" not in sheet:
        sheet.notes.append(Note("There is no event column, so every row is a failure."))
    return pd.Series("failure", sheet.cells.index, dtype=object)


def _check_own_limits(sheet: Sheet, frame: pd.DataFrame, clock: Clock) -> None:
    continues = frame["unit"] == frame["unit"].shift()
    gaps = "" if clock.dated else " If the times are between events, set gaps = true."
    refuse_rows(
        sheet,
        frame,
        continues & (frame["event"].shift() == "end"),
        "unit {unit!r} has {event!r} at {time}, after its end row. Move that to the unit's last "
        "time, or add a start row where it was watched again." + gaps,
    )
    refuse_rows(
        sheet,
        frame,
        (frame["event"] == "start")
        & ((frame["event"] != "pm").groupby(frame["unit"]).cumsum() > 1),
        "unit {unit!r} starts at {time}, after another of its rows. If it went unwatched until "
        "then, add an end row where that began. Otherwise keep one start row, with nothing but "
        "pm rows before it.",
    )
    events = frame[COUNT] if COUNT in frame else pd.Series(1, frame.index)
    refuse_rows(
        sheet,
        frame,
        events.groupby(frame["unit"]).cumsum() > MOST_EVENTS_OF_A_UNIT,
        f"unit {{unit!r}} has more than {MOST_EVENTS_OF_A_UNIT:,} events. Check the unit column.",
    )
