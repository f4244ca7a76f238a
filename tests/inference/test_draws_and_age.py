"""The draws behind bands and values, and predictions for an item of some age."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rel as br
from bayes_rel.core.noise import averaged
from tests.models.cases import CASES, estimate_of
from tests.support import assert_within_error

SCALES = np.linspace(800, 1200, 101)
LIVES = pd.DataFrame({"time": [500, 900, 1400], "failed": 1})


def test_a_band_and_its_values_give_their_draws():
    band = br.Lifetime().from_draws(LIVES, shape=2, scale=SCALES).reliability([500, 1000])
    band = pickle.loads(pickle.dumps(band))
    assert band.draws == pytest.approx(np.exp(-(([500, 1000] / SCALES[:, None]) ** 2)))
    assert band.probability_above(np.exp(-1.001)) == pytest.approx([1, 51 / 101])
    assert band[1].probability_above(np.exp(-1.001)) == pytest.approx(51 / 101)
    assert band[1] == br.Value(**band[1].to_dict()) and not band.draws.flags.writeable
    with pytest.raises(br.InputError, match="not draws"):
        br.Value(**band[1].to_dict()).probability_above(0.5)


def test_simulation_noise_is_taken_out_of_the_draws():
    """Twenty histories a draw double the spread, and would put a third of the draws above 0.6."""
    rng, truth = np.random.default_rng(1), stats.beta(30, 30)
    chances = truth.rvs(20_000, random_state=rng)
    failed = 1.0 * rng.binomial(20, chances)[:, None]
    band = averaged(failed, failed, 20, "fraction").band("", np.zeros(1), 0.9)
    draws = band[0].draws
    assert np.quantile(draws, [0.05, 0.95]) == pytest.approx(
        [band.lower[0], band.upper[0]], abs=1e-3
    )
    assert_within_error(draws.var(), truth.var(), (failed / 20).var() * (2 / 20_000) ** 0.5)
    assert (np.diff(draws[np.lexsort((draws, failed[:, 0]))]) >= 0).all()


def test_a_systems_results_give_draws_that_agree_with_their_bands():
    life = br.Weibull(shape=2, scale=br.Uniform(lower=800, upper=1200))
    system = br.System(br.Or(br.Component("a", life, repair_time=20)))
    forecast = system.simulate(horizon=1000, draws=400, replications=100, seed=1)
    for value in (forecast.reliability[-1], forecast.unreliability[-1], forecast.mean_availability):
        assert value.probability_above(value.lower) == pytest.approx(0.95, abs=0.003)
        assert value.probability_above(value.upper) == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize(
    "name", ["lifetime", "kijima1", "competing-risks", "load-sharing", "common-cause"]
)
def test_an_age_conditions_on_survival_to_it(name):
    fit, times = estimate_of(name), np.array([0.0, 0.3, 0.8])
    new = fit.reliability(0.5 + times).mean
    assert fit.reliability(times, age=0.5).mean == pytest.approx(new / new[0])
    assert fit.hazard(times, age=0.5).mean == pytest.approx(fit.hazard(0.5 + times).mean)


def test_an_age_keeps_its_place_in_the_maintenance_of_the_environment():
    model = br.EnvironmentMaintenance(severity=2, maintenance_times=[400], priors={"rho": 0.5})
    fit = model.fit_mle(LIVES)
    new = fit.reliability([300, 700]).mean
    assert fit.reliability([400], age=300).mean == pytest.approx(new[1] / new[0])


def test_failures_after_an_age_are_those_of_the_power_law():
    fit = estimate_of("minimal")
    shape, scale = fit.parameters.values()
    band = fit.expected_failures([1.0], age=2)
    assert_within_error(band.mean, (3 / scale) ** shape - (2 / scale) ** shape, band.mc_error)


def test_an_age_is_refused_where_it_means_nothing():
    with pytest.raises(br.InputError, match="Keep one"):
        estimate_of("minimal").reliability([1], age=1, **CASES["minimal"].item)
    with pytest.raises(br.InputError, match="ages already"):
        estimate_of("storage").reliability([1], age=1)
