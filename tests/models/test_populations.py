"""Weak fractions, mixtures and the further baselines, against SciPy and quadrature."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayes_rel as br
from tests.support import assert_matches, assert_posterior_matches, assert_share, log_of, shared

ROWS = pd.DataFrame(
    [(2, 2, 1, 0), (3, None, 4, 1), (0, 1.5, 2, 0), (2, 5, 3, 0.5), (40, None, 9, 0)],
    columns=["lower", "upper", "count", "entry"],
)
# Made up: 24 of 3,000 fail young, and no other in a far longer time.
WEAK = pd.DataFrame(
    {"time": [*np.geomspace(1, 60, 24), 2000], "failed": [1] * 24 + [0], "count": [1] * 24 + [2976]}
)
KNOTS = {f"knot_{k}": age for k, age in enumerate((0.5, 1, 2, 4, 8, 16), 1)}


def weibull(shape, scale, location=0):
    return stats.weibull_min(shape, location, scale)


def evenly(law, count):
    """Lives with no noise in them."""
    return law.ppf((np.arange(count) + 0.5) / count)


def failed(times):
    return pd.DataFrame({"time": times, "failed": 1})


def mixed(*parts):
    return lambda t: sum(weight * law.sf(t) for weight, law in parts)


def broken_line(t):
    """The hazard is 0.2 at age 2, and goes as t^-0.5, t^0.5, t^-1, t^2, t^2, t^0 and t^0."""
    powers = np.diff([0, -0.5, 0.5, -1, 2, 2, 0])

    def log_hazard(x):
        return powers[0] * x + powers[1:] @ np.maximum(x - np.log([0.5, 1, 2, 4, 8]), 0)

    def gain(x):
        return 0.2 * np.exp(log_hazard(x) - log_hazard(np.log(2)) + x)

    edges = [-80, *np.log([age for age in KNOTS.values() if age < t]), np.log(max(t, 1e-34))]
    return np.exp(-sum(integrate.quad(gain, *ends)[0] for ends in pairwise(edges)))


# Each model's options, its parameters, and its reliability written again.
LIVES = {
    "weak": (
        {"weak_fraction": True},
        {"fraction": 0.3, "shape": 1.7, "scale": 4},
        lambda t: 0.7 + 0.3 * weibull(1.7, 4).sf(t),
    ),
    "weak lognormal": (
        {"weak_fraction": True, "baseline": "lognormal"},
        {"fraction": 0.8, "mu": 1, "sigma": 0.7},
        lambda t: 0.2 + 0.8 * stats.lognorm.sf(t, 0.7, scale=np.e),
    ),
    "mixture": (
        {"mixture": 2},
        {"fraction": 0.3, "shape_1": 3, "scale_1": 2, "shape_2": 12, "scale_2": 45},
        mixed((0.3, weibull(3, 2)), (0.7, weibull(12, 45))),
    ),
    "gamma mixture": (
        {"mixture": 2, "baseline": "gamma"},
        {"fraction": 0.6, "shape_1": 0.7, "scale_1": 3, "shape_2": 9, "scale_2": 2},
        mixed((0.6, stats.gamma(0.7, scale=3)), (0.4, stats.gamma(9, scale=2))),
    ),
    "log-logistic": (
        {"baseline": "log-logistic"},
        {"shape": 1.6, "scale": 4},
        stats.fisk(1.6, scale=4).sf,
    ),
    "weibull3": (
        {"baseline": "weibull3"},
        {"shape": 1.4, "scale": 9, "location": 1},
        weibull(1.4, 9, 1).sf,
    ),
    "bathtub": (
        {"baseline": "bathtub"},
        {"shape_early": 0.4, "scale_early": 90, "shape_wear": 9, "scale_wear": 35},
        lambda t: weibull(0.4, 90).sf(t) * weibull(9, 35).sf(t),
    ),
    "piecewise": (
        {"baseline": "piecewise"},
        {"rate": 0.2, "shape": 0.5}
        | {f"bend_{k}": bend for k, bend in enumerate((1, -1.5, 3, 0, -2), 1)}
        | KNOTS,
        np.vectorize(broken_line),
    ),
}


def area(reliability, end):
    edges = [0, *(age for age in 2.0 ** np.arange(-1, 7) if age < end), end]
    return sum(integrate.quad(reliability, *ends)[0] for ends in pairwise(edges))


def known(name, **more):
    options, truth, _ = LIVES[name]
    return br.Lifetime(priors=truth, **options, **more).fit_mle(ROWS[:4])


@pytest.mark.parametrize("name", LIVES)
def test_every_kind_of_row_has_its_probability(name):
    options, truth, r = LIVES[name]
    expected = (
        np.log((r(2 - 1e-4) - r(2 + 1e-4)) / 2e-4)
        + 4 * np.log(r(3) / r(1))
        + 2 * np.log(1 - r(1.5))
        + 3 * np.log((r(2) - r(5)) / r(0.5))
    )
    found = br.Lifetime(**options).log_likelihood(ROWS[:4], **truth)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["log-logistic", "weibull3", "bathtub", "piecewise"])
def test_pymc_has_the_same_likelihood(name):
    options, truth, _ = LIVES[name]
    model = br.Lifetime(priors={k: x for k, x in truth.items() if k in KNOTS}, **options)
    truth = {k: x for k, x in truth.items() if k not in KNOTS}
    graph = model.to_pymc(ROWS)
    found = graph["likelihood"].eval({graph[k]: x for k, x in truth.items()}, mode="FAST_COMPILE")
    assert found == pytest.approx(model.log_likelihood(ROWS, **truth))


@pytest.mark.parametrize("name", LIVES)
def test_b_lives_and_the_mean_follow_from_the_reliability(name):
    found, reliability = known(name, b_lives=[1, 25]).parameters, LIVES[name][2]
    assert reliability(np.array([found["b1"], found["b25"]])) == pytest.approx([0.99, 0.75])
    mean = np.inf if "weak" in name else area(reliability, 128 if name == "piecewise" else np.inf)
    assert found["mttf"] == pytest.approx(mean, rel=1e-7)


def test_a_factor_on_a_mixtures_hazard_gives_the_mean_of_its_power():
    options, truth, reliability = LIVES["mixture"]
    priors = truth | {"coefficient_load": -0.4}
    model = br.Lifetime(covariates=["load"], use_level={"load": 2}, priors=priors, **options)
    mean = area(lambda t: reliability(t) ** np.exp(-0.8), 128)
    found = model.fit_mle(ROWS.assign(load=[0, 1, 0, 1, 2])).parameters["mttf"]
    assert found == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize("name", LIVES)
def test_simulated_lives_and_a_system_follow_the_reliability(name):
    options, truth, reliability = LIVES[name]
    times = np.array([1.2, 3, 6, 44])
    table = br.Lifetime(**options).simulate(units=2000, horizon=50, seed=1, **truth)
    assert_share((table["lower"][:, None] > times).mean(axis=0), reliability(times), 2000)
    system = br.System(br.Component("a", known(name)))
    simulated = system.simulate(
        44, times=times, draws=10, replications=1000, method="simulate", seed=1
    )
    assert_share(simulated.reliability.mean, reliability(times), 10_000)
    assert system.simulate(44, times=times, method="exact").reliability.mean == pytest.approx(
        reliability(times)
    )


@pytest.mark.parametrize("name", ["weak", "mixture", "bathtub", "weibull3"])
def test_age_replacement_has_the_cost_rate_of_quadrature(name):
    reliability, ages = LIVES[name][2], [3.0, 30.0, 50.0]
    policy = br.AgeReplacement(
        br.Component("a", known(name)), replacement_cost=1, failure_cost=6, options=ages
    )
    expected = [(6 - 5 * reliability(age)) / area(reliability, age) for age in ages]
    assert policy.decide(seed=1).objective.mean[:3] == pytest.approx(expected, rel=1e-6)


def test_units_that_may_never_fail_are_never_replaced():
    unit = br.Component("a", known("weak"))
    decision = br.AgeReplacement(unit, replacement_cost=1, failure_cost=6).decide(seed=1)
    assert decision.best == "never"


def test_a_renewed_weak_unit_fails_until_a_sound_one_takes_its_place():
    unit = br.Component("a", known("weak"), repair_time=0)
    forecast = br.System(unit).simulate(500, draws=10, replications=1000, method="simulate", seed=1)
    assert_matches(forecast.expected_failures[-1], 0.3 / 0.7)


def test_the_public_weak_fraction_has_its_values():
    fit = br.Lifetime(weak_fraction=True).fit_mle(shared("pitfalls/weak_fraction.csv"))
    found = [fit.parameters[name] for name in ("fraction", "shape", "scale")]
    assert found == pytest.approx([0.009901, 0.8440, 14.214], rel=1e-4)
    assert fit.log_likelihood == pytest.approx(-186.7704, abs=1e-4)


def test_misfit_points_to_a_weak_fraction_which_then_fits():
    (warning,) = br.Lifetime().fit_mle(WEAK).warnings
    assert "depart from this fit" in warning and "weak_fraction" in warning
    fit = br.Lifetime(weak_fraction=True).fit_mle(WEAK)
    # No weak unit is left by the end, so the failures are a whole sample of them.
    shape, _, scale = stats.weibull_min.fit(WEAK["time"][:24], floc=0)
    assert list(fit.parameters.values())[:3] == pytest.approx([24 / 3000, shape, scale], rel=1e-4)
    (warning,) = fit.warnings
    assert "infinite: b10, mttf" in warning and fit.parameters["mttf"] == np.inf


def test_a_b_life_that_may_never_be_reached_has_a_finite_lower_bound():
    """With the weak units' life known, B1 is a falling function of the fraction alone."""
    model = br.Lifetime(weak_fraction=True, b_lives=[0.7, 1], priors={"shape": 1, "scale": 15})
    found = model.fit_mle(WEAK).intervals()
    low, high = found["fraction"]
    assert low < 0.007 < 24 / 3000 < 0.01 < high
    for name, share in ("b0_7", 0.007), ("b1", 0.01):
        assert found[name] == pytest.approx((-15 * np.log1p(-share / high), np.inf), rel=1e-4)
    assert found["mttf"] == (np.inf, np.inf)


