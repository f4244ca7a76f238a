"""Likelihood-ratio tests of parameter values, right on a boundary too."""

from collections.abc import Mapping
from typing import NamedTuple

from scipy import special

from bayes_rel.arguments import known_keys, number
from bayes_rel.errors import InputError
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.mle.search import search
from bayes_rel.inference.problem import Problem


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
