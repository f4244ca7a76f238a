"""A model's XML files, read safely into tags that know their file and line, includes and all."""

from __future__ import annotations

import codecs
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from bayes_rel.core.errors import InputError, located
from bayes_rel.core.files import PathLike, read_bytes, unpacked

MOST_BYTES = 50_000_000
MOST_NESTING = 100
ROOT = "opsa-mef"
# XML says its own encoding. UTF-32 comes first, as its little-endian mark begins like UTF-16's.
_MARKS = dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32")
_MARKS |= dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16")
_MARKS |= {codecs.BOM_UTF8: "utf-8-sig", b"<\0": "utf-16-le", b"\0<": "utf-16-be"}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_OF_A_MODEL = re.compile(f"{ROOT}|model-data|define-.*")
_REMARKS = ("label", "attributes")


@dataclass(eq=False, repr=False)
class Tag:
    kind: str
    attributes: dict[str, str]
    place: str
    children: list[Tag] = field(default_factory=list)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def __getitem__(self, key: str) -> str:
        if not self.attributes.get(key):
            raise self.error(f"<{self.kind}> has no {key}. Add one.")
        return self.attributes[key]

    def whole(self, key: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,9}", self[key]):
            raise self.error(f"{key} must be a whole number, not {self[key]!r}. Correct it.")
        return int(self[key])

    def truth(self) -> bool:
        if self["value"] not in ("true", "false", "1", "0"):
            raise self.error(f"value must be true or false, not {self['value']!r}. Correct it.")
        return self["value"] in ("true", "1")

    def holding(self, *counts: int) -> list[Tag]:
        """The children, which must be one of these numbers, or at least one."""
        if len(self.children) in counts or (self.children and not counts):
            return self.children
        wanted = " or ".join(map(str, counts)) or "at least 1"
        raise self.error(
            f"<{self.kind}> holds {len(self.children)} elements, and takes {wanted}. Correct it."
        )


class _Collector(ContentHandler):
    def __init__(self, path: PathLike, parser: Any, skipped_lines: int, any_root: bool) -> None:
        super().__init__()
        self._any_root = any_root
        self._path, self._parser, self._skipped_lines = path, parser, skipped_lines
        self.open = [Tag("", {}, "")]

    @property
    def place(self) -> str:
        return f"{self._path}, line {self._parser.getLineNumber() + self._skipped_lines}"

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        attributes = {key: value.strip() for key, value in attrs.items()}
        tag = Tag(name.rpartition(":")[2], attributes, self.place)
        is_root = len(self.open) == 1
        if is_root and not (self._any_root or _OF_A_MODEL.fullmatch(tag.kind)):
            raise tag.error(f"the root is <{tag.kind}>, not <{ROOT}>. Give a model file.")
        if len(self.open) > MOST_NESTING:
            raise tag.error(f"elements nest over {MOST_NESTING} deep. Give inner ones a name.")
        if is_root or tag.kind not in _REMARKS:
            self.open[-1].children.append(tag)
        self.open.append(tag)

    def endElement(self, name: str) -> None:
        self.open.pop()

    def characters(self, content: str) -> None:
        if content.strip() and self.open[-1].kind != "label":
            raise InputError(
                f"{self.place}: the text {content.strip()[:40]!r} is outside any tag. Remove it, "
                "or put it in a <label>."
            )


def read_tags(path: PathLike, content: bytes, any_root: bool) -> Tag:
    """The file's root, without labels and attributes."""
    from defusedxml import DefusedXmlException
    from defusedxml.expatreader import create_parser

    text = _text_of(path, content)
    trimmed = text.strip()
    if not trimmed:
        raise InputError(f"{path}: the file is empty. Give an Open-PSA model.")
    # Nothing outside the file is fetched: a DTD that it names is passed over.
    parser = create_parser(forbid_external=False)
    skipped_lines = text[: len(text) - len(text.lstrip())].count("\n")
    collector = _Collector(path, parser, skipped_lines, any_root)
    parser.setContentHandler(collector)
    try:
        parser.feed(trimmed)
        parser.close()
    except SAXParseException as error:
        line = (error.getLineNumber() or 1) + skipped_lines
        raise InputError(
            f"{path}, line {line}: malformed XML ({error.getMessage()}). Correct that line."
        ) from None
    except DefusedXmlException:
        raise InputError(
            f"{collector.place}: an XML entity is declared, and entity expansion is refused as "
            'unsafe. Write its text out in place, or bring a file in with <include file="…"/>.'
        ) from None
    return collector.open[0].children[0]


