"""The units of an Open-PSA file's rates, and the two readings of a histogram."""

import json
import math

import pandas as pd
import pytest

import bayes_rel as br
from tests.support import shared
from tests.trees.files import TIME, call, event, formula, gate, value, written

YEAR = 1 - math.exp(-0.0876)
RATE = '<parameter name="l"/>'


def tree_with(folder, value, unit, rate=RATE):
    defined = f'<define-parameter name="l"{unit}><float value="{value}"/></define-parameter>'
    valve = event("a", call("exponential", rate, TIME))
    return written(folder, gate("top", "or", "a"), valve, defined)


def study_of(tree, folder, unit, horizon):
    path = folder / "study.toml"
    path.write_text(f'{unit}\ntree = "{tree.as_posix()}"\n[simulation]\nhorizon = {horizon}\n')
    return br.run_study(path)


@pytest.mark.parametrize(
    ("value", "unit", "rate"),
    [
        (1e-5, "", RATE),
        (1e-5, ' unit="hours-1"', RATE),
        (0.08766, ' unit="years-1"', RATE),
        (0.0876, ' unit="years-1"', call("div", RATE, 8760)),
        (1e4, ' unit="fit"', RATE),
    ],
)
@pytest.mark.parametrize(("time_unit", "year"), [(None, 8760), ("days", 365), ("min", 525_600)])
def test_a_year_is_a_year_in_any_unit(tmp_path, value, unit, rate, time_unit, year):
    tree = br.read_open_psa(tree_with(tmp_path, value, unit, rate), time_unit=time_unit)
    assert tree.analyse(year).probability.mean == pytest.approx(YEAR)
    forecast = br.System(tree.gate()).simulate(year)
    assert forecast.reliability.mean[-1] == pytest.approx(1 - YEAR)


T = '<parameter name="t"/>'
HOURS = '<define-parameter name="t" unit="hours"><float value="8760"/></define-parameter>'


@pytest.mark.parametrize(
    ("value", "unit", "expression", "expected", "warning"),
    [
        (1e-5, "years-1", call("mul", RATE, T), 1e-5, None),
        (1e-5, "years-1", call("mul", RATE, 8760), 1e-5, "taken to be in hours"),
        (0.01, "years", call("div", RATE, T), 0.01, None),
        (0.01, "years", call("div", call("mul", RATE, 8760), 87_600), 0.001, "seems to convert"),
        (0.1, "years-1", call("mul", RATE, call("div", TIME, 8760)), 0.1, "seems to convert"),
        *(
            (value, unit, call("exponential", rate, time), YEAR, "seems to convert")
            for value, unit, rate, time in [
                (0.0876, "years-1", call("div", RATE, call("mul", 365, 24)), TIME),
                (0.0876, "years-1", call("div", call("div", RATE, 365), 24), TIME),
                (0.0438, "years-1", call("div", call("add", RATE, RATE), T), TIME),
                (0.0876, "years-1", RATE, call("div", TIME, 8760)),
                (1e4, "fit", call("mul", RATE, 1e-9), TIME),
            ]
        ),
        (1 / 0.0876, "years", call("Weibull", RATE, 1, 0, call("div", TIME, T)), YEAR, "seems to"),
        (1e-5, "days-1", call("exponential", RATE, TIME), YEAR, "'days-1' of a <define-param"),
        (
            1e-5,
            "hours-1",
            call("exponential", RATE, '<system-mission-time unit="years"/>'),
            YEAR,
            None,
        ),
    ],
)
def test_a_unit_is_converted_exactly_once(tmp_path, value, unit, expression, expected, warning):
    rate = f'<define-parameter name="l" unit="{unit}"><float value="{value}"/></define-parameter>'
    tree = written(tmp_path, gate("top", "or", "a"), event("a", expression), rate, HOURS)
    found = br.read_open_psa(tree).analyse(8760)
    # A year of 365.25 days has 0.07% more hours than these files' 8,760.
    assert found.probability.mean == pytest.approx(expected, rel=1e-3)
    assert [warning in text for text in found.warnings] == ([True] if warning else [])


def parameter(name, expression, unit=""):
    stated = f' unit="{unit}"' if unit else ""
    return f'<define-parameter name="{name}"{stated}>{value(expression)}</define-parameter>'


def named(name, unit=""):
    return f'<parameter name="{name}"' + (f' unit="{unit}"/>' if unit else "/>")


