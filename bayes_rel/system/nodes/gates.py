"""Gates, which combine the events that their inputs are down."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, TypeAlias

from bayes_rel.core.arguments import set_fields, text, whole_number
from bayes_rel.core.errors import InputError
from bayes_rel.fault_trees.logic import Formula, at_least, inputs_first
from bayes_rel.system.features import Feature
from bayes_rel.system.nodes.element import Arrangement, Element, Symbol

# Whether each input is down.
Down: TypeAlias = tuple[bool, ...]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Gate(Element):
    """Down when at least `threshold` of its inputs are down."""

    inputs: tuple[Element, ...]
    threshold: int
    name: str | None
    # Whether it was given as part of a block diagram, and so is drawn as one.
    _as_blocks = False
    # What the user joined, where `inputs` are made from that.
    _joined = None
    _section = "gates"
    # Whether counting its children tells if it is down.
    _is_counted = True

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

    @property
    def _children(self) -> Sequence[Element]:
        return self._joined or self.inputs

    @property
    def _delivers(self) -> str:  # type: ignore[override]
        """k of n adds up even at n of n."""
        return "sum" if self.threshold > 1 or self._is_vote else "least"

    @property
    def _is_vote(self) -> bool:
        return isinstance(self, AtLeast) and self._as_blocks

    @property
    def _symbol(self) -> Symbol:
        words = {"or": "any of", "and": "all of", "atleast": f"at least {self.threshold} of"}
        return Symbol("and" if self.kind == "and" else "or", words[self.kind])

    @property
    def _arrangement(self) -> Arrangement | None:
        count = len(self.inputs)
        if self._is_vote:
            return Arrangement("parallel", f"{count - self.threshold + 1} of {count}")
        if self._as_blocks or count == 1:
            return Arrangement("series" if self.threshold == 1 else "parallel")
        return None

    def _holds(self, down: Sequence[bool], memory: Hashable = False) -> bool:
        """Whether it is down."""
        return sum(down) >= self.threshold

    def _formula(self, inputs: Sequence[Any]) -> Formula:
        return at_least(self.threshold, inputs, self.name)

    def _simplified(self, inputs: list[Element]) -> Element:
        """The same event, over inputs that are simplified already."""
        if self.kind == "atleast":
            return AtLeast(self.threshold, *told_apart(inputs), name=self.name)
        inputs = _without_absorbed(self.kind, _merged(self.kind, inputs))
        if len(inputs) == 1 and not self.name:
            return inputs[0]
        return (Or if self.kind == "or" else And)(*inputs, name=self.name)

    def __repr__(self) -> str:
        shown = [child.name or f"{type(child).__name__}(…)" for child in self._children]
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


class RuleGate(Gate):
    """A gate that no count describes. It states `_holds`, and `_remembered` if order matters.

    Every engine follows those two. Its `threshold` serves only where a count must stand in for it:
    in cut sets, and in the levels of splitting.
    """

    _kind: ClassVar[str]
    _is_counted = False
    _arrangement = None

    @property
    def kind(self) -> str:
        """Its key in a study file."""
        return self._kind

    def _remembered(self, memory: Hashable, before: Down, now: Down) -> Hashable:
        """What it keeps of the past after an event. It starts with False, and all inputs up."""
        return False

    def _simplified(self, inputs: list[Element]) -> Element:
        gate = copy.copy(self)
        set_fields(gate, inputs=tuple(inputs), _joined=None)
        return gate

    def _transitions(self) -> list[list[tuple[int, bool]]]:
        """Its rule as a table: the next state and whether it is down, by state and by inputs.

        Input i is down where bit i of the column's number is set. It starts in state 0.
        """
        columns = [down[::-1] for down in product((False, True), repeat=len(self.inputs))]
        states: list[tuple[Hashable, Down]] = [(False, columns[0])]
        table: list[list[tuple[int, bool]]] = []
        for memory, before in states:
            following = [(self._remembered(memory, before, now), now) for now in columns]
            states += [state for state in following if state not in states]
            table.append([(states.index(to), self._holds(to[1], to[0])) for to in following])
        return table


class Not(RuleGate):
    """Down while its input is up."""

    _kind = "not"
    _delivers = "own"
    _features = (Feature.NEGATION,)
    _symbol = Symbol("or", "not")

    def __init__(self, negated: Element, name: str | None = None) -> None:
        super().__init__(1, negated, name=name)

    def _holds(self, down: Sequence[bool], memory: Hashable = False) -> bool:
        return not down[0]

    def _formula(self, inputs: Sequence[Any]) -> Formula:
        return Formula(tuple(inputs), 0, 0, self.name)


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


def told_apart(inputs: Sequence[Element]) -> list[Element]:
    """Two inputs of a vote may have become one element, and each must still count."""
    return [Or(node) if node in inputs[:i] else node for i, node in enumerate(inputs)]


def _merged(kind: str, inputs: list[Element]) -> list[Element]:
    merged: list[Element] = []
    for node in inputs:
        alike = isinstance(node, Gate) and node.kind == kind and not node.name
        merged += node.inputs if isinstance(node, Gate) and alike else [node]
    return list(dict.fromkeys(merged))


def _without_absorbed(kind: str, inputs: list[Element]) -> list[Element]:
    """a or (a and b) is a; so is a and (a or b)."""
    siblings, dual = set(inputs), "and" if kind == "or" else "or"

    def absorbed(node: Element) -> bool:
        if not (
            isinstance(node, Gate) and node.kind == dual and siblings.intersection(node.inputs)
        ):
            return False
        lost = (
            inner for other in node.inputs if other not in siblings for inner in inputs_first(other)
        )
        return not any(isinstance(gate, Gate) and gate.name for gate in (node, *lost))

    return [node for node in inputs if not absorbed(node)]
