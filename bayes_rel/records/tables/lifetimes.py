"""The tables of lives: those of items, and those of a load-sharing system's components."""

from typing import Self

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import NON_NEGATIVE, POSITIVE, Floats
from bayes_rel.core.errors import InputError, counted, listing
from bayes_rel.records.parsing.clock import without_round_off
from bayes_rel.records.parsing.sheet import Sheet, notes_on_case
from bayes_rel.records.table import Records

_ROUND_OFF = 1e-9


class Lifetimes(Records):
    """`count` items failed after `lower` and by `upper`, and were watched from age `entry`.

    An exact life has upper = lower, and an item that still runs has an infinite upper.

    Parameters
    ----------
    frame, source, notes, time_unit, step
        Set by `read_lifetimes`, which is the way to make one.
    """

    table = "lifetimes"
    required = ("time", "failed")
    optional = ("lower", "upper", "censored", "count", "entry", "mode")
    _by_request = ("unit",)

    @classmethod
    def fits_headers(cls, headers: set[str]) -> bool:
        others = "event" in headers or "tested" in headers or {"system", "component"} <= headers
        pairs = ({"time", "failed"}, {"time", "censored"}, {"lower", "upper"})
        return not others and any(pair <= headers for pair in pairs)

    @classmethod
    def of(cls, sheet: Sheet) -> Self:  # type: ignore[override]
        sheet = sheet.with_one_of("failed", "censored")
        sheet.unused.pop("unit", None)  # Predictions name the items by it.
        lower, upper = _intervals(sheet) if "lower" in sheet or "upper" in sheet else _times(sheet)
        count = sheet.counts("count") if "count" in sheet else np.ones(len(lower))
        entry = sheet.numbers("entry", NON_NEGATIVE, blank=0) if "entry" in sheet else 0 * lower
        lower, upper, entry = without_round_off(np.array([lower, upper, entry]))
        sheet.refuse(
            (entry > upper)
            | ((entry > lower) & (lower > 0))
            | ((entry == upper) & (lower < upper)),
            lambda row: f"entry is {row['entry']}, later than the item's time. Correct one.",
        )
        sheet.refuse(
            (upper == 0) & (count > 0),
            "a failure at time 0 has no finite likelihood. Use the columns lower and upper, "
            "with 0 and the earliest time at which it could have been seen.",
        )
        if not count.any():
            raise InputError(f"{sheet.source}: every count is 0. Give at least one item.")
        flags = ["censored"] if "censored" in sheet else []
        frame = sheet.cells.drop(columns=[*cls.required, *flags], errors="ignore")
        frame = frame.assign(lower=np.maximum(lower, entry), upper=upper, count=count, entry=entry)
        alike = notes_on_case(sheet.labels("mode").unique() if "mode" in sheet else (), "modes")
        return cls(frame[count > 0], sheet.source, (*sheet.notes, *alike))

    def describe(self) -> str:
        failures = self["count"][np.isfinite(self["upper"])].sum()
        return f"{counted(self['count'].sum(), 'item')}, {counted(failures, 'failure')}"


read_lifetimes = Lifetimes.read


def continuations(records: Records) -> pd.DataFrame:
    """Each late `row`, with the `row_before`: the last of its unit to end unfailed by its entry.

    The other columns are the two rows' unit, entry, lower and count. Without names, the unit is "".
    """
    lives = pd.DataFrame({key: records[key] for key in ("entry", "lower", "count")})
    lives = lives.assign(unit=records["unit"] if "unit" in records.columns else "", row=lives.index)
    late = lives[lives["entry"] > 0].sort_values("entry")
    return pd.merge_asof(
        late.assign(age=late["entry"] * (1 + _ROUND_OFF)),
        lives[np.isinf(records["upper"]) & (lives["lower"] > lives["entry"])].sort_values("lower"),
        left_on="age",
        right_on="lower",
        by="unit",
        suffixes=("", "_before"),
    ).dropna(subset="row_before")


