"""Each law's cumulative hazard H, its hazard, and draws from it."""

import math

from bayes_rel.models.kernels import streams
from bayes_rel.models.kernels.compiling import compiled, inlined, scipy_special
from bayes_rel.models.kernels.layout import (
    BETA,
    CONSTANT,
    EXPONENTIAL,
    GAMMA,
    LOG_LINEAR,
    LOGNORMAL,
    NORMAL,
    RATIONAL,
    UNIFORM,
    WEIBULL,
    Record,
)

_gammaincc = scipy_special("gammaincc", 2)
_log_ndtr = scipy_special("log_ndtr", 1)
_ndtri_exp = scipy_special("ndtri_exp", 1)
_betainc = scipy_special("betainc", 3)
_betaincinv = scipy_special("betaincinv", 3)


@compiled
def cumulative_hazard(law: Record, t: float) -> float:
    """H(t), up to a constant. A constant life has none."""
    a, b = law.first, law.second
    if law.kind == WEIBULL:
        return (t / b) ** a
    if law.kind == EXPONENTIAL:
        return a * t
    if law.kind == GAMMA:
        x = t / b
        if x < a + 100 + 20 * math.sqrt(a):
            return -math.log(_gammaincc(a, x, 0))
        fraction = x + 1 - a - (1 - a) / (x + 3 - a - 2 * (2 - a) / (x + 5 - a))
        return x - a * math.log(x) + math.lgamma(a) + math.log(fraction)
    if law.kind == LOGNORMAL:
        return -_log_ndtr((a - math.log(t)) / b, 0)
    if law.kind == LOG_LINEAR:
        return a * b * math.expm1(t / b)
    if law.kind == RATIONAL:
        return a * (t - b * math.log1p(t / b))
    if law.kind == NORMAL:
        return -_log_ndtr((a - t) / b, 0)
    if law.kind == UNIFORM:
        return -math.log(min(max((b - t) / (b - a), 0.0), 1.0))
    return -math.log(_betainc(b, a, max(1 - t, 0.0), 0))


@compiled
def hazard(law: Record, t: float) -> float:
    """h(t), for the baselines whose hazard can have a relief taken off it."""
    a, b = law.first, law.second
    if law.kind == WEIBULL:
        return a / b * (t / b) ** (a - 1)
    if law.kind == GAMMA:
        x = max(t / b, 1e-300)
        return math.exp((a - 1) * math.log(x) - x - math.lgamma(a) + cumulative_hazard(law, t)) / b
    if law.kind == LOG_LINEAR:
        return a * math.exp(t / b)
    if law.kind == RATIONAL:
        return a * t / (t + b)
    return a


@inlined
def time_to_gain(law: Record, age: float, exposure: float) -> float:
    """The time x at which H(age + x) − H(age) reaches `exposure`."""
    # A reciprocal is ready before the random number is, whereas a division would wait for it.
    if law.kind == EXPONENTIAL:
        return exposure * (1 / law.first)
    if law.kind == WEIBULL:
        shape, scale = law.first, law.second
        worn = math.exp(shape * math.log(age * (1 / scale))) if age > 0 else 0.0
        if worn < 1e9:
            return max(scale * math.exp(math.log(worn + exposure) * (1 / shape)) - age, 0.0)
        return age * exposure / (shape * worn)
    return _other_time_to_gain(law, age, exposure)


@compiled
def _other_time_to_gain(law: Record, age: float, exposure: float) -> float:
    a, b = law.first, law.second
    if law.kind == CONSTANT:
        return max(a - age, 0.0)
    if law.kind in (GAMMA, RATIONAL):
        return solved_time_to_gain(law, age, exposure, 0.0)
    if law.kind == LOG_LINEAR:
        return b * math.log1p(exposure * math.exp(-age / b) / (a * b))
    total = cumulative_hazard(law, age) + exposure
    if law.kind == LOGNORMAL:
        end = math.exp(a - b * _ndtri_exp(-total, 0))
    elif law.kind == NORMAL:
        end = a - b * _ndtri_exp(-total, 0)
    elif law.kind == BETA:
        end = 1 - _betaincinv(b, a, math.exp(-total), 0)
    else:
        end = b - (b - a) * math.exp(-total)
    return max(end - age, 0.0)


@compiled
def solved_time_to_gain(law: Record, age: float, exposure: float, relief: float) -> float:
    """The root x of H(age + x) − H(age) − relief·x = exposure, by safeguarded Newton steps."""
    target = cumulative_hazard(law, age) + exposure
    if not math.isfinite(exposure) or (law.kind == EXPONENTIAL and law.first <= relief):
        return math.inf
    low, high = 0.0, math.inf
    x = 1 / law.first if law.kind == EXPONENTIAL else law.second
    for _ in range(200):
        excess = cumulative_hazard(law, age + x) - relief * x - target
        if excess < 0:
            low = x
        else:
            high = x
        following = x - excess / (hazard(law, age + x) - relief)
        if abs(following - x) <= 1e-11 * x or high - low <= 1e-11 * x:
            return x
        # Where Newton's method creeps, as it does down an exponential, halving is quicker.
        if not low < following < min(high, 8 * x) or excess > 10 + 10 * exposure:
            following = (low + high) / 2 if math.isfinite(high) else 8 * x
        x = following
    return x if math.isfinite(high) else math.inf


@inlined
def draw(law: Record, stream: Record) -> float:
    """One duration, or a new unit's life."""
    if law.kind == CONSTANT:
        return law.first
    if law.kind == EXPONENTIAL:
        return streams.exponential(stream) * (1 / law.first)
    return _other_draw(law, stream)


@compiled
def _other_draw(law: Record, stream: Record) -> float:
    if law.kind == LOGNORMAL:
        return math.exp(law.first + law.second * streams.normal(stream))
    if law.kind == GAMMA:
        return law.second * streams.gamma(law.first, stream)
    return time_to_gain(law, 0.0, streams.exponential(stream))
