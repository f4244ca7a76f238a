"""A study's file, to read and to change without disturbing its comments, order or bytes."""

from __future__ import annotations

import codecs
import copy
import re
import tomllib
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cached_property
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from bayes_rel.core.errors import InputError
from bayes_rel.core.files import PathLike, read_bytes, write_files
from bayes_rel.records.parsing.unpacking import GUESSED, encoding_of
from bayes_rel.spec.keys import NAMED_SECTIONS
from bayes_rel.spec.mistakes import KeyPath

_MOST_BYTES = 20_000_000
_MOST_NESTING = 50
_NO_STUDY = "this is not a study file. Save it as text, in UTF-8."
_PATH = re.compile(
    r"""\b((?:data|posterior|register|tree|component_table)[ \t]*=[ \t]*")([^"\n]*)"""
)
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
# Codecs that would drop a byte-order mark, and write the machine's own.
_BY_MARK = {
    "utf_16": {codecs.BOM_UTF16_LE: "utf_16_le", codecs.BOM_UTF16_BE: "utf_16_be"},
    "utf_32": {codecs.BOM_UTF32_LE: "utf_32_le", codecs.BOM_UTF32_BE: "utf_32_be"},
}


@dataclass(frozen=True)
class StudyFile:
    """`text` is the file as it stands, with its own line endings and any byte-order mark.

    A change gives a new one. Only a change parses it with tomlkit, which is many times slower than
    the tomllib that gives `tables`.
    """

    text: str = ""
    encoding: str = "utf_8"

    @classmethod
    def read(cls, path: PathLike) -> StudyFile:
        content = read_bytes(path, _MOST_BYTES)
        try:
            encoding = encoding_of(content).replace("ascii", "utf_8")
            for mark, exact in _BY_MARK.get(encoding, {}).items():
                encoding = exact if content.startswith(mark) else encoding
            return cls(content.decode(encoding), encoding)
        except ValueError:
            raise InputError(f"{path}: {_NO_STUDY}") from None

    @property
    def is_encoding_guessed(self) -> bool:
        return self.encoding in GUESSED

    @property
    def content(self) -> bytes:
        """In its own encoding, unless a change has brought letters that this lacks."""
        try:
            return self.text.encode(self.encoding)
        except UnicodeEncodeError:
            return self.text.encode("utf_8_sig")

    def save(self, path: PathLike) -> None:
        """Whole, or not at all."""
        write_files({Path(path): self.content})

    @cached_property
    def _toml(self) -> str:
        """The text as TOML allows it, line for line."""
        # DOS programs end a file with Ctrl-Z, and some pad it with zeros.
        text = self.text.replace("\ufeff", "").rstrip("\x00\x1a")
        if "\x00" in text:
            raise InputError(_NO_STUDY)
        return _PATH.sub(_with_slashes, re.sub("\r\n?", "\n", text))

    @cached_property
    def tables(self) -> dict[str, Any]:
        toml = self._toml
        try:
            tables = tomllib.loads(toml)
        except (ValueError, RecursionError) as error:
            cause = "it nests too deeply" if isinstance(error, RecursionError) else error
            raise InputError(f"this is not valid TOML: {cause}. Correct that.") from None
        _check_nesting(tables)
        return tables

    def with_value(self, path: KeyPath, value: Any) -> StudyFile:
        """The file with one value set, and any tables that lead to it made. None takes it away."""
        expected, document = copy.deepcopy(self.tables), tomlkit.parse(self._toml)
        plain: Any = expected
        written: Any = document
        for depth, step in enumerate(path[:-1]):
            if isinstance(plain, dict) and step not in plain:
                for inner in path[:depth:-1]:
                    value = None if value is None else {inner: value}
                return self.with_value(path[: depth + 1], value)
            plain, written = plain[step], written[step]
        last: Any = path[-1]
        if value is not None:
            plain[last] = value
            _set(written, path, value)
        elif isinstance(plain, list) or last in plain:
            del plain[last], written[last]
        changed = self._with_lines_of(tomlkit.dumps(document))
        if changed.tables != expected:
            key = ".".join(map(str, path))
            raise InputError(f"{key} cannot be changed where it stands. Change it in the text.")
        return changed

    def _with_lines_of(self, toml: str) -> StudyFile:
        """Unchanged lines keep their own bytes, and new ones end as their neighbours do."""
        mark = "\ufeff" * self.text.startswith("\ufeff")
        body = self.text.removeprefix(mark).rstrip("\x00\x1a")
        stored, before, after = map(_LINE.findall, (body, self._toml, toml))
        lines = []
        for change, start, stop, new_start, new_stop in SequenceMatcher(
            None, before, after
        ).get_opcodes():
            if change == "equal":
                lines += stored[start:stop]
            else:
                ending = re.search(
                    r"\r\n?|\n", "".join(stored[start : start + 1] + stored[:1]) + "\n"
                )
                assert ending
                lines += [line.replace("\n", ending[0]) for line in after[new_start:new_stop]]
        return replace(self, text=mark + "".join(lines) + self.text[len(mark + body) :])


def _set(container: Any, path: KeyPath, value: Any) -> None:
    """Change no more than differs, so that comments inside a table or a list stay."""
    step: Any = path[-1]
    old = container[step] if isinstance(container, list) or step in container else None
    if isinstance(old, dict) and isinstance(value, dict):
        for key in [key for key in old if key not in value]:
            del old[key]
        for key, item in value.items():
            _set(old, (*path, key), item)
    elif isinstance(old, list) and isinstance(value, list) and len(old) == len(value):
        for position, item in enumerate(value):
            _set(old, (*path, position), item)
    elif old != value or isinstance(old, bool) != isinstance(value, bool):
        levels = 2 if path[0] in NAMED_SECTIONS else 1
        is_inline = isinstance(container, list | InlineTable)
        container[step] = _item(value, 0 if is_inline else levels - len(path) + 1)


def _item(value: Any, headed: int) -> Any:
    """So many levels of tables get a [header], and those within them are written in one line."""
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(_item(item, 0) for item in value)
        return array
    if not isinstance(value, dict):
        return value
    table = tomlkit.table() if headed > 0 else tomlkit.inline_table()
    table.update({key: _item(item, headed - 1) for key, item in value.items()})
    return table


def _with_slashes(path: re.Match[str]) -> str:
    """TOML would read the backslash of a Windows path as an escape: logs\\tanks holds a tab."""
    return path[1] + re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", path[2])


def _check_nesting(tables: dict[str, Any]) -> None:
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
