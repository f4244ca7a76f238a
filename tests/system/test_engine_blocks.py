"""The engine's load sharing and storage, through the smallest blocks that reach them."""

from dataclasses import dataclass

import numpy as np

import bayes_rel as br
from bayes_rel.processes.law import Law
from bayes_rel.system.nodes.component import life_process
from bayes_rel.system.nodes.parts import Block, Part, Sharing, Store
from tests.support import assert_matches
from tests.system.plants import run

TIMES = np.array([0.5, 1.5, 2.5])


@dataclass(eq=False)
class Pair(Block):
    """Two units of rate 1; a lone one fails three times as fast."""

    settings: dict
    name = _section = "pair"

    def _drawn(self, draws):
        life = life_process(br.Exponential(rate=1), draws, "life")
        return Sharing([Part(name, life, **self.settings) for name in "ab"], 1, [[1, 3]] * 2)


@dataclass(eq=False)
class Stored(Block):
    store: Store
    name = _section = "stored"

    def _drawn(self, draws):
        return self.store


def test_a_survivor_takes_the_load():
    forecast = run(Pair({}), 2.5, times=TIMES)
    assert_matches(forecast.reliability, 3 * np.exp(-2 * TIMES) - 2 * np.exp(-3 * TIMES))


def test_a_repair_gives_the_load_back():
    forecast = run(Pair({"repair_time": Law("exponential", 4)}), 1, mttf=True)
    assert_matches(forecast.mttf, (2 + 3 + 4) / (2 * 3))


def test_a_guaranteed_time_delays_all_wear():
    assert_matches(run(Pair({"grace": 2}), 1, mttf=True).mttf, 2 + 1 / 2 + 1 / 3)


def test_what_can_never_fail_has_an_infinite_mttf():
    assert run(Stored(Store(Law("exponential", 1), factor=0)), 1, 10, mttf=True).mttf.mean == np.inf


def test_inspections_restore_the_stored_failures_that_they_find():
    store = Store(
        Law("weibull", 2, 3), inspect_every=1, detection=0.8, age_per_test=0.5, p_test=0.1
    )
    forecast = run(Stored(store), 2.5, times=TIMES)

    def survives(start, length):
        return np.exp((start**2 - (start + length) ** 2) / 9)

    starts = np.array([0, 1.5, 3])
    not_missed = np.cumprod([1, *(1 - 0.2 * (1 - 0.9 * survives(starts[:2], 1.5)))])
    assert_matches(forecast.availability, not_missed * survives(starts, 0.5))
