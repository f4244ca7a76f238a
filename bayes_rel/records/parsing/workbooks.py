"""The cells of a workbook's sheets."""

import datetime
import io
import re
import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from defusedxml import ElementTree

from bayes_rel.core.arguments import choice, whole_number
from bayes_rel.core.errors import InputError
from bayes_rel.records.parsing.sheet import MOST_UNPACKED_BYTES, check_size, check_unpacked

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ERROR = re.compile(rb"""\st\s*=\s*["']e["']""")
_TYPE = re.compile(rb"""\st\s*=\s*["'](\w*)["']""")
_FORMULA = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<attributes>(?:\s[^<>]*)?)(?<!/)>\s*"
    rb"<(?P=prefix)f\b[^<>]*?(?:/>|>[^<]*</(?P=prefix)f>)(?P<saved>.*?)</(?P=prefix)c>",
    re.DOTALL,
)
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")
_COUNTS_FROM_1904 = re.compile(
    rb"""date1904\s*=\s*["'](?:1|true)|<table:null-date[^<>]*["']1904-"""
)
_HIDDEN_ROW = re.compile(
    rb"""<(?:\w+:)?row(?=[^<>]*\shidden\s*=\s*["'](?:1|true))[^<>]*?\sr\s*=\s*["'](\d+)"""
)
_HIDDEN_ODS_ROW = re.compile(rb"""<table:table-row\s[^<>]*visibility=["'](?:filter|collapse)""")
_ODS_DURATION = re.compile(r"(-?)PT(\d{1,6})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
_SETTINGS, _STYLES, _ODS_CELLS = "xl/workbook.xml", "xl/styles.xml", "content.xml"


class Worksheet(NamedTuple):
    """`merged` has the first and the last (row, column) of each merged range, from 0.

    `hidden_rows` are numbered from 1, and None if there may be some whose numbers are not known.
    Day numbers count from `first_year`, which is None if the format does not show it.
    """

    rows: list[list[Any]]
    merged: list[tuple[tuple[int, int], tuple[int, int]]]
    hidden_rows: list[int] | None
    first_year: int | None

    def fill_merged(self, first_row: int) -> tuple[int, dict[int, dict[int, int]]]:
        """Give each range's value to all its cells, from this row on.

        Returns how many ranges, and by column and row number the top row of each cell's range.
        """
        has_content = [any(cell != "" for cell in row) for row in self.rows] if self.merged else []
        count, tops = 0, dict[int, dict[int, int]]()
        for (top, left), (bottom, right) in self.merged:
            if not first_row <= top < len(self.rows) or left >= len(self.rows[top]):
                continue
            value = self.rows[top][left]
            # Text across the start of a row is a heading, a total or a footer.
            leads = top == bottom and isinstance(value, str) and not any(self.rows[top][:left])
            if value == "" or leads:
                continue
            count += 1
            for place in range(top, min(bottom + 1, len(self.rows))):
                # A row with nothing of its own is only the lower part of a tall one.
                if has_content[place]:
                    row = self.rows[place]
                    row[left : right + 1] = [value] * len(row[left : right + 1])
                    for column in range(left, min(right + 1, len(row))):
                        tops.setdefault(column, {})[place + 1] = top + 1
        return count, tops


def read_workbook(
    content: bytes, wanted: str | int | None
) -> tuple[dict[str, Worksheet], list[str]]:
    """The visible sheets, or only the `wanted` one; and the hidden ones that were passed over."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        parts = _parts(content) if content.startswith(b"PK") else {}
        if changed := _with_errors_as_text(parts):
            content = _zipped(parts := parts | changed)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names, hidden = book.sheet_names, []
        if isinstance(wanted, str) or str(wanted) in names:
            names = [choice("sheet", str(wanted), names)]
        elif wanted is not None:
            names = [names[whole_number("sheet", wanted, most=len(names)) - 1]]
        else:
            about = book.sheets_metadata
            hidden = [sheet.name for sheet in about if sheet.visible != SheetVisibleEnum.Visible]
        load = partial(book.get_sheet_by_name, load_merged_cells=_ODS_CELLS not in parts)
        sheets = {name: load(name) for name in names if name not in hidden}
        for sheet in sheets.values():
            check_size(sheet.total_height, sheet.total_width)
        return {name: _worksheet(sheet, parts) for name, sheet in sheets.items()}, hidden
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic of the reader, which is written in Rust, is no Exception.
        raise InputError(
            "this workbook is damaged or has a password. Save it again, or as CSV."
        ) from None


def _parts(content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        size = sum(part.file_size for part in book.infolist())
        check_unpacked(size, MOST_UNPACKED_BYTES)
        return {name: book.read(name) for name in book.namelist()}


def _zipped(parts: Mapping[str, bytes]) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w") as book:
        for name, part in parts.items():
            book.writestr(name, part)
    return content.getvalue()


def _worksheet(sheet: Any, parts: Mapping[str, bytes]) -> Worksheet:
    """Calamine's cells, with what it does not report and would change their meaning."""
    rows = sheet.to_python(skip_empty_area=False)
    merged = [] if _ODS_CELLS in parts else sheet.merged_cell_ranges
    settings = parts.get(_SETTINGS) or parts.get(_ODS_CELLS)
    if settings is None:
        return Worksheet(rows, merged, [], None)
    first_year = 1904 if _COUNTS_FROM_1904.search(settings) else 1900
    if _SETTINGS not in parts:
        rows = [list(map(_as_duration, row)) for row in rows]
        return Worksheet(rows, merged, None if _HIDDEN_ODS_ROW.search(settings) else [], first_year)
    markup = _markup_of(sheet.name, parts)
    if b"v>-" in markup:
        _restore_negative_times(rows, sheet.name, parts)
    hidden = [int(row) for row in _HIDDEN_ROW.findall(markup)] if b"hidden" in markup else []
    return Worksheet(rows, merged, hidden, first_year)


def _as_duration(cell: object) -> object:
    """Calamine leaves an OpenDocument time of a day or more, or a negative one, as ISO text."""
    if not (isinstance(cell, str) and (written := _ODS_DURATION.fullmatch(cell))):
        return cell
    hours, minutes, seconds = (float(written[1] + field) for field in written.groups()[1:])
    return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _markup_of(sheet: str, parts: Mapping[str, bytes]) -> bytes:
    entries = ElementTree.fromstring(parts[_SETTINGS]).iterfind("{*}sheets/{*}sheet")
    links = ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])
    targets = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    named = (entry for entry in entries if entry.get("name") == sheet)
    link = next((value for tag in named for key, value in tag.items() if key.endswith("}id")), None)
    return parts.get(f"xl/worksheets/{targets.get(link)}", b"")


