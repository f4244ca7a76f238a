"""The future of a log's units in service: each runs on from its state today, with its own PM."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Mask, Numbers
from bayes_rel.core.errors import InputError, counted, listing
from bayes_rel.inference.results.items import Item
from bayes_rel.inference.results.prediction import (
    ForecastSettings,
    PredictiveSamples,
    Record,
    few_failures,
)
from bayes_rel.models.recurrent.calendar.periods import Periods, dates_of, year_of
from bayes_rel.models.recurrent.log import Log
from bayes_rel.models.recurrent.service import entry_dates, in_service, practices
from bayes_rel.nonparametric.trend import recent_change
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.simulator import Outages, UnitSimulator, planned_ahead
from bayes_rel.processes.unit import Routine
from bayes_rel.records.parsing.sheet import DOWNTIME
from bayes_rel.records.parsing.span import LATELY
from bayes_rel.records.table import Records, unshown
from bayes_rel.records.timeline import FAILURE, PM, Timeline

_MOST_SHOWN, _FEW_OUTAGES = 160, 10
# A future is cut short at this many failures, or at so many times as many as the record suggests.
_RUNAWAY, _RUNAWAY_TIMES = 3000, 30


def future_of(
    log: Log,
    processes: Callable[[Sequence[Item]], Iterator[FailureProcess]],
    planned: Mask,
    oldest: Numbers,
    settings: ForecastSettings,
) -> PredictiveSamples:
    """`planned` marks the rows of work that was no failure's doing.

    `oldest` is the greatest virtual age in the log, under each draw.
    """
    timeline, records, (horizon, _, rng) = log.timeline, log.metadata.records, settings
    periods = log.calendar.periods if log.calendar else Periods.of(records, timeline)
    dates = log.calendar.dates if log.calendar else dates_of(records, timeline)
    units = np.flatnonzero(in_service(records, timeline, dates, periods))
    lengths = _recorded_downtime(records, timeline, FAILURE)
    outages = Outages(lengths, periods.dated, int(rng.integers(2**62)))
    routines, assumed = _routines(log, dates, planned, settings.pm_every, periods)
    stops = _recorded_downtime(records, timeline, PM)
    stop = stops.mean() if periods.dated and len(stops) else 0.0
    schedules = (planned_ahead(routines[unit], timeline.pm_types, horizon, stop) for unit in units)
    shared, seen = int(rng.integers(2**63)), log.by_unit(log.failed)
    items = [
        Item(stream, {"unit": timeline.units[unit]}, shared)
        for unit, stream in zip(units, rng.spawn(len(units)), strict=True)
    ]
    most = int(_RUNAWAY + _RUNAWAY_TIMES * seen.max() * horizon / periods.span)
    record = _record(records, timeline, dates, periods)
    shown = periods.length if record is None else -record.edges[-2]
    count = min(max(round(horizon / shown), 1), _MOST_SHOWN)
    failures, downtime, by_period, beyond = [], [], 0, 0
    for item, process, schedule in zip(items, processes(items), schedules, strict=True):
        simulated = UnitSimulator(process, most).futures(schedule, outages, item.rng)
        draw, size = simulated["draw"], process.draws
        failures.append(np.bincount(draw, minlength=size).astype(np.int32))
        if len(lengths):
            left = horizon - simulated["time"] if periods.dated else np.inf
            downtime.append(np.bincount(draw, np.minimum(simulated["downtime"], left), size))
        period = np.minimum(simulated["time"] * (count / horizon), count - 1).astype(int)
        by_period += np.bincount(draw * count + period, minlength=size * count)  # type: ignore[assignment]
        is_beyond = simulated["age"] > np.broadcast_to(oldest, size)[draw]
        beyond += np.bincount(draw[is_beyond], minlength=size)  # type: ignore[assignment]
    notes = [*few_failures(seen.sum()), *_notes(log, periods, units, lengths, horizon), *assumed]
    if cut := int((np.max(failures, axis=0) >= most).sum()):
        notes.append(
            f"In {cut:,} of {len(failures[0]):,} futures a unit's hazard runs away, perhaps "
            f"without end, and its count is cut off at {most:,}. So the mean is only a lower "
            "bound, as is a median or an end of an interval that reaches that count."
        )
    return PredictiveSamples(
        tuple(timeline.units[unit] for unit in units),
        seen[units],
        np.array(failures).T,
        np.linspace(0, horizon, count + 1),
        np.reshape(by_period, (-1, count)),
        np.asarray(beyond),
        np.array(downtime).T if len(lengths) else None,
        record,
        tuple(notes),
    )


def _recorded_downtime(records: Records, timeline: Timeline, event: int) -> Floats:
    """That of the rows of one kind which give one, or none if all are 0."""
    downtime = unshown(records, DOWNTIME)
    lengths = (
        np.empty(0) if downtime is None else downtime[timeline.record[timeline.event == event]]
    )
    lengths = lengths[np.isfinite(lengths)]
    return lengths if lengths.any() else np.empty(0)


def _routines(
    log: Log, dates: Floats, planned: Mask, pm_every: float | None, periods: Periods
) -> tuple[list[Sequence[Routine]], list[str]]:
    """Each unit's planned work, and what was assumed of it."""
    timeline = log.timeline
    entries = entry_dates(timeline, dates, periods)
    if pm_every is not None and pm_every < math.inf and len(timeline.pm_types) != 1:
        raise InputError(
            f"pm_every needs a log with one type of PM, and this has {len(timeline.pm_types)}. "
            "Remove pm_every."
        )
    is_pm = planned & (timeline.event == PM)
    shown = practices(timeline, dates, entries, planned if pm_every is None else planned & ~is_pm)
    routines: list[Sequence[Routine]] = [practice.routines for practice in shown]
    if pm_every is None:
        return routines, [shown[0].note] if shown[0].note else []
    if pm_every < math.inf:
        last = entries.copy()
        np.maximum.at(last, timeline.unit[is_pm], dates[is_pm])
        dues = np.maximum(last + pm_every - dates[timeline.last_rows], 0)
        routines = [
            [*its_routines, Routine(timeline.pm_types[0], pm_every, due)]
            for its_routines, due in zip(routines, dues, strict=True)
        ]
    return routines, []


