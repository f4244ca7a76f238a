"""The tables of timed rows: events, and the tests of dormant units."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_rel.core.arguments import Floats, Integers, build
from bayes_rel.core.errors import InputError, Note, counted, listing
from bayes_rel.records.parsing.clock import Timing
from bayes_rel.records.parsing.money import with_claimed_cost
from bayes_rel.records.parsing.sheet import DATE, Sheet, Source, notes_on_case
from bayes_rel.records.parsing.timed_rows import read_timeline, with_claimed_columns
from bayes_rel.records.parsing.units import SECONDS
from bayes_rel.records.table import Records, columns_of, given_options, read_any, refuse_records
from bayes_rel.records.timeline import FAILURE, Timeline

# Months without a failure are pointed out where the months around them promise at least so many.
_EXPECTED, _MONTHS_AROUND = 10, 12


class Months(NamedTuple):
    """Each month's failures, and the fraction of it that the record `covers`.

    `first` is the first one's number from January 1970.
    """

    failures: Integers
    covers: Floats
    first: int

    @classmethod
    def of(cls, moments: NDArray[np.datetime64], events: NDArray[np.object_]) -> Self:
        # A record that ends at the first instant of a month holds nothing of that month.
        moments = np.maximum(moments - (events == "end").astype("m8[s]"), moments.min())
        months = moments.astype("datetime64[M]")
        edges = np.arange(
            months.min(), months.max() + np.timedelta64(2, "M"), np.timedelta64(1, "M")
        ).astype("datetime64[s]")
        covers = np.diff(np.clip(edges, moments.min(), moments.max())) / np.diff(edges)
        places = (months - months.min()).astype(int)[events == "failure"]
        return cls(np.bincount(places, minlength=len(covers)), covers, months.min().astype(int))


def recording_gaps(by_month: Months) -> Iterator[tuple[np.datetime64, np.datetime64, float]]:
    """The first and the last month of each, and the failures that the months around suggest."""
    counts, covers, first = by_month
    edges = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False))
    for begin, end in edges.reshape(-1, 2):
        sides = (counts[max(begin - _MONTHS_AROUND, 0) : begin], counts[end : end + _MONTHS_AROUND])
        months = np.arange(len(counts))
        in_season = np.isin(months % 12, months[begin:end] % 12) & (
            (months < begin) | (months >= end)
        )
        # The lowest, so that neither a peak, a quiet season nor a growing fleet raises an alarm.
        rates = [side.mean() for side in (*sides, counts[in_season]) if len(side)]
        expected = covers[begin:end].sum() * min(rates, default=0)
        if expected >= _EXPECTED:
            since, until = (np.datetime64(int(first + i), "M") for i in (begin, end - 1))
            yield since, until, expected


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
    unwatched: Sequence[Sequence[date | str | float]] | None = None,
    counted: str | None = None,
    duty: float | str | None = None,
    conditions: Mapping[str, Any] | Source | None = None,
    modes: Mapping[str, str | Sequence[str]] | None = None,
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
        Keeps only the rows with these values, patterns or sizes, as in
        ``{"Status": ["Done", "Closed"], "Text": "*pump*", "Cost": ">2000"}``.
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
    unwatched : sequence of pairs, optional
        Stretches in which nothing was recorded, as in ``[["2022-03-01", "2022-11-01"]]``. Units age
        meanwhile.
    counted : {"at", "within"}, default "at"
        Whether a row's `count` of failures came at its time, or somewhere within its interval.
    duty : float or str, optional
        The fraction of the time for which a unit runs, or the header of a column that gives it.
        Age is then running time.
    conditions : mapping, path or DataFrame, optional
        A dated series, such as weather or load, whose columns a model may take as covariates. Its
        keys are `data`, `columns` (for time, unit and site), `where`, `dates`, and those on the
        file's form.
    modes : mapping, optional
        Gives each order a `mode` by the words in its `description`, as in
        ``{"hydraulics": ["hose", "hyd*"]}``. The first that fits holds, and the rest are "other".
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


def _claimed(cls: type[Records], sheet: Sheet, options: Mapping[str, Any]) -> Sheet:
    sheet = with_claimed_columns(sheet, timing := build(Timing, options))
    if timing.modes is not None:
        sheet = sheet.claiming("description", sheet.spare_header("description"))
    return with_claimed_cost(sheet) if "cost" in cls._by_request else sheet


EVENTS = ("start", "failure", "pm", "replace", "reading", "end")
_REPAIRS = {"perfect": "perfect", "minimal": "minimal", "": "", "unknown": "", "?": ""}
# Above this fraction of failures, ties are more likely several work orders for one failure.
_MANY_TIES = 0.1


class Events(Records):
    """Failures, preventive maintenance and replacements of one or more units, in time order.

    Parameters
    ----------
    frame, source, notes, time_unit, step
        Set by `read_events`, which is the way to make one.
    """

    table = "events"
    required = ("unit", "time", "event")
    optional = ("mode", "repair", "pm_type", "downtime", "restored", "count", "installed")
    _by_request = ("entry", "exposure", "meter", "at_risk", "site", "cost", "description")
    _claimed = classmethod(_claimed)  # type: ignore[assignment, var-annotated]
    options: ClassVar = Timing
    read = classmethod(read_timed)  # type: ignore[assignment, var-annotated]

    @classmethod
    def fits_headers(cls, headers: set[str]) -> bool:
        of_lives = headers & {"failed", "censored", "lower", "upper"}
        return {"unit", "time"} <= headers and ("event" in headers or not of_lives)

    @classmethod
    def of(cls, sheet: Sheet, timing: Timing) -> Self:  # type: ignore[override]
        if "repair" in sheet:
            repairs = sheet.words(
                "repair", _REPAIRS, "Write perfect or minimal, or leave it empty."
            )
            sheet = sheet.with_cells(sheet.cells.assign(repair=repairs))
        rows = read_timeline(sheet, EVENTS, columns_of([cls]), timing)
        log = cls(rows.frame, rows.source, (), rows.time_unit, rows.step)
        log._context = rows.context
        if rows.context.is_counted:
            _check_counts(log)
        log._notes = (*sheet.notes, *_observation_notes(log), *_gap_notes(log))
        return log

    @property
    def units(self) -> tuple[str, ...]:
        """The units' names."""
        return tuple(self._frame["unit"].unique())

    def describe(self) -> str:
        counts = self._frame["event"].value_counts()
        nouns = {"failure": "failure", "pm": "PM action", "replace": "replacement"}
        shown = [event for event in nouns if event == "failure" or event in counts]
        parts = [counted(counts.get(event, 0), nouns[event]) for event in shown]
        return ", ".join([counted(len(self.units), "unit"), *parts])


