"""Where the money, the work and the lost production go, and PM that is done in outages."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayes_rel as br
from tests.support import assert_matches, assert_within_error
from tests.system.plants import clockwork, downtime, rows, run, unit

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rel.BayesRelWarning")


def shares(forecast):
    return {name: x["production_share"].mean for name, x in forecast.importance.items()}


@pytest.mark.parametrize("rate", [0, 0.3])
@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_each_kind_of_cost_of_a_repairable_pair(rate, method):
    pair = br.parallel(*(unit(name, 0.4, 1.5, repair_cost=7) for name in "ab"))
    prices = {"failure_cost": 50, "downtime_cost": 200, "discount_rate": rate}
    histories = 20_000 if method == "simulate" else None
    forecast = run(pair, 6, histories, method=method, age_while_down=True, **prices)
    paces = {
        "repair": lambda down: 7 * 0.8 * (1 - down),
        "failures": lambda down: 50 * 0.8 * (1 - down) * down,
        "downtime": lambda down: 200 * down**2,
    }
    for kind, pace in paces.items():
        exact = integrate.quad(
            lambda t, pace=pace: np.exp(-rate * t) * pace(-0.4 / 1.9 * np.expm1(-1.9 * t)), 0, 6
        )[0]
        cost = forecast.costs[kind]
        assert_within_error(cost.mean, exact, cost.mc_error + 1e-8, among=6)
    total = sum(cost.mean for cost in forecast.costs.values())
    assert total == pytest.approx(forecast.expected_cost.mean)


def test_planned_costs_are_discounted_by_kind():
    pool = br.SparePool("pool", stock=3, lead_time=1, holding_cost=2)
    part = clockwork("a", repair_time=1, spare=pool, capacity=4, pm_every=2.5, pm_cost=10)
    system = br.System(part, overhaul=br.Overhaul(at=[5.5], time=0.25, cost=30, scope="none"))
    forecast = run(system, 6, 2, demand=5, lost_production_cost=7, discount_rate=0.3)
    whole, stop = (-np.diff(np.exp(-0.3 * np.array(x)))[0] / 0.3 for x in ((0, 6), (5.5, 5.75)))
    pm = 10 * (np.exp(-0.75) + np.exp(-1.5))
    expected = dict.fromkeys(("repair", "failures", "downtime"), 0) | {
        "pm": pm,
        "holding": 6 * whole,
        "overhaul": 30 * np.exp(-1.65),
        "lost_production": 7 * whole + 28 * stop,
    }
    assert {kind: cost.mean for kind, cost in forecast.costs.items()} == pytest.approx(expected)
    assert forecast.components.loc["a", ["pm", "cost"]].tolist() == pytest.approx([2, pm])
    # A fifth of the demand is beyond the sound plant, and that is nobody's fault.
    assert shares(forecast) == pytest.approx({"a": 0, "overhaul": 1 / 7})


@pytest.mark.parametrize("replications", [1, 20])
def test_an_uncertain_price_is_averaged_over_its_draws(replications):
    part = clockwork("a", 1, repair_time=0, repair_cost=br.Uniform(lower=0, upper=2))
    forecast = run(part, 1.5, replications, draws=400)
    assert_matches(forecast.costs["repair"], 1)
    assert_matches(forecast.expected_cost, 1)
    assert forecast.components.loc["a", "cost"] == pytest.approx(forecast.expected_cost.mean)


def test_lost_production_is_put_down_to_what_lowered_the_output():
    """a is down from 2 to 6, losing 3 of 10, and from 3 to 4 the plant loses the rest to c."""
    a, b = clockwork("a", 2, repair_time=4, capacity=3), clockwork("b", capacity=7)
    c = clockwork("c", 3, repair_time=1)
    top = br.series(br.parallel(a, b, name="pair"), c, name="all")
    expected = {"a": 12 / 19, "b": 0, "c": 7 / 19, "pair": 12 / 19, "all": 1}
    assert shares(run(top, 6.5, 2, demand=10)) == pytest.approx(expected)


def test_the_shares_of_production_add_up_under_groups_shocks_and_outages_today():
    pumps = [unit(name, 0.3, 1, capacity=6, down=True) for name in ("p", "q")]
    fans = [unit(name, 0.3, 1, capacity=2.5) for name in "xyz"]
    shared = br.LoadSharingGroup("load", rate=0.2, power=1, repair_time=1)
    top = br.series(br.Standby("pumps", pumps), br.parallel(*fans, name="fans"), shared)
    causes = [br.CommonCause("dust", fans, shock_rate=0.2, p=0.5)]
    system = br.System(top, common_cause=causes, overhaul=br.Overhaul(every=7, time=0.5))
    share = shares(run(system, 20, 5000, demand=6))
    assert share["fans"] == pytest.approx(sum(share[name] for name in (*"xyz", "dust")))
    assert share["pumps"] == pytest.approx(share["p"] + share["q"])
    assert sum(share[name] for name in ("pumps", "fans", "load", "overhaul")) == pytest.approx(1)


def test_independent_units_lose_production_by_their_capacity_and_downtime():
    top = br.parallel(unit("a", 0.1, 1, capacity=1), unit("b", 0.3, 1, capacity=2))
    forecast = run(top, 50, 5000, demand=3, age_while_down=True)
    down = [x / (1 + x) * (50 - 1 / (1 + x)) for x in (0.1, 0.3)]
    assert_matches(forecast.importance["a"]["production_share"], down[0] / (down[0] + 2 * down[1]))
    # A time down varies by less than its mean.
    assert_within_error(forecast.components["downtime"], down, np.array(down) / 5000**0.5)


def test_work_spares_and_crews_by_hand():
    """a takes the spare at 2 and the crew until 6. b lacks a spare from 3 to 5, then a crew."""
    pool = br.SparePool("pool", stock=1, lead_time=3)
    a = clockwork("a", 1.5, delay=0.5, repair_time=4, spare=pool, repair_cost=5)
    b = clockwork("b", 3, repair_time=9, spare=pool)
    forecast = run(br.parallel(a, b, clockwork("c", pm_every=3, pm_time=0.25)), 7, 2, crews=1)
    assert forecast.components.to_dict("list") == {
        "failures": [1, 1, 0],
        "pm": [0, 0, 2],
        "downtime": [4.5, 4, 0.5],
        "waiting": [0.5, 3, 0],
        "cost": [5, 0, 0],
    }
    assert forecast.spares.loc["pool"].tolist() == [2, 1, 0.5, 2]
    assert forecast.crews == pytest.approx({"busy": 5 / 7, "utilisation": 5 / 7, "waiting": 1})


def test_an_overhaul_ends_the_repair_and_the_wait_that_it_takes_over():
    top = br.parallel(*(clockwork(name, 4, repair_time=9) for name in "ab"))
    forecast = run(br.System(top, overhaul=br.Overhaul(at=[6], time=1)), 10, 2, crews=1)
    assert forecast.crews == pytest.approx({"busy": 0.2, "utilisation": 0.2, "waiting": 2})


def test_other_engines_give_no_tables_of_work():
    forecast = br.System(unit("a", 1, 1)).simulate(1, method="exact")
    assert [forecast.costs, forecast.components, forecast.spares, forecast.crews] == [None] * 4


@pytest.mark.parametrize(("fraction", "pm_at", "down"), [(0.7, 8, 3), (0.8, 8, 3), (0.9, 10, 5)])
def test_pm_is_brought_forward_into_an_outage(fraction, pm_at, down):
    kept = clockwork("kept", pm_every=10, pm_time=2, pm_with_outage=fraction)
    top = br.series(kept, clockwork("other", 8, repair_time=3))
    assert rows(top, 17, "kept") == [(pm_at, "pm")]
    assert downtime(run(top, 17, 2)) == pytest.approx(down)


def test_a_running_standby_unit_needs_no_relief_and_an_outage_of_no_length_is_no_chance():
    kept = clockwork("kept", pm_every=10, pm_time=4, pm_with_outage=0.5)
    other = clockwork("other", 8, repair_time=3)
    assert downtime(run(br.series(br.Standby("one", [kept]), other), 15, 2)) == pytest.approx(4)
    assert rows(br.series(kept, other.like("other", repair_time=0)), 15, "kept") == [(10, "pm")]
    with pytest.raises(br.InputError, match="pm_with_outage has no effect without pm_every"):
        run(clockwork("a", pm_with_outage=0.5), 1, 2)


def test_pm_in_random_outages_comes_at_the_renewal_rate():
    """A cycle is 5, and then the sooner of 5 more and an outage, which comes at the rate 0.2."""
    kept = clockwork("kept", pm_every=10, pm_with_outage=0.5)
    forecast = run(br.series(kept, unit("other", 0.2, repair_time=1e-6)), 20_000, 40)
    cycle = 5 + (1 - np.exp(-1)) / 0.2
    count = 20_000 / cycle
    assert_within_error(forecast.components.loc["kept", "pm"], count - 0.5, (count / 40) ** 0.5 / 4)


@pytest.mark.parametrize(
    ("routines", "outage", "times"),
    [
        ({"oil": 40}, 15, [15, 55]),
        ({"oil": 40}, 5, [20, 60]),
        # The oil is due first, but only the rebuild is far enough into its interval.
        ({"oil": 40, "rebuild": 150}, 5, [5, 20, 60]),
        ({"oil": 40, "rebuild": 225}, 5, [20, 60]),
    ],
)
def test_the_pm_of_a_log_is_brought_forward_from_where_the_record_leaves_it(
    routines, outage, times
):
    done = [(t, "pm", kind) for kind, every in routines.items() for t in range(every, 1020, every)]
    log = pd.DataFrame([*done, (1020, "end", "")], columns=["time", "event", "pm_type"])
    known = {"shape": 2, "scale": 1e9}
    fit = br.VirtualAge(repair="minimal", pm="renewal", priors=known).fit_mle(log.assign(unit="u"))
    kept = br.Component("kept", fit, unit="u", pm_with_outage=0.7)
    system = br.System(kept, overhaul=br.Overhaul(at=[outage], time=1, scope="none"))
    assert rows(system, 65, "kept") == [(time, "pm") for time in times]


@pytest.mark.parametrize("method", ["importance-sampling", "splitting"])
def test_rare_event_methods_bring_pm_forward_and_exact_ones_refuse(method):
    """The stop from 3 to 3.5 renews a, whose own PM is not due before the horizon."""
    life = br.Weibull(shape=3, scale=8)
    a = br.Component("a", life, pm_every=7, pm_with_outage=0.4)
    stop = clockwork("stop", pm_every=3, pm_time=0.5)
    top = br.series(a, stop)
    assert_matches(run(top, 6, 20_000, method=method).reliability[-1], np.exp(-(27 + 2.5**3) / 512))
    with pytest.raises(br.InputError, match="has PM"):
        br.System(top).simulate(6, method="exact")


def test_money_reaches_the_terminal_the_results_and_the_report(command, tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        currency = "<EUR>"
        production_unit = "t"
        spares.kits = { stock = 0, lead_time = 1 }
        gates.top.parallel = ["a", "b"]
        [components.a]
        life = { dist = "exponential", mean = 5 }
        repair_time = 1
        repair_cost = 9
        capacity = 1
        spare = "kits"
        [components.b]
        like = "a"
        [simulation]
        horizon = 10
        draws = 2
        replications = 200
        demand = 2
        crews = 1
        lost_production_cost = 3
        """
    )
    code, text, errors = command("run", tmp_path / "study.toml", "-o", tmp_path)
    assert code == 0, errors
    assert "<EUR>" in text and " t with probability" in text and "lose the most production" in text
    results = json.loads((tmp_path / "results.json").read_text())
    system = results["system"]
    assert (results["currency"], results["production_unit"]) == ("<EUR>", "t")
    of_components = sum(row["cost"] for row in system["components"].values())
    assert system["costs"]["repair"]["mean"] == pytest.approx(of_components)
    assert system["spares"]["kits"]["fill_rate"] == 0 and 0 < system["crews"]["utilisation"] < 1
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Cost by kind" in page and "Cost (&lt;EUR&gt;)" in page and "<EUR>" not in page
