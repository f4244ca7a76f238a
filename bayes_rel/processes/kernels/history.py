"""The one loop over a single unit's history, behind `simulator.UnitSimulator`."""

import math

from bayes_rel._jit.compiling import compiled, entry_point
from bayes_rel.processes.kernels import failure_modes, streams
from bayes_rel.processes.kernels.layout import CONSTANT, Record, Table
from bayes_rel.records.timeline import BIRTH, FAILURE, PASS, PM, REPLACE, START

TOO_MANY = -1
_LEAST_REPLICATIONS = 6


@entry_point
def run_histories(
    first_modes: Table,
    first_recent: Table,
    modes: Table,
    recent: Table,
    pm_effects: Table,
    units: Table,
    schedule: Table,
    most_failures: int,
    found: Table,
    tallies: Table,
) -> tuple[int, int]:
    """Follow the schedule once for each row of `tallies`, or until there are enough failures.

    Failures are listed in `found` as far as it has room, and summed up in `tallies` if that has
    a column for each step. Returns the number of failures and of replications, or `TOO_MANY`.
    """
    unit, count, is_tallied = units[0], 0, tallies.shape[1] > 0
    for replication in range(len(tallies)):
        if count > unit.enough_failures and replication >= _LEAST_REPLICATIONS:
            return count, replication
        unit.stream.state = streams.branch(unit.seed, replication)
        unit.discounted = unit.residual = 0.0
        full_at, limit = -1, count + most_failures
        for position in range(len(schedule)):
            step = schedule[position]
            if step.event == BIRTH:
                full_at = count + step.quota if step.quota else -1
                unit.now, unit.failures, unit.broken = step.time, unit.first_failures, 0
                _copy(first_modes, first_recent, modes, recent)
            for mode in range(len(modes)):
                modes[mode].factor = first_modes[mode].factor * step.factor
            while count != full_at and _run_to_failure(unit, modes, step, is_tallied):
                if count >= limit:
                    return TOO_MANY, replication
                replaced = _restore(unit, modes, recent)
                if step.unrecorded:
                    limit -= 1
                    continue
                if count < len(found):
                    logged = found[count]
                    logged.unit, logged.time, logged.step = step.unit, unit.now, position
                    logged.mode, logged.perfect = unit.cause, modes[0].after_perfect
                    logged.replaced = replaced
                count += 1
                if unit.dormant:
                    break
            if is_tallied:
                tally = tallies[replication, position]
                tally.failures, tally.residual = unit.discounted, unit.residual
            _maintain(unit, modes, recent, pm_effects, step)
    return count, len(tallies)


@compiled
def _copy(first_modes: Table, first_recent: Table, modes: Table, recent: Table) -> None:
    for mode in range(len(modes)):
        modes[mode] = first_modes[mode]
        for lag in range(recent.shape[1]):
            recent[mode, lag] = first_recent[mode, lag]


@compiled
def _run_to_failure(unit: Record, modes: Table, step: Record, is_tallied: bool) -> bool:
    """Run until a failure shows or the step's time comes, and say whether one showed."""
    if step.event == BIRTH:
        return False
    wait = math.inf
    for mode in range(0 if step.event == START else len(modes)):
        own = failure_modes.time_to_failure(modes[mode], unit.stream)
        if own < wait:
            wait, unit.cause = own, mode
    fails = unit.now + wait <= step.time
    shows = fails and not unit.dormant
    duration = wait if shows else step.time - unit.now
    if is_tallied:
        _tally(unit, modes, duration, shows)
    for mode in range(len(modes)):
        failure_modes.run_for(modes[mode], duration)
    unit.now = unit.now + wait if shows else step.time
    if not unit.dormant:
        return shows
    unit.broken = unit.broken or fails
    tested = step.event == PASS or step.event == FAILURE
    return tested and (unit.broken == 1 or streams.uniform(unit.stream) < unit.p_demand)


@compiled
def _tally(unit: Record, modes: Table, duration: float, fails: bool) -> None:
    """The residual is the failures less their cumulative hazard, and so has mean 0."""
    residual, is_certain = 1.0 if fails else 0.0, False
    for mode in range(len(modes)):
        residual -= failure_modes.gained(modes[mode], duration)
        is_certain = is_certain or modes[mode].law.kind == CONSTANT
    if not is_certain:
        unit.residual += math.exp(-unit.discount_rate * unit.now) * residual
    if fails:
        unit.discounted += math.exp(-unit.discount_rate * (unit.now + duration))


@compiled
def _restore(unit: Record, modes: Table, recent: Table) -> bool:
    """Repair a failed unit or replace it, and say whether it was replaced."""
    repaired = failure_modes.is_repairable(unit.repairable, unit.decay, unit.failures, unit.stream)
    for mode in range(len(modes)):
        if repaired:
            failure_modes.act(modes[mode], recent[mode], modes[mode].repair, unit.stream)
        else:
            failure_modes.replace(modes[mode], recent[mode])
    unit.failures, unit.broken = unit.failures + 1 if repaired else 0, 0
    return not repaired


@compiled
def _maintain(unit: Record, modes: Table, recent: Table, pm_effects: Table, step: Record) -> None:
    for mode in range(len(modes)):
        if step.event == PM:
            effect = pm_effects[mode, step.pm_type]
            failure_modes.act(modes[mode], recent[mode], effect, unit.stream)
        elif step.event == REPLACE:
            failure_modes.replace(modes[mode], recent[mode])
            unit.failures = unit.broken = 0
