"""Tests of trend and of the gaps, and whether a fleet fails more often than it did."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.core.arguments import Floats
from bayes_rel.records.parsing.sheet import Source
from bayes_rel.records.tables.events import Events, read_events
from bayes_rel.records.timeline import BIRTH, FAILURE, REPLACE, START, Spans, Timeline

_LEAST_GAPS = 4
# In standard errors. A test at 5% then rejects a true hypothesis in 8% of logs.
_MOST_BIAS = 0.5
UNRELIABLE = "unreliable: each unit has too few failures"


def trend_tests(log: Events | Source) -> pd.DataFrame:
    """Each test's statistic, two-sided p-value and finding at the 5% level.

    A replacement starts a new life, and PM is passed over. Time counts by its exposure, and not at
    all while a unit was not watched. Tests that the log is too short for are left out, and so are
    those of the gaps where failures were only counted.

    Parameters
    ----------
    log : Events, path or DataFrame
        An event log.

    Returns
    -------
    DataFrame
        A row for each of Laplace, Lewis–Robinson, MIL-HDBK-189, independence and constant rate.
    """
    return tests_of(Timeline.of(log if isinstance(log, Events) else read_events(log)))


def tests_of(timeline: Timeline) -> pd.DataFrame:
    is_counted, timeline = timeline.is_counted, _in_exposed_time(timeline.with_counts_spread())
    shares, spans, watched = _places_in_life(timeline)
    gaps, follows = _gaps(timeline)
    rows = {}
    if len(shares):
        laplace = float((spans * (shares - 0.5)).sum() / np.sqrt((spans**2).sum() / 12))
        trend = "failures come faster with age" if laplace > 0 else "failures come slower with age"
        rows["Laplace"] = laplace, _two_sided(laplace), trend, "no trend shown"
        if len(gaps) >= _LEAST_GAPS and gaps.std() > 1e-9 * gaps.mean():
            scaled = laplace * gaps.mean() / gaps.std(ddof=1)
            verdicts = (trend, "no trend shown")
            if abs(_bias_from_new(watched, spans, gaps.std(ddof=1) / gaps.mean())) > _MOST_BIAS:
                verdicts = (UNRELIABLE, UNRELIABLE)
            rows["Lewis–Robinson"] = scaled, _two_sided(scaled), *verdicts
    if (later := shares[shares > 0]).size:
        handbook = float(-2 * np.log(later).sum())
        below = special.chdtr(2 * len(later), handbook)
        trend = "failures come faster with age" if below < 0.5 else "failures come slower with age"
        rows["MIL-HDBK-189"] = handbook, 2 * min(below, 1 - below), trend, "no trend shown"
    if (z := _serial_score(gaps, follows)) is not None:
        verdicts = ("a gap depends on the one before", "no dependence shown")
        rows["Independence of gaps"] = z, _two_sided(z), *verdicts
    if len(rescaled := _gaps_end_to_end(timeline)) >= _LEAST_GAPS and rescaled.any():
        z = (_gini(rescaled) - 0.5) * np.sqrt(12 * (len(rescaled) - 1))
        spread = f"gaps are {'less' if z > 0 else 'more'} regular than at a constant rate"
        rows["Constant rate (Gini)"] = z, _two_sided(z), spread, "a constant rate is not ruled out"
    rows = {name: row for name, row in rows.items() if name == "Laplace" or not is_counted}
    findings = {
        name: (z, parameter, if_significant if parameter < 0.05 else unfound)
        for name, (z, parameter, if_significant, unfound) in rows.items()
    }
    table = pd.DataFrame.from_dict(
        findings, orient="index", columns=["statistic", "p_value", "finding"]
    )
    return table.rename_axis("test")


def _in_exposed_time(timeline: Timeline) -> Timeline:
    """On this clock a constant rate gives evenly spread failures."""
    if timeline.is_plain:
        return timeline
    gained = np.diff(timeline.time, prepend=0) * timeline.watched() * timeline.factors
    exposed = pd.Series(gained).groupby(timeline.unit).cumsum().to_numpy()
    return timeline._replace(time=exposed)


def is_improving(timeline: Timeline) -> bool:
    """Whether Laplace's test, one-sided at 5%, finds that failures come slower with age."""
    return tests_of(timeline)["statistic"].get("Laplace", 0) < special.ndtri(0.05)


def _two_sided(z: float) -> float:
    return float(2 * special.ndtr(-abs(z)))


