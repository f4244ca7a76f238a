"""Importance sampling and splitting, with as many histories as the result needs."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import integrate

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.errors import FailedCheck, led_by, listing
from bayes_rel.core.noise import Estimates, averaged
from bayes_rel.core.progress import progress
from bayes_rel.system.engines.outcome import Outcome
from bayes_rel.system.engines.simulation.assembly import Assembly
from bayes_rel.system.engines.simulation.blocks import Block, each_block, run_kernel
from bayes_rel.system.engines.simulation.image import Image
from bayes_rel.system.engines.simulation.kernel.state import Room, Scores
from bayes_rel.system.engines.simulation.plain import explaining_event_limit
from bayes_rel.system.engines.simulation.settling import settling_time
from bayes_rel.system.features import Feature, Reach
from bayes_rel.system.plant import Plant
from bayes_rel.system.settings import Settings


def _run(
    room: Room, one_draw: Scores, seed: int, image: Image, block: Block, signals: Integers
) -> tuple[Scores, Floats]:
    from bayes_rel.system.engines.simulation.kernel import rare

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
        # By initiator and level, how many rises from level 0 were to be expected.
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
            np.array([node for of_node in inputs for node in of_node]),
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
        rows = (moment.sum(axis=0, keepdims=True) for moment in (sums, squares))
        return averaged(next(rows), next(rows), self.histories, "duration")

    def unreliability(self) -> Estimates:
        estimates = self._averaged(self.scores.sums, self.scores.squares)
        return Estimates(
            np.minimum(estimates.values, 1), estimates.noise, estimates.kind, estimates.pooled
        )

    def hazard(self, columns: Integers) -> Estimates:
        """The noise takes the scores of different steps as uncorrelated, which they nearly are."""
        squares = self.scores.step_squares.cumsum(axis=1)
        steps = self._averaged(
            *(np.diff(moment[:, columns], prepend=0) for moment in (self.scores.sums, squares))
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


RELATIVE_ERROR = 0.03
# Aiming lower makes it rare for a run's own scores to decide when it stops, which would bias it.
_AIM = 0.027
# A band is clear enough when each draw's relative error is this, or a fifth of the draws' spread.
_DRAW_ERROR, _NOISE_FRACTION = 0.03, 0.04
_BUDGET, _SIDE_BUDGET = 2e9, 2e8
_LEAST_HISTORIES = 4000
_MOST_LEVELS, _MOST_FACTOR = 30, 1e6
# Splitting aims at this many entries into each level for each history.
_ENTRIES = 0.1
_PILOT_ENTRIES = 40
_OFTEN_ENOUGH = 10
# With so many times, the grid is theirs alone, and the settled stretch is one step of it.
_SETTLING_STEPS = 25
# Past this, too little of the reliability is left to show a rate.
_MOST_FAILED = 0.8

REACH = Reach(
    "a rare-event method",
    frozenset(
        {
            Feature.PM,
            Feature.LOGGED_PM,
            Feature.TESTS,
            Feature.GUARANTEE,
            Feature.YOUNGEST_SPARE,
            Feature.SHARED_UNIT,
            Feature.COMMON_CAUSE,
            Feature.CHANGING_SHOCKS,
            Feature.ORDER,
            Feature.OVERHAUL,
            Feature.IDLING,
            Feature.SHARED_CREWS,
        }
    ),
    'Use method = "simulate" or "exact".',
)


def estimate(plant: Plant, settings: Settings, method: str) -> Outcome:
    REACH.check(plant.needs(settings))
    mttf, of_mttf = _mttf(plant, settings, method) if settings.mttf else (None, ())
    runs = _enough_runs(plant, replace(settings, mttf=False), method)
    return Outcome(
        method,
        runs.unreliability(),
        hazard=runs.hazard,
        mttf=mttf,
        replications=runs.done,
        warnings=(*_warnings(plant, runs), *of_mttf),
    )


def _mttf(
    plant: Plant, settings: Settings, method: str
) -> tuple[Estimates | None, tuple[str, ...]]:
    """∫ R until the plant has settled, and then R/h, with the hazard h of as long again."""
    settled = settling_time(plant, settings)
    times = [*np.linspace(0, settled, _SETTLING_STEPS + 1)[1:], 2 * settled]
    longer = replace(settings, horizon=2 * settled, times=times, mttf=False)
    runs = _enough_runs(plant, longer, method)
    columns = np.searchsorted(longer.grid, times)
    failed, hazard = runs.unreliability().at(columns), runs.hazard(columns).at([-1])
    if failed.values.max() > _MOST_FAILED:
        why = f"failures are not rare over the time that it needs, {2 * settled:.3g}"
        return None, (f'There is no MTTF: {why}. Use method = "simulate".',)
    if not (hazard.values > 0).all():
        return None, ("There is no MTTF: some draws reached no failure. Raise replications.",)
    surviving = np.pad(1 - failed.values[:, :-1], ((0, 0), (1, 0)), constant_values=1)
    early = integrate.trapezoid(surviving, dx=settled / _SETTLING_STEPS)[:, None]
    # The reciprocal of a noisy rate is too high, by about its relative variance.
    relative = hazard.noise / hazard.values**2
    late = surviving[:, -1:] / hazard.values / (1 + relative)
    mttf = Estimates(early + late, late**2 * relative, "duration", hazard.pooled)
    return mttf, tuple(led_by("For the MTTF", text) for text in _warnings(plant, runs))


def _enough_runs(plant: Plant, settings: Settings, method: str) -> Runs:
    assembly = Assembly(plant, settings, settings.grid)
    factors = _tuned_factors(assembly, settings) if method == "splitting" else np.zeros(0, int)
    runs = Runs(assembly, settings, factors, settings.seed)
    if settings.replications:
        runs.extend(settings.replications)
    else:
        pilot = Runs(assembly, settings, factors, _pilot_seed(settings, 0))
        pilot.extend(_least(settings))
        while pilot.relative_error > 0.15 and pilot.work < _BUDGET / 20:
            pilot.extend(3 * pilot.done)
        runs.extend(max(_wanted(pilot), _least(settings)))
        while runs.relative_error > RELATIVE_ERROR and _wanted(runs) > 1.1 * runs.done:
            runs.extend(_wanted(runs))
    return runs


def _least(settings: Settings) -> int:
    return max(-(-_LEAST_HISTORIES // settings.draws), 4)


def _pilot_seed(settings: Settings, stage: int) -> int:
    """Pilots have streams of their own, so that the result does not depend on what tuned it."""
    return int(np.random.default_rng([settings.seed, stage]).integers(2**62))


def _wanted(runs: Runs) -> int:
    if not runs.mean:
        return runs.done
    growth = min((runs.relative_error / _AIM) ** 2, _BUDGET / runs.work)
    affordable = _SIDE_BUDGET / runs.work
    seldom = [_OFTEN_ENOUGH / count for count in _seldom_first(runs).values()]
    more = [min(_band_shortfall(runs), affordable), *(2 * x for x in seldom if 2 * x < affordable)]
    return math.ceil(runs.done * max(growth, *more))


def _band_shortfall(runs: Runs) -> float:
    """How many times as many histories the band at the horizon needs."""
    estimates = runs.unreliability()
    values, noise = estimates.values[:, -1], estimates.noise[:, -1]
    if len(values) == 1:
        return 0.0
    if not values.all():
        return math.inf
    # Near 1 the draws crowd together. For a normal law, these quantiles are one deviation apart.
    top = np.diff(np.quantile(np.log(values), [0.74, 0.95]))[0]
    allowed = max(_NOISE_FRACTION * min(np.log(values).var(), top**2), _DRAW_ERROR**2)
    return float((noise / values**2).mean() / allowed)


def _seldom_first(runs: Runs) -> dict[str, float]:
    """Failures that could matter but that too few histories began with, and how many did."""
    counts = runs.first_rises
    seldom = (counts < _OFTEN_ENOUGH) & (counts > 0.01 * runs.mean * runs.histories)
    return {
        runs.assembly.names[node] or "": counts[node, seldom[node]].min()
        for node in np.flatnonzero(seldom.any(axis=1))
    }


def _tuned_factors(assembly: Assembly, settings: Settings) -> Integers:
    """Level by level, the factor that makes up for the probability of rising to the next."""
    levels = min(len(assembly.parts), _MOST_LEVELS) + 1
    factors, count, spent = np.ones(levels, int), _least(settings), 0.0
    for level in range(1, levels - 1):
        runs = Runs(assembly, settings, factors.copy(), _pilot_seed(settings, level))
        runs.extend(count)
        while (
            runs.scores.entries[:, level].sum() < _PILOT_ENTRIES
            and runs.scores.rises[:, level].any()
            and spent + runs.work < _BUDGET / 20
        ):
            runs.extend(3 * runs.done)
        weights = 1 / np.cumprod([1, *factors[:-1]], dtype=float)
        entries = runs.scores.entries.sum(axis=0) * weights
        rises = np.maximum(runs.scores.rises.sum(axis=0), entries) / runs.histories
        # What so seldom reaches the next level cannot matter.
        if rises[level + 1] <= 1e-3 * runs.mean:
            break
        wanted = min(rises[1], _ENTRIES) * weights[level] / rises[level + 1]
        factors[level] = np.clip(round(wanted), 1, _MOST_FACTOR)
        spent += runs.work
    return factors


def _warnings(plant: Plant, runs: Runs) -> tuple[str, ...]:
    if not runs.mean:
        return (
            f"None of {runs.histories:,} histories reached a system failure. That does not show "
            "that the unreliability is 0.",
        )
    given, warnings = runs.settings.replications, []
    remedy = "Raise replications." if given else "The budget ran out first: set replications."
    if runs.relative_error > (0.1 if given else 1.1 * RELATIVE_ERROR):
        warnings.append(
            f"The unreliability's error is {runs.relative_error:.0%}, and is itself rough. {remedy}"
        )
    if runs.unreliability().pooled:
        warnings.append(f"With one history a draw, there are no bands. {remedy}")
    elif _band_shortfall(runs) > 6:
        warnings.append(
            "Simulation noise was taken out of the credible bands, but their ends are rough. "
            + remedy
        )
    unseen = list(_seldom_first(runs)) + [
        part.name
        for part in plant.parts.values()
        if part.test_every is not None and 0 < np.mean(part.p_test) * runs.histories < _OFTEN_ENOUGH
    ]
    if unseen:
        warnings.append(
            FailedCheck(
                f"Too few histories began with certain failures of {listing(unseen)}, so the "
                f"unreliability may be too low by more than its error. {remedy}"
            )
        )
    return tuple(warnings)
