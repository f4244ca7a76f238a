"""A study file as tables."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_rel.arguments import known_keys, mapping, text
from bayes_rel.errors import InputError, located
from bayes_rel.files import PathLike, read_bytes

NAMED_SECTIONS = ("fits", "components", "standby", "load_sharing", "storage", "common_cause")
_KEYS = ("title", "time_unit", *NAMED_SECTIONS, "overhaul", "gates", "simulation")


@dataclass(frozen=True)
class Document:
    path: Path
    tables: dict[str, Any]

    @classmethod
    def read(cls, path: PathLike) -> Document:
        content = read_bytes(path)
        with located(path):
            try:
                tables = tomllib.loads(content.decode("utf-8-sig"))
            except UnicodeDecodeError:
                raise InputError("this is not a study file in UTF-8. Save it as UTF-8.") from None
            except tomllib.TOMLDecodeError as error:
                raise InputError(f"this is not valid TOML: {error}. Correct that line.") from None
            known_keys(tables, _KEYS)
            for key in {"title", "time_unit"} & set(tables):
                text(key, tables[key])
        return cls(Path(path), tables)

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
