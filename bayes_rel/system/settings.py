"""How a system is evaluated: the keywords of `System.simulate`, and the keys of [simulation]."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_rel.core.arguments import (
    NON_NEGATIVE,
    OPEN_SHARE,
    POSITIVE,
    Floats,
    Range,
    choice,
    chosen_seed,
    flag,
    known_keys,
    mapping,
    number,
    numbers,
    set_fields,
    whole_number,
)
from bayes_rel.core.band import PROBABILITY
from bayes_rel.core.distributions import Uncertain, uncertain_number
from bayes_rel.core.errors import InputError, located
from bayes_rel.core.workers import checked_scheduler

RARE_METHODS = ("importance-sampling", "splitting")
METHODS = ("auto", "simulate", "exact", *RARE_METHODS)
COSTS = ("failure_cost", "downtime_cost", "lost_production_cost")
OUTCOMES = ("failures", "downtime", "production", "cost")
_GRID_STEPS = 50
_MOST_TIMES = 10_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """docs/study-file.md explains each setting."""

    horizon: float
    times: Any = None
    draws: int = 1000
    replications: int | None = None
    method: str = "auto"
    seed: Any = None
    probability: float = PROBABILITY
    workers: int | None = None
    scheduler: Any = None
    crews: int | None = None
    age_while_down: bool = False
    mttf: bool = False
    mttf_horizons: float = 1000.0
    event_limit: int = 10_000_000
    demand: float | None = None
    failure_cost: Uncertain | None = None
    downtime_cost: Uncertain | None = None
    lost_production_cost: Uncertain | None = None
    discount_rate: float = 0.0
    targets: Any = None

    def __post_init__(self) -> None:
        set_fields(self, horizon=number("horizon", self.horizon, POSITIVE))
        times = self._even_grid() if self.times is None else numbers("times", self.times)
        if times.max() > self.horizon:
            raise InputError(f"times reach {times.max():g}, past the horizon. Raise horizon.")
        if (np.diff(times) <= 0).any() or len(times) > _MOST_TIMES:
            raise InputError(f"times must rise, with no repeats, and be {_MOST_TIMES:,} at most.")
        choice("method", self.method, METHODS)
        checked_scheduler(self.scheduler)
        set_fields(
            self,
            times=times,
            draws=whole_number("draws", self.draws, most=1_000_000),
            seed=chosen_seed(self.seed),
            probability=number("probability", self.probability, OPEN_SHARE),
            discount_rate=number("discount_rate", self.discount_rate, NON_NEGATIVE),
            age_while_down=flag("age_while_down", self.age_while_down),
            mttf=flag("mttf", self.mttf),
            mttf_horizons=number("mttf_horizons", self.mttf_horizons, Range(1)),
            event_limit=whole_number("event_limit", self.event_limit, least=100, most=2**34),
        )
        for key in ("replications", "workers", "crews"):
            if getattr(self, key) is not None:
                set_fields(self, **{key: whole_number(key, getattr(self, key))})
        self._check_production()
        if self.method == "exact" and self.replications:
            raise InputError(
                "the exact method runs no replications. Remove them, or change method."
            )
        if self.method in RARE_METHODS and self.mttf:
            raise InputError(f"{self.method} gives no MTTF. Remove mttf, or change method.")

    def _check_production(self) -> None:
        with located("targets"):
            given = mapping("targets", self.targets or {})
            known_keys(given, OUTCOMES, "outcome")
            set_fields(
                self, targets={key: number(key, x, NON_NEGATIVE) for key, x in given.items()}
            )
        for key in (key for key in COSTS if getattr(self, key) is not None):
            set_fields(self, **{key: uncertain_number(key, getattr(self, key), NON_NEGATIVE)})
        if self.demand is not None:
            set_fields(self, demand=number("demand", self.demand, POSITIVE))
        elif self.lost_production_cost is not None or "production" in self.targets:
            raise InputError("lost_production_cost and targets.production need a demand. Add one.")

    def _even_grid(self) -> Floats:
        steps = np.linspace(0, self.horizon, _GRID_STEPS + 1)[1:-1]
        return np.array([*(float(f"{time:.12g}") for time in steps), self.horizon])

    @property
    def plotted_times(self) -> Floats:
        """Times for smooth curves, however few `times` are."""
        return self.times if len(self.times) >= _GRID_STEPS / 2 else self._even_grid()

    @property
    def grid(self) -> Floats:
        """Every time that an engine evaluates."""
        return np.unique([*self.times, *self.plotted_times, self.horizon])
