"""The rule for a number that may be uncertain, and the fields that most often follow it."""

from typing import Annotated, Any, TypeAlias

from bayes_rel.core.arguments import NON_NEGATIVE, POSITIVE, SHARE
from bayes_rel.core.distributions.distribution import Uncertain, uncertain_number
from bayes_rel.core.rules import Number, Schema

DISTRIBUTION = {"$ref": "#/$defs/distribution"}


class Drawn(Number):
    """A number, or a distribution from which it is drawn once for each posterior draw."""

    def check(self, key: str, value: Any) -> Any:
        return uncertain_number(key, value, self.allowed)

    def schema(self) -> Schema:
        return {"anyOf": [super().schema(), DISTRIBUTION]}


UncertainShare: TypeAlias = Annotated[Uncertain, Drawn(SHARE)]
UncertainPositive: TypeAlias = Annotated[Uncertain, Drawn(POSITIVE)]
UncertainNonNegative: TypeAlias = Annotated[Uncertain, Drawn(NON_NEGATIVE)]
Cost: TypeAlias = UncertainNonNegative
