"""Common cause: shocks that strike several parts at one instant."""

import math

from bayes_rel._jit.compiling import compiled
from bayes_rel.processes.kernels import streams
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.simulation.engine import parts, service
from bayes_rel.system.simulation.engine.state import (
    ACCUMULATING,
    AGE_EXPONENTIAL,
    AGE_RATIONAL,
    NONE,
    SIZED,
    WAITING,
    WORSENING,
)
from bayes_rel.system.simulation.engine.tables import member_at, number_at, part_at, rows
from bayes_rel.system.simulation.engine.tilting import comes_true
from bayes_rel.system.simulation.engine.timers import set_timer


@compiled
def await_shock(plant: Record, source: Record) -> None:
    wait = streams.exponential(source.stream) / (source.rate + source.lethal_rate)
    set_timer(plant, plant.running, source.slot, plant.run + wait)


@compiled
def shock(plant: Record, source: Record) -> None:
    await_shock(plant, source)
    source.shocks += 1
    lethal = comes_true(
        plant, source.stream, source.lethal_rate / (source.rate + source.lethal_rate)
    )
    to_strike = _size(plant, source) if source.model == SIZED else 0
    unseen = source.members.count

    for row in rows(source.members):
        member = member_at(plant, row)
        part = part_at(plant, member.part)
        works = part.state <= WAITING
        if source.model == SIZED:
            # Members are picked whether they work or not, so each set of them keeps its rate.
            picked = streams.uniform(source.stream) * unseen < to_strike
            to_strike, unseen = to_strike - picked, unseen - 1
        else:
            picked = works and comes_true(plant, source.stream, _probability(plant, source, member))
        if works and (picked or lethal):
            member.struck_in, part.cause = plant.events, NONE
            service.strike(plant, member.part)

    # Only now may groups call on spares, so that none starts in the instant that breaks it.
    for row in rows(source.members):
        member = member_at(plant, row)
        if member.struck_in == plant.events:
            service.regroup(plant, part_at(plant, member.part))


@compiled
def _size(plant: Record, source: Record) -> int:
    probability, size = streams.uniform(source.stream), 1
    if plant.tilted:
        size += int(probability * source.members.count)
        smaller = number_at(plant, source.sizes + size - 2).value if size > 1 else 0.0
        own = number_at(plant, source.sizes + size - 1).value - smaller
        plant.weight *= own * source.members.count if source.rate else 1.0
        return size
    while (
        size < source.members.count
        and probability > number_at(plant, source.sizes + size - 1).value
    ):
        size += 1
    return size


@compiled
def _probability(plant: Record, source: Record, member: Record) -> float:
    part = part_at(plant, member.part)
    if source.model == ACCUMULATING:
        member.shocks = member.shocks + 1 if member.counted_from == part.all_failures else 1
        member.counted_from = part.all_failures
        return source.p ** (1 / member.shocks)
    if source.model == WORSENING:
        return source.p ** (1 / source.shocks)
    if source.model == AGE_EXPONENTIAL:
        return -math.expm1(-source.a * parts.virtual_age(plant, part))
    if source.model == AGE_RATIONAL:
        return 1 - source.a / (parts.virtual_age(plant, part) + source.b)
    return source.p
