"""Priors as risk analysis states them, against closed forms, quadrature and published values."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats

import bayes_rel as br
from bayes_rel.core.arguments import SHARE
from bayes_rel.core.distributions import from_table, to_table, within
from tests.support import (
    SMALL_FLEET,
    assert_posterior_matches,
    assert_within_error,
    effective_size,
    shared,
)

LIVES = pd.DataFrame({"time": [310, 720, 1150, 1400, 1500, 1500], "failed": [1, 1, 1, 1, 0, 0]})
TWO_PARAMETERS = [br.Weibull, br.Gamma, br.LogNormal, br.Uniform, br.Beta, br.Normal]
TWO_PARAMETERS += [br.InverseGamma, br.LogUniform]


def counts(failures, **amount):
    return pd.DataFrame({"unit": ["a"], "failures": failures, **amount})


def test_an_error_factor_is_the_95th_percentile_over_the_median():
    by_median = br.LogNormal(median=1e-5, error_factor=3).to_scipy()
    assert by_median.ppf([0.05, 0.5, 0.95]) == pytest.approx([1e-5 / 3, 1e-5, 3e-5], rel=1e-12)
    by_mean = br.LogNormal(mean=1e-5, error_factor=3).to_scipy()
    assert by_mean.mean() == pytest.approx(1e-5, rel=1e-12)
    assert by_mean.ppf(0.95) / by_mean.median() == pytest.approx(3)
    assert br.Gamma(shape=2, rate=4) == br.Gamma(shape=2, scale=0.25)


@pytest.mark.parametrize("family", TWO_PARAMETERS)
@pytest.mark.parametrize(
    "quantiles", [{0.05: 0.2, 0.95: 0.9}, {0.5: 1e-6, 0.99: 3e-4}, {0.9: 0.501, 0.1: 0.5}]
)
def test_a_distribution_from_quantiles_has_them(family, quantiles):
    found = family.from_quantiles(quantiles)
    assert type(found) is family and from_table("x", to_table(found)) == found
    assert found.to_scipy().cdf([*quantiles.values()]) == pytest.approx([*quantiles], abs=1e-7)


@pytest.mark.parametrize("family", [br.Exponential, br.HalfNormal])
def test_one_quantile_sets_a_family_of_one_parameter(family):
    assert family.from_quantiles({0.8: 3.0}).to_scipy().ppf(0.8) == pytest.approx(3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: br.LogNormal(median=1, mean=1, sigma=1), "either mu or median or mean"),
        (lambda: br.LogNormal(median=1, error_factor=1), "error_factor must be a number above 1"),
        (lambda: br.Gamma(shape=1), "either scale or rate"),
        (lambda: br.Beta.from_quantiles({0.05: 0.9, 0.95: 0.2}), "must rise"),
        (lambda: br.Beta.from_quantiles({5: 0.2, 95: 0.9}), "each probability"),
        (lambda: br.Gamma.from_quantiles({0.5: 1}), "2 quantiles"),
        (lambda: br.Component("a", br.InverseGamma(shape=2, scale=1)), "serves only as a prior"),
        (lambda: br.Lifetime(priors={"shape": br.Jeffreys()}).fit(LIVES), "not for shape"),
        (lambda: br.Lifetime(priors={"b10": 400}).fit(LIVES), "cannot be fixed"),
        (
            lambda: br.Lifetime(priors={"b10": br.HalfNormal(sigma=9), "scale": 9}).fit(LIVES),
            "both settle scale",
        ),
        (
            lambda: br.Lifetime(baseline="gamma", priors={"b10": br.HalfNormal(sigma=9)}).fit(
                LIVES
            ),
            "no prior in this model",
        ),
        (lambda: br.Lifetime(priors={"shape": pm.Poisson.dist(2)}), "discrete"),
        (lambda: br.Lifetime(priors={"shape": pm.HalfFlat.dist()}), "must be a proper"),
        (
            lambda: br.Lifetime(priors={"shape": pm.Gamma.dist(pm.HalfNormal.dist(), 1)}),
            "random parameters",
        ),
    ],
)
def test_what_cannot_work_is_refused(make, words):
    with pytest.raises(br.InputError, match=words):
        make()


@pytest.mark.parametrize("mean", [1e-7, 1e-3, 0.1, 0.5, 0.8])
def test_a_constrained_prior_has_the_moments_of_the_exact_one(mean):
    """That is exp(b·p)/√(p(1 − p)), whose moments are ratios of Kummer's function."""
    from scipy.optimize import brentq

    def moment(b, k):
        return special.poch(0.5, k) / special.poch(1, k) * special.hyp1f1(0.5 + k, 1 + k, b)

    b = brentq(lambda b: moment(b, 1) / moment(b, 0) - mean, -1 / mean, 20)
    found = within("p", br.ConstrainedNoninformative(mean=mean), SHARE).to_scipy()
    assert found.mean() == pytest.approx(mean, rel=1e-12)
    assert found.moment(2) == pytest.approx(moment(b, 2) / moment(b, 0), rel=1e-5)


