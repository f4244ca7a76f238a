"""Checks of arguments. Study files reach the same checks, so both get the same messages."""

import difflib
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from bayes_rel.core.errors import InputError, listing

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Built = TypeVar("Built")
# In place of an interval, or of any option that can be left undone.
NEVER = "never"


@dataclass(frozen=True)
class Range:
    """The values that a number may take.

    Parameters
    ----------
    lower, upper : float, optional
        The ends, by default infinite.
    closed : bool, default True
        Whether the finite ends are included.
    """

    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = True

    def __contains__(self, value: float) -> bool:
        if self.closed:
            return math.isfinite(value) and self.lower <= value <= self.upper
        return self.lower < value < self.upper

    def __str__(self) -> str:
        if math.isfinite(self.upper):
            words = "from {:g} to {:g}" if self.closed else "strictly between {:g} and {:g}"
            return "a number " + words.format(self.lower, self.upper)
        if math.isfinite(self.lower):
            return f"a number {'of at least' if self.closed else 'above'} {self.lower:g}"
        return "a finite number"


REAL = Range()
POSITIVE = Range(0, closed=False)
NON_NEGATIVE = Range(0)
SHARE = Range(0, 1)
OPEN_SHARE = Range(0, 1, closed=False)


def number(name: str, value: Any, allowed: Range = REAL) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or float(value) not in allowed:
        raise InputError(f"{name} must be {allowed}, not {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, least: int = 1, most: float = 2**62) -> int:
    exact = isinstance(value, (int, Integral)) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not exact or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if value > most:
        raise InputError(f"{name} must be at most {most:,.0f}, not {value!r}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be some text in quotes, not {value!r}.")
    return value


def texts(name: str, value: Any) -> tuple[str, ...]:
    """A list of names; one name alone stands for a list of one."""
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(text(name, item) for item in items)


def mapping(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of keys and values, not {value!r}.")
    return dict(value)


def numbers(name: str, values: Any, allowed: Range = NON_NEGATIVE) -> Floats:
    """A list of numbers; one number alone stands for a list of one."""
    items = np.asarray(values, dtype=object).ravel()
    if not len(items):
        raise InputError(f"{name} must hold at least one number.")
    return np.array([number(f"each of {name}", item, allowed) for item in items])


def chosen_seed(seed: Any) -> int:
    """The seed given, or a fresh one that the result can record."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return whole_number("seed", seed, least=0)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, else all of them."""
    options = list(known)
    by_lower_case = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from: {listing(options, most=30)}." if options else "None is defined."


def choice(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"unknown {name} {value!r}. {suggestion(value, known)}")
    return value


def known_keys(table: Iterable[str], known: Collection[str], what: str = "key") -> None:
    for key in table:
        choice(what, key, known)


def keywords(function: Callable[..., Any]) -> Mapping[str, bool]:
    """A function's named arguments, each with whether it is required."""
    return _of_class(function) if isinstance(function, type) else _in_signature(function)


def _in_signature(function: Callable[..., Any]) -> dict[str, bool]:
    return {
        name: argument.default is argument.empty
        for name, argument in inspect.signature(function).parameters.items()
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
    }


_of_class = cache(_in_signature)


def build(function: Callable[..., Built], table: Mapping[str, Any], /, **given: Any) -> Built:
    """Call a function with a user's table as its keywords, refusing unknown and missing keys."""
    wanted = {name: needed for name, needed in keywords(function).items() if name not in given}
    known_keys(table, wanted)
    for name, needed in wanted.items():
        if needed and name not in table:
            raise InputError(f"the key {name!r} is missing. Add it.")
    return function(**table, **given)


def set_fields(frozen: object, **values: Any) -> None:
    """Store the checked form of a frozen dataclass's arguments."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
