"""A sparse Markov chain under each draw, solved by uniformisation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Array, Mask, Numbers
from bayes_rel.core.errors import OutOfReachError

# Work counts multiplications, so that one system gets one method on any machine.
MOST_WORK = 2e11
MOST_STATES_FOR_MEAN = 4000
_DRAWS_AT_ONCE = 64
_MOST_STEPS_AT_ONCE = 50_000


class Transient(NamedTuple):
    """Sums over sets of states, and over sets of jumps, each shaped (set, time, draw)."""

    probability: Floats
    time_spent: Floats
    jump_rate: Floats
    jump_count: Floats


@dataclass(frozen=True, eq=False)
class Chain:
    """A continuous-time chain whose states have the probabilities `start` at time 0.

    Jump j leads from `sources[j]` to `targets[j]` at `rates[kinds[j]]`; `rates` is (kind, draw).
    """

    start: Floats
    sources: Integers
    targets: Integers
    kinds: Integers
    rates: Floats

    @property
    def draws(self) -> int:
        return self.rates.shape[1]

    def stopped_in(self, states: Mask) -> Chain:
        """The chain that never leaves these states."""
        kept = ~states[self.sources]
        return replace(
            self, sources=self.sources[kept], targets=self.targets[kept], kinds=self.kinds[kept]
        )

    @cached_property
    def _leaving(self) -> sparse.csr_array:
        """How many jumps of each kind leave each state."""
        shape = len(self.start), len(self.rates)
        return sparse.csr_array((np.ones(len(self.kinds)), (self.sources, self.kinds)), shape)

    @cached_property
    def _fastest(self) -> Floats:
        runs = range(0, self.draws, _DRAWS_AT_ONCE)
        return np.concatenate(
            [(self._leaving @ self.rates[:, i : i + _DRAWS_AT_ONCE]).max(axis=0) for i in runs]
        )

    @cached_property
    def _depth(self) -> int:
        """The most jumps that any state is from the start."""
        size = len(self.start)
        links = sparse.csr_array(
            (np.ones(len(self.kinds)), (self.targets, self.sources)), (size, size)
        )
        reached, depth = self.start > 0, 0
        while (new := (links @ reached > 0) & ~reached).any():
            reached, depth = reached | new, depth + 1
        return depth

    def _runs(self) -> Iterator[tuple[Integers, float]]:
        """Draws of like speed, which step together at the speed of their fastest."""
        order = np.argsort(self._fastest, kind="stable")
        for first in range(0, self.draws, _DRAWS_AT_ONCE):
            run = order[first : first + _DRAWS_AT_ONCE]
            yield run, max(float(self._fastest[run[-1]]), 1e-100)

    def work(self, times: Floats) -> float:
        gaps, size = np.diff(times, prepend=0), len(self.kinds) + 3 * len(self.start)
        return sum(
            size * (len(run) + 8) * float(_steps(speed * gaps, self._depth).sum())
            for run, speed in self._runs()
        )

    def transient(
        self, times: Floats, states: Array, jumps: sparse.csr_array | None = None
    ) -> Transient:
        """Solve at rising `times`. `states` is (set, state) and `jumps` (set, jump), as weights.

        With Λ the fastest rate of leaving, p(t) = Σₙ Poisson(n; Λt) · p(0)(I + Q/Λ)ⁿ.
        """
        from bayes_rel.markov.steps import uniformised

        check_work(self.work(times), MOST_WORK)
        jumps = sparse.csr_array((0, len(self.kinds))) if jumps is None else jumps
        shapes = [(marks.shape[0], len(times), self.draws) for marks in (states, jumps)]
        totals = Transient(*(np.empty(shape) for shape in shapes for _ in range(2)))
        for run, speed in self._runs():
            rates = np.ascontiguousarray(self.rates[:, run])
            flows = rates[self.kinds]
            stays = np.maximum(1 - self._leaving @ rates / speed, 0)
            moves = self.sources, self.targets, flows / speed, stays
            probabilities = np.repeat(self.start[:, None], len(run), axis=1)
            spent, scratch = np.zeros_like(probabilities), np.empty_like(probabilities)
            for column, gap in enumerate(np.diff(times, prepend=0)):
                pieces = math.ceil(speed * gap / _MOST_STEPS_AT_ONCE)
                for _ in range(pieces):
                    weights, beyond = _poisson(speed * gap / pieces, self._depth)
                    now, probabilities = probabilities, np.zeros_like(probabilities)
                    uniformised(*moves, weights, beyond / speed, now, scratch, probabilities, spent)
                totals.probability[:, column, run] = states @ probabilities
                totals.time_spent[:, column, run] = states @ spent
                if jumps.shape[0]:
                    totals.jump_rate[:, column, run] = jumps @ (flows * probabilities[self.sources])
                    totals.jump_count[:, column, run] = jumps @ (flows * spent[self.sources])
        return totals

    def discounted(
        self, horizon: float, rate: float, states: Array, jumps: sparse.csr_array
    ) -> tuple[Floats, Floats]:
        """The time spent in the marked states, and the marked jumps, each weighed by exp(−rate·t).

        That weight is the chance of not yet having left, at this rate, for one further state.
        """
        size = len(self.start)
        leaking = Chain(
            np.append(self.start, 0),
            np.append(self.sources, np.arange(size)),
            np.append(self.targets, np.full(size, size)),
            np.append(self.kinds, np.full(size, len(self.rates))),
            np.vstack([self.rates, np.full(self.draws, rate)]),
        )
        states = np.pad(np.asarray(states, float), ((0, 0), (0, 1)))
        jumps = sparse.hstack([jumps, sparse.csr_array((jumps.shape[0], size))], "csr")
        totals = leaking.transient(np.array([horizon]), states, jumps)
        return totals.time_spent[:, 0], totals.jump_count[:, 0]

    def work_of_mean(self, ends: Mask) -> float:
        size = int((~ends).sum())
        return math.inf if size > MOST_STATES_FOR_MEAN else self.draws * size**3 / 6

    def mean_time_to(self, ends: Mask) -> Floats:
        """Each draw's mean time to reach one of these states: infinite if it may never."""
        from bayes_rel.markov.steps import mean_time

        chain, size = self.stopped_in(ends), int((~ends).sum()) + 2
        place = np.where(ends, 0, np.cumsum(~ends) + 1)
        cells, means = place[chain.sources] * size + place[chain.targets], np.empty(self.draws)
        for draw in range(self.draws):
            rates = np.bincount(cells, self.rates[chain.kinds, draw], size**2).astype(float)
            rates[size : 2 * size] = np.bincount(place, self.start, size)
            times = np.concatenate([[0.0, 0.0], np.ones(size - 2)])
            means[draw] = mean_time(rates.reshape(size, size), times)
        return means


def check_work(work: float, most: float) -> None:
    if not work <= most:
        raise OutOfReachError(
            f"solving it exactly takes {work:.1g} steps, and the limit is {most:.0g}. Lower draws "
            "or the horizon, or simulate it."
        )


def _steps(mean: Numbers, depth: int) -> Array:
    """Enough for the Poisson tail to be lost in rounding, even for the farthest state."""
    return mean + 10 * np.sqrt(mean) + 16 + depth


@lru_cache(maxsize=16)
def _poisson(mean: float, depth: int) -> tuple[Floats, Floats]:
    """The probability of each number of steps, and of more than it."""
    counts, mode = np.arange(1, int(_steps(mean, depth))), int(mean)
    below = np.cumprod(counts[:mode][::-1] / mean)[::-1]
    weights = np.concatenate([below, [1.0], np.cumprod(mean / counts[mode:])])
    weights = np.where(weights > 1e-280, weights / weights.sum(), 0)
    return weights, np.append(np.cumsum(weights[:0:-1])[::-1], 0)
