"""Scenarios against closed forms, and portfolios and searches against trying everything."""

import itertools
import json
import math
import shutil

import numpy as np
import pytest

import bayes_rel as br
from bayes_rel.decisions.search import distances_among, search
from tests.support import (
    assert_errors_are_right,
    assert_matches,
    assert_share,
    assert_within_error,
    shared,
)
from tests.system.plants import unit

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rel.BayesRelWarning")


def poisson(chosen, rate=2.0):
    """Failures at a steady rate cost 10 each. One scenario halves that, and one cuts it by 4."""
    cost = (5 if "halve" in chosen else 10) * (0.6 if "cut" in chosen else 1)
    return br.System(unit("a", rate, repair_time=0, repair_cost=cost))


@pytest.mark.parametrize("rate", [0, 0.1])
def test_saving_present_value_and_payback(rate):
    simulation = {"horizon": 8, "discount_rate": rate, "draws": 2, "replications": 5000, "seed": 1}
    savings = br.Portfolio(poisson, {"halve": 30, "cut": 90}, simulation=simulation).compare()
    length = -math.expm1(-8 * rate) / rate if rate else 8
    halve = savings["halve"]
    assert_matches(halve.present_value, 10 * length)
    assert_matches(halve.saving, 10 * length - 30)
    assert halve.payback == pytest.approx(-math.log(0.7) / rate if rate else 3, rel=0.02)
    assert (halve.probability_of_gain, savings["cut"].probability_of_gain) == (1, 0)
    assert savings["cut"].payback == (math.inf if rate else pytest.approx(90 / 8, rel=0.02))


def test_the_error_of_a_saving_is_that_of_paired_histories():
    simulation = {"horizon": 8, "draws": 1, "replications": 200}
    portfolio = br.Portfolio(poisson, {"cut": 0}, simulation=simulation)
    savings = [portfolio.compare(seed=seed)["cut"].saving for seed in range(40)]
    assert_errors_are_right(savings, 64)
    assert np.mean([x.mc_error for x in savings]) == pytest.approx(4 * (16 / 200) ** 0.5, rel=0.05)


def test_the_probability_of_a_gain_is_over_the_draws_without_their_noise():
    """The saving is 40·rate − 100, with the rate uniform from 1 to 3."""
    rate = br.Uniform(lower=1, upper=3)
    simulation = {"horizon": 8, "draws": 1000, "replications": 30, "seed": 1}
    portfolio = br.Portfolio(lambda x: poisson(x, rate), {"halve": 100}, simulation=simulation)
    halve = portfolio.compare()["halve"]
    assert_share(halve.probability_of_gain, 0.25, 1000)
    assert (halve.saving.lower, halve.saving.upper) == pytest.approx((-56, 16), abs=3)


def test_a_sweeps_saving_is_without_noise_too():
    """The saving is 40·rate − 70, and noise would add 200 to its variance."""
    rate = br.Uniform(lower=1, upper=3)
    simulation = {"horizon": 8, "draws": 2000, "replications": 2, "seed": 1}
    keys = {"costs": [0, 70], "current": "keep", "simulation": simulation}
    sweep = br.Sweep(lambda x: poisson([x], rate), ["keep", "halve"], **keys).decide()
    assert_matches(sweep.saving, 10)
    assert_within_error(sweep.saving.draws.var(), 80**2 / 12, (80**2 / 12 + 200) / 1000**0.5)


def test_a_scenario_may_bring_the_only_doubt():
    price = br.Uniform(lower=4, upper=6)

    def plant(chosen):
        return br.System(unit("a", 2, repair_time=0, repair_cost=price if chosen else 10))

    simulation = {"horizon": 8, "draws": 1000, "replications": 50, "seed": 1}
    saving = br.Portfolio(plant, {"new": 0}, simulation=simulation).compare()["new"].saving
    assert_matches(saving, 80)
    assert (saving.lower, saving.upper) == pytest.approx((65.6, 94.4), abs=2)


