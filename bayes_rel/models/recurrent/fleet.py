"""The model for a real fleet, with nothing to choose."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayes_rel.models.recurrent.calendar.periods import PERIODS, Periods, in_whole_days
from bayes_rel.models.recurrent.log import Log, LogMetadata
from bayes_rel.models.recurrent.log_likelihood import COARSE
from bayes_rel.models.recurrent.virtual_age import VirtualAge
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import FAILURE, Timeline

_MOST_PERIODS, _FEW_TIES, _FEW_UNLISTED = 150, 0.02, 5


@dataclass(frozen=True, kw_only=True, repr=False)
class FleetModel(VirtualAge):
    """`VirtualAge` with fading frailty, drift, season and bursts: the model of `forecast_fleet`.

    Unit i fails at date d at the rate h(virtual age)·frailty_i·exp(level(d) + season(d))·burst(d).

    Parameters
    ----------
    frailty, fading, drift, season, bursts : bool, default True
        As in `VirtualAge`. Each shrinks to nothing where the data show none.
    repair, pm, memory, pm_memory, speedup, pm_speedup, harmful
        As in `VirtualAge`.
    baseline, covariates, groups, period, resolution, rounding, before_start, priors
        As in `VirtualAge`.

    References
    ----------
    Kijima (1989); West and Harrison (1997), on dynamic generalised linear models.

    Examples
    --------
    >>> import bayes_rel as br
    >>> br.FleetModel(season=False)
    FleetModel(season=False)
    """

    frailty: bool = True
    drift: bool = True
    season: bool = True
    bursts: bool = True
    fading: bool = True

    @property
    def name(self) -> str:
        return "fleet"

    def _rounds_all(self, metadata: LogMetadata) -> bool:
        """A few ties among fine times bias nothing, and intervals for all would triple the work."""
        timeline = Timeline.of(metadata.records)
        gaps = np.diff(timeline.time)[timeline.event[1:] == FAILURE]
        is_fine = (
            np.sum(gaps == 0) <= _FEW_TIES * len(gaps)
            and metadata.resolution < COARSE * metadata.times.gap
        )
        return super()._rounds_all(metadata) and (self.resolution is not None or not is_fine)

    def notes(self, data: Log) -> list[str]:
        notes = super().notes(data)
        if (missing := unlisted_units(data.timeline)) >= _FEW_UNLISTED:
            remedy = "so none is fitted" if self.baseline == "exponential" else "so doubt the shape"
            notes.append(
                f"Every unit has failed, yet so many only once that {missing:,.0f} or more that "
                f"never failed seem to be missing. That looks like wear, {remedy}. A register of "
                "the units would let it be learnt."
            )
        return notes


def unlisted_units(timeline: Timeline) -> float:
    """Chao's (1987) lower bound on the units without a failure, if the log names none."""
    counts = np.bincount(timeline.unit[timeline.event == FAILURE], minlength=len(timeline.units))
    once, twice = np.sum(counts == 1), np.sum(counts == 2)
    # Units that are each watched until a failure say nothing of others.
    is_watched_on = np.mean(timeline.failure_quotas() == 0) > 0.5
    return once * (once - 1) / (2 * (twice + 1)) if counts.all() and is_watched_on else 0.0


def model_for_horizon(model: FleetModel, records: Records, horizon: float) -> FleetModel:
    """A short horizon needs short periods, or the bursts that matter to it go unseen."""
    if model == FleetModel() and unlisted_units(Timeline.of(records)) >= _FEW_UNLISTED:
        model = replace(model, baseline="exponential", repair="minimal")
    if model.period is not None or not (model.drift or model.bursts):
        return model
    span = Periods.of(records, Timeline.of(records)).span
    period = in_whole_days(records, max(horizon / 2, span / _MOST_PERIODS, records._step))
    return replace(model, period=period) if period < span / PERIODS / 1.2 else model
