"""A system as it stood at an earlier date, and its downtime from then on: forecast and real.

Both are those that the system's logic gives for its logged components, as no other's past is known.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, set_fields
from bayes_rel.inference.results.fit import Fit
from bayes_rel.records.parsing.sheet import DATE
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import as_of
from bayes_rel.system.draws import Draws
from bayes_rel.system.engines.simulation.journals import outage_table
from bayes_rel.system.graph import Structure
from bayes_rel.system.plant import Plant
from bayes_rel.system.replay import SYSTEM, downtime_between, logs_of, replayed
from bayes_rel.system.settings import Settings

_FUTURES = 500


def _as_it_stood(system: Structure, date: float, refit: Callable[[Fit, Records], Fit]) -> Structure:
    """With its dated logs cut and fitted again, and without what was said by hand of today."""
    values = (getattr(x, field.name) for x in system.components for field in fields(x))
    copies: dict[int, Any] = {}
    for fit in dict.fromkeys(value for value in values if isinstance(value, Fit)):
        is_dated = fit.records.table == "events" and DATE in fit.records._frame
        copies[id(fit)] = refit(fit, as_of(fit.records, date)) if is_dated else fit
    earlier = copy.deepcopy(system, copies)
    for component in earlier.components:
        set_fields(component, down=None, back_in=None)
    for pool in earlier.pools:
        set_fields(pool, stock=pool.stock + len(pool.on_order), on_order=())
    return earlier


def forecast_downtime(
    system: Structure,
    origin: float,
    horizon: float,
    refit: Callable[[Fit, Records], Fit],
    seed: int | None,
) -> Floats:
    """In each of some futures."""
    earlier = _as_it_stood(system, origin, refit)
    settings = Settings(horizon=horizon, draws=_FUTURES, seed=seed, age_while_down=True)
    table = outage_table(Plant.of(earlier, Draws(settings.draws, settings.seed)), settings)
    table = table[table["element"].isin([component.name for component in logs_of(system)])]
    futures = [rows for _, rows in table.groupby("draw")]
    downtimes = [downtime_between(system, rows, 0, horizon) for rows in (*futures, table[:0])]
    return np.repeat(downtimes, [*[1] * len(futures), _FUTURES - len(futures)])


def downtime_at_a_constant_rate(
    system: Structure,
    outages: pd.DataFrame,
    past: tuple[float, float],
    horizon: float,
    rng: np.random.Generator,
) -> Floats:
    """The system's own past outages, drawn again at their past rate, which has Jeffreys's prior."""
    rows = replayed(system, outages, *past).query(f"element == '{SYSTEM}'")
    lengths = np.array(rows["end"] - rows["start"]) if len(rows) else np.zeros(1)
    counts = rng.poisson(rng.gamma(len(rows) + 0.5, horizon / (past[1] - past[0]), _FUTURES))
    drawn = np.minimum(rng.choice(lengths, counts.sum()), rng.uniform(0, horizon, counts.sum()))
    return np.minimum(np.bincount(np.arange(_FUTURES).repeat(counts), drawn, _FUTURES), horizon)
