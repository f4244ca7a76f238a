"""An inspections table as the arrays that the likelihood of storage needs, and its checks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Array, Values
from bayes_rel.core.band import band_of, band_series
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.errors import InputError
from bayes_rel.core.parameters import TimeScale, suffixes
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models import simulated_tables
from bayes_rel.models.covariates import Covariates, Term
from bayes_rel.models.storage import stock
from bayes_rel.models.storage.stock import Stock
from bayes_rel.records.table import Records, refuse_records

_MOST_LOTS = 30
_MOST_STEPS = 10_000_000


class Plan(NamedTuple):
    """The tests that stored units undergo."""

    inspect_every: float | None
    cycles: int
    phases: Sequence[Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class StoredStretches:
    """Stretches of life from `start` to `end`, which close with so many power `cycles`."""

    start: list[Floats]
    end: list[Floats]
    cycles: Floats
    covariates: Covariates


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A term for the failed units of each row, and one for the others; `count` says how many.

    `since` runs from the last earlier test to the row's own. `history` has every test of each
    cohort of like covariates, `continues` is 0 where a cohort starts, and `last` points into them.
    """

    records: Records
    times: TimeScale
    row: Integers
    count: Floats
    failed: Floats
    periodic: Floats
    covariates: Covariates
    since: StoredStretches
    history: StoredStretches | None
    continues: Floats
    last: Integers


def outcomes_of(
    records: Records, plan: Plan, columns: Sequence[str], groups: Sequence[str]
) -> Outcomes:
    time, tested, failed = (records[key] for key in ("time", "tested", "failed"))
    periodic, every = records["kind"] == "periodic", plan.inspect_every or 0.0
    done = stock.tests_by(time, plan.inspect_every)
    if not every:
        refuse_records(records, periodic, "a periodic test needs inspect_every. Add it.")
    else:
        due = np.round(time / every)
        refuse_records(
            records,
            periodic & ((due < 1) | (np.abs(time / every - due) > 1e-3)),
            f"a periodic test falls at a multiple of inspect_every, {every:g}. Give the time "
            "at which it was due.",
        )
        done = np.where(periodic, due - 1, done).astype(np.int64)
    refuse_records(
        records,
        (time == 0) & (failed > 0) & (not plan.phases),
        "a unit cannot have failed at time 0. Give the phases before storage, or its true age.",
    )
    count = np.concatenate([failed, tested - failed])
    row = np.tile(np.arange(len(time)), 2)[count > 0]
    covariates, accepted = (
        _covariates(records, columns, groups),
        stock.acceptance_tests(plan.phases),
    )
    exposure = np.full(len(row), accepted[-1][0] if accepted else 0.0)
    since = StoredStretches(
        [done[row] * every, exposure, 1.0 * done[row]],
        [np.maximum(time, done * every)[row], exposure, 1.0 * (done + periodic)[row]],
        1.0 * plan.cycles * periodic[row],
        covariates.at(row),
    )
    history, continues, last = _history(plan, covariates, done)
    watched = (tested - failed / 2) * (time - done * every)
    return Outcomes(
        records,
        TimeScale.of(watched if watched.any() else tested * time, time, failed.sum()).with_failures(
            time, counts=failed
        ),
        row,
        count[count > 0],
        np.repeat([1.0, 0.0], len(time))[count > 0],
        1.0 * periodic[row],
        covariates,
        since,
        history,
        continues,
        last[row],
    )


def _covariates(records: Records, columns: Sequence[str], groups: Sequence[str]) -> Covariates:
    """Lots are names, even where they look like numbers."""
    others = [name for name in columns if name != "lot"]
    covariates = Covariates.of(records, others, groups)
    if "lot" not in columns:
        return covariates
    if "lot" not in records.columns:
        raise InputError(f"{records.source}: there is no column 'lot'. Add it.")
    lots = records["lot"]
    refuse_records(records, lots == "", "lot is empty. Fill it in or remove the row.")
    levels = tuple(sorted(set(lots)))
    if len(levels) > _MOST_LOTS:
        raise InputError(f"{records.source}: there are over {_MOST_LOTS} lots. Group them.")
    keys = {f"coefficient_lot_{end}": lot for lot, end in suffixes(levels[1:]).items()}
    marks = {key: (lots == lot).astype(float) for key, lot in keys.items()}
    return Covariates(
        covariates.columns | marks,
        covariates.means | {key: float(column.mean()) for key, column in marks.items()},
        covariates.terms | {key: Term("lot", lot, 1.0) for key, lot in keys.items()},
        covariates.levels | {"lot": levels},
        covariates.groupings,
        centred=covariates.centred,
    )


