"""The compiled loop behind `counting.py`."""

import math

import numpy as np

from bayes_rel.models.kernels import laws, wear
from bayes_rel.models.kernels.compiling import compiled, entry_point
from bayes_rel.models.kernels.layout import CONSTANT, Record, Table
from bayes_rel.models.kernels.streams import branch

_MOST_FAILURES = 1_000_000
_LEAST_REPLICATIONS = 6


@entry_point
def count_failures(
    first_wears: Table,
    first_recent: Table,
    units: Table,
    times: Table,
    maintains: Table,
    discount_rate: float,
    seed: np.uint64,
    enough_failures: float,
    wears: Table,
    recent: Table,
    counts: Table,
    surprises: Table,
) -> int:
    """Fill each replication's discounted failures by each time, until there are enough failures.

    Return the number of replications done, or 0 if one ran away.

    `surprises` are failures less their exposure, and have mean 0. PM is done where `maintains`.
    """
    unit, seen = units[0], 0
    for replication in range(len(counts)):
        if seen > enough_failures and replication >= _LEAST_REPLICATIONS:
            return replication
        unit.stream.state = branch(seed, replication)
        unit.now, unit.failures, count, surprise, all_failures = (
            0.0,
            unit.first_failures,
            0.0,
            0.0,
            0,
        )
        for mode in range(len(wears)):
            wears[mode] = first_wears[mode]
            for lag in range(recent.shape[1]):
                recent[mode, lag] = first_recent[mode, lag]
        for step in range(len(times)):
            while True:
                weight, wait = math.exp(-discount_rate * unit.now), math.inf
                for mode in range(len(wears)):
                    wait = min(wait, wear.time_to_failure(wears[mode], unit.stream))
                fails = unit.now + wait <= times[step]
                surprise += weight * _run(wears, wait if fails else times[step] - unit.now, fails)
                unit.now = unit.now + wait if fails else times[step]
                if not fails:
                    break
                count += math.exp(-discount_rate * unit.now)
                all_failures, seen = all_failures + 1, seen + 1
                if all_failures > _MOST_FAILURES:
                    return 0
                _restore(unit, wears, recent)
            counts[replication, step], surprises[replication, step] = count, surprise
            for mode in range(len(wears) * maintains[step]):
                wear.act(wears[mode], recent[mode], wears[mode].pm, unit.stream)
    return len(counts)


@compiled
def _run(wears: Table, duration: float, fails: bool) -> float:
    """Age the unit, and return its failures less its exposure."""
    surprise, certain = 1.0 if fails else 0.0, False
    for mode in range(len(wears)):
        one = wears[mode]
        start, stop = one.severity * one.age, one.severity * (one.age + duration)
        certain = certain or one.law.kind == CONSTANT
        gained = laws.cumulative_hazard(one.law, stop) - laws.cumulative_hazard(one.law, start)
        surprise -= one.factor * (gained - one.relief * duration)
        wear.run_for(one, duration)
    return 0.0 if certain else surprise


@compiled
def _restore(unit: Record, wears: Table, recent: Table) -> None:
    repaired = wear.is_repairable(unit.repairable, unit.decay, unit.failures, unit.stream)
    unit.failures = unit.failures + 1 if repaired else 0
    for mode in range(len(wears)):
        if repaired:
            wear.act(wears[mode], recent[mode], wears[mode].repair, unit.stream)
        else:
            wear.replace(wears[mode], recent[mode])
