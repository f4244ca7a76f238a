"""What the two results, a posterior and a point estimate, have in common."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats, build, numbers, whole
from bayes_rel.band import PROBABILITY, Band, band_of
from bayes_rel.charts import Chart
from bayes_rel.errors import InputError
from bayes_rel.files import PathLike
from bayes_rel.inference.checks import residual_chart
from bayes_rel.inference.derived import Derived
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.strata import Stratified
from bayes_rel.records.table import Records

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayes_rel.inference.model import Model, Process

# Expected failures are simulated, so they use fewer draws than closed forms do.
_SIMULATED_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC):
    """A model fitted to records.

    Predictions take keywords that say which item is meant, such as `unit` or `covariates`.
    """

    _problem: Problem
    warnings: tuple[str, ...]

    @property
    def model(self) -> Model[Any]:
        return self._problem.model

    @property
    def records(self) -> Records:
        return self._problem.records

    @abstractmethod
    def summary(self, probability: float | None = None) -> pd.DataFrame:
        """One row for each parameter that was estimated, and for each derived quantity."""

    @abstractmethod
    def to_dict(self, probability: float | None = None) -> dict[str, Any]:
        """This fit's part of results.json."""

    @abstractmethod
    def parameter_draws(self, count: int | None = None, seed: Any = 0) -> dict[str, Floats]:
        """`count` values of every parameter, fixed ones too. A draw's values stay together."""

    @property
    @abstractmethod
    def _centre(self) -> dict[str, float]:
        """One typical value of every parameter."""

    @property
    def _derived(self) -> dict[str, Derived]:
        return {one.name: one for one in self.model.derived(self._problem.data)}

    @property
    def _meanings(self) -> dict[str, str]:
        """What each row of the summary is, in its order."""
        derived = self._derived.values()
        rows: list[Any] = [*(one for one in derived if one.leads), *self._problem.unknown, *derived]
        return {row.name: row.meaning for row in rows}

    @property
    def _effective_draws(self) -> float:
        return np.inf

    @abstractmethod
    def _heading(self) -> str: ...

    def _finished(self, band: Band) -> Band:
        return band

    def reliability(
        self, times: Any, *, probability: float = PROBABILITY, seed: int = 0, **item: Any
    ) -> Band:
        """The chance of no failure within each of `times` from now, without further PM."""
        return self._closed_form("reliability", times, probability, seed, item)

    def hazard(
        self, times: Any, *, probability: float = PROBABILITY, seed: int = 0, **item: Any
    ) -> Band:
        """The failure rate at each of `times` from now, given no failure before."""
        return self._closed_form("hazard", times, probability, seed, item)

    def expected_failures(
        self, times: Any, *, probability: float = PROBABILITY, seed: int = 0, **item: Any
    ) -> Band:
        """The mean number of failures within each of `times`, with instant repairs and no PM."""
        times, rng = numbers("times", times), np.random.default_rng(whole("seed", seed, 0))
        process = self._process(self.parameter_draws(_SIMULATED_DRAWS, rng), Stratified(rng), item)
        estimates = process.expected_failures(times, rng)
        band = estimates.band("expected_failures", times, probability, self._effective_draws)
        return self._finished(band)

    def residuals(self) -> Floats:
        """Time-rescaled residuals, which are unit exponentials if the model is right."""
        found = self.model.residuals(self._problem.data, self._centre)
        if found is None:
            raise InputError(f"{self.model.name} has no time-rescaled residuals. Use plot_fit.")
        return found

    def details(self, probability: float = PROBABILITY) -> dict[str, pd.DataFrame]:
        """The model's further tables of results, by title."""
        candidates = self._problem.candidates
        ranking = {"Candidate models": pd.DataFrame(list(candidates))} if candidates else {}
        return ranking | dict(self.model.details(self, self._problem.data, probability))

    def charts(self, probability: float = PROBABILITY) -> dict[str, Chart]:
        """Every check of the fit, by title. Each has a `plot(ax)` method."""
        charts = list(self.model.charts(self, self._problem.data, probability))
        residuals = self.model.residuals(self._problem.data, self._centre)
        if residuals is not None and len(residuals):
            charts.append(residual_chart(residuals))
        return {chart.title: chart for chart in charts}

    def plot_fit(self, ax: Axes | None = None, *, probability: float = PROBABILITY) -> Axes:
        """Draw what the fit predicts over a model-free estimate from the data."""
        charts = self.model.charts(self, self._problem.data, probability)
        if not charts:
            raise InputError(f"{self.model.name} has no plot of its fit. Use summary.")
        return charts[0].plot(ax)

    def plot_residuals(self, ax: Axes | None = None) -> Axes:
        return residual_chart(self.residuals()).plot(ax)

    def save(self, path: PathLike) -> None:
        """Write the fit and its records as netCDF, for `bayes_rel.load`."""
        from bayes_rel.inference.saving import save

        save(self, path)

    def _process(self, p: dict[str, Floats], rng: np.random.Generator, item: Any) -> Process:
        return build(self.model.process, item, data=self._problem.data, p=p, rng=rng)

    def _closed_form(self, name: str, times: Any, probability: float, seed: int, item: Any) -> Band:
        times, rng = numbers("times", times), np.random.default_rng(whole("seed", seed, 0))
        process = self._process(self.parameter_draws(), Stratified(rng), item)
        curves = self._curves(process, name, times)
        return self._finished(band_of(name, times, curves, probability, self._effective_draws))

    def _curves(self, process: Process, name: str, times: Floats) -> Floats:
        return getattr(process, name)(times)

    def _footnotes(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.5g}".format)
        return "\n".join([self._heading(), table, *self._footnotes()])

    def _repr_html_(self) -> str:
        heading, *notes = (
            f"<p>{html.escape(t)}</p>" for t in (self._heading(), *self._footnotes())
        )
        return heading + self.summary().to_html(float_format="{:.5g}".format) + "".join(notes)
