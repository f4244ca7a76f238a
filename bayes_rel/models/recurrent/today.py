"""The state today of a log's units, as the processes that predictions and systems start from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import (
    NUMPY,
    Array,
    Numbers,
    ParameterDraws,
    Values,
    draw_count,
    for_all_draws,
)
from bayes_rel.models.recurrent.history_before_entry import EntryScenarios
from bayes_rel.models.recurrent.late_entry import Intensity
from bayes_rel.models.recurrent.tails import SCORES, Tails
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import FailureMode
from bayes_rel.records.timeline import BIRTH, FAILURE, PASS, PAUSE, PM, REPLACE, RESUME, START

# Fields of a `FailureMode`, each with a row for each draw and a column for each unit asked for.
# Its recent gains are "recent 0", "recent 1" and so on, and likewise the counts of its effects
# that have a speedup.
States: TypeAlias = dict[str, Array]


# So many of a unit's latest rounded times are drawn within their steps.
_LATEST_ROUNDED = 8
DRAW = "draw number"


class Asked(NamedTuple):
    """Units by their place in a log, each with a stream for what is hidden about it.

    Where it takes the whole fleet to tell, `totals` has their frailties' N and S for each draw.
    What was drawn `already` for the log's units has a row for each draw.
    """

    units: Integers
    rngs: Sequence[np.random.Generator]
    totals: Floats | None = None
    already: Mapping[str, Floats] = {}

    def levels(self, draws: int) -> Floats:
        return np.column_stack([rng.uniform(size=draws) for rng in self.rngs])

    def knowing(self, name: str, drawn: Floats) -> Asked:
        return self._replace(already={**self.already, name: drawn})

    @property
    def unit_streams(self) -> list[np.random.Generator]:
        """One for each of the log's units, all of which are asked for."""
        return [self.rngs[i] for i in np.unique(self.units, return_index=True)[1]]

    def for_all_draws(
        self,
        function: Callable[[Values], Mapping[str, Numbers]],
        parameters: ParameterDraws,
        size: int,
    ) -> dict[str, Array]:
        """As the plain function, with what was drawn already among the parameters."""
        if not self.already:
            return for_all_draws(function, parameters, size)

        def with_drawn(some: ParameterDraws) -> Mapping[str, Numbers]:
            rows = some[DRAW][:, 0].astype(np.int64)
            return function({**some, **{name: x[rows] for name, x in self.already.items()}})

        numbers = np.arange(draw_count(parameters))
        return for_all_draws(with_drawn, {DRAW: numbers, **parameters}, size)


def picked_tails(
    tails: Tails, trials: Intensity, log_likelihoods: Sequence[Floats], rng: np.random.Generator
) -> Floats:
    """Each unit's, from among candidates, by a parabola through its likelihoods at the `SCORES`."""
    (low, middle, high), step = log_likelihoods, SCORES[-1]
    units, firsts, owner = np.unique(tails.unit, return_index=True, return_inverse=True)
    bend = np.maximum(np.nan_to_num(2 * middle - low - high), 0)[:, None, units] / step**2
    slope = np.nan_to_num(high - low)[:, None, units] / (2 * step)
    (means, shares), lengths = tails.lengths(NUMPY, trials), tails.drawn(trials, rng)
    excess = np.add.reduceat(lengths - means[:, None], firsts, axis=-1)
    scores = excess / np.add.reduceat(shares, firsts, axis=-1)[:, None]
    picked = np.argmax(scores * (slope - bend * scores / 2) + rng.gumbel(size=scores.shape), axis=1)
    return np.take_along_axis(lengths, picked[:, None, owner], axis=1)[:, 0]


