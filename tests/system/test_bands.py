"""Bands against true ones, and standard errors against the scatter over seeds."""

import numpy as np
import pytest
from scipy import stats

import bayes_rel as br
from tests.support import assert_errors_are_right, assert_matches, assert_within_error, margin
from tests.system.plants import run, unit

RATE = stats.gamma(4, scale=0.125)
LEVELS = np.array([0.05, 0.5, 0.95])


def uncertain(name, **settings):
    return unit(name, br.Gamma(shape=4, scale=0.125), **settings)


def ends(value):
    return np.array([value.lower, value.median, value.upper])


def assert_quantiles(rates, draws, noise_share):
    """The band's ends, turned back into rates, stand at the right levels of the true spread.

    Noise leaves a draw with (1 − its share)² of the information on the spread. Where it
    is most of the variance, the estimates may not tell the true gamma from a lognormal with its
    mean and variance, so the gap between those two is allowed as well.
    """
    error = np.sqrt(LEVELS * (1 - LEVELS) / draws) / (1 - noise_share)
    if noise_share > 0.5:
        sigma = np.sqrt(np.log1p(RATE.var() / RATE.mean() ** 2))
        other = stats.lognorm(sigma, scale=RATE.mean() * np.exp(-(sigma**2) / 2))
        error += np.abs(RATE.cdf(other.ppf(LEVELS)) - LEVELS) / margin(len(LEVELS))
    assert_within_error(RATE.cdf(np.sort(rates)), LEVELS, error)


@pytest.mark.parametrize("replications", [5, 20, 400])
def test_noise_is_taken_out_of_the_bands(replications):
    forecast = run(uncertain("a", repair_time=0), 1, replications, draws=8000, times=[1])
    noise = RATE.mean() / replications
    share = noise / (noise + RATE.var())
    assert_quantiles(-np.log(ends(forecast.reliability[0])), 8000, share)
    assert_quantiles(ends(forecast.expected_failures[0]), 8000, share)


@pytest.mark.parametrize("replications", [20, 400])
def test_noise_is_taken_out_of_mttf_and_availability(replications):
    forecast = run(uncertain("a", repair_rate=5), 40, replications, draws=2000, mttf=True)
    assert_quantiles(1 / ends(forecast.mttf), 2000, 4 / (4 + replications))
    rates = np.linspace(0, 4, 4001)
    down = rates / (rates + 5) * (1 - 1 / (40 * (rates + 5)))
    found = np.interp(1 - ends(forecast.mean_availability), down, rates)
    assert_quantiles(found, 2000, 0.4 / (0.4 + replications))


@pytest.mark.parametrize("sigma", [1, 1.5])
def test_both_ends_of_a_skewed_band_are_found(sigma):
    forecast = run(unit("a", br.LogNormal(mu=-4, sigma=sigma)), 1, None, draws=2000, times=[1])
    rates = -np.log(ends(forecast.reliability[0]))[::-1]
    # Noise is a third of the variance at the low end, at three failures a draw.
    error = np.sqrt(LEVELS * (1 - LEVELS) / 2000) * [1.5, 1, 1]
    assert_within_error(stats.norm.cdf(np.log(rates), -4, sigma), LEVELS, error)


def test_a_low_end_that_no_failure_has_shown_is_called_rough():
    forecast = run(unit("a", br.LogNormal(mu=-6, sigma=1.5)), 1, 800, draws=1000)
    assert "rough" in forecast.warnings[0]


def test_a_blame_share_has_the_band_of_the_true_share():
    forecast = run(
        br.Or(uncertain("a", repair_time=0), unit("b", repair_time=0)), 5, 20, draws=4000
    )
    share = forecast.importance["a"]["failure_share"]
    assert_matches(share, RATE.expect(lambda rate: rate / (1 + rate)))
    assert_quantiles(ends(share) / (1 - ends(share)), 4000, 0.15)


def test_blame_has_no_band_where_many_draws_saw_no_outage():
    forecast = run(
        br.Or(uncertain("a", repair_time=0), unit("b", repair_time=0)), 0.1, 20, draws=4000
    )
    share = forecast.importance["a"]["failure_share"]
    assert np.isnan(ends(share)).all()
    assert_matches(share, 0.5 / 1.5)


