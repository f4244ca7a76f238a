"""What forecasts and systems learn from a log's outages, with nothing to choose."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import integrate, stats

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import ParameterDraws
from bayes_rel.core.errors import Note
from bayes_rel.inference.mcmc.trace import Sampling
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.posterior import Posterior, sample_posterior
from bayes_rel.models.outages.lengths import FAMILIES, OutageLengths, UnitLengths
from bayes_rel.models.outages.shocks import Shocking, SiteShocks
from bayes_rel.processes.law import Law
from bayes_rel.records.outages import outages_of, sites_of
from bayes_rel.records.parsing.sheet import DATE
from bayes_rel.records.table import Records

# Fewer outages or distinct lengths, or a greater fraction of no length, leave a law's form unknown.
_ENOUGH, _DISTINCT, _INSTANT = 20, 5, 0.1
# Shocks must raise the log-likelihood by this much, which chance does about once in a hundred.
_EVIDENCE = 6.0
# A law displaces AIC's choice if it misplaces less than this fraction as much time out of service.
_CLEARLY = 0.7
# A planned outage is allowed this quantile of their lengths, if they keep apart beyond this chance.
_SLOT, _BY_CHANCE = 0.95, 0.01
_SAMPLING = Sampling(draws=250, seed=0, sampler="importance")
Found = TypeVar("Found")


def _once(function: Callable[..., Found]) -> Callable[..., Found]:
    """For each log and further arguments, as every system of a sweep asks again."""
    known: WeakKeyDictionary[Records, dict[Any, Found]] = WeakKeyDictionary()

    @wraps(function)
    def remembering(records: Records, *arguments: Any) -> Found:
        if arguments not in (its := known.setdefault(records, {})):
            # A result that held the log itself would keep it alive.
            its[arguments] = function(records._with(records._frame), *arguments)
        return its[arguments]

    return remembering


def ended_lengths(records: Records, event: str) -> Floats:
    """Those that are recorded, or none if all are 0."""
    outages = outages_of(records, event)
    lengths = outages["length"].to_numpy(float)[~outages["is_open"]]
    return lengths if lengths.any() else np.empty(0)


def _merit(problem: Problem) -> float:
    return problem.maximum.log_likelihood - len(problem.unknown)


def _misplaced(problem: Problem) -> float:
    """The area between the fitted and the recorded survival, which is time out of service."""
    lengths, longer = problem.data.survival()
    times, rng = np.geomspace(np.median(lengths), lengths[-1], 80), np.random.default_rng(0)
    p = {name: np.full(20, value) for name, value in problem.maximum.values.items()}
    assert isinstance(problem.model, OutageLengths)
    fitted = UnitLengths(problem.model, problem.data, p, rng).survival(times, rng).mean(axis=0)
    recorded = longer[np.searchsorted(lengths, times * (1 + 1e-12), "right") - 1]
    return float(integrate.trapezoid(np.abs(fitted - recorded), times))


def _best_law(records: Records, event: str) -> Problem:
    """The many short outages decide AIC, but the few long ones decide availability."""
    models = [OutageLengths(baseline=name, event=event) for name in FAMILIES]
    models += [replace(model, heavy_tail=True) for model in models if model.baseline != "weibull"]
    problems = {model: model.pose(records) for model in models}
    likeliest = max(problems.values(), key=_merit)
    long_tailed = (law for model, law in problems.items() if model.baseline != "weibull")
    rival = min(long_tailed, key=_misplaced)
    return rival if _misplaced(rival) < _CLEARLY * _misplaced(likeliest) else likeliest


@_once
def lengths_fit(records: Records, event: str) -> Posterior | None:
    """The law is chosen first, and then by AIC whether units and sites differ."""
    lengths = ended_lengths(records, event)
    if DATE not in records._frame or len(lengths) < _ENOUGH or np.mean(lengths == 0) > _INSTANT:
        return None
    if len(np.unique(np.round(lengths / lengths.max(), 6))) < _DISTINCT:
        return None
    best = _best_law(records, event)
    for option, name in (("by_site", "sd_site"), ("by_unit", "unit_variance")):
        if name in best.meanings:
            without: dict[str, Any] = {option: False}
            best = max(replace(best.model, **without).pose(records), best, key=_merit)
    return sample_posterior(best, _SAMPLING)


@_once
def shocks_fit(records: Records) -> Posterior | None:
    """None, unless the log plainly shows shocks."""
    if DATE not in records._frame or len(ended_lengths(records, "failure")) < _ENOUGH:
        return None
    sites = sites_of(records)
    if not outages_of(records, "failure")["unit"].isin(sites.index[sites.duplicated(False)]).any():
        return None
    problem = SiteShocks().pose(records)
    without = problem.log_likelihood({**problem.maximum.values, "shock_fraction": 0.0})
    is_plain = problem.maximum.log_likelihood - without > _EVIDENCE
    return sample_posterior(problem, _SAMPLING) if is_plain else None


def _draws_of(fit: Posterior, count: int, rng: np.random.Generator | None) -> ParameterDraws:
    if rng is not None:
        return fit.parameter_draws(count, rng)
    return {name: np.full(count, value) for name, value in fit._problem.maximum.values.items()}


class AllAlike(NamedTuple):
    """One lognormal for all units, from so many `outages`."""

    parameters: dict[str, Floats]
    outages: int

    def law(self, unit: str | None, rng: np.random.Generator | None) -> Law:
        return Law("lognormal", **self.parameters)


def drawn_lengths(
    records: Records, event: str, count: int, rng: np.random.Generator | None
) -> UnitLengths | AllAlike | None:
    """The laws of a log's outages, if it records any. Without `rng` they are point estimates."""
    if (fit := lengths_fit(records, event)) is not None:
        assert isinstance(fit.model, OutageLengths)
        return UnitLengths(fit.model, fit._problem.data, _draws_of(fit, count, rng), rng)
    lengths = ended_lengths(records, event)
    if not len(lengths):
        return None
    return AllAlike(lognormal_of(lengths, count, rng if len(lengths) > 2 else None), len(lengths))


