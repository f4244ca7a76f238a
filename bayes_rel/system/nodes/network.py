"""A reliability block diagram that need not be series-parallel."""

from __future__ import annotations

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from bayes_rel.core.arguments import set_fields
from bayes_rel.core.errors import InputError, listing
from bayes_rel.fault_trees.logic import inputs_first
from bayes_rel.system.nodes.element import Arrangement, Element
from bayes_rel.system.nodes.gates import And, Gate, Or

IN, OUT = "in", "out"


class Network(Gate):
    """Blocks joined by one-way links. It is up while working blocks lead from "in" to "out".

    Parameters
    ----------
    links : sequence of pairs
        Each leads from a block or "in", to a block or "out". A block is a component, group or gate.
    name : str, optional
        A named gate has importance measures of its own.

    Examples
    --------
    >>> import bayes_rel as br
    >>> a, b, c = (br.Component(name, br.Exponential(mean=1000)) for name in "abc")
    >>> br.Network([("in", a), ("in", b), (a, c), (c, "out"), (b, "out")])
    Network(in → a, in → b, a → c, c → out, b → out)
    """

    _links: tuple[tuple[Any, Any], ...]
    _delivers = "greatest flow"
    _arrangement = Arrangement("network")
    _is_counted = False

    def __init__(self, links: Sequence[Sequence[Element | str]], name: str | None = None) -> None:
        pairs = _checked(links)
        before: dict[Any, list[Any]] = {end: [] for pair in pairs for end in pair}
        for start, end in pairs:
            before[end].append(start)
        try:
            order = list(TopologicalSorter(before).static_order())
        except CycleError as error:
            circle = " → ".join(map(_label, error.args[1]))
            raise InputError(
                f"the links make a cycle, {circle}. Links are one-way: for a two-way block, "
                "link it from both sides and to both onward blocks."
            ) from None
        _check_paths(order, before)
        # As a fault tree: a block is cut off if it is down, or all those before it are cut off.
        cut: dict[Any, Element] = {}
        for block in (end for end in order if end not in (IN, OUT)):
            is_fed = IN in before[block]
            cut[block] = (
                block if is_fed else Or(block, And(*(cut[earlier] for earlier in before[block])))
            )
        ends = And(*(cut[earlier] for earlier in before[OUT]))
        # A block that only feeds one which "in" feeds too never matters to the logic, but may to
        # the flow. An input that the first absorbs keeps it in the system.
        used = set(inputs_first(ends))
        idle = [block for block in cut if block not in used]
        super().__init__(1, ends, *([And(ends, *idle)] if idle else []), name=name)
        # Each block comes after those that lead to it.
        set_fields(self, _links=pairs, _joined=tuple(cut), _as_blocks=True)

    def __repr__(self) -> str:
        return f"Network({', '.join(' → '.join(map(_label, pair)) for pair in self._links)})"


def _label(end: Any) -> str:
    return end if isinstance(end, str) else end.name or "a gate"


def _checked(links: Any) -> tuple[tuple[Any, Any], ...]:
    example = 'Write each like ["in", "a"], ["a", "b"] or ["b", "out"].'
    if not isinstance(links, list | tuple) or not all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in links
    ):
        raise InputError(f"a network is a list of links, each a pair. {example}")
    for start, end in links:
        for given, edge in ((start, IN), (end, OUT)):
            if not isinstance(given, Element) and not (isinstance(given, str) and given == edge):
                raise InputError(
                    f"a link cannot {'begin' if edge == IN else 'end'} at {given!r}. {example}"
                )
        if (start, end) == (IN, OUT):
            raise InputError(
                '"in" is linked straight to "out", so it never fails. Remove that link.'
            )
    return tuple(dict.fromkeys((start, end) for start, end in links))


def _check_paths(order: list[Any], before: dict[Any, list[Any]]) -> None:
    fed, feeding = {IN}, {OUT}
    for end in order:
        fed |= {end} if fed.intersection(before[end]) else set()
    for end in reversed(order):
        feeding |= set(before[end]) if end in feeding else set()
    if OUT not in fed:
        raise InputError('no path leads from "in" to "out". Add the links that are missing.')
    if stray := [point for point in order if point not in fed & feeding]:
        raise InputError(
            f'no path from "in" to "out" passes {listing(map(_label, stray))}. Add its links, or '
            "remove it."
        )
