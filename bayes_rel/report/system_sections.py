"""A system in the report: the answer, the bands, and who is to blame."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayes_rel.band import Value
from bayes_rel.charts import Chart, Series
from bayes_rel.errors import counted, listing
from bayes_rel.report.digits import MISSING, exact, precision_of, shown
from bayes_rel.report.figures import figure
from bayes_rel.report.results import Results
from bayes_rel.report.sections import Section, Table
from bayes_rel.system.elements.gates import inputs_first
from bayes_rel.system.elements.imported import ImportedEvent
from bayes_rel.system.elements.load_sharing import LoadSharingGroup
from bayes_rel.system.elements.standby import Standby
from bayes_rel.system.elements.stored import StoredUnit
from bayes_rel.system.results.diagram import tree_chart
from bayes_rel.system.results.forecast import CURVES, Forecast

_SHARES = ("reliability", "unreliability", "availability", "mean_availability")
_LEADING_ROWS = 12
_MOST_LISTED = 1000
_IMPORTANCE = {
    "Who is to blame": (
        {"failure_share": "Share of failures", "downtime_share": "Share of downtime"},
        "Each outage is put down to the component or common cause whose event began it, and to "
        "the gates through which that reached the top.",
    ),
    "What a change would do": (
        {
            "fussell_vesely": "Fussell–Vesely",
            "birnbaum": "Birnbaum",
            "risk_achievement_worth": "RAW",
            "risk_reduction_worth": "RRW",
        },
        "If an event could not happen, the chance of being down at the horizon would fall by the "
        "Fussell–Vesely share, or by the factor RRW. If it were certain, the chance would rise by "
        "the factor RAW. Birnbaum's measure is the difference between the two cases.",
    ),
}
# Below this, a chance of failure is drawn on a logarithmic scale.
_SMALL = 0.05
# Reliability is 1 less unreliability, so below this it is rounding error.
_NEXT_TO_NONE = 1e-13


def at_horizon(forecast: Forecast) -> dict[str, Value]:
    probability = forecast._settings.probability
    rows = forecast.summary().iterrows()
    return {str(name): Value(**row.to_dict(), probability=probability) for name, row in rows}


def phrase(value: Value, unit: str = "", *, share: bool = False) -> str:
    """'0.82 (90% band 0.70 to 0.91)', or the simulation's error where there is no band."""
    texts, unit = shown(value, share=share), f" {unit}".rstrip()
    if value.upper > value.lower:
        band = f"{100 * value.probability:g}% band {texts['lower']} to {texts['upper']}"
        return f"{texts['mean']}{unit} ({band})"
    return (
        texts["mean"]
        + unit
        + (f" (standard error {texts['mc_error']})" if precision_of(value) else "")
    )


def system_answer(forecast: Forecast, time_unit: str) -> list[str]:
    values, period = at_horizon(forecast), f"{exact(forecast.horizon)} {time_unit}".strip()
    sentences = []
    if "reliability" in values:
        name = "unreliability" if values["unreliability"].mean < _SMALL else "reliability"
        event = "fails" if name == "unreliability" else "does not fail"
        chance = phrase(values[name], share=True)
        if values["reliability"].mean < _NEXT_TO_NONE:
            chance = "too small for this method to tell from 0"
        sentences.append(f"The chance that the system {event} within {period} is {chance}.")
        if forecast.plug_in and name in (point := at_horizon(forecast.plug_in)):
            text = shown(replace(values[name], mean=point[name].mean), share=True)
            sentences.append(f"The point estimates alone would give {text['mean']}, with no band.")
    elif "availability" in values:
        chance = phrase(values["availability"], share=True)
        sentences.append(f"The chance that the system is up at {period} is {chance}.")
    if "expected_failures" in values:
        sentences.append(
            f"The expected number of system failures is {phrase(values['expected_failures'])}."
        )
    if "mean_availability" in values:
        sentences.append(
            f"Its mean availability is {phrase(values['mean_availability'], share=True)}."
        )
    if "mttf" in values:
        sentences.append(_mttf_sentence(values["mttf"], time_unit))
    return sentences


def _mttf_sentence(mttf: Value, time_unit: str) -> str:
    if not mttf.upper > mttf.lower:
        return f"Its mean time to first failure is {phrase(mttf, time_unit)}."
    # An MTTF's posterior has so long a tail that its mean says little.
    median = phrase(replace(mttf, mean=mttf.median, mc_error=0.0), time_unit)
    return f"Its mean time to first failure has a posterior median of {median}."


def tree_section(forecast: Forecast) -> Section:
    system = forecast.system
    listed: list[Any] = [*system.components[:_MOST_LISTED], *system.common_cause]
    settings = [[one.name, repr(one)] for one in listed]
    groups: list[Any] = [
        one
        for one in inputs_first(system.top)
        if isinstance(one, Standby | LoadSharingGroup | StoredUnit)
    ]
    imported = _imported(forecast)
    planned = [system.overhaul] if system.overhaul else []
    settings += [[one.name, repr(one)] for one in groups + planned]
    causes = [
        f"The common cause {one.name} strikes {listing(member.name for member in one.members)}."
        for one in system.common_cause[:_LEADING_ROWS]
    ]
    cut = f"The first {_MOST_LISTED:,} components." * (len(system.components) > _MOST_LISTED)
    return Section(
        "The system",
        [
            f"It has {counted(len(system.components), 'component')}"
            + f" and {counted(len(groups), 'group')}" * bool(groups)
            + f", and {counted(len(imported), 'basic event')} from Open-PSA files" * bool(imported)
            + ".",
            *causes,
        ],
        figures=[figure(tree_chart(system.top), "")],
        folded=[Table("Every setting", ["", "As given"], settings, cut)] * bool(settings),
    )


