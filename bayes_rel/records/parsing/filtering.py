"""The `where` option: only the rows that have given values."""

import datetime
import unicodedata
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.arguments import mapping, suggestion
from bayes_rel.errors import InputError, counted, listing
from bayes_rel.records.parsing.naming import Naming, matching
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.typed import cell_text

_MOST_JUDGED = 100_000


def filtered(raw: Sheet, headers: list[str], naming: Naming, where: Any) -> tuple[Sheet, list[int]]:
    """The rows to keep, and the positions of the columns that chose them."""
    kept, places = np.ones(len(raw.cells), dtype=bool), []
    conditions = []
    for header, given in mapping("where", {} if where is None else where).items():
        values = list(given) if isinstance(given, list | tuple | set | range) else [given]
        places.append(place := _place(raw, headers, naming, str(header)))
        if not values:
            raise InputError(f"where.{header} is an empty list. Give the values to keep.")
        raw.refuse_errors(place, str(header))
        found = [_rows_with(raw, place, f"where.{header}", value) for value in values]
        absent = [value for value, rows in zip(values, found, strict=True) if not rows.any()]
        if absent:
            present = [*filter(None, raw.cells[place].value_counts().index[:200])]
            remedy = suggestion(absent[0], present) if present else "That column is empty."
            text = f"row has {absent[0]!r} in {headers[place]!r}. {remedy}"
            if len(absent) == len(values):
                raise InputError(f"{raw.source}: no {text}")
            raw.notes.append(f"No {text}")
        is_met = np.any(found, axis=0)
        kept &= is_met
        others = _others(raw.cells[place][~is_met], values)
        conditions.append(f"{headers[place]} is {listing(map(repr, values))}{others}")
    if not kept.any():
        raise InputError(f"{raw.source}: no row meets all of where. Loosen it.")
    if conditions:
        raw.notes.append(
            f"Kept {kept.sum():,} of {counted(len(kept), 'row')}, where {'; '.join(conditions)}."
        )
    return raw.keeping(kept) if conditions else raw, places


def _others(cells: pd.Series, values: list[Any]) -> str:
    """The values that are left out, led by any that may be a wanted one misspelt."""
    counts, wanted = cells.value_counts()[:_MOST_JUDGED], [_plain(str(one)) for one in values]
    words = sorted(counts.index, key=lambda word: not any(one in _plain(word) for one in wanted))
    shown = listing((f"{word[:40]!r} ({counts[word]:,})" for word in words), 4)
    return f" and not {shown}" if shown else ""


def _place(raw: Sheet, headers: list[str], naming: Naming, wanted: str) -> int:
    found = matching(wanted, headers) or [
        i for i, header in enumerate(headers) if naming.standard(header) == wanted
    ]
    if not found:
        raise InputError(
            f"{raw.source}: there is no column {wanted!r}, which where asks for. "
            f"{suggestion(wanted, filter(None, headers))}"
        )
    if any(not raw.cells[i].equals(raw.cells[found[0]]) for i in found[1:]):
        raise InputError(f"{raw.source}: two columns could be {wanted!r}. Rename or remove one.")
    return found[0]


def _rows_with(raw: Sheet, place: int, key: str, value: Any) -> Any:
    """A number matches by its value, and anything else by its text, in any letter case."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return raw.reading(place).values == float(value)
    if not isinstance(value, str | bool | np.bool_ | datetime.date):
        raise InputError(f"{key} must be text, a number or a list of those, not {value!r}.")
    places, texts = pd.factorize(raw.cells[place].to_numpy(object))
    wanted = _plain(cell_text(value))
    return np.array([_plain(text) == wanted for text in texts])[places]


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().removesuffix("T00:00:00").casefold()
