"""Repairs that change the speed of ageing or do harm, and an effect for each type of PM."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_rel as br
from bayes_rel.system.draws import Draws
from bayes_rel.system.settings import RARE_METHODS
from tests.models import plain
from tests.support import (
    FALSE_ALARM,
    SMALL_FLEET,
    assert_holds_the_truth,
    assert_matches,
    assert_share,
    assert_within_error,
    log_of,
)

WEIBULL = {"shape": 2.0, "scale": 1.0}
MEAN_LIFE = special.gamma(1.5)
BY_TYPE = {
    "repair": "ara",
    "memory": 3,
    "speedup": "sqrt",
    "pm": {"clean": "as-good-as-previous", "rebuild": "renewal", "tune": "ara"},
    "pm_memory": {"tune": 2},
    "pm_speedup": {"tune": "log"},
    "harmful": True,
}
ITS_TRUTH = WEIBULL | {
    "rho": 0.5,
    "acceleration": 1.3,
    "rho_pm_tune": -0.3,
    "acceleration_pm_tune": 0.5,
}
ITS_PLAN = {"clean": 0.7, "tune": 0.45, "rebuild": 2.05}


def at(truth, log=SMALL_FLEET, **options):
    return br.VirtualAge(priors=truth, **options).fit_mle(log)


def geometric(acceleration, life=None, **settings):
    life = life or br.Weibull(**WEIBULL)
    return br.Component("unit", life, repair="geometric", acceleration=acceleration, **settings)


def test_geometric_lives_are_the_first_one_scaled():
    times, factor = np.array([0.8, 1.1, 2.3, 2.5, 3.6]), 1.2
    lives = stats.gamma(2.5, scale=0.4 / factor ** np.arange(6))
    gaps = np.diff([0, *times, 3.9])
    expected = lives.logpdf(gaps)[:5].sum() + lives.logsf(gaps)[5]
    model, log = (
        br.VirtualAge(repair="geometric", baseline="gamma"),
        log_of(a=[*times, (3.9, "end")]),
    )
    found = model.log_likelihood(log, shape=2.5, scale=0.4, acceleration=factor)
    assert found == pytest.approx(expected)


def test_the_lognormal_geometric_mle_is_least_squares_on_the_logs():
    gaps = np.random.default_rng(1).lognormal(2 - 0.05 * np.arange(40), 0.4)
    slope, intercept = np.polyfit(np.arange(40), np.log(gaps), 1)
    fit = br.VirtualAge(repair="geometric", baseline="lognormal").fit_mle(log_of(a=gaps.cumsum()))
    found = fit.summary()["estimate"]
    assert [found["mu"], found["acceleration"]] == pytest.approx([intercept, np.exp(-slope)], 1e-5)


@pytest.mark.parametrize("baseline", ["weibull", "gamma"])
def test_compounded_harm_does_not_lose_the_cumulative_hazard_in_rounding(baseline):
    """After 80 doublings the age is 1e24, and the rate is constant within a stretch."""
    model = br.VirtualAge(repair="kijima2", harmful=True, baseline=baseline)
    short, long = (log_of(a=[*range(1, 81), (end, "end")]) for end in (81, 82))
    first, second = (model.log_likelihood(x, shape=1.01, scale=2, rho=-1) for x in (short, long))
    rate = 1.01 / 2 * 2.0 ** (80 * 0.01) if baseline == "weibull" else 1 / 2
    assert first - second == pytest.approx(rate)


def test_each_pm_type_has_its_own_effect_in_simulation_and_in_the_fit():
    model = br.VirtualAge(**BY_TYPE)
    log = model.simulate(units=800, horizon=5, pm_every=ITS_PLAN, seed=1, **ITS_TRUTH)
    residuals = at(ITS_TRUTH, log, **BY_TYPE).residuals()
    assert len(residuals) > 2000
    assert stats.kstest(residuals, "expon").pvalue > FALSE_ALARM
    assert_within_error(residuals.mean(), 1, len(residuals) ** -0.5)


def test_a_unit_goes_on_with_its_speed_and_its_counts(tmp_path):
    """Its forecast of one more PM and no failure has the probability that the likelihood gives."""
    options = {"repair": "geometric", "speedup": "sqrt", "pm": "kijima2", "pm_speedup": "log"}
    truth = WEIBULL | {"acceleration": 1.3, "rho_pm": 0.3, "acceleration_pm": 1.8}
    rows = [0.4, (0.5, "pm"), 0.9, (1.0, "pm")]
    past, whole = log_of(a=[*rows, (1.4, "end")]), log_of(a=[*rows, (1.5, "pm"), (1.6, "end")])
    at(truth, past, **options).save(tmp_path / "fit.nc")
    fit = br.load(tmp_path / "fit.nc")
    before, after = (fit.model.log_likelihood(log) for log in (past, whole))
    counts = fit.predict(0.2, pm_every=0.5, draws=40_000, seed=1).failures.draws
    assert_share(np.mean(counts == 0), math.exp(after - before), len(counts))


def test_a_study_file_states_the_effects_by_type(command, tmp_path):
    model = br.VirtualAge(**BY_TYPE)
    log = model.simulate(units=6, horizon=4, pm_every=ITS_PLAN, seed=1, **ITS_TRUTH)
    log.to_frame().to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "study.toml").write_text(
        '[fits.pumps]\ndata = "log.csv"\nmodel = "ara"\nmemory = 3\nspeedup = "sqrt"\n'
        'pm = { clean = "as-good-as-previous", rebuild = "renewal", tune = "ara" }\n'
        'pm_memory.tune = 2\npm_speedup.tune = "log"\nharmful = true\nmethod = "mle"\n'
        + "".join(f"priors.{name} = {x}\n" for name, x in ITS_TRUTH.items() if name != "scale")
        + '[components.pump]\nfit = "pumps"\nrepair_time = 0.1\n'
        '[components.seal]\nlife = { dist = "exponential", rate = 1 }\nrepair = "geometric"\n'
        "acceleration = 0.9\nrepair_time = 0.1\n"
        '[gates]\ntop = { or = ["pump", "seal"] }\n'
        "[simulation]\nhorizon = 1\ndraws = 10\nreplications = 10\n"
    )
    assert command("run", tmp_path / "study.toml", "-o", tmp_path / "out")[0] == 0
    (saved,) = (tmp_path / "out").rglob("*.nc")
    assert br.load(saved).model.options | {"priors": {}} == model.options


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"repair": "geometric"}, {"acceleration": 1.06}),
        ({"repair": "kijima1", "harmful": True}, {"rho": -0.8}),
    ],
)
def test_rounded_logs_give_back_the_truth(options, truth):
    truth = truth | {"shape": 2.0, "scale": 100.0}
    frame = br.VirtualAge(**options).simulate(units=30, horizon=400, seed=2, **truth).to_frame()
    model = br.VirtualAge(resolution=4, **options)
    assert_holds_the_truth(model.fit_mle(frame.assign(time=4 * (frame["time"] / 4).round())), truth)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repair": "renewal", "speedup": "log"}, "Use geometric"),
        ({"repair": "ari", "speedup": "log"}, "Use ara"),
        ({"speedup": "cubic"}, "speedup"),
        ({"repair": "ari", "pm": {"a": "geometric"}}, "cannot be mixed"),
        ({"repair": "geometric", "pm": "renewal", "harmful": True}, "has a rho"),
        ({"pm_memory": 2}, "pm_memory belongs to ara"),
        ({"pm": {"a": "ara"}, "pm_memory": {"b": 2}}, "pm_memory.b belongs to ara"),
        ({"pm": "ara", "memory": 2, "pm_memory": 3}, "memory belongs to ara"),
        ({"pm": {"oil": "renewal"}}, "the PM type 'oil', but the log has no PM"),
    ],
)
def test_options_that_cannot_work_are_refused(options, message):
    with pytest.raises(br.InputError, match=message):
        br.VirtualAge(**options).fit_mle(SMALL_FLEET)


# Late entry.

LATE = [(0.6, "pm"), (1.3, "pm"), (1.5, "start"), (1.9, "failure"), (2.2, "pm"), (2.8, "end")]


def test_pm_before_the_start_acts_but_is_no_time_under_observation():
    model, truth = br.VirtualAge(before_start="no-repairs"), WEIBULL | {"rho": 0.3, "rho_pm": 0.6}
    actions, law = {"pm": (0.6, 1), "failure": (0.3, 1)}, plain.baseline("weibull", WEIBULL)
    unseen = plain.virtual_age([*LATE[:2], (1.5, "end")], actions, *law)
    whole = plain.virtual_age([row for row in LATE if row[1] != "start"], actions, *law)
    assert model.log_likelihood(log_of(a=LATE), **truth) == pytest.approx(whole - unseen)
    assert br.trend_tests(log_of(a=LATE)).equals(br.trend_tests(log_of(a=LATE[2:])))

    # Replayed logs have no failure before the start either.
    fit = at(WEIBULL | {"rho_pm": 0.6}, log_of(a=LATE), repair="minimal", before_start="no-repairs")
    p, design = fit.parameter_draws(4000), fit._problem.design
    rows = [row for row in LATE if row[1] != "failure"]
    mean = -fit.model.log_likelihood(log_of(a=rows))
    assert_within_error(
        design.replay(p, np.random.default_rng(1)).mean(), mean, (mean / 4e3) ** 0.5
    )


@pytest.mark.parametrize("model", [br.VirtualAge(), br.MarkovSwitchingRepair(dependent=False)])
def test_unknown_failures_are_averaged_over_between_known_pm(model):
    """The probability of a quiet spell after the start, against whole simulated histories."""
    truth = WEIBULL | {"rho_pm": 0.8} | {"rho" if model.name == "kijima1" else "p": 0.6}
    frame = model.simulate(
        units=20_000, horizon=1.9, pm_times=[0.6, 1.3], seed=1, **truth
    ).to_frame()
    failed = frame["unit"][(frame["event"] == "failure") & (frame["time"] > 1.5)].nunique()
    other = {"b": [0.7, 1.4, (2.1, "end")]}
    with_it, without = (
        model.log_likelihood(log_of(a=[*LATE[:3], (end, "end")], **other), **truth)
        for end in (1.9, 1.5 + 1e-9)
    )
    # The manual allows the average over pasts an error of 0.04 in the logarithm.
    error = (failed / 20_000 / (20_000 - failed)) ** 0.5
    assert abs(with_it - without - math.log1p(-failed / 20_000)) < 0.04 + 4.5 * error


@pytest.mark.parametrize("repair", ["kijima1", "kijima2", "ara"])
def test_a_warning_says_where_the_average_over_pasts_is_rough(repair):
    memory = {"memory": 2} if repair == "ara" else {}
    fit = at(WEIBULL | {"rho": 0.8, "rho_pm": 0.2}, log_of(a=LATE), repair=repair, **memory)
    assert any("can bias the fit" in one for one in fit.warnings) == (repair == "ara")
    assert any("90% bands may hold" in one for one in fit.warnings) == (repair != "kijima2")


def test_dated_pm_before_the_start_needs_the_date_of_installation():
    frame = log_of(a=LATE)
    frame["time"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(100 * frame["time"], "D")
    with pytest.raises(br.InputError, match="its age then is not known"):
        br.read_events(frame, time_unit="days")
    dated = br.read_events(frame, installed="2020-01-01", time_unit="days")
    assert dated["time"] == pytest.approx([100 * time for time, _ in LATE])


@pytest.mark.parametrize(
    "options", [{"repair": "geometric"}, {"repair": "kijima2", "harmful": True}]
)
def test_an_effect_that_compounds_needs_the_whole_past(options):
    with pytest.raises(br.InputError, match=r"number of earlier actions.*no-repairs"):
        br.VirtualAge(**options).fit_mle(log_of(a=LATE))


# Systems and policies.


def test_geometric_exponential_lives_are_a_birth_process_in_every_engine():
    from scipy.linalg import expm

    rates = 0.8 ** np.arange(30)
    counts = expm(2 * (np.diag(rates[:-1], 1) - np.diag(rates)))[0] @ np.arange(30)
    system = br.System(geometric(0.8, br.Exponential(rate=1), repair_time=0))
    forecast = system.simulate(2, times=[2], draws=100, replications=500, seed=1)
    assert_matches(forecast.expected_failures, counts)
    with pytest.raises(br.InputError, match="repair does not renew it"):
        system.simulate(2, method="exact")


def test_the_best_failure_to_replace_at_is_that_of_the_closed_form():
    n = np.arange(1, 13)
    costs = (4 + n - 1) / (MEAN_LIFE * np.cumsum(1.25 ** -(n - 1.0)))
    policy = br.ReplaceAtNthFailure(
        geometric(1.25), replacement_cost=4, repair_cost=1, most_failures=12, current="never"
    )
    decision = policy.decide(draws=100, seed=1)
    assert decision.options == tuple(n)
    assert_matches(decision.objective, costs)
    assert decision.saving.mean == math.inf


@pytest.mark.parametrize(
    ("options", "truth", "rate", "is_explosive"),
    [
        ({"repair": "geometric"}, {"acceleration": 0.99}, 0, False),
        ({"repair": "geometric"}, {"acceleration": 1.01}, math.inf, True),
        ({"repair": "geometric", "speedup": "log"}, {"acceleration": 2.5}, math.inf, False),
        ({"repair": "geometric", "speedup": "log"}, {"acceleration": 2.9}, math.inf, True),
        # At shape 2 the age makes the rate grow like √n, against a speed of n^log(acceleration).
        ({"speedup": "log"}, {"rho": 0.5, "acceleration": 0.55}, 0, False),
        ({"speedup": "log"}, {"rho": 0.5, "acceleration": 0.65}, math.inf, False),
        ({"repair": "kijima2", "harmful": True}, {"rho": -0.01}, math.inf, True),
    ],
)
def test_never_replacing_is_priced_by_where_the_rate_tends(options, truth, rate, is_explosive):
    unit = br.Component("unit", at(WEIBULL | truth, **options))
    for discount_rate in (0, 0.5):
        policy = br.PeriodicReplacement(
            unit, replacement_cost=4, repair_cost=1, options=[0.1], discount_rate=discount_rate
        )
        never = policy._scores(Draws(2, 1), None).values[0, -1]
        assert np.isinf(never) == is_explosive if discount_rate else never == rate


def test_failing_without_end_gets_a_clear_answer_everywhere():
    """Each life is two thirds of the last, so they add up to three mean lives."""
    truth = WEIBULL | {"acceleration": 1.5}
    with pytest.raises(br.InputError, match="fails without end by time"):
        br.VirtualAge(repair="geometric").simulate(units=1, horizon=50, seed=1, **truth)

    fit = at(truth, log_of(a=[0.5, (0.6, "end")]), repair="geometric")
    with pytest.warns(br.BayesRelWarning, match="fail without end"):
        counts = fit.expected_failures([50, 0.01]).mean
    assert counts[0] == math.inf and counts[1] < 0.01
    with pytest.warns(br.BayesRelWarning, match="In 20 of 20 futures.*lower bound"):
        fit.predict(50, draws=20, seed=1)

    with pytest.raises(br.InputError, match="each instant repair brings the next failure sooner"):
        br.System(geometric(1.5, repair_time=0)).simulate(50, event_limit=10_000, seed=1)
    # Where repairs take time the unit ends up always down, even once its speed would overflow.
    system = br.System(geometric(1.5, repair_time=0.1))
    forecast = system.simulate(300, times=[299.95], draws=20, replications=20, seed=1)
    assert forecast.availability.mean[0] < 1e-6
    assert_matches(forecast.expected_failures, (299.95 - 3 * MEAN_LIFE) / 0.1 + 0.5)

    costs = {"replacement_cost": 4, "repair_cost": 1}
    decision = br.PeriodicReplacement(geometric(1.5), options=[0.01, 50], **costs).decide(draws=5)
    assert decision.best == 0.01 and decision.objective.mean[1] == math.inf
    assert any("fail without end" in warning for warning in decision.warnings)
    for policy in (
        br.PeriodicReplacement(geometric(1.5), options=[50], **costs),
        br.PMInterval(geometric(1.5, pm="minimal"), horizon=50, pm_cost=1, repair_cost=1),
        br.Spares(geometric(1.5), horizon=50, service_level=0.9),
    ):
        with pytest.raises(br.InputError, match="without end"):
            policy.decide(draws=5)


@pytest.mark.slow
def test_the_rare_event_engines_agree_with_plain_simulation():
    pair = [geometric(1.3, repair_time=0.02).like(name) for name in "ab"]
    system, settings = br.System(br.And(*pair)), {"times": [1.5], "seed": 1, "draws": 100}
    usual = system.simulate(1.5, replications=4000, method="simulate", **settings).reliability
    for method in RARE_METHODS:
        rare = system.simulate(1.5, replications=200, method=method, **settings).reliability
        assert_within_error(rare.mean, usual.mean, np.hypot(rare.mc_error, usual.mc_error), among=3)


@pytest.mark.slow
def test_auto_takes_a_compounding_effect_only_where_it_is_clearly_best():
    def chosen(model, **truth):
        return br.AutoModel().fit_mle(model.simulate(seed=1, **truth)).model

    sharp, many = {"shape": 5, "scale": 1}, {"units": 400, "horizon": 1.5, "shape": 3, "scale": 1}
    model = br.VirtualAge(repair="geometric")
    assert chosen(model, units=12, horizon=9, acceleration=0.85, **sharp) == model
    assert chosen(br.VirtualAge(harmful=True), rho=-0.7, **many).harmful
    unlike = br.VirtualAge(repair="renewal", frailty=True)
    found = chosen(unlike, units=60, horizon=5, shape=1, scale=1, frailty_variance=0.8)
    assert found.name != "geometric" and not getattr(found, "harmful", False)
