"""Queues of timers. Setting one costs the logarithm of their number; the earliest is at hand."""

import math

from bayes_rel._jit.compiling import compiled, inlined
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.simulation.engine.tables import timer_at


@inlined
def set_timer(plant: Record, queue: Record, slot: int, time: float) -> None:
    first, place = queue.first, queue.leaves + slot
    timer_at(plant, first + place).time = time
    while place > 1:
        rival = timer_at(plant, first + (place ^ 1))
        # Among equal times the lower slot wins. `|` and `&` keep this free of branches.
        beaten = (rival.time < time) | ((rival.time == time) & (rival.slot < slot))
        slot = rival.slot if beaten else slot
        time = min(rival.time, time)
        place >>= 1
        winner = timer_at(plant, first + place)
        winner.time, winner.slot = time, slot


@inlined
def clear_timer(plant: Record, queue: Record, slot: int) -> None:
    set_timer(plant, queue, slot, math.inf)


@compiled
def rounded(time: float) -> float:
    """To twelve digits, so that work planned for one instant is not parted by rounding errors."""
    if not 1e-200 < time < 1e12:
        return time
    scale = 10.0 ** float(11 - math.floor(math.log10(time)))
    return math.floor(time * scale + 0.5) / scale


@inlined
def earliest(plant: Record, queue: Record) -> Record:
    return timer_at(plant, queue.first + 1)
