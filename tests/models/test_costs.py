"""The model of what orders cost: its contract, and its likelihood beside a plain one."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_rel as br
from bayes_rel.models.costs.order_costs import STEPS, CostLaws
from tests.models.graphs import assert_pymc_agrees
from tests.support import assert_holds_the_truth, assert_within_error

PLAIN = {"mu": 6.0, "sigma": 0.9, "trend": 5e-4, "sd_unit": 0.4, "sd_mode": 0.7}
WHOLE = PLAIN | {"drift": 0.3, "elasticity": 0.5, "ageing": 0.6, "stretch_40": 1.5}


@cache
def log_of():
    return br.OrderCosts().simulate(units=12, orders=10, modes=4, seed=1, **WHOLE)


@cache
def problem_of():
    return br.OrderCosts().pose(log_of())


@pytest.mark.slow
def test_it_finds_the_truth():
    model = br.OrderCosts(drift=False, priors={"stretch_cheap": 1, "stretch_3": 1})
    truth = PLAIN | {"elasticity": 0.5, "ageing": 0.6, "stretch_40": 1.5, "stretch_12": 1.5}
    estimate = model.fit_mle(model.simulate(units=30, orders=30, modes=8, seed=1, **truth))
    # The centre of age's scale and the knots are the sample's own, which moves mu a little.
    assert_holds_the_truth(estimate, {key: x for key, x in truth.items() if key != "mu"})


def test_the_likelihood_is_that_of_one_multivariate_normal():
    rows = log_of().to_frame().assign(date=log_of()[" date"], downtime=log_of()[" downtime"])
    today, rows = rows["date"].max(), rows[rows["event"] == "failure"]
    ages = log_of()["time"][np.asarray(log_of()["event"]) == "failure"]
    logs, ago = np.log(rows["cost"].to_numpy()), today - rows["date"].to_numpy()
    knot = np.quantile(logs, 0.6)
    scores = np.where(logs > knot, knot + (logs - knot) / 1.5, logs)
    ages = np.log(np.asarray(ages) + 0.1 * ages.max())
    downtimes = np.log(rows["downtime"].to_numpy() + 0.01 * rows["downtime"].median())
    mean = 6 - 5e-4 * ago + 0.6 * (ages - ages.mean()) + 0.5 * (downtimes - downtimes.mean())
    walk = np.clip(STEPS * ago[:, None] / ago.max() - np.arange(STEPS), 0, 1)
    same = {key: rows[key].to_numpy()[:, None] == rows[key].to_numpy() for key in ("unit", "mode")}
    covariance = 0.81 * np.eye(len(logs)) + 0.16 * same["unit"] + 0.49 * same["mode"]
    density = stats.multivariate_normal(mean, covariance + 0.09 / STEPS * walk @ walk.T)
    expected = density.logpdf(scores) - logs.sum() - np.log(1.5) * np.sum(logs > knot)
    assert br.OrderCosts().log_likelihood(log_of(), **WHOLE) == pytest.approx(expected)


def test_a_mean_cost_is_the_area_under_its_curve_and_that_of_its_draws():
    rng, problem = np.random.default_rng(1), problem_of()
    laws = CostLaws(problem.data, {key: np.array([x]) for key, x in WHOLE.items()}, rng)
    at, most = np.array([[6.5]]), 20_000
    area, _ = integrate.quad(lambda cost: laws.exceeding(at, cost).item(), 0, most, limit=200)
    assert laws.means(at, most).item() == pytest.approx(area, rel=1e-6)
    drawn = np.exp(laws.drawn(np.zeros(10**5, int), np.full(10**5, 6.5), rng)).clip(max=most)
    assert_within_error(drawn.mean(), area, stats.sem(drawn))


def test_the_answer_is_the_same_in_any_currency():
    frame = log_of()._frame
    in_won = br.OrderCosts().pose(log_of()._with(frame.assign(cost=1500 * frame["cost"])))
    change = pd.Series(in_won.maximum.values) - pd.Series(problem_of().maximum.values)
    assert change.pop("mu") == pytest.approx(np.log(1500), abs=1e-3)
    assert change.to_numpy() == pytest.approx(0, abs=2e-3)


def test_units_of_one_age_cannot_show_ageing():
    log = br.OrderCosts(drift=False).simulate(units=8, orders=5, modes=3, seed=1, **PLAIN)
    assert "ageing" not in br.OrderCosts().pose(log).meanings


@pytest.mark.slow
def test_pymc_has_the_same_likelihood():
    assert_pymc_agrees(problem_of())


def test_its_fits_save_and_report(tmp_path):
    assert pickle.loads(pickle.dumps(br.OrderCosts())) == br.OrderCosts()
    model = br.OrderCosts(priors={key: WHOLE[key] for key in [*WHOLE][3:]})
    posterior = model.fit(log_of(), draws=100, chains=2, seed=1)
    for fit in (model.fit_mle(log_of()), posterior):
        fit.save(tmp_path / "fit.nc")
        loaded = br.load(tmp_path / "fit.nc")
        assert json.dumps(loaded.to_dict()) == json.dumps(fit.to_dict())
        before, after = (x.reliability([0, 100, 1e4], unit="U01", mode="M2") for x in (fit, loaded))
        assert after.to_frame().equals(before.to_frame())
        assert before.mean[0] == 1 and (np.diff(before.mean) < 0).all()
    page = br.write_report(posterior, tmp_path / "report.html").read_text()
    assert "<svg" in page and ">nan" not in page and all(key in page for key in PLAIN)


def test_a_log_without_costs_is_refused():
    log = br.VirtualAge().simulate(units=3, horizon=4, seed=1, shape=2, scale=1, rho=0.5)
    with pytest.raises(br.InputError, match=r"columns\.cost"):
        br.OrderCosts().fit_mle(log)
