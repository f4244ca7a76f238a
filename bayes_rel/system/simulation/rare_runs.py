"""Running the rare-event histories of every draw, and what they add up to."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayes_rel.arguments import Floats, Integers
from bayes_rel.noise import Estimates, averaged
from bayes_rel.progress import progress
from bayes_rel.system.settings import Settings
from bayes_rel.system.simulation.assembly import Assembly
from bayes_rel.system.simulation.blocks import Block, each_block, run_kernel
from bayes_rel.system.simulation.engine.rare_state import Room, Scores
from bayes_rel.system.simulation.image import Image
from bayes_rel.system.simulation.plain import explaining_event_limit


def _run(
    room: Room, one_draw: Scores, seed: int, image: Image, block: Block, signals: Any
) -> tuple[Scores, Floats]:
    from bayes_rel.system.simulation.engine import rare

    room = copy.deepcopy(room)
    scores = Scores(*(np.repeat(row, len(block.draws), axis=0) for row in one_draw))
    run_kernel(rare.run_block, image, seed, block, room, scores, signals)
    return scores, room.first_rises


@dataclass(eq=False)
class Runs:
    """Histories under one choice of splitting factors. `extend` adds more."""

    assembly: Assembly
    settings: Settings
    factors: Integers
    seed: int
    done: int = 0

    def __post_init__(self) -> None:
        self.scores = self._no_scores(self.settings.draws)
        # By culprit and level, how many rises from level 0 were to be expected.
        self.first_rises = np.zeros((len(self.assembly.names), len(self.factors)))

    def _no_scores(self, draws: int) -> Scores:
        widths = [1, *[len(self.settings.grid)] * 3, *[len(self.factors)] * 2]
        return Scores(*(np.zeros((draws, width)) for width in widths))

    def _room(self) -> Room:
        layout, (needed, inputs) = (
            self.assembly.image.layout,
            zip(*self.assembly.logic, strict=True),
        )
        levels, sources = (
            len(self.factors),
            layout["modes"].shape[0] + layout["shock_sources"].shape[0],
        )
        return Room(
            self.factors,
            1 / np.cumprod(self.factors, dtype=float),
            np.array(needed),
            np.cumsum([0, *map(len, inputs)]),
            np.array([node for own in inputs for node in own]),
            np.zeros(len(needed), np.int64),
            np.zeros(levels, np.int64),
            np.zeros(levels, np.int64),
            np.zeros((levels + 1, len(self.assembly.image.words)), np.uint64),
            np.zeros(sources),
            np.zeros(len(self.settings.grid)),
            np.zeros_like(self.first_rises),
        )

    def extend(self, replications: int) -> None:
        settings, histories = self.settings, range(self.done, replications)
        task = f"Seeking failures in {settings.draws * len(histories):,} histories"
        with explaining_event_limit(self.assembly, settings), progress(task, total=1) as show:
            run = partial(_run, self._room(), self._no_scores(1), self.seed)
            blocks = each_block(run, self.assembly.image, histories, settings, show)
            for block, (scores, first_rises) in blocks:
                for total, part in zip(self.scores, scores, strict=True):
                    total[block.draws.start : block.draws.stop] += part
                self.first_rises += first_rises
        self.done = replications

    @property
    def histories(self) -> int:
        return self.done * self.settings.draws

    @property
    def work(self) -> float:
        """Nodes visited. Counting those, and not seconds, gives one result on any machine."""
        return float(self.scores.steps.sum() + self.histories) * len(self.assembly.names)

    def _averaged(self, sums: Floats, squares: Floats) -> Estimates:
        if len(self.assembly.image.varying):
            return averaged(sums, squares, self.done, "duration")
        rows = (one.sum(axis=0, keepdims=True) for one in (sums, squares))
        return averaged(next(rows), next(rows), self.histories, "duration")

    def unreliability(self) -> Estimates:
        found = self._averaged(self.scores.sums, self.scores.squares)
        return Estimates(np.minimum(found.values, 1), found.noise, found.kind, found.pooled)

    def hazard(self, columns: Integers) -> Estimates:
        """The noise takes the scores of different steps as uncorrelated, which they nearly are."""
        squares = self.scores.step_squares.cumsum(axis=1)
        steps = self._averaged(
            *(np.diff(one[:, columns], prepend=0) for one in (self.scores.sums, squares))
        )
        before = 1 - (steps.values.cumsum(axis=1) - steps.values)
        lengths = np.diff(self.settings.grid[columns], prepend=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = -np.log1p(-steps.values / before) / lengths
            noise = steps.noise / ((before - steps.values) * lengths) ** 2
        return Estimates(values, noise, steps.kind, steps.pooled)

    @property
    def mean(self) -> float:
        return float(self.scores.sums[:, -1].sum() / self.histories)

    @property
    def relative_error(self) -> float:
        """That of the mean unreliability at the horizon, from the histories alone."""
        noise = self.unreliability().noise[:, -1]
        return float(np.sqrt(noise.sum()) / len(noise) / self.mean) if self.mean else np.inf
