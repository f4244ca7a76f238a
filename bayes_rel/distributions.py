"""Lives, durations, priors and uncertain parameters: one vocabulary for all four."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np

from bayes_rel.arguments import POSITIVE, REAL, Range, build, choice, mapping, number, set_fields
from bayes_rel.errors import InputError, located

# An uncertain number is cut to its range. Losing more than this share suggests a mistake.
_MOST_OUTSIDE_RANGE = 0.1


@dataclass(frozen=True, kw_only=True, repr=False)
class Distribution:
    """A distribution whose parameters are numbers, or distributions where they are uncertain."""

    name: ClassVar[str]
    _ranges: ClassVar[dict[str, Range]]
    # A default prior may describe a stand-in for its parameter. It then keeps its anchor's numbers.
    _anchored: tuple[tuple[str, float], ...] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        for key, allowed in self._ranges.items():
            if getattr(self, key) is not None or not isinstance(self, Exponential):
                set_fields(self, **{key: uncertain_number(key, getattr(self, key), allowed)})

    @property
    def parameters(self) -> dict[str, Uncertain]:
        """Its parameters by name."""
        given = {key: getattr(self, key) for key in self._ranges}
        return {key: value for key, value in given.items() if value is not None}

    @property
    def is_uncertain(self) -> bool:
        """Whether any parameter is itself a distribution."""
        return any(isinstance(value, Distribution) for value in self.parameters.values())

    def to_scipy(self, **values: Any) -> Any:
        """The same distribution in SciPy.

        Parameters
        ----------
        **values : float
            Numbers in place of any uncertain parameters.

        Returns
        -------
        scipy.stats.rv_frozen
        """
        from scipy import stats

        values = self.parameters | values
        if any(isinstance(value, Distribution) for value in values.values()):
            raise InputError(f"{self} has uncertain parameters. Give numbers for them.")
        return self._scipy(stats, **values)

    def _scipy(self, stats: Any, **values: Any) -> Any:
        raise NotImplementedError

    def __repr__(self) -> str:
        shown = (
            f"{key}={value!r}" if isinstance(value, Distribution) else f"{key}={value:.6g}"
            for key, value in self.parameters.items()
        )
        mark = "" if self._anchored is None else ", anchored"
        return f"{type(self).__name__}({', '.join(shown)}{mark})"


Uncertain: TypeAlias = float | Distribution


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

    def _scipy(self, stats: Any, **values: Any) -> Any:
        return stats.weibull_min(values["shape"], scale=values["scale"])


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

    def __post_init__(self) -> None:
        if (self.mean is None) == (self.rate is None):
            raise InputError("an exponential takes either mean or rate. Give exactly one.")
        super().__post_init__()

    def _scipy(self, stats: Any, **values: Any) -> Any:
        return stats.expon(scale=values["mean"] if "mean" in values else 1 / values["rate"])


@dataclass(frozen=True, kw_only=True, repr=False)
class Gamma(Distribution):
    """Mean shape·scale, variance shape·scale².

    Parameters
    ----------
    shape, scale : float or Distribution
        Above 0.
    """

    shape: Uncertain
    scale: Uncertain
    name = "gamma"
    _ranges: ClassVar = {"shape": POSITIVE, "scale": POSITIVE}

    def _scipy(self, stats: Any, **values: Any) -> Any:
        return stats.gamma(values["shape"], scale=values["scale"])


@dataclass(frozen=True, kw_only=True, repr=False)
class LogNormal(Distribution):
    """The natural logarithm is normal with mean `mu` and standard deviation `sigma`.

    Parameters
    ----------
    mu, sigma : float or Distribution
        The median is exp(mu), and sigma is above 0.
    """

    mu: Uncertain
    sigma: Uncertain
    name = "lognormal"
    _ranges: ClassVar = {"mu": Range(-700, 700), "sigma": POSITIVE}

    def _scipy(self, stats: Any, **values: Any) -> Any:
        return stats.lognorm(values["sigma"], scale=np.exp(values["mu"]))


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

    def __post_init__(self) -> None:
        super().__post_init__()
        if support(self.lower).upper >= support(self.upper).lower:
            raise InputError(f"lower must be below upper in {self}.")

    def _scipy(self, stats: Any, **values: Any) -> Any:
        return stats.uniform(values["lower"], values["upper"] - values["lower"])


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

    def _scipy(self, stats: Any, **values: Any) -> Any:
        return stats.beta(values["alpha"], values["beta"])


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

    def _scipy(self, stats: Any, **values: Any) -> Any:
        return stats.norm(values["mu"], values["sigma"])


@dataclass(frozen=True, repr=False)
class Constant(Distribution):
    """Always `value`.

    Parameters
    ----------
    value : float or Distribution
        The number.
    """

    value: Uncertain
    name = "constant"
    _ranges: ClassVar = {"value": REAL}

    def _scipy(self, stats: Any, **values: Any) -> Any:
        return stats.rv_discrete(values=([0], [1.0]))(loc=values["value"])


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    family.name: family
    for family in (Weibull, Exponential, Gamma, LogNormal, Uniform, Beta, Normal, Constant)
}


def anchored(prior: Distribution, numbers: Mapping[str, float] | None) -> Distribution:
    """The same prior, marked as that of a stand-in; or with None, unmarked."""
    marked = copy.copy(prior)
    set_fields(marked, _anchored=None if numbers is None else tuple(sorted(numbers.items())))
    return marked


def anchor_numbers(prior: Distribution) -> dict[str, float] | None:
    return None if prior._anchored is None else dict(prior._anchored)


def parameter_ranges(distribution: Distribution) -> Mapping[str, Range]:
    return distribution._ranges


def support(value: Uncertain) -> Range:
    """The least and the most that a number or a distribution can be."""
    match value:
        case Constant():
            return support(value.value)
        case Uniform():
            return Range(support(value.lower).lower, support(value.upper).upper)
        case Beta():
            return Range(0, 1)
        case Normal():
            return REAL
        case Distribution():
            return Range(0, math.inf)
    return Range(value, value)


def uncertain_number(name: str, value: Any, allowed: Range) -> Uncertain:
    """Check an argument that is a number, or a distribution for a number not known exactly."""
    value = from_table(name, value)
    if isinstance(value, Constant):
        return uncertain_number(name, value.value, allowed)
    if not isinstance(value, Distribution):
        return number(name, value, allowed)
    reach = support(value)
    if (reach.lower < allowed.lower or reach.upper > allowed.upper) and not value.is_uncertain:
        outside = 1 - np.diff(value.to_scipy().cdf([allowed.lower, allowed.upper]))[0]
        if outside > _MOST_OUTSIDE_RANGE:
            raise InputError(
                f"{name} must be {allowed}, but {outside:.0%} of {value} lies outside that. "
                "Choose a distribution that fits the range."
            )
    return value


def duration(name: str, value: Any) -> Distribution:
    """Check a time that is drawn at each occurrence; a bare number is a constant."""
    value = from_table(name, value)
    checked = uncertain_number(name, value, Range(0))
    if isinstance(value, Constant) or not isinstance(checked, Distribution):
        return Constant(checked)
    if isinstance(checked, Uniform) and support(checked).lower < 0:
        raise InputError(f"{name} cannot be negative. Raise lower in {checked}.")
    return checked


def from_table(name: str, value: Any) -> Any:
    """Turn `{dist = "weibull", shape = 2, scale = 9}` into a distribution; pass all else on."""
    if not isinstance(value, Mapping):
        return value
    with located(name):
        table = dict(value)
        if "dist" not in table:
            raise InputError(f"the key 'dist' is missing. Add one of: {', '.join(DISTRIBUTIONS)}.")
        family = DISTRIBUTIONS[choice("distribution", table.pop("dist"), DISTRIBUTIONS)]
        if "anchored" not in table:
            return build(family, table)
        given = mapping("anchored", table.pop("anchored"))
        return anchored(build(family, table), {k: number(k, x, POSITIVE) for k, x in given.items()})


def to_table(value: Any) -> Any:
    """The inverse of `from_table`, through lists and tables, ready for JSON."""
    if isinstance(value, Distribution):
        mark = {} if (numbers := anchor_numbers(value)) is None else {"anchored": numbers}
        return {"dist": value.name} | to_table(value.parameters) | mark
    if isinstance(value, Mapping):
        return {key: to_table(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_table(item) for item in value]
    return value
