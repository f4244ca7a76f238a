"""How long outages last. Unit i of site s is restored at the rate tail·h(t)·z_i·exp(w_s).

    z_i ~ gamma(mean 1, unit_variance)        w_s ~ normal(0, sd_site)

A `tail` below 1 frees the long outages from the short ones: it makes a log-logistic Burr's law XII.
With n_i outages ended and a cumulative hazard H_i over all its outages, open ones too, z_i
integrates out in closed form. Then w_s does by the trapezium rule, around its likeliest value.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.core.arguments import NON_NEGATIVE, Floats, Integers, Range, choice, whole_number
from bayes_rel.core.arrays import (
    NUMPY,
    Array,
    Namespace,
    ParameterDraws,
    Values,
    distinct_draws,
    draw_count,
)
from bayes_rel.core.band import band_of, band_series
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.distributions import Exponential, HalfNormal, Uniform
from bayes_rel.core.errors import InputError
from bayes_rel.core.noise import Estimates
from bayes_rel.core.parameters import Parameter, TimeScale
from bayes_rel.core.rules import Choice, Flag
from bayes_rel.inference.model import Model, problem_of, truth_of
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.outages.simulated import outage_log
from bayes_rel.processes.baselines import BASELINES
from bayes_rel.processes.law import Duration, Law
from bayes_rel.records.outages import outages_of, sites_of
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Events

FAMILIES = ("lognormal", "weibull", "log-logistic")
# In standard deviations of a site's effect, given its outages.
_STEP = 0.7
_NODES = _STEP * np.arange(-9, 10)
_LEAST_VARIANCE, _LEAST_SD = 1e-10, 1e-5
# Towards 0 the law grows a sharp least length, and the likelihood a ridge without end.
_TAILS = Range(0.1, 1, closed=True)


@dataclass(frozen=True, eq=False)
class Lengths:
    """Outages by unit, and units by site. Each has `ended` or is open, after `earlier` that ended.

    Unit i's outages lie between `of_unit[i]` and the next, and site s's units likewise.
    """

    length: Floats
    ended: Floats
    earlier: Floats
    of_unit: Integers
    of_site: Integers
    site: Integers
    seen: Floats
    units: tuple[str, ...]
    times: TimeScale

    @classmethod
    def of(cls, records: Records, event: str) -> Lengths:
        sites = sites_of(records).sort_index().sort_values(kind="stable")
        rows = outages_of(records, event)
        rows = rows.assign(unit=sites.index.get_indexer(rows["unit"]))
        rows = rows.sort_values("unit", kind="stable")
        unit, ended = rows["unit"].to_numpy(), ~rows["is_open"].to_numpy()
        length = rows["length"].to_numpy(float, copy=True)
        if len(np.unique(length[ended])) < 2:
            raise InputError(
                f"{records.source}: it takes outages of at least two lengths to fit those of a "
                f"{event}. Read the log with its column downtime or restored."
            )
        length[ended] = _untied(length[ended])
        site, median = pd.factorize(sites)[0], float(np.median(length))
        return cls(
            length,
            1.0 * ended,
            pd.Series(1.0 * ended).groupby(unit).cumsum().to_numpy() - ended,
            np.searchsorted(unit, np.arange(len(sites) + 1)),
            np.searchsorted(site, np.arange(site.max() + 2)),
            site,
            np.bincount(unit, ended, len(sites)).astype(float),
            tuple(sites.index),
            TimeScale(median, median, median),
        )

    def survival(self) -> tuple[Floats, Floats]:
        """The lengths in order, and Kaplan and Meier's fraction that last longer than each."""
        order = np.argsort(self.length)
        staying = 1 - self.ended[order] / np.arange(len(order), 0, -1)
        return self.length[order], np.cumprod(staying, dtype=np.float64)