@pytest.mark.parametrize(
    ("table", "prior", "exact"),
    [
        (counts(3, exposure=5e4), br.Jeffreys(), stats.gamma(3.5, scale=1 / 5e4)),
        (counts(0, exposure=5e4), br.Jeffreys(), stats.gamma(0.5, scale=1 / 5e4)),
        (counts(2, demands=40), br.Jeffreys(), stats.beta(2.5, 38.5)),
        (
            counts(3, exposure=5e4),
            br.ConstrainedNoninformative(mean=1e-5),
            stats.gamma(3.5, scale=1 / 1e5),
        ),
    ],
)
def test_noninformative_priors_give_their_closed_forms(table, prior, exact):
    name = "p" if "demands" in table else "rate"
    posterior = br.Rate(variation=False, priors={name: prior}).fit(table, seed=1)
    levels = exact.cdf(posterior.parameter_draws()[name])
    assert stats.kstest(levels, "uniform").pvalue > 1e-5


def assert_published(posterior, draws, mean, ends=(), digits=2):
    """Within Monte Carlo error of any number that rounds to the published one."""
    size = min(effective_size(posterior, draws), posterior._effective_draws)

    def half_step(x):
        return 0.5 * 10 ** (np.floor(np.log10(x)) - digits + 1)

    nearest = np.clip(draws.mean(), mean - half_step(mean), mean + half_step(mean))
    assert_within_error(draws.mean(), nearest, draws.std() / size**0.5)
    for level, end in zip((0.05, 0.95), ends, strict=False):
        least, most = (np.mean(draws < end + side * half_step(end)) for side in (-1, 1))
        assert_within_error(np.clip(level, least, most), level, (0.05 * 0.95 / size) ** 0.5)


def test_nasas_third_example():
    """NASA/SP-2009-569."""
    model = br.Rate(variation=False, priors={"rate": br.Gamma(shape=1.6, rate=365_000)})
    posterior = model.fit(counts(0, exposure=4800), seed=1)
    assert_published(posterior, posterior.parameter_draws()["rate"], 4.3e-6, (5.6e-7, 1.1e-5))


def test_nasas_sixth_example(uncompiled):
    lives = pd.DataFrame({"time": np.full(7, 12_782_181 / 7), "failed": 1})
    prior = br.LogNormal(median=5e-7, error_factor=14)
    posterior = br.Lifetime(baseline="exponential", priors={"rate": prior}).fit(lives, seed=1)
    assert_published(posterior, posterior.parameter_draws()["rate"], 5.5e-7, (2.6e-7, 9.2e-7))


@pytest.mark.slow
def test_the_pumps_of_bugs():
    priors = {"shape": br.Exponential(mean=1), "scale": br.InverseGamma(shape=0.1, scale=1)}
    pumps = br.read_counts(
        shared("counts/nuclear_pumps.csv"), columns={"unit": "pump", "exposure": "kilohours"}
    )
    posterior = br.Rate(priors=priors).fit(pumps, seed=1)
    # The published means are themselves from a sampler, and good to two digits.
    assert_published(posterior, posterior.parameter_draws()["shape"], 0.70)
    assert_published(posterior, 1 / posterior.parameter_draws()["scale"], 0.93)


