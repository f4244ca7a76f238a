"""Replacement at the n-th failure, or at the first that cannot be repaired (Suh, Park and Son).

With w_j the chance that the first j failures are all repairable, and g_j the mean time from the
j-th failure to the next,

    cost rate(n) = (replacement_cost + repair_cost·Σ_{j=1}^{n−1} w_j) / Σ_{j=0}^{n−1} w_j·g_j
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayes_rel.arguments import SHARE, Floats, settle, whole
from bayes_rel.decisions.decision import NEVER, Scores
from bayes_rel.decisions.new_unit import NewUnit, column
from bayes_rel.decisions.policy import Policy, check_component, check_costs, discounted_length
from bayes_rel.decisions.replacement import IMPERFECT, long_run_rate
from bayes_rel.distributions import Uncertain, uncertain_number
from bayes_rel.errors import InputError
from bayes_rel.inference.fit import Fit
from bayes_rel.system.component import Component, check_given
from bayes_rel.system.draws import Draws

# "Never" follows a unit through this many failures: in closed form, and otherwise.
_FAR = 3000
_FAR_SIMULATED = 120
_BATCHES = 8


@dataclass(frozen=True, eq=False, repr=False)
class ReplaceAtNthFailure(Policy):
    """The j-th failure is repairable with chance repairable·decay^(j − 1).

    Those two come from `fit`, a repairability fit, or are given, or are the component's own.
    """

    component: Component
    _: KW_ONLY
    replacement_cost: Uncertain
    repair_cost: Uncertain
    repairable: Uncertain | None = None
    decay: Uncertain | None = None
    fit: Fit | None = None
    most_failures: int = 50
    discount_rate: float = 0.0
    replications: int = 200

    name = "replace-at-nth-failure"
    _option_label = "Replace at failure number"

    def __post_init__(self) -> None:
        check_component(self)
        check_costs(self, "replacement_cost", "repair_cost")
        check_given(
            self, lambda key, value: uncertain_number(key, value, SHARE), "repairable", "decay"
        )
        settle(self, most_failures=whole("most_failures", self.most_failures, most=1000))
        settle(self, replications=whole("replications", self.replications, least=_BATCHES))
        if (
            self.fit is not None
            and getattr(getattr(self.fit, "model", None), "name", "") != "repairability"
        ):
            raise InputError(
                "fit must be a repairability fit. Give one, or give repairable and decay."
            )
        if self.fit is not None and (self.repairable, self.decay) != (None, None):
            raise InputError("fit already gives repairable and decay. Remove those, or fit.")

    def _advice(self, option: Any) -> str:
        if option == NEVER:
            return f"never replace {self.component.name} while it can be repaired"
        return f"replace {self.component.name} at failure number {option}"

    def _scores(self, draws: Draws, options: Sequence[Any] | None) -> Scores:
        unit, notes = NewUnit.of(self.component, draws), tuple[str, ...]()
        if unit.is_minimal:
            values, noise = self._rates(draws, unit, self._minimal_gaps(unit)), np.zeros((1, 1))
        else:
            batches = self._simulated_gaps(unit, draws)
            values, notes = self._rates(draws, unit, batches.mean(axis=0)), (IMPERFECT,)
            with np.errstate(invalid="ignore"):
                spread = np.var([self._rates(draws, unit, one) for one in batches], axis=0, ddof=1)
            noise = np.nan_to_num(spread / _BATCHES)
        return Scores(
            [*range(1, self.most_failures + 1), NEVER], values, noise, open_ended=True, notes=notes
        )

    def _rates(self, draws: Draws, unit: NewUnit, gaps: Floats) -> Floats:
        """The cost rates for n = 1, 2, … and never, from the discounted mean gaps g_j."""
        repairable, decay = self._repairability(draws, unit)
        j, rate = np.arange(gaps.shape[1]), self.discount_rate
        w = repairable**j * decay ** (j * (j - 1) / 2)
        length = np.cumsum(w * gaps, axis=1)
        # E exp(−rate·T) = 1 − rate·E ∫ exp(−rate·t) dt up to T, for a failure or a cycle's end.
        at_failure = 1 - rate * (np.cumsum(gaps, axis=1) - gaps)
        repairs = np.cumsum(w * at_failure, axis=1) - 1
        repair_cost = self._cost(draws, "repair_cost")
        rates = (
            self._cost(draws, "replacement_cost") * (1 - rate * length) + repair_cost * repairs
        ) / length

        endless = (repairable == 1) & (decay == 1)
        late = (
            None
            if unit.is_minimal
            else 1 / np.maximum(gaps[:, -gaps.shape[1] // 2 :].mean(axis=1, keepdims=True), 1e-300)
        )
        if rate and unit.is_minimal:
            exposure = unit.quadrature(50, np.empty(0), rate).integral(lambda h: h)
            forever = repair_cost * rate**2 * exposure
        elif rate:
            # Past the failures followed, they keep coming at the pace of the last one.
            last = np.maximum(gaps[:, -1:], 1e-300) / np.maximum(at_failure[:, -1:], 1e-300)
            forever = repair_cost * (
                rate * repairs[:, -1:] + at_failure[:, -1:] * (1 / last - rate)
            )
        else:
            forever = long_run_rate(repair_cost, unit, late)
        return np.hstack(
            [rates[:, : self.most_failures], np.where(endless, forever, rates[:, -1:])]
        )

    def _repairability(self, draws: Draws, unit: NewUnit) -> list[Floats]:
        keys = ("repairable", "decay")
        if self.fit is not None:
            return [column(draws.parameters(self.fit, "repairability")[key]) for key in keys]
        return [
            column(
                getattr(unit.process, key)
                if getattr(self, key) is None
                else draws.number(getattr(self, key), SHARE, key)
            )
            for key in keys
        ]

    def _minimal_gaps(self, unit: NewUnit) -> Floats:
        """g_j = ∫ exp(−rate·t)·P(j failures by t) dt."""
        if unit.power_law and not self.discount_rate:
            (shape, scale), j = unit.power_law, np.arange(_FAR)
            logs = special.gammaln(j + 1 / shape) - special.gammaln(j + 1)
            return scale / shape * np.exp(np.minimum(logs, 600))
        near = max(self.most_failures, 50)
        rule = unit.quadrature(near + 12 * np.sqrt(near) + 30, np.empty(0), self.discount_rate)
        logs = np.log(np.clip(rule.exposure, 1e-300, 1e300))

        def exactly(j: int) -> Floats:
            return rule.integral(lambda h: np.exp(j * logs - h - special.gammaln(j + 1)))

        gaps = np.hstack([exactly(j) for j in range(near)])
        # Later, the j-th failure comes close to where H = j.
        marks = np.unique(np.geomspace(near, _FAR, 100).round())
        ages, rate = unit.ages_at(marks), self.discount_rate
        at_first = np.maximum(1 - rate * gaps.sum(axis=1, keepdims=True), 0)
        lengths = at_first * np.diff(discounted_length(ages - ages[:, :1], rate), axis=1)
        later = np.repeat(lengths / np.diff(marks), np.diff(marks).astype(int), axis=1)
        return np.hstack([gaps, later])

    def _simulated_gaps(self, unit: NewUnit, draws: Draws) -> Floats:
        """The same under any repair effect, in batches."""
        from bayes_rel.models.replay import LogSimulator, plain_schedule

        far, size = max(self.most_failures, _FAR_SIMULATED), self.replications // _BATCHES
        simulator = LogSimulator(replace(unit.process, repairable=1.0, decay=1.0))
        schedule, rng = plain_schedule(_BATCHES * size, np.inf), draws.rng("gaps")
        schedule["quota"] = far
        gaps = np.empty((_BATCHES, draws.count, far))
        for draw in range(draws.count):
            times = np.nan_to_num(simulator.run(draw, schedule, rng)["time"], nan=np.inf).clip(
                max=1e250
            )
            times = times.reshape(_BATCHES, size, far)
            gaps[:, draw] = np.diff(
                discounted_length(times, self.discount_rate).mean(axis=1), prepend=0
            )
        return gaps if draws.sources or unit.rows > 1 else gaps.mean(axis=1, keepdims=True)
