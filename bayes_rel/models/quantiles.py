"""The inverse of each baseline's cumulative hazard, and the mean life that follows from it."""

import numpy as np
from scipy import special

from bayes_rel.inference.arrays import Array, Values

# The trapezium rule over the logarithm of an exponential exposure converges geometrically.
_STEP = 0.25
_EXPOSURES = np.exp(np.arange(-25, 6.6, _STEP))
_WEIGHTS = _STEP * _EXPOSURES * np.exp(-_EXPOSURES)


def age_at(baseline: str, exposure: Array, p: Values) -> Array:
    """The age t at which H(t) = exposure."""
    match baseline:
        case "weibull":
            return p["scale"] * exposure ** (1 / p["shape"])
        case "exponential":
            return exposure / p["rate"]
        case "lognormal":
            return np.exp(p["mu"] - p["sigma"] * special.ndtri_exp(-exposure))
        case "log-linear":
            return p["scale"] * np.log1p(exposure / (p["rate"] * p["scale"]))
        case "gamma":
            # Past 700 the survival underflows, and the hazard is all but constant.
            near = special.gammainccinv(p["shape"], np.exp(-np.minimum(exposure, 700)))
            beyond = np.maximum(exposure - 700, 0)
            return p["scale"] * (near + beyond + (p["shape"] - 1) * np.log1p(beyond / 700))
    target = exposure / (p["rate"] * p["scale"])
    x = target + np.sqrt(2 * target)
    for _ in range(6):  # Newton's method on x − log(1 + x) = target, for the rational baseline.
        x = x - (x - np.log1p(x) - target) * (1 + x) / x
    return p["scale"] * x


def mean_life(baseline: str, factor: Array, p: Values) -> Array:
    """The mean life under the hazard factor·h."""
    by_draw = {name: np.asarray(value)[..., None] for name, value in p.items()}
    return age_at(baseline, _EXPOSURES / np.asarray(factor)[..., None], by_draw) @ _WEIGHTS
