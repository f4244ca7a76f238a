"""Standby groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, TypeAlias

from bayes_rel.core.arguments import whole_number
from bayes_rel.core.distributions.rules import UncertainPositive, UncertainShare
from bayes_rel.core.errors import InputError
from bayes_rel.core.rules import Choice, Count, Flag, Named, Text, check_fields
from bayes_rel.system.features import Feature
from bayes_rel.system.nodes import component
from bayes_rel.system.nodes.component import Component
from bayes_rel.system.nodes.element import Arrangement, Element, Symbol
from bayes_rel.system.nodes.fields import Life, Time


def members(key: str, given: Any) -> tuple[Component, ...]:
    if not isinstance(given, list | tuple) or not all(
        isinstance(unit, Component) for unit in given
    ):
        raise InputError(f"{key} must be a list of components, not {given!r}.")
    if len(set(given)) < len(given):
        raise InputError(f"{key} lists a component twice. List each once.")
    if not given:
        raise InputError(f"{key} is empty. List at least one component.")
    return tuple(given)


Members: TypeAlias = Annotated[Sequence[Component], Named("component", members, is_list=True)]


@dataclass(frozen=True, eq=False, repr=False)
class Standby(Element):
    """Units of which `needed` run while the others wait. It is down when fewer run.

    Parameters
    ----------
    name : str
        Its name in results. No two things in a system may have the same.
    units : sequence of Component
        The first listed start.
    mode : {"cold", "warm", "hot"}, default "cold"
        A spare does not age, ages by `dormant_life`, or ages as if running.
    needed : int, default 1
        How many units must run.
    switch_probability : float or Distribution, default 1
        The probability that a demand succeeds. A spare that fails it goes to repair.
    select : {"fcfs", "lcfs", "youngest", "listed"}, default "fcfs"
        Call the spare that has waited longest, the latest, the one of lowest virtual age, or the
        first listed.
    revert : bool, default False
        Whether a unit that comes back relieves the last running unit listed after it.
    dormant_life : Distribution or Fit, optional
        The life of a warm spare, for each unit that gives none.
    test_every, test_time, test_failure_probability : optional
        Proof tests of the spares, as in `Component`, for each unit that gives none.
    staggered : bool, default False
        Whether the units' tests are spread evenly over `test_every`.
    """

    name: Text
    units: Members
    _: KW_ONLY
    mode: Annotated[str, Choice(("cold", "warm", "hot"))] = "cold"
    needed: Count = 1
    switch_probability: UncertainShare = 1.0
    select: Annotated[str, Choice(("fcfs", "lcfs", "youngest", "listed"))] = "fcfs"
    revert: Flag = False
    dormant_life: Life | None = None
    test_every: UncertainPositive | None = None
    test_time: Time | None = None
    test_failure_probability: UncertainShare | None = None
    staggered: Flag = False

    _section = "standby"
    _delivers = "running"

    def __post_init__(self) -> None:
        check_fields(self)
        whole_number("needed", self.needed, most=len(self.units))
        component.needs(self, "test_every", "staggered")
        for unit in self.units:
            dormant = unit.dormant_life or self.dormant_life
            if self.mode == "warm" and dormant is None:
                raise InputError(
                    f"a warm group needs a dormant_life, and {unit.name!r} has none. Add one."
                )
            if self.mode != "warm" and dormant is not None:
                raise InputError('dormant_life belongs to mode = "warm". Set mode, or remove it.')

    @property
    def _children(self) -> Sequence[Element]:
        return self.units

    @property
    def _features(self) -> Sequence[Feature]:
        return [Feature.YOUNGEST_SPARE] if self.select == "youngest" else []

    @property
    def _symbol(self) -> Symbol:
        return Symbol("group", f"{self.mode} standby, {self.needed} of {len(self.units)} needed")

    @property
    def _arrangement(self) -> Arrangement:
        return Arrangement("parallel", f"{self.needed} of {len(self.units)}, standby")

    def __repr__(self) -> str:
        return component.described(self)
