"""Profile-likelihood intervals, and likelihood-ratio tests that are right on a boundary too."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_rel.core.arguments import Floats, known_keys, number
from bayes_rel.core.arrays import NUMPY
from bayes_rel.core.errors import BayesRelError, InputError
from bayes_rel.core.parameters import Parameter
from bayes_rel.inference.coordinates import Axis
from bayes_rel.inference.likelihood import Derived, Maximum
from bayes_rel.inference.mle.newton import maximise
from bayes_rel.inference.mle.search import maximise_from, search
from bayes_rel.inference.problem import Problem
from bayes_rel.processes.reparameterisations import Growth

# A derived quantity that gets this many powers of e towards a bound is taken to reach it.
_FARTHEST = 25.0
_FEW_RECORDS, _MOST_BRANCHES = 60, 5


def profile_interval(
    problem: Problem, maximum: Maximum, parameter: Parameter, probability: float
) -> tuple[float, float]:
    """The range of values that a likelihood-ratio test at this probability does not reject."""
    if parameter.anchor and math.isfinite(parameter.range.upper):
        # Such a share is limited by its fellows, and so has no axis of its own.
        share = Derived(parameter.name, "", lambda p: p[parameter.name], parameter.range)
        return derived_interval(problem, maximum, share, probability)
    floor = maximum.log_likelihood - special.ndtri((1 + probability) / 2) ** 2 / 2
    if isinstance(parameter.anchor, Growth):
        return _through_infinity(problem, maximum, parameter, parameter.anchor, floor)
    # The accepted values can form islands, so each side starts from its outermost optimum.
    maxima = [values for values, log_likelihood in maximum.local_maxima if log_likelihood > floor]
    maxima.sort(key=lambda values: values[parameter.name])
    return (
        _end(problem, parameter, maxima[0], maxima, floor, parameter.range.lower),
        _end(problem, parameter, maxima[-1], maxima, floor, parameter.range.upper),
    )


def _through_infinity(
    problem: Problem, maximum: Maximum, parameter: Parameter, growth: Growth, floor: float
) -> tuple[float, float]:
    """An e-folding time is profiled along its stand-in. If that reaches 0, it can be anything."""
    best = maximum.values
    at = problem.point(best)[parameter.name]
    low, high = (
        _end(problem, parameter, best, [best], floor, bound, at, partial(_grown, growth))
        for bound in (parameter.range.lower, parameter.range.upper)
    )
    if low < 0 < high:
        return -math.inf, math.inf
    return _grown(growth, high), _grown(growth, low) if low else math.inf


def _grown(growth: Growth, stand_in: float) -> float:
    return float(growth.value(NUMPY, None, stand_in, {}))


def _end(
    problem: Problem,
    parameter: Parameter,
    outermost: dict[str, float],
    maxima: list[dict[str, float]],
    floor: float,
    bound: float,
    stand_in: float | None = None,
    value_of: Callable[[float], float] = float,
) -> float:
    """One end of the parameter's interval; or of its `stand_in`'s, if that is given."""
    name, centre = parameter.name, outermost[parameter.name] if stand_in is None else stand_in
    axis = Axis.of(parameter)
    if parameter.anchor and stand_in is None:
        axis = (
            axis._replace(unit=centre, reach=300.0) if axis.bounds else axis._replace(origin=centre)
        )
    inside = axis.search_coordinate(centre)
    limit = axis.limits[int((bound == parameter.range.upper) == (axis.unit > 0))]
    latest = [outermost]

    def margin(x: float) -> float:
        held = problem.fixing(**{name: value_of(axis.searched(x))})
        best = maximise_from(held, held.point(latest[0]), tolerance=1e-8)
        if best.value < floor and len(maxima) > 1:
            others = (maximise_from(held, held.point(values), tolerance=1e-8) for values in maxima)
            best = max([best, *others], key=lambda optimum: optimum.value)
        if best.value >= floor:
            latest[0] = held.values_at(best.position)
        return max(best.value - floor, -1e3)

    may_branch = len(problem.records) <= _FEW_RECORDS and len(problem.starts()) > 1
    step, most_maxima = 0.05, len(maxima) + _MOST_BRANCHES * may_branch
    while inside != limit:
        outside = inside + float(np.clip(limit - inside, -step, step))
        outside = limit if abs(outside - limit) < 1e-9 else outside
        if (beyond := margin(outside)) < 0:
            # Remembered, because a second search from a nearer start could end a little higher.
            known = {outside: beyond, inside: max(margin(inside), 1e-12)}
            root = optimize.brentq(
                lambda x, known=known: known[x] if x in known else margin(x),
                inside,
                outside,
                xtol=1e-8,
            )
            held = problem.fixing(**{name: value_of(axis.searched(root))})
            if len(maxima) == most_maxima or (higher := _other_branch(held, floor)) is None:
                return float(axis.searched(root))
            maxima, latest[0], inside, step = [*maxima, latest[0]], higher, root, 0.05
            continue
        inside, step = outside, 2 * step
    return float(bound)


def _other_branch(held: Problem, floor: float) -> dict[str, float] | None:
    """With few data, a ridge that the profile did not follow can lie above the one that it did."""
    with suppress(BayesRelError):
        if held.maximum.log_likelihood > floor + 1e-2:
            return held.maximum.values
    return None


def derived_interval(
    problem: Problem, maximum: Maximum, quantity: Derived, probability: float
) -> tuple[float, float]:
    """The least and the most that a quantity can be among the values that are not rejected."""
    drop = special.ndtri((1 + probability) / 2) ** 2 / 2
    floor = maximum.log_likelihood - drop
    maxima = [values for values, log_likelihood in maximum.local_maxima if log_likelihood > floor]
    maxima.sort(key=lambda values: float(quantity.at(values)))
    least, most, lower = (problem, maxima[0]), (problem, maxima[-1]), quantity.range.lower
    # No spring pulls a quantity to infinity or back, so the profiles that do are looked at first.
    for parameter in (
        parameter for parameter in problem.unknown if parameter.name in quantity.endless_by
    ):
        ends = profile_interval(problem, maximum, parameter, probability * (1 - 1e-4))
        for end in ends:
            held = problem.fixing(**{parameter.name: float(np.clip(end, 1e-12, 1e12))})
            there = held.values_at(maximise_from(held, held.point(maximum.values)).position)
            if np.isinf(quantity.at(there)):
                most = problem, there
            elif np.isinf(quantity.at(least[1])) and held.log_likelihood(there) > floor:
                least = held if end == parameter.range.upper else problem, there
    return (
        _derived_end(least[0], quantity, least[1], floor, drop, lower),
        _derived_end(most[0], quantity, most[1], floor, drop, quantity.range.upper),
    )


def _derived_end(
    problem: Problem,
    quantity: Derived,
    optimum: dict[str, float],
    floor: float,
    drop: float,
    bound: float,
) -> float:
    """Pull the quantity towards a bound with a spring, until the likelihood falls to `floor`.

    Wherever likelihood and spring balance, no likelier point has that value of the quantity. So
    the balance runs along the profile, and the quantity's formula need not be inverted.
    """

    def advance(values: dict[str, float]) -> float:
        value = quantity.at(values)
        with np.errstate(all="ignore"):
            return float(np.log(value) if math.isinf(bound) else -np.log(np.abs(bound - value)))

    origin, top = advance(optimum), problem.log_likelihood(optimum)
    if not problem.unknown or origin == math.inf:
        return float(quantity.at(optimum))
    if not math.isfinite(origin):
        # The quantity is 0 or endless at the optimum, so its logarithm starts from just beside it.
        beside = problem.coordinates(problem.point(optimum)) + 1e-3
        optimum = problem.values_at(beside)
        if not math.isfinite(origin := advance(optimum)):
            return float(quantity.at(optimum))
    reach = np.array([axis.reach for axis in problem.axes])
    latest = [problem.coordinates(problem.point(optimum))]

    @cache
    def balance(pull: float) -> tuple[float, float, float]:
        """How far the likelihood is from the floor, the quantity, and the fraction of pull met."""

        def objective_at(x: Floats) -> float:
            values = problem.values_at(x)
            slack = 1 - (advance(values) - origin) / pull
            total = problem.log_likelihood(values) - 20 * drop * slack * slack
            return total if math.isfinite(total) else -math.inf

        position = maximise(objective_at, latest[0], reach).position
        values = problem.values_at(position)
        fall = max(top - problem.log_likelihood(values), 0)
        if fall <= top - floor:
            latest[0] = position
        margin = math.sqrt(top - floor) - math.sqrt(fall)
        return margin, float(quantity.at(values)), (advance(values) - origin) / pull

    inside = 0.1
    # A longer spring is a weaker one, so start from a pull that the likelihood gives way to.
    while (balance(inside)[0] < 0 and inside > 1e-12) or (
        balance(inside)[2] < 0.5 and inside > 1e-7
    ):
        inside /= 4
    outside = 2 * inside
    while balance(outside)[0] >= 0:
        if outside >= _FARTHEST:
            # Where the spring is left stretched, the model itself allows no more.
            _, value, met = balance(outside)
            return float(bound) if met > 0.4 else value
        inside, outside = outside, 2 * outside
    root = optimize.brentq(lambda pull: balance(pull)[0], inside, outside, rtol=1e-7)
    return balance(root)[1]


class RatioTest(NamedTuple):
    statistic: float
    p_value: float


def ratio_test(problem: Problem, maximum: Maximum, values: Mapping[str, float]) -> RatioTest:
    """On a boundary the statistic follows an even mix of chi-squares with k − 1 and k degrees.

    That is exact in large samples for one value on its boundary, and cautious for several.
    """
    ranges = {parameter.name: parameter.range for parameter in problem.unknown}
    known_keys(values, ranges, "parameter")
    if not values:
        raise InputError("there is nothing to test. Give a parameter's value, such as rho=0.")
    held = problem.fixing(
        **{name: number(name, value, ranges[name]) for name, value in values.items()}
    ).for_search()
    restricted = search(held, [held.point(maximum.values), *held.starts()])
    statistic = 2 * (maximum.log_likelihood - restricted.log_likelihood)
    if statistic < 1e-7:
        return RatioTest(0.0, 1.0)
    tails = [
        special.chdtrc(degrees, statistic) if degrees else 0.0
        for degrees in (len(values), len(values) - 1)
    ]
    on_boundary = any(
        value in (ranges[name].lower, ranges[name].upper) for name, value in values.items()
    )
    return RatioTest(statistic, float(sum(tails) / 2 if on_boundary else tails[0]))
