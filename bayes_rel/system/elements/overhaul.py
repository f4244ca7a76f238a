"""Overhaul of the whole plant."""

from dataclasses import dataclass

from bayes_rel.arguments import POSITIVE, choice, whole_number
from bayes_rel.distributions import Uncertain, uncertain_number
from bayes_rel.errors import InputError
from bayes_rel.system.elements.component import Time, check_given, checked_time, described


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Overhaul:
    """A stop of the whole plant, in which components get their preventive maintenance (PM) effect.

    Give `every`, `after_failures` or both. Each counts from the last overhaul.

    Parameters
    ----------
    every : float or Distribution, optional
        The system's uptime between overhauls.
    after_failures : int, optional
        Overhaul at this many system failures.
    time : float, Distribution or Fit, optional
        How long the system is down; 0 by default.
    scope : {"all", "failed"}, default "all"
        Which components it takes over. Hidden failures count as failed.
    """

    every: Uncertain | None = None
    after_failures: int | None = None
    time: Time | None = None
    scope: str = "all"

    name = "overhaul"

    def __post_init__(self) -> None:
        if self.every is None and self.after_failures is None:
            raise InputError("an overhaul needs every or after_failures. Add one.")
        check_given(self, lambda key, value: uncertain_number(key, value, POSITIVE), "every")
        check_given(self, whole_number, "after_failures")
        check_given(self, checked_time, "time")
        choice("scope", self.scope, ("all", "failed"))

    def __repr__(self) -> str:
        return described(self)
