"""What a system is made of, apart from how it is evaluated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

from bayes_rel.arguments import set_fields
from bayes_rel.errors import InputError
from bayes_rel.system.elements.common_cause import CommonCause
from bayes_rel.system.elements.component import Component
from bayes_rel.system.elements.element import Element
from bayes_rel.system.elements.graph import Graph
from bayes_rel.system.elements.overhaul import Overhaul
from bayes_rel.system.elements.spare_pool import SparePool
from bayes_rel.system.elements.standby import Standby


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
        return tuple(dict.fromkeys(one.spare for one in self.components if one.spare))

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
        for one in everything:
            if one.name and owners.setdefault(one.name, one) is not one:
                raise InputError(
                    f"two different things are named {one.name!r}. Rename one, or use the same "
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
