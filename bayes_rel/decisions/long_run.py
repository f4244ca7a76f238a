"""A unit that is repaired for ever: when its far failures come, and the rate that they tend to."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.core.arguments import Floats
from bayes_rel.core.errors import InputError
from bayes_rel.decisions.new_unit import NewUnit, column, scaled
from bayes_rel.processes.law import Law
from bayes_rel.processes.simulator import UnitSimulator, schedule_from_now
from bayes_rel.processes.unit import FailureMode
from bayes_rel.system.draws import Draws
from bayes_rel.system.ledger import discounted_length


def lasting_fraction(mode: FailureMode) -> Floats:
    """The fraction of all that has built up, however long ago, that a repair removes."""
    effect = mode.repair
    older = column(effect.older)
    return np.where((older == 0) & (column(effect.recent) == 1), 1.0, older)


def rate_exponent(mode: FailureMode) -> Floats:
    """The a with which the rate at the n-th failure grows like n^a; NaN if nothing compounds.

    It is infinite where the rate grows, or falls, faster than any power.
    """
    effect, growth = mode.repair, column(mode.law.limit[1])
    lasting, log_factor = lasting_fraction(mode), np.log(column(effect.acceleration))
    is_sped, is_harmed = log_factor != 0, (lasting < 0) & (growth != 0)
    if np.any(is_sped & (lasting <= 0) & (growth <= -1)):
        raise InputError(
            "its repairs change the speed of ageing while its hazard dies away, and the long-run "
            "rate of that is not known. Use pm-interval or a sweep, which have a horizon."
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        # Harm multiplies the age, or the intensity, by 1 − rho. Else H grows by about 1 a failure.
        power = growth if effect.kind == "age" else 1.0
        by_harm = np.where(is_harmed, power * np.log1p(-np.minimum(lasting, 0)), 0)
        by_age = np.where(lasting == 0, 1 - 1 / (growth + 1), 0)
    factors = {key: log_factor * (effect.speedup == key) for key in ("linear", "sqrt", "log")}
    fastest = factors["linear"] + by_harm
    fastest = np.where(fastest == 0, factors["sqrt"], fastest)
    exponent = np.where(fastest == 0, factors["log"] + by_age, np.copysign(np.inf, fastest))
    return np.where((is_sped | is_harmed) & (column(mode.factor) > 0), exponent, np.nan)


def explodes(unit: NewUnit) -> Floats:
    """Whether each draw's gaps between failures add up to a finite time."""
    return np.any(np.broadcast_arrays(*(rate_exponent(m) > 1 for m in unit.process.wears)), axis=0)


BATCHES = 8
# In each batch, where all draws are alike.
_HISTORIES = 100
# Repairs of strength s take some 1/s failures to settle, so weak ones are followed for longer.
_FOLLOWED, _MOST_FOLLOWED, _SETTLINGS = 3000, 40_000, 40
# Under the weakest, the rate is taken to stop rising after this many times 1/s failures.
_TURNING = 0.4
_LAST_FAILURE, _MARK_RATIO = 1e13, 1.1


class FarFailures(NamedTuple):
    """The times of the failures numbered `marks`, by batch, history and draw.

    A span joins two marks. Results are means over a batch's histories.
    """

    marks: Floats
    times: Floats

    @classmethod
    def of(cls, unit: NewUnit, draws: Draws, first: int, needed: Any = True) -> FarFailures:
        """From failure number `first` on. Draws that are not `needed` are given no times."""
        count = int(np.log(_LAST_FAILURE / first) / np.log(_MARK_RATIO))
        marks = np.unique(np.geomspace(first, _LAST_FAILURE, count).round())
        if not np.any(needed):
            return cls(marks, np.zeros((1, 1, 1, len(marks))))
        if unit.is_minimal:
            return cls(marks, unit.ages_at(marks)[None, None])
        return cls(marks, _simulated(unit, draws, marks, needed))

    def since_first(self) -> FarFailures:
        return self._replace(times=self.times - self.times[..., :1])

    def lengths(self, rate: float) -> Floats:
        """Each span's discounted length."""
        return _lengths(self.times, rate).mean(axis=1)

    def failures(self, rate: float, after: float = -1.0) -> Floats:
        """Each span's discounted failures after a time: one at its start, and the rest evenly."""
        starts, spans = self.times[..., :-1], np.diff(self.times)
        late = _lengths(np.maximum(self.times, after), rate)
        first = np.exp(-rate * starts) * (starts > after)
        fraction = np.divide(late, spans, out=first.copy(), where=spans > 0)
        return (first + (np.diff(self.marks) - 1) * fraction).mean(axis=1)

    def final_rates(self, unit: NewUnit, draws: Draws) -> Floats:
        """The limit of the failure rate, by batch: simulated where it settles, and else known."""
        modes, settles = unit.process.wears, settling(unit) > 0
        held = [(_strength(mode) > 0) & (column(mode.factor) > 0) for mode in modes]
        known = sum(
            np.where(is_held, 0, _final_rate(m)) for m, is_held in zip(modes, held, strict=True)
        )
        final = np.where(settles, self._last_rates(), known)
        is_mixed = ~settles & np.isfinite(known) & np.any(np.broadcast_arrays(*held), axis=0)
        if not is_mixed.any():
            return final
        # The modes that settle do so among failures at the others' final rate.
        others = FailureMode(Law("exponential", 1.0), factor=np.where(is_mixed, known, 0)[:, 0])
        kept = [
            replace(m, factor=m.factor * is_held[:, 0])
            for m, is_held in zip(modes, held, strict=True)
        ]
        in_the_end = NewUnit(replace(unit.process, wears=[*kept, others]))
        return np.where(is_mixed, self.of(in_the_end, draws, 1, is_mixed)._last_rates(), final)

    def _last_rates(self) -> Floats:
        last = np.diff(self.times[..., -2:]).mean(axis=1)
        gaps = np.maximum(last / np.diff(self.marks)[-1], 1e-300)
        # To first order in a batch's gap, so that the batches' mean is one over their mean gap.
        return (2 - gaps / gaps.mean(axis=0)) / gaps.mean(axis=0)


