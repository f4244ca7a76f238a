"""An imported tree at one mission time: its probability or frequency, cut sets and importance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats
from bayes_rel.band import Value, value_of
from bayes_rel.errors import InputError, listing
from bayes_rel.fault_trees.cut_sets import CutSet, CutSets, cut_sets
from bayes_rel.fault_trees.diagram import MEASURES, Diagram
from bayes_rel.fault_trees.open_psa.expressions import Values
from bayes_rel.fault_trees.open_psa.model import BasicEvent
from bayes_rel.fault_trees.open_psa.size import with_remedies
from bayes_rel.fault_trees.open_psa.units import HOURS_OF_A_YEAR, PER_HOUR, PER_YEAR

_SHOWN = 10
# A frequency is the probability of an event within an instant, over that instant's length in hours.
# The diagram subtracts nothing, so this one is exact to the last digit.
_INSTANT = 2.0**-200


def probability_of(event: BasicEvent, values: Values) -> Any:
    """A draw outside 0 to 1 is moved to the nearer end. A mean outside is a mistake.

    For an event with a frequency, it is the probability within `_INSTANT`.
    """
    if event.expression is None:
        raise event.tag.error(f"the basic event {event.name!r} has no probability. Give it one.")
    probability = values(event.expression) * (values(event.fraction) if event.fraction else 1)
    if event.frequency_unit:
        if not np.isfinite(probability).all() or not (values.are_drawn or probability >= 0):
            raise event.tag.error(
                f"the frequency of {event.name!r} must be 0 or more. Correct its expression."
            )
        probability = probability * _INSTANT
    if np.isnan(probability).any() or not (values.are_drawn or 0 <= probability.item() <= 1):
        raise event.tag.error(
            f"the probability of {event.name!r} is {np.mean(probability):g}, and must be from "
            "0 to 1. Correct its expression."
        )
    return np.clip(probability, 0, 1)


def probabilities_of(events: Sequence[BasicEvent], values: Values) -> Floats:
    """A row for each event, and a column for each draw, or one if nothing is drawn."""
    rows = [probability_of(event, values) for event in events]
    table = np.empty((len(rows), max((np.size(row) for row in rows), default=1)))
    for place, row in enumerate(rows):
        table[place] = row
    return table


def frequency_unit_of(diagram: Diagram) -> str | None:
    """The unit of the top event's frequency, or None if it has a probability."""
    initiators = [event for event in diagram.events if event.frequency_unit]
    if not initiators:
        return None
    is_initiator = np.array([[bool(event.frequency_unit)] for event in diagram.events])
    remedy = "Give it a probability, as with <exponential>, or solve a lower gate with --top."
    # Two cases, which show only the tree's logic: no initiator occurs, and any may.
    cases = np.where(is_initiator, [0.0, 0.5], 0.5)
    if diagram.probability(cases)[0] > 0:
        raise initiators[0].tag.error(
            f"{initiators[0].name!r} has a frequency, but the top event can also occur without any "
            f"event that has one, and a frequency cannot be added to a probability. {remedy}"
        )
    for event, (alone, with_others) in zip(diagram.events, diagram.birnbaum(cases), strict=True):
        if event.frequency_unit and with_others and not alone:
            raise event.tag.error(
                f"{event.name!r} has a frequency, and leads to the top event only together with "
                f"another event that has one. Two frequencies cannot be multiplied. {remedy}"
            )
    return PER_YEAR if any(event.frequency_unit == PER_YEAR for event in initiators) else PER_HOUR