def test_overlapping_savings_are_not_added_and_the_budget_and_alternatives_bind():
    simulation = {"horizon": 8, "draws": 2, "replications": 2000, "seed": 1}

    def decided(capital, **keys):
        return br.Portfolio(poisson, capital, simulation=simulation, **keys).decide()

    both = decided({"halve": 20, "cut": 10})
    assert both.best == ["halve", "cut"] and both.current == []
    assert_matches(both.saving, 112 - 30)
    assert both.findings["sum_of_savings"] == pytest.approx(144 - 30, rel=0.03)
    # Alone, the cut saves 64. After halving it saves 32, which is less than it costs.
    assert decided({"halve": 20, "cut": 45}).best == ["halve"]
    assert decided({"halve": 20, "cut": 10}, budget=19).best == ["cut"]
    assert decided({"halve": 20, "cut": 10}, alternatives=[["halve", "cut"]]).best == ["halve"]
    assert decided({"halve": 20, "cut": 10}, budget=0).best == []


def stages(chosen):
    """Four stages in series. Each may get a second unit, a better make or faster repair."""
    blocks = []
    for stage, rate in enumerate((0.02, 0.05, 0.1, 0.2)):
        rate = rate / (3 if f"make {stage}" in chosen else 1)
        first = unit(f"a{stage}", rate, 2 if f"repair {stage}" in chosen else 1)
        blocks.append([first, first.like(f"b{stage}")] if f"second {stage}" in chosen else [first])
    return blocks


def exact_cost(chosen):
    times = (np.arange(400) + 0.5) / 400 * 20
    up = 1.0
    for first, *others in stages(chosen):
        rate, fix = first.life.parameters["rate"], first.repair_time.parameters["rate"]
        up = up * (
            1 - (rate / (rate + fix) * -np.expm1(-(rate + fix) * times)) ** (1 + len(others))
        )
    return 100 * 20 * (1 - up).mean()