def settling(unit: NewUnit) -> Floats:
    """How strongly each draw's repairs hold its failure rate to a level: from 0, if not, to 1."""
    each = (np.where(column(mode.factor) > 0, _strength(mode), 1) for mode in unit.process.wears)
    return reduce(np.minimum, each)


def _strength(mode: FailureMode) -> Floats:
    lasting = np.maximum(lasting_fraction(mode), 0)
    strengths = {
        "renewal": 1.0,
        "switching": column(mode.p_after_minimal),
        "age": lasting,
        "intensity": lasting * (_growth(mode) == 1),
    }
    return np.where(np.isnan(rate_exponent(mode)), strengths.get(mode.repair.kind, 0.0), 0)


def mean_and_noise(batches: Floats) -> tuple[Floats, Floats]:
    """The batches' mean, and the variance of that mean."""
    with np.errstate(invalid="ignore", over="ignore"):
        noise = batches.var(axis=0) / max(len(batches) - 1, 1)
    return batches.mean(axis=0), np.nan_to_num(noise, posinf=0) * (batches != batches[0]).any(0)


def _lengths(times: Floats, rate: float) -> Floats:
    return np.exp(-rate * times[..., :-1]) * discounted_length(np.diff(times), rate)


def _growth(mode: FailureMode) -> Floats:
    """The power of age with which the hazard grows in the end."""
    return column(mode.law.limit[1])


def _final_rate(mode: FailureMode) -> Floats:
    """The limit where repairs let the age grow for ever: the hazard's own, less any reduction."""
    level, growth = map(column, mode.law.limit)
    if mode.repair.kind == "intensity":
        # Where all of the past is reduced, only the hazard's slope keeps failures coming.
        lasting = lasting_fraction(mode) > 0
        growth = growth - lasting
        level = level * ~lasting * (1 - column(mode.repair.recent)) ** mode.repair.memory
    growth = np.where(np.isnan(exponent := rate_exponent(mode)), growth, exponent)
    limit = np.where(growth == 0, level, np.where(growth > 0, np.inf, 0))
    return scaled(mode, column(mode.severity) * limit)


def _simulated(unit: NewUnit, draws: Draws, marks: Floats, needed: Any) -> Floats:
    """One long history for each batch and draw, carried on by the trend of its later part."""
    simulator = UnitSimulator(replace(unit.process, repairable=1.0, decay=1.0))
    schedule, rng = schedule_from_now(np.array([np.inf]), units=BATCHES), draws.rng("far failures")
    needed, strengths = (np.broadcast_to(x, (draws.count, 1)) for x in (needed, settling(unit)))
    alike = simulator.is_certain
    times = np.zeros((BATCHES, min(draws.count, _HISTORIES) if alike else draws.count, len(marks)))
    for draw in range(times.shape[1]) if alike else np.flatnonzero(needed).tolist():
        strength = strengths[draw, 0]
        turning = _TURNING / strength if strength > 1 / _LAST_FAILURE else np.inf
        wanted = _SETTLINGS / strength if turning < _FOLLOWED else _FOLLOWED
        schedule["quota"] = int(np.clip(wanted, _FOLLOWED, _MOST_FOLLOWED))
        seen = np.nan_to_num(simulator.failures(draw, schedule, rng)["time"], nan=np.inf)
        times[:, draw] = _at_marks(seen.clip(1e-250, 1e250).reshape(BATCHES, -1), marks, turning)
    return times[:, :, None] if alike else times[:, None]


def _at_marks(seen: Floats, marks: Floats, turning: float) -> Floats:
    """Past those `seen`, times follow a power law up to failure `turning`, and then a line."""
    count = seen.shape[1]
    early, last = seen[:, [count // 4 - 1]], seen[:, -1:]
    if turning <= count:
        later = last + (marks - count) * (last - early) / (count - count // 4)
    else:
        power, bent = np.log(last / early) / np.log(count / (count // 4)), np.fmin(marks, turning)
        with np.errstate(over="ignore"):
            later = last * (bent / count) ** power * (1 + power * (marks / bent - 1))
    known = seen[:, np.minimum(marks, count).astype(int) - 1]
    return np.where(marks <= count, known, np.minimum(later, 1e250))
