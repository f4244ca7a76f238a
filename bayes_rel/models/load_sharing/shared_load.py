"""The life of a group of components under one load, which are not repaired."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import NUMPY, TINY, Numbers, waning
from bayes_rel.core.errors import InputError
from bayes_rel.core.noise import Estimates
from bayes_rel.processes.law import Law

# Quasi-random points for a group without a closed form: in all, and at least for each draw.
_SPLITS, _LEAST_SPLITS = 2**15, 2**8


def power_speeds(units: int, stages: int, power: Numbers) -> list[Numbers]:
    """Each survivor's load is units/(units − down), and it ages at that to the `power`."""
    return [(units / (units - down)) ** power for down in range(stages)]


@dataclass(frozen=True, eq=False)
class SharedLoad:
    """After the `guarantee`, member i has the hazard of laws[i] times `factor`.

    It ages at speeds[i][j] while j members are down. The group works while `needed` do. Members
    differ only in an exponential pair.
    """

    draws: int
    laws: Sequence[Law]
    speeds: Sequence[Sequence[Numbers]]
    needed: int
    guarantee: Numbers = 0.0
    factor: Numbers = 1.0

    def reliability(self, times: Floats) -> Floats:
        return np.clip(self._curves(times)[0], 0, 1)

    def hazard(self, times: Floats) -> Floats:
        return self._curves(times)[1]

    def expected_failures(self, times: Floats, rng: np.random.Generator) -> Estimates:
        raise InputError(
            "a load-sharing fit says nothing about repairs. Put it in a LoadSharingGroup with a "
            "repair_time, and simulate that system."
        )

    def _curves(self, times: Floats) -> tuple[Floats, Floats]:
        s = np.maximum(times[:, None] - self.guarantee, 0) + np.zeros(self.draws)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if (len(self.laws), self.needed, self.laws[0].name) == (2, 1, "exponential"):
                survival, hazard = self._of_a_pair(s)
            else:
                survival, hazard = self._by_integration(s)
        return survival.T, hazard.T

    def _of_a_pair(self, s: Floats) -> tuple[Floats, Floats]:
        """Both work, or one has failed. Terms are scaled by the slowest decay, for the far tail."""
        rates = [self.factor * law.parameters["rate"] for law in self.laws]
        both, alone = (
            sum(rates),
            [r * its_speeds[1] for r, its_speeds in zip(rates, self.speeds, strict=True)],
        )
        slowest = np.minimum(both, np.minimum(alone[0], alone[1]))
        survival, density = np.exp((slowest - both) * s), 0.0
        for first, left in zip(rates, alone[::-1], strict=True):
            decay = np.exp((slowest - np.minimum(both, left)) * s)
            one_left = first * s * decay * waning(NUMPY, np.abs(both - left) * s)
            survival, density = survival + one_left, density + left * one_left
        return survival * np.exp(-slowest * s), density / survival

    def _by_integration(self, s: Floats) -> tuple[Floats, Floats]:
        """For a Weibull or exponential law, under which the survivors share one age.

        The stages' unit exposures add up to a gamma variable G, independent of how it is split,
        and the group's life is G^(1/shape) times that of the split alone. So G integrates out
        exactly, and Sobol points need only cover the splits.
        """
        from scipy.stats import qmc

        law, stages = self.laws[0], len(self.laws) - self.needed + 1
        shape, scale = cast(tuple[Numbers, Numbers], law.power_law)
        columns = [shape, scale * self.factor ** (-1 / shape), *self.speeds[0][:stages], *s]
        table = np.column_stack([np.broadcast_to(x, self.draws) for x in columns])
        draws, places = np.unique(table, axis=0, return_inverse=True)
        power = int(np.log2(max(_SPLITS // len(draws), _LEAST_SPLITS)))
        points, rng = qmc.Sobol(stages, seed=0).random_base2(power), np.random.default_rng(0)
        at_risk = len(self.laws) - np.arange(stages)
        survival, hazard = np.empty((2, len(s), len(draws)))
        for i, (shape, scale, *rest) in enumerate(draws):
            # A fresh shift for each draw lets the errors cancel in the band's mean.
            split = -np.log1p(-((points + rng.uniform(size=stages)) % 1))
            split /= split.sum(axis=1, keepdims=True)
            ages = scale * np.cumsum(split / at_risk, axis=1) ** (1 / shape)
            log_life = np.log((np.diff(ages, prepend=0) / rest[:stages]).sum(axis=1))
            for j, log_time in enumerate(np.log(np.maximum(rest[stages:], TINY))):
                log_g = shape * (log_time - log_life)
                g = np.exp(log_g)
                survival[j, i] = special.gammaincc(stages, g).mean()
                density = np.exp(stages * log_g - g - special.gammaln(stages) - log_time).mean()
                # Where survival underflows, the longest-lived split is all that is left.
                far = (g.min() - stages + 1) / np.exp(log_time)
                hazard[j, i] = shape * (
                    density / survival[j, i] if survival[j, i] > 1e-250 else far
                )
        return survival[:, places.ravel()], hazard[:, places.ravel()]
