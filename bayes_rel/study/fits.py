"""A study's [fits.NAME] tables: read and checked first, fitted later."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayes_rel.arguments import build, choice, keywords, known_keys
from bayes_rel.band import PROBABILITY
from bayes_rel.errors import BayesRelError, InputError
from bayes_rel.inference.estimate import Estimate
from bayes_rel.inference.fit import Fit
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.model import problem_of
from bayes_rel.inference.posterior import Posterior
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.settings import Sampling
from bayes_rel.models.registry import MODELS, load, make_model
from bayes_rel.progress import log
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

    @classmethod
    def read(cls, table: Mapping[str, Any], document: Document) -> FitPlan:
        method = choice("method", table.get("method", "both"), METHODS)
        if "posterior" in table:
            if others := set(table) - {"posterior", "method"}:
                raise InputError(
                    f"a saved fit takes no {min(others)!r}. Remove that, or posterior."
                )
            given = load(document.beside("posterior", table["posterior"]))
            if method == "bayes" and not isinstance(given, Posterior):
                raise InputError("this saved fit is an MLE, and holds no posterior. Remove method.")
            return cls(given._problem, method, Sampling(), given)

        own = ("data", "posterior", "model", "method", *keywords(Sampling))
        if "model" not in table:
            every = {
                key
                for name, entry in MODELS.items()
                for key in (*entry.options, *reader_keys(name))
            }
            known_keys(table, [*own, *sorted(every)])
            raise InputError(f"the key 'model' is missing. Add one of: {', '.join(MODELS)}.")
        name = choice("model", table["model"], MODELS)
        options = [*MODELS[name].options, *MODELS[name].settled]
        known_keys(table, [*own, *options, *reader_keys(name)])
        if "data" not in table:
            raise InputError("the key 'data' is missing. Add the path of the data file.")

        def picked(keys: Any) -> dict[str, Any]:
            return {key: table[key] for key in keys if key in table}

        model = make_model(name, picked(options))
        # A fixed default seed lets a later run reuse the fit.
        sampling = build(Sampling, {"seed": 0} | picked(keywords(Sampling)))
        reading = picked(reader_keys(name))
        if document.time_unit and "time_unit" in reader_keys(name):
            reading.setdefault("time_unit", document.time_unit)
        records = model.read(document.beside("data", table["data"]), **reading)
        return cls(problem_of(model, records), method, sampling)

    def stand_in(self) -> Fit:
        """A fit at the starting values, on which the rest of a study is checked before any work."""
        values = self.problem.values(self.problem.starts()[0])
        return self.given or Estimate(self.problem, (), Maximum(((values, 0.0),)), PROBABILITY)

    def run(self, earlier: list[Path]) -> tuple[Fitted, Path | None]:
        """The fit, and which of the `earlier` files it came from, if one held it already."""
        if self.method == "mle":
            kept = self.given if isinstance(self.given, Estimate) else None
            return Fitted(None, kept or Estimate._find(self.problem, PROBABILITY)), None
        fit, source = (self.given, None) if self.given else self._reused(earlier)
        fit = fit or Posterior._sample(self.problem, self.sampling)
        if self.method == "bayes" and isinstance(fit, Posterior):
            return Fitted(fit, None), source
        return Fitted.with_estimate(fit), source

    def _reused(self, earlier: list[Path]) -> tuple[Fit | None, Path | None]:
        for path in earlier:
            with suppress(BayesRelError):
                saved = load(path)
                if isinstance(saved, Posterior) and self._is_met_by(saved):
                    log.info("Reusing %s: its data and settings are unchanged", path)
                    return replace(saved, _problem=self.problem), path
        return None, None

    def _is_met_by(self, saved: Posterior) -> bool:
        def marks(problem: Problem) -> tuple[Any, ...]:
            return (
                problem.model,
                problem.records.digest,
                problem.records.time_unit,
                problem.notes,
                problem.priors,
            )

        return marks(saved._problem) == marks(self.problem) and saved._settings == self.sampling


def file_name(fit: str) -> str:
    """The fit's name, where every file system can bear it and tell it from others."""
    safe = re.sub(r"[^\w-]", "_", fit)[:60]
    if safe == fit:
        return f"{fit}.nc"
    return f"{safe}-{hashlib.sha256(fit.encode()).hexdigest()[:8]}.nc"
