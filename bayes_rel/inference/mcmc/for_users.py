"""The likelihood as an observed variable: in the user's own PyMC model, or under our priors."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from pytensor.tensor.variable import TensorVariable

from bayes_rel.core.arguments import known_keys, number
from bayes_rel.core.arrays import Array
from bayes_rel.core.distributions import FromPyMC, support
from bayes_rel.core.errors import InputError, listing
from bayes_rel.core.parameters import Parameter
from bayes_rel.inference.likelihood import total_log_likelihood
from bayes_rel.inference.mcmc.graph import unnamed
from bayes_rel.inference.mcmc.tensors import TENSORS, as_tensors, double_precision
from bayes_rel.inference.problem import Problem

# isort: split
# After `tensors`, which imports ArviZ quietly.
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size


def observe(problem: Problem, name: str, given: Mapping[str, Any]) -> TensorVariable:
    if pm.Model.get_context(error_if_none=False) is None:
        raise InputError("observe adds to a PyMC model. Call it within `with pm.Model():`.")
    if problem.candidates:
        raise InputError("auto stands for no one model. Name one.")
    sds = {grouping.sd for grouping in problem.groupings}
    ranges = {
        parameter.name: parameter.range
        for parameter in problem.parameters
        if parameter.name not in sds
    }
    sizes = dict.fromkeys(ranges, 1) | {
        grouping.vector: len(grouping.names) for grouping in problem.groupings
    }
    known_keys(given, sizes, "parameter")
    values = {**problem.fixed, **given}
    if missing := [key for key in sizes if key not in values]:
        raise InputError(f"no value is given for {listing(missing)}. Give each by name.")
    for key in (key for key in ranges if isinstance(values[key], Real)):
        values[key] = np.float64(number(key, values[key], ranges[key]))
    packed = pt.concatenate([_vector(key, values[key], size) for key, size in sizes.items()])
    design, firsts = problem.design, dict(zip(sizes, np.cumsum([0, *sizes.values()]), strict=False))
    flat = [*ranges, *problem.effects]

    def logp(value: TensorVariable, packed: TensorVariable) -> TensorVariable:
        with double_precision():
            row = packed.ravel()
            p = {
                key: row[at] if key in ranges else row[at : at + sizes[key]]
                for key, at in firsts.items()
            }
            data = as_tensors(problem.data, pt.constant)
            terms = problem.model.log_terms(TENSORS, data, p)[design.terms] * design.weights
            by_observation = pt.inc_subtensor(pt.zeros(len(design.observed))[design.owners], terms)
            # The density is that of the whole record, of which the value is only a summary.
            by_observation = pt.where(
                pt.isclose(value, design.observed, rtol=1e-5, atol=0), by_observation, np.nan
            )
            inside = [
                (p[key] >= allowed.lower) & (p[key] <= allowed.upper)
                for key, allowed in ranges.items()
            ]
            return pt.where(pt.all(pt.stack(inside)), by_observation, -np.inf)

    def random(packed: Array, rng: Any = None, size: Any = None) -> Array:
        shape = tuple(size or design.observed.shape)
        rows = np.broadcast_to(packed, (*shape, len(flat)))[..., 0, :].reshape(-1, len(flat))
        p = {key: np.array(column, float) for key, column in zip(flat, rows.T, strict=True)}
        for key, allowed in ranges.items():
            for end in (p[key].min(), p[key].max()):
                number(f"each draw of {key}", float(end), allowed)
        with np.errstate(all="ignore"):
            return np.asarray(design.replay(p, rng), design.observed.dtype).reshape(shape)

    return pm.CustomDist(
        name,
        packed,
        logp=logp,
        random=random,
        signature="(k)->()",
        dtype="int64" if design.observed.dtype.kind == "i" else "floatX",
        observed=design.observed,
    )


def _vector(name: str, value: Any, size: int) -> TensorVariable:
    try:
        tensor = pt.as_tensor_variable(value).astype("float64")
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(f"{name} must be a tensor or a number, not {value!r}.") from None
    shape = tensor.type.shape
    if shape not in (((), (1,)) if size == 1 else ((size,), (None,))):
        wanted = "one number. Index it" if size == 1 else f"a vector of {size}, one for each group"
        raise InputError(f"{name} has the shape {shape}, and must be {wanted}.")
    return pt.specify_shape(tensor.ravel(), (size,))


def pymc_model(problem: Problem) -> pm.Model:
    """Priors are cut to their ranges, and no stand-in is named where none need be."""
    with double_precision(), pm.Model(model=None) as model:
        data, sampled = as_tensors(problem.data, pt.constant), problem.under_priors
        values = {name: pm.Data(name, np.float64(value)) for name, value in problem.fixed.items()}
        values |= {
            parameter.name: _named(parameter.name, parameter)
            for parameter in sampled.unknown
            if not parameter.anchor
        }
        parameters = {parameter.name: parameter for parameter in sampled.unknown}
        for name, plain in sampled.reparameterisations.items():
            reparameterisation, prior = as_tensors(plain, pt.constant), parameters[name].prior
            if line := reparameterisation.line(TENSORS, data, values):
                mu, sigma = (np.asarray(prior.parameters[key], float) for key in ("mu", "sigma"))
                family = pm.Normal if prior.name == "normal" else pm.LogNormal
                values[name] = family(name, mu=line[0] + line[1] * mu, sigma=abs(line[1]) * sigma)
            else:
                restated = problem.restated[name].name if name in problem.restated else None
                stand_in = _named(restated or f"{name}_anchored", parameters[name])
                values[name] = pm.Deterministic(
                    name, reparameterisation.value(TENSORS, data, stand_in, values)
                )
        for grouping in problem.groupings:
            model.add_coord(dimension := f"{grouping.suffix}_group", grouping.labels)
            scores = pm.Normal(
                f"score_{grouping.suffix}", dims=dimension, shape=len(grouping.names)
            )
            effects = values.pop(grouping.sd) * scores
            values[grouping.vector] = pm.Deterministic(grouping.vector, effects, dims=dimension)
        observe(problem, "records", values)
        pm.Deterministic("likelihood", total_log_likelihood(TENSORS, problem.model, data, values))
    return model


def _named(name: str, parameter: Parameter) -> TensorVariable:
    prior, allowed = parameter.prior, parameter.range
    if prior.name == "log-uniform":
        logs = np.log([allowed.lower, allowed.upper])
        return pm.Deterministic(name, pt.exp(pm.Uniform(f"log_{name}", *logs)))

    def data(key: str, value: Any) -> TensorVariable:
        return pm.Data(f"prior_{name}_{key}", np.float64(value))

    variable, reach = unnamed(prior, data), support(prior)
    if isinstance(prior, FromPyMC):
        # A copy, with a random stream of its own, as one distribution may serve twice.
        variable = change_dist_size(variable, ())
    if (reach.lower, reach.upper) == (allowed.lower, allowed.upper):
        return pm.modelcontext(None).register_rv(variable, name)
    cuts = {"lower": allowed.lower, "upper": allowed.upper}
    ends = {key: data(f"cut_{key}", end) for key, end in cuts.items() if np.isfinite(end)}
    return pm.Truncated(name, variable, **ends)
