"""Overhaul: the plant stops, and all parts, or the failed ones, get their PM effect."""

import math

from bayes_rel._jit.compiling import compiled
from bayes_rel.processes.kernels import laws
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.engines.simulation.kernel import crews, parts, service
from bayes_rel.system.engines.simulation.kernel.state import (
    ALL_PARTS,
    FAILED,
    HIDDEN,
    IN_OVERHAUL,
    IN_REPAIR,
    NO_PARTS,
    NONE,
    NOTED_PM,
    OUT,
    QUEUED,
    UP,
    WAITING,
)
from bayes_rel.system.engines.simulation.kernel.tables import (
    clear_timer,
    count_event,
    node_at,
    note,
    number_at,
    part_at,
    rounded,
    set_timer,
    supply_at,
)
from bayes_rel.system.engines.simulation.kernel.tree import set_node


@compiled
def time_overhaul(plant: Record) -> None:
    """Set the overhaul's timer afresh, after the system has gone down, failed or come up."""
    overhaul = plant.overhaul
    if overhaul.under_way:
        return
    due = rounded(plant.run + overhaul.every - (uptime(plant) - overhaul.uptime_then))
    if due <= plant.run or 0 < overhaul.after_failures <= plant.failures - overhaul.failures_then:
        set_timer(plant, plant.running, overhaul.start_slot, plant.run)
    elif plant.top_state == UP:
        set_timer(plant, plant.running, overhaul.start_slot, due)
    else:
        clear_timer(plant, plant.running, overhaul.start_slot)


@compiled
def time_shutdown(plant: Record) -> None:
    """Set the timer of the next stop that the calendar plans."""
    overhaul, due = plant.overhaul, math.inf
    if overhaul.shutdowns_begun < overhaul.shutdowns.count:
        due = number_at(plant, overhaul.shutdowns.first + overhaul.shutdowns_begun).value
    elif overhaul.shutdown_every:
        due = rounded((overhaul.shutdowns_begun + 1) * overhaul.shutdown_every)
    overhaul.shutdowns_begun += 1
    set_timer(plant, plant.calendar, overhaul.shutdown_slot, due)


@compiled
def shut_down(plant: Record) -> None:
    time_shutdown(plant)
    if not plant.overhaul.under_way:
        start_overhaul(plant)


@compiled
def uptime(plant: Record) -> float:
    return (plant.now if plant.top_state == UP else plant.down_since) - plant.downtime


@compiled
def start_overhaul(plant: Record) -> None:
    overhaul = plant.overhaul
    overhaul.under_way, overhaul.uptime_then = 1, uptime(plant)
    clear_timer(plant, plant.running, overhaul.start_slot)
    duration = laws.draw(overhaul.time, overhaul.stream)
    set_timer(plant, plant.calendar, overhaul.finish_slot, plant.now + duration)
    note(plant, plant.top, uptime(plant), NOTED_PM, 0)
    set_node(plant, overhaul.node, OUT)
    count_event(plant, overhaul.account)
    if overhaul.scope == NO_PARTS:
        return

    # Every queued part is a failed one, so the overhaul takes it and no crew is called to it.
    for index in range(plant.parts.count):
        if part_at(plant, index).state == QUEUED:
            clear_timer(plant, plant.repairs, index)
    for index in range(plant.parts.count):
        part = part_at(plant, index)
        failed = node_at(plant, part.node).state == FAILED
        if failed and _lacks_its_spare(plant, part):
            if part.state == HIDDEN:
                parts.uncover(plant, part)
                crews.request_repair(plant, index)
        elif failed or overhaul.scope == ALL_PARTS:
            if part.state <= WAITING:
                parts.stop(plant, index)
            elif part.state == IN_REPAIR:
                crews.release_crew(plant)
            clear_timer(plant, plant.calendar, index)
            crews.book_stage(plant, part)
            part.state, part.broken_in_test = IN_OVERHAUL, 0
            set_node(plant, part.node, FAILED if failed else OUT)


@compiled
def _lacks_its_spare(plant: Record, part: Record) -> bool:
    has_pool = part.supply != NONE and supply_at(plant, part.supply).pool != NONE
    return has_pool and part.state != QUEUED and part.state != IN_REPAIR


@compiled
def finish_overhaul(plant: Record) -> None:
    overhaul = plant.overhaul
    overhaul.under_way, overhaul.failures_then = 0, plant.failures
    clear_timer(plant, plant.calendar, overhaul.finish_slot)
    for index in range(plant.parts.count):
        part = part_at(plant, index)
        if part.state == IN_OVERHAUL:
            failed = node_at(plant, part.node).state == FAILED
            if not (failed and parts.replaced_on_failure(plant, part)):
                parts.maintain(plant, part)
            service.put_back(plant, index)
    for index in range(plant.parts.count):
        service.regroup(plant, part_at(plant, index))
    set_node(plant, overhaul.node, UP)
    time_overhaul(plant)
