"""An inspections table as the arrays that the likelihood of storage needs."""

from __future__ import annotations

from dataclasses import dataclass

from bayes_rel.arguments import Floats, Integers
from bayes_rel.models.covariates import Covariates
from bayes_rel.parameters import TimeScale
from bayes_rel.records.table import Records


@dataclass(frozen=True, eq=False)
class StoredStretches:
    """Stretches of life from `start` to `end`, which close with so many power `cycles`."""

    start: list[Floats]
    end: list[Floats]
    cycles: Floats
    covariates: Covariates


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A term for the failed units of each row, and one for the others; `count` says how many.

    `since` runs from the last earlier test to the row's own. `history` has every test of each
    cohort of like covariates, `continues` is 0 where a cohort starts, and `last` points into them.
    """

    records: Records
    times: TimeScale
    row: Integers
    count: Floats
    failed: Floats
    periodic: Floats
    covariates: Covariates
    since: StoredStretches
    history: StoredStretches | None
    continues: Floats
    last: Integers
