"""Failure rates, or probabilities of failing on demand, that vary from unit to unit.

    exposure   failures ~ Poisson(rate·exposure)   rate ~ gamma(shape, scale)
    demands    failures ~ binomial(demands, p)     p ~ beta(alpha, beta)

Each unit's own rate or probability integrates out in closed form.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.arguments import (
    POSITIVE,
    SHARE,
    Floats,
    choice,
    chosen_seed,
    flag,
    numbers,
    set_fields,
    whole_number,
)
from bayes_rel.arrays import TINY, Array, Namespace, Numbers, ParameterDraws, Values, draw_count
from bayes_rel.band import band_of, band_series, tails
from bayes_rel.charts import Chart, Series
from bayes_rel.distributions import Beta, Distribution, Gamma
from bayes_rel.errors import InputError
from bayes_rel.inference.derived import Derived
from bayes_rel.inference.model import Model, problem_of, values_of
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import Fit
from bayes_rel.inference.results.prediction import Future, Outlook, few_failures
from bayes_rel.models import simulated_tables
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.noise import Estimates
from bayes_rel.parameters import Parameter, positive, share
from bayes_rel.processes.effects import RENEWAL
from bayes_rel.processes.law import Law
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import FailureMode
from bayes_rel.records.table import Records, frame_of
from bayes_rel.records.tables.counts import Counts

_MOST_LISTED = 200


@dataclass(frozen=True, eq=False)
class _Totals:
    """Each unit's failures, its `amount` of exposure or demands, and its Poisson constants."""

    units: tuple[str, ...]
    failures: Floats
    amount: Floats
    constant: Floats
    on_demand: bool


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
class Rate(Model[_Totals]):
    """Failure rates, or probabilities of failing on demand, that vary from unit to unit.

    Over an exposure, failures are Poisson with a rate that is gamma(shape, scale). Over demands,
    they are binomial with a probability that is beta(alpha, beta).

    Parameters
    ----------
    variation : bool, default True
        If false, all units share one `rate`, or one `p`.
    priors : mapping, optional
        Distributions in place of default priors, by parameter. A bare number fixes one.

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

    variation: bool = True

    tables: ClassVar[tuple[type[Records], ...]] = (Counts,)
    anchored_as: ClassVar[str] = "for the fleet's mean rate, or its odds against failure"

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, variation=flag("variation", self.variation))

    @property
    def name(self) -> str:
        return "rate"

    def prepare(self, records: Records) -> _Totals:
        on_demand = "demands" in records.columns
        failures, amount = records["failures"], records["demands" if on_demand else "exposure"]
        unit, units = pd.factorize(records["unit"], sort=True)
        constant = failures * np.log(amount) - special.gammaln(failures + 1)
        x, n, fixed = (np.bincount(unit, one).astype(float) for one in (failures, amount, constant))
        return _Totals(tuple(units), x, n, fixed, on_demand)

    def parameters(self, data: _Totals) -> list[Parameter]:
        pooled = (data.failures.sum() + 0.5) / (data.amount.sum() + data.on_demand)
        if not self.variation and data.on_demand:
            chance = share("p", "the probability that a demand fails", (pooled,))
            return [replace(chance, prior=Beta(alpha=0.5, beta=0.5))]
        if not self.variation:
            return [positive("rate", "failures in a unit of exposure", pooled)]
        meaning = "the larger it is, the more alike the units are"
        first = positive("alpha" if data.on_demand else "shape", meaning, 1.5, 1.5, reach=12)
        if data.on_demand:
            beta = positive("beta", "alpha times the odds against failure", 1 / pooled - 1)
            return [first, replace(beta, anchor=lambda xp, data, p: p["alpha"])]
        scale = positive("scale", "the fleet's mean rate over shape", pooled)
        return [first, replace(scale, anchor=lambda xp, data, p: 1 / p["shape"])]

    def log_terms(self, xp: Namespace, data: _Totals, p: Values) -> Array:
        x, n = data.failures, data.amount
        if not self.variation and data.on_demand:
            failing, passing = (xp.log(xp.maximum(c, TINY)) for c in (p["p"], 1 - p["p"]))
            return x * failing + (n - x) * passing
        if not self.variation:
            return data.constant + x * xp.log(p["rate"]) - p["rate"] * n
        if data.on_demand:
            a, b = p["alpha"], p["beta"]
            return _log_rising(xp, a, x) + _log_rising(xp, b, n - x) - _log_rising(xp, a + b, n)
        shape, scale = p["shape"], p["scale"]
        mixed = _log_rising(xp, shape, x) + x * xp.log(scale) - (shape + x) * xp.log1p(scale * n)
        return data.constant + mixed

    def conjugate(self, problem: Problem) -> dict[str, Distribution]:
        if self.variation:
            return {}
        x, n = problem.data.failures.sum(), problem.data.amount.sum()
        prior: Any = problem.sampled[0].prior
        if problem.data.on_demand and isinstance(prior, Beta):
            return {"p": Beta(alpha=prior.alpha + x, beta=prior.beta + n - x)}
        if not problem.data.on_demand and isinstance(prior, Gamma):
            given: Any = prior.parameters
            return {"rate": Gamma(shape=given["shape"] + x, scale=1 / (1 / given["scale"] + n))}
        return {}

    def derived(self, data: _Totals) -> list[Derived]:
        if not self.variation:
            return []
        if data.on_demand:
            meaning, chance = "the fleet's mean probability of failing a demand", SHARE
            return [Derived("mean", meaning, lambda p: 1 / (1 + p["beta"] / p["alpha"]), chance)]
        return [Derived("mean", "the fleet's mean rate", lambda p: p["shape"] * p["scale"])]

    def covers(self, data: _Totals) -> str:
        return "the counts of failures"

    def notes(self, data: _Totals) -> list[str]:
        if self.variation and len(data.units) < 3:
            return ["So few units cannot show how units vary. Consider variation = false."]
        return []

    def _drawn(
        self, data: _Totals, p: Values, rng: np.random.Generator, x: Numbers = 0.0, n: Numbers = 0.0
    ) -> Array:
        """The rate or probability of a unit that has had x failures in n, under each draw."""
        if not self.variation:
            return np.asarray(p["p" if data.on_demand else "rate"] + 0 * x)
        if data.on_demand:
            return rng.beta(p["alpha"] + x, p["beta"] + n - x)
        return rng.gamma(p["shape"] + x, p["scale"] / (1 + p["scale"] * n))

    def process(
        self, data: _Totals, p: ParameterDraws, rng: np.random.Generator, unit: str | None = None
    ) -> FailureProcess:
        if unit is None:
            drawn = self._drawn(data, p, rng)
        else:
            row = data.units.index(choice("unit", unit, data.units))
            drawn = self._drawn(data, p, rng, data.failures[row], data.amount[row])
        rate = np.maximum(0 * drawn if data.on_demand else drawn, TINY)
        return _ConstantRate(
            draw_count(p),
            [FailureMode(Law("exponential", rate), pm={"": RENEWAL})],
            p_demand=drawn if data.on_demand else 0.0,
            dormant=data.on_demand,
            repair_fitted=False,
        )

    def future(self, data: _Totals, p: ParameterDraws, outlook: Outlook) -> Future:
        """Each unit has the horizon as its further exposure, or its further demands."""
        edges, rng = outlook.edges_without_pm(), outlook.rng
        columns = {name: values[:, None] for name, values in p.items()}
        own = self._drawn(data, columns, rng, data.failures, data.amount)
        if data.on_demand:
            if outlook.horizon % 1:
                raise InputError("horizon counts each unit's demands here. Give a whole number.")
            edges = np.unique(edges.round())
        failures, by_period = np.zeros(own.shape, np.int64), []
        for amount in np.diff(edges):
            found = (
                rng.binomial(int(amount), own)
                if data.on_demand
                else rng.poisson(np.minimum(own * amount, 1e15))
            )
            failures += found
            by_period.append(found.sum(axis=1))
        arrays = failures, edges, np.transpose(by_period), np.zeros(len(own))
        return Future(
            data.units, data.failures, *arrays, notes=tuple(few_failures(data.failures.sum()))
        )

    def simulate(
        self,
        *,
        units: int,
        exposure: Any = None,
        demands: Any = None,
        seed: int | None = None,
        **parameters: float,
    ) -> Records:
        """Simulated counts.

        Parameters
        ----------
        units : int
            How many.
        exposure, demands : float or sequence
            One of the two: a number, or one for each unit.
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
        frame = simulated_tables.repeated(pd.DataFrame({"failures": [0.0]}), units, None)
        frame = frame_of(Counts.read(frame.assign(**{over: np.resize(amount, units)})))
        problem = problem_of(self, Counts(frame, SOURCE))
        p, rng = values_of(problem, parameters), np.random.default_rng(chosen_seed(seed))
        failures = self._failures(problem.data, p, rng, frame[over].to_numpy())
        return Counts(frame.assign(failures=1.0 * failures), SOURCE)

    def _failures(self, data: _Totals, p: Values, rng: np.random.Generator, n: Floats) -> Array:
        drawn = self._drawn(data, p, rng, 0 * n)
        if data.on_demand:
            return rng.binomial(n.astype(int), drawn)
        return rng.poisson(np.minimum(drawn * n, 1e15))

    def charts(self, fit: Fit, data: _Totals, probability: float) -> list[Chart]:
        count, rng = len(data.units), np.random.default_rng(0)
        draws = simulated_tables.some_draws(fit, count)
        ranks = np.unique(np.linspace(0, count - 1, _MOST_LISTED).round().astype(int))
        fleets = [
            self._failures(data, draws[i % len(draws)], rng, data.amount) / data.amount
            for i in range(max(len(draws), 200 if count < 10_000 else 40))
        ]
        band = band_of("rate", ranks + 1.0, np.sort(fleets)[:, ranks], probability)
        seen = np.sort(data.failures / data.amount)[ranks]
        series = (
            *band_series(band, "Fleets simulated from the fit"),
            Series("Seen", ranks + 1, seen, role="data", style="points"),
        )
        label = "Failures per demand" if data.on_demand else "Failures per {time}"
        return [Chart("The fit beside the data", "Units, from best to worst", label, series)]

    def details(self, fit: Fit, data: _Totals, probability: float) -> dict[str, pd.DataFrame]:
        if not self.variation:
            return {}
        worst = np.argsort(-data.failures / data.amount, kind="stable")[:_MOST_LISTED]
        x, n = data.failures[worst], data.amount[worst]
        p = {name: draws[:, None] for name, draws in fit.parameter_draws(4000).items()}
        drawn = self._drawn(data, p, np.random.default_rng(0), x, n)
        lower, median, upper = np.quantile(drawn, tails(probability), axis=0)
        table = {
            "unit": np.array(data.units, dtype=object)[worst],
            "failures": x.astype(int),
            "demands" if data.on_demand else "exposure": n,
            "seen": x / n,
        }
        own = {"mean": drawn.mean(axis=0), "lower": lower, "median": median, "upper": upper}
        cut = f" (the worst {_MOST_LISTED})" if len(data.units) > _MOST_LISTED else ""
        return {f"Each unit's own rate{cut}": pd.DataFrame(table | own)}


class _ConstantRate(FailureProcess):
    def expected_failures(self, times: Floats, rng: np.random.Generator) -> Estimates:
        if self.dormant:
            raise InputError(
                "a fit to demands says nothing of failures in time. Its reliability is the "
                "probability of meeting one demand; in a system, give the component test_every."
            )
        means = self.hazard(times) * times
        return Estimates(means, np.zeros_like(means), "amount")
