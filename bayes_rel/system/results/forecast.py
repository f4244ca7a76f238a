"""A system's results, as bands."""

from __future__ import annotations

import html
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats, choice
from bayes_rel.band import STATISTICS, Band, Value, band_series, complement, without_width
from bayes_rel.charts import Chart, Series
from bayes_rel.errors import InputError, NoMaximumError
from bayes_rel.fault_trees.cut_sets import CutSets
from bayes_rel.inference.results.fit import Fit
from bayes_rel.inference.results.posterior import Posterior
from bayes_rel.limits import OutOfReachError
from bayes_rel.noise import Estimates
from bayes_rel.system.exact.choice import cut_sets_of
from bayes_rel.system.outcome import Outcome
from bayes_rel.system.plant import Plant
from bayes_rel.system.results.sobol import variance_shares
from bayes_rel.system.settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayes_rel.system.system import System

CURVES = {
    "reliability": "Chance of no system failure",
    "unreliability": "Chance of a system failure",
    "availability": "Chance of being up",
    "hazard": "First failures per {time}",
    "expected_failures": "System failures so far",
}
VALUES = ("mean_availability", "mttf")
# A plug-in curve has no band to resolve, so this many histories do.
_PLUG_IN_HISTORIES = 400_000


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Bands at `times`, and values for the horizon. What the method cannot give is None."""

    _plant: Plant
    _settings: Settings
    _outcome: Outcome

    @property
    def system(self) -> System:
        return self._plant.system

    @property
    def fits(self) -> dict[str, Fit]:
        """The fits that the system uses, each named after its first user."""
        return dict(self._plant.draws.fits)

    @property
    def method(self) -> str:
        return self._outcome.method

    @property
    def horizon(self) -> float:
        return self._settings.horizon

    @property
    def times(self) -> Floats:
        return self._settings.times.copy()

    @property
    def draws(self) -> int:
        return self._settings.draws

    @property
    def replications(self) -> int | None:
        return self._outcome.replications

    @property
    def seed(self) -> int:
        return self._settings.seed

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._outcome.warnings

    @cached_property
    def reliability(self) -> Band | None:
        """The chance of no system failure so far, with components repaired meanwhile."""
        return self._band("reliability", self.times)

    @cached_property
    def unreliability(self) -> Band | None:
        return self._band("unreliability", self.times)

    @cached_property
    def availability(self) -> Band | None:
        return self._band("availability", self.times)

    @cached_property
    def hazard(self) -> Band | None:
        """−R′/R, averaged over the step that ends at each time."""
        return self._band("hazard", self.times)

    @cached_property
    def expected_failures(self) -> Band | None:
        return self._band("expected_failures", self.times)

    @cached_property
    def mean_availability(self) -> Value | None:
        down = self._summed_up(self._outcome.mean_unavailability, "", np.zeros(1))
        return None if down is None else complement(down, "")[0]

    @cached_property
    def mttf(self) -> Value | None:
        """The mean time to the first system failure, if it was asked for or is cheap and exact."""
        band = self._summed_up(self._outcome.mttf, "", np.zeros(1))
        return None if band is None else band[0]

    @cached_property
    def importance(self) -> dict[str, dict[str, Value]]:
        """Measures of each component's, gate's and common cause's part in system failure."""
        probability, effective = self._settings.probability, self._plant.draws.effective
        return {
            name: {
                key: one.band(key, np.zeros(1), probability, effective)[0]
                for key, one in own.items()
            }
            for name, own in self._outcome.importance.items()
        }

    @cached_property
    def band_sources(self) -> dict[str, float]:
        """Each fit's and uncertain number's share of the variance of reliability at the horizon."""
        result = self._outcome.unreliability or self._outcome.unavailability
        shares = variance_shares(result, self._plant.draws.sources) if result else {}
        return {label.removesuffix(".life"): share for label, share in shares.items()}

    @cached_property
    def cut_sets(self) -> CutSets | None:
        """The tree's minimal cut sets. None if they are too many to hold."""
        try:
            return cut_sets_of(self._plant, self._settings)
        except OutOfReachError:
            return None

    @cached_property
    def plug_in(self) -> Forecast | None:
        """The same forecast at the fits' MLEs. None where there is no posterior, or no MLE."""
        if not any(isinstance(fit, Posterior) for fit in self.fits.values()):
            return None
        enough = -(-_PLUG_IN_HISTORIES // self.draws)
        replications = self.replications and min(self.replications, enough)
        rare = self.method != "simulate" or self._few_failures(enough)
        settings = replace(
            self._settings, replications=self._settings.replications if rare else replications
        )
        try:
            return self.system._evaluate(settings, plug_in=True)
        except (NoMaximumError, InputError):
            return None

    def _few_failures(self, replications: int) -> bool:
        failing = self._outcome.unreliability
        return (
            failing is not None and failing.values[:, -1].mean() * self.draws * replications < 2000
        )

    def _summed_up(self, estimates: Estimates | None, name: str, times: Floats) -> Band | None:
        if estimates is None:
            return None
        draws = self._plant.draws
        band = estimates.band(name, times, self._settings.probability, draws.effective)
        return without_width(band) if draws.plug_in else band

    def _band(self, name: str, times: Floats) -> Band | None:
        outcome, columns = self._outcome, np.searchsorted(self._settings.grid, times)
        if name == "hazard":
            hazard = outcome.hazard and outcome.hazard(columns).steadied()
            return self._summed_up(hazard, name, times)
        opposite = name in ("reliability", "availability")
        estimates = getattr(outcome, f"un{name}" if opposite else name)
        band = self._summed_up(estimates and estimates.steadied().at(columns), name, times)
        return complement(band, name) if band is not None and opposite else band

    def chart(self, curve: str = "reliability", *, log: bool = False) -> Chart:
        """One curve's band on an even grid, with the plug-in curve over it."""
        times = self._settings.plotted_times
        band = self._band(choice("curve", curve, CURVES), times)
        if band is None:
            raise InputError(f"the method {self.method!r} gives no {curve}. Choose another method.")
        series = band_series(band)
        if self.plug_in and (point := self.plug_in._band(curve, times)) is not None:
            series += (Series("At the MLE", times, point.mean, role="estimate", style="dashed"),)
        title = curve.replace("_", " ").capitalize()
        return Chart(title, "Time from now ({time})", CURVES[curve], series, log_y=log)

    def plot(
        self, ax: Axes | None = None, *, curve: str = "reliability", log: bool = False
    ) -> Axes:
        return self.chart(curve, log=log).plot(ax)

    def to_frame(self) -> pd.DataFrame:
        """Every band, a row for each quantity and time: the content of bands.csv."""
        bands = {name: band for name in CURVES if (band := getattr(self, name)) is not None}
        frames = [band.to_frame().assign(quantity=name) for name, band in bands.items()]
        return pd.concat(frames, ignore_index=True)[["quantity", "time", *STATISTICS]]

    def summary(self) -> pd.DataFrame:
        """Each result at the horizon."""
        bands = {
            name: self._band(name, np.array([self.horizon])) for name in CURVES if name != "hazard"
        }
        values = {name: band[0] for name, band in bands.items() if band is not None}
        values |= {name: value for name in VALUES if (value := getattr(self, name))}
        return pd.DataFrame({name: value.to_dict() for name, value in values.items()}).T

    def to_dict(self) -> dict[str, Any]:
        """The system's part of results.json."""
        results = {name: getattr(self, name) for name in (*CURVES, *VALUES)}
        return {
            **{
                key: getattr(self, key)
                for key in ("method", "horizon", "draws", "replications", "seed")
            },
            "probability": self._settings.probability,
            "warnings": list(self.warnings),
            "times": self.times.tolist(),
            **{name: None if one is None else one.to_dict() for name, one in results.items()},
            "importance": {
                name: {measure: value.to_dict() for measure, value in measures.items()}
                for name, measures in self.importance.items()
            },
            "cut_sets": self.cut_sets and self.cut_sets.to_dict(),
        }

    def _lines(self) -> list[str]:
        percent = 100 * self._settings.probability
        heading = f"Forecast at {self.horizon:g} by {self.method}; {percent:g}% bands"
        return [heading, *(f"Warning: {warning}" for warning in self.warnings)]

    def __repr__(self) -> str:
        heading, *warnings = self._lines()
        return "\n".join([heading, self.summary().to_string(), *warnings])

    def _repr_html_(self) -> str:
        heading, *warnings = (f"<p>{html.escape(line)}</p>" for line in self._lines())
        return heading + self.summary().to_html() + "".join(warnings)
