"""A model's files as trees of tags, with each include replaced by what it names."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

from bayes_rel.errors import located
from bayes_rel.fault_trees.open_psa import markup
from bayes_rel.fault_trees.open_psa.markup import ROOT, Tag, read_tags
from bayes_rel.files import PathLike, read_bytes, unpacked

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
            stored = read_bytes(path, markup.MOST_BYTES)
            self.digests[hashlib.sha256(stored).hexdigest()] = path.name
            with located(path):
                content = unpacked(stored, markup.MOST_BYTES)
            known = self._read[_real(path)] = read_tags(path, content, is_included), len(content)
        return known

    def _expanded(self, tag: Tag, chain: list[Path], depth: int) -> Tag:
        """`chain` leads from the file that the user named to the one that holds this tag."""
        children = [one for child in tag.children for one in self._spliced(child, chain, depth + 1)]
        return tag if children == tag.children else replace(tag, children=children)

    def _spliced(self, tag: Tag, chain: list[Path], depth: int) -> Iterator[Tag]:
        if depth > markup.MOST_NESTING:
            raise tag.error(
                f"elements and includes nest over {markup.MOST_NESTING} deep. Flatten them."
            )
        if tag.kind != "include":
            yield self._expanded(tag, chain, depth)
            return
        path = _target(tag, chain)
        with located(tag.place):
            root, size = self._parsed(path, is_included=True)
        self._included.add(_real(path))
        self._includes += 1
        self._included_bytes += size
        if self._includes > MOST_INCLUDES or self._included_bytes > markup.MOST_BYTES:
            raise tag.error(
                f"the includes pass the limit of {MOST_INCLUDES:,} files or {markup.MOST_BYTES:,} "
                "bytes in all. Name the largest files beside the model, in place of including them."
            )
        for one in _chosen(tag, self._expanded(root, [*chain, path], depth)):
            yield from one.children if one.kind == ROOT else [one]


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
    found = [replace(tag, children=[root])]
    pointer = _POINTER.fullmatch(tag["xpointer"])
    for step in pointer[1].split("/")[1:] if pointer else ():
        found = [one for outer in found for one in outer.children if step in ("*", one.kind)]
    if not pointer or not found:
        cause = "selects nothing" if pointer else "is not a plain path"
        raise tag.error(
            f"{tag['xpointer']!r} {cause}. Write it like xpointer(/{ROOT}/*), or remove it."
        )
    return found


def _real(path: Path) -> Path:
    """With links followed. Unlike `Path.resolve`, it leaves a bad path for reading to refuse."""
    try:
        return Path(os.path.realpath(path))
    except (OSError, ValueError):
        return path
