"""Numerical expressions: arithmetic, the built-in failure models, and random deviates."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bayes_rel.core.arguments import suggestion
from bayes_rel.core.arrays import Array, Mask, Numbers
from bayes_rel.fault_trees.logic import inputs_first
from bayes_rel.formats.open_psa.markup import Tag

TIME = "system-mission-time"
_HISTOGRAM = (
    "A <histogram> is read as SCRAM reads it: each bin's second number is its weight, and "
    "values are uniform within the bins. The Open-PSA specification takes that number for "
    "the bin's value. Check which the file means."
)


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """`kind` applied to `inputs`. The kind "value" has none, and stands for `value`.

    `doubt` is a warning of how it was read.
    """

    kind: str
    inputs: tuple[Expression, ...]
    tag: Tag
    value: float = 0.0
    label: str = ""  # A deviate's, which names its stream of draws.
    doubt: str = ""

    @property
    def varies_with_time(self) -> bool:
        return any(node.kind == TIME for node in inputs_first(self))


def _glm(on_demand: Array, rate: Array, repair_rate: Array, t: Array) -> Array:
    total = rate + repair_rate
    return on_demand * np.exp(-total * t) + rate * t * special.exprel(-total * t)


def _periodic_test(*arguments: Array) -> Array:
    """Hidden failures, which are repaired at once or at a rate when a test finds them."""
    rate, *repair, period, first, t = arguments
    tests = np.maximum(np.ceil((t - first) / period), 0)
    since = np.where(tests > 0, t - first - (tests - 1) * period, t)
    if not repair:
        return -np.expm1(-rate * since)

    def working_again(span: Array) -> Array:
        slower, gap = np.minimum(rate, repair[0]), np.abs(rate - repair[0])
        return repair[0] * span * np.exp(-slower * span) * special.exprel(-gap * span)

    def down_after(span: Array, down: Numbers) -> Array:
        return (1 - down) * -np.expm1(-rate * span) + down * (1 - working_again(span))

    # From one test to the next, the probability of being down is a linear map.
    gain, slope = down_after(period, 0), np.exp(-rate * period) - working_again(period)
    cycles = np.maximum(tests - 1, 0)
    series = np.where(slope == 1, cycles, (1 - slope**cycles) / (1 - slope))
    at_test = slope**cycles * -np.expm1(-rate * first) + gain * series
    return down_after(since, np.where(tests > 0, at_test, 0))


def _chained(operation: np.ufunc) -> Callable[..., Array]:
    return lambda *values: reduce(operation, values)


def _switch(*values: Array) -> Array:
    *cases, result = values
    for condition, value in reversed(list(zip(cases[::2], cases[1::2], strict=True))):
        result = np.where(condition, value, result)
    return result


_UNARY = {name: getattr(np, name) for name in ("abs", "cos", "cosh", "exp", "log", "log10", "sin")}
_UNARY |= {name: getattr(np, name) for name in ("sinh", "tan", "tanh", "sqrt", "ceil", "floor")}
_UNARY |= {"neg": np.negative, "acos": np.acos, "asin": np.asin, "atan": np.atan}
_UNARY |= {"not": np.logical_not}
_BINARY = {"pow": np.power, "mod": np.fmod, "eq": np.equal, "df": np.not_equal, "lt": np.less}
_BINARY |= {"gt": np.greater, "leq": np.less_equal, "geq": np.greater_equal}
_CHAINED: dict[str, np.ufunc] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
}
_CHAINED |= {"min": np.minimum, "max": np.maximum, "and": np.logical_and, "or": np.logical_or}
_BUILT_IN: dict[str, tuple[Callable[..., Numbers], tuple[int, ...]]] = {
    "exponential": (lambda rate, t: -np.expm1(-rate * t), (2,)),
    "GLM": (_glm, (4,)),
    "Weibull": (lambda a, b, t0, t: -np.expm1(-((np.maximum(t - t0, 0) / a) ** b)), (4,)),
    "periodic-test": (_periodic_test, (4, 5)),
}
# Each operation, and how many arguments it takes: any number where none is listed.
_OPERATIONS: dict[str, tuple[Callable[..., Numbers], tuple[int, ...]]] = {
    **{name: (function, (1,)) for name, function in _UNARY.items()},
    **{name: (function, (2,)) for name, function in _BINARY.items()},
    **{name: (_chained(function), ()) for name, function in _CHAINED.items()},
    **_BUILT_IN,
    "mean": (lambda *values: sum(values) / len(values), ()),
    "ite": (np.where, (3,)),
    "switch": (_switch, ()),
}


# Whether its arguments are valid, its mean, and its quantile function.
_Deviate: TypeAlias = tuple[Mask, Array, Callable[[Array], Array]]


def _uniform(low: Array, high: Array) -> _Deviate:
    return low <= high, (low + high) / 2, lambda u: low + (high - low) * u


def _normal(mean: Array, sigma: Array) -> _Deviate:
    return sigma >= 0, mean, lambda u: mean + sigma * special.ndtri(u)


def _lognormal(*arguments: Array) -> _Deviate:
    if len(arguments) == 2:
        mu, sigma = arguments
    else:
        mean, error_factor, level = arguments
        sigma = np.log(error_factor) / special.ndtri(level)
        mu = np.log(mean) - sigma**2 / 2
    valid = (sigma >= 0) & np.isfinite(mu)
    return valid, np.exp(mu + sigma**2 / 2), lambda u: np.exp(mu + sigma * special.ndtri(u))


def _gamma(shape: Array, scale: Array) -> _Deviate:
    return (shape > 0) & (scale > 0), shape * scale, lambda u: scale * special.gammaincinv(shape, u)


def _beta(a: Array, b: Array) -> _Deviate:
    return (a > 0) & (b > 0), a / (a + b), lambda u: special.betaincinv(a, b, u)


def _histogram(*arguments: Array) -> _Deviate:
    table = np.array(np.broadcast_arrays(*map(np.atleast_1d, arguments)))
    edges, weights = np.vstack([table[:1], table[1::2]]), table[2::2]
    fractions, widths = weights / weights.sum(axis=0), np.diff(edges, axis=0)
    before = fractions.cumsum(axis=0) - fractions

    def quantile(u: Array) -> Array:
        filled = np.where(fractions > 0, np.clip((u - before) / fractions, 0, 1), u > before)
        return edges[0] + (filled * widths).sum(axis=0)

    return (
        (widths > 0) & (fractions >= 0),
        (fractions * (edges[1:] - widths / 2)).sum(axis=0),
        quantile,
    )


_DEVIATES: dict[str, tuple[Callable[..., _Deviate], tuple[int, ...]]] = {
    "uniform-deviate": (_uniform, (2,)),
    "normal-deviate": (_normal, (2,)),
    "lognormal-deviate": (_lognormal, (2, 3)),
    "gamma-deviate": (_gamma, (2,)),
    "beta-deviate": (_beta, (2,)),
    "histogram": (_histogram, ()),
}


def parsed(tag: Tag, labels: Iterator[str]) -> Expression:
    """As it is written. `units.followed` then resolves its parameters and converts its units."""
    if tag.kind in ("parameter", TIME):
        tag.holding(0)
        return Expression(tag.kind, (), tag)
    if tag.kind in ("pi", "bool", "int", "float"):
        tag.holding(0)
        return constant(_number(tag), tag)
    known = _OPERATIONS | _DEVIATES
    if tag.kind not in known:
        remedy = suggestion(tag.kind, [*known, "float", "int", "parameter", TIME])
        raise tag.error(f"<{tag.kind}> is not supported as an expression. {remedy}")
    if tag.kind == "periodic-test" and len(tag.children) == 11:
        raise tag.error(
            "<periodic-test> with 11 arguments is not supported. Use the form with 4 or 5, or "
            "replace the event by a tested component in a study."
        )
    children = tag.holding(*known[tag.kind][1])
    if tag.kind == "switch":
        children = [*_pairs(children[:-1], "case"), children[-1]]
    elif tag.kind == "histogram":
        children = [children[0], *_pairs(children[1:] or children, "bin")]
    label = next(labels) if tag.kind in _DEVIATES else ""
    inputs = tuple(parsed(child, labels) for child in children)
    doubt = _HISTOGRAM if tag.kind == "histogram" else ""
    return Expression(tag.kind, inputs, tag, label=label, doubt=doubt)


def constant(value: float, tag: Tag) -> Expression:
    return Expression("value", (), tag, value)


def readings(expressions: Iterable[Expression]) -> list[str]:
    """Warnings about what these expressions could have been taken to mean."""
    return sorted({node.doubt for top in expressions for node in inputs_first(top) if node.doubt})


def _pairs(tags: list[Tag], kind: str) -> list[Tag]:
    for tag in tags:
        if tag.kind != kind:
            raise tag.error(f"<{tag.kind}> stands where a <{kind}> belongs. Correct it.")
    return [child for tag in tags for child in tag.holding(2)]


def _number(tag: Tag) -> float:
    if tag.kind in ("pi", "bool"):
        return math.pi if tag.kind == "pi" else float(tag.truth())
    text = tag["value"]
    try:
        if math.isfinite(value := float(text)) and "_" not in text:
            return value
    except ValueError:
        pass
    raise tag.error(f"{text!r} is not a number. Write it like 0.001 or 1e-3.")


class Values:
    """Expressions at one time. `levels` gives a deviate's uniform draws; without it, its mean."""

    def __init__(self, time: float, levels: Callable[[Expression], Any] | None = None) -> None:
        self._time, self._levels, self.are_drawn = time, levels, levels is not None
        self._known: dict[Expression, Any] = {}

    def __call__(self, expression: Expression) -> Any:
        with np.errstate(all="ignore"):
            for node in inputs_first(expression):
                if node not in self._known:
                    self._known[node] = np.asarray(self._value(node), float)
        return self._known[expression]

    def _value(self, node: Expression) -> Any:
        if not node.inputs:
            return self._time if node.kind == TIME else node.value
        arguments = [self._known[inner] for inner in node.inputs]
        if node.kind in _BUILT_IN:
            if not self._levels and any(np.any(argument < 0) for argument in arguments):
                raise node.tag.error(f"<{node.kind}> has a negative argument. Correct it.")
            arguments = [np.maximum(argument, 0) for argument in arguments]
        if node.kind in _OPERATIONS:
            return _OPERATIONS[node.kind][0](*arguments)
        valid, mean, quantile = _DEVIATES[node.kind][0](*arguments)
        if not np.all(valid):
            raise node.tag.error(f"the arguments of <{node.kind}> are out of range. Correct them.")
        return quantile(self._levels(node)) if self._levels else mean