def _restore_negative_times(rows: list[list[Any]], sheet: str, parts: Mapping[str, bytes]) -> None:
    """Calamine reads −0:30 as 23:30. Without the cells' formats, it gives their numbers."""
    from python_calamine import CalamineWorkbook

    if not any(isinstance(cell, datetime.time) for row in rows for cell in row):
        return
    unformatted = _zipped({name: part for name, part in parts.items() if name != _STYLES})
    book = CalamineWorkbook.from_filelike(io.BytesIO(unformatted))
    plain = book.get_sheet_by_name(sheet, load_merged_cells=False)
    for row, numbers in zip(rows, plain.to_python(skip_empty_area=False), strict=True):
        for place, (cell, days) in enumerate(zip(row, numbers, strict=True)):
            if isinstance(cell, datetime.time) and isinstance(days, int | float) and days < 0:
                row[place] = datetime.timedelta(seconds=round(days * 86_400, 3))


def _with_errors_as_text(parts: Mapping[str, bytes]) -> dict[str, bytes]:
    """The sheets to change, as Calamine reads #REF!, and a formula without a value, as empty."""
    calculated = not _NEVER_CALCULATED.search(parts.get(_SETTINGS, b""))
    marked = partial(_marked_if_unsaved, calculated=calculated)
    shown = {
        name: _ERROR.sub(b' t="str"', _FORMULA.sub(marked, cells))
        for name, cells in parts.items()
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)
    }
    return {name: cells for name, cells in shown.items() if cells != parts[name]}


def _marked_if_unsaved(cell: re.Match[bytes], *, calculated: bool) -> bytes:
    """Programs that write formulas without calculating them leave nothing, "" or 0 as the value."""
    value = re.sub(rb"<[^<>]*>", b"", cell["saved"]).strip()
    gave_empty_text = cell["saved"].strip() and _TYPE.findall(cell["attributes"]) == [b"str"]
    if (value or gave_empty_text) if calculated else value not in (b"", b"0"):
        return cell[0]
    prefix, attributes = cell["prefix"], _TYPE.sub(b"", cell["attributes"])
    shown = b"<%sv>#FORMULA WITHOUT A VALUE!</%sv>" % (prefix, prefix)
    return b'<%sc%s t="str">%s</%sc>' % (prefix, attributes, shown, prefix)
