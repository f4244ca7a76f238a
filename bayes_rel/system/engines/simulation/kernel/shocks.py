"""Failures from outside: shocks that strike several parts, and units that spoil in store."""

import math

from bayes_rel._jit.compiling import compiled
from bayes_rel.processes.kernels import laws, streams
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.engines.simulation.kernel import parts, service
from bayes_rel.system.engines.simulation.kernel.state import (
    ACCUMULATING,
    AGE_EXPONENTIAL,
    AGE_RATIONAL,
    FAILED,
    FRESH,
    MISSED,
    NONE,
    SIZED,
    SOUND,
    UP,
    WAITING,
    WORSENING,
)
from bayes_rel.system.engines.simulation.kernel.tables import (
    clear_timer,
    comes_true,
    member_at,
    number_at,
    part_at,
    rows,
    set_timer,
)
from bayes_rel.system.engines.simulation.kernel.tree import set_node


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
        of_size = number_at(plant, source.sizes + size - 1).value - smaller
        plant.weight *= of_size * source.members.count if source.rate else 1.0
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


@compiled
def put_in_store(plant: Record, store: Record) -> None:
    set_timer(plant, plant.calendar, store.inspection_slot, store.inspect_every)
    missed = streams.uniform(store.stream) < store.p_missed_at_start
    _become(plant, store, MISSED if missed else SOUND)


@compiled
def spoil(plant: Record, store: Record) -> None:
    _become(plant, store, FRESH)


@compiled
def inspect(plant: Record, store: Record) -> None:
    """A test adds its own exposure, may break the unit, and may find it broken."""
    store.inspections += 1
    following = (store.inspections + 1) * store.inspect_every
    set_timer(plant, plant.calendar, store.inspection_slot, following)
    store.age += store.inspect_every
    worn_out = _time_to_failure(store) < store.age_per_test
    store.age += store.age_per_test
    broken = store.state != SOUND or worn_out or streams.uniform(store.stream) < store.p_test
    detection = store.later_detection if store.state == MISSED else store.detection
    _become(
        plant, store, MISSED if broken and streams.uniform(store.stream) >= detection else SOUND
    )


@compiled
def _time_to_failure(store: Record) -> float:
    return laws.inverse_from(store.law, store.age, streams.exponential(store.stream) / store.factor)


@compiled
def _become(plant: Record, store: Record, state: int) -> None:
    if state == SOUND:
        set_timer(plant, plant.calendar, store.spoil_slot, plant.now + _time_to_failure(store))
    else:
        clear_timer(plant, plant.calendar, store.spoil_slot)
        plant.failing = plant.failing or store.state == SOUND
    store.state = state
    set_node(plant, store.node, UP if state == SOUND else FAILED)
