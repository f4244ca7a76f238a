"""One item to predict, and how it fails from now on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.errors import InputError
from bayes_rel.noise import Estimates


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
    """A process says how it does so itself, if it has a state to move on."""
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
        found = self.process.expected_failures(self.age + np.append(0, times), rng)
        later = found.at(slice(1, None))
        return Estimates(later.values - found.values[:, :1], later.noise, later.kind)
