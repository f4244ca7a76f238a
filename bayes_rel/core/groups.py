"""Partial pooling: a group's hazard has the factor exp(effect), and effects are normal(0, sd)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_rel.core.arguments import NON_NEGATIVE, Integers
from bayes_rel.core.arrays import Array, Values
from bayes_rel.core.distributions import HalfNormal
from bayes_rel.core.parameters import Parameter


@dataclass(frozen=True, eq=False)
class Grouping:
    """One way to divide records: by site, say, or by line within site.

    A group's `key` holds its value in each of the `columns`, and `names` are those of the groups'
    effects among a fit's draws. `index` is the group of each row.
    """

    suffix: str
    columns: tuple[str, ...]
    keys: tuple[tuple[str, ...], ...]
    names: tuple[str, ...]
    failures: tuple[int, ...]
    index: Integers

    @property
    def title(self) -> str:
        return "/".join(self.columns)

    @property
    def labels(self) -> list[str]:
        return ["/".join(key) for key in self.keys]

    @property
    def sd(self) -> str:
        return f"sd_{self.suffix}"

    @property
    def vector(self) -> str:
        """The name of all the effects together, which is how PyMC and ArviZ have them."""
        return f"effect_{self.suffix}"

    @property
    def parameter(self) -> Parameter:
        meaning = f"the standard deviation of the log hazard from one {self.title} to another"
        return Parameter(self.sd, meaning, NON_NEGATIVE, HalfNormal(sigma=1), (0.5,), reach=6)

    def at(self, rows: Array | slice) -> Grouping:
        return replace(self, index=self.index[rows])

    def effects(self, parameters: Values) -> Array:
        """The groups' effects: (group) from numbers, or (draw, group) from columns of draws."""
        values: Any = (
            parameters[self.vector]
            if self.vector in parameters
            else np.hstack([parameters[n] for n in self.names])
        )
        return values

    def stacked(self, parameters: Values) -> Array:
        """The groups' effects along a new last axis: (...) each, to (..., group)."""
        return np.stack([parameters[name] for name in self.names], axis=-1)


def effect_names(groupings: Sequence[Grouping]) -> list[str]:
    return [name for grouping in groupings for name in grouping.names]


def drawn_effects(
    groupings: Sequence[Grouping], parameters: Values, rng: np.random.Generator
) -> dict[str, Any]:
    """Each group's effect, drawn from Normal(0, sd) without regard to the records."""
    return {
        name: rng.normal(0, parameters[grouping.sd])
        for grouping in groupings
        for name in grouping.names
    }
