"""A decision in the report: what to do, how sure that is, and the point estimate's regret."""

import math

from bayes_rel.charts import with_unit
from bayes_rel.decisions.decision import (
    BEST_CHART,
    NEARLY_BEST,
    Decision,
    advice_for,
    fits_in,
    objective_label,
    scores_in,
)
from bayes_rel.report.digits import MISSING, precision_of, rounded, shown
from bayes_rel.report.figures import figure
from bayes_rel.report.results import Results
from bayes_rel.report.sections import Section, Table
from bayes_rel.report.system_sections import phrase
from bayes_rel.system.draws import point_estimate_warnings

_MOST_ROWS = 150


def _advice(decision: Decision, option: object, time_unit: str) -> str:
    return advice_for(decision, option).replace(" {time}", f" {time_unit}".rstrip())


def _objective(decision: Decision, time_unit: str) -> str:
    label = with_unit(objective_label(decision), time_unit)
    discounted = "discounted " if getattr(decision.policy, "discount_rate", 0) else ""
    return discounted + label[0].lower() + label[1:]


def _percent(probability: float) -> str:
    if 0.995 <= probability < 1:
        # Rounded down, so that what falls short of a required level is not shown to meet it.
        places = math.ceil(-math.log10(1 - probability) - 1e-9)
        return f"{math.floor(probability * 10**places + 1e-6) / 10**places:.{places - 2}%}"
    return "under 1%" if 0 < probability < 0.005 else f"{probability:.0%}"


def decision_answer(name: str, decision: Decision, time_unit: str) -> str:
    if decision.best is None:
        return f"{name}: no option meets the requirement."
    value = decision.objective[decision.options.index(decision.best)]
    advice = _advice(decision, decision.best, time_unit)
    return f"{name}: {advice}. The {_objective(decision, time_unit)} is then {phrase(value)}."


def decision_section(name: str, decision: Decision, results: Results) -> Section:
    unit, band = results.time_unit, decision.objective
    text = [
        decision_answer(name, decision, unit),
        *_sureness(decision, unit),
        *_findings(decision, unit),
    ]
    met = decision.findings.get("probability_met")
    header = [
        "Option",
        "Mean",
        f"{100 * band.probability:g}% credible interval",
        "Probability of being best",
    ]
    if met:
        header.append("Probability of meeting the requirement")
    rows = []
    for place, option in enumerate(decision.options[:_MOST_ROWS]):
        texts = shown(band[place])
        ends = (
            f"{texts['lower']} to {texts['upper']}"
            if band.upper[place] > band.lower[place]
            else MISSING
        )
        probabilities = [decision.probability_best[place], *([met[place]] if met else [])]
        rows.append(
            [
                f"{option:,.10g}" if isinstance(option, float) else str(option),
                texts["mean"],
                ends,
                *map(_percent, probabilities),
            ]
        )
    table = Table(
        f"Every option's {_objective(decision, unit)}",
        header,
        rows,
    )
    charts = decision.charts()
    if not any(charts[BEST_CHART].series[0].y):
        del charts[BEST_CHART]
    return Section(
        f"Decision: {name}",
        text,
        decision.warnings,
        figures=[figure(chart, unit) for chart in charts.values()],
        points=[
            f"Policy: {decision.policy.name}.",
            *([] if decision.policy.name == "sweep" else [repr(decision.policy)]),
        ],
        folded=[table],
    )


def _sureness(decision: Decision, unit: str) -> list[str]:
    unsure = len(scores_in(decision).values) > 1 and not point_estimate_warnings(fits_in(decision))
    if decision.best is None or not unsure:
        return []
    place, objective = decision.options.index(decision.best), _objective(decision, unit)
    precision = precision_of(decision.objective[place])
    sentences = [
        "The probability that this is the very best option is "
        f"{_percent(decision.probability_best[place])}, and that it is within "
        f"{NEARLY_BEST:.0%} of the best, {_percent(decision.probability_nearly_best or 0)}."
    ]
    if decision.mle_choice == decision.best:
        sentences.append("The point estimates alone would choose the same.")
    elif decision.mle_choice is not None:
        regret = (
            ""
            if decision.mle_regret is None
            else f", which adds {rounded(decision.mle_regret, precision)} to the mean {objective}"
        )
        sentences.append(
            "The point estimates alone would say to "
            f"{_advice(decision, decision.mle_choice, unit)}{regret}."
        )
    if (worth := decision.value_of_information) is not None:
        sentences.append(
            f"Perfect information would lower the {objective} by {rounded(worth, precision)}, so "
            "no further data are worth more than that expected value of perfect information (EVPI)."
        )
    return [" ".join(sentences)]


def _findings(decision: Decision, unit: str) -> list[str]:
    findings = decision.findings
    if failures := findings.get("failures"):
        return [
            f"The fleet is expected to fail {rounded(failures['mean'], failures['mean'] / 30)} "
            "times, and with probability "
            f"{100 * failures['probability']:g}% from {failures['lower']:,} to "
            f"{failures['upper']:,} times."
        ]
    if (longest := findings.get("longest_interval")) is not None:
        return [
            "The least that keeps the required reliability is to "
            f"{_advice(decision, longest, unit)}."
        ]
    return []
