"""Coordinates in which a hierarchy has no funnel, however much or little each group's data say.

Were the likelihood normal, each grouping's effects would be normal given its standard deviation
and the earlier groupings, and so would the parameters given all the effects. NUTS samples the
standard scores of those normals. That is the non-centred form for a group without data, and the
centred one for a group with much. It only changes coordinates, so the posterior stays exact.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Array, Namespace, Numbers

# The log posterior, and its gradient.
Sloped = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True, eq=False)
class Block:
    """One grouping, whose scores stand at `places` among the coordinates.

    Along each of its `axes` the likelihood has some `information`, and a `slope` at 0 which each
    earlier grouping's effects lower by their `couplings`. `pull` moves the parameters with it.
    """

    places: Integers
    axes: Floats
    information: Floats
    slope: Floats
    couplings: list[Floats]
    pull: Floats


@dataclass(frozen=True, eq=False)
class PartialNonCentring:
    blocks: list[Block]
    shift: Floats

    @classmethod
    def plain(cls, parameters: int, sizes: Sequence[int]) -> PartialNonCentring:
        """The non-centred form: an effect is its score times the standard deviation."""
        firsts = parameters + np.cumsum([0, *sizes])
        blocks = [
            Block(
                np.arange(firsts[k], firsts[k + 1]),
                np.eye(size),
                np.zeros(size),
                np.zeros(size),
                [np.zeros((size, earlier)) for earlier in sizes[:k]],
                np.zeros((parameters, size)),
            )
            for k, size in enumerate(sizes)
        ]
        return cls(blocks, np.zeros(parameters))

    def applied(
        self, xp: Namespace, x: Array, z: Array, sds: Sequence[Numbers]
    ) -> tuple[Array, list[Array], Numbers]:
        """The parameters' coordinates, the effects, and their log prior with the log Jacobian."""
        effects: list[Array] = []
        log_density, x = 0.0, x + self.shift
        for block, sd in zip(self.blocks, sds, strict=True):
            slope = block.slope
            for coupling, earlier in zip(block.couplings, effects, strict=True):
                slope = slope - (coupling * earlier).sum(axis=1)
            firmness = 1 + block.information * sd**2
            scores = sd * slope / firmness + z[block.places] / firmness**0.5
            log_density = log_density - (scores**2 + xp.log(firmness)).sum() / 2
            effects.append(sd * (block.axes * scores).sum(axis=1))
            x = x + (block.pull * effects[-1]).sum(axis=1)
        return x, effects, log_density

    def fitted(
        self, density: Sloped, start: Floats, held: Sequence[int], sds: Floats
    ) -> PartialNonCentring:
        """From the plain form's density, at its mode with the coordinates of `sds` `held`."""
        count, sizes = len(self.shift), [len(block.places) for block in self.blocks]
        free = np.setdiff1d(np.arange(len(start)), held)
        mode, precision = _normal_approximation(density, start, free)
        free_parameters = free[free < count]
        units = np.concatenate(
            [np.ones(len(free_parameters)), np.repeat(np.where(sds > 0, sds, 1.0), sizes)]
        )
        precision, effects = (
            precision / units / units[:, None],
            (mode * units)[len(free_parameters) :],
        )
        head, tail = slice(len(free_parameters)), slice(len(free_parameters), None)
        covariance, pull = np.linalg.inv(precision)[tail, tail], np.zeros((count, sum(sizes)))
        pull[free_parameters] = -np.linalg.solve(precision[head, head], precision[head, tail])
        blocks, edges = [], np.cumsum([0, *sizes])
        for k, block in enumerate(self.blocks):
            first, end = edges[k : k + 2]
            rows = np.linalg.inv(covariance[:end, :end])[first:]
            firmness, axes = np.linalg.eigh(rows[:, first:])
            information = np.maximum(firmness - units[len(free_parameters) + first] ** -2, 0)
            couplings = np.split(axes.T @ rows, edges[1 : k + 1], axis=1)[:k]
            slope = axes.T @ rows @ effects[:end]
            blocks.append(
                Block(block.places, axes, information, slope, couplings, pull[:, first:end])
            )
        return PartialNonCentring(blocks, -pull @ effects)


def _normal_approximation(density: Sloped, start: Floats, free: Integers) -> tuple[Floats, Floats]:
    """The mode and the precision of the free coordinates."""

    def lowered(y: Floats) -> tuple[float, Floats]:
        at = start.copy()
        at[free] = y
        value, slopes = density(at)
        if not (np.isfinite(value) and np.isfinite(slopes).all()):
            return 1e100, np.zeros(len(y))
        return -value, -slopes[free]

    mode = optimize.minimize(lowered, start[free], jac=True, method="L-BFGS-B", tol=1e-12).x
    steps = 1e-5 * np.eye(len(mode))
    bends = np.array([lowered(mode + h)[1] - lowered(mode - h)[1] for h in steps]) / 2e-5
    values, vectors = np.linalg.eigh((bends + bends.T) / 2)
    return mode, (vectors * np.maximum(values, 0.02)) @ vectors.T
