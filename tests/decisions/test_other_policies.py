import json
import math

import numpy as np
import pytest
from scipy import stats

import bayes_rel as br
from bayes_rel.core.noise import Estimates
from bayes_rel.system.results.outcomes import sobol_indices
from tests.support import SMALL_FLEET, assert_share, assert_within_error

LIFE = br.Weibull(shape=2.5, scale=1)


def test_pm_under_minimal_repair_has_its_closed_form_with_no_noise():
    component = br.Component("unit", LIFE, repair="minimal", rho_pm=0.7)
    decision = br.PMInterval(
        component, horizon=3, pm_cost=2, repair_cost=1, options=[1, 1.2]
    ).decide()
    failures = [
        1 + 1.3**2.5 - 0.3**2.5 + 1.6**2.5 - 0.6**2.5,
        1.2**2.5 + 1.56**2.5 - 0.36**2.5 + 1.32**2.5 - 0.72**2.5,
    ]
    assert decision.objective.mean == pytest.approx((4 + np.array(failures)) / 3)
    assert not decision.objective.mc_error.any()


@pytest.mark.parametrize(
    "effects",
    [
        {"rho": 0.4, "pm": "kijima2", "rho_pm": 0.7},
        {"repair": "minimal", "pm": "eem-intensity", "rho_pm": 0.6, "severity": 1.5},
    ],
)
def test_pm_agrees_with_the_engine(effects):
    component = br.Component("unit", LIFE, age=0.5, repair_time=0, **effects)
    predicted = (
        br.PMInterval(component, horizon=4, pm_cost=2, repair_cost=3, options=[0.9])
        .decide(seed=1)
        .objective[0]
    )
    forecast = br.System(component.like("unit", age=0.5, pm_every=0.9)).simulate(
        4, replications=100, seed=1, method="simulate"
    )
    failures = forecast.expected_failures[-1]
    assert_within_error(
        predicted.mean,
        (2 * 4 + 3 * failures.mean) / 4,
        math.hypot(predicted.mc_error, 0.75 * failures.mc_error),
    )


def test_discounted_pm_of_a_constant_hazard():
    component = br.Component("unit", br.Exponential(rate=2), repair="minimal")
    decision = br.PMInterval(
        component, horizon=3, pm_cost=1, repair_cost=5, options=[2], discount_rate=0.3
    ).decide(seed=1)
    assert decision.best == "never"
    expected = [10 + math.exp(-0.6) * 0.3 / (1 - math.exp(-0.9)), 10]
    assert_within_error(decision.objective.mean, expected, decision.objective.mc_error)


def test_inspection_costs_agree_with_the_engine():
    squib = br.StoredUnit(
        "squib",
        life=br.Weibull(shape=2, scale=12),
        inspect_every=2,
        detection=0.8,
        later_detection=0.3,
        test_exposure=0.02,
        cycles=2,
        p_cycle=0.01,
    )
    policy = br.InspectionInterval(
        squib, horizon=9, inspection_cost=2, failure_cost=100, options=[2]
    )
    up = br.System(squib).simulate(9, replications=400, seed=1, method="simulate").mean_availability
    assert_within_error(
        policy.decide().objective.mean[0], (2 * 4 + 100 * (1 - up.mean)) / 9, 100 * up.mc_error / 9
    )


def test_the_longest_interval_that_keeps_a_required_reliability():
    rate, options = br.Gamma(shape=4, scale=0.005), np.arange(0.5, 6, 0.5)
    squib = br.StoredUnit("squib", life=br.Exponential(rate=rate))
    policy = br.InspectionInterval(
        squib, horizon=20, required_reliability=0.91, assurance=0.9, options=options
    )
    decision = policy.decide(draws=4000, seed=1)
    chances = rate.to_scipy().cdf(-math.log(0.91) / options)
    assert (
        decision.best
        == decision.findings["longest_interval"]
        == options[chances >= 0.9].max()
        == 2.5
    )
    assert_within_error(
        decision.findings["probability_met"][: len(options)], chances, 0.5 / math.sqrt(4000)
    )
    impossible = br.InspectionInterval(
        squib, horizon=20, required_reliability=0.99999, options=options
    ).decide(seed=1)
    assert impossible.best is None and "No option meets" in impossible.warnings[0]


def test_spares_follow_the_negative_binomial():
    """Ten units share one uncertain rate, so their failures are gamma–Poisson."""
    component = br.Component("pump", br.Exponential(rate=br.Gamma(shape=3, scale=0.1)))
    counts, draws = stats.nbinom(3, 1 / (1 + 0.1 * 10 * 2)), 3000
    decision = br.Spares(
        component, units=10, horizon=2, spare_cost=1, shortage_cost=5, replications=60
    ).decide(draws=draws, seed=1)
    stocks, seen = np.array(decision.options), np.arange(200)
    costs = stocks + 5 * np.maximum(seen - stocks[:, None], 0) @ counts.pmf(seen)
    assert_within_error(decision.objective.mean[:15], costs[:15], decision.objective.mc_error[:15])
    assert costs[decision.best] < 1.01 * costs.min()
    failures = decision.findings["failures"]
    assert np.abs([failures["lower"], failures["upper"]] - counts.ppf([0.05, 0.95])).max() <= 1


