"""Outcomes against the pass marks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from calibration import marks
from calibration.trials import Outcome


@dataclass(frozen=True)
class Check:
    """One comparison. `chance` is how often a sound package misses its mark."""

    label: str
    passed: bool
    p_value: float
    chance: float


def holds(score: dict[str, float]) -> bool:
    return score["lower"] <= score["truth"] <= score["upper"]


def by_quantity(outcomes: Sequence[Outcome], key: str = "scores") -> dict[str, list[dict]]:
    answered = [outcome[key] for outcome in outcomes if outcome.get(key)]
    return {name: [one[name] for one in answered] for name in answered[0]} if answered else {}


def checks(outcomes: Sequence[Outcome]) -> list[Check]:
    found = []
    for name, scores in by_quantity(outcomes).items():
        held = [holds(score) for score in scores]
        passed, chance = marks.coverage_passes(held), marks.chance_of_coverage_miss(len(held))
        label = f"{name} covers {np.mean(held):.1%}"
        found.append(Check(label, passed, marks.coverage_p_value(held), chance))
        if "rank" in scores[0]:
            p = marks.rank_p_value([score["rank"] for score in scores])
            found.append(Check(f"{name} ranks p = {p:.1g}", p >= marks.LEVEL, p, marks.LEVEL))
    return found


def misses(outcomes: Sequence[Outcome]) -> list[str]:
    return [check.label for check in checks(outcomes) if not check.passed]


def shortfalls(outcomes: Sequence[Outcome]) -> list[str]:
    """The intervals, of the posterior or the MLE, that hold a fixed truth too seldom."""
    return [
        f"{name} ({key})"
        for key in ("scores", "mle")
        for name, scores in by_quantity(outcomes, key).items()
        if (key == "scores" or any(one["upper"] > one["lower"] for one in scores))
        and np.mean([holds(one) for one in scores]) < marks.LEAST_COVERAGE
    ]


def widening(outcomes: Sequence[Outcome]) -> float | None:
    ratios = [outcome["widening"] for outcome in outcomes if "widening" in outcome]
    return float(np.median(ratios)) if ratios else None


def pooled_coverage(outcomes: Sequence[Outcome]) -> tuple[float, float]:
    """Over all quantities, with a standard error that allows for their sharing a data set."""
    held = [[holds(score) for score in scores] for scores in by_quantity(outcomes).values()]
    shares = np.mean(held, axis=0)
    return float(shares.mean()), float(shares.std(ddof=1) / np.sqrt(len(shares)))


def pooled_passes(outcomes: Sequence[Outcome]) -> bool:
    coverage, error = pooled_coverage(outcomes)
    return abs(coverage - marks.NOMINAL) <= marks.STANDARD_ERRORS * error


def within_chance(cases: Iterable[Sequence[Outcome]]) -> tuple[bool, str]:
    """Whether the misses are as few, and as slight, as chance explains."""
    found = [check for outcomes in cases for check in checks(outcomes)]
    missed, expected = sum(not one.passed for one in found), sum(one.chance for one in found)
    allowed, least = marks.misses_allowed(expected), min(one.p_value for one in found)
    floor = marks.FALSE_ALARM / len(found)
    return missed <= allowed and least >= floor, (
        f"{missed} of {len(found)} comparisons missed; chance gives {expected:.2f} and allows "
        f"{allowed}. The least p-value is {least:.1g}, against a floor of {floor:.1g}."
    )
