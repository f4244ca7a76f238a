"""From when to when each unit of a log was watched, and how old it then was.

`units` is a table by name: each unit's first `row`, and when it was `installed` and `removed`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_rel.core.errors import InputError, Note, counted, listing
from bayes_rel.records.parsing import span
from bayes_rel.records.parsing.clock import Clock, Timing
from bayes_rel.records.parsing.dates import DAY, as_date
from bayes_rel.records.parsing.event_rows import added, refuse_rows
from bayes_rel.records.parsing.sheet import AGE_UNKNOWN, DATE, Sheet


def log_dates(sheet: Sheet, names: pd.Series, clock: Clock) -> pd.DataFrame:
    """The units that the log names, in these rows."""
    index = pd.Index(names.to_numpy(object), dtype=object)
    units = pd.DataFrame({"row": names.index, "installed": np.nan, "removed": np.nan}, index)
    if "installed" not in sheet:
        return units
    installed = pd.Series(clock.places["installed"])
    by_unit = installed.groupby(sheet.cells["unit"].to_numpy(object))
    sheet.refuse(
        (installed - by_unit.transform("first")).abs() > 0,
        lambda row: (
            f"installed is {row['installed']}, but an earlier row of unit {row['unit']!r} has "
            "another date. Give one, and a replace row for a later renewal."
        ),
    )
    return units.assign(installed=by_unit.first().reindex(index))


def within_the_log(
    sheet: Sheet, frame: pd.DataFrame, units: pd.DataFrame, clock: Clock, timing: Timing
) -> tuple[pd.DataFrame, pd.DataFrame, Clock]:
    """A dated log's units are watched over its span, unless something says otherwise."""
    is_listed = timing.register is not None
    if not clock.dated:
        running = units.index[units["removed"].isna()]
        if is_listed and np.isnan(clock.end) and not running.isin(frame["unit"]).all():
            raise InputError(
                f"{sheet.source}: it does not say to what age the register's other units were "
                "watched. Set end, or give each an end row."
            )
        return frame, units, clock
    frame, given = span.without_stray_rows(sheet, frame, clock), clock
    # One unit's first row shows nothing but that its record has begun.
    if is_listed or len(units) > 1:
        clock = span.with_start(sheet, frame, units, clock)
    clock = span.with_end(sheet, frame, units, clock)
    guessed = {"end"} | ({"start"} if np.isnan(np.fmax(given.start, given.since)) else set())
    frame, units = span.with_silences(
        sheet, frame, units, clock, guessed=set() if is_listed else guessed
    )
    return frame, units, clock


def with_all_installed(
    sheet: Sheet, frame: pd.DataFrame, units: pd.DataFrame, clock: Clock, timing: Timing
) -> pd.DataFrame:
    """Where only some units have a date, the others take the option's, or else a typical one."""
    undated = units.index[units["installed"].isna()]
    if len(undated) in (0, len(units)):
        return units
    if timing.installed is not None:
        return units.fillna({"installed": clock.place_of("installed", timing.installed)})
    typical = float(units["installed"].quantile(0.5, interpolation="lower"))
    sheet.notes.append(
        f"No date of installation for {counted(len(undated), 'unit')} ({listing(undated, 5)}): "
        f"each takes the median of the others, {as_date(typical)[:10]}, unless it has an earlier "
        "row. Set installed to give them another."
    )
    seen = np.fmin(frame.groupby("unit")["time"].min().reindex(units.index), units["removed"])
    return units.assign(installed=units["installed"].fillna(np.fmin(seen, typical)))


