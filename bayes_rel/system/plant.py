"""A system with everything uncertain drawn: plain arrays that any engine can take."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayes_rel.arguments import POSITIVE, SHARE
from bayes_rel.arrays import Numbers
from bayes_rel.errors import InputError, located
from bayes_rel.processes.law import Law
from bayes_rel.processes.process import FailureProcess
from bayes_rel.system.draws import Draws
from bayes_rel.system.elements.common_cause import CommonCause, Shocks, shocks_of
from bayes_rel.system.elements.component import (
    Component,
    drawn_number,
    drawn_time,
    expect_lives,
    life_process,
    needs,
    pm_type_of,
    process_of,
)
from bayes_rel.system.elements.gates import Element, inputs_first, simplified
from bayes_rel.system.elements.standby import Standby

if TYPE_CHECKING:
    from bayes_rel.system.system import System

_INHERITED = ("dormant_life", "test_every", "test_time", "test_failure_probability")
_INSTANT = Law("constant")


@dataclass(frozen=True, eq=False)
class Part:
    """A component under each draw. Without a `repair_time` it is never repaired."""

    name: str
    process: FailureProcess
    dormant: FailureProcess | None = None
    repair_time: Law | None = None
    replace_at_failure: int = 0
    priority: float = math.inf
    pm_type: str | None = None
    pm_every: Numbers | None = None
    pm_after_failures: int = 0
    pm_time: Law = _INSTANT
    test_every: Numbers | None = None
    first_test: Numbers = 0.0
    test_time: Law = _INSTANT
    p_test: Numbers = 0.0
    grace: Numbers = 0.0


class Sharing(NamedTuple):
    """Parts under one load. Part i ages at speeds[i][j] while j of them are down."""

    parts: Sequence[Part]
    needed: int
    speeds: Sequence[Sequence[Numbers]]


class Store(NamedTuple):
    """A stored one-shot unit. Its age grows by `speed` in a unit of time, and at each test.

    A test breaks it with chance `p_test`, and finds a failure with chance `detection` the first
    time and `later_detection` after that. A found unit is minimally repaired at once.
    """

    law: Law
    factor: Numbers = 1.0
    speed: Numbers = 1.0
    age: Numbers = 0.0
    age_per_test: Numbers = 0.0
    inspect_every: Numbers = math.inf
    detection: Numbers = 1.0
    later_detection: Numbers = 0.0
    p_test: Numbers = 0.0
    p_missed_at_start: Numbers = 0.0


class Block(Element):
    """An event of the tree that is one thing to the user: a load-sharing group or a stored unit."""

    _section: str

    def _drawn(self, draws: Draws) -> Sharing | Store:
        raise NotImplementedError


@dataclass(eq=False)
class Plant:
    """`top` is the simplified tree; the tables say what each element of it is under each draw."""

    system: System
    draws: Draws
    top: Element
    parts: dict[Component, Part] = field(default_factory=dict)
    switching: dict[Standby, Numbers] = field(default_factory=dict)
    blocks: dict[Block, Sharing | Store] = field(default_factory=dict)
    shocks: dict[CommonCause, Shocks] = field(default_factory=dict)
    overhaul_every: Numbers = math.inf
    overhaul_time: Law = _INSTANT

    @classmethod
    def of(cls, system: System, draws: Draws) -> Plant:
        plant = cls(system, draws, simplified(system.top))
        groups = [one for one in inputs_first(system.top) if isinstance(one, Standby)]
        group_of = {unit: group for group in groups for unit in group.units}
        expect_lives(system.components, draws)
        for component in system.components:
            with _in("components", component):
                plant.parts[component] = plant._part(component, group_of.get(component))
        for group in groups:
            label = f"{group.name}.switch_probability"
            plant.switching[group] = draws.number(group.switch_probability, SHARE, label)
        for block in (one for one in inputs_first(system.top) if isinstance(one, Block)):
            with _in(block._section, block):
                plant.blocks[block] = block._drawn(draws)
        plant._add_shocks(system.common_cause)
        if system.overhaul is not None:
            every = system.overhaul.every or math.inf
            plant.overhaul_every = draws.number(every, POSITIVE, "overhaul.every")
            plant.overhaul_time = drawn_time(system.overhaul, draws, "time")
        return plant

    def _part(self, component: Component, group: Standby | None) -> Part:
        draws = self.draws
        if group is None and component.dormant_life is not None:
            raise InputError("dormant_life has no effect outside a standby group. Remove it.")
        stagger = 1.0
        if group is not None:
            if group.staggered and component.test_every is None:
                stagger = (group.units.index(component) + 1) / len(group.units)
            inherited = [key for key in _INHERITED if getattr(component, key) is None]
            component = replace(component, **{key: getattr(group, key) for key in inherited})
        needs(component, "test_every", "test_time", "first_test", "test_failure_probability")

        process, dormant = process_of(component, draws), None
        if component.dormant_life is not None:
            dormant = life_process(component.dormant_life, draws, f"{component.name}.dormant_life")
        if process.dormant and (group is not None or component.test_every is None):
            raise InputError(
                "its fit describes failures that show only at tests. Give test_every, or in a warm "
                "standby group use the fit as dormant_life."
            )
        maintained = component.pm_every or component.pm_after_failures or self.system.overhaul
        if not (component.pm_every or component.pm_after_failures):
            needs(component, "pm_every", "pm_time")
        test_every: Numbers = component.test_every and drawn_number(component, draws, "test_every")
        unbroken = 1 - drawn_number(component, draws, "test_failure_probability")
        return Part(
            component.name,
            process,
            dormant,
            None if component.repair_time is None else drawn_time(component, draws, "repair_time"),
            component.replace_at_failure or 0,
            math.inf if component.priority is None else component.priority,
            pm_type_of(component, process) if maintained else None,
            component.pm_every and drawn_number(component, draws, "pm_every"),
            component.pm_after_failures or 0,
            drawn_time(component, draws, "pm_time"),
            test_every,
            drawn_number(
                component, draws, "first_test", 0 if test_every is None else stagger * test_every
            ),
            drawn_time(component, draws, "test_time"),
            1 - unbroken * (1 - (dormant or process).p_demand),
        )

    def _add_shocks(self, groups: Sequence[CommonCause]) -> None:
        kept: dict[Component, Numbers] = {}
        for group in groups:
            with _in("common_cause", group):
                processes = [self.parts[member].process for member in group.members]
                self.shocks[group] = shocks = shocks_of(group, self.draws, processes)
                for member in group.members:
                    kept[member] = kept.get(member, 1.0) - shocks.taken
                    if np.min(kept[member]) < -1e-12:
                        raise InputError(
                            f"the groups of {member.name!r} take more than all of its failure "
                            "rate. Lower their factors."
                        )
        for member, share in kept.items():
            process = self.parts[member].process
            wears = [replace(w, factor=w.factor * np.maximum(share, 0)) for w in process.wears]
            self.parts[member] = replace(self.parts[member], process=replace(process, wears=wears))


@contextmanager
def _in(section: str, element: Any) -> Iterator[None]:
    with located(f"{section}.{element.name}"):
        yield
