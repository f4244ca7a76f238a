"""Closed forms and published values."""

import numpy as np
import pytest
from scipy import stats

import bayes_rel as br
from tests.support import assert_matches, assert_within_error
from tests.system.plants import run, unit

TIMES = np.array([0.5, 1, 2, 4])


def test_mttf_of_a_parallel_pair():
    forecast = run(br.And(unit("a", 0.5, 3), unit("b", 0.5, 3)), 1, mttf=True)
    assert_matches(forecast.mttf, (3 * 0.5 + 3) / (2 * 0.5**2))


def test_mttf_of_a_cold_pair():
    forecast = run(br.Standby("pair", [unit("a", 0.5, 3), unit("b", 0.5, 3)]), 1, mttf=True)
    assert_matches(forecast.mttf, (2 * 0.5 + 3) / 0.5**2)


def test_a_cold_pair_whose_switch_can_fail():
    pair = br.Standby("pair", [unit("a"), unit("b")], switch_probability=0.8)
    assert_matches(run(pair, 4, times=TIMES).reliability, np.exp(-TIMES) * (1 + 0.8 * TIMES))


def test_availability_and_hazard_of_one_unit():
    forecast = run(unit("a", 1, 2), 4, times=TIMES)
    assert_matches(forecast.availability, 2 / 3 + np.exp(-3 * TIMES) / 3)
    assert_matches(forecast.mean_availability, 2 / 3 + (1 - np.exp(-12)) / 36)
    assert_matches(forecast.hazard, 1)


def test_minimal_repairs_follow_the_cumulative_hazard():
    part = br.Component("a", br.Weibull(shape=2.5, scale=2), repair="minimal", repair_time=0)
    forecast = run(part, 4, times=TIMES)
    assert_matches(forecast.expected_failures, (TIMES / 2) ** 2.5)
    assert_matches(
        forecast.hazard, np.diff((TIMES / 2) ** 2.5, prepend=0) / np.diff(TIMES, prepend=0)
    )
    assert forecast.mean_availability.mean == 1


@pytest.mark.parametrize(
    ("join", "mttf", "reliability"),
    [
        (lambda pair: br.And(*pair), 503.765455, [0.849814, 0.370973, 0.131613]),
        (lambda pair: br.Standby("pair", pair), 6778.264544, [0.985878, 0.929424, 0.863293]),
    ],
)
def test_the_erlang_pair(join, mttf, reliability):
    pair = [
        br.Component(
            name, br.Gamma(shape=2, scale=1 / life), repair_time=br.Gamma(shape=2, scale=1 / fix)
        )
        for name, life, fix in [("a", 0.05, 0.5), ("b", 0.03, 1)]
    ]
    forecast = run(join(pair), 1000, 20_000, times=[100, 500, 1000], mttf=True)
    assert_matches(forecast.mttf, mttf)
    assert_matches(forecast.reliability, reliability)


@pytest.mark.parametrize(
    ("repair", "histories", "known", "its_error"),
    [({}, 40_000, 0.943687, 0), ({"rho": 0.6}, 4000, 0.48725, 0.00005)],
)
def test_nine_parts(repair, histories, known, its_error):
    lives = [(2, 10), (3, 20), (5, 15), (2, 13), (2, 13), (5, 19), (5, 19), (3, 20), (3, 20)]
    parts = [
        br.Component(
            f"p{i}", br.Weibull(shape=a, scale=b), repair_time=br.Exponential(mean=0.5), **repair
        )
        for i, (a, b) in enumerate(lives)
    ]
    top = br.series(parts[0], *(br.parallel(*parts[i : i + 2]) for i in (1, 3, 5, 7)))
    found = run(top, 200, histories, age_while_down=True).mean_availability
    assert_within_error(found.mean, known, np.hypot(found.mc_error, its_error))


@pytest.mark.parametrize("survived", [1, 0.7, 1e-6])
@pytest.mark.parametrize(
    ("life", "law"),
    [
        (br.Weibull(shape=0.5, scale=3), stats.weibull_min(0.5, scale=3)),
        (br.Weibull(shape=6, scale=3), stats.weibull_min(6, scale=3)),
        (br.Exponential(mean=3), stats.expon(scale=3)),
        (br.Gamma(shape=0.3, scale=3), stats.gamma(0.3, scale=3)),
        (br.Gamma(shape=3, scale=3), stats.gamma(3, scale=3)),
        (br.Gamma(shape=400, scale=3), stats.gamma(400, scale=3)),
        (br.LogNormal(mu=1, sigma=1.5), stats.lognorm(1.5, scale=np.e)),
        (br.Uniform(lower=1, upper=4), stats.uniform(1, 3)),
        (br.Normal(mu=8, sigma=1), stats.truncnorm(-8, np.inf, loc=8)),
        (br.Beta(alpha=2, beta=3), stats.beta(2, 3)),
    ],
    ids=lambda one: getattr(one, "name", ""),
)
def test_each_law_from_an_age(life, law, survived):
    age = 0 if survived == 1 else law.isf(survived)
    levels = np.array([0.95, 0.5, 0.05])
    times = law.isf(levels * survived) - age
    forecast = run(br.Component("a", life, age=age), times[-1], 20_000, times=times)
    assert_matches(forecast.reliability, levels)


@pytest.mark.parametrize(
    ("time", "law"),
    [
        (br.Gamma(shape=0.3, scale=3), stats.gamma(0.3, scale=3)),
        (br.Gamma(shape=3, scale=3), stats.gamma(3, scale=3)),
        (br.LogNormal(mu=1, sigma=0.5), stats.lognorm(0.5, scale=np.e)),
        (br.Uniform(lower=1, upper=4), stats.uniform(1, 3)),
    ],
)
def test_each_law_as_a_duration(time, law):
    levels = np.array([0.2, 0.5, 0.95])
    once = br.Component("a", br.Constant(1000), age=999, repair_time=time)
    assert_matches(run(once, 100, times=1 + law.ppf(levels)).availability, levels)


def test_hidden_failures_under_staggered_tests():
    """Each of two units is down with chance 1 − exp(−the time since its last test)."""
    pair = [unit(n, repair_time=0, test_every=1, first_test=t) for n, t in [("a", 1), ("b", 0.5)]]
    forecast = run(br.And(*pair), 4, times=[3.25], age_while_down=True)
    assert_matches(forecast.availability, 1 - np.expm1(-0.25) * np.expm1(-0.75))


@pytest.mark.parametrize(
    ("keys", "shares"),
    [
        ({"model": "beta-factor", "beta": 0.2}, [0.8, 0, 0.2]),
        ({"model": "mgl", "letters": [0.3, 0.4]}, [0.7, 0.18, 0.12]),
        ({"model": "alpha-factor", "alphas": [0.7, 0.2, 0.1]}, [0.5, 0.4 / 1.4, 0.3 / 1.4]),
        ({"model": "alpha-factor", "alphas": [0.7, 0.2, 0.1], "staggered": True}, [0.7, 0.2, 0.1]),
    ],
)
def test_parametric_common_cause_on_two_of_three(keys, shares):
    """The system survives if no multiple event and at most one single one has happened."""
    trio = [unit(name, 0.3) for name in "abc"]
    system = br.System(br.AtLeast(2, *trio), common_cause=br.CommonCause("cause", trio, **keys))
    single = np.exp(-0.3 * shares[0] * TIMES)
    no_multiple = np.exp(-0.3 * (3 * shares[1] / 2 + shares[2]) * TIMES)
    assert_matches(
        run(system, 4, times=TIMES).reliability, no_multiple * (3 * single**2 - 2 * single**3)
    )
