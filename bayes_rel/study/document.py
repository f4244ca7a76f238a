"""A study file as tables, with those of its spreadsheet of components."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import keywords, known_keys, mapping, text
from bayes_rel.core.errors import InputError, located
from bayes_rel.core.files import PathLike, read_bytes
from bayes_rel.records.parsing.opening import Opening, open_sheet
from bayes_rel.records.parsing.sheet import Sheet, header_key
from bayes_rel.records.parsing.units import SECONDS, unit_named
from bayes_rel.records.parsing.unpacking import decoded
from bayes_rel.records.table import Records
from bayes_rel.system.nodes.component import Component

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
    for column in (column for column in sheet.cells.columns if column != "name"):
        first, _, rest = str(column).partition(".")
        if (first := header_key(first)) in _FOR_PEOPLE:
            continue
        with located(f"{sheet.source}, header"):
            known_keys([first], COMPONENT_KEYS)
        steps = [rest] if first == "covariates" else map(header_key, rest.split("."))
        *outer, key = first, *filter(None, steps)
        filled = sheet.keeping(sheet.cells[column] != "")
        for row, value in _values(filled, column, outer, key).items():
            inner = rows[row].table
            for step in outer:
                inner = inner.setdefault(step, {}) if isinstance(inner, dict) else inner
            if not isinstance(inner, dict) or key in inner:
                raise InputError(
                    f"{rows[row].place}: two cells give {(*outer, key)[0]}. Empty one."
                )
            inner[key] = value
    notes = [f"{path.name}: {note}" for note in sheet.notes]
    return {names[row]: value for row, value in rows.items()}, notes


def _values(sheet: Sheet, column: Any, outer: list[str], key: str) -> dict[int, Any]:
    """By row. A cell that begins with a brace holds a table, as a study file writes it."""
    cells = sheet.labels(column)
    is_table = cells.str.startswith(("{", "["))
    values: dict[int, Any] = {}
    for row, cell in cells[is_table].items():
        try:
            values[row] = tomllib.loads(f"cell = {cell}")["cell"]
        except ValueError:
            raise InputError(
                f"{sheet.source}, row {row}: {column} is no valid table. Write it like "
                '{ dist = "weibull", shape = 2, scale = 9000 }.'
            ) from None
    plain = sheet.keeping(~is_table)
    if key in _NAMES and outer[:1] != ["covariates"]:
        return values | plain.cells[column].to_dict()
    try:
        numbers = plain.numbers(column) if len(plain.cells) else np.empty(0)
    except InputError:
        if outer[:1] != ["covariates"]:
            raise
        return values | plain.cells[column].to_dict()
    return values | dict(zip(plain.cells.index, numbers.tolist(), strict=True))


NAMED_SECTIONS = (
    "fits",
    "components",
    "standby",
    "load_sharing",
    "storage",
    "common_cause",
    "spares",
    "decisions",
    "predictions",
)
_KEYS = (
    "title",
    "time_unit",
    "tree",
    "component_table",
    *NAMED_SECTIONS,
    "overhaul",
    "gates",
    "simulation",
)
_MOST_BYTES = 20_000_000
_MOST_GATES = 100_000
_MOST_NESTING = 50
_GUESSED_ENCODING = (
    "The study file's encoding had to be guessed. If its names look wrong, save it as UTF-8 with a "
    "byte-order mark."
)
_PATH = re.compile(
    r"""\b((?:data|posterior|register|tree|component_table)[ \t]*=[ \t]*")([^"\n]*)"""
)


@dataclass(frozen=True)
class Document:
    path: Path
    tables: dict[str, Any]
    # The file and row of each component that came from a table.
    places: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: PathLike) -> Document:
        content = read_bytes(path, _MOST_BYTES)
        with located(path):
            try:
                written, is_guessed = decoded(content)
                tables = tomllib.loads(_PATH.sub(_with_slashes, re.sub("\r\n?", "\n", written)))
            except (ValueError, RecursionError) as error:
                if isinstance(error, InputError):
                    raise InputError(
                        "this is not a study file. Save it as text, in UTF-8."
                    ) from None
                cause = "it nests too deeply" if isinstance(error, RecursionError) else error
                raise InputError(f"this is not valid TOML: {cause}. Correct that.") from None
            _check_size(tables)
            known_keys(tables, _KEYS)
            for key in {"title", "time_unit"} & set(tables):
                text(key, tables[key])
            notes = (_GUESSED_ENCODING,) if is_guessed else ()
            return cls(Path(path), tables, notes=notes)._with_component_table()

    def _with_component_table(self) -> Document:
        if "component_table" not in self.tables:
            return self
        path = self.beside("component_table", self.tables["component_table"])
        rows, notes = read_component_table(path)
        written = self.table("components")
        for name in (name for name in rows if name in written):
            raise InputError(f"{rows[name].place}: {name!r} is also in [components]. Keep one.")
        tables = self.tables | {
            "components": written | {name: row.table for name, row in rows.items()}
        }
        places = {name: row.place for name, row in rows.items()}
        return Document(self.path, tables, places, (*self.notes, *notes))

    def place_of(self, component: str) -> str:
        return self.places.get(component, f"components.{component}")

    @property
    def title(self) -> str:
        return self.tables.get("title", self.path.stem)

    @property
    def time_unit(self) -> str:
        return self.tables.get("time_unit", "")

    def table(self, key: str) -> dict[str, Any]:
        return mapping(key, self.tables.get(key, {}))

    def named(self, section: str) -> dict[str, dict[str, Any]]:
        """Each [section.NAME] table."""
        return {
            name: mapping(f"{section}.{name}", table) for name, table in self.table(section).items()
        }

    def beside(self, key: str, given: Any) -> Path:
        """A path that the study gives, which is relative to the study."""
        return self.path.parent / text(key, given).replace("\\", "/")


def _with_slashes(path: re.Match[str]) -> str:
    """TOML would read the backslash of a Windows path as an escape: logs\\tanks holds a tab."""
    return path[1] + re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", path[2])


def _check_size(tables: dict[str, Any]) -> None:
    if isinstance(gates := tables.get("gates"), dict) and len(gates) > _MOST_GATES:
        raise InputError(f"gates: a study may have {_MOST_GATES:,} at most. Split the system.")
    level: list[Any] = [tables]
    for _ in range(_MOST_NESTING):
        inner = (
            container.values() if isinstance(container, dict) else container for container in level
        )
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise InputError(
            f"tables and lists nest more than {_MOST_NESTING} deep. Name the inner gates."
        )


def time_unit_of(document: Document, fitted: Mapping[str, Records]) -> str:
    """The study's one unit of time. Fits that know their own must agree with it."""
    unit = document.time_unit
    for name, records in fitted.items():
        its_unit = records.time_unit
        if its_unit and unit and SECONDS[its_unit] != SECONDS.get(unit_named(unit)):
            raise InputError(
                f"fits.{name}: it counts time in {its_unit}, but the study in {unit}. Give the "
                "study one time_unit, and fit every table in it."
            )
        unit = unit or its_unit or ""
    return unit