def times_within_steps(
    scenarios: EntryScenarios, step: float, draws: int, asked: Asked
) -> tuple[Integers, Floats]:
    """Shifts by draw for each unit's latest events, and each row's place among them, or −1.

    An event keeps its order, and stays within the time that its unit was watched.
    """
    main = scenarios.main
    opened = main.latest(main.marks(BIRTH, START, RESUME))
    is_closing = main.marks(PAUSE) | (np.diff(main.unit, append=-1) != 0)
    closing, events = np.flatnonzero(is_closing), main.marks(FAILURE, PM, REPLACE, PASS)
    source = scenarios.source[: len(main.time)]
    rows = np.flatnonzero(events & main.watched() & (source >= 0))
    past = np.searchsorted(main.unit[rows], main.unit[rows], "right")
    rows = rows[past - np.arange(len(rows)) <= _LATEST_ROUNDED]
    time, closed = main.time[rows], closing[np.searchsorted(closing, rows)]
    low = np.maximum(time - step / 2, main.time[opened[rows]])
    high = np.minimum(time + step / 2, np.where(events[closed], np.inf, main.time[closed]))
    shifts = np.empty((draws, len(rows)))
    edges = np.searchsorted(main.unit[rows], np.arange(len(main.units) + 1))
    for rng, own in zip(asked.unit_streams, map(slice, edges[:-1], edges[1:]), strict=True):
        drawn = rng.uniform(low[own], high[own], shifts[:, own].shape)
        shifts[:, own] = np.sort(drawn, axis=1) - time[own]
    places = np.full(source.max() + 2, -1)
    places[source[rows]] = np.arange(len(rows))
    return places[scenarios.source], shifts


def drawn_scenarios(scenarios: EntryScenarios, log_weights: Floats, asked: Asked) -> Integers:
    """A scenario for each draw and unit: by lot where the past still tells, else the main."""
    first, (count, entries) = len(scenarios.timeline.units), scenarios.starts.shape
    late, reaches_today = scenarios.late, scenarios.reach_today
    log_weights = log_weights.reshape(-1, count, entries)
    chosen, levels = np.tile(asked.units, (len(log_weights), 1)), asked.levels(len(log_weights))
    for column, unit in enumerate(asked.units):
        if len(chain := np.flatnonzero((late == unit) & reaches_today)):
            logs = log_weights[..., chain].reshape(len(chosen), -1)
            below = special.softmax(logs, axis=1)[:, :-1].cumsum(axis=1)
            node, entry = np.divmod((below < levels[:, column, None]).sum(axis=1), len(chain))
            chosen[:, column] = first + node * entries + chain[entry]
    return chosen


def in_states(
    new: FailureProcess, states: Sequence[States], scenarios: EntryScenarios, units: Integers
) -> list[FailureProcess]:
    """A new unit's process, moved on to each of these units' states."""
    timeline = scenarios.timeline
    last = timeline.last_rows[units]
    replaced = timeline.latest(timeline.marks(BIRTH, REPLACE))[last]
    maintained = timeline.latest(timeline.marks(BIRTH, REPLACE, PM))[last]
    failures = np.cumsum((timeline.event == FAILURE) & (scenarios.source >= 0))

    def moved(mode: FailureMode, state: States, column: int) -> FailureMode:
        of_unit = {name: values[:, column] for name, values in state.items()}
        recent, counts = (
            [of_unit.pop(name) for name in state if name.startswith(stem)]
            for stem in ("recent", "count")
        )
        fields: dict[str, Any] = of_unit | {"recent": recent}
        return replace(mode.with_counts(counts), **fields)

    return [
        replace(
            new,
            wears=[moved(m, state, i) for m, state in zip(new.wears, states, strict=True)],
            since_pm=float(timeline.time[last[i]] - timeline.time[maintained[i]]),
            failures=int(failures[last[i]] - failures[replaced[i]]),
            failures_since_pm=int(failures[last[i]] - failures[maintained[i]]),
        )
        for i in range(len(units))
    ]


def in_modes(process: FailureProcess, fields: dict[str, Any]) -> FailureProcess:
    return replace(process, wears=[replace(mode, **fields) for mode in process.wears])