@dataclass(frozen=True, eq=False, repr=False)
class TreeAnalysis:
    """A tree's results at `time`. Each is worked out when it is first asked for.

    With a `frequency_unit`, such as "per year", the top event has a frequency and no probability.
    """

    top: str
    time: float
    frequency_unit: str | None
    _diagram: Diagram
    _probabilities: Floats
    _interval: float
    _doubts: tuple[str, ...] = ()

    def _value(self, draws: Floats) -> Value:
        return value_of(draws, self._interval)

    @property
    def _scale(self) -> float:
        """What turns a probability in the diagram into the measure that is reported."""
        if self.frequency_unit is None:
            return 1.0
        return (HOURS_OF_A_YEAR if self.frequency_unit == PER_YEAR else 1.0) / _INSTANT

    @cached_property
    def _top_value(self) -> Value:
        return self._value(self._diagram.probability(self._probabilities) * self._scale)

    @property
    def probability(self) -> Value:
        """The probability of the top event. Refused if that has a frequency."""
        if self.frequency_unit is not None:
            names = (repr(event.name) for event in self._diagram.events if event.frequency_unit)
            raise InputError(
                f"{self.top!r} has a frequency and no probability, because of "
                f"{listing(names, 3)}. Use frequency."
            )
        return self._top_value

    @property
    def frequency(self) -> Value | None:
        """The frequency of the top event, in `frequency_unit`. None if it has a probability."""
        return None if self.frequency_unit is None else self._top_value

    @cached_property
    def _cut_sets(self) -> CutSets | None:
        with with_remedies(self._diagram.modules[0].top, self._diagram.most_nodes):
            return cut_sets(self._diagram, self._probabilities, self._interval)

    @property
    def cut_sets(self) -> CutSets | None:
        """The minimal cut sets. None if the tree is not coherent."""
        sets = self._cut_sets
        if sets is None or self.frequency_unit is None:
            return sets
        return CutSets(sets.count, tuple(CutSet(names, None) for names, _ in sets.leading))

    @cached_property
    def _measured(self) -> tuple[dict[str, dict[str, Floats]], list[str]]:
        by_name, warnings = self._diagram.importance(self._probabilities)
        for measures in by_name.values() if self.frequency_unit else ():
            # Whatever starts the top event by itself has no failed state to be held in.
            initiates = np.abs(measures["birnbaum"]) > math.sqrt(_INSTANT)
            measures["birnbaum"] = measures["birnbaum"] * np.where(initiates, 1, self._scale)
            measures["risk_achievement_worth"][initiates] = np.nan
        return by_name, warnings

    def _stated(self, mean: float) -> dict[str, float | None]:
        return {"probability": None, "frequency": mean} if self.frequency else {"probability": mean}

    @cached_property
    def importance(self) -> dict[str, dict[str, Value]]:
        """Each event's and gate's measures, the greatest Fussell–Vesely first."""
        found = {
            name: {key: self._value(draws) for key, draws in own.items()}
            for name, own in self._measured[0].items()
        }
        first = {name: own[MEASURES[0]].mean for name, own in found.items()}
        return {n: found[n] for n in sorted(found, key=lambda n: (-_or_zero(first[n]), n))}

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was not read as it stands, and what the importance measures leave out."""
        return (*self._doubts, *self._measured[1])

    def to_dict(self) -> dict[str, Any]:
        """The means, as `bayes-rel tree --json` prints them.

        Returns
        -------
        dict
            The probability or frequency, cut sets, importance measures and warnings.
        """
        sets, unit = self._cut_sets, self.frequency_unit
        return {
            **self._stated(self._top_value.mean),
            **({"frequency_unit": unit} if unit else {}),
            "cut_sets": sets and sets.count,
            "importance": {
                name: {key: value.mean for key, value in own.items()}
                for name, own in self.importance.items()
            },
            "top": self.top,
            "time": self.time,
            "leading_cut_sets": sets
            and [
                {"events": list(names), **self._stated(value.mean * self._scale)}
                for names, value in sets.leading
                if value is not None
            ],
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        found, top = self.to_dict(), self._top_value
        measure = "frequency" if self.frequency else "probability"
        unit = f" {self.frequency_unit}" if self.frequency else ""
        lines = [f"{measure.capitalize()} of {self.top} at {self.time:g}: {top.mean:.6g}{unit}"]
        if top.lower < top.upper:
            ends = f"{top.lower:.3g} to {top.upper:.3g}"
            lines[0] += f" ({top.probability:.0%} credible interval {ends})"
        if self.cut_sets is None:
            lines.append("The tree is not coherent, so it has no minimal cut sets.")
        else:
            lines.append(f"Minimal cut sets: {self.cut_sets.count:,}")
            lines += [
                f"  {one[measure]:<10.4g}{unit}  {', '.join(one['events'])}"
                for one in found["leading_cut_sets"][:_SHOWN]
            ]
        events = {event.name for event in self._diagram.events}
        shown = [name for name in found["importance"] if name in events][:_SHOWN]
        if shown:
            table = pd.DataFrame({name: found["importance"][name] for name in shown}).T
            lines += ["Leading events:", table.to_string(float_format="{:.4g}".format)]
        return "\n".join(lines)


def _or_zero(number: float) -> float:
    return 0.0 if math.isnan(number) else number
