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
        if self.threshold == 1:
            return "or"
        return "and" if self.threshold == len(self.inputs) else "atleast"

    def __repr__(self) -> str:
        shown = [one.name or f"{type(one).__name__}(…)" for one in self.inputs]
        threshold = [str(self.threshold)] if self.kind == "atleast" else []
        return f"{type(self).__name__}({', '.join(threshold + shown)})"


class Or(Gate):
    """Down when any input is down."""

    def __init__(self, *inputs: Element, name: str | None = None) -> None:
        super().__init__(1, *inputs, name=name)


class And(Gate):
    """Down when all inputs are down."""

    def __init__(self, *inputs: Element, name: str | None = None) -> None:
        super().__init__(len(inputs), *inputs, name=name)


class AtLeast(Gate):
    """`AtLeast(2, a, b, c)` is down when two or more inputs are down."""


def series(*blocks: Element, name: str | None = None) -> Gate:
    """Blocks that must all work."""
    return Or(*blocks, name=name)


def parallel(*blocks: Element, name: str | None = None) -> Gate:
    """Blocks of which one must work."""
    return And(*blocks, name=name)


def k_of_n(needed: int, *blocks: Element, name: str | None = None) -> Gate:
    """Blocks of which `needed` must work."""
    needed = whole_number("the number of blocks needed", needed, most=max(len(blocks), 1))
    return AtLeast(len(blocks) - needed + 1, *blocks, name=name)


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
