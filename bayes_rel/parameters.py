"""A model's parameters: their ranges, default priors and places to start a search."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayes_rel.arguments import POSITIVE, SHARE, Range
from bayes_rel.arrays import Namespace, Numbers, Values
from bayes_rel.distributions import Distribution, LogNormal, Uniform
from bayes_rel.errors import InputError


class TimeScale(NamedTuple):
    """The data's own scale: operating time for each failure, and the greatest age seen."""

    gap: float
    longest: float


@dataclass(frozen=True)
class Parameter:
    """One unknown number of a model.

    Parameters
    ----------
    name, meaning : str
        What it is called, and its line in a report.
    range : Range
        The values that it can take.
    prior : Distribution
        Its default prior.
    starts : tuple of float
        Values to search from, the most typical first. Give several where the likelihood can have
        several local maxima.
    spread : float, default 1
        The size of a large change, for a parameter without bounds.
    reach : float, default 30
        A search that gets so many such steps, or powers of e, away is taken to run off to infinity.
    anchor : callable, optional
        The default prior and the starts then describe the parameter divided by anchor(xp, data,
        values): a scale at the covariates' means, say, where the data speak.
    caution : str, optional
        A warning for whoever gives the parameters' values.
    """

    name: str
    meaning: str
    range: Range
    prior: Distribution
    starts: tuple[float, ...]
    spread: float = 1.0
    reach: float = 30.0
    anchor: Callable[[Namespace, Any, Values], Numbers] | None = None
    caution: str = ""


def positive(
    name: str, meaning: str, typical: float, sigma: float = 2.0, reach: float = 30.0
) -> Parameter:
    """A positive parameter whose default prior is lognormal around a typical value.

    Parameters
    ----------
    name, meaning, reach
        As in `Parameter`.
    typical, sigma : float
        The prior's median, and the standard deviation of its logarithm.

    Returns
    -------
    Parameter
    """
    prior = LogNormal(mu=math.log(typical), sigma=sigma)
    return Parameter(name, meaning, POSITIVE, prior, (typical,), reach=reach)


def share(name: str, meaning: str, starts: tuple[float, ...] = (0.5,)) -> Parameter:
    """A parameter from 0 to 1, with a uniform default prior.

    Parameters
    ----------
    name, meaning, starts
        As in `Parameter`.

    Returns
    -------
    Parameter
    """
    return Parameter(name, meaning, SHARE, Uniform(lower=0, upper=1), starts)


def suffixes(labels: Iterable[str]) -> dict[str, str]:
    """Each of a user's labels in a form that can end a parameter's name."""
    taken: dict[str, str] = {}
    for label in labels:
        other = taken.setdefault(re.sub(r"\W+", "_", label), label)
        if other != label:
            raise InputError(f"{other!r} and {label!r} differ only in punctuation. Rename one.")
    return {label: suffix for suffix, label in taken.items()}
