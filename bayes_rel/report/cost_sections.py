"""A system's costs in the report: by kind and by component, with its spares and crews."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from bayes_rel.core.band import Value, shown
from bayes_rel.core.digits import MISSING, percent, rounded
from bayes_rel.core.errors import counted, listing
from bayes_rel.report.results import Results
from bayes_rel.report.sections import Section, Table, headed, interval_of
from bayes_rel.system.results.forecast import Forecast

_LEADING_ROWS, _MOST_LISTED = 12, 1000
_KINDS = {
    "repair": "Repairs",
    "pm": "PM",
    "holding": "Holding spares",
    "overhaul": "Overhauls",
    "failures": "System failures",
    "downtime": "Downtime",
    "lost_production": "Lost production",
}


def cost_answer(forecast: Forecast) -> list[str]:
    """The largest kinds of cost, and the components that lose the most production."""
    sentences, costs = [], _incurred(forecast)
    if len(costs) > 1:
        whole = sum(cost.mean for cost in costs.values())
        parts = (
            f"{_KINDS[kind] if kind == 'pm' else _KINDS[kind].lower()} {percent(cost.mean / whole)}"
            for kind, cost in costs.items()
        )
        sentences.append(f"The cost is made up of: {', '.join(parts)}.")
    shares = _production_shares(forecast)
    if len(shares) > 1:
        worst = sorted(shares, key=lambda name: -shares[name])[:4]
        named = listing(f"{name} ({percent(shares[name])})" for name in worst)
        sentences.append(f"The components that lose the most production are {named}.")
    return sentences


def _incurred(forecast: Forecast) -> dict[str, Value]:
    costs = sorted((forecast.costs or {}).items(), key=lambda item: -item[1].mean)
    return {kind: cost for kind, cost in costs if cost.mean > 0}


def _production_shares(forecast: Forecast) -> dict[str, float]:
    names = () if forecast.components is None else forecast.components.index
    shares = {name: forecast.importance[name].get("production_share") for name in names}
    return {name: share.mean for name, share in shares.items() if share and share.mean > 0}


def cost_section(forecast: Forecast, results: Results) -> Section | None:
    text, tables, folded = [], [], []
    if costs := _incurred(forecast):
        tables.append(_by_kind(forecast, costs, results))
    if (components := forecast.components) is not None and len(components):
        for table in _by_component(forecast, components, results):
            tables.append(table._replace(rows=table.rows[:_LEADING_ROWS]))
            if others := table.rows[_LEADING_ROWS:]:
                folded.append(Table(f"{table.title}: the others", table.header, others))
    if (spares := forecast.spares) is not None and len(spares):
        header = ["Pool", "Demands", "Stock-outs", "Met from stock"]
        rows = [
            [
                str(name),
                *map(_figures, pool[["demands", "stock_outs"]]),
                percent(pool["fill_rate"]) if pool["demands"] else MISSING,
                _figures(pool["waiting"]),
            ]
            for name, pool in spares.iterrows()
        ]
        tables.append(Table("Spares", [*header, headed("Waiting", results.time_unit)], rows))
    if (crews := forecast.crews) and (utilisation := crews["utilisation"]) is not None:
        waiting = f"{_figures(crews['waiting'] or 0)} {results.time_unit}".strip()
        text.append(
            f"With {counted(forecast._settings.crews or 0, 'repair crew')}, a crew is busy for "
            f"{percent(utilisation)} of the time, and repairs wait for one for {waiting} in all."
        )
    title = "Cost and work" if costs else "Work"
    return Section(title, text, tables=tables, folded=folded) if tables else None


def _by_kind(forecast: Forecast, costs: dict[str, Value], results: Results) -> Table:
    assert forecast.expected_cost is not None
    whole = forecast.expected_cost
    rows = [
        [label, shown(cost)["mean"], interval_of(cost), percent(cost.mean / whole.mean)]
        for label, cost in (*((_KINDS[kind], x) for kind, x in costs.items()), ("In all", whole))
    ]
    interval = f"{100 * results.probability:g}% credible interval"
    header = ["", headed("Mean", results.currency), interval, "Fraction"]
    is_discounted = bool(forecast._settings.discount_rate)
    note = "The means add up, and the ends of the intervals do not."
    return Table(f"{'Discounted cost' if is_discounted else 'Cost'} by kind", header, rows, note)


def _by_component(
    forecast: Forecast, components: pd.DataFrame, results: Results
) -> Iterator[Table]:
    """The worst first: by lost production, or else by cost, or else by downtime."""
    shares = _production_shares(forecast)
    table = components.assign(share=[shares.get(name, 0.0) for name in components.index])
    order = [key for key in ("share", "cost", "downtime") if key in table]
    table = table.sort_values(order, ascending=False)[:_MOST_LISTED]

    def of(title: str, labels: dict[str, str], note: str) -> Table:
        rows = [
            [str(name), *((percent if key == "share" else _figures)(row[key]) for key in labels)]
            for name, row in table.iterrows()
        ]
        return Table(title, ["", *labels.values()], rows, note)

    losses = {"cost": headed("Repairs and PM", results.currency), "share": "Of lost production"}
    if losses := {key: label for key, label in losses.items() if key in table and table[key].any()}:
        yield of("Loss by component", losses, "")
    work = {"failures": "Failures", "pm": "PM"}
    work |= {key: headed(key.capitalize(), results.time_unit) for key in ("downtime", "waiting")}
    yield of(
        "Work by component",
        work,
        "Means over the horizon. Downtime is the component's own, whether or not the system is "
        "down. Waiting is for a delay, a spare or a crew.",
    )


def _figures(mean: float) -> str:
    """Two or three, which is about what a simulation knows of one component."""
    return rounded(mean, mean / 30)
