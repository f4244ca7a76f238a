"""A study's [fits.NAME] tables: read and checked first, fitted later."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayes_rel.core.arguments import build, choice, keywords, known_keys
from bayes_rel.core.band import PROBABILITY
from bayes_rel.core.errors import BayesRelError, InputError
from bayes_rel.inference.likelihood import Maximum
from bayes_rel.inference.mcmc.trace import Sampling
from bayes_rel.inference.model import problem_of
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.average import posterior_of
from bayes_rel.inference.results.estimate import Estimate, find_estimate
from bayes_rel.inference.results.fit import Fit
from bayes_rel.inference.results.posterior import Posterior
from bayes_rel.models.registry import MODELS, load, make_model
from bayes_rel.records.parsing.register import register_table
from bayes_rel.report.results import Fitted
from bayes_rel.study.document import Document

METHODS = ("both", "bayes", "mle")


def reader_keys(model: str) -> list[str]:
    tables = MODELS[model].model.tables
    return list(dict.fromkeys(key for table in tables for key in table.option_names()))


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
        return cls.read({**table, "data": str(file)}, Document(Path("study.toml"), {}))

    @classmethod
    def read(cls, table: Mapping[str, Any], document: Document) -> FitPlan:
        method = choice("method", table.get("method", "both"), METHODS)
        if "posterior" in table:
            if others := set(table) - {"posterior", "method"}:
                raise InputError(
                    f"a saved fit takes no {min(others)!r}. Remove that, or posterior."
                )
            given = load(path := document.beside("posterior", table["posterior"]))
            if method == "bayes" and not isinstance(given, Posterior):
                raise InputError("this saved fit is an MLE, and holds no posterior. Remove method.")
            return cls(given._problem, method, Sampling(), given, path)

        study_keys = ("data", "posterior", "model", "method", *keywords(Sampling))
        if "model" not in table:
            every = {
                key
                for name, entry in MODELS.items()
                for key in (*entry.options, *reader_keys(name))
            }
            known_keys(table, [*study_keys, *sorted(every)])
            raise InputError(f"the key 'model' is missing. Add one of: {', '.join(MODELS)}.")
        name = choice("model", table["model"], MODELS)
        options = [*MODELS[name].options, *MODELS[name].settled]
        known_keys(table, [*study_keys, *options, *reader_keys(name)])
        if "data" not in table:
            raise InputError("the key 'data' is missing. Add the path of the data file.")

        def picked(keys: Any) -> dict[str, Any]:
            return {key: table[key] for key in keys if key in table}

        model = make_model(name, picked(options))
        # A fixed default seed lets a later run reuse the fit.
        sampling = build(Sampling, {"seed": 0, "sampler": "auto"} | picked(keywords(Sampling)))
        reading = picked(reader_keys(name))
        if document.time_unit:
            reading.setdefault("time_unit", document.time_unit)
        if "register" in reading:
            assets = register_table(reading["register"])
            reading["register"] = assets | {"data": document.beside("register", assets["data"])}
        records = model.read(document.beside("data", table["data"]), **reading)
        return cls(problem_of(model, records), method, sampling)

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
                # Of the models, only the calendar's reads dates, and the digest leaves them out.
                getattr(problem.data, "calendar", None) and problem.data.calendar.dates.tobytes(),
                problem.notes,
                problem.priors,
            )

        return marks(saved._problem) == marks(self.problem) and saved._settings == self.sampling
