"""The cells of a workbook's sheets."""

import io
import re
import zipfile
from functools import partial
from typing import Any, NamedTuple

from bayes_rel.arguments import choice, whole_number
from bayes_rel.errors import InputError
from bayes_rel.records.parsing import limits

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ERROR = re.compile(rb"""\st\s*=\s*["']e["']""")
_TYPE = re.compile(rb"""\st\s*=\s*["'](\w*)["']""")
_FORMULA = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<attributes>(?:\s[^<>]*)?)(?<!/)>\s*"
    rb"<(?P=prefix)f\b[^<>]*?(?:/>|>[^<]*</(?P=prefix)f>)(?P<saved>.*?)</(?P=prefix)c>",
    re.DOTALL,
)
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")


class Worksheet(NamedTuple):
    """`merged` has the first and the last (row, column) of each merged range, from 0."""

    rows: list[list[Any]]
    merged: list[tuple[tuple[int, int], tuple[int, int]]]

    def fill_merged(self, first_row: int) -> int:
        """Give each range's value to all its cells, from this row on. Returns how many ranges."""
        own = [any(cell != "" for cell in row) for row in self.rows] if self.merged else []
        count = 0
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
                if own[place]:
                    row = self.rows[place]
                    row[left : right + 1] = [value] * len(row[left : right + 1])
        return count


def read_workbook(content: bytes, wanted: Any) -> tuple[dict[str, Worksheet], list[str]]:
    """The visible sheets, or only the `wanted` one; and the hidden ones that were passed over."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if content.startswith(b"PK"):
            content = _with_errors_as_text(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names, hidden = book.sheet_names, []
        if isinstance(wanted, str) or str(wanted) in names:
            names = [choice("sheet", str(wanted), names)]
        elif wanted is not None:
            names = [names[whole_number("sheet", wanted, most=len(names)) - 1]]
        else:
            about = book.sheets_metadata
            hidden = [one.name for one in about if one.visible != SheetVisibleEnum.Visible]
        sheets = {name: book.get_sheet_by_name(name) for name in names if name not in hidden}
        for sheet in sheets.values():
            limits.check_size(sheet.total_height, sheet.total_width)
        return {
            name: Worksheet(sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or [])
            for name, sheet in sheets.items()
        }, hidden
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic of the reader, which is written in Rust, is no Exception.
        raise InputError(
            "this workbook is damaged or has a password. Save it again, or as CSV."
        ) from None


def _with_errors_as_text(content: bytes) -> bytes:
    """Calamine reads #REF!, and a formula without a value, as empty: a failure would be lost."""
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        size = sum(part.file_size for part in book.infolist())
        limits.check_unpacked(size, limits.MOST_UNPACKED_BYTES)
        settings = book.read("xl/workbook.xml") if "xl/workbook.xml" in book.namelist() else b""
        marked = partial(_marked_if_unsaved, calculated=not _NEVER_CALCULATED.search(settings))
        changed = {}
        for name in book.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                cells = book.read(name)
                if (shown := _ERROR.sub(b' t="str"', _FORMULA.sub(marked, cells))) != cells:
                    changed[name] = shown
        if not changed:
            return content
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
            for name in dict.fromkeys(book.namelist()):
                rewritten.writestr(name, changed.get(name) or book.read(name))
    return copy.getvalue()


def _marked_if_unsaved(cell: re.Match[bytes], *, calculated: bool) -> bytes:
    """Programs that write formulas without calculating them leave nothing, "" or 0 as the value."""
    value = re.sub(rb"<[^<>]*>", b"", cell["saved"]).strip()
    gave_empty_text = cell["saved"].strip() and _TYPE.findall(cell["attributes"]) == [b"str"]
    if (value or gave_empty_text) if calculated else value not in (b"", b"0"):
        return cell[0]
    prefix, attributes = cell["prefix"], _TYPE.sub(b"", cell["attributes"])
    shown = b"<%sv>#FORMULA WITHOUT A VALUE!</%sv>" % (prefix, prefix)
    return b'<%sc%s t="str">%s</%sc>' % (prefix, attributes, shown, prefix)
