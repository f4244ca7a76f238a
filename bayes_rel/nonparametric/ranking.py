"""Bad actors: a log's failures, downtime and cost by unit, mode, site or any column.

A group's rate is pooled with the others' under a gamma law, whose mean and spread are integrated
over a grid. So is the mean size of its orders, and their product is its downtime or cost in a unit
of time. Bunched failures and widely unlike orders count for less, by their quasi-likelihoods.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.core.arguments import Floats, Integers, choice, suggestion, text, whole_number
from bayes_rel.core.arrays import Array
from bayes_rel.core.band import PROBABILITY, tails
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.errors import InputError
from bayes_rel.records.costs import is_costed, orders_of
from bayes_rel.records.outages import down_today, outages_of, sites_of
from bayes_rel.records.parsing.sheet import Source, header_key
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Events, read_events
from bayes_rel.records.timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURES = ("failures", "downtime", "cost")
RATES = {"failures": "rate", "downtime": "downtime_rate", "cost": "cost_rate"}
UNNAMED = "(none)"
_OF_ORDERS = ("mode", "pm_type", "repair", "description", "event")
# How much groups may differ: the coefficient of variation, whose prior is a unit exponential.
_SPREADS = np.geomspace(0.01, 6, 30)
_SCORES = np.linspace(-6, 6, 25)
_PERIODS, _MOST_GROUPS, _MOST_DRAWN, _MOST_BARS = 8, 50_000, 4_000_000, 12


def rank(
    log: Records | Source,
    by: str = "unit",
    *,
    measure: str | None = None,
    probability: float = PROBABILITY,
    seed: int = 0,
) -> pd.DataFrame:
    """A log's units, modes, sites or values of any column, the worst first.

    They are ranked by a rate that is pooled, so that a little bad luck does not make a bad actor.

    Parameters
    ----------
    log : Events, path or DataFrame
        The log.
    by : str, default "unit"
        The column. A site, or another property of units, has the operating time of its own units. A
        mode, or another property of orders, has that of the whole fleet.
    measure : {"failures", "downtime", "cost"}, optional
        What makes a group bad. By default, the last of these that the log records.
    probability : float, default 0.9
        That of the intervals.
    seed : int, default 0
        The same seed gives the same result.

    Returns
    -------
    DataFrame
        The record: `time`, `failures`, their `downtime`, the `cost` of all orders, `mtbf`, `mttr`
        and `availability`. What the log does not record is NaN. Then the pooled `rate`,
        `downtime_rate` and `cost_rate`, each a median with its `_lower` and `_upper`. Then, by the
        measure, the `share` of the total, the `rank` with its interval, and `probability_worst`.

    Examples
    --------
    >>> import bayes_rel as br
    >>> log = br.VirtualAge().simulate(units=4, horizon=9, seed=1, shape=1, scale=2, rho=0)
    >>> br.rank(log)["rank"].tolist()
    [1, 2, 3, 4]
    """
    log = log if isinstance(log, Records) else read_events(log)
    if not isinstance(log, Events):
        raise InputError(f"rank takes a table of events, not of {log.table}. Give a log.")
    levels, rng = tails(probability), np.random.default_rng(whole_number("seed", seed, 0))
    groups, recorded = _Groups(log, ranked_column(log, by)), measures_of(log)
    measure = recorded[-1] if measure is None else choice("measure", measure, MEASURES)
    if measure not in recorded:
        raise InputError(f"{log.source}: it records no {measure}. Read it with columns.{measure}.")
    table = groups.record()
    draws = int(np.clip(_MOST_DRAWN // len(table), 200, 4000))
    for name, column in RATES.items():
        drawn = groups.rates(name, draws, rng) if name in recorded else np.full((1, 1), np.nan)
        ends = np.quantile(drawn, levels, axis=0) + np.zeros(len(table))
        table[[column, f"{column}_lower", f"{column}_upper"]] = ends[[1, 0, 2]].T
        if name == measure:
            ranks = 1 + np.argsort(np.argsort(-drawn, axis=1), axis=1)
    totals = table[measure].clip(lower=0)
    table["share"] = totals / (totals.sum() or np.nan)
    order = np.argsort(-table[RATES[measure]].to_numpy(), kind="stable")
    lower, _, upper = np.quantile(ranks, levels, axis=0, method="inverted_cdf")
    table = table.assign(rank=1 + np.argsort(order), rank_lower=lower, rank_upper=upper)
    return table.assign(probability_worst=(ranks == 1).mean(axis=0)).iloc[order]


def measures_of(log: Records) -> list[str]:
    has_downtime = outages_of(log, "failure")["length"].any()
    has_costs = is_costed(log) and (orders_of(log)["cost"] > 0).any()
    return ["failures", *["downtime"] * bool(has_downtime), *["cost"] * bool(has_costs)]


def ranked_column(log: Records, by: object) -> str:
    known = [name for name in log.columns if name != "time" and log[name].dtype == object]
    if matches := [name for name in known if header_key(name) == header_key(text("by", by))]:
        return matches[0]
    remedy = "Read it with columns.mode, or with modes." if by == "mode" else suggestion(by, known)
    raise InputError(f"{log.source}: there is no column {by!r} to rank by. {remedy}")


def usual_columns(log: Records) -> list[str]:
    """Those of unit, mode and site in which a log has several values."""
    if not isinstance(log, Events):
        return []
    columns = (name for name in log.columns if header_key(name) in ("unit", "mode", "site"))
    return [name for name in columns if 1 < len({*log[name]} - {""}) <= _MOST_GROUPS]


class _Groups:
    """A log's orders, each with its `group`, and the units whose time each group has."""

    def __init__(self, log: Records, column: str) -> None:
        self._log, self._column, self._timeline = log, column, Timeline.of(log)
        orders, units = orders_of(log), pd.Index(self._timeline.units, dtype=object)
        of_units = _values_of_units(log, column)
        if of_units is None:
            labels = pd.Series(log[column])[orders.index].replace("", UNNAMED)
        else:
            of_units = of_units.reindex(units).fillna("").replace("", UNNAMED)
            labels = orders["unit"].map(of_units)
        self.names = pd.Index(sorted({*(labels if of_units is None else of_units)}), dtype=object)
        if not 0 < len(self.names) <= _MOST_GROUPS:
            raise InputError(
                f"{log.source}: {column!r} has {len(self.names):,} values, and 1 to "
                f"{_MOST_GROUPS:,} can be ranked. Choose another column."
            )
        self._of_units = None if of_units is None else self.names.get_indexer(of_units)
        self._orders = orders.assign(group=self.names.get_indexer(labels))
        self._failures = self._orders[self._orders["event"] == "failure"]
        self._edges = np.linspace(
            self._timeline.dates.min(), self._timeline.dates.max(), _PERIODS + 1
        )
        self._times = self._shared(self._times_by_period())
        if not self._times.any():
            raise InputError(f"{log.source}: its units were watched for no time. Set end.")

    def _shared(self, of_units: Array) -> Floats:
        """Each group's sum of something that has a row for each unit."""
        sums = np.zeros((len(self.names), *of_units.shape[1:]))
        if self._of_units is None:
            return sums + of_units.sum(axis=0)
        np.add.at(sums, self._of_units, of_units)
        return sums

    def _times_by_period(self) -> Floats:
        """The operating time, by any meter or exposure: (unit, period)."""
        timeline, dates = self._timeline, self._timeline.dates
        rows = np.flatnonzero(timeline.watched())
        gained = np.diff(timeline.time)[rows - 1] * timeline.factors[rows]
        since, length = dates[rows - 1, None], np.diff(dates)[rows - 1, None]
        passed = np.clip((self._edges[1:-1] - since) / np.where(length > 0, length, 1), 0, 1)
        times = np.zeros((len(timeline.units), _PERIODS))
        np.add.at(times, timeline.unit[rows], gained[:, None] * np.diff(passed, 1, 1, 0, 1))
        return times

    def _summed(self, orders: pd.DataFrame, values: pd.Series | None = None) -> Array:
        return np.bincount(orders["group"], values, len(self.names))

    def _downtimes(self) -> pd.Series:
        """Each order's, as far as it lies within the record."""
        orders = self._orders
        lengths = orders["downtime"].copy()
        lasts = orders[lengths > 0].reset_index().groupby("unit")["index"].last()
        for unit, down in down_today(self._log).items():
            if down.left < np.inf and unit in lasts:
                lengths[lasts[unit]] = max(lengths[lasts[unit]] - down.left, 0)
        return lengths

    def record(self) -> pd.DataFrame:
        orders, failures, timeline = self._orders, self._failures, self._timeline
        table = pd.DataFrame(
            {"time": self._times.sum(axis=1), "failures": self._summed(failures)},
            self.names.rename(self._column),
        )
        table[["downtime", "cost", "mtbf", "mttr", "availability"]] = np.nan
        table["mtbf"] = table["time"] / table["failures"]
        if "cost" in (recorded := measures_of(self._log)):
            table["cost"] = self._summed(orders, orders["cost"].fillna(0))
        if "downtime" in recorded:
            lengths, outages = self._downtimes().fillna(0), outages_of(self._log, "failure")
            table["downtime"] = self._summed(failures, lengths[failures.index])
            ended = failures.loc[outages.index[~outages["is_open"]]]
            table["mttr"] = (
                ended.groupby("group")["downtime"].mean().reindex(range(len(table))).array
            )
            rows, count = np.flatnonzero(timeline.watched()), len(timeline.units)
            up = np.bincount(timeline.unit[rows], np.diff(timeline.elapsed)[rows - 1], count)
            out = np.bincount(timeline.unit_indices([*orders["unit"]]), lengths, count)
            with np.errstate(invalid="ignore"):
                table["availability"] = 1 - self._summed(orders, lengths) / self._shared(up + out)
        return table

    def rates(self, measure: str, draws: int, rng: np.random.Generator) -> Floats:
        """Of the measure in a unit of operating time: (draw, group)."""
        orders = self._orders if measure == "cost" else self._failures
        period = np.searchsorted(self._edges[1:-1], orders["date"])
        counts = np.zeros(self._times.shape)
        np.add.at(counts, (orders["group"], period), 1)
        bunching = _dispersion(counts, self._times)
        rates = _pooled(counts.sum(axis=1) / bunching, self._times.sum(1) / bunching, draws, rng)
        if measure == "failures":
            return rates
        # Orders of an event that never has a cost count as free, and other blanks tell nothing.
        has_none = orders[measure].isna().groupby(orders["event"]).transform("all")
        orders = orders.assign(size=orders[measure].mask(has_none, 0)).dropna(subset="size")
        count, total, squares = (self._summed(orders, orders["size"] ** k) for k in range(3))
        total = np.maximum(total, 0)
        shape = 1 / _relative_variance(count, total, squares)
        return rates / _pooled(shape * count, shape * total, draws, rng)


