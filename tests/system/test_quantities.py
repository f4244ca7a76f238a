"""A system's result is declared once, and everything that shows it follows."""

import inspect

import pytest

import bayes_rel as br
from bayes_rel.core.arguments import keywords
from bayes_rel.system.results.quantities import QUANTITIES, Objective, Quantity
from bayes_rel.system.settings import Settings

# An exponential life and repair, with means of 90 and 10, leave it down a tenth of the time.
LATE = 1000
DOWN = Quantity(
    "down",
    "Being down",
    "",
    lambda outcome: outcome.unavailability,
    axis="Probability of being down",
    is_probability=True,
    objective=Objective("down", "Probability of being down"),
)
LOST = Quantity(
    "lost", "Time lost", "", lambda outcome: outcome.mean_unavailability, subject="Its loss"
)


def plant(repair=10):
    life, repair_time = br.Exponential(mean=90), br.Exponential(mean=repair)
    return br.System(br.Component("pump", life, repair_time=repair_time))


@pytest.fixture
def declared(monkeypatch):
    for quantity in (DOWN, LOST):
        monkeypatch.setitem(QUANTITIES, quantity.name, quantity)


def test_a_new_result_reaches_the_json_csv_summary_and_report(declared, tmp_path):
    forecast = plant().simulate(LATE)
    assert forecast.to_dict()["down"]["mean"][-1] == pytest.approx(0.1)
    assert forecast.to_dict()["lost"]["mean"] == pytest.approx(1 - forecast.mean_availability.mean)
    rows = forecast.to_frame().groupby("quantity")["mean"].last()
    assert rows["down"] == pytest.approx(0.1) and "lost" not in rows
    assert {"down", "lost"} <= set(forecast.summary().index)
    assert forecast.chart("down").y_label == DOWN.axis
    page = br.write_report(forecast, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Being down" in page and "<dt>Time lost</dt><dd>0.099" in page


def test_a_new_result_can_be_a_sweeps_objective(declared):
    decision = br.Sweep(plant, [10, 30], simulation={"horizon": LATE}, objective="down").decide()
    assert decision.objective.mean == pytest.approx([0.1, 0.25])


@pytest.mark.parametrize("name", QUANTITIES)
def test_each_result_is_a_documented_attribute(name):
    asked = {"mttf": True, "demand": 1, "failure_cost": 1, "draws": 1, "replications": 10}
    forecast, quantity = plant().simulate(LATE, **asked), QUANTITIES[name]
    assert isinstance(getattr(forecast, name), br.Band if quantity.is_curve else br.Value)
    assert getattr(forecast, name) is getattr(forecast, name)
    assert inspect.getdoc(getattr(br.Forecast, name)) == quantity.meaning


def test_simulate_names_every_setting_with_its_default():
    named = inspect.signature(br.System.simulate).parameters
    settings = inspect.signature(Settings).parameters
    assert set(keywords(br.System.simulate)) == {"self", *settings}
    assert all(named[key].default == one.default for key, one in settings.items())


def test_simulate_suggests_the_keyword_that_was_meant():
    with pytest.raises(br.InputError, match=r"unknown key 'draw'.*Did you mean 'draws'"):
        plant().simulate(LATE, draw=10)
