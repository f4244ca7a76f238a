"""Whole simulated logs, for `model.simulate` and for predictive checks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_rel.arguments import POSITIVE, chosen_seed, mapping, number, numbers, whole
from bayes_rel.errors import InputError
from bayes_rel.inference.arrays import Values
from bayes_rel.models import frailty
from bayes_rel.records.events import Events
from bayes_rel.records.table import Records

if TYPE_CHECKING:
    from bayes_rel.models.event_model import EventModel, Log

SOURCE = "simulated data"
_MOST_PLANNED_ROWS = 10_000_000


def planned_log(units: Any, horizon: Any, pm_every: Any, pm_times: Any, covariates: Any) -> Events:
    """The rows that are known beforehand: each unit's PM actions and its end."""
    units = whole("units", units, most=_MOST_PLANNED_ROWS)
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


def every_until(name: str, every: Any, horizon: float, units: int) -> Any:
    count = horizon / number(name, every, POSITIVE)
    if count * units > _MOST_PLANNED_ROWS:
        raise InputError(f"{name} gives more than {_MOST_PLANNED_ROWS:,} rows. Lengthen it.")
    return every * np.arange(1.0, int(count + 1e-9) + 1)


def for_each_unit(rows: pd.DataFrame, units: int, covariates: Any) -> pd.DataFrame:
    """The same rows for units named in order, with each unit's covariates."""
    unit = np.repeat(np.arange(units), len(rows))
    frame = rows.iloc[np.tile(np.arange(len(rows)), units)].reset_index(drop=True)
    names = np.array([f"U{i + 1:0{len(str(units))}d}" for i in range(units)], dtype=object)
    frame.insert(0, "unit", names[unit])
    for name, values in mapping("covariates", covariates or {}).items():
        if np.shape(values) not in ((), (units,)):
            raise InputError(f"the covariate {name!r} needs one value, or one for each unit.")
        frame[name] = np.broadcast_to(values, units).astype(str).astype(object)[unit]
    return frame


def _by_type(given: Any) -> list[tuple[str, Any]]:
    if given is None:
        return []
    return list(given.items()) if isinstance(given, Mapping) else [("", given)]


def replicates(
    model: EventModel, log: Log, p: Values, rng: np.random.Generator, most_failures: int
) -> Iterator[Any]:
    """For each draw, the failures of new units on the log's own schedule; None if too many."""
    from bayes_rel.models.replay import LogSimulator, TooManyFailuresError, schedule_of

    process, timeline = model._today(log, p, rng, None), model._schedule(log)
    simulator, schedule = LogSimulator(process, most_failures), schedule_of(timeline)
    quotas = model._quotas(log)
    schedule["quota"] = quotas[timeline.unit]
    last = np.flatnonzero(np.diff(timeline.unit, append=-1))
    schedule["time"][last[quotas > 0]] = log.times.longest
    design = log.design.at(timeline.record)
    for draw in range(process.draws):
        values = {name: column[draw] for name, column in p.items()}
        variance = np.full(len(timeline.units), values.get("frailty_variance", 0.0))
        own_factors = frailty.draw(variance, 0, 0, rng)[timeline.unit]
        schedule["factor"] = own_factors * np.exp(design.log_factor(values))
        try:
            yield simulator.run(draw, schedule, rng)
        except TooManyFailuresError:
            yield None


def with_failures(model: EventModel, log: Log, planned: Records, p: Values, seed: Any) -> Records:
    """A planned log with simulated failures in their places."""
    from bayes_rel.models.replay import MOST_FAILURES

    rng = np.random.default_rng(chosen_seed(seed))
    found = next(replicates(model, log, p, rng, MOST_FAILURES))
    if found is None:
        raise InputError(
            f"the simulated units fail more than {MOST_FAILURES:,} times: the hazard runs away. "
            "Shorten the horizon, or check the parameters."
        )
    plan = planned.to_frame()
    # Each failure copies the planned row that follows it, for the unit's name and covariates.
    following = model._schedule(log).record[found["step"]]
    failures = plan.iloc[following].assign(time=found["time"], event="failure")
    if "pm_type" in failures:
        failures["pm_type"] = ""
    failures = model._as_recorded(failures, found, log, rng)
    replacements = failures[found["replaced"] > 0].assign(event="replace")
    frame = pd.concat([failures, replacements, plan]).fillna("")
    frame = frame.iloc[np.lexsort((frame["time"], frame.index))]
    return type(planned)(frame.set_axis(range(1, len(frame) + 1)), SOURCE)
