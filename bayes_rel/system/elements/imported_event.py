"""A basic event of an Open-PSA tree as a part of a system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_rel.errors import InputError
from bayes_rel.fault_trees.open_psa.analysis import probability_of
from bayes_rel.fault_trees.open_psa.expressions import TIME, Expression, Values, readings
from bayes_rel.fault_trees.open_psa.model import BasicEvent, Model
from bayes_rel.processes.law import Law
from bayes_rel.records.parsing.units import SECONDS, unit_named
from bayes_rel.system.draws import Draws
from bayes_rel.system.elements.gates import Element, inputs_first
from bayes_rel.system.elements.parts import Block, Part, Sharing, Store, renewing


def hours_in(time_unit: str) -> float:
    return SECONDS[unit_named(time_unit)] / SECONDS["h"]


@dataclass(frozen=True, eq=False, repr=False)
class ImportedEvent(Block):
    """A basic event as the fixed probability, or the component, that its expression describes."""

    name: str
    event: BasicEvent
    model: Model
    # In one unit of the system's time.
    hours: float = 1.0
    _section = "tree"

    def __post_init__(self) -> None:
        if self.event.frequency_unit:
            raise self.event.tag.error(
                f"{self.name!r} has a frequency, and a system needs its probability or its life. "
                "Put the rate in an <exponential> with the mission time, replace the event by a "
                "component of that name, or use `bayes-rel tree`."
            )

    def _drawn(self, draws: Draws) -> Sharing | Store:
        event, expression = self.event, self.event.expression

        def levels(deviate: Expression) -> Any:
            return draws.levels(deviate, deviate.label)

        def values_at(time: float) -> Values:
            return Values(time * self.hours, None if draws.plug_in else levels)

        probability_of(event, Values(1))
        draws.warnings += [*self.model.warnings, *self._doubts(draws)]
        if expression is None or not expression.varies_with_time:
            probability = probability_of(event, values_at(0))
            return Store(
                Law("exponential", 1.0), factor=0.0, p_missed_at_start=_numbers(probability)
            )
        pace = _pace(expression, values_at)
        if pace is None:
            raise self._refusal(f"<{expression.kind}> of this form")
        given = [_numbers(np.maximum(values_at(0)(one), 0)) for one in expression.inputs[:-1]]
        fraction = (
            1.0 if event.fraction is None else _numbers(np.clip(values_at(0)(event.fraction), 0, 1))
        )
        return Sharing(
            [self._part(expression.kind, given, pace, fraction, draws.count)], 1, [[1.0]]
        )

    def _doubts(self, draws: Draws) -> list[str]:
        expression = self.event.expression
        if expression is None:
            return []
        units = {
            fit.records.time_unit for fit in draws.fits.values() if expression.varies_with_time
        }
        return readings([expression]) + [
            f"A fit counts time in {unit}, but the Open-PSA tree was not read in that unit, so "
            f"its rates are wrong here. Give read_open_psa time_unit={unit!r}."
            for unit in units
            if unit and hours_in(unit) != self.hours
        ]

    def _part(self, kind: str, given: list[Any], pace: Any, fraction: Any, draws: int) -> Part:
        def part(law: Law, **settings: Any) -> Part:
            return Part(self.name, renewing(law, draws, fraction), pm_type="", **settings)

        def exponential(rate: Any) -> Law:
            return Law("exponential", rate * pace)

        if kind == "exponential":
            return part(exponential(given[0]))
        if kind == "Weibull" and not np.any(given[2]):
            return part(Law("weibull", given[1], given[0] / pace))
        if kind == "GLM" and not np.any(given[0]):
            repair = exponential(given[2]) if np.any(given[2]) else None
            return part(exponential(given[1]), repair_time=repair)
        if kind == "periodic-test" and np.all(given[-2]):
            repair = exponential(given[1]) if len(given) == 4 else Law("constant")
            tests = {"test_every": given[-2] / pace, "first_test": given[-1] / pace}
            return part(exponential(given[0]), repair_time=repair, **tests)
        raise self._refusal(f"<{kind}> with a delay, a probability on demand or no test interval")

    def _refusal(self, what: str) -> InputError:
        return self.event.tag.error(
            f"a system cannot take {what} as a component's failures. Replace {self.name!r} by a "
            "component of that name."
        )


def _pace(expression: Expression, values_at: Any) -> Any:
    """How fast a built-in model's time runs, if that is a multiple of the mission time."""
    if expression.kind not in ("exponential", "Weibull", "GLM", "periodic-test"):
        return None
    *others, time = expression.inputs
    timed = [one for one in inputs_first(time) if one.varies_with_time]
    linear = all(
        one.kind == TIME
        or (one.kind == "mul" and sum(inner in timed for inner in one.inputs) == 1)
        or (one.kind == "div" and not any(inner in timed for inner in one.inputs[1:]))
        for one in timed
    )
    if not linear or any(one.varies_with_time for one in others):
        return None
    pace = values_at(1)(time)
    return _numbers(pace) if np.all(pace > 0) else None


def _numbers(values: Any) -> Any:
    return values.item() if values.size == 1 else values


def has_rates(top: Element) -> bool:
    """Whether any imported event under `top` depends on the unit of time."""
    events = (one.event for one in inputs_first(top) if isinstance(one, ImportedEvent))
    return any(one.expression and one.expression.varies_with_time for one in events)