def test_a_heavy_tail_has_no_mean_but_a_bound_on_it():
    table = failed(evenly(stats.fisk(0.95), 30))
    fit = br.Lifetime(baseline="log-logistic", priors={"scale": 1}).fit_mle(table)
    angle = np.pi / fit.intervals()["shape"][1]
    assert fit.intervals()["mttf"] == pytest.approx((angle / np.sin(angle), np.inf), rel=1e-4)
    assert any("infinite: mttf" in text for text in fit.warnings)


def test_lives_that_are_all_alike_show_no_weak_fraction():
    fit = br.Lifetime(weak_fraction=True).fit_mle(failed(evenly(weibull(2, 1), 30)))
    assert fit.parameters["fraction"] == 1 and np.isfinite(fit.parameters["mttf"])
    assert any("One population fits about as well" in text for text in fit.warnings)


def test_a_mixture_has_the_maximum_of_a_plain_search_with_its_parts_in_order():
    times = np.append(evenly(weibull(5, 10), 50), evenly(weibull(1.5, 3), 30))

    def loss(x):
        first, second = weibull(*np.exp(x[1:3])).pdf(times), weibull(*np.exp(x[3:])).pdf(times)
        return -np.log(x[0] * first + (1 - x[0]) * second).sum()

    plain = optimize.minimize(loss, [0.375, *np.log([1.5, 3, 5, 10])], method="SLSQP", tol=1e-12)
    fit = br.Lifetime(mixture=2).fit_mle(failed(times))
    expected = [plain.x[0], *np.exp(plain.x[1:])]
    assert list(fit.parameters.values())[:5] == pytest.approx(expected, rel=1e-3)
    assert not fit.warnings


