"""Failure rates, or probabilities of failing on demand, that vary from unit to unit.

    exposure   failures ~ Poisson(rate·exposure)   rate ~ gamma(shape, scale)
    demands    failures ~ binomial(demands, p)     p ~ beta(alpha, beta)

Each unit's own rate or probability integrates out in closed form. Covariates and groups multiply
the rate, or the odds of failing.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import (
    NON_NEGATIVE,
    POSITIVE,
    SHARE,
    Floats,
    choice,
    numbers,
    whole_number,
)
from bayes_rel.core.arrays import (
    NUMPY,
    TINY,
    Array,
    Namespace,
    Numbers,
    ParameterDraws,
    Values,
    draw_count,
)
from bayes_rel.core.band import band_of, band_series, tails
from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.distributions import Beta, Distribution, Gamma
from bayes_rel.core.errors import InputError
from bayes_rel.core.groups import Grouping
from bayes_rel.core.noise import Estimates
from bayes_rel.core.parameters import Parameter, Reparameterisation, jeffreys_rate, positive, share
from bayes_rel.core.rules import Flag, Texts
from bayes_rel.inference.likelihood import Derived, Design
from bayes_rel.inference.model import Model, problem_of, truth_of
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import Fit
from bayes_rel.inference.results.prediction import ForecastSettings, PredictiveSamples, few_failures
from bayes_rel.models import simulated_tables
from bayes_rel.models.pooling import check_groups
from bayes_rel.models.rate.totals import Totals, with_odds
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.processes.effects import RENEWAL
from bayes_rel.processes.law import Law
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import FailureMode
from bayes_rel.records.table import Records, frame_of
from bayes_rel.records.tables.counts import Counts

_MOST_LISTED = 200


def _at_means(xp: Namespace, data: Totals, parameters: Values) -> Numbers:
    """The factor at the covariates' means, where the data speak."""
    covariates = data.covariates
    return (
        xp.exp(covariates.log_factor(parameters, covariates.means)) if covariates.columns else 1.0
    )


@dataclass(frozen=True)
class _Mean(Reparameterisation):
    """The stand-in is the fleet's mean rate or probability, at the covariates' means."""

    def value(self, xp: Namespace, data: Totals, stand_in: Numbers, parameters: Values) -> Numbers:
        factor = _at_means(xp, data, parameters)
        if not data.on_demand:
            return stand_in / factor / parameters.get("shape", 1.0)
        if "alpha" in parameters:
            return parameters["alpha"] * factor * (1 - stand_in) / stand_in
        return with_odds(stand_in, 1 / factor)

    def stand_in(self, data: Totals, value: Numbers, parameters: Values) -> Numbers:
        factor = _at_means(NUMPY, data, parameters)
        if not data.on_demand:
            return value * factor * parameters.get("shape", 1.0)
        return (
            1 / (1 + value / factor / parameters["alpha"])
            if "alpha" in parameters
            else with_odds(value, factor)
        )


def _log_rising(xp: Namespace, a: Numbers, n: Numbers) -> Array:
    """log Γ(a + n) − log Γ(a), by Stirling's series at a + 10.

    The plain difference loses its digits where units are alike and a is large.
    """

    def series(x: Numbers) -> Numbers:
        y = 1 / (x * x)
        return (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y / 1680))) / x

    b = a + 10
    shifted = (b - 0.5) * xp.log1p(n / b) + n * xp.log(b + n) - n + series(b + n) - series(b)
    return shifted - xp.log(math.prod(1 + n / (a + i) for i in range(10)))


