"""Numbers as people write them, and as workbooks and DataFrames hold them."""

from __future__ import annotations

import datetime
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats

_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
_SPACED = re.compile(r"[-+]?[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]*)?")
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{2}})*(?:\{mark}[0-9]{{3}})+(?:\{other}[0-9]*)?"
    )
    for mark, other in (",.", ".,")
}


class Style(NamedTuple):
    """What is known of how a file writes numbers: its separator, and the user's `decimal`."""

    separator: str | None = None
    decimal: str | None = None


class Reading(NamedTuple):
    """NaN marks what is no number. `doubt` is a cell that could as well be read the other way."""

    values: Floats
    decimal: str
    doubt: str | None = None


def parse_numbers(cells: pd.Series, decimal: str = ".") -> Floats:
    """Cells as exactly rounded numbers, with NaN for what is not one."""
    places, texts = pd.factorize(cells.to_numpy(object))
    if decimal == "." and not _NOT_PLAIN.search("\n".join(texts)):
        try:
            return np.array([text or "nan" for text in texts], dtype=float)[places]
        except ValueError:
            pass
    return np.array([_number(text, decimal) for text in texts], dtype=float)[places]


def _number(text: str, decimal: str) -> float:
    thousands, text = (
        "," if decimal == "." else ".",
        unicodedata.normalize("NFKC", text).replace("−", "-"),
    )
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    elif thousands in text:
        text = text.replace(thousands, "") if _GROUPED[thousands].fullmatch(text) else ""
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else np.nan


def read_numbers(cells: pd.Series, style: Style) -> Reading:
    """Read a column with the decimal mark under which more of its cells are numbers.

    Cells such as 1,234 are numbers under both, and then the file's habits decide, if they can.
    """
    if style.decimal:
        return Reading(parse_numbers(cells, style.decimal), style.decimal)
    by_point = parse_numbers(cells)
    if style.separator != ";" and "," not in "".join(cells.to_numpy(object)):
        return Reading(by_point, ".")
    by_comma = parse_numbers(cells, ",")
    lead = np.isfinite(by_point).sum() - np.isfinite(by_comma).sum()
    differs = np.isfinite(by_point) & np.isfinite(by_comma) & (by_point != by_comma)
    if lead or not differs.any():
        return Reading(by_comma, ",") if lead < 0 else Reading(by_point, ".")

    doubtful, unmarked = cells[differs], by_point[np.isfinite(by_point) & ~differs]
    mark = "," if "," in doubtful.iloc[0] else "."
    as_decimal, as_thousands = (Reading(by_comma, ","), Reading(by_point, "."))[
        :: 1 if mark == "," else -1
    ]
    # Whoever marks thousands marks them all; whoever writes 950 does not write 1.2 as 1.200.
    if (np.abs(unmarked) >= 1000).any():
        return as_decimal
    padded = unmarked.any() and doubtful.str.endswith("0").any()
    if mark == {",": ",", ";": "."}.get(style.separator or ""):
        if mark == "," or padded:
            return as_thousands
    elif style.separator == ";" and not padded:
        return as_decimal
    elif padded and style.separator != ";":
        return as_thousands
    return as_decimal._replace(doubt=doubtful.iloc[0])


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
        typed = {i: _values(cell) for i, cell in enumerate(listed) if not isinstance(cell, str)}
        values = pd.DataFrame(list(typed.values()), list(typed), dtype=float)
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


def cell_text(cell: object) -> str:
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
