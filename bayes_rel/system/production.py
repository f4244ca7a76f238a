"""What a system is asked to deliver, and whether any of its results need that or a cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from bayes_rel.errors import InputError
from bayes_rel.system.elements.gates import AtLeast, Element, Gate, as_blocks, inputs_first
from bayes_rel.system.elements.network import blocks_of
from bayes_rel.system.elements.standby import Standby
from bayes_rel.system.elements.structure import Structure
from bayes_rel.system.settings import COSTS, Settings


def adds_up(gate: Gate) -> bool:
    """Whether it passes the sum of its inputs, and not the least: k of n does so even at n of n."""
    return gate.threshold > 1 or (isinstance(gate, AtLeast) and as_blocks(gate))


def delivering(top: Element) -> Iterator[Any]:
    """The elements as the user joined them, each after its inputs."""
    elements = list(inputs_first(top))
    wanted = {top}
    for one in reversed(elements):
        if one in wanted and isinstance(one, Gate):
            wanted.update(blocks_of(one))
    units = (unit for one in elements if isinstance(one, Standby) for unit in one.units)
    yield from dict.fromkeys([*units, *(one for one in elements if one in wanted)])


def _demand(system: Structure, settings: Settings) -> float | None:
    has_capacities = any(
        getattr(one, "capacity", None) is not None
        for one in (*inputs_first(system.top), *system.components)
    )
    if settings.demand is None and has_capacities:
        raise InputError("capacity has no effect without a demand. Give the simulation one.")
    return settings.demand


def has_costs(system: Structure, settings: Settings) -> bool:
    own = [getattr(one, key) for one in system.components for key in ("repair_cost", "pm_cost")]
    own += [pool.holding_cost for pool in system.pools]
    own += [getattr(settings, key) for key in COSTS]
    return any(cost is not None for cost in (*own, system.overhaul and system.overhaul.cost))


def needs_histories(system: Structure, settings: Settings) -> bool:
    """Whether a result was asked for that only plain simulation gives."""
    if "cost" in settings.targets and not has_costs(system, settings):
        raise InputError("targets.cost needs a cost. Give one, such as downtime_cost.")
    return bool(_demand(system, settings) or has_costs(system, settings) or settings.targets)


def capacity_of(element: Any) -> float:
    return math.inf if getattr(element, "capacity", None) is None else element.capacity
