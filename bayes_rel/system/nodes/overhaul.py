"""Overhaul of the whole plant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from bayes_rel.core.arguments import NON_NEGATIVE, set_fields
from bayes_rel.core.distributions.rules import Cost, UncertainPositive
from bayes_rel.core.errors import InputError
from bayes_rel.core.rules import Choice, Count, NumberList, check_fields
from bayes_rel.system.nodes.component import described
from bayes_rel.system.nodes.fields import Time

TRIGGERS = ("every", "after_failures", "at", "calendar_every")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Overhaul:
    """A stop of the whole plant, in which components get their preventive maintenance (PM) effect.

    `every` and `after_failures` count from the last overhaul. `at` and `calendar_every` plan
    shutdowns by the calendar, and one that falls within an overhaul is passed over.

    Parameters
    ----------
    every : float or Distribution, optional
        The system's uptime between overhauls.
    after_failures : int, optional
        Overhaul at this many system failures.
    time : float, Distribution or Fit, optional
        How long the system is down; 0 by default.
    scope : {"all", "failed", "none"}, default "all"
        Which components it takes over. Hidden failures count as failed. "none" only stops.
    at : sequence of float, optional
        The times from now of planned shutdowns.
    calendar_every : float or Distribution, optional
        In place of `at`: shutdowns fall at multiples of this.
    cost : float or Distribution, optional
        The cost of each, with all the work that it takes over.
    """

    every: UncertainPositive | None = None
    after_failures: Count | None = None
    time: Time | None = None
    scope: Annotated[str, Choice(("all", "failed", "none"))] = "all"
    at: Annotated[Sequence[float], NumberList(NON_NEGATIVE)] | None = None
    calendar_every: UncertainPositive | None = None
    cost: Cost | None = None

    name = "overhaul"

    def __post_init__(self) -> None:
        check_fields(self)
        if all(getattr(self, key) is None for key in TRIGGERS):
            raise InputError(
                "an overhaul needs every or after_failures, or at or calendar_every. Add one."
            )
        if self.at is not None and self.calendar_every is not None:
            raise InputError("at and calendar_every both plan the shutdowns. Keep one.")
        set_fields(self, at=self.at and tuple(sorted(set(self.at))))

    def __repr__(self) -> str:
        return described(self)
