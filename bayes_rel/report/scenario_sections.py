"""Scenarios in the report: what each saves, and what several save together."""

from __future__ import annotations

import math
from dataclasses import replace

from bayes_rel.core.band import phrase, precision_of, shown
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.digits import exact, percent, rounded
from bayes_rel.core.errors import and_listing
from bayes_rel.decisions.savings import Saving
from bayes_rel.report.figures import figure
from bayes_rel.report.results import Results
from bayes_rel.report.sections import Finding, Section, Table, headed, interval_of

_IN_THE_ANSWER, _IN_THE_CHART = 5, 20


def _best_first(results: Results) -> list[tuple[str, Saving]]:
    return sorted(results.scenarios.items(), key=lambda named: -named[1].saving.mean)


def scenario_answers(results: Results) -> list[Finding]:
    return [
        Finding(action=f"{name}: {scenario.advice}.", text=[scenario_worth(scenario, results)])
        for name, scenario in _best_first(results)[:_IN_THE_ANSWER]
    ]


def scenario_worth(scenario: Saving, results: Results) -> str:
    """What it saves or loses, how sure a gain is, and when it pays back."""
    saving, sentence = scenario.saving, "That saves"
    if saving.mean < 0:
        ends = {"lower": -saving.upper, "median": -saving.median, "upper": -saving.lower}
        saving, sentence = replace(saving, mean=-saving.mean, **ends), "That loses"
    horizon = f"{exact(scenario._horizon)} {results.time_unit}".rstrip()
    sentence += f" {phrase(saving, results.currency)} over {horizon}"
    if scenario.capital:
        sentence += f", after its capital of {exact(scenario.capital)} {results.currency}".rstrip()
    if saving.upper > saving.lower:
        sentence += f"; the probability of a gain is {_probability(scenario)}"
    if not scenario.capital:
        return f"{sentence}."
    if scenario.saving.mean < 0:
        return f"{sentence}. It does not pay back in that time."
    return f"{sentence}. It pays back in {_payback(scenario)} {results.time_unit}".rstrip() + "."


def savings_together(results: Results) -> list[str]:
    """What must stand beside two or more savings, lest they be added up."""
    sentences = [_together(joint, results) for joint in results.together.values()]
    gains = [("scenarios", name) for name, x in results.scenarios.items() if x.saving.mean > 0]
    gains += [
        ("decisions", name)
        for name, decision in results.decisions.items()
        if decision.saving and decision.saving.mean > 0
    ]
    joints = ({(kind, x) for x in joint.scenarios} for kind, joint in results.together.items())
    if len(gains) > 1 and set(gains) not in joints:
        sentences.append(
            "Each saving is measured from the plant as it is. Do not add them up: two changes may "
            "remove the same loss."
        )
    return sentences


def _together(joint: Saving, results: Results) -> str:
    precision = precision_of(joint.saving)
    added, mean = (rounded(x, precision) for x in (joint.sum_of_savings, joint.saving.mean))
    sentence = (
        f"Together, {and_listing(joint.scenarios)} save {phrase(joint.saving, results.currency)}"
    )
    if added == mean:
        return f"{sentence}, which is about the sum of their separate savings."
    amount = f"{added} {results.currency}".rstrip()
    return f"{sentence}, and not the {amount} that their separate savings add up to."


def _probability(scenario: Saving) -> str:
    """No finite number of draws shows that anything is sure."""
    words = {0.0: "under 1%", 1.0: "over 99%"}
    return words.get(scenario.probability_of_gain) or percent(scenario.probability_of_gain)


def _payback(scenario: Saving) -> str:
    time = scenario.payback
    return "never" if time == math.inf else rounded(time, time / 10)


def scenario_section(results: Results) -> Section | None:
    if not results.scenarios:
        return None
    scenarios = _best_first(results)
    joint = results.together.get("scenarios")
    scenarios += [(f"{len(joint.scenarios)} of them together", joint)] if joint else []
    interval = f"{100 * scenarios[0][1].saving.probability:g}% credible interval"
    savings = Table(
        "What each saves",
        ["", headed("Saving", results.currency), interval, "Probability of a gain"],
        [
            [name, shown(x.saving)["mean"], interval_of(x.saving), _probability(x)]
            for name, x in scenarios
        ],
        "The saving is the present value less the capital.",
    )
    amounts = (headed(label, results.currency) for label in ("Capital", "Present value"))
    paybacks = Table(
        "When each pays back",
        ["", *amounts, headed("Payback", results.time_unit)],
        [
            [name, exact(x.capital), shown(x.present_value)["mean"], _payback(x)]
            for name, x in scenarios
        ],
        "The present value is how much lower the expected cost is over the horizon. Payback takes "
        "the mean savings to come at an even pace.",
    )
    text = [
        "Each scenario is set against the plant as it is, under the same draws and the same luck. "
        "Savings cannot be added up, as two scenarios may remove the same loss.",
        *([_together(joint, results)] if joint else []),
    ]
    chart = _chart(scenarios[:_IN_THE_CHART], results)
    points = [f"{name}: {scenario.advice}." for name, scenario in _best_first(results)]
    return Section(
        "Scenarios", text, tables=[savings, paybacks], figures=[figure(chart, "")], points=points
    )


def _chart(scenarios: list[tuple[str, Saving]], results: Results) -> Chart:
    savings = [scenario.saving for _, scenario in scenarios]
    bars = Series("", [saving.mean for saving in savings], range(len(savings)), style="bars")
    intervals = (
        Series("", [saving.lower, saving.upper], [place] * 2, role="data")
        for place, saving in enumerate(savings)
    )
    return Chart(
        "Mean and interval",
        headed("Saving after capital", results.currency),
        "",
        (bars, *intervals),
        y_ticks=[name for name, _ in scenarios],
        size=(5.2, 1.2 + 0.25 * len(savings)),
    )
