"""Model-free tests that help to choose a model: of trend, independence and a constant rate."""

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.arguments import Floats
from bayes_rel.models.timeline import BIRTH, FAILURE, REPLACE, START, Timeline
from bayes_rel.records.events import Events, read_events
from bayes_rel.records.sheet import Source

_LEAST_GAPS = 4


def trend_tests(log: Events | Source) -> pd.DataFrame:
    """Each test's statistic, two-sided p-value and finding at the 5% level.

    A replacement starts a new life, and PM is passed over. Tests that the log is too short for
    are left out.
    """
    return tests_of(Timeline.of(log if isinstance(log, Events) else read_events(log)))


def tests_of(timeline: Timeline) -> pd.DataFrame:
    shares, spans = _places_in_life(timeline)
    gaps, follows = _gaps(timeline)
    rows = {}
    if len(shares):
        laplace = float((spans * (shares - 0.5)).sum() / np.sqrt((spans**2).sum() / 12))
        trend = "failures come faster with age" if laplace > 0 else "failures come slower with age"
        rows["Laplace"] = laplace, _two_sided(laplace), trend, "no trend shown"
        if len(gaps) >= _LEAST_GAPS and gaps.std() > 1e-9 * gaps.mean():
            scaled = laplace * gaps.mean() / gaps.std(ddof=1)
            rows["Lewis–Robinson"] = scaled, _two_sided(scaled), trend, "no trend shown"
    if (later := shares[shares > 0]).size:
        handbook = float(-2 * np.log(later).sum())
        below = special.chdtr(2 * len(later), handbook)
        trend = "failures come faster with age" if below < 0.5 else "failures come slower with age"
        rows["MIL-HDBK-189"] = handbook, 2 * min(below, 1 - below), trend, "no trend shown"
    if follows.sum() >= _LEAST_GAPS:
        ranks = [pd.Series(one).rank() for one in (gaps[:-1][follows[1:]], gaps[follows])]
        if ranks[0].std() > 0 and ranks[1].std() > 0:
            # Neighbours in a shuffled series are correlated by −1/(n − 1), not by 0.
            z = (ranks[0].corr(ranks[1]) + 1 / (len(gaps) - 1)) * np.sqrt(follows.sum())
            rows["Independence of gaps"] = (
                z,
                _two_sided(z),
                "a gap depends on the one before",
                "no dependence shown",
            )
    if len(rescaled := _gaps_end_to_end(timeline)) >= _LEAST_GAPS and rescaled.any():
        z = (_gini(rescaled) - 0.5) * np.sqrt(12 * (len(rescaled) - 1))
        spread = f"gaps are {'less' if z > 0 else 'more'} regular than at a constant rate"
        rows["Constant rate (Gini)"] = z, _two_sided(z), spread, "a constant rate is not ruled out"
    findings = {
        name: (z, p, found if p < 0.05 else unfound)
        for name, (z, p, found, unfound) in rows.items()
    }
    table = pd.DataFrame.from_dict(
        findings, orient="index", columns=["statistic", "p_value", "finding"]
    )
    return table.rename_axis("test")


def is_improving(timeline: Timeline) -> bool:
    """Whether Laplace's test, one-sided at 5%, finds that failures come slower with age."""
    return tests_of(timeline)["statistic"].get("Laplace", 0) < special.ndtri(0.05)


def _two_sided(z: float) -> float:
    return float(2 * special.ndtr(-abs(z)))


def _places_in_life(timeline: Timeline) -> tuple[Floats, Floats]:
    """How far through its life's observation each failure came, and that observation's length.

    A failure that ends the observation is left out, since its place was not by chance.
    """
    opens = timeline.marks(BIRTH, START, REPLACE)
    life = np.cumsum(opens) - 1
    start, stop = timeline.time[opens], timeline.time[opens].copy()
    closing = np.where(timeline.event == REPLACE, life - 1, life)
    np.maximum.at(stop, closing, timeline.time)
    failures = timeline.rows(timeline.event == FAILURE)
    own = life[timeline.event == FAILURE]
    inside = failures.time < stop[own]
    spans = (stop - start)[own][inside]
    return (failures.time - start[own])[inside] / spans, spans


def _gaps(timeline: Timeline) -> tuple[Floats, np.ndarray]:
    """The complete times between failures, and whether each follows another of the same life."""
    points = timeline.rows(timeline.marks(BIRTH, START, REPLACE, FAILURE))
    failed = points.event == FAILURE
    return np.diff(points.time, prepend=0)[failed], np.roll(failed, 1)[failed]


def _gaps_end_to_end(timeline: Timeline) -> Floats:
    ends = timeline.stretches()
    operated = np.cumsum(timeline.time[ends] - timeline.time[ends - 1])
    return np.diff(operated[timeline.event[ends] == FAILURE], prepend=0)


def _gini(gaps: Floats) -> float:
    count = len(gaps)
    return float(
        (np.sort(gaps) * (2 * np.arange(count) - count + 1)).sum() / ((count - 1) * gaps.sum())
    )
