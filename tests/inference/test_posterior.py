import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

import bayes_rel as br
from bayes_rel.core.distributions import to_table
from bayes_rel.inference._compat import arviz
from bayes_rel.inference.mcmc import graph, importance
from tests.support import (
    SMALL_FLEET,
    assert_posterior_matches,
    assert_share,
    assert_within_error,
    effective_size,
    log_of,
)


def log_prior_of_scale(prior, repair, shape, scale, rho):
    """A default describes the time for each failure up to a typical virtual age, v/H(v)."""
    if not (anchor := to_table(prior).get("anchored")):
        return prior.to_scipy().logpdf(scale)
    n = max(anchor["expected"], 1)
    kept = 1 - rho if repair == "kijima1" else (1 - rho) / (1 + rho * (n**2 - 1))
    age = anchor["age"] * (1 / n + (n - 1 / n) * kept)
    log_gap = np.log(age) - shape * np.log(age / scale)
    return stats.norm.logpdf(log_gap, prior.mu, prior.sigma) + np.log(shape / scale)


def quadrature(log, repair, priors, shapes, scales, rhos):
    """Posterior weights on a grid that is even in log shape, log scale and rho; and final ages."""
    shape, scale, rho = np.meshgrid(shapes, scales, rhos, indexing="ij", sparse=True)
    density, ages = np.log(shape * scale) + 0 * rho, {}
    for name, values in (("shape", shape), ("rho", rho)):
        density = density + priors[name].to_scipy().logpdf(values)
    density = density + log_prior_of_scale(priors["scale"], repair, shape, scale, rho)
    for unit, rows in log.groupby("unit"):
        age = 0 * rho
        for gap, event in zip(np.diff(rows["time"], prepend=0), rows["event"], strict=True):
            density += (age / scale) ** shape - ((age + gap) / scale) ** shape
            if event == "failure":
                density += np.log(shape / scale) + (shape - 1) * np.log((age + gap) / scale)
                age = age + (1 - rho) * gap if repair == "kijima1" else (1 - rho) * (age + gap)
            else:
                age = age + gap
        ages[unit] = age
    weights = np.exp(density - density.max())
    return weights / weights.sum(), {"shape": shape, "scale": scale, "rho": rho}, ages


def midpoints(count):
    return (np.arange(count) + 0.5) / count


@pytest.fixture(scope="module")
def exact(fleet_posterior):
    # Points at rho's own quantiles stand for its prior, whose density is infinite at both ends.
    rhos = fleet_posterior.priors["rho"].to_scipy().ppf(midpoints(150))
    priors = fleet_posterior.priors | {"rho": br.Uniform(lower=0, upper=1)}
    grid = np.geomspace(0.3, 25, 120), np.geomspace(40, 4000, 300), rhos
    return quadrature(SMALL_FLEET, "kijima1", priors, *grid)


def test_a_small_fleets_posterior_matches_quadrature(fleet_posterior, exact):
    weights, values, _ = exact
    assert_posterior_matches(fleet_posterior, values, weights)
    assert fleet_posterior.divergences == 0 and (fleet_posterior.summary()["r_hat"] <= 1.01).all()


def test_a_worn_units_band_matches_quadrature(fleet_posterior, exact):
    weights, p, ages = exact
    band = fleet_posterior.reliability([150], unit="A")[0]

    def survival(p, age):
        return np.exp((age / p["scale"]) ** p["shape"] - ((age + 150) / p["scale"]) ** p["shape"])

    curve = survival(p, ages["A"])
    assert_within_error(band.mean, (weights * curve).sum(), band.mc_error)
    draws = fleet_posterior.parameter_draws()
    drawn = survival(draws, 1200 - 1130 * draws["rho"])
    for end, level in ((band.lower, 0.05), (band.median, 0.5), (band.upper, 0.95)):
        effective = effective_size(fleet_posterior, drawn <= end)
        assert_within_error(
            weights[curve <= end].sum(), level, np.sqrt(level * (1 - level) / effective)
        )


