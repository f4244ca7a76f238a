"""Each event's probability over time, where the tree's events are independent."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.arrays import Numbers
from bayes_rel.processes.unit import FailureMode
from bayes_rel.system.elements.gates import Element
from bayes_rel.system.elements.graph import Graph
from bayes_rel.system.elements.parts import Part, Store
from bayes_rel.system.exact.phases import certain, not_exact
from bayes_rel.system.exact.rules import CHAIN, Rules
from bayes_rel.system.exact.states import explored
from bayes_rel.system.ledger import REPAIR, Account
from bayes_rel.system.plant import Plant
from bayes_rel.system.settings import Settings

_MOST_TESTS = 2000
# What a closed form costs for one time and draw, in the steps that chains and diagrams count.
_FORMULA_WORK = 150


class Curve(NamedTuple):
    """For rising times, `at` gives the probabilities of down and of up, and the rate of failing.

    Each has a row for each time, and a column for each draw or one for all. For a discount rate,
    `repairs` gives those of each part by the horizon.
    """

    at: Callable[[Floats], Sequence[Floats]]
    work: Callable[[Floats], float]
    is_repaired: bool = False
    is_chain: bool = False
    is_steady: bool = False
    jumps_at: Any = ()
    repairs: Callable[[float], Mapping[Account, Floats]] = lambda _: {}


def curves_of(plant: Plant, settings: Settings, most_states: int) -> dict[Element, Curve]:
    leaves = Graph.of(plant.top).leaves
    return {leaf: _curve(plant, settings, leaf, most_states) for leaf in leaves}


def _curve(plant: Plant, settings: Settings, leaf: Any, most_states: int) -> Curve:
    if isinstance(store := plant.blocks.get(leaf), Store):
        return _stored(leaf.name, store)
    parts, horizon = plant.parts_of(leaf), settings.horizon
    if len(parts) == 1 and not leaf._children and (curve := _closed_form(parts[0], horizon)):
        return curve
    CHAIN.check(plant.needs_of(leaf))
    space = explored(Rules(plant, settings, alone=leaf), most_states, with_blame=False)

    def at(times: Floats) -> Sequence[Floats]:
        found = space.solved(times)
        return *np.minimum(found.probability[:2], 1), found.jump_rate[0]

    def repairs(discount_rate: float) -> dict[Account, Floats]:
        counts = space.counted(horizon, discount_rate).items()
        return {account: count for account, count in counts if account.kind == REPAIR}

    is_repaired = any(part.repair_time for part in parts)
    return Curve(at, space.chain.work, is_repaired, is_chain=True, repairs=repairs)


def _closed_form(part: Part, horizon: float) -> Curve | None:
    if np.any(part.p_test) or not part.test_time.is_instant:
        return None
    if part.repair_time is None:
        smooth = all(mode.law.is_baseline and not mode.fleet for mode in part.process.wears)
        return _lasting(part.process.wears) if smooth else None
    rate = part.process.constant_rate
    if part.test_every is None or rate is None or not part.repair_time.is_instant:
        return None
    every, first = certain(part.test_every), certain(part.first_test)
    if np.ndim(every) or np.ndim(first) or horizon / every > _MOST_TESTS:
        raise not_exact(part.name, f"has uncertain times of tests, or over {_MOST_TESTS:,} tests")
    return _tested(part.name, certain(rate), np.arange(first, horizon + every, every), horizon)


def _stored(name: str, store: Store) -> Curve:
    if np.isfinite(store.inspect_every).any() or not store.law.is_baseline:
        raise not_exact(name, "is a stored unit with inspections, or with such a life")
    mode = FailureMode(store.law, factor=store.factor, age=store.age)
    return _lasting([mode] if np.any(store.factor) else [], certain(store.p_missed_at_start))


def _lasting(modes: Sequence[FailureMode], at_start: Numbers = 0.0) -> Curve:
    """An event that never ends once it has happened."""
    modes = [
        replace(
            mode,
            law=mode.law.mapped(certain),
            **{key: certain(getattr(mode, key)) for key in ("factor", "severity", "age", "relief")},
        )
        for mode in modes
    ]

    def at(times: Floats) -> Sequence[Floats]:
        none = np.zeros((len(times), 1))
        with np.errstate(all="ignore"):
            gained = sum((mode.cumulative_hazard(times) for mode in modes), none)
            up = (1 - at_start) * np.exp(-gained)
            failing = np.where(up > 0, up * sum(mode.hazard(times) for mode in modes), 0)
        return at_start - (1 - at_start) * np.expm1(-gained), up, failing

    return Curve(at, _formula_work(at, len(modes)), is_steady=not modes)


def _tested(name: str, rate: Numbers, tests: Floats, horizon: float) -> Curve:
    """A constant rate of hidden failures, each mended at once by the next test."""

    def at(times: Floats) -> Sequence[Floats]:
        last = np.append(0, tests)[np.searchsorted(tests, times * (1 + 1e-11), "right")]
        gained = rate * np.maximum(times - last, 0)[:, None]
        return -np.expm1(-gained), np.exp(-gained), rate * np.exp(-gained)

    def repairs(discount_rate: float) -> dict[Account, Floats]:
        done = tests[tests <= horizon * (1 + 1e-11)]
        has_failed = -np.expm1(-rate * np.diff(done, prepend=0)[:, None])
        return {Account(REPAIR, name): np.exp(-discount_rate * done) @ has_failed}

    return Curve(at, _formula_work(at, 1), is_repaired=True, jumps_at=tests, repairs=repairs)


def _formula_work(at: Any, terms: int) -> Callable[[Floats], float]:
    draws = at(np.ones(1))[0].size
    return lambda times: _FORMULA_WORK * terms * draws * len(times)
