"""Use, conditions, warranties and gaps in predictions, back-tests and systems, by closed forms."""

import numpy as np
import pandas as pd
import pytest

import bayes_rel as br
from bayes_rel.processes.law import FAMILIES, Law
from bayes_rel.records.joining import joined
from bayes_rel.records.timeline import as_of
from tests.support import assert_matches, assert_within_error, log_of, shared

DAY_0 = pd.Timestamp("2020-01-01")
DRAWS = 4000


def dated(days):
    return DAY_0 + pd.to_timedelta(days, unit="D")


def gained(since, until, shape=2.0, scale=50.0):
    return (np.asarray(until) / scale) ** shape - (np.asarray(since) / scale) ** shape


def known(log, repair="minimal", **options):
    """A fit whose parameters are all given."""
    values = {key: options.pop(key) for key in [*options] if key.startswith(("coeff", "rho"))}
    plain = (
        {"rate": 0.02} if options.get("baseline") == "exponential" else {"shape": 2, "scale": 50}
    )
    return br.VirtualAge(repair=repair, priors=plain | values, **options).fit_mle(log)


def assert_mean(prediction, exact):
    assert_within_error(prediction.failures.mean, exact, np.sqrt(exact / DRAWS))


def metered(header="Meter (h)"):
    """By the end, a runs 2 hours a day and has 150; b runs half an hour a day and has 50."""
    table = pd.DataFrame(
        {
            "unit": [*"aaaabb"],
            "time": dated([0, 20, 50, 100, 0, 100]),
            "event": ["start", "failure", "reading", "end", "start", "end"],
            header: [0, 20, 50, 150, 0, 50],
        }
    )
    return br.read_events(table, columns={"meter": header})


def test_each_unit_goes_on_at_its_own_pace_in_predictions_spares_and_systems():
    fit, exact = known(metered()), gained([150, 50], [210, 65]).sum()
    assert_mean(fit.predict(30, draws=DRAWS, seed=1), exact)
    assert fit.reliability([10], unit="a").mean == pytest.approx(np.exp(-gained(150, 160)))
    parts = br.Component("pump", fit, repair_time=0).for_each_unit()
    forecast = br.System(br.series(*parts)).simulate(30, draws=100, replications=100, seed=1)
    assert_matches(forecast.expected_failures[-1], exact)
    spares = br.Spares(parts, horizon=30, service_level=0.9, replications=100).decide(draws=100)
    assert_within_error(spares.findings["failures"]["mean"], exact, np.sqrt(exact / 10_000))


@pytest.mark.parametrize(("header", "pace", "warns"), [("Meter (h)", 24, False), ("km", 2, True)])
def test_a_standby_group_runs_its_unit_flat_out_if_the_meter_tells_how(header, pace, warns):
    fit = known(metered(header))
    pair = br.Standby("pair", br.Component("pump", fit, repair_time=1e9).for_each_unit())
    forecast = br.System(pair).simulate(0.5, draws=100, replications=200, seed=1)
    assert any("fails too seldom" in warning for warning in forecast.warnings) == warns
    rows = br.System(pair).histories(DRAWS, 0.5, component="pump.a", seed=1)
    failing = 1 - np.exp(-gained(150, 150 + 0.5 * pace))
    assert_within_error(sum(rows["event"] == "failure") / DRAWS, failing, np.sqrt(failing / DRAWS))


@pytest.mark.parametrize(("duty", "yearly"), [(None, 3.3), (0.5, 6.6)])
def test_a_pair_that_takes_turns(duty, yearly):
    path = shared("pitfalls/duty_standby.csv")
    log = br.read_events(path, start="2021-01-01", end="2026-01-01", duty=duty)
    fit = br.VirtualAge(repair="minimal", baseline="exponential").fit_mle(log)
    pumps = br.Component("pump", fit, repair_time=1e-3, repair_cost=1).for_each_unit()
    forecast = br.System(br.Standby("pair", pumps)).simulate(365.25, draws=100, replications=100)
    assert_within_error(forecast.expected_cost.mean, yearly, np.sqrt(yearly / 10_000))
    assert any("duty" in warning for warning in forecast.warnings) == (duty is None)
    assert_mean(fit.predict(365.25, draws=DRAWS, seed=1), 6.6)


