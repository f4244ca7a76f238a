"""A series of conditions, such as weather or load: that which a log met, or that which is ahead.

A row's values hold from its time until the next row of its unit or site.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats
from bayes_rel.core.errors import InputError, Note, counted, led_by, listing, located
from bayes_rel.records.parsing.clock import Clock, is_dated
from bayes_rel.records.parsing.dates import Moments, as_date, read_dates
from bayes_rel.records.parsing.opening import open_sheet, opening_of
from bayes_rel.records.parsing.register import file_table
from bayes_rel.records.parsing.sheet import DATE, Sheet, header_key

JOINS = ("unit", "site")
_TIMES = ("date", "day", "datetime", "date_time", "timestamp")
# So many rows at even steps are measurements, which end. Fewer are changes, and the last holds on.
_REGULAR_FROM = 10


@dataclass(frozen=True, eq=False)
class Series:
    """The file's rows. Their times are `moments` if they are dates, and otherwise `numbers`."""

    sheet: Sheet
    moments: Moments | None
    numbers: Floats

    @classmethod
    def read(cls, given: object) -> Series:
        if isinstance(given, Series):
            return given
        table = file_table("conditions", given)
        with located("conditions"):
            sheet = open_sheet(table["data"], ("time", *JOINS), opening_of(table))
            for name in _TIMES:
                sheet = sheet.claiming("time", sheet.spare_header(name))
            sheet.require("time")
            sheet.names("time")
            if is_dated(sheet, "time", table.get("dates")):
                moments = read_dates(sheet, ["time"], table.get("dates"))["time"]
                return cls(sheet, moments, moments.local - np.nan_to_num(moments.offset))
            return cls(sheet, None, sheet.numbers("time"))

    @property
    def joined_on(self) -> str | None:
        return next((key for key in JOINS if key in self.sheet), None)

    @property
    def labels(self) -> np.ndarray:
        """Each row's unit or site, or "" if one series holds for all."""
        key = self.joined_on
        return self.sheet.names(key).to_numpy(object) if key else np.full(len(self.numbers), "")

    def in_order(self, times: Floats, values: dict[str, np.ndarray]) -> pd.DataFrame:
        """The rows by label and time, without repeats. An empty cell takes the value before it."""
        rows = pd.DataFrame({"label": self.labels, DATE: times}, self.sheet.cells.index)
        rows = pd.concat([rows, pd.DataFrame(values, rows.index).add_prefix("=")], axis=1)
        rows = rows.drop_duplicates().sort_values(["label", DATE], kind="stable")
        with located("conditions"):
            self.sheet.refuse(
                self.sheet.cells.index.isin(rows.index[rows.duplicated(["label", DATE])]),
                lambda row: (
                    f"the time {row['time']} is given twice, with other values. Keep one row, or "
                    "say whose each is with conditions.columns.unit or site."
                ),
            )
            by_label = rows["label"].to_numpy()
            rows = rows.groupby(by_label).ffill().groupby(by_label).bfill()
            for column in rows.columns[rows.isna().any()]:
                label = rows["label"][rows[column].isna()].iloc[0]
                raise InputError(f"{self.sheet.source}: {label!r} has no {column[1:]}. Give one.")
        return rows

    def __repr__(self) -> str:
        return self.sheet.source


def step_of(times: Floats) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def end_of(times: Floats) -> float:
    """Until when the last of one label's rows holds."""
    step = step_of(times)
    is_regular = len(times) >= _REGULAR_FROM and np.mean(np.diff(times) < 1.2 * step) > 0.9
    return times[-1] + step if is_regular else np.inf


def are_changes(met: pd.DataFrame) -> np.ndarray:
    """For each series that a log met, whether its rows are so few that the last holds on."""
    labels = next((met[key] for key in JOINS if key in met), np.zeros(len(met)))
    return np.bincount(pd.factorize(labels)[0]) < _REGULAR_FROM