def _values_of_units(log: Records, column: str) -> pd.Series | None:
    """Each unit's value, if the column describes units and not their orders."""
    units, cells = log["unit"], pd.Series(log[column])
    if header_key(column) == "site":
        return sites_of(log)
    by_unit = cells.mask(cells == "").groupby(units)
    is_order = pd.Series(log["event"]).isin(["failure", "pm", "replace"])
    is_borne_out = by_unit.count().max() > 1 or (cells[~is_order] != "").any() or column == "unit"
    is_constant = by_unit.nunique().max() <= 1 and column not in _OF_ORDERS
    return by_unit.first() if is_constant and is_borne_out else None


def _dispersion(counts: Floats, times: Floats) -> float:
    """How many times more a group's counts scatter between periods than Poisson counts would."""
    totals, time = counts.sum(axis=1, keepdims=True), times.sum(axis=1, keepdims=True)
    expected = totals * times / np.where(time > 0, time, 1)
    cells = expected >= 0.2
    freedom = np.sum((1 - expected / np.maximum(totals, 1))[cells])
    scatter = np.sum((counts - expected)[cells] ** 2 / expected[cells])
    # A few cells of Poisson's own keep a small log from being judged by chance.
    return max((scatter + _PERIODS) / (freedom + _PERIODS), 1.0)


