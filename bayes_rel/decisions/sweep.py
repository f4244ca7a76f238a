"""Any settings of a system, tried at given values with common random numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import compress, product
from numbers import Real
from typing import Annotated, Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import NEVER, NON_NEGATIVE, Floats, build, mapping, set_fields, text
from bayes_rel.core.distributions.rules import Cost
from bayes_rel.core.errors import InputError, located
from bayes_rel.core.noise import Estimates, averaged
from bayes_rel.core.progress import log
from bayes_rel.core.rules import Choice, NumberList, Text
from bayes_rel.decisions.decision import Decision
from bayes_rel.decisions.policy import MOST_OPTIONS, Policy
from bayes_rel.decisions.scores import Scores, near_least, option_text
from bayes_rel.system.draws import Draws, common_streams, point_estimate_warnings
from bayes_rel.system.ledger import DOWNTIME, FAILURES, has_costs
from bayes_rel.system.plant import Plant, check_settings
from bayes_rel.system.results.forecast import Forecast, final_estimates, forecast_of
from bayes_rel.system.results.quantities import QUANTITIES, Quantity
from bayes_rel.system.settings import Settings
from bayes_rel.system.system import System

_COST_LABEL = "Cost over the horizon"
_WORST = "worst-tenth"
_COST_GOES_WITH_COSTS = (
    'objective = "cost" goes with costs, failure_cost or downtime_cost, or with the system\'s own. '
    "Give both, or neither."
)


def _objectives() -> dict[str, Quantity]:
    named = {
        quantity.objective.name: quantity for quantity in QUANTITIES.values() if quantity.objective
    }
    return named | {"cost": QUANTITIES["expected_cost"]}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Policy):
    """Try values of any settings of a system, with common random numbers.

    The objective is taken at the horizon. As a cost, for the i-th value, it is

        costs[i] + failure_cost·expected system failures + downtime_cost·expected downtime

    and the costs that the system and its simulation state themselves.

    Parameters
    ----------
    system : callable
        Builds the `System` for a value.
    values : sequence or mapping
        The values to try. A mapping gives those of several settings by name: every combination is
        tried, each as a dict.
    simulation : mapping or callable
        Arguments of `System.simulate`, or a function that gives them for a value.
    objective : str, optional
        "unreliability", "unavailability", "expected_failures", "lost_production" or "cost". By
        default "cost" if any cost is given, and else "unreliability".
    criterion : {"mean", "worst-tenth"}, default "mean"
        What is minimised: the mean over all futures, or over the worst tenth of them.
    current : optional
        The value of present practice, against which the saving is found.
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
    values: Sequence[Any] | Mapping[str, Sequence[Any]]
    _: KW_ONLY
    simulation: Mapping[str, Any] | Callable[[Any], Mapping[str, Any]]
    objective: Annotated[str, Choice(_objectives)] | None = None
    costs: Annotated[Sequence[float], NumberList(NON_NEGATIVE)] | None = None
    failure_cost: Cost | None = None
    downtime_cost: Cost | None = None
    key: Text = "the setting"
    criterion: Annotated[str, Choice(("mean", _WORST))] = "mean"

    name = "sweep"

    def __post_init__(self) -> None:
        super().__post_init__()
        given = _listed(self.values)
        if isinstance(self.values, Mapping):
            set_fields(self, key=", ".join(self.values))
            if self.current is not None and set(mapping("current", self.current)) != set(
                self.values
            ):
                raise InputError(f"current must give a value for each of {self.key}.")
        if not callable(self.system):
            raise InputError("system must be a function that builds the system for a value.")
        is_priced = any(
            cost is not None for cost in (self.costs, self.failure_cost, self.downtime_cost)
        )
        if is_priced and self.objective not in (None, "cost"):
            raise InputError(_COST_GOES_WITH_COSTS)
        if not is_priced and self.objective in (None, "cost"):
            with located(f"at {given[0]!r}"):
                is_priced = has_costs(self.system(given[0]), self._settings(given[0]))
            if self.objective and not is_priced:
                raise InputError(_COST_GOES_WITH_COSTS)
        objective = self.objective or ("cost" if is_priced else "unreliability")
        if self.criterion == _WORST and objective == "unreliability":
            raise InputError(
                f"a future fails or does not, so it has no {_WORST}. Choose another objective."
            )
        if self.costs is not None and self.current is not None and self.current not in given:
            raise InputError("current is not among values, so its own cost is not known. Add it.")
        if self.costs is not None and len(self.costs) != len(given):
            raise InputError(f"costs must list {len(given)} numbers, one for each value.")
        set_fields(self, values=tuple(given), objective=objective)
        labels = dict(quantity.objective for quantity in QUANTITIES.values() if quantity.objective)
        label = labels.get(objective, _COST_LABEL)
        label += ", in the worst tenth of futures" if self.criterion == _WORST else ""
        set_fields(self, _option_label=self.key, _objective_label=label)

    def _advice(self, option: Any) -> str:
        steps = option.items() if isinstance(option, Mapping) else [(self.key, option)]
        return " and ".join(
            f"do without {key}" if value == NEVER else f"set {key} to {value}"
            for key, value in steps
        )

    @property
    def _tried(self) -> list[Any]:
        """The values, and last that of present practice if it is none of them."""
        is_further = self.current is not None and self.current not in list(self.values)
        return [*self.values, *([self.current] if is_further else [])]

    @property
    def _defaults(self) -> Mapping[str, Any]:
        given = _keywords(self, self._tried[0]).items()
        return {**super()._defaults, **{key: x for key, x in given if x is not None}}

    def _settings(self, value: Any, **common: Any) -> Settings:
        return build(Settings, _keywords(self, value) | common)

    def _check(self) -> None:
        self._trials()

    def _trials(self) -> list[tuple[System, Draws]]:
        """Each value's system, and one draw of it, which shows what is uncertain there."""
        trials = []
        for value in self._tried:
            with located(f"at {value!r}"):
                settings = self._settings(value)
                trials.append((self.system(value), Draws(1, 0, conditions=settings.conditions)))
                Plant.of(*trials[-1])
                check_settings(trials[-1][0], settings)
                if self.objective == "lost_production" and settings.demand is None:
                    raise InputError("lost_production needs a demand. Give the simulation one.")
        return trials

    def _decide(self, count: int, seed: int, probability: float) -> Decision:
        systems, trials = zip(*self._trials(), strict=True)
        results: list[_Result] = []
        points, first = [], None
        for place, (value, system, streams) in enumerate(
            zip(self._tried, systems, common_streams(trials), strict=True)
        ):
            settings = self._settings(value, draws=count, seed=seed)
            # The same histories for every value, so that their differences are sharp.
            if first and first.method == "simulate" and settings.replications is None:
                settings = replace(settings, replications=first.replications)
            log.info("Option %d of %d: %s", place + 1, len(systems), option_text(value))
            with located(f"at {value!r}"):
                forecast = self._forecast(system, settings, streams)
                results.append(self._result(forecast, place))
            first = first or forecast
            if place < len(self.values) and (point := forecast.plug_in):
                points.append(self._result(point, place))
        assert first is not None
        scores, draws = _scored(self._tried, results), first._plant.draws
        at_mle = _scored(list(self.values), points) if len(points) == len(self.values) else None
        as_now = None if self.current is None else scores.of([self.current])
        options = scores.of(list(self.values))
        options = replace(options, notes=(*_edge_warnings(options, self.key), *options.notes))
        return Decision(self, options, at_mle, probability, draws.effective, draws.fits, as_now)

    def _forecast(self, system: System, settings: Settings, streams: Mapping[str, str]) -> Forecast:
        """Only plain simulation gives every result, so `auto` falls back on it."""
        simulated = replace(settings, method="simulate") if settings.method == "auto" else settings
        given = {FAILURES: self.failure_cost, DOWNTIME: self.downtime_cost}
        prices = {account: price for account, price in given.items() if price is not None}
        run = partial(forecast_of, system, streams=streams, further_prices=prices)
        if self.criterion == _WORST:
            return run(simulated)
        forecast = run(settings)
        is_wanting = settings.method == "auto" and self._mean(forecast) is None
        return run(simulated) if is_wanting else forecast

    def _mean(self, forecast: Forecast) -> Estimates | None:
        if self.objective == "cost" and forecast._plant.ledger is None:
            return Estimates.exact(np.zeros((1, 1)))
        return final_estimates(forecast, _objectives()[str(self.objective)])

    def _scores(self, draws: Draws, options: Sequence[Any] | None) -> Scores:
        return self._decide(draws.count, draws.seed, 0.5)._scores

    def _result(self, forecast: Forecast, place: int) -> _Result:
        is_worst = self.criterion == _WORST
        objective = str(self.objective)
        estimates = _in_the_worst_tenth(forecast, objective) if is_worst else self._mean(forecast)
        if estimates is None:
            raise InputError(
                f'the method {forecast.method!r} gives no {objective}. Set method = "simulate".'
            )
        notes = [
            text for text in forecast.warnings if text not in point_estimate_warnings(forecast.fits)
        ]
        own_cost = 0.0 if self.costs is None else self.costs[place]
        return _Result(own_cost + estimates.values, estimates.noise, notes)


