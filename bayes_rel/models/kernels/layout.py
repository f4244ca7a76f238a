"""The records that compiled code works on. Importing this does not load Numba."""

from typing import Any, TypeAlias

import numpy as np

# A NumPy record, or an array of them, as compiled code sees it.
Record: TypeAlias = Any
Table: TypeAlias = Any

LAWS = (
    "constant",
    "weibull",
    "exponential",
    "gamma",
    "lognormal",
    "log-linear",
    "rational",
    "uniform",
    "normal",
    "beta",
)
CONSTANT, WEIBULL, EXPONENTIAL, GAMMA, LOGNORMAL, LOG_LINEAR, RATIONAL, UNIFORM, NORMAL, BETA = (
    range(10)
)

EFFECTS = (
    "minimal",
    "renewal",
    "age",
    "intensity",
    "environment age",
    "environment intensity",
    "switching",
)
MINIMAL, RENEWAL, AGE, INTENSITY, ENVIRONMENT_AGE, ENVIRONMENT_INTENSITY, SWITCHING = range(7)
ENDLESS = 0


def record(**fields: Any) -> np.dtype:
    """A record type. Its fields all take eight bytes, so flags are integers."""
    kinds = {int: np.int64, float: np.float64}
    return np.dtype([(name, kinds.get(kind, kind)) for name, kind in fields.items()], align=True)


STREAM = record(state=np.uint64)
LAW = record(kind=int, first=float, second=float)
EFFECT = record(kind=int, rho=float, memory=int)

# `process.Wear` explains these.
WEAR_NUMBERS = {
    "factor": float,
    "severity": float,
    "p_after_perfect": float,
    "p_after_minimal": float,
    "age": float,
    "elapsed": float,
    "relief": float,
    "mark": float,
    "after_perfect": int,
}
WEAR = record(law=LAW, repair=EFFECT, pm=EFFECT, **WEAR_NUMBERS)

# A birth's `quota`, unless it is 0, ends the unit's record at that many failures.
STEP = record(unit=int, time=float, event=int, pm_type=int, factor=float, quota=int)
LOGGED_UNIT = record(
    stream=STREAM,
    repairable=float,
    decay=float,
    p_demand=float,
    dormant=int,
    first_failures=int,
    now=float,
    failures=int,
    broken=int,
    cause=int,
)
LOGGED_FAILURE = record(unit=int, time=float, step=int, mode=int, perfect=int, replaced=int)
