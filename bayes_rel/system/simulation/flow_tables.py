"""A system's capacities, written into the event engine's tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from bayes_rel.system.elements.gates import Element, Gate
from bayes_rel.system.elements.network import IN, OUT, Network, blocks_of, links_of
from bayes_rel.system.elements.standby import Standby
from bayes_rel.system.production import adds_up, capacity_of, delivering
from bayes_rel.system.simulation.engine import state
from bayes_rel.system.simulation.image import ImageWriter


def write_flows(
    writer: ImageWriter,
    top: Element,
    demand: float,
    nodes: Mapping[Any, int],
    parts: Mapping[Any, int],
    touches: Sequence[Sequence[Any] | None],
) -> None:
    """The tree that the engine tests is simplified, and would lose sums, so this is the user's own.

    `touches` has, for each node, the elements that its events can change; None stands for all.
    """
    places: dict[Any, int] = {}
    above: dict[int, list[int]] = {}
    for one in delivering(top):
        inputs: Sequence[Any] = ()
        fields: dict[str, Any] = {"rule": state.OWN, "capacity": capacity_of(one)}
        if isinstance(one, Standby):
            inputs, fields = one.units, {"rule": state.RUNNING_UNITS}
        elif isinstance(one, Network):
            inputs, junctions = blocks_of(one), _write_network(writer, one, places, demand)
            fields = {"rule": state.GREATEST_FLOW, "junctions": junctions}
        elif isinstance(one, Gate):
            inputs, rule = one.inputs, state.SUM if adds_up(one) else state.LEAST
            fields = {"rule": rule, "needed": len(inputs) - one.threshold + 1}
        is_counted = isinstance(one, Gate) and not isinstance(one, Network)
        places[one] = writer.add(
            "flows",
            inputs=writer.extend("links", "index", [places[own] for own in inputs]),
            node=state.NONE if is_counted else nodes[one],
            part=parts.get(one, state.NONE),
            **fields,
        ).index
        for own in inputs:
            above.setdefault(places[own], []).append(places[one])

    everything = writer.extend("links", "index", range(len(places)))
    for touched in touches:
        reached = {places[one] for one in touched or () if one in places}
        waiting = list(reached)
        while waiting:
            fresh = set(above.get(waiting.pop(), ())) - reached
            reached |= fresh
            waiting += fresh
        own = everything if touched is None else writer.extend("links", "index", sorted(reached))
        writer.add("reaches", first=own.start, count=len(own))
    writer.plant.update(demand=demand, output=demand)


def _write_network(
    writer: ImageWriter, network: Network, places: Mapping[Any, int], demand: float
) -> range:
    """Each block is an arc between two junctions of its own, and each arc has a reverse."""
    blocks, first = blocks_of(network), writer.counts["junctions"]
    entry = {OUT: first + 1} | {block: first + 2 + 2 * i for i, block in enumerate(blocks)}
    leaving = {IN: first} | {block: entry[block] + 1 for block in blocks}
    forward = [(entry[block], leaving[block], places[block]) for block in blocks]
    forward += [(leaving[start], entry[end], state.NONE) for start, end in links_of(network)]
    arcs = [
        arc
        for start, end, block in forward
        for arc in ((start, end, block, demand), (end, start, state.NONE, 0.0))
    ]
    order = sorted(range(len(arcs)), key=lambda i: arcs[i][0])
    row_of = {i: writer.counts["arcs"] + row for row, i in enumerate(order)}
    junctions = range(first, first + 2 + 2 * len(blocks))
    for junction in junctions:
        start = writer.counts["arcs"]
        for i in (i for i in order if arcs[i][0] == junction):
            _, to, block, limit = arcs[i]
            writer.add("arcs", to=to, block=block, limit=limit, reverse=row_of[i ^ 1])
        writer.add("junctions", arcs=range(start, writer.counts["arcs"]))
    return junctions
