"""A log's stretches under the fleet's factor, and under each unit's frailty too.

The two cross, so that no closed form integrates both out. A frailty enters through its mean given
the unit's past. That needs the hazard which the unit has met, and a first pass of the filter
estimates the factor in it. Where either has no variance, this is the exact likelihood.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_rel.arguments import Floats, Integers
from bayes_rel.arrays import NUMPY, Array, Namespace, ParameterDraws, Values, distinct_draws
from bayes_rel.models.recurrent import frailty
from bayes_rel.models.recurrent.calendar.factor import Calendar, Filtered
from bayes_rel.models.recurrent.intensity import Intensity
from bayes_rel.models.recurrent.log import Log


class InCalendar(NamedTuple):
    """Each stretch's intensity with frailty and its tilt, and the hazard `met` without frailty."""

    own: Intensity
    tilt: Array
    met: Array
    filtered: Filtered

    def log_terms(self, xp: Namespace, calendar: Calendar, p: Values) -> Array:
        """One for each stretch. What the periods contribute is shared out evenly."""
        periods = self.filtered.log_likelihood.sum()
        periods = periods + (calendar.cell_failures * calendar.season(p)).sum()
        return calendar.failed * self.own.log_rate + periods / calendar.failed.shape[0]

    def cumulative_hazard(self, calendar: Calendar, p: Values) -> Floats:
        """Each stretch's, under the factor's estimate."""
        mean, moment = calendar.gathered(NUMPY, self.filtered, p)
        return mean * self.own.cumulative_hazard + moment * self.tilt

    def reallocation(self, calendar: Calendar, p: Values) -> Floats:
        """What makes each term the stretch's own, under the factor's estimate. It sums to 0."""
        cells = calendar.closing_cells
        factors = calendar.season(p)[cells] + np.log(self.filtered.factor)[calendar.period[cells]]
        terms = calendar.failed * factors - self.cumulative_hazard(calendar, p)
        return terms - terms.mean()


def _fading(calendar: Calendar, p: Values) -> Array | None:
    return p[frailty.FADING] * calendar.lengths if frailty.FADING in p else None


def over_draws(
    log: Log, intensity: Callable[[Values], Intensity], p: ParameterDraws, units: Integers
) -> tuple[Filtered, Floats]:
    """Under each draw: the level's filter, and the N and S of these units' frailties today."""
    assert log.calendar is not None
    (draws, places), filters, records = distinct_draws(p), [], []
    owners = log.timeline.unit[log.ends]
    last = np.searchsorted(owners, units, "right") - 1
    for one in draws:
        found = in_calendar(NUMPY, log, intensity(one), one)
        filters.append(found.filtered)
        totals = frailty.so_far(NUMPY, log, found.met, _fading(log.calendar, one))
        records.append([own[last] * (owners[last] == units) for own in totals])
    return Filtered(*np.array(filters)[places].transpose(1, 0, 2)), np.array(records)[places]


def in_calendar(xp: Namespace, log: Log, own: Intensity, p: Values) -> InCalendar:
    calendar, met = log.calendar, own.cumulative_hazard
    assert calendar is not None
    if frailty.VARIANCE.name in p:
        factors = calendar.mean_factors(xp, calendar.filtered(xp, met, 0 * calendar.failed, p), p)
        met = met * factors
        averaged, log_frailty = frailty.predictive_cumulative_hazard(
            xp, log, met, p[frailty.VARIANCE.name], _fading(calendar, p)
        )
        own = Intensity(own.log_rate + log_frailty, averaged / factors, own.own)
    tilt = calendar.tilt(xp, own)
    return InCalendar(own, tilt, met, calendar.filtered(xp, own.cumulative_hazard, tilt, p))
