"""Stratified draws of what is hidden about an item: its frailty, its own rate, its last renewal."""

from typing import Any

import numpy as np
from scipy import special

from bayes_rel.arguments import Floats


class Stratified(np.random.Generator):
    """The n values of one call fall one into each n-th of their distribution, in random order.

    Each keeps its law, but a mean over them has far less noise than one of independent values.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng.bit_generator)

    def _shares(self, size: Any, *parameters: Any) -> Floats:
        shape = np.broadcast(*parameters).shape if size is None else size
        jitter = self.random(shape)
        return (self.permutation(jitter.size).reshape(jitter.shape) + jitter) / jitter.size

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return low + (high - low) * self._shares(size, low, high)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        return scale * special.gammaincinv(shape, self._shares(size, shape, scale))

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        return special.betaincinv(a, b, self._shares(size, a, b))
