"""The plant as it stands today, and outages together, in predictions and in systems."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rel as br
from bayes_rel.models.outages import learning
from tests.support import assert_matches, assert_share, assert_within_error, outage_log, shared

STEADY = br.VirtualAge(baseline="exponential", repair="minimal", pm="minimal")
RUN = {"draws": 1, "replications": 20_000, "seed": 1}
CLOSED = [(unit, 10 * i + 5, 10 * i + 6) for i, unit in enumerate("abab")]


def part(name, rate=1e-12, **keys):
    return br.Component(name, br.Exponential(rate=rate), **{"repair_time": 10} | keys)


def at_rate(log, rate):
    return STEADY.from_draws(log, rate=rate * np.linspace(1, 1 + 1e-9, 20))


def spells(system, horizon, **keys):
    table = system.outages(1, horizon, seed=1, **keys)
    return {row.element: (row.start, row.end) for row in table.itertuples()}


def assert_mean(values, exact):
    assert_within_error(np.mean(values), exact, np.std(values) / len(values) ** 0.5)


@pytest.mark.parametrize("join", [br.parallel, lambda *units: br.Standby("pair", units)])
def test_a_pair_with_one_unit_down_rests_on_the_other(join):
    system = br.System(join(part("a", back_in=30), part("b", 0.01)))
    assert_matches(system.simulate(30, **RUN).reliability[-1], np.exp(-0.3))


def test_a_repair_that_begins_today_waits_for_its_spare_and_its_crew():
    pool = br.SparePool("seals", stock=0, lead_time=500, on_order=[70, 300])
    parts = part("a", down=True, spare=pool), part("b", back_in=75), part("c", back_in=20)
    found = spells(br.System(br.parallel(*parts)), 100, crews=1)
    assert found == {"a": (0, 85), "b": (0, 75), "c": (0, 20), "system": (0, 20)}


def test_a_system_that_is_down_today_says_so_and_the_exact_engines_refuse():
    system = br.System(part("a", down=True))
    forecast = system.simulate(40, draws=1, replications=10)
    assert forecast.mean_availability.mean == pytest.approx(0.75)
    assert any("down today" in warning for warning in forecast.warnings)
    with pytest.raises(br.BayesRelError, match="'a' is down today"):
        system.simulate(40, method="exact")


def test_a_unit_starts_as_its_log_leaves_it_unless_the_user_says_otherwise(tmp_path):
    fit = at_rate(outage_log([*CLOSED, ("a", 98, 107), ("b", 99, 103, "pm")], 100), 1e-12)
    a, b = br.Component("x", fit, repair_time=2, pm_every="never").for_each_unit()
    system = br.System(br.parallel(a, b))
    assert spells(system, 50) == {"x.a": (0, 7), "x.b": (0, 3), "system": (0, 3)}
    assert not spells(br.System(a.like("up", unit="a", down=False)), 50)
    page = br.write_report(system.simulate(50, draws=20, replications=5), tmp_path / "r.html")
    assert "Down today: x.a (down for 2" in page.read_text()


def test_the_repair_of_a_logged_outage_acts_once():
    log = outage_log([*CLOSED, ("a", 98, 107)], 100)
    fit = br.VirtualAge(repair="kijima2").from_draws(
        log, shape=3, scale=60, rho=np.linspace(0.5, 0.5 + 1e-9, 20)
    )
    table = br.System(br.Component("a", fit, unit="a", repair_time=99)).outages(4000, 27, seed=1)
    survives = fit.reliability([20], unit="a").mean[0]
    assert_share(np.sum(table.query("element == 'a'")["start"] > 0) / 4000, 1 - survives, 4000)


def test_units_that_are_down_fail_only_once_they_are_back():
    fit = at_rate(outage_log([*CLOSED, ("a", 98, 104)], 100), 0.05)
    prediction = fit.predict(10, draws=4000, seed=1)
    first = prediction.outages.query("start > 0").groupby(["unit", "draw"]).size()
    for unit, time in {"a": 6, "b": 10}.items():
        assert_share(len(first[unit]) / 4000, -np.expm1(-0.05 * time), 4000)
    assert prediction.downtime.draws.min() == pytest.approx(4)
    assert prediction.availability.mean == pytest.approx(1 - prediction.downtime.mean / 20)
    assert prediction.units["down_today"].to_dict() == {"a": True, "b": False}


def test_what_is_left_of_an_open_outage_depends_on_how_long_it_has_lasted():
    lengths = stats.lognorm(1.2).ppf((np.arange(60) + 0.5) / 60)
    rows = [("a", 40 * i + 1, 40 * i + 1 + x) for i, x in enumerate(lengths)]
    log = outage_log([*rows, ("a", 2490, None)], 2500)
    p = learning.lengths_fit(log, "failure").parameter_draws()
    law = stats.lognorm(p["sigma"], scale=np.exp(p["mu"]))
    fit, exact = at_rate(log, 1e-12), np.mean(law.sf(15) / law.sf(10))
    system = br.System(br.Component("a", fit, unit="a", repair_time=1))
    for table in (fit.predict(9, draws=3000, seed=1).outages, system.outages(3000, 9, seed=1)):
        assert_share(np.mean(table.groupby("draw")["end"].max() > 5), exact, 3000)


def test_pm_counts_against_availability_but_is_no_downtime_from_failures():
    rows = [("a", day, day + 2, "pm") for day in range(10, 100, 20)]
    fit = at_rate(outage_log([*rows, ("a", 3, 4)], 100), 1e-12)
    prediction = fit.predict(40, seed=1)
    assert prediction.availability.mean == pytest.approx(0.9) and prediction.downtime.mean == 0
    assert prediction.outages["planned"].all() and prediction.failures.mean == 0


@pytest.fixture(scope="module")
def shocked():
    truth = {"shock_fraction": 0.5, "reach": 0.6, "concentration": 2, "alike": 0.7}
    log = br.SiteShocks().simulate(units=4, failures=80, sites=2, shock_length=3, seed=1, **truth)
    return at_rate(log, 0.01)


def time_with(table, least, draws):
    """By looking at a grid of times, for units of one site."""
    grid, down = np.arange(0.01, 1000, 0.05), np.zeros((draws, 20_001), np.int8)
    for key, sign in (("start", 1), ("end", -1)):
        np.add.at(down, (table["draw"], np.searchsorted(grid, table[key])), sign)
    return 0.05 * (down.cumsum(axis=1, dtype=np.int8) >= least).sum(axis=1)


def test_a_system_and_a_prediction_describe_one_process_with_shocks(shocked):
    prediction, names = shocked.predict(1000, draws=600, seed=1), ["U1", "U2", "U3", "U4"]
    units = br.Component("x", shocked, repair_time=shocked).for_each_unit(names)
    system = br.System(br.parallel(*units)).outages(600, 1000, seed=1, age_while_down=True)
    ours, theirs = prediction.outages.query("unit in @names"), system.query("element != 'system'")
    assert_mean(prediction.failures.draws, 80 / 1.0025)
    assert_mean(theirs.groupby("draw").size(), 40 / 1.0025)
    for least in (1, 2, 4):
        one, other = time_with(ours, least, 600), time_with(theirs, least, 600)
        assert_within_error(one.mean(), other.mean(), np.sqrt((one.var() + other.var()) / 600))
    rest = time_with(prediction.outages.query("unit not in @names"), 2, 600)
    assert_mean(time_with(ours, 2, 600) + rest - prediction.down_at_once(2).draws, 0)
    assert list(prediction.sites["units"]) == [4, 4] and "shocks" in prediction.outage_fits


def test_a_shocks_outages_are_longer_but_the_mean_of_all_is_the_logs(shocked):
    """The tolerances allow for the fits of 640 outages, whose lengths vary by 1.6 means."""
    ahead = shocked.predict(1000, draws=300, seed=1).outages.query("end < 1000")
    lengths, is_joint = ahead["end"] - ahead["start"], ahead.duplicated(["draw", "start"], False)
    assert lengths.mean() == pytest.approx(0.25, rel=0.3)
    assert 1.5 < lengths[is_joint].mean() / lengths[~is_joint].mean() < 4.5


def planned_log(starts, days):
    rows = [(unit, day, day + 6, "pm") for unit, its in starts.items() for day in its]
    return outage_log([*rows, *(("a", day, day + 0.1) for day in (0.1, 0.3, 0.6))], days)


@pytest.mark.parametrize("is_apart", [True, False])
def test_planned_outages_keep_apart_where_the_log_does(is_apart):
    """The intervals are 40 and 53 days, so PM would meet in the end."""
    first, second = np.arange(1, 3000, 40.0), np.arange(20, 2950, 53.0)
    if is_apart:
        nearest = first[np.abs(first[:, None] - second).argmin(axis=0)]
        second = np.where(np.abs(second - nearest) < 6, nearest + 6, second)
    fit = at_rate(planned_log({"a": first, "b": second}, 3000), 1e-12)
    prediction = fit.predict(4000, draws=20, seed=1)
    units = br.Component("x", fit, repair_time=1, pm_time=fit).for_each_unit()
    table = br.System(br.parallel(*units)).outages(1, 4000, seed=1, age_while_down=True)
    table = table.assign(length=table["end"] - table["start"])
    by_chance = 0 if is_apart else 4000 * (6 / 40) * (6 / 53)
    for both, each in (
        (prediction.down_at_once(2).mean, 1 - prediction.availability.mean),
        (table.query("element == 'system'")["length"].sum(), table["length"].sum() / 8000),
    ):
        assert both == pytest.approx(by_chance, rel=0.25, abs=0.01)
        assert each == pytest.approx((6 / 40 + 6 / 53) / 2, rel=0.1)
    assert any("is put off" in text for text in prediction.warnings) == is_apart


def test_irregular_pm_does_not_all_fall_due_today():
    """A third of the units seem overdue, and 3 in 40 stop in any three days."""
    rng = np.random.default_rng(1)
    days = {f"u{i}": np.cumsum(6 + rng.exponential(34, 90)) for i in range(40)}
    log = planned_log({"a": []} | {unit: at[at < 990] for unit, at in days.items()}, 1000)
    ahead = at_rate(log, 1e-12).predict(4, draws=20, seed=1).outages
    assert 2 <= len(ahead.query("draw == 0")) <= 6


def test_two_new_units_fail_together_at_the_fitted_beta_factor(shocked):
    a = br.Component("a", shocked, repair_time=1e-6)
    p = learning.shocks_fit(shocked.records).parameter_draws()
    failures = br.System(br.parallel(a, a.like("b"))).simulate(500, replications=20, seed=1)
    assert_matches(failures.expected_failures[-1], 5 * np.mean(p["shock_fraction"] * p["reach"]))
    apart = br.parallel(a, a.like("b", site_shocks=False))
    assert br.System(apart).simulate(500, replications=20, seed=1).expected_failures[-1].mean < 0.01


def test_a_unit_that_is_slow_to_repair_stays_so():
    rng = np.random.default_rng(1)
    rows = [
        (unit, day, day + rng.weibull(2) * (8 if unit == "a" else 1))
        for unit in "abcdef"
        for day in range(5 + 4 * (ord(unit) - 97), 1500, 40)
    ]
    fit = at_rate(outage_log(rows, 1600), 0.02)
    system = br.System(br.Component("a", fit, unit="a", repair_time=fit))
    ahead = fit.predict(5000, draws=100, seed=1).outages
    means = (ahead["end"] - ahead["start"]).groupby(ahead["unit"]).mean()
    own = system.outages(100, 5000, seed=1).eval("end - start").mean()
    assert 4 < own / means["b"] < 16 and 4 < means["a"] / means["b"] < 16


def test_open_outages_in_the_public_pitfall():
    log = br.read_events(shared("pitfalls/open_outages.csv"), time_unit="days")
    prediction = STEADY.fit_mle(log).predict(7, draws=20_000, seed=1)
    assert prediction.failures.mean == pytest.approx(3.6, abs=0.15)
    today = prediction.outages.query("draw == 0 and start == 0")
    assert len(today) == 9 and today["end"].sum() == pytest.approx(56, abs=0.5)


def test_an_average_keeps_each_outage_with_its_draw():
    log = outage_log(CLOSED, 50)
    renewal = br.VirtualAge(repair="renewal").from_draws(
        log, shape=2, scale=np.linspace(20, 30, 200)
    )
    steady = STEADY.from_draws(log, rate=np.linspace(0.03, 0.05, 200))
    prediction = br.average(renewal, steady).predict(60, draws=200, seed=1)
    counts = pd.crosstab(prediction.outages["draw"], prediction.outages["unit"])
    assert (counts.reindex(range(200), fill_value=0) == prediction.unit_draws).all(axis=None)


PAST = [("a", 10, 20), ("b", 15, 30), ("c", 18, 19), ("a", 60, 62), ("c", 61, 70), ("b", 99, None)]


def test_a_replay_applies_the_logic_to_what_the_units_did():
    fit = at_rate(outage_log(PAST, 100), 0.01)
    a, b, c = (br.Component(unit, fit, unit=unit, repair_time=fit) for unit in "abc")
    system = br.System(br.series(br.k_of_n(2, a, b, c, name="vote"), part("unlogged")))
    with pytest.warns(br.BayesRelWarning, match="No log tells of unlogged"):
        table = system.replay()
    whole = table.query("element == 'system'")[["start", "end", "cause"]]
    assert whole.to_numpy().tolist() == [[-85, -80, "b"], [-39, -38, "c"]]
    assert table["element"].value_counts().to_dict() == dict.fromkeys(
        ["a", "b", "c", "vote", "system"], 2
    )
    pair = br.System(br.Standby("pair", [part("a"), part("c")])).replay(fit.records)
    assert pair.query("element == 'system'").eval("end - start").tolist() == [1, 1]


def test_a_systems_backtest_knows_only_its_origins_past():
    log = outage_log([*CLOSED, ("a", 59, 90)], 100)
    system = br.System(br.Component("a", STEADY.fit_mle(log), unit="a", repair_time=1, down=True))
    table = br.backtest(system, horizon=10, origins=["2024-02-15", "2024-03-01"], seed=1).to_frame()
    # On day 60 the unit has been down for as long as any outage before, and is expected back.
    assert table["actual"].tolist() == [0, 10] and table["held"].tolist() == [True, False]
    assert table["median"][0] == 0 and table["upper"][1] < 5


@pytest.mark.parametrize(("repair_time", "misses"), [(1, False), (0.01, True)])
def test_the_report_warns_where_the_model_misses_the_systems_past(repair_time, misses, tmp_path):
    fit = at_rate(outage_log([("a", day, day + 1) for day in range(5, 400, 10)], 400), 0.11)
    system = br.System(br.Component("a", fit, unit="a", repair_time=repair_time))
    forecast = system.simulate(50, draws=20, replications=5, seed=1)
    page = br.write_report(forecast, tmp_path / "r.html").read_text()
    assert "own past" in page and ("8 had more downtime" in page) == misses


def test_any_site_counts_each_site_apart():
    log = outage_log(PAST, 100, {"a": "north", "b": "south", "c": "north"})
    units = br.Component("x", at_rate(log, 0.01), repair_time=1).for_each_unit()
    system = br.System(br.any_site(2, *units, name="pair"))
    table = system.replay().query("element in ['system', 'pair.north']")
    assert table["start"].tolist() == [-82, -82, -39, -39] and len(system.components) == 3
    both = (0.01 / 1.01) ** 2
    forecast = system.simulate(2000, draws=20, replications=200, seed=1, age_while_down=True)
    assert_matches(forecast.expected_failures[-1], 2000 * 2 * both * (1 - 0.5 / 2000))
    with pytest.raises(br.InputError, match="'z' has no site"):
        br.any_site(1, part("z"))