def lognormal_of(times: Floats, count: int, rng: np.random.Generator | None) -> dict[str, Floats]:
    """Lognormals with the mean and the variance of the times, under a Bayesian bootstrap.

    Availability rests on the mean, which a lognormal fitted to the logarithms can miss by far.
    The bootstrap is too sure of few times, so it is widened as Student's t widens a normal.
    Without `rng` there is one lognormal, of the times as they are.
    """
    size, mean = len(times), times.mean()
    means, squares = np.array([mean]), np.array([(times**2).mean()])
    if rng is not None:
        values, counts = np.unique(times, return_counts=True)
        moments = np.array([values, values**2])
        means, squares = np.transpose([moments @ rng.dirichlet(counts) for _ in range(count)])
    means = np.maximum(means, 1e-9 * mean)
    sigma = np.sqrt(np.log(np.maximum(squares / means**2, 1 + 1e-12)))
    if rng is not None:
        means = mean * (means / mean) ** np.sqrt((size + 1) / rng.chisquare(size - 1, count)).clip(
            max=10
        )
    return {"mu": np.log(means) - sigma**2 / 2, "sigma": sigma}


def drawn_shocks(records: Records, count: int, rng: np.random.Generator | None) -> Shocking | None:
    fit = shocks_fit(records)
    return None if fit is None else Shocking.of(_draws_of(fit, count, rng))


def exposures_to_shocks(records: Records) -> pd.Series:
    """Each unit's failures in the last half of the log, and one more, over its site's mean of that.

    A shock of severity s strikes it with probability 1 − (1 − s)^that, so that it keeps its rate.
    """
    frame, sites = records._frame, sites_of(records)
    is_recent = (frame["event"] == "failure") & (
        frame[DATE] > frame[DATE].agg(["min", "max"]).mean()
    )
    counts = frame["unit"][is_recent].value_counts().reindex(sites.index, fill_value=0) + 1
    return counts / counts.groupby(sites).transform("mean")


@_once
def pm_slots(records: Records) -> dict[str, float]:
    """If the log plainly keeps a site's planned outages apart: the time that each site allows one.

    That is where under half as many begin during another unit's as would by chance.
    """
    planned = outages_of(records, "pm").query("length > 0")
    if DATE not in records._frame or planned.empty:
        return {}
    sites, dates = sites_of(records), records._frame.groupby("unit")[DATE]
    spans = (dates.max() - dates.min()).clip(lower=planned["length"].min())
    met, expected, slots = 0.0, 0.0, {}
    for site, rows in planned.groupby(planned["unit"].map(sites)):
        starts, ends = np.sort(rows["date"]), np.sort(rows["date"] + rows["length"])
        # The margin keeps one that begins as another ends from meeting it.
        ended = np.searchsorted(ends, starts + 1e-6 * rows["length"].min(), "right")
        met += np.sum(np.arange(len(starts)) - ended)
        by_unit = rows.groupby("unit")["length"].agg(["sum", "size"])
        out = by_unit["sum"] / spans[by_unit.index]
        expected += by_unit["size"] @ (out.sum() - out)
        room = 1 / (by_unit["size"] / spans[by_unit.index]).sum()
        slots[str(site)] = min(float(planned["length"].quantile(_SLOT)), room)
    is_apart = met < expected / 2 and stats.poisson.cdf(met, expected) < _BY_CHANCE
    return slots if is_apart else {}


PM_APART_NOTE = Note(
    "In the log, the units of a site are seldom out for PM together. So PM that falls due during "
    "another unit's is put off."
)


def shocks_note(records: Records) -> list[str]:
    if (fit := shocks_fit(records)) is None:
        return []
    p = fit.parameter_draws()
    where = "of one site" if sites_of(records).any() else "of the log, which names no sites,"
    return [
        Note(
            f"Units {where} fail together: a failure takes down each other unit with a probability "
            f"of {np.mean(p['shock_fraction'] * p['reach']):.2g}. The forecast includes these "
            "shocks."
        )
    ]
