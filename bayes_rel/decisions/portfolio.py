"""Named scenarios with a capital cost, and the best set of them within a budget."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

import numpy as np

from bayes_rel.core.arguments import NON_NEGATIVE, choice, texts
from bayes_rel.core.errors import InputError, listing, located, warn_caller
from bayes_rel.core.noise import Estimates
from bayes_rel.core.progress import log
from bayes_rel.core.rules import TEXT, ByName, Custom, NonNegative, Number
from bayes_rel.decisions.decision import Decision
from bayes_rel.decisions.savings import Costed, Saving, difference, payback_time, value_less
from bayes_rel.decisions.scores import TIE, Scores
from bayes_rel.decisions.search import MOST_CANDIDATES, distances_among, search
from bayes_rel.decisions.variants import (
    SameLuck,
    Simulation,
    SystemPolicy,
    leading_notes,
    one_draw,
    own_notes,
)
from bayes_rel.system.draws import point_estimate_warnings
from bayes_rel.system.ledger import discounted_length, has_costs
from bayes_rel.system.settings import Settings
from bayes_rel.system.system import System

# Up to so many sets are all forecast. Beyond that, a search tries so many for each scenario.
_ALL_TRIED, _TRIES_A_SCENARIO = 32, 5
_SHOWN = 12
# Settings that no scenario may change.
FIXED = ("horizon", "discount_rate", "replications", "method")


class Chosen(list[str]):
    """The names of some scenarios."""

    def __str__(self) -> str:
        return " + ".join(self) or "no change"


def _checked_groups(key: str, given: Any) -> tuple[tuple[str, ...], ...]:
    if not isinstance(given, list | tuple) or not all(isinstance(x, list | tuple) for x in given):
        raise InputError(f'{key} must list lists of names, such as [["a", "b"]], not {given!r}.')
    return tuple(tuple(texts(key, group)) for group in given)


_GROUPS = Custom(
    _checked_groups, {"type": "array", "items": {"type": "array", "items": {"type": "string"}}}
)


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio(SystemPolicy):
    """The set of scenarios with the least capital plus expected cost, within a budget.

    Each set that is weighed is forecast as a whole, under the same draws and luck, so savings that
    overlap are not counted twice. Where there are many sets, a search picks those to forecast.

    Parameters
    ----------
    system : callable
        Builds the `System` for a list of scenarios' names. The empty list is the plant as it is.
    capital : mapping
        What each scenario costs today, by its name.
    simulation : mapping or callable
        Arguments of `System.simulate`, or a function that gives them for a list of names.
    budget : float, optional
        The most capital that may be spent. By default, any.
    alternatives : sequence of sequence of str, optional
        Groups of scenarios, of each of which one at most may be chosen.
    advice : mapping, optional
        Scenarios in words, as instructions, by their names. By default, "carry out NAME".
    current : None
        Present practice is always the plant as it is.

    Examples
    --------
    >>> import bayes_rel as br
    >>> def plant(added):
    ...     pumps = [br.Component(name, br.Exponential(mean=1000)) for name in ["first", *added]]
    ...     return br.System(br.parallel(*pumps))
    >>> simulation = {"horizon": 100, "failure_cost": 50, "method": "exact"}
    >>> br.Portfolio(plant, {"second": 1, "third": 2}, simulation=simulation).decide().best
    ['second']
    """

    system: Callable[[list[str]], System]
    capital: Annotated[Mapping[str, float], ByName(Number(NON_NEGATIVE))]
    _: KW_ONLY
    simulation: Simulation
    budget: NonNegative | None = None
    alternatives: Annotated[Sequence[Sequence[str]], _GROUPS] = ()
    advice: Annotated[Mapping[str, str], ByName(TEXT)] | None = None

    name = "portfolio"
    _option_label = "Scenarios"
    _objective_label = "Cost with capital"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.system):
            raise InputError("system must be a function that builds the system for some names.")
        if not self.capital:
            raise InputError("there are no scenarios to choose among. Add one.")
        if self.current is not None:
            raise InputError("present practice is the plant as it is. Remove current.")
        grouped = [name for group in self.alternatives for name in group]
        for key, names in (("alternatives", grouped), ("advice", self.advice or ())):
            with located(key):
                for name in names:
                    choice("scenario", name, self.capital)

    def compare(
        self, *, draws: int | None = None, seed: int | None = None, probability: float | None = None
    ) -> dict[str, Saving]:
        """What each scenario saves by itself, whatever the budget.

        Parameters
        ----------
        draws, seed, probability
            As in `decide`.

        Returns
        -------
        dict of str to Saving
        """
        trials = Trials(self, *self._sampling(draws, seed, probability))
        savings = trials.each_alone()
        warn_caller(trials.warnings())
        return savings

    @property
    def _first_option(self) -> Chosen:
        return Chosen()

    def _advice(self, option: Any) -> str:
        steps = [(self.advice or {}).get(name, f"carry out {name}") for name in option]
        return "; and ".join(steps) or "leave the plant as it is"

    def _variant(self, names: Chosen, **common: Any) -> tuple[System, Settings]:
        system = self.system(names)
        settings, now = (self._settings(option, **common) for option in (names, Chosen()))
        for key in FIXED:
            if getattr(settings, key) != getattr(now, key):
                raise InputError(f"scenarios are compared at one {key}. Leave that as it is.")
        if settings.replications == 1:
            raise InputError("one history a draw cannot tell noise from doubt. Raise replications.")
        if not names and not has_costs(system, settings):
            raise InputError(
                "the system has no cost for a scenario to save. Give one, such as downtime_cost."
            )
        return system, settings

    def _check(self) -> None:
        self._affordable()

    def _allows(self, names: Iterable[str]) -> bool:
        chosen = set(names)
        return all(len(chosen.intersection(group)) < 2 for group in self.alternatives)

    def _capital_of(self, names: Iterable[str]) -> float:
        return float(sum(self.capital[name] for name in names))

    def _affordable(self) -> list[Chosen]:
        sets, most = [Chosen()], np.inf if self.budget is None else self.budget * (1 + TIE)
        for name in self.capital:
            larger = (Chosen([*names, name]) for names in sets)
            sets += [x for x in list(larger) if self._capital_of(x) <= most and self._allows(x)]
            if len(sets) > MOST_CANDIDATES:
                raise InputError(
                    f"the scenarios make over {MOST_CANDIDATES:,} sets. Lower the budget, give "
                    "alternatives, or remove some."
                )
        return sorted(sets, key=len)

    def _decide(self, count: int, seed: int, probability: float) -> Decision:
        return self._best_of(Trials(self, count, seed, probability))

    def _best_of(self, trials: Trials) -> Decision:
        sets, names = self._affordable(), list(self.capital)
        tried = search(
            np.array([[name in chosen for name in names] for chosen in sets], int),
            [distances_among([0, 1])] * len(names),
            lambda row: trials.mean_cost(sets[row]),
            np.array([self._capital_of(chosen) for chosen in sets]),
            [row for row, chosen in enumerate(sets) if len(chosen) < 2],
            max(_ALL_TRIED, _TRIES_A_SCENARIO * len(names)),
        )
        # Among equals the smaller set is the best, as it comes first.
        ranked = sorted(
            (row for row in sorted(tried) if tried[row] < np.inf), key=tried.__getitem__
        )
        options = [sets[row] for row in dict.fromkeys([*ranked[:_SHOWN], 0])]
        costs = [trials.costed(option).cost for option in options]
        values = (
            x.values + self._capital_of(names) for x, names in zip(costs, options, strict=True)
        )
        table = np.hstack(np.broadcast_arrays(*values, *(cost.noise for cost in costs)))
        best = trials.saving(options[0])
        findings = {
            "capital": best.capital,
            "payback": best.payback,
            "sum_of_savings": best.sum_of_savings,
            "combinations": len(sets),
            "tried": [{"option": sets[row], "mean": tried[row]} for row in ranked],
        }
        totals, noise = np.hsplit(table, 2)
        scores = Scores(options, totals, noise, findings=findings, notes=trials.notes())
        draws, as_now = trials.draws, scores.of([Chosen()])
        return Decision(
            self, scores, None, trials.probability, draws.effective, draws.fits, as_now, best.saving
        )


class Trials:
    """The forecasts of sets of a portfolio's scenarios. Each is made once, when it is needed.

    Warnings that were `said` already, of the plant as it is, are not given again.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        count: int,
        seed: int,
        probability: float,
        said: Sequence[str] = (),
    ) -> None:
        self._said = said
        self._portfolio, self._common = portfolio, {"draws": count, "seed": seed}
        self.probability, self._luck = probability, SameLuck()
        self._costs: dict[frozenset[str], Costed] = {}
        self._notes: list[tuple[Chosen, list[str]]] = []
        self._refusals: list[str] = []
        self.costed(Chosen())
        assert self._luck.first is not None
        self._as_it_is, self.draws = self._luck.first, self._luck.first._plant.draws

    def costed(self, names: Chosen) -> Costed:
        if frozenset(names) not in self._costs:
            log.info("Forecast %d: %s", len(self._costs) + 1, names)
            with located(f"at {names}"):
                forecast = self._luck.forecast(*self._portfolio._variant(names, **self._common))
                cost = forecast._outcome.cost
                if cost is None and forecast._plant.ledger is not None:
                    raise InputError(
                        f'the method {forecast.method!r} gives no cost. Set method = "simulate".'
                    )
            # A copy, so that the other outcomes' memory is let go.
            futures = np.array(kept["cost"]) if (kept := forecast._outcome.histories) else None
            cost = cost or Estimates.exact(np.zeros((1, 1)))
            self._costs[frozenset(names)] = Costed(cost, futures, forecast.replications)
            self._notes.append((names, own_notes(forecast)))
        return self._costs[frozenset(names)]

    def mean_cost(self, names: Chosen) -> float:
        """Infinite for scenarios that are sound alone but make no system together."""
        try:
            if len(names) > 1:
                one_draw(*self._portfolio._variant(names, **self._common))
        except InputError as error:
            self._refusals.append(f"{names} was left out, with any like it: {error}")
            return np.inf
        return self.costed(names).mean

    def saving(self, names: Chosen) -> Saving:
        before, capital_of = self.costed(Chosen()), self._portfolio._capital_of
        saved, settings = difference(before, self.costed(names)), self._as_it_is._settings
        gross, net = (
            value_less(saved, less, self.probability, self.draws.effective)
            for less in (0.0, capital_of(names))
        )
        pace = gross.mean / discounted_length(settings.horizon, settings.discount_rate)
        alone = sum(before.mean - self.costed(Chosen([name])).mean for name in names)
        return Saving(
            tuple(names),
            self._portfolio._advice(names),
            capital_of(names),
            gross,
            net,
            net.probability_above(0),
            payback_time(capital_of(names), pace, settings.discount_rate),
            alone - capital_of(names),
            settings.horizon,
        )

    def each_alone(self) -> dict[str, Saving]:
        return {name: self.saving(Chosen([name])) for name in self._portfolio.capital}

    def together(self) -> Saving | None:
        """That of the scenarios which gain alone, with the better of any alternatives."""
        gains = {name: alone.saving.mean for name, alone in self.each_alone().items()}
        taken: list[str] = []
        for name in sorted(gains, key=lambda name: -gains[name]):
            taken += [name] * (gains[name] > 0 and self._portfolio._allows([*taken, name]))
        names = Chosen(name for name in gains if name in taken)
        return self.saving(names) if len(names) > 1 and self.mean_cost(names) < np.inf else None

    def notes(self) -> tuple[str, ...]:
        """What bears on a choice among the sets."""
        return (*self._refusals[:1], *leading_notes(self._notes, self._said))

    def warnings(self) -> list[str]:
        """What bears on each scenario's own saving."""
        savings = self.each_alone().items()
        warnings = [*self.notes(), *point_estimate_warnings(self.draws.fits)]
        if idle := [name for name, x in savings if not x.present_value.draws.any()]:
            warnings.append(f"No cost changes under {listing(idle)}. Check what is set.")
        if close := [name for name, x in savings if abs(x.saving.mean) < 2 * x.saving.mc_error]:
            warnings.append(
                f"The mean saving of {listing(close)} is too near 0 for its sign to be sure. Raise "
                "replications or draws."
            )
        return warnings
