"""Histories that seek out a rare system failure, by importance sampling or by splitting.

A history's score at each time is an unbiased estimate of the unreliability. Histories are
independent, so the scatter of their scores gives the error.
"""

import math

import numpy as np

from bayes_rel._jit.compiling import compiled, entry_point, inlined
from bayes_rel.processes.kernels import streams
from bayes_rel.processes.kernels.layout import Record, Table
from bayes_rel.system.engines.simulation.kernel import forcing, history, state
from bayes_rel.system.engines.simulation.kernel.history import (
    EVENT_LIMIT_REACHED,
    FINISHED,
    STOPPED,
    copy_words,
)
from bayes_rel.system.engines.simulation.kernel.state import Room, Scores
from bayes_rel.system.engines.simulation.kernel.tables import grid_at, node_at, part_at

# Of a level's many trials, about this many need to look ahead.
_LOOKS = 20
_FIRST_BIAS = 0.75


@entry_point
def run_block(
    plants: Table,
    words: Table,
    fresh: Table,
    varying: Table,
    values: Table,
    first_draw: int,
    first_history: int,
    histories: int,
    seed: np.uint64,
    room: Room,
    tallies: Scores,
    signals: Table,
) -> int:
    """As `history.run_block`, for rare-event histories."""
    plant, scores = plants[0], room.scores
    for row in range(len(values)):
        for column in range(len(varying)):
            fresh[varying[column]] = values[row, column]
        copy_words(fresh, words, len(words))
        for number in range(first_history, first_history + histories):
            _restore(plant, fresh, words)
            history_seed = streams.branch(streams.branch(seed, first_draw + row), number)
            plant.closed, plant.weight, plant.horizon = 1, 1.0, _last_time(plant)
            history.begin(plant, history_seed)
            history.seed_stream(plant, history_seed)
            if len(room.factors):
                _split(plant, words, history_seed, room, tallies, row, signals)
            else:
                _sample(plant, words, history_seed, room, tallies, row, signals)
            if signals[0] or plant.events >= plant.event_limit:
                return STOPPED if signals[0] else EVENT_LIMIT_REACHED
            so_far = 0.0
            for step in range(len(scores)):
                so_far += scores[step]
                tallies.sums[row, step] += so_far
                tallies.squares[row, step] += so_far**2
                tallies.step_squares[row, step] += scores[step] ** 2
                scores[step] = 0.0
    return FINISHED


@inlined
def _last_time(plant: Record) -> float:
    return grid_at(plant, plant.grid.count - 1).value


