"""A fleet's outages in a prediction: who is down today, for how long, and what shocks strike.

Shocks are found in a first run of each unit. A failure in it that is part of a shock on k units is
kept with probability 1/k, as any of them could have begun it. The second run has those as strikes,
and the rest of the unit's own hazard. The system's engine thins its failures by the same rule.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rel.core.arguments import Floats
from bayes_rel.core.arrays import Array, Numbers
from bayes_rel.core.errors import counted
from bayes_rel.inference.results.outages import MOST_OUTAGES, OUTAGE, OutageSamples
from bayes_rel.models.outages import learning
from bayes_rel.processes.kernels.layout import PLANNED, STRIKE, Table
from bayes_rel.processes.law import Law
from bayes_rel.processes.process import FailureProcess
from bayes_rel.processes.simulator import Outages
from bayes_rel.records.outages import down_today, sites_of
from bayes_rel.records.parsing.sheet import DATE
from bayes_rel.records.table import Records

_FEW_OUTAGES, _AT_ONCE = 10, 2_000_000
_EVENTS = ("failure", "pm")


class OutagesAhead:
    """`names` are the prediction's columns: the units in service, and then any new ones."""

    def __init__(
        self, records: Records, names: Sequence[str], horizon: float, draws: int, seed: int
    ) -> None:
        self._records, self._names, self._horizon, self._draws = records, names, horizon, draws
        self._rng = rng = np.random.default_rng(seed)
        self._is_dated = DATE in records._frame
        self._lengths = {
            event: learning.drawn_lengths(records, event, draws, rng) for event in _EVENTS
        }
        self.is_recorded = self._lengths["failure"] is not None
        self.stops_for_pm = self._is_dated and self._lengths["pm"] is not None
        self._has_times = self._is_dated and (self.is_recorded or self.stops_for_pm)
        down = down_today(records) if self._has_times else {}
        self._down = {name: down[name] for name in names if name in down}
        self.shocks = learning.drawn_shocks(records, draws, rng)
        self.pm_slots = learning.pm_slots(records) if self.stops_for_pm else {}
        self._sites = sites_of(records).reindex(names) if self._has_times else pd.Series()
        self._laws: dict[int, list[Law]] = {}
        self._strikes: dict[int, tuple[Table, Array]] = {}
        self.downtime = np.zeros((len(names) * self.is_recorded, draws))
        self._out = np.zeros((len(names) * self._has_times, draws))
        self._service, self._rows, self._count = np.zeros(len(names)), list[Array](), 0

    def _laws_of(self, column: int, *, is_new: bool = False) -> list[Law]:
        if is_new or column not in self._laws:
            unit = None if is_new else self._names[column]
            self._laws[column] = [
                lengths.law(unit, self._rng) if lengths else Law("constant")
                for lengths in self._lengths.values()
            ]
        return self._laws[column]

    def never_stopping(self, column: int) -> Outages:
        """For the first run."""
        return Outages(self._laws_of(column)[0])

    def find_shocks(self, first_runs: Iterable[tuple[int, Table]]) -> None:
        assert self.shocks is not None
        rng, exposures = self._rng, learning.exposures_to_shocks(self._records)
        found: dict[int, list[Array]] = {}
        places = self._sites.groupby(self._sites.to_numpy()).indices
        for column, failures in first_runs:
            members = places[self._sites.iloc[column]]
            weights = exposures[self._sites.index[members]].to_numpy()
            severity = self.shocks.severities(failures["draw"], rng)
            rows = np.flatnonzero(severity)
            for some in np.array_split(rows, 1 + len(rows) * len(members) // _AT_ONCE):
                spared = (1 - severity[some, None]) ** weights
                struck = (rng.uniform(size=spared.shape) >= spared) | (members == column)
                is_kept = rng.uniform(size=len(some)) * struck.sum(axis=1) < 1
                shocks, struck = failures[some[is_kept]], struck[is_kept]
                is_alike = rng.uniform(size=len(shocks)) < self.shocks.alike[shocks["draw"]]
                lengths = np.where(is_alike, shocks["downtime"], np.nan)
                table = np.column_stack([shocks["draw"], shocks["time"], lengths])
                for member, hit in zip(members.tolist(), struck.T, strict=True):
                    if hit.any():
                        found.setdefault(member, []).append(table[hit])
            found.setdefault(column, [np.empty((0, 3))])
        while found:
            column, tables = found.popitem()
            draw, time, length = np.vstack(tables).T
            order, strikes = np.lexsort([time, draw]), np.empty(len(draw), STRIKE)
            strikes["time"], strikes["downtime"] = time[order], length[order]
            self._strikes[column] = strikes, draw[order].astype(np.int32)

    def apart_from_shocks(self, column: int, process: FailureProcess) -> FailureProcess:
        if self.shocks is None or column not in self._strikes:
            return process
        kept = 1 - self.shocks.fraction
        return replace(process, wears=[replace(m, factor=m.factor * kept) for m in process.wears])

    def of(self, column: int, *, is_new: bool) -> Outages:
        laws, down_for = self._laws_of(column, is_new=is_new), np.zeros(self._draws)
        if down := self._down.get(self._names[column]):
            law = laws[_EVENTS.index(down.event)]
            down_for += (
                down.left if down.left < np.inf else _rest(law, down.so_far, self._rng, self._draws)
            )
        outages = Outages(laws[0], laws[1], self._is_dated, down_for)
        if self.shocks is None or column not in self._strikes:
            return outages
        strikes, struck = self._strikes.pop(column)
        in_shocks, otherwise = self.shocks.in_shocks, self.shocks.otherwise
        return outages._replace(
            strikes=strikes, struck=struck, in_shocks=in_shocks, otherwise=otherwise
        )

    def put_pm_apart(self, schedules: Mapping[int, Table]) -> dict[int, Table]:
        """Each column's schedule, with PM put off until the slot of the site's last one is over."""
        moved = {column: schedule.copy() for column, schedule in schedules.items()}
        free: dict[str, float] = {}
        for name, down in self._down.items():
            if down.event == "pm" and (slot := self.pm_slots.get(site := self._sites[name])):
                free[site] = max(free.get(site, 0), down.left if down.left < np.inf else slot)
        due = (
            (schedule["time"][row], column, row)
            for column, schedule in schedules.items()
            for row in np.flatnonzero(schedule["stops"]).tolist()
        )
        sites = self._sites.tolist()
        for time, column, row in sorted(due):
            if slot := self.pm_slots.get(site := sites[column]):
                moved[column]["time"][row] = start = max(time, free.get(site, 0))
                free[site] = start + slot
        for column, steps in moved.items():
            steps = steps[(steps["time"] < steps["time"][-1]) | (steps["stops"] == 0)]
            moved[column] = steps[np.argsort(steps["time"], kind="stable")]
        return moved

    def book(
        self, column: int, outages: Outages, simulated: Table, span: tuple[float, float]
    ) -> None:
        """One unit's outages, over the span for which it is in service."""
        if not (self.is_recorded or self._has_times):
            return
        down = self._down.get(self._names[column])
        rows = np.empty(len(simulated) + self._draws * bool(down), OUTAGE)
        later, today = rows[: len(simulated)], rows[len(simulated) :]
        later["draw"], later["planned"] = simulated["draw"], simulated["mode"] == PLANNED
        later["start"], later["end"] = simulated["time"], simulated["time"] + simulated["downtime"]
        if down:
            today["draw"], today["planned"] = np.arange(self._draws), down.event == "pm"
            today["start"], today["end"] = 0, outages.down_for
        rows["unit"], rows["end"] = (
            column,
            np.minimum(rows["end"], span[1] if self._is_dated else np.inf),
        )
        rows = rows[rows["end"] > rows["start"]]
        lengths = rows["end"] - rows["start"]
        if self.is_recorded:
            self.downtime[column] += np.bincount(
                rows["draw"], lengths * ~rows["planned"], self._draws
            )
        if self._has_times:
            self._out[column] += np.bincount(rows["draw"], lengths, self._draws)
            self._service[column] += span[1] - span[0]
            self._count += len(rows)
            self._rows = [*self._rows, rows] if self._count <= MOST_OUTAGES else []

    def samples(self) -> OutageSamples | None:
        if not self._has_times:
            return None
        fits = {
            "lengths": learning.lengths_fit(self._records, "failure"),
            "planned_lengths": learning.lengths_fit(self._records, "pm"),
            "shocks": learning.shocks_fit(self._records),
        }
        return OutageSamples(
            self._out.T,
            self._service,
            np.concatenate([np.empty(0, OUTAGE), *self._rows])
            if self._count <= MOST_OUTAGES
            else None,
            [site if isinstance(site, str) else None for site in self._sites],
            self._down,
            {key: fit for key, fit in fits.items() if fit is not None},
        )

    def notes(self) -> Iterator[str]:
        if 0 < (count := len(learning.ended_lengths(self._records, "failure"))) < _FEW_OUTAGES:
            yield (
                f"Downtime rests on {counted(count, 'recorded outage')}, so its interval is too "
                "narrow: so few seldom show how long one can last."
            )
        if self._has_times and not self.is_recorded:
            yield "The log gives no downtime for failures, so availability counts that of PM alone."
        yield from learning.shocks_note(self._records)
        if self.pm_slots:
            yield learning.PM_APART_NOTE


def _rest(law: Law, so_far: float, rng: np.random.Generator, draws: int) -> Floats:
    """What is left of an outage that has lasted so long."""
    reached: Numbers = law.cumulative_hazard(so_far) + rng.exponential(size=draws)
    with np.errstate(over="ignore"):
        return np.maximum(law.inverse(reached) - so_far, 0)
