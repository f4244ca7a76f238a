"""Dates and times as people and their programs write them, and a sheet's columns of those."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, choice
from bayes_rel.core.errors import Note
from bayes_rel.records.parsing.sheet import BLANKS, Sheet

ORDERS = ("day-first", "month-first", "year-first", "excel", "none")
DAY = 86_400.0

_MONTHS = {
    spelling: number
    for number, spellings in enumerate(
        (
            "january januar janvier enero",
            "february februar février febrero",
            "march märz mrz mars marzo",
            "april avril abril",
            "may mai mayo",
            "june juni juin junio",
            "july juli juillet julio",
            "august août agosto",
            "september sept septembre septiembre",
            "october oktober octobre octubre",
            "november novembre noviembre",
            "december dezember décembre diciembre",
        ),
        start=1,
    )
    for name in spellings.split()
    for spelling in (name, name[:3])
    if spelling != "jui"
}
# Abbreviations that mean one offset all over the world.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "kst": 9, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "mdt": -6, "pdt": -7, "mez": 1, "mesz": 2, "aest": 10, "aedt": 11}
_ZONE_NAME = re.compile(
    r"(?<=:\d\d)(?:[.,]\d+)?(?: ?[ap]\.?m\.?)?+ ?([(\[]?[a-z][a-z/_ ]*[)\]]?)$", re.I
)
_CLOCK = re.compile(
    r"(?:(?P<korean>오전|오후) ?)?(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>[a-z]{1,4})? ?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? | ?\(\w+\)$")
_STAMP = re.compile(r"^(\d{8})[ Tt]?(\d\d)(\d\d)(\d\d)?(?=[Zz]?$)")
_EXCEL_EPOCH = -25_569 * DAY


class Moments(NamedTuple):
    """Seconds since 1970 as the clock showed them, and that clock's offset from UTC.

    NaN marks a text that is no date, and an offset that is not given.
    """

    local: Floats
    offset: Floats


class Written:
    """Texts cut into a date and a time of day. Logs repeat both, so each is read only once."""

    def __init__(self, texts: Sequence[str]) -> None:
        texts = [text if ":" in text else _STAMP.sub(_with_colons, text) for text in texts]
        cuts = [_start_of_clock(text) for text in texts]
        self._day, self._days = pd.factorize(
            np.array([t[:cut] for t, cut in zip(texts, cuts, strict=True)], object)
        )
        places, clocks = pd.factorize(
            np.array([t[cut:] for t, cut in zip(texts, cuts, strict=True)], object)
        )
        self._clock, self._offset = (
            np.array([_time_of_day(clock) for clock in clocks]).reshape(-1, 2)[places].T
        )

    def moments(self, order: str) -> Moments:
        midnights = np.array([_midnight(day.casefold().strip(), order) for day in self._days])
        return Moments(midnights[self._day] + self._clock, self._offset)

    def possible_readings(self) -> dict[str, Moments]:
        """The different readings under which the most texts are dates, by order."""
        readings = {order: self.moments(order) for order in ORDERS[:3]}
        counts = {order: np.isfinite(moments.local).sum() for order, moments in readings.items()}
        kept: dict[str, Moments] = {}
        for order, reading in readings.items():
            repeats = any(
                np.array_equal(reading.local, other.local, equal_nan=True)
                for other in kept.values()
            )
            if counts[order] == max(counts.values()) and not repeats:
                kept[order] = reading
        # 25/04/21 could be 2025-04-21, but a log read that way by mistake sprawls over decades.
        spans = {
            order: np.ptp(moments.local[np.isfinite(moments.local)])
            for order, moments in kept.items()
            if counts[order]
        }
        if spans.get("year-first", 0) > 2 * min(spans.values(), default=0):
            del kept["year-first"]
        return kept


def unknown_zone(text: str) -> str:
    """The name that ends this time, if it is of no zone with one offset all over the world."""
    name = _ZONE_NAME.search(text)
    return name[1] if name and name[1].casefold() not in _ZONES else ""


def _with_colons(stamp: re.Match[str]) -> str:
    return f"{stamp[1]} {stamp[2]}:{stamp[3]}:{stamp[4] or '00'}"


def _start_of_clock(text: str) -> int:
    head, colon, _ = text.partition(":")
    if not colon:
        return len(text)
    date = head.rstrip("0123456789")
    return date.rindex("오") if "오" in date else len(date)


def _time_of_day(text: str) -> tuple[float, float]:
    """Seconds after midnight, and the zone's offset."""
    if not text:
        return 0.0, np.nan
    parts = _CLOCK.fullmatch(text.casefold())
    if parts is None or (parts["zone"] and parts["zone"] not in _ZONES):
        return np.nan, np.nan
    hour, minute, second = (
        int(parts["hour"]),
        int(parts["minute"]),
        float((parts["second"] or "0").replace(",", ".")),
    )
    if half := parts["half"] or parts["korean"]:
        hour = hour % 12 + 12 * (half[0] == "p" or half == "오후") if hour <= 12 else 99
    clock, offset = 3600 * hour + 60 * minute + second, np.nan
    if clock > DAY or minute > 59 or second >= 61:
        return np.nan, np.nan
    if parts["sign"]:
        offset = int(f"{parts['sign']}1") * (
            3600 * int(parts["hours"]) + 60 * int(parts["minutes"] or 0)
        )
    elif parts["zone"]:
        offset = 3600 * _ZONES[parts["zone"]]
    return clock, offset