def _relative_variance(count: Floats, total: Floats, squares: Floats) -> float:
    """That of a group's orders, over the square of their mean. Pairs estimate that square."""
    several = count > 1
    products = np.sum((total**2 - squares)[several] / (count[several] - 1))
    if several.sum() and count[several].sum() >= count.sum() / 2 and products > 0:
        return max(squares[several].sum() / products - 1, 1e-4)
    return max(count.sum() * squares.sum() / (total.sum() ** 2 or 1) - 1, 1.0)


def _pooled(counts: Floats, exposures: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Poisson rates that come from one gamma law: (draw, group)."""
    shapes, means, heights = 1 / _SPREADS**2, [], []
    plain = (counts.sum() + 0.5) / (exposures.sum() or 1)
    for shape in shapes:
        trust = 1 / (1 + plain * exposures / shape)
        centre = (trust @ counts + 0.5 * trust.mean()) / (trust @ exposures or 1)
        width = min(max(centre * trust @ exposures, 1e-9) ** -0.5, 1.5)
        means.append(mean := centre * np.exp(width * _SCORES))
        ratio = mean[:, None] / shape
        terms = counts * np.log(ratio) - (shape + counts) * np.log1p(ratio * exposures)
        constant = np.sum(special.gammaln(shape + counts) - special.gammaln(shape))
        # Where nothing was counted, a flat prior on the mean's logarithm would be improper.
        prior = 0.0 if counts.any() else 0.5 * np.log(mean)
        heights.append(terms.sum(axis=1) + constant + np.log(width) + prior)
    weights = special.softmax(np.array(heights) + (np.log(_SPREADS) - _SPREADS)[:, None])
    picked: Integers = rng.choice(weights.size, draws, p=weights.ravel())
    shape, mean = shapes[picked // len(_SCORES), None], np.ravel(means)[picked, None]
    return np.maximum(rng.gamma(shape + counts) / (shape / mean + exposures), 1e-200)


def pareto_chart(ranking: pd.DataFrame, measure: str) -> Chart:
    totals = ranking[measure].clip(lower=0).sort_values(ascending=False, kind="stable")
    names, shares = [*map(str, totals.index)], 100 * totals.to_numpy() / (totals.sum() or 1)
    if len(names) > _MOST_BARS:
        kept = _MOST_BARS - 1
        names = [*names[:kept], f"{len(names) - kept:,} more"]
        shares = np.append(shares[:kept], shares[kept:].sum())
    places = np.arange(len(names))
    series = (
        Series("", shares, places, style="bars"),
        Series("", shares.cumsum(), places, role="guide"),
        Series("Cumulative", shares.cumsum(), places, role="data", style="points"),
    )
    whole = f"{totals.sum():,.0f}" if totals.sum() >= 100 else f"{totals.sum():.3g}"
    return Chart(
        f"{measure.capitalize()} by {ranking.index.name}",
        f"Percent of {whole}" + " ({time})" * (measure == "downtime"),
        "",
        series,
        y_ticks=names,
    )


def plot_pareto(ranking: pd.DataFrame, measure: str = "failures", ax: Axes | None = None) -> Axes:
    """Draw a Pareto chart: each group's share of the total, the largest first.

    Parameters
    ----------
    ranking : DataFrame
        What `rank` returned.
    measure : {"failures", "downtime", "cost"}, default "failures"
        The total to share out.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on new axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(ranking, pd.DataFrame) or choice("measure", measure, MEASURES) not in ranking:
        raise InputError("plot_pareto takes the table that rank returns. Give that.")
    if ranking[measure].isna().all():
        raise InputError(f"the log records no {measure}. Read it with columns.{measure}.")
    return pareto_chart(ranking, measure).plot(ax)
