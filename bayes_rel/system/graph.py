"""What a system is made of, apart from how it is evaluated: one graph of its nodes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, TypeVar

from bayes_rel.core.arguments import set_fields
from bayes_rel.core.errors import InputError
from bayes_rel.fault_trees.logic import Formula, at_least, inputs_first
from bayes_rel.system.nodes.common_cause import CommonCause
from bayes_rel.system.nodes.component import Component
from bayes_rel.system.nodes.element import Element
from bayes_rel.system.nodes.gates import Gate
from bayes_rel.system.nodes.overhaul import Overhaul
from bayes_rel.system.nodes.parts import SparePool
from bayes_rel.system.nodes.standby import Standby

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


@dataclass(frozen=True, eq=False)
class Structure:
    """A top event with its common causes and overhaul: all that an engine needs of a `System`."""

    top: Element
    _: KW_ONLY
    common_cause: Sequence[CommonCause] = ()
    overhaul: Overhaul | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.top, Element):
            raise InputError(f"a system's top is a gate, group or component, not {self.top!r}.")
        causes = self.common_cause
        set_fields(
            self, common_cause=tuple(causes) if isinstance(causes, list | tuple) else (causes,)
        )
        if not all(isinstance(cause, CommonCause) for cause in self.common_cause):
            raise InputError(f"common_cause must list CommonCause groups, not {causes!r}.")
        if not isinstance(self.overhaul, Overhaul | None):
            raise InputError(f"overhaul must be an Overhaul, not {self.overhaul!r}.")
        self._check_names()
        self._check_standby_units()

    @cached_property
    def _graph(self) -> Graph:
        return Graph.of(self.top)

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """Every component in the tree, its groups and its common causes."""
        members = (member for cause in self.common_cause for member in cause.members)
        nodes = (node for leaf in self._graph.leaves for node in (leaf, *leaf._children))
        return tuple(dict.fromkeys(x for x in (*nodes, *members) if isinstance(x, Component)))

    @cached_property
    def pools(self) -> tuple[SparePool, ...]:
        """Every pool of spares that a component names."""
        return tuple(
            dict.fromkeys(component.spare for component in self.components if component.spare)
        )

    def _check_names(self) -> None:
        if len({pool.name for pool in self.pools}) < len(self.pools):
            raise InputError(
                "two different pools of spares have one name. Rename one, or use the same object."
            )
        owners: dict[str, object] = {}
        overhaul = [self.overhaul] if self.overhaul else []
        everything: list[Any] = [
            *self._graph.nodes,
            *self.components,
            *self.common_cause,
            *overhaul,
        ]
        for thing in everything:
            if thing.name and owners.setdefault(thing.name, thing) is not thing:
                raise InputError(
                    f"two different things are named {thing.name!r}. Rename one, or use the same "
                    "object in both places."
                )

    def _check_standby_units(self) -> None:
        owners: dict[Component, Standby] = {}
        for group in self._graph.of_kind(Standby):
            for unit in group.units:
                if owners.setdefault(unit, group) is not group:
                    raise InputError(
                        f"standby.{group.name}.units: {unit.name!r} is also in the standby group "
                        f"{owners[unit].name!r}. A unit can be in one only."
                    )
