"""Models of a system as one unit, fitted to its simulated histories."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_rel.core.arguments import NON_NEGATIVE, POSITIVE, Floats, number, numbers
from bayes_rel.core.errors import FailedCheck, InputError
from bayes_rel.inference.results.comparison import criteria
from bayes_rel.inference.results.estimate import Estimate, find_estimate
from bayes_rel.models.lifetime.lifetime import Lifetime
from bayes_rel.models.recurrent.virtual_age import VirtualAge
from bayes_rel.models.simulated_tables import SOURCE
from bayes_rel.records.tables.lifetimes import read_lifetimes
from bayes_rel.system.engines.simulation.journals import as_events, first_failures, journal
from bayes_rel.system.plant import Plant
from bayes_rel.system.settings import Settings

# Simplest first, which settles ties.
_FAMILIES = ("exponential", "weibull", "gamma", "lognormal", "log-logistic")
_FEWEST_FAILURES = 10
# Kolmogorov's distance times √n passes this once in a hundred times, if the law is right.
_MISFIT = 1.63
TYPED_UNIT = "plant"


def first_failure_fit(plant: Plant, settings: Settings) -> Estimate:
    """That of the family with the least AIC."""
    times = first_failures(plant, settings)
    failed = times <= settings.horizon
    _check_failures(times[failed])
    lives = pd.DataFrame({"time": np.minimum(times, settings.horizon), "failed": failed * 1})
    records = read_lifetimes(lives)
    records._source = SOURCE
    problems = {family: Lifetime(baseline=family).pose(records) for family in _FAMILIES}
    rows = [{"model": family} | criteria(problem) for family, problem in problems.items()]
    rows.sort(key=lambda row: np.nan_to_num(row["aic"], nan=np.inf))
    fit = find_estimate(replace(problems[str(rows[0]["model"])], candidates=tuple(rows)))
    ordered = np.sort(times[failed])
    fitted = 1 - fit.reliability(ordered).mean
    distance = np.abs(fitted - (np.arange(len(ordered)) + 0.5) / len(times)).max()
    notes = list(plant.draws.warnings)
    if distance * len(times) ** 0.5 > _MISFIT:
        notes.append(
            FailedCheck(
                f"No family fits well: the best is off the simulated reliability by up to "
                f"{distance:.2f}. Use the forecast's own curve."
            )
        )
    if failed.mean() < 0.5:
        notes.append(
            f"Only {failed.mean():.0%} of the histories failed, so the MTTF and all else past the "
            "horizon rest on the family alone. Raise horizon."
        )
    return replace(fit, warnings=(*notes, *fit.warnings))


def virtual_age_fit(plant: Plant, settings: Settings, typed: pd.DataFrame | None) -> Estimate:
    """With overhauls, repairs are minimal and the overhauls have the effect, as in KAERI (1996)."""
    rows = journal(plant, settings, None)[["unit", "time", "event"]]
    _check_failures(rows["time"][rows["event"] == "failure"].to_numpy())
    is_overhauled = (rows["event"] == "pm").any()
    if typed is not None:
        if (typed["event"] == "pm").any() and not is_overhauled:
            raise InputError(
                "overhauls are given, but no simulated history has one, so their effect is "
                "unknown. Give the system an Overhaul within the horizon."
            )
        rows = pd.concat([rows, typed])
    # Histories of different draws differ for good, which would otherwise pass for harmful repair.
    model = VirtualAge(
        repair="minimal" if is_overhauled else "kijima1", frailty=bool(plant.draws.sources)
    )
    fit = find_estimate(model.pose(as_events(rows)))
    return replace(fit, warnings=(*plant.draws.warnings, *fit.warnings))


def typed_history(
    failures: ArrayLike | None, overhauls: ArrayLike | None, now: float | None
) -> pd.DataFrame | None:
    """The rows of an events table. A failure comes before an overhaul at the same time."""
    if failures is None and overhauls is None and now is None:
        return None
    rows = [
        (time, event)
        for key, event, given in (("failures", "failure", failures), ("overhauls", "pm", overhauls))
        if given is not None and np.size(given)
        for time in numbers(key, given, POSITIVE).tolist()
    ]
    last = max((time for time, _ in rows), default=0.0)
    end = last if now is None else number("now", now, NON_NEGATIVE)
    if end < last or not end:
        raise InputError("now must be above 0, and no earlier than any failure or overhaul.")
    frame = pd.DataFrame([*sorted(rows), (end, "end")], columns=["time", "event"])
    return frame.assign(unit=TYPED_UNIT)


def _check_failures(times: Floats) -> None:
    if len(times) < _FEWEST_FAILURES:
        raise InputError(
            f"the histories had {len(times)} system failures, and a fit needs {_FEWEST_FAILURES}. "
            "Raise count or horizon."
        )
    if not times.all():
        raise InputError(
            "the system can be down from the start, which no law of life describes. Let it start "
            "up, with down = false."
        )
