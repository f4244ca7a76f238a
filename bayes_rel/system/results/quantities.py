"""Each result of a system, declared once.

A forecast's attributes, summary and charts, results.json, bands.csv, the report and a sweep's
objectives all follow `QUANTITIES`. To add a result, let an engine put its estimates in the
`Outcome`, and add an entry here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from bayes_rel.core.arguments import Integers
from bayes_rel.core.noise import Estimates
from bayes_rel.system.engines.outcome import Outcome, StepAverages


class Objective(NamedTuple):
    """The name and label under which a sweep minimises a quantity's `source` at the horizon."""

    name: str
    label: str


@dataclass(frozen=True)
class Quantity:
    """A curve over time, or a single value for the horizon.

    `name` is its attribute and its key, `label` heads its row or chart, and `meaning` is the
    attribute's docstring. `source` finds its estimates, if the engine gave them.
    """

    name: str
    label: str
    meaning: str
    source: Callable[[Outcome], Estimates | StepAverages | None]
    _: KW_ONLY
    # A curve's vertical axis. A single value has none.
    axis: str | None = None
    is_probability: bool = False
    # It is 1 less its source: engines estimate the smaller of the two, which keeps its digits.
    is_complement: bool = False
    is_duration: bool = False
    is_money: bool = False
    # Its posterior has so long a tail that the mean says little, so the median is quoted.
    is_long_tailed: bool = False
    in_summary: bool = True
    # The subject of its sentence in the terminal, if it is one of the answer's key figures.
    subject: str | None = None
    objective: Objective | None = None

    @property
    def is_curve(self) -> bool:
        return self.axis is not None

    def estimates(self, outcome: Outcome, columns: Integers) -> Estimates | None:
        """Its source: a curve's at these columns of the grid, or a value's one column."""
        source = self.source(outcome)
        if callable(source):
            return source(columns).steadied()
        if source is None or not self.is_curve:
            return source
        return source.steadied().at(columns)


_DECLARED = (
    Quantity(
        "reliability",
        "Reliability",
        "The probability of no system failure so far, with components repaired meanwhile.",
        lambda outcome: outcome.unreliability,
        axis="Probability of no system failure",
        is_probability=True,
        is_complement=True,
    ),
    Quantity(
        "unreliability",
        "Unreliability",
        "The probability of at least one system failure so far.",
        lambda outcome: outcome.unreliability,
        axis="Probability of a system failure",
        is_probability=True,
        objective=Objective("unreliability", "Probability of a system failure"),
    ),
    Quantity(
        "availability",
        "Availability",
        "The probability of being up at each time.",
        lambda outcome: outcome.unavailability,
        axis="Probability of being up",
        is_probability=True,
        is_complement=True,
    ),
    Quantity(
        "hazard",
        "Hazard",
        "−R′/R, averaged over the step that ends at each time.",
        lambda outcome: outcome.hazard,
        axis="First failures per {time}",
        in_summary=False,
    ),
    Quantity(
        "expected_failures",
        "Expected failures",
        "The mean number of system failures so far.",
        lambda outcome: outcome.expected_failures,
        axis="System failures so far",
        subject="The expected number of system failures",
        objective=Objective("expected_failures", "Expected number of system failures"),
    ),
    Quantity(
        "mean_availability",
        "Mean availability",
        "The fraction of the horizon spent up.",
        lambda outcome: outcome.mean_unavailability,
        is_probability=True,
        is_complement=True,
        subject="Its mean availability",
        objective=Objective("unavailability", "Mean unavailability"),
    ),
    Quantity(
        "production_availability",
        "Production availability",
        "The fraction of the demand that is delivered over the horizon, if there is a demand.",
        lambda outcome: outcome.shortfall,
        is_probability=True,
        is_complement=True,
        subject="The fraction of the demand that it delivers",
        objective=Objective("lost_production", "Fraction of the demand not delivered"),
    ),
    Quantity(
        "expected_cost",
        "Expected cost",
        "The mean cost over the horizon, if any cost is given.",
        lambda outcome: outcome.cost,
        is_money=True,
        subject="The expected cost",
    ),
    Quantity(
        "mttf",
        "MTTF",
        "The mean time to the first system failure, if it was asked for or is cheap and exact.",
        lambda outcome: outcome.mttf,
        is_duration=True,
        is_long_tailed=True,
        subject="Its mean time to first failure",
    ),
)
QUANTITIES = {quantity.name: quantity for quantity in _DECLARED}


def curves() -> dict[str, Quantity]:
    return {name: declared for name, declared in QUANTITIES.items() if declared.is_curve}
