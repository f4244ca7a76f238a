"""What a Markov-switching fit says about past repairs, and about each unit's age today."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats, Integers
from bayes_rel.band import tails
from bayes_rel.charts import Chart, Series
from bayes_rel.inference.arrays import Values
from bayes_rel.inference.fit import Fit
from bayes_rel.models.effects import EFFECTS
from bayes_rel.models.event_model import Log
from bayes_rel.models.process import Wear, distinct_draws
from bayes_rel.models.timeline import BIRTH, FAILURE
from bayes_rel.models.virtual_age import wear_today

if TYPE_CHECKING:
    from bayes_rel.models.markov_switching import MarkovSwitchingRepair

_SUMMARY_DRAWS = 400


def drawn_today(
    model: MarkovSwitchingRepair, log: Log, p: Values, rng: np.random.Generator, unit: int
) -> dict[str, Any]:
    """A unit's wear, with its last perfect repair and its frailty sampled for each draw."""
    states, (draws, places) = _last_life(log, unit), distinct_draws(p)
    found = (model._inferred(log, one) for one in draws)
    chances, logs = (
        np.array(column)[places]
        for column in zip(
            *((one.current[:, states].ravel(), one.log_factors) for one in found), strict=True
        )
    )
    chosen = (chances.cumsum(axis=1)[:, :-1] < rng.uniform(size=(len(chances), 1))).sum(axis=1)
    node, picked = np.divmod(chosen, len(states))
    today: dict[str, Any] = {key: np.zeros(len(picked)) for key in ("age", "elapsed", "mark")}
    for position in np.unique(picked):
        wear = _wear_since(model, log, p, int(states[position]))
        for key, values in today.items():
            values[...] = np.where(picked == position, getattr(wear, key), values)
    factor = np.exp(logs[np.arange(len(node)), node])
    return today | {"after_perfect": picked == len(states) - 1, "factor": factor}


def _last_life(log: Log, unit: int) -> Integers:
    """The states that a unit can be in today."""
    lattice = log.history.lattice
    newest = np.flatnonzero(log.timeline.unit[lattice.starts] == unit)[-1]
    oldest = lattice.first_states[np.searchsorted(lattice.first_states, newest, "right") - 1]
    return np.arange(oldest, newest + 1)


def _wear_since(model: MarkovSwitchingRepair, log: Log, p: Values, state: int) -> Wear:
    timeline, row = log.timeline, log.history.lattice.starts[state]
    past = timeline.rows(
        np.arange(row, np.searchsorted(timeline.unit, timeline.unit[row], "right"))
    )
    past.event[0] = BIRTH
    return wear_today(model.baseline, p, EFFECTS["minimal"], EFFECTS[model.pm], past.pm_types, past)


def _smoothed(model: MarkovSwitchingRepair, log: Log, p: Values) -> tuple[Floats, Floats]:
    """Each state's chance of having been a start, and in each draw of being the last."""
    draws, places = distinct_draws(p)
    kept = [
        (found.perfect.sum(axis=0), found.current.sum(axis=0))
        for found in (model._inferred(log, one) for one in draws)
    ]
    perfect, current = (np.array(column)[places] for column in zip(*kept, strict=True))
    return perfect.mean(axis=0), current


def _repairs(log: Log, perfect: Floats) -> pd.DataFrame:
    starts = log.timeline.rows(log.history.lattice.starts)
    units = np.array(starts.units, dtype=object)[starts.unit]
    table = pd.DataFrame({"unit": units, "time": starts.time, "chance_perfect": perfect.clip(0, 1)})
    return table[starts.event == FAILURE].reset_index(drop=True)


def tables(
    model: MarkovSwitchingRepair, fit: Fit, log: Log, probability: float
) -> dict[str, pd.DataFrame]:
    p = fit.parameter_draws(_SUMMARY_DRAWS)
    perfect, current = _smoothed(model, log, p)
    rows = []
    for unit, name in enumerate(log.timeline.units):
        states = _last_life(log, unit)
        states = states[current[:, states].max(axis=0) > 1e-9]
        ages = np.column_stack(
            [np.broadcast_to(_wear_since(model, log, p, s).age, len(current)) for s in states]
        )
        weights = current[:, states]
        ends = np.quantile(ages, tails(probability), weights=weights, method="inverted_cdf")
        rows.append((name, np.average(ages, weights=weights), *ends))
    return {
        "Age today": pd.DataFrame(rows, columns=["unit", "mean", "lower", "median", "upper"]),
        "Past repairs": _repairs(log, perfect),
    }


def chart(model: MarkovSwitchingRepair, fit: Fit, log: Log) -> Chart:
    repairs = _repairs(log, _smoothed(model, log, fit.parameter_draws(_SUMMARY_DRAWS // 4))[0])
    repairs = repairs[:: -(-max(len(repairs), 1) // 600)]
    points = Series("", repairs["time"], repairs["chance_perfect"], style="points")
    caption = "Each point is one past repair. The table of past repairs names its unit."
    return Chart(
        "Which repairs were perfect",
        "Age ({time})",
        "Chance that it was perfect",
        (points,),
        caption,
    )