@inlined
def _restore(plant: Record, source: Table, target: Table) -> None:
    copy_words(source, target, plant.parents.first // 8)


@compiled
def _score(plant: Record, scores: Table, weight: float) -> None:
    low, high = 0, plant.grid.count - 1
    while low < high:
        middle = (low + high) // 2
        if grid_at(plant, middle).value < plant.now:
            low = middle + 1
        else:
            high = middle
    scores[low] += weight


@inlined
def _any_failed(plant: Record) -> bool:
    any_failed = False
    for index in range(plant.parts.count):
        any_failed |= node_at(plant, part_at(plant, index).node).state == state.FAILED
    return any_failed


@compiled
def _sample(
    plant: Record,
    words: Table,
    seed: np.uint64,
    room: Room,
    tallies: Scores,
    row: int,
    signals: Table,
) -> None:
    """The history runs unbiased. Before each event, a copy tries a biased excursion.

    The copy answers for all that a failure at this point could lead to until every part is sound
    again. Weights therefore never build up from one excursion to the next.
    """
    answered_for, copies = False, 0
    while plant.events < plant.event_limit and not signals[0]:
        if not answered_for:
            copies += 1
            _restore(plant, words, room.saved[0])
            forcing.reseed(plant, streams.branch(seed, copies))
            tallies.steps[row, 0] += _excursion(plant, room)
            if plant.events >= plant.event_limit:
                return
            _restore(plant, room.saved[0], words)
            answered_for = forcing.source_is_next(plant)
        tallies.steps[row, 0] += 1
        if not forcing.step(plant):
            return
        if plant.failures:
            _score(plant, room.scores, 0.0 if answered_for else 1.0)
            return
        answered_for = answered_for and _any_failed(plant)


@compiled
def _excursion(plant: Record, room: Room) -> int:
    """Force a failure, and bias towards more until the system fails or recovers."""
    steps, declined = 0, 0
    while plant.events < plant.event_limit:
        window = forcing.open_window(plant)
        cumulative = forcing.cumulative_hazards(plant, window, room.gains)
        # Each window passed over makes the next less biased, so weights grow only linearly.
        bias = max(1 / (declined + 1) if declined else _FIRST_BIAS, -math.expm1(-cumulative))
        # Nothing can follow the last window. But shocks that miss must not be forced for ever.
        is_last = plant.now + window >= plant.horizon and steps <= plant.parts.count
        if not steps or is_last:
            bias = 1.0
        bias, steps = bias if cumulative > 0 else 0.0, steps + 1
        if streams.uniform(plant.stream) < bias:
            plant.weight /= bias
            forcing.force(plant, window, room.gains)
        else:
            plant.weight *= math.exp(-cumulative) / (1 - bias)
            declined += bias > 0
            if steps == 1 or not forcing.step(plant):
                break
        if plant.failures:
            _score(plant, room.scores, plant.weight)
        if plant.failures or not _any_failed(plant):
            break
        forcing.redraw_repairs(plant)
    return steps


@compiled
def _level(plant: Record, room: Room) -> int:
    """How many parts are down in the cut set that has the most down."""
    for node in range(len(room.needed)):
        first, end = room.firsts[node], room.firsts[node + 1]
        total = int(first == end and node_at(plant, node).state != state.UP)
        # The sum of the `needed` greatest inputs, counted in layers.
        layer, count = 0, 1
        while count:
            count = 0
            for link in range(first, end):
                count += room.progress[room.inputs[link]] > layer
            total, layer = total + min(count, room.needed[node]), layer + 1
        room.progress[node] = total
    return min(room.progress[plant.top], len(room.factors) - 1)


@compiled
def _split(
    plant: Record,
    words: Table,
    seed: np.uint64,
    room: Room,
    tallies: Scores,
    row: int,
    signals: Table,
) -> None:
    """RESTART. A trial that rises to a level is run `factors[level]` times from there.

    All but the last of those end when they fall below it. `waiting` counts those yet to run.
    """
    level, born, copies = 0, 0, 0
    while plant.events < plant.event_limit and not signals[0]:
        reached = _level(plant, room)
        alive = reached >= born
        if reached > level:
            level += 1
            tallies.entries[row, level] += 1
            _restore(plant, words, room.saved[level])
            room.waiting[level], room.born[level] = room.factors[level], born
            alive = False
        elif alive:
            level, fraction = reached, min(_LOOKS / room.factors[reached], 1.0)
            if streams.uniform(plant.stream) < fraction:
                copies += 1
                _restore(plant, words, room.saved[0])
                forcing.reseed(plant, streams.branch(seed, copies))
                plant.weight = room.weights[level] / fraction
                _look_ahead(plant, room, tallies, row, level)
                _restore(plant, room.saved[0], words)
                tallies.steps[row, 0] += 2
            foreseen = forcing.source_is_next(plant)
            tallies.steps[row, 0] += 1
            alive = forcing.step(plant) and not plant.failures
            if plant.failures and not foreseen:
                _score(plant, room.scores, room.weights[level])
        if alive:
            continue
        while level and not room.waiting[level]:
            level -= 1
        if not level:
            return
        room.waiting[level] -= 1
        born, copies = level if room.waiting[level] else room.born[level], copies + 1
        _restore(plant, room.saved[level], words)
        forcing.reseed(plant, streams.branch(seed, copies))
        forcing.redraw(plant)


@compiled
def _look_ahead(plant: Record, room: Room, tallies: Scores, row: int, level: int) -> None:
    """Score the probability that the next event fails the system, or note that it raises the level.

    No level can be set before a failure that is enough by itself, so splitting would miss it.
    """
    window = forcing.open_window(plant)
    if not forcing.cumulative_hazards(plant, window, room.gains) > 0:
        return
    forcing.force(plant, window, room.gains)
    weight = plant.weight
    if plant.failures:
        _score(plant, room.scores, weight)
        return
    for passed in range(level + 1, _level(plant, room) + 1):
        tallies.rises[row, passed] += weight
        if not level:
            room.first_rises[plant.initiator, passed] += weight
