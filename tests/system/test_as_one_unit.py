"""A system as one unit: its fitted laws, its availability over any interval, and a rare MTTF."""

import numpy as np
import pytest

import bayes_rel as br
from bayes_rel.system.settings import RARE_METHODS
from tests.support import assert_holds_the_truth, assert_matches, assert_within_error
from tests.system.plants import run, unit

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rel.BayesRelWarning")


def test_a_cold_pair_first_fails_by_a_gamma_law():
    system = br.System(br.Standby("pair", [unit("a", 0.5), unit("b", 0.5)]))
    fit = system.fit_first_failure(1500, 8, seed=1)
    ranking = fit.details()["Candidate models"].set_index("model")["aic"]
    assert ranking["gamma"] < ranking.min() + 10 < ranking["exponential"]
    times = np.array([1, 4, 8])
    exact = np.exp(-times / 2) * (1 + times / 2)
    assert_within_error(fit.reliability(times).mean, exact, 0.5 / 1500**0.5)


def test_the_first_failure_is_by_the_calendar_and_over_all_draws():
    """A gamma rate makes a Lomax life, and at shape 1 that is log-logistic."""
    doubtful = br.Component("a", br.Exponential(rate=br.Exponential(mean=1)))
    fit = br.System(doubtful).fit_first_failure(1500, 20, seed=1)
    assert_within_error(fit.reliability([1, 9]).mean, [0.5, 0.1], 0.5 / 1500**0.5)
    stopped = br.System(unit("a"), overhaul=br.Overhaul(at=[1], time=5, scope="none"))
    assert "No family fits well" in stopped.fit_first_failure(1000, 20, seed=1).warnings[0]


def test_a_lone_components_repairs_are_recovered_and_a_typed_history_sets_the_age():
    part = br.Component("a", br.Weibull(shape=2.5, scale=10), rho=0.6, repair_time=3)
    fit = br.System(part).fit_virtual_age(150, 60, failures=[19, 8], now=22, seed=1)
    assert_holds_the_truth(fit, {"shape": 2.5, "scale": 10, "rho": 0.6})
    shape, scale, rho = (fit.parameters[key] for key in ("shape", "scale", "rho"))
    age = (1 - rho) * 19 + 3
    survival = np.exp((age / scale) ** shape - ((age + 2) / scale) ** shape)
    assert fit.reliability([2], unit="plant").mean == pytest.approx(survival)
    hazard = shape / scale * ((age + 2) / scale) ** (shape - 1)
    assert fit.hazard([2], unit="plant").mean == pytest.approx(hazard)


def test_overhauls_are_the_systems_pm():
    life = br.Weibull(shape=2.5, scale=10)
    part = br.Component("a", life, repair="minimal", repair_time=1, rho_pm=0.7)
    system = br.System(part, overhaul=br.Overhaul(every=10, time=2))
    fit = system.fit_virtual_age(100, 60, failures=[4, 12], overhauls=[10], seed=1)
    assert_holds_the_truth(fit, {"shape": 2.5, "scale": 10, "rho_pm": 0.7})


def test_a_typed_history_tells_which_draws_are_likely():
    """With a Gamma(3, rate 3) failure rate, n failures by t leave a Gamma(3 + n, 3 + t)."""
    part = br.Component("a", br.Exponential(rate=br.Gamma(shape=3, scale=1 / 3)), repair_time=0)
    typed = np.linspace(0.3, 4.8, 12)
    fit = br.System(part).fit_virtual_age(400, 6, failures=typed, now=5, seed=1)
    assert fit.reliability([0.3], unit="plant").mean == pytest.approx((8 / 8.3) ** 15, abs=0.06)
    assert fit.reliability([0.3]).mean == pytest.approx((3 / 3.3) ** 3, abs=0.06)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda s: s.fit_first_failure(20, 1e-4), "Raise count or horizon"),
        (lambda s: s.fit_virtual_age(50, 5, failures=[3], now=2), "no earlier than"),
        (lambda s: s.fit_virtual_age(50, 5, overhauls=[3]), "effect is unknown"),
        (lambda s: br.System(s.top.like("b", down=True)).fit_first_failure(50, 5), "the start"),
    ],
)
def test_what_cannot_be_fitted_is_refused(attempt, words):
    with pytest.raises(br.InputError, match=words):
        attempt(br.System(unit("a", 1, 1)))


