"""A failure mode as it ages and is maintained. `process.FailureMode` explains its fields."""

import math

from bayes_rel._jit.compiling import compiled, inlined
from bayes_rel.processes.kernels import laws, streams
from bayes_rel.processes.kernels.layout import (
    AGE,
    ENVIRONMENT_AGE,
    ENVIRONMENT_INTENSITY,
    INTENSITY,
    RENEWAL,
    SWITCHING,
    Record,
    Table,
)


@inlined
def time_to_failure(mode: Record, stream: Record) -> float:
    """Operating time until this mode next fails, if nothing is done meanwhile."""
    return inverse_cumulative_hazard(mode, streams.exponential(stream))


@inlined
def inverse_cumulative_hazard(mode: Record, gain: float) -> float:
    """Operating time until its cumulative hazard has grown by `gain`."""
    if mode.factor == 1 and mode.severity == 1 and mode.reduction == 0:
        return laws.inverse_from(mode.law, mode.age, gain)
    return _scaled_time_to_failure(mode, gain / mode.factor)


@compiled
def _scaled_time_to_failure(mode: Record, gain: float) -> float:
    k = mode.severity
    if mode.reduction == 0:
        return laws.inverse_from(mode.law, k * mode.age, gain) / k
    return laws.searched_inverse_from(mode.law, k * mode.age, gain, mode.reduction / k) / k


@inlined
def run_for(mode: Record, duration: float) -> None:
    mode.age += duration
    mode.elapsed += duration


@inlined
def renew(mode: Record, recent: Table) -> None:
    mode.age = mode.elapsed = mode.reduction = mode.mark = 0.0
    for lag in range(len(recent)):
        recent[lag] = 0.0


@inlined
def replace(mode: Record, recent: Table) -> None:
    renew(mode, recent)
    mode.after_perfect = 1


@inlined
def act(mode: Record, recent: Table, effect: Record, stream: Record) -> None:
    """Apply a repair's or a PM action's effect."""
    if effect.kind == RENEWAL:
        renew(mode, recent)
    elif effect.kind == AGE:
        mode.age = max(_reduced(mode, recent, effect, mode.age), 0.0)
    elif effect.kind > AGE:
        _act_otherwise(mode, recent, effect, stream)


@inlined
def _reduced(mode: Record, recent: Table, effect: Record, level: float) -> float:
    """An age or an intensity, after the effect has removed its fractions of what was gained."""
    gain, level = level - mode.mark, (1 - effect.older) * level
    for lag in range(len(recent) + 1):
        removed = effect.recent if lag < effect.memory else effect.older
        level -= (removed - effect.older) * gain
        if lag < len(recent):
            recent[lag], gain = (1 - removed) * gain, recent[lag]
    mode.mark = level
    return level


@compiled
def gained(mode: Record, duration: float) -> float:
    """The cumulative hazard of running on for so long."""
    k = mode.severity
    then = laws.cumulative_hazard(mode.law, k * (mode.age + duration))
    if then == math.inf:
        return math.inf
    rise = then - laws.cumulative_hazard(mode.law, k * mode.age) - mode.reduction * duration
    return mode.factor * max(rise, 0.0)


@compiled
def _act_otherwise(mode: Record, recent: Table, effect: Record, stream: Record) -> None:
    k, t, rho = mode.severity, mode.elapsed, effect.older
    if effect.kind == INTENSITY:
        unreduced = laws.hazard(mode.law, mode.age)
        mode.reduction = unreduced - _reduced(mode, recent, effect, unreduced - mode.reduction)
    elif effect.kind == ENVIRONMENT_AGE:
        mode.age = t - ((1 - rho) * (t - mode.age) + rho * t * (k - 1) / k)
    elif effect.kind == ENVIRONMENT_INTENSITY:
        excess = k * laws.hazard(mode.law, k * t) - laws.hazard(mode.law, t)
        mode.reduction = (1 - rho) * mode.reduction + rho * excess
    elif effect.kind == SWITCHING:
        probability = mode.p_after_perfect if mode.after_perfect else mode.p_after_minimal
        mode.after_perfect = streams.uniform(stream) < probability
        if mode.after_perfect:
            renew(mode, recent)


@inlined
def is_repairable(repairable: float, decay: float, earlier_failures: int, stream: Record) -> bool:
    if repairable == 1 and decay == 1:
        return True
    return streams.uniform(stream) < repairable * decay ** float(earlier_failures)
