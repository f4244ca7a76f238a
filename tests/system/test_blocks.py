"""Load-sharing groups and stored units in the engine, and other fits as parts of a system."""

import numpy as np
import pandas as pd
import pytest

import bayes_rel as br
from tests.models.cases import estimate_of
from tests.support import assert_matches, assert_share

TIMES = np.array([0.25, 0.9, 2.1, 3.5])


def run(top, **settings):
    sizes = {"draws": 1, "replications": 40_000, "seed": 1, "method": "simulate"}
    system = top if isinstance(top, br.System) else br.System(top)
    return system.simulate(horizon=3.5, times=TIMES, **sizes | settings)


def test_a_pair_with_a_guarantee_has_its_closed_form():
    forecast = run(br.LoadSharingGroup("pair", rate=0.5, theta=3, guarantee=0.4), mttf=True)
    s = np.maximum(TIMES - 0.4, 0)
    assert_matches(forecast.reliability, 3 * np.exp(-s) - 2 * np.exp(-1.5 * s))
    assert_matches(forecast.mttf, 0.4 + 1 + 1 / 1.5)


def test_a_repaired_pair_has_its_markov_mttf():
    pair = br.LoadSharingGroup("pair", rate=0.5, theta=3, repair_time=br.Exponential(rate=4))
    assert_matches(run(pair, mttf=True).mttf, (1 + 1.5 + 4) / (1 * 1.5))


def test_an_uncertain_rate_is_shared_by_the_members():
    pair = br.LoadSharingGroup("pair", rate=br.Gamma(shape=2, scale=0.25), theta=1)
    exact = 2 * (1 + 0.25 * TIMES) ** -2 - (1 + 0.5 * TIMES) ** -2
    assert_matches(run(pair, draws=2000, replications=20).reliability, exact)


def test_k_of_n_agrees_with_its_fit_whether_fitted_or_given():
    model = br.LoadSharing(
        units=5, needed=2, rule="power", priors={"shape": 1.8, "scale": 3, "power": 1.2}
    )
    fit = model.fit_mle(model.simulate(systems=3, seed=1))
    given = {"units": 5, "needed": 2, "life": br.Weibull(shape=1.8, scale=3), "power": 1.2}
    for settings in ({"fit": fit}, given):
        forecast = run(br.LoadSharingGroup("ropes", **settings))
        assert_share(forecast.reliability.mean, fit.reliability(TIMES).mean, 40_000)


@pytest.mark.parametrize("shape", [1, 2.3])
def test_a_stored_unit_follows_its_sawtooth_whether_fitted_or_given(shape):
    tests = {"inspect_every": 1, "detection": 0.7, "later_detection": 0.2, "test_exposure": 0.05}
    tests |= {"cycles": 2, "p_cycle": 0.02, "phases": [{"rate": 0.1, "duration": 3, "test": True}]}
    model = br.Storage(priors={"shape": shape, "scale": 4}, **tests)
    fit = model.fit_mle(model.simulate(times=[1.5], tested=10, seed=1))
    for settings in ({"fit": fit}, {"life": br.Weibull(shape=shape, scale=4), **tests}):
        forecast = run(br.StoredUnit("squib", **settings))
        assert_matches(forecast.availability, fit.reliability(TIMES).mean)


def test_under_perfect_tests_a_stored_unit_fails_at_most_once_a_period():
    model = br.Storage(baseline="exponential", inspect_every=1, detection=1, priors={"rate": 0.4})
    fit = model.fit_mle(model.simulate(times=[1.5], tested=10, seed=1))
    exact = -(TIMES // 1) * np.expm1(-0.4) - np.expm1(-0.4 * (TIMES % 1))
    assert fit.expected_failures(TIMES).mean == pytest.approx(exact)
    forecast = run(br.StoredUnit("squib", fit=fit))
    assert_matches(forecast.expected_failures, exact)
    assert_matches(forecast.reliability, np.exp(-0.4 * TIMES))


def test_fits_serve_as_a_life_and_a_repair_time():
    life = br.Rate(variation=False).fit_mle(
        pd.DataFrame({"unit": ["a"], "failures": 3, "exposure": 6})
    )
    fix = br.Lifetime(baseline="exponential").fit_mle(
        pd.DataFrame({"time": [0.2, 0.8], "failed": 1})
    )
    forecast = run(br.Component("pump", life, repair_time=fix))
    assert_matches(forecast.availability, 0.8 + 0.2 * np.exp(-2.5 * TIMES))
    fit = estimate_of("lifetime")
    exact = np.exp(-((TIMES[:3] / fit.parameters["scale"]) ** fit.parameters["shape"]))
    found = run(br.Component("pump", fit)).reliability
    assert_share(found.mean[:3], exact, 40_000)


def test_a_fit_with_covariates_is_refused_as_a_duration():
    table = pd.DataFrame({"time": [1, 2, 3, 5], "failed": 1, "crew": [1, 2, 1, 2]})
    fix = br.Lifetime(covariates=["crew"]).fit_mle(table)
    with pytest.raises(br.InputError, match="without covariates"):
        run(br.Component("pump", br.Exponential(rate=1), repair_time=fix))


def test_a_common_cause_fit_splits_the_rate():
    table = pd.DataFrame({"group_size": 2, "k_failed": [1, 2], "events": [6, 2]})
    a = br.Component("a", br.Exponential(rate=0.5))
    pair = [a, a.like("b")]
    cause = br.CommonCause("both", pair, fit=br.CommonCauseModel().fit_mle(table))
    forecast = run(br.System(br.And(*pair), common_cause=[cause]))
    assert_matches(forecast.reliability, 2 * np.exp(-0.5 * TIMES) - np.exp(-0.8 * TIMES))


def test_a_study_has_both_sections(tmp_path):
    (tmp_path / "study.toml").write_text("""
        [load_sharing.motors]
        units = 2
        rate = 0.5
        theta = 2
        [storage.squib]
        life = { dist = "exponential", rate = 0.1 }
        inspect_every = 5
        detection = { dist = "beta", alpha = 9, beta = 1 }
        [gates]
        top = { or = ["motors", "squib"] }
        [simulation]
        horizon = 2
        times = [2]
        draws = 100
        replications = 200
    """)
    results = br.run_study(tmp_path / "study.toml", tmp_path / "out")
    assert_matches(results.forecast.reliability, 3 * np.exp(-2.2))


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (br.LoadSharingGroup, {"rate": 1}, "needs theta or power"),
        (br.LoadSharingGroup, {"units": 3, "rate": 1, "theta": 2}, "a factor for each failure"),
        (
            br.StoredUnit,
            {"life": br.Exponential(rate=1), "detection": 0.9},
            "without inspect_every",
        ),
        (br.StoredUnit, {"life": 5, "inspect_every": 1, "cycles": 2}, "go together"),
    ],
)
def test_settings_that_cannot_work_are_refused(kind, settings, message):
    with pytest.raises(br.InputError, match=message):
        kind("block", **settings)
