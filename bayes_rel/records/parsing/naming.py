"""Which of a file's columns stands for which standard one."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import known_keys, mapping, suggestion, texts
from bayes_rel.core.errors import InputError, counted, listing
from bayes_rel.records.parsing.numerals import cell_text
from bayes_rel.records.parsing.sheet import Sheet, header_key
from bayes_rel.records.parsing.units import TIMES, unit_in

_BRACKETED = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")
_EXPONENT = re.compile(r"^\d(?:[.,]\d+)?[Ee]\+\d\d$", re.MULTILINE)
_NAMES, _DATES = ("unit", "system"), ("time", "entry", "restored", "installed", "removed")
# Headers that say the opposite of the column that they are given for.
_OPPOSITES = {
    "lower": "upper",
    "upper": "lower",
    "downtime": "up_?time",
    "installed": "remov|retire|decom",
    "removed": "instal",
}


@dataclass(frozen=True)
class Naming:
    """The `known` standard columns, and the headers that the user `asked` for them."""

    known: Collection[str]
    asked: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, columns: object, known: Collection[str], by_request: Collection[str]) -> Naming:
        """Those `by_request` are standard only if the user asks for them."""
        asked = {
            key: () if isinstance(given, str) and not given else texts(f"columns.{key}", given)
            for key, given in mapping("columns", columns or {}).items()
        }
        known_keys(asked, [*known, *by_request], "key of columns")
        for key, headers in asked.items():
            if len(headers) > 1 and key not in (*_NAMES, *_DATES):
                raise InputError(
                    f"columns.{key} is a list, but only a name or a date can be in several "
                    "columns. Give one header."
                )
        return cls([*known, *(key for key in by_request if asked.get(key))], asked)

    @cached_property
    def _names(self) -> dict[str, str]:
        unasked = {key: key for key in self.known if key not in self.asked}
        return unasked | {
            header_key(header): key for key, given in self.asked.items() for header in given
        }

    def standard(self, header: str) -> str | None:
        """A header's standard name. A unit after it, as in 'Time (h)', is passed over."""
        stem = _stem(header)
        name = self._names.get(stem)
        plausible = _BRACKETED.fullmatch(header) or (name in TIMES and unit_in(header))
        return self._names.get(header_key(header)) or (name if plausible else None)

    def applied(self, raw: Sheet, headers: list[str], consumed: Collection[int]) -> Sheet:
        """`raw` has its columns by position. Those `consumed` have served their purpose."""
        places = self._places(raw, headers)
        taken = {place for columns in places.values() for place in columns}
        for place, header in enumerate(headers):
            # A column that has a standard name, but was passed over for another, must not hide it.
            if header and place not in taken and header_key(header) not in self.known:
                places.setdefault(header, [place])
        places = dict(sorted(places.items(), key=lambda item: item[1]))
        joined = {name: _joined(raw, name, columns) for name, columns in places.items()}
        shares_date = "restored" in places and places["restored"][0] in places.get("time", ())
        if shares_date:
            is_open = raw.cells[places["restored"][-1]] == ""
            joined["restored"] = joined["restored"].mask(is_open, "")
        for name in (name for name in _NAMES if name in self.known and name in places):
            for place in places[name]:
                _question_rounded_names(raw, headers[place], raw.cells[place])
        sheet = replace(
            raw,
            cells=pd.DataFrame(joined, raw.cells.index, dtype=object),
            shares_date=shares_date,
            typed={name: raw.typed[place[0]] for name, place in places.items() if len(place) == 1},
            headers={
                name: " and ".join(headers[i] for i in place) for name, place in places.items()
            },
            asked=frozenset(self.asked),
            spare=frozenset(name for name in places if name not in self.known),
            units={
                name: unit
                for name, columns in places.items()
                if name in self.known and (unit := unit_in(headers[columns[0]]))
            },
        )
        for place, header in enumerate(headers):
            cells = raw.cells[place]
            if place not in taken and place not in consumed and (header or (cells != "").any()):
                sheet.unused.setdefault(header or f"column {place + 1}", cells)
        for name, opposite in _OPPOSITES.items():
            if name in sheet and re.match(opposite, header_key(sheet.headers[name])):
                sheet.question_header(name, "Check columns.")
        return sheet

    def _places(self, raw: Sheet, headers: list[str]) -> dict[str, list[int]]:
        """The positions of the standard columns that the file has."""
        places = {}
        for name in self.known:
            matched = []
            for wanted in self.asked.get(name, [name]):
                alike = [i for i in matching(wanted, headers) if self._may_be(name, headers[i])]
                if any(not raw.cells[i].equals(raw.cells[alike[0]]) for i in alike[1:]):
                    raise InputError(
                        f"{raw.source}: two columns could be {name!r}. Rename or remove one."
                    )
                if name in self.asked and not alike:
                    raise InputError(
                        f"{raw.source}: there is no column {wanted!r}, which columns.{name} asks "
                        f"for. {suggestion(wanted, filter(None, headers))}"
                    )
                matched += alike[:1]
            if matched:
                places[name] = matched
        return places

    def _may_be(self, name: str, header: str) -> bool:
        other, key = self.standard(header), header_key(header)
        # One date may serve the times of day at which an outage began and ended.
        days = [self.asked.get(column, ())[:-1] for column in ("time", "restored")]
        is_shared = all(key in map(header_key, headers) for headers in days)
        if is_shared and {name, other} == {"time", "restored"}:
            return True
        if name in self.asked and other not in (name, None):
            raise InputError(f"columns gives {header!r} as both {name} and {other}. Keep one.")
        return other == name


