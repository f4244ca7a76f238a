"""One item to predict, and how it fails from now on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from bayes_rel.core.arguments import Floats
from bayes_rel.core.errors import InputError
from bayes_rel.core.noise import Estimates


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


class Item(NamedTuple):
    """One thing to predict: keywords that say which, and a stream for what is hidden about it.

    `shared` seeds what is hidden about its whole fleet, and is the same for all items of a call.
    """

    rng: np.random.Generator
    keywords: Mapping[str, Any]
    shared: int = 0


class Process(Protocol):
    """How one item fails from now on. Its curves have a row for each draw."""

    def reliability(self, times: Floats) -> Floats: ...

    def hazard(self, times: Floats) -> Floats: ...

    def expected_failures(self, times: Floats, rng: np.random.Generator) -> Estimates: ...


def aged(process: Any, age: float) -> Process:
    """The process given survival to `age`: R(age + t)/R(age), unless it has its own `aged`."""
    return process.aged(age) if hasattr(process, "aged") else _Survivor(process, age)


class _Survivor(NamedTuple):
    process: Process
    age: float

    def reliability(self, times: Floats) -> Floats:
        curves = self.process.reliability(self.age + np.append(0, times))
        if not curves[:, 0].all():
            raise InputError(f"nothing survives to the age {self.age:g}. Give a lower one.")
        return np.minimum(curves[:, 1:] / curves[:, :1], 1)

    def hazard(self, times: Floats) -> Floats:
        return self.process.hazard(self.age + times)

    def expected_failures(self, times: Floats, rng: np.random.Generator) -> Estimates:
        counts = self.process.expected_failures(self.age + np.append(0, times), rng)
        later = counts.at(slice(1, None))
        return Estimates(later.values - counts.values[:, :1], later.noise, later.kind)
