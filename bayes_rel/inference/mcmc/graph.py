"""A problem as a PyMC model, and that model's log density as one compiled function."""

from __future__ import annotations

import copy
import dataclasses
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_rel._jit.pytensor_link import without_overhead
from bayes_rel.arguments import Floats
from bayes_rel.arrays import Array
from bayes_rel.distributions import support
from bayes_rel.inference.coordinates import Axis
from bayes_rel.inference.mcmc.tensors import TENSORS
from bayes_rel.inference.problem import Problem, total_log_likelihood
from bayes_rel.parameters import Parameter

# isort: split
# After `tensors`, which imports ArviZ quietly.
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.traversal import graph_inputs

_PRIORS: dict[str, Callable[..., tuple[Any, dict[str, Any]]]] = {
    "weibull": lambda shape, scale: (pm.Weibull, {"alpha": shape, "beta": scale}),
    "exponential": lambda mean=None, rate=None: (
        pm.Exponential,
        {"lam": rate} if mean is None else {"scale": mean},
    ),
    "gamma": lambda shape, scale: (pm.Gamma, {"alpha": shape, "beta": 1 / scale}),
    "lognormal": lambda **given: (pm.LogNormal, given),
    "uniform": lambda **given: (pm.Uniform, given),
    "beta": lambda **given: (pm.Beta, given),
    "normal": lambda **given: (pm.Normal, given),
}

# The first two go by memory addresses, so each process would get a graph of its own: it would miss
# the disk cache, and round differently under one seed. Without them, the third can loop for ever.
_UNWANTED_REWRITES = ("inplace", "ShapeOpt", "fuse_indexed_into_elemwise")

_BUILDING = threading.Lock()
# Every number is an input of the graph, so a fit to other data finds its function here.
_COMPILED: list[tuple[list[Any], Any, Any]] = []


@dataclasses.dataclass(frozen=True, eq=False)
class LogDensity:
    """The log posterior as a graph of z, at the sampling coordinates centre + factor·z.

    `inputs` are z, centre and factor, and then one for each of the data's and priors' `numbers`.
    """

    inputs: list[Any]
    graph: Any
    numbers: tuple[Array, ...]

    def compiled(self) -> Any:
        """A Numba function of the inputs, which gives the density and its gradient by z."""
        with _BUILDING:
            return _compiled(self.inputs, self.graph)

    def arguments(self, centre: Floats, factor: Floats) -> tuple[Array, ...]:
        """The values of the inputs after z."""
        return np.array(centre), np.array(factor, order="C"), *self.numbers

    def as_pymc(self, centre: Floats, factor: Floats) -> pm.Model:
        """The same density as a model of z, for PyMC's own sampler."""
        with pm.Model(model=None) as model:
            values = [pm.Flat("z", shape=len(centre)), *self.arguments(centre, factor)]
            pairs = zip(self.inputs, values, strict=True)
            given = {one: one.type.filter_variable(pt.as_tensor(value)) for one, value in pairs}
            pm.Potential("density", graph_replace(self.graph, given, strict=False))
        return model


def pymc_model(problem: Problem, *, for_users: bool = True) -> pm.Model:
    """For users, priors are cut to their ranges, and no stand-in is named where none need be.

    The sampler's coordinates keep each parameter in its range, and it samples the stand-ins.
    """
    with pm.Model() as model:
        fixed = {name: pm.Data(name, np.float64(value)) for name, value in problem.fixed.items()}
        data = _as_pymc_data(problem.data, "data")
        anchors = {
            name: _as_pymc_data(one, f"anchor_{name}") for name, one in problem.anchors.items()
        }
        sampled = {one.name: one for one in problem.sampled}
        values = fixed | {
            name: _prior(one, for_users) for name, one in sampled.items() if not one.anchor
        }
        for name, anchor in anchors.items():
            if for_users and (line := anchor.line(TENSORS, data, values)):
                prior, (offset, slope) = sampled[name].prior, line
                mu, sigma = (np.asarray(prior.parameters[key], float) for key in ("mu", "sigma"))
                family, _ = _PRIORS[prior.name]()
                values[name] = family(name, mu=offset + slope * mu, sigma=abs(slope) * sigma)
            else:
                value = anchor.value(TENSORS, data, _prior(sampled[name], for_users), values)
                values[name] = pm.Deterministic(name, value)
        pm.Potential("likelihood", total_log_likelihood(TENSORS, problem.model, data, values))
    return model


