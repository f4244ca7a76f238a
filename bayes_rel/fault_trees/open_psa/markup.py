"""XML read safely into tags that know their file and line."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass, field
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from bayes_rel.errors import InputError
from bayes_rel.files import PathLike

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

    def startElement(self, name: str, attrs: Any) -> None:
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
