"""What will happen to the units in service: counts and downtime, with prediction intervals."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import (
    NON_NEGATIVE,
    POSITIVE,
    Floats,
    Range,
    chosen_seed,
    known_keys,
    number,
    whole_number,
)
from bayes_rel.core.arrays import Array, ParameterDraws
from bayes_rel.core.band import Value, read_only, tails
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.errors import InputError, counted, listing
from bayes_rel.core.printing import Printable, Printout
from bayes_rel.inference.results.costs import CostSamples
from bayes_rel.inference.results.outages import OutageSamples, time_down_at_once
from bayes_rel.nonparametric.trend import Change
from bayes_rel.records.parsing import conditions as given_conditions
from bayes_rel.records.parsing.dates import DAY
from bayes_rel.records.parsing.sheet import DATE
from bayes_rel.records.parsing.units import SECONDS
from bayes_rel.records.table import Records, as_dates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEW_FAILURES, FUTURES = 10, 1000
# So much of a forecast may rest on ages beyond the data without a warning.
_BEYOND = 0.25
_HEADLINES = ("failures", "downtime", "availability", "cost")


class ForecastSettings(NamedTuple):
    """What `predict` was asked. `pm_every` is None for each unit's own pace, and inf for never.

    The rest are as `Fit.predict` takes them, but that `age_limit` is inf where there is none.
    With `as_new`, a new unit stands in the place of each.
    """

    horizon: float
    pm_every: float | None
    rng: np.random.Generator
    conditions: Any = None
    age_limit: float = math.inf
    new_units: Any = None
    as_new: bool = False

    @classmethod
    def of(
        cls,
        horizon: Any,
        pm_every: Any = None,
        seed: Any = None,
        *,
        conditions: Any = None,
        age_limit: Any = None,
        new_units: Any = None,
    ) -> ForecastSettings:
        if pm_every is not None:
            is_never = isinstance(pm_every, str | float) and pm_every in ("never", math.inf)
            pm_every = math.inf if is_never else number("pm_every", pm_every, POSITIVE)
        rng = np.random.default_rng(chosen_seed(seed))
        series = None if conditions is None else given_conditions.Series.read(conditions)
        limit = math.inf if age_limit is None else number("age_limit", age_limit, POSITIVE)
        return cls(number("horizon", horizon, POSITIVE), pm_every, rng, series, limit, new_units)

    def again(self) -> ForecastSettings:
        """With a copy of the random stream, which will give the same numbers."""
        return self._replace(rng=deepcopy(self.rng))

    def cohorts(self, records: Records, today: float = 0.0) -> list[tuple[str, float, int]]:
        """The new units within the horizon: a name, the time from today, and how many."""
        given = {} if self.new_units is None else self.new_units
        cohorts = []
        for key, count in (given if isinstance(given, Mapping) else {0: given}).items():
            count, time = (
                whole_number("new_units", count, 0, 10**7),
                _from_today(key, records, today),
            )
            if count and time < self.horizon:
                name = str(key).removesuffix(" 00:00:00")
                cohorts.append((f"{count:,} new at {name}", time, count))
        return cohorts

    def refuse(self, *keys: str, why: str) -> None:
        """Those of these settings that were given."""
        plain = ForecastSettings(self.horizon, None, self.rng)
        for key in keys:
            if getattr(self, key) is not getattr(plain, key):
                raise InputError(f"{key} belongs to fits of {why}. Remove it.")

    def edges_without_pm(self) -> Floats:
        """Periods to count in, for a table that knows no maintenance."""
        self.refuse("pm_every", "conditions", why="event logs")
        return np.linspace(0, self.horizon, 13)


def _from_today(key: object, records: Records, today: float) -> float:
    """A key of `new_units`. In a study, a number is text too."""
    with suppress(ValueError):
        if not isinstance(key, datetime.date | np.datetime64):
            return number("a time in new_units", float(key), NON_NEGATIVE)  # type: ignore[arg-type]
    with suppress(ValueError):
        if DATE in records._frame:
            date = pd.Timestamp(key).timestamp() / SECONDS[records.time_unit or ""]  # type: ignore[arg-type]
            if date >= today - DAY / SECONDS[records.time_unit or ""]:
                return max(date - today, 0)
    raise InputError(
        f"new_units has the time {key!r}. Give a time from today, or for a dated log a date after "
        "its end, as in {30: 100} or {'2025-03-01': 100}."
    )


class Record(NamedTuple):
    """The failures seen between `edges`, in time from `today`, which is a date if known."""

    edges: Floats
    failures: Floats
    change: Change | None
    today: float | None


class PredictiveSamples(NamedTuple):
    """What a model simulates, with a row for each draw.

    `failures` and `downtime` have a column for each of the `units`. `by_period` has the fleet's
    failures between `edges`, and `beyond` those at ages that the data do not reach. `seen` is each
    unit's failures so far, and `retired` the probability that it has left service unrecorded.
    The last columns are those of any `new_lots` of units.
    """

    units: tuple[str, ...]
    seen: Array
    failures: Array
    edges: Floats
    by_period: Array
    beyond: Floats
    downtime: Array | None = None
    record: Record | None = None
    notes: tuple[str, ...] = ()
    retired: Floats | None = None
    outages: OutageSamples | None = None
    new_lots: int = 0
    costs: CostSamples | None = None

    def counted_between(self, edges: Floats) -> Floats:
        """`by_period` for other edges, as if failures fell evenly within each period."""
        overlaps = np.diff(np.clip(edges, self.edges[:-1, None], self.edges[1:, None]))
        return self.by_period @ (overlaps / np.diff(self.edges)[:, None])


@dataclass(frozen=True, eq=False, kw_only=True)
class Predicted(Value):
    """A quantity that is yet to be seen, with its prediction interval.

    Parameters
    ----------
    mean, lower, median, upper, mc_error, probability
        As in `Value`.
    draws : ndarray
        Its value in each simulated future.
    """

    draws: Floats = field(repr=False)

    _interval: ClassVar[str] = "prediction interval"

    def percentile(self, percent: float) -> float:
        """The value that it stays at or below with this probability: P10 is `percentile(10)`.

        Parameters
        ----------
        percent : float
            From 0 to 100.

        Returns
        -------
        float
        """
        level = number("percent", percent, Range(0, 100)) / 100
        return float(np.quantile(self.draws, level, method="inverted_cdf"))


def _statistics(draws: Array, probability: float) -> dict[str, Any]:
    lower, median, upper = np.quantile(draws, tails(probability), axis=0, method="inverted_cdf")
    error = draws.std(axis=0) / np.sqrt(len(draws))
    return {
        "mean": draws.mean(axis=0),
        "lower": lower,
        "median": median,
        "upper": upper,
        "mc_error": error,
    }


def predicted(draws: Array, probability: float) -> Predicted:
    statistics = {key: float(x) for key, x in _statistics(draws, probability).items()}
    return Predicted(**statistics, probability=probability, draws=read_only(draws))


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Printable):
    """Failures, downtime and spend to come, as `predict` and `forecast_fleet` return them.

    Its intervals hold both the doubt about the model and the luck of what follows.

    Attributes
    ----------
    fit : Posterior, Estimate or Average
        What it rests on.
    horizon : float
        How far ahead it looks.
    probability : float
        That of its intervals.
    """

    fit: Any
    horizon: float
    probability: float
    _future: PredictiveSamples
    _parameters: ParameterDraws
    _settings: ForecastSettings

    @cached_property
    def failures(self) -> Predicted:
        """The fleet's failures within the horizon."""
        return predicted(self._future.failures.sum(axis=1), self.probability)

    @cached_property
    def downtime(self) -> Predicted | None:
        """That from failures, today's too, summed over units, if the log records downtime."""
        downtime = self._future.downtime
        return None if downtime is None else predicted(downtime.sum(axis=1), self.probability)

    @cached_property
    def availability(self) -> Predicted | None:
        """The fraction of their time that units are up, PM included, if a dated log shows it."""
        if (outages := self._future.outages) is None or not outages.service.any():
            return None
        return predicted(1 - outages.out.sum(axis=1) / outages.service.sum(), self.probability)

    @cached_property
    def cost(self) -> Predicted | None:
        """The fleet's spend on failures and planned work, if the log records costs."""
        costs = self._future.costs
        return None if costs is None else predicted(costs.by_unit.sum(axis=1), self.probability)

    @cached_property
    def pm_cost(self) -> Predicted | None:
        """The part of `cost` that goes on PM and planned replacements."""
        costs = self._future.costs
        return None if costs is None else predicted(costs.planned, self.probability)

    @property
    def cost_fits(self) -> dict[str, Any]:
        """The posteriors of what orders cost that it rests on, by event."""
        return dict(self._future.costs.fits) if self._future.costs else {}

    def replacements(self, price: float | Mapping[str, float]) -> pd.DataFrame:
        """Which unit to replace first: the units in service, the quickest to pay back first.

        Each is set beside a new unit with its use and its PM, under the same draws.

        Parameters
        ----------
        price : float or mapping
            That of a new unit, net of what the old one fetches; or each unit's, by name.

        Returns
        -------
        DataFrame
            The mean `cost` within the horizon, and the `new_cost` in its place. Their difference is
            the `saving`, with its prediction interval. `payback` is the time in which the mean
            saving would meet the `price`. `probability_of_saving` is that of saving anything, and
            `probability_first` that of saving the most for the price.
        """
        future = self._future
        units = future.units[: len(future.units) - future.new_lots]
        prices = replacement_prices(self, price)
        renewed = self.fit._future(
            self._parameters, self._settings.again()._replace(as_new=True)
        ).costs
        assert future.costs is not None and renewed is not None
        old, new = (costs.by_unit[:, : len(units)] for costs in (future.costs, renewed))
        saving, returns = _statistics(old - new, self.probability), (old - new) / prices
        is_first = returns == returns.max(axis=1, keepdims=True)
        with np.errstate(divide="ignore"):
            payback = prices * self.horizon / np.maximum(saving["mean"], 0)
        columns = {
            "price": prices,
            "cost": old.mean(axis=0),
            "new_cost": new.mean(axis=0),
            "saving": saving["mean"],
            "saving_lower": saving["lower"],
            "saving_upper": saving["upper"],
            "payback": payback,
            "probability_of_saving": (old > new).mean(axis=0),
            "probability_first": (is_first / is_first.sum(axis=1, keepdims=True)).mean(axis=0),
        }
        table = pd.DataFrame(columns, pd.Index(units, name="unit"))
        return table.iloc[np.argsort(-saving["mean"] / prices, kind="stable")]

    def _outages(self, what: str) -> OutageSamples:
        if self._future.outages is None:
            raise InputError(
                f"{what} needs a log with dates and downtime. Read one with its column downtime "
                "or restored."
            )
        return self._future.outages

    def _outage_rows(self, what: str) -> Array:
        if (rows := self._outages(what).rows) is None:
            raise InputError(f"{what}: there are too many outages to keep. Ask for fewer draws.")
        return rows

    @property
    def outages(self) -> pd.DataFrame:
        """Every outage, by `draw` (a row of `unit_draws`) and `unit`, and if it is `planned`.

        Its `start` and `end` are times from today, cut to the horizon.
        """
        rows = self._outage_rows("outages")
        rows = rows[np.lexsort([rows["start"], rows["draw"]])]
        return pd.DataFrame(rows).assign(unit=np.array(self._future.units, object)[rows["unit"]])

    def down_at_once(self, units: int) -> Predicted:
        """The time for which so many units of a site, or more, are down, summed over the sites.

        Parameters
        ----------
        units : int
            How many. A log that names no sites has one.

        Returns
        -------
        Predicted
        """
        rows, least = self._outage_rows("down_at_once"), whole_number("units", units)
        sites = pd.factorize(np.array(self._outages("down_at_once").sites, object))[0]
        times = time_down_at_once(rows, sites, least, len(self._future.failures))
        return predicted(times, self.probability)

    @property
    def sites(self) -> pd.DataFrame:
        """The sites, the least available first: their units, failures to come and availability."""
        outages, rows = self._outages("sites"), {}
        for site, units in pd.Series(outages.sites).groupby(list(outages.sites)).indices.items():
            with np.errstate(invalid="ignore"):
                up = 1 - outages.out[:, units].sum(axis=1) / outages.service[units].sum()
            lower, _, upper = np.quantile(up, tails(self.probability))
            failures = self._future.failures[:, units].sum(axis=1).mean()
            rows[site] = len(units), failures, up.mean(), lower, upper
        columns = ["units", "failures", "availability", "lower", "upper"]
        table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="site"), columns)
        return table.sort_values("availability", kind="stable")

    @property
    def outage_fits(self) -> dict[str, Any]:
        """Those of the posteriors "lengths", "planned_lengths" and "shocks" that it rests on."""
        return dict(self._future.outages.fits) if self._future.outages else {}

    @property
    def unit_draws(self) -> pd.DataFrame:
        """The failures, with a row for each draw and a column for each unit, by name."""
        return pd.DataFrame(self._future.failures, columns=list(self._future.units), copy=True)

    @property
    def units(self) -> pd.DataFrame:
        """The units in service, worst first: their failures to come, and those so far."""
        future = self._future
        columns = _statistics(future.failures, self.probability)
        columns["probability_of_failure"] = (future.failures > 0).mean(axis=0)
        if future.downtime is not None:
            columns["mean_downtime"] = future.downtime.mean(axis=0)
        if outages := future.outages:
            with np.errstate(invalid="ignore"):
                columns["availability"] = 1 - outages.out.mean(axis=0) / outages.service
            columns["down_today"] = [unit in outages.down for unit in future.units]
        if future.costs:
            spend = _statistics(future.costs.by_unit, self.probability)
            columns["cost"] = spend["mean"]
            columns |= {f"cost_{end}": spend[end] for end in ("lower", "upper")}
        columns["failures_so_far"] = future.seen.astype(int)
        if future.retired is not None:
            columns["probability_retired"] = future.retired
        table = pd.DataFrame(columns, pd.Index(future.units, name="unit"))
        return table.sort_values("mean", ascending=False, kind="stable")

    @property
    def warnings(self) -> tuple[str, ...]:
        """What bears on the result: its own warnings, and then its fit's."""
        return (*own_warnings(self), *self.fit.warnings)

    def to_dict(self) -> dict[str, Any]:
        """This prediction's part of results.json.

        Returns
        -------
        dict
        """
        units = self.units[list(self.failures.to_dict())].astype(float)
        by_unit = units.to_dict(orient="index")
        if costs := self._future.costs:
            spend = pd.DataFrame(_statistics(costs.by_unit, self.probability), self._future.units)
            for unit, value in spend.to_dict(orient="index").items():
                by_unit[unit]["cost"] = value
        return {
            "horizon": self.horizon,
            "failures": self.failures.to_dict(),
            "downtime": self.downtime and self.downtime.to_dict(),
            "availability": self.availability and self.availability.to_dict(),
            "cost": self.cost and self.cost.to_dict(),
            "pm_cost": self.pm_cost and self.pm_cost.to_dict(),
            "units": by_unit,
            "warnings": list(self.warnings),
        }

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the record by period, and the fan ahead.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on new axes.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return fan_chart(self).plot(ax, time_unit=self.fit.records.time_unit or "")

    def _printout(self) -> Printout:
        unit, percent = self.fit.records.time_unit or "", f"{100 * self.probability:g}%"
        lots = self._future.new_lots
        new = f" and {counted(lots, 'lot')} of new ones" if lots else ""
        lines = [
            f"Prediction for {counted(len(self._future.units) - lots, 'unit')}{new} over "
            f"{self.horizon:g} "
            f"{unit}".rstrip()
            + f", with {percent} prediction intervals"
        ]
        for name, value in ((key, getattr(self, key)) for key in _HEADLINES):
            if value is not None:
                numbers = value.median, value.lower, value.upper
                texts = (f"{x:,.0f}" if x >= 1e4 else f"{x:,.5g}" for x in numbers)
                lines.append("{}: {} ({} to {})".format(name, *texts))
        return Printout("\n".join(lines), warnings=self.warnings)


