"""The kinds of field that nodes share: lives, times, fits and capacities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

from bayes_rel.core.arguments import NON_NEGATIVE, build
from bayes_rel.core.distributions import Constant, Distribution, duration, from_table
from bayes_rel.core.distributions.rules import Drawn
from bayes_rel.core.errors import InputError, located
from bayes_rel.core.rules import Named, Schema
from bayes_rel.inference.results.fit import Fit
from bayes_rel.markov.phase_type import PhaseType

FIT = Named("fit")


class OrFit(Drawn):
    """A fit may stand in its place, which a study writes as `{ fit = "NAME" }`."""

    def check(self, key: str, value: Any) -> Any:
        return value if isinstance(value, Fit) else super().check(key, value)

    def schema(self) -> Schema:
        fitted = {"properties": {"fit": FIT.schema()}, "required": ["fit"], "maxProperties": 1}
        return {"anyOf": [*super().schema()["anyOf"], {"type": "object", **fitted}]}


@dataclass(frozen=True)
class Duration(OrFit):
    """A time that is drawn at each occurrence, from a distribution or a fit."""

    is_life: bool = False

    def check(self, key: str, value: Any) -> Distribution | Fit:
        if isinstance(value, Fit):
            return value
        if isinstance(value, Mapping) and value.get("dist") == PhaseType.name:
            with located(key):
                value = _phase_type({name: x for name, x in value.items() if name != "dist"})
        time = duration(key, value)
        if self.is_life and time == Constant(0):
            raise InputError(f"{key} must be above 0.")
        return time

    def schema(self) -> Schema:
        number, *others = super().schema()["anyOf"]
        number = {"type": "number", "exclusiveMinimum": 0} if self.is_life else number
        return {"anyOf": [number, *others]}


def _phase_type(table: dict[str, Any]) -> PhaseType:
    if "approximating" in table:
        life = from_table("approximating", table.pop("approximating"))
        return build(PhaseType.approximating, table, life=life)
    return build(PhaseType, table)


Life: TypeAlias = Annotated[Distribution | Fit, Duration(NON_NEGATIVE, is_life=True)]
Time: TypeAlias = Annotated[Distribution | Fit | float, Duration(NON_NEGATIVE)]
Price: TypeAlias = Annotated[Distribution | Fit | float, OrFit(NON_NEGATIVE)]
NamedFit: TypeAlias = Annotated[Fit, FIT]
