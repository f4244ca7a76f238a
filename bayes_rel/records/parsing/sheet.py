"""A table as it was saved: cells of text, each with the row that it came from."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_rel.arguments import NON_NEGATIVE, REAL, Floats, Range
from bayes_rel.errors import InputError, counted, listing
from bayes_rel.files import PathLike
from bayes_rel.records.parsing.numerals import Style, read_numbers

Source: TypeAlias = PathLike | pd.DataFrame

# What programs and people write for a number that is not there.
BLANKS = ("", "na", "n/a", "nan", "null", "none", "-", "–", "—")
_ERROR = re.compile(r"#[A-Z][A-Z/0 ]*[!?]")
# F is "failed" beside S or C and "false" beside T, so `flags` looks at its company.
_YES = ("1", "true", "t", "yes", "y", "failed", "failure", "fail", "ja", "wahr", "oui", "예")
_NO = (
    "0",
    "false",
    "no",
    "n",
    "censored",
    "suspended",
    "running",
    "nein",
    "falsch",
    "non",
    "아니오",
)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Stripped text cells. The index holds row numbers as a spreadsheet shows them.

    `units` holds any unit of time that a standard column's header named.
    """

    source: str
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    style: Style = field(default_factory=Style)
    units: Mapping[str, str] = field(default_factory=dict)

    def __contains__(self, column: str) -> bool:
        return column in self.cells.columns

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self:
                raise InputError(
                    f"{self.source}: the column {column!r} is missing; the file has "
                    f"{listing((repr(one[:40]) for one in self.cells.columns), most=20)}. Rename "
                    f'one, or name it with columns = {{ {column} = "its header" }}.'
                )

    def with_cells(self, cells: pd.DataFrame) -> Sheet:
        return replace(self, cells=cells)

    def keeping(self, rows: Any) -> Sheet:
        return self.with_cells(self.cells[np.asarray(rows)])

    def refuse(self, bad: Any, message: str | Callable[[pd.Series], str]) -> None:
        """Refuse the sheet at the first row marked bad, if there is one."""
        rows = np.flatnonzero(np.asarray(bad))
        if len(rows):
            first = self.cells.iloc[rows[0]]
            others = f" (and {counted(len(rows) - 1, 'more row')})" if len(rows) > 1 else ""
            cause = message if isinstance(message, str) else message(first)
            raise InputError(f"{self.source}, row {first.name}{others}: {cause}")

    def names(self, column: str) -> pd.Series:
        self.refuse(self.cells[column] == "", f"{column} is empty. Fill it in or remove the row.")
        return self.labels(column)

    def labels(self, column: str) -> pd.Series:
        """Text that may be empty. A spreadsheet's error would otherwise pass for a name."""
        cells = self.cells[column]
        errors = [cell for cell in cells.unique() if cell[:1] == "#" and _ERROR.fullmatch(cell)]
        self.refuse(
            cells.isin(errors),
            lambda row: f"{column} is {row[column]!r}, a spreadsheet's error. Correct it.",
        )
        return cells

    def numbers(self, column: str, allowed: Range = REAL, blank: float | None = None) -> Floats:
        """The column as numbers. Empty cells become `blank`, or are refused without it."""
        cells = self.names(column) if blank is None else self.cells[column]
        values, decimal, doubt = read_numbers(cells, self.style)
        empty = np.isnan(values)
        empty[empty] = cells[empty].str.casefold().isin(BLANKS if blank is not None else ())
        others = " like the others" * bool(np.isfinite(values).any())
        self.refuse(
            ~np.isfinite(values) & ~empty,
            lambda row: f"{column} is {row[column]!r}, which is not a number{others}. Correct it.",
        )
        self.refuse(
            cells == doubt,
            f"{column} is {doubt}, which is ambiguous: its mark may be a decimal mark or may set "
            'off thousands. Set decimal = "." or ",".',
        )
        if (
            not self.style.decimal
            and cells[:1000].str.contains("," if decimal == "." else ".", regex=False).any()
        ):
            self.notes.append(
                f"In {column}, {'commas' if decimal == '.' else 'points'} set off thousands."
            )
        self.refuse(
            np.abs(values) > 1e100,
            lambda row: f"{column} is {row[column]}, which is too large to be meant. Correct it.",
        )
        outside = (values < allowed.lower) | (values > allowed.upper)
        if not allowed.closed:
            outside |= (values == allowed.lower) | (values == allowed.upper)
        self.refuse(
            outside,
            lambda row: (
                f"{column} is {'negative, ' if row[column][0] in '-−' else ''}{row[column]}, "
                f"but must be {allowed}. Correct it."
            ),
        )
        return np.where(empty, np.nan if blank is None else blank, values)

    def counts(self, column: str) -> Floats:
        values = self.numbers(column, NON_NEGATIVE)
        self.refuse(
            (values != np.round(values)) | (values > 2**53),
            lambda row: f"{column} is {row[column]}, but must be a whole number. Correct it.",
        )
        return values

    def flags(self, column: str) -> Any:
        cells = self.cells[column].str.replace(r"^([01])[.,]0+$", r"\1", regex=True)
        meanings = dict.fromkeys(_YES, "yes") | dict.fromkeys(_NO, "no")
        seen = set(cells.str.casefold().unique())
        if seen & {"s", "c"} and seen <= {"f", "s", "c"}:
            meanings |= {"f": "yes", "s": "no", "c": "no"}
        elif seen == {"t", "f"}:
            meanings |= {"f": "no"}
        flagged = self.with_cells(self.cells.assign(**{column: cells}))
        return (flagged.words(column, meanings, "Write 1 or 0, or yes or no.") == "yes").to_numpy()

    def words(self, column: str, meanings: Mapping[str, str], remedy: str) -> pd.Series:
        """Translate a column of words, in any letter case. Unknown ones are listed and refused."""
        cells = self.cells[column]
        known = {word.strip().casefold(): meaning for word, meaning in meanings.items()}
        translated = cells.map(
            {word: known.get(word.casefold()) for word in cells.unique()}
        ).astype(object)
        unknown = cells[translated.isna()].value_counts()
        found = listing(
            (f"{str(word)[:40]!r} ({counted(n, 'row')})" for word, n in unknown.items()), 20
        )
        self.refuse(translated.isna(), f"unknown {column} {found}. {remedy}")
        return translated


def notes_on_case(names: Iterable[str], what: str) -> list[str]:
    """A note on names that differ only in letter case, if there are any."""
    distinct = pd.Series(list(dict.fromkeys(names)), dtype=object)
    alike = distinct[distinct.str.casefold().duplicated(keep=False)]
    note = f"These names differ only in letter case, and count as different {what}: "
    return [f"{note}{listing(alike)}."] if len(alike) else []


def header_key(header: str) -> str:
    """Headers match whatever their letter case, spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", header.strip().casefold())
