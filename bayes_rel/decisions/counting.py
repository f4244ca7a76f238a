"""A component's failures under a schedule of PM, with instant repairs.

Every schedule meets the same random numbers, so differences between options are sharp.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.errors import InputError
from bayes_rel.processes.kernels.layout import Table
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.simulator import (
    ExplosionError,
    TooManyFailuresError,
    UnitSimulator,
    schedule_from_now,
    until_explosion,
)
from bayes_rel.records.timeline import END, PM
from bayes_rel.system.draws import Draws

MOST_PM_ACTIONS = 100_000
_MOST_FAILURES = 1_000_000
# A history with more failures than this is precise by itself, so fewer such are run.
_WORTH_COUNTING = 30.0


def pm_times(process: FailureProcess, every: float, horizon: float) -> Floats:
    """The first falls `every` after the last PM, or at once if that is overdue."""
    if horizon / every > MOST_PM_ACTIONS:
        raise InputError(
            f"an interval of {every:g} means over {MOST_PM_ACTIONS:,} PM actions. Lengthen it."
        )
    return np.arange(max(every - process.since_pm, 0), horizon * (1 - 1e-12), every)


class Counter:
    def __init__(
        self,
        process: FailureProcess,
        draws: Draws,
        label: str,
        replications: int,
        pm_type: str | None = None,
    ) -> None:
        self._simulator = UnitSimulator(process, _MOST_FAILURES)
        self._pm_type = 0 if pm_type is None else process.pm_types.index(pm_type)
        self._seeds = draws.rng(f"{label} failures").integers(
            2**63, size=process.draws, dtype=np.uint64
        )
        self._replications = replications
        self.is_certain = self._simulator.is_certain

    def _schedule(self, times: Floats, maintains: np.ndarray) -> Table:
        schedule = schedule_from_now(times, np.where(maintains, PM, END))
        schedule["pm_type"] = self._pm_type
        return schedule

    def _tallies(self, draw: int, schedule: Table, steps: int, **settings: float) -> Table:
        """By each of the first steps, a row for each replication."""
        try:
            return self._simulator.tallies(
                draw, schedule[: steps + 1], self._replications, self._seeds[draw], **settings
            )[:, 1:]
        except ExplosionError:
            raise
        except TooManyFailuresError:
            raise InputError(
                "the component fails over a million times: its hazard runs away. Give shorter "
                "times, as options or as the horizon."
            ) from None

    def totals(self, times: Floats, maintains: np.ndarray) -> Iterator[Floats]:
        """Each draw's failures by the last time, in each replication."""
        schedule = self._schedule(times, maintains)
        for draw in range(len(self._seeds)):
            yield self._tallies(draw, schedule, len(times))["failures"][:, -1]

    def means(
        self, times: Floats, maintains: np.ndarray, discount_rate: float
    ) -> tuple[Floats, Floats]:
        """Each draw's mean discounted failures by each time, and the variance of that estimate.

        The residuals serve as a control variate, which under minimal repair leaves no noise at all.
        Each half of the replications takes its weight from the other, so the mean has no bias.
        It is infinite from when any history has failed without end.
        """
        schedule, enough = self._schedule(times, maintains), _WORTH_COUNTING * self._replications
        mean = np.full((len(self._seeds), len(times)), np.inf)
        noise = np.zeros(mean.shape)
        for draw in range(len(mean)):
            run = partial(
                self._tallies, draw, schedule, discount_rate=discount_rate, enough_failures=enough
            )
            tallies, reached = until_explosion(run, times)
            if tallies is None:
                continue
            counts, residuals = tallies["failures"], tallies["residual"]
            halves = [(counts[start::2], residuals[start::2]) for start in (0, 1)]
            adjusted = np.vstack(
                [
                    x - _weight(*other) * m
                    for (x, m), other in zip(halves, halves[::-1], strict=True)
                ]
            )
            mean[draw, :reached] = np.maximum(adjusted.mean(axis=0), 0)
            noise[draw, :reached] = adjusted.var(axis=0, ddof=1) / len(adjusted)
        if self.is_certain:
            mean, noise = (
                mean.mean(axis=0, keepdims=True),
                noise.mean(axis=0, keepdims=True) / len(mean),
            )
        return mean, np.where(noise < 1e-20 * mean**2, 0, noise)


def explosion_notes(failures: Floats) -> tuple[str, ...]:
    """`failures` has a row for each draw and a column for each option."""
    endless = np.isinf(failures).any(axis=0)
    if endless.all():
        raise InputError(
            "under every option some simulated units fail without end, since each repair brings "
            "the next failure sooner. Give shorter times, or use replace-at-nth-failure."
        )
    note = (
        f"Under {endless.sum()} of the options some simulated units fail without end, since each "
        "repair brings the next failure sooner. Their mean cost is infinite, and more histories "
        "would rule out more options. Replacing at the n-th failure has no such risk."
    )
    return (note,) if endless.any() else ()


def _weight(counts: Floats, residuals: Floats) -> Floats:
    centred = residuals - residuals.mean(axis=0)
    spread = (centred**2).sum(axis=0)
    # With no failure to learn from, the cumulative hazard alone is the best estimate.
    return np.where(
        counts.any(axis=0) & (spread > 1e-12), (centred * counts).sum(axis=0) / (spread + 1e-300), 1
    )
