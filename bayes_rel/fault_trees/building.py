"""Building a tree's decision diagram with OxiDD, and reading it back as arrays."""

from __future__ import annotations

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import cache, reduce
from itertools import count
from operator import or_
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import Integers
from bayes_rel.core.errors import BayesRelError, OutOfReachError
from bayes_rel.fault_trees.logic import Formula, formulas, modules

if TYPE_CHECKING:
    from oxidd.bdd import BDDFunction

MOST_NODES = 16_000_000
_TRIAL_NODES = 1_500_000
# The library recurses once for each variable of a module.
MOST_VARIABLES = 10_000
FALSE, TRUE = 0, 1


class Nodes(NamedTuple):
    """Rows 0 and 1 are false and true. The rest follow from the last variable to the first."""

    variable: Integers
    high: Integers
    low: Integers


class Module(NamedTuple):
    """`leaves` are its events and inner modules in order, and `gates` its own, inputs first."""

    top: Formula
    leaves: list[Any]
    gates: list[Formula]


class Built(NamedTuple):
    """`roots` has each module's row, and `variants` those of each forced gate's module."""

    modules: list[Module]
    nodes: Nodes
    roots: Integers
    variants: Integers


class FullError(OutOfReachError):
    """A diagram passed its limit of nodes. `gates_done` says how far the building came."""

    def __init__(self, message: str, gates_done: int = 0) -> None:
        super().__init__(message)
        self.gates_done = gates_done


def build_in_good_order(top: Formula, most_nodes: int) -> Built:
    """No one order suits all trees, so each is tried briefly, and the best is then given room.

    The trial can mislead, so a user who has raised the limit gets the other orders as well.
    """
    tried = []
    for parts in _orders(top):
        try:
            return build(parts, (), min(most_nodes, _TRIAL_NODES))
        except FullError as full:
            tried.append((full.gates_done, parts))
    ranked = [parts for _, parts in sorted(tried, key=lambda trial: -trial[0])]
    *earlier, last = ranked if most_nodes > MOST_NODES else ranked[:1]
    for parts in earlier:
        with suppress(FullError):
            return build(parts, (), most_nodes)
    return build(last, (), most_nodes)


def _orders(top: Formula) -> Iterator[list[Module]]:
    gates, independent = formulas(top), modules(top)
    uses = Counter(child for gate in gates for child in gate.inputs)
    size: dict[Hashable, int] = {}
    for gate in gates:
        size[gate] = 1 if gate in independent else sum(size.get(child, 1) for child in gate.inputs)
    rank = {gate: place for place, gate in enumerate(gates)}
    events_under = cache(lambda: _events_under(gates))
    # The most shared inputs first, smaller or larger ones first among those; then as written; then
    # those with the most events first.
    for key in (
        lambda node: (-uses[node], size.get(node, 1)),
        lambda node: (-uses[node], -size.get(node, 1)),
        lambda node: 0,
        lambda node: -events_under().get(node, 1),
    ):
        modules_in_order = [Module(top, [], [])]
        for module in modules_in_order:
            _fill(module, independent, key)
            module.gates.sort(key=rank.__getitem__)
            modules_in_order += [
                Module(leaf, [], []) for leaf in module.leaves if leaf in independent
            ]
        yield modules_in_order


def _events_under(gates: list[Formula]) -> dict[Hashable, int]:
    """How many different events each gate has below it. Sets are kept as bits."""
    bits: dict[Hashable, int] = {}
    places = count()
    for gate in gates:
        for event in (child for child in gate.inputs if child not in bits):
            bits[event] = 1 << next(places)
        bits[gate] = reduce(or_, (bits[child] for child in gate.inputs), 0)
    return {gate: bits[gate].bit_count() for gate in gates}


def _fill(module: Module, independent: set[Formula], key: Callable[[Hashable], Any]) -> None:
    """List a module's gates and leaves, depth first so that related events stay close."""
    seen, pending = set(), [module.top]
    while pending:
        if (node := pending.pop()) in seen:
            continue
        seen.add(node)
        if node is module.top or (isinstance(node, Formula) and node not in independent):
            module.gates.append(node)
            pending += reversed(sorted(node.inputs, key=key))  # noqa: C413
        else:
            module.leaves.append(node)
    if len(module.leaves) > MOST_VARIABLES:
        raise OutOfReachError(
            f"a part of the tree has {len(module.leaves):,} inputs that cannot be parted, and the "
            f"limit is {MOST_VARIABLES:,}. Simulate the system."
        )


