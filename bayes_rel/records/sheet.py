"""A table as it was saved: cells of text, each with the row that it came from."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from bayes_rel.arguments import (
    NON_NEGATIVE,
    REAL,
    Floats,
    Range,
    known_keys,
    mapping,
    suggestion,
    text,
)
from bayes_rel.errors import InputError, counted, listing
from bayes_rel.files import PathLike, read_bytes

Source: TypeAlias = PathLike | pd.DataFrame

_YES = ("1", "1.0", "true", "t", "yes", "y", "failed", "failure")
_NO = ("0", "0.0", "false", "no", "n", "censored", "suspended", "running")


@dataclass(frozen=True, eq=False)
class Sheet:
    """Stripped text cells. The index holds row numbers as a spreadsheet shows them."""

    source: str
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)

    def __contains__(self, column: str) -> bool:
        return column in self.cells.columns

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self:
                raise InputError(
                    f"{self.source}: the column {column!r} is missing; the file has "
                    f"{listing(map(repr, self.cells.columns), most=20)}. Rename one, or name it "
                    f'with columns = {{ {column} = "its header" }}.'
                )

    def keeping(self, rows: Any) -> Sheet:
        return Sheet(self.source, self.cells[np.asarray(rows)], self.notes)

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
        return self.cells[column]

    def numbers(self, column: str, allowed: Range = REAL, blank: float | None = None) -> Floats:
        """The column as numbers. Empty cells become `blank`, or are refused without it."""
        cells = self.names(column) if blank is None else self.cells[column]
        values = parse_numbers(cells)
        empty = (cells == "").to_numpy()
        self.refuse(
            ~np.isfinite(values) & ~empty,
            lambda row: f"{column} is {row[column]!r}, which is not a number. Correct it.",
        )
        outside = (values < allowed.lower) | (values > allowed.upper)
        if not allowed.closed:
            outside |= (values == allowed.lower) | (values == allowed.upper)
        self.refuse(
            outside,
            lambda row: (
                f"{column} is {'negative, ' if row[column].startswith('-') else ''}{row[column]}, "
                f"but must be {allowed}. Correct it."
            ),
        )
        return np.where(empty, np.nan if blank is None else blank, values)

    def counts(self, column: str) -> Floats:
        values = self.numbers(column, NON_NEGATIVE)
        self.refuse(
            values != np.round(values),
            lambda row: f"{column} is {row[column]}, but must be a whole number. Correct it.",
        )
        return values

    def flags(self, column: str) -> Any:
        meanings = dict.fromkeys(_YES, "yes") | dict.fromkeys(_NO, "no")
        return (self.words(column, meanings, "Write 1 or 0, or yes or no.") == "yes").to_numpy()

    def words(self, column: str, meanings: Mapping[str, str], remedy: str) -> pd.Series:
        """Translate a column of words, in any letter case. Unknown ones are listed and refused."""
        cells = self.cells[column]
        known = {word.strip().casefold(): meaning for word, meaning in meanings.items()}
        translated = cells.str.casefold().map(known)
        unknown = cells[translated.isna()].value_counts()
        found = listing((f"{word!r} ({counted(n, 'row')})" for word, n in unknown.items()), 20)
        self.refuse(translated.isna(), f"unknown {column} {found}. {remedy}")
        return translated


def parse_numbers(cells: pd.Series) -> Floats:
    """Cells as exactly rounded numbers, with NaN for what is not one."""
    numeric = cells.str.fullmatch(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
    return np.array(cells.where(numeric, "nan").to_numpy(dtype=object), dtype=float)


def header_key(header: str) -> str:
    """Headers match whatever their letter case, spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", header.strip().casefold())


def open_sheet(
    source: Source, known: Collection[str], columns: Mapping[str, str] | None = None
) -> Sheet:
    """Read a file or a DataFrame, giving the `known` columns their standard names."""
    if isinstance(source, pd.DataFrame):
        name, cells = "the DataFrame", _frame_cells(source)
    elif isinstance(source, str | os.PathLike):
        name, cells = str(source), _file_cells(source)
    else:
        raise InputError(f"the data must be a path or a DataFrame, not {type(source).__name__}.")
    cells = cells[(cells != "").any(axis=1)]
    if cells.empty:
        _refuse_empty(name)
    return Sheet(name, _renamed(name, cells, known, mapping("columns", columns or {})))


def _refuse_empty(name: object) -> NoReturn:
    raise InputError(f"{name}: there are no rows of data. Give a header row and rows below it.")


def _frame_cells(frame: pd.DataFrame) -> pd.DataFrame:
    cells = frame.astype(object).where(frame.notna(), "").map(lambda cell: str(cell).strip())
    return cells.set_axis(range(1, len(frame) + 1)).rename(columns=lambda name: str(name).strip())


def _file_cells(path: PathLike) -> pd.DataFrame:
    try:
        reader = csv.reader(io.StringIO(read_bytes(path).decode("utf-8-sig"), newline=""))
        rows = {
            line: [cell.strip() for cell in row] for line, row in enumerate(reader, 1) if any(row)
        }
    except (UnicodeDecodeError, csv.Error):
        raise InputError(f"{path}: this is not a CSV file in UTF-8. Save it as one.") from None
    if not rows:
        _refuse_empty(path)
    header = rows.pop(min(rows))
    for line, row in rows.items():
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, row {line}: there are more cells than headers. Put quotes around a cell "
                "that holds a comma."
            )
        rows[line] = (row + [""] * len(header))[: len(header)]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)


def _renamed(
    source: str, cells: pd.DataFrame, known: Collection[str], columns: Mapping[str, str]
) -> pd.DataFrame:
    known_keys(columns, known, "key of columns")
    cells = cells.loc[:, cells.columns != ""]
    keys = pd.Index([header_key(header) for header in cells.columns])
    if keys.has_duplicates:
        twice = cells.columns[keys.duplicated()][0]
        raise InputError(f"{source}: two columns are headed {twice!r}. Rename or remove one.")
    names = {key: key for key in known if key not in columns}
    for name, header in columns.items():
        if header_key(text(f"columns.{name}", header)) not in keys:
            raise InputError(
                f"{source}: there is no column {header!r}, which columns.{name} asks for. "
                f"{suggestion(header, cells.columns)}"
            )
        names[header_key(header)] = name
    # A column that has a standard name, but was passed over for another, must not shadow it.
    kept = [key in names or key not in known for key in keys]
    renamed = [names.get(key, header) for key, header in zip(keys, cells.columns, strict=True)]
    return cells.set_axis(renamed, axis=1).loc[:, kept]
