"""A component's failures under a schedule of PM, with instant repairs.

Every schedule meets the same random numbers, so differences between options are sharp.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.errors import InputError
from bayes_rel.models.process import FailureProcess
from bayes_rel.system.draws import Draws

MOST_PM_ACTIONS = 100_000
# A history with more failures than this is precise by itself, so fewer such are run.
_FAILURES_WORTH_COUNTING = 30.0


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
        from bayes_rel.models.replay import LogSimulator

        self._tables = tables = LogSimulator(process)
        if pm_type is not None:
            tables.wears["pm"] = tables.pm[:, :, process.pm_types.index(pm_type)]
        self._seeds = draws.rng(f"{label} failures").integers(
            2**63, size=process.draws, dtype=np.uint64
        )
        self._replications = replications
        self.is_certain = tables.is_certain

    def by_draw(
        self,
        times: Floats,
        maintains: np.ndarray,
        discount_rate: float = 0.0,
        enough_failures: float = np.inf,
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each draw's counts and surprises by each time, with a row for each replication."""
        from bayes_rel.decisions.kernel import count_failures

        tables, maintains = self._tables, maintains.astype(np.int64)
        for wears, recent, unit, seed in zip(
            tables.wears, tables.recent, tables.units, self._seeds, strict=True
        ):
            counts, surprises = np.empty((2, self._replications, len(times)))
            done = count_failures(
                wears,
                recent,
                unit,
                times,
                maintains,
                discount_rate,
                seed,
                enough_failures,
                wears.copy(),
                recent.copy(),
                counts,
                surprises,
            )
            if not done:
                raise InputError(
                    "the component fails over a million times: its hazard runs away. Give shorter "
                    "times, as options or as the horizon."
                )
            yield counts[:done], surprises[:done]

    def means(
        self, times: Floats, maintains: np.ndarray, discount_rate: float
    ) -> tuple[Floats, Floats]:
        """Each draw's mean discounted failures by each time, and the variance of that estimate.

        Surprises serve as a control variate, which under minimal repair leaves no noise at all.
        Each half of the replications takes its weight from the other, so the mean has no bias.
        """
        means, noises, enough = [], [], _FAILURES_WORTH_COUNTING * self._replications
        for counts, surprises in self.by_draw(times, maintains, discount_rate, enough):
            halves = [(counts[start::2], surprises[start::2]) for start in (0, 1)]
            adjusted = np.vstack(
                [
                    x - _weight(*other) * m
                    for (x, m), other in zip(halves, halves[::-1], strict=True)
                ]
            )
            means.append(adjusted.mean(axis=0))
            noises.append(adjusted.var(axis=0, ddof=1) / len(adjusted))
        mean, noise = np.maximum(means, 0), np.array(noises)
        if self.is_certain:
            mean, noise = (
                mean.mean(axis=0, keepdims=True),
                noise.mean(axis=0, keepdims=True) / len(mean),
            )
        return mean, np.where(noise < 1e-20 * mean**2, 0, noise)


def _weight(counts: Floats, surprises: Floats) -> Floats:
    centred = surprises - surprises.mean(axis=0)
    spread = (centred**2).sum(axis=0)
    # With no failure to learn from, the exposure alone is the best estimate.
    return np.where(
        counts.any(axis=0) & (spread > 1e-12), (centred * counts).sum(axis=0) / (spread + 1e-300), 1
    )
