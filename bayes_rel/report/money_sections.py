"""A log's money in the report: the spend ahead, the bad actors, and what to replace first."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rel.core.charts import Chart, Series
from bayes_rel.core.digits import MISSING, exact, percent, rounded
from bayes_rel.inference.results.costs import spend_so_far
from bayes_rel.inference.results.prediction import Prediction
from bayes_rel.nonparametric.ranking import MEASURES, RATES, pareto_chart
from bayes_rel.prediction.backtest import backtest_chart
from bayes_rel.records.table import as_dates
from bayes_rel.records.timeline import Timeline
from bayes_rel.report.figures import figure
from bayes_rel.report.fit_sections import parameter_table
from bayes_rel.report.prediction_sections import backtest_table
from bayes_rel.report.results import Checked, Fitted, Results
from bayes_rel.report.sections import Finding, KeyFigure, Section, Table, headed

_WORST, _MOST_PERIODS = 10, 24
# A replacement that is less likely than this to save anything is not said to pay.
_LIKELY = 0.75
_ORDERS = {"failure": "a repair", "pm": "a PM action", "replace": "a planned replacement"}


def money(amount: float, figures: int = 3) -> str:
    """To so many figures, and never as a power of ten."""
    if not np.isfinite(amount) or abs(amount) < 100:
        return rounded(amount, abs(amount) / 10 ** (figures - 1))
    place = int(np.log10(abs(amount))) + 1 - figures
    return f"{round(amount, -place):,.0f}".replace("-", "−")


def _between(centre: float, lower: float, upper: float, currency: str = "") -> str:
    return f"{money(centre)} {currency}".rstrip() + f" ({money(lower)} to {money(upper)})"


def _measure_of(ranking: pd.DataFrame) -> str:
    return next(measure for measure in reversed(MEASURES) if ranking[measure].notna().any())


def with_money(finding: Finding, checked: Checked, results: Results) -> Finding:
    """A prediction's finding, with its spend and its bad actors."""
    prediction, currency = checked.prediction, results.currency
    worst = [
        _worst(by, ranking, measure)
        for by, ranking in checked.rankings.items()
        if (measure := _measure_of(ranking)) == "cost" or by != "unit"
    ]
    if (cost := prediction.cost) is None or prediction.pm_cost is None:
        return replace(finding, text=[*finding.text, *worst])
    median, planned = f"{money(cost.median)} {currency}".rstrip(), prediction.pm_cost.mean
    spend = KeyFigure("Spend", median, f"{money(cost.lower)} to {money(cost.upper)}")
    mean = f"The mean spend, which is the sum to budget, is {money(cost.mean)} {currency}".rstrip()
    mean += f", with {money(planned)} for planned work." if planned else "."
    return replace(
        finding,
        figures=[spend, *finding.figures],
        in_words=[*finding.in_words, f"The spend will be about {median} ({spend.interval})."],
        text=[mean, *finding.text, *worst],
    )


def spend_verdict(name: str, checked: Checked) -> Iterator[str]:
    if checked.backtest and (backtest := checked.backtest.cost):
        table = backtest.to_frame()
        yield (
            f"{name}: the spend's interval held what followed {table['held'].sum()} of "
            f"{len(table)} times, and that of a constant rate and price "
            f"{table['constant_held'].sum()}."
        )


def _worst(by: str, ranking: pd.DataFrame, measure: str) -> str:
    first, largest = ranking.iloc[0], ranking["share"].fillna(0).idxmax()
    share = percent(ranking["share"].fillna(0)[largest])
    sure = percent(min(first["probability_worst"], 0.99))
    if largest == first.name:
        return (
            f"By {by}, {largest} is the worst, with a probability of {sure}. It has {share} of the "
            f"{measure} so far."
        )
    return (
        f"By {by}, {first.name} is the worst, allowing for time in service and for luck, with a "
        f"probability of {sure}. {largest} has the largest share of the {measure} so far, "
        f"{share}."
    )


def first_to_replace(table: pd.DataFrame, horizon: float, results: Results) -> Finding:
    first, unit = table.iloc[0], results.time_unit
    saving = _between(first.saving, first.saving_lower, first.saving_upper, results.currency)
    span = f"{exact(horizon)} {unit}".rstrip()
    effect = f"A new one would save {saving} over the next {span}"
    if not first.saving > 0:
        why = "A new one would cost as much to run."
        return Finding(action="No unit is worth replacing for its repairs.", text=[why])
    payback = f"{money(first.payback, 2)} {unit}".rstrip()
    verdict = f"Replace {first.name} first"
    if first.probability_of_saving < _LIKELY:
        verdict = (
            f"No replacement is sure to save anything. If one unit must go, it is {first.name}"
        )
    text = [f"{effect}, and at that pace pay back {money(first.price)} in {payback}."]
    sure = f"The probability that it saves most is {percent(min(first.probability_first, 0.99))}."
    return Finding(action=f"{verdict}.", text=text + [sure] * (len(table) > 1))


