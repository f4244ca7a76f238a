"""Quantities that follow from a model's parameters, and are reported beside them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_rel.arguments import NON_NEGATIVE, Range
from bayes_rel.arrays import Array, Numbers, Values
from bayes_rel.parameters import Anchor


@dataclass(frozen=True)
class Derived:
    """`formula` takes every parameter's value, or arrays of draws. It is never negative.

    A prior on it `sets` one parameter, through an anchor whose stand-in it is.
    """

    name: str
    meaning: str
    formula: Callable[[Values], Numbers]
    range: Range = NON_NEGATIVE
    leads: bool = False  # Whether it is listed before the parameters.
    sets: tuple[str, Anchor] | None = None
    # Parameters whose low values can make it infinite, such as the fraction that ever fail.
    endless_by: tuple[str, ...] = ()

    def at(self, values: Values) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.formula(values))