def _untied(lengths: Floats) -> Floats:
    """Rounded lengths, spread evenly over what they were rounded from, which keeps their mean."""
    values, places, counts = np.unique(
        np.round(lengths / lengths.max(), 9), return_inverse=True, return_counts=True
    )
    step = np.diff(values).min() * lengths.max() if len(values) > 1 else 0.0
    order = np.random.default_rng(0).permutation(len(lengths))
    ranks = pd.Series(order).groupby(places).rank().to_numpy()
    half = np.minimum(step / 2, lengths)
    width = np.where(lengths > 0, 2 * half, step / 2)
    return lengths - half + width * (ranks - 0.5) / counts[places]


def _summed(xp: Namespace, values: Array, edges: Integers) -> Array:
    """Along the first axis, between each edge and the next."""
    running = xp.concatenate([0 * values[:1], values]).cumsum(axis=0)
    return running[edges[1:]] - running[edges[:-1]]


@dataclass(frozen=True, kw_only=True, repr=False)
class OutageLengths(Model[Lengths]):
    """How long a log's outages last, by unit and by site. Open outages are censored.

    A fit's `reliability` is the probability that an outage lasts longer than each time.

    Parameters
    ----------
    baseline : {"lognormal", "weibull", "log-logistic"}, default "lognormal"
        The law of a typical unit's outages.
    event : {"failure", "pm"}, default "failure"
        Whether it describes forced outages or planned ones.
    by_unit, by_site : bool, default True
        Whether units differ, and whether sites do, where the log has several.
    heavy_tail : bool, default False
        Whether long outages may be more common than the baseline has them, by the parameter `tail`.
        A Weibull has no use for it.
    priors : mapping, optional
        Distributions in place of default priors, by parameter. A bare number fixes one.

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.OutageLengths()
    >>> log = model.simulate(units=30, outages=10, mu=0, sigma=1, unit_variance=0.3, seed=1)
    >>> list(model.fit_mle(log).summary().index)
    ['mu', 'sigma', 'unit_variance']
    """

    baseline: Annotated[str, Choice(FAMILIES)] = "lognormal"
    event: Annotated[str, Choice(("failure", "pm"))] = "failure"
    by_unit: Flag = True
    by_site: Flag = True
    heavy_tail: Flag = False

    tables: ClassVar[tuple[type[Records], ...]] = (Events,)

    @property
    def name(self) -> str:
        return "outage-lengths"

    @property
    def sampler(self) -> str:
        return "importance"

    def covers(self, data: Lengths) -> str:
        return f"the lengths of outages for a {self.event}"

    def prepare(self, records: Records) -> Lengths:
        return Lengths.of(records, self.event)

    def parameters(self, data: Lengths) -> list[Parameter]:
        meanings = {
            "mu": "the logarithm of a typical unit's median outage",
            "sigma": "the spread of the logarithm of an outage's length",
            "scale": "the scale of a typical unit's outages",
            "shape": "the lower it is, the more the outages differ in length",
        }
        stated = [
            replace(parameter, meaning=meanings[parameter.name])
            for parameter in BASELINES[self.baseline].parameters(data.times)
        ]
        if self.heavy_tail:
            if self.baseline == "weibull":
                raise InputError("a heavy_tail only rescales a Weibull. Choose another baseline.")
            meaning = "the lower it is, the more common are outages far longer than most"
            stated.append(Parameter("tail", meaning, _TAILS, Uniform(lower=0.1, upper=1), (0.6,)))
        if self.by_unit and len(data.units) > 1:
            meaning = "how much units differ: the variance of their rates of restoration"
            prior = Exponential(mean=0.5)
            stated.append(Parameter("unit_variance", meaning, NON_NEGATIVE, prior, (0.2,), reach=9))
        if self.by_site and 2 < len(data.of_site) <= len(data.units):
            meaning = "how much sites differ: the standard deviation of the log of that rate"
            spread = HalfNormal(sigma=0.7)
            stated.append(Parameter("sd_site", meaning, NON_NEGATIVE, spread, (0.3,), reach=6))
        return stated

    def log_terms(self, xp: Namespace, data: Lengths, p: Values) -> Array:
        """The log-likelihood of each site's outages, or without `sd_site` of each unit's."""
        cumulative, log_rate = BASELINES[self.baseline].at(xp, data.length, p)
        if "tail" in p:
            cumulative, log_rate = p["tail"] * cumulative, log_rate + xp.log(p["tail"])
        variance = p.get("unit_variance", 0.0) + _LEAST_VARIANCE
        ends = data.ended * (log_rate + xp.log1p(variance * data.earlier))
        own, met = _summed(xp, ends, data.of_unit), _summed(xp, cumulative, data.of_unit)
        if "sd_site" not in p:
            return own - (1 / variance + data.seen) * xp.log1p(variance * met)
        _, heights = _over_site_effects(xp, data, met, p)
        middle = heights[:, len(_NODES) // 2]
        total = middle + xp.log(xp.exp(heights - middle[:, None]).sum(axis=1))
        return _summed(xp, own, data.of_site) + total

    def process(
        self,
        data: Lengths,
        p: ParameterDraws,
        rng: np.random.Generator,
        unit: str | None = None,
    ) -> _Lasting:
        unit = None if unit is None else choice("unit", unit, data.units)
        return _Lasting(UnitLengths(self, data, p, rng).law(unit, rng))

    def simulate(
        self,
        *,
        units: int,
        outages: int,
        sites: int = 1,
        seed: int | None = None,
        **parameters: float,
    ) -> Records:
        """A simulated log in days, in which each unit runs for a day between its outages.

        Parameters
        ----------
        units, outages, sites : int
            How many units, how many outages each has, and among how many sites they are shared.
        seed : int, optional
            The same seed gives the same result.
        **parameters : float
            The true value of each parameter.

        Returns
        -------
        Events
        """
        shape = whole_number("units", units), whole_number("outages", outages, 2)
        site = np.arange(units) % whole_number("sites", sites, 1, units)

        def log(lengths: Floats) -> Records:
            starts = np.cumsum(lengths + 1, axis=1) - lengths
            ends, owners = (lengths + 1).sum(axis=1) + 1, np.arange(units).repeat(outages)
            return outage_log(site, ends, owners, starts.ravel(), lengths.ravel(), self.event)

        design = problem_of(self, log(np.ones(shape).cumsum(axis=1)))
        truth, rng = truth_of(design, parameters, seed)
        variance = truth.get("unit_variance", 0.0) + _LEAST_VARIANCE
        factors = truth.get("tail", 1.0) * rng.gamma(1 / variance, variance, units)
        factors *= np.exp(rng.normal(0, truth.get("sd_site", 0.0), sites))[site]
        law = Law.of_baseline(self.baseline, truth)
        return log(law.inverse(rng.exponential(size=shape) / factors[:, None]))

    def charts(self, fit: Fit, data: Lengths, probability: float) -> list[Chart]:
        lengths, longer = data.survival()
        shown = np.unique(np.geomspace(1, len(lengths), 150).astype(int))
        shown = np.unique(np.r_[shown - 1, len(lengths) - shown])
        times, rng = np.geomspace(lengths[0], lengths[-1], 60), np.random.default_rng(0)
        curves = UnitLengths(self, data, fit.parameter_draws(200), rng).survival(times, rng)
        band = band_of("lasting", times, curves, probability, fit._effective_draws)
        record = Series("The record", lengths[shown], longer[shown], role="data")
        series = (record, *band_series(band, "The fit"))
        return [
            Chart(
                "How long outages last",
                "Length ({time})",
                "Fraction that last longer",
                series,
                log_x=True,
            )
        ]


def _over_site_effects(xp: Namespace, data: Lengths, met: Array, p: Values) -> tuple[Array, Array]:
    """For each site and node: the effect, and the logarithm of its weight in the integral."""
    variance, sd = p.get("unit_variance", 0.0) + _LEAST_VARIANCE, p["sd_site"] + _LEAST_SD
    information = data.seen / (1 + variance * data.seen)
    precision = 1 / sd**2 + _summed(xp, information, data.of_site)
    likeliest = information * xp.log((data.seen + 0.5) / (met + 0.5))
    centre, width = _summed(xp, likeliest, data.of_site) / precision, precision**-0.5
    effects = centre[:, None] + width[:, None] * _NODES
    w, seen = effects[data.site], data.seen[:, None]
    units = seen * w - (1 / variance + seen) * xp.log1p(variance * met[:, None] * xp.exp(w))
    scale = xp.log(_STEP * width / sd / math.sqrt(2 * math.pi))[:, None]
    return effects, _summed(xp, units, data.of_site) - (effects / sd) ** 2 / 2 + scale


class UnitLengths:
    """The laws of a fit's units under each draw. Without `rng`, effects are at their means."""

    def __init__(
        self,
        model: OutageLengths,
        data: Lengths,
        p: ParameterDraws,
        rng: np.random.Generator | None,
    ) -> None:
        self._law, self._data, self.parameters = Law.of_baseline(model.baseline, p), data, p
        self._places = {unit: place for place, unit in enumerate(data.units)}
        self._variance = p.get("unit_variance", 0.0) + np.full(draw_count(p), _LEAST_VARIANCE)
        self._is_plain = not {"unit_variance", "sd_site"} & set(p)
        self._tail = p.get("tail", 1.0)
        if self._is_plain:
            return
        draws, self._draw = distinct_draws(p)
        self._met = np.empty((len(draws), len(data.units)))
        self._effects = np.zeros((len(draws), len(data.of_site) - 1))
        for i, draw in enumerate(draws):
            cumulative = self._law.family.cumulative_hazard(NUMPY, data.length, draw)
            cumulative = cumulative * draw.get("tail", 1.0)
            self._met[i] = np.maximum(_summed(NUMPY, cumulative, data.of_unit), 0)
            if "sd_site" in p:
                nodes, heights = _over_site_effects(NUMPY, data, self._met[i], draw)
                weights = special.softmax(heights, axis=1)
                self._effects[i] = (weights * nodes).sum(axis=1)
                if rng is not None:
                    picked = np.argmax(heights + rng.gumbel(size=heights.shape), axis=1)
                    self._effects[i] = nodes[np.arange(len(nodes)), picked]

    def law(self, unit: str | None, rng: np.random.Generator | None) -> Law:
        """A unit that the log does not have is a new one, of a new site."""
        if self._is_plain:
            return Duration(self._law, self._tail) if "tail" in self.parameters else self._law
        shape, place = 1 / self._variance, self._places.get(unit or "")
        if place is None:
            sd = self.parameters.get("sd_site", 0.0)
            rate = shape / np.exp(0.0 if rng is None else sd * rng.normal(size=len(shape)))
        else:
            effect = self._effects[self._draw, self._data.site[place]]
            rate = shape * np.exp(-effect) + self._met[self._draw, place]
            shape = shape + self._data.seen[place]
        factor = shape / rate if rng is None else rng.gamma(shape, 1 / rate)
        return Duration(self._law, np.maximum(self._tail * factor, 1e-12))

    def survival(self, times: Floats, rng: np.random.Generator) -> Floats:
        """By draw and time, the fraction of outages that last longer, in units like the log's."""
        data = self._data
        owners = np.searchsorted(data.of_unit, np.linspace(0, len(data.length) - 1, 100), "right")
        laws = (self.law(data.units[owner - 1], rng) for owner in owners)
        return np.mean([_Lasting(law).reliability(times) for law in laws], axis=0)


class _Lasting(NamedTuple):
    """An outage as an item, whose life is its length."""

    law: Law

    def reliability(self, times: Floats) -> Floats:
        return np.exp(-self.law.cumulative_hazard(times[:, None])).T

    def hazard(self, times: Floats) -> Floats:
        return self.law.hazard(times[:, None]).T

    def expected_failures(self, times: Floats, rng: Any) -> Estimates:
        raise InputError("a fit of outages' lengths counts no failures. Use reliability.")
