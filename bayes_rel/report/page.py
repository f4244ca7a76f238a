"""The report: one self-contained HTML file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from bayes_rel.arguments import text
from bayes_rel.errors import InputError
from bayes_rel.files import PathLike, write_files
from bayes_rel.inference.fit import Fit
from bayes_rel.progress import progress
from bayes_rel.report import fit_sections, system_sections
from bayes_rel.report.results import Fitted, Results
from bayes_rel.report.sections import Section, Table
from bayes_rel.system.forecast import Forecast

_LIBRARIES = ("bayes-rel", "pymc", "nutpie", "numba", "numpy", "scipy")


def write_report(
    subject: Results | Forecast | Fit | Mapping[str, Fit],
    path: PathLike,
    *,
    title: str | None = None,
    time_unit: str | None = None,
) -> Path:
    """Write a report of a forecast with its fits, of a fit, of fits by name, or of a study."""
    results = _results_of(subject)
    if title is not None:
        results = replace(results, title=text("title", title))
    if time_unit is not None:
        results = replace(results, time_unit=text("time_unit", time_unit))
    write_files({Path(path): render(results).encode()})
    return Path(path)


def _results_of(subject: object) -> Results:
    if isinstance(subject, Results):
        return subject
    if isinstance(subject, Forecast):
        fits = {name: Fitted.with_estimate(fit) for name, fit in subject.fits.items()}
        return Results(fits=fits, forecast=subject, probability=subject._settings.probability)
    if isinstance(subject, Fit):
        subject = {subject.model.name: subject}
    if isinstance(subject, Mapping) and all(isinstance(fit, Fit) for fit in subject.values()):
        return Results(fits={str(name): Fitted.with_estimate(fit) for name, fit in subject.items()})
    raise InputError(f"a report is of a forecast or of fits, not of {type(subject).__name__}.")


def answer(results: Results) -> list[str]:
    """The findings in plain sentences."""
    if results.forecast is not None:
        return system_sections.system_answer(results.forecast, results.time_unit)
    return [fit_sections.fit_answer(name, fitted, results) for name, fitted in results.fits.items()]


def render(results: Results) -> str:
    import jinja2

    sections: list[Section | None] = []
    if (forecast := results.forecast) is not None:
        sections += [
            system_sections.bands_section(forecast, results),
            system_sections.importance_section(forecast),
        ]
    with progress("Checking the fits and writing the report"):
        sections += [fit_sections.fit_section(*named, results) for named in results.fits.items()]
        sections.append(_record(results))
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("bayes_rel.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return pages.get_template("report.html").render(
        title=results.title,
        answer=answer(results),
        warnings=results.warnings,
        sections=[section for section in sections if section],
    )


def _record(results: Results) -> Section:
    points = system_sections.system_assumptions(results.forecast) if results.forecast else []
    points.append("Versions: " + ", ".join(f"{name} {version(name)}" for name in _LIBRARIES) + ".")
    rows = [
        [
            name,
            Path(fitted.main.records.source).name,
            str(fitted.posterior.seed) if fitted.posterior else "",
            fitted.main.records.digest,
        ]
        for name, fitted in results.fits.items()
    ]
    data = Table("", ["Fit", "Data", "Seed", "SHA-256 of the records as read"], rows)
    return Section("Assumptions and record", tables=[data] * bool(rows), points=points)
