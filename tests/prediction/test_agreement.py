"""Two ways to say one thing give one forecast, and so do the parts that forecast it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rel as br
from bayes_rel.core.parameters import share
from bayes_rel.processes.effects import EFFECTS, RepairEffect
from bayes_rel.records.table import subset
from tests.records.test_span import dated
from tests.support import assert_matches, assert_within_error, log_of, shared

SEEDS = range(3)
WEAR = {"shape": 2.5, "scale": 100.0}


def assert_agree(first, second):
    assert_within_error(first.mean, second.mean, np.hypot(first.mc_error, second.mc_error), among=9)


@pytest.mark.parametrize("seed", SEEDS)
def test_start_and_end_rows_that_say_nothing_new_change_no_forecast(seed):
    rng = np.random.default_rng(seed)
    units, days = rng.integers(3, 40), rng.integers(200, 2000)
    rows = [
        (f"u{u}", day) for u in range(units) for day in rng.integers(days, size=rng.poisson(4) + 1)
    ]
    rows += [("u0", 0), ("u1", days)]
    limits = {"start": 0, "end": days}
    model = br.VirtualAge(repair="kijima1", priors={"rho": 0.5})
    forecasts = []
    for kept in rng.uniform(size=(2, units, 2)) < [[[1]], [[rng.choice([0, 0.5])]]]:
        said = [
            (f"u{u}", day, event)
            for u in range(units)
            for (event, day), is_kept in zip(limits.items(), kept[u], strict=True)
            if is_kept
        ]
        forecasts.append(model.fit_mle(dated(rows + said)).predict(days / 4, seed=rng.integers(99)))
    assert set(forecasts[0].units.index) == set(forecasts[1].units.index)
    assert_agree(*(forecast.failures for forecast in forecasts))


def test_a_list_of_failures_in_a_fleet_that_seldom_fails_forecasts_its_constant_rate():
    rng = np.random.default_rng(0)
    rows = zip(rng.integers(400, size=240).astype(str), np.linspace(0, 1200, 240), strict=True)
    prediction = br.forecast_fleet(dated(rows).drop(columns="event"), 300, seed=1)
    # The rate is known to 1/√240, and the priors may move it by that much.
    assert prediction.failures.mean == pytest.approx(60, rel=240**-0.5 + 0.02)
    assert any("never failed seem to be missing" in text for text in prediction.warnings)


@pytest.mark.parametrize("seed", SEEDS)
def test_splitting_lives_into_rows_changes_no_forecast(seed):
    rng = np.random.default_rng(seed)
    lives, ends = 100 * rng.weibull(2, 40), rng.uniform(20, 120, 40)
    whole = pd.DataFrame(
        {"unit": range(40), "time": np.minimum(lives, ends), "failed": lives < ends}
    )
    cuts = np.sort(rng.uniform(size=(2, 40)), axis=0) * whole["time"].to_numpy()
    parts = [
        whole.assign(entry=0.0, time=cuts[0], failed=False),
        whole.assign(entry=cuts[0], time=cuts[1], failed=False),
        whole.assign(entry=cuts[1]),
    ]
    fit = br.Lifetime().fit_mle(pd.concat(parts).sample(frac=1, random_state=seed))
    assert fit.parameters == pytest.approx(br.Lifetime().fit_mle(whole).parameters, rel=1e-4)
    law = stats.weibull_min(fit.parameters["shape"], scale=fit.parameters["scale"])
    ages = whole["time"][~whole["failed"]]
    prediction = fit.predict(30, seed=seed)
    assert sorted(prediction.units.index) == sorted(ages.index.astype(str))
    assert_matches(prediction.failures, (1 - law.sf(ages + 30) / law.sf(ages)).sum(), among=3)


def test_an_update_continues_the_lives_that_it_names():
    first = pd.DataFrame({"unit": list("abcd"), "time": [5, 10, 10, 10], "failed": [1, 0, 0, 0]})
    later = pd.DataFrame({"unit": list("bc"), "entry": 10, "time": [14, 20], "failed": [1, 0]})
    fit = br.Lifetime(baseline="exponential").fit(first, sampler="importance", seed=1)
    assert sorted(fit.update(later, seed=1).predict(5).units.index) == ["c", "d"]


def test_lives_that_may_be_split_are_refused_without_names():
    rows = pd.DataFrame({"entry": [0, 7, 0, 0], "time": [7, 9, 4, 6], "failed": [0, 0, 1, 1]})
    with pytest.raises(br.InputError, match=r"parts of one life. Add a unit column"):
        br.Lifetime().fit_mle(rows).predict(1)


def test_the_split_fans_are_58():
    prediction = br.Lifetime().fit_mle(shared("pitfalls/fan_split.csv")).predict(10_000, seed=1)
    assert len(prediction.units) == 58
    assert_within_error(prediction.failures.mean, 18.2, prediction.failures.mc_error + 0.02)


def maintained(ages, **intervals):
    """A log of units of these ages with a failure each, under routines by their kind."""
    rows = [
        (f"u{u}", time, "replace" if kind == "replace" else "pm", "" if kind == "replace" else kind)
        for u, age in enumerate(ages)
        for kind, every in intervals.items()
        for time in np.arange(every, age, every)
    ]
    rows += [(f"u{u}", age / 3, "failure", "") for u, age in enumerate(ages)]
    rows += [(f"u{u}", age, "end", "") for u, age in enumerate(ages)]
    return pd.DataFrame(rows, columns=["unit", "time", "event", "pm_type"])


def three_ways(fit, horizon, seed, **pm):
    """The failures by `predict`, in a series system, and by `spares`; and all their warnings."""
    prediction = fit.predict(horizon, draws=3000, seed=seed, **pm)
    units = br.Component("p", fit, repair_time=0, **pm).for_each_unit()
    system = br.System(br.series(*units)).simulate(horizon, draws=10, replications=300, seed=seed)
    spares = br.Spares(units, horizon=horizon, service_level=0.9, replications=300)
    decision = spares.decide(draws=10, seed=seed)
    means = [prediction.failures.mean, system.expected_failures[-1].mean]
    means.append(decision.findings["failures"]["mean"])
    # Each rests on 3,000 histories of one law.
    return means, prediction.failures.mc_error, [x.warnings for x in (prediction, system, decision)]


@pytest.mark.parametrize("pm_every", [None, 45.0, "never"])
def test_young_units_share_in_the_fleets_pm_unless_the_user_says_otherwise(pm_every):
    ages, horizon = np.array([400, 430, 310, 50, 20, 75]), 200
    fit = br.VirtualAge(repair="minimal", pm="renewal", priors=WEAR).fit_mle(
        maintained(ages, oil=60)
    )
    every, expected = {None: 60, "never": np.inf}.get(pm_every, pm_every), 0
    for since in ages % 60:
        stops = np.arange(max(every - since, 0), horizon, every) if every < np.inf else []
        lengths = np.diff([-since, *stops, horizon])
        expected += ((lengths / 100) ** 2.5).sum() - (since / 100) ** 2.5
    means, error, warnings = three_ways(fit, horizon, 1, pm_every=pm_every)
    assert_within_error(means, expected, error, among=3)
    for own in warnings:
        assert sum("every 60.0" in text and "too young" in text for text in own) == (not pm_every)


@pytest.mark.parametrize(
    ("seed", "routines"),
    list(enumerate([{}, {"oil": 35}, {"oil": 35, "rebuild": 130}, {"oil": 35, "replace": 170}])),
)
def test_predict_spares_and_a_series_system_agree(seed, routines):
    rng = np.random.default_rng(seed)
    log = maintained([600, 550, *rng.uniform(10, 500, 4)], **routines)
    model = br.VirtualAge(repair="kijima2")
    truth = WEAR | {name: rng.uniform(0.2, 0.9) for name in model.priors_for(log) if "rho" in name}
    fit = br.VirtualAge(repair="kijima2", priors=truth).fit_mle(log)
    means, error, _ = three_ways(fit, 250, seed)
    assert_within_error(means[1:], means[0], error * 2**0.5, among=4)


def test_a_unit_that_long_went_without_pm_gets_none():
    log = pd.concat([maintained([400, 430], oil=60), log_of(old=[100, (500, "end")])]).fillna("")
    fit = br.VirtualAge(repair="minimal", pm="renewal", priors=WEAR).fit_mle(log)
    prediction = fit.predict(100, seed=1)
    old = prediction.units.loc["old"]
    assert_within_error(old["mean"], 6**2.5 - 5**2.5, old["mc_error"])
    assert any("not for 1 unit" in text for text in prediction.warnings)


def test_a_studys_spares_and_its_sweep_to_never_follow_the_same_rule(tmp_path):
    maintained([400, 430], oil=60).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "study.toml").write_text("""
        [fits.f]
        data = "log.csv"
        model = "minimal"
        pm = "renewal"
        method = "mle"
        priors = { shape = 2.5, scale = 100 }
        [components.p]
        fit = "f"
        unit = "u0"
        repair_time = 0
        [simulation]
        horizon = 200
        draws = 10
        replications = 200
        [decisions.usual]
        policy = "spares"
        fit = "f"
        service_level = 0.9
        [decisions.without]
        policy = "spares"
        fit = "f"
        pm_every = "never"
        service_level = 0.9
        [decisions.sweep]
        policy = "sweep"
        key = "components.p.pm_every"
        values = [60, "never"]
        objective = "expected_failures"
    """)
    decisions = br.run_study(tmp_path / "study.toml").decisions
    usual, without = (decisions[key].findings["failures"]["mean"] for key in ("usual", "without"))
    unmaintained = 2.4**2.5 - 0.4**2.5
    assert_within_error(without, unmaintained + 2.1**2.5 - 0.1**2.5, (15 / 4000) ** 0.5)
    assert usual < 3
    never = decisions["sweep"].to_frame()["mean"].iloc[-1]
    assert_within_error(never, unmaintained, (unmaintained / 2000) ** 0.5)


def test_an_average_of_fits_to_demands_counts_demands_and_refuses_time():
    counts = pd.DataFrame({"unit": list("ab"), "failures": [10, 30], "demands": [1000, 1000]})
    model, rng = br.Rate(variation=False), np.random.default_rng(0)
    draws = rng.beta(40, 1960, (2, 400))
    both = br.average(
        {name: model.from_draws(counts, p=p) for name, p in zip("xy", draws, strict=True)}
    )
    assert_within_error(both.predict(500, seed=1).failures.mean, 20, 0.25)
    with pytest.raises(br.InputError, match="says nothing of failures in time"):
        both.expected_failures([100])


def test_a_component_takes_the_parameters_of_a_registered_effect(monkeypatch):
    effect = RepairEffect(
        parameters=[share("rho", "new age"), share("reach", "older age")],
        recent=lambda p: p["rho"],
        older=lambda p: p["rho"] * p["reach"],
    )
    monkeypatch.setitem(EFFECTS, "reaching", effect)
    life = br.Weibull(**WEAR)
    pump = br.Component("a", life, repair="reaching", rho=0.6, reach=0, repair_time=0)
    for reach, name in ((0, "kijima1"), (1, "kijima2")):
        pair = pump.like("a", reach=reach), pump.like("a", repair=name)
        ours, known = (br.System(x).simulate(400, replications=50, seed=1) for x in pair)
        assert ours.expected_failures.mean == pytest.approx(known.expected_failures.mean)
    with pytest.raises(br.InputError, match="needs reach"):
        br.Component("a", life, repair="reaching", rho=0.6)
    with pytest.raises(br.InputError, match="reach must"):
        pump.like("b", reach=2)


def test_a_fit_that_ended_dated_units_at_their_last_failure_refuses_to_forecast():
    """As one that an earlier release saved."""
    log = br.read_events(dated([("a", 0), ("a", 30), ("a", 45), ("b", 70), ("b", 400)]))
    fit = br.VirtualAge(repair="minimal", priors=WEAR).fit_mle(subset(log, log["event"] != "end"))
    with pytest.raises(br.InputError, match=r"ends a at the last event.*fit it again"):
        fit.predict(100)
