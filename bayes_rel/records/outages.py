"""A log's outages, the sites of its units, and which of those are down at its end.

A row's `DOWNTIME` is the length of its outage. An end row's is what is then left of an outage: 0 if
the unit is up, and infinite if nobody knows. The length of such an open outage is that so far.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.records.parsing.sheet import DATE, DOWNTIME, ELAPSED, header_key
from bayes_rel.records.table import Records


class Down(NamedTuple):
    """A unit has been down for an `event` `so_far`, and has so long `left`, which may be inf."""

    event: str
    so_far: float
    left: float


def _at_the_ends(records: Records) -> tuple[pd.DataFrame, pd.Series]:
    """The rows, marked if their unit has not run since, and the time `left` for each unit."""
    frame = records._frame.reset_index(drop=True)
    is_end = (frame["event"] == "end") & ~frame["unit"].duplicated(keep="last")
    ran = frame[ELAPSED if ELAPSED in frame else "time"]
    lost = frame[DOWNTIME].fillna(0)
    is_last = (ran == ran.groupby(frame["unit"]).transform("last")) & (lost > 0) & ~is_end
    left = lost[is_end].set_axis(frame["unit"][is_end])
    if DATE in frame:  # Fits that were saved by earlier releases have only the dates to tell.
        back = (frame[DATE] + lost)[is_last].groupby(frame["unit"]).max()
        ends = frame[DATE][is_end].set_axis(left.index)
        beyond = (back - ends).reindex(left.index)
        left = np.fmax(left, beyond.where(beyond > 1e-12 * ends.abs()))
    return frame.assign(is_last=is_last), left[left > 0]


def outages_of(records: Records, event: str) -> pd.DataFrame:
    """The `unit`, `length`, `is_open` and any `date` of each failure or PM that gives a length."""
    if DOWNTIME not in records._frame:
        return pd.DataFrame({"unit": [], "length": [], "is_open": np.empty(0, bool), "date": []})
    frame, left = _at_the_ends(records)
    table = pd.DataFrame(
        {
            "unit": frame["unit"],
            "length": frame[DOWNTIME],
            "is_open": frame["is_last"] & frame["unit"].isin(left.index[np.isinf(left)]),
            "date": frame.get(DATE, np.nan),
        }
    )
    return table[(frame["event"] == event) & table["length"].notna()]


def down_today(records: Records) -> dict[str, Down]:
    """The units whose records end within an outage."""
    if DOWNTIME not in records._frame:
        return {}
    frame, left = _at_the_ends(records)
    last = frame[frame["is_last"] & frame["unit"].isin(left.index)]
    return {
        str(unit): Down(
            "failure" if (rows["event"] == "failure").any() else "pm",
            max(float(rows[DOWNTIME].sum() - np.nan_to_num(left[unit], posinf=0)), 0.0),
            float(left[unit]),
        )
        for unit, rows in last.groupby("unit")
    }


def sites_of(records: Records) -> pd.Series:
    """Each unit's latest site. Without such a column, all are of one site, whose name is empty."""
    frame = records._frame
    column = next((name for name in records.columns if header_key(name) == "site"), None)
    cells = pd.Series("" if column is None else frame[column].to_numpy(), frame["unit"], object)
    return cells.mask(cells == "").groupby(level=0, sort=False).last().fillna("").astype(str)
