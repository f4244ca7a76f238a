"""A sheet's columns of dates, read in one order of day and month."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats, choice
from bayes_rel.records.parsing import dates
from bayes_rel.records.parsing.dates import Moments
from bayes_rel.records.parsing.sheet import BLANKS, Sheet

# Programs write 1900-01-01, 9999-12-31 and the like for a date that is not there.
EARLIEST, LATEST = (np.datetime64(year, "s").astype(float) for year in ("1901", "2099"))
_ZERO_DAYS = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], "datetime64[s]").astype(float)
_OLDEST_PLANT = np.datetime64("1800", "s").astype(float)
_COMPACT = re.compile(r"(19[5-9]|20\d)\d{5}(\d{4}|\d{6}|\.0+)?")
_DAY_NUMBER = re.compile(r"\d{1,6}(?:[.,]\d*)?(?: \d\d?:.*)?")
_FROM_1900_TO_1904 = 1462 * dates.DAY
_YEAR = re.compile(r"(?:1[89]|20)\d\d|9999")
_NO_DATE = re.compile(r"unknown|\?|nat|0[0./: -]*", re.IGNORECASE)
# In these a year alone is a date, and plant may be older than `EARLIEST`.
_OF_ASSETS = ("installed", "removed")


def is_blank(text: str) -> bool:
    return text.casefold() in BLANKS or bool(_NO_DATE.fullmatch(text))


def holds_dates(sheet: Sheet, column: str) -> bool:
    """Whether a column's cells are dates, not numbers or words."""
    if np.isfinite(sheet.values(column, "local")).mean() > 0.5:
        return True
    texts = pd.unique(sheet.cells[column].to_numpy(object))
    sample = [text for text in texts[:: max(len(texts) // 200, 1)] if not is_blank(text)]
    sample = [text.removesuffix(dates.unknown_zone(text)).strip() for text in sample]
    if not sample:
        return False
    if column in _OF_ASSETS and np.mean([bool(_YEAR.fullmatch(text)) for text in sample]) > 0.5:
        return True
    dated = max(
        np.isfinite(one.local).mean() for one in dates.Written(sample).possible_readings().values()
    )
    # Such dates are numbers too, so one mistyped date must not turn them all into ages.
    if np.mean([bool(_COMPACT.fullmatch(text)) for text in sample]) > 0.5:
        return dated > 0.5
    numbers = Sheet(sheet.source, pd.DataFrame({column: sample}), style=sheet.style).reading(column)
    return dated > 0 and dated >= np.isfinite(numbers.values).mean()


def read_dates(sheet: Sheet, columns: Sequence[str], order: str | None) -> dict[str, Moments]:
    """Each column's dates. All but `time` may have empty cells, which give NaN."""
    if order is not None:
        choice("dates", order, dates.ORDERS)
    local, offset = (
        np.concatenate([sheet.values(column, kind) for column in columns])
        for kind in ("local", "offset")
    )
    is_text = np.isnan(local)
    cells = np.concatenate([_written(sheet, column) for column in columns])
    is_text &= cells != ""
    if is_text.any():
        places, texts = pd.factorize(cells[is_text])
        found = _settled(sheet, columns, list(texts), order)
        local[is_text], offset[is_text] = found.local[places], found.offset[places]
    parts = (np.split(one, len(columns)) for one in (local, offset, is_text))
    return {
        column: _checked(sheet, column, Moments(own, zone), written)
        for column, own, zone, written in zip(columns, *parts, strict=True)
    }


def _written(sheet: Sheet, column: str) -> np.ndarray:
    if column == "time":
        return sheet.cells[column].to_numpy(object)
    places, texts = pd.factorize(sheet.cells[column].to_numpy(object))
    if column in _OF_ASSETS:
        texts = [f"{text}-01-01" if _YEAR.fullmatch(text) else text for text in texts]
    return np.array(["" if is_blank(text) else text for text in texts], dtype=object)[places]


def _checked(sheet: Sheet, column: str, found: Moments, written: np.ndarray) -> Moments:
    sheet.refuse(
        written & np.isnan(found.local),
        lambda row: f"{column} is {row[column]!r}, {_why_no_date(row[column])}",
    )
    if column == "time":
        _question_half_converted(sheet, found.local, written)
        return found
    is_early = found.local < (_OLDEST_PLANT if column in _OF_ASSETS else EARLIEST)
    stand_ins = is_early | np.isin(found.local, _ZERO_DAYS) | (found.local > LATEST)
    return found._replace(local=np.where(stand_ins, np.nan, found.local))


def _why_no_date(text: str) -> str:
    if zone := dates.unknown_zone(text):
        return (
            f"and the time zone {zone!r} is not known by one offset all over the world. Write the "
            "offset, such as -06:00, or leave the zone out of all the times."
        )
    is_day_number = re.fullmatch(r"\d{5}([.,]\d+)?", text)
    option = ', or set dates = "excel"' if is_day_number else ""
    return f"which is not a date like the others. Correct it{option}."


def _question_half_converted(sheet: Sheet, local: Floats, written: np.ndarray) -> None:
    """Under other regional settings Excel swaps day and month where it can, and leaves the rest."""
    if written.any() and (~written).sum() > 2:
        days = pd.DatetimeIndex(local.astype(np.int64).astype("datetime64[s]")).day
        if ((days > 12) == written).all():
            sheet.notes.append(
                "Did a spreadsheet swap day and month? Every date after the 12th is text, and no "
                "other is. If so, use the file as it was exported."
            )


def _settled(sheet: Sheet, columns: Sequence[str], texts: list[str], order: str | None) -> Moments:
    written = dates.Written(texts)
    readings = {order: written.moments(order)} if order else written.possible_readings()
    (order, moments), *others = readings.items()
    if others and np.isfinite(moments.local).all():
        other_order, other = others[0]
        place = int(np.argmax(moments.local != other.local))
        sheet.refuse(
            (sheet.cells[list(columns)] == texts[place]).any(axis=1),
            f"the dates are ambiguous: {texts[place]!r} is {dates.as_date(moments.local[place])} "
            f"or {dates.as_date(other.local[place])}. Set dates = "
            f'"{order}" or "{other_order}".',
        )
    return _from_first_year(sheet, texts, moments) if order == "excel" else moments


def _from_first_year(sheet: Sheet, texts: list[str], moments: Moments) -> Moments:
    """Day numbers are read as from 1900, but a workbook may count them from 1904."""
    is_number = np.array([bool(_DAY_NUMBER.fullmatch(text)) for text in texts])
    if sheet.first_year == 1900 or not is_number.any():
        return moments
    if sheet.first_year is None:
        sheet.notes.append(
            "Day numbers are counted from 1900. If this workbook uses the 1904 date system, they "
            "are four years early: format them as dates, or save it as .xlsx."
        )
        return moments
    sheet.notes.append("Day numbers are counted from 1904, as in this workbook.")
    return moments._replace(local=moments.local + is_number * _FROM_1900_TO_1904)
