"""Whole simulated logs, for `model.simulate` and for predictive checks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import POSITIVE, Floats, Integers, number, numbers, whole_number
from bayes_rel.core.arrays import NUMPY, Mask, ParameterDraws
from bayes_rel.core.errors import InputError, warn_caller
from bayes_rel.models.recurrent import frailty, today
from bayes_rel.models.recurrent.calendar.factor import fleet_factor
from bayes_rel.models.recurrent.log import AGE_AT_START, Log
from bayes_rel.models.simulated_tables import SOURCE, for_each_unit
from bayes_rel.processes.kernels.layout import Table
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.simulator import TooManyFailuresError, UnitSimulator, schedule_of
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Events
from bayes_rel.records.timeline import END, START, Timeline

_MOST_PLANNED_ROWS = 10_000_000


def planned_log(
    units: int, horizon: float, pm_every: Any, pm_times: Any, covariates: Any
) -> Events:
    """The rows that are known beforehand: each unit's PM actions and its end."""
    units = whole_number("units", units, most=_MOST_PLANNED_ROWS)
    horizon = number("horizon", horizon, POSITIVE)
    plans = [
        (kind, every_until("pm_every", every, horizon, units)) for kind, every in _by_type(pm_every)
    ]
    plans += [(kind, numbers("pm_times", times, POSITIVE)) for kind, times in _by_type(pm_times)]
    rows = sorted((time, "pm", kind) for kind, times in plans for time in times if time < horizon)
    one_unit = pd.DataFrame([*rows, (horizon, "end", "")], columns=["time", "event", "pm_type"])
    if not one_unit["pm_type"].any():
        one_unit = one_unit.drop(columns="pm_type")
    return Events(for_each_unit(one_unit, units, covariates), SOURCE)


def every_until(name: str, every: Any, horizon: float, units: int) -> Floats:
    count = horizon / number(name, every, POSITIVE)
    if count * units > _MOST_PLANNED_ROWS:
        raise InputError(f"{name} gives more than {_MOST_PLANNED_ROWS:,} rows. Lengthen it.")
    return every * np.arange(1.0, int(count + 1e-9) + 1)


def _by_type(given: object) -> list[tuple[str, Any]]:
    if given is None:
        return []
    return list(given.items()) if isinstance(given, Mapping) else [("", given)]


def replicates(
    new: FailureProcess,
    log: Log,
    timeline: Timeline,
    quotas: Integers,
    parameters: ParameterDraws,
    rng: np.random.Generator,
    most_failures: int,
) -> Iterator[Table | TooManyFailuresError]:
    """For each draw, the failures of new units on a timeline's schedule, unless they ran away."""
    schedule, metadata, fleet = schedule_of(timeline), log.metadata, None
    as_recorded = timeline._replace(
        time=timeline.time - metadata.assumed_age, records=metadata.records
    )
    dates, rows = as_recorded.dates, np.arange(len(schedule))
    if log.calendar is not None:
        fleet = fleet_factor(log.calendar, parameters, None, rng)
    # Where age has a pace of its own the simulator has no dates, and each step takes its middle's.
    if fleet is not None and not as_recorded.has_pace:
        new, fleet = today.in_modes(new, {"fleet": fleet}), None
    cells = None if fleet is None else fleet.steps_at(dates - as_recorded.durations(rows) / 2)
    spells = metadata.spells and metadata.spells.only(metadata.design.of_series)
    conditions = spells and spells.met(as_recorded, rows)
    # A row's date lies so far ahead of its recorded age, which is the assumed one behind ours.
    ahead = dates - as_recorded.time
    simulator = UnitSimulator(new, most_failures)
    schedule["quota"] = quotas[timeline.unit]
    schedule["time"][timeline.last_rows[quotas > 0]] = log.times.longest + log.metadata.assumed_age
    design, times = log.metadata.design.at(timeline.record), schedule["time"].copy()
    starts = np.zeros(len(timeline.units), int)
    starts[timeline.unit[timeline.event == START]] = np.flatnonzero(timeline.event == START)
    can_fail = np.arange(len(schedule)) > starts[timeline.unit]
    can_fail &= timeline.watched()
    if log.metadata.entry_assumptions:
        # A unit fails and is repaired while nobody watches too.
        schedule["unrecorded"], can_fail = ~can_fail, np.ones(len(schedule), bool)
        schedule["event"][timeline.event == START] = END if log.scenarios.starts.size else START
    for draw in range(new.draws):
        values = {name: column[draw] for name, column in parameters.items()}
        variance = np.full(len(timeline.units), values.get("frailty_variance", 0.0))
        own_factors = frailty.draw(variance, 0, 0, rng)[timeline.unit]
        schedule["factor"] = np.where(can_fail, own_factors * np.exp(design.log_factor(values)), 0)
        if conditions is not None:
            schedule["factor"] *= conditions.mean_factors(NUMPY, values)
        if fleet is not None:
            schedule["factor"] *= fleet.factors[draw, cells]
        assumed = log.metadata.assumed_age
        age = values.get(AGE_AT_START, assumed)
        schedule["shift"] = ahead - age
        if log.metadata.is_estimated:
            schedule["time"] = times + (age / assumed - 1) * np.minimum(times, assumed)
        try:
            simulated = simulator.failures(draw, schedule, rng)
            simulated["time"] -= age
            yield simulated
        except TooManyFailuresError as runaway:
            yield runaway


def failures_by_unit(
    logs: Iterator[Table | TooManyFailuresError], units: int, most_failures: int
) -> Integers:
    """A row for each log. One that ran away has its limit shared out among the units."""
    rows = [
        np.bincount(simulated["unit"], minlength=units)
        if isinstance(simulated, np.ndarray)
        else None
        for simulated in logs
    ]
    if any(row is None for row in rows):
        warn_caller(
            [f"Some simulated logs ran past {most_failures:,} failures, and were cut there."]
        )
    return np.array([np.full(units, most_failures // units) if x is None else x for x in rows])


def as_rows(simulated: Table, planned: Records, schedule: Timeline) -> pd.DataFrame:
    """Each failure copies the planned row that follows it, for the unit's name and covariates."""
    following = planned.to_frame().iloc[schedule.record[simulated["step"]]]
    failures = following.assign(time=simulated["time"], event="failure")
    return failures.assign(pm_type="") if "pm_type" in failures else failures


def merged(planned: Records, failures: pd.DataFrame, replaced: Mask) -> Records:
    replacements = failures[replaced].assign(event="replace")
    frame = pd.concat([failures, replacements, planned.to_frame()]).fillna("")
    frame = frame.iloc[np.lexsort((frame["time"], frame.index))]
    return type(planned)(frame.set_axis(range(1, len(frame) + 1)), SOURCE)
