"""A log's orders, with what they cost."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_rel.records.parsing.money import ORDERS, has_costs
from bayes_rel.records.parsing.sheet import DATE, DOWNTIME, ELAPSED
from bayes_rel.records.table import Records


def is_costed(records: Records) -> bool:
    return records.table == "events" and has_costs(records._frame)


def clock_of_orders(records: Records) -> pd.Series:
    """Each row's date or, in a log without dates, its time on the file's clock."""
    frame = records._frame
    return frame[next(key for key in (DATE, ELAPSED, "time") if key in frame)]


def _ages(records: Records) -> pd.Series:
    """At each row, the unit's age since it was new or last replaced."""
    frame = records._frame
    replaced = frame["time"].where(frame["event"] == "replace").groupby(frame["unit"]).shift()
    return frame["time"] - replaced.groupby(frame["unit"]).ffill().fillna(0)


def ages_today(records: Records) -> pd.Series:
    return _ages(records).groupby(records["unit"]).last()


def orders_of(records: Records, event: str | None = None) -> pd.DataFrame:
    """The `unit`, `event`, `date`, `age`, `mode`, `downtime` and `cost` of each. NaN is not known.

    The mode of a PM is its type.
    """
    frame = records._frame.reset_index(drop=True)
    modes = {"failure": "mode", "pm": "pm_type"}
    table = pd.DataFrame(
        {
            "unit": frame["unit"],
            "event": frame["event"],
            "date": clock_of_orders(records).to_numpy(),
            "age": _ages(records).to_numpy(),
            "mode": "",
            "downtime": frame.get(DOWNTIME, np.nan),
            "cost": frame["cost"] if has_costs(frame) else np.nan,
        }
    )
    for kind, column in modes.items():
        if column in frame:
            table["mode"] = table["mode"].mask(frame["event"] == kind, frame[column])
    # PM before a unit's start is known, but what else it cost then is not.
    is_start = frame["event"] == "start"
    is_early = is_start.groupby(frame["unit"]).cumsum() == 0
    is_early &= (frame["event"].where(frame["event"] != "pm").groupby(frame["unit"]).bfill()).eq(
        "start"
    )
    return table[frame["event"].isin([event] if event else ORDERS) & ~is_early]


def filled_costs(orders: pd.DataFrame) -> pd.Series:
    """An order of unknown cost has the mean of its event's, or nothing if none of those has one."""
    return orders["cost"].fillna(orders.groupby("event")["cost"].transform("mean")).fillna(0)


def spend_of(orders: pd.DataFrame) -> float:
    """NaN if there are orders, and none has a cost yet."""
    return np.nan if len(orders) and orders["cost"].isna().all() else filled_costs(orders).sum()
