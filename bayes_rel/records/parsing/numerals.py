"""Numbers as people write them: with either decimal mark, and with thousands marked."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats

_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
_SPACED = re.compile(r"[-+]?[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]*)?")
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{2}})*(?:\{mark}[0-9]{{3}})+(?:\{other}[0-9]*)?"
    )
    for mark, other in (",.", ".,")
}


class Style(NamedTuple):
    """What is known of how a file writes numbers: its separator, and the user's `decimal`."""

    separator: str | None = None
    decimal: str | None = None


class Reading(NamedTuple):
    """NaN marks what is no number. `doubt` is a cell that could as well be read the other way."""

    values: Floats
    decimal: str
    doubt: str | None = None


def parse_numbers(cells: pd.Series, decimal: str = ".") -> Floats:
    """Cells as exactly rounded numbers, with NaN for what is not one."""
    places, texts = pd.factorize(cells.to_numpy(object))
    if decimal == "." and not _NOT_PLAIN.search("\n".join(texts)):
        try:
            return np.array([text or "nan" for text in texts], dtype=float)[places]
        except ValueError:
            pass
    return np.array([_number(text, decimal) for text in texts], dtype=float)[places]


def _number(text: str, decimal: str) -> float:
    thousands, text = (
        "," if decimal == "." else ".",
        unicodedata.normalize("NFKC", text).replace("−", "-"),
    )
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    elif thousands in text:
        text = text.replace(thousands, "") if _GROUPED[thousands].fullmatch(text) else ""
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else np.nan


def read_numbers(cells: pd.Series, style: Style) -> Reading:
    """Read a column with the decimal mark under which more of its cells are numbers.

    Cells such as 1,234 are numbers under both, and then the file's habits decide, if they can.
    """
    if style.decimal:
        return Reading(parse_numbers(cells, style.decimal), style.decimal)
    by_point = parse_numbers(cells)
    if style.separator != ";" and "," not in "".join(cells.to_numpy(object)):
        return Reading(by_point, ".")
    by_comma = parse_numbers(cells, ",")
    lead = np.isfinite(by_point).sum() - np.isfinite(by_comma).sum()
    differs = np.isfinite(by_point) & np.isfinite(by_comma) & (by_point != by_comma)
    if lead or not differs.any():
        return Reading(by_comma, ",") if lead < 0 else Reading(by_point, ".")

    doubtful, unmarked = cells[differs], by_point[np.isfinite(by_point) & ~differs]
    mark = "," if "," in doubtful.iloc[0] else "."
    as_decimal, as_thousands = (Reading(by_comma, ","), Reading(by_point, "."))[
        :: 1 if mark == "," else -1
    ]
    # Whoever marks thousands marks them all; whoever writes 950 does not write 1.2 as 1.200.
    if (np.abs(unmarked) >= 1000).any():
        return as_decimal
    padded = unmarked.any() and doubtful.str.endswith("0").any()
    if mark == {",": ",", ";": "."}.get(style.separator or ""):
        if mark == "," or padded:
            return as_thousands
    elif style.separator == ";" and not padded:
        return as_decimal
    elif padded and style.separator != ";":
        return as_thousands
    return as_decimal._replace(doubt=doubtful.iloc[0])
