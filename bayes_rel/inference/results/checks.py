"""Checks of a fit that do not depend on the model, and its groups side by side."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import Array, Mask, ParameterDraws
from bayes_rel.core.band import tails
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.errors import FailedCheck
from bayes_rel.core.groups import Grouping
from bayes_rel.inference.problem import Problem

_MOST_POINTS = 400


def residual_p_value(residuals: Floats) -> float:
    """Kolmogorov–Smirnov test against the unit exponential; lenient, as the fit used these data."""
    return _uniformity(np.sort(-np.expm1(-residuals)), np.arange(len(residuals)) + 0.5)


def _places_p_value(places: Floats) -> float:
    """Failures at one rounded time are a step that no curve can follow, so its middle counts."""
    ordered = np.sort(places)
    ranks = np.searchsorted(ordered, ordered, "left") + np.searchsorted(ordered, ordered, "right")
    return _uniformity(ordered, ranks / 2)


def _uniformity(fractions: Floats, ranks: Array) -> float:
    """Kolmogorov's limit, with Stephens's correction for few values."""
    n = len(fractions)
    distance = np.abs(fractions - ranks / n).max() + 0.5 / n
    return float(special.kolmogorov((n**0.5 + 0.12 + 0.11 / n**0.5) * distance))


def misfit_warnings(
    residuals: Floats | None, places: Floats | None = None, remedy: str = "Try another model."
) -> list[str]:
    """`places` say how far through all the failures expected, in order of age, each one came.

    A fit bends itself to those, so a p-value of theirs is worth a far smaller one.
    """
    p_values = [
        p_value
        for values, test, level in (
            (residuals, residual_p_value, 0.001),
            (places, _places_p_value, 0.02),
        )
        if values is not None and len(values) and (p_value := test(values)) < level
    ]
    if not p_values:
        return []
    return [
        FailedCheck(
            f"The failure times depart from this fit (Kolmogorov–Smirnov p = {min(p_values):.1g}), "
            f"so its bands may mislead. {remedy}"
        )
    ]


def residual_chart(residuals: Floats) -> Chart:
    count, p_value = len(residuals), residual_p_value(residuals)
    shown = np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int))
    expected, seen = (shown + 0.5) / count, -np.expm1(-np.sort(residuals)[shown])
    verdict = "depart from" if p_value < 0.05 else "show no departure from"
    return Chart(
        "Time-rescaled residuals",
        "Fraction expected",
        "Fraction seen",
        (
            Series("Perfect fit", [0, 1], [0, 1], role="guide", style="dashed"),
            Series("Failures", expected, seen, role="data", style="points"),
        ),
        f"The failure times {verdict} the model (Kolmogorov–Smirnov p = {p_value:.2g}).",
    )


def em_chart(trace: tuple[float, ...]) -> Chart:
    steps = Series("", np.arange(1, len(trace)), trace[1:], role="estimate")
    caption = (
        f"From its best start, EM took {len(trace) - 1} steps, and none lowered the likelihood."
    )
    return Chart("EM's progress", "Step", "Log-likelihood", (steps,), caption)


def hazard_until_failure(
    cumulative: Floats, failed: Mask | bool, rng: np.random.Generator
) -> Floats:
    """A random place for a failure that is only known to lie within a cumulative hazard."""
    return np.where(
        failed, -np.log1p(rng.uniform(size=len(cumulative)) * np.expm1(-cumulative)), cumulative
    )


_NEW, _MOST_DRAWN = "(a new one)", 40


def _table(grouping: Grouping, parameters: ParameterDraws, probability: float) -> pd.DataFrame:
    """Each group's factor on the hazard, the worst first, and last that of a group not yet seen."""
    effects, sd = grouping.stacked(parameters), parameters[grouping.sd]
    new = np.random.default_rng(0).normal(0, sd[: len(sd) // 2])
    # Mirrored, so that its median is 1 as it should be.
    effects = np.column_stack([effects, np.resize([*new, *-new], len(sd))])
    lower, median, upper = np.exp(np.quantile(effects, tails(probability), axis=0))
    table = pd.DataFrame(
        {
            "group": [*grouping.labels, _NEW],
            "failures": [*grouping.failures, 0],
            "hazard_factor": median,
            "lower": lower,
            "upper": upper,
            "probability_worse_than_typical": (effects > 0).mean(axis=0),
        }
    )
    order = np.argsort(-median[:-1], kind="stable")
    return table.iloc[[*order, -1]].reset_index(drop=True)


def group_tables(
    problem: Problem, draws: Callable[[], ParameterDraws], probability: float
) -> dict[str, pd.DataFrame]:
    return {
        f"Groups by {grouping.title}": _table(grouping, draws(), probability)
        for grouping in problem.groupings
    }


def group_charts(
    problem: Problem, draws: Callable[[], ParameterDraws], probability: float
) -> list[Chart]:
    charts = []
    for title, table in group_tables(problem, draws, probability).items():
        caption = f"Medians and {100 * probability:g}% intervals, against a typical group."
        if len(table) > _MOST_DRAWN + 1:
            table = table.iloc[np.r_[: _MOST_DRAWN // 2, -_MOST_DRAWN // 2 - 1 : 0]]
            caption += f" Only the worst and the best {_MOST_DRAWN // 2} are shown."
        places, gaps = np.arange(len(table)), np.full(len(table), np.nan)
        ends = np.column_stack([table["lower"], table["upper"], gaps]).ravel()
        series = (
            Series("", [1, 1], [-0.5, len(table) - 0.5], role="guide", style="dashed"),
            Series("", ends, np.repeat(places, 3)),
            Series("", table["hazard_factor"], places, style="points"),
        )
        size, ticks = (5.2, max(1 + 0.2 * len(table), 2.2)), list(table["group"])
        label = "Factor on the hazard"
        charts.append(
            Chart(title, label, "", series, caption, log_x=True, y_ticks=ticks, size=size)
        )
    return charts
