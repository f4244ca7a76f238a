"""Queues of timers. Setting one costs the logarithm of their number; the earliest is at hand."""

import math

from bayes_rel.models.kernels.compiling import inlined
from bayes_rel.models.kernels.layout import Record
from bayes_rel.system.engine.tables import timer_at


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


@inlined
def earliest(plant: Record, queue: Record) -> Record:
    return timer_at(plant, queue.first + 1)
