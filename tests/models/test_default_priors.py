"""Default priors and exact posteriors, on records that say little or say it awkwardly."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_rel as br
from bayes_rel.inference.model import problem_of
from bayes_rel.models.registry import make_model
from tests.models.cases import CASES, model_of, records_of
from tests.support import assert_share, assert_within_error, log_of, shared

SURVIVORS = pd.DataFrame({"time": [200.0, 300, 400, 500], "failed": 0})


def assert_round_trip(model, records, again):
    first, second = (problem_of(one, records) for one in (model, again))
    for one, other in zip(first.sampled, second.sampled, strict=True):
        assert (one.prior.name, one.prior.parameters) == (other.prior.name, other.prior.parameters)
    point = first.starts()[-1]
    assert first.values(point) == pytest.approx(second.values(point))


@pytest.mark.parametrize("name", CASES)
def test_priors_for_passed_back_is_the_same_model(name):
    priors = model_of(name).priors_for(records_of(name))
    again = make_model(name, CASES[name].options | {"priors": priors})
    assert_round_trip(model_of(name), records_of(name), again)


@pytest.mark.parametrize("baseline", ["weibull", "lognormal", "gamma", "exponential"])
def test_priors_for_passed_back_keeps_its_anchor_at_the_covariates(baseline):
    table = pd.DataFrame(
        {"time": [5.0, 9, 12, 20], "failed": [1, 1, 0, 1], "heat": [90, 70, 60, 50]}
    )
    model = br.Lifetime(baseline=baseline, covariates=["heat"])
    again = br.Lifetime(baseline=baseline, covariates=["heat"], priors=model.priors_for(table))
    assert_round_trip(model, table, again)


def test_a_young_fleets_posterior_agrees_with_its_likelihood():
    table = shared("pitfalls/young_fleet.csv")
    b10 = br.Lifetime().fit(table, seed=1).summary().loc["b10"]
    assert b10["lower"] < 388 < b10["upper"]


def test_without_a_failure_the_weibayes_bound_is_reported_and_the_posterior_is_near_it():
    bound = ((SURVIVORS["time"] ** 3).sum() / -math.log(0.05)) ** (1 / 3)
    posterior = br.Lifetime(priors={"shape": 3}).fit(SURVIVORS, seed=1)
    assert posterior.details()["Weibayes bound"]["scale_at_least"].item() == pytest.approx(bound)
    assert any("Weibayes" in text for text in posterior.warnings)
    assert bound / 1.5 < posterior.summary().loc["scale", "lower"] < 1.5 * bound


def test_the_weibayes_bound_of_a_log_is_the_chi_squared_one():
    log = log_of(a=[1.0, 2.5, (3, "end")], b=[(2, "end")])
    found = br.VirtualAge(repair="minimal", priors={"shape": 2}).fit_mle(log).details()
    expected = (2 * (9 + 4) / stats.chi2.ppf(0.95, 6)) ** 0.5
    assert found["Weibayes bound"]["scale_at_least"].item() == pytest.approx(expected)


def test_tiny_dirichlet_weights_are_drawn_exactly():
    weights, counts = np.array([15, 0.4, 0.05, 0.01]), [35, 1, 0, 0]
    table = pd.DataFrame({"group_size": 4, "k_failed": [1, 2, 3, 4], "events": counts})
    posterior = br.CommonCauseModel(dirichlet=weights.tolist()).fit(table, seed=1)
    law = stats.dirichlet(weights + counts)
    summary = posterior.summary().loc[[f"alpha_{k}" for k in (1, 2, 3, 4)]]
    assert_within_error(summary["mean"].iloc[:2], law.mean()[:2], np.sqrt(law.var()[:2] / 4000))
    rare = np.asarray(posterior.idata["posterior"]["alpha_4"]) < 1e-30
    assert_share(rare.mean(), stats.beta.cdf(1e-30, 0.01, law.alpha.sum() - 0.01), rare.size)
    assert summary["ess_bulk"].min() > 2000


def test_a_log_linear_hazard_may_fall():
    times, end = np.array([0.5, 1.1, 2.0, 3.5, 6.0, 11.0]), 30.0
    # The score equation of Cox and Lewis's process.
    slope = optimize.brentq(
        lambda b: times.mean() + 1 / b - end / -special.expm1(-b * end), -5, -1e-3
    )
    rate = len(times) * slope / math.expm1(slope * end)
    model = br.VirtualAge(repair="minimal", baseline="log-linear")
    log = log_of(a=[*times, (end, "end")])
    estimate = model.fit_mle(log)
    assert estimate.parameters == pytest.approx({"rate": rate, "scale": 1 / slope}, rel=1e-5)

    # The hazard left is finite, so a new unit may never fail, in the engine too.
    never = math.exp(rate / slope)
    assert estimate.reliability(1e4).mean == pytest.approx(never, rel=1e-4)
    system = br.System(br.Component("a", estimate, repair_time=0)).simulate(
        1e3, seed=1, method="simulate", replications=4000
    )
    assert_within_error(
        system.expected_failures.mean, -rate / slope, math.sqrt(-rate / slope / 4000)
    )


def test_misfit_under_heavy_censoring_is_warned_of():
    estimate = br.Lifetime().fit_mle(shared("pitfalls/weak_fraction.csv"))
    assert any("depart from this fit" in text for text in estimate.warnings)


def test_lives_that_hardly_differ_have_a_maximum_however_far():
    lives = pd.DataFrame({"time": [1000.0, 1000.001, 1000.002, 1000.004], "failed": 1})
    offsets = np.log(lives["time"] / 1000).to_numpy()
    scale = stats.gumbel_l.fit(offsets * 1e6)[1] / 1e6
    assert br.Lifetime().fit_mle(lives).parameters["shape"] == pytest.approx(1 / scale, rel=1e-3)


def test_turnbull_leaves_mass_before_a_late_entry():
    curve = br.survival_curve(shared("pitfalls/turnbull_entry.csv"))
    assert curve.set_index("time")["survival"][10.0] == pytest.approx(0.5)
