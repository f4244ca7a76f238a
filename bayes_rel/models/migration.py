"""Saved fits of format 1, restated so that they keep the assumptions they were made under."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bayes_rel.inference.model import Model
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.saving import Groups, saved_records
from bayes_rel.models.recurrent.log import Log
from bayes_rel.processes.reparameterisations import Growth, Level
from bayes_rel.records.parsing.clock import without_round_off

# Where a unit has fewer failures than this by a typical age, the prior of format 1 misled.
_HEAVY_CENSORING = 0.3


def migrated(
    make_model: Callable[[str, Mapping[str, Any]], Model[Any]],
    about: dict[str, Any],
    groups: Groups,
) -> dict[str, Any]:
    if about["format"] > 1:
        return about
    options = dict(about["options"])
    given, records = options.get("priors", {}), saved_records(about, groups)
    problem = make_model(about["model"], options).pose(records)
    faults = list(_faults_of_priors(problem, about, groups)) if "posterior" in about else []
    if isinstance(log := problem.data, Log):
        late = log.timeline.windows()[0].any()
        if late and ((log.scenarios.source < 0).any() or about["model"] == "repairability"):
            faults.append("it takes late units to have had no repairs before their start")
        if late:
            options["before_start"] = "no-repairs"
        if log.rounding is not None and log.rounding.is_of_all:
            faults.append("it takes rounded times as exact, but for ties")
            options["rounding"] = "ties"
    if "time" in records.columns and (without_round_off(records["time"]) != records["time"]).any():
        faults.append("some of its times differ only by round-off, and are not taken as ties")
    # Default priors then held at the covariates' means, and had no other stand-in.
    priors: dict[str, Any] = {
        name: prior | {"anchored": {}} if isinstance(prior, dict) and name not in given else prior
        for name, prior in about["priors"].items()
    }
    advice = (
        f"This fit was made by bayes-rel {about['version']}, and keeps its numbers, but "
        f"{'; and '.join(faults)}. Fit the model again, from the data file."
    )
    warnings = [*about["warnings"], *([advice] if faults else [])]
    return about | {"options": options, "priors": priors, "warnings": warnings}


def _faults_of_priors(problem: Problem, about: Mapping[str, Any], groups: Groups) -> Iterator[str]:
    defaults = [
        parameter
        for parameter in problem.unknown
        if parameter.name not in about["options"].get("priors", {})
    ]
    levels = [
        parameter.anchor.expected for parameter in defaults if isinstance(parameter.anchor, Level)
    ]
    ages = about["options"].get("baseline") != "exponential"
    if levels and min(levels) < _HEAVY_CENSORING and ages:
        yield "its default prior is optimistic under such heavy censoring"
    if any(isinstance(parameter.anchor, Growth) for parameter in defaults):
        yield "its log-linear hazard was not allowed to fall"
    for default in defaults:
        if (
            default.name.startswith("rho")
            and np.quantile(groups["posterior"][default.name], 0.95) > 0.95
        ):
            yield f"its default prior keeps {default.name} away from 1"
    if min(about["options"].get("dirichlet") or [1]) < 0.1:
        yield "its small Dirichlet weights were poorly sampled"
