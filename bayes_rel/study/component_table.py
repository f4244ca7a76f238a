"""A spreadsheet of components: a row for each, with the keys of [components.NAME] as headers."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.arguments import keywords, known_keys
from bayes_rel.errors import InputError, located
from bayes_rel.records.parsing.opening import Opening, open_sheet
from bayes_rel.records.parsing.sheet import Sheet, header_key
from bayes_rel.system.elements.component import Component

COMPONENT_KEYS = ["fit", "like", "units", "group", *(k for k in keywords(Component) if k != "name")]
_FOR_PEOPLE = {"description", "note", "notes", "remark", "remarks", "comment", "comments"}
# The keys, or their last parts, whose values are names even where they look like numbers.
_NAMES = {"fit", "like", "unit", "units", "spare", "repair", "pm", "pm_type", "group", "dist"}


class Row(NamedTuple):
    place: str
    table: dict[str, Any]


def read_component_table(path: Path) -> tuple[dict[str, Row], list[str]]:
    """The rows by name, and notes on how the file was read."""
    sheet = open_sheet(path, ["name"], Opening())
    sheet.require("name")
    names = sheet.names("name")
    sheet.refuse(names.duplicated(), lambda row: f"{row['name']!r} is listed twice. Rename one.")
    rows = {row: Row(f"{sheet.source}, row {row}", {}) for row in names.index}
    for column in (one for one in sheet.cells.columns if one != "name"):
        first, _, rest = str(column).partition(".")
        if (first := header_key(first)) in _FOR_PEOPLE:
            continue
        with located(f"{sheet.source}, header"):
            known_keys([first], COMPONENT_KEYS)
        steps = [rest] if first == "covariates" else map(header_key, rest.split("."))
        *outer, key = first, *filter(None, steps)
        own = sheet.keeping(sheet.cells[column] != "")
        for row, value in _values(own, column, outer, key).items():
            inner = rows[row].table
            for step in outer:
                inner = inner.setdefault(step, {}) if isinstance(inner, dict) else inner
            if not isinstance(inner, dict) or key in inner:
                raise InputError(
                    f"{rows[row].place}: two cells give {(*outer, key)[0]}. Empty one."
                )
            inner[key] = value
    notes = [f"{path.name}: {note}" for note in sheet.notes]
    return {names[row]: one for row, one in rows.items()}, notes


def _values(sheet: Sheet, column: Any, outer: list[str], key: str) -> dict[int, Any]:
    """By row. A cell that begins with a brace holds a table, as a study file writes it."""
    cells = sheet.labels(column)
    is_table = cells.str.startswith(("{", "["))
    found: dict[int, Any] = {}
    for row, text in cells[is_table].items():
        try:
            found[row] = tomllib.loads(f"cell = {text}")["cell"]
        except ValueError:
            raise InputError(
                f"{sheet.source}, row {row}: {column} is no valid table. Write it like "
                '{ dist = "weibull", shape = 2, scale = 9000 }.'
            ) from None
    plain = sheet.keeping(~is_table)
    if key in _NAMES and outer[:1] != ["covariates"]:
        return found | plain.cells[column].to_dict()
    try:
        numbers = plain.numbers(column) if len(plain.cells) else np.empty(0)
    except InputError:
        if outer[:1] != ["covariates"]:
            raise
        return found | plain.cells[column].to_dict()
    return found | dict(zip(plain.cells.index, numbers.tolist(), strict=True))
