"""A fault tree as plain logic, and its division into independent modules."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """True when from `least` to `most` of its inputs are. Any other input is a basic event."""

    inputs: tuple[Any, ...]
    least: int
    most: int
    name: str | None = None

    @property
    def is_coherent(self) -> bool:
        return self.most >= len(self.inputs)

    @property
    def kind(self) -> str:
        if self.is_coherent and self.inputs and self.least in (1, len(self.inputs)):
            return "or" if self.least == 1 else "and"
        return "count"


def at_least(least: int, inputs: Sequence[Hashable], name: str | None = None) -> Formula:
    return Formula(tuple(inputs), least, len(inputs), name)


def inputs_first(
    *tops: Any, inputs: Callable[[Any], Iterable[Any]] = lambda node: getattr(node, "inputs", ())
) -> Iterator[Any]:
    """Every node at or under the tops once, each after all of its inputs."""
    seen: set[Hashable] = set()
    path: list[tuple[Any, Iterator[Any]]] = [(None, iter(tops))]
    while path:
        following = next((node for node in path[-1][1] if node not in seen), None)
        if following is not None:
            seen.add(following)
            path.append((following, iter(inputs(following))))
        elif (node := path.pop()[0]) is not None:
            yield node


def formulas(top: Formula) -> list[Formula]:
    return [node for node in inputs_first(top) if isinstance(node, Formula)]


def modules(top: Formula) -> set[Formula]:
    """Gates that share nothing below them with the rest, by Dutuit and Rauzy's visiting dates."""
    first: dict[Hashable, int] = {top: 0}
    last: dict[Hashable, int] = {}
    left: dict[Formula, int] = {}
    path, date = [(top, iter(top.inputs))], 0
    while path:
        date += 1
        node = next(path[-1][1], None)
        if node is None:
            left[path.pop()[0]] = date
            continue
        last[node] = date
        if first.setdefault(node, date) == date and isinstance(node, Formula):
            path.append((node, iter(node.inputs)))
    independent = set()
    for gate, leaving in left.items():
        earliest = min((first[child] for child in gate.inputs), default=leaving)
        latest = max((last[child] for child in gate.inputs), default=0)
        if earliest > first[gate] and latest < leaving:
            independent.add(gate)
        first[gate], last[gate] = min(first[gate], earliest), max(last.get(gate, 0), latest)
    return independent


def gathered(top: Formula) -> Formula:
    """The same logic, with each gate's independent inputs gathered into a module of their own."""
    gates, independent = formulas(top), modules(top)
    uses = Counter(child for gate in gates for child in gate.inputs)
    done: dict[Hashable, Formula] = {}
    for gate in gates:
        unshared: list[Hashable] = []
        shared: list[Hashable] = []
        for child in gate.inputs:
            alone = uses[child] == 1 and (child in independent or not isinstance(child, Formula))
            (unshared if alone else shared).append(done.get(child, child))
        if gate.kind == "count" or len(unshared) < 2 or not shared:
            inputs = tuple(done.get(child, child) for child in gate.inputs)
            done[gate] = Formula(inputs, gate.least, gate.most, gate.name)
        else:
            either = gate.kind == "or"
            shared.append(at_least(1 if either else len(unshared), unshared))
            done[gate] = at_least(1 if either else len(shared), shared, gate.name)
    return done[top]
