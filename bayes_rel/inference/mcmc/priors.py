"""Our distributions as PyMC's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from bayes_rel.distributions import Distribution, FromPyMC
from bayes_rel.errors import InputError
from bayes_rel.inference.mcmc.tensors import TENSORS

# isort: split
# After `tensors`, which imports ArviZ quietly.
import pymc as pm

_FAMILIES: dict[str, Callable[..., Any]] = {
    "weibull": lambda shape, scale: pm.Weibull.dist(alpha=shape, beta=scale),
    "exponential": lambda mean=None, rate=None: pm.Exponential.dist(lam=rate, scale=mean),
    "gamma": lambda shape, scale: pm.Gamma.dist(alpha=shape, beta=1 / scale),
    "inverse-gamma": lambda shape, scale: pm.InverseGamma.dist(alpha=shape, beta=scale),
    "lognormal": pm.LogNormal.dist,
    "uniform": pm.Uniform.dist,
    "beta": pm.Beta.dist,
    "normal": pm.Normal.dist,
    "half-normal": pm.HalfNormal.dist,
}
Wrap = Callable[[str, Any], Any]


def unnamed(prior: Distribution, wrap: Wrap) -> Any:
    """`wrap` makes a tensor of each of its parameters."""
    if not isinstance(prior, FromPyMC):
        return _FAMILIES[prior.name](**{key: wrap(key, x) for key, x in prior.parameters.items()})
    if prior.variable is None:
        raise InputError(
            f"a saved fit cannot keep the code of {prior}. Make the model again with that prior, "
            "and fit all the records."
        )
    return prior.variable


def log_prior(prior: Distribution, value: Any, wrap: Wrap) -> Any:
    """Up to a constant, for a value within its range."""
    if prior.name == "log-uniform":
        return -TENSORS.log(value)
    return pm.logp(unnamed(prior, wrap), value)
