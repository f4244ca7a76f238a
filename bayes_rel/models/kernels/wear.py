"""One way of failing as it ages, fails and is maintained. `process.Wear` explains its fields."""

from bayes_rel.models.kernels import laws, streams
from bayes_rel.models.kernels.compiling import compiled, inlined
from bayes_rel.models.kernels.layout import (
    AGE,
    ENDLESS,
    ENVIRONMENT_AGE,
    ENVIRONMENT_INTENSITY,
    INTENSITY,
    RENEWAL,
    SWITCHING,
    Record,
    Table,
)


@inlined
def time_to_failure(wear: Record, stream: Record) -> float:
    """Operating time until this wear next fails, if nothing is done meanwhile."""
    return time_to_gain(wear, streams.exponential(stream))


@inlined
def time_to_gain(wear: Record, exposure: float) -> float:
    """Operating time until its cumulative hazard has grown by `exposure`."""
    if wear.factor == 1 and wear.severity == 1 and wear.relief == 0:
        return laws.time_to_gain(wear.law, wear.age, exposure)
    return _scaled_time_to_failure(wear, exposure / wear.factor)


@compiled
def _scaled_time_to_failure(wear: Record, exposure: float) -> float:
    k = wear.severity
    if wear.relief == 0:
        return laws.time_to_gain(wear.law, k * wear.age, exposure) / k
    return laws.solved_time_to_gain(wear.law, k * wear.age, exposure, wear.relief / k) / k


@inlined
def run_for(wear: Record, duration: float) -> None:
    wear.age += duration
    wear.elapsed += duration


@inlined
def renew(wear: Record, recent: Table) -> None:
    wear.age = wear.elapsed = wear.relief = wear.mark = 0.0
    for lag in range(len(recent)):
        recent[lag] = 0.0


@inlined
def replace(wear: Record, recent: Table) -> None:
    renew(wear, recent)
    wear.after_perfect = 1


@inlined
def act(wear: Record, recent: Table, effect: Record, stream: Record) -> None:
    """Apply a repair's or a PM action's effect."""
    if effect.kind == RENEWAL:
        renew(wear, recent)
    elif effect.kind == AGE:
        wear.age = max(_reduced(wear, recent, effect, wear.age), 0.0)
    elif effect.kind > AGE:
        _act_otherwise(wear, recent, effect, stream)


@inlined
def _reduced(wear: Record, recent: Table, effect: Record, level: float) -> float:
    """An age or an intensity, after the gains within the effect's memory are cut by rho."""
    kept, gain = 1 - effect.rho, level - wear.mark
    endless = effect.memory == ENDLESS
    level = kept * level if endless else wear.mark + kept * gain
    moving = kept * gain
    for lag in range(len(recent)):
        earlier = recent[lag]
        if endless or lag + 1 < effect.memory:
            level -= 0.0 if endless else effect.rho * earlier
            earlier *= kept
        recent[lag], moving = moving, earlier
    wear.mark = level
    return level


@compiled
def _act_otherwise(wear: Record, recent: Table, effect: Record, stream: Record) -> None:
    k, t, rho = wear.severity, wear.elapsed, effect.rho
    if effect.kind == INTENSITY:
        unrelieved = laws.hazard(wear.law, wear.age)
        wear.relief = unrelieved - _reduced(wear, recent, effect, unrelieved - wear.relief)
    elif effect.kind == ENVIRONMENT_AGE:
        wear.age = t - ((1 - rho) * (t - wear.age) + rho * t * (k - 1) / k)
    elif effect.kind == ENVIRONMENT_INTENSITY:
        excess = k * laws.hazard(wear.law, k * t) - laws.hazard(wear.law, t)
        wear.relief = (1 - rho) * wear.relief + rho * excess
    elif effect.kind == SWITCHING:
        chance = wear.p_after_perfect if wear.after_perfect else wear.p_after_minimal
        wear.after_perfect = streams.uniform(stream) < chance
        if wear.after_perfect:
            renew(wear, recent)


@inlined
def is_repairable(repairable: float, decay: float, earlier_failures: int, stream: Record) -> bool:
    if repairable == 1 and decay == 1:
        return True
    return streams.uniform(stream) < repairable * decay ** float(earlier_failures)
