"""An earlier posterior as a prior: a prior for each parameter, times a factor that joins them.

Where the earlier model is known, these are its own priors and its likelihood, which is exact.
Otherwise a mixture of Student t densities stands in for the draws.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Protocol

import numpy as np
from scipy import special

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import NUMPY, Namespace, Numbers, ParameterDraws, Values
from bayes_rel.core.distributions import LogNormal, Normal, Uniform
from bayes_rel.core.errors import FailedCheck
from bayes_rel.core.parameters import Parameter, Reparameterisation
from bayes_rel.inference.likelihood import total_log_likelihood

_DEGREES_OF_FREEDOM, _MOST_COMPONENTS, _MOST_DRAWS = 30.0, 6, 4000
# The separate priors are this many times as wide as the draws.
_WIDENING = 3.0
# Subtracted from a `turn`, it puts the earlier fit's coefficients before all of the new one's.
_AHEAD = 1e6


class Factor(Protocol):
    """A further term of the log prior: a dataclass, whose numbers become tensors under PyMC."""

    def log_density(self, xp: Namespace, parameters: Values) -> Numbers: ...


@dataclass(frozen=True, eq=False)
class JointPrior:
    """An earlier posterior, `source`, as the separate priors of `parameters` times `factors`.

    `sampler` is the one that the factors call for by default.
    """

    source: Any
    parameters: Mapping[str, Parameter]
    factors: list[Factor]
    notes: tuple[str, ...]
    sampler: str


@dataclass(frozen=True, eq=False)
class EarlierLikelihood:
    """The earlier records' likelihood, as a factor of the prior.

    `model` is held in a tuple, which keeps its options from becoming tensors.
    """

    model: tuple[Any]
    data: Any
    fixed: dict[str, float]
    unknown: tuple[str, ...]

    def log_density(self, xp: Namespace, parameters: Values) -> Numbers:
        values = {**self.fixed, **{name: parameters[name] for name in self.unknown}}
        return total_log_likelihood(xp, self.model[0], self.data, values)


@dataclass(frozen=True, eq=False)
class EarlierReparameterisation(Reparameterisation):
    """The earlier fit's, evaluated on its records and with the values that it fixed."""

    earlier: Reparameterisation
    data: Any
    fixed: dict[str, float]

    def value(self, xp: Namespace, data: object, stand_in: Numbers, parameters: Values) -> Numbers:
        return self.earlier.value(xp, self.data, stand_in, {**parameters, **self.fixed})

    def stand_in(self, data: object, value: Numbers, parameters: Values) -> Numbers:
        return self.earlier.stand_in(self.data, value, {**parameters, **self.fixed})

    @property
    def comes_last(self) -> bool:  # type: ignore[override]
        return self.earlier.comes_last

    @property
    def turn(self) -> float:
        """A coefficient of the new model alone may need the earlier ones, never the reverse."""
        return self.earlier.turn - _AHEAD


@dataclass(frozen=True, eq=False)
class _Score:
    """A parameter on an unbounded scale, standardised by its draws."""

    name: str
    ends: int
    lower: float
    upper: float
    centre: float = 0.0
    spread: float = 1.0

    def of(self, xp: Namespace, parameters: Values) -> Numbers:
        x = parameters[self.name]
        if self.ends:
            above = xp.log(xp.maximum(self.upper - x, 1e-300)) if self.ends == 2 else 0.0
            x = xp.log(xp.maximum(x - (self.lower if self.ends == 2 else 0.0), 1e-300)) - above
        return (x - self.centre) / self.spread

    def log_separate(self, xp: Namespace, z: Numbers) -> Numbers:
        """The density of the score under the parameter's separate prior, up to a constant."""
        if self.ends < 2:
            return -((z / _WIDENING) ** 2) / 2
        x = self.centre + self.spread * z
        return -xp.logaddexp(0.0, x) - xp.logaddexp(0.0, -x)


@dataclass(frozen=True, eq=False)
class JointCorrection:
    """The draws' density over the separate priors'. `whitenings` has a matrix for each part."""

    scores: list[_Score]
    log_heights: list[float]
    centres: list[Floats]
    whitenings: list[Floats]

    def log_density(self, xp: Namespace, parameters: Values) -> Numbers:
        each = [score.of(xp, parameters) for score in self.scores]
        z, power = xp.stack(each), (_DEGREES_OF_FREEDOM + len(each)) / 2
        distances = (
            ((whitening * (z - centre)).sum(axis=1) ** 2).sum()
            for centre, whitening in zip(self.centres, self.whitenings, strict=True)
        )
        parts = [
            height - power * xp.log1p(distance / _DEGREES_OF_FREEDOM)
            for height, distance in zip(self.log_heights, distances, strict=True)
        ]
        separate = sum(
            score.log_separate(xp, x) for score, x in zip(self.scores, each, strict=True)
        )
        return reduce(xp.logaddexp, parts) - separate