def _midnight(text: str, order: str) -> float:
    if order == "excel" and re.fullmatch(r"\d{1,6}([.,]\d*)?", text):
        return _EXCEL_EPOCH + round(float(text.replace(",", ".")) * DAY)
    text = re.sub(r"(?<=\d)t$|(?<=^\d{8})\.0+$", "", text)
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|[년월일]|\b(?:of|de)\b", " ", _WEEKDAY.sub("", text))
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)|(\d\d?)([a-z]{3})(\d{4}|\d\d)", text):
        fields = [field for field in compact.groups() if field]
    else:
        fields = re.split(r"[-/., ]+", text.strip("., "))
    if len(fields) != 3:
        return np.nan
    if len(fields[0]) == 4 and fields[0].isdigit():
        year, month, day = fields
    elif fields[0] in _MONTHS or (order == "month-first" and fields[1] not in _MONTHS):
        month, day, year = fields
    elif order == "year-first" and len(fields[2]) <= 2:
        year, month, day = fields
    elif order == "day-first" or fields[1] in _MONTHS:
        day, month, year = fields
    else:
        return np.nan
    try:
        # Two digits are read as Excel reads them, with the century turning a little later.
        full_year = int(year) + {2: 2000 if int(year) < 60 else 1900, 4: 0}[len(year)]
        date = datetime.date(full_year, _MONTHS.get(month) or int(month), int(day))
    except (ValueError, KeyError, OverflowError):
        return np.nan
    return (date - datetime.date(1970, 1, 1)).days * DAY


def as_date(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(" 00:00:00")


# Programs write 1900-01-01, 9999-12-31 and the like for a date that is not there.
EARLIEST, LATEST = (np.datetime64(year, "s").astype(float) for year in ("1901", "2099"))
_ZERO_DAYS = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], "datetime64[s]").astype(float)
_OLDEST_PLANT = np.datetime64("1800", "s").astype(float)
_COMPACT = re.compile(r"(19[5-9]|20\d)\d{5}(\d{4}|\d{6}|\.0+)?")
_DAY_NUMBER = re.compile(r"\d{1,6}(?:[.,]\d*)?(?: \d\d?:.*)?")
_FROM_1900_TO_1904 = 1462 * DAY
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
    sample = [text.removesuffix(unknown_zone(text)).strip() for text in sample]
    if not sample:
        return False
    if column in _OF_ASSETS and np.mean([bool(_YEAR.fullmatch(text)) for text in sample]) > 0.5:
        return True
    dated = max(
        np.isfinite(reading.local).mean()
        for reading in Written(sample).possible_readings().values()
    )
    # Such dates are numbers too, so one mistyped date must not turn them all into ages.
    if np.mean([bool(_COMPACT.fullmatch(text)) for text in sample]) > 0.5:
        return dated > 0.5
    numbers = Sheet(sheet.source, pd.DataFrame({column: sample}), style=sheet.style).reading(column)
    return dated > 0 and dated >= np.isfinite(numbers.values).mean()


def read_dates(sheet: Sheet, columns: Sequence[str], order: str | None) -> dict[str, Moments]:
    """Each column's dates. All but `time` may have empty cells, which give NaN."""
    if order is not None:
        choice("dates", order, ORDERS)
    local, offset = (
        np.concatenate([sheet.values(column, kind) for column in columns])
        for kind in ("local", "offset")
    )
    is_text = np.isnan(local)
    cells = np.concatenate([_written(sheet, column) for column in columns])
    is_text &= cells != ""
    if is_text.any():
        places, texts = pd.factorize(cells[is_text])
        moments = _settled(sheet, columns, list(texts), order)
        local[is_text], offset[is_text] = moments.local[places], moments.offset[places]
    parts = (np.split(array, len(columns)) for array in (local, offset, is_text))
    return {
        column: _checked(sheet, column, Moments(local_times, zone), written)
        for column, local_times, zone, written in zip(columns, *parts, strict=True)
    }


def _written(sheet: Sheet, column: str) -> np.ndarray:
    if column == "time":
        return sheet.cells[column].to_numpy(object)
    places, texts = pd.factorize(sheet.cells[column].to_numpy(object))
    if column in _OF_ASSETS:
        texts = [f"{text}-01-01" if _YEAR.fullmatch(text) else text for text in texts]
    return np.array(["" if is_blank(text) else text for text in texts], dtype=object)[places]


def _checked(sheet: Sheet, column: str, moments: Moments, written: np.ndarray) -> Moments:
    sheet.refuse(
        written & np.isnan(moments.local),
        lambda row: f"{column} is {row[column]!r}, {_why_no_date(row[column])}",
    )
    if column == "time":
        _question_half_converted(sheet, moments.local, written)
        return moments
    is_early = moments.local < (_OLDEST_PLANT if column in _OF_ASSETS else EARLIEST)
    stand_ins = is_early | np.isin(moments.local, _ZERO_DAYS) | (moments.local > LATEST)
    return moments._replace(local=np.where(stand_ins, np.nan, moments.local))


def _why_no_date(text: str) -> str:
    if zone := unknown_zone(text):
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
    written = Written(texts)
    readings = {order: written.moments(order)} if order else written.possible_readings()
    (order, moments), *others = readings.items()
    if others and np.isfinite(moments.local).all():
        other_order, other = others[0]
        place = int(np.argmax(moments.local != other.local))
        sheet.refuse(
            (sheet.cells[list(columns)] == texts[place]).any(axis=1),
            f"the dates are ambiguous: {texts[place]!r} is {as_date(moments.local[place])} "
            f"or {as_date(other.local[place])}. Set dates = "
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
    sheet.notes.append(Note("Day numbers are counted from 1904, as in this workbook."))
    return moments._replace(local=moments.local + is_number * _FROM_1900_TO_1904)
