"""Dates and times as people and their programs write them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats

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
            np.array([_time_of_day(one) for one in clocks]).reshape(-1, 2)[places].T
        )

    def moments(self, order: str) -> Moments:
        midnights = np.array([_midnight(day.casefold().strip(), order) for day in self._days])
        return Moments(midnights[self._day] + self._clock, self._offset)

    def possible_readings(self) -> dict[str, Moments]:
        """The different readings under which the most texts are dates, by order."""
        readings = {order: self.moments(order) for order in ORDERS[:3]}
        counts = {order: np.isfinite(one.local).sum() for order, one in readings.items()}
        kept: dict[str, Moments] = {}
        for order, one in readings.items():
            repeats = any(
                np.array_equal(one.local, other.local, equal_nan=True) for other in kept.values()
            )
            if counts[order] == max(counts.values()) and not repeats:
                kept[order] = one
        # 25/04/21 could be 2025-04-21, but a log read that way by mistake sprawls over decades.
        spans = {
            order: np.ptp(one.local[np.isfinite(one.local)])
            for order, one in kept.items()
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
