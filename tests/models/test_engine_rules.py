"""The event engine runs each fitted model by the rule that its likelihood uses."""

import numpy as np
import pytest
from scipy import stats

import bayes_rel as br
from bayes_rel.models.registry import make_model
from tests.support import FALSE_ALARM, assert_within_error

WEIBULL = {"shape": 2.4, "scale": 1.2}
SEVERE = {"shape": 2.4, "scale": 4, "rho": 0.6}
RHOS = {"rho": 0.45, "rho_pm": 0.7}
CASES = [
    ("minimal", {}, WEIBULL | {"rho_pm": 0.7}),
    ("renewal", {}, WEIBULL | {"rho_pm": 0.7}),
    ("kijima1", {"pm": "kijima2"}, WEIBULL | RHOS),
    ("kijima1", {"baseline": "gamma"}, {"shape": 3, "scale": 0.3} | RHOS),
    ("kijima1", {"baseline": "lognormal"}, {"mu": 0, "sigma": 0.5} | RHOS),
    ("kijima2", {"baseline": "log-linear"}, {"rate": 0.4, "scale": 0.8} | RHOS),
    ("kijima2", {"baseline": "rational"}, {"rate": 4, "scale": 1.5} | RHOS),
    ("kijima2", {"frailty": True}, WEIBULL | RHOS | {"frailty_variance": 0.4}),
    ("ara", {"memory": 3, "pm": "kijima1"}, WEIBULL | RHOS),
    ("ari", {"memory": 2}, WEIBULL | RHOS),
    ("ari", {"memory": "inf", "baseline": "gamma"}, {"shape": 3, "scale": 0.2} | RHOS),
    ("geometric", {"pm": "renewal"}, WEIBULL | {"scale": 0.6, "acceleration": 1.05}),
    ("geometric", {"baseline": "exponential"}, {"rate": 2, "acceleration": 0.9, "rho_pm": 0.5}),
    (
        "ara",
        {"memory": 3, "speedup": "sqrt", "pm_memory": 2, "pm_speedup": "log"},
        WEIBULL | RHOS | {"acceleration": 1.2, "acceleration_pm": 0.7},
    ),
    ("kijima1", {"harmful": True, "pm": "kijima2"}, WEIBULL | {"rho": -0.5, "rho_pm": 0.9}),
    ("ari", {"harmful": True, "memory": 2}, WEIBULL | {"rho": -0.2, "rho_pm": 0.9}),
    ("as-good-as-previous", {}, WEIBULL | {"rho_pm": 0.4}),
    (
        "competing-risks",
        {"repair": "renewal", "own_mode_only": True, "pm": "minimal", "modes": ["a", "b"]},
        {"shape_a": 3, "scale_a": 1.2, "shape_b": 2, "scale_b": 2},
    ),
    ("brown-proschan", {}, WEIBULL | {"p": 0.4, "rho_pm": 0.7}),
    (
        "markov-switching",
        {},
        WEIBULL | {"p_after_perfect": 0.15, "p_after_minimal": 0.8, "rho_pm": 0.7},
    ),
    (
        "brown-proschan",
        {"frailty": True},
        WEIBULL | {"p": 0.6, "rho_pm": 0.7, "frailty_variance": 0.3},
    ),
    ("eem-age", {"severity": 3}, SEVERE),
    ("eem-intensity", {"severity": 3}, SEVERE),
    ("repairability", {}, WEIBULL | {"rho_pm": 0.7, "repairable": 0.9, "decay": 0.8}),
    (
        "competing-risks",
        {"repair": {"a": "kijima2"}, "modes": ["a", "b"]},
        {
            "shape_a": 2.4,
            "scale_a": 1.2,
            "rho_a": 0.5,
            "rho_pm_a": 0.7,
            "shape_b": 1.5,
            "scale_b": 2,
            "rho_pm_b": 0.3,
        },
    ),
]


def fixed_fit(name, options, truth, log):
    return make_model(name, options | {"priors": truth}).fit_mle(log)


@pytest.mark.parametrize(("name", "options", "truth"), CASES)
def test_engine_histories_pass_the_models_residual_test(name, options, truth):
    template = make_model(name, options).simulate(units=2, horizon=3, seed=0, pm_every=1.3, **truth)
    unit = br.Component(
        "unit", fixed_fit(name, options, truth, template), repair_time=0.1, pm_every=1.3
    )
    histories = br.System(unit).histories(600, 6, component="unit", seed=1)
    residuals = fixed_fit(name, options, truth, histories).residuals()
    assert len(residuals) > 2000
    assert stats.kstest(residuals, "expon").pvalue > FALSE_ALARM
    assert_within_error(residuals.mean(), 1, len(residuals) ** -0.5)


def test_the_residual_test_can_tell_a_wrong_rule():
    unit = br.Component("unit", br.Weibull(**WEIBULL), repair="kijima1", rho=0.45, repair_time=0)
    histories = br.System(unit).histories(600, 4, component="unit", seed=1)
    residuals = fixed_fit("kijima2", {}, WEIBULL | {"rho": 0.45}, histories).residuals()
    assert stats.kstest(residuals, "expon").pvalue < 1e-10


@pytest.mark.parametrize(("name", "options", "truth"), CASES)
def test_the_engine_starts_from_a_units_state_today(name, options, truth):
    """From a unit's state, the log simulator and the engine agree, and so does the closed form."""
    log = make_model(name, options).simulate(units=2, horizon=3, seed=3, pm_every=1.3, **truth)
    fit, times = fixed_fit(name, options, truth, log), [0.15, 1.0]
    system = br.System(br.Component("unit", fit, unit="U1", repair_time=0, pm_every="never"))
    forecast = system.simulate(
        1.0, times=times, draws=1000, replications=30, seed=1, method="simulate"
    )
    for curve in ("reliability", "expected_failures"):
        direct, simulated = getattr(fit, curve)(times, unit="U1"), getattr(forecast, curve)
        # A worn unit may survive in next to no history, and the error is then understated.
        error = np.hypot(simulated.mc_error, direct.mc_error) + 3 / (1000 * 30)
        assert_within_error(simulated.mean, direct.mean, error)


def test_a_standby_fit_fails_its_tests_in_the_engine_as_its_likelihood_says():
    truth = {"shape": 2.5, "scale": 3.0, "p_demand": 0.05}
    tests = br.StandbyFailure().simulate(units=2, horizon=4, seed=0, **truth)
    unit = br.Component("unit", fixed_fit("standby", {}, truth, tests), repair_time=0, test_every=1)
    times = np.arange(1.0, 6)
    forecast = br.System(unit).simulate(
        5, times=times, replications=100, seed=1, method="simulate", age_while_down=True
    )
    chances = 1 - 0.95 * np.exp(((times - 1) / 3) ** 2.5 - (times / 3) ** 2.5)
    assert_within_error(
        forecast.expected_failures.mean, chances.cumsum(), forecast.expected_failures.mc_error
    )
