"""Failures that grow less likely to be repairable (Suh, Park and Son).

The j-th failure since the unit was new can be repaired with probability repairable·decay^(j − 1).
Otherwise the unit is replaced, which the log shows as a `replace` row at the failure's time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayes_rel.arguments import Floats, Integers
from bayes_rel.arrays import TINY, Array, Namespace, ParameterDraws, Values
from bayes_rel.models.recurrent.log import Intensity, Log
from bayes_rel.models.recurrent.virtual_age import VirtualAge
from bayes_rel.parameters import Parameter, share
from bayes_rel.processes.actions import Actions
from bayes_rel.processes.process import FailureProcess
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import BIRTH, FAILURE, REPLACE, Timeline


@dataclass(frozen=True, eq=False)
class Verdicts:
    """For each stretch's failure: the failures `earlier` in its life, and what was done."""

    actions: Actions
    earlier: Floats
    repaired: Floats
    scrapped: Floats


@dataclass(frozen=True, kw_only=True, repr=False)
class Repairability(VirtualAge):
    """A unit's failures, and whether each could be repaired.

    The j-th failure since new is repairable with probability repairable·decay^(j − 1). A
    `replace` row at a failure's time marks one that was not.

    Parameters
    ----------
    repair : str, default "minimal"
        The effect of a repair.
    pm, memory, baseline, covariates, frailty, resolution, priors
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

    @property
    def name(self) -> str:
        return "repairability"

    def _history(self, timeline: Timeline, ends: Integers, records: Records) -> Verdicts:
        failed = timeline.event == FAILURE
        so_far = np.cumsum(failed)
        earlier = so_far - 1 - so_far[timeline.latest(timeline.marks(BIRTH, REPLACE))]
        scrapped = np.zeros(len(failed), dtype=bool)
        scrapped[_forced_replacements(timeline)[0]] = True
        marks = (np.maximum(earlier, 0), failed & ~scrapped, scrapped)
        return Verdicts(
            super()._history(timeline, ends, records), *(one[ends].astype(float) for one in marks)
        )

    def _own_parameters(self, log: Log) -> list[Parameter]:
        return [
            *super()._own_parameters(log),
            share(
                "repairable", "the probability that a unit's first failure can be repaired", (0.8,)
            ),
            share("decay", "the factor by which that probability falls with each failure", (0.8,)),
        ]

    def _intensity(self, xp: Namespace, log: Log, p: Values) -> Intensity:
        return self._ageing.intensity(xp, log.history.actions, log.length, p)

    def log_terms(self, xp: Namespace, data: Log, p: Values) -> Array:
        verdicts = data.history
        first, decay = (xp.log(xp.maximum(p[name], TINY)) for name in ("repairable", "decay"))
        log_repairable = first + verdicts.earlier * decay
        log_irreparable = xp.log(xp.maximum(-xp.expm1(log_repairable), TINY))
        outcome = verdicts.repaired * log_repairable + verdicts.scrapped * log_irreparable
        return super().log_terms(xp, data, p) + outcome

    def _new_unit(self, log: Log, p: ParameterDraws) -> FailureProcess:
        return replace(super()._new_unit(log, p), repairable=p["repairable"], decay=p["decay"])

    def _schedule(self, log: Log) -> Timeline:
        planned = np.ones(len(log.timeline.time), dtype=bool)
        planned[_forced_replacements(log.timeline)[1]] = False
        return log.timeline.rows(planned)

    def covers(self, data: Log) -> str:
        return super().covers(data) + " and whether each was repairable"


def _forced_replacements(timeline: Timeline) -> tuple[Integers, Integers]:
    """The rows of failures that a replacement follows at once, and the rows of those."""
    rows = np.flatnonzero(timeline.marks(BIRTH, FAILURE, REPLACE))
    event, time = timeline.event[rows], timeline.time[rows]
    forced = (event[:-1] == FAILURE) & (event[1:] == REPLACE) & (time[:-1] == time[1:])
    return rows[:-1][forced], rows[1:][forced]
