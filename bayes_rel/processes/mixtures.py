"""Populations of unlike units, each as one hazard: that of the units which still survive."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import OPEN_SHARE
from bayes_rel.core.arrays import NUMPY, TINY, Array, Namespace, Numbers, Values, log_sum, softplus
from bayes_rel.core.distributions import Beta, LogNormal, Normal
from bayes_rel.core.parameters import Parameter, Reparameterisation, TimeScale, share
from bayes_rel.processes.baseline import Baseline
from bayes_rel.processes.baselines import BASELINES

# A part with this H is long gone. The cap keeps differences of two of them finite.
_GONE = 1e200


def _pooled(xp: Namespace, fraction: Numbers, first: Array, second: Numbers) -> tuple[Array, Array]:
    """From two parts' H: the whole's, and the log odds that a survivor is of the second."""
    first, second = xp.minimum(first, _GONE), xp.minimum(second, _GONE)
    log_first = xp.log(xp.maximum(fraction, TINY)) - first
    other = xp.log(xp.maximum(1 - fraction, TINY)) - second
    failed = -fraction * xp.expm1(-first) - (1 - fraction) * xp.expm1(-second)
    early = -xp.log1p(-xp.minimum(failed, 0.5))
    return xp.where(failed < 0.5, early, -log_sum(xp, log_first, other)), other - log_first


class WeakFraction(Baseline):
    """R = 1 − fraction + fraction·R₀: only the weak units ever fail."""

    def __init__(self, weak: Baseline) -> None:
        self.weak = weak

    def parameters(self, times: TimeScale) -> list[Parameter]:
        failed = -math.expm1(-(times.typical or times.longest) / times.gap)
        starts = min(failed, 0.8), min(3 * failed, 0.9), 0.99
        fraction = share("fraction", "the fraction of units that are weak, and can fail", starts)
        if ages := times.failure_ages:
            # The survivors may be sound, and then say nothing of how long the weak last.
            mean = float(np.mean(ages))
            times = times._replace(gap=mean, typical=mean, longest=ages[-1])
        of_weak = self.weak.parameters(times)
        return [
            replace(fraction, prior=Beta(alpha=0.5, beta=1)),
            *(
                replace(parameter, meaning=f"weak units: {parameter.meaning}")
                for parameter in of_weak
            ),
        ]

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return _pooled(xp, p["fraction"], self.weak.cumulative_hazard(xp, t, p), np.float64(0))[0]

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        cumulative, log_rate = self.weak.at(xp, t, p)
        return log_rate - softplus(xp, _pooled(xp, p["fraction"], cumulative, np.float64(0))[1])

    def inverse(self, xp: Namespace, cumulative_hazard: Array, p: Values) -> Array:
        with np.errstate(all="ignore"):
            of_weak = -np.log1p(np.expm1(-cumulative_hazard) / p["fraction"])
        of_weak = np.where(p["fraction"] == 1, cumulative_hazard, of_weak)
        return np.where(
            of_weak < np.inf,
            self.weak.inverse(xp, np.where(of_weak < np.inf, of_weak, 1), p),
            np.inf,
        )

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        level, power = self.weak.limit(p)
        return level, np.where(np.equal(p["fraction"], 1), power, -np.inf)

    def landmarks(self, levels: Array, p: Values) -> list[Array]:
        return self.weak.landmarks(levels, p) or [self.weak.inverse(NUMPY, levels, p)]

    def mean(self, factor: Numbers, p: Values) -> Array:
        if not np.any(is_whole := np.equal(p["fraction"], 1)):
            return np.full(np.broadcast(factor, *(p[key] for key in self.keys)).shape, np.inf)
        return np.where(is_whole, self.weak.mean(factor, p), np.inf)


class _Timing(NamedTuple):
    """A baseline's typical life is exp(offset)·level^power, or for `mu` its exponential."""

    level: str
    power: int = 1
    offset: Callable[[Namespace, Values], Numbers] = lambda xp, p: 0.0

    def log_life(self, xp: Namespace, p: Values) -> Numbers:
        level = p[self.level] if self.level == "mu" else xp.log(p[self.level])
        return self.offset(xp, p) + self.power * level

    def level_at(self, xp: Namespace, log_life: Numbers, p: Values) -> Numbers:
        level = self.power * (log_life - self.offset(xp, p))
        return level if self.level == "mu" else xp.exp(level)


# The baselines that can be mixed: those whose parts one parameter puts in order.
TIMINGS = {
    "weibull": _Timing("scale"),
    "exponential": _Timing("rate", -1),
    "gamma": _Timing("scale", 1, lambda xp, p: xp.log(p["shape"])),
    "lognormal": _Timing("mu"),
    "log-logistic": _Timing("scale"),
}


def part_of(p: Values, part: int) -> dict[str, Numbers]:
    """One part's parameters, under the baseline's own names."""
    return {key[:-2]: x for key, x in p.items() if key.endswith(f"_{part}")}


