"""Savings against present practice, and sweeps of several keys, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import bayes_rel as br
from tests.support import assert_share, assert_within_error
from tests.system.plants import clockwork, unit


def test_the_saving_of_a_periodic_replacement():
    """The cost rate is 4/T + c·T, with c the uncertain cost of a repair."""
    pump = br.Component("pump", br.Weibull(shape=2, scale=1))
    costs = {"replacement_cost": 4, "repair_cost": br.Uniform(lower=0.2, upper=1.8)}
    policy = br.PeriodicReplacement(pump, options=[1, 2, 8], current=3.5, **costs)
    decision = policy.decide(draws=4000, seed=1)
    assert (decision.best, decision.current) == (2, 3.5)
    assert_within_error(decision.saving.mean, 4 / 3.5 - 2 + 1.5, decision.saving.mc_error)
    assert_share(decision.probability_of_saving, (1.8 - 4 / 7) / 1.6, 4000)


def test_a_components_own_pm_is_present_practice():
    pump = br.Component("pump", br.Weibull(shape=2, scale=1), repair="minimal", pm_every=6)
    decision = br.PMInterval(pump, horizon=12, pm_cost=4, repair_cost=1, options=[2, 3]).decide()
    assert (decision.current, decision.best) == (6, 2)
    assert decision.saving.mean == pytest.approx((4 + 2 * 36 - 5 * 4 - 6 * 4) / 12)
    assert decision.probability_of_saving == 1


def test_tied_options_share_their_probability_of_being_best():
    def plant(rate):
        return br.System(unit("a", max(rate, 2)))

    decision = br.Sweep(plant, [1, 2, 3], simulation={"horizon": 1}).decide()
    assert decision.probability_best.tolist() == [0.5, 0.5, 0]
    assert decision.saving is None


def test_a_sweep_of_stock_and_of_delay_prices_every_combination():
    def plant(value):
        pool = br.SparePool("seals", stock=value["stock"], lead_time=4, holding_cost=1)
        return br.System(clockwork("a", 6, repair_time=1, spare=pool, delay=value["delay"]))

    values, simulation = (
        {"stock": [0, 1, 2], "delay": [0, 2]},
        {"horizon": 11.5, "downtime_cost": 5},
    )
    sweep = br.Sweep(plant, values, simulation=simulation, current={"stock": 0, "delay": 1})
    decision = sweep.decide(draws=1)
    down = np.array([5, 5.5, 1, 3, 1, 3])
    assert decision.objective.mean == pytest.approx(5 * down + 11.5 * np.repeat([0, 1, 2], 2))
    assert decision.best == {"stock": 1, "delay": 0}
    assert decision.saving.mean == pytest.approx(27.5 - 16.5)


def test_the_worst_tenth_prefers_the_surer_option():
    """Failures are Poisson of mean 4, or negative binomial of mean 3."""
    rates = {"known": 4.0, "doubtful": br.Gamma(shape=1, scale=3)}

    def plant(name):
        return br.System(br.Component("a", br.Exponential(rate=rates[name]), repair_time=0))

    keys = {"simulation": {"horizon": 1, "replications": 10}, "objective": "expected_failures"}
    assert br.Sweep(plant, list(rates), **keys).decide(draws=4000, seed=1).best == "doubtful"
    decision = br.Sweep(plant, list(rates), criterion="worst-tenth", **keys).decide(
        draws=4000, seed=1
    )
    levels = 0.9 + (np.arange(100_000) + 0.5) / 1e6
    exact = [law.ppf(levels).mean() for law in (stats.poisson(4), stats.nbinom(1, 1 / 4))]
    assert_within_error(decision.objective.mean, exact, decision.objective.mc_error)
    assert decision.best == "known"


def test_a_sweep_of_lost_production():
    def plant(capacity):
        return br.System(clockwork("a", 6, capacity=capacity))

    simulation = {"horizon": 10, "demand": 8}
    decision = br.Sweep(plant, [4, 9], simulation=simulation, objective="lost_production").decide()
    assert decision.objective.mean == pytest.approx([0.7, 0.4])
