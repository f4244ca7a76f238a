"""Start/stop rows, a unit's several windows, and the stretches in which nothing was recorded.

All three become one table of `gaps`, with the columns unit, since and until. The rest of the reader
so meets one start and one end for each unit, and the gaps go back in as rows at the last.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats
from bayes_rel.core.errors import InputError, Note, counted, listing
from bayes_rel.records.parsing.clock import Clock, Timing, is_dated
from bayes_rel.records.parsing.dates import read_dates
from bayes_rel.records.parsing.event_rows import added, in_order, refuse_rows
from bayes_rel.records.parsing.sheet import Sheet

# Where a row's interval begins, on the clock's axis.
ENTRY = " entry"


def are_start_stop_rows(sheet: Sheet, header: str, timing: Timing) -> bool:
    """Whether a column that only its header speaks for leads up to `time`, row after row.

    The date on which an order was entered does not: its intervals cover little of the record.
    """
    if "time" not in sheet:
        return False
    with suppress(InputError):
        if dated := is_dated(sheet, "time", timing.dates):
            moments = read_dates(sheet, ["time", header], timing.dates)
            time, entry = moments["time"].local, moments[header].local
        else:
            time, entry = sheet.reading("time").values, sheet.reading(header).values
        unit = sheet.cells["unit"].to_numpy() if "unit" in sheet else ""
        rows = pd.DataFrame({"unit": unit, "time": time, "entry": entry}).dropna()
        rows = rows.drop_duplicates().sort_values(["unit", "time", "entry"])
        by_unit, lengths = rows.groupby("unit"), rows["time"] - rows["entry"]
        overlaps = (lengths < 0) | (rows["entry"] < by_unit["time"].shift() * (1 - 1e-12))
        spans = by_unit["time"].max() - by_unit["entry"].min()
        least = max(spans.sum(), np.ptp(time)) / 2 if dated else 0
        return bool(not overlaps.any() and lengths.sum() > least)
    return False


def with_limits(sheet: Sheet, frame: pd.DataFrame, *, are_closed: bool) -> pd.DataFrame:
    """Start/stop rows, with a start and an end row around each run of them.

    A unit's last run has its end row only if the records `are_closed`.
    """
    refuse_rows(
        sheet,
        frame,
        frame[ENTRY] > frame["time"],
        "entry is {entry}, after the row's time, {time}. Correct one.",
    )
    is_limit = frame["event"].isin(["start", "end"]) & frame[ENTRY].notna()
    frame = frame.assign(event=frame["event"].mask(is_limit, "reading"))
    spans = frame[frame[ENTRY].notna()].sort_values(["unit", "time", ENTRY], kind="stable")
    spans = spans.drop_duplicates(["unit", "time", ENTRY])
    by_unit = spans["unit"].to_numpy()
    refuse_rows(
        sheet,
        spans,
        spans[ENTRY] < spans["time"].groupby(by_unit).shift(),
        "the interval from {entry} to {time} overlaps another of unit {unit!r}. Let each begin "
        "where the last one ended, or later.",
    )
    # A row may begin when the outage before it ends.
    back = (spans["time"] + spans.get("downtime", 0)).groupby(by_unit).shift()
    opens = ~(spans[ENTRY] <= back).to_numpy()
    stated = pd.MultiIndex.from_frame(frame[["unit", "time", "event"]])
    closes = np.roll(opens, -1) & (are_closed | spans["unit"].duplicated(keep="last").to_numpy())
    for event, rows, key in (("start", opens, ENTRY), ("end", closes, "time")):
        limits = spans[rows]
        keys = pd.MultiIndex.from_arrays([limits["unit"], limits[key], [event] * len(limits)])
        limits = limits[~keys.isin(stated)]
        units = pd.DataFrame({"row": limits.index}, pd.Index(limits["unit"], dtype=object))
        frame = added(frame, units, limits[key].to_numpy(), event)
    return frame


def with_time_since_last_count(
    frame: pd.DataFrame, gaps: pd.DataFrame, clock: Clock
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What has happened since is not known yet: a gap until today, or without dates the end."""
    counts = frame[frame["event"].isin(["failure", "reading"])].drop_duplicates("unit", keep="last")
    counts = counts[~counts["unit"].isin(frame["unit"][frame["event"] == "end"])]
    gaps = pd.concat([gaps, counts[["unit"]].assign(since=counts["time"], until=np.inf)])
    if clock.dated:
        return frame, gaps
    last = frame[frame["unit"].isin(counts["unit"])].drop_duplicates("unit", keep="last")
    units = pd.DataFrame({"row": last.index}, pd.Index(last["unit"], dtype=object))
    return added(frame, units, last["time"].to_numpy(), "end"), gaps


