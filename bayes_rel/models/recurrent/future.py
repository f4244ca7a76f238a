"""The future of a log's units in service: each runs on from its state today, with its own PM."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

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
from bayes_rel.models.recurrent.calendar.periods import Periods, year_of
from bayes_rel.models.recurrent.conditions_ahead import columns_for
from bayes_rel.models.recurrent.log import Log
from bayes_rel.models.recurrent.retirement import Retirement
from bayes_rel.models.recurrent.service import in_service, practices, watched_clock
from bayes_rel.nonparametric.trend import recent_change
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.simulator import Outages, UnitSimulator, planned_ahead
from bayes_rel.processes.unit import Routine
from bayes_rel.records.parsing.sheet import AGE_UNKNOWN, DOWNTIME
from bayes_rel.records.parsing.span import LATELY
from bayes_rel.records.table import Records, unshown
from bayes_rel.records.timeline import FAILURE, PAUSE, PM, Timeline, at_risk_of

_MOST_SHOWN, _FEW_OUTAGES, _MOST_NEW = 160, 10, 20_000
# A future is cut short at this many failures, or at so many times as many as the record suggests.
_RUNAWAY, _RUNAWAY_TIMES = 3000, 30


class Member(NamedTuple):
    """So many like units as `size`, whose failures count in one `column` of a prediction.

    They are a `unit` of the log, or are new and used like that one, and start after a `wait`. Their
    `age` then is that unit's today, unless they are those of its group that are `younger`.
    """

    column: int
    unit: int
    age: float
    size: float = 1.0
    is_new: bool = False
    wait: float = 0.0
    younger: bool = False


def future_of(
    log: Log,
    processes: Callable[[Sequence[Item], list[str]], Iterator[FailureProcess]],
    planned: Mask,
    oldest: Numbers,
    retirement: Retirement,
    settings: ForecastSettings,
    *,
    is_poisson: bool,
) -> PredictiveSamples:
    """`planned` marks the rows of work that was no failure's doing.

    `oldest` is the greatest virtual age in the log, under each draw. Where each unit's failures
    `is_poisson`, those of like units are simulated together.
    """
    timeline, records = log.timeline, log.metadata.records
    horizon, rng = settings.horizon, settings.rng
    periods = log.calendar.periods if log.calendar else Periods.of(records, timeline)
    units = np.flatnonzero(in_service(records, timeline, periods))
    lengths = _recorded_downtime(records, timeline, FAILURE)
    outages = Outages(lengths, periods.dated, int(rng.integers(2**62)))
    routines, assumed = _routines(log, planned, settings.pm_every)
    stops = _recorded_downtime(records, timeline, PM)
    stop = stops.mean() if periods.dated and len(stops) else 0.0
    if (
        settings.age_limit < math.inf
        and AGE_UNKNOWN in records._frame
        and not records._context.meter
    ):
        raise InputError("age_limit needs the units' ages, which are unknown. Give installed.")
    cohorts = settings.cohorts(records, periods.end)
    is_pooled = (is_poisson and not len(lengths)) or at_risk_of(records) is not None
    members = [*_in_service(log, units, periods), *_new(log, units, cohorts, is_pooled=is_pooled)]
    shared, seen = int(rng.integers(2**63)), log.by_unit(log.failed)
    items = [
        Item(stream, _keywords(member, timeline) | {"conditions": settings.conditions}, shared)
        for member, stream in zip(members, rng.spawn(len(members)), strict=True)
    ]
    most = int(_RUNAWAY + _RUNAWAY_TIMES * seen.max() * horizon / periods.span)
    record = _record(records, timeline, periods)
    shown = periods.length if record is None else -record.edges[-2]
    count = min(max(round(horizon / shown), 1), _MOST_SHOWN)
    totals: dict[str, Any] = {}
    runaways: Any = False
    for member, item, process in zip(members, items, processes(items, assumed), strict=True):
        size, columns, pace = process.draws, len(units) + len(cohorts), process.use.pace
        totals = totals or {
            "failures": np.zeros((columns, size), np.int32),
            "downtime": np.zeros((columns if len(lengths) else 0, size)),
            "by_period": np.zeros(size * count, int),
            "beyond": np.zeros(size, int),
        }
        until = min(horizon - member.wait, (settings.age_limit - member.age) / pace)
        if until <= 0:
            continue
        its_routines = [
            r._replace(due=r.every) if member.is_new else r for r in routines[member.unit]
        ]
        schedule = planned_ahead(its_routines, timeline.pm_types, until, stop)
        schedule["time"] += member.wait
        schedule["factor"], schedule["shift"] = (
            member.size,
            -member.wait * _drifts_with_age(process),
        )
        if member.younger:
            ages: dict[str, Any] = {"age": member.age / pace, "elapsed": member.age / pace}
            process = replace(process, wears=[replace(mode, **ages) for mode in process.wears])
        limit = most + int(_RUNAWAY_TIMES * member.size * member.is_new)
        simulator = UnitSimulator(retirement.undiluted(process), limit)
        simulated = simulator.futures(schedule, outages, item.rng)
        if not member.is_new:
            simulated = retirement.kept(member.unit, simulated, size, item.rng)
        draw, failures = simulated["draw"], np.bincount(simulated["draw"], minlength=size)
        totals["failures"][member.column] += failures.astype(np.int32)
        runaways = runaways | (failures >= limit)
        if len(lengths):
            left = horizon - simulated["time"] if periods.dated else np.inf
            lost = np.minimum(simulated["downtime"], left)
            totals["downtime"][member.column] += np.bincount(draw, lost, size)
        period = np.minimum(simulated["time"] * (count / horizon), count - 1).astype(int)
        totals["by_period"] += np.bincount(draw * count + period, minlength=size * count)
        is_beyond = simulated["age"] * pace > np.broadcast_to(oldest, size)[draw]
        totals["beyond"] += np.bincount(draw[is_beyond], minlength=size)
    notes = [*few_failures(seen.sum()), *_notes(log, periods, units, lengths, settings), *assumed]
    if cut := int(np.sum(runaways)):
        notes.append(
            f"In {cut:,} of {len(runaways):,} futures a unit's hazard runs away, perhaps "
            f"without end, and its count is cut off at {most:,}. So the mean is only a lower "
            "bound, as is a median or an end of an interval that reaches that count."
        )
    return PredictiveSamples(
        (*(timeline.units[unit] for unit in units), *(name for name, _, _ in cohorts)),
        np.append(seen[units], np.zeros(len(cohorts))),
        totals["failures"].T,
        np.linspace(0, horizon, count + 1),
        totals["by_period"].reshape(-1, count),
        totals["beyond"],
        totals["downtime"].T if len(lengths) else None,
        record,
        (*notes, *retirement.notes(timeline.units, units)),
        np.append(retirement.probability[units], np.zeros(len(cohorts))) if periods.dated else None,
    )


def _drifts_with_age(process: FailureProcess) -> bool:
    return any(mode.fleet is not None and not mode._on_calendar for mode in process.wears)


def _keywords(member: Member, timeline: Timeline) -> dict[str, Any]:
    return {"like": member.unit} if member.is_new else {"unit": timeline.units[member.unit]}


def _in_service(log: Log, units: Integers, periods: Periods) -> Iterator[Member]:
    """Where a group's number at risk falls with age, the rest have not reached that age yet."""
    timeline, at_risk = log.timeline, at_risk_of(log.metadata.records)
    last, firsts = timeline.last_rows, np.searchsorted(timeline.unit[log.ends], [units, units + 1])
    for column, unit in enumerate(units.tolist()):
        age = float(timeline.time[last[unit]])
        if at_risk is None:
            yield Member(column, unit, age)
            continue
        rows = log.ends[slice(*firsts[:, column])]
        numbers = at_risk[timeline.record[np.append(rows, last[unit])]]
        yield Member(column, unit, age, numbers[-1])
        for row, fall in () if periods.dated else zip(rows, -np.diff(numbers), strict=True):
            if fall > 0:
                yield Member(column, unit, float(timeline.time[row]), fall, younger=True)


