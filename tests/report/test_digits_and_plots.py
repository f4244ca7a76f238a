import math

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bayes_rel as br
from bayes_rel.core.band import shown


@pytest.mark.parametrize(
    ("numbers", "share", "expected"),
    [
        ((0.68912, 0.54871, 0.69, 0.79433, 0.0029), True, ["0.689", "0.549", "0.794"]),
        (
            (0.9999876, 0.999961, 0.99999, 0.9999991, 1e-7),
            True,
            ["0.999988", "0.999961", "0.9999991"],
        ),
        ((3.14159e-7, 1.0e-8, 2e-7, 9.87e-7, 1e-9), True, ["3.1e−7", "1.0e−8", "9.9e−7"]),
        ((16308.2, 15396.1, 16300, 17282.7, 9), False, ["16,310", "15,400", "17,280"]),
        ((650.0939, 650.0939, 650.0939, 650.0939, 0.48), False, ["650.1"] * 3),
        ((math.inf, 2.5, 9, math.inf, math.nan), False, ["∞", "2.500", "∞"]),
    ],
)
def test_digits_follow_the_precision_that_a_number_has(numbers, share, expected):
    texts = shown(br.Value(*numbers), fraction=share)
    assert [texts[key] for key in ("mean", "lower", "upper")] == expected


def test_a_value_prints_as_it_would_be_quoted():
    value = br.Value(3.14159e-7, 1.0e-8, 2e-7, 9.87e-7, 1e-9)
    assert str(value) == "3.1e-7 (90% credible interval 1.0e-8 to 9.9e-7)"
    assert "mean=3.14159e-07" in repr(value)
    assert str(br.Value(*[0.9999876] * 4, 0.0)) == "0.9999876"
    count = br.Predicted(7.31, 2, 7, 14, 0.12, draws=[2, 7, 14])
    assert str(count) == "7.3 (90% prediction interval 2.0 to 14.0)"


def test_every_plot_takes_and_returns_axes_and_results_show_as_tables(fleet_posterior):
    part = br.Component("a", fleet_posterior, unit="A", repair_time=10)
    system = br.System(br.And(part, part.like("b")))
    forecast = system.simulate(300, draws=100, replications=50, seed=1)
    decision = br.AgeReplacement(part, replacement_cost=1, failure_cost=9).decide(draws=50, seed=1)
    plots = [
        system.plot,
        forecast.plot,
        forecast.hazard.plot,
        decision.plot,
        fleet_posterior.plot_fit,
        fleet_posterior.plot_residuals,
    ]
    plots += [
        lambda ax: fleet_posterior.plot_prior("rho", ax),
        *(chart.plot for chart in fleet_posterior.charts().values()),
    ]
    for plot in plots:
        ax = pyplot.subplots()[1]
        assert plot(ax) is ax and ax.has_data()
        pyplot.close()
    for result in (
        fleet_posterior,
        forecast,
        forecast.reliability,
        decision,
        fleet_posterior.records,
    ):
        assert "<table" in result._repr_html_()


def test_a_slice_of_a_band_is_a_band_with_its_draws():
    rates = np.linspace(1, 2, 50)
    fit = br.Lifetime(baseline="exponential").from_draws(
        pd.DataFrame({"time": [0.4, 1], "failed": 1}), rate=rates
    )
    part = fit.reliability([0.1, 0.2, 0.3])[1:]
    assert part.times.tolist() == [0.2, 0.3] and part[0].probability == 0.9
    assert part.draws == pytest.approx(np.exp(-np.outer(rates, [0.2, 0.3])))
