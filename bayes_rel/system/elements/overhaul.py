"""Overhaul of the whole plant."""

from dataclasses import dataclass

from bayes_rel.arguments import POSITIVE, choice, whole_number
from bayes_rel.distributions import Uncertain, uncertain_number
from bayes_rel.errors import InputError
from bayes_rel.system.elements.component import Time, check_given, checked_time, described


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Overhaul:
    """The plant stops for `time`, after `every` of operation or `after_failures` system failures.

    All components, or with scope "failed" the failed ones, get their own PM effect.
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
