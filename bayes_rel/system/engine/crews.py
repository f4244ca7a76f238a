"""Work on parts. Repairs queue for a crew, by rank and then by arrival; planned work does not."""

import math

from bayes_rel.models.kernels import laws
from bayes_rel.models.kernels.compiling import compiled, inlined
from bayes_rel.models.kernels.layout import Record
from bayes_rel.system.engine.state import DEAD, IN_PM, IN_REPAIR, OUT, QUEUED
from bayes_rel.system.engine.tables import part_at
from bayes_rel.system.engine.timers import clear_timer, earliest, set_timer
from bayes_rel.system.engine.tree import set_node

# More than any history's tickets, so that rank always counts before arrival.
_RANK_STRIDE = 2.0**36


@compiled
def request_repair(plant: Record, index: int) -> None:
    """A part's failure has come to light."""
    part = part_at(plant, index)
    if not part.has_repair:
        part.state = DEAD
    elif plant.free_crews:
        plant.free_crews -= 1
        _begin_repair(plant, index)
    else:
        part.state = QUEUED
        plant.tickets += 1
        set_timer(plant, plant.repairs, index, part.rank * _RANK_STRIDE + plant.tickets)


@inlined
def release_crew(plant: Record) -> None:
    if earliest(plant, plant.repairs).time == math.inf:
        plant.free_crews += 1
    else:
        _serve_queue(plant)


@compiled
def _serve_queue(plant: Record) -> None:
    index = earliest(plant, plant.repairs).slot
    clear_timer(plant, plant.repairs, index)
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
    set_timer(plant, plant.calendar, index, plant.now + laws.draw(part.pm_time, part.stream))
    set_node(plant, part.node, OUT)
