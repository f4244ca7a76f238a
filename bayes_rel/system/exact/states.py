"""Every state that a plant can reach, as a chain."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayes_rel.arguments import Floats
from bayes_rel.limits import OutOfReachError
from bayes_rel.markov.chain import Chain, Transient
from bayes_rel.system.exact.rules import IN_REPAIR, QUEUED, Factors, Rules, State
from bayes_rel.system.ledger import DOWNTIME, FAILURES, REPAIR, Account

_JUMPS_A_STATE = 30


@dataclass(frozen=True, eq=False)
class StateSpace:
    """`blamed` has a row for each of `names`, which marks the down states put down to it.

    `repairs` has a row for each of the `parts`, which marks the jumps that send it to repair.
    """

    chain: Chain
    down: Any
    names: list[str]
    blamed: Any
    parts: list[str]
    repairs: Callable[[], Any]

    def solved(self, times: Any) -> Transient:
        """The rows of states are down, up and each name; those of jumps, failures and each name."""
        chain = self.chain
        failing = sparse.diags_array((~self.down[chain.sources]).astype(float))
        outages = sparse.vstack(
            [sparse.csr_array(self.down[None].astype(float)), self.blamed], "csr"
        )
        states = sparse.vstack([outages[[0]], ~self.down[None], self.blamed], "csr")
        return chain.transient(times, states, (outages[:, chain.targets] @ failing).tocsr())

    def counted(self, horizon: float, discount_rate: float) -> dict[Account, Floats]:
        """Each draw's discounted failures, downtime and repairs."""
        chain, down = self.chain, self.down
        failing = sparse.csr_array((down[chain.targets] & ~down[chain.sources])[None].astype(float))
        jumps = sparse.vstack([failing, self.repairs()], "csr")
        spent, (failures, *repairs) = chain.discounted(horizon, discount_rate, down[None], jumps)
        counts = {Account(REPAIR, name): x for name, x in zip(self.parts, repairs, strict=True)}
        return counts | {FAILURES: failures + chain.start @ down, DOWNTIME: spent[0]}


def explored(rules: Rules, most_states: int, *, with_blame: bool = True) -> StateSpace:
    """A down state is kept once for each set of names that can have begun its outage."""
    places: dict[tuple[State, frozenset[str]], int] = {}
    states: list[tuple[State, frozenset[str]]] = []
    kinds: dict[Factors, int] = {}
    jumps: list[tuple[int, int, int]] = []

    def place(state: State, blamed: frozenset[str]) -> int:
        if (found := places.setdefault((state, blamed), len(states))) == len(states):
            states.append((state, blamed))
        if len(states) > most_states or len(jumps) > _JUMPS_A_STATE * most_states:
            raise OutOfReachError(
                f"its Markov chain passed the limit of {most_states:,} states or "
                f"{_JUMPS_A_STATE * most_states:,} jumps. Simulate the system."
            )
        return found

    first = [(place(state, frozenset()), factors) for factors, state in rules.starts()]
    for source, (state, blamed) in enumerate(states):
        before = rules.down(state)
        for factors, after, culprit in rules.jumps(state, rules.top in before):
            names, now = frozenset[str](), rules.down(after)
            if with_blame and rules.top in now:
                names = blamed if rules.top in before else _blame(rules, culprit, now - before)
            jumps.append((source, place(after, names), kinds.setdefault(factors, len(kinds))))

    start = np.zeros(len(states))
    for state_place, factors in first:
        start[state_place] += math.prod(rules.numbers[factor] for factor in factors)
    rates = np.ones((len(kinds), max(map(np.size, rules.numbers))))
    for row, factors in zip(rates, kinds, strict=True):
        for factor in factors:
            row *= rules.numbers[factor]
    sources, targets, kind_of = map(np.ascontiguousarray, np.array(jumps, int).reshape(-1, 3).T)

    named = [one.name for one in (*rules.parts, *rules.elements)] + rules.causes
    rows = {name: row for row, name in enumerate(dict.fromkeys(filter(None, named)))}
    cells = [(rows[name], column) for column, (_, own) in enumerate(states) for name in own]
    marks = np.ones(len(cells)), np.array(cells, int).reshape(-1, 2).T

    def repairs() -> Any:
        is_sent = np.isin([state.doing for state, _ in states], (QUEUED, IN_REPAIR))
        return sparse.csr_array((is_sent[targets] & ~is_sent[sources]).T.astype(float))

    return StateSpace(
        Chain(start, sources, targets, kind_of, rates),
        np.array([rules.top in rules.down(state) for state, _ in states]),
        list(rows),
        sparse.csr_array(marks, (len(rows), len(states))),
        [part.name for part in rules.parts],
        repairs,
    )


def _blame(rules: Rules, culprit: str, turned: set[Any]) -> frozenset[str]:
    """The culprit, and the gates and groups through which it reached the top."""
    path = [rules.top]
    for node in path:
        path += [inner for inner in getattr(node, "inputs", ()) if inner in turned - {*path}]
    passed = [node.name for node in path if node in rules.gates or node in rules.groups]
    return frozenset(filter(None, [culprit, *passed]))