@dataclass(frozen=True, kw_only=True, repr=False)
class Rate(Model[Totals]):
    """Failure rates, or probabilities of failing on demand, that vary from unit to unit.

    Over an exposure, failures are Poisson with a rate that is gamma(shape, scale). Over demands,
    they are binomial with a probability that is beta(alpha, beta).

    Parameters
    ----------
    variation : bool, default True
        If false, all units share one `rate`, or one `p`.
    covariates : sequence of str, optional
        Columns that multiply the rate, or the odds of failing, by exp(x·coefficients).
    groups : sequence of str, optional
        Columns to pool partially over, such as sites or makes. "site/line" nests lines in sites.
    priors : mapping, optional
        Distributions in place of default priors, by parameter. A bare number fixes one. A
        prior on the fleet's `mean` takes the place of that of `scale` or `beta`.

    References
    ----------
    Gaver and O'Muircheartaigh (1987).

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.Rate()
    >>> records = model.simulate(
    ...     units=60, exposure=4, shape=2, scale=1.5, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['shape', 'scale', 'mean']
    """

    variation: Flag = True
    covariates: Texts = ()
    groups: Texts = ()

    tables: ClassVar[tuple[type[Records], ...]] = (Counts,)
    stand_in_words: ClassVar[str] = "for the fleet's mean rate, or its odds against failure"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_groups(self.groups, self.covariates)

    @property
    def name(self) -> str:
        return "rate"

    def prepare(self, records: Records) -> Totals:
        data = Totals.of(records, self.covariates, self.groups)
        if data.on_demand and self.variation and not data.has_one_cell_each:
            unit = data.units[data.unit[np.argmax(data.continues)]]
            raise InputError(
                f"{records.source}: the covariates of unit {unit!r} change, and on demands each "
                "unit has one probability. Give it a name for each, or set variation = false."
            )
        return data

    def parameters(self, data: Totals) -> list[Parameter]:
        return [*self._of_the_fleet(data), *data.covariates.parameters()]

    def _of_the_fleet(self, data: Totals) -> list[Parameter]:
        pooled = (data.failures.sum() + 0.5) / (data.amount.sum() + data.on_demand)
        reparameterisation = _Mean() if self.covariates else None
        if not self.variation and data.on_demand:
            probability = share("p", "the probability that a demand fails", (pooled,))
            return [
                replace(probability, prior=Beta(alpha=0.5, beta=0.5), anchor=reparameterisation)
            ]
        if not self.variation:
            rate = positive("rate", "failures in a unit of exposure", pooled)
            return [replace(rate, anchor=reparameterisation, jeffreys=jeffreys_rate(pooled))]
        meaning = "the larger it is, the more alike the units are"
        first = positive("alpha" if data.on_demand else "shape", meaning, 1.5, 1.5, reach=12)
        if data.on_demand:
            beta = positive("beta", "alpha times the odds against failure", 1 / pooled - 1)
            return [
                first,
                replace(beta, anchor=lambda xp, data, p: p["alpha"] * _at_means(xp, data, p)),
            ]
        scale = positive("scale", "the fleet's mean rate over shape", pooled)
        return [first, replace(scale, anchor=_Mean())]

    def log_terms(self, xp: Namespace, data: Totals, parameters: Values) -> Array:
        """The log probability of each cell's failures, given the earlier cells of its unit."""
        x, n, log_factor = data.failures, data.amount, data.covariates.log_factor(parameters)
        factor = xp.exp(log_factor) if data.covariates.is_used else 1.0
        if not self.variation and data.on_demand:
            probability = with_odds(parameters["p"], factor)
            failing, passing = (xp.log(xp.maximum(c, TINY)) for c in (probability, 1 - probability))
            return x * failing + (n - x) * passing
        if data.on_demand:
            a, b = parameters["alpha"], parameters["beta"] / factor
            return _log_rising(xp, a, x) + _log_rising(xp, b, n - x) - _log_rising(xp, a + b, n)
        n, constant = n * factor, data.constant + x * log_factor
        if not self.variation:
            return constant + x * xp.log(parameters["rate"]) - parameters["rate"] * n
        shape, scale = parameters["shape"], parameters["scale"]
        if not data.has_one_cell_each:
            seen, met = (xp.recurrence(data.continues, count) - count for count in (x, n))
            shape, scale = shape + seen, scale / (1 + scale * met)
        mixed = _log_rising(xp, shape, x) + x * xp.log(scale) - (shape + x) * xp.log1p(scale * n)
        return constant + mixed

    def pointwise(self, data: Totals, parameters: Values) -> Floats:
        """The terms summed by unit, as models with other covariates have other cells."""
        return data.by_unit(self.log_terms(NUMPY, data, parameters))

    def groupings(self, data: Totals) -> list[Grouping]:
        return data.covariates.groupings

    def design(self, data: Totals) -> Design:
        """Each unit's failures, with its own rate drawn afresh."""

        def replay(parameters: ParameterDraws, rng: np.random.Generator) -> Array:
            rates = data.rates_of_new_units(
                {name: draws[:, None] for name, draws in parameters.items()}, rng
            )
            return data.by_unit(data.counted(rates, data.amount, rng))

        seen, cells = data.by_unit(data.failures).astype(np.int64), np.arange(len(data.unit))
        return Design("failures", seen, replay, data.unit, cells, labels=data.units)

    def conjugate(self, problem: Problem) -> dict[str, Distribution]:
        if self.variation or problem.data.covariates.is_used:
            return {}
        x, n = problem.data.failures.sum(), problem.data.amount.sum()
        prior: Any = problem.sampled[0].prior
        if problem.data.on_demand and isinstance(prior, Beta):
            return {"p": Beta(alpha=prior.alpha + x, beta=prior.beta + n - x)}
        if not problem.data.on_demand and isinstance(prior, Gamma):
            given: Any = prior.parameters
            return {"rate": Gamma(shape=given["shape"] + x, scale=1 / (1 / given["scale"] + n))}
        return {}

    def derived(self, data: Totals) -> list[Derived]:
        if not (self.variation or self.covariates):
            return []
        key = self._of_the_fleet(data)[-1].name
        what = "probability of failing a demand" if data.on_demand else "rate"
        where = ", at the covariates' means" if self.covariates else ""
        where += ", in a typical group" if self.groups else ""

        def mean(parameters: Values) -> Numbers:
            return _Mean().stand_in(data, parameters[key], parameters)

        allowed = SHARE if data.on_demand else NON_NEGATIVE
        return [
            Derived("mean", f"the fleet's mean {what}{where}", mean, allowed, sets=(key, _Mean()))
        ]

    def covers(self, data: Totals) -> str:
        return "the counts of failures"

    def notes(self, data: Totals) -> list[str]:
        cautions = data.covariates.notes(None)
        if self.variation and len(data.units) < 3:
            cautions.append("So few units cannot show how units vary. Consider variation = false.")
        return cautions

    def process(
        self,
        data: Totals,
        parameters: ParameterDraws,
        rng: np.random.Generator,
        unit: str | None = None,
        covariates: Mapping[str, Any] | None = None,
    ) -> FailureProcess:
        drawn: Numbers
        if unit is None:
            drawn = data.drawn(parameters, rng, data.covariates.factor_of(parameters, covariates))
        else:
            place = data.units.index(choice("unit", unit, data.units))
            columns = {name: draws[:, None] for name, draws in parameters.items()}
            drawn, row = (
                data.todays_rates(columns, rng, np.array([place]))[:, 0],
                data.latest[place],
            )
            given, recorded = (
                data.covariates.factor_of(parameters, x, row) for x in (covariates, None)
            )
            drawn = (
                with_odds(drawn, given / recorded) if data.on_demand else drawn * given / recorded
            )
        rate = np.maximum(0 * drawn if data.on_demand else drawn, TINY)
        return _ConstantRate(
            draw_count(parameters),
            [FailureMode(Law("exponential", rate), pm={"": RENEWAL})],
            p_demand=drawn if data.on_demand else 0.0,
            dormant=data.on_demand,
            repair_fitted=False,
        )

    def future(
        self, data: Totals, parameters: ParameterDraws, settings: ForecastSettings
    ) -> PredictiveSamples:
        """Each unit has the horizon as its further exposure, or its further demands."""
        settings.refuse("age_limit", "new_units", why="event logs and lifetimes")
        edges, rng = settings.edges_without_pm(), settings.rng
        columns = {name: values[:, None] for name, values in parameters.items()}
        rates, seen = (
            data.todays_rates(columns, rng, np.arange(len(data.units))),
            data.by_unit(data.failures),
        )
        if data.on_demand:
            if settings.horizon % 1:
                raise InputError("horizon counts each unit's demands here. Give a whole number.")
            edges = np.unique(edges.round())
        failures, by_period = np.zeros(rates.shape, np.int64), []
        for amount in np.diff(edges):
            counts = data.counted(rates, amount, rng)
            failures += counts
            by_period.append(counts.sum(axis=1))
        arrays = failures, edges, np.transpose(by_period), np.zeros(len(rates))
        return PredictiveSamples(
            data.units, seen, *arrays, notes=tuple(few_failures(data.failures.sum()))
        )

    def simulate(
        self,
        *,
        units: int,
        exposure: Any = None,
        demands: Any = None,
        seed: int | None = None,
        covariates: Mapping[str, Any] | None = None,
        **parameters: float,
    ) -> Records:
        """Simulated counts.

        Parameters
        ----------
        units : int
            How many.
        exposure, demands : float or sequence
            One of the two: a number, or one for each unit.
        covariates : mapping, optional
            Each covariate's or group's value, or one for each unit.
        seed : int, optional
            The same seed gives the same result.
        **parameters : float
            The true value of each parameter.

        Returns
        -------
        Counts
        """
        if (exposure is None) == (demands is None):
            raise InputError("give either exposure or demands.")
        over, amount = ("exposure", exposure) if demands is None else ("demands", demands)
        amount, units = numbers(over, amount, POSITIVE), whole_number("units", units, most=10**7)
        if len(amount) not in (1, units):
            raise InputError(f"{over} must be one number, or one for each of the {units} units.")
        frame = simulated_tables.for_each_unit(pd.DataFrame({"failures": [0.0]}), units, covariates)
        frame = frame_of(Counts.read(frame.assign(**{over: np.resize(amount, units)})))
        problem = problem_of(self, Counts(frame, SOURCE))
        p, rng = truth_of(problem, parameters, seed)
        rates = problem.data.rates_of_new_units(p, rng)
        failures = problem.data.counted(rates, problem.data.amount, rng)
        return Counts(frame.assign(failures=1.0 * failures), SOURCE)

    def charts(self, fit: Fit, data: Totals, probability: float) -> list[Chart]:
        count, amounts = len(data.units), data.by_unit(data.amount)
        draws = fit.parameter_draws(400 if count < 10_000 else 40)
        ranks = np.unique(np.linspace(0, count - 1, _MOST_LISTED).round().astype(int))
        fleets = self.design(data).replay(draws, np.random.default_rng(0)) / amounts
        band = band_of("rate", ranks + 1.0, np.sort(fleets)[:, ranks], probability)
        seen = np.sort(data.by_unit(data.failures) / amounts)[ranks]
        series = (
            *band_series(band, "Fleets simulated from the fit"),
            Series("Seen", ranks + 1, seen, role="data", style="points"),
        )
        label = "Failures per demand" if data.on_demand else "Failures per {time}"
        return [Chart("The fit beside the data", "Units, from best to worst", label, series)]

    def details(self, fit: Fit, data: Totals, probability: float) -> dict[str, pd.DataFrame]:
        if not self.variation:
            return {}
        x, n = data.by_unit(data.failures), data.by_unit(data.amount)
        worst = np.argsort(-x / n, kind="stable")[:_MOST_LISTED]
        x, n = x[worst], n[worst]
        p = {name: draws[:, None] for name, draws in fit.parameter_draws(4000).items()}
        drawn = data.todays_rates(p, np.random.default_rng(0), worst)
        lower, median, upper = np.quantile(drawn, tails(probability), axis=0)
        table = {
            "unit": np.array(data.units, dtype=object)[worst],
            "failures": x.astype(int),
            "demands" if data.on_demand else "exposure": n,
            "seen": x / n,
        }
        statistics = {"mean": drawn.mean(axis=0), "lower": lower, "median": median, "upper": upper}
        cut = f" (the worst {_MOST_LISTED})" if len(data.units) > _MOST_LISTED else ""
        return {f"Each unit's own rate{cut}": pd.DataFrame(table | statistics)}


class _ConstantRate(FailureProcess):
    def expected_failures(self, times: Floats, rng: np.random.Generator) -> Estimates:
        if self.dormant:
            raise InputError(
                "a fit to demands says nothing of failures in time. Its reliability is the "
                "probability of meeting one demand; in a system, give the component test_every."
            )
        means = self.hazard(times) * times
        return Estimates.exact(means)
