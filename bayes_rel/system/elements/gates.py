"""Fault trees. Every element is an event, "it is down", and gates combine events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from bayes_rel.arguments import set_fields, text, whole_number
from bayes_rel.errors import InputError
from bayes_rel.fault_trees.logic import inputs_first as inputs_first


class Element:
    """Anything that can be an input of a gate. Elements are told apart by identity."""

    name: Any


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Gate(Element):
    """Down when at least `threshold` of its inputs are down."""

    inputs: tuple[Element, ...]
    threshold: int
    name: str | None
    # Whether it was given as part of a block diagram, and so is drawn as one.
    _as_blocks = False

    def __init__(self, threshold: int, *inputs: Element, name: str | None = None) -> None:
        if not inputs:
            raise InputError("a gate needs at least one input. Add one.")
        for given in inputs:
            if not isinstance(given, Element):
                raise InputError(f"a gate takes components, groups and gates, not {given!r}.")
        threshold = whole_number("atleast", threshold)
        if threshold > len(inputs):
            raise InputError(
                f"atleast is {threshold}, but the gate has {len(inputs)} inputs. Lower it."
            )
        if 1 < threshold < len(inputs) and len(set(inputs)) < len(inputs):
            raise InputError("an at-least gate lists an input twice. List each once.")
        set_fields(self, inputs=inputs, threshold=threshold, name=name and text("name", name))

    @property
    def kind(self) -> str:
        """ "or", "and" or "atleast", as the threshold makes it."""
        if self.threshold == 1:
            return "or"
        return "and" if self.threshold == len(self.inputs) else "atleast"

    def __repr__(self) -> str:
        shown = [one.name or f"{type(one).__name__}(…)" for one in self.inputs]
        threshold = [str(self.threshold)] if self.kind == "atleast" else []
        return f"{type(self).__name__}({', '.join(threshold + shown)})"


class Or(Gate):
    """A fault-tree gate that is down when any input is down.

    Parameters
    ----------
    *inputs : Component, group or gate
        The events that it combines.
    name : str, optional
        A named gate has importance measures of its own.
    """

    def __init__(self, *inputs: Element, name: str | None = None) -> None:
        super().__init__(1, *inputs, name=name)


class And(Gate):
    """A fault-tree gate that is down when all inputs are down.

    Parameters
    ----------
    *inputs : Component, group or gate
        The events that it combines.
    name : str, optional
        A named gate has importance measures of its own.
    """

    def __init__(self, *inputs: Element, name: str | None = None) -> None:
        super().__init__(len(inputs), *inputs, name=name)


class AtLeast(Gate):
    """A voting gate: `AtLeast(2, a, b, c)` is down when two or more inputs are down.

    Parameters
    ----------
    threshold : int
        How many inputs must be down.
    *inputs : Component, group or gate
        The events that it combines.
    name : str, optional
        A named gate has importance measures of its own.
    """


def series(*blocks: Element, name: str | None = None) -> Gate:
    """Blocks of a reliability block diagram that must all work.

    Parameters
    ----------
    *blocks : Component, group or gate
        The blocks.
    name : str, optional
        A named gate has importance measures of its own.

    Returns
    -------
    Gate
        An `Or` of their failures.
    """
    return _of_blocks(Or(*blocks, name=name))


def parallel(*blocks: Element, name: str | None = None) -> Gate:
    """Blocks of a reliability block diagram of which one must work.

    Parameters
    ----------
    *blocks : Component, group or gate
        The blocks.
    name : str, optional
        A named gate has importance measures of its own.

    Returns
    -------
    Gate
        An `And` of their failures.
    """
    return _of_blocks(And(*blocks, name=name))


def k_of_n(needed: int, *blocks: Element, name: str | None = None) -> Gate:
    """Blocks of a reliability block diagram of which `needed` must work.

    Parameters
    ----------
    needed : int
        How many of the n blocks must work.
    *blocks : Component, group or gate
        The blocks.
    name : str, optional
        A named gate has importance measures of its own.

    Returns
    -------
    Gate
        An `AtLeast` of n − needed + 1 of their failures.
    """
    needed = whole_number("the number of blocks needed", needed, most=max(len(blocks), 1))
    return _of_blocks(AtLeast(len(blocks) - needed + 1, *blocks, name=name))


def _of_blocks(gate: Gate) -> Gate:
    set_fields(gate, _as_blocks=True)
    return gate


def as_blocks(gate: Gate) -> bool:
    return gate._as_blocks


def simplified(top: Element) -> Element:
    """The same logic with like gates merged, and repeated or absorbed inputs dropped.

    Named gates stay gates of their own, because results are reported for them.
    """
    done: dict[Element, Element] = {}
    for element in inputs_first(top):
        done[element] = element
        if not isinstance(element, Gate):
            continue
        inputs = [done[one] for one in element.inputs]
        if element.kind == "atleast":
            # Two inputs may now be one element, and each must still count.
            inputs = [Or(one) if one in inputs[:i] else one for i, one in enumerate(inputs)]
            done[element] = AtLeast(element.threshold, *inputs, name=element.name)
            continue
        inputs = _without_absorbed(element.kind, _merged(element.kind, inputs))
        make = Or if element.kind == "or" else And
        alone = len(inputs) == 1 and not element.name
        done[element] = inputs[0] if alone else make(*inputs, name=element.name)
    return done[top]


def _merged(kind: str, inputs: list[Element]) -> list[Element]:
    merged: list[Element] = []
    for one in inputs:
        alike = isinstance(one, Gate) and one.kind == kind and not one.name
        merged += one.inputs if isinstance(one, Gate) and alike else [one]
    return list(dict.fromkeys(merged))


def _without_absorbed(kind: str, inputs: list[Element]) -> list[Element]:
    """a or (a and b) is a; so is a and (a or b)."""
    siblings, dual = set(inputs), "and" if kind == "or" else "or"

    def absorbed(one: Element) -> bool:
        if not (isinstance(one, Gate) and one.kind == dual and siblings.intersection(one.inputs)):
            return False
        lost = (inner for own in one.inputs if own not in siblings for inner in inputs_first(own))
        return not any(isinstance(gate, Gate) and gate.name for gate in (one, *lost))

    return [one for one in inputs if not absorbed(one)]