def matching(wanted: str, headers: Sequence[str]) -> list[int]:
    """The positions of a header, or else of that header with a unit after it."""
    key = header_key(wanted)
    exact = [i for i, header in enumerate(headers) if header_key(header) == key]
    return exact or [i for i, header in enumerate(headers) if key and _stem(header) == key]


def _stem(header: str) -> str:
    """A header's key without the unit that may end it."""
    if bracketed := _BRACKETED.fullmatch(header):
        return header_key(bracketed[1])
    return header_key(header).rpartition("_")[0] if unit_in(header) else ""


def _question_rounded_names(raw: Sheet, header: str, names: pd.Series) -> None:
    if rounded := _EXPONENT.findall("\n".join(names.unique())):
        raw.notes.append(
            f"Did a spreadsheet round the long numbers in {header!r}? Different names then become "
            f"one, and count as one: {listing(rounded, 3)}. If so, export that column as text."
        )


def _clock_texts(raw: Sheet, place: int) -> pd.Series:
    """A workbook gives 24:00 as a date."""
    seconds, cells = raw.durations(place), raw.cells[place].copy()
    is_dated = np.isfinite(seconds + raw.values(place, "local"))
    cells[is_dated] = [cell_text(datetime.timedelta(seconds=time)) for time in seconds[is_dated]]
    return cells


def _joined(raw: Sheet, name: str, places: list[int]) -> pd.Series:
    """A name from its parts, or a date from its parts and its time of day."""
    first, *others = (raw.cells[place] for place in places)
    if not others:
        return first
    if name in _DATES:
        days = first.str.replace(r"[T ]0?0:00(?::00(?:\.0+)?)?$", "", regex=True)
        clocks = [*others[:-1], _clock_texts(raw, places[-1])]
        return days.str.cat(clocks, sep=" ").str.strip().where(first != "", "")
    parts = raw.cells[places]
    for place in places:
        raw.refuse_errors(place, name)
    filled = (parts != "").sum(axis=1)
    if partial := filled.between(1, len(places) - 1).sum():
        raw.notes.append(
            f"Part of the {name}'s name is empty in {counted(partial, 'row')}, which makes it "
            f"another {name}."
        )
    names, distinct = first.str.cat(others, sep="/").where(filled > 0, ""), ~parts.duplicated()
    raw.refuse(
        distinct & names.duplicated(),
        f"two different {name}s come to the same name once their parts are joined by '/'. "
        "Rename one.",
    )
    return names