def test_a_component_s_duty_slows_its_age():
    part = br.Component("fan", br.Weibull(shape=2, scale=50), duty=0.25, age=10)
    assert br.System(part).simulate(80).reliability[-1].mean == pytest.approx(
        np.exp(-gained(10, 30))
    )
    calendar = known(br.read_events(log_of(a=[(dated(9), "failure")]), start=DAY_0, end=dated(20)))
    with pytest.raises(br.InputError, match="counts calendar time"):
        br.System(br.Component("fan", calendar, duty=0.5)).simulate(1)


@pytest.mark.parametrize("name", sorted(set(FAMILIES) - {"piecewise"}))
def test_a_law_at_a_pace(name):
    values = {"upper": 5.0, "lower": 0.1, "location": 0.05, "value": 0.5}
    law = Law(name, **{key: values.get(key, 1.5) for key in FAMILIES[name].keys})
    times = np.array([0.1, 0.3])
    faster = law.faster(6).faster(0.5)
    assert faster.cumulative_hazard(times) == pytest.approx(law.cumulative_hazard(3 * times))
    assert faster.hazard(times) == pytest.approx(3 * law.hazard(3 * times))


@pytest.mark.parametrize("repair", ["kijima2", "ari", "ara"])
def test_a_duty_only_stretches_time(repair):
    table, memory = (
        log_of(a=[30, 70, 95, (120, "end")]),
        {"memory": 2} if repair != "kijima2" else {},
    )
    slow = known(
        br.read_events(table.assign(time=4 * table["time"]), duty=0.25), repair, rho=0.4, **memory
    )
    plain = known(table, repair, rho=0.4, **memory)
    first, second = slow.predict(400, seed=1), plain.predict(100, seed=1)
    assert first.failures.draws == pytest.approx(second.failures.draws)


def in_weather(years=3):
    """Each year is colder than the last, and colder in its first 100 days."""
    day = np.arange(round(365.2425 * years))
    cold = (day // 365.2425) / 2 + (day % 365.2425 < 100)
    series = pd.DataFrame({"date": dated(day), "cold": cold})
    table = pd.DataFrame({"unit": [*"aab"], "time": dated([100, 500, 900])})
    log = br.read_events(table, start=DAY_0, end=dated(len(day)), conditions=series)
    return known(log, baseline="exponential", covariates=["cold"], coefficient_cold=0.8), len(day)


def test_whole_past_years_are_resampled_and_shared_by_all_units():
    fit, _ = in_weather()
    means = 2 * 0.02 * 90 * np.exp(0.8 * np.array([1, 1.5, 2]))
    prediction = fit.predict(90, draws=DRAWS, seed=1)
    variance = means.mean() + means.var()
    assert_within_error(prediction.failures.mean, means.mean(), np.sqrt(variance / DRAWS) + 0.02)
    assert_within_error(prediction.failures.draws.var(), variance, variance * np.sqrt(3 / DRAWS))
    assert any("3 whole years" in warning for warning in prediction.warnings)


def test_a_given_path_holds_in_predictions_systems_and_studies(tmp_path):
    fit, end = in_weather()
    path = pd.DataFrame({"date": dated([end - 5, end + 10]), "cold": [3, -1]})
    exact = 2 * 0.02 * (10 * np.exp(2.4) + 30 * np.exp(-0.8))
    assert_mean(fit.predict(40, conditions=path, draws=DRAWS, seed=1), exact)
    system = br.System(br.series(*br.Component("main", fit).for_each_unit()))
    assert_matches(system.simulate(40, conditions=path).reliability[-1], np.exp(-exact))

    fit.save(tmp_path / "mains.nc")
    path.to_csv(tmp_path / "winter.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'conditions = "winter.csv"\n[fits.mains]\nposterior = "mains.nc"\n'
        '[components.main]\nfit = "mains"\nunits = "all"\n[gates]\ntop = { or = ["main"] }\n'
        '[simulation]\nhorizon = 40\n[predictions.next]\nfit = "mains"\nhorizon = 40\n'
    )
    results = br.run_study(tmp_path / "study.toml", tmp_path / "out")
    assert_matches(results.forecast.reliability[-1], np.exp(-exact))
    assert_within_error(
        results.predictions["next"].prediction.failures.mean, exact, (exact / 1000) ** 0.5
    )


def test_measurements_that_end_early_give_way_to_past_years():
    fit, end = in_weather()
    path = pd.DataFrame({"date": dated(end + np.arange(20)), "cold": -2})
    exact = 2 * 0.02 * (20 * np.exp(-1.6) + 60 * np.exp(0.8 * np.array([1, 1.5, 2])).mean())
    prediction = fit.predict(80, conditions=path, draws=DRAWS, seed=1)
    assert_within_error(prediction.failures.mean, exact, prediction.failures.mc_error + 0.02)
    assert any("before the horizon" in warning for warning in prediction.warnings)


def test_a_path_by_unit_sets_a_covariate_of_the_rows_and_an_exposure():
    table = log_of(a=[40, (60, "end")], b=[(30, "end")]).assign(load=[1, 1, 2], exposure=[2, 2, 3])
    log = br.read_events(table, columns={"exposure": "exposure"})
    fit = known(log, covariates=["load"], coefficient_load=0.5)
    path = pd.DataFrame({"unit": "a", "time": [0, 10], "load": [0, 2], "exposure": [0, 4]})
    exact = 4 * np.e * gained(70, 85) + 3 * np.e * gained(30, 55)
    assert_mean(fit.predict(25, conditions=path, draws=DRAWS, seed=1), exact)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ({"time": [0], "heat": [1]}, "nothing that the fit depends on. Add a column cold"),
        ({"time": [5], "cold": [1]}, "Give the conditions from then on"),
        ({"time": [0, 0], "cold": [1, 2]}, "given twice"),
    ],
)
def test_a_path_that_cannot_serve_is_refused(path, cause):
    with pytest.raises(br.InputError, match=cause):
        in_weather()[0].predict(10, conditions=pd.DataFrame(path))


