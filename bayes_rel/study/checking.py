"""How a data or study file was understood, in words. Nothing is fitted."""

import json
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayes_rel.arguments import keywords
from bayes_rel.errors import InputError, counted
from bayes_rel.inference.results.priors import prior_texts
from bayes_rel.models.registry import MODELS
from bayes_rel.records.parsing.opening import Opening, open_sheet
from bayes_rel.records.table import TABLES, Records, read_any
from bayes_rel.records.tables.events import Events, repeated_failures
from bayes_rel.study.decisions import subjects_of
from bayes_rel.study.document import Document
from bayes_rel.study.fits import FitPlan
from bayes_rel.study.study import Study
from bayes_rel.system.elements.gates import Gate, inputs_first

# For a block to start from: the plainest model of each table.
_FIRST_MODELS = {"events": "kijima1", "lifetimes": "lifetime"}
_HEADER_HINTS = {
    "unit": "asset|equip|machine|tag|unit|serial|설비|기기",
    "time": "date|time|hours|age|일자|날짜|시간",
    "event": "type|event|kind|code|유형|구분",
}


def describe_data(path: Path, table: Mapping[str, Any]) -> list[str]:
    """`table` holds keys of a [fits.NAME] table."""
    if "model" in table:
        problem = FitPlan.read(
            {**table, "data": str(path)}, Document(Path("study.toml"), {})
        ).problem
        records, notes = problem.records, problem.notes
    else:
        records = _read_as_any_table(path, table)
        notes = records.notes
    frame = records.to_frame()
    suited = (name for name, entry in MODELS.items() if type(records) in entry.model.tables)
    block = {
        "data": path.as_posix(),
        "model": _FIRST_MODELS.get(records.table) or next(suited),
        **table,
    }
    lines = [
        f"[fits.{_toml_key(path.stem)}]",
        *(f"{key} = {_toml(value)}" for key, value in block.items()),
    ]
    if isinstance(records, Events) and repeated_failures(frame):
        lines.append("# merge_within = 0    # counts a unit's failures at one time as one")
    return [
        repr(records).splitlines()[0],
        *(f"- {note}" for note in notes),
        "",
        "The first rows, as understood:",
        frame.head(8).to_string(index=False, max_colwidth=30),
        "",
        "A study can start from this block:",
        *lines,
    ]


def _read_as_any_table(path: Path, options: Mapping[str, Any]) -> Records:
    try:
        return read_any(list(TABLES.values()), path, options)
    except InputError as refusal:
        if "columns" in options or "is missing" not in str(refusal):
            raise
        opening = Opening(**{key: options[key] for key in keywords(Opening) if key in options})
        headers = open_sheet(path, (), opening).cells.columns
        guess = {
            column: next((header for header in headers if re.search(hint, header.casefold())), "")
            for column, hint in _HEADER_HINTS.items()
        }
        if len(set(guess.values()) - {""}) < len(guess):
            raise
        raise InputError(
            f"{refusal} For a log of events, try: --set {shlex.quote(f'columns={_toml(guess)}')}"
        ) from None


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ "
            + ", ".join(f"{_toml_key(key)} = {_toml(item)}" for key, item in value.items())
            + " }"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def describe_study(study: Study) -> list[str]:
    lines = [f"{study.document.path} is a valid study."]
    for name, plan in study.plans.items():
        problem = plan.problem
        lines += ["", f"Fit {name}: {problem.model!r}"]
        lines.append(f"  {repr(problem.records).splitlines()[0]}")
        lines += [f"  {text}" for text in (*prior_texts(problem).values(), *problem.notes)]
    if system := study.outline.system:
        gates = [one for one in inputs_first(system.top) if isinstance(one, Gate)]
        size = f"{counted(len(system.components), 'component')} and {counted(len(gates), 'gate')}"
        lines += ["", f"System of {size}, to a horizon of {study.settings.horizon:g}"]
        lines += [f"  {gate.name} = {gate!r}" for gate in reversed(gates) if gate.name]
        lines += [f"  {one!r}" for one in (*system.components, *system.common_cause)]
        lines += [f"  {note}" for note in study.outline.notes(subjects_of(study.document))]
    for kind in ("prediction", "decision"):
        for name, table in study.document.named(f"{kind}s").items():
            lines += ["", f"{kind.capitalize()} {name}: {_toml(table)}"]
    return lines