def in_service(
    sheet: Sheet, frame: pd.DataFrame, units: pd.DataFrame, clock: Clock
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows between each unit's installation and its removal; and the units again."""
    if units[["installed", "removed"]].isna().all(axis=None):
        return frame, units
    time, owners = frame["time"].to_numpy(), units.index.get_indexer(frame["unit"])
    installed, removed = (units[key].to_numpy(copy=True) for key in ("installed", "removed"))
    if clock.dated:
        # A removal is often dated by the day of the failure that led to it.
        that_day = (time > removed[owners]) & (time < removed[owners] + DAY)
        np.maximum.at(removed, owners[that_day], time[that_day])
    is_early, is_late = (
        (time < installed[owners]) & (frame["event"] != "start"),
        time > removed[owners],
    )
    for when, rows in (
        ("before their unit was installed", is_early),
        ("after their unit was removed", is_late & (frame["event"] != "end")),
    ):
        if rows.any():
            sheet.notes.append(
                f"Left out {counted(rows.sum(), 'row')} dated {when}: row "
                f"{listing(frame.index[rows].sort_values(), 5)}."
            )
    return frame[~(is_early | is_late)], units.assign(removed=removed)


def started(sheet: Sheet, frame: pd.DataFrame, units: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Give units without a start row the fit's start; else dated ones their first row as one."""
    unstarted = ~frame["unit"].isin(frame["unit"][frame["event"] == "start"])
    firsts = unstarted & ~frame["unit"].duplicated()
    if np.isfinite(clock.start):
        refuse_rows(
            sheet,
            frame,
            unstarted & (frame["time"] < clock.start),
            "unit {unit!r} has {event!r} at {time}, before start. Make start earlier, or remove "
            "the row.",
        )
        begins = pd.Series(clock.start, units.index)
    elif not clock.dated:
        begins = pd.Series(0.0, units.index).mask(units.index.isin(frame["unit"]))
    elif np.isfinite(clock.since):
        seen = frame["time"][firsts].set_axis(frame["unit"][firsts]).reindex(units.index)
        begins = np.fmin(seen, clock.since)
    else:
        if firsts.any():
            sheet.notes.append(
                f"No start row or start date for {counted(firsts.sum(), 'unit')} "
                f"({listing(frame['unit'][firsts], 5)}): the first row of each only starts its "
                "clock, as if the unit were new then, and is not counted. Set start or since."
            )
        is_kept = ~(firsts & (frame["event"] == "end"))
        return frame.assign(event=frame["event"].mask(firsts, "start"))[is_kept]
    begins = begins.mask(units["installed"] > begins, units["installed"])
    # A unit without rows was watched too, if it is known until when.
    is_silent = ~units.index.isin(frame["unit"]) & (begins < np.fmin(units["removed"], clock.end))
    watched = begins.notna() & (units.index.isin(frame["unit"][firsts]) | is_silent)
    return added(frame, units[watched], begins[watched], "start")


def ended(sheet: Sheet, frame: pd.DataFrame, units: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Close each unit at the fit's end or at its removal, whichever comes first."""
    ends = np.fmin(units["removed"], clock.end)
    if ends.notna().any():
        later = frame["time"] > ends.reindex(frame["unit"]).to_numpy()
        if dropped := int((later & (frame["event"] != "end")).sum()):
            sheet.notes.append(Note(f"Left out {counted(dropped, 'row')} after end."))
        done = np.where(later, frame["event"] == "start", frame["event"] == "end")
        running = ends.notna() & units.index.isin(frame["unit"])
        running &= ~units.index.isin(frame["unit"][done])
        frame = added(frame[~later], units[running], ends[running], "end")
    if frame.empty:
        raise InputError(
            f"{sheet.source}: no unit is observed before end. Check end, and the start rows."
        )
    return frame


def restarted(sheet: Sheet, frame: pd.DataFrame, units: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """A second start row at `since`. What lies before it still tells the unit's age then."""
    if np.isnan(clock.since):
        return frame
    is_used = (frame["time"] > clock.since) | (
        (frame["time"] == clock.since) & (frame["event"] != "end")
    )
    if not is_used.any():
        raise InputError(f"{sheet.source}: no unit is observed after since. Check since and end.")
    is_gone = ~frame["unit"].isin(frame["unit"][is_used])
    frame, gone = frame[~is_gone], frame["event"][is_gone]
    if count := (~gone.isin(["start", "end"])).sum():
        sheet.notes.append(Note(f"Left out {counted(count, 'row')} of units not seen after since."))
    in_time = frame["unit"][(frame["event"] == "start") & (frame["time"] >= clock.since)]
    late = units.index.isin(frame["unit"]) & ~units.index.isin(in_time)
    return added(frame, units[late], clock.since, "start")


def from_last_start(sheet: Sheet, frame: pd.DataFrame, timing: Timing) -> pd.DataFrame:
    """Drop what `restarted` left behind, but keep its covariates and the effect of replacement."""
    unit, is_start = pd.factorize(frame["unit"])[0], (frame["event"] == "start").to_numpy()
    starts = pd.Series(is_start).groupby(unit)
    is_kept = (starts.cumsum() == starts.transform("sum")).to_numpy()
    if count := (~is_kept & ~frame["event"].isin(["start", "pause", "resume"])).sum():
        sheet.notes.append(Note(f"Left out {counted(count, 'row')} before since."))
    renews = ~is_kept & (frame["event"] == "replace") & (not timing.is_age_unknown)
    for age in ("time", "meter") if "meter" in sheet else ("time",):
        born = (frame[age] * renews).groupby(unit).transform("max")
        frame = frame.assign(**{age: frame[age] - born})
    for name in sheet.spare & set(frame):
        cells = frame[name]
        latest = cells.mask(cells == "").groupby(unit).ffill()
        frame[name] = cells.mask(is_start & latest.notna(), latest)
    return frame[is_kept]


def in_ages(
    sheet: Sheet, frame: pd.DataFrame, units: pd.DataFrame, clock: Clock, timing: Timing
) -> pd.DataFrame:
    """Dates become each unit's time since it was new, or since its start if that is not known."""
    given = None if timing.is_age_unknown else timing.installed
    is_undated = clock.dated & units["installed"].isna() & (given is None)
    refuse_rows(
        sheet,
        frame,
        frame["unit"].isin(units.index[is_undated | timing.is_age_unknown])
        & frame["unit"].duplicated()
        & (frame["event"] == "start")
        & (frame["event"].shift() == "pm")
        & ~(frame["event"] == "start").groupby(frame["unit"]).cumsum().gt(1),
        "unit {unit!r} has PM before its start at {time}, but its age then is not known. Give the "
        "date on which it was installed, or remove that PM.",
    )
    if timing.is_age_unknown:
        frame = frame.assign(**{AGE_UNKNOWN: 1.0})
        sheet.notes.append(
            Note("Units were already in service, at an unknown age, when their records began.")
        )
    if not clock.dated:
        if given is not None:
            raise InputError(
                f'{sheet.source}: its times are numbers, so installed can only be "unknown". For '
                "a known age, give each unit a start row at that age."
            )
        return frame
    first = frame.groupby("unit")["time"].transform("first").to_numpy()
    installed = units["installed"].fillna(clock.place_of("installed", given))
    born = installed.reindex(frame["unit"]).to_numpy()
    if (born > first).any():
        raise InputError(
            f"{sheet.source}: installed is after the start of unit "
            f"{frame['unit'][born > first].iloc[0]!r}. Make it earlier."
        )
    if np.isfinite(clock.since) and np.isnan(born).all() and not timing.is_age_unknown:
        sheet.notes.append(
            "Each unit is taken as new at its start, or without one at since or its first row "
            'before that. If units were older, set installed to a date or to "unknown".'
        )
    time = frame["time"] - np.fmin(born, first)
    return frame.assign(**{DATE: frame["time"] / clock.per_unit, "time": time})
