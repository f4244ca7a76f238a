"""A system: a top event, with any common causes and overhaul."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bayes_rel.arguments import build, set_fields, whole_number
from bayes_rel.errors import InputError, warn_caller
from bayes_rel.records.tables.events import Events
from bayes_rel.system import methods
from bayes_rel.system.draws import Draws
from bayes_rel.system.elements.common_cause import CommonCause
from bayes_rel.system.elements.component import Component
from bayes_rel.system.elements.gates import Element, inputs_first
from bayes_rel.system.elements.overhaul import Overhaul
from bayes_rel.system.elements.standby import Standby
from bayes_rel.system.plant import Plant
from bayes_rel.system.results.diagram import tree_chart
from bayes_rel.system.results.forecast import Forecast
from bayes_rel.system.settings import Settings
from bayes_rel.system.simulation import histories
from bayes_rel.workers import connected

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class System:
    """The system is down while `top` is."""

    top: Element
    _: KW_ONLY
    common_cause: Sequence[CommonCause] = ()
    overhaul: Overhaul | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.top, Element):
            raise InputError(f"a system's top is a gate, group or component, not {self.top!r}.")
        causes = self.common_cause
        set_fields(
            self, common_cause=tuple(causes) if isinstance(causes, list | tuple) else (causes,)
        )
        if not all(isinstance(cause, CommonCause) for cause in self.common_cause):
            raise InputError(f"common_cause must list CommonCause groups, not {causes!r}.")
        if not isinstance(self.overhaul, Overhaul | None):
            raise InputError(f"overhaul must be an Overhaul, not {self.overhaul!r}.")
        self._check_names()
        self._check_standby_units()

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """Every component in the tree, its groups and its common causes."""
        found: list[Component] = []
        for element in inputs_first(self.top):
            if isinstance(element, Component | Standby):
                found += element.units if isinstance(element, Standby) else [element]
        found += [member for cause in self.common_cause for member in cause.members]
        return tuple(dict.fromkeys(found))

    def simulate(self, horizon: float, **settings: Any) -> Forecast:
        """Bands of reliability, availability, hazard and expected failures up to `horizon`.

        The keywords are the keys of a study's [simulation]: times, draws, replications, method,
        seed, probability, workers, scheduler, crews, age_while_down, mttf, mttf_horizons and
        event_limit.
        """
        forecast = self._evaluate(build(Settings, settings, horizon=horizon))
        warn_caller(forecast.warnings)
        return forecast

    def histories(
        self,
        count: int,
        horizon: float,
        *,
        component: str | None = None,
        seed: int | None = None,
        crews: int | None = None,
        age_while_down: bool = False,
        event_limit: int = Settings.event_limit,
    ) -> Events:
        """Simulated histories as an events table, each from its own draw, in operating time.

        The system's rows are its failures, with the culprit as `mode`, and its overhauls as `pm`.
        With `component`, the rows are that component's own.
        """
        settings = Settings(
            horizon=horizon,
            draws=whole_number("count", count),
            seed=seed,
            crews=crews,
            age_while_down=age_while_down,
            event_limit=event_limit,
        )
        plant = Plant.of(self, Draws(settings.draws, settings.seed))
        return histories.as_events(histories.journal(plant, settings, component))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fault tree."""
        return tree_chart(self.top).plot(ax)

    def _evaluate(self, settings: Settings, **drawing: Any) -> Forecast:
        plant = Plant.of(self, Draws(settings.draws, settings.seed, **drawing))
        with connected(settings.scheduler) as client:
            outcome = methods.evaluate(plant, replace(settings, scheduler=client))
        # What a forecast computes later must not need the cluster.
        return Forecast(plant, replace(settings, scheduler=None), outcome)

    def _check_names(self) -> None:
        owners: dict[str, object] = {}
        overhaul = [self.overhaul] if self.overhaul else []
        everything: list[Any] = [
            *inputs_first(self.top),
            *self.components,
            *self.common_cause,
            *overhaul,
        ]
        for one in everything:
            if one.name and owners.setdefault(one.name, one) is not one:
                raise InputError(
                    f"two different things are named {one.name!r}. Rename one, or use the same "
                    "object in both places."
                )

    def _check_standby_units(self) -> None:
        owners: dict[Component, Standby] = {}
        for group in (one for one in inputs_first(self.top) if isinstance(one, Standby)):
            for unit in group.units:
                if owners.setdefault(unit, group) is not group:
                    raise InputError(
                        f"standby.{group.name}.units: {unit.name!r} is also in the standby group "
                        f"{owners[unit].name!r}. A unit can be in one only."
                    )