def test_availability_over_any_interval():
    system, (start, end) = br.System(unit("a", 1, 2)), (0.123, 0.777)
    up = 2 / 3 + (np.exp(-3 * start) - np.exp(-3 * end)) / 9 / (end - start)
    solved, simulated = system.simulate(1, method="exact"), run(system, 1, 20_000)
    assert solved.interval_availability(start, end).mean == pytest.approx(up)
    assert solved.conditional_reliability(end, given=start).mean == pytest.approx(
        np.exp(start - end)
    )
    assert_matches(simulated.interval_availability(start, end), up)
    parts = [(b - a) * simulated.interval_availability(a, b).mean for a, b in ((0, end), (end, 1))]
    assert sum(parts) == pytest.approx(simulated.mean_availability.mean)


def test_the_band_of_an_interval_is_that_of_the_forecasts_draws():
    system = br.System(unit("a", br.Uniform(lower=0.5, upper=2), 2))
    off, on = (system.simulate(1, times=x, draws=50, seed=1) for x in (None, [0.123, 0.777]))
    bands = [forecast.interval_availability(0.123, 0.777).to_dict() for forecast in (off, on)]
    assert bands[0] == pytest.approx(bands[1]) and bands[0]["lower"] < bands[0]["upper"]


@pytest.mark.parametrize(
    "method", [RARE_METHODS[0], pytest.param("splitting", marks=pytest.mark.slow)]
)
def test_a_rare_mttf_matches_the_chain(method):
    pair = br.System(br.parallel(unit("a", 1e-4, 1), unit("b", 1e-4, 1)))
    cold = br.System(br.Standby("cold", [unit("a", 1e-4, 1), unit("b", 1e-4, 1)]))
    for system, exact in ((pair, (3e-4 + 1) / 2e-8), (cold, (2e-4 + 1) / 1e-8)):
        mttf = system.simulate(3, method=method, mttf=True, seed=1).mttf
        assert_matches(mttf, exact, among=4)
        assert mttf.mc_error < 0.06 * exact


@pytest.mark.slow
def test_a_rare_mttf_of_ageing_units_does_not_take_the_hazard_of_their_youth():
    first = br.Component("a", br.Gamma(shape=4, scale=500), repair_time=br.Exponential(mean=1))
    system = br.System(br.parallel(first, first.like("b")))
    exact = system.simulate(100, method="exact", mttf=True).mttf.mean
    assert_matches(system.simulate(1500, method="splitting", mttf=True, seed=1).mttf, exact)


def test_a_rare_mttf_has_the_band_of_its_draws():
    first = unit("a", br.LogNormal(median=1e-4, error_factor=2), 1)
    system, settings = br.System(br.parallel(first, first.like("b"))), {"draws": 100, "seed": 1}
    exact = system.simulate(3, method="exact", mttf=True, **settings).mttf
    rare = system.simulate(3, method=RARE_METHODS[0], mttf=True, replications=1000, **settings).mttf
    # Each draw is good to about 3%, and the band spans a factor of 16.
    for key in ("mean", "lower", "median", "upper"):
        assert getattr(rare, key) == pytest.approx(getattr(exact, key), rel=0.15)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"rho": 0.5}, "not renewed"), ({"pm_every": 9}, "has PM"), ({"repair_time": None}, "never")],
)
def test_a_rare_mttf_is_refused_where_the_rate_may_not_settle(changes, words):
    first = br.Component("a", br.Weibull(shape=2, scale=1e3), repair_time=1)
    system = br.System(br.parallel(first, first.like("b", **changes)))
    with pytest.raises(br.InputError, match=words):
        system.simulate(10, method="splitting", mttf=True)


def test_a_standby_group_in_a_common_cause_stands_for_its_units(tmp_path):
    """A lethal shock ends the cold pair at any time."""
    pair = br.Standby("pair", [unit("a"), unit("b")])
    system = br.System(pair, common_cause=br.CommonCause("flood", [pair], lethal_rate=0.5))
    exact = np.exp(-1.5) * 2
    assert system.simulate(1, method="exact").reliability[-1].mean == pytest.approx(exact)
    assert_matches(run(system, 1, 20_000).reliability[-1], exact)
    (tmp_path / "study.toml").write_text(
        """
        components.a.life = { dist = "exponential", rate = 1 }
        components.b.like = "a"
        standby.pair.units = ["a", "b"]
        common_cause.flood = { members = ["pair"], lethal_rate = 0.5 }
        simulation.horizon = 1
        """
    )
    assert br.run_study(tmp_path / "study.toml").forecast.reliability[-1].mean == pytest.approx(
        exact
    )
