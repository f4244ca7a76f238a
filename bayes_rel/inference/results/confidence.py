"""An estimate's curve with confidence bounds: a `Band` that does not call them credible."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, ClassVar, overload

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.band import Band, Value, with_draws
from bayes_rel.charts import Chart, Series, Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class ConfidenceValue(Value):
    _interval: ClassVar[str] = "confidence interval"


class ConfidenceBand(Band):
    """`mean`, `median` and the one draw are the curve at the estimate."""

    @classmethod
    def around(cls, line: Band, lower: Floats, upper: Floats) -> ConfidenceBand:
        mean, lower, upper = line.mean, np.minimum(lower, line.mean), np.maximum(upper, line.mean)
        band = cls(line.times, mean, lower, mean, upper, line.mc_error, line.probability, line.name)
        return with_draws(band, np.atleast_2d, mean)

    @overload
    def __getitem__(self, index: int) -> Value: ...

    @overload
    def __getitem__(self, index: slice) -> Band: ...

    def __getitem__(self, index: int | slice) -> Value | Band:
        if isinstance(index, slice):
            return super().__getitem__(index)
        value = super().__getitem__(index)
        return with_draws(ConfidenceValue(*astuple(value)), np.asarray, value.draws)

    def plot(self, ax: Axes | None = None, *, log: bool = False) -> Axes:
        label = self.name.replace("_", " ").capitalize()
        return Chart("", "Time", label, confidence_series(self, "MLE"), log_y=log).plot(ax)

    def __repr__(self) -> str:
        return super().__repr__().replace("credible band", "confidence bounds", 1)


def confidence_series(band: Band, label: str) -> tuple[Series, Series]:
    bounds = f"{100 * band.probability:g}% confidence bounds"
    style: Style = "line" if len(band.times) > 1 else "points"
    return (
        Series(bounds, band.times, band.lower, band.upper, role="estimate"),
        Series(label, band.times, band.mean, role="estimate", style=style),
    )
