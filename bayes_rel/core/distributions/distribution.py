"""What every distribution offers, and the checks of arguments that may be one."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np

from bayes_rel.core.arguments import (
    OPEN_SHARE,
    POSITIVE,
    REAL,
    Floats,
    Range,
    build,
    choice,
    mapping,
    number,
    set_fields,
)
from bayes_rel.core.arrays import Numbers
from bayes_rel.core.errors import InputError, counted, located

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

# An uncertain number is cut to its range. Losing more than this share suggests a mistake.
_MOST_OUTSIDE_RANGE = 0.1

# Those that the engines can draw lives and durations from.
_TIMES = ("weibull", "exponential", "gamma", "lognormal", "uniform", "beta", "normal", "phase-type")

DISTRIBUTIONS: dict[str, type[Distribution]] = {}


@dataclass(frozen=True, kw_only=True, repr=False)
class Distribution:
    """A distribution whose parameters are numbers, or distributions where they are uncertain."""

    name: ClassVar[str]
    _ranges: ClassVar[dict[str, Range]]
    # A default prior may describe a stand-in for its parameter. These numbers then define that.
    _stand_in: tuple[tuple[str, float], ...] | None = field(default=None, init=False)

    # The values that `from_quantiles` can be given, and how many it needs.
    _reach: ClassVar[Range] = POSITIVE
    _freedom: ClassVar[int] = 2

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and cls.__module__.startswith(str(__package__)):
            DISTRIBUTIONS.setdefault(cls.name, cls)

    def __post_init__(self) -> None:
        for key in self._given:
            set_fields(self, **{key: uncertain_number(key, getattr(self, key), self._ranges[key])})

    @property
    def _given(self) -> list[str]:
        return list(self._ranges)

    @property
    def _support(self) -> Range:
        return Range(self._reach.lower, self._reach.upper)

    def _within(self, name: str, allowed: Range) -> Distribution:
        """Its form for a number of this range. Most have only one."""
        return self

    @classmethod
    def from_quantiles(cls, quantiles: Mapping[float, float]) -> Self:
        """The member of this family that has these quantiles.

        Parameters
        ----------
        quantiles : mapping of float to float
            A value for each of two probabilities, as in ``{0.05: 0.2, 0.95: 0.9}``. A family of
            one parameter takes one.

        Returns
        -------
        Distribution
        """
        pairs = sorted(
            (number("each probability", level, OPEN_SHARE), number("each quantile", x, cls._reach))
            for level, x in mapping("quantiles", quantiles).items()
        )
        if not cls._freedom:
            raise InputError(f"a {cls.name} distribution cannot be given by quantiles.")
        if len(pairs) != cls._freedom:
            raise InputError(
                f"a {cls.name} distribution is set by {counted(cls._freedom, 'quantile')}, not by "
                f"{len(pairs)}. Give so many."
            )
        levels, values = np.transpose(pairs)
        if (np.diff(values) <= 0).any():
            raise InputError("quantiles must rise with their probabilities. Correct them.")
        return cls(**{key: float(x) for key, x in cls._through(levels, values).items()})

    @classmethod
    def _through(cls, levels: Floats, values: Floats) -> Mapping[str, Numbers]:
        raise NotImplementedError

    @property
    def parameters(self) -> dict[str, Uncertain]:
        """Its parameters by name."""
        return {key: getattr(self, key) for key in self._given}

    @property
    def is_uncertain(self) -> bool:
        """Whether any parameter is itself a distribution."""
        return any(isinstance(value, Distribution) for value in self.parameters.values())

    def to_scipy(self, **values: Numbers) -> rv_frozen:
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

        given: dict[str, Any] = self.parameters | values
        if any(isinstance(value, Distribution) for value in given.values()):
            raise InputError(f"{self} has uncertain parameters. Give numbers for them.")
        return self._scipy(stats, **given)

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        raise NotImplementedError

    def __repr__(self) -> str:
        shown = (
            f"{key}={value!r}" if isinstance(value, Distribution) else f"{key}={value:.6g}"
            for key, value in self.parameters.items()
        )
        mark = "" if self._stand_in is None else ", anchored"
        return f"{type(self).__name__}({', '.join(shown)}{mark})"


Uncertain: TypeAlias = float | Distribution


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
    _freedom = 0

    @property
    def _support(self) -> Range:
        return support(self.value)

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return stats.rv_discrete(values=([0], [1.0]))(loc=values["value"])


def marked_stand_in(prior: Distribution, numbers: Mapping[str, float] | None) -> Distribution:
    """The same prior, marked as that of a stand-in; or with None, unmarked."""
    marked = copy.copy(prior)
    set_fields(marked, _stand_in=None if numbers is None else tuple(sorted(numbers.items())))
    return marked


def stand_in_numbers(prior: Distribution) -> dict[str, float] | None:
    return None if prior._stand_in is None else dict(prior._stand_in)


def support(value: Uncertain) -> Range:
    """The least and the most that a number or a distribution can be."""
    return value._support if isinstance(value, Distribution) else Range(value, value)


def within(name: str, prior: Distribution, allowed: Range) -> Distribution:
    """A noninformative prior in its form for this range; any other as it is."""
    return prior._within(name, allowed)


def uncertain_number(name: str, value: Any, allowed: Range) -> Uncertain:
    """Check an argument that is a number, or a distribution for a number not known exactly."""
    value = from_table(name, value)
    if isinstance(value, Constant):
        return uncertain_number(name, value.value, allowed)
    if not isinstance(value, Distribution):
        return number(name, value, allowed)
    if allowed == REAL:
        return value
    value = value._within(name, allowed)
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
    if checked.name not in _TIMES:
        raise InputError(
            f"{name} is a time, and {value} serves only as a prior or an uncertain number. "
            f"Choose from: {', '.join(_TIMES)}."
        )
    if checked.name == "uniform" and support(checked).lower < 0:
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
        if "quantiles" in table:
            if len(table) > 1:
                raise InputError("quantiles settle every parameter. Remove the other keys.")
            return family.from_quantiles(_by_probability(table["quantiles"]))
        if "anchored" not in table:
            return build(family, table)
        given = mapping("anchored", table.pop("anchored"))
        return marked_stand_in(build(family, table), {k: number(k, x) for k, x in given.items()})


def _by_probability(table: Any) -> dict[Any, Any]:
    """A study's keys are text, and TOML reads a bare 0.05 = x as the table 0 = { 05 = x }."""
    given = mapping("quantiles", table)
    if isinstance(given.get("0"), Mapping):
        given |= {f"0.{digits}": x for digits, x in given.pop("0").items()}
    try:
        return {float(level): x for level, x in given.items()}
    except ValueError:
        raise InputError("the keys of quantiles must be probabilities, such as 0.05.") from None


def to_table(value: Any) -> Any:
    """The inverse of `from_table`, through lists and tables, ready for JSON."""
    if isinstance(value, Distribution):
        mark = {} if (numbers := stand_in_numbers(value)) is None else {"anchored": numbers}
        return {"dist": value.name} | to_table(value.parameters) | mark
    if isinstance(value, Mapping):
        return {key: to_table(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_table(item) for item in value]
    return value