def without_gaps(sheet: Sheet, frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """An end row and the start row after it become readings, and the time between a gap."""
    is_limit = frame["event"].isin(["start", "end"]).to_numpy()
    limits = frame[["unit", "time", "event"]].assign(place=np.arange(len(frame)))[is_limit]
    # Where one window ends as the next begins, the end comes first.
    goes_on = (frame["time"] < frame.groupby("unit")["time"].transform("max")).to_numpy()[is_limit]
    limits = limits.assign(rank=(limits["event"] == "start") == goes_on)
    limits = limits.sort_values(["unit", "time", "rank"], kind="stable")
    following = limits.shift(-1)
    pauses = (limits["event"] == "end") & (following["event"] == "start")
    pauses = (pauses & (limits["unit"] == following["unit"])).to_numpy()
    gaps = limits[["unit"]].assign(since=limits["time"], until=following["time"].to_numpy())[pauses]
    if gaps.empty:
        return frame, gaps
    event = frame["event"].to_numpy(object, copy=True)
    event[limits["place"][pauses | np.roll(pauses, 1)]] = "reading"
    frame = in_order(frame.assign(event=event))
    refuse_rows(
        sheet,
        frame,
        (frame["event"] == "failure") & _within(frame, gaps),
        "unit {unit!r} has a failure at {time}, after an end and before its next start. Correct "
        "one of those rows.",
    )
    return frame, gaps[gaps["since"] < gaps["until"]]


def _within(frame: pd.DataFrame, gaps: pd.DataFrame) -> np.ndarray:
    """The rows strictly inside a gap. A unit's gaps must not overlap."""
    rows = pd.DataFrame({"unit": frame["unit"].to_numpy(object), "time": frame["time"].to_numpy()})
    found = pd.merge_asof(
        rows.astype({"unit": object}).sort_values("time").reset_index(),
        gaps.astype({"unit": object}).sort_values("since"),
        left_on="time",
        right_on="since",
        by="unit",
        allow_exact_matches=False,
    )
    return (found["time"] < found["until"]).set_axis(found["index"]).sort_index().to_numpy()


def unwatched_stretches(given: object, clock: Clock) -> Floats:
    """The option, as a row of two places for each stretch."""
    pairs = [] if given is None else given
    if isinstance(pairs, list | tuple) and len(pairs) == 2 and np.ndim(pairs[0]) == 0:
        pairs = [pairs]
    if not isinstance(pairs, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 and None not in pair for pair in pairs
    ):
        raise InputError(
            'unwatched must list pairs of times, as in [["2022-03-01", "2022-11-01"]], not '
            f"{given!r}."
        )
    places = np.reshape([clock.place_of("unwatched", x) for pair in pairs for x in pair], (-1, 2))
    for pair, (since, until) in zip(pairs, places, strict=True):
        if until <= since:
            raise InputError(f"unwatched: {pair[1]} is not after {pair[0]}. Correct one.")
    return places


def without_split_counts(
    sheet: Sheet, frame: pd.DataFrame, gaps: pd.DataFrame, cuts: list[Floats | float]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A count cannot be shared between two parts of its interval, so that becomes a gap.

    Each of the `cuts` is one place, or one for each row.
    """
    bounds = frame["time"].where(~frame["event"].isin(["pm", "replace"]))
    by_unit = frame["unit"].to_numpy()
    earlier = bounds.groupby(by_unit).ffill().groupby(by_unit).shift().fillna(-np.inf)
    since = earlier.groupby([by_unit, frame["time"].to_numpy()]).transform("min").to_numpy()
    until = frame["time"].to_numpy()
    is_split = np.any([(since < cut) & (cut < until) for cut in cuts], axis=0)
    is_split &= frame["event"].isin(["failure", "reading"]).to_numpy()
    if not is_split.any():
        return frame, gaps
    sheet.notes.append(
        f"Left out {counted(is_split.sum(), 'count')} whose interval lies only partly in the "
        f"record: row {listing(frame.index[is_split], 5)}."
    )
    split = pd.DataFrame({"unit": by_unit, "since": since, "until": until})[is_split]
    return frame.assign(event=frame["event"].mask(is_split, "reading")), pd.concat([gaps, split])


def with_gaps(
    sheet: Sheet, frame: pd.DataFrame, gaps: pd.DataFrame, stretches: Floats, clock: Clock
) -> pd.DataFrame:
    """A pause and a resume row around what each gap takes of its unit's record."""
    if gaps.empty and not len(stretches):
        return frame
    by_unit = frame.reset_index(names="row").groupby("unit")
    starts = frame[frame["event"] == "start"].groupby("unit")["time"].max()
    units = by_unit.agg(row=("row", "first"), last=("time", "max"))
    units["first"] = starts.reindex(units.index).fillna(-np.inf if clock.dated else 0.0)
    of_all = [pd.DataFrame({"unit": units.index, "since": a, "until": b}) for a, b in stretches]
    gaps = pd.concat([gaps, *of_all], ignore_index=True).join(units, on="unit", how="inner")
    gaps = gaps.assign(
        since=np.maximum(gaps["since"], gaps["first"]),
        until=np.minimum(gaps["until"], gaps["last"]),
    )
    gaps = gaps[gaps["since"] < gaps["until"]].sort_values(["unit", "since"])
    if gaps.empty:
        if len(stretches):
            sheet.notes.append("unwatched has no effect: it lies outside every unit's record.")
        return frame
    reached = gaps.groupby("unit")["until"].cummax().groupby(gaps["unit"]).shift()
    gaps = gaps.groupby((~(gaps["since"] <= reached)).cumsum()).agg(
        {"unit": "first", "row": "first", "since": "min", "until": "max"}
    )
    is_unseen = frame["event"].isin(["failure", "pass"]) & _within(frame, gaps)
    if is_unseen.any():
        sheet.notes.append(
            Note(
                f"Left out {counted(is_unseen.sum(), 'row')} in the time that is given as "
                f"unwatched: row {listing(frame.index[is_unseen].sort_values(), 5)}."
            )
        )
    lost = (gaps["until"] - gaps["since"]).sum() / clock.per_unit
    sheet.notes.append(
        Note(
            f"{counted(gaps['unit'].nunique(), 'unit')} went unwatched for {lost:,.6g} "
            f"{clock.unit or 'units of time'} in all, and aged meanwhile."
        )
    )
    frame, owners = frame[~is_unseen], gaps.set_index("unit")
    frame = added(frame, owners, owners["since"].to_numpy(), "pause")
    return added(frame, owners, owners["until"].to_numpy(), "resume")
