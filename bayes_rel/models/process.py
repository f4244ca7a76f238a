"""How one component fails from today on: the form in which every model reaches the simulator."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.inference.arrays import NUMPY, Values
from bayes_rel.models.baselines import BASELINES
from bayes_rel.models.effects import EFFECTS, Effect
from bayes_rel.models.kernels import layout
from bayes_rel.noise import Estimates, averaged

# Numbers here are either one value or an array with one value a draw.
Numbers = Any

_REPLICATIONS = 200


class Law(NamedTuple):
    """A baseline or a distribution by name, with its parameters in their usual order."""

    name: str
    first: Numbers = 0.0
    second: Numbers = 0.0

    @classmethod
    def of_baseline(cls, name: str, p: Values) -> Law:
        return cls(name, *(p[key] for key in BASELINES[name].keys))

    def write(self, table: Any) -> None:
        table["kind"] = layout.LAWS.index(self.name)
        table["first"], table["second"] = self.first, self.second


def write_effect(effect: Effect, table: Any) -> None:
    table["kind"], table["rho"] = layout.EFFECTS.index(effect.kind), effect.rho
    table["memory"] = layout.ENDLESS if math.isinf(effect.memory) else effect.memory


@dataclass(frozen=True, eq=False)
class Wear:
    """One way of failing, at the rate factor·(severity·h(severity·age) − relief).

    `pm` holds each PM type's effect. `elapsed` is the time since the last renewal. `mark` is the
    age (or intensity) after the last action, and `recent` what is left of the latest gains.
    """

    law: Law
    repair: Effect = EFFECTS["renewal"]
    pm: Mapping[str, Effect] = field(default_factory=dict)
    factor: Numbers = 1.0
    severity: Numbers = 1.0
    p_after_perfect: Numbers = 0.0
    p_after_minimal: Numbers = 0.0
    age: Numbers = 0.0
    elapsed: Numbers = 0.0
    relief: Numbers = 0.0
    mark: Numbers = 0.0
    after_perfect: Numbers = True
    recent: Sequence[Numbers] = ()

    @property
    def depth(self) -> int:
        """How many earlier gains its effects need one by one."""
        memories = [effect.memory for effect in (self.repair, *self.pm.values())]
        return int(max((memory for memory in memories if math.isfinite(memory)), default=1)) - 1

    def write(self, table: Any, pm_type: str | None = None) -> None:
        """Fill a `layout.WEAR` record for every draw. `recent` is kept apart from it."""
        self.law.write(table["law"])
        write_effect(self.repair, table["repair"])
        if pm_type is not None:
            write_effect(self.pm[pm_type], table["pm"])
        for name in layout.WEAR_NUMBERS:
            table[name] = getattr(self, name)

    def cumulative_hazard(self, times: Floats) -> Floats:
        """One row a time, and one column a draw."""
        baseline, p = self._baseline()
        now, then = (self.severity * (self.age + t) for t in (0 * times[:, None], times[:, None]))
        gained = baseline.cumulative_hazard(NUMPY, then, p) - baseline.cumulative_hazard(
            NUMPY, now, p
        )
        gained = np.where(np.isnan(gained), np.inf, gained)
        return self.factor * np.maximum(gained - self.relief * times[:, None], 0)

    def hazard(self, times: Floats) -> Floats:
        baseline, p = self._baseline()
        rate = self.severity * baseline.hazard(
            NUMPY, self.severity * (self.age + times[:, None]), p
        )
        return self.factor * np.maximum(rate - self.relief, 0)

    def _baseline(self) -> tuple[Any, dict[str, Numbers]]:
        baseline = BASELINES[self.law.name]
        return baseline, dict(zip(baseline.keys, self.law[1:], strict=False))


@dataclass(frozen=True, eq=False)
class FailureProcess:
    """A component's ways of failing, and where it stands in its maintenance cycle.

    Its j-th failure since replacement can be repaired with chance repairable·decay^(j − 1), and
    each test or demand breaks it with chance `p_demand`. A `dormant` one's failures show only
    at those, and it ages on until then. Without `repair_fitted`, the data said
    nothing about repairs, and the user may choose their effect.
    """

    draws: int
    wears: Sequence[Wear]
    repairable: Numbers = 1.0
    decay: Numbers = 1.0
    p_demand: Numbers = 0.0
    dormant: bool = False
    repair_fitted: bool = True
    modes: tuple[str, ...] = ()
    since_pm: float = 0.0
    failures: int = 0
    failures_since_pm: int = 0

    @property
    def pm_types(self) -> tuple[str, ...]:
        return tuple(self.wears[0].pm)

    @property
    def constant_rate(self) -> Numbers | None:
        """The failure rate, if neither age nor any action ever changes it."""
        rate = 0.0
        for wear in self.wears:
            law, kinds = wear.law, [effect.kind for effect in (wear.repair, *wear.pm.values())]
            if any("intensity" in kind for kind in kinds):
                return None
            if law.name == "exponential":
                rate = rate + wear.factor * wear.severity * law.first
            elif law.name in ("weibull", "gamma") and np.all(law.first == 1):
                rate = rate + wear.factor * wear.severity / law.second
            else:
                return None
        return rate

    def reliability(self, times: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            exposure = sum(wear.cumulative_hazard(times) for wear in self.wears)
        return self._by_draw((1 - self.p_demand) * np.exp(-exposure), times)

    def hazard(self, times: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self._by_draw(sum(wear.hazard(times) for wear in self.wears), times)

    def expected_failures(self, times: Floats, rng: np.random.Generator) -> Estimates:
        from bayes_rel.models.replay import LogSimulator, plain_schedule

        simulator, schedule = LogSimulator(self), plain_schedule(_REPLICATIONS, times.max())
        sums, squares = np.zeros((2, self.draws, len(times)))
        order = np.argsort(times)
        for draw in range(self.draws):
            failures = simulator.run(draw, schedule, rng)
            counts = np.zeros((_REPLICATIONS, len(times)))
            np.add.at(
                counts, (failures["unit"], np.searchsorted(times[order], failures["time"])), 1
            )
            counts = counts.cumsum(axis=1)
            sums[draw, order], squares[draw, order] = counts.sum(axis=0), (counts**2).sum(axis=0)
        return averaged(sums, squares, _REPLICATIONS, "amount")

    def _by_draw(self, curves: Any, times: Floats) -> Floats:
        return np.broadcast_to(curves, (len(times), self.draws)).T


def draw_count(p: Values) -> int:
    return len(next(iter(p.values())))


def distinct_draws(p: Values) -> tuple[list[dict[str, float]], Any]:
    """The different draws one by one, and each draw's place among them. An MLE has only one."""
    different, places = np.unique(np.column_stack(list(p.values())), axis=0, return_inverse=True)
    return [dict(zip(p, row, strict=True)) for row in different], places.ravel()