def test_default_priors_give_one_answer_in_hours_and_years_without_compiling_again(fleet_posterior):
    compiled = len(graph._COMPILED)
    in_years = br.VirtualAge().fit(SMALL_FLEET.assign(time=SMALL_FLEET["time"] / 8760), seed=2)
    assert len(graph._COMPILED) == compiled
    hours, years = (
        fleet_posterior.reliability(200, unit="A"),
        in_years.reliability(200 / 8760, unit="A"),
    )
    assert_within_error(years.mean, hours.mean, np.hypot(years.mc_error, hours.mc_error))
    assert "scale ~ LogNormal" in repr(in_years) and "<table" in in_years._repr_html_()


def test_a_seed_gives_one_posterior():
    first, second = (br.VirtualAge().fit(SMALL_FLEET, seed=5, draws=50, chains=2) for _ in range(2))
    assert first.summary().equals(second.summary())
    assert any("fewer than 400 effective draws" in text for text in first.warnings)


def test_arviz_takes_the_draws(fleet_posterior):
    assert arviz.loo(fleet_posterior.idata).n_data_points == 16
    assert arviz.summary(fleet_posterior.idata).index.tolist() == ["shape", "scale", "rho"]


def test_a_conjugate_prior_gives_its_closed_form():
    prior = br.Gamma(shape=3, scale=0.002)
    posterior = br.VirtualAge(repair="minimal", baseline="exponential", priors={"rate": prior}).fit(
        SMALL_FLEET, seed=1
    )
    exact, row = stats.gamma(3 + 12, scale=1 / (500 + 4000)), posterior.summary().loc["rate"]
    assert_within_error(row["mean"], exact.mean(), exact.std() / np.sqrt(row["ess_bulk"]))

    # Doubling the prior's weight, on the log scale, doubles its shape and its rate.
    grid, step = np.linspace(0.001, 0.008, 500), 1e-4
    nudged = stats.gamma(15 + 3 * step, scale=1 / (4500 + 500 * step))
    shift = np.log(2) * np.abs(nudged.cdf(grid) - exact.cdf(grid)).max() / step
    assert_within_error(
        posterior.prior_sensitivity()["prior"]["rate"], shift, 0.35 / np.sqrt(row["ess_bulk"])
    )


def test_priors_are_cut_to_the_parameters_range_and_numbers_fix_it():
    priors = {"shape": 2, "scale": 500, "rho": br.Normal(mu=0.9, sigma=0.3)}
    posterior = br.VirtualAge(priors=priors).fit(SMALL_FLEET, seed=1)
    flat = br.Uniform(lower=0, upper=1000)
    weights, values, _ = quadrature(
        SMALL_FLEET, "kijima1", priors | {"shape": flat, "scale": flat}, [2], [500], midpoints(500)
    )
    (row,) = posterior.summary().itertuples()
    assert_within_error(row.mean, (weights * values["rho"]).sum(), row.sd / np.sqrt(row.ess_bulk))
    assert "within 0 to 1" in repr(posterior)


@pytest.mark.parametrize("source", ["kijima2", "kijima1"])
@pytest.mark.slow
def test_kijima2_on_a_thousand_failures_sits_on_the_right_mode(source):
    horizon = {"kijima2": 30, "kijima1": 12}[source]
    log = br.VirtualAge(repair=source).simulate(
        units=20, horizon=horizon, seed=1, shape=2, scale=1, rho=0.6
    )
    assert (log["event"] == "failure").sum() > 700
    model = br.VirtualAge(repair="kijima2")
    posterior = model.fit(log, seed=1)
    assert (posterior.summary()["ess_bulk"] >= 400).all()
    grid = np.geomspace(1.3, 3, 40), np.geomspace(0.4, 2, 40), np.geomspace(0.002, 0.99, 60)
    weights, values, _ = quadrature(log.to_frame(), "kijima2", model.priors_for(log), *grid)
    peak = np.unravel_index(weights.argmax(), weights.shape)
    best = {name: axis[at] for name, axis, at in zip(values, grid, peak, strict=True)}
    draws = posterior.parameter_draws(50)
    heights = [
        model.log_likelihood(log, **{name: draws[name][i] for name in best}) for i in range(50)
    ]
    # Twice a draw's fall from its peak is χ² on 3 degrees, so only one in 20 falls by 4.
    assert np.median(heights) > model.log_likelihood(log, **best) - 4


