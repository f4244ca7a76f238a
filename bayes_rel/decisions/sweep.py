"""Any one setting of a system, tried at given values with common random numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayes_rel.arguments import build, choice, mapping, numbers, set_fields, text
from bayes_rel.decisions.decision import NEVER, Decision, Scores, scores_in
from bayes_rel.decisions.policy import MOST_OPTIONS, Policy, check_costs
from bayes_rel.distributions import Uncertain
from bayes_rel.errors import InputError, located
from bayes_rel.system.draws import Draws, common_streams, point_estimate_warnings
from bayes_rel.system.plant import Plant
from bayes_rel.system.results.forecast import Forecast, draws_in, final_estimates, forecast_of
from bayes_rel.system.results.quantities import QUANTITIES, Quantity
from bayes_rel.system.settings import Settings
from bayes_rel.system.system import System

_COST_LABEL = "Cost over the horizon"
# What a cost is made of.
_PRICED = ("expected_failures", "unavailability")


def _objectives() -> dict[str, Quantity]:
    return {one.objective.name: one for one in QUANTITIES.values() if one.objective}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Policy):
    """Try values of any one setting of a system, with common random numbers.

    The objective is taken at the horizon. As a cost, for the i-th value, it is

        costs[i] + failure_cost·expected system failures + downtime_cost·expected downtime

    Parameters
    ----------
    system : callable
        Builds the `System` for a value.
    values : sequence
        The values to try.
    simulation : mapping or callable
        Arguments of `System.simulate`, or a function that gives them for a value.
    objective : str, optional
        "unreliability", "unavailability", "expected_failures" or "cost". By default "cost" if any
        cost is given, and else "unreliability".
    costs : sequence of float, optional
        Each value's own cost.
    failure_cost : float or Distribution, optional
        The cost of a system failure.
    downtime_cost : float or Distribution, optional
        The cost of a unit of time down.
    key : str, default "the setting"
        What charts and advice call the setting.

    Examples
    --------
    >>> import bayes_rel as br
    >>> def plant(count):
    ...     pumps = [br.Component(f"pump {i}", br.Exponential(mean=1000)) for i in range(count)]
    ...     return br.System(br.parallel(*pumps))
    >>> costs = {"costs": [1, 2, 3], "failure_cost": 50}
    >>> br.Sweep(plant, [1, 2, 3], simulation={"horizon": 100}, **costs).decide().best
    2
    """

    system: Callable[[Any], System]
    values: Sequence[Any]
    _: KW_ONLY
    simulation: Mapping[str, Any] | Callable[[Any], Mapping[str, Any]]
    objective: str | None = None
    costs: Sequence[float] | None = None
    failure_cost: Uncertain | None = None
    downtime_cost: Uncertain | None = None
    key: str = "the setting"

    name = "sweep"

    def __post_init__(self) -> None:
        given = self.values.tolist() if isinstance(self.values, np.ndarray) else self.values
        if not isinstance(given, list | tuple | range) or not 1 < len(given) <= MOST_OPTIONS:
            raise InputError(f"values must list from 2 to {MOST_OPTIONS:,} values to try.")
        if any(value in given[:i] for i, value in enumerate(given)):
            raise InputError("values lists one twice. List each once.")
        if not callable(self.system):
            raise InputError("system must be a function that builds the system for a value.")
        priced = any(one is not None for one in (self.costs, self.failure_cost, self.downtime_cost))
        objective = choice(
            "objective",
            self.objective or ("cost" if priced else "unreliability"),
            [*_objectives(), "cost"],
        )
        if priced != (objective == "cost"):
            raise InputError(
                'objective = "cost" goes with costs, failure_cost or downtime_cost. Give both, '
                "or neither."
            )
        check_costs(self, "failure_cost", "downtime_cost")
        if self.costs is not None and len(numbers("costs", self.costs)) != len(given):
            raise InputError(f"costs must list {len(given)} numbers, one for each value.")
        set_fields(self, values=tuple(given), objective=objective)
        labels = dict(one.objective for one in QUANTITIES.values() if one.objective)
        label = labels.get(objective, _COST_LABEL)
        set_fields(self, _option_label=text("key", self.key), _objective_label=label)

    def _advice(self, option: Any) -> str:
        return f"do without {self.key}" if option == NEVER else f"set {self.key} to {option}"

    def _settings(self, value: Any, **common: Any) -> Settings:
        return build(Settings, _keywords(self, value) | common)

    def _check(self) -> None:
        self._trials()

    def _trials(self) -> list[tuple[System, Draws]]:
        """Each value's system, and one draw of it, which shows what is uncertain there."""
        trials = []
        for value in self.values:
            with located(f"at {value!r}"):
                self._settings(value)
                trials.append((self.system(value), Draws(1, 0)))
                Plant.of(*trials[-1])
        return trials

    def _decide(self, count: int, seed: int, probability: float) -> Decision:
        forecasts: list[Forecast] = []
        systems, trials = zip(*self._trials(), strict=True)
        for value, system, streams in zip(
            self.values, systems, common_streams(trials), strict=True
        ):
            settings = self._settings(value, draws=count, seed=seed)
            # The same histories for every value, so that their differences are sharp.
            if forecasts and forecasts[0].method == "simulate" and settings.replications is None:
                settings = replace(settings, replications=forecasts[0].replications)
            with located(f"at {value!r}"):
                forecasts.append(self._forecast(system, settings, streams))
        points = [forecast.plug_in for forecast in forecasts]
        at_mle = self._scored(points, Draws(count, seed, plug_in=True)) if all(points) else None
        draws = draws_in(forecasts[0])
        return Decision(
            self,
            self._scored(forecasts, Draws(count, seed)),
            at_mle,
            probability,
            draws.effective,
            draws.fits,
        )

    def _forecast(self, system: System, settings: Settings, streams: Mapping[str, str]) -> Forecast:
        """Only plain simulation gives every result, so `auto` falls back on it."""
        forecast = forecast_of(system, settings, streams=streams)
        needed = _PRICED if self.objective == "cost" else (str(self.objective),)
        is_given = all(final_estimates(forecast, _objectives()[name]) for name in needed)
        if settings.method == "auto" and not is_given:
            return forecast_of(system, replace(settings, method="simulate"), streams=streams)
        return forecast

    def _scores(self, draws: Draws, options: Sequence[Any] | None) -> Scores:
        return scores_in(self._decide(draws.count, draws.seed, 0.5))

    def _scored(self, forecasts: Sequence[Any], draws: Draws) -> Scores:
        values, noises = [], []
        for position, forecast in enumerate(forecasts):
            weights: dict[str, Any] = {str(self.objective): 1.0}
            if self.objective == "cost":
                weights = {
                    "expected_failures": self._cost(draws, "failure_cost"),
                    "unavailability": self._cost(draws, "downtime_cost") * forecast.horizon,
                }
            value, error = (
                np.full((1, 1), self.costs[position] if self.costs is not None else 0.0),
                np.zeros((1, 1)),
            )
            for name, weight in (
                (name, weight) for name, weight in weights.items() if np.any(weight)
            ):
                if (estimates := final_estimates(forecast, _objectives()[name])) is None:
                    raise InputError(
                        f'the method {forecast.method!r} gives no {name}. Set method = "simulate".'
                    )
                # Failures and downtime move together, so their errors are added in full.
                value, error = (
                    value + weight * estimates.values,
                    error + weight * np.sqrt(estimates.noise),
                )
            values.append(value)
            noises.append(error**2)
        table = np.hstack(np.broadcast_arrays(*values, *noises))
        notes = [
            f"At {value}: {text}"
            for value, one in zip(self.values, forecasts, strict=True)
            for text in one.warnings
            if text not in point_estimate_warnings(one.fits)
        ]
        return Scores(
            self.values, table[:, : len(values)], table[:, len(values) :], notes=tuple(notes[:3])
        )


def _keywords(sweep: Sweep, value: Any) -> dict[str, Any]:
    own = sweep.simulation(value) if callable(sweep.simulation) else sweep.simulation
    return mapping("simulation", own)


def on_scheduler(sweep: Sweep, client: Any) -> Sweep:
    """The same sweep, with every value's system evaluated on this Dask client."""
    return replace(sweep, simulation=lambda value: _keywords(sweep, value) | {"scheduler": client})