def _spend_chart(prediction: Prediction) -> Chart | None:
    """The record in periods as long as the horizon, so that heights compare."""
    record, cost, horizon = prediction._future.record, prediction.cost, prediction.horizon
    if record is None or record.today is None or cost is None:
        return None
    log = prediction.fit.records
    past = int(min((record.today - Timeline.of(log).dates.min()) / horizon + 1e-9, _MOST_PERIODS))
    edges, (dates, costs) = record.today + horizon * np.arange(-past, 2), spend_so_far(log)
    sums = np.bincount(np.searchsorted(edges, dates), costs, past + 2)[1 : past + 1]
    times, level = as_dates(log, np.repeat(edges, 2)[1:-1]), np.ones(2)
    interval = f"{100 * cost.probability:g}% prediction interval"
    series = (
        Series("The record", times[:-2], np.repeat(sums, 2), role="data"),
        Series(interval, times[-2:], cost.lower * level, cost.upper * level),
        Series("Median", times[-2:], cost.median * level),
        Series("", times[-1:], [0], role="guide"),
    )
    label = f"The fleet's spend in {exact(horizon)} {{time}}"
    return Chart("Spend so far, and to come", "", label, series, size=(8.0, 3.5))


def spend_section(name: str, checked: Checked, results: Results) -> Section | None:
    prediction, unit = checked.prediction, results.time_unit
    if prediction.cost is None:
        return None
    interval = f"{100 * prediction.probability:g}% interval"
    text = [
        "Each simulated failure and planned action is priced as the log's were, by unit and mode, "
        "and with their growth by date and age. A few dear orders make much of a spend, so its "
        "mean lies above its median." + f" Money is in {results.currency}." * bool(results.currency)
    ]
    dearest = prediction.units.nlargest(_WORST, "cost")
    rows = [
        [str(row.Index), money(row.cost), f"{money(row.cost_lower)} to {money(row.cost_upper)}"]
        for row in dearest.itertuples()
    ]
    tables = [Table("The dearest units", ["Unit", "Mean spend", interval], rows)]
    charts = [_spend_chart(prediction)]
    if checked.replacements is not None:
        tables.append(_replacements_table(checked.replacements, interval, unit))
    if checked.backtest and (backtest := checked.backtest.cost):
        charts.append(backtest_chart(backtest))
        title, rival = "Back-test of the spend", "At a constant rate and price"
        tables.append(backtest_table(title, backtest, rival, money))
    folded = [
        parameter_table(Fitted(fit, None), prediction.probability)._replace(
            title=f"What {_ORDERS[event]} costs"
        )
        for event, fit in prediction.cost_fits.items()
    ]
    figures = [figure(chart, unit, is_large=True) for chart in charts if chart]
    return Section(f"Spend: {name}", text, tables, figures, folded=folded, figures_first=True)


def _replacements_table(table: pd.DataFrame, interval: str, unit: str) -> Table:
    rows = [
        [
            str(row.Index),
            money(row.new_cost),
            _between(row.saving, row.saving_lower, row.saving_upper),
            money(row.payback, 2) if row.payback < np.inf else "never",
            percent(row.probability_first),
        ]
        for row in table[:_WORST].itertuples()
    ]
    payback = headed("Payback", unit)
    header = ["Unit", "Spend if new", f"Saving ({interval})", payback, "Saves most"]
    note = (
        "A new unit has the old one's use and PM, and is otherwise a typical one of this log. Only "
        "the cost of orders counts, not lost output. Payback takes the mean saving to last."
    )
    return Table("Which unit to replace first", header, rows, note)


def rankings_section(name: str, checked: Checked, results: Results) -> Section | None:
    if not checked.rankings:
        return None
    text = (
        "The charts share out what the log records, and its cost and availability count planned "
        "work too. Ranks go by a pooled rate, which allows for time in service and for luck."
    )
    figures, tables, folded, unit = [], [], [], results.time_unit
    for by, ranking in checked.rankings.items():
        recorded = [measure for measure in MEASURES if ranking[measure].notna().any()]
        figures += [figure(pareto_chart(ranking, measure), unit) for measure in recorded]
        tables.append(_ranks_table(by, ranking[:_WORST], checked.prediction.probability, unit))
        folded.append(_record_table(by, ranking, unit))
    return Section(
        f"Bad actors: {name}", [text], tables, figures, folded=folded, figures_first=True
    )


def _ranks_table(by: str, ranking: pd.DataFrame, probability: float, unit: str) -> Table:
    measure = _measure_of(ranking)
    rates = ranking[[RATES[measure] + end for end in ("", "_lower", "_upper")]].to_numpy()
    rows = [
        [
            str(row.Index),
            _between(*rate),
            f"{row.rank} ({row.rank_lower} to {row.rank_upper})",
            percent(np.clip(row.probability_worst, 0.001, 0.99)),
        ]
        for row, rate in zip(ranking.itertuples(), rates, strict=True)
    ]
    per = unit.removesuffix("s") if len(unit) > 3 else unit or "unit of time"
    header = [by[:1].upper() + by[1:], f"Pooled {measure} per {per}", "Rank", "Is the worst"]
    note = f"A rate is that of one unit. Intervals are {100 * probability:g}%."
    return Table(f"The worst by {by}", header, rows, note)


def _record_table(by: str, ranking: pd.DataFrame, unit: str) -> Table:
    titles = {
        "failures": "Failures",
        "downtime": headed("Downtime", unit),
        "cost": "Cost",
        "mtbf": headed("MTBF", unit),
        "mttr": headed("MTTR", unit),
        "availability": "Availability",
    }
    record = ranking[[*titles]].replace(np.inf, np.nan).dropna(axis=1, how="all")
    table = Table.of(f"The record by {by}", record.rename(columns=titles))
    shown = {"failures": "{:,}".format, "availability": _availability}
    cells = record[: len(table.rows)].transform({key: shown.get(key, money) for key in record})
    return table._replace(rows=[[*map(str, row)] for row in cells.itertuples()])


def _availability(up: float) -> str:
    return MISSING if np.isnan(up) else rounded(100 * up, max(3 * (1 - up), 1e-4)) + "%"
