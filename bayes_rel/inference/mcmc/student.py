"""Mixtures of Student t densities, from which both samplers propose."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayes_rel.core.arguments import Floats


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """Each component has a share, a centre and a square root of its scale matrix.

    They are shaped (component), (component, parameter) and (component, parameter, parameter).
    """

    shares: Floats
    centres: Floats
    factors: Floats

    degrees_of_freedom: ClassVar[int]

    def drawn(self, count: int, rng: np.random.Generator) -> Floats:
        part, freedom = rng.choice(len(self.shares), count, p=self.shares), self.degrees_of_freedom
        spread = np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
        noise = spread * rng.normal(size=(count, self.centres.shape[1]))
        return self.centres[part] + np.einsum("nij,nj->ni", self.factors[part], noise)

    def log_densities(self, points: Floats) -> Floats:
        """log(share × density) up to a constant: (point, parameter) to (component, point)."""
        offsets = np.linalg.inv(self.factors) @ (points - self.centres[:, None]).transpose(0, 2, 1)
        distances = np.log1p((offsets**2).sum(axis=1) / self.degrees_of_freedom)
        heights = np.log(self.shares) - np.linalg.slogdet(self.factors)[1]
        return heights[:, None] - (self.degrees_of_freedom + points.shape[1]) / 2 * distances

    def log_density(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self.log_densities(points), axis=0)
