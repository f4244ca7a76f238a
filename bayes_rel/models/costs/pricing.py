"""What forecasts and systems learn from a log's costs, with nothing to choose."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.errors import InputError
from bayes_rel.inference.mcmc.trace import Sampling
from bayes_rel.inference.results.fit import Fit
from bayes_rel.inference.results.posterior import Posterior, sample_posterior
from bayes_rel.models.costs.order_costs import CostLaws, OrderCosts, Orders
from bayes_rel.models.outages.learning import _once, lognormal_of
from bayes_rel.records.costs import is_costed, orders_of
from bayes_rel.records.table import Records

# Fewer orders or distinct costs, or a greater fraction at one price, leave a law's form unknown.
ENOUGH, _DISTINCT, _AT_ONE_PRICE = 20, 10, 0.5
# Downtime must raise the log-likelihood by this much, which chance does about once in twenty.
_EVIDENCE = 2.0
# No order ahead costs more than so many times the dearest so far, beside any growth of them all.
DEAREST = 5.0
# The fleet's mix of orders counts for so many of a unit's own, and fades over this much of the log.
_FLEETS_WEIGHT, _RECENT = 30.0, 1 / 3
_SAMPLING = Sampling(draws=250, seed=0, sampler="importance")


@_once
def costs_fit(records: Records, event: str, by_downtime: bool) -> Posterior | None:
    """It is tied to downtime only if that is asked for, and the log shows it."""
    costs = orders_of(records, event)["cost"]
    shares = costs[costs > 0].value_counts(normalize=True)
    if (costs > 0).sum() < ENOUGH or len(shares) < _DISTINCT or shares.max() > _AT_ONE_PRICE:
        return None
    tied, plain = (OrderCosts(event=event, by_downtime=x).pose(records) for x in (True, False))
    if not (by_downtime and "elasticity" in tied.meanings):
        return sample_posterior(plain, _SAMPLING)
    gain = tied.maximum.log_likelihood - plain.maximum.log_likelihood
    return (
        sample_posterior(tied, _SAMPLING) if gain > _EVIDENCE else costs_fit(records, event, False)
    )


class _Credible(NamedTuple):
    """Each group's `factor`, and the `variance` that is left of it."""

    factor: Floats
    variance: Floats

    @classmethod
    def of(cls, actual: Floats, expected: Floats, group: Integers) -> _Credible:
        """Bühlmann and Straub's, about 1. They are all 1 unless sums stray by more than chance."""
        totals = np.bincount(group, expected)
        is_seen = totals > 0
        ratios = np.divide(np.bincount(group, actual), totals, np.ones(len(totals)), where=is_seen)
        scatter = np.sum((actual - expected) ** 2) / np.sum(expected**2) + 1e-12
        weights = totals**2 / np.where(is_seen, scatter * np.bincount(group, expected**2), 1)
        between = max(weights @ (ratios - 1) ** 2 - is_seen.sum(), 0) / weights.sum()
        trust = between * weights / (1 + between * weights)
        return cls(1 + trust * (ratios - 1), between * (1 - trust))

    def drawn(self, group: int, count: int, rng: np.random.Generator) -> Floats:
        spread = np.log1p(self.variance[group] / self.factor[group] ** 2)
        return self.factor[group] * rng.lognormal(-spread / 2, np.sqrt(spread), count)