@pytest.mark.slow
def test_twelve_scenarios_take_sixty_forecasts_and_give_the_enumerated_best():
    prices = {"second": (45, 50, 70, 150), "make": (20, 45, 75, 90), "repair": (10, 35, 30, 60)}
    capital = {f"{kind} {i}": x for kind, row in prices.items() for i, x in enumerate(row)}
    asked = set()

    def plant(chosen):
        asked.add(tuple(chosen))
        return br.System(br.series(*(br.parallel(*units) for units in stages(chosen))))

    sets = [x for size in range(13) for x in itertools.combinations(capital, size)]
    spent = {names: sum(map(capital.get, names)) for names in sets}
    best = min((x for x in sets if spent[x] <= 290), key=lambda x: exact_cost(x) + spent[x])
    simulation = {"horizon": 20, "downtime_cost": 100, "age_while_down": True, "seed": 1}
    simulation |= {"draws": 1, "method": "exact", "times": [20]}
    decision = br.Portfolio(plant, capital, simulation=simulation, budget=290).decide()
    assert decision.best == list(best) and len(asked) <= 60
    saving = exact_cost([]) - exact_cost(best) - spent[best]
    assert decision.saving.mean == pytest.approx(saving, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_of_sets_whose_savings_overlap(seed):
    rng, sets = np.random.default_rng(seed), np.array(list(itertools.product([0, 1], repeat=9)))
    losses, aims, cuts = rng.lognormal(5, 1, 4), rng.integers(0, 4, 9), rng.uniform(0.1, 0.9, 9)
    costs = sum(x * np.prod(1 - sets * cuts * (aims == i), axis=1) for i, x in enumerate(losses))
    capital = sets @ (losses[aims] * cuts * rng.uniform(0.1, 1.1, 9))
    alone = np.flatnonzero(sets.sum(axis=1) < 2).tolist()
    tried = search(sets, [distances_among([0, 1])] * 9, costs.__getitem__, capital, alone, 45)
    assert len(tried) == 45 and min(tried.values()) == pytest.approx((costs + capital).min())


def maintained(option):
    """Minimal repair between renewals every T gives (T/scale)² failures in each."""
    parts = [
        br.Component(
            name,
            br.Weibull(shape=2, scale=scale),
            repair="minimal",
            repair_time=0,
            repair_cost=1,
            pm_every=option[name],
            pm_cost=1,
        )
        for name, scale in (("a", 2), ("b", 4), ("c", 8))
    ]
    return br.System(br.series(*parts))


def test_a_large_sweep_searches_and_gives_its_histories_to_the_leaders():
    histories = []
    values = dict.fromkeys("abc", (1, 2, 4, 8, 16, "never"))
    simulation = {"horizon": 48.01, "draws": 1, "replications": 400, "seed": 1}
    now = dict.fromkeys("abc", 1)

    def plant(option):
        histories.append(option)
        return maintained(option)

    decision = br.Sweep(plant, values, simulation=simulation, current=now).decide()
    assert decision.best == {"a": 2, "b": 4, "c": 8}
    assert (decision.findings["combinations"], len(decision.findings["tried"])) == (216, 36)
    assert len(histories) < 108 and 4 <= len(decision.options) <= 12
    leader = decision.objective[decision.options.index(decision.best)]
    assert_matches(leader, 84)
    assert leader.mc_error == pytest.approx((42 / 400) ** 0.5, rel=0.2)
    assert_matches(decision.saving, 144 + 48 * (1 / 4 + 1 / 16 + 1 / 64) - 84)
    assert not any("edge" in text for text in decision.warnings)


@pytest.mark.slow
def test_a_search_agrees_with_the_whole_grid_where_options_have_their_own_costs():
    def plant(option):
        units = [unit(f"u{i}", 1 / option["mean"]) for i in range(option["count"])]
        return br.System(br.parallel(*units))

    values = {"count": [1, 2, 3, 4, 5, 6], "mean": [1, 2, 4, 8, 16, 32]}
    costs = [count * (1 + mean / 4) for count, mean in itertools.product(*values.values())]
    keys = {"simulation": {"horizon": 2, "draws": 1}, "costs": costs, "failure_cost": 500}
    whole, found = (br.Sweep(plant, values, search=x, **keys).decide() for x in (None, True))
    assert len(whole.options) == 36 and len(found.findings["tried"]) == 24
    assert found.best == whole.best


STUDY = """
currency = "EUR"
[components.a]
life = { dist = "exponential", rate = 0.2 }
repair_time = 1
[components.b]
like = "a"
[gates]
top = { parallel = ["a"] }
[simulation]
horizon = 50
draws = 2
replications = 500
downtime_cost = 10
[scenarios.second]
capital = 20
set = { "gates.top.parallel" = ["a", "b"] }
[scenarios."<fast>"]
capital = 10
set = { "components.a.repair_time" = 0.2 }
[scenarios.faster]
capital = 40
set = { "components.a.repair_time" = 0.1 }
[decisions.plan]
policy = "portfolio"
budget = 100
"""


def test_a_study_gives_scenarios_and_a_portfolio_everywhere(command, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    code, text, errors = command("run", tmp_path / "study.toml", "-o", tmp_path)
    assert code == 0 and "no part of the system" not in errors, errors
    results = json.loads((tmp_path / "results.json").read_text())
    fast, plan = results["scenarios"]["<fast>"], results["decisions"]["plan"]
    assert fast["saving"]["mean"] == pytest.approx(500 * (1 / 6 - 1 / 26) - 10, rel=0.1)
    # The two speeds of repair are alternatives, which leaves six sets of the eight.
    assert (plan["best"], plan["combinations"]) == (["<fast>"], 6)
    assert plan["saving"] == fast["saving"]
    joint = results["together"]["scenarios"]
    assert joint["saving"]["mean"] < 0.6 * joint["sum_of_savings"]
    assert "plan: repair a and b in 0.2." in text and "after its capital of 10 EUR" in text
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Probability of a gain" in page and "<fast>" not in page


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ('"components.b.test_every" = 1000', "test b every 1,000 h"),
        ('"components.a.pm_every" = "never"', "do no preventive maintenance (PM) on a and b"),
        ('"components.a.age" = 3', "change the age of a to 3"),
        ('"components.a.life.rate" = 0.1', "change the rate of the life of a and b to 0.1"),
        (
            '"overhaul.every" = 20, "overhaul.time" = 1',
            "overhaul the plant after every 20 h of running and let the overhaul take 1 h",
        ),
        ('"simulation.crews" = 1', "have 1 repair crew"),
        (
            '"components.c" = { like = "a" }, "gates.top" = { parallel = ["a", "c"] }',
            "install c (like a) and make top up of a and c in parallel",
        ),
        ('"simulation.crews" = 1 }\nadvice = "share {time}"\n#', "share {time}"),
    ],
)
def test_advice_is_in_words_and_names_all_that_a_change_reaches(tmp_path, change, words):
    plant = STUDY.split("[scenarios")[0].replace("500", "2")
    (tmp_path / "s.toml").write_text(f'time_unit = "h"{plant}[scenarios.x]\nset = {{ {change} }}')
    assert br.run_study(tmp_path / "s.toml").to_dict()["scenarios"]["x"]["advice"] == words