@dataclass(frozen=True)
class Ordered(Reparameterisation):
    """The first part's stand-in is its typical life, at the covariates' means.

    The second's is the fraction by which it outlasts the first, so the two cannot change places.
    For `mu` the stand-ins are the logarithms of those.
    """

    baseline: str
    part: int

    @property
    def comes_last(self) -> bool:  # type: ignore[override]
        return self.part == 2

    def _origin(self, xp: Namespace, data: Any, p: Values) -> Numbers:
        if self.part == 2:
            return TIMINGS[self.baseline].log_life(xp, part_of(p, 1))
        return data.covariates.log_speed(p, data.covariates.means)  # type: ignore[no-any-return]

    def value(self, xp: Namespace, data: Any, stand_in: Numbers, p: Values) -> Numbers:
        timing = TIMINGS[self.baseline]
        x = stand_in if timing.level == "mu" else xp.log(stand_in)
        log_life = self._origin(xp, data, p) + (softplus(xp, x) if self.part == 2 else x)
        return timing.level_at(xp, log_life, part_of(p, self.part))

    def stand_in(self, data: Any, value: Numbers, p: Values) -> Numbers:
        timing = TIMINGS[self.baseline]
        with np.errstate(all="ignore"):
            values = part_of(p, self.part) | {timing.level: value}
            x = timing.log_life(NUMPY, values) - self._origin(NUMPY, data, p)
            x = np.log(np.maximum(np.expm1(x), 1e-13)) if self.part == 2 else x
            return x if timing.level == "mu" else np.exp(x)

    def describe(self) -> str:
        of = "the logarithm of " * (TIMINGS[self.baseline].level == "mu")
        what = "the fraction by which part 2 outlasts part 1"
        return f"as {of}{what if self.part == 2 else 'the typical life of part 1'}"


class Mixture(Baseline):
    """R = fraction·R₁ + (1 − fraction)·R₂, where part 1 has the shorter typical life."""

    def __init__(self, baseline: str) -> None:
        self.baseline, self.each, self.timing = baseline, BASELINES[baseline], TIMINGS[baseline]

    def parameters(self, times: TimeScale) -> list[Parameter]:
        fraction = share("fraction", "the fraction of units in part 1, the shorter-lived")
        stated = [replace(fraction, range=OPEN_SHARE, reach=20)]
        life = float(np.quantile(times.failure_ages or [times.longest], 0.25))
        for part, typical in (1, life), (2, 3.0):
            for parameter in self.each.parameters(times):
                ordered = (
                    self._ordered(parameter, part, typical)
                    if parameter.name == self.timing.level
                    else parameter
                )
                stated.append(
                    replace(
                        ordered,
                        name=f"{parameter.name}_{part}",
                        meaning=f"part {part}: {parameter.meaning}",
                    )
                )
        return stated

    def _ordered(self, level: Parameter, part: int, typical: float) -> Parameter:
        family, start = (Normal, math.log(typical)) if level.name == "mu" else (LogNormal, typical)
        prior, stand_in = family(mu=math.log(typical), sigma=2), Ordered(self.baseline, part)
        return replace(
            level, prior=prior, starts=(start,), reach=25, anchor=stand_in, jeffreys=None
        )

    def log_ratio(self, p: Values) -> Numbers:
        """Of the second part's typical life to the first's."""
        first, second = (self.timing.log_life(NUMPY, part_of(p, part)) for part in (1, 2))
        return second - first

    def cumulative_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        first, second = (self.each.cumulative_hazard(xp, t, part_of(p, part)) for part in (1, 2))
        return _pooled(xp, p["fraction"], first, second)[0]

    def log_hazard(self, xp: Namespace, t: Array, p: Values) -> Array:
        return self.at(xp, t, p)[1]

    def at(self, xp: Namespace, t: Array, p: Values) -> tuple[Array, Array]:
        first, second = (self.each.at(xp, t, part_of(p, part)) for part in (1, 2))
        cumulative, odds = _pooled(xp, p["fraction"], first[0], second[0])
        rates = first[1] - softplus(xp, odds), second[1] - softplus(xp, -odds)
        return cumulative, log_sum(xp, *rates)

    def limit(self, p: Values) -> tuple[Numbers, Numbers]:
        """In the end the survivors are all of the part with the lower hazard."""
        (level, power), (other, its_power) = (self.each.limit(part_of(p, k)) for k in (1, 2))
        lower = np.where(np.less(power, its_power), level, other)
        return np.where(power == its_power, np.minimum(level, other), lower), np.minimum(
            power, its_power
        )

    def landmarks(self, levels: Array, p: Values) -> list[Array]:
        return [self.each.inverse(NUMPY, levels, part_of(p, part)) for part in (1, 2)]

    def mean(self, factor: Numbers, p: Values) -> Array:
        first, second = (self.each.mean(factor, part_of(p, part)) for part in (1, 2))
        if np.all(factor == 1):
            return np.asarray(p["fraction"] * first + (1 - p["fraction"]) * second)
        return np.where(np.isfinite(first + second), super().mean(factor, p), np.inf)
