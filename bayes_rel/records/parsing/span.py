"""The span of a dated log that does not state it, and the rows and units that lie outside it.

Times are seconds. `units` is the table of observation.py.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import Mask
from bayes_rel.core.errors import counted, listing
from bayes_rel.records.parsing.clock import Clock
from bayes_rel.records.parsing.dates import DAY, as_date
from bayes_rel.records.parsing.downtime import still_open
from bayes_rel.records.parsing.sheet import Sheet

# Dates that differ by less than this fraction of the record count as one moment of it.
LATELY = 0.05
# How unlikely a silence must be before anything is concluded from it.
_STRAY_CHANCE, _SILENT_CHANCE = 1e-4, 1e-3
_LIMITS = ("start", "end")

_BEFORE = "Silent before the first row for far longer than the unit's own rate allows: {}. "
_AFTER = "Silent since the last row for far longer than the unit's own rate allows: {}. "
_ENTERS = _BEFORE + "Each is taken to enter service then. Give a start row to one that ran before."
_MAY_ENTER = _BEFORE + "Each counts as in service all along. Give a start row to one that was not."
_LEAVES = _AFTER + "Each is taken as retired then. Give an end row to one that still runs."
_MAY_LEAVE = _AFTER + (
    "Each counts as in service, which flatters the fleet if it is retired: if so, end it there."
)


def dense_span(times: Floats) -> tuple[float, float]:
    """The first and the last of the times, but for a few that lie far from all the rest."""
    distinct = np.unique(times)
    outer = max(2, len(distinct) // 50)
    core, gaps = distinct[outer:-outer], np.diff(distinct)
    if len(core) < 5:
        return distinct[0], distinct[-1]
    # At the core's rate, none of n further times falls in a gap with probability (1 + gap/span)^−n.
    is_break = (gaps > max(3 * np.diff(core).max(), LATELY * np.ptp(core))) & (
        (len(core) - 1) * np.log1p(gaps / np.ptp(core)) > -np.log(_STRAY_CHANCE)
    )
    breaks = np.flatnonzero(is_break)
    first = distinct[breaks[breaks < outer].max(initial=-1) + 1]
    last = distinct[breaks[breaks >= outer].min(initial=len(gaps))]
    return _first_dense(times[(first <= times) & (times <= last)]), last


def _first_dense(times: Floats) -> float:
    """A few rows long before the rest were entered afterwards, and are not all that happened."""
    for length in "YMD":
        periods = times.astype(np.int64).astype("datetime64[s]").astype(f"datetime64[{length}]")
        if np.ptp(periods).astype(int) >= 12:
            break
    places = (periods - periods.min()).astype(int)
    counts = np.bincount(places)
    usual = np.median(counts[places])
    first = int(np.argmax(counts >= usual / 5))
    is_sparse = usual >= 20 and first >= 2 and counts[:first].sum() < 0.02 * len(times)
    begin = times[places >= first].min()
    return begin if is_sparse and begin - times.min() > LATELY * np.ptp(times) else times.min()


def without_stray_rows(sheet: Sheet, frame: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """One mistyped year must not set the span of the whole fleet's record."""
    first, last = dense_span(frame["time"].to_numpy())
    is_event = ~frame["event"].isin(_LIMITS)
    is_open = np.isnan(np.fmax(clock.start, clock.since)) & ~has_row(frame, "start", frame["unit"])
    sides = (
        ("before", "set start or since", is_event & (frame["time"] < first) & is_open),
        ("after", "set end", is_event & (frame["time"] > last) & np.isnan(clock.end)),
    )
    for side, remedy, is_stray in sides:
        if is_stray.any():
            rows = frame["time"][is_stray].sort_index()
            named = (f"row {row} ({_written(sheet, clock, row)[:10]})" for row in rows.index)
            sheet.notes.append(
                f"Left out {counted(len(rows), 'row')} dated long {side} all the rest: "
                f"{listing(named, 5)}. Correct a mistyped date, or {remedy} to take in a true one."
            )
    return frame[~(sides[0][2] | sides[1][2])]


