"""Shocks, which take several units of a site down at once.

A failure is part of a shock with probability `shock_fraction`. The shock then strikes each other
unit of the site with a probability s ~ beta(mean `reach`, `concentration`), and with probability
`alike` its outages have one length. So among any m units that each fail at the rate λ, k fail
together at the rate

    m·λ·(fraction·BetaBinomial(k − 1; m − 1) + (1 − fraction)·[k = 1]) / k.

A shock's outages last `shock_length` times as long as others do.

In a log, failures within a short window of a first one make a cluster. Each unit that no shock
struck may join it by chance, at the rate that the site had around that date. The length of the
first outage is given, and shifts the odds of a shock as it would if lengths were lognormal.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy import stats

from bayes_rel.core.arguments import POSITIVE, SHARE, Floats, Integers, number, whole_number
from bayes_rel.core.arrays import NUMPY, TINY, Array, Namespace, ParameterDraws, Values
from bayes_rel.core.band import tails
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.distributions import Beta
from bayes_rel.core.errors import InputError
from bayes_rel.core.parameters import Parameter, positive, share
from bayes_rel.core.rules import Positive
from bayes_rel.inference.likelihood import Derived
from bayes_rel.inference.model import Model, problem_of, truth_of
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.outages.simulated import outage_log
from bayes_rel.records.outages import outages_of, sites_of
from bayes_rel.records.parsing.sheet import DATE, DOWNTIME
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Events

# A cluster's window, in median outages, and that for the rate around it, in windows to each side.
_WINDOW, _AROUND = 0.25, 30
# That rate is drawn towards the site's usual one, which weighs as so many failures.
_USUAL_WEIGHT = 3
_MOST_BY_CHANCE, _LIKE_LENGTHS, _LARGEST_GROUP = 8, np.log(1.5), 8
_EDGE, _LENGTH_CLASSES = 1e-6, 4


@dataclass(frozen=True, eq=False)
class Clusters:
    """The kinds of cluster, each seen `count` times with so many units `joined` to its first.

    The `others` and `struck` list every size of shock for each size of site, between `edges`. A
    cluster's site is of its `size`, and it may be any shock of `rows`, with the rest there
    `by_chance`. Its lengths are `like` (1) or not (0), as is so with the probability `like_anyway`;
    that is 1 where there are no lengths to compare. The logarithm of its first length lies `longer`
    than the mean of those, which have this `variance`.
    """

    count: Floats
    joined: Integers
    size: Integers
    rows: Integers
    by_chance: Floats
    like: Floats
    like_anyway: Floats
    longer: Floats
    variance: float
    others: Floats
    struck: Floats
    edges: Integers
    window: float
    largest: int

    @classmethod
    def of(cls, records: Records, window: float | None) -> Clusters:
        lengths = outages_of(records, "failure")["length"]
        if DATE not in records._frame or not (lengths > 0).any():
            raise InputError(
                f"{records.source}: shocks are learnt from the dates and the downtime of failures. "
                "Read a log that has both."
            )
        window = window or _WINDOW * float(lengths[lengths > 0].median())
        frame = records._frame.assign(site=records._frame["unit"].map(sites_of(records)))
        found = [_clusters(rows, window, records._step) for _, rows in frame.groupby("site")]
        table = pd.concat(found, ignore_index=True).query("others > 0")
        if table.empty:
            raise InputError(f"{records.source}: no site has two units and a failure. Check site.")
        anyway = float(np.clip(np.nan_to_num(table["like_the_last"].mean(), nan=0.1), 0.01, 0.99))
        logs = table["log_length"] - table["log_length"].mean()
        classes = np.ceil(_LENGTH_CLASSES * logs.rank(pct=True)).to_numpy()
        table = table.assign(longer=logs.groupby(classes).transform("mean").to_numpy())
        keys = ["others", "joined", "chance", "like", "longer"]
        kinds = table.fillna({"like": -1, "longer": 0}).value_counts(keys)
        others, joined, chance, like, longer = kinds.sort_index().index.to_frame().to_numpy().T
        sizes, size = np.unique(others.astype(int), return_inverse=True)
        edges, extra = np.append(0, np.cumsum(sizes + 1)), np.arange(_MOST_BY_CHANCE + 1)
        struck = joined[:, None] - extra
        by_chance = stats.binom.pmf(extra, others[:, None] - struck, chance[:, None])
        return cls(
            kinds.sort_index().to_numpy(float),
            joined.astype(int),
            size,
            edges[size, None] + np.maximum(struck, 0).astype(int),
            by_chance * (struck >= 0),
            1.0 * (like != 0),
            np.select([like < 0, like > 0], [1.0, anyway], 1 - anyway),
            longer,
            max(float(np.nan_to_num(logs.var())), _LIKE_LENGTHS**2),
            1.0 * np.repeat(sizes, sizes + 1),
            1.0 * np.concatenate([np.arange(n + 1) for n in sizes]),
            edges,
            window,
            int(sizes.max()) + 1,
        )


def _clusters(rows: pd.DataFrame, window: float, step: float) -> pd.DataFrame:
    """One site's, each with the `chance` that another of its units fails within the window."""
    spans = rows.groupby("unit")[DATE].agg(["min", "max"])
    failures = rows[rows["event"] == "failure"].sort_values(DATE, kind="stable")
    dates, units = failures[DATE].to_numpy(), pd.factorize(failures["unit"])[0]
    logs = np.log(np.maximum(failures[DOWNTIME].to_numpy(), 1e-9 * window))
    beyond, firsts = np.searchsorted(dates, dates + window + 1e-6 * step, "right"), [0]
    while firsts[-1] < len(dates):
        firsts.append(int(beyond[firsts[-1]]))
    first, cluster = np.array(firsts[:-1], int), np.repeat(range(len(firsts) - 1), np.diff(firsts))
    began, is_other = dates[first], units != units[first][cluster]
    members = pd.DataFrame({"cluster": cluster, "unit": units}).drop_duplicates()["cluster"]
    joined = np.bincount(members, minlength=len(first)) - 1
    watched = np.searchsorted(np.sort(spans["min"]), began, "right")
    others = np.maximum(watched - np.searchsorted(np.sort(spans["max"]), began) - 1, joined)
    # The last of a day's failures has the whole day before it, and the first none.
    open_for = window // step * step + step / 2 if step else window
    start, end = spans["min"].min(), spans["max"].max()
    low, high = (np.clip(began + side * _AROUND * open_for, start, end) for side in (-1, 1))
    around = np.searchsorted(began, high, "right") - np.searchsorted(began, low) - 1
    free = 1 - min(len(first) * open_for / (end - start), 0.9)
    usual = max(len(first), 1) / (end - start)
    rate = (around + _USUAL_WEIGHT) / (high - low + _USUAL_WEIGHT / usual) / free
    chance = -np.expm1(-rate * open_for / (others + 1))
    apart = pd.Series(np.abs(logs - logs[first][cluster]))[is_other].groupby(cluster[is_other])
    apart = apart.median().reindex(range(len(first))).to_numpy()
    from_last = np.abs(np.diff(logs[first], prepend=np.nan))
    return pd.DataFrame(
        {
            "others": others,
            "joined": joined,
            # To a twentieth, so that clusters fall into few kinds.
            "chance": np.minimum(np.exp(np.round(20 * np.log(chance)) / 20), 0.99),
            "log_length": np.maximum(logs[first], np.log(window / 10)),
            "like": np.where(np.isnan(apart), np.nan, apart < _LIKE_LENGTHS),
            "like_the_last": np.where(np.isnan(from_last), np.nan, from_last < _LIKE_LENGTHS),
        }
    )


