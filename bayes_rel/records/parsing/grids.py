"""Text files, workbooks and DataFrames as rows of text, with the header row found."""

from __future__ import annotations

import csv
import datetime
import io
import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.arguments import choice
from bayes_rel.errors import InputError, listing
from bayes_rel.records.parsing import limits, workbooks
from bayes_rel.records.parsing.decoding import decoded

# How many of the headers that a table looks for a row holds.
Recognised = Callable[[Sequence[str]], int]

SEPARATORS = (",", ";", "\t", "|", " ")
_ROWS_SEARCHED_FOR_HEADER = 60


class Grid(NamedTuple):
    """`cells` has the headers as its columns, and row numbers as a spreadsheet shows them."""

    cells: pd.DataFrame
    separator: str | None
    notes: list[str]


def frame_grid(frame: pd.DataFrame) -> Grid:
    limits.check_size(*frame.shape)
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    columns = [_as_text(frame.iloc[:, i]) for i in range(frame.shape[1])]
    cells = pd.DataFrame(dict(enumerate(columns)), index=range(1, len(frame) + 1), dtype=object)
    return Grid(cells.set_axis([str(header) for header in frame.columns], axis=1), None, [])


def file_grid(
    content: bytes, recognised: Recognised, sheet: Any, encoding: Any, separator: Any
) -> Grid:
    if content.startswith(workbooks.MARKS):
        if encoding is not None or separator is not None:
            raise InputError("a workbook has no encoding or separator. Remove that option.")
        return _workbook_grid(content, recognised, sheet)
    if sheet is not None:
        raise InputError("this is a text file, which has no sheets. Remove sheet.")
    body, notes = decoded(content, encoding)
    limits.check_size(body.count("\n"), 0)
    # Excel's own way to name the separator, on a first line that we keep as a blank row.
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', body, re.IGNORECASE):
        body, separator = body[declared.end() :], separator or declared[1]
    if separator is None:
        scores = {one: _header_of(_first_rows(body, one), recognised)[1] for one in SEPARATORS}
        # Spaces split any free text, so they count only where they give the headers themselves.
        separator = max(
            scores, key=lambda one: scores[one] if one != " " or scores[one][0] > 1 else (0, 0)
        )
    separator = choice(
        "separator", {"tab": "\t", "space": " "}.get(str(separator), separator), SEPARATORS
    )
    rows = _split(body, separator)
    _refuse_ditto_marks(body, rows, separator)
    return _below_header(rows, recognised, separator, notes)


def _reader(body: str, separator: str, *, strict: bool = False) -> Any:
    lines = io.StringIO(body, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _first_rows(body: str, separator: str) -> list[list[str]]:
    try:
        return list(islice(_reader(body[:100_000], separator), _ROWS_SEARCHED_FOR_HEADER))
    except csv.Error:
        return []


def _split(body: str, separator: str) -> list[Sequence[str]]:
    rows: list[Sequence[str]] = []
    try:
        # Tuples, because the garbage collector would keep going over a million lists.
        rows.extend(map(tuple, _reader(body, separator, strict=True)))
        return rows
    except csv.Error:
        faulty = len(rows) + 1
    # Stray text after a closing quote does no harm. A quote that swallows rows does.
    try:
        rows = list(_reader(body, separator))
        if not any("\n" in cell or "\r" in cell for row in rows[faulty - 1 :] for cell in row):
            return rows
    except csv.Error:
        pass
    raise InputError(f"row {faulty}: a quotation mark opens a cell and is not closed. Close it.")


def _refuse_ditto_marks(body: str, rows: Sequence[Sequence[str]], separator: str) -> None:
    """Two cells of a lone quotation mark are valid CSV for one cell, with the rows between."""
    edge = rf"[{re.escape(separator)}\r\n]"
    if '"' not in body or not re.search(rf'{edge} *" *{edge}', body):
        return
    swallowed = re.compile(rf" *{edge}.*{edge} *", re.DOTALL)
    for number, row in enumerate(rows, 1):
        for cell in row:
            whole_row = "\n" in cell and cell.count(separator) >= len(row) - 1 > 0
            if whole_row and separator != " " and swallowed.fullmatch(cell):
                raise InputError(
                    f'row {number}: a ditto mark, ", joins the rows below it into one cell. '
                    "Write out what it stands for."
                )


def _header_of(
    rows: Sequence[Sequence[str]], recognised: Recognised
) -> tuple[int, tuple[int, int]]:
    """The first row with the most recognised headers, or else the first of the widest rows."""
    scores = [(recognised(row), sum(map(bool, row))) for row in rows[:_ROWS_SEARCHED_FOR_HEADER]]
    if not scores:
        return 0, (0, 0)
    most = max(scores)[0]
    usual = int(np.median([width for _, width in scores if width] or [0]))
    place = next(
        i for i, (found, width) in enumerate(scores) if found == most and (most or width >= usual)
    )
    return place, (most, usual)


def _below_header(
    rows: Sequence[Sequence[str]], recognised: Recognised, separator: str | None, notes: list[str]
) -> Grid:
    if not rows:
        return Grid(pd.DataFrame(), separator, notes)
    place = _header_of(rows, recognised)[0]
    header, body = list(rows[place]), list(rows[place + 1 :])
    limits.check_size(len(body), len(header))
    for position in [i for i, row in enumerate(body) if len(row) != len(header)]:
        row = body[position]
        if (
            any(cell.strip() for cell in row[len(header) :])
            and recognised(header)
            and not row[0].startswith("#")
        ):
            raise InputError(
                f"row {place + position + 2}: there are more cells than headers. Put quotes around "
                f"a cell that holds {separator!r}."
            )
        body[position] = (*row, *[""] * len(header))[: len(header)]
    if titles := [" ".join(filter(None, row)) for row in rows[:place] if any(map(str.strip, row))]:
        notes = [
            *notes,
            f"Passed over the text above the header: {listing((repr(t[:60]) for t in titles), 3)}.",
        ]
    cells = pd.DataFrame(body, range(place + 2, len(rows) + 1), range(len(header)), dtype=object)
    return Grid(cells.set_axis(header, axis=1), separator, notes)


def _workbook_grid(content: bytes, recognised: Recognised, wanted: Any) -> Grid:
    sheets = workbooks.read_workbook(content, wanted)
    scores = {
        name: _header_of(
            [list(map(_cell_text, row)) for row in rows[:_ROWS_SEARCHED_FOR_HEADER]], recognised
        )[1]
        for name, rows in sheets.items()
    }
    best = max((found for found, _ in scores.values()), default=0)
    fitting = [name for name, (found, width) in scores.items() if found == best and width]
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {listing(map(repr, fitting))} could each be meant. Set sheet to one."
        )
    rows = [list(map(_cell_text, row)) for name in fitting for row in sheets[name]]
    notes = [f"Read the sheet {name!r}." for name in fitting if len(sheets) > 1]
    return _below_header(rows, recognised, None, notes)


def _as_text(column: pd.Series) -> Any:
    try:
        places, values = pd.factorize(column)
    except TypeError:  # Cells such as lists cannot be hashed.
        places, values = pd.factorize(column.map(str))
    return np.array([*map(_cell_text, values.tolist()), ""], dtype=object)[places]


def _cell_text(cell: Any) -> str:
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
