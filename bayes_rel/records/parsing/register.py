"""An asset register: the units, failed or not, with their dates and covariates."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import NON_NEGATIVE, Floats, choice, keywords, known_keys
from bayes_rel.core.errors import InputError, Note, counted, led_by, listing, located
from bayes_rel.records.parsing import dates
from bayes_rel.records.parsing.clock import Clock, Timing
from bayes_rel.records.parsing.dates import holds_dates, read_dates
from bayes_rel.records.parsing.opening import Opening, open_sheet, opening_of, with_covariates
from bayes_rel.records.parsing.sheet import Sheet, header_key

COLUMNS = ("unit", "installed", "removed")
# These go on to the log's rows, as further columns do, but under their standard names.
_CARRIED = ("duty", "site")
_DAY_NUMBERS_FROM = 10_000


def file_table(key: str, given: object) -> dict[str, Any]:
    """An option that names a further file. A path or a DataFrame alone stands for its `data`."""
    table = dict(given) if isinstance(given, Mapping) else {"data": given}
    known_keys(table, ["data", "dates", *keywords(Opening)], f"key of {key}")
    if "data" not in table:
        what = "the asset list" if key == "register" else "the series"
        raise InputError(f"{key}: the key 'data' is missing. Add the path of {what}.")
    if "dates" in table:
        choice(f"{key}.dates", table["dates"], dates.ORDERS[:-1])
    return table


def open_register(given: object) -> Sheet:
    table = file_table("register", given)
    with located("register"):
        sheet = open_sheet(table["data"], COLUMNS, opening_of(table), _CARRIED)
        sheet = with_covariates(replace(sheet, spare=sheet.spare | (sheet.asked & {*_CARRIED})))
        sheet.require("unit")
        sheet.names("unit")
        sheet = sheet.keeping(~sheet.cells.duplicated())
        sheet.refuse(
            sheet.cells["unit"].duplicated(),
            lambda row: (
                f"unit {row['unit']!r} is listed again, with other values. Keep one row, or choose "
                "with register.where."
            ),
        )
    return sheet


def listed_rows(log: Sheet, register: Sheet) -> Sheet:
    """The log's rows on the units of the register."""
    names, listed = log.labels("unit"), register.cells["unit"]
    is_listed = names.isin(listed)
    others = pd.Series(names[~is_listed].unique(), dtype=object)
    if not is_listed.any():
        raise InputError(
            f"{log.source}: none of its units, such as {others[0]!r}, is among the register's, "
            f"such as {listed.iloc[0]!r}. Check columns.unit, and the register's columns and where."
        )
    if len(others):
        log.notes.append(
            f"Left out {counted((~is_listed).sum(), 'row')} on {counted(len(others), 'unit')} that "
            f"the register does not give: {listing(map(repr, others), 5)}."
        )
        loosely = [names.str.casefold().str.lstrip("0") for names in (others, listed)]
        if len(alike := others[loosely[0].isin(loosely[1])]):
            log.notes.append(
                f"Are {listing(map(repr, alike), 5)} in the register? It has names that differ "
                "only in letter case or leading zeros. If so, write them alike."
            )
    return log.keeping(is_listed)


def with_usable_times(sheet: Sheet, timing: Timing, *, dated: bool) -> Sheet:
    """A column that only its header speaks for may hold something else, such as yes and no."""
    if timing.is_age_unknown or not dated:
        why = 'installed is "unknown"' if dated else "the times are numbers"
        sheet = sheet.without("installed", why)
    for column in ("installed", "removed", "restored"):
        if column not in sheet or column in sheet.asked:
            continue
        if dated and holds_dates(sheet, column):
            continue
        numbers = sheet.reading(column).values
        numbers = numbers[np.isfinite(numbers)]
        # Excel's day numbers are kept, to be read or refused.
        are_times = (numbers > _DAY_NUMBERS_FROM) if dated else ~np.isin(numbers, (0, 1))
        if not are_times.any():
            sheet = sheet.without(column, "it holds no times")
    return sheet


def register_dates(log: Sheet, register: Sheet, clock: Clock, timing: Timing) -> pd.DataFrame:
    """By name, each unit's `row`, and when it was `installed` and `removed`."""
    order = file_table("register", timing.register).get("dates", timing.dates)
    places: dict[str, Floats] = dict.fromkeys(COLUMNS[1:], np.full(len(register.cells), np.nan))
    with located("register"):
        register = with_usable_times(register, timing, dated=clock.dated)
        columns = [column for column in places if column in register]
        if columns and clock.dated:
            by_column = read_dates(register, columns, order)
            places |= {column: clock.places_of(moments) for column, moments in by_column.items()}
        elif columns:
            places["removed"] = register.numbers("removed", NON_NEGATIVE, blank=np.nan)
        register.refuse(
            places["removed"] < places["installed"],
            lambda row: (
                f"removed is {row['removed']}, before installed, {row['installed']}. Correct one."
            ),
        )
    log.notes.extend(led_by("In the register", note) for note in register.notes)
    log.unused.update(register.unused)
    names = register.cells["unit"].to_numpy(object)
    return pd.DataFrame({"row": register.cells.index, **places}, pd.Index(names, dtype=object))


def with_register_columns(
    frame: pd.DataFrame, log: Sheet, register: Sheet, standard: Collection[str]
) -> pd.DataFrame:
    """The register's further columns on each row of their unit, in place of any of the log's."""
    columns = {
        header_key(name): name
        for name in register.cells
        if name in register.spare and header_key(name) not in standard
    }
    if hidden := [name for name in frame if name in log.spare and header_key(name) in columns]:
        log.notes.append(
            Note(f"Both files have {listing(map(repr, hidden))}. The register's is kept.")
        )
    rows = pd.Index(register.cells["unit"]).get_indexer(frame["unit"])
    covariates = register.cells[list(columns.values())].iloc[rows].set_axis(frame.index)
    return pd.concat([frame.drop(columns=hidden), covariates], axis=1)
