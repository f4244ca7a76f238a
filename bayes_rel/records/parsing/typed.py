"""Cells of a workbook or a DataFrame that are numbers, dates or durations already."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_EPOCH, _SECOND = datetime.datetime(1970, 1, 1), pd.Timedelta(seconds=1)


def texts_and_values(column: pd.Series) -> tuple[Any, pd.DataFrame]:
    """Each cell's text, for names and messages, and the values of those that have a type.

    The values have a column for each kind that occurs: a `number`; a date's `local` time and its
    zone's `offset`; a `duration`; a `time of day`. All but the first are in seconds.
    """
    try:
        places, cells = pd.factorize(column)
    except TypeError:  # Cells such as lists cannot be hashed.
        places, cells = pd.factorize(column.map(str))
    listed = cells.tolist()
    if cells.dtype.kind in "iuf":
        values = pd.DataFrame({"number": cells.to_numpy(float)})
    elif isinstance(cells, pd.DatetimeIndex):
        local = cells.tz_localize(None)
        values = pd.DataFrame({"local": (local - _EPOCH) / _SECOND})
        if cells.tz is not None:
            values["offset"] = (local - cells.tz_convert(None)) / _SECOND
    else:
        found = {i: _values(cell) for i, cell in enumerate(listed) if not isinstance(cell, str)}
        values = pd.DataFrame(list(found.values()), list(found), dtype=float)
    texts = np.array([*map(cell_text, listed), ""], dtype=object)[places]
    return texts, values.reindex(places).set_axis(column.index)


def _values(cell: Any) -> dict[str, float]:
    if isinstance(cell, datetime.datetime):
        offset = cell.utcoffset()
        return {
            "local": (cell.replace(tzinfo=None) - _EPOCH).total_seconds(),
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