def _imported(forecast: Forecast) -> list[ImportedEvent]:
    return [one for one in inputs_first(forecast.system.top) if isinstance(one, ImportedEvent)]


def sources_section(results: Results) -> Section | None:
    shares = dict(list(results.band_sources.items())[:_LEADING_ROWS])
    if not shares:
        return None
    first, rest = next(iter(shares)), 1 - sum(results.band_sources.values())
    text = [
        f"More data on {first} would narrow the band most: it accounts for {shares[first]:.0%} of "
        "the variance of reliability at the horizon."
    ]
    if rest > 0.1:
        text.append(
            f"About {rest:.0%} comes from sources acting together, and from units' hidden states."
        )
    return Section(
        "What widens the band",
        text,
        figures=[figure(_bars("", "Share of the band's variance", shares), "")],
    )


def _bars(title: str, label: str, values: Mapping[str, float]) -> Chart:
    bars = Series("", list(values.values()), range(len(values)), style="bars")
    return Chart(
        title, label, "", (bars,), y_ticks=tuple(values), size=(5.2, 0.9 + 0.25 * len(values))
    )


def bands_section(forecast: Forecast, results: Results) -> Section:
    values = at_horizon(forecast)
    small = "unreliability" in values and 0 < values["unreliability"].mean < _SMALL
    skipped = "reliability" if small else "unreliability"
    curves = [name for name in CURVES if name != skipped and getattr(forecast, name) is not None]
    charts = [forecast.chart(name, log=name == "unreliability") for name in curves]
    point = at_horizon(forecast.plug_in) if forecast.plug_in else {}
    rows = []
    for name, value in values.items():
        texts = shown(value, share=name in _SHARES)
        band = f"{texts['lower']} to {texts['upper']}" if value.upper > value.lower else MISSING
        at_mle = shown(point[name], share=name in _SHARES)["mean"] if name in point else MISSING
        label = "MTTF" if name == "mttf" else name.replace("_", " ").capitalize()
        rows.append([label, texts["mean"], band, texts["mc_error"], *[at_mle] * bool(point)])
    header = [
        "",
        "Mean",
        f"{100 * results.probability:g}% band",
        "Standard error",
        *["At the MLE"] * bool(point),
    ]
    return Section(
        "Bands",
        [
            f"A band holds the true curve with {100 * results.probability:g}% probability, given "
            "the data, the priors and the models. It shows what is not known about the plant; the "
            "standard error shows only what is left of the computation's own noise."
        ],
        tables=[Table(f"At {exact(forecast.horizon)} {results.time_unit}".strip(), header, rows)],
        figures=[figure(chart, results.time_unit) for chart in charts],
    )


def importance_section(forecast: Forecast) -> Section | None:
    known = {
        name: {measure: value for measure, value in measures.items() if not math.isnan(value.mean)}
        for name, measures in forecast.importance.items()
        if name != forecast.system.top.name
    }
    text, tables, folded = [], [], []
    for title, (measures, meaning) in _IMPORTANCE.items():
        names = [name for name, own in known.items() if measures.keys() & own.keys()]
        given = [measure for measure in measures if any(measure in known[name] for name in names)]
        leading = [measure for measure in given if measure.endswith("_share")] or given[:1]
        names.sort(key=lambda n: -max(known[n][m].mean if m in known[n] else 0 for m in leading))
        header = ["", *(measures[measure] for measure in given)]
        rows = [
            [name, *(_brief(known[name].get(measure)) for measure in given)]
            for name in names[:_MOST_LISTED]
        ]
        text += [meaning] * bool(rows)
        tables += [Table(title, header, rows[:_LEADING_ROWS])] * bool(rows)
        folded += [Table(f"{title}: the others", header, rows[_LEADING_ROWS:])] * (
            len(rows) > _LEADING_ROWS
        )
    if (cut_sets := forecast.cut_sets) is not None:
        rows = [[", ".join(names), _brief(chance)] for names, chance in cut_sets.leading]
        chances = any(chance for _, chance in cut_sets.leading)
        title = (
            f"The {'likeliest' if chances else 'smallest'} of "
            f"{counted(cut_sets.count, 'minimal cut set')}"
        )
        folded.append(
            Table(
                title,
                ["Events", "Chance at the horizon"][: 1 + chances],
                [row[: 1 + chances] for row in rows],
            )
        )
    return Section("Importance", text, tables=tables, folded=folded) if tables or folded else None


def _brief(value: Value | None) -> str:
    if value is None:
        return MISSING
    texts = shown(value, share=True)
    banded = value.upper > value.lower
    return f"{texts['mean']} ({texts['lower']} to {texts['upper']})" if banded else texts["mean"]


def system_assumptions(forecast: Forecast) -> list[str]:
    settings = forecast._settings
    work = f"{counted(forecast.draws, 'draw')}"
    if forecast.replications:
        work += f" with {forecast.replications:,} histories each"
    idle = "keep running" if settings.age_while_down else "idle, and neither age nor meet shocks"
    crews = counted(settings.crews, "repair crew") if settings.crews else "a crew for every repair"
    files = dict.fromkeys(file for one in _imported(forecast) for file in one.files.items())
    return [
        f"Method: {forecast.method}; {work}; seed {forecast.seed}.",
        f"While the system is down, working components {idle}.",
        f"The plant has {crews}.",
        *(f"The tree is read from {name}, whose SHA-256 is {digest}." for digest, name in files),
    ]
