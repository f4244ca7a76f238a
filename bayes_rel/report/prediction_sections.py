"""A prediction in the report: the count ahead, the trend, the worst units and the back-test."""

from collections.abc import Callable

import numpy as np

from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.digits import exact, rounded
from bayes_rel.core.errors import counted, listing
from bayes_rel.inference.results.costs import change_of_spend
from bayes_rel.inference.results.prediction import Predicted, Prediction, fan_chart
from bayes_rel.prediction.backtest import Backtest, backtest_chart, origin_text
from bayes_rel.report.figures import figure
from bayes_rel.report.results import Checked, Results
from bayes_rel.report.sections import Finding, KeyFigure, Section, Table

_WORST = 10


def _key_figure(label: str, predicted: Predicted, unit: str, precision: float) -> KeyFigure:
    scale, suffix = (100, "%") if unit == "%" else (1, "")
    precision = max((predicted.upper - predicted.lower) / 30, precision)
    median, lower, upper = (
        (f"{x:,.0f}" if precision == 1 else rounded(scale * x, scale * precision)) + suffix
        for x in (predicted.median, predicted.lower, predicted.upper)
    )
    return KeyFigure(
        label, median if suffix else f"{median} {unit}".rstrip(), f"{lower} to {upper}"
    )


def prediction_answer(name: str, checked: Checked, results: Results) -> Finding:
    prediction, unit = checked.prediction, results.time_unit
    span = f"{exact(prediction.horizon)} {unit}".rstrip()
    intervals = f"with {100 * prediction.probability:g}% prediction intervals."
    figures = [count := _key_figure("Failures", prediction.failures, "", 1)]
    expected = f"{name}: over the next {span}, expect {count.value} failures ({count.interval})"
    if prediction.downtime:
        figures.append(down := _key_figure("Downtime", prediction.downtime, unit or "units", 0))
        expected += f" and {down.value} of downtime ({down.interval})"
    in_words, text = [f"{expected}, {intervals}"], []
    if (outages := prediction._future.outages) and prediction.availability:
        figures.append(up := _key_figure("Availability", prediction.availability, "%", 1e-7))
        in_words.append(f"Its units will be up for {up.value} of the time ({up.interval}).")
        text += [f"Down today: {listing(outages.down, 12)}."] * bool(outages.down)
    return Finding(
        heading=f"{name}, over the next {span}",
        figures=figures,
        caption=f"Medians, {intervals}",
        in_words=in_words,
        text=[*text, *filter(None, [_trend(prediction, unit)])],
    )


def _trend(prediction: Prediction, unit: str) -> str:
    record = prediction._future.record
    if record is None or record.change is None:
        return ""
    change = record.change
    lower, upper = change.interval(prediction.probability)
    verdict = "The fleet is not clearly getting better or worse"
    if not lower < 1 < upper:
        verdict = f"The fleet is getting {'worse' if lower >= 1 else 'better'}"
    cost = ""
    if spend := prediction.cost and change_of_spend(prediction.fit.records, change.window):
        least, most = spend.interval(prediction.probability)
        cost = f", and cost {spend.ratio:.2f} times as much ({least:.2f} to {most:.2f})"
        if lower < 1 < least or upper <= 1 < spend.ratio:
            often = "less often" if upper <= 1 else "about as often"
            verdict = f"The fleet fails {often}, but its spend has risen"
    window = f"{rounded(change.window, change.window / 100)} {unit}".rstrip()
    return (
        f"{verdict}: in the last {window} a unit failed {change.ratio:.2f} times as often "
        f"({lower:.2f} to {upper:.2f}) as in the {window} before{cost}."
    )


def prediction_verdict(name: str, checked: Checked) -> list[str]:
    if (backtest := checked.backtest) is None:
        return [
            f"{name}: there is no back-test. Unless it is turned off, one is made of any log that "
            "has ten failures or more, and is at least twice as long as the horizon."
        ]
    table = backtest.to_frame()
    return [
        f"{name}: refitted at {counted(len(table), 'earlier time')}, the model's interval held the "
        f"failures that followed {table['held'].sum()} of {len(table)} times, and a constant "
        f"rate's {table['constant_held'].sum()}. Its error was {backtest.relative_error:.2f} times "
        "that rate's."
        + " Those horizons overlap, so the trials are not independent."
        * backtest._overlaps
    ]


