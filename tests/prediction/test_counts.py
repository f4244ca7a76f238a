"""Predictions against closed forms, and against the system engine and the policies."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_rel as br
from calibration import fleets
from tests.support import SMALL_FLEET, assert_share, assert_within_error, log_of

DRAWS = 20_000


def assert_follows(draws, law):
    cuts = np.unique(law.ppf([0.05, 0.3, 0.5, 0.7, 0.95]))
    assert_share([(draws <= cut).mean() for cut in cuts], law.cdf(cuts), len(draws))


def assert_mean(predicted, exact, error=0.0):
    assert_within_error(predicted.mean, exact, np.hypot(predicted.mc_error, error))


def fixed(log, truth, **options):
    return br.VirtualAge(priors=truth, **options).fit_mle(log)


def constant(log, rate=1.0, **options):
    return fixed(log, {"rate": rate}, repair="minimal", baseline="exponential", **options)


def test_a_gamma_rate_gives_negative_binomial_counts():
    table = pd.DataFrame({"unit": ["a", "b"], "failures": [3, 1], "exposure": [10.0, 20]})
    model = br.Rate(variation=False, priors={"rate": br.Gamma(shape=2, scale=0.1)})
    found = model.fit(table, draws=DRAWS // 4, seed=1).predict(15, draws=DRAWS, seed=1)
    assert_follows(found.failures.draws, stats.nbinom(6, 40 / (40 + 30)))
    assert found.downtime is None and list(found.unit_draws) == ["a", "b"]
    assert found.failures.probability_above(4) == (found.failures.draws > 4).mean()


def test_demands_give_beta_binomial_counts():
    table = pd.DataFrame({"unit": ["a", "b"], "failures": [3, 0], "demands": [10, 20]})
    fit = br.Rate(priors={"alpha": 2, "beta": 9}).fit_mle(table)
    assert_follows(fit.predict(25, draws=DRAWS, seed=1).unit_draws["a"], stats.betabinom(25, 5, 16))


def test_each_units_frailty_gives_its_own_negative_binomial():
    log = log_of(a=[1, 2, 3, 4, 5, (6, "end")], b=[(6, "end")])
    options = {"repair": "minimal", "baseline": "exponential", "frailty": True}
    found = fixed(log, {"rate": 0.5, "frailty_variance": 0.5}, **options).predict(
        8, draws=DRAWS, seed=1
    )
    assert_follows(found.unit_draws["a"], stats.nbinom(2 + 5, 5 / (5 + 4)))
    assert_follows(found.unit_draws["b"], stats.nbinom(2, 5 / (5 + 4)))
    assert list(found.units.index) == ["a", "b"] and found.units["failures_so_far"].tolist() == [
        5,
        0,
    ]
    assert "point estimate" in " ".join(found.warnings)


def test_survivors_fail_by_their_conditional_probabilities():
    table = pd.DataFrame({"time": [3.0, 5, 8], "failed": [1, 0, 0], "count": [2, 40, 1]})
    found = (
        br.Lifetime(priors={"shape": 2, "scale": 10}).fit_mle(table).predict(4, draws=DRAWS, seed=1)
    )
    young, old = (1 - np.exp((age / 10) ** 2 - ((age + 4) / 10) ** 2) for age in (5, 8))
    assert_follows(found.unit_draws.iloc[:, 0], stats.binom(40, young))
    assert_mean(found.failures, 40 * young + old)
    assert "beyond any in the data" in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("pm_every", "spans"),
    [(None, [(1, 3), (0, 3), (0, 1)]), (5, [(1, 5), (0, 2)]), ("never", [(1, 7)])],
)
def test_pm_goes_on_at_the_units_pace_unless_told_otherwise(pm_every, spans):
    log = log_of(a=[(3, "pm"), 4, (6, "pm"), (9, "pm"), (10, "end")])
    fit = fixed(log, {"shape": 2, "scale": 1}, repair="minimal", pm="renewal")
    found = fit.predict(6, pm_every=pm_every, draws=4000, seed=1)
    assert_follows(found.failures.draws, stats.poisson(sum(b**2 - a**2 for a, b in spans)))


def dated(**units):
    log = log_of(**units)
    return log.assign(time=pd.Timestamp("2021-01-01") + pd.to_timedelta(log["time"], unit="D"))


def test_a_dated_horizon_is_calendar_time_and_downtime_is_the_logs_own():
    log = dated(a=[(0, "start"), 10, 30, 50, (100, "end")], gone=[(0, "start"), (40, "end")])
    fit = constant(log.assign(downtime=[None, 2, None, 2, None, None, None]), rate=0.25)
    found = fit.predict(30, draws=DRAWS, seed=1)
    # The n-th failure comes after n exponential lives and n − 1 outages.
    n = np.arange(1, 17)[:, None]
    assert_mean(found.failures, stats.gamma.cdf(30 - 2 * (n - 1), n, scale=4).sum())
    down = integrate.quad(lambda s: stats.gamma.cdf(30 - s - 2 * (n - 1), n, scale=4).sum(), 0, 2)[
        0
    ]
    assert_mean(found.downtime, down)
    assert list(found.units.index) == ["a"] and "no longer in service" in " ".join(found.warnings)


def test_without_dates_the_horizon_is_operating_time():
    log = log_of(a=[10, 30, (100, "end")]).assign(downtime=[1, 3, None])
    found = constant(log, rate=0.25).predict(40, draws=DRAWS, seed=1)
    assert_mean(found.failures, 10)
    assert_mean(found.downtime, 20)


TRUTH = {
    "shape": 1.5,
    "scale": 150,
    "rho": 0.6,
    "frailty_variance": 0.4,
    "fading_rate": 0.01,
    "drift_variance": 0.3,
    "burst_variance": 0.2,
    "season_cos_1": 0.8,
    **dict.fromkeys(["season_sin_1", "season_cos_2", "season_sin_2"], 0.1),
}


@pytest.fixture(scope="module")
def drifting():
    table = fleets.dated_fleet(TRUTH, np.random.default_rng(1), units=6)[0]
    return br.FleetModel(priors=TRUTH).fit_mle(table)


def components(fit, **settings):
    return [br.Component(name, fit, unit=name, **settings) for name in fit.records.units]


def test_a_series_systems_failures_match_the_prediction(drifting):
    system = br.System(br.series(*components(drifting, repair_time=1e-6)))
    found = system.simulate(200, draws=4000, replications=2, seed=1).expected_failures[-1]
    assert_mean(drifting.predict(200, draws=8000, seed=2).failures, found.mean, found.mc_error)


def test_spares_see_the_same_spread_as_the_prediction(drifting):
    """Were the level not shared, the units' counts would add up to less of it."""
    policy = br.Spares(components(drifting), horizon=200, service_level=0.9, replications=8)
    decision, draws = policy.decide(draws=4000, seed=1), drifting.predict(200, draws=4000, seed=2)
    enough = dict(zip(decision.options, decision.findings["probability_enough"], strict=True))
    for stock in (draws.failures.lower, draws.failures.upper):
        share = 1 - draws.failures.probability_above(stock)
        assert_within_error(enough[stock], share, (2 * share * (1 - share) / 4000) ** 0.5, among=2)


