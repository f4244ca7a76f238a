"""What an order costs. For one of unit i and mode m at time t and age a, with downtime d,

    g(log cost) = mu + trend·(t − today) + drift(t) + unit_i + mode_m
                  + ageing·log a + elasticity·log d + sigma·ε

ε and the effects are normal, and the drift is a random walk that stands at 0 today. g is continuous
and piecewise linear: it undoes a stretch of the cheapest orders, and of each of several tails. So
the tail is as heavy as the log's, every moment is finite, and an effect acts most on the dearest
orders where their tail is stretched.

All effects integrate out in closed form: the units' one by one, and the rest by a small matrix.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.core.arguments import NON_NEGATIVE, REAL, Floats, Integers, choice, whole_number
from bayes_rel.core.arrays import (
    NUMPY,
    Array,
    Namespace,
    Numbers,
    ParameterDraws,
    Values,
    distinct_draws,
)
from bayes_rel.core.band import band_of, band_series
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.distributions import HalfNormal, Normal
from bayes_rel.core.errors import InputError
from bayes_rel.core.noise import Estimates
from bayes_rel.core.parameters import Parameter, positive
from bayes_rel.core.rules import Choice, Flag
from bayes_rel.inference.model import Model, problem_of, truth_of
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.records.costs import ages_today, clock_of_orders, is_costed, orders_of
from bayes_rel.records.parsing.money import ORDERS
from bayes_rel.records.parsing.sheet import DATE, DOWNTIME
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Events

# Each stretch begins where this fraction of the orders is dearer, if enough lie beyond that.
_TAILS = {"stretch_40": 0.4, "stretch_12": 0.12, "stretch_3": 0.03}
_CHEAP, _CHEAPEST = "stretch_cheap", 0.1
_IN_A_PIECE, _DISTINCT_IN_A_PIECE = 20, 5
STEPS, _MOST_MODES = 12, 30
_SLOPES = ("trend", "elasticity", "ageing")
# Ageing can be told from a trend only if the orders' dates and ages are less correlated than this.
_IN_STEP = 0.98
_FIRST_DAY = (pd.Timestamp("2000-01-01") - pd.Timestamp(0)).days


class Pieces(NamedTuple):
    """The logarithms of cost between each of the `edges` and the next have a stretch by `name`.

    That which holds the `centre` has no name, and no stretch.
    """

    names: tuple[str, ...]
    edges: Floats
    centre: float

    @classmethod
    def of(cls, logs: Floats) -> Pieces:
        def is_full(lower: float, upper: float) -> bool:
            inside = logs[(lower < logs) & (logs < upper)]
            return len(inside) >= _IN_A_PIECE and len(np.unique(inside)) >= _DISTINCT_IN_A_PIECE

        centre, names, edges = float(np.median(logs)), list[str](), [np.inf]
        for name, fraction in reversed(_TAILS.items()):
            knot = float(np.quantile(logs, 1 - fraction))
            if is_full(knot, edges[0]) and is_full(-np.inf, knot):
                names, edges = [name, *names], [knot, *edges]
        knot = float(np.quantile(logs, _CHEAPEST))
        if is_full(-np.inf, knot) and is_full(knot, edges[0]):
            return cls((_CHEAP, "", *names), np.array([-np.inf, knot, *edges]), centre)
        return cls(("", *names), np.array([-np.inf, *edges]), centre)

    def runs(self, logs: Floats) -> Floats:
        """How far each runs through each piece, from the centre: (log, piece)."""
        lower, upper = self.edges[:-1], self.edges[1:]
        return np.clip(logs[:, None], lower, upper) - np.clip(self.centre, lower, upper)

    def lines(self, p: ParameterDraws) -> tuple[Floats, Floats, Floats]:
        """g at the knots, and its inverse as intercept + slope·g in each piece: (draw, piece)."""
        slopes = np.column_stack([p.get(name, np.ones(len(p["mu"]))) for name in self.names])
        knots = self.centre + (1 / slopes) @ self.runs(self.edges[1:-1]).T
        within = np.clip(self.centre, self.edges[:-1], self.edges[1:])
        return knots, within - slopes * (self.centre + (1 / slopes) @ self.runs(within).T), slopes


class LogScale(NamedTuple):
    """How a downtime or an age enters: as its logarithm after an `offset`, up to the `longest`."""

    offset: float
    centre: float
    longest: float

    @classmethod
    def of_downtimes(cls, downtimes: Floats) -> LogScale | None:
        known = downtimes[np.isfinite(downtimes)]
        if len(np.unique(known)) < 2:
            return None
        offset = 0.01 * float(np.median(known[known > 0]))
        offset = float(np.quantile(known[known > 0], 0.05)) if known.min() == 0 else offset
        return cls(offset, float(np.log(known + offset).mean()), float(known.max()))

    @classmethod
    def of_ages(cls, ages: Floats, dates: Floats) -> LogScale | None:
        if not (np.ptp(ages) and np.ptp(dates)) or np.corrcoef(ages, dates)[0, 1] > _IN_STEP:
            return None
        offset = 0.1 * float(ages.max())
        return cls(offset, float(np.log(ages + offset).mean()), 2 * float(ages.max()))

    def scores(self, times: Floats) -> Floats:
        logs = np.log(np.minimum(times, self.longest) + self.offset)
        return np.nan_to_num(logs - self.centre)


@dataclass(frozen=True, eq=False)
class Orders:
    """The orders that cost something, as sums of products of their columns.

    The columns are the runs through the `pieces`; 1, time, downtime and age; and then the modes and
    the drift's steps. `within` has their products about each unit's `means`. `between` has those of
    the means, summed over the `alike` units that have each of some `sizes`.
    """

    within: Floats
    between: Floats
    sizes: Floats
    alike: Floats
    in_pieces: Floats
    log_total: float
    centre: float
    is_mode: Floats
    identity: Floats
    # What only NumPy reads.
    table: OrderTable


class OrderTable(NamedTuple):
    """Each order's `cost`, `unit`, `mode` and `columns`, and each unit's `counts` and `means`."""

    cost: Floats
    unit: Integers
    mode: Integers
    columns: Floats
    counts: Floats
    means: Floats
    units: tuple[str, ...]
    modes: tuple[str, ...]
    pieces: Pieces
    downtimes: LogScale | None
    ages: LogScale | None
    ages_today: pd.Series
    today: float
    span: float


def _orders(records: Records, model: OrderCosts) -> Orders:
    rows = orders_of(records, model.event) if is_costed(records) else pd.DataFrame({"cost": []})
    rows = rows[rows["cost"] > 0]
    if rows["cost"].nunique() < 2:
        raise InputError(
            f"{records.source}: it takes orders of at least two costs to fit those of a "
            f"{model.event}. Read the log with columns.cost."
        )
    logs, (unit, units) = np.log(rows["cost"].to_numpy()), pd.factorize(rows["unit"], sort=True)
    commonest = rows["mode"].value_counts().sort_index().nlargest(_MOST_MODES).index
    mode, modes = pd.factorize(rows["mode"].where(rows["mode"].isin(commonest), ""), sort=True)
    pieces, downtimes = Pieces.of(logs), LogScale.of_downtimes(rows["downtime"].to_numpy(float))
    # Without dates, the trend is one in age already. An unknown age counts from the unit's start.
    has_ages = DATE in records._frame
    ages = LogScale.of_ages(rows["age"].to_numpy(), rows["date"].to_numpy()) if has_ages else None
    today = float(clock_of_orders(records).max())
    ago = today - rows["date"].to_numpy()
    span = float(ago.max()) if np.ptp(ago) else 0.0
    columns = np.column_stack(
        [
            pieces.runs(logs),
            np.ones(len(logs)),
            -ago,
            downtimes.scores(rows["downtime"].to_numpy(float)) if downtimes else 0 * ago,
            ages.scores(rows["age"].to_numpy()) if ages else 0 * ago,
            np.eye(len(modes))[mode],
            np.clip(STEPS * ago[:, None] / (span or 1) - np.arange(STEPS), 0, 1),
        ]
    )
    counts = np.bincount(unit).astype(float)
    means = pd.DataFrame(columns).groupby(unit).mean().to_numpy()
    sizes, alike = np.unique(counts, return_counts=True)
    apart, piece = columns - means[unit], np.searchsorted(pieces.edges, logs) - 1
    rest = tuple(units), tuple(modes), pieces, downtimes, ages, ages_today(records), today, span
    return Orders(
        apart.T @ apart,
        np.array([means[counts == size].T @ means[counts == size] for size in sizes]),
        sizes,
        alike.astype(float),
        np.bincount(piece, minlength=len(pieces.names)).astype(float),
        float(logs.sum()),
        pieces.centre,
        np.repeat([1.0, 0.0], [len(modes), STEPS]),
        np.eye(len(modes) + STEPS),
        OrderTable(np.exp(logs), unit, mode, columns, counts, means, *rest),
    )


class _Gaussian(NamedTuple):
    """With the units integrated out, the other effects are `scales`·x, for x of this density:

    exp(−squares/2 + pull·x − x·precision·x/2). A residual is the first columns times `weights`.
    """

    weights: Array
    scales: Array
    squares: Array
    pull: Array
    precision: Array
    ratio: Numbers

    @classmethod
    def of(cls, xp: Namespace, data: Orders, p: Values) -> _Gaussian:
        variance = p["sigma"] ** 2
        ratio = p.get("sd_unit", 0.0) ** 2 / variance
        shrunk = data.sizes / (1 + ratio * data.sizes)
        products = (data.within + (shrunk[:, None, None] * data.between).sum(axis=0)) / variance
        terms = [1 / p.get(name, 1.0) for name in data.table.pieces.names]
        terms += [data.centre - p["mu"], *(-p.get(name, 0.0) for name in _SLOPES)]
        weights, first = xp.stack(terms), len(terms)
        of_steps = p.get("drift", 0.0) / math.sqrt(STEPS)
        scales = data.is_mode * p.get("sd_mode", 0.0) + (1 - data.is_mode) * of_steps
        crossed = (products[:, :first] * weights).sum(axis=1)
        precision = data.identity + scales[:, None] * products[first:, first:] * scales
        squares = (crossed[:first] * weights).sum()
        return cls(weights, scales, squares, scales * crossed[first:], precision, ratio)


def _log_integral(packed: Floats, size_of: Floats) -> tuple[Floats, Array]:
    """For a pull and a precision end to end: their Gaussian's log integral, and its mean."""
    size = len(size_of)
    pull, precision = packed[:size].copy(), packed[size:].copy().reshape((size, size))
    sign, log_determinant = np.linalg.slogdet(precision)
    if not (sign > 0 and np.isfinite(log_determinant) and np.isfinite(pull).all()):
        return np.full(1, np.nan), np.full(size, np.nan)
    mean = np.linalg.solve(precision, pull)
    return np.full(1, ((pull * mean).sum() - log_determinant) / 2), mean


