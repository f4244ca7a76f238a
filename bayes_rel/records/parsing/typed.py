"""Cells of a workbook or a DataFrame that are numbers, dates or durations already."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats

_EPOCH, _SECOND = datetime.datetime(1970, 1, 1), pd.Timedelta(seconds=1)
# Years at which a time zone can be applied. Those beyond only stand in for no date.
_ZONED_YEARS = np.array(["1700", "2200"], "datetime64[s]")
# Excel's times of a day or more come as dates. Each row has the first and the end of such dates,
# and their day 0. Excel takes 1900 for a leap year.
_DAYS_AS_DATES = np.array(
    [
        ["1900-01-01", "1900-03-01", "1899-12-31"],
        ["1900-03-01", "1901-01-01", "1899-12-30"],
        ["1904-01-01", "1905-01-01", "1904-01-01"],
    ],
    "datetime64[s]",
).astype(float)


def texts_and_values(column: pd.Series) -> tuple[Any, pd.DataFrame]:
    """Each cell's text, for names and messages, and the values of those that have a type.

    The values have a column for each kind that occurs: a `number`; a date's `local` time and its
    zone's `offset`; a `duration`; a `time of day`. All but the first are in seconds.
    """
    try:
        places, cells = pd.factorize(column)
    except TypeError:  # Cells such as lists cannot be hashed.
        places, cells = pd.factorize(column.map(str))
    if isinstance(cells, pd.DatetimeIndex) and cells.tz is not None:
        utc = cells.tz_convert(None).to_numpy()
        cells = pd.DatetimeIndex(utc.clip(*_ZONED_YEARS.astype(utc.dtype)), tz="UTC").tz_convert(
            cells.tz
        )
    listed = cells.tolist()
    if cells.dtype.kind in "iuf":
        values = pd.DataFrame({"number": cells.to_numpy(float)})
    elif isinstance(cells, pd.DatetimeIndex):
        values = pd.DataFrame({"local": _seconds(cells.tz_localize(None))})
        if cells.tz is not None:
            values["offset"] = (values["local"] - _seconds(cells.tz_convert(None))).round()
    else:
        found = {i: _values(cell) for i, cell in enumerate(listed) if not isinstance(cell, str)}
        values = pd.DataFrame(list(found.values()), list(found), dtype=float)
    texts = np.array([*map(cell_text, listed), ""], dtype=object)[places]
    return texts, values.reindex(places).set_axis(column.index)


def _seconds(moments: pd.DatetimeIndex) -> Floats:
    """By NumPy, as pandas 2 would count in nanoseconds, which overflow after 2262."""
    return (moments.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def durations_of(duration: Floats, time_of_day: Floats, local: Floats) -> Floats:
    """A column's values of these three kinds as lengths of time, with NaN for true dates."""
    seconds = np.fmin(duration, time_of_day)
    # Databases and pandas put every time of day on 1 January 1900.
    if np.isnan(seconds).all() and not (local >= _DAYS_AS_DATES[0, 0] + 86_400).any():
        return seconds
    for first, end, zero in _DAYS_AS_DATES:
        seconds = np.where((first <= local) & (local < end), local - zero, seconds)
    return seconds


def _values(cell: Any) -> dict[str, float]:
    if isinstance(cell, datetime.datetime):
        offset = cell.utcoffset()
        return {
            "local": (datetime.datetime.combine(cell.date(), cell.time()) - _EPOCH).total_seconds(),
            "offset": np.nan if offset is None else offset.total_seconds(),
        }
    if isinstance(cell, datetime.date):
        return {"local": (cell - _EPOCH.date()).total_seconds()}
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return {"duration": cell / _SECOND}
    if isinstance(cell, datetime.time):
        since_midnight = datetime.datetime.combine(_EPOCH, cell, tzinfo=None) - _EPOCH
        return {"time of day": since_midnight.total_seconds()}
    is_number = isinstance(cell, Real | Decimal) and not isinstance(cell, bool)
    return {"number": float(cell)} if is_number else {}


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(float(cell))
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds()), 3), 60)
        sign = "-" * (cell.total_seconds() < 0)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(
            ".000"
        )
    return "" if cell is None else str(cell)
