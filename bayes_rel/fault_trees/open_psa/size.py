"""How large a tree may be on this machine, and what to do about one that is larger."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bayes_rel.arguments import whole_number
from bayes_rel.errors import InputError, listing
from bayes_rel.fault_trees.building import MOST_NODES, FullError
from bayes_rel.fault_trees.logic import Formula, formulas
from bayes_rel.limits import OutOfReachError

_BYTES_A_NODE = 60
_MOST_NODES_EVER = 2_000_000_000


def checked_nodes(most_nodes: Any) -> int:
    """The library ends the process if it cannot get the memory, so that is refused here."""
    most_nodes = whole_number("most_nodes", most_nodes, 1000, _MOST_NODES_EVER)
    if most_nodes > max(_nodes_in_memory(), MOST_NODES):
        raise InputError(
            f"most_nodes is {most_nodes:,}, and this machine's memory holds about "
            f"{_nodes_in_memory():,}. Lower it."
        )
    return most_nodes


def _nodes_in_memory() -> int:
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return _MOST_NODES_EVER
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(memory // _BYTES_A_NODE, _MOST_NODES_EVER)


@contextmanager
def with_remedies(top: Formula, most_nodes: int) -> Iterator[None]:
    """A system that is too large is simulated. A tree by itself has other ways out."""
    try:
        yield
    except OutOfReachError as error:
        remedies = []
        if isinstance(error, FullError):
            more = 4 * most_nodes if 4 * most_nodes <= _nodes_in_memory() else 2 * most_nodes
            lead = "Allow" if more <= _nodes_in_memory() else "On a machine with more memory, allow"
            remedies.append(
                f"{lead} more with --most-nodes {more} (most_nodes in Python), which may take "
                f"{more * _BYTES_A_NODE / 1e9:.2g} GB."
            )
        else:
            remedies.append("Group the inputs of a wide <and> or <or> under gates of their own.")
        if lower := _gates_under(top):
            remedies.append(f"A part can be solved alone with --top, such as {listing(lower, 3)}.")
        if all(one.is_coherent for one in formulas(top)):
            remedies.append(
                'A study with tree = "FILE" and method = "simulate" estimates the probability, '
                "unless it is very small."
            )
        raise type(error)(f"{error.cause} {' '.join(remedies)}") from None


def _gates_under(top: Formula) -> list[str]:
    """The nearest gates that have names."""
    gates = (one for one in top.inputs if isinstance(one, Formula))
    names = (name for one in gates for name in ([one.name] if one.name else _gates_under(one)))
    return list(dict.fromkeys(names))