@pytest.mark.parametrize(
    ("table", "baseline", "cause"),
    [
        (failed(evenly(weibull(2, 1), 30)), "exponential", "the two parts merge into one"),
        (WEAK, "exponential", "use weak_fraction"),
        (failed([1, 1, 1, 5, 6, 7, 8, 9, 10, 12]), "lognormal", "narrows onto a few failure times"),
    ],
)
def test_a_mixture_without_a_second_part_says_why(table, baseline, cause):
    with pytest.raises(br.NoMaximumError, match=cause):
        br.Lifetime(mixture=2, baseline=baseline).fit_mle(table)


def test_draws_whose_labels_switch_are_pointed_out():
    rates = np.tile([1.0, 0.1], 200) * np.linspace(0.9, 1.1, 400)
    model = br.Lifetime(mixture=2, baseline="exponential")
    posterior = model.from_draws(ROWS, fraction=0.5, rate_1=rates, rate_2=0.1 / rates)
    assert any("probability 50%, so the labels switch" in text for text in posterior.warnings)


@pytest.mark.slow
def test_the_default_posterior_of_a_mixture_keeps_its_parts_in_order():
    """Under an order, the posterior is that of quadrature over the priors that are stated."""
    times = evenly(weibull(1, 1), 25)
    model = br.Lifetime(mixture=2, baseline="exponential", priors={"fraction": 0.4})
    posterior, priors = model.fit(failed(times), seed=1), model.priors_for(failed(times))
    levels = (np.arange(400) + 0.5) / 400
    life, excess = np.meshgrid(*(priors[f"rate_{k}"].to_scipy().ppf(levels) for k in (1, 2)))
    grid = {"rate_1": 1 / life, "rate_2": 1 / life / (1 + excess)}
    first, second = (x[..., None] * np.exp(-x[..., None] * times) for x in grid.values())
    weights = (0.4 * first + 0.6 * second).prod(axis=-1)
    assert_posterior_matches(posterior, {"rate_2": grid["rate_2"]}, weights)
    draws = posterior.parameter_draws()
    assert (draws["rate_1"] > draws["rate_2"]).all()