def survivors(records: Records) -> tuple[Floats, list[str]]:
    """How many items of each row still run at its end, with notes.

    One whose life goes on in a later row does not count there.
    """
    pairs, is_running = continuations(records), np.isinf(records["upper"])
    units = pd.Series(records["unit"] if "unit" in records.columns else "", range(len(records)))
    counts, is_anonymous = records["count"] * is_running, pairs["unit"] == ""
    joins = pairs[is_anonymous & (pairs["lower_before"] > pairs["entry"] * (1 - _ROUND_OFF))]
    if len(joins) and len(joins) == np.sum((units == "") & (records["entry"] > 0)):
        raise InputError(
            f"{records.source}: every late entry comes at the age at which a running row ends, so "
            "those rows may be parts of one life. Add a unit column that names each item."
        )
    pairs, notes = pairs[~is_anonymous], []
    np.subtract.at(counts, pairs["row_before"].to_numpy(int), pairs["count"].to_numpy())
    if len(joins):
        notes.append(
            f"{counted(len(joins), 'row')} enter at the age at which a running row ends, and count "
            "as other items. If they continue those, add a unit column that names each item."
        )
    running = units[(counts > 0) & (units != "")]
    if len(repeated := running[running.duplicated()].unique()):
        notes.append(
            f"Several running rows have the unit {listing(repeated, 5)}, and each counts as an "
            "item in service. If one was taken out unfailed, the forecast is too high."
        )
    return counts.clip(0), notes


def _times(sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
    sheet.require("time", "censored" if "censored" in sheet else "failed")
    time = sheet.numbers("time", NON_NEGATIVE)
    return time, np.where(sheet.failed(), time, np.inf)


def _intervals(sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
    sheet.require("lower", "upper")
    if "time" in sheet and "failed" in sheet:
        raise InputError(
            f"{sheet.source}: it has both time, failed and lower, upper. Keep one pair."
        )
    for column in ("time", "failed", "censored"):
        sheet = sheet.without(column, "there are lower and upper")
    endless = sheet.cells["upper"].str.casefold().isin(["inf", "infinity", "∞"])
    sheet = sheet.with_cells(sheet.cells.assign(upper=sheet.cells["upper"].mask(endless, "")))
    lower = sheet.numbers("lower", NON_NEGATIVE, blank=0)
    upper = sheet.numbers("upper", NON_NEGATIVE, blank=np.inf)
    lower, upper = without_round_off(np.array([lower, upper]))
    sheet.refuse(
        lower > upper,
        lambda row: f"lower is {row['lower']}, above upper, {row['upper']}. Correct one.",
    )
    return lower, upper


class ComponentLives(Records):
    """A component of a `system` `failed` at `time`, or still worked when the record ended.

    Parameters
    ----------
    frame, source, notes, time_unit, step
        Set by `read_component_lives`, which is the way to make one.
    """

    table = "component lives"
    required = ("system", "time")
    optional = ("failed", "censored", "component")

    @classmethod
    def of(cls, sheet: Sheet) -> Self:  # type: ignore[override]
        sheet.require(*cls.required)
        time = without_round_off(sheet.numbers("time", POSITIVE))
        sheet = sheet.with_one_of("failed", "censored")
        is_flagged = "failed" in sheet or "censored" in sheet
        failed = sheet.failed() if is_flagged else np.ones(len(time), dtype=bool)
        frame = sheet.cells.drop(columns=["censored"] if "censored" in sheet else [])
        frame = frame.assign(system=sheet.names("system"), time=time, failed=1.0 * failed)
        sheet.refuse(
            ~failed & (time < frame.groupby("system")["time"].transform("max")),
            "this component's record ends before its system's does, so the later load is "
            "unknown. Give all survivors of a system the time at which its record ends.",
        )
        if "component" in sheet:
            frame["component"] = sheet.names("component")
            sheet.refuse(
                frame.duplicated(["system", "component"]),
                lambda row: (
                    f"{row['component']!r} is listed twice in the system {row['system']!r}. "
                    "Give each component one row."
                ),
            )
        keys = ["system", "time", "failed", *["component"] * ("component" in sheet)]
        frame = frame.sort_values(keys, ascending=[key != "failed" for key in keys])
        return cls(frame, sheet.source, tuple(sheet.notes))

    def describe(self) -> str:
        systems, failures = len(set(self["system"])), self["failed"].sum()
        return f"{counted(systems, 'system')}, {counted(failures, 'component failure')}"


read_component_lives = ComponentLives.read