read_events = Events.read


def repeated_failures(frame: pd.DataFrame) -> int:
    """How many failures repeat their unit's time, if they are too many to be chance; else 0."""
    failures = frame.loc[frame["event"] == "failure", ["unit", "time"]]
    failures = failures[~failures.index.duplicated()]  # Those of one row's count are meant.
    repeats = int(failures.duplicated().sum())
    return repeats if repeats > max(_MANY_TIES * len(failures), 2) else 0


def _check_counts(log: Records) -> None:
    timeline = Timeline.of(log)
    is_empty = (timeline.event == FAILURE) & (
        timeline.time == timeline.time[timeline.counted_from()]
    )
    refuse_records(
        log,
        np.isin(np.arange(len(log)), timeline.record[is_empty]),
        "this count's interval has no length. Give each row's entry, or set start.",
    )


def _gap_notes(log: Records) -> Iterator[str]:
    for since, until, expected in silent_months(log):
        when = f"in {since}" if since == until else f"from {since} to {until}"
        yield (
            f"No failure {when}, where the months around suggest {expected:,.0f}. If none was "
            "recorded then, the rate comes out too low: give that time as unwatched."
        )


def silent_months(log: Records) -> list[tuple[np.datetime64, np.datetime64, float]]:
    if DATE not in log._frame or log._context.is_counted:
        return []
    timeline, seconds = Timeline.of(log), SECONDS[log.time_unit or ""]
    months = Months.of(np.round(log[DATE] * seconds).astype("datetime64[s]"), log["event"])
    if timeline.is_plain:
        return list(recording_gaps(months))
    # A month counts as far as the fleet was watched and used in it.
    edges = (months.first + np.arange(len(months.covers) + 1)).astype("datetime64[M]")
    used = np.diff(timeline.spans().total(edges.astype("datetime64[s]").astype(float) / seconds))
    covers = np.minimum(months.covers, used / np.median(used[used > 0]) if used.any() else 0)
    return list(recording_gaps(months._replace(covers=covers)))


