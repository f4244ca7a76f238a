"""The model for a real fleet, with nothing to choose."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_rel.core.errors import InputError, Note
from bayes_rel.core.parameters import Parameter, positive
from bayes_rel.inference.problem import Problem
from bayes_rel.models.covariates import series_names
from bayes_rel.models.recurrent.calendar.periods import PERIODS, Periods, in_whole_days, year_of
from bayes_rel.models.recurrent.log import AGE_AT_START, Log, LogMetadata
from bayes_rel.models.recurrent.log_likelihood import CALENDAR, COARSE
from bayes_rel.models.recurrent.virtual_age import VirtualAge
from bayes_rel.records.parsing.sheet import AGE_UNKNOWN
from bayes_rel.records.table import Records, frame_of, unshown
from bayes_rel.records.timeline import FAILURE, PM, REPLACE, Timeline

_MOST_PERIODS, _FEW_TIES, _FEW_UNLISTED = 150, 0.02, 5
# With fewer failures, the doubt about ageing is kept in the forecast.
_ENOUGH_TO_CHOOSE = 20
# Units are taken as used only if that gains so much log-likelihood: it drops all wear from new.
_CLEARLY = 2.0
_NO_CALENDAR: dict[str, Any] = dict.fromkeys(CALENDAR, False)
_AGELESS: dict[str, Any] = {"baseline": "exponential", "repair": "minimal"}
_RENEWED_IN_USE: dict[str, Any] = {"repair": "renewal", "used": True, "before_start": "no-repairs"}


@dataclass(frozen=True, kw_only=True, repr=False)
class FleetModel(VirtualAge):
    """`VirtualAge` with fading frailty, drift, season and bursts: the model of `forecast_fleet`.

    Unit i fails at date d at the rate h(virtual age)·frailty_i·exp(level(d) + season(d))·burst(d).

    Parameters
    ----------
    frailty, fading, drift, season, bursts : bool, default True
        As in `VirtualAge`. Each shrinks to nothing where the data show none.
    used : bool, default False
        Whether the units were already in use when their records began, as if the log had been read
        with installed="unknown".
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
    used: bool = False

    @property
    def name(self) -> str:
        return "fleet"

    def pose(self, records: Records) -> Problem:
        """Counts do not say when each failure came, which repairs and the calendar would need."""
        is_plain = self.repair == "kijima1" and len(self._calendar_options) == len(CALENDAR)
        if not (records._context.is_counted and is_plain and self.period is None):
            return super().pose(records)
        has_several = len(Timeline.of(records).units) > 1
        return replace(self, repair="minimal", frailty=has_several, **_NO_CALENDAR).pose(records)

    def prepare(self, records: Records) -> Log:
        if not self.used:
            return super().prepare(records)
        if Timeline.of(records).windows()[0].any():
            raise InputError(
                f"{records.source}: used is for units of unknown age, but this log gives their "
                "ages at the start. Remove it."
            )
        return super().prepare(records._with(frame_of(records).assign(**{AGE_UNKNOWN: 1.0})))

    def parameters(self, data: Log) -> list[Parameter]:
        """Where each repair renews, the age at the start is the time since one: about a gap."""
        return [
            positive(AGE_AT_START, parameter.meaning, data.times.gap, 1.5, reach=12)
            if parameter.name == AGE_AT_START and self.used and self.repair == "renewal"
            else parameter
            for parameter in super().parameters(data)
        ]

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
        if self.used:
            notes.append(
                Note(
                    "The units are taken to have been in use before their records began. If they "
                    "were new then, fit the fleet model without used."
                )
            )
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
    is_watched_on = np.mean(timeline.failure_quotas() == 0) > 0.5 and not timeline.is_counted
    return once * (once - 1) / (2 * (twice + 1)) if counts.all() and is_watched_on else 0.0


def _with_likeliest_ageing(model: FleetModel, records: Records) -> FleetModel:
    """Kijima I from new, no ageing, or renewal of units in use: by AIC, without the calendar.

    Where failures repeat soon after a repair, Kijima I expects as many of new units. If the units
    were not new, it takes their calm start for drift, and its forecast is far too wide.
    """
    timeline = Timeline.of(records)
    if unlisted_units(timeline) >= _FEW_UNLISTED:
        return replace(model, **_AGELESS)
    is_from_new = unshown(records, AGE_UNKNOWN) is None and not timeline.windows()[0].any()
    if not is_from_new or np.sum(timeline.event == FAILURE) < _ENOUGH_TO_CHOOSE:
        return model
    candidates = [model]
    # Without ageing, planned work could have no effect on the forecast.
    if not timeline.marks(PM, REPLACE).any():
        candidates.append(replace(model, **_AGELESS))
    in_use = replace(model, **_RENEWED_IN_USE)
    candidates += [in_use] if year_of(records) and timeline.is_plain else []

    def merit(candidate: FleetModel) -> float:
        problem = replace(candidate, **_NO_CALENDAR).pose(records)
        shift = np.sum(candidate.to_common_measure(problem.data))
        return problem.maximum.log_likelihood + shift - len(problem.unknown)

    if len(candidates) == 1:
        return model
    merits = [merit(candidate) for candidate in candidates]
    if candidates[-1] is in_use and merits[-1] < merits[0] + _CLEARLY:
        merits.pop()
    return candidates[int(np.argmax(merits))]


def model_for_horizon(model: FleetModel, records: Records, horizon: float) -> FleetModel:
    """A short horizon needs short periods, or the bursts that matter to it go unseen."""
    if records._context.is_counted:
        return model
    if model == FleetModel():
        model = _with_likeliest_ageing(model, records)
    if not model.covariates:
        model = replace(model, covariates=tuple(series_names(records)))
    if model.period is not None or not (model.drift or model.bursts):
        return model
    span = Periods.of(records, Timeline.of(records)).span
    period = in_whole_days(records, max(horizon / 2, span / _MOST_PERIODS, records._step))
    return replace(model, period=period) if period < span / PERIODS / 1.2 else model
