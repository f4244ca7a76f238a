"""What an item meets from today on: its pace, its exposure, the fleet's level, the weather."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_rel.core.arguments import NON_NEGATIVE, mapping, number
from bayes_rel.core.arrays import ParameterDraws
from bayes_rel.models.covariates import EXPOSURE
from bayes_rel.models.recurrent.calendar.periods import year_of
from bayes_rel.models.recurrent.conditions_ahead import Ahead
from bayes_rel.models.recurrent.log import Log
from bayes_rel.processes.multiplier import Multiplier
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.unit import Use
from bayes_rel.records.parsing.units import SECONDS, unit_in

# An idle unit's clock runs at this fraction of the fleet's pace, so that it can be restarted.
_IDLE = 1e-9


class Surroundings:
    """Those of a log's items under some draws. `fleet` is the path of the level that all share."""

    def __init__(
        self,
        log: Log,
        parameters: ParameterDraws,
        fleet: Multiplier | None,
        seed: int,
        horizon: float = math.inf,
    ) -> None:
        timeline, metadata = log.timeline, log.metadata
        self._log, self._parameters, self._fleet = log, parameters, fleet
        self._last, dates = timeline.last_rows, timeline.dates
        self._is_dated = bool(year_of(metadata.records))
        self._dates = np.where(self._is_dated, dates.max(), dates[self._last])
        self._paces, self._exposures = timeline.use()
        self._usual = timeline.use(latest=1)[0]
        self._typical = float(self._usual.mean())
        spells = metadata.spells and metadata.spells.only(metadata.design.of_series)
        self._ahead = Ahead(
            metadata.records, metadata.design, spells, dates.max(), parameters, seed, horizon
        )
        self._products: dict[tuple[int, float], Multiplier] = {}

    @property
    def notes(self) -> list[str]:
        return [*self._ahead.notes]

    def around(
        self, process: FailureProcess, keywords: Any, unit: int | None, *, is_new: bool
    ) -> FailureProcess:
        """A process on the fit's clock, as it runs in time on the file's.

        It is of this `unit`, or if it `is_new`, of one that is used and placed like that.
        """
        timeline, metadata = self._log.timeline, self._log.metadata
        record = None if unit is None else int(timeline.record[self._last[unit]])
        given = mapping("covariates", keywords.get("covariates") or {})
        path, planned = self._ahead.of(keywords.get("conditions"), given, record)
        exposure, is_stated = 1.0, EXPOSURE in planned or "exposure" in given
        if metadata.records._context.exposure and EXPOSURE not in planned:
            usual = 1.0 if unit is None else self._exposures[unit]
            exposure = number("exposure", given.pop("exposure", usual), NON_NEGATIVE)
        if "site" not in self._named:
            is_placed = path is not None and (metadata.spells or keywords.get("conditions"))
            given = {key: x for key, x in given.items() if not (key == "site" and is_placed)}
        factor = exposure * metadata.design.factor_of(self._parameters, given, record, planned)

        fleet, date = path, 0.0
        if self._fleet is not None:
            date = 0.0 if unit is None or is_new else float(self._dates[unit])
            date = float(self._dates[0]) if self._is_dated else date
            fleet = self._fleet if path is None else self._product(path, date)
        use = self._use(unit)
        if metadata.records._context.exposure and not timeline.has_pace:
            use = use._replace(calendar=not is_stated)  # A mean exposure takes in idle time.
        modes = [
            replace(m, factor=m.factor * factor, fleet=fleet, date=date) for m in process.wears
        ]
        return replace(
            process, wears=modes, since_pm=process.since_pm / use.usual, use=use._replace(pace=1.0)
        )._at_pace(use.pace)

    @property
    def _named(self) -> set[str]:
        design = self._log.metadata.design
        grouped = {name for grouping in design.groupings for name in grouping.columns}
        return grouped | {term.covariate for term in design.terms.values()}

    def _product(self, path: Multiplier, date: float) -> Multiplier:
        assert self._fleet is not None
        if (id(path), date) not in self._products:
            # Without dates each unit has its own today, and no other can share its path.
            self._products = self._products if self._is_dated else {}
            self._products[id(path), date] = self._fleet.times_by(path.moved(later=date))
        return self._products[id(path), date]

    def _use(self, unit: int | None) -> Use:
        records = self._log.metadata.records
        if not self._log.timeline.has_pace:
            return Use(calendar=self._is_dated)
        pace = self._typical if unit is None else float(self._paces[unit])
        usual = self._typical if unit is None else float(self._usual[unit]) or self._typical
        pace, meter = max(pace, _IDLE * self._typical), records._context.meter
        if not meter:
            return Use(pace, usual)
        is_in_hours = (counts := unit_in(meter)) in SECONDS and records.time_unit in SECONDS
        running = SECONDS[records.time_unit or ""] / SECONDS[counts or ""] if is_in_hours else None
        return Use(pace, usual, running, is_metered=True)