def replacement_prices(prediction: Prediction, price: object) -> Floats:
    """One for each unit in service. A prediction without costs has no use for them."""
    future = prediction._future
    if future.costs is None:
        raise InputError("a new unit's price needs a log with costs. Read one with columns.cost.")
    units = future.units[: len(future.units) - future.new_lots]
    if not isinstance(price, Mapping):
        return np.full(len(units), number("price", price, POSITIVE))
    known_keys(price, prediction.fit.records.units, "unit")
    if missing := [unit for unit in units if unit not in price]:
        raise InputError(f"there is no price for {listing(missing, 5)}. Give each unit one.")
    return np.array([number(f"the price of {unit}", price[unit], POSITIVE) for unit in units])


def own_warnings(prediction: Prediction) -> list[str]:
    future, fit = prediction._future, prediction.fit
    warnings = list(future.notes)
    totals = future.failures.sum(axis=1)
    # By draw, so that a few runaway futures do not decide it.
    beyond = np.mean(future.beyond[totals > 0] / totals[totals > 0]) if totals.any() else 0
    if beyond > _BEYOND:
        warnings.append(
            f"About {beyond:.0%} of these failures come at ages beyond any in the data, so the "
            "forecast rests on the baseline's form. Compare other baselines, or average them."
        )
    if not hasattr(fit, "divergences"):
        warnings.append(
            "This rests on a point estimate, so the doubt about its parameters is left out and "
            "the intervals are too narrow. Use the posterior."
        )
    return warnings


