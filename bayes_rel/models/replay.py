"""Simulated failure logs: PM and replacement follow a schedule, and repairs are instant."""

from typing import Any

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.errors import InputError
from bayes_rel.models.kernels import layout
from bayes_rel.models.kernels.logs import simulate_log
from bayes_rel.models.process import FailureProcess, write_effect
from bayes_rel.models.timeline import BIRTH, END, Timeline

MOST_FAILURES = 10_000_000


class TooManyFailuresError(InputError):
    """A simulated log outgrew its limit."""


def schedule_of(timeline: Timeline, factors: Floats | float = 1.0) -> Any:
    """A timeline as steps. Its failures become plain steps, at which covariates may change."""
    steps = np.zeros(len(timeline.time), layout.STEP)
    for name in ("unit", "time", "event", "pm_type"):
        steps[name] = getattr(timeline, name)
    steps["factor"] = factors
    return steps


def plain_schedule(units: int, horizon: float) -> Any:
    steps = np.zeros((units, 2), layout.STEP)
    steps["unit"], steps["factor"] = np.arange(units)[:, None], 1
    steps["time"], steps["event"] = (0, horizon), (BIRTH, END)
    return steps.ravel()


class LogSimulator:
    """Runs one draw of a process at a time."""

    def __init__(self, process: FailureProcess, most_failures: int = MOST_FAILURES) -> None:
        shape = (process.draws, len(process.wears))
        self.wears = np.zeros(shape, layout.WEAR)
        self.recent = np.zeros((*shape, max(wear.depth for wear in process.wears)))
        self.pm = np.zeros((*shape, len(process.pm_types)), layout.EFFECT)
        for mode, wear in enumerate(process.wears):
            wear.write(self.wears[:, mode])
            for lag, gain in enumerate(wear.recent[: wear.depth]):
                self.recent[:, mode, lag] = gain
            for position, effect in enumerate(wear.pm.values()):
                write_effect(effect, self.pm[:, mode, position])
        self.units = np.zeros((process.draws, 1), layout.LOGGED_UNIT)
        for name in ("repairable", "decay", "p_demand", "dormant"):
            self.units[name][:, 0] = getattr(process, name)
        self.units["first_failures"] = process.failures
        self.most_failures = most_failures
        self.found = np.empty(min(4096, most_failures), layout.LOGGED_FAILURE)

    @property
    def is_certain(self) -> bool:
        """Whether all draws are alike. Ask before a run, which leaves its own state behind."""
        arrays = (self.wears, self.recent, self.units)
        return all(array.tobytes() == array[:1].tobytes() * len(array) for array in arrays)

    def run(self, draw: int, schedule: Any, rng: np.random.Generator) -> Any:
        """The failures, in order. The array is reused by the next run."""
        seed, unit = rng.integers(2**63), self.units[draw]
        wears, recent = self.wears[draw], self.recent[draw]
        while True:
            unit["stream"]["state"] = seed
            count = simulate_log(
                wears,
                recent,
                self.pm[draw],
                unit,
                schedule,
                wears.copy(),
                recent.copy(),
                self.found,
            )
            if count >= 0:
                return self.found[:count]
            if len(self.found) >= self.most_failures:
                raise TooManyFailuresError(
                    f"the simulated units fail more than {self.most_failures:,} times: the hazard "
                    "runs away. Shorten the horizon, or check the parameters."
                )
            self.found = np.empty(min(16 * len(self.found), self.most_failures), self.found.dtype)