def test_two_modes_get_their_true_weights_and_the_user_is_told():
    """A made-up model whose likelihood has two peaks, with three quarters of the mass on one."""
    from dataclasses import dataclass

    from bayes_rel.core.parameters import share

    @dataclass(frozen=True, kw_only=True, repr=False)
    class TwoPeaks(br.VirtualAge):
        def parameters(self, data):
            return [share("rho", "", (0.1, 0.9))]

        def log_terms(self, xp, data, p):
            left, right = (-(((p["rho"] - at) / 0.01) ** 2) / 2 for at in (0.2, 0.8))
            return xp.logaddexp(left, right + np.log(3))

        def residuals(self, data, p):
            return None

    posterior = TwoPeaks().fit(log_of(a=[1]), seed=1)
    assert_share((posterior.parameter_draws()["rho"] > 0.5).mean(), 0.75, 4000)
    assert any("has 2 modes" in text for text in posterior.warnings)


@pytest.mark.slow
def test_a_graph_that_pytensor_cannot_cache_samples_too():
    lives = br.Lifetime(baseline="gamma").simulate(units=60, horizon=4, seed=1, shape=3, scale=1)
    posterior = br.Lifetime(baseline="gamma").fit(lives, seed=1)
    shape, scale = np.meshgrid(np.geomspace(0.5, 30, 150), np.geomspace(0.05, 15, 150), sparse=True)
    life, failed = (
        stats.gamma(shape[..., None], scale=scale[..., None]),
        np.isfinite(lives["upper"]),
    )
    density = np.where(failed, life.logpdf(lives["lower"]), life.logsf(lives["lower"])).sum(axis=2)
    density += posterior.priors["shape"].to_scipy().logpdf(shape) + np.log(shape)
    # The scale's default describes a stand-in, whose logarithm is linear in the scale's.
    prior = posterior.priors["scale"]
    age, h = (to_table(prior)["anchored"][key] for key in ("age", "expected"))
    log_x = (special.gammaln(shape + 1) + np.log(h)) / shape + (1 - 1 / shape) * np.log1p(h)
    slope = (1 / shape + h) / (1 + h)
    log_gap = np.log(age / h) + (np.log(scale / age) + log_x) / slope
    density += stats.norm.logpdf(log_gap, prior.mu, prior.sigma) - np.log(slope)
    assert_posterior_matches(posterior, {"shape": shape}, np.exp(density - density.max()))


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_from_new_and_from_cached_code(tmp_path):
    SMALL_FLEET.to_csv(tmp_path / "log.csv", index=False)
    script = (
        "import bayes_rel as br;"
        "print(br.VirtualAge().fit('log.csv', seed=1, draws=200).summary().to_csv())"
    )
    empty_cache = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'cache'}"}
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env=empty_cache, timeout=240
        )
        for _ in range(2)
    )
    assert b"shape" in first and first == second


@pytest.mark.slow
def test_a_prior_whose_bound_defies_the_data_is_warned_of(fleet_posterior):
    bounded = br.VirtualAge(priors={"shape": br.Uniform(lower=25, upper=30)})
    warned = "keep the posterior far from"
    assert warned in " ".join(bounded.fit(SMALL_FLEET, seed=1, draws=200, chains=2).warnings)
    assert warned not in " ".join(fleet_posterior.warnings)


def test_importance_sampling_matches_quadrature(exact):
    weights, values, _ = exact
    posterior = br.VirtualAge().fit(SMALL_FLEET, seed=1, sampler="importance")
    summary = posterior.summary()
    assert posterior.diagnostics["sampler"] == "importance"
    for name, grid in values.items():
        for level, end in zip(
            (0.05, 0.5, 0.95), summary.loc[name, ["lower", "median", "upper"]], strict=True
        ):
            # The grid's own step can hold a point or two of probability.
            below = ((weights * (grid < end / step)).sum() for step in (1.04, 1 / 1.04))
            nearest = np.clip(level, *below)
            assert_within_error(
                nearest, level, (level * (1 - level) / summary["ess_bulk"][name]) ** 0.5, among=9
            )


def test_nuts_takes_over_where_importance_sampling_fails(monkeypatch):
    monkeypatch.setattr(importance, "_MOST_ROUNDS", 0)
    posterior = br.VirtualAge().fit(SMALL_FLEET, seed=1, draws=100, sampler="importance")
    assert "NUTS was used" in " ".join(posterior.warnings)
