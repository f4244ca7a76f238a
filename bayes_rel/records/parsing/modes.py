"""Each order's mode, by the words of its text."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import mapping, text, texts
from bayes_rel.core.errors import InputError, Note, counted, listing
from bayes_rel.records.parsing.money import ORDERS
from bayes_rel.records.parsing.sheet import Sheet

OTHER = "other"


def _words(written: str, kept: str = "") -> str:
    """In lower case, with one space for all that lies between words."""
    plain = unicodedata.normalize("NFKC", written).casefold()
    return " ".join(re.findall(rf"(?:[^\W_]{kept})+", plain))


def _pattern(key: str, keywords: object) -> re.Pattern[str]:
    phrases = [_words(keyword, r"|\*") for keyword in texts(key, keywords)]
    if not phrases or not all(phrase.strip("* ") for phrase in phrases):
        raise InputError(f'{key} must list words, such as ["hose", "hyd*"], not {keywords!r}.')
    either = "|".join(r"\S*".join(map(re.escape, re.split(r"\*+", one))) for one in phrases)
    return re.compile(rf"(?<!\S)(?:{either})(?!\S)")


def with_modes(sheet: Sheet, event: pd.Series, modes: object) -> Sheet:
    """The first mode that has one of an order's words. A mode that the file records stays."""
    if modes is None:
        return sheet
    patterns = {
        text("each name in modes", name): _pattern(f"modes.{name}", keywords)
        for name, keywords in mapping("modes", modes).items()
    }
    if not patterns:
        raise InputError('modes is empty. Give words for each, as in { seal = ["seal", "leak*"] }.')
    sheet.require("description")
    recorded = sheet.cells["mode"] if "mode" in sheet else pd.Series("", event.index, dtype=object)
    is_open = (event.isin(ORDERS) & (recorded == "")).to_numpy()
    places, written = pd.factorize(sheet.cells["description"].to_numpy(object)[is_open])
    plain = np.array([_words(one) for one in written], object)
    matches = np.array(
        [[bool(pattern.search(one)) for pattern in patterns.values()] for one in plain], bool
    ).reshape(len(plain), len(patterns))
    first = np.array([*patterns], object)[matches.argmax(axis=1)]
    given = np.where(matches.any(axis=1), first, np.where(plain == "", "", OTHER))[places]
    sheet.notes.extend(_notes([*patterns], given, matches[places], plain[places]))
    filled = recorded.to_numpy(object, copy=True)
    filled[is_open] = given
    return replace(
        sheet,
        cells=sheet.cells.assign(mode=pd.Series(filled, event.index, dtype=object)),
        spare=sheet.spare - {"mode"},
    )


def _notes(
    names: list[str], given: np.ndarray, matches: np.ndarray, plain: np.ndarray
) -> list[str]:
    counts, is_left = Counter(given), ~matches.any(axis=1)
    each = listing((f"{name} ({counts[name]:,})" for name in names), 20)
    note = f"By their words, {counted(len(given), 'order')} have these modes: {each}."
    if several := (matches.sum(axis=1) > 1).sum():
        note += f" {several:,} fit several, and take the first of those."
    if not is_left.any():
        return [Note(note)]
    left = Counter(
        word for one in plain[is_left] for word in dict.fromkeys(one.split()) if len(word) > 2
    )
    commonest = listing(f"{word[:30]} ({count:,})" for word, count in left.most_common(8))
    return [
        Note(note),
        Note(
            f"Left over by modes: {counted(is_left.sum(), 'order')} ({is_left.mean():.0%}), whose "
            f"mode is {OTHER!r}, or unrecorded if there is no text."
            + f" Their commonest words are {commonest}."
            * bool(left)
        ),
    ]
