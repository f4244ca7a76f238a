"""A study file as tables."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_rel.arguments import known_keys, mapping, text
from bayes_rel.errors import InputError, located
from bayes_rel.files import PathLike, read_bytes
from bayes_rel.records.parsing.decoding import decoded
from bayes_rel.records.parsing.units import SECONDS, unit_named
from bayes_rel.records.table import Records
from bayes_rel.study.component_table import read_component_table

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
        own = self.table("components")
        for name in (name for name in rows if name in own):
            raise InputError(f"{rows[name].place}: {name!r} is also in [components]. Keep one.")
        tables = self.tables | {"components": own | {name: row.table for name, row in rows.items()}}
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
            name: mapping(f"{section}.{name}", one) for name, one in self.table(section).items()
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
        inner = (one.values() if isinstance(one, dict) else one for one in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise InputError(
            f"tables and lists nest more than {_MOST_NESTING} deep. Name the inner gates."
        )


def time_unit_of(document: Document, fitted: Mapping[str, Records]) -> str:
    """The study's one unit of time. Fits that know their own must agree with it."""
    unit = document.time_unit
    for name, records in fitted.items():
        own = records.time_unit
        if own and unit and SECONDS[own] != SECONDS.get(unit_named(unit)):
            raise InputError(
                f"fits.{name}: it counts time in {own}, but the study in {unit}. Give the study "
                "one time_unit, and fit every table in it."
            )
        unit = unit or own or ""
    return unit
