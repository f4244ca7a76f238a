"""An event log as it stood at an earlier date."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_rel.records.parsing.columns import DATE, DOWNTIME
from bayes_rel.records.table import Records, frame_of, time_step


def as_of(records: Records, date: float) -> Records:
    """The rows before a date, or an age, with an end row for each unit that ran on."""
    frame = frame_of(records)
    axis, unit = DATE if DATE in frame else "time", frame["unit"].to_numpy()
    # PM before a start counts only once the unit's record has begun.
    starts = frame[axis].where(frame["event"] == "start").groupby(unit).transform("max")
    is_past = (np.fmax(frame[axis], starts) < date).to_numpy()
    follows = np.append(False, unit[1:] == unit[:-1])
    unstarted = ~follows & starts.isna().to_numpy()
    closes = ~is_past & ((follows & np.roll(is_past, 1)) | unstarted)
    reached = np.where(follows, np.roll(frame["time"], 1), 0)
    # The unit may have been down at that date.
    time = np.maximum(frame["time"] - (frame[axis] - date), reached)
    blanks = {key: "" for key in ("mode", "repair", "pm_type") if key in frame}
    ends = frame.assign(event="end", **blanks, **{axis: date} | {"time": time})
    if DOWNTIME in frame:
        ends[DOWNTIME] = 0.0
    kept = pd.concat([frame[is_past], ends[closes]])
    order = np.argsort(np.append(np.flatnonzero(is_past), np.flatnonzero(closes)))
    return type(records)(
        kept.iloc[order], records.source, (), records.time_unit, time_step(records)
    )
