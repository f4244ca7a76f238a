"""Each law's cumulative hazard H, its hazard and draws from it, compiled from its definition."""

import math
from collections.abc import Callable
from typing import Any

from bayes_rel._jit.compiling import compiled, inlined, numbers_beyond
from bayes_rel._jit.formulas import SOURCES, Source, by_kind
from bayes_rel.processes.hazard import has_closed_inverse
from bayes_rel.processes.kernels import streams
from bayes_rel.processes.kernels.layout import (
    CONSTANT,
    EXPONENTIAL,
    GAMMA,
    LOGNORMAL,
    TABULATED,
    Record,
)
from bayes_rel.processes.law import COMPILED, FAMILIES

# For these, a call would cost as much as the formula.
_INLINED = ("weibull", "exponential")
# Past this H, a gain of about 1 is lost in rounding, and the hazard is constant while it accrues.
_WORN_OUT = 1e9


def _dispatch(formula: str, otherwise: Callable[..., float]) -> Callable[[Record, float], float]:
    """One of the families' formulas, for a law of any kind."""
    inner, outer = dict[int, Any](), dict[int, Any]()
    for kind, name in enumerate(COMPILED):
        family = FAMILIES[name]
        if formula != "inverse" or has_closed_inverse(family):
            p = {key: Source(f"law.parameter_{i}") for i, key in enumerate(family.keys)}
            cases = outer if name in _INLINED else inner
            cases[kind] = getattr(family, formula)(SOURCES, Source("x"), p)
    return inlined(by_kind(formula, outer, compiled(by_kind(f"other_{formula}", inner, otherwise))))


@compiled
def _from_table(law: Record, t: float) -> tuple[float, float]:
    """log H and its slope by log t. `hazard_table.py` explains the table."""
    count = int(numbers_beyond(law, law.table, 1)[0])
    nodes, x = numbers_beyond(law, law.table + 8, 3 * count), math.log(max(t, 1e-300))
    low, high = 0, count - 1
    if not nodes[0] < x < nodes[3 * high]:
        end = 0 if x <= nodes[0] else 3 * high
        return nodes[end + 1] + nodes[end + 2] * (x - nodes[end]), nodes[end + 2]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[3 * middle] <= x else (low, middle)
    width, rise = nodes[3 * high] - nodes[3 * low], nodes[3 * high + 1] - nodes[3 * low + 1]
    u = (x - nodes[3 * low]) / width
    first, last = width * nodes[3 * low + 2] - rise, width * nodes[3 * high + 2] - rise
    bend = (1 - u) * first - u * last
    slope = (rise + (1 - 2 * u) * bend - u * (1 - u) * (first + last)) / width
    return nodes[3 * low + 1] + u * rise + u * (1 - u) * bend, slope


@compiled
def _tabulated_cumulative_hazard(law: Record, t: float) -> float:
    return math.exp(_from_table(law, t)[0])


@compiled
def _tabulated_log_hazard(law: Record, t: float) -> float:
    log_cumulative, slope = _from_table(law, t)
    return log_cumulative + math.log(max(slope, 0.0)) - math.log(max(t, 1e-300))


@compiled
def _no_closed_form(law: Record, cumulative: float) -> float:
    return math.nan


_cumulative_hazard = _dispatch("cumulative_hazard", _tabulated_cumulative_hazard)
_log_hazard = _dispatch("log_hazard", _tabulated_log_hazard)
_inverse = _dispatch("inverse", _no_closed_form)


@compiled
def cumulative_hazard(law: Record, t: float) -> float:
    return _cumulative_hazard(law, t) if t > 0 else 0.0


@compiled
def hazard(law: Record, t: float) -> float:
    return math.exp(_log_hazard(law, t))


@inlined
def inverse_from(law: Record, age: float, gain: float) -> float:
    """The time x at which H(age + x) − H(age) reaches `gain`."""
    start = _cumulative_hazard(law, age) if age > 0 else 0.0
    end = _inverse(law, start + gain)
    if start < _WORN_OUT and not math.isnan(end):
        return max(end - age, 0.0)
    return searched_inverse_from(law, age, gain, 0.0)


@compiled
def searched_inverse_from(law: Record, age: float, gain: float, reduction: float) -> float:
    """The root x of H(age + x) − H(age) − reduction·x = gain, by Newton's method on logarithms."""
    start, x = cumulative_hazard(law, age), gain / (hazard(law, age) - reduction)
    if not (math.isfinite(gain) and start < _WORN_OUT):
        return x if x >= 0 else math.inf
    # A table that levels off is of units that may never fail, and the search would be long.
    if law.kind == TABULATED and cumulative_hazard(law, 1e280) - start < gain:
        return math.inf
    low, high, stride = 0.0, math.inf, math.inf
    x = x if age > 0 and 0 < x < math.inf else 1.0
    for _ in range(300):
        gained = cumulative_hazard(law, age + x) - start - reduction * x
        low, high = (x, high) if gained < gain else (low, x)
        if abs(gained - gain) <= 1e-11 * gain + 1e-15 * start or high - low <= 1e-11 * x:
            return x
        step = math.log(gain / gained) * gained / (x * (hazard(law, age + x) - reduction))
        following = x * math.exp(step)
        if not (low < following < high and abs(step) <= stride / 2):
            following = math.sqrt(max(low, 1e-12 * x)) * math.sqrt(min(high, 1e12 * x))
        stride, x = abs(math.log(following / x)), following
        if not 1e-280 < x < 1e280:
            break
    return x if math.isfinite(high) else math.inf


@inlined
def draw(law: Record, stream: Record) -> float:
    """One duration, or a new unit's life."""
    if law.kind == CONSTANT:
        return law.parameter_0
    if law.kind == EXPONENTIAL:
        return _inverse(law, streams.exponential(stream))
    return _other_draw(law, stream)


@compiled
def draw_rest(law: Record, so_far: float, stream: Record) -> float:
    """What is left of a duration that has lasted so long."""
    return inverse_from(law, so_far, streams.exponential(stream) / (law.factor or 1.0))


@compiled
def _other_draw(law: Record, stream: Record) -> float:
    if law.factor:
        return draw_rest(law, 0.0, stream)
    # Usual repair times, whose own generators are far quicker than inversion.
    if law.kind == LOGNORMAL:
        return math.exp(law.parameter_0 + law.parameter_1 * streams.normal(stream))
    if law.kind == GAMMA:
        return law.parameter_1 * streams.gamma(law.parameter_0, stream)
    return inverse_from(law, 0.0, streams.exponential(stream))
