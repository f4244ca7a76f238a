"""The groups of a pooled fit, side by side."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_rel.arrays import ParameterDraws
from bayes_rel.band import tails
from bayes_rel.charts import Chart, Series
from bayes_rel.groups import Grouping
from bayes_rel.inference.problem import Problem

_NEW, _MOST_DRAWN = "(a new one)", 40


def _table(grouping: Grouping, p: ParameterDraws, probability: float) -> pd.DataFrame:
    """Each group's factor on the hazard, the worst first, and last that of a group not yet seen."""
    effects, sd = grouping.stacked(p), p[grouping.sd]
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
        f"Groups by {one.title}": _table(one, draws(), probability) for one in problem.groupings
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