def _history(
    plan: Plan, covariates: Covariates, done: Integers
) -> tuple[StoredStretches | None, Floats, Integers]:
    """Each cohort's tests: an empty one when new, those of the phases, and the periodic."""
    if not (plan.phases or plan.inspect_every):
        return None, np.zeros(0), done
    design = np.column_stack([0 * done, *covariates.distinguishing])
    _, examples, cohort = np.unique(design, axis=0, return_index=True, return_inverse=True)
    exposures, cycles = np.array([(0.0, 0), *stock.acceptance_tests(plan.phases)]).T
    lengths, cohort = np.full(len(examples), len(cycles)), cohort.ravel()
    np.maximum.at(lengths, cohort, done + len(cycles))
    if lengths.sum() > _MOST_STEPS:
        raise InputError("there are too many tests of unlike units. Round the covariates.")
    firsts = np.cumsum(lengths) - lengths
    place = np.arange(lengths.sum()) - np.repeat(firsts, lengths)

    def step(place: Integers) -> list[Floats]:
        phase = np.clip(place, 0, len(cycles) - 1)
        tests = np.maximum(place - phase, 0.0)
        return [tests * (plan.inspect_every or 0.0), exposures[phase], tests]

    own_cycles = np.append(cycles, plan.cycles)[np.minimum(place, len(cycles))]
    own_covariates = covariates.at(np.repeat(examples, lengths))
    history = StoredStretches(step(place - 1), step(place), own_cycles, own_covariates)
    return history, 1.0 * (place > 0), firsts[cohort] + len(cycles) - 1 + done


def charts(
    unit: Stock, failing: Callable[[Values], Array], fit: Fit, data: Outcomes, probability: float
) -> list[Chart]:
    """`failing` gives the probability that each term's test reports a failure."""
    draws = simulated_tables.some_draws(fit, len(data.row))
    fails = np.array([failing(p) for p in draws])
    charts: list[Chart] = []
    for kind, rows in (("firing", data.periodic == 0), ("periodic", data.periodic == 1)):
        if rows.any():
            title = "The periodic tests beside the fit" if charts else "The fit beside the data"
            series = _shares_by_age(data, rows, fails, probability)
            charts.append(Chart(title, "Age ({time})", f"Fraction failing a {kind} test", series))
    ages = stock.sawtooth_ages(data.times.longest, unit.inspect_every)
    series = band_series(band_of("works", ages, unit.reliability(ages), probability), "The fit")
    if unit.inspect_every:
        rough = unit.martinez(ages).mean(axis=0)
        series += (Series("Martinez's approximation", ages, rough, role="guide", style="dashed"),)
    caption = "At the covariates' means." if data.covariates.terms else ""
    caption += " In a typical group." if data.covariates.groupings else ""
    return [
        *charts,
        Chart("Reliability in storage", "Age ({time})", "Probability of working", series, caption),
    ]


def details(unit: Stock, data: Outcomes, probability: float) -> dict[str, pd.DataFrame]:
    if unit.inspect_every is None:
        return {}
    tests = int(np.clip(round(data.times.longest / unit.inspect_every), 1, 50))
    return {"Before and after each test": teeth(unit, tests, probability)}


def teeth(unit: Stock, tests: int, probability: float | None) -> pd.DataFrame:
    ages: Floats = (unit.inspect_every or 0.0) * np.arange(1, tests + 1, dtype=np.float64)
    table = {"test": np.arange(1, tests + 1), "time": ages}
    for side in ("before", "after"):
        at = replace(unit, before_test=side == "before")
        band = band_of(side, ages, at.reliability(ages), probability or 0.5)
        table[side] = band.mean
        if probability is not None:
            table |= {f"{side}_lower": band.lower, f"{side}_upper": band.upper}
        table[f"martinez_{side}"] = at.martinez(ages).mean(axis=0)
    return pd.DataFrame(table)


def _shares_by_age(
    data: Outcomes, rows: Array, fails: Floats, probability: float
) -> tuple[Series, ...]:
    """Shares failed, seen and predicted, with the rows pooled into at most 30 ages."""
    time, count = data.records["time"][data.row][rows], data.count[rows]
    ages, group = np.unique(time, return_inverse=True)
    group = group * min(len(ages), 30) // len(ages)
    tested = np.bincount(group, count)

    def pooled(values: Floats) -> Floats:
        return np.bincount(group, count * values) / tested

    probabilities = np.clip(
        np.resize([pooled(fail[rows]) for fail in fails], (1000, len(tested))), 0, 1
    )
    counts = np.random.default_rng(0).binomial(tested.astype(int), probabilities)
    band = replace(
        band_of("failed", pooled(time), counts / tested, probability),
        mean=probabilities.mean(axis=0),
    )
    seen = Series("Seen", pooled(time), pooled(data.failed[rows]), role="data", style="points")
    return (*band_series(band, "Tests predicted by the fit"), seen)