@pytest.mark.parametrize("method", ["simulate", "importance-sampling"])
def test_the_engine_follows_the_closed_form_through_the_calendar(drifting, method):
    system = br.System(br.series(components(drifting)[0]))
    times = [10, 50, 120]
    found = system.simulate(120, times=times, draws=4000, replications=10, seed=1, method=method)
    exact = drifting.reliability(times, unit=drifting.records.units[0])
    error = np.hypot(found.reliability.mc_error, exact.mc_error)
    assert_within_error(found.reliability.mean, exact.mean, error)


def test_a_new_units_hazard_has_the_season(drifting):
    truth = {name: TRUTH[name] for name in TRUTH if "season" in name} | {"rate": 0.01}
    fit = fixed(drifting.records, truth, repair="minimal", baseline="exponential", season=True)
    factors = fleets.fleet_factors(truth, np.random.default_rng(0), 36)[48:]
    assert fit.hazard(8 + 16 * np.arange(24)).mean == pytest.approx(0.01 * factors)
    assert fit.reliability([384]).mean == pytest.approx(np.exp(-0.16 * factors.sum()))
    with pytest.raises(br.BayesRelError, match="changes with the date"):
        br.System(br.series(br.Component("a", fit))).simulate(100, method="exact")


def test_the_level_today_follows_a_jump():
    days = [*np.arange(10, 600, 10), *np.arange(600, 720, 2)]
    log = dated(**{name: [(0, "start"), *days, (720, "end")] for name in "abc"})
    truth = {"rate": 0.15, "drift_variance": 0.5}
    fit = fixed(log, truth, repair="minimal", baseline="exponential", drift=True)
    count = fit.predict(30, seed=1).failures
    assert 9 < count.lower < 45 < count.upper