def past_verdict(results: Results) -> str:
    if (past := results._own_past) is None:
        return (
            "The system's forecast is not checked against its own past. That takes components "
            "whose units have dated logs with downtime, at least as long as the horizon."
        )
    count = len(past.starts)
    return (
        f"The downtime of the system's logged units lay within the model's "
        f"{100 * past.expected.probability:g}% interval in {count - sum(past.misses)} of "
        f"{counted(count, 'past period')}. The fits have seen those periods, so this is a weak "
        "test."
    )


def past_section(results: Results) -> Section | None:
    if (past := results._own_past) is None or results.forecast is None:
        return None
    expected, unit, places = past.expected, results.time_unit, np.arange(len(past.starts))
    across, level = np.array([-0.5, len(places) - 0.5]), np.ones(2)
    interval = f"{100 * expected.probability:g}% prediction interval"
    series = (
        Series(interval, across, expected.lower * level, expected.upper * level),
        Series("Median", across, expected.median * level),
        Series("The record", places, past.downtimes, role="data", style="points"),
    )
    every = 1 + len(places) // 8
    days = [str(date)[:10] * (i % every == 0) for i, date in enumerate(past.starts)]
    labels = "The system's downtime, period by period", "Period from", "Downtime ({time})"
    span = f"{exact(results.forecast.horizon)} {unit}".rstrip()
    text = (
        f"The system's logic is applied to what its logged units really did, in periods of {span}. "
        "Beside that is what today's fits expect of those units in such a period, if it begins "
        "with all up. The fits have seen these periods, so this is a check and not a back-test."
    )
    chart = figure(Chart(*labels, series, x_ticks=days, size=(8.0, 3.5)), unit, is_large=True)
    return Section("The system's own past", [text, *past.notes], figures=[chart])


def backtest_table(
    title: str, backtest: Backtest, rival: str, shown: Callable[[float], str]
) -> Table:
    rows = [
        [
            origin if isinstance(origin := origin_text(row.origin), str) else rounded(origin),
            shown(row.actual),
            f"{shown(row.lower)} to {shown(row.upper)}",
            "yes" if row.held else "no",
            f"{shown(row.constant_lower)} to {shown(row.constant_upper)}",
        ]
        for row in backtest.to_frame().itertuples()
    ]
    interval = f"{100 * backtest.probability:g}% interval"
    return Table(title, ["From", "What followed", interval, "Held", rival], rows)


def prediction_section(name: str, checked: Checked, unit: str) -> Section:
    prediction, units = checked.prediction, checked.prediction.units
    lots = prediction._future.new_lots
    new = f", and {counted(lots, 'lot')} of new ones" if lots else ""
    text = [
        f"For {counted(len(units) - lots, 'unit')} in service{new}. A prediction interval holds "
        "what will be seen, so it covers luck as well as the doubt about the model."
    ]
    worst = [
        [
            str(row.Index),
            rounded(row.mean, max(row.mc_error, row.mean / 100)),
            f"{row.lower:,} to {row.upper:,}",
            f"{row.probability_of_failure:.0%}",
            f"{row.failures_so_far:,}",
        ]
        for row in units[:_WORST].itertuples()
    ]
    interval = f"{100 * prediction.probability:g}% interval"
    header = ["Unit", "Expected failures", interval, "At least one", "Failures so far"]
    tables, figures = [Table("The worst units", header, worst)], [fan_chart(prediction)]
    if backtest := checked.backtest:
        figures.append(backtest_chart(backtest))
        tables.append(backtest_table("Back-test", backtest, "A constant rate's", "{:,.0f}".format))
    folded = [Table.of("All units", units.drop(columns="mc_error"))] if len(units) > _WORST else []
    return Section(
        f"Forecast: {name}",
        text,
        tables,
        [figure(drawn, unit, is_large=True) for drawn in figures],
        folded=folded,
        figures_first=True,
    )
