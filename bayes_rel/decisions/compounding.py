"""Repairs whose effects compound: where they take the failure rate in the long run."""

from __future__ import annotations

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.decisions.new_unit import NewUnit, column
from bayes_rel.errors import InputError
from bayes_rel.processes.unit import FailureMode


def lasting_fraction(mode: FailureMode) -> Floats:
    """The fraction of all that has built up, however long ago, that a repair removes."""
    effect = mode.repair
    older = column(effect.older)
    return np.where((older == 0) & (column(effect.recent) == 1), 1.0, older)


def rate_exponent(mode: FailureMode) -> Floats:
    """The a with which the rate at the n-th failure grows like n^a; NaN if nothing compounds.

    It is infinite where the rate grows, or falls, faster than any power.
    """
    effect, growth = mode.repair, column(mode.law.limit[1])
    lasting, log_factor = lasting_fraction(mode), np.log(column(effect.acceleration))
    is_sped, is_harmed = log_factor != 0, (lasting < 0) & (growth != 0)
    if np.any(is_sped & (lasting <= 0) & (growth <= -1)):
        raise InputError(
            "its repairs change the speed of ageing while its hazard dies away, and the long-run "
            "rate of that is not known. Use pm-interval or a sweep, which have a horizon."
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        # Harm multiplies the age, or the intensity, by 1 − rho. Else H grows by about 1 a failure.
        power = growth if effect.kind == "age" else 1.0
        by_harm = np.where(is_harmed, power * np.log1p(-np.minimum(lasting, 0)), 0)
        by_age = np.where(lasting == 0, 1 - 1 / (growth + 1), 0)
    factors = {key: log_factor * (effect.speedup == key) for key in ("linear", "sqrt", "log")}
    fastest = factors["linear"] + by_harm
    fastest = np.where(fastest == 0, factors["sqrt"], fastest)
    found = np.where(fastest == 0, factors["log"] + by_age, np.copysign(np.inf, fastest))
    return np.where((is_sped | is_harmed) & (column(mode.factor) > 0), found, np.nan)


def explodes(unit: NewUnit) -> Floats:
    """Whether each draw's gaps between failures add up to a finite time."""
    return np.any(np.broadcast_arrays(*(rate_exponent(m) > 1 for m in unit.process.wears)), axis=0)
