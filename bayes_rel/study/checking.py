"""How a data or study file was understood, in words. Nothing is fitted."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayes_rel.errors import counted
from bayes_rel.inference.posterior import prior_texts
from bayes_rel.records.table import TABLES, read_any
from bayes_rel.study.study import Study
from bayes_rel.system.gates import Gate, inputs_first


def describe_data(path: Path, options: Mapping[str, Any]) -> list[str]:
    records = read_any(list(TABLES.values()), path, options)
    return [repr(records), "", records.to_frame().head(8).to_string(index=False)]


def describe_study(study: Study) -> list[str]:
    lines = [f"{study.document.path} is a valid study."]
    for name, plan in study.plans.items():
        problem = plan.problem
        lines += ["", f"Fit {name}: {problem.model!r}"]
        lines.append(f"  {repr(problem.records).splitlines()[0]}")
        lines += [f"  {text}" for text in (*prior_texts(problem).values(), *problem.notes)]
    if (system := study.outline.system) and study.settings:
        gates = [one for one in inputs_first(system.top) if isinstance(one, Gate)]
        size = f"{counted(len(system.components), 'component')} and {counted(len(gates), 'gate')}"
        lines += ["", f"System of {size}, to a horizon of {study.settings.horizon:g}"]
        lines += [f"  {gate.name} = {gate!r}" for gate in reversed(gates) if gate.name]
        lines += [f"  {one!r}" for one in (*system.components, *system.common_cause)]
        lines += [f"  {note}" for note in study.outline.notes()]
    return lines