def has_row(frame: pd.DataFrame, event: str, names: pd.Series | pd.Index) -> Mask:
    return np.asarray(names.isin(frame["unit"][frame["event"] == event]))


def _written(sheet: Sheet, clock: Clock, row: int) -> str:
    return as_date(_local(sheet, clock, row))


def _local(sheet: Sheet, clock: Clock, row: int) -> float:
    """A row's time by its own wall clock."""
    assert clock.written is not None
    return float(clock.written.local[sheet.cells.index.get_loc(row)])


def with_start(sheet: Sheet, frame: pd.DataFrame, units: pd.DataFrame, clock: Clock) -> Clock:
    """Units without a start are watched from the day on which the log begins."""
    if np.isfinite(np.fmax(clock.start, clock.since)) or has_row(frame, "start", units.index).all():
        return clock
    times = frame["time"]
    # A start row long before the rest tells when one unit was new, not when the record began.
    within = (times >= dense_span(times.to_numpy())[0]) | ~has_row(frame, "start", frame["unit"])
    row = times[within].idxmin()
    new = ", and units as new then" if units["installed"].isna().all() else ""
    sheet.notes.append(
        f"The record is taken to begin with its first row, on {_written(sheet, clock, row)[:10]}"
        f"{new}. Set start, since or installed if that is wrong."
    )
    return clock._replace(start=times[row] - _local(sheet, clock, row) % DAY)


def with_end(sheet: Sheet, frame: pd.DataFrame, units: pd.DataFrame, clock: Clock) -> Clock:
    """Units without an end are watched until the log ends, which one late unit does not delay."""
    if np.isfinite(clock.end):
        return clock
    times = frame["time"]
    if (closing := _common_end(frame)) is not None:
        late, row = frame["unit"][times > closing].unique(), times[times <= closing].idxmax()
        sheet.notes.append(
            f"The record is taken to end at {_written(sheet, clock, row)}, as it does for nearly "
            f"all units, though that of {listing(late, 5)} goes on to "
            f"{_written(sheet, clock, times.idxmax())}. If the others left service, set end to "
            "the later date."
        )
        return clock._replace(end=closing)
    if (has_row(frame, "end", units.index) | units["removed"].notna()).all():
        return clock
    sheet.notes.append(
        f"The record is taken to end with its last row, at "
        f"{_written(sheet, clock, times.idxmax())}. Set end if it ran on."
    )
    return clock._replace(end=times.max())


def _common_end(frame: pd.DataFrame) -> float | None:
    """The date on which the fleet's record ends, if a few end rows come later."""
    times, is_end = frame["time"], frame["event"] == "end"
    if is_end.all() or not is_end.any():
        return None
    last_event = times[~is_end].max()
    ends = np.sort(times[is_end].set_axis(frame["unit"][is_end]).reindex(frame["unit"].unique()))
    ends = np.sort(np.nan_to_num(ends, nan=last_event))
    spans = ends - times[~is_end].min()
    together = np.searchsorted(ends, ends, "right") - np.searchsorted(ends, ends - LATELY * spans)
    later = len(ends) - np.searchsorted(ends, ends + LATELY * spans, "right")
    # Units that go on failing for long after the rest have ended are a record in their own right.
    is_quiet, is_brief = ends >= last_event, last_event - ends < spans / 4
    is_few = (together >= 3 * later) | (is_quiet & (together > later) & (later == 1))
    if not (is_common := (later > 0) & is_few & is_brief).any():
        return None
    return float(ends[len(ends) - later[np.argmax(together * is_common)] - 1])