@pytest.mark.parametrize(("names", "units"), [(["1"] * 4, 1), (["pump", "pump 1"], 2)])
def test_units_of_one_name_fail_independently(names, units):
    """Four units of rate 2 give a Poisson count."""
    fleet = [br.Component(name, br.Exponential(rate=2)) for name in names]
    policy = br.Spares(fleet, units=units, horizon=2, service_level=0.9, replications=100)
    decision = policy.decide(draws=200, seed=1)
    enough = decision.findings["probability_enough"]
    assert_share(enough, stats.poisson(16).cdf(decision.options), 200 * 100)


def test_a_sweep_takes_its_draws_and_seed_from_its_simulation():
    life = br.Exponential(rate=br.Gamma(shape=3, scale=0.1))

    def sweep(**more):
        def system(count):
            return br.System(br.parallel(*(br.Component(f"u{i}", life) for i in range(count))))

        return br.Sweep(system, [1, 2], simulation={"horizon": 1, **more})

    settings = {"draws": 30, "seed": 0, "probability": 0.5}
    stated, asked = sweep(**settings).decide(), sweep(draws=7, seed=7).decide(**settings)
    assert stated.objective.to_dict() == asked.objective.to_dict()
    assert len(stated.objective.draws) == 30 and stated.objective.probability == 0.5


def test_a_report_lists_the_best_of_very_many_options(tmp_path):
    pump = br.Component("pump", br.Exponential(rate=200))
    decision = br.Spares(pump, horizon=1, service_level=0.9).decide(draws=10, seed=1)
    page = br.write_report(decision, tmp_path / "report.html").read_text(encoding="utf-8")
    assert decision.best > 150 and "The 150 around the best" in page
    assert f">{decision.best}</th>" in page


def test_a_service_level_takes_the_poisson_quantile():
    component = br.Component("pump", br.Exponential(rate=2))
    assert br.Spares(component, horizon=2, service_level=0.97).decide(seed=1).best == stats.poisson(
        4
    ).ppf(0.97)


