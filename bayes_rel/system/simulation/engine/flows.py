"""Production: what each element delivers, from the parts up to the top."""

from bayes_rel._jit.compiling import compiled, inlined
from bayes_rel.processes.kernels.layout import Record
from bayes_rel.system.simulation.engine.accounts import count_time
from bayes_rel.system.simulation.engine.state import (
    GREATEST_FLOW,
    LEAST,
    NONE,
    OWN,
    RUNNING,
    RUNNING_UNITS,
    UP,
)
from bayes_rel.system.simulation.engine.tables import (
    arc_at,
    flow_at,
    junction_at,
    link_at,
    node_at,
    part_at,
    reach_at,
    rows,
)


@compiled
def book_production(plant: Record, culprit: int) -> None:
    """Book the time since the last event, and work out again the flows that this one can reach."""
    plant.shortfall += (plant.demand - plant.output) * (plant.now - plant.output_since)
    count_time(plant, plant.shortfall_account, plant.output_since, plant.demand - plant.output)
    for row in rows(reach_at(plant, culprit)):
        _update(plant, flow_at(plant, link_at(plant, row).index))
    is_up = node_at(plant, plant.top).state == UP
    plant.output = flow_at(plant, plant.flows.count - 1).value if is_up else 0.0
    plant.output_since = plant.now


@inlined
def _update(plant: Record, flow: Record) -> None:
    working, total, least = 0, 0.0, plant.demand
    for row in rows(flow.inputs):
        one = flow_at(plant, link_at(plant, row).index)
        if flow.rule != RUNNING_UNITS or part_at(plant, one.part).state == RUNNING:
            working, total, least = working + one.is_up, total + one.value, min(least, one.value)
    flow.is_up = (
        working >= flow.needed if flow.node == NONE else node_at(plant, flow.node).state == UP
    )
    if flow.rule == GREATEST_FLOW:
        total = _greatest_flow(plant, flow)
    value = flow.capacity if flow.rule == OWN else least if flow.rule == LEAST else total
    # Nothing need carry more than the demand, which also stands for what is unlimited.
    flow.value = min(value, plant.demand) if flow.is_up else 0.0


@compiled
def _greatest_flow(plant: Record, network: Record) -> float:
    """By Edmonds and Karp. The first junction is the source, and the second the sink."""
    source, total = network.junctions.first, 0.0
    for junction in rows(network.junctions):
        for row in rows(junction_at(plant, junction).arcs):
            arc = arc_at(plant, row)
            arc.room = arc.limit if arc.block == NONE else flow_at(plant, arc.block).value
    while total < plant.demand and _finds_a_path(plant, network):
        gain, junction = plant.demand - total, source + 1
        while junction != source:
            arc = arc_at(plant, junction_at(plant, junction).reached_by)
            gain, junction = min(gain, arc.room), arc_at(plant, arc.reverse).to
        junction = source + 1
        while junction != source:
            arc = arc_at(plant, junction_at(plant, junction).reached_by)
            arc.room -= gain
            arc_at(plant, arc.reverse).room += gain
            junction = arc_at(plant, arc.reverse).to
        total = plant.demand if gain == plant.demand - total else total + gain
    return total


@inlined
def _finds_a_path(plant: Record, network: Record) -> bool:
    """Breadth first, with the queue threaded through the junctions."""
    source = network.junctions.first
    for junction in rows(network.junctions):
        junction_at(plant, junction).reached_by = junction_at(plant, junction).next = NONE
    here = last = source
    while here != NONE:
        for row in rows(junction_at(plant, here).arcs):
            arc = arc_at(plant, row)
            if arc.room > 0 and arc.to != source and junction_at(plant, arc.to).reached_by == NONE:
                junction_at(plant, arc.to).reached_by = row
                junction_at(plant, last).next = last = arc.to
        here = junction_at(plant, here).next
    return junction_at(plant, source + 1).reached_by != NONE