def _record(records: Records, timeline: Timeline, dates: Floats, periods: Periods) -> Record | None:
    """Without dates, units have a common past only if they all have one age."""
    last = dates[timeline.last_rows]
    if not periods.dated and last.min() < periods.end - LATELY * periods.span:
        return None
    failures, entries = dates[timeline.event == FAILURE], entry_dates(timeline, dates, periods)
    window, year = periods.span / 3, year_of(records)
    if 0 < year <= periods.span / 1.99:
        window = min(year * max(window // year, 1), periods.span / 2)
    # Periods are split where that shows a season. The first may be short, and is left out.
    parts = max(min(periods.cells, _MOST_SHOWN // periods.number), 1)
    edges = (
        np.arange(-int(periods.span / periods.length * parts + 1e-9), 1) * periods.length / parts
    )
    counts = np.diff(np.searchsorted(np.sort(failures), periods.end + edges, "right"))
    change = recent_change(entries, last, failures, window)
    return Record(edges, counts, change, periods.end if periods.dated else None)


def _notes(
    log: Log, periods: Periods, units: Integers, outages: Floats, horizon: float
) -> Iterator[str]:
    names = log.timeline.units
    if gone := [names[unit] for unit in np.setdiff1d(np.arange(len(names)), units)]:
        yield (
            f"Left out {counted(len(gone), 'unit')} whose record ended before the rest "
            f"({listing(gone, 5)}), as no longer in service."
        )
    if horizon > periods.span:
        yield (
            f"The horizon, {horizon:g}, is longer than the record, {periods.span:.6g}, so nothing "
            "in the data shows what so long a time can bring."
        )
    elif log.calendar and horizon < periods.length / 2:
        yield (
            f"The horizon is shorter than half of the fit's period, {periods.length:.4g}, so "
            "shorter bursts are left out of the interval. Fit with a shorter period."
        )
    if len(names) == 1:
        yield "The log has one unit, so its own wear cannot be told from changes around it."
    if 0 < len(outages) < _FEW_OUTAGES:
        yield (
            f"Downtime rests on {counted(len(outages), 'recorded outage')}, so its interval is too "
            "narrow: no outage ahead is longer than the longest of them."
        )