def weibull_log_likelihood(shape, scale, lives=LIVES):
    law = stats.weibull_min(shape[..., None], scale=scale[..., None])
    return np.where(lives["failed"], law.logpdf(lives["time"]), law.logsf(lives["time"])).sum(-1)


SHAPE = br.LogNormal(median=2, error_factor=2)
LIFE = br.LogNormal(median=600, error_factor=2)


def on_a_grid(first, second):
    """Points that are equally likely under two priors."""
    levels = (np.arange(500) + 0.5) / 500
    return np.meshgrid(first.ppf(levels), second.ppf(levels))


@pytest.mark.parametrize("sampler", ["importance", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "over_scale"),
    [
        ("b10", lambda shape: (-np.log(0.9)) ** (1 / shape)),
        ("b0_5", lambda shape: (-np.log(0.995)) ** (1 / shape)),
        ("mttf", lambda shape: special.gamma(1 + 1 / shape)),
    ],
)
def test_a_prior_on_a_life_gives_the_posterior_of_quadrature(name, over_scale, sampler, tmp_path):
    model = br.Lifetime(priors={"shape": SHAPE, name: LIFE})
    posterior = model.fit(LIVES, seed=1, sampler=sampler)
    shape, life = on_a_grid(SHAPE.to_scipy(), LIFE.to_scipy())
    grid = {"shape": shape, "scale": life / over_scale(shape)}
    assert_posterior_matches(posterior, grid, np.exp(weibull_log_likelihood(**grid)))
    assert f"{name} ~ LogNormal" in repr(posterior) and "scale" not in posterior.priors
    posterior.save(tmp_path / "fit.nc")
    assert repr(br.load(tmp_path / "fit.nc")) == repr(posterior)
    assert (
        model.fit_mle(LIVES).parameters["scale"] == br.Lifetime().fit_mle(LIVES).parameters["scale"]
    )


@pytest.mark.parametrize(
    ("model", "name"),
    [
        *((br.Lifetime(baseline=one), "b10") for one in ("lognormal", "log-linear", "rational")),
        *((br.Lifetime(baseline=one), "mttf") for one in ("lognormal", "gamma", "exponential")),
        *((br.Lifetime(covariates="load"), name) for name in ("b10", "mttf")),
        (br.Rate(), "mean"),
        (br.Rate(covariates="load"), "mean"),
    ],
)
@pytest.mark.parametrize("over", ["exposure", "demands"])
def test_the_quantity_with_the_prior_has_it_before_the_data(model, name, over):
    prior = (
        br.LogUniform(lower=0.05, upper=0.2)
        if name == "mean"
        else br.LogUniform(lower=200, upper=900)
    )
    table = LIVES.assign(load=[3, 4, 3, 5, 4, 4])
    if name == "mean":
        table = table.rename(columns={"time": over, "failed": "failures"}).assign(unit=[*"abcdef"])
    model = type(model)(**model.options | {"priors": {name: prior}})
    draws = model.sample_prior_predictive(table, draws=20, seed=1)["prior"][name].to_numpy()
    stratified = prior.to_scipy().ppf((np.arange(20) + 0.5) / 20)
    assert np.sort(draws[0]) == pytest.approx(stratified, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "exact"),
    [
        (lambda: pm.Gamma.dist(alpha=0.5, beta=2), stats.gamma(0.5, scale=0.5)),
        (lambda: pm.HalfCauchy.dist(beta=3), stats.halfcauchy(scale=3)),
        (lambda: pm.Triangular.dist(lower=1, c=2, upper=5), stats.triang(0.25, 1, 4)),
        (lambda: pm.StudentT.dist(nu=3, mu=5, sigma=1), stats.t(3, 5)),
        (lambda: pm.TruncatedNormal.dist(mu=2, sigma=1, upper=3), stats.truncnorm(-np.inf, 1, 2)),
    ],
)
def test_a_pymc_distribution_keeps_its_quantiles(given, exact):
    prior = br.Lifetime(priors={"shape": given()}).priors["shape"]
    levels = np.array([1e-4, 0.05, 0.5, 0.95, 0.9999])
    assert prior.to_scipy().cdf(exact.ppf(levels)) == pytest.approx(levels, rel=2e-3)


