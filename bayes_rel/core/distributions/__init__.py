"""Lives, durations, priors and uncertain parameters: one vocabulary for all four."""

from bayes_rel.core.distributions.distribution import (
    Constant,
    Distribution,
    Uncertain,
    duration,
    from_table,
    marked_stand_in,
    stand_in_numbers,
    support,
    to_table,
    uncertain_number,
    within,
)
from bayes_rel.core.distributions.families import (
    Beta,
    Exponential,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    LogUniform,
    Normal,
    Uniform,
    Weibull,
)
from bayes_rel.core.distributions.from_pymc import FromPyMC, from_pymc
from bayes_rel.core.distributions.noninformative import ConstrainedNoninformative, Jeffreys

__all__ = [
    "Beta",
    "Constant",
    "ConstrainedNoninformative",
    "Distribution",
    "Exponential",
    "FromPyMC",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "Jeffreys",
    "LogNormal",
    "LogUniform",
    "Normal",
    "Uncertain",
    "Uniform",
    "Weibull",
    "duration",
    "from_pymc",
    "from_table",
    "marked_stand_in",
    "stand_in_numbers",
    "support",
    "to_table",
    "uncertain_number",
    "within",
]