def with_silences(
    sheet: Sheet, frame: pd.DataFrame, units: pd.DataFrame, clock: Clock, *, guessed: set[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A unit that is silent far longer than its own rate allows was not in service then.

    That is acted on where its start, or its end, is one of those `guessed`, and not its own.
    """
    stated = {
        event: frame[frame["event"] == event].set_index("unit")["time"].reindex(units.index)
        for event in _LIMITS
    }
    begins = np.fmax(stated["start"].fillna(clock.start), np.fmax(clock.since, units["installed"]))
    ends = np.fmin(stated["end"], np.fmin(clock.end, units["removed"]))
    rows = frame[~frame["event"].isin(_LIMITS)].drop_duplicates(["unit", "time"])
    times, owners = rows["time"].to_numpy(), units.index.get_indexer(rows["unit"])
    begins, ends = begins.to_numpy(), ends.to_numpy()
    is_watched = (begins[owners] <= times) & (times <= ends[owners])
    times, owners = times[is_watched], owners[is_watched]
    entered = -_fell_silent(-times[::-1], owners[::-1], -ends, -begins)
    left = _fell_silent(times, owners, begins, ends)
    if "downtime" in frame:  # A unit is not silent while it is down.
        is_open = still_open(sheet, frame, pd.Series(ends, units.index))
        backs = frame.assign(time=np.where(is_open, np.inf, frame["time"] + frame["downtime"]))
        back = backs[~frame["event"].isin(_LIMITS)].groupby("unit")["time"].max()
        left[back.reindex(units.index).to_numpy() > (left + ends) / 2] = np.nan

    def named(dates: Floats, chosen: Mask) -> str:
        pairs = zip(units.index[chosen], dates[chosen], strict=True)
        return listing((f"{unit} ({as_date(date)[:10]})" for unit, date in pairs), 5)

    is_late, is_gone = np.isfinite(entered), np.isfinite(left)
    enters = is_late & (stated["start"].isna() & units["installed"].isna()).to_numpy()
    leaves = is_gone & (stated["end"].isna() & units["removed"].isna()).to_numpy()
    enters, leaves = enters & ("start" in guessed), leaves & ("end" in guessed)
    for dates, chosen, note in (
        (entered, enters, _ENTERS),
        (entered, is_late & ~enters, _MAY_ENTER),
        (left, leaves, _LEAVES),
        (left, is_gone & ~leaves, _MAY_LEAVE),
    ):
        if chosen.any():
            sheet.notes.append(note.format(named(dates, chosen)))
    is_first = ~frame["unit"].duplicated() & frame["unit"].isin(units.index[enters])
    return (
        frame.assign(event=frame["event"].mask(is_first, "start")),
        units.assign(removed=units["removed"].mask(leaves, left)),
    )


def _fell_silent(times: Floats, owners: np.ndarray, begins: Floats, ends: Floats) -> Floats:
    """Each unit's last time, if the silence from then to its end is implausible; else NaN.

    All n events of a unit fall within a share s of its window with probability sⁿ. The share is
    that of the time, or of the other units' events if larger, as when recording stopped for all.
    Times rise within each unit.
    """
    by_unit = pd.Series(times).groupby(owners)
    places = np.arange(len(begins))
    last, count = by_unit.max().reindex(places).to_numpy(), np.bincount(owners, None, len(begins))
    longest = by_unit.diff().groupby(owners).max().reindex(places).to_numpy()
    if not np.isfinite(longest).any():
        return np.full(len(begins), np.nan)
    ordered = np.sort(times)
    before, until_last, until_end = (
        np.searchsorted(ordered, begins),
        np.searchsorted(ordered, last, "right"),
        np.searchsorted(ordered, ends, "right"),
    )
    with np.errstate(all="ignore"):
        share = np.maximum(
            (last - begins) / (ends - begins),
            (until_last - before - count + 1) / (until_end - before - count + 1),
        )
        # A bad actor that was cured is as quiet as the rest, so it counts at no more than theirs.
        usual = 2 * np.nanmedian(count / (ends - begins)) * (last - begins)
        chance = share ** np.minimum(count, usual) * np.count_nonzero(count)
    is_long = ends - last > np.maximum(2 * longest, LATELY * (np.nanmax(ends) - np.nanmin(begins)))
    return np.where(is_long & (chance < _SILENT_CHANCE), last, np.nan)