def _its_gradient(upstream: Floats, packed: Floats, integral: Floats, mean: Floats) -> Floats:
    size = len(mean)
    if not np.isfinite(integral[0]):
        return np.full(len(packed), np.nan)
    inverse = np.linalg.inv(packed[size:].copy().reshape((size, size)))
    return upstream[0] * np.concatenate((mean, -(inverse + np.outer(mean, mean)).ravel() / 2))


@dataclass(frozen=True, kw_only=True, repr=False)
class OrderCosts(Model[Orders]):
    """What a log's orders cost, by unit and by mode, with a trend and a heavy tail.

    It describes those that cost something. A fit's `reliability` is the probability that such an
    order today costs more than each sum, and takes a `unit` and a `mode`.

    Parameters
    ----------
    event : {"failure", "pm", "replace"}, default "failure"
        Which orders it describes. The modes of PM are its types.
    by_unit, by_mode : bool, default True
        Whether units differ, and whether modes do, where the log has several.
    trend, drift : bool, default True
        Whether costs rise or fall steadily, and whether their level also wanders.
    by_age : bool, default True
        Whether an older unit's orders cost more, where a dated log has units of unlike ages.
    by_downtime : bool, default True
        Whether an order's cost goes with its downtime, where the log records that.
    priors : mapping, optional
        Distributions in place of default priors, by parameter. A bare number fixes one.

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.OrderCosts(drift=False)
    >>> log = model.simulate(units=8, orders=5, mu=6, sigma=1, sd_unit=0.5, trend=0, seed=1)
    >>> list(model.fit_mle(log).summary().index)
    ['mu', 'sigma', 'trend', 'sd_unit']
    """

    event: Annotated[str, Choice(ORDERS)] = "failure"
    by_unit: Flag = True
    by_mode: Flag = True
    trend: Flag = True
    drift: Flag = True
    by_age: Flag = True
    by_downtime: Flag = True

    tables: ClassVar[tuple[type[Records], ...]] = (Events,)

    @property
    def name(self) -> str:
        return "order-costs"

    @property
    def sampler(self) -> str:
        return "importance"

    def covers(self, data: Orders) -> str:
        return f"the costs of orders for a {self.event}"

    def prepare(self, records: Records) -> Orders:
        return _orders(records, self)

    def parameters(self, data: Orders) -> list[Parameter]:
        table, spread = data.table, float(np.log(data.table.cost).std())
        # That orders differ widely is no reason to expect a steep trend, or very unlike units.
        modest = min(spread, 1.0)

        def signed(name: str, meaning: str, centre: float, sigma: float) -> Parameter:
            prior = Normal(mu=centre, sigma=sigma)
            return Parameter(name, meaning, REAL, prior, (centre,), spread=sigma)

        def scatter(name: str, meaning: str, sigma: float) -> Parameter:
            prior = HalfNormal(sigma=sigma)
            return Parameter(name, meaning, NON_NEGATIVE, prior, (0.5 * sigma,), reach=6)

        stated = [
            signed("mu", "the logarithm of a typical order's cost today", data.centre, 3 * spread),
            positive("sigma", "the spread of that logarithm among like orders", spread, 1, 12),
        ]
        for name in filter(None, table.pieces.names):
            which = f"dearest {_TAILS[name]:.0%}" if name in _TAILS else f"cheapest {_CHEAPEST:.0%}"
            meaning = f"how many times wider the {which} of orders spread than the middle ones"
            stated.append(positive(name, meaning, 1, 0.4, 9))
        if self.trend and table.span:
            meaning = "the growth of the logarithm of cost in each unit of time"
            stated.append(signed("trend", meaning, 0, 0.7 * modest / table.span))
        if self.by_downtime and table.downtimes:
            meaning = "the power of its downtime by which an order's cost grows"
            stated.append(signed("elasticity", meaning, 0, 1))
        if self.by_age and table.ages:
            meaning = "the power of its unit's age by which an order's cost grows"
            stated.append(signed("ageing", meaning, 0, 0.5 * modest))
        if self.by_unit and len(table.units) > 1:
            stated.append(
                scatter("sd_unit", "how much units differ, in that logarithm", modest / 2)
            )
        if self.by_mode and len(table.modes) > 1:
            stated.append(
                scatter("sd_mode", "how much modes differ, in that logarithm", 0.7 * spread)
            )
        if self.drift and table.span:
            stated.append(
                scatter("drift", "how far its level wanders over the record", 0.4 * modest)
            )
        return stated

    def log_terms(self, xp: Namespace, data: Orders, p: Values) -> Array:
        """One term for all the orders, which the modes and the drift tie together."""
        gaussian = _Gaussian.of(xp, data, p)
        packed = xp.concatenate([gaussian.pull, gaussian.precision.ravel()])
        slopes = gaussian.weights[: len(data.table.pieces.names)] / p["sigma"]
        return (
            xp.taped(_log_integral, _its_gradient, packed, data.is_mode)
            - gaussian.squares / 2
            - (data.alike * xp.log1p(gaussian.ratio * data.sizes)).sum() / 2
            + (data.in_pieces * xp.log(slopes / math.sqrt(2 * math.pi))).sum()
            - data.log_total
        )

    def process(
        self,
        data: Orders,
        p: ParameterDraws,
        rng: np.random.Generator,
        unit: str | None = None,
        mode: str | None = None,
    ) -> _Exceeding:
        table, laws = data.table, CostLaws(data, p, rng)
        shares = np.bincount(table.mode) / len(table.mode)
        if mode is not None:
            shares = 1.0 * (np.array(table.modes) == choice("mode", mode, table.modes))
        unit = None if unit is None else choice("unit", unit, table.units)
        return _Exceeding(laws, laws.of_unit(unit, rng) + laws.of_age_today(unit), shares)

    def simulate(
        self,
        *,
        units: int,
        orders: int,
        modes: int = 1,
        horizon: float = 1000,
        seed: int | None = None,
        **parameters: float,
    ) -> Records:
        """A simulated log in days.

        Its orders have downtimes if an `elasticity` is given, and its units enter one by one if an
        `ageing` is.

        Parameters
        ----------
        units, orders, modes : int
            How many units, how many orders each has, and among how many modes they are shared.
        horizon : float, default 1000
            The length of the record.
        seed : int, optional
            The same seed gives the same result.
        **parameters : float
            The true value of each parameter. A stretch that is not given is 1.

        Returns
        -------
        Events
        """
        shape = whole_number("units", units), whole_number("orders", orders, 2)
        count, rng = math.prod(shape), np.random.default_rng(seed)
        entries = np.linspace(0, 0.8 * horizon * ("ageing" in parameters), units)
        ages = np.sort(rng.uniform(0, horizon - entries[:, None], shape), axis=1)
        rows = pd.DataFrame(
            {
                "unit": np.repeat([f"U{i + 1:0{len(str(units))}d}" for i in range(units)], orders),
                "time": ages.ravel(),
                "event": self.event,
                "pm_type" if self.event == "pm" else "mode": [
                    f"M{i + 1}" for i in rng.integers(whole_number("modes", modes), size=count)
                ],
                "cost": rng.lognormal(size=count),
            }
        )
        if "elasticity" in parameters:
            rows[DOWNTIME] = 1e-3 * horizon / orders * rng.lognormal(size=count)

        def log(costs: Floats) -> Records:
            firsts = rows[["unit"]].drop_duplicates()
            starts, ends = firsts.assign(time=0.0), firsts.assign(time=horizon - entries)
            parts = starts.assign(event="start"), rows.assign(cost=costs), ends.assign(event="end")
            frame = pd.concat(parts).sort_values("unit", kind="stable")
            frame = frame.fillna({"mode": "", "pm_type": "", DOWNTIME: 0.0})
            frame = frame.assign(**{DATE: frame["time"] + entries.repeat(orders + 2) + _FIRST_DAY})
            return Events(frame.set_axis(range(1, len(frame) + 1)), SOURCE, (), "days")

        design = problem_of(self, log(rows["cost"].to_numpy()))
        table = design.data.table
        plain = dict.fromkeys(filter(None, table.pieces.names), 1.0)
        truth, _ = truth_of(design, plain | parameters, seed)
        spreads = [truth.get("sd_mode", 0.0)] * len(table.modes)
        spreads += [truth.get("drift", 0.0) / math.sqrt(STEPS)] * STEPS
        fixed = [truth.get(name, 0.0) for name in ("mu", *_SLOPES)]
        scores = table.columns[:, len(table.pieces.names) :] @ np.r_[fixed, rng.normal(0, spreads)]
        scores += rng.normal(0, truth.get("sd_unit", 0.0), units)[table.unit]
        scores += rng.normal(0, truth["sigma"], count)
        return log(np.exp(_stretched(scores, truth)))

    def charts(self, fit: Fit, data: Orders, probability: float) -> list[Chart]:
        table, rng = data.table, np.random.default_rng(0)
        costs, laws = np.sort(table.cost)[::-1], CostLaws(data, fit.parameter_draws(200), rng)
        ranks = np.unique(np.geomspace(1, len(costs), 150).astype(int))
        sums = np.geomspace(np.quantile(costs, 0.01), costs[0], 50)
        some = np.unique(np.linspace(0, len(costs) - 1, 500).astype(int))
        curves = _Exceeding(laws, laws.of_orders(some, rng), np.full(len(some), 1 / len(some)))
        band = band_of("dearer", sums, curves.reliability(sums), probability, fit._effective_draws)
        record = Series("The record", costs[ranks - 1], ranks / len(costs), role="data")
        labels = "What orders cost", "Cost", "Fraction that cost as much or more"
        return [Chart(*labels, (record, *band_series(band, "The fit")), log_x=True, log_y=True)]


