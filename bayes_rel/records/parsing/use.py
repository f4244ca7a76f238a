"""How hard each unit was used: an exposure, a number at risk, a meter, or a duty.

The first two multiply the rate of failures. The others make age pass at a pace of its own, and the
time on the file's clock is then kept as `ELAPSED`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import NON_NEGATIVE, SHARE, Floats, number, suggestion
from bayes_rel.core.errors import InputError, Note, counted, listing
from bayes_rel.records.parsing.clock import Clock
from bayes_rel.records.parsing.event_rows import refuse_rows
from bayes_rel.records.parsing.numerals import parse_numbers
from bayes_rel.records.parsing.sheet import ELAPSED, Sheet, header_key

FACTORS = ("exposure", "at_risk")
# A meter that would have stood below this fraction of its first reading at the start stood at 0.
_AS_GOOD_AS_NEW = 0.25
DUTY_NOTE = "Age is running time"


def with_use(frame: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """The columns of use as numbers, with NaN in empty cells."""
    keys = [key for key in (*FACTORS, "meter") if key in sheet]
    frame = frame.assign(**{key: sheet.numbers(key, NON_NEGATIVE, blank=np.nan) for key in keys})
    for key in keys:
        if frame[key].isna().all():
            raise InputError(f"{sheet.source}: {key} is empty in every row. Fill it in.")
        if key in FACTORS and "entry" in sheet:
            sheet.refuse(
                frame[key].isna() & (sheet.cells["entry"] != ""), f"{key} is empty. Fill it in."
            )
    if "at_risk" in sheet:
        sheet.refuse(
            frame["event"].isin(["pm", "replace"]),
            "with at_risk a row stands for many units, and cannot be one's PM or replacement. "
            "Remove the row.",
        )
    return frame


def _looked_up(frame: pd.DataFrame, known: pd.DataFrame, direction: str) -> pd.DataFrame:
    """For each row, the nearest of its unit's `known` rows in a direction, with its time `at`."""
    rows = pd.DataFrame({"unit": frame["unit"].to_numpy(object), "time": frame["time"].to_numpy()})
    found = pd.merge_asof(
        rows.astype({"unit": object}).sort_values("time", kind="stable").reset_index(),
        known.astype({"unit": object}).assign(at=known["time"]).sort_values("time", kind="stable"),
        on="time",
        by="unit",
        direction=direction,
    )
    return found.set_index("index").sort_index().set_axis(frame.index)


def with_covering_values(
    frame: pd.DataFrame, given: pd.DataFrame, keys: Sequence[str], rows: np.ndarray | bool = True
) -> pd.DataFrame:
    """An empty cell in these `rows` takes the value of the `given` row whose interval it is in."""
    frame = frame.copy()
    for key in keys:
        known = given[["unit", "time"]].assign(value=given[key])
        known = known[known["value"].notna() & (known["value"] != "")]
        is_empty = (frame[key].isna() | (frame[key] == "")).to_numpy() & rows
        later, earlier = (
            _looked_up(frame[is_empty], known, direction)["value"].to_numpy()
            for direction in ("forward", "backward")
        )
        values, found = frame[key].to_numpy(copy=True), np.where(pd.isna(later), earlier, later)
        values[is_empty] = np.where(pd.isna(found), values[is_empty], found)
        frame[key] = values
    return frame


