"""Every state that a plant can reach, as a chain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from bayes_rel.limits import OutOfReachError
from bayes_rel.markov.chain import Chain, Transient
from bayes_rel.system.elements.gates import Gate
from bayes_rel.system.exact.rules import Factors, Rules, State

_JUMPS_A_STATE = 30


@dataclass(frozen=True, eq=False)
class StateSpace:
    """`blamed` has a row for each of `names`, which marks the down states put down to it."""

    chain: Chain
    down: Any
    names: list[str]
    blamed: Any

    def solved(self, times: Any) -> Transient:
        """The rows of states are down, up and each name; those of jumps, failures and each name."""
        chain = self.chain
        failing = sparse.diags_array((~self.down[chain.sources]).astype(float))
        outages = sparse.vstack(
            [sparse.csr_array(self.down[None].astype(float)), self.blamed], "csr"
        )
        states = sparse.vstack([outages[[0]], ~self.down[None], self.blamed], "csr")
        return chain.transient(times, states, (outages[:, chain.targets] @ failing).tocsr())


def explored(rules: Rules, most_states: int, *, with_blame: bool = True) -> StateSpace:
    """A down state is kept once for each set of names that can have begun its outage."""
    down_in = cache(rules.down)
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
        before = down_in(state.doing)
        for factors, after, culprit in rules.jumps(state, rules.top in before):
            names, now = frozenset[str](), down_in(after.doing)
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
    return StateSpace(
        Chain(start, sources, targets, kind_of, rates),
        np.array([rules.top in down_in(state.doing) for state, _ in states]),
        list(rows),
        sparse.csr_array(marks, (len(rows), len(states))),
    )


def _blame(rules: Rules, culprit: str, turned: set[Any]) -> frozenset[str]:
    """The culprit, and the gates and groups through which it reached the top."""
    path = [rules.top]
    for one in path:
        if isinstance(one, Gate):
            path += [inner for inner in one.inputs if inner in turned and inner not in path]
    passed = [one.name for one in path if isinstance(one, Gate) or one in rules.groups]
    return frozenset(filter(None, [culprit, *passed]))
