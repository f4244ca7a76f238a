"""The array namespace `xp` that likelihoods are written against, in its NumPy form.

`tensors.py` offers the same names over PyTensor, so one set of lines serves both.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from scipy import special
from scipy.linalg import blas

Array: TypeAlias = Any
Namespace: TypeAlias = Any
Values: TypeAlias = Mapping[str, Array]

# Stands in for zero under a logarithm, so that values and gradients stay finite.
TINY = 1e-300


def _recurrence(factor: Array, term: Array) -> Array:
    """y[i] = factor[i]·y[i − 1] + term[i] along the last axis, whose first factor must be 0."""
    factor, term = np.broadcast_arrays(factor, term)
    # The recurrence is a bidiagonal system, which BLAS solves in one pass.
    bands = np.zeros((2, factor.size), order="F")
    bands[1, :-1] = -factor.ravel()[1:]
    return blas.dtbsv(1, bands, term.ravel(), lower=1, diag=1).reshape(term.shape)


def _summed_out(
    kernel: Any, outputs: int, owners: Array, terms: Array, shared: list[Array], *structure: Array
) -> Array:
    """The first of a Numba kernel's `outputs` vectors: some separate log-likelihoods.

    Each of the `terms` belongs to one of them, as `owners` says, and the `shared` numbers to all.
    The next two outputs are the gradients: by each term, and for each log-likelihood by `shared`.
    """
    return kernel(terms, np.array(shared, dtype=float), owners, *structure)[0]


NUMPY = SimpleNamespace(
    exp=np.exp,
    expm1=np.expm1,
    log=np.log,
    log1p=np.log1p,
    logaddexp=np.logaddexp,
    maximum=np.maximum,
    minimum=np.minimum,
    where=np.where,
    sigmoid=special.expit,
    gammaln=special.gammaln,
    gammaincc=special.gammaincc,
    log_ndtr=special.log_ndtr,
    recurrence=_recurrence,
    summed_out=_summed_out,
)


def log_chance(xp: Namespace, exposure: Array) -> Array:
    """log(1 − exp(−exposure)): the log chance of a failure, accurate for small exposures."""
    return xp.log(-xp.expm1(-xp.maximum(exposure, TINY)))
