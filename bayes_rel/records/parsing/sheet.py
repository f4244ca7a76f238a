"""A table as it was saved: cells of text, each with the row that it came from."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import NON_NEGATIVE, REAL, Floats, Integers, Range
from bayes_rel.core.arrays import Mask
from bayes_rel.core.errors import InputError, Note, counted, first_of_rows, listing
from bayes_rel.core.files import PathLike
from bayes_rel.records.parsing.numerals import Reading, Style, durations_of, read_numbers

# The columns that readers add. Under a meter or a duty, `time` is age by that, and `ELAPSED` is the
# operating time on the file's own clock.
DATE, DOWNTIME, AGE_UNKNOWN, ELAPSED = " date", " downtime", " age unknown", " elapsed"


MOST_BYTES = 500_000_000
MOST_UNPACKED_BYTES = 2_000_000_000
MOST_ROWS = 5_000_000
MOST_COLUMNS = 2000
MOST_EVENTS_OF_A_UNIT = 1_000_000


def check_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise InputError(
            f"a table may have {MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns at "
            "most. Split this one."
        )


def check_unpacked(size: int, most: int) -> None:
    if size > most:
        raise InputError(f"it unpacks to more than the limit of {most:,} bytes. Split it.")


Source: TypeAlias = PathLike | pd.DataFrame

# What programs and people write for a number that is not there.
BLANKS = ("", "na", "n/a", "nan", "null", "none", "-", "–", "—")
_ERROR = re.compile(r"#[A-Z][A-Z/0 ]*[!?]")
_FLAGS = {
    word: meaning
    for meaning, words in {
        "yes": "1 true t yes y ja wahr oui 예",
        "no": "0 false no n nein falsch non 아니오",
        "failed": "failed failure fail",
        "censored": "censored suspended running",
    }.items()
    for word in words.split()
}
# What a header means that is given for the one flag, but speaks of the other.
_OTHER_FLAG = {
    "failed": ("censored", r"(?:is_|right_)?(?:cens|susp|surviv|running|alive|working)"),
    "censored": ("failed", r"(?:is_|has_)?(?:fail|dead|died|broke|event|observed|uncens)"),
}


@dataclass(frozen=True, eq=False)
class Sheet:
    """Stripped text cells. The index holds row numbers as a spreadsheet shows them.

    By column, `units` holds any unit of time that the header named, `headers` the file's own
    header, and `typed` the values of the cells that came with a type. The user `asked` for some
    columns by name. `spare` ones are only carried along, for a model to take as covariates.
    `unused` gathers the cells of all that has no use, by header, as `notes` gathers notes.
    A spreadsheet's day numbers count from `first_year`, which is None if it is not known.
    """

    source: str
    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    style: Style = field(default_factory=Style)
    units: Mapping[str, str] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    typed: Mapping[Any, pd.DataFrame] = field(default_factory=dict)
    asked: frozenset[str] = frozenset()
    spare: frozenset[str] = frozenset()
    unused: dict[str, pd.Series] = field(default_factory=dict)
    first_year: int | None = 1900
    # Whether `time` and `restored` are two times of day on one column's date.
    shares_date: bool = False

    def __contains__(self, column: str) -> bool:
        return column in self.cells.columns and column not in self.spare

    def without(self, column: str, why: str) -> Sheet:
        """With a standard column made spare. That is refused if the user asked for it."""
        if column not in self:
            return self
        if column in self.asked:
            raise InputError(f"{self.source}: columns.{column} has no use, as {why}. Remove it.")
        self.unused[self.headers[column]] = self.cells[column]
        return replace(self, spare=self.spare | {column})

    def spare_header(self, name: str) -> str | None:
        return next((h for h in self.cells if h in self.spare and header_key(h) == name), None)

    def claiming(self, column: str, header: str | None) -> Sheet:
        """With a spare column as this standard one, unless there is one already."""
        if header is None or column in self or column in self.asked:
            return self
        self.unused.pop(header, None)
        return replace(
            self,
            cells=self.cells.rename(columns={header: column}),
            typed={**self.typed, column: self.typed[header]},
            headers={column if key == header else key: x for key, x in self.headers.items()},
            spare=self.spare - {header},
        )

    def with_one_of(self, usual: str, other: str) -> Sheet:
        """Of two columns that say the same, the one that the user asked for, or else the usual."""
        if usual not in self or other not in self:
            return self
        kept, dropped = (other, usual) if other in self.asked else (usual, other)
        return self.without(dropped, f"there is {kept}")

    def question_header(self, column: str, remedy: str) -> None:
        self.notes.append(
            f"Is {self.headers[column]!r} really the column {column}? Its header says the "
            f"opposite. {remedy}"
        )

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self:
                present = listing((repr(header[:40]) for header in self.headers.values()), most=20)
                raise InputError(
                    f"{self.source}: the column {column!r} is missing; the file has {present}. "
                    f'Rename one, or name it with columns = {{ {column} = "its header" }}.'
                )

    def with_cells(self, cells: pd.DataFrame) -> Sheet:
        return replace(self, cells=cells)

    def keeping(self, rows: Mask | Integers) -> Sheet:
        return self.with_cells(self.cells[np.asarray(rows)])

    def refuse(self, bad: Mask | pd.Series, message: str | Callable[[pd.Series], str]) -> None:
        """Refuse the sheet at the first row marked bad, if there is one."""
        rows = np.flatnonzero(np.asarray(bad))
        if len(rows):
            first = self.cells.iloc[rows[0]]
            cause = message if isinstance(message, str) else message(first)
            raise InputError(f"{first_of_rows(self.source, first.name, len(rows))}: {cause}")

    def names(self, column: str) -> pd.Series:
        self.refuse(self.cells[column] == "", f"{column} is empty. Fill it in or remove the row.")
        return self.labels(column)

    def labels(self, column: str) -> pd.Series:
        """Text that may be empty."""
        self.refuse_errors(column, column)
        return self.cells[column]

    def refuse_errors(self, column: Hashable, name: str) -> None:
        """A spreadsheet's error would otherwise pass for a name."""
        cells = self.cells[column]
        errors = [cell for cell in cells.unique() if cell[:1] == "#" and _ERROR.fullmatch(cell)]
        self.refuse(
            cells.isin(errors),
            lambda row: f"{name} is {row[column]!r}, a spreadsheet's error. Correct it.",
        )

    def values(self, column: Hashable, kind: str) -> Floats:
        """Those of the cells that have this type, and NaN for the others. See typed.py."""
        if column not in self.typed or kind not in self.typed[column]:
            return np.full(len(self.cells), np.nan)
        kept = self.typed[column][kind].reindex(self.cells.index).to_numpy()
        return np.where(self.cells[column] == "", np.nan, kept)

    def durations(self, column: Hashable) -> Floats:
        """The seconds of the cells that are durations or times of day, and NaN for the others."""
        kinds = (self.values(column, kind) for kind in ("duration", "time of day", "local"))
        return durations_of(*kinds)

    def reading(self, column: Hashable) -> Reading:
        """The cells as numbers. Only those that are text are parsed, or tell the decimal mark."""
        values = self.values(column, "number")
        is_text = np.isnan(values)
        parsed = read_numbers(self.cells[column][is_text], self.style)
        values[is_text] = parsed.values
        return parsed._replace(values=values)

    def numbers(self, column: str, allowed: Range = REAL, blank: float | None = None) -> Floats:
        """The column as numbers. Empty cells become `blank`, or are refused without it."""
        cells = self.names(column) if blank is None else self.cells[column]
        values, decimal, doubt = self.reading(column)
        empty = np.isnan(values)
        empty[empty] = cells[empty].str.casefold().isin(BLANKS if blank is not None else ())
        others = " like the others" if np.isfinite(values).any() else ""
        self.refuse(
            ~np.isfinite(values) & ~empty,
            lambda row: f"{column} is {row[column]!r}, which is not a number{others}. Correct it.",
        )
        self.refuse(
            cells == doubt,
            f"{column} is {doubt}, which is ambiguous: its mark may be a decimal mark or may set "
            'off thousands. Set decimal = "." or ",".',
        )
        texts = cells[np.isnan(self.values(column, "number"))][:1000]
        if not self.style.decimal and ("," if decimal == "." else ".") in "".join(texts):
            self.notes.append(
                Note(f"In {column}, {'commas' if decimal == '.' else 'points'} set off thousands.")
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

    def failed(self) -> Mask:
        """Which rows are failures, by the column `failed` or its reverse, `censored`."""
        column = "failed" if "failed" in self else "censored"
        meanings = {k: x for k, x in flag_meanings(self.cells[column].unique()).items() if x}
        flags = self.words(column, meanings, "Write 1 or 0, or yes or no.")
        other, its_headers = _OTHER_FLAG[column]
        # Words such as "suspended" mean the same under any header.
        if re.match(its_headers, header_key(self.headers[column])) and {"yes", "no"} & set(flags):
            self.question_header(column, f"If 1 means {other}, give it as columns.{other}.")
        return flags.isin(["failed", "yes" if column == "failed" else "no"]).to_numpy()

    def words(self, column: str, meanings: Mapping[str, str], remedy: str) -> pd.Series:
        """Translate a column of words, in any letter case. Unknown ones are listed and refused."""
        cells = self.cells[column]
        known = {word.strip().casefold(): meaning for word, meaning in meanings.items()}
        translated = cells.map(
            {word: known.get(word.casefold()) for word in cells.unique()}
        ).astype(object)
        unknown = cells[translated.isna()].value_counts()
        unknown_words = listing(
            (f"{str(word)[:40]!r} ({counted(n, 'row')})" for word, n in unknown.items()), 20
        )
        self.refuse(translated.isna(), f"unknown {column} {unknown_words}. {remedy}")
        return translated


def flag_meanings(cells: Iterable[str]) -> dict[str, str | None]:
    """Each cell as yes, no, failed or censored, if it is one of those."""
    words = {cell: re.sub(r"^([01])[.,]0+$", r"\1", cell.casefold()) for cell in cells}
    meanings, seen = _FLAGS, set(words.values())
    # F is "failed" beside S or C, and "false" beside T.
    if seen & {"s", "c"} and seen <= {"f", "s", "c"}:
        meanings = {"f": "failed", "s": "censored", "c": "censored"}
    elif seen == {"t", "f"}:
        meanings = {"t": "yes", "f": "no"}
    return {cell: meanings.get(word) for cell, word in words.items()}


def notes_on_case(names: Iterable[str], what: str) -> list[str]:
    """A note on names that differ only in letter case, if there are any."""
    distinct = pd.Series(list(dict.fromkeys(names)), dtype=object)
    alike = distinct[distinct.str.casefold().duplicated(keep=False)]
    note = f"These names differ only in letter case, and count as different {what}: "
    return [f"{note}{listing(alike)}."] if len(alike) else []


def header_key(header: str) -> str:
    """Headers match whatever their letter case, spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", header.strip().casefold())
