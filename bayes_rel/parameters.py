"""A model's parameters: their ranges, default priors and places to start a search."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayes_rel.arguments import POSITIVE, SHARE, Range
from bayes_rel.arrays import Array, Namespace, Values
from bayes_rel.distributions import Distribution, LogNormal, Uniform
from bayes_rel.errors import InputError


class TimeScale(NamedTuple):
    """The data's own scale: operating time for each failure, and the greatest age seen."""

    gap: float
    longest: float


@dataclass(frozen=True)
class Parameter:
    """One unknown number of a model.

    `starts` are values to search from, the most typical first; give several where the likelihood
    can have several peaks. `spread` is the size of a large change in a parameter without bounds.
    A search that gets `reach` such steps (or powers of e) away is taken to run off to infinity.

    With an `anchor`, the default prior and the starts describe the parameter divided by
    anchor(xp, data, values): a scale at the covariates' means, say, where the data speak.
    Whoever gives the parameters' values is warned of any `caution`.
    """

    name: str
    meaning: str
    range: Range
    prior: Distribution
    starts: tuple[float, ...]
    spread: float = 1.0
    reach: float = 30.0
    anchor: Callable[[Namespace, Any, Values], Array] | None = None
    caution: str = ""


def positive(
    name: str, meaning: str, typical: float, sigma: float = 2.0, reach: float = 30.0
) -> Parameter:
    """A positive parameter whose default prior is lognormal around a typical value."""
    prior = LogNormal(mu=math.log(typical), sigma=sigma)
    return Parameter(name, meaning, POSITIVE, prior, (typical,), reach=reach)


def share(name: str, meaning: str, starts: tuple[float, ...] = (0.5,)) -> Parameter:
    """A parameter from 0 to 1, with a uniform default prior."""
    return Parameter(name, meaning, SHARE, Uniform(lower=0, upper=1), starts)


def suffixes(labels: Iterable[str]) -> dict[str, str]:
    """Each of a user's labels in a form that can end a parameter's name."""
    taken: dict[str, str] = {}
    for label in labels:
        other = taken.setdefault(re.sub(r"\W+", "_", label), label)
        if other != label:
            raise InputError(f"{other!r} and {label!r} differ only in punctuation. Rename one.")
    return {label: suffix for suffix, label in taken.items()}
