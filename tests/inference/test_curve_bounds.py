"""Likelihood-ratio bounds of an estimate's curves."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayes_rel as br
from tests.support import SMALL_FLEET, shared

AGES = np.array([31.0, 58, 66, 94, 120, 150, 150, 150])
LIVES = pd.DataFrame({"time": AGES, "failed": 1 * (AGES < 150)})


def test_a_constant_rate_has_the_bounds_of_its_closed_form():
    estimate = br.Lifetime(baseline="exponential").fit_mle(LIVES)

    def margin(ratio):
        return 5 * (np.log(ratio) - ratio + 1) + special.chdtri(1, 0.2) / 2

    rates = 5 / AGES.sum() * np.array([optimize.brentq(margin, 1, end) for end in (0.01, 9)])
    hazard, reliability = (
        curve([0, 40], probability=0.8) for curve in (estimate.hazard, estimate.reliability)
    )
    assert [hazard.lower[1], hazard.upper[1]] == pytest.approx(rates, rel=1e-4)
    assert [reliability.upper[1], reliability.lower[1]] == pytest.approx(np.exp(-40 * rates), 1e-4)
    assert reliability.lower[0] == 1 and "80% confidence interval" in str(reliability[1])
    failures = estimate.expected_failures([400], probability=0.8)
    ends = np.array([failures.lower[0], failures.upper[0]])
    assert (np.abs(ends - 400 * rates) <= 8 * failures.mc_error + 1e-3).all()


def test_weibull_bounds_are_the_extremes_over_a_grid_of_accepted_values():
    estimate, times = br.Lifetime().fit_mle(LIVES), np.array([300.0, 5, 60])
    shape, scale = np.meshgrid(np.linspace(0.4, 4.5, 900), np.geomspace(70, 700, 900))
    likelihood = sum(
        (age < 150) * np.log(shape / age * (age / scale) ** shape) - (age / scale) ** shape
        for age in AGES
    )
    accepted = likelihood > estimate.log_likelihood - special.chdtri(1, 0.1) / 2
    shape, scale = shape[accepted, None], scale[accepted, None]
    cumulative = (times / scale) ** shape
    hazard, reliability = (
        curve(times, probability=0.9) for curve in (estimate.hazard, estimate.reliability)
    )
    # The grid's step is worth about 1%.
    assert hazard.lower == pytest.approx((cumulative * shape / times).min(axis=0), rel=0.02)
    assert hazard.upper == pytest.approx((cumulative * shape / times).max(axis=0), rel=0.02)
    assert -np.log(reliability.lower) == pytest.approx(cumulative.max(axis=0), rel=0.02)
    assert -np.log(reliability.upper) == pytest.approx(cumulative.min(axis=0), rel=0.02)


@pytest.mark.parametrize("baseline", ["weibull", "lognormal", "gamma"])
def test_they_meet_the_bounds_of_a_b_life(baseline):
    estimate = br.Lifetime(baseline=baseline).fit_mle(LIVES)
    band = estimate.reliability(estimate.intervals(0.95)["b10"], probability=0.95)
    assert [band.lower[0], band.upper[1]] == pytest.approx([0.9, 0.9], abs=1e-4)


def test_without_a_probability_a_curve_has_no_width():
    estimate = br.VirtualAge().fit_mle(SMALL_FLEET)
    line = estimate.reliability([100, 200], unit="A")
    band = estimate.reliability([100, 200], unit="A", probability=0.9)
    assert (line.lower == line.upper).all() and type(line.probability) is float
    assert (band.mean == line.mean).all() and (band.draws == line.draws).all()
    assert (band.lower < line.mean).all() and (line.mean < band.upper).all()


def test_plots_show_them_and_do_not_call_them_credible():
    estimate = br.Lifetime().fit_mle(LIVES)
    for ax in estimate.plot_fit(), estimate.hazard([10, 50], probability=0.9).plot():
        assert "90% confidence bounds" in ax.get_legend_handles_labels()[1]
    shaded = estimate.charts()["The fit beside the data"].series[0]
    exact = estimate.reliability(shaded.x[20::40], probability=0.9)
    assert shaded.upper[20::40] == pytest.approx(1 - exact.lower, rel=0.01)


def test_device_a_has_its_known_bounds():
    model = br.Lifetime(
        baseline="lognormal",
        covariates=["celsius"],
        covariate_effect="time",
        transforms={"celsius": "arrhenius-celsius"},
    )
    estimate = model.fit_mle(shared("lifetime/device_a.csv"))
    value = estimate.reliability([30_000], covariates={"celsius": 10}, probability=0.95)[0]
    failed = 1 - np.array([value.upper, value.mean, value.lower])
    assert failed == pytest.approx([0.00229, 0.02278, 0.11491], abs=1e-5)