def _beta_shapes(p: Values) -> tuple[Any, Any]:
    reach = _EDGE + (1 - 2 * _EDGE) * p["reach"]
    return reach * p["concentration"], (1 - reach) * p["concentration"]


def _shock_rates(xp: Namespace, others: Floats, struck: Floats, p: Values) -> Array:
    """That of shocks which take down `struck` + 1 of `others` + 1 units, over m·λ."""
    (a, b), g = _beta_shapes(p), xp.gammaln
    ways = g(others + 1) - g(struck + 1) - g(others - struck + 1)
    mixed = g(a + struck) - g(a) + g(b + others - struck) - g(b) - g(a + b + others) + g(a + b)
    return p["shock_fraction"] * xp.exp(ways + mixed) / (struck + 1)


def _event_rates(others: Floats, struck: Floats, p: Values) -> Floats:
    """The same with the failures that are no part of a shock."""
    return _shock_rates(NUMPY, others, struck, p) + (1 - p["shock_fraction"]) * (struck == 0)


def _odds_by_length(xp: Namespace, data: Clusters, chance: Array, p: Values) -> Array:
    """The ratio of two normal densities of the first log length, whose mixture has mean 0."""
    shift = xp.log(p["shock_length"])
    within = xp.maximum(data.variance - shift**2 * chance * (1 - chance), data.variance / 4)
    return xp.exp(shift * (data.longer - shift * (0.5 - chance)) / within)


