"""Simulated outages as a dated log."""

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.records.parsing.sheet import DATE, DOWNTIME
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Events

_FIRST_DAY = (pd.Timestamp("2000-01-01") - pd.Timestamp(0)).days


def outage_log(
    site: Integers, ends: Floats, unit: Integers, starts: Floats, lengths: Floats, event: str
) -> Records:
    """From each unit's site and end, and its outages, which do not overlap. Times are in days."""
    each, count = np.arange(len(site)), len(site)
    rows = pd.DataFrame(
        {
            "unit": np.r_[each, unit, each],
            "time": np.r_[0 * ends, starts, ends],
            "event": np.repeat(["start", event, "end"], [count, len(unit), count]).astype(object),
            DOWNTIME: np.r_[0 * ends, lengths, 0 * ends],
        }
    ).sort_values(["unit", "time"], kind="stable")
    lost = rows[DOWNTIME].groupby(rows["unit"]).cumsum() - rows[DOWNTIME]
    columns = {
        DATE: rows["time"] + _FIRST_DAY,
        "time": (rows["time"] - lost).groupby(rows["unit"]).cummax(),
        "site": [f"S{site[i] + 1}" for i in rows["unit"]],
        "unit": [f"U{i + 1:0{len(str(count))}d}" for i in rows["unit"]],
    }
    return Events(rows.assign(**columns).set_axis(range(1, len(rows) + 1)), SOURCE, (), "days")