def labels_of(frame: pd.DataFrame, joined_on: str | None, source: str) -> np.ndarray:
    """For each row of a log, the unit or the site whose series it meets."""
    if joined_on is None:
        return np.full(len(frame), "", object)
    headers = [header for header in frame if header_key(header) == joined_on]
    if not headers:
        raise InputError(
            f"{source}: the conditions are by site, but it gives no unit's site. Set columns.site, "
            "here or in the register."
        )
    cells, by_unit = frame[headers[0]], frame["unit"].to_numpy()
    cells = cells.mask(cells == "").groupby(by_unit).ffill().groupby(by_unit).bfill()
    return cells.fillna("").to_numpy(object)


def conditions_met(
    given: object, log: Sheet, frame: pd.DataFrame, dates: Floats, clock: Clock
) -> pd.DataFrame:
    """The numeric columns by `DATE`, and by unit or site, up to the end of a log.

    `dates` are those of the log's rows, in its unit of time.
    """
    series = Series.read(given)
    sheet, source = series.sheet, f"conditions: {series.sheet.source}"
    if clock.dated != (series.moments is not None):
        kinds = ("numbers", "dates")
        raise InputError(
            f"{source}: its times are {kinds[not clock.dated]}, but the log's are "
            f"{kinds[clock.dated]}. Give both alike."
        )
    times = series.numbers if series.moments is None else clock.places_of(series.moments)
    headers = [header for header in sheet.cells if header in sheet.spare]
    headers = [h for h in headers if np.isfinite(sheet.reading(h).values).mean() > 0.5]
    if not headers:
        raise InputError(f"{source}: it has no column of numbers. Add one, such as a temperature.")
    if shared := [h for h in headers if header_key(h) in map(header_key, frame)]:
        raise InputError(f"{source}: the log has the column {shared[0]!r} too. Rename one.")
    with located("conditions"):
        values = {header: sheet.numbers(header, blank=np.nan) for header in headers}
    rows = series.in_order(times / clock.per_unit, values)
    log.notes.extend(led_by("In the conditions", note) for note in sheet.notes)
    if empty := [f"{h} ({np.isnan(x).sum():,})" for h, x in values.items() if np.isnan(x).any()]:
        log.notes.append(
            Note(f"Empty cells of the conditions take the value before: {listing(empty)}.")
        )

    def written(date: float) -> str:
        return as_date(date * clock.per_unit)[:10] if clock.dated else f"{date:g}"

    is_watched = (frame["event"] != "pm").to_numpy()
    starts = frame["unit"].isin(frame["unit"][frame["event"] == "start"]).to_numpy()
    needed = pd.DataFrame({"first": np.where(starts, dates, 0), "last": dates})[is_watched]
    labels = labels_of(frame, series.joined_on, log.source)[is_watched]
    needed = needed.groupby(labels).agg({"first": "min", "last": "max"})
    if len(lacking := needed.index.difference(rows["label"])):
        raise InputError(
            f"{source}: it has no rows for the {series.joined_on} {listing(map(repr, lacking), 5)}."
            " Add them, or leave those out of the log."
        )
    rows, holes = rows[rows["label"].isin(needed.index)], 0
    for label, its_times in rows[DATE].groupby(rows["label"]):
        (first, last), times = needed.loc[label], its_times.to_numpy()
        whose, step = f"for {label!r} " if label else "", step_of(times)
        is_regular = np.isfinite(end := end_of(times))
        if times[0] > first + step * is_regular + 1e-9 * abs(first):
            raise InputError(
                f"{source}: {whose}it begins at {written(times[0])}, but the log at "
                f"{written(first)}. Add earlier rows, or set since."
            )
        if last > end + step:
            raise InputError(
                f"{source}: {whose}it ends at {written(times[-1])}, but the log at "
                f"{written(last)}. Add later rows, or set end."
            )
        holes += is_regular * np.sum(np.diff(times[(first <= times) & (times <= last)]) > 5 * step)
    if holes:
        log.notes.append(
            f"The conditions have {counted(holes, 'hole')} of over five steps, through which the "
            "value before holds."
        )
    rows = rows[(rows[DATE] <= dates.max()) | ~rows["label"].duplicated()]
    rows = rows.rename(columns={"label": series.joined_on} | {f"={h}": h for h in headers})
    return rows.loc[:, rows.columns.notna()].reset_index(drop=True)
