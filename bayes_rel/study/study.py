"""A whole study: checked from end to end before any work, then run."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayes_rel.arguments import build
from bayes_rel.errors import InputError, located, tell
from bayes_rel.files import PathLike, check_folder, write_files
from bayes_rel.progress import log
from bayes_rel.records.clock import SECONDS
from bayes_rel.report.page import render
from bayes_rel.report.results import Fitted, Results, to_json
from bayes_rel.study.decisions import policies_of, subjects_of
from bayes_rel.study.document import Document
from bayes_rel.study.elements import Elements
from bayes_rel.study.fits import FitPlan, file_name
from bayes_rel.system.draws import Draws
from bayes_rel.system.plant import Plant
from bayes_rel.system.settings import Settings

# Fits wait here until the whole run has succeeded, so that a run that is cut short loses none.
_PENDING = ".unfinished"


def run_study(path: PathLike, output: PathLike | None = None) -> Results:
    """Run a study file. With `output`, write the report, results and fits to that folder."""
    results = Study.read(path).run(output)
    tell(results.warnings)
    return results


def fit_file(file: Path, table: Mapping[str, Any], output: Path | None) -> Results:
    """Run one [fits.NAME] table, named after its data file."""
    plan = FitPlan.read({**table, "data": str(file)}, Document(Path("study.toml"), {}))
    folder = None if output is None else check_folder(output)
    with located(file):
        fitted, is_saved = _fitted(plan, folder, file_name(file.stem))
    results = Results(
        title=f"{file.name}: {plan.problem.model.name}",
        time_unit=plan.problem.records.time_unit or "",
        fits={file.stem: fitted},
    )
    if folder is not None:
        write_output(results, folder, [] if is_saved else [file.stem])
    return results


@dataclass(frozen=True, eq=False)
class Study:
    """`outline` is the study's system built on stand-in fits."""

    document: Document
    plans: Mapping[str, FitPlan]
    outline: Elements
    settings: Settings

    @classmethod
    def read(cls, path: PathLike) -> Study:
        document, plans = Document.read(path), {}
        with located(path):
            for name, table in document.named("fits").items():
                with located(f"fits.{name}"):
                    plans[name] = FitPlan.read(table, document)
            if len({name.casefold() for name in plans}) < len(plans):
                raise InputError("fits: two names differ only in letter case. Rename one.")
            _time_unit(document, plans)
            stand_ins = {name: plan.stand_in() for name, plan in plans.items()}
            outline = Elements(document, stand_ins)
            with located("simulation"):
                # Without a system, the horizon has no use but the other settings still do.
                defaults = {"seed": 0} | ({} if outline.system else {"horizon": 1})
                settings = build(Settings, defaults | document.table("simulation"))
            if outline.system:
                Plant.of(outline.system, Draws(1, 0))
            policies = policies_of(document, outline, stand_ins, FitPlan.stand_in)
            for name, policy in policies.items():
                with located(f"decisions.{name}"):
                    policy._check()
            if not (plans or outline.system or policies):
                raise InputError(
                    "there is nothing to do. Add fits, decisions, or [gates] and [simulation]."
                )
        return cls(document, plans, outline, settings)

    def run(self, output: PathLike | None = None) -> Results:
        folder = None if output is None else check_folder(output)
        with located(self.document.path):
            fits, unsaved = {}, []
            for name, plan in self.plans.items():
                log.info("Fitting %s", name)
                with located(f"fits.{name}"):
                    fits[name], is_saved = _fitted(plan, folder, file_name(name))
                unsaved += [] if is_saved else [name]
            results = self._results(fits)
        if folder is not None:
            write_output(results, folder, unsaved)
        return results

    def _results(self, fits: Mapping[str, Fitted]) -> Results:
        document, settings = self.document, self.settings
        used = {name: fitted.main for name, fitted in fits.items()}
        elements, decisions = Elements(document, used), {}
        forecast = elements.system._evaluate(settings) if elements.system else None
        for name, policy in policies_of(
            document, elements, used, lambda plan: plan.run([])[0].main
        ).items():
            log.info("Deciding %s", name)
            with located(f"decisions.{name}"):
                decisions[name] = policy._decide(
                    settings.draws, settings.seed, settings.probability
                )
        return Results(
            title=document.title,
            time_unit=_time_unit(document, self.plans),
            probability=settings.probability,
            fits=fits,
            forecast=forecast,
            decisions=decisions,
            seed=settings.seed if decisions else None,
            notes=tuple(elements.notes(subjects_of(document))),
        )


def _time_unit(document: Document, plans: Mapping[str, FitPlan]) -> str:
    """The study's one unit of time. Fits of dated logs know theirs, and must agree with it."""
    unit = document.time_unit
    for name, plan in plans.items():
        own = plan.problem.records.time_unit
        if own and unit and SECONDS[own] != SECONDS.get(unit.casefold()):
            raise InputError(
                f"fits.{name}: it counts time in {own}, but the study in {unit}. Give the study "
                "one time_unit, and fit every log in it."
            )
        unit = unit or own or ""
    return unit


def _fitted(plan: FitPlan, folder: Path | None, name: str) -> tuple[Fitted, bool]:
    """The fit, and whether the output folder holds it already."""
    if folder is None:
        return plan.run([])[0], False
    final, pending = folder / "fits" / name, folder / _PENDING / name
    fitted, source = plan.run([final, pending])
    if source is None and fitted.posterior is not None and plan.given is None:
        fitted.posterior.save(pending)
    return fitted, source == final


def write_output(results: Results, folder: Path, fits: list[str]) -> None:
    from bayes_rel.inference.saving import to_bytes

    contents = {
        folder / "fits" / file_name(name): to_bytes(results.fits[name].main) for name in fits
    }
    contents[folder / "report.html"] = render(results).encode()
    contents[folder / "bands.csv"] = results.bands_csv().encode()
    contents[folder / "results.json"] = to_json(results.to_dict()).encode()
    write_files(contents)
    with suppress(OSError):
        shutil.rmtree(folder / _PENDING)
