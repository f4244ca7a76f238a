"""What every registered model must do."""

import dataclasses
import json
import pickle

import numpy as np
import pymc as pm
import pytest

import bayes_rel as br
from bayes_rel.inference._compat import leave_one_out
from bayes_rel.models.registry import MODELS
from tests.models.cases import (
    CASES,
    CHOOSERS,
    OF_CONSEQUENCES,
    SLOW,
    estimate_of,
    model_of,
    posterior_of,
    records_of,
)
from tests.models.graphs import assert_pymc_agrees
from tests.support import assert_few_divergences, assert_holds_the_truth, assert_within_error

pytestmark = pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if name in SLOW else [])
        for name in sorted(set(MODELS) - CHOOSERS - OF_CONSEQUENCES)
    ],
)
TIMES = [0.0, 0.2, 1.0, 1e4]


def test_it_is_immutable_and_knows_its_name(name):
    model = model_of(name)
    assert model.name == name
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.priors = {}


def test_a_seed_gives_one_simulated_table(name):
    case = CASES[name]
    again, other = (model_of(name).simulate(seed=s, **case.design, **case.truth) for s in (1, 2))
    assert again.digest == records_of(name).digest != other.digest


def test_the_truth_is_within_the_profile_intervals(name):
    assert_holds_the_truth(estimate_of(name), CASES[name].truth)
    at_truth = model_of(name).log_likelihood(records_of(name), **CASES[name].truth)
    assert estimate_of(name).log_likelihood >= at_truth


@pytest.mark.parametrize("factor", [1e-3, 1e6])
def test_the_answer_is_the_same_in_any_time_unit_and_row_order(name, factor):
    case, frame = CASES[name], records_of(name).to_frame()
    frame[list(case.time_columns)] *= factor
    rescaled = model_of(name).fit_mle(frame.sample(frac=1, random_state=0))
    times = np.array([0.05, 0.2, 0.6])
    expected = estimate_of(name).reliability(times, **case.item).mean
    assert rescaled.reliability(factor * times, **case.item).mean == pytest.approx(
        expected, abs=2e-4
    )


def test_pymc_has_the_same_likelihood_and_its_gradient_is_right(name):
    assert_pymc_agrees(estimate_of(name)._problem)


def test_the_posterior_converges_near_the_mle(name):
    summary = posterior_of(name).summary()
    if posterior_of(name).diagnostics["sampler"] == "nuts":
        assert_few_divergences(posterior_of(name))
    assert ((summary["r_hat"] < 1.05) | np.isinf(summary["lower"])).all()
    for parameter, (lower, upper) in estimate_of(name).intervals(0.9999).items():
        assert lower <= summary["median"][parameter] <= upper, parameter


def test_cross_validation_has_terms_that_add_up_to_the_likelihood(name):
    posterior = posterior_of(name)
    first = {key: values[0] for key, values in posterior.parameter_draws().items()}
    total = posterior.idata["log_likelihood"]["records"][0, 0].sum()
    assert float(total) == pytest.approx(posterior.model.log_likelihood(posterior.records, **first))
    points, _ = leave_one_out(posterior.idata)
    assert points.sum() < estimate_of(name).log_likelihood


def test_bands_are_ordered_and_stay_probabilities_far_from_the_data(name):
    band = posterior_of(name).reliability(TIMES, **CASES[name].item)
    assert (band.lower >= 0).all() and (band.upper <= 1).all()
    assert (band.lower <= band.median).all() and (band.median <= band.upper).all()
    assert (band.upper > band.lower).any()
    point = estimate_of(name).reliability(TIMES, **CASES[name].item)
    assert (point.upper == point.lower).all()


@pytest.mark.parametrize("fit_of", [posterior_of, estimate_of])
def test_a_saved_fit_predicts_as_before(name, fit_of, tmp_path):
    fit = fit_of(name)
    fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert type(loaded) is type(fit) and loaded.model == fit.model
    assert json.dumps(loaded.to_dict()) == json.dumps(fit.to_dict())
    before, after = (one.reliability(TIMES, **CASES[name].item) for one in (fit, loaded))
    assert after.to_frame().equals(before.to_frame())


def test_it_has_a_report_section_with_its_check(name, tmp_path):
    page = br.write_report(posterior_of(name), tmp_path / "report.html").read_text()
    assert f"Fit: {name}" in page and "<svg" in page and ">nan" not in page
    assert all(parameter in page for parameter in CASES[name].truth)


def parameters_of(name):
    return {one.name: CASES[name].truth[one.name] for one in estimate_of(name)._problem.unknown}


def test_observed_in_a_users_model_it_has_the_same_density_and_can_be_drawn(name):
    truth, model = parameters_of(name), model_of(name)
    with pm.Model() as own:
        factor = pm.Uniform("factor", 0.5, 1.0, default_transform=None)
        seen = model.observe("seen", records_of(name), **{k: factor * x for k, x in truth.items()})
    assert own.observed_RVs == [seen] and not own.potentials
    density = own.compile_logp(seen, mode="FAST_COMPILE")
    at = {key: 0.9 * value for key, value in truth.items()}
    assert density({"factor": 0.9}) == pytest.approx(model.log_likelihood(records_of(name), **at))
    drawn = pm.draw(seen, draws=2, random_seed=1, mode="FAST_COMPILE")
    assert drawn.shape == (2, *own.rvs_to_values[seen].data.shape) and (drawn[0] != drawn[1]).any()


def test_its_own_draws_come_back_as_a_posterior_that_predicts_and_saves(name, tmp_path):
    posterior, item = posterior_of(name), CASES[name].item
    draws = {key: posterior.idata["posterior"][key] for key in parameters_of(name)}
    model_of(name).from_draws(records_of(name), **draws).save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    before, after = (one.reliability(TIMES, **item) for one in (posterior, loaded))
    assert (after.draws == before.draws).all()
    assert loaded.summary()["mean"].equals(posterior.summary()["mean"])


def test_replayed_records_average_what_fresh_ones_do(name):
    """The truth is replayed on one table's design, and simulated anew as whole tables."""
    case, model, count = CASES[name], model_of(name), 60
    problem = estimate_of(name)._problem
    truth = {k: np.full(count, x) for k, x in (problem.fixed | parameters_of(name)).items()}
    replayed = problem.design.replay(truth, np.random.default_rng(1)).mean(axis=1)
    tables = (model.simulate(seed=seed, **case.design, **case.truth) for seed in range(count))
    fresh = np.array([model.pose(table).design.observed.mean() for table in tables])
    error = np.sqrt((replayed.var() + fresh.var()) / (count - 1))
    assert_within_error(replayed.mean(), fresh.mean(), 1.1 * error)


def test_predictive_samples_have_the_groups_that_arviz_needs(name):
    posterior = posterior_of(name)
    after = posterior.sample_predictive(draws=20, seed=1)
    before = model_of(name).sample_prior_predictive(records_of(name), draws=10, seed=1)
    ((key, observed),) = after["observed_data"].data_vars.items()
    assert after["posterior_predictive"][key].shape == (2, 10, observed.size)
    assert before["prior_predictive"][key].shape == (1, 10, observed.size)
    assert np.isfinite(after["posterior_predictive"][key]).all()
    assert set(before["prior"].data_vars) == set(posterior.summary().index)
    pointwise, whole = after["log_likelihood"][key], posterior.idata["log_likelihood"]["records"]
    assert pointwise.dims == after["posterior_predictive"][key].dims
    assert float(pointwise[1, 0].sum()) == pytest.approx(float(whole[1, 0].sum()))
