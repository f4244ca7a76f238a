"""Gamma frailty: each unit's hazard has its own factor, of mean 1 and variance v.

After N failures in cumulative hazard S the factor is gamma with shape 1/v + N and rate 1/v + S, so
it integrates out stretch by stretch. Where it fades, N and S are discounted by exp(−rate·time).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from bayes_rel.arguments import NON_NEGATIVE, Floats
from bayes_rel.arrays import Array, Namespace, Numbers, Values
from bayes_rel.distributions import Exponential, Gamma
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
FADING = "fading_rate"


def fading_parameter(span: float) -> Parameter:
    meaning = "how fast a unit's record stops bearing on its frailty, for each unit of time"
    prior = Gamma(shape=0.5, scale=2 / span)
    return Parameter(FADING, meaning, NON_NEGATIVE, prior, (1 / span,), reach=12, is_shrunk=True)


def so_far(
    xp: Namespace, log: Log, cumulative_hazard: Array, fading: Array | None = None
) -> tuple[Array, Array]:
    """N and S at the end of each stretch. `fading` is the rate times each stretch's length."""
    if fading is None:
        return xp.recurrence(log.continues, log.failed), xp.recurrence(
            log.continues, cumulative_hazard
        )
    kept = log.continues * xp.exp(-fading)
    # Hazard that is met along a stretch has partly faded by its end.
    return xp.recurrence(kept, log.failed), xp.recurrence(
        kept, cumulative_hazard / (1 + fading / 2)
    )


def predictive_cumulative_hazard(
    xp: Namespace,
    log: Log,
    cumulative_hazard: Array,
    variance: Numbers,
    fading: Array | None = None,
) -> tuple[Array, Array]:
    """Each stretch's ΔH, and the log of the factor's mean at its end, given the past."""
    v = xp.maximum(variance, LEAST_VARIANCE)
    failures, before = (
        log.continues * xp.concatenate([one[:1], one[:-1]])
        for one in so_far(xp, log, cumulative_hazard, fading)
    )
    rate = 1 + v * before
    averaged = (1 / v + failures) * xp.log1p(v * cumulative_hazard / rate)
    return averaged, xp.log((1 + v * failures) / (rate + v * cumulative_hazard))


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


def state(p: Values, failures: Numbers, met: Numbers, rng: np.random.Generator) -> dict[str, Any]:
    """The fields of a `FailureMode` that a unit's record settles.

    A fading factor gives way to a fresh one, at the rate at which its mean would return to 1.
    """
    variance = p[VARIANCE.name]
    factor = draw(variance, failures, met, rng)
    if FADING not in p:
        return {"factor": factor}
    factor, fresh = np.maximum(factor, 1e-12), draw(variance, 0, 0, rng)
    return {"factor": factor, "faded": fresh / factor, "fading": p[FADING] / (1 + variance * met)}


def log_density(log_factors: Floats, variance: Numbers) -> Floats:
    """That of the logarithm of a factor."""
    precision = 1 / np.maximum(variance, 1e-8)
    constant = precision * (np.log(precision) - 1) - special.gammaln(precision)
    return constant + precision * (log_factors - np.expm1(log_factors))
