"""Sums of money as accounts and people write them, and the column `cost` of a log."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats
from bayes_rel.core.errors import Note, counted, listing
from bayes_rel.records.parsing.sheet import BLANKS, Sheet, header_key

# The events that can cost something.
ORDERS = ("failure", "pm", "replace")

_CODES = (
    "AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP GHS HKD HUF IDR ILS INR "
    "ISK JPY KES KRW KWD KZT MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RMB RON RUB SAR SEK "
    "SGD THB TRY TWD UAH USD VND ZAR"
)
_CURRENCY = re.compile(
    rf"(?<![a-z])(?:[a-z]{{0,2}}\$|(?:{'|'.join(_CODES.split())}|euros?|kr|rs|rp|rm|r|fr|ft|kč|zł)"
    r"\.?(?![a-z]))|[€£¥₩₹₽₺₪₫฿₱₦원円元]",
    re.IGNORECASE,
)
_NEGATIVE = re.compile(r"\((.*)\)|[-−–](.*)|(.*?) ?(?:[-−–]|cr)", re.IGNORECASE)
# "1.200,-" is a round sum, and "1.200-" a credit.
_ROUND_SUM = re.compile(r"(?<=\d)([.,])[-–—]{1,2}$")
_MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6}
_DASHES = ("-", "–", "—")
_SAME_CURRENCY = {"eur": "€", "euro": "€", "euros": "€", "gbp": "£", "krw": "₩", "원": "₩"}
_SAME_CURRENCY |= {"inr": "₹", "rs": "₹", "jpy": "¥", "円": "¥", "us$": "usd", "a$": "aud"}
_HEADER = re.compile(r"cost(?:_?[(\[](.*)[)\]])?")


class _Sum(NamedTuple):
    """A cell's `digits` with their marks, and what they are multiplied by, its sign included."""

    digits: str
    factor: float
    currency: str


def _parts(cell: str) -> _Sum:
    text = unicodedata.normalize("NFKC", cell)
    currency = mark[0] if (mark := _CURRENCY.search(text)) else ""
    text, factor = _ROUND_SUM.sub(r"\g<1>00", _CURRENCY.sub("", text).strip()), 1.0
    if text in _DASHES:
        return _Sum("0" if currency else "-", factor, currency)
    if negative := _NEGATIVE.fullmatch(text):
        text, factor = "".join(negative.groups("")).strip(), -1.0
    if text[-1:] in _MULTIPLES:
        text, factor = text[:-1].strip(), factor * _MULTIPLES[text[-1]]
    # What is no sum stays as it was written, for the message that refuses it.
    return _Sum(text, factor, currency) if re.match(r"\+?[\d.,]", text) else _Sum(cell, 1.0, "")


def _bare(sheet: Sheet, column: Hashable) -> tuple[Sheet, pd.DataFrame]:
    """The column with digits alone, and each cell's parts."""
    cells = sheet.cells[column]
    is_text = np.isnan(sheet.values(column, "number"))
    places, texts = pd.factorize(cells.where(is_text, "").to_numpy(object))
    parts = pd.DataFrame([*map(_parts, texts)], columns=_Sum._fields).iloc[places]
    parts = parts.set_axis(cells.index)
    digits = parts["digits"].astype(object).where(is_text, cells)
    # Accounts write a dash for nothing. Beside written zeros, it says that the cost is not known.
    if not digits.str.fullmatch(r"0(?:[.,]0*)?").any():
        digits = digits.mask(digits == "-", "0")
    bare = sheet.with_cells(digits.to_frame(column))
    marked = digits[is_text & digits.str.contains(r"\d[.,]")]
    # No price has three decimals, so $1,200 and 1.200 € are both over a thousand.
    if len(marked) and not sheet.style.decimal and parts["currency"].any():
        for thousands, decimal in (",.", ".,"):
            if marked.str.fullmatch(rf"[1-9]\d{{0,2}}(?:\{thousands}\d{{3}})+").all():
                bare = replace(bare, style=sheet.style._replace(decimal=decimal))
    return bare, parts


def sums_in(sheet: Sheet, column: Hashable) -> Floats:
    """NaN marks what is no sum of money."""
    bare, parts = _bare(sheet, column)
    return bare.reading(column).values * parts["factor"].to_numpy()