class _Result(NamedTuple):
    """One value's objective and its noise, as columns with a row for each draw or one for all."""

    value: Floats
    noise: Floats
    notes: list[str]


def _listed(values: Any) -> list[Any]:
    if isinstance(values, Mapping):
        with located("values"):
            each = {text("each key", key): _listed(listed) for key, listed in values.items()}
        if not each or math.prod(map(len, each.values())) > MOST_OPTIONS:
            raise InputError(
                f"values must make from 2 to {MOST_OPTIONS:,} combinations. Thin them out."
            )
        return [dict(zip(each, mix, strict=True)) for mix in product(*each.values())]
    given = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(given, list | tuple | range) or not 1 < len(given) <= MOST_OPTIONS:
        raise InputError(f"values must list from 2 to {MOST_OPTIONS:,} values to try.")
    if any(value in given[:i] for i, value in enumerate(given)):
        raise InputError("values lists one twice. List each once.")
    return list(given)


def _in_the_worst_tenth(forecast: Forecast, objective: str) -> Estimates:
    """That mean is q + 10·E max(x − q, 0), with q the 90th percentile: each draw has its part."""
    if not (kept := forecast._outcome.histories):
        raise InputError(
            f'the method {forecast.method!r} gives no single futures. Set method = "simulate".'
        )
    horizon, demand = forecast.horizon, forecast._settings.demand or 1.0
    each = {
        "expected_failures": kept["failures"],
        "unavailability": kept["downtime"] / horizon,
        "lost_production": kept["shortfall"] / demand / horizon,
        "cost": kept["cost"],
    }
    futures = each[objective]
    edge = np.quantile(futures, 0.9, method="inverted_cdf")
    parts = edge + 10 * np.maximum(futures - edge, 0)
    parts = parts if forecast._plant.draws.sources else parts.reshape(1, -1)
    sums, squares = (powers.sum(axis=1, keepdims=True) for powers in (parts, parts**2))
    return averaged(sums, squares, parts.shape[1], "amount")


