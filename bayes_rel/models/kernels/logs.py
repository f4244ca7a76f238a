"""The compiled loop behind `replay.LogSimulator`."""

import math

from bayes_rel.models.kernels import streams, wear
from bayes_rel.models.kernels.compiling import compiled, entry_point
from bayes_rel.models.kernels.layout import Record, Table
from bayes_rel.models.timeline import BIRTH, FAILURE, PASS, PM, REPLACE, START


@entry_point
def simulate_log(
    first_wears: Table,
    first_recent: Table,
    pm_effects: Table,
    units: Table,
    schedule: Table,
    wears: Table,
    recent: Table,
    found: Table,
) -> int:
    """Fill `found` with failures and return their number, or −1 if they do not fit."""
    unit, count, full_at = units[0], 0, -1
    for position in range(len(schedule)):
        step = schedule[position]
        if step.event == BIRTH:
            full_at = count + step.quota if step.quota else -1
            unit.now, unit.failures, unit.broken = step.time, unit.first_failures, 0
            _copy(first_wears, first_recent, wears, recent)
        for mode in range(len(wears)):
            wears[mode].factor = first_wears[mode].factor * step.factor

        while count != full_at and _run_to_failure(unit, wears, step):
            if count == len(found):
                return -1
            logged = found[count]
            logged.unit, logged.time, logged.step = step.unit, unit.now, position
            _restore(unit, wears, recent, logged)
            count += 1
            if unit.dormant:
                break

        for mode in range(len(wears)):
            if step.event == PM:
                wear.act(wears[mode], recent[mode], pm_effects[mode, step.pm_type], unit.stream)
            elif step.event == REPLACE:
                wear.replace(wears[mode], recent[mode])
                unit.failures = unit.broken = 0
    return count


@compiled
def _copy(first_wears: Table, first_recent: Table, wears: Table, recent: Table) -> None:
    for mode in range(len(wears)):
        wears[mode] = first_wears[mode]
        for lag in range(recent.shape[1]):
            recent[mode, lag] = first_recent[mode, lag]


@compiled
def _run_to_failure(unit: Record, wears: Table, step: Record) -> bool:
    """Run until a failure shows or the step's time comes, and say whether one showed."""
    wait = math.inf
    for mode in range(0 if step.event == BIRTH or step.event == START else len(wears)):
        own = wear.time_to_failure(wears[mode], unit.stream)
        if own < wait:
            wait, unit.cause = own, mode
    fails = unit.now + wait <= step.time
    shows = fails and not unit.dormant
    for mode in range(len(wears)):
        wear.run_for(wears[mode], wait if shows else step.time - unit.now)
    unit.now = unit.now + wait if shows else step.time
    if not unit.dormant:
        return shows
    unit.broken = unit.broken or fails
    tested = step.event == PASS or step.event == FAILURE
    return tested and (unit.broken == 1 or streams.uniform(unit.stream) < unit.p_demand)


@compiled
def _restore(unit: Record, wears: Table, recent: Table, logged: Record) -> None:
    logged.replaced = not wear.is_repairable(
        unit.repairable, unit.decay, unit.failures, unit.stream
    )
    for mode in range(len(wears)):
        if logged.replaced:
            wear.replace(wears[mode], recent[mode])
        else:
            wear.act(wears[mode], recent[mode], wears[mode].repair, unit.stream)
    logged.mode, logged.perfect = unit.cause, wears[0].after_perfect
    unit.failures, unit.broken = 0 if logged.replaced else unit.failures + 1, 0
