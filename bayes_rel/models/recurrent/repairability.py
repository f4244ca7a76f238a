"""Failures that grow less likely to be repairable (Suh, Park and Son).

The j-th failure since the unit was new can be repaired with probability repairable·decay^(j − 1).
Otherwise the unit is replaced, which the log shows as a `replace` row at the failure's time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import TINY, Array, Mask, Namespace, ParameterDraws, Values
from bayes_rel.core.parameters import Parameter, share
from bayes_rel.models.recurrent.entries import Entries, seen_today
from bayes_rel.models.recurrent.log import AGE_AT_START, Log, LogMetadata
from bayes_rel.models.recurrent.today import Asked
from bayes_rel.models.recurrent.virtual_age import VirtualAge
from bayes_rel.processes.process import FailureProcess
from bayes_rel.records.parsing.sheet import AGE_UNKNOWN
from bayes_rel.records.table import unshown
from bayes_rel.records.timeline import BIRTH, FAILURE, REPLACE, RESUME, Timeline

# A unit is taken to have had fewer failures than this before its record began.
_MOST_EARLIER = 200


@dataclass(frozen=True, eq=False)
class Verdicts(Log):
    """For each risk interval's failure: the failures `earlier` in its life, and what was done.

    In a life whose beginning is `uncounted`, it is not known how many came earlier. What was
    done there is left out.
    """

    earlier: Floats
    repaired: Floats
    scrapped: Floats
    uncounted: Mask


@dataclass(frozen=True, kw_only=True, repr=False)
class Repairability(VirtualAge):
    """A unit's failures, and whether each could be repaired.

    The j-th failure since new is repairable with probability repairable·decay^(j − 1). A
    `replace` row at a failure's time marks one that was not.

    Parameters
    ----------
    repair : str, default "minimal"
        The effect of a repair.
    pm, memory, pm_memory, speedup, pm_speedup, harmful
        As in `VirtualAge`.
    baseline, covariates, groups, frailty, resolution, rounding, before_start, priors
        As in `VirtualAge`.
    drift, season, bursts, fading, period
        As in `VirtualAge`.

    References
    ----------
    Suh, Park and Son, on the number of minimal repairs before replacement.

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.Repairability(baseline="exponential")
    >>> records = model.simulate(
    ...     units=20, horizon=4, rate=1, repairable=0.9, decay=0.8, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['rate', 'repairable', 'decay']
    """

    repair: str = "minimal"

    _scraps_units = True

    @property
    def name(self) -> str:
        return "repairability"

    def _why_no_counts(self) -> str | None:
        return "repairability needs each failure's own outcome. Use the model minimal"

    def _log(self, metadata: LogMetadata, timeline: Timeline) -> Verdicts:
        log, failed = super()._log(metadata, timeline), timeline.event == FAILURE
        so_far, new = np.cumsum(failed), timeline.latest(timeline.marks(BIRTH, REPLACE))
        scrapped = np.zeros(len(failed), dtype=bool)
        scrapped[_forced_replacements(timeline)[0]] = True
        late = (timeline.windows()[0] > 0) | (unshown(metadata.records, AGE_UNKNOWN) is not None)
        uncounted = late[timeline.unit] & (timeline.event[new] == BIRTH)
        uncounted |= timeline.latest(timeline.marks(BIRTH, REPLACE, RESUME)) > new
        uncounted &= self.before_start == "unknown"
        earlier, repaired = np.maximum(so_far - 1 - so_far[new], 0), failed & ~scrapped
        earlier, repaired, scrapped = (
            1.0 * (counts * ~uncounted)[log.ends] for counts in (earlier, repaired, scrapped)
        )
        return Verdicts(
            **vars(log),
            earlier=earlier,
            repaired=repaired,
            scrapped=scrapped,
            uncounted=uncounted[timeline.last_rows],
        )

    def _own_parameters(self, log: Log) -> list[Parameter]:
        return [
            *super()._own_parameters(log),
            share(
                "repairable", "the probability that a unit's first failure can be repaired", (0.8,)
            ),
            share("decay", "the factor by which that probability falls with each failure", (0.8,)),
        ]

    def log_terms(self, xp: Namespace, data: Any, parameters: Values) -> Array:
        first, decay = (
            xp.log(xp.maximum(parameters[name], TINY)) for name in ("repairable", "decay")
        )
        log_repairable = first + data.earlier * decay
        log_irreparable = xp.log(xp.maximum(-xp.expm1(log_repairable), TINY))
        outcome = data.repaired * log_repairable + data.scrapped * log_irreparable
        return super().log_terms(xp, data, parameters) + outcome

    def _new_unit(self, log: Log, parameters: ParameterDraws) -> FailureProcess:
        return replace(
            super()._new_unit(log, parameters),
            repairable=parameters["repairable"],
            decay=parameters["decay"],
        )

    def _today(
        self, log: Any, parameters: ParameterDraws, asked: Asked, new: FailureProcess
    ) -> list[FailureProcess]:
        """A unit's unseen failures are drawn, given that it has outlived them all."""
        processes, j = (
            super()._today(log, parameters, asked, new),
            np.arange(_MOST_EARLIER)[:, None],
        )
        timeline = seen_today(log.metadata.aged(log.timeline))
        entries, born = Entries.of(timeline), timeline.latest(timeline.marks(BIRTH, REPLACE))
        extra = parameters.get(AGE_AT_START, log.metadata.assumed_age) - log.metadata.assumed_age
        for i in np.flatnonzero(log.uncounted[asked.units]).tolist():
            life = born[timeline.last_rows[asked.units[i]]]
            since, until = (
                (timeline.time[rows] - timeline.time[life])[:, None]
                + extra * ((rows > life) & (timeline.event[life] == BIRTH))[:, None]
                for rows in entries.at(born[entries.start] == life)
            )
            # Only under minimal repair is their mean the cumulative hazard.
            law, factor = new.wears[0].law, processes[i].wears[0].factor
            expected = (
                (until - since) / log.times.gap
                if self._repairs_act
                else factor * (law.cumulative_hazard(until) - law.cumulative_hazard(since))
            ).sum(axis=0)
            n = j + processes[i].failures
            logs = n * np.log(parameters["repairable"] + TINY) + n * (n - 1) / 2 * np.log(
                parameters["decay"] + TINY
            )
            logs = logs + special.xlogy(j, expected) - special.gammaln(j + 1)
            below = special.softmax(logs, axis=0).cumsum(axis=0)[:-1]
            earlier = (below < asked.rngs[i].uniform(size=new.draws)).sum(axis=0)
            processes[i] = replace(processes[i], failures=processes[i].failures + earlier)
        return processes

    def _schedule(self, log: Log) -> Timeline:
        timeline = super()._schedule(log)
        planned = np.ones(len(timeline.time), dtype=bool)
        planned[_forced_replacements(timeline)[1]] = False
        return timeline.rows(planned)

    def notes(self, data: Any) -> list[str]:
        unknown = self.before_start == "unknown" and (
            data.timeline.marks(RESUME).any()
            or data.timeline.windows()[0].any()
            or data.uncounted.any()
        )
        note = (
            "A unit's unseen failures are not counted, so from then until its next replacement it "
            "tells of the hazard, but not of repairable and decay."
        )
        return super().notes(data) + ([note] if unknown else [])

    def covers(self, data: Log) -> str:
        return super().covers(data) + " and whether each was repairable"


def _forced_replacements(timeline: Timeline) -> tuple[Integers, Integers]:
    """The rows of failures that a replacement follows at once, and the rows of those."""
    rows = np.flatnonzero(timeline.marks(BIRTH, FAILURE, REPLACE))
    event, time = timeline.event[rows], timeline.time[rows]
    forced = (event[:-1] == FAILURE) & (event[1:] == REPLACE) & (time[:-1] == time[1:])
    return rows[:-1][forced], rows[1:][forced]
