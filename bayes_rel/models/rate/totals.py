"""A counts table as totals, and what those say of each unit's own rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import Array, Numbers, Values
from bayes_rel.models.covariates import Covariates
from bayes_rel.records.table import Records


@dataclass(frozen=True, eq=False)
class Totals:
    """A cell holds the rows of one unit that have the same covariates.

    Each has its `failures`, its `amount` of exposure or demands, and its Poisson `constant`.
    `continues` is 0 at a unit's first cell, and `latest` is the cell of each unit's last row.
    """

    units: tuple[str, ...]
    unit: Integers
    failures: Floats
    amount: Floats
    constant: Floats
    continues: Floats
    latest: Integers
    covariates: Covariates
    on_demand: bool
    has_one_cell_each: bool

    @classmethod
    def of(cls, records: Records, covariates: Sequence[str], groups: Sequence[str]) -> Totals:
        on_demand = "demands" in records.columns
        failures, amount = records["failures"], records["demands" if on_demand else "exposure"]
        unit, units = pd.factorize(records["unit"], sort=True)
        design = Covariates.of(records, covariates, groups)
        keys = pd.DataFrame(np.column_stack([unit, *design.columns.values()]))
        cell = keys.groupby(list(keys)).ngroup().to_numpy()
        rows, latest = np.unique(cell, return_index=True)[1], np.zeros(len(units), np.int64)
        latest[unit] = cell
        constant = failures * np.log(amount) - special.gammaln(failures + 1)
        x, n, fixed = (
            np.bincount(cell, values).astype(float) for values in (failures, amount, constant)
        )
        continues, is_plain = 1.0 * (np.diff(unit[rows], prepend=-1) == 0), len(x) == len(units)
        arrays = unit[rows], x, n, fixed, continues, latest
        return cls(tuple(units), *arrays, design.at(rows), on_demand, is_plain)

    def by_unit(self, values: Array) -> Array:
        """Each unit's sum of its cells' values, along the last axis."""
        return np.add.reduceat(values, np.flatnonzero(self.continues == 0), axis=-1)

    def factors(self, parameters: Values) -> Array:
        return np.exp(self.covariates.log_factor(parameters)) * np.ones(len(self.unit))

    def drawn(
        self,
        parameters: Values,
        rng: np.random.Generator,
        factor: Numbers,
        x: Numbers = 0.0,
        n: Numbers = 0.0,
    ) -> Array:
        """The rate or probability of a unit that has had x failures in n, under each draw.

        An exposure n is weighted by the factors that applied to it.
        """
        if "alpha" in parameters:
            return rng.beta(parameters["alpha"] + x, parameters["beta"] / factor + n - x)
        if "shape" in parameters:
            return factor * rng.gamma(
                parameters["shape"] + x, parameters["scale"] / (1 + parameters["scale"] * n)
            )
        return (
            np.asarray(
                with_odds(parameters["p"], factor)
                if self.on_demand
                else factor * parameters["rate"]
            )
            + 0 * x
        )

    def todays_rates(self, parameters: Values, rng: np.random.Generator, units: Integers) -> Array:
        """These units' rates or probabilities today, for draws in columns."""
        rows = np.flatnonzero(np.isin(self.unit, units))
        factors = np.exp(self.covariates.at(rows).log_factor(parameters)) * np.ones(len(rows))
        amounts = self.amount[rows] * (1 if self.on_demand else factors)
        firsts, place = np.flatnonzero(self.continues[rows] == 0), np.argsort(np.argsort(units))
        n = np.add.reduceat(amounts, firsts, axis=-1)[..., place]
        today = factors[..., np.searchsorted(rows, self.latest[units])]
        return self.drawn(parameters, rng, today, self.by_unit(self.failures)[units], n)

    def rates_of_new_units(self, parameters: Values, rng: np.random.Generator) -> Array:
        """Each cell's rate or probability, were the units new ones from the fleet."""
        factors = self.factors(parameters)
        if self.on_demand or "shape" not in parameters:
            return self.drawn(parameters, rng, factors, 0 * self.failures)
        return self.drawn(parameters, rng, 1.0, np.zeros(len(self.units)))[..., self.unit] * factors

    def counted(self, rates: Array, amounts: Numbers, rng: np.random.Generator) -> Array:
        if self.on_demand:
            return rng.binomial(np.asarray(amounts).astype(int), rates)
        return rng.poisson(np.minimum(rates * amounts, 1e15))


def with_odds(probability: Numbers, factor: Numbers) -> Numbers:
    """The probability whose odds are so many times as high."""
    return probability * factor / (1 + probability * (factor - 1))
