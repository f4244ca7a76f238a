"""A system's capacities, written into the event engine's tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from bayes_rel.system.elements.gates import Element
from bayes_rel.system.elements.graph import as_joined
from bayes_rel.system.elements.network import IN, OUT, Network
from bayes_rel.system.production import capacity_of
from bayes_rel.system.simulation.engine import state
from bayes_rel.system.simulation.image import ImageWriter

_RULES = {
    "own": state.OWN,
    "least": state.LEAST,
    "sum": state.SUM,
    "running": state.RUNNING_UNITS,
    "greatest flow": state.GREATEST_FLOW,
}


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
    node: Any
    for node in as_joined(top):
        children = node._children
        fields: dict[str, Any] = {"rule": _RULES[node._delivers], "capacity": capacity_of(node)}
        if fields["rule"] == state.GREATEST_FLOW:
            fields["junctions"] = _write_network(writer, node, places, demand)
        if getattr(node, "_is_counted", False):
            fields |= {"node": state.NONE, "needed": len(children) - node.threshold + 1}
        else:
            fields["node"] = nodes[node]
        places[node] = writer.add(
            "flows",
            inputs=writer.extend("links", "index", [places[child] for child in children]),
            part=parts.get(node, state.NONE),
            **fields,
        ).index
        for child in children:
            above.setdefault(places[child], []).append(places[node])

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
    blocks, first = network._children, writer.counts["junctions"]
    entry = {OUT: first + 1} | {block: first + 2 + 2 * i for i, block in enumerate(blocks)}
    leaving = {IN: first} | {block: entry[block] + 1 for block in blocks}
    forward = [(entry[block], leaving[block], places[block]) for block in blocks]
    forward += [(leaving[start], entry[end], state.NONE) for start, end in network._links]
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
