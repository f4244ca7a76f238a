"""Fits as netCDF files: plain arrays and JSON, never pickles. docs/formats.md has the layout."""

from __future__ import annotations

import hashlib
import io
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray

from bayes_rel.distributions import Distribution, from_table, to_table
from bayes_rel.errors import BayesRelError, InputError, located
from bayes_rel.files import PathLike, read_bytes, write_files
from bayes_rel.inference.estimate import Estimate
from bayes_rel.inference.fit import Fit
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.model import Model
from bayes_rel.inference.posterior import Posterior
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.settings import Sampling
from bayes_rel.inference.trace import Trace
from bayes_rel.records.table import TABLES, Records, source_rows

FORMAT = 1
Groups = dict[str, xarray.Dataset]


def by_chain(arrays: Mapping[str, Any]) -> xarray.Dataset:
    chains, draws = next(iter(arrays.values())).shape
    variables = {name: (("chain", "draw"), np.array(array)) for name, array in arrays.items()}
    return xarray.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)})


def save(fit: Fit, path: PathLike) -> None:
    write_files({Path(path): to_bytes(fit)})


def to_bytes(fit: Fit) -> bytes:
    records = fit.records
    about: dict[str, Any] = {
        "version": version("bayes-rel"),
        "model": fit.model.name,
        "options": to_table(fit.model.options),
        "priors": to_table(fit._problem.priors),
        "table": records.table,
        "columns": records.columns,
        "source": records.source,
        "notes": records.notes,
        "time_unit": records.time_unit,
        "step": records._step,
        "warnings": fit.warnings,
        "reasons": fit._problem.reasons,
        "candidates": fit._problem.candidates,
    }
    groups = {"records": _records_group(records)}
    if isinstance(fit, Posterior):
        trace = fit._trace
        about["posterior"] = {"settings": asdict(fit._settings), "diagnostics": trace.diagnostics}
        groups |= {"posterior": by_chain(trace.values), "sample_stats": by_chain(trace.statistics)}
    elif isinstance(fit, Estimate):
        about["estimate"] = {"maximum": asdict(fit._maximum), "probability": fit.probability}
    description = json.dumps(about)
    attributes = {"format": FORMAT, "fit": description, "sha256": _checksum(description, groups)}
    buffer = io.BytesIO()
    tree = xarray.DataTree.from_dict({"/": xarray.Dataset(attrs=attributes)} | groups)
    tree.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def restore(path: PathLike, make_model: Callable[[str, Mapping[str, Any]], Model[Any]]) -> Fit:
    content = read_bytes(path)
    with located(path):
        about, groups = _opened(content)
        model = make_model(about["model"], about["options"])
        problem = _with_saved_priors(model.pose(_records(about, groups["records"])), about)
    warnings = tuple(about["warnings"])
    if "estimate" in about:
        saved = about["estimate"]["maximum"]
        peaks = tuple((values, height) for values, height in saved["peaks"])
        maximum = Maximum(peaks, None, tuple(saved["notes"]), tuple(saved["trace"]), saved["held"])
        return Estimate(
            problem.fixing(**maximum.held), warnings, maximum, about["estimate"]["probability"]
        )
    diagnostics = {name: tuple(pair) for name, pair in about["posterior"]["diagnostics"].items()}
    trace = Trace(
        {name: groups["posterior"][name].to_numpy() for name in diagnostics},
        {str(name): array.to_numpy() for name, array in groups["sample_stats"].items()},
        diagnostics,
    )
    return Posterior(problem, warnings, trace, Sampling(**about["posterior"]["settings"]))


def _opened(content: bytes) -> tuple[dict[str, Any], Groups]:
    try:
        with xarray.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
            if tree.attrs["format"] > FORMAT:
                raise InputError(
                    f"this fit has format {tree.attrs['format']}, which is newer than this "
                    f"release reads ({FORMAT}). Upgrade bayes-rel."
                )
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            if _checksum(tree.attrs["fit"], groups) == tree.attrs["sha256"]:
                return json.loads(tree.attrs["fit"]), groups
    except BayesRelError:
        raise
    except Exception:  # HDF5 reports damage through errors of nearly every type.
        pass
    raise InputError("this is not a saved fit, or it is damaged. Fit the model again.")


def _with_saved_priors(problem: Problem, about: Mapping[str, Any]) -> Problem:
    """The priors that made the fit, whatever this release's defaults are."""
    saved = {name: from_table(name, prior) for name, prior in about["priors"].items()}
    parameters = (
        replace(p, prior=saved[p.name]) if isinstance(saved[p.name], Distribution) else p
        for p in problem.parameters
    )
    choice: dict[str, Any] = {key: tuple(about[key]) for key in ("reasons", "candidates")}
    return replace(problem, parameters=tuple(parameters), **choice)


def _records_group(records: Records) -> xarray.Dataset:
    # Columns go by position, because a user's header may be no valid netCDF name.
    columns = {f"column_{i}": records[name] for i, name in enumerate(records.columns)}
    group = xarray.Dataset({"source_row": ("row", source_rows(records).astype(np.int64))})
    for name, values in columns.items():
        if values.dtype == object:
            values, words = pd.factorize(values)
            group[f"{name}_words"] = f"{name}_bytes", _as_bytes(json.dumps(list(words)))
        group[name] = "row", values
    return group


def _as_bytes(text: str) -> Any:
    return np.frombuffer(text.encode(), dtype=np.uint8)


def _records(about: Mapping[str, Any], group: xarray.Dataset) -> Records:
    columns = {}
    for i, name in enumerate(about["columns"]):
        columns[name] = group[f"column_{i}"].to_numpy()
        if f"column_{i}_words" in group:
            words = json.loads(group[f"column_{i}_words"].to_numpy().tobytes())
            columns[name] = np.array(words, dtype=object)[columns[name]]
    frame = pd.DataFrame(columns, index=group["source_row"].to_numpy())
    table, notes = TABLES[about["table"]], tuple(about["notes"])
    return table(frame, about["source"], notes, about["time_unit"], about.get("step", 0.0))


def _checksum(description: str, groups: Groups) -> str:
    content = hashlib.sha256(description.encode())
    for _, group in sorted(groups.items()):
        for name in sorted(map(str, group.data_vars)):
            content.update(group[name].to_numpy().astype("<f8").tobytes())
    return content.hexdigest()
