"""A tree's probability and importance measures, for many cases at once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.errors import OutOfReachError, counted, listing
from bayes_rel.fault_trees.building import MOST_NODES, TRUE, Built, build, build_in_good_order
from bayes_rel.fault_trees.logic import Formula, formulas, gathered

MEASURES = ("fussell_vesely", "birnbaum", "risk_achievement_worth", "risk_reduction_worth")
_CASES_AT_ONCE = 32
_MOST_VALUES = 2**24
# A gate that is no module needs two diagrams of its own. This bounds their number times the size.
MOST_FORCED = 2_000_000


class _Run(NamedTuple):
    """Some of the cases: each variable's first node and probabilities, and the nodes' values."""

    starts: Integers
    probabilities: Floats
    values: Floats


class Diagram:
    """Tables of probabilities have a row for each of `events`, and a column for each case."""

    def __init__(self, top: Formula, most_nodes: int = MOST_NODES) -> None:
        self._built = build_in_good_order(gathered(top), most_nodes)
        self.most_nodes = most_nodes
        self.modules, self.nodes, self.roots, _ = self._built
        # A top that no event can change is not coherent either.
        self.is_coherent = self.roots[0] > TRUE and all(gate.is_coherent for gate in formulas(top))
        self.size = len(self.nodes.high)
        self.leaves = [leaf for module in self.modules for leaf in module.leaves]
        self.events = [leaf for leaf in self.leaves if not isinstance(leaf, Formula)]
        self._is_event = np.array([not isinstance(leaf, Formula) for leaf in self.leaves], bool)
        self._firsts = np.cumsum([0, *(len(module.leaves) for module in self.modules)])
        self._variables = {leaf: index for index, leaf in enumerate(self.leaves)}

    def probability(self, probabilities: Floats, *, dual: bool = False) -> Floats:
        """The top's probability. With `dual`, inputs and result are those of not happening."""
        runs = self._upward(self._built, probabilities, dual)
        return np.concatenate([run.values[self.roots[0]].copy() for run in runs])

    def birnbaum(self, probabilities: Floats) -> Floats:
        """How fast the top's probability grows with each event's."""
        runs = self._upward(self._built, probabilities)
        return np.hstack([self._conditional(self._built, run)[2, self._is_event] for run in runs])

    def importance(self, probabilities: Floats) -> tuple[dict[str, dict[str, Floats]], list[str]]:
        """The measures of all that has a name, and a warning if gates had to be left out."""
        shared = {g: module.top for module in self.modules for g in module.gates[:-1] if g.name}
        built, forced = self._built, {}
        if 0 < len(shared) * self.size <= MOST_FORCED:
            with suppress(OutOfReachError):
                built = build(self.modules, list(shared), MOST_NODES // 4, for_cut_sets=False)
                forced = shared
        if not forced and (self.roots[1:] <= TRUE).any():
            built = build(self.modules, (), self.most_nodes, for_cut_sets=False)
        tables = [self._measures(built, forced, run) for run in self._upward(built, probabilities)]
        rows = np.concatenate(tables, axis=2).swapaxes(0, 1)
        measures = {
            node.name: dict(zip(MEASURES, row, strict=True))
            for node, row in zip([*self.leaves, self.modules[0].top, *forced], rows, strict=True)
            if node.name
        }
        left_out = (
            f"The tree is too large to give the importance of {counted(len(shared), 'gate')} whose "
            f"events also lie elsewhere: {listing((gate.name for gate in shared), most=3)}."
        )
        return measures, [left_out] if len(forced) < len(shared) else []

    def _measures(self, built: Built, forced: dict[Formula, Formula], run: _Run) -> Floats:
        """For each measure, a row for each leaf, the top, and each forced gate."""
        top, leaves = run.values[built.roots[0]], self._conditional(built, run)
        whole = np.broadcast_to([[0.0], [1.0], [1.0]], (3, len(top)))
        gates = [whole[:, None]]
        for module, (without, with_it) in zip(
            forced.values(), run.values[built.variants], strict=True
        ):
            outer = leaves[:, self._variables[module]] if module in self._variables else whole
            gates.append(_through(outer, np.array([without, with_it, with_it - without])[:, None]))
        without, with_it, birnbaum = np.hstack([leaves, *gates])
        # For a leaf, what its removal takes off the top is known without a subtraction.
        drop = np.vstack([run.probabilities * leaves[2], top - without[len(self.leaves) :]])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.array([drop / top, birnbaum, with_it / top, top / without])

    def _upward(self, built: Built, probabilities: Floats, dual: bool = False) -> Iterator[_Run]:
        from bayes_rel.fault_trees import sweeps

        variable, high, low = built.nodes
        high, low = (low, high) if dual else (high, low)
        starts = 2 + np.searchsorted(-variable[2:], -np.arange(len(self.leaves) + 1), "right")
        inner = np.full(len(self.leaves), -1)
        inner[[self._variables[module.top] for module in self.modules[1:]]] = built.roots[1:]
        # Few enough cases to stay in the processor's cache, or else within memory.
        width = max(min(_CASES_AT_ONCE, _MOST_VALUES // len(high)), 2**17 // len(high), 4)
        values = np.empty((0, 0))
        for first in range(0, probabilities.shape[1], width):
            cases = probabilities[:, first : first + width]
            of_leaves = np.empty((len(self.leaves), cases.shape[1]))
            of_leaves[self._is_event] = cases
            if values.shape[1] != cases.shape[1]:
                values = np.empty((len(high), cases.shape[1]))
                values[0], values[1] = dual, not dual
            sweeps.upward(starts, high, low, inner, of_leaves, values)
            yield _Run(starts, of_leaves, values)

    def _conditional(self, built: Built, run: _Run) -> Floats:
        """The top's probability given each leaf false and true, and their difference."""
        from bayes_rel.fault_trees import sweeps

        leaves, cases = run.probabilities.shape
        given, passing = np.zeros((3, leaves, cases)), np.zeros((leaves + 1, cases))
        reach = np.zeros_like(run.values)
        sweeps.downward(*built.nodes, self._firsts, built.roots, *run, reach, passing, given)
        for index, module in enumerate(self.modules[1:], 1):
            rows = slice(self._firsts[index], self._firsts[index + 1])
            given[:, rows] = _through(given[:, self._variables[module.top]], given[:, rows])
        return given


def _through(outer: Floats, within: Floats) -> Floats:
    """Conditional probabilities of a module, turned into those of the top."""
    probabilities = within[:2] * outer[1] + np.maximum(1 - within[:2], 0) * outer[0]
    return np.concatenate([probabilities, within[2:] * outer[2]])