@pytest.mark.parametrize("options", [{}, {"repair": "kijima1", "rho": 0}])
def test_a_warranty_of_a_log(options):
    fit = known(log_of(a=[20, (70, "end")], b=[(30, "end")], c=[(95, "end")]), **options)
    prediction = fit.predict(40, age_limit=80, new_units={0: 3, 15: 5, 99: 7}, draws=DRAWS, seed=1)
    each = [*gained([70, 30], [80, 70]), 0, 3 * gained(0, 40), 5 * gained(0, 25)]
    assert [*prediction.unit_draws] == ["a", "b", "c", "3 new at 0", "5 new at 15"]
    assert_within_error(prediction.unit_draws.mean(), each, np.sqrt(np.array(each) / DRAWS))


def test_a_warranty_of_lives():
    lives = pd.DataFrame({"time": [20, 30, 70], "failed": [1, 0, 0], "count": [1, 40, 10]})
    fit = br.Lifetime(priors={"shape": 2, "scale": 50}).fit_mle(lives)
    prediction = fit.predict(40, age_limit=60, new_units={15: 100}, draws=DRAWS, seed=1)
    each = [40, 10, 100] * -np.expm1(-gained([30, 70, 0], [60, 70, 25]))
    assert_within_error(prediction.unit_draws.mean(), each, np.sqrt(each / DRAWS))


def test_units_that_drop_out_of_a_count_are_younger():
    table = pd.DataFrame({"time": [10, 20, 30], "count": [4, 9, 8], "at_risk": [100, 70, 20]})
    fit = known(br.read_events(table, counted="within"))
    exact = gained([10, 20, 30], [22, 32, 35]) @ [30, 50, 20]
    assert_mean(fit.predict(12, age_limit=35, draws=DRAWS, seed=1), exact)


@pytest.mark.parametrize("within", [(), range(40, 90, 10)], ids=["unrecorded", "recorded"])
def test_pm_keeps_its_interval_across_a_gap(within):
    done = [(time, "pm") for time in (10, 20, 30, *within, 90, 100)]
    log = br.read_events(log_of(a=[5, *done, (104, "end")]), unwatched=[[35, 85]])
    prediction = known(log, pm="renewal").predict(26, draws=DRAWS, seed=1)
    assert any("PM every 10." in warning for warning in prediction.warnings)
    assert_mean(prediction, gained(4, 10) + 2 * gained(0, 10))


def test_a_log_as_it_stood_within_a_gap_or_between_readings():
    gapped = br.read_events(log_of(a=[3, 25, (30, "end")]), unwatched=[[12, 20]])
    expected = log_of(a=[3, (12, "end"), (15, "start"), (15, "end")])
    assert as_of(gapped, 15).to_frame().values.tolist() == expected.values.tolist()
    earlier = as_of(metered(), dated(75).timestamp() / 86400).to_frame()
    assert [*earlier["time"][earlier["event"] == "end"]] == pytest.approx([100, 37.5])