def _stretched(scores: Floats, truth: Values) -> Floats:
    """g's inverse, for knots that lie at the sample's own quantiles."""
    logs, before = scores.copy(), 1.0
    for name in (name for name in _TAILS if name in truth):
        logs += (truth[name] - before) * np.maximum(
            scores - np.quantile(scores, 1 - _TAILS[name]), 0
        )
        before = float(truth[name])
    cheap = np.minimum(scores - np.quantile(scores, _CHEAPEST), 0)
    return logs + (truth.get(_CHEAP, 1.0) - 1) * cheap


class CostLaws:
    """The laws of a fit's orders under each draw, with the effects drawn given the log.

    A *location* is the mean of g(log cost). The trend and the drift go on for as long again as the
    record, and no further.
    """

    def __init__(self, data: Orders, p: ParameterDraws, rng: np.random.Generator) -> None:
        self._table = table = data.table
        self.modes, self._p, count = table.modes, p, len(p["mu"])
        draws, places = distinct_draws(p)
        each = [_Gaussian.of(NUMPY, data, draw) for draw in draws]
        weights, scales, _, pull, precision, self._ratio = (
            np.array(values)[places] for values in zip(*each, strict=True)
        )
        noise = np.linalg.cholesky(precision) @ rng.normal(size=(*pull.shape, 1))
        effects = scales * np.linalg.solve(precision, pull[..., None] + noise)[..., 0]
        self._weights = np.hstack([weights, -effects])
        self._of_modes = effects[:, :-STEPS]
        steps = scales[:, -1:] * rng.normal(size=(count, STEPS))
        past, ahead = effects[:, -STEPS:].cumsum(axis=1)[:, ::-1], steps.cumsum(axis=1)
        self._levels = np.hstack([past, np.zeros((count, 1)), ahead])
        self._levels += np.outer(
            p.get("trend", 0.0), np.linspace(-1, 1, 2 * STEPS + 1) * table.span
        )
        self._knots, self._intercepts, self._slopes = table.pieces.lines(p)
        self._places = {unit: place for place, unit in enumerate(table.units)}

    def _effect_of(self, unit: str | None, rng: np.random.Generator) -> Floats:
        """A unit that has no order in the log is a new one."""
        place = self._places.get(unit or "")
        count = 0.0 if place is None else self._table.counts[place]
        variance = self._ratio / (1 + count * self._ratio)
        mean = count * variance * (self._weights @ self._table.means[place or 0])
        return mean + self._p["sigma"] * np.sqrt(variance) * rng.normal(size=len(mean))

    def of_unit(self, unit: str | None, rng: np.random.Generator) -> Floats:
        """Its locations today, at a typical age: (draw, mode)."""
        return (self._p["mu"] + self._effect_of(unit, rng))[:, None] + self._of_modes

    def of_orders(self, orders: Integers, rng: np.random.Generator) -> Floats:
        """The locations of some of the log's: (draw, order)."""
        table, first = self._table, len(self._table.pieces.names)
        units, places = np.unique(table.unit[orders], return_inverse=True)
        effects = np.column_stack([self._effect_of(table.units[unit], rng) for unit in units])
        rest = self._weights[:, first:] @ table.columns[orders, first:].T
        return table.pieces.centre - rest + effects[:, places]

    def growth(self, draw: Integers, dates: Floats) -> Floats:
        """What their dates add to some orders' locations."""
        table = self._table
        place = STEPS * (1 + np.clip((dates - table.today) / (table.span or 1), -1, 1))
        step = np.minimum(place.astype(int), 2 * STEPS - 1)
        before, after = self._levels[draw, step], self._levels[draw, step + 1]
        return before + (place - step) * (after - before)

    def of_downtime(self, draw: Integers, downtimes: Floats | None) -> Numbers:
        """What their downtimes add."""
        if downtimes is None or self._table.downtimes is None or "elasticity" not in self._p:
            return 0.0
        return self._p["elasticity"][draw] * self._table.downtimes.scores(downtimes)

    def of_age(self, draw: Integers, ages: Floats) -> Floats:
        """What their units' ages add."""
        if self._table.ages is None or "ageing" not in self._p:
            return np.zeros(len(draw))
        return self._p["ageing"][draw] * self._table.ages.scores(ages)

    def of_age_today(self, unit: str | None) -> Floats:
        """The same for one unit, or else at the mean of the units' ages: (draw, 1)."""
        ages, draws = self._table.ages_today, np.arange(len(self._levels))
        return self.of_age(draws, np.array([ages.get(unit, ages.mean())]))[:, None]

    def drawn(self, draw: Integers, locations: Floats, rng: np.random.Generator) -> Floats:
        """The logarithm of the cost of an order at each location."""
        scores = locations + self._p["sigma"][draw] * rng.normal(size=len(draw))
        piece = (scores[:, None] > self._knots[draw]).sum(axis=1)
        return self._intercepts[draw, piece] + self._slopes[draw, piece] * scores

    def _scores(self, costs: Floats) -> Floats:
        """g(log cost): (draw, cost)."""
        pieces = self._table.pieces
        with np.errstate(divide="ignore"):
            return pieces.centre + (1 / self._slopes) @ pieces.runs(np.log(costs)).T

    def exceeding(self, locations: Floats, cost: float) -> Floats:
        return special.ndtr(
            (locations - self._scores(np.array([cost]))) / self._p["sigma"][:, None]
        )

    def means(self, locations: Floats, most: float) -> Floats:
        """The mean cost at each, if no order costs over `most`: (draw, location)."""
        sigma, last = self._p["sigma"][:, None], self._scores(np.array([most]))
        edges = np.hstack([last - np.inf, np.minimum(self._knots, last), last])
        total = most * self.exceeding(locations, most)
        for piece in range(self._slopes.shape[1]):
            slope, intercept = self._slopes[:, [piece]], self._intercepts[:, [piece]]
            below, upto = (
                special.log_ndtr((edges[:, [edge]] - locations) / sigma - slope * sigma)
                for edge in (piece, piece + 1)
            )
            whole = intercept + slope * locations + (slope * sigma) ** 2 / 2
            total -= np.exp(whole + upto) * np.expm1(below - upto)
        return total


class _Exceeding(NamedTuple):
    """An order as an item, whose life is its cost. It has each location with one of the shares."""

    laws: CostLaws
    locations: Floats
    shares: Floats

    def reliability(self, times: Floats) -> Floats:
        curves = [self.laws.exceeding(self.locations, cost) @ self.shares for cost in times]
        return np.minimum(np.column_stack(curves), 1)

    def hazard(self, times: Floats) -> Floats:
        raise InputError("a fit of costs has no hazard. Use reliability.")

    def expected_failures(self, times: Floats, rng: object) -> Estimates:
        raise InputError("a fit of costs counts no failures. Use reliability.")