def test_components_of_one_type_share_a_draw():
    a, times = uncertain("a"), np.array([1, 3, 6])
    shared = run(br.And(a, a.like("b")), 6, 20, draws=20_000, times=times).reliability
    assert_matches(shared, 2 * (1 + times / 8) ** -4 - (1 + times / 4) ** -4)
    apart = run(br.And(a, uncertain("b")), 6, 20, draws=20_000, times=times).reliability
    assert_matches(apart, 1 - (1 - (1 + times / 8) ** -4) ** 2)


def test_with_nothing_uncertain_the_band_has_no_width():
    forecast = run(br.And(unit("a", 1, 2), unit("b", 1, 2)), 2, 50, draws=100, mttf=True)
    for result in (
        forecast.reliability,
        forecast.availability,
        forecast.hazard,
        forecast.expected_failures,
        forecast.mean_availability,
        forecast.mttf,
        forecast.importance["a"]["failure_share"],
    ):
        assert np.array_equal(result.lower, result.mean)
        assert np.array_equal(result.upper, result.mean)
        assert np.max(result.mc_error) > 0
    reliability = forecast.reliability[-1]
    assert reliability.mc_error == pytest.approx(
        np.sqrt(reliability.mean * (1 - reliability.mean) / 4999)
    )


def test_replications_are_added_until_noise_is_a_small_part_of_the_band():
    forecast = run(uncertain("a"), 1, None, draws=500, times=[1])
    mean, square = (RATE.expect(lambda rate, k=k: np.exp(-k * rate)) for k in (1, 2))
    assert (mean - square) / forecast.replications < 0.1 * (square - mean**2)
    assert not forecast.warnings


@pytest.mark.parametrize(
    ("draws", "replications", "words"),
    [(1000, 3, "Simulation noise"), (1000, 1, "no bands"), (1, 1000, "One draw")],
)
def test_a_band_that_cannot_be_trusted_says_so(draws, replications, words):
    assert words in run(uncertain("a"), 1, replications, draws=draws).warnings[0]


@pytest.mark.parametrize("replications", [30, None])
def test_one_seed_gives_one_result_on_any_number_of_threads(replications):
    pair = br.Standby(
        "pair", [uncertain("a", repair_rate=1), unit("b", 1, 1)], switch_probability=0.9
    )
    one, two, other = (
        run(
            pair, 3, replications, draws=100, mttf=True, crews=1, workers=workers, seed=seed
        ).to_dict()
        for workers, seed in [(1, 5), (2, 5), (2, 6)]
    )
    np.testing.assert_equal(one, two)
    assert one["mttf"] != other["mttf"]


def test_errors_over_consecutive_seeds_are_standard_normal():
    pair = br.Standby("pair", [unit("a", 1, 2), unit("b", 1, 2)])
    runs = [run(pair, 1, 2000, mttf=True, seed=seed, workers=1) for seed in range(150)]
    assert_errors_are_right([one.mttf for one in runs], 4)


def test_mc_error_covers_the_finite_number_of_draws():
    part = uncertain("a", repair_time=0)
    runs = [run(part, 1, 20, draws=400, times=[1], seed=seed, workers=1) for seed in range(100)]
    assert_errors_are_right([one.reliability[0] for one in runs], 1.125**-4)
    assert_errors_are_right([one.expected_failures[0] for one in runs], 0.5)


def test_the_error_of_a_downtime_share_allows_for_rare_long_outages():
    """Downtime divides as rate times repair time: 0.01 to 0.1, less what the horizon cuts off."""
    top = br.Or(unit("often", 1, repair_time=0.01), unit("long", 0.05, repair_time=2))
    runs = [run(top, 2000, 30, seed=seed, workers=1) for seed in range(60)]
    shares = [one.importance["often"]["downtime_share"] for one in runs]
    assert_errors_are_right(shares, 0.01 / (0.11 - 0.1 / 2000))


def test_an_early_band_keeps_its_width_where_noise_hides_it():
    """About 20 of the histories fail by time 0.08, whose true band spans a factor of 18."""
    life = br.Weibull(shape=3, scale=br.Uniform(lower=2, upper=6))
    system = br.System(br.Component("a", life))
    for seed in range(5):
        band = system.simulate(
            4, times=[0.08], method="simulate", replications=1000, seed=seed
        ).unreliability
        assert band.upper[0] > 4 * band.lower[0] > 0
