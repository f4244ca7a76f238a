"""Which of a dated log's units have probably left service, though no row says so.

A unit leaves unseen at a small constant rate, and is silent from then on (Schmittlein, Morrison and
Colombo 1987). Its silence since its last row is weighed against the failures that were due in it.

A fit takes every silence for good behaviour, and may have no frailty or level. So only its hazard
by age and covariates is used. The level is Breslow's, which stands still while no unit fails. A
unit's own rate follows from its earlier gaps, and each gap has a further gamma factor: where long
silences are seen to end, they are no sign of retirement.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import (
    NUMPY,
    TINY,
    Mask,
    ParameterDraws,
    Values,
    distinct_draws,
    draw_count,
)
from bayes_rel.core.errors import counted, listing
from bayes_rel.models.recurrent.calendar.factor import BURST, DRIFT
from bayes_rel.models.recurrent.calendar.periods import year_of
from bayes_rel.models.recurrent.frailty import VARIANCE
from bayes_rel.models.recurrent.log import Log
from bayes_rel.processes.kernels.layout import Table
from bayes_rel.processes.process import FailureProcess
from bayes_rel.records.timeline import FAILURE, PASS, PM, READING, REPLACE, RESUME

_SIGNS_OF_LIFE = (FAILURE, PM, REPLACE, PASS, READING, RESUME)
# The prior odds that a log has such units at all. Below the least probability it has none.
_PRIOR_ODDS, _LEAST_PROBABILITY = 1 / 3, 0.5
# A silence is cut at these fractions of its length, as most units leave early in it.
_PIECES = np.append(0, np.geomspace(2e-3, 1, 12))
_DRAWS, _RATES_TRIED, _RECENT, _PROBABLY = 9, 12, 1 / 3, 0.5
# A unit is judged only if so many failures were due at the fleet's rate, or it had so many. With
# fewer, failures that come in bunches cannot be told from units that leave.
_FEWEST_DUE, _FEWEST_SEEN = 4, 12
# Of the logarithms of the gaps' scale, of the variance between units, and of that between gaps.
_START, _BOUNDS = np.array([0.0, -1.5, -2.5]), [(-3.0, 3.0), (-7.0, 3.0), (-7.0, 2.0)]


class Retirement(NamedTuple):
    """Each unit's `probability` of having left. Their silence has lowered the fitted rate of the
    units in service, which is mended by the `factor`."""

    probability: Floats
    factor: float = 1.0

    @classmethod
    def of(
        cls, log: Log, hazard: Callable[[Values], Floats], parameters: ParameterDraws
    ) -> Retirement:
        """`hazard` gives each risk interval's cumulative hazard, given the past."""
        records, count = log.metadata.records, len(log.timeline.units)
        # A meter or a count says outright whether its unit ran.
        is_stated = records._context.is_metered or records._context.is_counted
        if is_stated or not year_of(records) or count < 2 or log.failed.sum() < 2:
            return cls(np.zeros(count))
        dates = log.timeline.dates
        places = np.linspace(0, draw_count(parameters) - 1, _DRAWS).astype(int)
        draws, _ = distinct_draws({name: values[places] for name, values in parameters.items()})
        alike = {p.name: 0.0 for p in (VARIANCE, DRIFT, BURST) if p.name in parameters}
        gaps = _Gaps.of(log, dates, np.median([hazard(draw | alike) for draw in draws], axis=0))
        probability, share = gaps.retired(np.geomspace(0.1 / count, 1, _RATES_TRIED))
        if not probability.any():
            return cls(probability)
        left = dates[log.timeline.last_rows] - (1 - share) * gaps.silence * np.ptp(dates)
        fitted = np.median([hazard(draw) for draw in draws], axis=0)
        return cls(probability, _dilution(log, dates, fitted, probability, left))

    def undiluted(self, process: FailureProcess) -> FailureProcess:
        return replace(
            process, wears=[replace(m, factor=m.factor * self.factor) for m in process.wears]
        )

    def kept(self, unit: int, simulated: Table, draws: int, rng: np.random.Generator) -> Table:
        """A unit's simulated failures, in those futures in which it is in service."""
        if not self.probability[unit]:
            return simulated
        return simulated[(rng.uniform(size=draws) >= self.probability[unit])[simulated["draw"]]]

    def notes(self, names: tuple[str, ...], units: Integers) -> Iterator[str]:
        likeliest = units[np.argsort(-self.probability[units], kind="stable")]
        if gone := [unit for unit in likeliest if self.probability[unit] > _PROBABLY]:
            named = (f"{names[unit]} ({min(self.probability[unit], 0.99):.0%})" for unit in gone)
            yield (
                f"Probably retired, as silent for longer than their own rates allow: "
                f"{counted(len(gone), 'unit')}, {listing(named, 5)}. Each is left out of that "
                "share of the futures. End a retired unit's record on the day that it left, and "
                "fit again; give one that still runs a recent row, such as its last PM."
            )


def _dilution(log: Log, dates: Floats, fitted: Floats, probability: Floats, left: Floats) -> float:
    """The recent failures over the `fitted` hazard that was met in service, but no more than the
    units which `left` at these dates account for."""
    begins, ends, owners = dates[log.ends - 1], dates[log.ends], log.timeline.unit[log.ends]

    def after(date: Floats) -> Floats:
        return fitted * np.clip((ends - date) / np.maximum(ends - begins, 1e-9), 0, 1)

    recently = dates.max() - _RECENT * np.ptp(dates)
    met = after(recently).sum()
    unmet = after(np.maximum(left[owners], recently)) @ probability[owners]
    seen = log.failed @ (ends > recently)
    return float(max(min(seen, met) / max(met - unmet, TINY), 1))


