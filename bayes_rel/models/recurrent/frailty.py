"""Gamma frailty: each unit's hazard has its own factor, of mean 1 and variance v.

After N failures in cumulative hazard S the factor is gamma with shape 1/v + N and rate 1/v + S, so
it integrates out stretch by stretch.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from bayes_rel.arguments import NON_NEGATIVE, Floats
from bayes_rel.arrays import Array, Namespace, Numbers
from bayes_rel.distributions import Exponential
from bayes_rel.models.recurrent.log import Log
from bayes_rel.parameters import Parameter

VARIANCE = Parameter(
    "frailty_variance",
    "how much units differ: the variance of their factors on the hazard",
    NON_NEGATIVE,
    Exponential(mean=0.5),
    starts=(0.2,),
    reach=12,
)
LEAST_VARIANCE = 1e-14


def predictive_cumulative_hazard(
    xp: Namespace, log: Log, cumulative_hazard: Array, variance: Numbers
) -> tuple[Array, Array]:
    """Each stretch's ΔH, and the log of the factor's mean at its end, given the past."""
    v = xp.maximum(variance, LEAST_VARIANCE)
    failures = xp.recurrence(log.continues, log.failed) - log.failed
    so_far = xp.recurrence(log.continues, cumulative_hazard)
    before = xp.maximum(so_far - cumulative_hazard, 0)
    averaged = (1 / v + failures) * xp.log1p(v * cumulative_hazard / (1 + v * before))
    return averaged, xp.log1p(v * failures) - xp.log1p(v * so_far)


def log_terms(
    xp: Namespace, log: Log, log_rate: Array, cumulative_hazard: Array, variance: Numbers
) -> Array:
    averaged, log_factor = predictive_cumulative_hazard(xp, log, cumulative_hazard, variance)
    return log.failed * (log_rate + log_factor) - averaged


def draw(
    variance: Numbers, failures: Numbers, cumulative_hazard: Numbers, rng: np.random.Generator
) -> Floats:
    """A unit's factor, given its record."""
    precision = 1 / np.maximum(variance, LEAST_VARIANCE)
    return np.where(
        variance > 0, rng.gamma(precision + failures) / (precision + cumulative_hazard), 1.0
    )


def log_density(log_factors: Floats, variance: Numbers) -> Floats:
    """That of the logarithm of a factor."""
    precision = 1 / np.maximum(variance, 1e-8)
    constant = precision * (np.log(precision) - 1) - special.gammaln(precision)
    return constant + precision * (log_factors - np.expm1(log_factors))
