"""The life of a group of components under one load, which are not repaired."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_rel.arguments import Floats
from bayes_rel.errors import InputError
from bayes_rel.inference.arrays import NUMPY, Array, Namespace
from bayes_rel.models import quantiles
from bayes_rel.models.baselines import BASELINES
from bayes_rel.models.process import Law, Numbers, distinct_draws
from bayes_rel.noise import Estimates

# Quasi-random histories for a group without a closed form: in all, and at least for each draw.
_HISTORIES, _LEAST_HISTORIES = 2**17, 2**9


def waning(xp: Namespace, x: Array) -> Array:
    """(1 − exp(−x))/x for x ≥ 0, smooth through 0."""
    small, large = xp.minimum(x, 1e-3), xp.maximum(x, 1e-3)
    series = 1 - small / 2 + small**2 / 6 - small**3 / 24
    return xp.where(x < 1e-3, series, -xp.expm1(-large) / large)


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
        rates = [self.factor * law.first for law in self.laws]
        both, alone = sum(rates), [r * own[1] for r, own in zip(rates, self.speeds, strict=True)]
        slowest = np.minimum(both, np.minimum(*alone))
        survival, density = np.exp((slowest - both) * s), 0.0
        for first, left in zip(rates, alone[::-1], strict=True):
            decay = np.exp((slowest - np.minimum(both, left)) * s)
            one_left = first * s * decay * waning(NUMPY, np.abs(both - left) * s)
            survival, density = survival + one_left, density + left * one_left
        return survival * np.exp(-slowest * s), density / survival

    def _by_integration(self, s: Floats) -> tuple[Floats, Floats]:
        """The last stage is exact, given the earlier failures; Sobol points integrate over those.

        Survivors share one age, so the ages at failure are order statistics of the law.
        """
        from scipy.stats import qmc

        law, units = self.laws[0], len(self.laws)
        baseline, earlier = BASELINES[law.name], units - self.needed
        columns = {f"speed_{j}": self.speeds[0][j] for j in range(earlier + 1)}
        columns |= dict(zip(baseline.keys, law[1:], strict=False))
        columns |= {"factor": self.factor, "last_time": s[-1]}
        draws, places = distinct_draws(
            {k: np.broadcast_to(x, self.draws) for k, x in columns.items()}
        )
        power = int(np.log2(max(_HISTORIES // len(draws), _LEAST_HISTORIES)))
        points = qmc.Sobol(earlier, seed=0).random_base2(power).T if earlier else np.zeros((0, 1))
        rng, at_risk = np.random.default_rng(0), units - np.arange(earlier)[:, None]
        examples = np.unique(places, return_index=True)[1]
        survival, hazard = np.empty((2, len(s), len(draws)))
        for i, p in enumerate(draws):
            # A fresh shift for each draw lets the errors cancel in the band's mean.
            shifted = (points + rng.uniform(size=(earlier, 1))) % 1
            exposures = np.cumsum(-np.log1p(-shifted) / at_risk, axis=0)
            ages = quantiles.age_at(law.name, exposures / p["factor"], p)
            ages = np.vstack([np.zeros(points.shape[1]), ages])
            speeds = np.array([p[f"speed_{j}"] for j in range(earlier + 1)])
            reached = (np.diff(ages, axis=0) / speeds[:-1, None]).sum(axis=0)
            level, before = (
                self.needed * p["factor"],
                baseline.cumulative_hazard(NUMPY, ages[-1], p),
            )
            for j, time in enumerate(s[:, examples[i]]):
                age = ages[-1] + speeds[-1] * np.maximum(time - reached, 0)
                logs = -np.minimum(
                    level * (baseline.cumulative_hazard(NUMPY, age, p) - before), 1e300
                )
                rates = level * speeds[-1] * baseline.hazard(NUMPY, age, p)
                survival[j, i] = np.exp(logs).mean()
                hazard[j, i] = special.softmax(logs) @ np.where(time >= reached, rates, 0)
        return survival[:, places], hazard[:, places]
