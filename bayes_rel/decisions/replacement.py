"""Replacement at an age, and replacement at intervals with repairs between.

Each cost rate is a cycle's mean cost over its mean length (Barlow and Hunter, 1960). Discounting
weighs both by exp(−discount_rate·t), which gives the equal cost per unit of time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_rel.core.arguments import NEVER, Floats
from bayes_rel.core.distributions.rules import Cost
from bayes_rel.core.errors import InputError, Note
from bayes_rel.core.rules import NonNegative
from bayes_rel.decisions.counting import Counter, explosion_notes
from bayes_rel.decisions.long_run import FarFailures, explodes, mean_and_noise, settling
from bayes_rel.decisions.new_unit import NewUnit
from bayes_rel.decisions.policy import (
    Intervals,
    Policy,
    Replications,
    Subject,
    finite_options,
    priced,
    round_times,
)
from bayes_rel.decisions.scores import Scores
from bayes_rel.system.draws import Draws
from bayes_rel.system.ledger import discounted_length

IMPERFECT = Note(
    "The component's repairs are not minimal, so their own effect is simulated in place of the "
    "closed form."
)


@dataclass(frozen=True, eq=False, repr=False)
class AgeReplacement(Policy):
    """Replace at an age T, or on failure before it. The long-run cost rate is

        (replacement_cost·R(T) + failure_cost·(1 − R(T))) / ∫ R up to T

    Parameters
    ----------
    component : Component
        Each cycle starts with a new one.
    replacement_cost : float or Distribution
        The cost of a planned replacement.
    failure_cost : float or Distribution
        The whole cost of a replacement on failure.
    options : sequence of float, optional
        The ages to try, in place of the policy's own round numbers.
    discount_rate : float, default 0
        A continuous rate per unit of time. With it, the objective is the steady cost per unit of
        time that has the same present value.
    current : float or "never", optional
        Present practice, against which the saving is found.

    References
    ----------
    Barlow and Hunter (1960).

    Examples
    --------
    >>> import bayes_rel as br
    >>> pump = br.Component("pump", br.Weibull(shape=2, scale=1000))
    >>> br.AgeReplacement(pump, replacement_cost=1, failure_cost=5).decide().best
    500.0
    """

    component: Subject
    _: KW_ONLY
    replacement_cost: Cost
    failure_cost: Cost
    options: Intervals | None = None
    discount_rate: NonNegative = 0.0

    name = "age-replacement"
    _option_label = "Age at replacement ({time})"

    def _advice(self, option: Any) -> str:
        if option == NEVER:
            return f"never replace {self.component.name} before it fails"
        return f"replace {self.component.name} at age {option:,.10g} {{time}}, or on failure"

    def _scores(self, draws: Draws, options: Sequence[Any] | None) -> Scores:
        unit, rate = NewUnit.of(self.component, draws), self.discount_rate
        ages = finite_options(options or self.options or _default_times(unit, 1e-3, 6))
        length = unit.quadrature(50, ages, rate).integral(lambda h: np.exp(-h))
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
    """Replace at fixed intervals T, and repair the failures between.

    Under minimal repair, with the cumulative hazard H, the long-run cost rate is

        (replacement_cost + repair_cost·H(T)) / T

    Any other repair effect of the component is simulated, with a warning.

    Parameters
    ----------
    component : Component
        Each cycle starts with a new one.
    replacement_cost : float or Distribution
        The cost of a replacement.
    repair_cost : float or Distribution
        The cost of a repair.
    options : sequence of float, optional
        The intervals to try, in place of the policy's own round numbers.
    discount_rate : float, default 0
        A continuous rate per unit of time. With it, the objective is the steady cost per unit of
        time that has the same present value.
    replications : int, default 200
        Histories for each draw, where repairs are not minimal.
    current : float or "never", optional
        Present practice, against which the saving is found.

    References
    ----------
    Barlow and Hunter (1960).

    Examples
    --------
    >>> import bayes_rel as br
    >>> pump = br.Component("pump", br.Weibull(shape=2, scale=1000))
    >>> br.PeriodicReplacement(pump, replacement_cost=4, repair_cost=1).decide().best
    2000.0
    """

    component: Subject
    _: KW_ONLY
    replacement_cost: Cost
    repair_cost: Cost
    options: Intervals | None = None
    discount_rate: NonNegative = 0.0
    replications: Replications = 200

    name = "periodic-replacement"
    _option_label = "Time between replacements ({time})"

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
        failures, noise = self._failures(unit, draws, times)
        # For ever, and without discounting, the failures are a rate already.
        length = np.append(discounted_length(times, rate), 1 / rate if rate else 1)
        replacements = np.append(np.exp(-rate * times), 0)
        values = (replacement * replacements + priced(repair, failures)) / length
        return Scores(
            [*times.tolist(), NEVER],
            values,
            repair**2 * noise / length**2,
            open_ended=True,
            notes=() if unit.is_minimal else (IMPERFECT, *explosion_notes(failures[:, :-1])),
        )

    def _failures(self, unit: NewUnit, draws: Draws, times: Floats) -> tuple[Floats, Any]:
        """Discounted failures by each time and for ever, or their final rate; and their noise."""
        rate, noise = self.discount_rate, np.zeros((1, len(times) + 1))
        if unit.is_minimal:
            failures = np.pad(
                np.exp(-rate * times) * unit.cumulative_hazard(times[None]), ((0, 0), (0, 1))
            )
            if rate:
                later = rate * unit.quadrature(50, times, rate).integral(lambda h: h)
                return failures + later, noise
        else:
            # Where failures may pile up, none are counted one by one beyond the options.
            piles_up = any(mode.can_explode for mode in unit.process.wears)
            lives = 0.0 if piles_up else 20 * float(np.median(unit.ages_at(np.ones(1))))
            marks = np.append(times, max(times[-1], min(8 / rate, lives) if rate else 0))
            counter = Counter(unit.process, draws, self.component.name, self.replications)
            failures, noise = counter.means(marks, np.zeros(len(marks), bool), rate)
        if rate:
            spans = FarFailures.of(unit, draws, 1).failures(rate, after=marks[-1])
            last, last_noise = mean_and_noise(spans.sum(axis=2, keepdims=True))
            last = np.where(explodes(unit), np.inf, last + failures[:, -1:])
            last_noise = np.where(np.isinf(last), 0, last_noise + noise[:, -1:])
        else:
            far = FarFailures.of(unit, draws, 1, settling(unit) > 0)
            last, last_noise = mean_and_noise(far.final_rates(unit, draws))
        is_last = np.arange(len(times) + 1) == len(times)
        return np.where(is_last, last, failures), np.where(is_last, last_noise, noise)


def _default_times(unit: NewUnit, least_cumulative: float, most_cumulative: float) -> list[float]:
    levels = np.array([least_cumulative, 1, most_cumulative])
    # Where some units never fail, H levels off, and no age has a higher one.
    ceiling = np.quantile(unit.cumulative_hazard(np.array([[1e100]])), 0.25, method="lower")
    if ceiling <= levels.max():
        levels = np.minimum(levels, ceiling * np.array([0.01, 0.5, 0.99]))
    low, middle, high = np.median(unit.ages_at(levels), axis=0)
    # Imperfect repairs risk interval the life, and a sharp one must still give some choice.
    interval = 1.0 if unit.is_minimal else 4.0
    return round_times(
        np.clip(low, middle / 1e3, middle / 3), np.clip(interval * high, 1.5 * middle, 300 * middle)
    )
