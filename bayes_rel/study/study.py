"""A whole study: checked from end to end before any work, then run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayes_rel.core.arguments import build
from bayes_rel.core.band import PROBABILITY
from bayes_rel.core.errors import InputError, located, warn_caller
from bayes_rel.core.files import PathLike
from bayes_rel.core.progress import log
from bayes_rel.core.workers import connected
from bayes_rel.decisions.sweep import Sweep, on_scheduler
from bayes_rel.models.recurrent.fleet import FleetModel, model_for_horizon
from bayes_rel.report.results import Fitted, Results
from bayes_rel.study.decisions import policies_of, subjects_of
from bayes_rel.study.document import Document, time_unit_of
from bayes_rel.study.elements import Elements
from bayes_rel.study.fits import FitPlan
from bayes_rel.study.output import Output
from bayes_rel.study.predictions import PredictionPlan, prediction_plans, predictions_of
from bayes_rel.system.draws import Draws
from bayes_rel.system.plant import Plant, check_settings
from bayes_rel.system.results.forecast import forecast_of
from bayes_rel.system.settings import Settings


def run_study(path: PathLike, output: PathLike | None = None, *, scheduler: Any = None) -> Results:
    """Run a study file: its fits, its system and its decisions.

    Parameters
    ----------
    path : str or path
        The study's TOML file.
    output : str or path, optional
        A folder to write the report, results and fits to.
    scheduler : str or dask.distributed.Client, optional
        A Dask cluster, in place of the study's own.

    Returns
    -------
    Results
        All that the study found. Its warnings are also issued as `BayesRelWarning`.
    """
    results = Study.read(path).run(output, scheduler)
    warn_caller(results.warnings)
    return results


def fit_file(file: Path, table: Mapping[str, Any], folder: Path | None) -> Results:
    """Run one [fits.NAME] table, named after its data file."""
    plan = FitPlan.of_file(file, table)
    output = Output(folder)
    results = Results(
        title=f"{file.name}: {plan.problem.model.name}",
        time_unit=plan.problem.records.time_unit or "",
        fits=output.fit({file.stem: plan}),
    )
    output.write(results)
    return results


def forecast_file(
    file: Path, table: Mapping[str, Any], horizon: float, folder: Path | None
) -> Results:
    """The same, with a prediction. Keys of [predictions.NAME] may stand among the fit's."""
    of_prediction = {key: table[key] for key in ("pm_every", "backtest") if key in table}
    table = {"model": "fleet", "method": "bayes"} | {
        k: x for k, x in table.items() if k not in of_prediction
    }
    plan = FitPlan.of_file(file, table)
    asked = {file.stem: PredictionPlan(fit=file.stem, horizon=horizon, **of_prediction)}
    asked[file.stem].check({file.stem: plan.stand_in()})
    model, records = plan.problem.model, plan.problem.records
    if isinstance(model, FleetModel):
        plan = replace(plan, problem=model_for_horizon(model, records, horizon).pose(records))
    output = Output(folder)
    fits = output.fit({file.stem: plan})
    results = Results(
        title=f"{file.name}: forecast",
        time_unit=records.time_unit or "",
        fits=fits,
        predictions=predictions_of(
            asked, {file.stem: fits[file.stem].main}, PROBABILITY, plan.sampling.seed or 0
        ),
    )
    output.write(results)
    return results


@dataclass(frozen=True, eq=False)
class Study:
    """`outline` is the study's system built on stand-in fits."""

    document: Document
    plans: Mapping[str, FitPlan]
    outline: Elements
    settings: Settings
    predictions: Mapping[str, PredictionPlan]

    @classmethod
    def read(cls, path: PathLike) -> Study:
        document, plans = Document.read(path), {}
        with located(path):
            for name, table in document.named("fits").items():
                with located(f"fits.{name}"):
                    plans[name] = FitPlan.read(table, document)
            _time_unit(document, plans)
            stand_ins = {name: plan.stand_in() for name, plan in plans.items()}
            outline = Elements(document, stand_ins)
            with located("simulation"):
                # Without a system, the horizon has no use but the other settings still do.
                defaults = {"seed": 0} | ({} if outline.system else {"horizon": 1e100})
                settings = build(Settings, defaults | document.table("simulation"))
            if outline.system:
                with _by_rows(document):
                    Plant.of(outline.system, Draws(1, 0))
                with located("simulation"):
                    check_settings(outline.system, settings)
            policies = policies_of(document, outline, stand_ins, FitPlan.stand_in)
            for name, policy in policies.items():
                with located(f"decisions.{name}"):
                    policy._check()
            if not (plans or outline.system or policies):
                raise InputError(
                    "there is nothing to do. Add fits, decisions, or [gates] and [simulation]."
                )
            return cls(document, plans, outline, settings, prediction_plans(document, stand_ins))

    def run(self, folder: PathLike | None = None, scheduler: Any = None) -> Results:
        output = Output(folder)
        with located(self.document.path), connected(scheduler or self.settings.scheduler) as client:
            results = self._results(
                output.fit(self.plans, client), replace(self.settings, scheduler=client)
            )
        output.write(results)
        return results

    def _results(self, fits: Mapping[str, Fitted], settings: Settings) -> Results:
        document = self.document
        used = {name: fitted.main for name, fitted in fits.items()}
        elements, decisions = Elements(document, used), {}
        forecast = forecast_of(elements.system, settings) if elements.system else None
        for name, policy in policies_of(
            document, elements, used, lambda plan: plan.run().main
        ).items():
            log.info("Deciding %s", name)
            if isinstance(policy, Sweep):
                policy = on_scheduler(policy, settings.scheduler)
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
            predictions=predictions_of(
                self.predictions, used, settings.probability, settings.seed, settings.scheduler
            ),
            seed=settings.seed if decisions else None,
            notes=tuple(elements.notes(subjects_of(document))),
        )


@contextmanager
def _by_rows(document: Document) -> Iterator[None]:
    """A system names a component by its key, and the user must be sent to its row."""
    try:
        yield
    except InputError as error:
        for name, place in document.places.items():
            if str(error).startswith((f"components.{name}: ", f"components.{name}.")):
                raise InputError(f"{place}: {str(error).partition(': ')[2]}") from None
        raise


def _time_unit(document: Document, plans: Mapping[str, FitPlan]) -> str:
    return time_unit_of(document, {name: plan.problem.records for name, plan in plans.items()})