@pytest.mark.parametrize("sampler", ["importance", pytest.param("nuts", marks=pytest.mark.slow)])
def test_pymcs_and_the_other_families_give_the_posterior_of_quadrature(sampler, tmp_path):
    scale = br.LogUniform(lower=500, upper=2000)
    model = br.Lifetime(priors={"shape": pm.Wald.dist(mu=1, lam=3), "scale": scale})
    posterior = model.fit(LIVES, seed=1, sampler=sampler)
    shape, scale = on_a_grid(stats.invgauss(1 / 3, scale=3), scale.to_scipy())
    weights = np.exp(weibull_log_likelihood(shape, scale))
    assert_posterior_matches(posterior, {"shape": shape, "scale": scale}, weights)
    posterior.save(tmp_path / "fit.nc")
    assert repr(br.load(tmp_path / "fit.nc")) == repr(posterior) and "Wald" in repr(posterior)
    assert [one.name for one in model.to_pymc(LIVES).free_RVs] == ["shape", "log_scale"]


def test_jeffreys_prior_is_that_of_the_kind_of_records():
    """Lives give gamma(n, total time), and a log gamma(n + 0.5, total time)."""
    options = {"baseline": "exponential", "priors": {"rate": br.Jeffreys()}}
    for model, table, shape, time in (
        (br.Lifetime(**options), LIVES, 4, 6580),
        (br.VirtualAge(repair="minimal", **options), SMALL_FLEET, 12.5, 4000),
    ):
        posterior = model.fit(table, seed=1, sampler="importance")
        rates = stats.gamma(shape, scale=1 / time).ppf((np.arange(4000) + 0.5) / 4000)
        assert_posterior_matches(posterior, {"rate": rates}, np.ones(4000))
        with pytest.raises(br.InputError, match="improper"):
            model.sample_prior_predictive(table)


def test_a_study_states_them_all(command, tmp_path):
    counts(3, exposure=5e4).to_csv(tmp_path / "counts.csv", index=False)
    priors = {
        "a": '{ dist = "jeffreys" }',
        "b": '{ dist = "constrained-noninformative", mean = 1e-5 }',
        "c": '{ dist = "gamma", shape = 2, rate = 1e5 }',
        "d": '{ dist = "gamma", quantiles = { 0.05 = 1e-5, "0.95" = 1e-4 } }',
    }
    (tmp_path / "study.toml").write_text(
        "".join(
            f'[fits.{name}]\ndata = "counts.csv"\nmodel = "rate"\nvariation = false\n'
            f'method = "bayes"\npriors.rate = {prior}\n'
            for name, prior in priors.items()
        )
    )
    assert command("run", tmp_path / "study.toml", "-o", tmp_path / "out")[0] == 0
    found = {
        name: br.load(tmp_path / "out" / "fits" / f"{name}.nc").priors["rate"] for name in priors
    }
    assert found == {
        "a": br.Jeffreys(),
        "b": br.ConstrainedNoninformative(mean=1e-5),
        "c": br.Gamma(shape=2, rate=1e5),
        "d": br.Gamma.from_quantiles({0.05: 1e-5, 0.95: 1e-4}),
    }


def test_they_serve_as_uncertain_numbers_in_a_system():
    rate = br.ConstrainedNoninformative(mean=1e-3)
    part = br.Component("a", br.Exponential(rate=rate))
    band = br.System(br.Or(part)).simulate(horizon=1000, seed=1, draws=2000).reliability
    exact = integrate.quad(lambda x: np.exp(-1000 * x) * stats.gamma.pdf(x, 0.5, 0, 2e-3), 0, 0.1)[
        0
    ]
    assert_within_error(band.mean[-1], exact, band.mc_error[-1])