Y, H, P = named("y"), named("h"), named("p")
IN_YEARS = '<system-mission-time unit="years"/>'
DEFINED = [
    parameter("y", 0.2, "years-1"),
    parameter("h", 2e-5, "hours-1"),
    parameter("p", 0.25, "float"),
    parameter("life", 4, "years"),
    parameter("running", 6000, "hours"),
    parameter("bare", 0.2),
    parameter("by_running", call("div", Y, 6000), "hours-1"),
    parameter("by_its_hours", call("div", Y, named("running")), "hours-1"),
    parameter("restated", Y, "hours-1"),
    parameter("halved", call("mul", 0.5, Y), "hours-1"),
    parameter("yearly", call("mul", H, 8760), "years-1"),
    parameter("inverse", call("pow", named("life"), -1), "years-1"),
]
MISSION = 4383  # Half a year.


def solved(folder, expression, *others):
    path = written(folder, gate("top", "or", "a"), event("a", expression), *DEFINED, *others)
    return br.read_open_psa(path).analyse(MISSION)


@pytest.mark.parametrize(
    ("rate", "failures"),
    [
        (named("by_running"), 0.2 * MISSION / 6000),
        (named("by_its_hours"), 0.2 * MISSION / 6000),
        (named("restated"), 0.1),
        (named("halved"), 0.05),
        (named("yearly"), 2e-5 * 8760 / 2),
        (named("inverse"), 0.125),
        (named("bare", "years-1"), 0.1),
        (call("div", 1, named("life")), 0.125),
        (call("add", Y, H), 0.1 + 2e-5 * MISSION),
        (call("add", call("div", Y, 8766), call("mul", 0.5, Y)), 0.15),
        (call("mul", 0.01, Y), 0.001),
        (call("ite", call("gt", Y, H), Y, H), 0.1),
        (call("lognormal-deviate", Y, 3, 0.95), 0.1),
        (call("uniform-deviate", 0.1, Y), 0.075),
        (call("gamma-deviate", 2, call("div", 1, named("life"))), 0.25),
    ],
)
def test_units_are_followed_through_each_expression(tmp_path, rate, failures):
    by_hand = call("sub", 1, call("exp", call("neg", call("mul", rate, TIME))))
    for expression in call("exponential", rate, TIME), call("exponential", rate, IN_YEARS), by_hand:
        assert solved(tmp_path, expression).probability.mean == pytest.approx(
            -math.expm1(-failures)
        )


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        (call("exponential", named("life"), TIME), "needs a rate, and gets a time"),
        (call("exponential", named("y", "hours-1"), TIME), "in hours-1 here, but in years-1 at"),
        (call("add", Y, named("life")), "do not work out"),
        (call("mul", Y, H), "do not work out"),
        (named("life"), "needs a pure number, and gets a time"),
        (call("exponential", call("div", Y, 6000), TIME), "whether the numbers .* convert"),
        (call("exponential", Y, call("div", TIME, 6000)), "whether the numbers .* convert"),
        (call("exponential", call("add", Y, 0.1), TIME), "joins a number without a unit"),
        (call("exponential", Y, 1), "hours, years or neither"),
        (call("exponential", 0.2, IN_YEARS), "hours, years or neither"),
        (call("mul", Y, 0.1), "hours, years or neither"),
        (call("mul", H, 0.1), "hours, years or neither"),
    ],
)
def test_units_that_do_not_work_out_are_refused(tmp_path, expression, cause):
    with pytest.raises(br.InputError, match=rf"line \d+: .*{cause}"):
        solved(tmp_path, expression)


def test_a_unit_on_one_reference_holds_for_all(tmp_path):
    stating = event("b", call("exponential", named("bare", "years-1"), TIME))
    analysis = solved(tmp_path, call("exponential", named("bare"), TIME), stating)
    assert analysis.probability.mean == pytest.approx(-math.expm1(-0.1))


@pytest.mark.parametrize(
    ("expression", "frequency", "unit"),
    [
        (Y, 0.2, "per year"),
        (H, 2e-5, "per hour"),
        (call("mul", Y, P), 0.05, "per year"),
        (call("div", Y, 8760), 0.2 / 8760, "per hour"),
        (call("div", 1, named("life")), 0.25, "per year"),
    ],
)
def test_an_event_that_is_a_rate_has_a_frequency(tmp_path, expression, frequency, unit):
    analysis = solved(tmp_path, expression)
    assert (analysis.frequency.mean, analysis.frequency_unit) == (pytest.approx(frequency), unit)
    with pytest.raises(br.InputError, match="no probability"):
        _ = analysis.probability


