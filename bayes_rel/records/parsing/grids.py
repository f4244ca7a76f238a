"""Text files, workbooks and DataFrames as rows of text, with the header row found."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import choice
from bayes_rel.core.errors import InputError, Note, counted, listing
from bayes_rel.records.parsing import unpacking, workbooks
from bayes_rel.records.parsing.numerals import cell_text, texts_and_values
from bayes_rel.records.parsing.sheet import check_size
from bayes_rel.records.parsing.unpacking import decoded

# How many of the headers that a table looks for a row holds.
Recognised = Callable[[Sequence[str]], int]

SEPARATORS = (",", ";", "\t", "|", " ")
_ROWS_SEARCHED_FOR_HEADER = 60
# A number or a date, but for the name of its month.
_VALUE = re.compile(r"\s*[-+]?\d[\d\s.,:/+TZ-]*(?:[A-Za-z]{2,9}[\d\s.,:/-]*)?")

# Web applications export these under the name of a workbook.
_MARKUP = re.compile(
    r"\s*(?:<(?:[?!]|(?:html|head|meta|style|body|div|table|workbook)\b)|MIME-Version:)", re.I
)


class Grid(NamedTuple):
    """`cells` has the headers as its columns, and row numbers as a spreadsheet shows them.

    `typed` has each column's values, if the source gives its cells types. `merged` has, by column
    and row, the top row of a merged cell's range. Day numbers count from `first_year`, if known.
    """

    cells: pd.DataFrame
    separator: str | None
    notes: list[str]
    typed: Sequence[pd.DataFrame] = ()
    merged: Mapping[int, Mapping[int, int]] = {}
    first_year: int | None = 1900


def frame_grid(frame: pd.DataFrame) -> Grid:
    check_size(*frame.shape)
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    return _typed_grid(frame.set_axis(range(1, len(frame) + 1)), [])


def _typed_grid(frame: pd.DataFrame, notes: list[str]) -> Grid:
    columns = [texts_and_values(frame.iloc[:, i]) for i in range(frame.shape[1])]
    cells = pd.DataFrame(
        {i: column[0] for i, column in enumerate(columns)}, frame.index, dtype=object
    )
    headers = [str(header) for header in frame.columns]
    return Grid(cells.set_axis(headers, axis=1), None, notes, [column[1] for column in columns])


def file_grid(
    content: bytes,
    recognised: Recognised,
    sheet: str | int | None,
    encoding: str | None,
    separator: str | None,
) -> Grid:
    content = unpacking.unpacked(content)
    if unpacking.is_parquet(content):
        if (sheet, encoding, separator) != (None, None, None):
            raise InputError("Parquet has no sheet, encoding or separator. Remove that option.")
        return frame_grid(unpacking.read_parquet(content))
    if content.startswith(workbooks.MARKS):
        if encoding is not None or separator is not None:
            raise InputError("a workbook has no encoding or separator. Remove that option.")
        return _workbook_grid(content, recognised, sheet)
    body, notes = decoded(content, encoding)
    if _MARKUP.match(body):
        raise InputError(
            "this is a web page (HTML) or XML, whatever its name says, and no workbook or CSV "
            "file. Open it in a spreadsheet program, and save it as .xlsx or CSV."
        )
    if sheet is not None:
        raise InputError("this is a text file, which has no sheets. Remove sheet.")
    check_size(body.count("\n"), 0)
    # Excel's own way to name the separator, on a first line that we keep as a blank row.
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', body, re.IGNORECASE):
        body, separator = body[declared.end() :], separator or declared[1]
    if separator is None:
        separator = _separator_of(body, recognised)
    separator = choice(
        "separator", {"tab": "\t", "space": " "}.get(str(separator), separator), SEPARATORS
    )
    rows = _split(body, separator)
    _refuse_ditto_marks(body, rows, separator)
    return _below_header(rows, _header_of(rows, recognised)[0], recognised, separator, notes)


def _separator_of(body: str, recognised: Recognised) -> str:
    scores = {
        separator: _header_of(_first_rows(body, separator), recognised)[1]
        for separator in SEPARATORS
    }
    # Spaces split any free text, so they count only where they give the headers themselves.
    if scores[" "][0] < 2:
        del scores[" "]
    # A title of one word is the header of a table that nothing splits.
    if any(width > 2 for _, width in scores.values()):
        scores = {separator: score for separator, score in scores.items() if score != (1, 1)}
    return max(scores, key=lambda candidate: scores[candidate])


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
    rows: Sequence[Sequence[Any]], recognised: Recognised
) -> tuple[int, tuple[int, int]]:
    """The first row with the most recognised headers, or else the first of the widest rows."""
    texts = [list(map(cell_text, row)) for row in rows[:_ROWS_SEARCHED_FOR_HEADER]]
    if not texts:
        return 0, (0, 0)
    widths = [sum(map(bool, row)) for row in texts]
    usual = int(np.median([width for width in widths if width] or [0]))
    candidates, is_below_words = [], False
    for row, width in zip(texts, widths, strict=True):
        count, has_values = recognised(row), any(map(_VALUE.fullmatch, row))
        # A title, or a row of data, may well hold a word such as System or Repair.
        is_title = count == 1 and 2 * width <= usual and usual > 2
        is_data = count < 3 and has_values and is_below_words
        candidates.append(0 if is_title or is_data else count)
        is_below_words |= width >= usual and not has_values
    most = max(candidates)
    place = next(
        i
        for i, candidate in enumerate(candidates)
        if candidate == most and (most or widths[i] >= usual)
    )
    return place, (most, usual)


def _below_header(
    rows: Sequence[Sequence[Any]],
    place: int,
    recognised: Recognised,
    separator: str | None,
    notes: list[str],
) -> Grid:
    if not rows:
        return Grid(pd.DataFrame(), separator, notes)
    *above, header = (list(map(cell_text, row)) for row in rows[: place + 1])
    body = list(rows[place + 1 :])
    check_size(len(body), len(header))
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
    if titles := [" ".join(filter(None, row)) for row in above if any(map(str.strip, row))]:
        notes = [
            *notes,
            Note(
                "Passed over the text above the header: "
                f"{listing((repr(t[:60]) for t in titles), 3)}."
            ),
        ]
    cells = pd.DataFrame(body, range(place + 2, len(rows) + 1), range(len(header)), dtype=object)
    return Grid(cells.set_axis(header, axis=1), separator, notes)


def _workbook_grid(content: bytes, recognised: Recognised, wanted: str | int | None) -> Grid:
    sheets, hidden = workbooks.read_workbook(content, wanted)
    headers = {name: _header_of(sheet.rows, recognised) for name, sheet in sheets.items()}
    best = max((matches for _, (matches, _) in headers.values()), default=0)
    fitting = [name for name, (_, (matches, width)) in headers.items() if matches == best and width]
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {listing(map(repr, fitting))} could each be meant. Set sheet to one."
        )
    if hidden and not fitting:
        raise InputError(f"only hidden sheets hold anything: {listing(hidden)}. Set sheet to one.")
    if not fitting:
        return Grid(pd.DataFrame(), None, [])
    (name,) = fitting
    sheet, place = sheets[name], headers[name][0]
    notes: list[str] = [Note(f"Read the sheet {name!r}.")] if len(sheets) > 1 or hidden else []
    if hidden:
        notes.append(Note(f"Passed over the hidden sheets: {listing(map(repr, hidden))}."))
    notes += _notes_on_hidden_rows(sheet, place + 1)
    merged, tops = sheet.fill_merged(place + 1)
    if merged:
        notes.append(Note(f"Read {counted(merged, 'merged cell')} as holding for the whole range."))
    grid = _below_header(sheet.rows, place, recognised, None, notes)
    return _typed_grid(grid.cells, grid.notes)._replace(merged=tops, first_year=sheet.first_year)


def _notes_on_hidden_rows(sheet: workbooks.Worksheet, header_row: int) -> list[str]:
    remedy = "To leave rows out, set where or delete them."
    if sheet.hidden_rows is None:
        return [f"The workbook has hidden or filtered rows, which count like any other. {remedy}"]
    rows = [
        row
        for row in sheet.hidden_rows
        if header_row < row <= len(sheet.rows) and any(cell != "" for cell in sheet.rows[row - 1])
    ]
    note = f"Read {counted(len(rows), 'hidden or filtered row')} like any other"
    return [f"{note}: row {listing(rows, 5)}. {remedy}"] if rows else []