def build(
    parts: list[Module], forced: Sequence[Formula], most_nodes: int, *, for_cut_sets: bool = True
) -> Built:
    """Each module's diagram, and that of each forced gate's with the gate false and true."""
    from oxidd.bdd import BDDManager
    from oxidd.util import DDMemoryError

    leaves = [leaf for module in parts for leaf in module.leaves]
    # The library frees nodes in the background when nearly full. Stopping short of that keeps
    # the choice of order the same in every run.
    memo = 1 << min(most_nodes.bit_length() - 1, 10 + len(leaves) // 4)
    manager = BDDManager(most_nodes * 5 // 4, memo, 1)
    manager.add_vars(len(leaves))
    constants = manager.false(), manager.true()
    roots, variants, gates_done, sweeps = {}, {}, 0, 0
    # A trial is ended, not swept: it is to be brief.
    sweep_at = most_nodes // 2 if most_nodes > _TRIAL_NODES else math.inf

    def checked(function: BDDFunction) -> BDDFunction:
        nonlocal sweeps, sweep_at
        if manager.approx_num_inner_nodes() > most_nodes or manager.gc_count() > sweeps:
            raise MemoryError
        if manager.approx_num_inner_nodes() > sweep_at:
            manager.gc()
            sweeps += 1
            sweep_at = max(sweep_at, manager.approx_num_inner_nodes() + most_nodes // 4)
        return function

    try:
        functions = {leaf: manager.var(index) for index, leaf in enumerate(leaves)}
        for module in reversed(parts):
            built: dict[Hashable, BDDFunction] = {leaf: functions[leaf] for leaf in module.leaves}
            last_use = {child: gate for gate in module.gates for child in gate.inputs}
            for gate in module.gates:
                built[gate] = _applied(
                    gate, [built[child] for child in gate.inputs], constants, checked
                )
                for finished in (
                    () if forced else {child for child in gate.inputs if last_use[child] is gate}
                ):
                    del built[finished]
                gates_done += 1
            roots[module.top] = built[module.top]
            # As a variable, a constant would spoil the cut sets, but its importance needs one.
            if for_cut_sets and built[module.top] in constants:
                functions[module.top] = built[module.top]
            for gate in (gate for gate in module.gates if gate in forced):
                variants[gate] = [
                    _with(module, built, {gate: constant}, constants, checked)
                    for constant in constants
                ]
    except (MemoryError, DDMemoryError):
        cause = f"the tree's decision diagram passed the limit of {most_nodes:,} nodes"
        raise FullError(f"{cause}. Simulate the system.", gates_done) from None
    wanted = [roots[module.top] for module in parts] + [
        f for event in forced for f in variants[event]
    ]
    nodes, places = exported(manager, wanted)
    return Built(parts, nodes, places[: len(parts)], places[len(parts) :].reshape(-1, 2))


def _with(
    module: Module,
    built: dict[Hashable, BDDFunction],
    changed: dict[Hashable, BDDFunction],
    constants: Sequence[BDDFunction],
    checked: Callable[[BDDFunction], BDDFunction],
) -> BDDFunction:
    for gate in module.gates:
        if any(child in changed for child in gate.inputs):
            inputs = [changed.get(child, built[child]) for child in gate.inputs]
            changed[gate] = _applied(gate, inputs, constants, checked)
    return changed[module.top]


def _applied(
    gate: Formula,
    inputs: list[BDDFunction],
    constants: Sequence[BDDFunction],
    checked: Callable[[BDDFunction], BDDFunction],
) -> BDDFunction:
    """The gate's function. Each step is `checked` against the limit of nodes."""
    # From the last variable up, each step adds nodes only on top of those that exist.
    inputs.sort(key=lambda function: -(function.node_level() or 0))
    if gate.kind != "count":
        result = inputs[0]
        for child in inputs[1:]:
            result = checked(result | child if gate.kind == "or" else result & child)
        return result
    false, true = constants
    highest = gate.least if gate.is_coherent else gate.most + 1
    reached = [true] + [false] * highest
    for seen, child in enumerate(inputs, 1):
        still_of_use = max(gate.least - (len(inputs) - seen), 1)
        for k in range(min(seen, highest), still_of_use - 1, -1):
            reached[k] = checked(child.ite(reached[k - 1], reached[k]))
    return reached[gate.least] if gate.is_coherent else reached[gate.least] & ~reached[highest]


def exported(manager: Any, roots: Sequence[Any]) -> tuple[Nodes, Integers]:
    """The nodes under `roots`, and their rows. A file is far quicker than a walk in Python."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "diagram"
            manager.export_dddmp(path, roots, ascii=True)
            head, _, body = path.read_bytes().partition(b".nodes\n")
    except OSError:
        head = body = b""
    # The library may also cut the file short without a word.
    if not body.rstrip().endswith(b".end"):
        raise BayesRelError(
            "a decision diagram passes through a temporary file, which cannot be written. Free "
            "some space, or set TMPDIR to a folder that has some."
        )
    header = {words[0]: words[1:] for words in map(bytes.split, head.splitlines())}
    # Terminals are written as letters: false and true, or the empty family and its base.
    for letter, value in ((b"F", b"-2"), (b"E", b"-2"), (b"T", b"-1"), (b"B", b"-1")):
        body = body.replace(letter, value, 1)
    rows = np.fromstring(body[: body.rindex(b".end")], np.int64, sep=" ").reshape(-1, 4)
    terminals, inner = rows[rows[:, 1] < 0], rows[rows[:, 1] >= 0]
    inner = inner[np.argsort(-inner[:, 1], kind="stable")]
    place = np.zeros(len(rows) + 1, np.int64)
    place[terminals[:, 0]], place[inner[:, 0]] = terminals[:, 1] + 2, np.arange(len(inner)) + 2
    variables = np.array(header.get(b".ids", []), np.int64)[inner[:, 1]]
    columns = (variables, place[inner[:, 2]], place[inner[:, 3]])
    nodes = Nodes(*(np.concatenate([[FALSE, TRUE], column]) for column in columns))
    return nodes, place[np.array(header[b".rootids"], np.int64)]
