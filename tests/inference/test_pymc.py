"""Users' own PyMC models, draws from elsewhere, and predictive samples in ArviZ."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray
from scipy import stats

import bayes_rel as br
from bayes_rel.inference._compat import arviz
from tests.support import SMALL_FLEET, assert_posterior_matches, assert_within_error

MODEL, AT = br.VirtualAge(), {"shape": 2.0, "scale": 600.0, "rho": 0.5}
QUICK = {"mode": "FAST_COMPILE"}


def test_a_log_can_be_observed_twice_and_drawn_by_pymc():
    half = SMALL_FLEET[SMALL_FLEET["unit"] < "C"]
    with pm.Model() as own:
        scales = pm.Uniform("scales", 300, 900, shape=2, default_transform=None)
        MODEL.observe("one", SMALL_FLEET, shape=2, scale=scales[0], rho=0.5)
        MODEL.observe("other", half, shape=2, scale=scales[1], rho=0)
        drawn = pm.sample_prior_predictive(5, random_seed=1, compile_kwargs={**QUICK})
    expected = MODEL.log_likelihood(SMALL_FLEET, **AT) - 2 * np.log(600)
    expected += MODEL.log_likelihood(half, shape=2, scale=400, rho=0)
    assert own.compile_logp(**QUICK)({"scales": np.array([600.0, 400.0])}) == pytest.approx(
        expected
    )
    assert drawn["prior_predictive"]["one"].shape == (1, 5, 4)
    assert [*drawn["observed_data"]["other"].values] == [5, 3]


def test_a_value_outside_its_range_has_no_density():
    with pm.Model() as own:
        MODEL.observe("log", SMALL_FLEET, **AT | {"rho": pm.Normal("rho")})
    assert own.compile_logp(**QUICK)({"rho": 1.2}) == -np.inf


def test_to_pymc_keeps_its_names_and_has_the_priors_times_the_likelihood():
    model = br.VirtualAge(priors={"scale": br.Gamma(shape=3, scale=200)})
    graph = model.to_pymc(SMALL_FLEET)
    assert [one.name for one in graph.free_RVs] == [*AT] and not graph.potentials
    point = {"shape_log__": np.log(2), "scale_log__": np.log(600), "rho_logodds__": 0.0}
    priors = sum(one.to_scipy().logpdf(AT[k]) for k, one in model.priors_for(SMALL_FLEET).items())
    found = graph.compile_logp(jacobian=False, **QUICK)(point)
    assert found == pytest.approx(priors + model.log_likelihood(SMALL_FLEET, **AT))


def test_fitting_leaves_the_users_model_and_precision_alone():
    plain = MODEL.fit(SMALL_FLEET, seed=1, draws=50, chains=2)
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as own:
        within = MODEL.fit(SMALL_FLEET, seed=1, draws=50, chains=2)
        assert MODEL.to_pymc(SMALL_FLEET) is not own and not own.named_vars
        assert pytensor.config.floatX == "float32"
        shape = pm.Uniform("shape", 1, 3, default_transform=None)
        MODEL.observe("log", SMALL_FLEET, **AT | {"shape": shape})
        found = own.compile_logp(**QUICK)({"shape": np.float32(2)})
        slope = own.compile_dlogp(**QUICK)({"shape": np.float32(2)})
    assert within.summary().equals(plain.summary())
    low, level, high = (
        MODEL.log_likelihood(SMALL_FLEET, **AT | {"shape": k}) for k in (1.999, 2, 2.001)
    )
    assert [found, *slope] == pytest.approx([level - np.log(2), (high - low) / 0.002], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_pymc_samples_and_checks_an_observed_log(precision):
    model = br.VirtualAge(repair="minimal", baseline="exponential")
    with pytensor.config.change_flags(floatX=precision), pm.Model():
        model.observe("log", SMALL_FLEET, rate=pm.Gamma("rate", 2, 1000))
        idata = pm.sample(1000, tune=500, chains=2, cores=1, random_seed=1, progressbar=False)
        again = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
    posterior = model.from_draws(SMALL_FLEET, rate=idata["posterior"]["rate"])
    rates = stats.gamma(14, scale=1 / 5000).ppf((np.arange(4000) + 0.5) / 4000)
    assert_posterior_matches(posterior, {"rate": rates}, np.ones(4000))
    expected = idata["posterior"]["rate"].values.mean() * np.array([1200, 1100, 1250, 450])
    counts = again["posterior_predictive"]["log"].values
    assert_within_error(counts.mean(axis=(0, 1)), expected, np.sqrt(expected / 2000))
    assert idata["log_likelihood"]["log"].shape == (2, 1000, 4)


def by_chain(values):
    return xarray.DataArray(values, dims=["chain", "draw", "plant"][: np.ndim(values)])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shape": np.full(50, 2.0), "scale": 600}, "no parameter varies"),
        ({"scale": np.linspace(500, 600, 40)}, "must be joint"),
        ({"rho": np.linspace(0.5, 1.1, 50)}, "each draw of rho must be a number from 0 to 1"),
        ({"scale": np.append(np.full(49, 600), np.nan)}, "each draw of scale"),
        ({"scale": by_chain(np.ones((1, 50, 2)))}, r"\.sel\(plant="),
        ({"beta": 2}, "unknown parameter 'beta'"),
        ({"scale": "600 h"}, "must be a number or an array"),
    ],
)
def test_draws_that_cannot_be_used_are_refused(changes, words):
    with pytest.raises(br.InputError, match=words):
        MODEL.from_draws(SMALL_FLEET, **AT | {"shape": np.linspace(1, 3, 50)} | changes)


def test_observing_refuses_what_it_cannot_use():
    with pytest.raises(br.InputError, match=r"with pm\.Model"):
        MODEL.observe("log", SMALL_FLEET, **AT)
    with pm.Model():
        with pytest.raises(br.InputError, match="no value is given for rho"):
            MODEL.observe("log", SMALL_FLEET, shape=2, scale=600)
        with pytest.raises(br.InputError, match="must be one number"):
            MODEL.observe("log", SMALL_FLEET, **AT | {"shape": pm.HalfNormal("k", shape=2)})


def test_draws_of_one_run_stay_joint_in_a_system_and_drive_a_decision(tmp_path):
    model, lives = br.Lifetime(baseline="exponential"), pd.DataFrame({"time": [1, 2], "failed": 1})
    rates = np.random.default_rng(1).uniform(0.1, 0.9, (2, 100))
    fits = [model.from_draws(lives, run="one", rate=by_chain(one).T) for one in (rates, 1 - rates)]
    system = br.System(br.Or(*(br.Component(n, fit) for n, fit in zip("ab", fits, strict=True))))
    band = system.simulate(horizon=1, draws=200, seed=1, method="exact").reliability
    assert band.draws[:, -1] == pytest.approx(np.exp(-1))
    assert "made elsewhere" in br.write_report(fits[0], tmp_path / "report.html").read_text()
    with pytest.raises(br.InputError, match="prior=this_posterior"):
        fits[0].update(lives + 1 - [0, 1])


def lives_with(rng, kind, count=150):
    """Weibull lives under staggered censoring, as each kind of watch records them."""
    entry = rng.uniform(0, 0.5, count) * (kind == "late")
    lives, ends = np.sqrt(entry**2 + rng.exponential(size=count)), rng.integers(3, 9, count) / 4
    lower, upper = np.minimum(lives, ends), np.where(lives < ends, lives, np.inf)
    if kind == "inspected":
        lower, upper = np.floor(4 * lower) / 4, np.ceil(4 * upper) / 4
    if kind == "once":
        lower, upper = np.where(lives < ends, 0, ends), np.where(lives < ends, ends, np.inf)
    return pd.DataFrame({"lower": lower, "upper": upper, "entry": entry})


@pytest.mark.parametrize("kind", ["exact", "late", "inspected", "once", "log"])
@pytest.mark.parametrize("is_right", [True, False])
def test_loo_pit_is_uniform_under_the_right_model_alone(kind, is_right):
    rng, near = np.random.default_rng(1), 1 + np.linspace(-1e-3, 1e-3, 200)
    model, table, truth = br.Lifetime(), lives_with(rng, kind, 300), {"shape": 2.0}
    if kind == "log":
        model, truth = MODEL, {"shape": 2.0, "rho": 0.5}
        table = MODEL.simulate(
            units=300, horizon=2, pm_every=0.7, seed=1, scale=1, rho_pm=0.5, **truth
        )
        truth["rho_pm"] = 0.5
    posterior = model.from_draws(table, scale=near * (1 if is_right else 1.7), **truth)
    idata = posterior.sample_predictive(seed=1, break_ties=True)
    (name,) = idata["observed_data"].data_vars
    pit = arviz.loo_pit(idata, y=name) if arviz.__version__ < "1" else arviz.loo_pit(idata)[name]
    assert (stats.kstest(np.asarray(pit), "uniform").pvalue > 1e-5) == is_right


@pytest.mark.slow
def test_arviz_draws_its_predictive_plots(fleet_posterior):
    after = fleet_posterior.sample_predictive(draws=200, seed=1, break_ties=True)
    before = MODEL.sample_prior_predictive(SMALL_FLEET, draws=50, seed=1)
    if arviz.__version__ < "1":
        plots = arviz.plot_ppc(after), arviz.plot_ppc(before, group="prior")
        plots += (arviz.plot_loo_pit(after, y="failures"),)
        assert all(ax.lines for ax in plots)
    else:
        plots = arviz.plot_ppc_dist(after), arviz.plot_ppc_dist(before, group="prior_predictive")
        assert all("figure" in one.viz for one in (*plots, arviz.plot_loo_pit(after)))