def _new(
    log: Log, units: Integers, cohorts: Sequence[tuple[str, float, int]], *, is_pooled: bool
) -> Iterator[Member]:
    """New units are shared out among those in service, whose covariates, use and PM they take."""
    if not is_pooled and sum(size for _, _, size in cohorts) > _MOST_NEW:
        raise InputError(
            f"new_units may be {_MOST_NEW:,} at most under this model, as each is simulated. Give "
            "fewer, or fit minimal repair without frailty."
        )
    is_alike = log.timeline.is_plain and not log.metadata.design.is_used
    patterns = units[:1] if is_alike and not (log.timeline.event == PM).any() else units
    for column, (_, wait, size) in enumerate(cohorts, len(units)):
        if is_pooled:
            some = patterns[np.unique(np.linspace(0, len(patterns) - 1, size).round().astype(int))]
            yield from (Member(column, int(u), 0.0, size / len(some), True, wait) for u in some)
        else:
            some = patterns[((np.arange(size) + 0.5) * len(patterns) / size).astype(int)]
            yield from (Member(column, int(unit), 0.0, 1.0, True, wait) for unit in some)


def _recorded_downtime(records: Records, timeline: Timeline, event: int) -> Floats:
    """That of the rows of one kind which give one, or none if all are 0."""
    downtime = unshown(records, DOWNTIME)
    lengths = (
        np.empty(0) if downtime is None else downtime[timeline.record[timeline.event == event]]
    )
    lengths = lengths[np.isfinite(lengths)]
    return lengths if lengths.any() else np.empty(0)


