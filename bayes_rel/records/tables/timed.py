"""The reader that the tables of timed events share."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, TypeVar, cast

from bayes_rel.records.parsing.sheet import Source
from bayes_rel.records.table import Records, given_options, read_any

Timed = TypeVar("Timed", bound=Records)


def read_timed(
    cls: type[Timed],
    source: Source,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    where: Mapping[str, Any] | None = None,
    events: Mapping[str, str | Sequence[str]] | None = None,
    dates: str | None = None,
    time_unit: str | None = None,
    downtime_unit: str | None = None,
    start: date | str | float | None = None,
    since: date | str | float | None = None,
    end: date | str | float | None = None,
    installed: date | str | None = None,
    register: Mapping[str, Any] | Source | None = None,
    gaps: bool = False,
    merge_within: float | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    **unknown: object,
) -> Timed:
    """Read rows of `unit, time, event` from a CSV, TSV, Excel or Parquet file, or a DataFrame.

    Parameters
    ----------
    source : path or DataFrame
        The log. Its times are each unit's ages, or dates. In a log of events without an event
        column, every row is a failure.
    columns : mapping, optional
        The file's header for a standard column, as in ``{"unit": "Asset"}``. A list joins a name,
        or a date and a time of day, and "" says that the file has no such column.
    where : mapping, optional
        Keeps only the rows with these values, as in ``{"Status": ["Done", "Closed"]}``.
    events : mapping, optional
        The file's words for each event, or for "ignore", as in ``{"failure": ["PM01"]}``.
    dates : {"day-first", "month-first", "year-first", "excel", "none"}, optional
        Needed only where the dates do not show it.
    time_unit : str, optional
        The unit that dates are counted in, by default days. Numbers are not converted.
    downtime_unit : str, optional
        The unit of the downtime, such as "min", where its header does not say; or the header of
        a column that gives each row's.
    start : date or float, optional
        When units without a start row began. By default, a dated log's first day.
    since : date or float, optional
        Uses the record from then on. Units that began earlier enter late.
    end : date or float, optional
        Closes every unit's record, and drops later rows. By default, a dated log's last row.
    installed : date or "unknown", optional
        When the units were new, which makes their start a late entry. "unknown" says that they
        were already in service at an unknown age. Without it, dated units are new at their start.
    register : mapping, path or DataFrame, optional
        The asset list, which gives the units, failed or not, and their covariates. Its keys are
        `data`, `columns` (for unit, installed and removed), `where`, `dates`, and those on the
        file's form.
    gaps : bool, default False
        Whether each time is that since the unit's row before.
    merge_within : float, optional
        Folds an event into the last one of its unit and kind, if that is at most so long before.
    sheet : str or int, optional
        A workbook's sheet, by name or from 1.
    encoding, separator, decimal : str, optional
        Needed only where the file does not show them.
    **unknown
        Refused, with the nearest known keyword.

    Returns
    -------
    Events or Tests
        The validated table. Its `notes` say how it was understood.
    """
    return cast(Timed, read_any([cls], source, given_options(locals())))
