"""The report's tables as files inside the page: CSV for each, and one workbook of all."""

from __future__ import annotations

import base64
import csv
import datetime
import io
import math
import re
from collections.abc import Iterator, Sequence
from numbers import Real

from bayes_rel.core.digits import MISSING
from bayes_rel.report.sections import Table

Cell = str | float | None

# As `digits` writes them. A name such as 007 is none.
_NUMBER = r"(−?(?:0|[1-9]\d{0,2}(?:,\d{3})*)(?:\.\d+)?(?:e−?\d+)?%?)"
_FORMS = {
    _NUMBER: ("",),
    rf"{_NUMBER} to {_NUMBER}": (": from", ": to"),
    rf"{_NUMBER}(?: \({_NUMBER} to {_NUMBER}\))?": ("", ": from", ": to"),
}
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def _number(text: str | None) -> float | None:
    if text is None:
        return None
    number = float(text.replace(",", "").replace("−", "-").removesuffix("%"))
    return number / 100 if text.endswith("%") else number


def _columns(table: Table) -> Iterator[list[Cell]]:
    """Each under its heading. Figures become numbers, and an interval's ends a column each."""
    if table.frame is not None:
        for heading, (_, values) in zip(table.header, table.frame.items(), strict=True):
            yield [heading, *map(_plain, values)]
        return
    for place, heading in enumerate(table.header):
        cells = [row[place] for row in table.rows]
        words = {MISSING, "under 1%", "over 99%", "never"}
        for form, ends in _FORMS.items() if place else ():
            figures = [re.fullmatch(form, cell) for cell in cells]
            if all(match or cell in words for match, cell in zip(figures, cells, strict=True)):
                for group, end in enumerate(ends, 1):
                    numbers = (
                        _number(match[group]) if match else None if cell == MISSING else cell
                        for match, cell in zip(figures, cells, strict=True)
                    )
                    yield [heading + end, *numbers]
                break
        else:
            yield [heading, *cells]


def _plain(value: object) -> Cell:
    if not isinstance(value, Real) or math.isinf(value):
        return str(value)
    return None if math.isnan(value) else float(value)


def _link(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def csv_link(table: Table) -> str:
    """An apostrophe keeps a spreadsheet from taking a user's text for a formula."""

    def written(cell: Cell) -> str | None:
        if isinstance(cell, str):
            return "'" * cell.startswith(_FORMULA) + cell
        return None if cell is None else f"{cell:.15g}"

    text = io.StringIO()
    csv.writer(text).writerows(map(written, row) for row in zip(*_columns(table), strict=True))
    return _link("text/csv", text.getvalue().encode("utf-8-sig"))


def file_stem(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower())[:60].strip("-") or "table"


def workbook_link(tables: Sequence[tuple[str, Table]]) -> str:
    """A sheet for each table, under its title and that of its section."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        # Without a date of its own, the same results would give another page each time.
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        bold = book.add_format({"bold": True})
        for number, (section, table) in enumerate(tables, 1):
            name = re.sub(r"[\W_]+", " ", f"{number} {table.title or section}")[:31].strip()
            sheet = book.add_worksheet(name)
            sheet.write_string(0, 0, " – ".join(filter(None, (section, table.title))), bold)
            for x, column in enumerate(_columns(table)):
                sheet.set_column(x, x, min(max(len(str(cell)) for cell in column) + 2, 50))
                for y, cell in enumerate(column, 1):
                    if isinstance(cell, str):
                        sheet.write_string(y, x, cell, bold if y == 1 else None)
                    elif cell is not None:
                        sheet.write_number(y, x, cell)
    return _link(_WORKBOOK, content.getvalue())
