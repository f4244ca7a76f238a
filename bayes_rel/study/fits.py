"""A study's [fits.NAME] tables: read and checked first, fitted later."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayes_rel.core.band import PROBABILITY
from bayes_rel.core.errors import BayesRelError, InputError
from bayes_rel.core.files import read_bytes
from bayes_rel.core.rules import keys_of
from bayes_rel.inference.likelihood import Maximum
from bayes_rel.inference.mcmc.trace import Sampling
from bayes_rel.inference.model import problem_of
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.average import posterior_of
from bayes_rel.inference.results.estimate import Estimate, find_estimate
from bayes_rel.inference.results.fit import Fit
from bayes_rel.inference.results.posterior import Posterior
from bayes_rel.models.covariates import _cells, series_names
from bayes_rel.models.registry import MODELS, load, make_model
from bayes_rel.records.parsing.sheet import header_key
from bayes_rel.records.table import Records, read_any
from bayes_rel.report.results import Fitted
from bayes_rel.spec.file import StudyFile
from bayes_rel.spec.keys import SAMPLING_DEFAULTS, SAVED, kind_of, model_keys, reader_keys
from bayes_rel.spec.mistakes import KeyPath, Mistakes
from bayes_rel.spec.references import as_names
from bayes_rel.study.document import Document


@dataclass(frozen=True, eq=False)
class FitPlan:
    """What to fit, and how. `given` is a saved fit that the study names instead of data."""

    problem: Problem
    method: str
    sampling: Sampling
    given: Fit | None = None
    given_in: Path | None = None

    @classmethod
    def of_file(cls, file: Path, table: Mapping[str, Any]) -> FitPlan:
        """Of a command, which has no study."""
        document = Document.of(Path("study.toml"), StudyFile())
        document = document.with_tables({"fits": {"": {**table, "data": str(file)}}})
        plan = plan_of(document, "")
        document.mistakes.refuse(is_placed=False)
        assert plan is not None
        return plan

    def stand_in(self) -> Fit:
        """A fit at the starting values, on which the rest of a study is checked before any work."""
        start = self.problem.values(self.problem.starts()[0])
        values = {name: float(value) for name, value in start.items()}
        return self.given or Estimate(self.problem, (), Maximum(((values, 0.0),)), PROBABILITY)

    @property
    def is_sampled(self) -> bool:
        return self.method != "mle" and self.given is None

    def sample(self) -> Posterior:
        return posterior_of(self.problem, self.sampling)

    def run(self, posterior: Posterior | None = None) -> Fitted:
        """The results, around a posterior if that is at hand already."""
        if self.method == "mle":
            kept = self.given if isinstance(self.given, Estimate) else None
            return Fitted(None, kept or find_estimate(self.problem))
        fit = self.given or posterior or self.sample()
        if self.method == "bayes" and isinstance(fit, Posterior):
            return Fitted(fit, None)
        return Fitted.with_estimate(fit)

    def saved_in(self, path: Path) -> Posterior | None:
        """The posterior in this file, if it is the one that this plan would sample."""
        with suppress(BayesRelError):
            saved = load(path)
            if (
                type(saved) is Posterior
                and not self.problem.alternatives
                and self._is_met_by(saved)
            ):
                return replace(saved, _problem=self.problem)
        return None

    def _is_met_by(self, saved: Posterior) -> bool:
        def marks(problem: Problem) -> tuple[Any, ...]:
            return (
                problem.model,
                problem.records.digest,
                problem.records.time_unit,
                # Only a calendar and conditions read dates, and the digest leaves them out.
                any(getattr(problem.data, key, None) for key in ("calendar", "conditions"))
                and problem.data.timeline.dates.tobytes(),
                problem.notes,
                problem.priors,
            )

        return marks(saved._problem) == marks(self.problem) and saved._settings == self.sampling


def plan_of(document: Document, name: str) -> FitPlan | None:
    """None if a mistake leaves no fit to build on. Whatever else can be checked still is."""
    path, table, mistakes = ("fits", name), document.named("fits")[name], document.mistakes

    def are_sound(keys: Iterable[str]) -> bool:
        return not any(mistakes.touch(*path, key) for key in keys)

    def picked(keys: Iterable[str]) -> dict[str, Any]:
        return {key: table[key] for key in keys if key in table and are_sound([key])}

    def further_files() -> dict[str, Any]:
        keys = (key for key in ("register", "conditions") if key in table)
        return {key: document.further_file(key, table[key]) for key in keys}

    kind, method = kind_of("fits", table), picked(["method"]).get("method", "both")
    source = "posterior" if kind == SAVED else "data"
    if not picked([source]):
        return None
    file = document.beside(source, table[source])
    if kind == SAVED:
        return mistakes.attempt((*path, source), None, _saved_plan, file, method)
    # Nearness in time merges rows that are read already, so the columns can still be looked for.
    if kind is None or not are_sound({*reader_keys(kind)} - {"merge_within"}) or not file.exists():
        mistakes.attempt((*path, source), None, read_bytes, file)
        for key in {"register", "conditions"} & {*table}:
            further = mistakes.attempt((*path, key), None, document.further_file, key, table[key])
            if further:
                mistakes.attempt((*path, key), None, read_bytes, further["data"])
        return None

    reading: dict[str, Any] = {"time_unit": document.time_unit} if document.time_unit else {}
    reading |= picked(reader_keys(kind))
    options = picked(model_keys(kind))
    if "modes" in options:  # A list of them is the model's, and a table of words the reader's.
        del (options if isinstance(options["modes"], Mapping) else reading)["modes"]
    model = (
        mistakes.attempt(path, table, make_model, kind, options)
        if are_sound(model_keys(kind))
        else None
    )
    read = (
        model.read
        if model
        else lambda file, **given: read_any(MODELS[kind].model.tables, file, given)
    )
    try:
        records = read(file, **reading | further_files())
    except BayesRelError as error:
        mistakes.add_in(path, picked(reader_keys(kind)), str(error), otherwise="data")
        return None
    if model is None:
        _check_columns(options, records, path, mistakes)
        return None
    problem = mistakes.attempt(path, table, problem_of, model, records)
    sampling = Sampling(**SAMPLING_DEFAULTS | picked(keys_of(Sampling)))
    return None if problem is None else FitPlan(problem, method, sampling)


def _saved_plan(file: Path, method: str) -> FitPlan:
    given = load(file)
    if method == "bayes" and not isinstance(given, Posterior):
        raise InputError("this saved fit is an MLE, and holds no posterior. Remove method.")
    return FitPlan(given._problem, method, Sampling(), given, file)


def _check_columns(
    options: Mapping[str, Any], records: Records, path: KeyPath, mistakes: Mistakes
) -> None:
    """Those that a model names, when it cannot be made to look for them itself."""
    for key, noun in (("covariates", "covariate"), ("groups", "group")):
        for given in as_names(options.get(key)):
            for name in given.split("/") if key == "groups" else [given]:
                if key == "covariates" and header_key(name) in map(
                    header_key, series_names(records)
                ):
                    continue
                mistakes.attempt((*path, key), None, _cells, records, name.strip(), noun)
