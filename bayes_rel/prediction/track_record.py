"""Earlier forecasts, scored against the rows that have come since.

Each is kept as plain data, as results.json has it. Its `path` gives the running total's interval
through the horizon, so it can be scored as far as the new rows go.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats
from bayes_rel.core.band import tails
from bayes_rel.core.errors import FailedCheck, counted
from bayes_rel.inference.results.costs import STEPS
from bayes_rel.inference.results.prediction import Prediction
from bayes_rel.records.costs import is_costed, orders_of, spend_of
from bayes_rel.records.parsing.sheet import DATE
from bayes_rel.records.parsing.units import SECONDS
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import PAUSE, Timeline

Entry: TypeAlias = dict[str, Any]
_STATISTICS = ("mean", "lower", "median", "upper")
_UNSCORED = {"elapsed": 0.0, "forecast": None, "actual": None, "held": None, "cost": None}
_AFTER_END = re.compile(r"Left out ([\d,]+) rows? after end\.")


def date_of(records: Records) -> str | None:
    """That on which a dated log ends."""
    if DATE not in records._frame:
        return None
    seconds = round(float(records[DATE].max()) * SECONDS[records.time_unit or ""])
    return str(np.datetime64(seconds, "s")).removesuffix("T00:00:00")


def _rows_after_end(records: Records) -> int:
    """By the reader's notes, which are all that records keep of those rows."""
    return sum(int(count.replace(",", "")) for count in _AFTER_END.findall(str(records.notes)))


def path_of(prediction: Prediction) -> Entry | None:
    """None if no log can show what follows: it needs dates, and only the units that it knows."""
    future, records = prediction._future, prediction.fit.records
    is_whole = not future.new_lots and prediction._settings.age_limit == np.inf
    if not is_whole or not _can_score(records):
        return None
    times, rng = prediction.horizon * STEPS, np.random.default_rng(0)
    passed = np.clip((times[:, None] - future.edges[:-1]) / np.diff(future.edges), 0, 1)
    failures = np.column_stack([rng.binomial(future.by_period, x).sum(axis=1) for x in passed])

    def band(draws: Floats) -> dict[str, list[float]]:
        ends = np.quantile(draws, tails(prediction.probability), axis=0, method="inverted_cdf")
        return dict(zip(_STATISTICS, np.vstack([draws.mean(axis=0), ends]).tolist(), strict=True))

    return {
        "time_unit": records.time_unit,
        "times": times.tolist(),
        "failures": band(failures),
        "cost": future.costs and band(future.costs.so_far),
        "ends_with_orders": bool(np.any(orders_of(records)["date"] >= records[DATE].max())),
        "rows_after_end": _rows_after_end(records),
    }


def _can_score(log: Records) -> bool:
    return log.table == "events" and DATE in log._frame and not log._context.is_counted


def entries_in(results: Mapping[str, Any]) -> list[Entry]:
    """The forecasts of an earlier results.json, and those that it had kept."""
    latest = [
        {"prediction": name}
        | {key: made[key] for key in ("as_of", "horizon")}
        | {"time_unit": made["path"]["time_unit"], "probability": results["probability"]}
        | _UNSCORED
        | {"units": list(made["units"]), "path": made["path"]}
        for name, made in results.get("predictions", {}).items()
        if made.get("path")
    ]
    # One that was made twice counts once, as it was first made.
    entries: dict[tuple[object, ...], Entry] = {}
    for entry in (*results.get("track_record", ()), *latest):
        entries.setdefault((entry["prediction"], entry["as_of"], entry["horizon"]), entry)
    return [*entries.values()]


def track_record(
    entries: Sequence[Entry], predictions: Mapping[str, Prediction]
) -> tuple[list[Entry], list[str]]:
    """The entries, scored afresh, and a warning for each log whose `end` hides new rows.

    A forecast that is made again from the same rows, and as far ahead, gives way to the new one.
    """
    kept, stale = [], dict[str, str]()
    for entry in entries:
        name = entry["prediction"]
        # A command names its forecast after the file, and a later export may have another name.
        if name not in predictions and len(predictions) == 1:
            (name,) = predictions
        log = predictions[name].fit.records if name in predictions else None
        if log is None or not _shares_units(entry, log):
            kept.append(entry)
            continue
        is_of_today = entry["as_of"] == date_of(log)
        hidden = is_of_today * (_rows_after_end(log) - entry["path"]["rows_after_end"])
        if hidden > 0:
            stale[name] = FailedCheck(
                f"{name}: the end is stale. The log has {counted(hidden, 'new row')} since an "
                f"earlier run, but end is still {entry['as_of']}. So these results ignore them, "
                "and no forecast is scored on them. Move end to the export's date, or remove it."
            )
        if hidden > 0 or not is_of_today or entry["horizon"] != predictions[name].horizon:
            kept.append(entry | {"prediction": name} | _scores(entry, log))
    return sorted(kept, key=lambda entry: entry["as_of"]), [*stale.values()]


def _shares_units(entry: Entry, log: Records) -> bool:
    """An export has no row of a unit that did not fail, so some may be missing."""
    return _can_score(log) and pd.Index(entry["units"]).isin(log["unit"]).mean() >= 0.5


def _scores(entry: Entry, log: Records) -> Entry:
    """Nothing, unless the log goes on from the forecast's date at least as far as was scored."""
    timeline, second = Timeline.of(log), SECONDS[log.time_unit or ""]
    dates, since = np.round(timeline.dates * second), pd.Timestamp(entry["as_of"]).timestamp()
    is_ours = np.isin(timeline.units, entry["units"])[timeline.unit]
    # What went unwatched ends the part that can be scored.
    pauses = np.flatnonzero(is_ours & (timeline.event == PAUSE))
    gaps = dates[pauses][dates[np.minimum(pauses + 1, len(dates) - 1)] > since]
    length = SECONDS[entry["time_unit"]]
    last = since + entry["horizon"] * length
    until = min(dates.max(), last, gaps.min(initial=np.inf))
    elapsed = float(until - since) / length
    if dates.min() > since or elapsed <= 0 or elapsed < entry["elapsed"]:
        return {}
    orders = orders_of(log)
    moments, path = np.round(orders["date"] * second), entry["path"]
    # Rows that give only a day fall at its midnight. That day is ahead, unless the forecast saw it.
    if path["ends_with_orders"]:
        is_ahead = (since < moments) & (moments <= until)
    else:
        is_ahead = (since <= moments) & (moments <= until) & (moments < last)
    orders = orders[is_ahead & orders["unit"].isin(entry["units"])]

    def scored(quantity: str, actual: float) -> Entry:
        forecast = {
            key: float(np.interp(elapsed, [0, *path["times"]], [0, *path[quantity][key]]))
            for key in _STATISTICS
        }
        if quantity == "failures":
            forecast |= {key: round(forecast[key]) for key in _STATISTICS[1:]}
        slack = 1e-9 * abs(actual)
        held = forecast["lower"] - slack <= actual <= forecast["upper"] + slack
        return {"forecast": forecast, "actual": actual, "held": bool(held)}

    spend = float(spend_of(orders)) if path["cost"] and is_costed(log) else np.nan
    return {
        "elapsed": elapsed,
        **scored("failures", int((orders["event"] == "failure").sum())),
        "cost": None if np.isnan(spend) else scored("cost", spend),
    }
