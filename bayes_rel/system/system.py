"""A system: a top event, with any common causes and overhaul."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from bayes_rel.arguments import keywords, known_keys, whole_number
from bayes_rel.errors import warn_caller
from bayes_rel.records.tables.events import Events
from bayes_rel.system.draws import Draws
from bayes_rel.system.elements.structure import Structure
from bayes_rel.system.plant import Plant
from bayes_rel.system.results.diagram import tree_chart
from bayes_rel.system.results.forecast import Forecast, forecast_of
from bayes_rel.system.settings import Settings
from bayes_rel.system.simulation import histories

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class System(Structure):
    """The system is down while `top` is."""

    def simulate(
        self,
        horizon: float,
        *,
        times: ArrayLike | None = None,
        draws: int = Settings.draws,
        replications: int | None = None,
        method: str = Settings.method,
        seed: int | None = None,
        probability: float = Settings.probability,
        workers: int | None = None,
        scheduler: Any = None,
        crews: int | None = None,
        age_while_down: bool = False,
        mttf: bool = False,
        mttf_horizons: float = Settings.mttf_horizons,
        event_limit: int = Settings.event_limit,
        **unknown: object,
    ) -> Forecast:
        known_keys(unknown, [key for key in keywords(Settings) if key != "horizon"])
        settings = Settings(
            horizon=horizon,
            times=times,
            draws=draws,
            replications=replications,
            method=method,
            seed=seed,
            probability=probability,
            workers=workers,
            scheduler=scheduler,
            crews=crews,
            age_while_down=age_while_down,
            mttf=mttf,
            mttf_horizons=mttf_horizons,
            event_limit=event_limit,
        )
        forecast = forecast_of(self, settings)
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
