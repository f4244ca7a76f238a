"""The option `where`: the rows with certain values, patterns or sizes."""

from __future__ import annotations

import datetime
import fnmatch
import operator
import re
import unicodedata
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import mapping, suggestion
from bayes_rel.core.arrays import Mask
from bayes_rel.core.errors import InputError, Note, counted, listing
from bayes_rel.records.parsing.dates import DAY, holds_dates, read_dates
from bayes_rel.records.parsing.money import checked_sums, sums_in
from bayes_rel.records.parsing.naming import Naming, matching
from bayes_rel.records.parsing.numerals import cell_text
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.vocabulary import holds_costs

_ORDERS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_COMPARISON = re.compile(r"\s*(!=|<>|>=|<=|>|<)\s*(.*?)\s*", re.DOTALL)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?")
_MOST_JUDGED = 100_000


def filtered(
    raw: Sheet,
    headers: list[str],
    naming: Naming,
    where: Mapping[str, object] | None,
    dates: str | None,
) -> tuple[Sheet, list[int]]:
    """The rows to keep, and the positions of the columns that chose them.

    `dates` is the option that gives the order of day and month.
    """
    kept, places = np.ones(len(raw.cells), dtype=bool), []
    conditions = []
    for header, given in mapping("where", {} if where is None else where).items():
        values = list(given) if isinstance(given, list | tuple | set | range) else [given]
        places.append(place := _place(raw, headers, naming, str(header)))
        if not values:
            raise InputError(f"where.{header} is an empty list. Give the values to keep.")
        raw.refuse_errors(place, str(header))
        is_met = _meeting(raw, place, headers[place], values, dates)
        kept &= is_met
        others = _others(raw.cells[place][~is_met], values)
        conditions.append(f"{headers[place]} is {listing(map(repr, values))}{others}")
    if not kept.any():
        raise InputError(f"{raw.source}: no row meets all of where. Loosen it.")
    if conditions:
        raw.notes.append(
            Note(
                f"Kept {kept.sum():,} of {counted(len(kept), 'row')}, where "
                f"{'; '.join(conditions)}."
            )
        )
    return raw.keeping(kept) if conditions else raw, places


def _meeting(raw: Sheet, place: int, header: str, values: list[Any], dates: str | None) -> Mask:
    """A row must have one of the values or lie within all the bounds, and be none that is shut out.

    Text that a cell holds as it stands, such as ">5 years", is neither a bound nor a pattern.
    """
    key, wanted, bounds, shut_out = f"where.{header}", [], [], []
    for value in values:
        rows = _rows_with(raw, place, key, value)
        comparison = isinstance(value, str) and not rows.any() and _COMPARISON.fullmatch(value)
        if not comparison:
            wanted.append((value, rows if rows.any() else _rows_like(raw, place, value)))
        elif comparison[1] in _ORDERS:
            bounds.append(_within(raw, place, header, comparison[1], comparison[2], dates))
        else:
            other = comparison[2]
            rows = _rows_with(raw, place, key, other) | _rows_like(raw, place, other)
            if _NUMBER.fullmatch(other):
                rows |= _rows_with(raw, place, key, float(other))
            shut_out.append(rows)
    if absent := [value for value, rows in wanted if not rows.any()]:
        present = [*filter(None, raw.cells[place].value_counts().index[:200])]
        remedy = suggestion(absent[0], present) if present else "That column is empty."
        text = f"row has {absent[0]!r} in {header!r}. {remedy}"
        if len(absent) == len(wanted) and not bounds:
            raise InputError(f"{raw.source}: no {text}")
        raw.notes.append(f"No {text}")
    ways = [rows for _, rows in wanted] + [np.all(bounds, axis=0)] * bool(bounds)
    return (np.any(ways, axis=0) if ways else np.True_) & ~np.any(shut_out, axis=0)


def _rows_like(raw: Sheet, place: int, value: object) -> Mask:
    """Only * is special in a pattern: it stands for any text."""
    if not (isinstance(value, str) and "*" in value):
        return np.zeros(len(raw.cells), bool)
    pattern = re.compile(fnmatch.translate(re.sub(r"([?[])", r"[\1]", _plain(value))))
    places, texts = pd.factorize(raw.cells[place].to_numpy(object))
    return np.array([bool(text and pattern.match(_plain(text))) for text in texts])[places]


def _within(raw: Sheet, place: int, header: str, sign: str, bound: str, dates: str | None) -> Mask:
    """An empty cell is within no bound. A date alone stands for its whole day."""
    column = Sheet(
        raw.source,
        raw.cells[place].to_frame(header),
        style=raw.style,
        typed={header: raw.typed[place]},
        first_year=raw.first_year,
    )
    if _NUMBER.fullmatch(bound):
        sizes = checked_sums(column, header)
        return _ORDERS[sign](sizes, float(bound))
    moment = pd.to_datetime(bound, errors="coerce") if _DATE.fullmatch(bound) else pd.NaT
    if pd.isna(moment) or not (dates == "excel" or holds_dates(column, header)):
        raise InputError(
            f"where.{header} is {sign + bound!r}. Compare a column of numbers with a plain number, "
            'as in ">2000.5", or one of dates with a date, as in ">=2021-03-04". For '
            'Excel\'s day numbers, set dates = "excel".'
        )
    seconds = read_dates(column, [header], dates)[header].local
    return _ORDERS[sign](seconds if ":" in bound else seconds // DAY * DAY, moment.timestamp())


def _others(cells: pd.Series, values: list[Any]) -> str:
    """The values that are left out, led by any that may be a wanted one misspelt."""
    counts, wanted = cells.value_counts()[:_MOST_JUDGED], [_plain(str(value)) for value in values]
    words = sorted(
        counts.index, key=lambda word: not any(typed in _plain(word) for typed in wanted)
    )
    shown = listing((f"{word[:40]!r} ({counts[word]:,})" for word in words), 4)
    return f" and not {shown}" if shown else ""


def _place(raw: Sheet, headers: list[str], naming: Naming, wanted: str) -> int:
    places = matching(wanted, headers) or [
        i for i, header in enumerate(headers) if naming.standard(header) == wanted
    ]
    if not places:
        raise InputError(
            f"{raw.source}: there is no column {wanted!r}, which where asks for. "
            f"{suggestion(wanted, filter(None, headers))}"
        )
    if any(not raw.cells[i].equals(raw.cells[places[0]]) for i in places[1:]):
        raise InputError(f"{raw.source}: two columns could be {wanted!r}. Rename or remove one.")
    return places[0]


def _rows_with(raw: Sheet, place: int, key: str, value: object) -> Mask:
    """A number matches by its value, and anything else by its text, in any letter case."""
    if isinstance(value, Real) and not isinstance(value, bool):
        is_money = holds_costs(key, raw.cells[place][raw.cells[place] != ""])
        return (sums_in(raw, place) if is_money else raw.reading(place).values) == float(value)
    if not isinstance(value, str | bool | np.bool_ | datetime.date):
        raise InputError(f"{key} must be text, a number or a list of those, not {value!r}.")
    places, texts = pd.factorize(raw.cells[place].to_numpy(object))
    wanted = _plain(cell_text(value))
    return np.array([_plain(text) == wanted for text in texts])[places]


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().removesuffix("T00:00:00").casefold()