def test_a_sweep_shares_its_random_numbers_between_values():
    life = br.Weibull(shape=2, scale=br.LogNormal(mu=0, sigma=0.3))

    def system(every):
        return br.System(br.Component("unit", life, pm_every=every, repair_time=0.1))

    simulation = {"horizon": 1, "replications": 200, "method": "simulate"}
    decision = br.Sweep(system, [0.25, 0.5, 2, 3], simulation=simulation).decide(draws=500, seed=1)
    scales = np.exp(0.3 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
    exact = [1 - np.exp(-min(every, 1) / scales**2).mean() for every in decision.options]
    assert_within_error(decision.objective.mean, exact, decision.objective.mc_error)
    assert decision.best == 0.25 and decision.objective.mean[2] == decision.objective.mean[3]


def test_a_lone_source_of_several_parameters_accounts_for_the_whole_band():
    a, b, c, d = np.random.default_rng(1).normal(size=(4, 400))
    result = Estimates.exact((10 + a * b + c)[:, None])
    shares = sobol_indices(result, {"fit": {"a": a, "b": b, "c": c, "d": d}})
    assert_within_error(shares["fit"], 1, 1 / math.sqrt(400))


@pytest.mark.parametrize(("current", "warned"), [(490, True), (100, False)])
def test_a_saving_of_less_than_one_pm_is_put_down_to_the_horizon(current, warned):
    pump = br.Component("pump", br.Weibull(shape=2, scale=1000), repair="minimal")
    policy = br.PMInterval(pump, horizon=4000, pm_cost=1, repair_cost=4, current=current)
    decision = policy.decide(draws=10)
    assert any("where the horizon ends" in text for text in decision.warnings) == warned


def test_each_source_has_its_share_of_the_bands_variance():
    rates = {
        "a": br.Gamma(shape=2, scale=0.3),
        "b": br.Gamma(shape=2, scale=0.15),
        "c": br.Gamma(shape=50, scale=0.0005),
    }
    system = br.System(
        br.Or(*(br.Component(name, br.Exponential(rate=rate)) for name, rate in rates.items()))
    )
    shares = system.simulate(
        1, draws=8000, replications=300, seed=1, method="simulate"
    ).band_sources
    # For a product of independent factors, the shares follow from their coefficients of variation.
    spreads = np.array(
        [((1 + r.scale) ** 2 / (1 + 2 * r.scale)) ** r.shape - 1 for r in rates.values()]
    )
    assert list(shares) == ["a.life.rate", "b.life.rate", "c.life.rate"]
    assert_within_error(
        list(shares.values()), spreads / (np.prod(1 + spreads) - 1), 1 / math.sqrt(8000)
    )


STUDY = """
[fits.pumps]
data = "pumps.csv"
model = "minimal"
method = "mle"

[components.pump]
fit = "pumps"
repair_time = 20
rho_pm = 0.8
pm_every = 300
pm_time = 5

[storage.squib]
life = { dist = "exponential", mean = 1e4 }

[gates]
top = { or = ["pump"] }

[simulation]
horizon = 1000
draws = 20
replications = 200

[decisions.choice]
"""


@pytest.fixture
def decide(command, tmp_path):
    def run(table):
        SMALL_FLEET.to_csv(tmp_path / "pumps.csv", index=False)
        (tmp_path / "study.toml").write_text(STUDY + table.replace("; ", "\n"))
        code, _, err = command("run", tmp_path / "study.toml", "-o", tmp_path / "out")
        return (
            json.loads((tmp_path / "out" / "results.json").read_text())["decisions"]["choice"]
            if code == 0
            else err
        )

    return run


@pytest.mark.parametrize(
    "table",
    [
        'policy = "replace-at-nth-failure"; component = "pump"; replacement_cost = 9; '
        "repair_cost = 2; decay = 0.9",
        'policy = "age-replacement"; component = "pump"; replacement_cost = 1; failure_cost = 9',
        'policy = "periodic-replacement"; component = "pump"; replacement_cost = 9; repair_cost '
        '= { dist = "uniform", lower = 1, upper = 3 }',
        'policy = "pm-interval"; component = "pump"; pm_cost = 1; repair_cost = 9',
        'policy = "inspection-interval"; storage = "squib"; failure_cost = 900',
        'policy = "spares"; fit = "pumps"; service_level = 0.9',
        'policy = "sweep"; key = "components.pump.pm_every"; values = [100, 400, "never"]; '
        "failure_cost = 9; costs = [10, 2, 0]",
        'policy = "sweep"; key = "fits.pumps.baseline"; values = ["weibull", "exponential"]',
        'policy = "sweep"; key = "simulation.horizon"; values = [100, 500]; objective = '
        '"unavailability"',
    ],
)
def test_every_policy_runs_from_a_study(decide, table):
    result = decide(table)
    assert result["best"] in result["options"], result
    assert (
        len(result["options"])
        == len(result["objective"]["mean"])
        == len(result["probability_best"])
    )
    assert len(set(result["objective"]["mean"])) > 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            'policy = "age-replacement"; component = "pump"; replacement_cost = -1; failure_cost '
            "= 9",
            "replacement_cost must be",
        ),
        (
            'policy = "age-replacement"; component = "pomp"; replacement_cost = 1; failure_cost '
            "= 9",
            "unknown component 'pomp'",
        ),
        (
            'policy = "age-replacement"; component = "pump"; replacement_cost = 1',
            "the key 'failure_cost' is missing",
        ),
        ('policy = "age-replace"', "Did you mean 'age-replacement'"),
        (
            'policy = "sweep"; key = "components.pump.pm_evry"; values = [1, 2]',
            "Did you mean 'pm_every'",
        ),
        (
            'policy = "sweep"; key = "components.pomp.pm_every"; values = [1, 2]',
            "Did you mean 'pump'",
        ),
        (
            'policy = "sweep"; key = "components.pump.pm_every"; values = [1, -2]',
            "at -2: components.pump: pm_every must be",
        ),
    ],
)
def test_bad_decisions_are_refused_by_key(decide, table, message):
    refusal = decide(table)
    assert "decisions.choice" in refusal and message in refusal and refusal.count("\n") == 1


@pytest.mark.parametrize("key", ["replace_at_failure", "pm_after_failures"])
def test_a_pm_interval_refuses_what_it_would_leave_out(key):
    component = br.Component("unit", LIFE, repair="minimal", repair_time=0, **{key: 2})
    with pytest.raises(br.InputError, match=f"has {key}, which this policy leaves out"):
        br.PMInterval(component, horizon=3, pm_cost=2, repair_cost=1).decide()


def test_spares_at_both_ends_of_their_range():
    def decided(mean, **keys):
        component = br.Component("unit", br.Exponential(rate=mean))
        return br.Spares(component, horizon=1, **keys).decide(seed=1, draws=20)

    assert decided(500, shortage_cost=0.5).best == 0
    assert "may be too small" in decided(2, shortage_cost=1e6).warnings[0]
    assert not decided(2, shortage_cost=10).warnings


@pytest.mark.parametrize("rebuilt", [False, True])
def test_a_sweep_keeps_its_draws_when_their_first_user_changes(rebuilt):
    """A pair beats one of its kind under every draw."""
    shared = br.Exponential(rate=br.Uniform(lower=0.1, upper=2))

    def plant(names):
        life = br.Exponential(rate=br.Uniform(lower=0.1, upper=2)) if rebuilt else shared
        return br.System(br.And(*(br.Component(name, life) for name in names)))

    values = ["b", "ab" if rebuilt else "xy"]
    decision = br.Sweep(plant, values, simulation={"horizon": 1}).decide(seed=1, draws=50)
    assert list(decision.probability_best) == [0, 1]
