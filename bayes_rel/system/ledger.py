"""What a system costs. Engines count events and durations, and the ledger prices them.

With discounting, an engine weighs what happens at time t by exp(−discount_rate·t). It alone knows
those times: discounting its counts afterwards, step by step, would misdate them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import NON_NEGATIVE, Floats
from bayes_rel.core.arrays import Numbers
from bayes_rel.core.distributions import Uncertain
from bayes_rel.core.noise import Estimates
from bayes_rel.inference.results.fit import Fit
from bayes_rel.system.draws import Draws
from bayes_rel.system.graph import Structure
from bayes_rel.system.settings import Settings


class Account(NamedTuple):
    """What is counted, and for which component. Without one, for the whole system."""

    kind: str
    component: str | None = None


FAILURES, DOWNTIME, SHORTFALL = map(Account, ("failures", "downtime", "lost_production"))
OVERHAULS = Account("overhaul")
REPAIR, PM, HOLDING = "repair", "pm", "holding"
_EVENTS = {REPAIR: "failure", PM: "pm"}
KINDS = (REPAIR, PM, HOLDING, OVERHAULS.kind, FAILURES.kind, DOWNTIME.kind, SHORTFALL.kind)


def discounted_length(times: Any, rate: float) -> Any:
    """∫ exp(−rate·t) dt up to each time. A cost over this is its equal cost per unit of time."""
    return -np.expm1(-rate * times) / rate if rate else times


def _price_list(
    system: Structure, settings: Settings
) -> Iterator[tuple[Account, Uncertain | Fit, str]]:
    """Each price that was given, with the label of its draws."""
    given = [
        (Account(kind, component.name), price, f"{component.name}.{kind}_cost")
        for component in system.components
        for kind, price in ((REPAIR, component.repair_cost), (PM, component.pm_cost))
    ]
    given += [
        (OVERHAULS, system.overhaul.cost if system.overhaul else None, "overhaul.cost"),
        (FAILURES, settings.failure_cost, "failure_cost"),
        (DOWNTIME, settings.downtime_cost, "downtime_cost"),
        (SHORTFALL, settings.lost_production_cost, "lost_production_cost"),
    ]
    return ((account, price, label) for account, price, label in given if price is not None)


def has_costs(system: Structure, settings: Settings) -> bool:
    is_holding = any(pool.holding_cost is not None for pool in system.pools)
    return is_holding or any(_price_list(system, settings))


@dataclass(frozen=True, eq=False)
class Ledger:
    """The price of one unit of each account, and the `fixed` cost that no event changes.

    Each is a number, or one for each draw.
    """

    prices: Mapping[Account, Numbers]
    fixed: Numbers = 0.0
    discount_rate: float = 0.0

    @classmethod
    def of(
        cls,
        system: Structure,
        settings: Settings,
        draws: Draws,
        further: Mapping[Account, Uncertain],
    ) -> Ledger | None:
        """`further` prices, such as a sweep's own, are added to those of the system."""
        if not (further or has_costs(system, settings)):
            return None
        added = [(account, price, f"sweep.{account.kind}") for account, price in further.items()]
        prices: dict[Account, Numbers] = {}
        units = {component.name: component.unit for component in system.components}
        for account, price, label in (*_price_list(system, settings), *added):
            if isinstance(price, Fit):
                event, unit = _EVENTS[account.kind], units[account.component or ""]
                drawn = draws.logged_price(price, label, event, unit)
            else:
                drawn = draws.number(price, NON_NEGATIVE, label)
            prices[account] = prices.get(account, 0.0) + drawn
        holding = sum(
            (pool.stock + len(pool.on_order))
            * draws.number(pool.holding_cost, NON_NEGATIVE, f"{pool.name}.holding_cost")
            for pool in system.pools
            if pool.holding_cost is not None
        )
        rate = settings.discount_rate
        return cls(prices, holding * discounted_length(settings.horizon, rate), rate)

    def cost(
        self,
        amounts: Mapping[Account, Estimates],
        noises: Mapping[str | None, Floats],
        kind: str | None = None,
    ) -> Estimates | None:
        """Each draw's mean cost, in all or of one kind. None if the engine missed an account.

        The accounts of a simulation move together, so it gives the `noises` of their priced sums.
        """
        if not self.prices.keys() <= amounts.keys():
            return None
        total = _column(self.fixed if kind in (None, HOLDING) else 0.0) + sum(
            _column(price) * amounts[account].values
            for account, price in self.prices.items()
            if kind in (None, account.kind)
        )
        if (noise := noises.get(kind)) is None:
            return Estimates.exact(total)
        pooled = any(amount.pooled for amount in amounts.values())
        total = total.mean(axis=0, keepdims=True) if len(noise) == 1 else total + 0 * noise
        return Estimates(total, noise, "amount", pooled)

    def by_component(self, amounts: Mapping[Account, Estimates]) -> dict[str, float]:
        """The mean cost of each one's repairs and PM."""
        costs: dict[str, float] = {}
        for account, price in self.prices.items():
            if (name := account.component) is not None:
                mean = float(np.mean(_column(price) * amounts[account].values))
                costs[name] = costs.get(name, 0.0) + mean
        return costs


def _column(numbers: Numbers) -> Floats:
    return np.reshape(numbers, (-1, 1))