def checked_sums(sheet: Sheet, column: str) -> Floats:
    """NaN marks an empty cell, and anything else that is no sum of money is refused."""
    bare, parts = _bare(sheet, column)
    sums = bare.numbers(column, blank=np.nan) * parts["factor"].to_numpy() + 0.0
    is_stray = _strays(parts)
    usual = listing(filter(None, parts["currency"][~is_stray].unique()))
    sheet.refuse(
        is_stray,
        lambda row: f"{column} is {row[column]!r}, but others are in {usual}. Use one currency.",
    )
    return sums


def is_cost_header(header: str) -> bool:
    """'Cost', with or without its currency."""
    named = _HEADER.fullmatch(header_key(header))
    return bool(named and (named[1] is None or _CURRENCY.fullmatch(named[1])))


def with_claimed_cost(sheet: Sheet) -> Sheet:
    """A column of that name that holds nothing but sums of one currency."""
    header = next((h for h in sheet.cells if h in sheet.spare and is_cost_header(h)), None)
    if header is None:
        return sheet
    bare, parts = _bare(sheet, header)
    values, _, doubt = bare.reading(header)
    is_blank = bare.cells[header].str.casefold().isin(BLANKS).to_numpy()
    is_sound = (np.isfinite(values) | is_blank).all() and not (is_blank.all() or doubt)
    return sheet.claiming("cost", header) if is_sound and not _strays(parts).any() else sheet


def _strays(parts: pd.DataFrame) -> pd.Series:
    """The rows in another currency than the commonest. A bare $ may be any dollar."""
    names = parts["currency"].str.casefold().str.rstrip(".").replace(_SAME_CURRENCY)
    dollars = names[names.str.fullmatch(r"..d|.+\$")]
    names = names.replace("$", dollars.iloc[0]) if len(dollars) else names
    return (names != "") & ~names.isin(names[names != ""].mode()[:1])


def has_costs(frame: pd.DataFrame) -> bool:
    """A spare column of that name holds text."""
    return "cost" in frame and pd.api.types.is_float_dtype(frame["cost"])


def with_costs(frame: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """With `cost` as numbers, and NaN where it is not known."""
    if "cost" not in sheet:
        return frame
    costs = checked_sums(sheet, "cost")
    sheet.refuse(
        np.full(len(costs), np.isnan(costs).all()), "cost is empty in every row. Fill it in."
    )
    keys = [key for key in ("unit", "time", "event", "description") if key in sheet]
    is_repeat = sheet.cells.duplicated([*keys, "cost"]).to_numpy() & (costs > 0)
    if is_repeat.any() and "description" in sheet:
        sheet.notes.append(
            f"The unit, time, text and cost of {counted(is_repeat.sum(), 'row')} repeat another's, "
            f"for {costs[is_repeat].sum():,.0f} in all: row {listing(frame.index[is_repeat], 5)}. "
            "Each counts. Remove any that were posted twice."
        )
    return frame.assign(cost=costs)


def with_costs_of_orders(frame: pd.DataFrame, sheet: Sheet, in_file: float) -> pd.DataFrame:
    """Only orders keep a cost. The note accounts for the sum `in_file`."""
    is_order = frame["event"].isin(ORDERS)
    costs = frame["cost"][is_order]
    odd = {
        "cost nothing": (costs == 0).sum(),
        f"are credits, for {costs[costs < 0].sum():,.0f}": (costs < 0).sum(),
        "have no cost, and are taken to be like the rest (write 0 if they were free)": (
            costs.isna().sum()
        ),
    }
    kinds = "; ".join(f"{count:,} {words}" for words, count in odd.items() if count)
    rest = in_file - costs.sum()
    note = (
        f"By {sheet.headers['cost']!r}, {counted(len(costs), 'order')} cost {costs.sum():,.0f}"
        + (f": {kinds}." if kinds else ".")
        + f" Rows that are left out, or are no order, hold {rest:,.0f} more." * int(abs(rest) > 0.5)
    )
    sheet.notes.append(Note(note))
    return frame.assign(cost=frame["cost"].where(is_order))