class _Gaps(NamedTuple):
    """The gaps that end in a failure, and then each unit's open one, up to its last sign of life.

    Each has its `hazard`, and its unit's `failures` and hazard `met` before it. Each unit has then
    been in `silence`, with the hazard `due`. That time, and all units' time `alive` before it, are
    in lengths of the record.
    """

    hazard: Floats
    failures: Floats
    met: Floats
    due: Floats
    silence: Floats
    alive: float

    @classmethod
    def of(cls, log: Log, dates: Floats, hazard: Floats) -> _Gaps:
        timeline, failed = log.timeline, log.failed > 0
        begins, ends = dates[log.ends - 1], dates[log.ends]
        exposed = (ends - begins) * (hazard > 0) / np.ptp(dates)
        hazard = _at_the_fleets_level(hazard, begins, ends, failed)
        is_busy = (log.by_unit(hazard) >= _FEWEST_DUE) | (log.by_unit(log.failed) >= _FEWEST_SEEN)
        exposed = exposed * is_busy[timeline.unit[log.ends]]
        last_sign = np.zeros(len(timeline.units), int)
        signs = np.flatnonzero(timeline.marks(*_SIGNS_OF_LIFE))
        last_sign[timeline.unit[signs]] = signs
        is_silent = log.ends > last_sign[timeline.unit[log.ends]]
        since_failure = NUMPY.recurrence(log.continues * np.append(0, ~failed[:-1]), hazard)[failed]
        failures, met = (NUMPY.recurrence(log.continues, x)[failed] for x in (log.failed, hazard))
        closed = np.bincount(timeline.unit[log.ends][failed], since_failure, len(last_sign))
        return cls(
            np.append(since_failure, np.maximum(log.by_unit(hazard * ~is_silent) - closed, 0)),
            np.append(failures - 1, log.by_unit(log.failed)),
            np.append(np.maximum(met - since_failure, 0), closed),
            log.by_unit(hazard * is_silent),
            log.by_unit(exposed * is_silent),
            float(exposed @ ~is_silent),
        )

    def fates(self, logs: Floats, rate: float) -> tuple[float, Floats]:
        """The log-likelihood, and for each unit the probability that it left in each piece."""
        (scale, between_units, between_gaps), count = np.exp(logs), len(self.due)
        shape = 1 / between_units + self.failures
        mean = shape / (1 / (scale * between_units) + self.met)
        variance = 1 / shape + between_gaps
        # A gap outlasts the hazard H with probability (1 + variance·mean·H)^(−1/variance).
        growth = np.log1p(variance * mean * self.hazard)
        total = (np.log(mean) - growth)[:-count].sum() - (growth / variance).sum()
        mean, variance, growth = (x[-count:, None] for x in (mean, variance, growth))
        pieces = _PIECES if rate else _PIECES[[0, -1]]
        hazards = self.hazard[-count:, None] + self.due[:, None] * pieces
        leaving = rate * self.silence[:, None]
        log_stays = (growth - np.log1p(variance * mean * hazards)) / variance - leaving * pieces
        left = np.exp(log_stays[:, :-1]) * special.exprel(np.diff(log_stays))
        left *= leaving * np.diff(pieces)
        either = np.logaddexp(np.log(left.sum(axis=1) + TINY), log_stays[:, -1])
        return total + either.sum() - rate * self.alive, left * np.exp(-either[:, None])

    def retired(self, rates: Floats) -> tuple[Floats, Floats]:
        """Each unit's probability, and how far into its silence it then left, on average.

        Either no unit leaves, or they leave at one of these rates for each length of the record.
        """
        nobody = np.zeros(len(self.due)), np.ones(len(self.due))
        if not self.silence.any():
            return nobody
        without = optimize.minimize(lambda x: -self.fates(x, 0)[0], _START, bounds=_BOUNDS)
        logs = optimize.minimize(
            lambda x: -self.fates(x[:-1], np.exp(x[-1]))[0],
            np.append(_START, np.log(rates).mean()),
            bounds=[*_BOUNDS, np.log(rates[[0, -1]])],
        ).x[:-1]
        totals, fates = zip(*(self.fates(logs, rate) for rate in rates), strict=True)
        evidence = special.logsumexp(totals) - np.log(len(rates)) + without.fun
        some_left = special.expit(evidence + np.log(_PRIOR_ODDS))
        if not some_left > _LEAST_PROBABILITY:
            return nobody
        left = np.tensordot(special.softmax(totals), fates, 1)
        probability = left.sum(axis=1)
        share = left @ (_PIECES[1:] + _PIECES[:-1]) / 2 / (probability + TINY)
        return some_left * np.minimum(probability, 1), share


def _at_the_fleets_level(hazard: Floats, begins: Floats, ends: Floats, failed: Mask) -> Floats:
    """Each failure is shared among the risk intervals that were open then, by their mean rates."""
    rates = np.divide(hazard, ends - begins, out=np.zeros(len(ends)), where=ends > begins)
    moments, counts = np.unique(ends[failed], return_counts=True)
    first, beyond = (np.searchsorted(moments, x, "right") for x in (begins, ends))
    opened, closed = (np.bincount(x, rates, len(moments) + 1) for x in (first, beyond))
    at_risk = np.cumsum(opened - closed)[:-1]
    is_open = at_risk > 1e-9 * at_risk.max()
    level = np.append(0, np.cumsum(is_open * counts / np.where(is_open, at_risk, 1)))
    return rates * (level[beyond] - level[first])