def _observation_notes(log: Records) -> list[str]:
    notes, frame = [], log._frame
    last = frame.drop_duplicates("unit", keep="last")
    if len(unended := last["unit"][last["event"] != "end"]):
        notes.append(
            f"No end row for {counted(len(unended), 'unit')} ({listing(unended, 5)}): each is "
            "taken as observed up to its last event. Add end rows, or set end, if they ran on."
        )
    first = frame[frame["event"].isin(["start", "end"])].drop_duplicates("unit")
    if len(late := first["unit"][(first["event"] == "start") & (first["time"] > 0)]):
        notes.append(
            Note(
                f"Late entry for {counted(len(late), 'unit')} ({listing(late, 5)}): each is "
                "watched from the age of its start row."
            )
        )
    for column, what in {"unit": "units", "pm_type": "PM types", "mode": "modes"}.items():
        notes += notes_on_case(frame[column].unique() if column in frame else (), what)
    if not log._context.is_counted and (repeats := repeated_failures(frame)):
        notes.append(
            f"{repeats:,} failures repeat the unit and time of another, and each counts. If they "
            "are several work orders for one failure, set merge_within."
        )
    return notes


_EVENTS = ("start", "failure", "pass", "pm", "replace", "reading", "end")


class Tests(Records):
    """Tests that dormant units passed or failed, and their PM, in time order.

    Parameters
    ----------
    frame, source, notes, time_unit, step
        Set by `read_tests`, which is the way to make one.
    """

    __test__ = False  # Not a class of pytest's.
    table = "tests"
    required = ("unit", "time", "event")
    optional = ("pm_type", "downtime", "installed")
    _by_request = ("entry", "exposure", "meter", "site")
    _claimed = classmethod(_claimed)  # type: ignore[assignment, var-annotated]
    options: ClassVar = Timing
    read = classmethod(read_timed)  # type: ignore[assignment, var-annotated]

    @classmethod
    def of(cls, sheet: Sheet, timing: Timing) -> Self:  # type: ignore[override]
        if timing.counted == "within":
            raise InputError(f"{sheet.source}: tests have no counts. Remove counted.")
        if timing.modes is not None:
            raise InputError(f"{sheet.source}: tests have no modes. Remove modes.")
        rows = read_timeline(sheet, _EVENTS, columns_of([cls]), timing)
        tests = cls(rows.frame, rows.source, tuple(sheet.notes), rows.time_unit)
        tests._context = rows.context
        return tests

    @property
    def units(self) -> tuple[str, ...]:
        """The units' names."""
        return tuple(self._frame["unit"].unique())

    def describe(self) -> str:
        failures, passes = ((self["event"] == word).sum() for word in ("failure", "pass"))
        return ", ".join(
            [
                counted(len(self.units), "unit"),
                counted(failures + passes, "test"),
                counted(failures, "failure"),
            ]
        )


read_tests = Tests.read
