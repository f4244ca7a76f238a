"""What a system is asked to deliver, and the settings that need one another."""

from __future__ import annotations

import math

from bayes_rel.errors import InputError
from bayes_rel.system.elements.element import Element
from bayes_rel.system.elements.structure import Structure
from bayes_rel.system.ledger import has_costs
from bayes_rel.system.settings import Settings


def capacity_of(element: Element) -> float:
    capacity = getattr(element, "capacity", None)
    return math.inf if capacity is None else capacity


def check_settings(system: Structure, settings: Settings) -> None:
    """Refuse what could have no effect on this system."""
    if "cost" in settings.targets and not has_costs(system, settings):
        raise InputError("targets.cost needs a cost. Give one, such as downtime_cost.")
    nodes = (*system._graph.nodes, *system.components)
    if settings.demand is None and any(capacity_of(node) < math.inf for node in nodes):
        raise InputError("capacity has no effect without a demand. Give the simulation one.")
