"""A system's nodes as one graph, with an output for each event that an engine must follow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from bayes_rel.fault_trees.logic import Formula, at_least, inputs_first
from bayes_rel.system.elements.element import Element
from bayes_rel.system.elements.gates import Gate

Kind = TypeVar("Kind")


@dataclass(frozen=True, eq=False)
class Graph:
    """`outputs` has, for each event that was asked for, the node that stands for it."""

    outputs: dict[Element, Element]

    @classmethod
    def of(cls, *outputs: Element) -> Graph:
        return cls({output: output for output in outputs})

    @cached_property
    def nodes(self) -> tuple[Element, ...]:
        """Each once, after all of its inputs."""
        return tuple(inputs_first(*self.outputs.values()))

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [node for node in self.nodes if isinstance(node, kind)]

    @property
    def gates(self) -> list[Gate]:
        return self.of_kind(Gate)

    @property
    def leaves(self) -> list[Element]:
        return [node for node in self.nodes if not isinstance(node, Gate)]

    def simplified(self) -> Graph:
        """The same logic with like gates merged, and repeated or absorbed inputs dropped.

        Named gates stay gates of their own, because results are reported for them.
        """
        done: dict[Element, Element] = {leaf: leaf for leaf in self.leaves}
        for gate in self.gates:
            done[gate] = gate._simplified([done[node] for node in gate.inputs])
        return Graph({asked: done[node] for asked, node in self.outputs.items()})

    def formula(self, output: Element) -> Formula:
        """An output as plain logic, which knows nothing of order."""
        done: dict[Element, Any] = {leaf: leaf for leaf in self.leaves}
        for gate in self.gates:
            done[gate] = gate._formula([done[node] for node in gate.inputs])
        root = done[self.outputs[output]]
        return root if isinstance(root, Formula) else at_least(1, [root])


def as_joined(top: Element) -> Iterator[Element]:
    """The nodes as the user joined them, each after its children."""
    yield from inputs_first(top, inputs=lambda node: node._children)
