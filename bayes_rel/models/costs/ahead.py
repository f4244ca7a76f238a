"""A fleet's spend in a prediction: each simulated failure and each planned action is priced."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.errors import Note, counted
from bayes_rel.inference.results.costs import STEPS, CostSamples
from bayes_rel.models.costs.pricing import ENOUGH, Ordered, Pricing, costs_fit, is_priced
from bayes_rel.models.outages.learning import ended_lengths, lengths_fit
from bayes_rel.processes.kernels.layout import Table
from bayes_rel.processes.process import FailureProcess
from bayes_rel.records.costs import ages_today, clock_of_orders, orders_of
from bayes_rel.records.parsing.money import ORDERS
from bayes_rel.records.parsing.sheet import DATE
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import EVENT_CODES

# Credits beyond this share of the charges are no longer mere corrections.
_CREDITED = 0.2
_NOUNS = {"failure": "failure", "pm": "PM action", "replace": "replacement"}


class CostsAhead:
    """`names` are the prediction's columns: the units in service, and then any new ones."""

    def __init__(
        self,
        records: Records,
        names: Sequence[str],
        pm_types: tuple[str, ...],
        horizon: float,
        draws: int,
        seed: int,
    ) -> None:
        self._records, self._names, self._pm_types = records, names, pm_types
        self._rng, self._steps = np.random.default_rng([seed, 1]), horizon * STEPS
        events = [event for event in ORDERS if is_priced(records, event)]
        self._fits = {event: costs_fit(records, event, event == "failure") for event in events}
        self._pricings = {
            event: Pricing(records, event, fit, draws, self._rng)
            for event, fit in self._fits.items()
        }
        if not events:
            return
        self._by_unit, self._planned = np.zeros((len(names), draws)), np.zeros(draws)
        self._by_step, self._met = np.zeros(draws * len(STEPS)), set[str]()
        self._today = clock_of_orders(records).groupby(records["unit"]).max()
        self._ages = ages_today(records)
        # Without a fit, simulated outages have only the mean and the variance of the log's.
        fit = self._fits.get("failure")
        is_tied = fit is not None and "elasticity" in fit._problem.meanings
        self._lengths = np.empty(0)
        if is_tied and lengths_fit(records, "failure") is None:
            self._lengths = np.sort(ended_lengths(records, "failure"))

    def book(
        self,
        column: int,
        failures: Table,
        process: FailureProcess,
        schedule: Table,
        *,
        is_new: bool,
        retired: float,
    ) -> None:
        """One unit's simulated failures and its planned work, unless it is `retired` by chance.

        A schedule's `factor` is the number of like units that it stands for.
        """
        if not self._pricings:
            return
        unit, draws = None if is_new else self._names[column], len(self._planned)
        if DATE in self._records._frame:
            today = self._today.max()
        else:
            today = self._today[unit] if unit else -schedule["time"][0]
        pace = process.use.pace
        born = -self._ages[unit] / pace if unit else schedule["time"][0]
        births = np.append(born, schedule["time"][schedule["event"] == EVENT_CODES["replace"]])

        def ordered(draw: Integers, times: Floats) -> Ordered:
            return Ordered(draw, times, pace * (times - births[np.searchsorted(births[1:], times)]))

        ahead = {
            "failure": ordered(failures["draw"], failures["time"])._replace(
                downtime=self._downtimes(failures), mode=failures["mode"], modes=process.modes
            )
        }
        serving = np.flatnonzero(self._rng.uniform(size=draws) >= retired)
        for event in ORDERS[1:]:
            rows = schedule[schedule["event"] == EVENT_CODES[event]]
            times, types = (np.tile(rows[key], len(serving)) for key in ("time", "pm_type"))
            names = self._pm_types if event == "pm" else ()
            ahead[event] = ordered(serving.repeat(len(rows)), times)._replace(
                mode=types, modes=names
            )
        for event, orders in ((event, x) for event, x in ahead.items() if len(x.draw)):
            self._met.add(event)
            if event not in self._pricings:
                continue
            dated = orders._replace(date=today + orders.date)
            costs = self._pricings[event].drawn(unit, dated, self._rng)
            costs *= 1 if event == "failure" else schedule["factor"][-1]
            totals = np.bincount(orders.draw, costs, draws)
            self._by_unit[column] += totals
            self._planned += totals * (event != "failure")
            step = np.minimum(np.searchsorted(self._steps, orders.date), len(STEPS) - 1)
            self._by_step += np.bincount(orders.draw * len(STEPS) + step, costs, len(self._by_step))

    def _downtimes(self, failures: Table) -> Floats:
        if not len(self._lengths):
            return failures["downtime"]
        levels = (pd.Series(failures["downtime"]).rank().to_numpy() - 0.5) / max(len(failures), 1)
        return self._lengths[(levels * len(self._lengths)).astype(int)]

    def samples(self) -> CostSamples | None:
        if not self._pricings:
            return None
        so_far = self._by_step.reshape(-1, len(STEPS)).cumsum(axis=1)
        fits = {event: fit for event, fit in self._fits.items() if fit is not None}
        return CostSamples(self._by_unit.T, self._planned, so_far, fits)

    def notes(self) -> Iterator[str]:
        for event, noun in _NOUNS.items() if self._pricings else ():
            costs = orders_of(self._records, event)["cost"]
            if (credits := -costs[costs < 0].sum()) > _CREDITED * costs[costs > 0].sum() > 0:
                yield (
                    f"Credits of {credits:,.0f} stand against {costs[costs > 0].sum():,.0f} of "
                    f"charges, and take the same share off each {noun} ahead. Remove any that "
                    "will not recur."
                )
            if event in self._met and costs.isna().all():
                yield f"The log gives no {noun} a cost, so the spend leaves those out. Add them."
            elif event in self._met and 0 < (count := (costs > 0).sum()) < ENOUGH:
                yield Note(
                    f"What a {noun} costs rests on {counted(count, 'order')}, so the spend's "
                    "interval may be too narrow: so few seldom show how dear one can be."
                )
            elif event not in self._met and event != "failure" and costs.sum() > 0:
                yield Note(
                    f"The log's {counted(len(costs), noun)} cost {costs.sum():,.0f}. None is "
                    "planned within the horizon, so the spend leaves such work out."
                )
