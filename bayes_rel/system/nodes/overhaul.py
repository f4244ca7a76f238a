"""Overhaul of the whole plant."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayes_rel.core.arguments import NON_NEGATIVE, POSITIVE, choice, numbers, whole_number
from bayes_rel.core.distributions import Uncertain
from bayes_rel.core.errors import InputError
from bayes_rel.system.nodes.component import (
    Time,
    check_given,
    check_uncertain,
    checked_time,
    described,
)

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

    every: Uncertain | None = None
    after_failures: int | None = None
    time: Time | None = None
    scope: str = "all"
    at: Sequence[float] | None = None
    calendar_every: Uncertain | None = None
    cost: Uncertain | None = None

    name = "overhaul"

    def __post_init__(self) -> None:
        if all(getattr(self, key) is None for key in TRIGGERS):
            raise InputError(
                "an overhaul needs every or after_failures, or at or calendar_every. Add one."
            )
        if self.at is not None and self.calendar_every is not None:
            raise InputError("at and calendar_every both plan the shutdowns. Keep one.")
        check_uncertain(self, {"every": POSITIVE, "calendar_every": POSITIVE, "cost": NON_NEGATIVE})
        check_given(self, lambda key, x: tuple(sorted(set(numbers(key, x).tolist()))), "at")
        check_given(self, whole_number, "after_failures")
        check_given(self, checked_time, "time")
        choice("scope", self.scope, ("all", "failed", "none"))

    def __repr__(self) -> str:
        return described(self)
