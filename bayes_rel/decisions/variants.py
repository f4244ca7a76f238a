"""Variants of one system, forecast under the same draws and the same luck."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

from bayes_rel.core.arguments import build, mapping, set_fields
from bayes_rel.core.distributions import Uncertain
from bayes_rel.core.errors import led_by
from bayes_rel.decisions.decision import Decision
from bayes_rel.decisions.policy import Policy
from bayes_rel.decisions.scores import Scores, option_text
from bayes_rel.system.draws import Draws, common_streams, point_estimate_warnings
from bayes_rel.system.ledger import Account
from bayes_rel.system.plant import Plant, check_settings
from bayes_rel.system.results.forecast import Forecast, forecast_of
from bayes_rel.system.settings import Settings
from bayes_rel.system.system import System

Simulation: TypeAlias = Mapping[str, Any] | Callable[[Any], Mapping[str, Any]]
_MOST_NOTES, _OPENING_WORDS = 3, 9


class SystemPolicy(Policy):
    """One whose options are variants of a system. It has the fields `system` and `simulation`."""

    @property
    def _first_option(self) -> Any:
        raise NotImplementedError

    def _keywords(self, option: Any) -> dict[str, Any]:
        given: Simulation = vars(self)["simulation"]
        return mapping("simulation", given(option) if callable(given) else given)

    def _settings(self, option: Any, **common: Any) -> Settings:
        return build(Settings, self._keywords(option) | common)

    @property
    def _defaults(self) -> Mapping[str, Any]:
        given = self._keywords(self._first_option).items()
        return {**super()._defaults, **{key: x for key, x in given if x is not None}}

    def _scores(self, draws: Draws, options: Any) -> Scores:
        decision: Decision = self._decide(draws.count, draws.seed, 0.5)
        return decision._scores


OnSystem = TypeVar("OnSystem", bound=SystemPolicy)


def on_scheduler(policy: OnSystem, client: Any) -> OnSystem:
    """The same policy, with every option's system evaluated on this Dask client."""
    moved = copy.copy(policy)
    set_fields(moved, simulation=lambda option: policy._keywords(option) | {"scheduler": client})
    return moved


def one_draw(system: System, settings: Settings) -> Draws:
    """It shows what is uncertain in the system, and refuses what cannot be evaluated."""
    draws = Draws(1, 0, conditions=settings.conditions)
    Plant.of(system, draws)
    check_settings(system, settings)
    return draws


@dataclass(eq=False)
class SameLuck:
    """Each forecast shares its draws with those before it, and its histories with the `first`."""

    prices: Mapping[Account, Uncertain] = field(default_factory=dict)
    first: Forecast | None = None
    _trials: list[Draws] = field(default_factory=list)

    def settled(self, settings: Settings) -> Settings:
        """With as many histories as the first had, so that differences are sharp."""
        if self.first and self.first.method == "simulate" and settings.replications is None:
            return replace(settings, replications=self.first.replications)
        return settings

    def forecast(
        self, system: System, settings: Settings, serves: Callable[[Forecast], bool] = bool
    ) -> Forecast:
        """Only plain simulation gives every result, so `auto` falls back on it."""
        self._trials.append(one_draw(system, settings))
        streams, settings = common_streams(self._trials)[-1], self.settled(settings)
        forecast = forecast_of(system, settings, streams=streams, further_prices=self.prices)
        if settings.method == "auto" and not serves(forecast):
            settings = replace(settings, method="simulate")
            forecast = forecast_of(system, settings, streams=streams, further_prices=self.prices)
        self.first = self.first or forecast
        return forecast


def own_notes(forecast: Forecast) -> list[str]:
    """Its warnings, but for those that a decision gives itself."""
    return [x for x in forecast.warnings if x not in point_estimate_warnings(forecast.fits)]


def leading_notes(
    of_options: Iterable[tuple[Any, Iterable[str]]], said: Iterable[str] = ()
) -> tuple[str, ...]:
    """Warnings that open alike, but for their figures, are given once, or not at all if `said`."""
    notes = dict.fromkeys(map(opening, said), "")
    for option, texts in of_options:
        for note in texts:
            notes.setdefault(opening(note), led_by(f"At {option_text(option)}", note))
    return tuple(filter(None, notes.values()))[:_MOST_NOTES]


def opening(note: str) -> str:
    return " ".join(re.sub(r"[\d.,]+", "", note).split()[:_OPENING_WORDS])
