"""Replacement at an age, and replacement at intervals with repairs between.

Each cost rate is a cycle's mean cost over its mean length (Barlow and Hunter, 1960). Discounting
weighs both by exp(−discount_rate·t), which gives the equal cost per unit of time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayes_rel.arguments import Floats, settle, whole
from bayes_rel.decisions.counting import Counter
from bayes_rel.decisions.decision import NEVER, Scores
from bayes_rel.decisions.new_unit import NewUnit, column
from bayes_rel.decisions.policy import (
    Policy,
    check_component,
    check_costs,
    checked_times,
    discounted_length,
    finite_options,
    round_times,
)
from bayes_rel.distributions import Uncertain
from bayes_rel.errors import InputError
from bayes_rel.system.component import Component, check_given
from bayes_rel.system.draws import Draws

IMPERFECT = (
    "The component's repairs are not minimal, so their own effect is simulated in place of the "
    "closed form."
)


@dataclass(frozen=True, eq=False, repr=False)
class AgeReplacement(Policy):
    """Replace at an age for `replacement_cost`, or on failure before it for `failure_cost`.

    cost rate(T) = (replacement_cost·R(T) + failure_cost·(1 − R(T))) / ∫ R up to T
    """

    component: Component
    _: KW_ONLY
    replacement_cost: Uncertain
    failure_cost: Uncertain
    options: Sequence[float] | None = None
    discount_rate: float = 0.0

    name = "age-replacement"
    _option_label = "Age at replacement ({time})"

    def __post_init__(self) -> None:
        check_component(self)
        check_costs(self, "replacement_cost", "failure_cost")
        check_given(self, checked_times, "options")

    def _advice(self, option: Any) -> str:
        if option == NEVER:
            return f"never replace {self.component.name} before it fails"
        return f"replace {self.component.name} at age {option:,.10g} {{time}}, or on failure"

    def _scores(self, draws: Draws, options: Sequence[Any] | None) -> Scores:
        unit, rate = NewUnit.of(self.component, draws), self.discount_rate
        ages = finite_options(options or self.options or _default_times(unit, 1e-3, 6))
        length = unit.quadrature(50, ages, rate).integral(lambda exposure: np.exp(-exposure))
        planned = np.pad(
            np.exp(-unit.cumulative_hazard(ages[None]) - rate * ages), ((0, 0), (0, 1))
        )
        failed = np.maximum(1 - planned - rate * length, 0)
        costs = (
            self._cost(draws, "replacement_cost") * planned
            + self._cost(draws, "failure_cost") * failed
        )
        return Scores([*ages.tolist(), NEVER], costs / length, open_ended=True)


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicReplacement(Policy):
    """Replace at fixed intervals, and repair the failures between.

    cost rate(T) = (replacement_cost + repair_cost·H(T)) / T, where repairs are minimal.
    """

    component: Component
    _: KW_ONLY
    replacement_cost: Uncertain
    repair_cost: Uncertain
    options: Sequence[float] | None = None
    discount_rate: float = 0.0
    replications: int = 200

    name = "periodic-replacement"
    _option_label = "Time between replacements ({time})"

    def __post_init__(self) -> None:
        check_component(self)
        check_costs(self, "replacement_cost", "repair_cost")
        check_given(self, checked_times, "options")
        settle(self, replications=whole("replications", self.replications, least=8))

    def _advice(self, option: Any) -> str:
        if option == NEVER:
            return f"never replace {self.component.name}, and keep repairing it"
        return f"replace {self.component.name} every {option:,.10g} {{time}}"

    def _scores(self, draws: Draws, options: Sequence[Any] | None) -> Scores:
        unit, rate = NewUnit.of(self.component, draws), self.discount_rate
        if np.any(unit.process.repairable != 1) or np.any(unit.process.decay != 1):
            raise InputError(
                "some of its failures cannot be repaired, which this policy leaves out. Use "
                "replace-at-nth-failure."
            )
        replacement, repair = (
            self._cost(draws, "replacement_cost"),
            self._cost(draws, "repair_cost"),
        )
        # The optimum lies where repairs have cost about as much as a replacement.
        balance = float(
            np.clip((replacement.mean() + 1e-300) / (repair.mean() + 1e-300), 1e-3, 1e3)
        )
        times = finite_options(
            options or self.options or _default_times(unit, balance / 30, 30 * balance)
        )
        failures, noise, late = self._failures(unit, draws, times)
        length = discounted_length(times, rate)
        with np.errstate(invalid="ignore"):
            repairs = np.where(repair > 0, repair * failures, 0)
        rates = (replacement * np.exp(-rate * times) + repairs[:, :-1]) / length
        forever = rate * repairs[:, -1:] if rate else long_run_rate(repair, unit, late)
        values = np.hstack([rates, np.broadcast_to(forever, (len(rates), 1))])
        noise = repair**2 * noise * np.append(length**-2.0, rate**2)
        return Scores(
            [*times.tolist(), NEVER],
            values,
            noise,
            open_ended=True,
            notes=() if unit.is_minimal else (IMPERFECT,),
        )

    def _failures(
        self, unit: NewUnit, draws: Draws, times: Floats
    ) -> tuple[Floats, Any, Floats | None]:
        """Discounted failures by each time and for ever; their noise; and their late rate."""
        rate = self.discount_rate
        if unit.is_minimal:
            failures = np.pad(
                np.exp(-rate * times) * unit.cumulative_hazard(times[None]), ((0, 0), (0, 1))
            )
            if rate:
                failures = failures + rate * unit.quadrature(50, times, rate).integral(lambda h: h)
            return failures, 0.0, None
        far = max(times[-1], 8 / rate if rate else 20 * float(np.median(unit.ages_at(np.ones(1)))))
        marks, places = np.unique([*times, far, far / 2], return_inverse=True)
        counter = Counter(replace(unit.process), draws, self.component.name, self.replications)
        means, noise = (one[:, places] for one in counter.means(marks, np.zeros(len(marks)), rate))
        return means[:, :-1], noise[:, :-1], (means[:, -2:-1] - means[:, -1:]) / (far / 2)


def long_run_rate(repair_cost: Floats, unit: NewUnit, late_rate: Floats | None) -> Floats:
    """The cost rate of repairing for ever.

    Repairs that hold the age within bounds settle to the `late_rate` that was simulated. Under
    others the age grows without limit, and the failure rate tends to the hazard's own limit.
    """
    settles = np.ones((1, 1), dtype=bool)
    for wear in unit.process.wears:
        effect = wear.repair
        bounded = {
            "renewal": True,
            "switching": column(wear.p_after_minimal) > 0,
            "age": column(effect.rho) > 0 if np.isinf(effect.memory) else column(effect.rho) == 1,
        }
        settles = settles & bounded.get(effect.kind, False)
    failures = (
        unit.final_hazard if late_rate is None else np.where(settles, late_rate, unit.final_hazard)
    )
    with np.errstate(invalid="ignore"):
        return np.where(repair_cost > 0, repair_cost * failures, 0)


def _default_times(unit: NewUnit, least_exposure: float, most_exposure: float) -> list[float]:
    low, middle, high = np.median(
        unit.ages_at(np.array([least_exposure, 1, most_exposure])), axis=0
    )
    # Imperfect repairs stretch the life, and a sharp one must still give some choice.
    stretch = 1.0 if unit.is_minimal else 4.0
    return round_times(
        np.clip(low, middle / 1e3, middle / 3), np.clip(stretch * high, 1.5 * middle, 300 * middle)
    )
