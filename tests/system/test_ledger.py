"""Every engine that can count gives the same cost, discounted or not."""

import numpy as np
import pytest
from scipy import integrate

import bayes_rel as br
from tests.support import assert_matches

RATE, FIX, HORIZON = 0.4, 1.5, 6.0
SIMULATED = {"method": "simulate", "draws": 20, "replications": 1000, "seed": 1}
PRICES = {"failure_cost": 50, "downtime_cost": 200, "age_while_down": True}


def pair(**more):
    first = br.Component(
        "a", br.Exponential(rate=RATE), repair_time=br.Exponential(rate=FIX), **more
    )
    return br.System(br.parallel(first, first.like("b")))


def cost_of_the_pair(discount_rate, repair_cost):
    def pace(time):
        down = RATE / (RATE + FIX) * -np.expm1(-(RATE + FIX) * time)
        failing = 2 * RATE * (1 - down)
        return np.exp(-discount_rate * time) * (failing * (repair_cost + 50 * down) + 200 * down**2)

    return integrate.quad(pace, 0, HORIZON)[0]


@pytest.mark.parametrize("discount_rate", [0, 0.3])
def test_the_cost_of_a_repairable_pair(discount_rate):
    system, exact = pair(repair_cost=7), cost_of_the_pair(discount_rate, 7)
    settings = PRICES | {"discount_rate": discount_rate}
    solved = system.simulate(HORIZON, method="exact", **settings)
    assert solved.expected_cost.mean == pytest.approx(exact, rel=1e-9)
    assert_matches(system.simulate(HORIZON, **settings, **SIMULATED).expected_cost, exact)
    assert "cost" in system.simulate(HORIZON, draws=10, seed=1, **settings).outcomes


def test_an_uncertain_price_gives_an_exact_band():
    system = pair(repair_cost=br.Uniform(lower=4, upper=10))
    cost = system.simulate(HORIZON, method="exact", draws=4000, seed=1, **PRICES).expected_cost
    ends = [cost_of_the_pair(0, price) for price in (4, 10)]
    assert_matches(cost, np.mean(ends))
    assert ends[0] < cost.draws.min() < cost.lower < cost.upper < cost.draws.max() < ends[1]


@pytest.mark.parametrize("discount_rate", [0, 0.3])
def test_a_decision_diagram_counts_tested_units_and_groups(discount_rate):
    life, fix = br.Exponential(rate=RATE), br.Exponential(rate=FIX)
    tested = br.Component("a", life, test_every=1.5, repair_time=0, repair_cost=11)
    spares = [br.Component(name, life, repair_time=fix, repair_cost=5) for name in "bc"]
    system = br.System(br.And(tested, br.Standby("group", spares, switch_probability=0.7)))
    settings = PRICES | {"discount_rate": discount_rate}
    solved = system.simulate(HORIZON, method="exact", **settings)
    assert solved.reliability is None
    assert_matches(
        system.simulate(HORIZON, **settings, **SIMULATED).expected_cost, solved.expected_cost.mean
    )


def test_planned_work_holding_and_lost_production_are_discounted_from_when_they_fall():
    pool = br.SparePool("pool", stock=3, lead_time=1, holding_cost=2)
    part = br.Component(
        "a", br.Constant(100), repair_time=1, spare=pool, capacity=4, pm_every=2.5, pm_cost=10
    )
    system = br.System(part, overhaul=br.Overhaul(at=[5.5], time=0.25, cost=30, scope="none"))
    forecast = system.simulate(
        HORIZON, demand=5, lost_production_cost=7, discount_rate=0.3, draws=2, replications=2
    )
    weight = lambda time: np.exp(-0.3 * time)  # noqa: E731
    whole, stop = (integrate.quad(weight, *ends)[0] for ends in ((0, HORIZON), (5.5, 5.75)))
    planned = 10 * (weight(2.5) + weight(5)) + 30 * weight(5.5)
    assert forecast.expected_cost.mean == pytest.approx(planned + (6 + 7) * whole + 7 * 4 * stop)


def test_a_rare_event_method_runs_with_costs_and_says_that_it_gives_none():
    forecast = pair(repair_cost=7).simulate(0.1, method="importance-sampling", draws=10, seed=1)
    assert forecast.unreliability is not None and forecast.expected_cost is None
    assert any("no expected cost" in text for text in forecast.warnings)


def test_a_sweeps_own_prices_are_discounted_too():
    simulation = {"horizon": HORIZON, "age_while_down": True, "discount_rate": 0.3}
    prices = {"failure_cost": 50, "downtime_cost": 200}
    sweep = br.Sweep(lambda _: pair(), [0, 1], simulation=simulation, costs=[0, 1], **prices)
    means = sweep.decide(draws=10).to_frame()["mean"]
    assert means.tolist() == pytest.approx(cost_of_the_pair(0.3, 0) + np.arange(2))