class _Fitted:
    """A fit's laws, held to the sums that were really spent.

    The fit follows logarithms, and so the many small orders, but the few large ones make the spend.
    Where the sums of the whole log, a mode, a unit or the last third stray, a factor mends that.
    """

    def __init__(self, fit: Fit, count: int, rng: np.random.Generator) -> None:
        data: Orders = fit._problem.data
        table, fixed = data.table, np.random.default_rng(0)
        self._laws, self.modes = CostLaws(data, fit.parameter_draws(count, rng), rng), table.modes
        self._most, orders = DEAREST * table.cost.max(), np.arange(len(table.cost))
        few = fit.parameter_draws(int(np.clip(500_000 // len(orders), 20, 400)))
        laws = CostLaws(data, few, fixed)
        expected = laws.means(laws.of_orders(orders, fixed), self._most).mean(axis=0)
        ago = -table.columns[:, len(table.pieces.names) + 1] / (table.span or 1)
        factors = []
        for group in (0 * orders, table.mode, table.unit, np.minimum(3 * ago, 2).astype(int)):
            factors.append(_Credible.of(table.cost, expected, group))
            expected = expected * factors[-1].factor[group]
        whole, of_modes, self._of_units, of_thirds = factors
        today = whole.drawn(0, count, rng) * of_thirds.drawn(0, count, rng)
        self._factors = np.column_stack(
            [today * of_modes.drawn(mode, count, rng) for mode in range(len(self.modes))]
        )
        self._places = {unit: place for place, unit in enumerate(table.units)}

    def _of_unit(self, unit: str | None, rng: np.random.Generator) -> tuple[Floats, Floats]:
        factors = self._factors
        if unit in self._places:
            factors = factors * self._of_units.drawn(self._places[unit], len(factors), rng)[:, None]
        return self._laws.of_unit(unit, rng), factors

    def means(self, unit: str | None, rng: np.random.Generator) -> Floats:
        locations, factors = self._of_unit(unit, rng)
        return factors * self._laws.means(locations + self._laws.of_age_today(unit), self._most)

    def drawn(
        self, unit: str | None, orders: Ordered, mode: Integers, rng: np.random.Generator
    ) -> Floats:
        locations, factors = (x[orders.draw, mode] for x in self._of_unit(unit, rng))
        growth = self._laws.growth(orders.draw, orders.date)
        locations += self._laws.of_age(orders.draw, orders.age)
        locations += growth + self._laws.of_downtime(orders.draw, orders.downtime)
        most = np.log(self._most) + np.maximum(growth, 0)
        return factors * np.exp(np.minimum(self._laws.drawn(orders.draw, locations, rng), most))


class _Matched:
    """For a few orders or set prices: lognormals with the mean and variance of each mode's.

    A mode of fewer than `least` orders takes those of all.
    """

    def __init__(self, orders: pd.DataFrame, least: int, count: int, rng: np.random.Generator):
        by_mode = dict(iter(orders.groupby("mode")["cost"]))
        self.modes, self._most = tuple(by_mode), DEAREST * orders["cost"].max()
        samples = (x if len(x) >= least else orders["cost"] for x in by_mode.values())
        laws = [lognormal_of(x.to_numpy(), count, rng if len(x) > 2 else None) for x in samples]
        mu, self._sigma = (
            np.column_stack([np.broadcast_to(law[key], count) for law in laws])
            for key in ("mu", "sigma")
        )
        self._means = np.minimum(np.exp(mu + self._sigma**2 / 2), self._most)

    def means(self, unit: str | None, rng: np.random.Generator) -> Floats:
        return self._means

    def drawn(
        self, unit: str | None, orders: Ordered, mode: Integers, rng: np.random.Generator
    ) -> Floats:
        sigma = self._sigma[orders.draw, mode]
        return self._means[orders.draw, mode] * rng.lognormal(-(sigma**2) / 2, sigma)


class Ordered(NamedTuple):
    """Orders ahead. Each may have a `downtime`, and a `mode`: its place among some `modes`."""

    draw: Integers
    date: Floats
    age: Floats
    downtime: Floats | None = None
    mode: Integers | None = None
    modes: tuple[str, ...] = ()


class Pricing:
    """What the orders for one event will cost, under each of `count` draws.

    An order is of a mode, and costs something or nothing, as the unit's and the fleet's recent ones
    did. Credits take their share off every order. Those of unknown cost tell nothing.
    """

    def __init__(
        self, records: Records, event: str, fit: Fit | None, count: int, rng: np.random.Generator
    ) -> None:
        orders = orders_of(records, event).dropna(subset="cost")
        charged = orders[orders["cost"] > 0]
        least = 3 if event == "failure" else 1
        self._law = _Fitted(fit, count, rng) if fit else _Matched(charged, least, count, rng)
        self._net = max(orders["cost"].sum() / charged["cost"].sum(), 0)
        # A mode that the law lacks is one of its rare ones, or else has never cost anything.
        names = pd.Index(self._law.modes, dtype=object)
        is_rare = orders["mode"].isin(charged["mode"]) & ~orders["mode"].isin(names)
        modes = orders["mode"].mask(is_rare, "")
        self._modes = names.append(pd.Index(modes[~modes.isin(names)].unique(), dtype=object))
        kinds = 2 * self._modes.get_indexer(modes) + (orders["cost"] > 0).to_numpy()
        ago = (orders["date"].max() - orders["date"]).to_numpy()
        weights = np.exp(-ago / (_RECENT * ago.max() or 1))
        weights *= weights.sum() / (weights @ weights)
        unit, units = pd.factorize(orders["unit"])
        self._seen = np.zeros((len(units), 2 * len(self._modes)))
        np.add.at(self._seen, (unit, kinds), weights)
        self._places = {name: place for place, name in enumerate(units)}
        self._mix = _dirichlet(np.tile(self._seen.sum(axis=0), (count, 1)), rng)

    @classmethod
    def of_fit(cls, fit: Fit, event: str, count: int, rng: np.random.Generator) -> Pricing:
        """A fit of costs is used as it is. Any other fit only gives its log."""
        is_of_costs = isinstance(fit.model, OrderCosts)
        used = fit if is_of_costs else costs_fit(fit.records, event, False)
        return cls(fit.records, event, used, count, rng)

    def _mixes(self, unit: str | None, draws: Integers, rng: np.random.Generator) -> Floats:
        """By draw, mode, and whether an order costs something."""
        mixes = self._mix[draws]
        if unit in self._places and len(self._places) > 1:
            mixes = _dirichlet(_FLEETS_WEIGHT * mixes + self._seen[self._places[unit]], rng)
        return mixes.reshape(len(draws), -1, 2)

    def mean(self, unit: str | None, rng: np.random.Generator) -> Floats:
        """That of one of a unit's orders today, under each draw."""
        mixes = self._mixes(unit, np.arange(len(self._mix)), rng)
        means = self._law.means(unit, rng)
        total = (mixes[:, : means.shape[1], 1] * means).sum(axis=1)
        return self._net * total

    def drawn(self, unit: str | None, orders: Ordered, rng: np.random.Generator) -> Floats:
        draws, row = np.unique(orders.draw, return_inverse=True)
        mixes = self._mixes(unit, draws, rng)
        below = mixes.sum(axis=2).cumsum(axis=1).clip(max=1) + np.arange(len(draws))[:, None]
        places = np.searchsorted(below.ravel(), row + rng.uniform(size=len(row)))
        mode = np.clip(places - row * len(self._modes), 0, len(self._modes) - 1)
        if orders.mode is not None and orders.modes:
            given = self._modes.get_indexer(pd.Index(orders.modes, dtype=object))[orders.mode]
            mode = np.where(given < 0, mode, given)
        free, charged = mixes[row, mode].T
        is_charged = rng.uniform(size=len(row)) * (free + charged) < charged
        costs = self._law.drawn(unit, orders, np.where(is_charged, mode, 0), rng)
        return self._net * costs * is_charged


def _dirichlet(counts: Floats, rng: np.random.Generator) -> Floats:
    """A draw for each row. Only a count of 0 gives a share of 0."""
    shares = rng.gamma(counts) + 1e-12 * counts
    return shares / shares.sum(axis=1, keepdims=True)


def is_priced(records: Records, event: str) -> bool:
    return is_costed(records) and bool((orders_of(records, event)["cost"] > 0).any())


def check_priced(fit: Fit, event: str) -> None:
    if isinstance(fit.model, OrderCosts) and fit.model.event != event:
        raise InputError(
            f"this fit is of the costs of a {fit.model.event}. Give one with event = {event!r}."
        )
    if not is_priced(fit.records, event):
        raise InputError(
            f"{fit.records.source} gives no {event} a cost. Read it with columns.cost, or give a "
            "number."
        )