def _routines(
    log: Log, planned: Mask, pm_every: float | None
) -> tuple[list[Sequence[Routine]], list[str]]:
    """Each unit's planned work, and what was assumed of it."""
    timeline = log.timeline
    dates, entries = watched_clock(timeline, by_date=True)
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


def _record(records: Records, timeline: Timeline, periods: Periods) -> Record | None:
    """Without dates, units have a common past only if they all have one age."""
    last = timeline.dates[timeline.last_rows]
    is_of_all_ages = (
        at_risk_of(records) is not None or last.min() < periods.end - LATELY * periods.span
    )
    if not periods.dated and is_of_all_ages:
        return None
    spread = timeline.with_counts_spread()
    failures = spread.dates[spread.event == FAILURE]
    window, year = periods.span / 3, year_of(records)
    if 0 < year <= periods.span / 1.99:
        window = min(year * max(window // year, 1), periods.span / 2)
    # Periods are split where that shows a season. The first may be short, and is left out.
    parts = max(min(periods.cells, _MOST_SHOWN // periods.number), 1)
    edges = (
        np.arange(-int(periods.span / periods.length * parts + 1e-9), 1) * periods.length / parts
    )
    counts = np.diff(np.searchsorted(np.sort(failures), periods.end + edges, "right"))
    if (timeline.event == PAUSE).any():  # What nobody watched is left blank.
        spans = timeline.spans()
        watched = np.diff(spans._replace(use=np.ones(len(spans.use))).total(periods.end + edges))
        counts = np.where(watched > 0, counts, np.nan)
    change = None if timeline.is_counted else recent_change(timeline.spans(), failures, window)
    return Record(edges, counts, change, periods.end if periods.dated else None)


def _notes(
    log: Log, periods: Periods, units: Integers, outages: Floats, settings: ForecastSettings
) -> Iterator[str]:
    names, context, horizon = log.timeline.units, log.metadata.records._context, settings.horizon
    is_given = settings.conditions is not None and columns_for(
        settings.conditions, log.metadata.records, ()
    )
    if context.meter or (context.exposure and not is_given):
        yield (
            "Each unit is taken to be used as in the last third of its record. The intervals leave "
            "out any change in that."
        )
    if (
        not periods.dated
        and (at_risk := at_risk_of(log.metadata.records)) is not None
        and np.ptp(at_risk)
    ):
        yield (
            "Where at_risk falls, the units that are missing are taken to be younger and still in "
            "service. If they were scrapped, the forecast is too high."
        )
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
    if len(names) == 1 and at_risk_of(log.metadata.records) is None:
        yield "The log has one unit, so its own wear cannot be told from changes around it."
    if 0 < len(outages) < _FEW_OUTAGES:
        yield (
            f"Downtime rests on {counted(len(outages), 'recorded outage')}, so its interval is too "
            "narrow: no outage ahead is longer than the longest of them."
        )