def _places_in_life(timeline: Timeline) -> tuple[Floats, Floats, float]:
    """How far through its life's observation each failure came, and that observation's length.

    A failure that ends the observation is left out, since its place was not by chance. Last
    comes the total length of all observation.
    """
    opens = timeline.marks(BIRTH, START, REPLACE)
    life = np.cumsum(opens) - 1
    start, stop = timeline.time[opens], timeline.time[opens].copy()
    closing = np.where(timeline.event == REPLACE, life - 1, life)
    np.maximum.at(stop, closing, timeline.time)
    failures = timeline.rows(timeline.event == FAILURE)
    of_failures = life[timeline.event == FAILURE]
    inside = failures.time < stop[of_failures]
    spans = (stop - start)[of_failures][inside]
    return (failures.time - start[of_failures])[inside] / spans, spans, (stop - start).sum()


def _bias_from_new(watched: float, spans: Floats, variation: float) -> float:
    """Lewis and Robinson's statistic under renewal: each life starts (1 − cv²)/2 failures short."""
    return watched * (1 - variation**2) / 4 / (variation * np.sqrt((spans**2).sum() / 12))


def _serial_score(gaps: Floats, follows: np.ndarray) -> float | None:
    """The products of neighbouring ranks, beside those of each life's gaps in every order.

    Gaps that must fit into one window are not independent, but they are exchangeable.
    """
    life, ranks = np.cumsum(~follows) - 1, pd.Series(gaps).rank().to_numpy()
    n = np.bincount(life)
    ranks = ranks - (np.bincount(life, ranks) / n)[life]
    second, fourth = (np.bincount(life, ranks**power) for power in (2, 4))
    square = (second**2 - fourth) / n + (second**2 - 2 * fourth) / np.maximum(n * (n - 1), 1)
    variance = np.where(n > 2, square - (second / n) ** 2, 0).sum()
    if (n - 1)[n > 2].sum() < _LEAST_GAPS or variance < 1e-9:
        return None
    products = (ranks[:-1] * ranks[1:])[follows[1:]].sum()
    return float((products + (second / n).sum()) / np.sqrt(variance))


def _gaps(timeline: Timeline) -> tuple[Floats, np.ndarray]:
    """The complete times between failures, and whether each follows another of the same life."""
    points = timeline.rows(timeline.marks(BIRTH, START, REPLACE, FAILURE))
    failed = points.event == FAILURE
    return np.diff(points.time, prepend=0)[failed], np.roll(failed, 1)[failed]


def _gaps_end_to_end(timeline: Timeline) -> Floats:
    ends = timeline.risk_intervals()
    operated = np.cumsum(timeline.time[ends] - timeline.time[ends - 1])
    return np.diff(operated[timeline.event[ends] == FAILURE], prepend=0)


def _gini(gaps: Floats) -> float:
    count = len(gaps)
    return float(
        (np.sort(gaps) * (2 * np.arange(count) - count + 1)).sum() / ((count - 1) * gaps.sum())
    )


_PARTS = 8


class Change(NamedTuple):
    """The rate in the last `window` over that in the one before, with its log's standard error."""

    window: float
    ratio: float
    error: float

    def interval(self, probability: float) -> tuple[float, float]:
        reach = np.exp(special.stdtrit(_PARTS - 1, (1 + probability) / 2) * self.error)
        return self.ratio / reach, self.ratio * reach


def recent_change(
    spans: Spans, failures: Floats, window: float, costs: Floats | None = None
) -> Change | None:
    """Each part of a window is paired with its like in the other, which a season leaves alone.

    Where the pairs scatter more than Poisson counts would, the error grows to match. With
    `costs` it is the change in spend, which counts as so many like orders as would be as uncertain.
    """
    edges = spans.until.max() - np.linspace(2 * window, 0, 2 * _PARTS + 1)
    part = np.searchsorted(edges, failures)
    weights = np.ones(len(part)) if costs is None else costs
    sums, squares = (np.bincount(part, x, len(edges) + 1)[1:-1] for x in (weights, weights**2))
    counts = np.maximum(sums * sums.sum() / (squares.sum() or 1), 0).reshape(2, -1)
    watched = np.diff(spans.total(edges)).reshape(2, -1)
    if not counts.sum(axis=1).all() or not watched.all():
        return None
    earlier, later = counts.sum(axis=1) / watched.sum(axis=1)
    share, both = (
        later * watched[1] / (later * watched[1] + earlier * watched[0]),
        counts.sum(axis=0),
    )
    scatter = (counts[1] - both * share) ** 2 / (np.maximum(both, 1) * share * (1 - share))
    dispersion = max(scatter.sum() / (_PARTS - 1), 1)
    return Change(
        window, later / earlier, float(np.sqrt(dispersion * (1 / counts.sum(axis=1)).sum()))
    )
