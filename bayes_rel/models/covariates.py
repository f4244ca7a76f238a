"""Covariates, which multiply the hazard by exp(x·coefficients)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.arguments import REAL, Floats, choice, known_keys, mapping, number, suggestion
from bayes_rel.arrays import Numbers, Values
from bayes_rel.distributions import Normal
from bayes_rel.errors import InputError
from bayes_rel.parameters import Parameter, suffixes
from bayes_rel.processes.anchors import Level
from bayes_rel.processes.baselines import Baseline
from bayes_rel.records.parsing.numerals import parse_numbers
from bayes_rel.records.parsing.sheet import Sheet, header_key, notes_on_case
from bayes_rel.records.table import Records, source_rows

_MOST_LEVELS = 30
# From more standard deviations than this, as for a calendar year, the hazard at 0 can overflow.
_FARTHEST = 50


class Term(NamedTuple):
    """One coefficient: of a numeric covariate less its `origin`, or of a text one's `level`."""

    covariate: str
    level: str | None
    spread: float
    origin: float = 0.0

    @classmethod
    def numeric(cls, name: str, values: Floats) -> Term:
        mean, spread = float(values.mean()), float(values.std())
        if not np.ptp(values):
            return cls(name, None, abs(mean) or 1.0)
        far = abs(mean) > _FARTHEST * spread
        return cls(name, None, spread, round(mean, -round(math.log10(spread))) if far else 0.0)

    @property
    def caution(self) -> str:
        return bool(self.origin) * (
            f"The covariate {self.covariate} lies far from 0, so the other parameters describe "
            f"{self.covariate} = {self.origin:.15g}. Predictions take its values as they are."
        )


@dataclass(frozen=True, eq=False)
class Covariates:
    """The design, by coefficient name. A text covariate's first level is its reference."""

    columns: dict[str, Floats]
    means: dict[str, float]
    terms: dict[str, Term]
    levels: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, records: Records, names: Sequence[str]) -> Covariates:
        """One row for each record. A unit's empty cells take its nearest earlier value."""
        columns, terms, levels = {}, {}, {}
        for name, suffix in suffixes(names).items():
            values = _column(records, name)
            if values.dtype != object:
                terms[f"coefficient_{suffix}"] = term = Term.numeric(name, values)
                columns[f"coefficient_{suffix}"] = values - term.origin
                continue
            levels[name] = tuple(sorted(set(values)))
            for level, ending in suffixes(levels[name][1:]).items():
                columns[f"coefficient_{suffix}_{ending}"] = (values == level).astype(float)
                terms[f"coefficient_{suffix}_{ending}"] = Term(name, level, 1.0)
        return cls(columns, {key: float(x.mean()) for key, x in columns.items()}, terms, levels)

    def at(self, rows: Any) -> Covariates:
        return replace(self, columns={key: x[rows] for key, x in self.columns.items()})

    def parameters(self) -> list[Parameter]:
        return [
            Parameter(
                key,
                f"the logarithm of the hazard ratio for {covariate} "
                + ("higher by 1" if level is None else f"{level}, not {self.levels[covariate][0]}"),
                REAL,
                Normal(mu=0, sigma=2 / spread),
                starts=(0.0,),
                spread=1 / spread,
                reach=25,
                caution=self.terms[key].caution,
            )
            for key, (covariate, level, spread, _) in self.terms.items()
        ]

    def log_factor(self, p: Values, x: Values | None = None) -> Numbers:
        """x·coefficients, for the records' own covariates unless `x` gives others."""
        return sum(p[key] * column for key, column in (self.columns if x is None else x).items())

    def chosen(self, given: Any, row: int | None = None) -> dict[str, float]:
        """The design for one item, from a user's values and, for the rest, a record's."""
        given = mapping("covariates", {} if given is None else given)
        known_keys(given, {*self.levels, *(t.covariate for t in self.terms.values())}, "covariate")
        design = {}
        for key, (name, level, _, origin) in self.terms.items():
            if name not in given and row is None:
                raise InputError(
                    f"this fit has the covariate {name!r}. Give its value, as in "
                    f"covariates = {{ {name} = ... }}."
                )
            if name not in given:
                design[key] = float(self.columns[key][row])
            elif level is None:
                design[key] = number(name, given[name]) - origin
            else:
                design[key] = float(choice(name, given[name], self.levels[name]) == level)
        return design

    def anchored(self, parameters: list[Parameter], suffix: str = "") -> list[Parameter]:
        """Move the default prior of the hazard's level to the covariates' means.

        Zero may lie far from the data, as it does for a temperature in kelvin. The model's data
        must keep this object as `covariates`. `suffix` ends the names of the baseline's parameters.
        """
        return [
            replace(
                one,
                anchor=replace(
                    level, has_covariates=bool(self.terms), suffix=suffix or level.suffix
                ),
            )
            if isinstance(level := one.anchor, Level)
            else one
            for one in parameters
        ]

    def notes(self, baseline: Baseline) -> list[str]:
        numeric = {key: term for key, term in self.terms.items() if term.level is None}
        far = [t.covariate for key, t in numeric.items() if abs(self.means[key]) > 3 * t.spread]
        notes = [term.caution for term in numeric.values() if term.origin]
        if far and not baseline.absorbs_factors:
            notes.append(
                f"The baseline describes {', '.join(far)} = 0, far from the data, and this "
                "baseline changes form under a factor. Subtract a typical value from the column."
            )
        design = [x / self.terms[key].spread for key, x in self.columns.items()]
        if design and np.linalg.matrix_rank(np.atleast_2d(np.cov(design, bias=True)), 1e-10) < len(
            design
        ):
            notes.append(
                "A covariate is constant or follows from the others, so the data cannot tell "
                "their effects apart. Leave it out."
            )
        for name, levels in self.levels.items():
            notes += notes_on_case(levels, f"levels of {name}")
        return notes


def _column(records: Records, name: str) -> Any:
    headers = {header_key(column): column for column in records.columns}
    if header_key(name) not in headers or header_key(name) in records.required:
        spare = [column for column in records.columns if column not in records.required]
        raise InputError(
            f"{records.source}: there is no covariate column {name!r}. {suggestion(name, spare)}"
        )
    cells = pd.Series(records[headers[header_key(name)]], source_rows(records))
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(float)
    if "unit" in records.columns:
        units = records["unit"]
        cells = cells.mask(cells == "").groupby(units).ffill().groupby(units).bfill().fillna("")
    sheet = Sheet(records.source, cells.to_frame(name))
    if np.isfinite(parse_numbers(sheet.names(name))).mean() > 0.5:
        return sheet.numbers(name)
    if cells.nunique() > _MOST_LEVELS:
        raise InputError(
            f"{records.source}: the covariate {name!r} has {cells.nunique()} different texts, and "
            f"the limit is {_MOST_LEVELS}. Group them, or use numbers."
        )
    return cells.to_numpy(object)
