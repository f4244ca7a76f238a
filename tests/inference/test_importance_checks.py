"""Importance sampling's checks can fail, and its errors are as large as it says."""

import json

import numpy as np
import pytest
from scipy import stats

import bayes_rel as br
from bayes_rel.inference._compat import arviz
from bayes_rel.inference.mcmc import importance, nuts
from bayes_rel.inference.mcmc.sampling import sample
from bayes_rel.inference.mcmc.trace import Sampling, WeightChecks, pareto_k
from tests.support import FALSE_ALARM, ROOT, SMALL_FLEET, assert_within_error, shared


@pytest.fixture(scope="module")
def posterior():
    return br.VirtualAge().fit(SMALL_FLEET, seed=1, sampler="importance")


@pytest.fixture
def nuts_from_importance(monkeypatch, posterior):
    """What NUTS is handed comes back at once, with any notes that are added to it."""
    monkeypatch.setattr(nuts, "by_nuts", lambda *_: posterior._trace)


@pytest.mark.parametrize("shape", [-0.2, 0.3, 1.0])
def test_pareto_k_recovers_the_shape_of_a_tail(shape):
    weights = stats.genpareto(shape).rvs(250_000, random_state=1)
    assert_within_error(pareto_k(weights), shape, (1 + shape) / 1500**0.5, among=3)


def test_runs_that_disagree_show_in_r_hat_and_ess():
    draws = np.random.default_rng(1).normal(size=(4, 1000))
    draws[0] += 0.6
    r_hat, ess = WeightChecks(4, 9000, 3000, 0.3).convergence(draws)
    assert r_hat > 1.01 and ess < 150


def test_a_run_that_misses_part_of_the_posterior_hands_over_to_nuts(
    monkeypatch, nuts_from_importance
):
    resampled, runs = importance._Run.resampled, []

    def half_blind(run, count):
        runs.append(run)
        # The first of the four, also after a fresh start.
        is_blind = len(runs) % 4 == 1
        points = resampled(run, 2 * count if is_blind else count)
        return points[np.argsort(points[:, 0])[:count]] if is_blind else points

    monkeypatch.setattr(importance._Run, "resampled", half_blind)
    monkeypatch.setattr(importance, "_MOST_ROUNDS", 12)
    fit = br.VirtualAge().fit(SMALL_FLEET, seed=1, sampler="importance")
    assert "runs disagree), so NUTS was used" in " ".join(fit.warnings)


@pytest.mark.parametrize(("r_hat", "is_kept"), [(1.03, True), (1.07, False)])
def test_where_nuts_is_slow_runs_that_nearly_agree_stand_with_a_failed_check(
    r_hat, is_kept, monkeypatch, nuts_from_importance
):
    monkeypatch.setattr(br.VirtualAge, "_sampler_for", lambda *_: "importance")
    monkeypatch.setattr(WeightChecks, "convergence", lambda *_: (r_hat, 500))
    monkeypatch.setattr(importance, "_MOST_ROUNDS", 8)
    said = " ".join(br.VirtualAge().fit(SMALL_FLEET, seed=1).warnings)
    assert ("independent runs disagree about" in said) == is_kept != ("NUTS was used" in said)


def test_heavy_tailed_weights_hand_over_to_nuts(monkeypatch, nuts_from_importance):
    monkeypatch.setattr(importance, "pareto_k", lambda _: 0.9)
    monkeypatch.setattr(importance, "_MOST_ROUNDS", 12)
    fit = br.VirtualAge().fit(SMALL_FLEET, seed=1, sampler="importance")
    assert "Pareto k of 0.90), so NUTS was used" in " ".join(fit.warnings)


def assert_scatter_is_no_more_than_stated(model, log, seeds):
    fits = [model.fit(log, seed=seed, sampler="importance") for seed in range(seeds)]
    draws = np.array([fit.parameter_draws()["rho"] for fit in fits])
    below = (draws < np.median(draws)).mean(axis=1)
    stated = np.mean([0.25 / fit.summary().loc["rho", "ess_bulk"] for fit in fits])
    assert below.var(ddof=1) / stated < stats.chi2.isf(FALSE_ALARM, seeds - 1) / (seeds - 1)


def test_seeds_scatter_no_more_than_the_ess_says():
    assert_scatter_is_no_more_than_stated(br.VirtualAge(), SMALL_FLEET, 12)


@pytest.mark.slow
def test_so_they_do_with_two_peaks():
    log = shared("pitfalls/two_peaks.csv")
    assert_scatter_is_no_more_than_stated(br.VirtualAge(baseline="weibull3"), log, 30)


def test_arviz_counts_a_repeated_draw_once(posterior):
    repeats = np.unique(posterior.parameter_draws()["rho"], return_counts=True)[1]
    # An ESS from autocorrelations is itself good to about a tenth.
    ratio = float(arviz.ess(posterior.idata)["rho"]) / (4000**2 / (repeats @ repeats))
    assert_within_error(np.log(ratio), 0, 0.1)


def test_results_and_report_give_its_own_checks_and_not_those_of_nuts(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.diagnostics == posterior.diagnostics and loaded.to_dict()["divergences"] is None
    assert loaded.to_dict()["diagnostics"]["sampler"] == "importance"
    page = br.write_report(loaded, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Pareto k" in page and "chains agree" not in page and "divergence" not in page


def test_an_earlier_release_s_weighted_fit_has_no_r_hat_and_its_repeats_together():
    fit = br.load(ROOT / "tests/released/second/fits/log-logistic.nc")
    draws = fit.idata["posterior"]["shape"].values.ravel()
    assert fit.diagnostics == {"sampler": "importance"} and fit.summary()["r_hat"].isna().all()
    assert np.count_nonzero(np.diff(draws)) + 1 == len(set(draws))


@pytest.mark.parametrize("sampler", [None, "importance"])
def test_with_groups_it_is_not_said_to_have_been_tried(sampler, nuts_from_importance, uncompiled):
    model = br.VirtualAge(groups=["unit"])
    notes = sample(model.pose(model.read(SMALL_FLEET)), Sampling(sampler=sampler)).notes
    assert notes == (("Importance sampling takes no groups, so NUTS was used.",) if sampler else ())


def test_tune_does_not_change_a_study_s_sampler_and_is_said_to_be_idle(tmp_path):
    SMALL_FLEET.to_csv(tmp_path / "log.csv", index=False)
    table = 'data = "log.csv"\nmodel = "minimal"\nmethod = "bayes"\n'
    (tmp_path / "study.toml").write_text(f"[fits.plain]\n{table}[fits.tuned]\n{table}tune = 900\n")
    br.run_study(tmp_path / "study.toml", tmp_path / "out")
    plain, tuned = json.loads((tmp_path / "out/results.json").read_text())["fits"].values()
    assert plain["bayes"] == tuned["bayes"]
    (note,) = set(tuned["warnings"]) - set(plain["warnings"])
    assert note.startswith("Only NUTS uses tune")
