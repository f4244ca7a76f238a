"""What comes before a repair can ask for a crew: a delay, and a spare from a pool."""

from bayes_rel._jit.compiling import compiled
from bayes_rel.processes.kernels import laws
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.simulation.engine.state import AWAITING_SPARE, DELAYED, NONE
from bayes_rel.system.simulation.engine.tables import order_at, part_at, pool_at, supply_at
from bayes_rel.system.simulation.engine.timers import clear_timer, set_timer


@compiled
def is_ready(plant: Record, index: int) -> bool:
    """Whether the repair of a part whose failure has come to light can begin."""
    part = part_at(plant, index)
    supply = supply_at(plant, part.supply)
    if not supply.is_delayed:
        return takes_spare(plant, index)
    part.state = DELAYED
    set_timer(plant, plant.calendar, index, plant.now + laws.draw(supply.delay, part.stream))
    return False


@compiled
def takes_spare(plant: Record, index: int) -> bool:
    """Order a spare, and take one if there is any. Otherwise the part joins the line."""
    part = part_at(plant, index)
    supply = supply_at(plant, part.supply)
    if supply.pool == NONE:
        return True
    pool = pool_at(plant, supply.pool)
    order = order_at(plant, pool.free_order)
    pool.free_order = order.next_free
    set_timer(plant, plant.calendar, order.slot, plant.now + laws.draw(pool.lead_time, pool.stream))
    if pool.stock:
        pool.stock -= 1
        return True
    part.state, supply.next_in_line = AWAITING_SPARE, NONE
    if pool.first_in_line == NONE:
        pool.first_in_line = index
    else:
        supply_at(plant, part_at(plant, pool.last_in_line).supply).next_in_line = index
    pool.last_in_line = index
    return False


@compiled
def deliver(plant: Record, row: int) -> int:
    """An order arrives. Give the part that has waited longest for it, or NONE."""
    order = order_at(plant, row)
    pool = pool_at(plant, order.pool)
    clear_timer(plant, plant.calendar, order.slot)
    order.next_free, pool.free_order = pool.free_order, row
    index = pool.first_in_line
    if index == NONE:
        pool.stock += 1
    else:
        pool.first_in_line = supply_at(plant, part_at(plant, index).supply).next_in_line
    return index
