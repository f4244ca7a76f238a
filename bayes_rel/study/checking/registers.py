"""Guesses about asset registers: their columns, and which file in a folder goes with which."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bayes_rel.core.errors import InputError, counted
from bayes_rel.records.parsing.opening import open_sheet, opening_of
from bayes_rel.records.parsing.register import COLUMNS, file_table
from bayes_rel.records.parsing.sheet import Sheet
from bayes_rel.records.parsing.vocabulary import mentions
from bayes_rel.study.checking.guessing import INSTALLED, REMOVED, Guess, columns_in, offer_choices

_TABLES = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet"}
_REGISTER = "regist|asset|inventory|equipment|master|대장"
_MOST_NEIGHBOURS, _MOST_BYTES = 10, 50_000_000


def is_register(sheet: Sheet) -> bool:
    """Whether it has a row for each name, and no dates but those of installation and removal."""
    columns = columns_in(sheet, None)
    dated = [column for column in columns if column.is_date]
    return (
        not {"time", "lower"} & set(sheet.cells)
        and bool(dated)
        and all(column.mentions(f"{INSTALLED}|{REMOVED}") for column in dated)
        and any(column.may_name and len(column.counts) == len(sheet.cells) for column in columns)
    )


def neighbours(path: Path) -> Iterator[Path]:
    """Other tables in the file's folder, those first whose names begin most alike."""
    with suppress(OSError):
        others = [
            file
            for file in sorted(path.parent.iterdir())
            if _TABLES & set(map(str.lower, file.suffixes)) and file.name != path.name
        ]
        others.sort(key=lambda file: file.name[:4] != path.name[:4])
        yield from (
            other
            for other in others[:_MOST_NEIGHBOURS]
            if other.is_file() and other.stat().st_size < _MOST_BYTES
        )


def guess_register(path: Path, log: Sheet, guess: Guess) -> bool:
    """Complete the user's register, or look for one beside the log. Says whether one fits."""
    if "register" in guess.options:
        guess.options["register"] = file_table("register", guess.options["register"])
        return _add_columns(log, guess)
    for other in neighbours(path):
        if mentions(other.name, _REGISTER):
            trial = Guess(dict(guess.options), list(guess.reasons))
            trial.add("register.data", other.as_posix(), f"{other.name!r}, which lies beside it.")
            with suppress(InputError):
                if _add_columns(log, trial, unasked=True):
                    guess.options, guess.reasons = trial.options, trial.reasons
                    return True
    return False


def _add_columns(log: Sheet, guess: Guess, *, unasked: bool = False) -> bool:
    table = guess.options["register"]
    sheet = open_sheet(table["data"], COLUMNS, opening_of(table))
    columns, names = columns_in(sheet, table.get("dates")), log.cells["unit"].drop_duplicates()
    listing = [
        column
        for column in columns
        if column.name == "unit"
        or ("unit" not in sheet.asked and len(column.counts) == len(column.cells))
    ]
    shared = {named: names.isin(named.counts.index).sum() for named in listing}
    unit = max(shared, key=lambda named: shared[named], default=None)
    if unit is None or not shared[unit]:
        return False
    if unasked and (shared[unit] < len(names) / 2 or len(unit.counts) < len(unit.cells)):
        return False
    if unit.name != "unit":
        reason = f"which has {shared[unit]:,} of the log's {counted(len(names), 'name')}."
        guess.column("register.columns.unit", unit, reason)
    for key, words in (("installed", INSTALLED), ("removed", REMOVED)):
        candidates = [
            column for column in columns if column.name in sheet.spare and column.mentions(words)
        ]
        if key not in sheet and key not in sheet.asked:
            for candidate in [option for option in candidates if option.is_date][:1]:
                guess.column(f"register.columns.{key}", candidate, "by its header.")
    offer_choices(guess, "register.where", columns)
    return True
