"""How often to test a stored one-shot unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import NEVER, Floats
from bayes_rel.core.distributions.rules import Cost
from bayes_rel.core.errors import InputError
from bayes_rel.core.rules import Named, NonNegative, OpenShare, Positive
from bayes_rel.decisions.new_unit import NewUnit, column
from bayes_rel.decisions.pm_interval import equal_periods
from bayes_rel.decisions.policy import Intervals, Policy, finite_options
from bayes_rel.decisions.scores import Scores
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import FailureMode
from bayes_rel.system.draws import Draws
from bayes_rel.system.ledger import discounted_length
from bayes_rel.system.nodes.parts import Store
from bayes_rel.system.nodes.stored import StoredUnit

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MOST_TESTS = 10_000


class _Sawtooth(NamedTuple):
    """Over the horizon, discounted: tests, repairs and time spent broken; and the lowest point."""

    tests: float
    repairs: Floats
    broken: Floats
    lowest: Floats


@dataclass(frozen=True, eq=False, repr=False)
class InspectionInterval(Policy):
    """How often to test a stored one-shot unit.

    With U the mean fraction of the horizon that the unit spends failed, the cost rate is

        (inspection_cost·tests + repair_cost·expected repairs + failure_cost·U) / horizon

    Give `failure_cost`, `required_reliability` or both.

    Parameters
    ----------
    storage : StoredUnit
        The unit. Each option takes the place of its `inspect_every`.
    horizon : float
        The time in storage.
    inspection_cost : float or Distribution, default 1
        The cost of a test.
    failure_cost : float or Distribution, optional
        Lost if the unit does not work when it is called for, once, at a random moment.
    repair_cost : float or Distribution, default 0
        The cost of each failure that a test finds.
    required_reliability : float, optional
        An interval may be chosen only if the whole sawtooth stays above this.
    assurance : float, default 0.9
        The posterior probability with which it must do so.
    options : sequence of float, optional
        The intervals to try. By default, those that cut the horizon into 2 to 50 equal periods.
    discount_rate : float, default 0
        A continuous rate per unit of time. With it, the objective is the steady cost per unit of
        time that has the same present value.
    current : float or "never", optional
        Present practice, against which the saving is found.

    Examples
    --------
    >>> import bayes_rel as br
    >>> unit = br.StoredUnit("unit", life=br.Exponential(mean=100))
    >>> br.InspectionInterval(unit, horizon=20, required_reliability=0.95).decide().best
    5.0
    """

    storage: Annotated[StoredUnit, Named("storage")]
    _: KW_ONLY
    horizon: Positive
    inspection_cost: Cost = 1.0
    failure_cost: Cost | None = None
    repair_cost: Cost = 0.0
    required_reliability: OpenShare | None = None
    assurance: OpenShare = 0.9
    options: Intervals | None = None
    discount_rate: NonNegative = 0.0

    name = "inspection-interval"
    _option_label = "Time between tests ({time})"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.storage, StoredUnit):
            raise InputError(f"storage must be a stored unit, not {self.storage!r}.")
        if self.failure_cost is None and self.required_reliability is None:
            raise InputError(
                "nothing speaks for testing. Give failure_cost or required_reliability."
            )

    def _advice(self, option: Any) -> str:
        if option == NEVER:
            return f"never test {self.storage.name}"
        return f"test {self.storage.name} every {option:,.10g} {{time}}"

    def _scores(self, draws: Draws, options: Sequence[Any] | None) -> Scores:
        store = replace(self.storage, inspect_every=self.horizon)._drawn(draws)
        intervals = finite_options(options or self.options or equal_periods(self.horizon))
        paths = [self._sawtooth(store, every, draws.count) for every in (*intervals, self.horizon)]
        tests, repairs, broken, lowest = (
            np.hstack(column_of_paths) for column_of_paths in zip(*paths, strict=True)
        )
        costs = (
            self._cost(draws, "inspection_cost") * tests
            + self._cost(draws, "repair_cost") * repairs
            + self._cost(draws, "failure_cost") * broken / self.horizon
        )
        choices = [*intervals.tolist(), NEVER]
        scores = Scores(
            choices, costs / discounted_length(self.horizon, self.discount_rate), open_ended=True
        )
        if self.required_reliability is None:
            return scores
        meets = (lowest >= self.required_reliability).astype(float)
        assured = np.flatnonzero(meets.mean(axis=0) >= self.assurance)
        longest = {"longest_interval": choices[assured[-1]] if len(assured) else None}
        return replace(scores, meets=meets, assurance=self.assurance, findings=longest)

    def _sawtooth(self, store: Store, every: float, count: int) -> _Sawtooth:
        if self.horizon / every > _MOST_TESTS:
            raise InputError(
                f"an interval of {every:g} means over {_MOST_TESTS:,} tests. Lengthen it."
            )
        cumulative_hazard = NewUnit(
            FailureProcess(count, [FailureMode(store.law, factor=store.factor)])
        ).cumulative_hazard
        starts, rate = np.arange(0, self.horizon * (1 - 1e-12), every), self.discount_rate
        age = column(store.age) + np.zeros((count, 1))
        working = 1 - column(store.p_missed_at_start) + 0 * age
        repairs, broken, lowest = 0 * age, 0 * age, working

        def surviving(later: Floats) -> Floats:
            with np.errstate(invalid="ignore"):
                return np.nan_to_num(np.exp(cumulative_hazard(age) - cumulative_hazard(later)))

        for start, stop in zip(starts, [*starts[1:], self.horizon], strict=True):
            half = (stop - start) / 2
            times = half * (1 + _NODES)
            weights = half * _WEIGHTS * np.exp(-rate * (start + times))
            broken = broken + ((1 - working * surviving(age + times)) @ weights)[:, None]
            lowest = np.minimum(lowest, working * surviving(age + 2 * half))
            if stop < self.horizon:
                tested = age + 2 * half + column(store.age_per_test)
                sound = working * surviving(tested) * (1 - column(store.p_test))
                detected = column(store.detection) * (working - sound) + column(
                    store.later_detection
                ) * (1 - working)
                age, working, repairs = (
                    tested,
                    sound + detected,
                    repairs + detected * np.exp(-rate * stop),
                )
        return _Sawtooth(float(np.exp(-rate * starts[1:]).sum()), repairs, broken, lowest)
