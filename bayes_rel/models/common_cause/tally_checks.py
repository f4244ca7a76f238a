"""A common-cause fit beside its counts, and its shares by size of group."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats, Integers
from bayes_rel.band import band_of, band_series
from bayes_rel.charts import Chart, Series
from bayes_rel.models.common_cause.multiplicity import Multiplicity
from bayes_rel.models.common_cause.tally import Tally


def fit_charts(
    tally: Tally, shown: Integers, fractions: Floats, probability: float, *, is_pooled: bool
) -> list[Chart]:
    """One for each size that had events, the largest first. `fractions` are by draw and cell."""
    caption, charts = "All events that failed several members are shown at the right.", []
    for size in reversed(tally.sizes):
        cells = np.intersect1d(shown, tally.cells_of(size))
        if not (total := tally.events[cells].sum()):
            continue
        failed = tally.failed[cells].astype(float)
        series = (
            *band_series(band_of("share", failed, fractions[:, cells], probability), "The fit"),
            Series("Seen", failed, tally.events[cells] / total, role="data", style="points"),
        )
        title = "The fit beside the data" + (f": groups of {size}" if tally.sizes[1:] else "")
        labels = "Members failed", "Fraction of events"
        charts.append(Chart(title, *labels, series, caption if is_pooled else ""))
    return charts


def shares_table(multiplicity: Multiplicity, probability: float) -> pd.DataFrame:
    tables = []
    for shares in (*multiplicity.smaller.values(), multiplicity.shares):
        failed = np.arange(1, shares.shape[1] + 1)
        band = band_of("share", failed.astype(float), shares, probability)
        table = {"k_failed": failed, "mean": band.mean, "lower": band.lower, "upper": band.upper}
        size = {"group_size": len(failed)} if multiplicity.smaller else {}
        tables.append(pd.DataFrame(size | table))
    return pd.concat(tables, ignore_index=True)
