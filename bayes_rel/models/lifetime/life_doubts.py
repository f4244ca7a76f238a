"""Warnings about fits of lifetimes whose numbers are easily misread."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from bayes_rel.arrays import ParameterDraws, Point
from bayes_rel.inference.derived import Derived
from bayes_rel.processes.mixtures import Mixture

# Gains in log-likelihood that chance gives about one time in twenty: by one parameter that has
# one side to go to, and by a second population's three.
_BY_CHANCE = {"weak_fraction": 1.35, "mixture": 5.0}


def on_a_second_population(option: str, gain: float) -> list[str]:
    """`gain` is the fit's log-likelihood less that of one population."""
    if gain >= _BY_CHANCE[option]:
        return []
    return [
        f"One population fits about as well (its log-likelihood is {max(gain, 0):.2f} lower), so "
        "the data hardly settle fraction or the life of a part, and beyond the data the curves "
        f"rest on the model. Compare with the fit without {option}."
    ]


def on_the_location(p: Point, first_failure: float) -> list[str]:
    if p["shape"] > 1 + 1e-3 or p["location"] < 0.999 * first_failure:
        return []
    return [
        f"The likelihood runs to a location at the first failure, {first_failure:g}, and a shape "
        "of 1, the least that weibull3 allows: beyond that failure the hazard is constant or "
        "falls. Such a location is too late, so promise no failure-free time by it. Compare "
        "with the weibull or lognormal baseline."
    ]


def on_labels(mixture: Mixture, draws: ParameterDraws) -> list[str]:
    swapped = float(np.mean(mixture.log_ratio(draws) < 0))
    if swapped < 0.01:
        return []
    how = f"with probability {swapped:.0%}, so the labels switch" if swapped < 0.99 else "here"
    return [
        f"Part 1 outlasts part 2 {how}. Curves and B-lives are unaffected, but fraction and the "
        "parts' parameters may not describe the part that you mean. Give priors that keep the two "
        f"apart, or leave {mixture.timing.level}_2 to its default prior."
    ]


def on_endless_lives(quantities: Iterable[Derived], draws: ParameterDraws) -> list[str]:
    endless = {one.name: float(np.mean(np.isinf(one.at(draws)))) for one in quantities}
    texts = [
        name + (f" (with probability {probability:.2g})" if probability < 1 else "")
        for name, probability in endless.items()
        if probability
    ]
    if not texts:
        return []
    return [
        f"Under this fit some units never fail, or last so long that these are infinite: "
        f"{', '.join(texts)}. Quote the reliability at an age, or an "
        "earlier B-life."
    ]
