"""The families of distributions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy import special

from bayes_rel.core.arguments import OPEN_SHARE, POSITIVE, REAL, Floats, Range, number, set_fields
from bayes_rel.core.arrays import Numbers
from bayes_rel.core.distributions.distribution import Distribution, Uncertain, support
from bayes_rel.core.errors import InputError

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

# An error factor is the 95th percentile over the median.
_ERROR_FACTOR_SCORE = float(special.ndtri(0.95))


def _line(scores: Floats, values: Floats) -> tuple[float, float]:
    """The intercept and the slope through two points."""
    slope = (values[1] - values[0]) / (scores[1] - scores[0])
    return values[0] - slope * scores[0], slope


def _root(gap: Callable[[float], float], least: float, most: float = 25.0) -> float:
    """The positive number at which a rising or falling function is 0."""
    from scipy.optimize import brentq

    try:
        with np.errstate(all="ignore"):
            return math.exp(brentq(lambda x: gap(math.exp(x)), least, most, xtol=1e-14))
    except ValueError:
        raise InputError("no such distribution has these quantiles. Try another family.") from None


def _one_of(family: str, **given: object) -> str:
    """The one that is given, among several ways to state a parameter."""
    stated = [key for key, value in given.items() if value is not None]
    if len(stated) != 1:
        raise InputError(f"{family} takes either {' or '.join(given)}. Give exactly one.")
    return stated[0]


@dataclass(frozen=True, kw_only=True, repr=False)
class Weibull(Distribution):
    """Survival exp(−(t/scale)^shape).

    Parameters
    ----------
    shape, scale : float or Distribution
        Above 0. Other tools call them beta and eta.
    """

    shape: Uncertain
    scale: Uncertain
    name = "weibull"
    _ranges: ClassVar = {"shape": POSITIVE, "scale": POSITIVE}

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.weibull_min(values["shape"], scale=values["scale"])

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> dict[str, Numbers]:
        log_scale, slope = _line(np.log(-np.log1p(-levels)), np.log(values))
        return {"shape": 1 / slope, "scale": np.exp(log_scale)}


@dataclass(frozen=True, kw_only=True, repr=False)
class Exponential(Distribution):
    """Survival exp(−rate·t). Give either `rate` or `mean` = 1/rate.

    Parameters
    ----------
    mean, rate : float or Distribution
        Above 0.
    """

    mean: Uncertain | None = None
    rate: Uncertain | None = None
    name = "exponential"
    _ranges: ClassVar = {"mean": POSITIVE, "rate": POSITIVE}
    _freedom = 1

    @property
    def _given(self) -> list[str]:
        return [_one_of("an exponential", mean=self.mean, rate=self.rate)]

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.expon(scale=values["mean"] if "mean" in values else 1 / values["rate"])

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> dict[str, Numbers]:
        return {"mean": values[0] / -np.log1p(-levels[0])}


@dataclass(frozen=True, init=False, repr=False)
class Gamma(Distribution):
    """Mean shape·scale, variance shape·scale².

    Parameters
    ----------
    shape, scale : float or Distribution
        Above 0.
    rate : float, optional
        In place of `scale`, its reciprocal. For a prior on a failure rate it is a time.
    """

    shape: Uncertain
    scale: Uncertain
    name = "gamma"
    _ranges: ClassVar = {"shape": POSITIVE, "scale": POSITIVE}

    def __init__(
        self, *, shape: Uncertain, scale: Uncertain | None = None, rate: float | None = None
    ) -> None:
        if _one_of("a gamma", scale=scale, rate=rate) == "rate":
            scale = 1 / number("rate", rate, POSITIVE)
        set_fields(self, shape=shape, scale=scale)
        self.__post_init__()

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.gamma(values["shape"], scale=values["scale"])

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> dict[str, Numbers]:
        def gap(shape: float) -> float:
            scale = values[1] / max(special.gammaincinv(shape, levels[1]), 1e-300)
            return special.gammainc(shape, values[0] / scale) - levels[0]

        shape = _root(gap, least=-5)
        return {"shape": shape, "scale": values[1] / special.gammaincinv(shape, levels[1])}


@dataclass(frozen=True, init=False, repr=False)
class LogNormal(Distribution):
    """The natural logarithm is normal with mean `mu` and standard deviation `sigma`.

    Parameters
    ----------
    mu, sigma : float or Distribution
        The median is exp(mu), and sigma is above 0.
    median, mean : float, optional
        One of them in place of `mu`.
    error_factor : float, optional
        In place of `sigma`: the 95th percentile over the median.
    """

    mu: Uncertain
    sigma: Uncertain
    name = "lognormal"
    _ranges: ClassVar = {"mu": Range(-700, 700), "sigma": POSITIVE}

    def __init__(
        self,
        *,
        mu: Uncertain | None = None,
        sigma: Uncertain | None = None,
        median: float | None = None,
        mean: float | None = None,
        error_factor: float | None = None,
    ) -> None:
        centre = _one_of("a lognormal", mu=mu, median=median, mean=mean)
        if _one_of("a lognormal", sigma=sigma, error_factor=error_factor) == "error_factor":
            factor = number("error_factor", error_factor, Range(1, closed=False))
            sigma = math.log(factor) / _ERROR_FACTOR_SCORE
        if centre == "median":
            mu = math.log(number("median", median, POSITIVE))
        if centre == "mean":
            mu = math.log(number("mean", mean, POSITIVE)) - number("sigma", sigma) ** 2 / 2
        set_fields(self, mu=mu, sigma=sigma)
        self.__post_init__()

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.lognorm(values["sigma"], scale=np.exp(values["mu"]))

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> dict[str, Numbers]:
        return Normal._through(levels, np.log(values))


@dataclass(frozen=True, kw_only=True, repr=False)
class Uniform(Distribution):
    """Equally likely anywhere from `lower` to `upper`.

    Parameters
    ----------
    lower, upper : float or Distribution
        The two ends.
    """

    lower: Uncertain
    upper: Uncertain
    name = "uniform"
    _ranges: ClassVar = {"lower": REAL, "upper": REAL}
    _reach = REAL

    @property
    def _support(self) -> Range:
        return Range(support(self.lower).lower, support(self.upper).upper)

    def __post_init__(self) -> None:
        super().__post_init__()
        if support(self.lower).upper >= support(self.upper).lower:
            raise InputError(f"lower must be below upper in {self}.")

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.uniform(values["lower"], values["upper"] - values["lower"])

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> dict[str, Numbers]:
        lower, width = _line(levels, values)
        return {"lower": lower, "upper": lower + width}


@dataclass(frozen=True, kw_only=True, repr=False)
class Beta(Distribution):
    """On 0 to 1, with mean alpha/(alpha + beta).

    Parameters
    ----------
    alpha, beta : float or Distribution
        Above 0.
    """

    alpha: Uncertain
    beta: Uncertain
    name = "beta"
    _ranges: ClassVar = {"alpha": POSITIVE, "beta": POSITIVE}
    _reach = OPEN_SHARE

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.beta(values["alpha"], values["beta"])

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> dict[str, Numbers]:
        def beta(alpha: float) -> float:
            return _root(lambda b: special.betainc(alpha, b, values[1]) - levels[1], -40, 60)

        alpha = _root(lambda a: special.betainc(a, beta(a), values[0]) - levels[0], -7, 18)
        return {"alpha": alpha, "beta": beta(alpha)}


@dataclass(frozen=True, kw_only=True, repr=False)
class Normal(Distribution):
    """Mean `mu` and standard deviation `sigma`; cut off at 0 where it serves as a time.

    Parameters
    ----------
    mu, sigma : float or Distribution
        Sigma is above 0.
    """

    mu: Uncertain
    sigma: Uncertain
    name = "normal"
    _ranges: ClassVar = {"mu": REAL, "sigma": POSITIVE}
    _reach = REAL

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.norm(values["mu"], values["sigma"])

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> dict[str, Numbers]:
        return dict(zip(("mu", "sigma"), _line(special.ndtri(levels), values), strict=True))


@dataclass(frozen=True, kw_only=True, repr=False)
class InverseGamma(Distribution):
    """That of x, where 1/x is gamma with this `shape`, and with `scale` as its rate.

    Parameters
    ----------
    shape, scale : float or Distribution
        Above 0.
    """

    shape: Uncertain
    scale: Uncertain
    name = "inverse-gamma"
    _ranges: ClassVar = {"shape": POSITIVE, "scale": POSITIVE}

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.invgamma(values["shape"], scale=values["scale"])

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> dict[str, Numbers]:
        inverse = Gamma._through(1 - levels[::-1], 1 / values[::-1])
        return {"shape": inverse["shape"], "scale": 1 / inverse["scale"]}


@dataclass(frozen=True, kw_only=True, repr=False)
class LogUniform(Uniform):
    """The logarithm is uniform: each power of ten from `lower` to `upper` is as likely.

    Parameters
    ----------
    lower, upper : float or Distribution
        The two ends, above 0.
    """

    name = "log-uniform"
    _ranges: ClassVar = {"lower": POSITIVE, "upper": POSITIVE}
    _reach = POSITIVE

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.loguniform(values["lower"], values["upper"])

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> dict[str, Numbers]:
        return {key: np.exp(x) for key, x in super()._through(levels, np.log(values)).items()}


@dataclass(frozen=True, kw_only=True, repr=False)
class HalfNormal(Distribution):
    """The size of a normal number with mean 0.

    Parameters
    ----------
    sigma : float or Distribution
        The normal's standard deviation, above 0.
    """

    sigma: Uncertain
    name = "half-normal"
    _ranges: ClassVar = {"sigma": POSITIVE}
    _freedom = 1

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.halfnorm(scale=values["sigma"])

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> dict[str, Numbers]:
        return {"sigma": values[0] / special.ndtri((1 + levels[0]) / 2)}
