"""The simulator of a single unit: PM and replacement follow a schedule, and repairs are instant."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.arrays import Numbers
from bayes_rel.errors import InputError
from bayes_rel.processes.hazard_table import tabulated
from bayes_rel.processes.kernels import layout
from bayes_rel.processes.kernels.layout import Table
from bayes_rel.processes.law import COMPILED
from bayes_rel.processes.unit import Unit
from bayes_rel.processes.writing import write_effect, write_failure_mode
from bayes_rel.records.timeline import BIRTH, END, Timeline

MOST_FAILURES = 10_000_000
_NOTHING = np.empty(0, layout.LOGGED_FAILURE)


class TooManyFailuresError(InputError):
    """A simulated history outgrew its limit."""


def schedule_of(timeline: Timeline) -> Table:
    """A timeline as steps. Its failures become plain steps, at which covariates may change."""
    steps = np.zeros(len(timeline.time), layout.STEP)
    for name in ("unit", "time", "event", "pm_type"):
        steps[name] = getattr(timeline, name)
    steps["factor"] = 1
    return steps


def schedule_from_now(times: Floats, events: Numbers = END, units: int = 1) -> Table:
    """For each of some units, steps at these times after it starts from the process's state."""
    steps = np.zeros((units, len(times) + 1), layout.STEP)
    steps["unit"], steps["factor"], steps["event"] = np.arange(units)[:, None], 1, BIRTH
    steps["time"][:, 1:], steps["event"][:, 1:] = times, events
    return steps.ravel()


class UnitSimulator:
    """Runs one draw of a process at a time. `is_certain` says whether all draws are alike."""

    def __init__(self, process: Unit, most_failures: int = MOST_FAILURES) -> None:
        modes, draws = process.wears, process.draws
        tables = [
            np.empty((1, 0)) if one.law.name in COMPILED else tabulated(one.law) for one in modes
        ]
        starts = np.cumsum([0, *(table.shape[1] for table in tables)])
        # A law finds its table by an offset, so the working records and the tables share a row.
        row = np.dtype([("modes", layout.FAILURE_MODE, len(modes)), ("tables", float, starts[-1])])
        self._working = np.zeros(draws, row)
        self._first = np.zeros((draws, len(modes)), layout.FAILURE_MODE)
        self._recent = np.zeros((draws, len(modes), max(one.depth for one in modes)))
        self._pm = np.zeros((draws, len(modes), len(process.pm_types)), layout.EFFECT)
        for place, mode in enumerate(modes):
            write_failure_mode(mode, self._first[:, place])
            self._working["tables"][:, starts[place] : starts[place + 1]] = tables[place]
            later = (len(modes) - place) * layout.FAILURE_MODE.itemsize
            self._first["law"]["table"][:, place] = later + 8 * starts[place]
            for lag, gain in enumerate(mode.recent[: mode.depth]):
                self._recent[:, place, lag] = gain
            for position, effect in enumerate(mode.pm.values()):
                write_effect(effect, self._pm[:, place, position])
        self._units = np.zeros((draws, 1), layout.LOGGED_UNIT)
        for name in ("repairable", "decay", "p_demand", "dormant"):
            self._units[name][:, 0] = getattr(process, name)
        self._units["first_failures"][:, 0] = process.failures
        self._most_failures = most_failures
        self._found = np.empty(min(4096, most_failures), layout.LOGGED_FAILURE)
        arrays = (self._first, self._recent, self._pm, self._units, self._working)
        self.is_certain = all(one.tobytes() == one[:1].tobytes() * draws for one in arrays)

    def failures(self, draw: int, schedule: Table, rng: np.random.Generator) -> Table:
        """One history's failures, in order. The array is reused by the next call."""
        self._set(draw, seed=rng.integers(2**63))
        once = np.empty((1, 0), layout.TALLY)
        count, _ = self._run(draw, schedule, self._found, once)
        if count > len(self._found):
            self._found = np.empty(2 * count, layout.LOGGED_FAILURE)
            self._run(draw, schedule, self._found, once)
        return self._found[:count]

    def tallies(
        self,
        draw: int,
        schedule: Table,
        replications: int,
        seed: int,
        discount_rate: float = 0.0,
        enough_failures: float = np.inf,
    ) -> Table:
        """A `layout.TALLY` for each replication and step. Replications have streams of their own.

        So one seed gives different schedules the same luck. Fewer replications are run if they
        hold `enough_failures`.
        """
        self._set(draw, seed=seed, discount_rate=discount_rate, enough_failures=enough_failures)
        tallies = np.empty((replications, len(schedule)), layout.TALLY)
        return tallies[: self._run(draw, schedule, _NOTHING, tallies)[1]]

    def _set(self, draw: int, **settings: Any) -> None:
        for name, value in settings.items():
            self._units[name][draw] = value

    def _run(self, draw: int, schedule: Table, found: Table, tallies: Table) -> tuple[int, int]:
        from bayes_rel.processes.kernels.history import TOO_MANY, run_histories

        count, done = run_histories(
            self._first[draw],
            self._recent[draw],
            self._working["modes"][draw],
            np.empty_like(self._recent[draw]),
            self._pm[draw],
            self._units[draw],
            schedule,
            self._most_failures,
            found,
            tallies,
        )
        if count == TOO_MANY:
            raise TooManyFailuresError(
                f"a simulated history has over {self._most_failures:,} failures: the hazard runs "
                "away. Shorten the horizon, or check the parameters."
            )
        return count, done
