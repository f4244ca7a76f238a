"""The track record in the report: earlier forecasts beside what has followed them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from bayes_rel.core.digits import MISSING, exact
from bayes_rel.core.errors import counted
from bayes_rel.report.money_sections import money
from bayes_rel.report.results import Results
from bayes_rel.report.sections import Section, Table


def track_record_answer(results: Results) -> Iterator[str]:
    if not (scored := [entry for entry in results.track_record if entry["forecast"]]):
        return
    costs, last = [entry["cost"] for entry in scored if entry["cost"]], scored[-1]
    yield (
        f"Track record: of {counted(len(scored), 'earlier forecast')}, the interval of failures "
        f"has held in {sum(entry['held'] for entry in scored)}"
        + f", and that of spend in {sum(cost['held'] for cost in costs)}"
        * bool(costs)
        + f". That of {last['as_of']} expected {_interval(last, exact)} in the "
        f"{_elapsed(last)} that followed, and {last['actual']:,} came."
    )


def _interval(score: Mapping[str, Any], shown: Callable[[float], str]) -> str:
    return f"{shown(score['forecast']['lower'])} to {shown(score['forecast']['upper'])}"


def _elapsed(entry: Mapping[str, Any]) -> str:
    elapsed = float(f"{entry['elapsed']:.4g}")
    return f"{exact(elapsed)} {entry['time_unit']}"


def _cells(score: Mapping[str, Any], shown: Callable[[float], str]) -> list[str]:
    if not score["forecast"]:
        return [MISSING] * 3
    return [_interval(score, shown), shown(score["actual"]), "yes" if score["held"] else "no"]


def track_record_section(results: Results) -> Section | None:
    header, rows = ["Made as of", "Scored over", "Expected", "Came", "Held"], defaultdict(list)
    for entry in results.track_record:
        name, when = entry["prediction"], [entry["as_of"], _elapsed(entry)]
        rows[f"{name}: failures"].append([*when, *_cells(entry, exact)])
        if entry["cost"]:
            rows[f"{name}: spend"].append([*when, *_cells(entry["cost"], money)])
    text = (
        "These forecasts were written to this folder before the rows that they are scored on. One "
        "whose horizon has not passed is scored as far as the rows go."
    )
    tables = [Table(title, header, cells) for title, cells in rows.items()]
    return Section("Track record", [text], tables=tables) if tables else None
