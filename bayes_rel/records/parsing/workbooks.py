"""The cells of a workbook's sheets."""

import io
import re
import zipfile
from typing import Any

from bayes_rel.arguments import choice, whole_number
from bayes_rel.errors import InputError
from bayes_rel.records.parsing import limits

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ERROR = re.compile(rb' t="e"')
_UNCALCULATED = re.compile(
    rb'(<c r="\w+"(?: s="\d+")?)(?: t="n")?><f\b[^<>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(content: bytes, wanted: Any) -> dict[str, list[list[Any]]]:
    """Every sheet's rows, or only those of the `wanted` one."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            content = _with_errors_as_text(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if isinstance(wanted, str) or str(wanted) in names:
            names = [choice("sheet", str(wanted), names)]
        elif wanted is not None:
            names = [names[whole_number("sheet", wanted, most=len(names)) - 1]]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        for sheet in sheets.values():
            limits.check_size(sheet.total_height, sheet.total_width)
        return {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets.items()}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic of the reader, which is written in Rust, is no Exception.
        raise InputError(
            "this workbook is damaged or has a password. Save it again, or as CSV."
        ) from None


def _with_errors_as_text(content: bytes) -> bytes:
    """Calamine reads #REF!, and a formula without a value, as empty: a failure would be lost."""
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        if sum(part.file_size for part in book.infolist()) > limits.MOST_UNPACKED_BYTES:
            raise InputError(f"it unpacks to over {limits.MOST_UNPACKED_BYTES:,} bytes. Split it.")
        changed = {}
        for name in book.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                cells = book.read(name)
                shown = _UNCALCULATED.sub(
                    rb'\1 t="str"><v>#FORMULA WITHOUT A VALUE!</v></c>', cells
                )
                if (shown := _ERROR.sub(b' t="str"', shown)) != cells:
                    changed[name] = shown
        if not changed:
            return content
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
            for name in dict.fromkeys(book.namelist()):
                rewritten.writestr(name, changed.get(name) or book.read(name))
    return copy.getvalue()
