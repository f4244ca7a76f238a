"""Rows of events in their order: adding to them, folding them, and refusing them."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.core.arrays import Array, Mask
from bayes_rel.core.errors import Note, counted, listing
from bayes_rel.records.parsing.money import has_costs
from bayes_rel.records.parsing.sheet import DOWNTIME, MOST_ROWS, Sheet

# How many failures a row stands for, until `repeated` makes a row of each.
COUNT = " count"


# Rows of one unit at one time apply in this order: a pass beside a failure is the retest. A pause
# and a resume row bound a gap in the record, and are an end and a start in the finished table.
_ORDER = ("start", "resume", "failure", "pass", "pm", "replace", "reading", "pause", "end")


def in_order(frame: pd.DataFrame) -> pd.DataFrame:
    rank = pd.Categorical(frame["event"], _ORDER).codes
    return frame.iloc[np.lexsort((rank, frame["time"], pd.factorize(frame["unit"], sort=True)[0]))]


def refuse_rows(sheet: Sheet, frame: pd.DataFrame, bad: Mask | pd.Series, message: str) -> None:
    """Refuse by the file's own row and words: `message` may name {unit}, {time} and {event}."""
    sheet.refuse(
        sheet.cells.index.isin(frame.index[np.asarray(bad)]),
        lambda row: message.format(**{"event": "failure", "unit": "1", **row}),
    )


def added(frame: pd.DataFrame, units: pd.DataFrame, times: Any, event: str) -> pd.DataFrame:
    """The frame with one more row for each of these units, under the number of its first row."""
    if units.empty:
        return frame
    rows = pd.DataFrame({"unit": units.index, "time": times, "event": event}, units.index)
    numeric = frame.select_dtypes("number")
    blanks = {key: np.nan if key in numeric else "" for key in frame if key not in rows}
    blanks |= {key: 0.0 for key in ("downtime", DOWNTIME, COUNT) if key in frame}
    return in_order(pd.concat([frame, rows.assign(**blanks).set_axis(units["row"].array)]))


def merged(frame: pd.DataFrame, within: float, notes: list[str], why: str) -> pd.DataFrame:
    """Fold each event into the last kept one of its unit and kind, if that is near enough.

    Their costs add up, and the mode is then that of the dearest.
    """
    kinds = frame.groupby(
        [key for key in ("unit", "event", "pm_type") if key in frame], sort=False
    ).ngroup()
    times = frame["time"].to_numpy()
    back_at = times + (frame["downtime"].to_numpy() if "downtime" in frame else 0)
    modes = frame["mode"].to_numpy() if "mode" in frame else np.full(len(frame), "")
    counts = frame[COUNT].to_numpy(copy=True) if COUNT in frame else np.ones(len(frame))
    kept, latest, other_modes = np.ones(len(frame), dtype=bool), dict[int, int](), 0
    leads = np.arange(len(frame))
    is_event = ~frame["event"].isin(["start", "reading", "end"]).to_numpy()
    for row, kind in zip(np.flatnonzero(is_event).tolist(), kinds[is_event].tolist(), strict=True):
        into = latest.get(kind)
        if into is None or times[row] - times[into] > within + 1e-12 * abs(times[row]):
            latest[kind] = row
            continue
        kept[row], counts[into] = False, max(counts[into], counts[row])
        leads[row] = into
        other_modes += modes[row] not in ("", modes[into])
        if back_at[row] > times[row]:
            back_at[into] = max(back_at[into], back_at[row])
    if not kept.all():
        events = frame["event"][~kept].value_counts()
        lost = f" {other_modes:,} of them named another mode, which is lost." if other_modes else ""
        notes.append(
            Note(
                f"Merged {counted((~kept).sum(), 'row')} "
                f"({listing(f'{event}: {n:,}' for event, n in events.items())}) into like events "
                f"{why}.{lost}"
            )
        )
    changed = {"downtime": back_at - times, COUNT: counts}
    if has_costs(frame):
        rank = pd.Series(np.nan_to_num(frame["cost"].to_numpy()) * (modes != "") - (modes == ""))
        dearest = rank.groupby(leads).transform("idxmax").to_numpy()
        changed |= {"cost": summed_costs(frame, leads), "mode": modes[dearest]}
    return frame.assign(**{key: values for key, values in changed.items() if key in frame})[kept]


def summed_costs(frame: pd.DataFrame, leads: Array) -> Array:
    """For each row, the cost of all that share its lead. It is NaN only if each of theirs is."""
    return frame["cost"].groupby(leads).transform("sum", min_count=1).to_numpy()


def read_counts(sheet: Sheet, event: pd.Series, *, is_said: bool) -> Array:
    """The failures of each row. Other events happen once, whatever their count.

    It `is_said` in a note, unless the table is plainly one of counts.
    """
    is_failure = (event == "failure").to_numpy()
    cells = sheet.cells["count"]
    counts = sheet.with_cells(cells.mask(~is_failure & (cells == ""), "0").to_frame()).counts(
        "count"
    )
    sheet.refuse(
        (counts > 1) & event.isin(["start", "end"]),
        lambda row: (
            f"count is {row['count']} in a start or end row, but it counts failures, not units. "
            'Give each unit its own rows, or set columns.count = "" if it counts something else.'
        ),
    )
    sheet.refuse(
        np.cumsum(counts * is_failure) > MOST_ROWS,
        f'the counts add up to more than {MOST_ROWS:,} failures. Set columns.count = "" '
        "if they count something else.",
    )
    if is_said and (counts[is_failure] != 1).any():
        sheet.notes.append(
            Note(
                f"By {sheet.headers['count']!r}, {counted(is_failure.sum(), 'row')} of failures "
                f"stand for {counted(counts[is_failure].sum(), 'failure')}."
            )
        )
    if others := (counts[~is_failure] > 1).sum():
        sheet.notes.append(
            Note(f"The count of {counted(others, 'row')} of maintenance is not used.")
        )
    return np.where(is_failure, counts, 1)


def repeated(frame: pd.DataFrame) -> pd.DataFrame:
    """A row for each failure. Those of one row share its downtime and its cost."""
    counts = np.where(frame["event"] == "failure", frame[COUNT], 1).astype(int)
    shared = [DOWNTIME] * (DOWNTIME in frame) + ["cost"] * has_costs(frame)
    frame = frame.assign(**{key: frame[key] / counts for key in shared})
    return frame.drop(columns=COUNT).iloc[np.repeat(np.arange(len(frame)), counts)]