def test_a_long_run_policy_meets_the_mean_level_ahead():
    """In a log without dates the level of its last ages goes on. Here that is far above 1."""
    log = log_of(a=[*np.linspace(0.05, 10, 200), (10, "end")])
    truth = {"shape": 2, "scale": 3}
    fits = (
        fixed(log, truth, repair="minimal"),
        fixed(log, truth | {"drift_variance": 1}, repair="minimal", drift=True),
    )
    plain, drifted = (
        br.PeriodicReplacement(br.Component("a", fit), replacement_cost=5, repair_cost=1)
        .decide(seed=1)
        .best
        for fit in fits
    )
    assert plain == pytest.approx(3 * 5**0.5, rel=0.05) and drifted < plain / 2


@pytest.mark.parametrize(
    ("log", "horizon", "words"),
    [
        (
            dated(a=[(0, "start"), 5, 40, (90, "end")], b=[(0, "start"), 70, (90, "end")]),
            30,
            "only 3 failures",
        ),
        (dated(a=[(0, "start"), (90, "end")], b=[(0, "start"), (90, "end")]), 30, "no failure"),
        (dated(a=[(0, "start"), *np.arange(3.3, 90, 6.1), (90, "end")]), 30, "one unit"),
        (SMALL_FLEET, 3000, "longer than the record"),
    ],
)
def test_a_thin_log_gives_an_answer_and_a_warning(log, horizon, words):
    with pytest.warns(br.BayesRelWarning) as caught:
        found = br.forecast_fleet(log, horizon=horizon, seed=1)
    assert any(words in str(one.message) for one in caught)
    assert 0 <= found.failures.lower <= found.failures.median <= found.failures.upper
    assert found.plot() is not None
    # Only a horizon within the record must stay near the record's own count.
    assert horizon > 90 or found.failures.median <= (log["event"] == "failure").sum() + 1


def test_the_first_unit_may_fail_in_no_future():
    log = log_of(young=[(1e-3, "end")], old=[(100, "end")])
    fit = br.VirtualAge(repair="minimal", priors={"shape": 5, "scale": 50}).fit_mle(log)
    found = fit.predict(0.1, seed=1)
    assert list(found.units.index) == ["old", "young"]
    assert (found.units["mean"] > 0).tolist() == [True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(-1), "horizon"),
        (lambda fit: fit.predict(1, pm_every=2), "one type of PM"),
        (
            lambda fit: br.forecast_fleet(
                br.read_lifetimes(pd.DataFrame({"time": [1], "failed": 1})), 1
            ),
            "table of events",
        ),
    ],
)
def test_what_cannot_be_predicted_is_refused(call, message):
    with pytest.raises(br.InputError, match=message):
        call(constant(SMALL_FLEET))