def log_density(problem: Problem) -> LogDensity:
    # A Dask worker runs several fits on threads, and PyTensor's rewrites are not safe for that.
    with _BUILDING:
        return _log_density(problem)


def _log_density(problem: Problem) -> LogDensity:
    model = pymc_model(problem, for_users=False)
    z, centre, factor = pt.dvector("z"), pt.dvector("centre"), pt.dmatrix("factor")
    x = centre + (factor * z).sum(axis=1)
    density, substitutes = 0.0, {}
    for position, parameter in enumerate(problem.sampled):
        variable = model[_name_of(parameter)]
        axis = Axis.of(parameter)
        origin, unit = (pytensor.shared(np.float64(number)) for number in (axis.origin, axis.unit))
        value, log_jacobian = axis._replace(origin=origin, unit=unit).sampled(TENSORS, x[position])
        substitutes[variable] = value
        density = density + pm.logp(variable, value) + log_jacobian
    density = density + clone_replace(model["likelihood"], substitutes)

    shared = [v for v in graph_inputs([density]) if isinstance(v, pytensor.compile.SharedVariable)]
    slots = [variable.type() for variable in shared]
    graph = clone_replace(density, dict(zip(shared, slots, strict=True)))
    numbers = tuple(np.array(variable.get_value(), order="C") for variable in shared)
    return LogDensity([z, centre, factor, *slots], graph, numbers)


def _compiled(inputs: list[Any], density: Any) -> Any:
    for known_inputs, known_density, function in _COMPILED:
        same_inputs = [v.type for v in inputs] == [v.type for v in known_inputs]
        if same_inputs and equal_computations([density], [known_density], inputs, known_inputs):
            return function
    mode = pytensor.compile.get_mode("NUMBA").excluding(*_UNWANTED_REWRITES)
    mode = mode.including("local_remove_check_parameter", "local_remove_all_assert")
    # With fast maths, newly compiled code rounds unlike cached code, and a seed gives two answers.
    with pytensor.config.change_flags(numba__fastmath=False), warnings.catch_warnings():
        # These graphs multiply no matrices, so PyTensor's advice on BLAS does not apply.
        warnings.filterwarnings("ignore", message=".*BLAS")
        stable = pm.pytensorf.rewrite_pregrad(clone_replace(density))
        outputs = [stable, pytensor.grad(stable, inputs[0])]
        function = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")
    _COMPILED.append((inputs, density, without_overhead(function)))
    return without_overhead(function)


def _name_of(parameter: Parameter) -> str:
    return f"{parameter.name}_anchored" if parameter.anchor else parameter.name


def _prior(parameter: Parameter, truncate: bool) -> Any:
    name = _name_of(parameter)

    def data(key: str, value: Any) -> Any:
        return pm.Data(f"prior_{name}_{key}", np.float64(value))

    given = {key: data(key, value) for key, value in parameter.prior.parameters.items()}
    family, arguments = _PRIORS[parameter.prior.name](**given)
    reach, allowed = support(parameter.prior), parameter.range
    if not truncate or (reach.lower, reach.upper) == (allowed.lower, allowed.upper):
        return family(name, **arguments)
    cuts = {"lower": allowed.lower, "upper": allowed.upper}
    ends = {key: data(f"cut_{key}", end) for key, end in cuts.items() if np.isfinite(end)}
    return pm.Truncated(name, family.dist(**arguments), **ends)


def _as_pymc_data(item: Any, name: str) -> Any:
    """A model's data with every float and numeric array turned into `pm.Data`."""
    if isinstance(item, float) or (isinstance(item, np.ndarray) and item.dtype.kind in "fi"):
        return pm.Data(name, np.asarray(item))
    if isinstance(item, dict):
        return {key: _as_pymc_data(v, f"{name}_{i}") for i, (key, v) in enumerate(item.items())}
    if isinstance(item, list):
        return [_as_pymc_data(value, f"{name}_{i}") for i, value in enumerate(item)]
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        converted = copy.copy(item)
        for field in dataclasses.fields(item):
            value = _as_pymc_data(getattr(item, field.name), f"{name}_{field.name}")
            object.__setattr__(converted, field.name, value)
        return converted
    return item
