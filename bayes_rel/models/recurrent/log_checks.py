"""Checks of a model against an event log, and the log itself as a picture."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import between_failures
from bayes_rel.core.band import band_of
from bayes_rel.core.charts import Chart, Role, Series, Style
from bayes_rel.inference.mle.profiles import ratio_test
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.recurrent.log import Log
from bayes_rel.nonparametric.curves import Windows, estimate_of
from bayes_rel.processes.kernels.layout import Table
from bayes_rel.records.timeline import FAILURE, PM, REPLACE, Timeline

_REPLICATES = 400
_GRID = 120
_HYPOTHESES = {
    "rho": ((0, "minimal"), (1, "perfect")),
    "acceleration": ((1, "no change of speed"),),
}


def age_label(timeline: Timeline) -> str:
    if timeline.records is not None and (meter := timeline.records._context.meter):
        return f"Age by {meter}"
    return "Running time ({time})" if timeline.has_pace else "Age ({time})"


def rescaled_gaps(cumulative_hazard: Floats, log: Log) -> Floats:
    """The cumulative hazard between failures, with the units laid end to end.

    A unit's last, unfinished gap runs on into the next unit, so censoring biases nothing.
    """
    return between_failures(cumulative_hazard, log.failed > 0)


def repair_tests(fit: Fit) -> dict[str, pd.DataFrame]:
    """Likelihood-ratio tests that each action is minimal, perfect, or leaves the speed alone."""
    maximum = fit._problem.maximum
    problem = fit._problem.fixing(**maximum.held)
    rows = [
        (
            f"{parameter.name} = {value} ({word})",
            *ratio_test(problem, maximum, {parameter.name: value}),
        )
        for parameter in (() if maximum.no_finite_mle else problem.unknown)
        for value, word in _HYPOTHESES.get(
            "rho" if parameter.name == "p" else parameter.name.split("_")[0], ()
        )
    ]
    table = pd.DataFrame(rows, columns=["hypothesis", "statistic", "p_value"])
    return {"Tests of minimal and of perfect repair": table} if rows else {}


def mean_cumulative_chart(
    replicates: Callable[..., Iterator[Table | Exception]],
    quotas: Integers,
    fit: Fit,
    log: Log,
    probability: float,
) -> Chart:
    """Nelson's estimate from the log, among the same estimate from logs that the fit simulates."""
    from scipy import special

    rng, seen = np.random.default_rng(0), estimate_of(log.timeline)
    grid = np.linspace(0, log.times.longest, _GRID)
    windows = Windows.of(log.timeline)
    is_last = np.diff(windows.unit, append=-1) != 0
    is_open = is_last & (quotas[windows.unit] > 0)
    most = 100_000 + 20 * int(log.failed.sum())
    curves = np.full((_REPLICATES, _GRID), np.inf)
    for curve, replicate in zip(
        curves, replicates(fit.parameter_draws(_REPLICATES), rng, most), strict=True
    ):
        if isinstance(replicate, np.ndarray):
            reached = np.bincount(replicate["unit"], minlength=len(quotas)) == quotas
            latest = np.zeros(len(quotas))
            latest[replicate["unit"]] = replicate["time"]
            until = np.where(reached, latest, grid[-1])[windows.unit]
            until = np.where(
                is_open | (quotas[windows.unit] > 0) & (until < windows.leaving),
                until,
                windows.leaving,
            )
            until = np.maximum(until, windows.entry)
            rises = 1 / np.maximum(windows._replace(leaving=until).at_risk(replicate["time"]), 1)
            curve[:] = np.bincount(
                np.searchsorted(grid[:-1], replicate["time"]), rises, _GRID
            ).cumsum()
    band = band_of("failures", grid, curves, probability)

    times, mean, error = (
        np.concatenate([[0], seen[column], seen[column][-1:] if len(seen) else [0]])
        for column in ("time", "mean", "standard_error")
    )
    times[-1] = grid[-1]
    on_grid = mean[np.searchsorted(times, grid, "right") - 1]
    inside = np.mean((band.lower - 1e-9 <= on_grid) & (on_grid <= band.upper + 1e-9))
    shown = np.unique(np.linspace(0, len(times) - 1, 1000).round().astype(int))
    times, mean, reach = (
        times[shown],
        mean[shown],
        special.ndtri((1 + probability) / 2) * error[shown],
    )
    percent = f"{100 * probability:g}%"
    series = [
        Series(f"{percent} of simulated logs", grid, band.lower, band.upper),
        Series("Their median", grid, band.median),
        Series("The log", times, mean, role="data", style="steps"),
    ]
    if len(log.timeline.units) > 1:
        series += [
            Series(f"Its {percent} limits", times, mean + reach, role="guide", style="dotted"),
            Series("", times, np.maximum(mean - reach, 0), role="guide", style="dotted"),
        ]
    return Chart(
        "The log beside simulated ones",
        age_label(log.timeline),
        "Mean failures of a unit",
        tuple(series),
        f"The log stays within the range of the simulated ones for {inside:.0%} of the time.",
    )


_MOST_UNITS = 16
_MOST_MARKS = 1500


def event_chart(timeline: Timeline) -> Chart:
    units = np.unique(np.linspace(0, len(timeline.units) - 1, _MOST_UNITS).round().astype(int))
    rows = timeline.rows(np.isin(timeline.unit, units))
    windows = Windows.of(timeline.of_units(units))
    watched = np.column_stack([windows.entry, windows.leaving, np.nan * windows.entry]).ravel()
    places = windows.unit
    series = [Series("", watched, np.repeat(places, 3), role="guide")]
    step = -(-len(rows.time) // _MOST_MARKS)
    marks: tuple[tuple[int, str, Role, Style], ...] = (
        (PM, "PM", "posterior", "ticks"),
        (REPLACE, "Replacement", "estimate", "ticks"),
        (FAILURE, "Failure", "data", "crosses"),
    )
    for event, label, role, style in marks:
        of_kind = rows.rows(np.flatnonzero(rows.event == event)[::step])
        if len(of_kind.time):
            series.append(
                Series(
                    label,
                    of_kind.time,
                    np.searchsorted(units, of_kind.unit),
                    role=role,
                    style=style,
                )
            )
    caption = f"{len(units)} of the {len(timeline.units):,} units. " * (
        len(units) < len(timeline.units)
    )
    caption += "Each count is marked at the end of its interval. " * timeline.is_counted
    caption += f"One event in {step} is marked." * (step > 1)
    names = tuple(timeline.units[unit] for unit in units)
    return Chart(
        "The events", age_label(timeline), "", tuple(series), caption.strip(), y_ticks=names
    )
