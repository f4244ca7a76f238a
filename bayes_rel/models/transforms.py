"""Laws of acceleration, each as a change of a stress's scale that makes log life linear in it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import POSITIVE, Range
from bayes_rel.core.arrays import Numbers

# In electronvolts for each kelvin; exact in the SI.
_BOLTZMANN = 1.380649e-23 / 1.602176634e-19
_FREEZING = 273.15
_ENERGY = "the activation energy in eV, for {}"


class Transform(NamedTuple):
    """`meaning` is that of the coefficient."""

    function: Callable[[Numbers], Numbers]
    range: Range
    meaning: str


TRANSFORMS = {
    "arrhenius": Transform(lambda kelvin: 1 / (_BOLTZMANN * kelvin), POSITIVE, _ENERGY),
    "arrhenius-celsius": Transform(
        lambda celsius: 1 / (_BOLTZMANN * (celsius + _FREEZING)),
        Range(-_FREEZING, closed=False),
        _ENERGY,
    ),
    "inverse-power": Transform(
        lambda stress: -np.log(stress), POSITIVE, "the power of {} with which life falls"
    ),
}