def test_a_location_has_the_maximum_of_scipy():
    times = evenly(weibull(2.5, 10, 1000), 40)
    shape, location, scale = stats.weibull_min.fit(times - 1000, 2.5, loc=0, scale=10)
    fit = br.Lifetime(baseline="weibull3").fit_mle(failed(times))
    assert list(fit.parameters.values())[:3] == pytest.approx([shape, scale, 1000 + location], 1e-4)
    assert not fit.warnings


def test_a_location_that_runs_to_the_first_failure_is_said_to():
    times = evenly(weibull(0.8, 50, 100), 30)
    fit = br.Lifetime(baseline="weibull3").fit_mle(failed(times))
    expected = [1, times.mean() - times[0], times[0]]
    assert list(fit.parameters.values())[:3] == pytest.approx(expected, rel=1e-5)
    assert any("runs to a location at the first failure" in text for text in fit.warnings)


def test_a_failure_before_the_location_is_impossible():
    model, log = br.VirtualAge(baseline="weibull3"), log_of(a=[2, 2.5, (4, "end")])
    assert model.log_likelihood(log, shape=1, scale=1, location=1, rho=1) == -np.inf
    assert model.log_likelihood(log, shape=1, scale=1, location=1, rho=0) == pytest.approx(-3)


def test_knots_lie_among_the_failures_and_are_kept(tmp_path):
    model, law = br.Lifetime(baseline="piecewise"), weibull(2, 10)
    fit = model.fit_mle(failed(evenly(law, 200)))
    knots = [fit.parameters[name] for name in KNOTS]
    assert knots == pytest.approx(law.ppf([0.1, 0.3, 0.5, 0.7, 0.9, 0.9975]), rel=1e-3)
    assert fit.reliability([3, 10, 15]).mean == pytest.approx(law.sf([3, 10, 15]), abs=2e-3)
    assert any("Only the prior smooths" in text for text in fit.warnings)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").parameters == fit.parameters
    with pytest.raises(br.InputError, match="no value is given for knot_1"):
        model.simulate(units=5, rate=1, shape=1, **{f"bend_{k}": 0 for k in range(1, 6)})


@pytest.mark.slow
def test_a_piecewise_posterior_follows_a_bathtub_and_serves_only_its_own_knots():
    times = np.append(evenly(weibull(0.6, 2), 60), evenly(weibull(5, 30), 140))
    posterior = br.Lifetime(baseline="piecewise").fit(failed(times), seed=1)
    ages = np.array([0.5, 3, 25, 35])
    band, seen = posterior.reliability(ages), (times[:, None] > ages).mean(axis=0)
    assert (band.lower < seen).all() and (seen < band.upper).all()
    with pytest.raises(br.InputError, match="Fix the same in priors"):
        posterior.model.fit(failed(1.1 * times), prior=posterior)


def test_turnbull_leaves_mass_before_a_late_entry():
    """Of those seen from new, 3 in 10 fail by 4. Those that enter at 2 show none failing after."""
    rows = [(0, 4, 3, 0), (9, None, 7, 0), (9, None, 50, 2)]
    curve = br.survival_curve(pd.DataFrame(rows, columns=ROWS.columns))
    assert curve.set_index("time")["survival"][4.0] == pytest.approx(0.7, abs=1e-6)


@pytest.mark.slow
def test_a_young_fleets_posterior_agrees_with_its_likelihood():
    rows = {"time": [150, 190, 215, 235, 245, 250], "failed": [1] * 5 + [0]}
    table = pd.DataFrame(rows | {"count": [1] * 5 + [2500]})
    estimate = br.Lifetime().fit_mle(table).parameters["b10"]
    b10 = br.Lifetime().fit(table, seed=1).summary().loc["b10"]
    assert b10["lower"] < estimate < b10["upper"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mixture": 3}, "mixture must be"),
        ({"mixture": 2, "weak_fraction": True}, "Keep one"),
        ({"mixture": 2, "baseline": "bathtub"}, "cannot be mixed"),
    ],
)
def test_options_that_cannot_work_are_refused(options, cause):
    with pytest.raises(br.InputError, match=cause):
        br.Lifetime(**options)


def test_sound_units_cannot_be_simulated_to_failure():
    with pytest.raises(br.InputError, match="Give a horizon"):
        br.Lifetime(weak_fraction=True).simulate(units=99, **LIVES["weak"][1])
