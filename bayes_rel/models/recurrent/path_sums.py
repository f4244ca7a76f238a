"""Sums over the paths of a graph without circles, in logarithms, and their gradient.

Both functions stand alone, as PyTensor compiles them from their source.
"""

import math

import numpy as np

from bayes_rel._jit.compiling import standalone
from bayes_rel.core.arguments import Floats, Integers


@standalone
def forward(
    edges: Floats, sources: Integers, targets: Integers, initial: Floats
) -> tuple[Floats, Floats]:
    """Each node's log weight: its `initial` one, plus its sources' times their edges'.

    All edges into a node must come before those out of it. The tape has each edge's share in its
    target, its source and its target.
    """
    nodes, tape = initial.copy(), np.empty((3, len(edges)))
    for i in range(len(edges)):
        held, brought = nodes[targets[i]], nodes[sources[i]] + edges[i]
        nodes[targets[i]] = max(held, brought) + math.log1p(math.exp(-abs(held - brought)))
    for i in range(len(edges)):
        share = math.exp(min(nodes[sources[i]] + edges[i] - nodes[targets[i]], 0.0))
        tape[0, i], tape[1, i], tape[2, i] = share, sources[i], targets[i]
    return nodes, tape.ravel()


@standalone
def backward(upstream: Floats, edges: Floats, nodes: Floats, tape: Floats) -> Floats:
    count, by_node, by_edge = len(edges), upstream.copy(), np.empty(len(edges))
    for i in range(count - 1, -1, -1):
        by_edge[i] = tape[i] * by_node[int(tape[2 * count + i])]
        by_node[int(tape[count + i])] += by_edge[i]
    return by_edge
