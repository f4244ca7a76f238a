"""Draws and predictive samples as ArviZ takes them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_rel.core.arguments import Floats, chosen_seed, whole_number
from bayes_rel.core.arrays import NUMPY, Array, ParameterDraws, distinct_draws, draw_count
from bayes_rel.core.distributions import Jeffreys
from bayes_rel.core.errors import InputError
from bayes_rel.inference.likelihood import Design
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.priors import prior_draws

if TYPE_CHECKING:
    import xarray

PREDICTIVE_DRAWS = 1000
_MOST_NUMBERS = 25_000_000


def reported(problem: Problem, parameters: ParameterDraws, chains: int) -> dict[str, Floats]:
    """The parameters that were estimated and the derived quantities, by chain and draw."""
    values = {
        **parameters,
        **{name: quantity.at(parameters) for name, quantity in problem.derived.items()},
    }
    return {name: values[name].reshape(chains, -1) for name in problem.meanings}


def draws_group(problem: Problem, parameters: ParameterDraws, chains: int) -> xarray.Dataset:
    """What is `reported`, and each grouping's effects along a dimension of its own."""
    import xarray

    shape = chains, draw_count(parameters) // chains, -1
    values = {
        name: (("chain", "draw"), np.array(x))
        for name, x in reported(problem, parameters, chains).items()
    }
    group = xarray.Dataset(values, {"chain": np.arange(chains), "draw": np.arange(shape[1])})
    for grouping in problem.groupings:
        dimension = (
            f"{grouping.suffix}_group" if grouping.suffix in group.variables else grouping.suffix
        )
        group[grouping.vector] = (
            ("chain", "draw", dimension),
            grouping.stacked(parameters).reshape(shape),
        )
        group.coords[dimension] = grouping.labels
    return group


def affordable(problem: Problem, draws: int) -> int:
    draws = whole_number("draws", draws, least=10, most=10**6)
    return min(draws, max(_MOST_NUMBERS // len(problem.design.observed), 10))


def prior_predictive(problem: Problem, draws: int, seed: int | None) -> Any:
    from bayes_rel.inference._compat import inference_data

    rates = (parameter for parameter in problem.sampled if parameter.prior == parameter.jeffreys)
    if any(isinstance(problem.model.priors.get(rate.name), Jeffreys) for rate in rates):
        raise InputError("Jeffreys's prior of a rate is improper, so it predicts nothing.")
    if not problem.unknown:
        raise InputError("every parameter is fixed, so there is no prior. Use simulate.")
    rng, design = np.random.default_rng(chosen_seed(seed)), problem.design
    p = prior_draws(problem, affordable(problem, draws), rng)
    return inference_data(
        {
            "prior": draws_group(problem, p, 1),
            "prior_predictive": _observations(design, _replayed(design, p, rng), 1),
            "observed_data": _observations(design, design.observed),
        }
    )


def posterior_predictive(
    problem: Problem, parameters: ParameterDraws, chains: int, seed: int | None, *, break_ties: bool
) -> Any:
    from bayes_rel.inference._compat import inference_data

    rng, design = np.random.default_rng(chosen_seed(seed)), problem.design
    observed, replayed = design.observed, _replayed(design, parameters, rng)
    if break_ties:
        # Counts are spread over their unit steps, and ages over a sliver of themselves.
        observed, replayed = (
            x + rng.uniform(-0.5, 0.5, x.shape) * (1 if x.dtype.kind == "i" else 1e-9 * x)
            for x in (observed, replayed)
        )
    draws, places = distinct_draws(parameters)
    with np.errstate(all="ignore"):
        terms = (problem.model.log_terms(NUMPY, problem.data, draw) for draw in draws)
        pointwise = np.array([*map(design.pointwise, terms, draws)])[places]
    return inference_data(
        {
            "posterior": draws_group(problem, parameters, chains),
            "posterior_predictive": _observations(design, replayed, chains),
            "log_likelihood": _observations(design, pointwise, chains),
            "observed_data": _observations(design, observed),
        }
    )


def _replayed(design: Design, parameters: ParameterDraws, rng: np.random.Generator) -> Array:
    with np.errstate(all="ignore"):
        replayed = design.replay(parameters, rng)
    return np.asarray(replayed, design.observed.dtype).reshape(draw_count(parameters), -1)


def _observations(design: Design, values: Array, chains: int | None = None) -> xarray.Dataset:
    import xarray

    size = values.shape[-1]
    coordinates = {"observation": np.arange(size) if design.labels is None else [*design.labels]}
    if chains:
        values = values.reshape(chains, -1, size)
        coordinates = {"chain": np.arange(chains), "draw": np.arange(values.shape[1])} | coordinates
    return xarray.Dataset({design.name: (tuple(coordinates), values)}, coordinates)
