"""A record's periods, and its risk intervals cut where periods meet."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.errors import InputError
from bayes_rel.records.parsing.dates import DAY
from bayes_rel.records.parsing.sheet import DATE
from bayes_rel.records.parsing.units import SECONDS
from bayes_rel.records.table import Records, unshown
from bayes_rel.records.timeline import Timeline

# Much shorter periods let a burst that outlasts a few of them pass for drift.
PERIODS, MOST_PERIODS = 24, 500
_CELLS_IN_A_YEAR, _HARMONICS = 16, 2
_YEAR = 365.2425 * DAY
# Where cuts at every edge would add more risk intervals than this, each is three times as far along
# as the last. The golden ratio staggers the units' cuts, so that their errors do not add up.
_FEW_CUTS, _GROWTH, _STAGGER = 1500, 3.0, (5**0.5 - 1) / 2


def year_of(records: Records) -> float:
    """In the log's unit of time, or 0 if it has no dates."""
    return 0.0 if unshown(records, DATE) is None else _YEAR / SECONDS[records.time_unit or ""]


def in_whole_days(records: Records, length: float) -> float:
    """So that the hours of the day, and dates without them, fall alike in every period."""
    day = year_of(records) and DAY / SECONDS[records.time_unit or ""]
    return day * round(length / day) if 0 < day <= length else length


class Periods(NamedTuple):
    """A `number` of periods of one `length`, of which the last closes at `end`.

    The record covers `span` before that. For a season of one `year`, each period has several
    `cells`; without one, `year` is 0.
    """

    end: float
    span: float
    length: float
    number: int
    dated: bool
    year: float = 0.0
    cells: int = 1

    @classmethod
    def of(
        cls, records: Records, timeline: Timeline, length: float | None = None, season: bool = False
    ) -> Periods:
        dates, ends = timeline.dates, timeline.risk_intervals()
        end, dated = float(dates.max()), unshown(records, DATE) is not None
        if not timeline.scale().gap > 0:
            raise InputError(
                f"{records.source}: no unit was observed for any length of time. Add end rows."
            )
        span = end - float((dates[ends] - timeline.durations(ends)).min())
        if length is None:
            length = min(in_whole_days(records, max(span / PERIODS, records._step)), span)
        elif not 2 <= span / length <= MOST_PERIODS:
            raise InputError(
                f"period must lie between {span / MOST_PERIODS:.3g} and {span / 2:.3g}, as the "
                f"record covers {span:.6g}. Correct it, or leave it out."
            )
        periods = cls(end, span, length, math.ceil(span / length - 1e-9), dated)
        year = year_of(records)
        if not (season and dated and span >= 1.998 * year):
            return periods
        return periods._replace(year=year, cells=math.ceil(_CELLS_IN_A_YEAR * length / year))

    @property
    def edges(self) -> Floats:
        return self.end - self.length * np.arange(self.number, -1, -1)

    def cell_edges(self, first: int, last: int) -> Floats:
        """From so many periods after the end up to so many."""
        return (
            self.end
            + self.length * np.arange(first * self.cells, last * self.cells + 1) / self.cells
        )

    def places(self, dates: Floats) -> Floats:
        """In cells from the first period's start. A date on an edge is there exactly."""
        places = (self.number - (self.end - dates) / self.length) * self.cells
        places = np.where(np.abs(places - places.round()) < 1e-7, places.round(), places)
        return np.clip(places, 0, self.number * self.cells)

    def harmonics(self, edges: Floats) -> dict[str, Floats]:
        """The season's terms at the middle of each cell, by their coefficients' names."""
        if not self.year:
            return {}
        angles = np.pi * (edges[1:] + edges[:-1]) / self.year
        return {
            f"season_{wave.__name__}_{k}": wave(k * angles)
            for k in range(1, _HARMONICS + 1)
            for wave in (np.cos, np.sin)
        }

    def cut(self, timeline: Timeline) -> Timeline:
        """With rows at which nothing happens, so that each interval's hazard is nearly straight."""
        ends, dates = timeline.risk_intervals(), timeline.dates
        starts = dates[ends] - timeline.durations(ends)
        first = np.floor(self.places(starts) / self.cells) + 1
        within = np.maximum(np.ceil(self.places(dates[ends]) / self.cells) - first, 0).astype(int)
        long = np.flatnonzero(within)
        offsets: Integers = np.arange(self.number) + np.zeros((len(long), 1), int)
        if within.sum() > _FEW_CUTS + len(ends) / 4:
            stagger = (timeline.unit[ends[long], None] * _STAGGER) % 1
            offsets = (_GROWTH ** (np.arange(7) + stagger)).astype(int) - 1
        rows, which = np.nonzero(offsets < within[long, None])
        cuts = self.edges[(first[long[rows]] + offsets[rows, which]).astype(int)]
        return timeline.cut(ends[long[rows]], cuts)
