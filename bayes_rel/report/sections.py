"""The pieces that the page is made of, and settings in words for a reader of no Python."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import pandas as pd

from bayes_rel.core.band import Value, precision_of, shown
from bayes_rel.core.digits import MISSING, rounded
from bayes_rel.core.distributions import Constant, Distribution
from bayes_rel.core.errors import listing
from bayes_rel.inference.results.fit import Fit
from bayes_rel.report.figures import Figure

_MOST_ROWS = 200


class Table(NamedTuple):
    """Cells of text. The first column names the row. A download has all of any `frame`."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    frame: pd.DataFrame | None = None

    @classmethod
    def of(cls, title: str, frame: pd.DataFrame) -> Table:
        frame = frame.reset_index(
            drop=frame.index.names == [None] and frame.index.dtype.kind == "i"
        )
        header = ["" if name == "index" else str(name).replace("_", " ") for name in frame.columns]
        rows = [[_cell(cell) for cell in row] for row in frame[:_MOST_ROWS].itertuples(index=False)]
        cut = f"The first {_MOST_ROWS} of {len(frame):,} rows." if len(frame) > _MOST_ROWS else ""
        return cls(title, header, rows, cut, frame)


def headed(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def interval_of(value: Value, *, fraction: bool = False) -> str:
    texts = shown(value, fraction=fraction)
    return f"{texts['lower']} to {texts['upper']}" if value.upper > value.lower else MISSING


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    return rounded(float(value)) if isinstance(value, Real) else str(value)


class KeyFigure(NamedTuple):
    label: str
    value: str
    interval: str

    @classmethod
    def of(cls, label: str, value: Value, unit: str, *, fraction: bool) -> KeyFigure:
        texts = shown(value, fraction=fraction)
        figures = [texts[key] for key in ("mean", "lower", "upper")]
        if fraction and value.mean > 0.001 and all(x.replace(".", "").isdigit() for x in figures):
            figures = [f"{Decimal(text).scaleb(2):f}%" for text in figures]
        mean, lower, upper = figures
        interval = f"{lower} to {upper}" if value.upper > value.lower else ""
        if not interval and precision_of(value):
            interval = f"standard error {texts['mc_error']}"
        return cls(label, f"{mean} {unit}".rstrip(), interval)


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One thing on the first screen. A terminal has its figures `in_words`, under no heading.

    `failed` are the checks that failed, of the results that it `rests_on`.
    """

    heading: str = ""
    action: str = ""
    figures: Sequence[KeyFigure] = ()
    caption: str = ""
    in_words: Sequence[str] = ()
    text: Sequence[str] = ()
    rests_on: Sequence[object] = ()
    failed: Sequence[str] = ()


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it, in this order. `folded` tables open on a click."""

    title: str
    text: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    points: Sequence[str] = ()
    folded: Sequence[Table] = ()
    figures_first: bool = False


def settings_in_words(thing: Any, fits: Mapping[str, Fit], omitted: Collection[str] = ()) -> str:
    """Those of a component, a group or a policy that differ from their defaults."""
    given = (
        (field.name, getattr(thing, field.name))
        for field in fields(thing)
        if field.name not in ("name", *omitted) and getattr(thing, field.name) != field.default
    )
    return "; ".join(f"{_key(key)}: {_value(value, fits)}" for key, value in given)


def _key(key: str) -> str:
    return " ".join("PM" if word == "pm" else word for word in key.split("_"))


def _value(value: object, fits: Mapping[str, Fit]) -> str:
    match value:
        case Fit():
            name = next((name for name, fit in fits.items() if fit is value), None)
            return f"from the fit {name}" if name else f"from a {value.model.name} fit"
        case Constant() if not value.is_uncertain:
            return _value(value.value, fits)
        case Distribution() if value.parameters:
            return f"{value.name} ({_value(value.parameters, fits)})"
        case Mapping():
            return ", ".join(f"{key} {_value(item, fits)}" for key, item in value.items())
        case list() | tuple():
            return listing([_value(item, fits) for item in value], 12)
        case bool():
            return "yes" if value else "no"
        case float() | int():
            return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"
    return str(getattr(value, "name", value))
