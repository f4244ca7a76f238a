"""Correlated covariates: nothing depends on how they are centred, scaled or mixed."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayes_rel as br
from tests.support import assert_within_error, shared

RNG = np.random.default_rng(3)
LOAD = RNG.uniform(-1, 1, 60)
LIVES = pd.DataFrame(
    {"time": np.exp(3 - LOAD + 0.8 * LOAD**2) * RNG.weibull(2, 60), "failed": 1, "load": LOAD}
)
COUNTS = pd.DataFrame(
    {"unit": range(60), "failures": RNG.poisson(2 * np.exp(LOAD**2)), "exposure": 10, "load": LOAD}
)
LOG = pd.concat(
    [
        LIVES.assign(unit=range(60), event="failure"),
        LIVES.assign(unit=range(60), event="end", time=LIVES["time"] + 9),
    ]
).drop(columns="failed")
BOTH = {"covariates": ["a", "b"]}
MODELS = {
    "hazard": (br.Lifetime(**BOTH), LIVES),
    "time": (br.Lifetime(baseline="lognormal", covariate_effect="time", **BOTH), LIVES),
    "two times": (br.Lifetime(baseline="log-linear", covariate_effect="time", **BOTH), LIVES),
    "rate": (br.Rate(variation=False, **BOTH), COUNTS),
    "log": (br.VirtualAge(repair="minimal", **BOTH), LOG),
}
CODINGS = {
    "centred": lambda x: {"a": x, "b": x**2},
    "mixed": lambda x: {"a": 300 * (x + x**2) + 40, "b": (x + 1.1 * x**2) / 50 - 0.1},
    "shifted": lambda x: {"a": x + 9, "b": (x + 9) ** 2},
    "years": lambda x: {"a": 5 * x + 2013.7, "b": (5 * x + 2013.7) ** 2},
}


def coded(table, coding):
    return table.assign(**CODINGS[coding](table["load"]))


@pytest.mark.parametrize("name", MODELS)
def test_predictions_are_the_same_however_the_covariates_are_coded(name):
    (model, table), posteriors, estimates = MODELS[name], [], []
    for coding, columns in CODINGS.items():
        item = {"times": [8.0], "covariates": columns(0.9), "probability": 0.9}
        posterior = model.fit(coded(table, coding), seed=1, sampler="importance")
        posteriors.append(posterior.reliability(**item)[0])
        band = model.fit_mle(coded(table, coding)).reliability(**item)
        estimates.append([band.lower[0], band.mean[0], band.upper[0]])
    for value, estimate in zip(posteriors[1:], estimates[1:], strict=True):
        error = np.hypot(value.mc_error, posteriors[0].mc_error)
        assert_within_error(value.mean, posteriors[0].mean, error, among=15)
        assert estimate == pytest.approx(estimates[0], rel=1e-3)


def prior_of_coefficients(model, table):
    prior = model.sample_prior_predictive(table, draws=4000, seed=1)["prior"]
    return pd.DataFrame({k: x.values.ravel() for k, x in prior.items() if "coefficient" in k})


def assert_covariance(draws, covariance):
    scores = np.linalg.solve(np.linalg.cholesky(covariance), draws.to_numpy().T)
    assert_within_error(np.cov(scores), np.eye(len(scores)), (2 / len(draws)) ** 0.5)


def test_the_default_prior_is_four_times_the_inverse_covariance_of_the_columns():
    table = coded(LIVES, "shifted")
    covariance = 4 * np.linalg.inv(np.cov(table[["a", "b"]].T, bias=True))
    assert_covariance(prior_of_coefficients(br.Lifetime(**BOTH), table), covariance)


def test_no_level_of_a_text_is_special():
    table = LIVES.assign(make=["x"] * 5 + ["y"] * 15 + ["z"] * 40)
    draws = prior_of_coefficients(br.Lifetime(covariates=["make"]), table)
    assert_covariance(draws, [[4, 2], [2, 4]])


def weibull_profile(table, design, place, value):
    """Maximised here, over the shape and the other coefficients of the log scale."""
    rest, logs = np.linalg.qr(np.delete(design, place, axis=1))[0], np.log(table["time"])
    logs = logs - value * design[:, place]

    def loss(x):
        z = np.exp(x[0]) * (logs - rest @ x[1:])
        return -(x[0] + z - np.log(table["time"]) - np.exp(z)).sum()

    return -optimize.minimize(loss, [0, *(rest.T @ logs)], method="BFGS").fun


@pytest.mark.parametrize("priors", [{}, {"coefficient_b": br.Normal(mu=0, sigma=5)}])
def test_profile_bounds_lie_where_the_likelihood_has_fallen_enough(priors):
    table = coded(LIVES, "shifted")
    estimate = br.Lifetime(covariate_effect="time", priors=priors, **BOTH).fit_mle(table)
    design, bounds = np.column_stack([np.ones(60), table["a"], table["b"]]), estimate.intervals()
    for place, ends in enumerate(
        [np.log(bounds["scale"]), bounds["coefficient_a"], bounds["coefficient_b"]]
    ):
        falls = [estimate.log_likelihood - weibull_profile(table, design, place, x) for x in ends]
        assert falls == pytest.approx([special.chdtri(1, 0.1) / 2] * 2, abs=1e-3)


def test_a_steep_quadratic_on_time_does_not_overflow():
    table = LIVES.assign(time=LIVES["time"] * np.exp(3 * LOAD**2))
    model = br.Lifetime(covariate_effect="time", **BOTH)
    near, far = (
        model.fit_mle(table.assign(a=LOAD + shift, b=(LOAD + shift) ** 2)).intervals()
        for shift in (0, 14)
    )
    assert far["coefficient_b"] == pytest.approx(near["coefficient_b"], rel=1e-5)


def test_the_superalloy_gives_its_published_fit_and_a_posterior_around_it():
    table = pd.read_csv(shared("lifetime/superalloy.csv"))
    table = table.assign(a=np.log(table["pstress"]), b=np.log(table["pstress"]) ** 2)
    model = br.Lifetime(covariate_effect="time", **BOTH)
    estimate = model.fit_mle(table, probability=0.95)
    assert np.log(estimate.parameters["scale"]) == pytest.approx(217.611, abs=1e-3)
    assert estimate.intervals()["coefficient_a"] == pytest.approx((-142.188, -31.339), abs=1e-3)
    assert estimate.intervals()["coefficient_b"] == pytest.approx((2.707, 14.539), abs=1e-3)
    row = model.fit(table, seed=1, sampler="importance").summary(0.5).loc["coefficient_b"]
    assert row["lower"] < 8.48273 < row["upper"]


@pytest.mark.parametrize("priors", [{}, {"coefficient_b": 0.01}])
def test_default_priors_mean_the_same_passed_back_or_saved(priors, tmp_path):
    table, model = coded(LIVES, "years"), br.Lifetime(priors=priors, **BOTH)
    settings = {"seed": 1, "sampler": "importance", "draws": 50}
    posterior = model.fit(table, **settings)
    again = br.Lifetime(priors=model.priors_for(table), **BOTH).fit(table, **settings)
    posterior.save(tmp_path / "fit.nc")
    item = {"times": [20], "covariates": CODINGS["years"](0.2)}
    for other in again, br.load(tmp_path / "fit.nc"):
        assert other.priors == posterior.priors
        assert other.reliability(**item).mean == pytest.approx(posterior.reliability(**item).mean)


def test_an_earlier_posterior_keeps_its_centre():
    table, model = coded(LIVES, "years"), br.Lifetime(**BOTH)
    first = model.fit(table[:30], seed=1, sampler="importance", draws=50)
    second = model.fit(table[30:], prior=first, seed=1, sampler="importance")
    assert second.priors["centre_a"] == first.priors["centre_a"]
    whole = br.Lifetime(priors=first.priors, **BOTH).fit(table, seed=2, sampler="importance")
    one, other = (fit.reliability([20], covariates=CODINGS["years"](0)) for fit in (second, whole))
    assert_within_error(one.mean, other.mean, np.hypot(one.mc_error, other.mc_error))


@pytest.mark.slow
def test_nuts_and_pymc_take_the_same_joint_prior():
    table, model = coded(LIVES, "years"), br.Lifetime(**BOTH)
    one, other = (
        model.fit(table, seed=1, sampler=sampler).hazard([20], covariates=CODINGS["years"](0.9))
        for sampler in ("nuts", "importance")
    )
    assert_within_error(one.mean, other.mean, np.hypot(one.mc_error, other.mc_error))
    import pymc as pm

    graph = model.to_pymc(table)
    draws = pm.draw([graph["coefficient_a"], graph["coefficient_b"]], 2000, random_seed=1)
    covariance = 4 * np.linalg.inv(np.cov(table[["a", "b"]].T, bias=True))
    assert_covariance(pd.DataFrame(np.transpose(draws)), covariance)