def beyond_the_draws(joint: JointPrior, draws: ParameterDraws) -> list[str]:
    """Draws say little of a density far from themselves, so there the mixture is a guess."""
    for mixture in (factor for factor in joint.factors if isinstance(factor, JointCorrection)):
        points = np.column_stack([score.of(NUMPY, draws) for score in mixture.scores])
        pairs = zip(mixture.centres, mixture.whitenings, strict=True)
        nearest = np.min([(((points - c) @ w.T) ** 2).sum(axis=1) for c, w in pairs], axis=0)
        if np.mean(nearest > special.chdtri(len(mixture.scores), 0.002)) > 0.2:
            return [
                FailedCheck(
                    "These records pull the posterior beyond the earlier draws, where their "
                    "density is a guess. The two disagree: fit the records together, or pool them "
                    "with groups."
                )
            ]
    return []


def approximated(
    parameters: Sequence[Parameter], draws: ParameterDraws
) -> tuple[dict[str, Parameter], JointCorrection]:
    """The parameters with wide priors of their own, and the factor that makes those the draws'."""
    scores, separate = [], {}
    for parameter in parameters:
        lower, upper = parameter.range.lower, parameter.range.upper
        ends = 2 if math.isfinite(upper - lower) else int(lower >= 0)
        plain = _Score(
            parameter.name, ends, *((float(lower), float(upper)) if ends == 2 else (0.0, 0.0))
        )
        x: Any = plain.of(NUMPY, draws)
        scores.append(replace(plain, centre=float(x.mean()), spread=float(x.std())))
        wide: dict[str, Any] = {"mu": x.mean(), "sigma": _WIDENING * x.std()}
        prior = (
            Uniform(lower=lower, upper=upper) if ends == 2 else (Normal, LogNormal)[ends](**wide)
        )
        start = float(np.median(draws[parameter.name]))
        separate[parameter.name] = replace(parameter, prior=prior, anchor=None, starts=(start,))
    points = np.column_stack([score.of(NUMPY, draws) for score in scores])
    points = np.random.default_rng(0).permutation(points)[:_MOST_DRAWS]
    fits = (_by_em(points, parts) for parts in range(1, _MOST_COMPONENTS + 1))
    _, log_heights, centres, whitenings = max(fits, key=lambda fit: fit[0])
    return separate, JointCorrection(scores, log_heights.tolist(), list(centres), list(whitenings))


def _by_em(points: Floats, parts: int) -> tuple[float, Floats, Floats, Floats]:
    """Fit a mixture of Student t densities by EM, from slices along the points' longest axis.

    It gives the fit's score by Schwarz's criterion, and then each part's log height, centre and
    whitening matrix. `points` is shaped (draw, parameter).
    """
    count, size = points.shape
    whole = np.atleast_2d(np.cov(points.T)) + 1e-9 * np.eye(size)
    along = points @ np.linalg.eigh(whole)[1][:, -1]
    shares = 1.0 * (along.argsort().argsort() * parts // count == np.arange(parts)[:, None])
    weights = np.ones((parts, count))
    for _ in range(60):
        memberships, totals = shares * weights + 1e-12, shares.sum(axis=1) + 1e-9
        centres = memberships @ points / memberships.sum(axis=1, keepdims=True)
        away = points - centres[:, None]
        # The weight of one draw goes to the whole, so that no part collapses onto a few.
        scatter = (away * memberships[..., None]).transpose(0, 2, 1) @ away + whole
        whitenings = np.linalg.inv(np.linalg.cholesky(scatter / (totals + 1)[:, None, None]))
        distances = ((away @ whitenings.transpose(0, 2, 1)) ** 2).sum(axis=2)
        log_heights = np.log(totals / count) + np.linalg.slogdet(whitenings)[1]
        power = (_DEGREES_OF_FREEDOM + size) / 2
        logs = log_heights[:, None] - power * np.log1p(distances / _DEGREES_OF_FREEDOM)
        shares = special.softmax(logs, axis=0)
        weights = 2 * power / (_DEGREES_OF_FREEDOM + distances)
    penalty = parts * (size + 1) * (size + 2) / 4 * math.log(count)
    return special.logsumexp(logs, axis=0).sum() - penalty, log_heights, centres, whitenings