def test_present_practice_may_be_inherited_or_left_unsaid(tmp_path):
    sweeps = {"components.b.repair_time": [2, 3], "components.a.delay": ["never", 1]}
    study = STUDY.split("[scenarios")[0].replace("500", "2") + "".join(
        f'[decisions."{key}"]\npolicy = "sweep"\nkey = "{key}"\nvalues = {values}\n'
        for key, values in sweeps.items()
    )
    (tmp_path / "s.toml").write_text(study)
    decisions = br.run_study(tmp_path / "s.toml").decisions.values()
    assert [decision.current for decision in decisions] == [1, "never"]


def test_savings_side_by_side_are_never_left_to_be_added(tmp_path):
    pump = br.Component("pump", br.Weibull(shape=3, scale=100))
    costs = {"replacement_cost": 1, "failure_cost": 10, "current": "never"}
    decisions = [br.AgeReplacement(pump, **costs).decide(draws=2) for _ in range(2)]
    assert decisions[0].advice == f"replace pump at age {decisions[0].best:g}, or on failure"
    for count in (1, 2):
        page = br.write_report(decisions[:count], tmp_path / "page.html").read_text("utf-8")
        assert ("Do not add them up" in page) == (count == 2)


def test_python_reports_savings(tmp_path):
    simulation = {"horizon": 8, "draws": 2, "replications": 20}
    savings = br.Portfolio(poisson, {"halve": 3}, simulation=simulation).compare()
    page = br.write_report(savings, tmp_path / "page.html", currency="USD").read_text("utf-8")
    assert "after its capital of 3 USD" in page


@pytest.mark.parametrize(
    ("old", "new", "path", "words"),
    [
        ('["a", "b"] }', '["a", "z"] }', ["scenarios", "second", "set"], "unknown input 'z'"),
        ('"gates.top.parallel"', "gates.top.parallel", ["scenarios", "second", "set"], "Quote"),
        ('"gates.top.parallel"', '"gate.top.x"', ["scenarios", "second", "set"], "'gates'"),
        ('"components.a.repair_time" = 0.1', '"simulation.horizon" = 9', None, "one horizon"),
        ("capital = 20", "capital = -1", ["scenarios", "second", "capital"], "capital"),
        ("downtime_cost = 10", "", ["scenarios"], "no cost"),
        ("budget = 100", 'alternatives = [["second", "x"]]', None, "unknown scenario 'x'"),
        ("repair_time = 1", "repair_time = -1", ["components", "a", "repair_time"], "repair_time"),
    ],
)
def test_a_mistake_is_given_once_at_its_place(command, tmp_path, old, new, path, words):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    (error,) = json.loads(command("check", tmp_path / "study.toml", "--json")[1])["errors"]
    assert words in error["message"] and error["path"] == (path or error["path"])


def test_scenarios_that_make_no_system_together_are_left_out():
    def plant(chosen):
        if len(chosen) > 1:
            raise br.InputError("there is no room for both.")
        return poisson(chosen)

    simulation = {"horizon": 8, "draws": 2, "replications": 200}
    decision = br.Portfolio(plant, {"halve": 1, "cut": 1}, simulation=simulation).decide()
    assert decision.best == ["halve"] and "no room" in decision.warnings[0]


@pytest.mark.slow
def test_the_stations_coolers_rank_near_the_top_and_its_two_savings_do_not_add(tmp_path):
    for name in ("station.toml", "pumps.csv"):
        shutil.copyfile(shared(f"studies/{name}"), tmp_path / name)
    results = br.run_study(tmp_path / "station.toml", tmp_path)
    forecast, joint = results.forecast, results.together["decisions"]
    share = {x: forecast.importance[x]["production_share"].mean for x in forecast.components.index}
    assert {"cooler_a", "cooler_b"} < set(sorted(share, key=share.get)[-4:])
    assert sum(x.mean for x in forecast.costs.values()) == pytest.approx(
        forecast.expected_cost.mean
    )
    alone = [decision.saving.mean for decision in results.decisions.values()]
    assert joint.sum_of_savings == pytest.approx(sum(alone))
    assert 0.9 * max(alone) < joint.saving.mean < 0.7 * sum(alone)
    assert "that their separate savings add up to" in (tmp_path / "report.html").read_text("utf-8")
