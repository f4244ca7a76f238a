"""A decision's plots."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.band import STATISTICS, Band, band_series
from bayes_rel.charts import Chart, Series
from bayes_rel.decisions.scores import NEVER, Scores, option_text

# A released key of `Decision.charts`, so it keeps its wording.
BEST_CHART = "Chance of being best"


def charts_of(
    scores: Scores,
    at_mle: Scores | None,
    band: Band,
    probability_best: Floats,
    labels: tuple[str, str],
) -> dict[str, Chart]:
    places, best = band.times, scores.best
    labelled = not scores.open_ended and not np.array_equal(places, scores.options)
    ticks = tuple(map(option_text, scores.options)) if labelled else ()
    # Far from the optimum the objective dwarfs its shape there.
    shown = np.ones(len(places), bool)
    if labelled:
        places = np.arange(len(places), dtype=float)
    elif scores.open_ended:
        close = np.isfinite(places) & (band.median <= 2.5 * band.median[np.isfinite(places)].min())
        shown = close if close.sum() > 3 and scores.meets is None else np.isfinite(places)
    near = replace(
        band, times=places[shown], **{key: getattr(band, key)[shown] for key in STATISTICS}
    )
    series = list(band_series(near))
    if at_mle is not None:
        point = at_mle.values.mean(axis=0)
        series.append(
            Series("At the MLE", near.times, point[shown], role="estimate", style="dashed")
        )
    never = scores.options[-1] == NEVER and not labelled
    if never and np.isfinite(band.mean[-1]):
        series.append(
            Series("Never", near.times[[0, -1]], band.mean[[-1, -1]], role="guide", style="dotted")
        )
    if best is not None and shown[best]:
        series.append(
            Series("Best", places[[best]], band.mean[[best]], role="data", style="points")
        )
    layout: dict[str, Any] = {
        "x_ticks": ticks,
        "log_x": not labelled
        and isinstance(scores.options[0], float)
        and near.times[-1] > 10 * near.times[0] > 0,
    }
    stems = Series("", near.times, probability_best[shown], style="stems")
    caption = f'"Never" is best with probability {probability_best[-1]:.2f}.' if never else ""
    x_label, y_label = labels
    return {
        "The options": Chart("The options", x_label, y_label, tuple(series), **layout),
        BEST_CHART: Chart(
            "Probability of being best", x_label, "Probability", (stems,), caption, **layout
        ),
    }