def few_failures(count: float) -> list[str]:
    text = (
        f"The records hold {'only ' + counted(count, 'failure') if count else 'no failure'}, so "
        "the forecast leans on the priors. Go by its median and interval, not its mean."
    )
    return [text] if count < FEW_FAILURES else []


def fan_chart(prediction: Prediction) -> Chart:
    """Periods that are shorter than the rest are scaled up, so that heights compare."""
    future = prediction._future
    record, whole = future.record, future.edges[1]
    if record is not None:
        whole = record.edges[-1] - record.edges[-2]
    today = record and record.today

    def steps(edges: Floats, counts: Floats) -> tuple[Array, Floats]:
        times = np.repeat(edges, 2)[1:-1]
        axis = times if today is None else as_dates(prediction.fit.records, today + times)
        return axis, np.repeat(counts * whole / np.diff(edges), 2)

    levels = tails(prediction.probability)
    lower, median, upper = (
        steps(future.edges, q) for q in np.quantile(future.by_period, levels, 0)
    )
    mean = steps(future.edges, future.by_period.mean(axis=0))
    series = [
        Series(f"{100 * prediction.probability:g}% prediction interval", *lower, upper[1]),
        # Where most periods are empty, a median of 0 would read as no failures at all.
        Series("Median", *median) if median[1].any() else Series("Mean", *mean),
    ]
    if record is not None:
        series.insert(0, Series("The record", *steps(record.edges, record.failures), role="data"))
    series.append(Series("", lower[0][:1], [0], role="guide"))
    return Chart(
        "Failures so far, and to come" if record else "Failures to come",
        "Time from today ({time})" if today is None else "",
        f"Failures in a period of {whole:,.3g} {prediction.fit.records.time_unit or ''}".rstrip(),
        tuple(series),
        size=(8.0, 3.5),
    )
