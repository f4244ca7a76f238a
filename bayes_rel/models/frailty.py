"""Gamma frailty: each unit's hazard has its own factor, of mean 1 and variance v.

After N failures in exposure S the factor is gamma with shape 1/v + N and rate 1/v + S, so it
integrates out stretch by stretch.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayes_rel.arguments import NON_NEGATIVE, Floats
from bayes_rel.distributions import Exponential
from bayes_rel.inference.arrays import Array, Namespace
from bayes_rel.inference.parameters import Parameter

if TYPE_CHECKING:
    from bayes_rel.models.event_model import Log

VARIANCE = Parameter(
    "frailty_variance",
    "how much units differ: the variance of their factors on the hazard",
    NON_NEGATIVE,
    Exponential(mean=0.5),
    starts=(0.2,),
    reach=12,
)
LEAST_VARIANCE = 1e-14


def predictive_exposure(
    xp: Namespace, log: Log, exposure: Array, variance: Array
) -> tuple[Array, Array]:
    """Each stretch's exposure, and the log of the factor's mean at its end, given the past."""
    v = xp.maximum(variance, LEAST_VARIANCE)
    failures = xp.recurrence(log.continues, log.failed) - log.failed
    so_far = xp.recurrence(log.continues, exposure)
    before = xp.maximum(so_far - exposure, 0)
    averaged = (1 / v + failures) * xp.log1p(v * exposure / (1 + v * before))
    return averaged, xp.log1p(v * failures) - xp.log1p(v * so_far)


def log_terms(xp: Namespace, log: Log, log_rate: Array, exposure: Array, variance: Array) -> Array:
    averaged, log_factor = predictive_exposure(xp, log, exposure, variance)
    return log.failed * (log_rate + log_factor) - averaged


def draw(variance: Array, failures: Array, exposure: Array, rng: np.random.Generator) -> Floats:
    """A unit's factor, given its record."""
    precision = 1 / np.maximum(variance, LEAST_VARIANCE)
    return np.where(variance > 0, rng.gamma(precision + failures) / (precision + exposure), 1.0)


def log_density(log_factors: Floats, variance: float) -> Floats:
    """That of the logarithm of a factor."""
    precision = 1 / max(variance, 1e-8)
    constant = precision * (np.log(precision) - 1) - special.gammaln(precision)
    return constant + precision * (log_factors - np.expm1(log_factors))