def test_a_back_test_scores_only_what_was_watched():
    table = br.VirtualAge(repair="minimal").simulate(units=6, horizon=100, shape=1, scale=5, seed=1)
    log = br.read_events(table.to_frame(), unwatched=[[55, 65]])
    model = br.VirtualAge(repair="minimal", baseline="exponential", priors={"rate": 0.2})
    result = br.backtest(model, log, 10, origins=[50, 80], seed=1)
    assert [*result.to_frame()["origin"]] == [80] and "origin 50" in result.warnings[-1]
    before = sum((log["event"] == "failure") & (log["time"] < 80))
    assert result.to_frame()["constant_mean"][0] == pytest.approx(before / 7, rel=0.06)


def test_an_update_joins_meters_gaps_and_conditions():
    series = pd.DataFrame({"date": dated(np.arange(100)), "cold": np.arange(100) % 9})
    table = pd.DataFrame(
        {
            "unit": "a",
            "time": dated([0, 12, 40, 40, 55, 80, 100]),
            "event": ["start", "failure", "end", "start", "failure", "failure", "end"],
            "km": [0, 30, 70, 70, 75, 140, 160],
        }
    )
    options = {
        "columns": {"meter": "km"},
        "conditions": series,
        "unwatched": [[dated(60), dated(70)]],
    }
    whole, old, new = (br.read_events(rows, **options) for rows in (table, table[:3], table[3:]))
    model = br.VirtualAge(repair="minimal", covariates=["cold"])
    values = {"shape": 2, "scale": 50, "coefficient_cold": 0.1}
    both = model.log_likelihood(joined(old, new), **values)
    assert both == pytest.approx(model.log_likelihood(whole, **values))


def test_steps_of_stress_follow_nelson():
    rows = [("a", 0, 10, 0, 0), ("a", 10, 14, 0, 1), ("a", 14, 15, 1, 2), ("b", 0, 8, 0, 1)]
    table = pd.DataFrame(
        [*rows, ("b", 8, 12, 0, 0)], columns=["id", "entry", "time", "failed", "x"]
    )
    lives = br.read_lifetimes(table[::-1], columns={"unit": "id"})
    values = {"shape": 2, "scale": 50, "coefficient_x": -np.log(3)}
    fit = br.Lifetime(covariates=["x"], covariate_effect="time", priors=values).fit_mle(lives)
    ages = np.array([10 + 4 * 3 + 9, 8 * 3 + 4])
    assert fit.log_likelihood == pytest.approx(
        np.log(9 * 2 * ages[0] / 2500) - gained(0, ages).sum()
    )
    failing = -np.expm1(-gained(28, 58))
    assert_mean(fit.predict(30, draws=DRAWS, seed=1), failing)
    assert len(fit.charts()) >= 2


def test_the_last_of_a_few_changes_holds_on_beside_measurements():
    """Both fail every 50 days at load 0 and every 25 at 1. Unit a's load was raised for good."""
    raised = np.append(np.arange(25, 500, 50), np.arange(510, 1000, 25))
    table = pd.DataFrame({"unit": [*"a" * 30, *"b" * 30], "time": dated([*raised, *raised])})
    days = np.array([0, 500, *range(1000)])
    load = pd.DataFrame({"unit": [*"aa", *"b" * 1000], "date": dated(days), "load": days // 500})
    log = br.read_events(table, start=dated(0), end=dated(1000), conditions=load)
    model = br.VirtualAge(repair="minimal", baseline="exponential", covariates=["load"])
    fit = model.fit_mle(log)
    assert fit.reliability([100], unit="a").mean == pytest.approx(np.exp(-4), rel=1e-4)
    # The same days of one past year had load 1, and those of the other 0.
    assert fit.expected_failures([100], unit="b").mean == pytest.approx(3, abs=0.3)
    assert any("load keeps its last value" in text for text in fit.predict(100, seed=1).warnings)


def test_a_wild_coefficient_of_the_conditions_gains_no_likelihood():
    """Frailty takes up a great hazard at little cost, and a sampler does propose such values."""
    table = pd.DataFrame({"unit": "a", "time": [10, 60, 70, 80, 90]})
    log = br.read_events(table, end=100, conditions=pd.DataFrame({"time": [0, 50], "load": [0, 1]}))
    model = br.VirtualAge(
        repair="minimal", baseline="exponential", covariates=["load"], frailty=True
    )
    sound, wild = (
        model.log_likelihood(log, rate=0.02, frailty_variance=1, coefficient_load=coefficient)
        for coefficient in (np.log(4), 1e6)
    )
    assert wild < sound