def with_factors(sheet: Sheet, frame: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """Every row with its exposure and number at risk. `given` are the rows before any was cut."""
    keys = [key for key in FACTORS if key in sheet]
    frame = with_covering_values(frame, given, keys)
    for key in keys:
        if len(lacking := frame["unit"][frame[key].isna()].unique()):
            raise InputError(
                f"{sheet.source}: there is no {key} for {listing(lacking, 5)}. Give each unit one, "
                "in a row of any kind."
            )
        refuse_rows(
            sheet,
            frame,
            (frame[key] == 0) & (frame["event"] == "failure"),
            f"{key} is 0, yet unit {{unit!r}} failed. Correct one.",
        )
    return frame


def meter_readings(sheet: Sheet, frame: pd.DataFrame) -> pd.DataFrame:
    """The rows that have one. A meter may begin anew after a replacement, and is added up then."""
    replaced = (frame["event"] == "replace").groupby(frame["unit"].to_numpy()).cumsum()
    rows = frame.assign(life=replaced - (frame["event"] == "replace"))[frame["meter"].notna()]
    # Rows of one date come in any order.
    rows = rows.sort_values(["life", "time", "meter"], kind="stable")
    before = rows.groupby("unit")[["meter", "life"]].shift()
    falls = rows["meter"] < before["meter"]
    refuse_rows(
        sheet,
        rows,
        falls & (rows["life"] == before["life"]),
        "the meter of unit {unit!r} reads {meter}, less than it did before. Correct it, or add on "
        "what an earlier meter had counted.",
    )
    carried = (before["meter"] * falls).fillna(0).groupby(rows["unit"].to_numpy()).cumsum()
    return rows[["unit", "time"]].assign(meter=rows["meter"] + carried)


def with_meter(
    sheet: Sheet, frame: pd.DataFrame, readings: pd.DataFrame, born: pd.Series, clock: Clock
) -> pd.DataFrame:
    """A reading in every row: straight between two, and at the unit's mean pace beyond them.

    `born` is when each unit was new, with a meter at 0, where that is known.
    """
    first_read = readings.groupby("unit")["time"].min().reindex(born.index)
    new = born[born < first_read.fillna(np.inf)]
    zeros = pd.DataFrame({"unit": new.index, "time": new.to_numpy(), "meter": 0.0})
    known = pd.concat([zeros, readings]).sort_values("time", kind="stable")
    by_unit = known.groupby("unit")[["time", "meter"]]
    spans = by_unit.last() - by_unit.first()
    if not (spans["time"].sum() > 0 and spans["meter"].sum() > 0):
        raise InputError(
            f"{sheet.source}: no unit has two different readings of its meter, so the pace of use "
            "is not known. Add reading rows."
        )
    paces = (spans["meter"] / spans["time"]).where(spans["time"] > 0)
    if len(unread := frame["unit"][frame["unit"].map(paces).isna()].unique()):
        sheet.notes.append(
            f"Fewer than two readings of the meter for {counted(len(unread), 'unit')} "
            f"({listing(unread, 5)}): each is taken to run at the mean pace of the rest."
        )
    pace = frame["unit"].map(paces).fillna(spans["meter"].sum() / spans["time"].sum()).to_numpy()
    (since, low), (until, high) = (
        _looked_up(frame, known, direction)[["at", "meter"]].to_numpy(float).T
        for direction in ("backward", "forward")
    )
    time, by_unit = frame["time"].to_numpy(), frame["unit"].to_numpy()
    began = frame["time"].groupby(by_unit).transform("first").to_numpy()
    at_first = high - pace * (until - began)
    is_before = np.isnan(since)
    low = np.where(is_before, np.where(at_first > _AS_GOOD_AS_NEW * high, at_first, 0), low)
    since = np.where(is_before, began, since)
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = np.where(until > since, (high - low) / (until - since), pace)
    meter = np.where(until == time, high, low + slope * (time - since))
    if count := (frame["meter"].isna() & (frame["event"] == "failure")).sum():
        sheet.notes.append(
            Note(
                f"No reading of the meter for {counted(count, 'failure')}: each is placed between "
                "the unit's readings, by its time."
            )
        )
    sheet.notes.append(Note(f"Age is counted by {sheet.headers['meter']!r}, in that meter's unit."))
    return frame.assign(meter=pd.Series(meter).groupby(by_unit).cummax().to_numpy())


def duty_column(frame: pd.DataFrame, given: object, register: Sheet | None) -> str | None:
    """The column that the option names, or else the register's own if it holds fractions."""
    if isinstance(given, str):
        headers = {header_key(header): header for header in frame}
        if header_key(given) not in headers:
            raise InputError(
                f"duty is {given!r}, which is neither a number nor a column. "
                f"{suggestion(given, frame.columns)}"
            )
        return headers[header_key(given)]
    if given is not None or register is None:
        return None
    for header in (header for header in register.cells if header_key(header) == "duty"):
        if "duty" in register.asked:
            return None if header in register.unused else header
        values = parse_numbers(register.cells[header])
        if ((values >= 0) & (values <= 1)).all() and values.any():
            return header
    return None


def duties(sheet: Sheet, frame: pd.DataFrame, given: object, column: str | None) -> Floats:
    """The fraction of each row's interval for which its unit ran."""
    if column is None:
        if not (duty := number("duty", given, SHARE)):
            raise InputError("duty is 0, so no unit ever ran. Give a fraction above 0.")
        return np.full(len(frame), duty)
    by_unit = frame["unit"].to_numpy()
    cells = (
        frame[column].mask(frame[column] == "").groupby(by_unit).ffill().groupby(by_unit).bfill()
    )
    values = parse_numbers(cells.fillna(""))
    for cause, bad in (
        ("is not a fraction from 0 to 1", ~((values >= 0) & (values <= 1))),
        ("is 0, yet it failed", (values == 0) & (frame["event"] == "failure").to_numpy()),
    ):
        if bad.any():
            raise InputError(
                f"{sheet.source}: the duty of unit {by_unit[bad][0]!r} {cause}. Correct {column!r}."
            )
    sheet.unused.pop(column, None)
    return values


def at_duty(sheet: Sheet, frame: pd.DataFrame, duty: Floats) -> pd.DataFrame:
    by_unit = frame["unit"].to_numpy()
    ages = frame["time"] * duty
    if pd.Series(duty).groupby(by_unit).nunique().max() > 1:
        lengths = frame["time"] - frame["time"].groupby(by_unit).shift(fill_value=0)
        ages = (lengths * duty).groupby(by_unit).cumsum()
    fractions = f"{duty.min():.3g}" + (f" to {duty.max():.3g}" if np.ptp(duty) else "")
    sheet.notes.append(Note(f"{DUTY_NOTE}, at a duty of {fractions}."))
    return frame.assign(**{ELAPSED: frame["time"], "time": ages})
