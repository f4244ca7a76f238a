"""Minimal cut sets, held in a zero-suppressed diagram and so counted without being listed."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.band import Value, value_of
from bayes_rel.fault_trees.building import MOST_NODES, TRUE, FullError, Nodes, exported
from bayes_rel.fault_trees.diagram import Diagram

_LEADING = 20


class CutSet(NamedTuple):
    """Events that together cause the top event. `probability` is None where it is not known."""

    events: tuple[str, ...]
    probability: Value | None


@dataclass(frozen=True)
class CutSets:
    """How many minimal cut sets there are, and the likeliest, or else the smallest, of them."""

    count: int
    leading: tuple[CutSet, ...]

    def to_dict(self) -> dict[str, Any]:
        leading = [
            {"events": list(names), "probability": probability and probability.to_dict()}
            for names, probability in self.leading
        ]
        return {"count": self.count, "leading": leading}


def cut_sets(
    diagram: Diagram,
    probabilities: Floats | None,
    probability: float,
    effective_draws: float = np.inf,
) -> CutSets | None:
    """`probabilities` has a column for each draw. A tree that is not coherent has no cut sets."""
    if not diagram.is_coherent:
        return None
    nodes, roots = _minimal(diagram)
    root_of = dict(zip((module.top for module in diagram.modules), roots.tolist(), strict=True))
    inner = [root_of.get(leaf) for leaf in diagram.leaves]
    row_of = {event: row for row, event in enumerate(diagram.events)}
    means = np.full(len(row_of), 0.5) if probabilities is None else probabilities.mean(axis=1)
    costs = -np.log(np.maximum(means, 1e-300))
    cost = [float(costs[row_of[leaf]]) if leaf in row_of else 0.0 for leaf in diagram.leaves]

    rows = list(zip(*(column.tolist() for column in nodes), strict=True))
    counts, least = [0, 1], [np.inf, 0.0]
    for variable, high, low in rows[2:]:
        module = inner[variable]
        ways, least_order = (
            (1, cost[variable]) if module is None else (counts[module], least[module])
        )
        counts.append(ways * counts[high] + counts[low])
        least.append(min(least_order + least[high], least[low]))

    leading = []
    for variables in itertools.islice(_cheapest(rows, inner, cost, least, roots[0]), _LEADING):
        events, value = [diagram.leaves[variable] for variable in variables], None
        if probabilities is not None:
            together = probabilities[[row_of[event] for event in events]].prod(axis=0)
            value = value_of(together, probability, effective_draws)
        leading.append(CutSet(tuple(sorted(event.name for event in events)), value))
    leading.sort(key=lambda cut_set: -cut_set.probability.mean if cut_set.probability else 0)
    return CutSets(counts[roots[0]], tuple(leading))


def _minimal(diagram: Diagram) -> tuple[Nodes, Integers]:
    """In a coherent tree, a node's sets are those without its event, and the new ones with it."""
    from oxidd.util import DDMemoryError
    from oxidd.zbdd import ZBDDManager

    most_nodes = max(diagram.most_nodes, MOST_NODES)
    manager = ZBDDManager(most_nodes, min(1 << 20, 1 << diagram.size.bit_length() + 4), 1)
    manager.add_vars(len(diagram.leaves))
    alone = [manager.singleton(variable) for variable in range(len(diagram.leaves))]
    families = [manager.empty(), manager.base()]
    try:
        for variable, high, low in zip(*(node[2:].tolist() for node in diagram.nodes), strict=True):
            new = families[low].imp_strict(families[high])
            families.append(alone[variable].make_node(new, families[low]))
    except DDMemoryError:
        raise FullError(f"the cut sets need more than {most_nodes:,} nodes.") from None
    return exported(manager, [families[root] for root in diagram.roots])


def _cheapest(
    rows: Sequence[tuple[int, ...]],
    inner: Sequence[int | None],
    cost: Sequence[float],
    least: Sequence[float],
    root: int,
) -> Iterator[tuple[int, ...]]:
    """The cut sets' variables, likeliest first. A cost is minus the log of a probability.

    `rows` are the diagram's (variable, high, low), and `least` the cost of each row's cheapest set.
    A variable has a `cost`, or else stands for a module whose root is in `inner`. Each set takes
    the cheapest branch not yet taken, and then the cheaper branch at every node.
    """
    order = itertools.count()
    turnings: list[tuple[float, int, tuple[int, ...], tuple[int, ...]]] = [
        (least[root], 0, (), (root,))
    ]
    while turnings:
        total, _, chosen, pending = heapq.heappop(turnings)
        while pending:
            node, pending = pending[-1], pending[:-1]
            if node == TRUE:
                continue
            variable, high, low = rows[node]
            module = inner[variable]
            if module is None:
                taken = cost[variable] + least[high], (*chosen, variable), (*pending, high)
            else:
                taken = least[module] + least[high], chosen, (*pending, high, module)
            passed = least[low], chosen, (*pending, low)
            best, other = (taken, passed) if taken[0] <= passed[0] else (passed, taken)
            if other[0] < np.inf:
                heapq.heappush(turnings, (total + other[0] - best[0], next(order), *other[1:]))
            _, chosen, pending = best
        yield chosen
