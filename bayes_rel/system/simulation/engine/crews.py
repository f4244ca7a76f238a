"""Work on parts. Repairs queue for a crew, by rank and then by arrival; planned work does not."""

import math

from bayes_rel._jit.compiling import compiled, inlined
from bayes_rel.processes.kernels import laws
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.simulation.engine import supplies
from bayes_rel.system.simulation.engine.accounts import count_event
from bayes_rel.system.simulation.engine.state import DEAD, IN_PM, IN_REPAIR, NONE, OUT, QUEUED
from bayes_rel.system.simulation.engine.tables import part_at
from bayes_rel.system.simulation.engine.timers import clear_timer, earliest, set_timer
from bayes_rel.system.simulation.engine.tree import set_node

# More than any history's tickets, so that rank always counts before arrival.
_RANK_STRIDE = 2.0**36


@compiled
def request_repair(plant: Record, index: int) -> None:
    """A part's failure has come to light."""
    part = part_at(plant, index)
    if not part.has_repair:
        part.state = DEAD
        return
    count_event(plant, part.repair_account)
    if part.supply == NONE or supplies.is_ready(plant, index):
        seek_crew(plant, index)


@inlined
def seek_crew(plant: Record, index: int) -> None:
    if plant.crew_slot == NONE:
        _begin_repair(plant, index)
    else:
        _join_queue(plant, index)


@compiled
def end_delay(plant: Record, index: int) -> None:
    if supplies.takes_spare(plant, index):
        seek_crew(plant, index)


@compiled
def receive_spare(plant: Record, order: int) -> None:
    index = supplies.deliver(plant, order)
    if index != NONE:
        seek_crew(plant, index)


@compiled
def _join_queue(plant: Record, index: int) -> None:
    part = part_at(plant, index)
    part.state = QUEUED
    plant.tickets += 1
    set_timer(plant, plant.repairs, index, part.rank * _RANK_STRIDE + plant.tickets)
    _call_crews(plant)


@inlined
def release_crew(plant: Record) -> None:
    if plant.crew_slot != NONE:
        plant.free_crews += 1
        _call_crews(plant)


@compiled
def _call_crews(plant: Record) -> None:
    """Crews set out last in an instant, so that rank decides among failures found together."""
    if plant.free_crews and earliest(plant, plant.repairs).time < math.inf:
        set_timer(plant, plant.calendar, plant.crew_slot, plant.now)


@compiled
def send_crews(plant: Record) -> None:
    clear_timer(plant, plant.calendar, plant.crew_slot)
    while plant.free_crews and earliest(plant, plant.repairs).time < math.inf:
        index = earliest(plant, plant.repairs).slot
        clear_timer(plant, plant.repairs, index)
        plant.free_crews -= 1
        _begin_repair(plant, index)


@inlined
def _begin_repair(plant: Record, index: int) -> None:
    part = part_at(plant, index)
    part.state = IN_REPAIR
    set_timer(plant, plant.calendar, index, plant.now + laws.draw(part.repair_time, part.stream))


@compiled
def begin_pm(plant: Record, index: int) -> None:
    """Take a stopped part out for PM."""
    part = part_at(plant, index)
    part.state = IN_PM
    count_event(plant, part.pm_account)
    set_timer(plant, plant.calendar, index, plant.now + laws.draw(part.pm_time, part.stream))
    set_node(plant, part.node, OUT)