def initiated(folder, *gates):
    events = event("trip", named("often")), event("leak", H), event("x", 0.1), event("z", 0.3)
    return written(folder, *gates, *events, *DEFINED, parameter("often", 3, "years-1"))


def test_the_frequencies_of_initiators_add_up_and_are_never_called_probabilities(tmp_path, command):
    either = formula("or", "x", "z")
    path = initiated(
        tmp_path, gate("top", "or", formula("and", "trip", either), formula("and", "leak", "x"))
    )
    leaks = 2e-5 * 8766
    total = 3 * (1 - 0.9 * 0.7) + leaks * 0.1
    printed = json.loads(command("tree", str(path), "--json")[1])
    assert (printed["probability"], printed["frequency_unit"]) == (None, "per year")
    assert printed["frequency"] == pytest.approx(total, rel=1e-12)
    assert [(row["probability"], row["frequency"]) for row in printed["leading_cut_sets"]] == [
        (None, pytest.approx(frequency)) for frequency in (0.9, 0.3, leaks * 0.1)
    ]
    trip, enabler = (printed["importance"][name] for name in ("trip", "x"))
    assert trip["birnbaum"] == pytest.approx(0.37) and trip["risk_achievement_worth"] is None
    assert enabler["birnbaum"] == pytest.approx(3 * 0.7 + leaks)
    assert enabler["risk_achievement_worth"] == pytest.approx((3 + leaks) / total)
    text = command("tree", str(path))[1]
    assert "per year" in text and "probability" not in text.lower()


@pytest.mark.parametrize(
    ("top", "cause"),
    [(("or", "trip", "x"), "cannot be added"), (("and", "trip", "leak"), "cannot be multiplied")],
)
def test_frequencies_that_do_not_combine_are_refused(tmp_path, top, cause):
    with pytest.raises(br.InputError, match=cause):
        br.read_open_psa(initiated(tmp_path, gate("top", *top))).analyse()


def test_a_system_takes_no_frequency_for_a_probability(tmp_path):
    path = initiated(tmp_path, gate("top", "and", "trip", "x"))
    with pytest.raises(br.InputError, match="'trip' has a frequency"):
        study_of(path, tmp_path, "", 100)
    trip = br.Component("trip", br.Exponential(rate=0.01))
    forecast = br.System(br.read_open_psa(path).gate(trip)).simulate(100)
    assert forecast.unreliability.mean[-1] == pytest.approx(-0.1 * math.expm1(-1))


def test_a_study_in_days_converts_the_hourly_rates(tmp_path):
    results = study_of(shared("pitfalls/hourly_rate.xml"), tmp_path, 'time_unit = "days"', 365)
    assert 1 - results.forecast.reliability.mean[-1] == pytest.approx(0.0839, abs=5e-5)
    assert not any("hourly" in note for note in results.notes)


@pytest.mark.parametrize("unit", ["", 'time_unit = "cycles"'])
def test_a_study_without_a_unit_of_time_says_that_it_assumes_hours(tmp_path, unit):
    results = study_of(tree_with(tmp_path, 1e-5, ""), tmp_path, unit, 8760)
    assert 1 - results.forecast.reliability.mean[-1] == pytest.approx(YEAR)
    assert any("taken as hours" in note for note in results.notes)


def test_a_fit_in_days_beside_a_tree_in_hours_is_warned_of(tmp_path):
    tree = br.read_open_psa(tree_with(tmp_path, 1e-5, ""))
    lives = pd.DataFrame({"time (days)": [100, 300, 500], "failed": 1})
    pump = br.Component("pump", br.Lifetime(baseline="exponential").fit_mle(lives))
    forecast = br.System(br.Or(tree.gate(), pump)).simulate(365)
    assert any("time_unit='days'" in text for text in forecast.warnings)


def test_a_unit_that_is_no_time_is_refused(tmp_path):
    with pytest.raises(br.InputError, match="time_unit is 'km'"):
        br.read_open_psa(tree_with(tmp_path, 1e-5, ""), time_unit="km")


def test_a_histogram_says_how_it_is_read(tmp_path):
    bins = call("histogram", 0, call("bin", 0.1, 3), call("bin", 0.3, 1))
    tree = br.read_open_psa(written(tmp_path, gate("top", "or", "a"), event("a", bins)))
    assert tree.analyse().probability.mean == pytest.approx((3 * 0.05 + 0.2) / 4)
    for found in (tree.analyse(), br.System(tree.gate()).simulate(1, draws=20, seed=1)):
        assert sum("as SCRAM reads it" in text for text in found.warnings) == 1