def _text_of(path: PathLike, content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None:
        declared = _DECLARED.match(content)
        encoding = declared[1].decode() if declared else "utf-8"
        # Editors keep the declaration when they save 16-bit text as UTF-8.
        encoding = "utf-8" if encoding.lower().startswith("utf") else encoding
    try:
        text = content.decode(encoding)
        text.encode()
    except (UnicodeError, LookupError) as error:
        line = content[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: this cannot be read as {encoding}. Save the file as UTF-8, or "
            'name its encoding in <?xml version="1.0" encoding="…"?>.'
        ) from None
    return text


MOST_INCLUDES = 10_000
_ABSOLUTE = re.compile(r"/|[A-Za-z][\w+.-]*:")
_POINTER = re.compile(r"xpointer\(((?:/(?:[\w-]+|\*))+)\)")


class Files:
    """`roots` has the root of each file that no other includes, and `digests` every file's SHA-256.

    A file is read once, so its tags are the same objects wherever it is included.
    """

    def __init__(self, paths: Sequence[PathLike]) -> None:
        self.digests: dict[str, str] = {}
        self._read: dict[Path, tuple[Tag, int]] = {}
        self._included: set[Path] = set()
        self._includes = self._included_bytes = 0
        roots = {}
        for path in map(Path, paths):
            root, _ = self._parsed(path, is_included=False)
            roots[_real(path)] = self._expanded(root, [path], depth=1)
        self.roots = [root for path, root in roots.items() if path not in self._included]

    def _parsed(self, path: Path, is_included: bool) -> tuple[Tag, int]:
        if (known := self._read.get(_real(path))) is None:
            stored = read_bytes(path, MOST_BYTES)
            self.digests[hashlib.sha256(stored).hexdigest()] = path.name
            with located(path):
                content = unpacked(stored, MOST_BYTES)
            known = self._read[_real(path)] = read_tags(path, content, is_included), len(content)
        return known

    def _expanded(self, tag: Tag, chain: list[Path], depth: int) -> Tag:
        """`chain` leads from the file that the user named to the one that holds this tag."""
        children = [
            spliced for child in tag.children for spliced in self._spliced(child, chain, depth + 1)
        ]
        return tag if children == tag.children else replace(tag, children=children)

    def _spliced(self, tag: Tag, chain: list[Path], depth: int) -> Iterator[Tag]:
        if depth > MOST_NESTING:
            raise tag.error(f"elements and includes nest over {MOST_NESTING} deep. Flatten them.")
        if tag.kind != "include":
            yield self._expanded(tag, chain, depth)
            return
        path = _target(tag, chain)
        with located(tag.place):
            root, size = self._parsed(path, is_included=True)
        self._included.add(_real(path))
        self._includes += 1
        self._included_bytes += size
        if self._includes > MOST_INCLUDES or self._included_bytes > MOST_BYTES:
            raise tag.error(
                f"the includes pass the limit of {MOST_INCLUDES:,} files or {MOST_BYTES:,} "
                "bytes in all. Name the largest files beside the model, in place of including them."
            )
        for chosen in _chosen(tag, self._expanded(root, [*chain, path], depth)):
            yield from chosen.children if chosen.kind == ROOT else [chosen]


def _target(tag: Tag, chain: list[Path]) -> Path:
    """The file of an <include file> or an <xi:include href>. A model cannot make us read others."""
    name = unquote(tag["href"]) if "href" in tag.attributes else tag["file"]
    name, folder = name.replace("\\", "/"), _real(chain[0].parent)
    path = chain[-1].parent / name
    # The name is judged first, since Windows would go to the network to resolve //host/file.
    if _ABSOLUTE.match(name) or "\0" in name or not _real(path).is_relative_to(folder):
        raise tag.error(
            f"{name!r} is not a relative path in or below the model's folder, so it is not read. "
            f"Copy the file into {folder}, and include it by its name."
        )
    if _real(path) in map(_real, chain):
        raise tag.error(f"{name!r} comes to include itself. Remove this include.")
    if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113
        raise tag.error(f"{name!r} is not a file. Name one.")
    return path


def _chosen(tag: Tag, root: Tag) -> list[Tag]:
    """The part of an included file that an XInclude asks for."""
    if tag.attributes.get("parse", "xml") != "xml":
        raise tag.error("only XML can be included. Remove parse.")
    if "xpointer" not in tag.attributes:
        return [root]
    selected = [replace(tag, children=[root])]
    pointer = _POINTER.fullmatch(tag["xpointer"])
    for step in pointer[1].split("/")[1:] if pointer else ():
        selected = [
            child for outer in selected for child in outer.children if step in ("*", child.kind)
        ]
    if not pointer or not selected:
        cause = "selects nothing" if pointer else "is not a plain path"
        raise tag.error(
            f"{tag['xpointer']!r} {cause}. Write it like xpointer(/{ROOT}/*), or remove it."
        )
    return selected


def _real(path: Path) -> Path:
    """With links followed. Unlike `Path.resolve`, it leaves a bad path for reading to refuse."""
    try:
        return Path(os.path.realpath(path))
    except (OSError, ValueError):
        return path