@dataclass(frozen=True, kw_only=True, repr=False)
class SiteShocks(Model[Clusters]):
    """Shocks that take several units of a site down at once, beyond what chance would.

    Parameters
    ----------
    window : float, optional
        Failures within so long of a first one count as together. By default it is a quarter of the
        median outage.
    priors : mapping, optional
        Distributions in place of default priors, by parameter. A bare number fixes one.

    Examples
    --------
    >>> import bayes_rel as br
    >>> truth = {"shock_fraction": 0.3, "reach": 0.6, "concentration": 2, "alike": 0.5}
    >>> log = br.SiteShocks().simulate(units=6, failures=200, shock_length=2, seed=1, **truth)
    >>> list(br.SiteShocks().fit_mle(log).summary().index)
    ['shock_fraction', 'reach', 'concentration', 'alike', 'shock_length', 'beta_factor']
    """

    window: Positive | None = None

    tables: ClassVar[tuple[type[Records], ...]] = (Events,)

    @property
    def name(self) -> str:
        return "site-shocks"

    @property
    def sampler(self) -> str:
        return "importance"

    def covers(self, data: Clusters) -> str:
        return f"the sizes of clusters of failures within {data.window:.4g}"

    def prepare(self, records: Records) -> Clusters:
        return Clusters.of(records, self.window)

    def parameters(self, data: Clusters) -> list[Parameter]:
        """Pairs show only the product of the first two, and threes nothing of the third."""
        fraction = share("shock_fraction", "the fraction of failures that are part of a shock")
        reach = share("reach", "the mean probability that such a shock strikes each other unit")
        spread = positive("concentration", "the higher, the more alike are shocks", 1.5, 1.2, 7)
        return [
            replace(fraction, prior=Beta(alpha=1, beta=2), starts=(0.2,)),
            replace(reach, fixed_at=1.0 if data.largest <= 2 else None),
            replace(spread, fixed_at=1.5 if data.largest <= 3 else None),
            share("alike", "the probability that a shock's outages have one length"),
            positive("shock_length", "how many times as long as others they last", 1, 0.5, 2.5),
        ]

    def counts(self, data: Clusters) -> Array:
        return data.count

    def log_terms(self, xp: Namespace, data: Clusters, p: Values) -> Array:
        """The log probability of each kind of cluster, given its first failure."""
        rates, alone = _shock_rates(xp, data.others, data.struck, p), 1 - p["shock_fraction"]
        running = xp.concatenate([0 * rates[:1], rates]).cumsum()
        shocks = (running[data.edges[1:]] - running[data.edges[:-1]])[data.size]
        odds = _odds_by_length(xp, data, shocks / (shocks + alone), p)
        has_others = xp.minimum(data.struck, 1.0)[data.rows]
        shared = p["alike"] * has_others
        lengths = shared * data.like[:, None] + (1 - shared) * data.like_anyway[:, None]
        events = odds[:, None] * rates[data.rows] + alone * (1 - has_others)
        ways = (events * data.by_chance * lengths).sum(axis=1)
        return xp.log(ways / (odds * shocks + alone) + TINY)

    def derived(self, data: Clusters) -> list[Derived]:
        meaning = "for any two units, the fraction of one's failures that take the other down too"
        return [Derived("beta_factor", meaning, lambda p: p["shock_fraction"] * p["reach"], SHARE)]

    def process(self, data: Clusters, p: ParameterDraws, rng: np.random.Generator) -> NoReturn:
        raise InputError("a fit of shocks describes no item's life. Use summary or details.")

    def details(self, fit: Fit, data: Clusters, probability: float) -> dict[str, pd.DataFrame]:
        p = {key: np.reshape(x, (-1, 1)) for key, x in fit.parameter_draws().items()}
        rows: list[tuple[Any, ...]] = []
        for size in range(2, min(data.largest, _LARGEST_GROUP) + 1):
            rates = _event_rates(np.array(size - 1.0), np.arange(size, dtype=float), p)
            alphas = rates / rates.sum(axis=1, keepdims=True)
            lower, _, upper = np.quantile(alphas, tails(probability), axis=0)
            rows += zip(
                [size] * size, range(1, size + 1), alphas.mean(axis=0), lower, upper, strict=True
            )
        columns = ["group_size", "failing", "alpha", "lower", "upper"]
        return {"Alpha factors, by size of group": pd.DataFrame(rows, columns=columns)}

    def charts(self, fit: Fit, data: Clusters, probability: float) -> list[Chart]:
        """Chance is left out of the fitted sizes, so the record lies above them by that much."""
        rates = _event_rates(data.others, data.struck, fit._centre)
        size = np.repeat(np.arange(len(data.edges) - 1), np.diff(data.edges))
        expected = rates * (np.bincount(data.size, data.count) / np.bincount(size, rates))[size]
        fitted = np.bincount(data.struck.astype(int), expected)[::-1].cumsum()[::-1]
        seen = np.bincount(data.joined, data.count)[::-1].cumsum()[::-1]
        units = np.arange(1, len(seen) + 1)
        series = (
            Series("The record", units, seen, role="data"),
            Series("The fit, without coincidences", units, fitted[: len(seen)]),
        )
        title = "How many units fail together"
        return [Chart(title, "Units", "Clusters of so many or more", series, log_y=True)]

    def simulate(
        self,
        *,
        units: int,
        failures: float,
        sites: int = 1,
        seed: int | None = None,
        **parameters: float,
    ) -> Records:
        """A simulated log in days. Units fail every 100 days, for a quarter of a day on average.

        Parameters
        ----------
        units, sites : int
            How many units each site has, and how many sites there are.
        failures : float
            The mean number of each unit's failures.
        seed : int, optional
            The same seed gives the same result.
        **parameters : float
            The true value of each parameter.

        Returns
        -------
        Events
        """
        site = np.arange(whole_number("sites", sites)).repeat(whole_number("units", units, 2))
        end, each = 100 * number("failures", failures, POSITIVE), np.arange(len(site))
        ends, once = np.full(len(site), end), np.full(len(site), end / 4)
        design = problem_of(self, outage_log(site, ends, each, once, once, "failure"))
        truth, rng = truth_of(design, parameters, seed)
        shocks = Shocking.of({key: np.array([x]) for key, x in truth.items()})
        found = []
        for first in each[::units]:
            count = rng.poisson(units * failures)
            starters, draws = rng.integers(units, size=count), np.zeros(count, int)
            severity = shocks.severities(draws, rng)[:, None]
            struck = rng.uniform(size=(count, units)) < severity
            struck[np.arange(count), starters] = True
            struck &= (rng.uniform(size=count) * struck.sum(axis=1) < 1)[:, None]
            means = 0.25 * np.where(severity > 0, shocks.in_shocks, shocks.otherwise)
            lengths = means * rng.lognormal(-0.5, 1, (count, units))
            lengths = np.where(
                rng.uniform(size=(count, 1)) < truth["alike"], lengths[:, :1], lengths
            )
            event, unit = np.nonzero(struck)
            found.append([first + unit, rng.uniform(0, end, count)[event], lengths[struck]])
        table = pd.DataFrame(np.hstack(found).T, columns=["unit", "start", "length"])
        table = table.sort_values(["unit", "start"])
        back = (table["start"] + table["length"]).groupby(table["unit"]).cummax()
        table = table[~(back.groupby(table["unit"]).shift() > table["start"]) & (back < end)]
        unit, starts, lengths = table.to_numpy().T
        return outage_log(site, ends, unit.astype(int), starts, lengths, "failure")


class Shocking(NamedTuple):
    """A fit's shocks under each draw, with the shapes `a` and `b` of the severity's beta law.

    An outage's length is multiplied by `in_shocks` or by `otherwise`, which keeps the mean of all.
    """

    fraction: Floats
    a: Floats
    b: Floats
    alike: Floats
    in_shocks: Floats
    otherwise: Floats

    @classmethod
    def of(cls, p: ParameterDraws) -> Shocking:
        fraction, ratio = p["shock_fraction"], p["shock_length"]
        otherwise = 1 / (1 - fraction + fraction * ratio)
        return cls(fraction, *_beta_shapes(p), p["alike"], ratio * otherwise, otherwise)

    def severities(self, draws: Integers, rng: np.random.Generator) -> Floats:
        """For failures under these draws: s, or 0 if it is no part of a shock."""
        is_shock = rng.uniform(size=len(draws)) < self.fraction[draws]
        return rng.beta(self.a[draws], self.b[draws]) * is_shock
