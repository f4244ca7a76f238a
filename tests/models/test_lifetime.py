"""Lifetimes: published fits, B-lives, and awkward tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayes_rel as br
from bayes_rel.core.arrays import NUMPY
from bayes_rel.processes.baselines import BASELINES
from tests.processes.test_definitions import LAWS
from tests.support import shared


def test_the_bearing_cage_has_its_published_b10_and_bounds():
    fit = br.Lifetime().fit_mle(shared("lifetime/bearing_cage.csv"))
    found = [fit.parameters["shape"], fit.parameters["scale"], fit.log_likelihood]
    assert found == pytest.approx([2.035319, 11792.18, -76.4369], rel=2e-6)
    assert list(fit.summary(0.95).loc["b10"]) == pytest.approx([3903, 2094.3, 22144], rel=5e-5)


@pytest.mark.parametrize(
    ("baseline", "values", "height"),
    [("weibull", [3.16047, 27718.7], -123.9954), ("lognormal", [10.14477, 0.53007], -124.6085)],
)
def test_the_shock_absorbers(baseline, values, height):
    fit = br.Lifetime(baseline=baseline).fit_mle(shared("lifetime/shock_absorbers.csv"))
    assert list(fit.parameters.values())[:2] == pytest.approx(values, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-4)


def test_the_interval_censored_turbine_parts():
    fit = br.Lifetime().fit_mle(shared("lifetime/turbine_part_cracks_interval.csv"))
    logs = np.log([fit.parameters["scale"], fit.parameters["shape"]])
    assert logs == pytest.approx([7.6880, 0.3953], abs=1e-4)
    assert fit.log_likelihood == pytest.approx(-309.6, abs=0.05)


def test_every_kind_of_row_matches_scipy():
    rows = [(2, 2, 1, 0, 1), (3, None, 4, 1, 0), (0, 1.5, 2, 0, 2), (2, 5, 3, 0.5, 1)]
    table = pd.DataFrame(rows, columns=["lower", "upper", "count", "entry", "load"])
    a, b, c, d = (stats.weibull_min(1.7, scale=4 * np.exp(-0.3 * x / 1.7)) for x in table["load"])
    expected = (
        a.logpdf(2)
        + 4 * np.log(b.sf(3) / b.sf(1))
        + 2 * c.logcdf(1.5)
        + 3 * np.log((d.sf(2) - d.sf(5)) / d.sf(0.5))
    )
    model = br.Lifetime(covariates=["load"])
    found = model.log_likelihood(table, shape=1.7, scale=4, coefficient_load=0.3)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("baseline", BASELINES)
def test_ages_and_mean_lives_match_quadrature(baseline):
    law = BASELINES[baseline]
    p = LAWS[baseline][0]
    ages = BASELINES[baseline].inverse(NUMPY, np.array([1e-4, 0.1, 30]), p)
    assert law.cumulative_hazard(NUMPY, ages, p) == pytest.approx([1e-4, 0.1, 30])
    with np.errstate(over="ignore"):
        mean = integrate.quad(
            lambda t: np.exp(-0.6 * law.cumulative_hazard(NUMPY, t, p)), 0, np.inf
        )
    assert law.mean(0.6, p) == pytest.approx(mean[0], rel=1e-7)


def test_the_bounds_of_an_exponential_mean_are_those_of_its_likelihood_ratio():
    table = pd.DataFrame({"time": [3, 5, 12], "failed": [1, 1, 0]})

    def margin(mean):
        return 2 * (2 * np.log(mean / 10) + 20 / mean - 2) - stats.chi2.ppf(0.9, 1)

    bounds = [optimize.brentq(margin, 0.1, 10), optimize.brentq(margin, 10, 1e3)]
    fit = br.Lifetime(baseline="exponential").fit_mle(table)
    assert fit.intervals()["mttf"] == pytest.approx(bounds, rel=1e-5)


AWKWARD = {
    "censored": {"lower": [90, 400, 500], "upper": [90, 400, None], "count": [1, 1, 100_000]},
    "wide": {"lower": [0, 1, 50, 2000, 10], "upper": [20, 1e4, 1e6, None, 900]},
    "tied": {"lower": [10, 20, 20], "upper": [10, 20, None], "count": [500, 700, 30]},
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables_reach_the_maximum_of_a_plain_search(name):
    table = pd.DataFrame({"count": 1} | AWKWARD[name], dtype=float).fillna(np.inf)

    def loss(logs):
        law = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
        chance = law.sf(table["lower"]) - law.sf(table["upper"])
        exact = table["lower"] == table["upper"]
        return -table["count"] @ np.log(
            np.where(exact, law.pdf(table["lower"] + ~exact), chance) + 1e-300
        )

    fit, start = br.Lifetime().fit_mle(table), [0, np.log(table["lower"].max())]
    plain = optimize.minimize(loss, start, method="Nelder-Mead", options={"fatol": 1e-9})
    assert fit.log_likelihood == pytest.approx(-plain.fun, abs=1e-5)
    summary = fit.summary()
    assert (
        (summary["lower"] < summary["estimate"]) & (summary["estimate"] < summary["upper"])
    ).all()


def test_where_only_the_last_failed_the_prior_decides():
    table = pd.DataFrame({"time": [410, 655, 700, 930], "failed": [0, 0, 0, 1]})
    with pytest.raises(br.NoMaximumError, match="No finite maximum"):
        br.Lifetime().fit_mle(table)
    posterior = br.Lifetime().fit(table, seed=1, draws=500, chains=2)
    assert any("the prior decides" in warning for warning in posterior.warnings)
    band = posterior.reliability([0, 1e3, 1e12])
    assert (band.lower >= 0).all() and (band.upper <= 1).all()


def test_a_lower_bound_above_its_upper_is_refused_by_row():
    with pytest.raises(br.InputError, match="row 2: lower is 9, above upper"):
        br.read_lifetimes(pd.DataFrame({"lower": [1, 9], "upper": [2, 3]}))


@pytest.mark.parametrize("baseline", ["weibull", "exponential", "lognormal"])
def test_a_calendar_year_gives_the_fit_of_years_since_its_middle(baseline):
    rng, since = np.random.default_rng(1), np.tile([-2, -1, 0, 1, 2], 6)
    lives = pd.DataFrame({"time": rng.weibull(2, 30) * np.exp(-0.3 * since), "failed": 1})
    model = br.Lifetime(baseline=baseline, covariates=["year"])
    near, far = (model.fit_mle(lives.assign(year=since + shift)) for shift in (0, 2016))
    pd.testing.assert_frame_equal(far.summary(), near.summary())
    assert "describe year = 2016" in far.warnings[0]
    assert far.reliability([1], covariates={"year": 2018}).mean == pytest.approx(
        near.reliability([1], covariates={"year": 2}).mean
    )
    with pytest.warns(br.BayesRelWarning, match="describe year = 2016"):
        model.log_likelihood(far.records, **far.parameters)


def test_the_interval_of_a_sharply_known_b_life_is_that_of_the_delta_method():
    """var log B10 = (1.109 − 0.514·w + 0.608·w²)/(n·shape²), w = log(−log 0.9)."""
    lives = pd.DataFrame({"time": np.random.default_rng(1).weibull(8, 10_000), "failed": 1})
    fit, w = br.Lifetime().fit_mle(lives), np.log(-np.log(0.9))
    error = np.sqrt((1.109 - 0.514 * w + 0.608 * w**2) / 10_000) / fit.parameters["shape"]
    # The observed information scatters about the expected by a few times 1/√n.
    assert np.ptp(np.log(fit.intervals()["b10"])) == pytest.approx(2 * 1.645 * error, rel=0.04)


def test_a_few_early_failures_among_many_survivors_have_a_maximum():
    time, count = np.array([1, 5, 24, 100, 8760]), np.array([1, 1, 1, 1, 1000])
    fit = br.Lifetime().fit_mle(pd.DataFrame({"time": time, "failed": time < 8760, "count": count}))

    def profile(k):
        return 4 * np.log(4 * k / (count @ time**k)) + (k - 1) * np.log(time[:4]).sum() - 4

    shape, *ends = fit.summary().loc["shape"]
    assert fit.log_likelihood == pytest.approx(profile(shape)) and profile(shape) > profile(0.15)
    drop = stats.chi2.ppf(0.9, 1) / 2
    assert [profile(shape) - profile(end) for end in ends] == pytest.approx([drop] * 2, abs=1e-4)