def _scored(options: list[Any], results: Sequence[_Result]) -> Scores:
    values, noises, warnings = zip(*results, strict=True)
    table, count = np.hstack(np.broadcast_arrays(*values, *noises)), len(options)
    # Warnings that differ only in their figures are given once.
    notes: dict[str, str] = {}
    for option, texts in zip(options, warnings, strict=True):
        for note in texts:
            notes.setdefault(re.sub(r"[\d.,]+", "", note), f"At {option_text(option)}: {note}")
    return Scores(options, table[:, :count], table[:, count:], notes=tuple(notes.values())[:3])


def _edge_warnings(scores: Scores, key: str) -> list[str]:
    """For each setting whose best number is the least or the greatest tried. None lies below 0."""
    settings = [
        option if isinstance(option, Mapping) else {key: option} for option in scores.options
    ]
    is_best = near_least(scores.values.mean(axis=0, keepdims=True))[0]
    warnings = []
    for name in settings[0] if is_best.any() else ():
        tried = [setting[name] for setting in settings]
        amounts = {x for x in tried if isinstance(x, Real) and not isinstance(x, bool)}
        # Where several values do equally well, going further gains nothing.
        best, *others = compress(tried, is_best)
        if len(amounts) < 2 or not isinstance(best, Real) or any(x != best for x in others):
            continue
        if best == max(amounts) != math.inf or best == min(amounts) != 0:
            end, beyond = ("highest", "higher") if best == max(amounts) else ("lowest", "lower")
            warnings.append(
                f"The best value of {name}, {option_text(best)}, is at the edge of the range: it "
                f"is the {end} tried, so a {beyond} one may be better. Widen values, if you can."
            )
    return warnings


def _keywords(sweep: Sweep, value: Any) -> dict[str, Any]:
    simulation = sweep.simulation(value) if callable(sweep.simulation) else sweep.simulation
    return mapping("simulation", simulation)


def on_scheduler(sweep: Sweep, client: Any) -> Sweep:
    """The same sweep, with every value's system evaluated on this Dask client."""
    return replace(sweep, simulation=lambda value: _keywords(sweep, value) | {"scheduler": client})
