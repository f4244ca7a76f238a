"""A PyMC distribution as a prior. NUTS uses its own density, and all else a fine histogram."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bayes_rel.core.arguments import REAL, Range, numbers, set_fields
from bayes_rel.core.distributions.distribution import Distribution
from bayes_rel.core.errors import InputError

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

# Cells are narrow in the body and widen outwards, to ten thousand quartile ranges.
_OFFSETS = np.sinh(np.linspace(-10, 10, 6001))
_NEGLIGIBLE = 1e-15


@dataclass(frozen=True, kw_only=True, repr=False)
class FromPyMC(Distribution):
    """`variable` is PyMC's own, which a saved fit cannot keep."""

    label: str
    edges: Sequence[float]
    masses: Sequence[float]
    lower: float | None
    upper: float | None
    variable: Any = field(default=None, compare=False, init=False)

    name = "pymc"
    _ranges: ClassVar = {}
    _freedom = 0

    def __post_init__(self) -> None:
        for key in ("edges", "masses"):
            set_fields(self, **{key: tuple(numbers(key, getattr(self, key), REAL).tolist())})

    @property
    def is_uncertain(self) -> bool:
        return False

    @property
    def parameters(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("label", "edges", "masses", "lower", "upper")}

    @property
    def _support(self) -> Range:
        lower = -math.inf if self.lower is None else self.lower
        return Range(lower, math.inf if self.upper is None else self.upper)

    @cached_property
    def _histogram(self) -> Any:
        from scipy import stats

        return stats.rv_histogram((self.masses, self.edges), density=False)

    def _scipy(self, stats: ModuleType, **values: float) -> rv_frozen:
        return self._histogram

    def __repr__(self) -> str:
        return f"PyMC's {self.label}"


def from_pymc(name: str, value: Any) -> Any:
    """Turn `pm.Gamma.dist(2, 1)` into a distribution; pass all else on."""
    if not type(value).__module__.startswith("pytensor"):
        return value
    try:
        with np.errstate(all="ignore"):
            return _tabulated(value)
    except Exception as error:  # PyMC refuses in many ways.
        raise InputError(
            f"{name} must be a proper, continuous PyMC distribution of one number, with numbers "
            f"as its parameters ({error}). For anything else, write the model with observe."
        ) from None


def _tabulated(variable: Any) -> FromPyMC:
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pymc.distributions.shape_utils import change_dist_size
    from pymc.printing import str_for_dist
    from pymc.pytensorf import rvs_in_graph

    def evaluated(graph: Any) -> Any:
        return pytensor.function([], graph, mode="FAST_COMPILE")()

    if variable.ndim or not variable.dtype.startswith("float"):
        raise ValueError("this one is discrete, or of several numbers")
    with pm.Model(model=None) as model:
        named = model.register_rv(change_dist_size(variable, ()), "x")
    inputs, transform = named.owner.inputs, model.rvs_to_transforms[named]
    many = change_dist_size(variable, 400)
    drawn = pt.constant(pm.draw(many, random_seed=0, mode="FAST_COMPILE"), dtype="float64")
    if rvs_in_graph(pm.logp(variable, drawn, warn_rvs=False)):
        raise ValueError("this one has random parameters")
    free = evaluated(transform.forward(drawn, *inputs) if transform else drawn)
    low, middle, high = np.quantile(free, [0.25, 0.5, 0.75])
    grid = middle + (high - low) * _OFFSETS
    places = pt.constant(np.concatenate([[-np.inf, np.inf], grid, (grid[1:] + grid[:-1]) / 2]))
    values = transform.backward(places, *inputs) if transform else places
    slopes = transform.log_jac_det(places, *inputs) if transform else 0
    values, logs = evaluated([values, pm.logp(variable, values) + slopes])
    masses = np.nan_to_num(np.exp(logs[2 + len(grid) :]), posinf=0) * np.diff(grid)
    edges = values[2 : 2 + len(grid)]
    if edges[0] > edges[-1]:
        edges, masses = edges[::-1], masses[::-1]
    kept = np.flatnonzero((masses > _NEGLIGIBLE) & (np.diff(edges) > 1e-290))
    if abs(masses[kept].sum() - 1) > 0.01:
        raise ValueError("its density does not add up to 1")
    ends = [float(end) if math.isfinite(end) else None for end in sorted(values[:2])]
    prior = FromPyMC(
        label=str_for_dist(variable, formatting="plain").split("~")[-1].strip(),
        edges=edges[[*kept, kept[-1] + 1]],
        masses=masses[kept],
        lower=ends[0],
        upper=ends[1],
    )
    set_fields(prior, variable=variable)
    return prior
