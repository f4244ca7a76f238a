"""Load sharing, from system lives and from component lives."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import bayes_rel as br
from tests.support import (
    FALSE_ALARM,
    assert_few_divergences,
    assert_share,
    assert_within_error,
    shared,
)

# Cha (2009).
TIMES = np.array(
    [
        *(10.204, 14.630, 19.622, 20.040, 20.446, 34.526, 37.106, 45.062, 48.810, 60.244),
        *(62.056, 110.618, 147.338, 153.560, 157.782, 159.560, 193.470, 225.338, 369.882, 541.912),
    ]
)
ALL = pd.DataFrame({"time": TIMES, "failed": 1})
STOPPED = pd.DataFrame({"time": np.minimum(TIMES, TIMES[9]), "failed": TIMES[9] >= TIMES})


@pytest.mark.parametrize(
    ("table", "estimator", "fixed", "expected", "height"),
    [
        (ALL, "mle", {}, (0, 0.0082230, 121.610, 0.956), -119.47350),
        (STOPPED, "mle", {}, (2.2828, 0.0152052, 68.050, 0.898), -54.18625),
        (ALL, "first-failure", {}, (10.204, 0.0089762, 121.610, 0.986), -np.inf),
        (ALL, "modified", {}, (7.419, 0.0087572, 121.610, 0.979), None),
        (STOPPED, "first-failure", {}, (10.204, 0.0186992, 63.682, 0.947), -np.inf),
        (STOPPED, "mle", {"guarantee": 7.419}, (7.419, 0.0173023, 65.215, 0.929), None),
    ],
)
def test_the_papers_lives(table, estimator, fixed, expected, height):
    fit = br.LoadSharing(estimator=estimator, priors={"theta": 2} | fixed).fit_mle(table)
    found = [*map(fit.parameters.get, ("guarantee", "rate", "mttf")), fit.reliability(20).mean[0]]
    assert (np.abs(np.subtract(found, expected)) <= [5e-4, 1e-7, 1e-3, 5e-4]).all(), found
    assert height is None or fit.log_likelihood == pytest.approx(height, abs=1e-5)


def test_the_estimators_stand_side_by_side_in_the_report(tmp_path):
    fit = br.LoadSharing(estimator="first-failure", priors={"theta": 2}).fit_mle(ALL)
    table = fit.details()["Estimators side by side"]
    assert list(table["guarantee"]) == pytest.approx([0, 10.204, 7.419], abs=5e-4)
    assert "side by side" in br.write_report(fit, tmp_path / "report.html").read_text()


@pytest.mark.parametrize("theta", [0.5, 1.999, 2.00001, 5])
def test_the_likelihood_is_the_papers_and_equals_its_mirrors(theta):
    s, rate = STOPPED["time"] - 3, 0.01
    one, both = np.exp(-theta * rate * s), np.exp(-2 * rate * s)
    terms = np.where(STOPPED["failed"], 2 * theta * rate * (one - both), 2 * one - theta * both)
    for values in ((rate, theta), (theta * rate / 2, 4 / theta)):
        found = br.LoadSharing().log_likelihood(
            STOPPED, guarantee=3, rate=values[0], theta=values[1]
        )
        assert found == pytest.approx(np.log(terms / (2 - theta)).sum(), rel=1e-9)


def test_with_theta_free_the_papers_lives_have_no_maximum():
    with pytest.raises(br.NoMaximumError):
        br.LoadSharing().fit_mle(ALL)


@pytest.mark.parametrize("fixed", [{"theta": 2}, {}])
@pytest.mark.slow
def test_the_posterior_of_the_papers_lives_matches_quadrature(fixed):
    posterior = br.LoadSharing(priors=fixed).fit(ALL, seed=1)
    middles = (np.arange(80) + 0.5) / 80
    thetas = [2 - 1e-6] if fixed else 2 * middles**2
    mu, pace, theta = np.meshgrid(TIMES[0] * middles, 0.002 + 0.022 * middles, thetas)
    rate = pace * (1 / 2 + 1 / theta)
    weights = posterior.priors["rate"].to_scipy().pdf(pace) * np.sqrt(theta)
    for s in (time - mu for time in TIMES):
        weights *= (
            2 * theta * rate * (np.exp(-theta * rate * s) - np.exp(-2 * rate * s)) / (2 - theta)
        )
    grid, summary = {"guarantee": mu, "theta": theta, "mttf": mu + 1 / pace}, posterior.summary()
    for name in grid.keys() - fixed:
        error = summary["sd"][name] / np.sqrt(summary["ess_bulk"][name])
        assert_within_error(summary["mean"][name], np.average(grid[name], weights=weights), error)
    assert_few_divergences(posterior)


def test_freunds_rates_are_failures_over_time_at_risk():
    rows = [
        (1, "a", 2, 1),
        (1, "b", 5, 1),
        (2, "a", 4, 1),
        (2, "b", 3, 1),
        (3, "a", 1, 1),
        (3, "b", 7, 0),
    ]
    table = pd.DataFrame(rows, columns=["system", "component", "time", "failed"])
    fit = br.LoadSharing(rule="freund").fit_mle(table)
    expected = {"rate_a": 2 / 6, "theta_a": 1 / (2 / 6), "rate_b": 1 / 6, "theta_b": 6 / 9}
    assert fit.parameters == pytest.approx(expected, rel=1e-4)
    lives = fit.model.simulate(systems=20_000, seed=1, **expected).to_frame()
    share, exact = (lives.groupby("system")["time"].max() > 6).mean(), fit.reliability(6).mean
    assert_share(share, exact, 20_000)
    gained = integrate.quad(lambda t: fit.hazard(t).mean[0], 0, 6)[0]
    assert np.exp(-gained) == pytest.approx(exact[0])


def test_stages_accumulate_exposure():
    law, table = stats.weibull_min(1.8, scale=9), pd.DataFrame({"system": "s", "time": [2, 3, 4.5]})
    ages = np.cumsum([2, 1.5 * 1, 2.5 * 1.5])
    expected = law.logpdf(ages).sum() + np.log(1.5 * 2.5) + 2 * law.logsf(ages[-1])
    model = br.LoadSharing(units=5, needed=3)
    found = model.log_likelihood(table, shape=1.8, scale=9, theta_1=1.5, theta_2=2.5)
    assert found == pytest.approx(expected)


def test_a_power_rule_is_recovered_and_predicts_the_simulated_systems():
    truth, options = (
        {"shape": 1.8, "scale": 9, "power": 1.5},
        {"units": 6, "needed": 3, "rule": "power"},
    )
    table = br.LoadSharing(**options).simulate(systems=5000, seed=1, **truth)
    assert (
        br.LoadSharing(**options).fit_mle(table).likelihood_ratio_test(**truth).p_value
        > FALSE_ALARM
    )
    given, times = br.LoadSharing(**options, priors=truth).fit_mle(table), np.array([3, 5, 8])
    lives, exact = table.to_frame().groupby("system")["time"].max(), given.reliability(times).mean
    assert_share([(lives > t).mean() for t in times], exact, 5000)


@pytest.mark.parametrize("power", [1, 12])
def test_exponential_stages_have_their_matrix_solution_however_short_the_last(power):
    model = br.LoadSharing(
        units=4, rule="power", baseline="exponential", priors={"rate": 1, "power": power}
    )
    fit, times = model.fit_mle(model.simulate(systems=2, seed=1)), [0.02, 0.3, 1.5]
    rates = np.array([k * (4 / k) ** power for k in (4, 3, 2, 1)])
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)
    states = np.array([linalg.expm(generator * t)[0] for t in times])
    assert fit.reliability(times).mean == pytest.approx(states.sum(axis=1), abs=1e-3)
    hazards = rates[-1] * states[:, -1] / states.sum(axis=1)
    assert fit.hazard(times).mean == pytest.approx(hazards, rel=0.02)


@pytest.mark.usefixtures("uncompiled")
def test_the_concrete_beam_wires_fit():
    model = br.LoadSharing(units=35, covariates=["initial_stress"])
    posterior = model.fit(
        shared("load_sharing/concrete_beam_wires.csv"), seed=1, draws=500, chains=2
    )
    summary, estimate = posterior.summary(), model.fit_mle(posterior.records).parameters
    assert (summary["lower"][["power", "coefficient_initial_stress"]] > 0).all()
    assert all(row["lower"] < estimate[name] < row["upper"] for name, row in summary.iterrows())


def test_more_failures_than_members_are_refused_by_row():
    with pytest.raises(br.InputError, match="row 3: this system lists more than its 2 members"):
        br.LoadSharing(units=2).fit_mle(pd.DataFrame({"system": "s", "time": [2, 3, 4]}))
