"""Rounded times, taken as the intervals that they are.

With times rounded to a step Δ, a gap recorded as d lies between d − Δ + φΔ and d + φΔ, where φ is
the fraction of its step that was left after the event before. That fraction is uniform, and two
Gauss points average over it. A failure contributes that probability over Δ, which tends to the
density as Δ shrinks. The age at which the gap begins is taken from the recorded times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import TINY, Array, Mask, Namespace, log_failure_probability
from bayes_rel.models.recurrent.late_entry import Intensity

_PHASES = (0.5 - 12**-0.5, 0.5 + 12**-0.5)
# Past so many steps, the density is the interval's probability to within about 1e-5.
_MOST_STEPS = 200
_SMALL = TINY**0.25


@dataclass(frozen=True, eq=False)
class Rounding:
    """`shifts` move each interval's end to the two ends of each interval, where it is `rounded`.

    A lone shift is to the far end, of an interval that begins with its risk interval. `rows` are
    the rounded risk intervals, and `place` is each risk interval's among them.
    """

    rounded: Array
    shifts: list[Array]
    log_step: float
    rows: Integers
    place: Integers

    @classmethod
    def of(cls, rounded: Mask, shifts: list[Array], log_step: float) -> Rounding | None:
        rows, place = np.flatnonzero(rounded), np.maximum(np.cumsum(rounded) - 1, 0)
        return cls(1.0 * rounded, shifts, log_step, rows, place) if len(rows) else None

    @classmethod
    def of_all(cls, failed: Mask, gap: Floats, step: float) -> Rounding | None:
        """`gap` is the time since the event before, which no interval reaches back past."""
        rounded = failed & (gap <= _MOST_STEPS * step)
        ends = [end for at in _PHASES for end in (np.maximum((at - 1) * step, -gap), at * step)]
        shifts = [rounded * end for end in ends]
        return cls.of(rounded, shifts, float(np.log(step)))

    @classmethod
    def of_ties(cls, tied: Mask, step: float) -> Rounding | None:
        """Only ties are rounded, and each counts by the probability of a failure within a step."""
        return cls.of(tied, [step * tied], 0.0)

    @property
    def is_of_all(self) -> bool:
        """Whether every time is an interval, and not the ties alone."""
        return len(self.shifts) > 2

    def at(self, rows: Integers) -> Rounding | None:
        return Rounding.of(
            self.rounded[rows] > 0, [shift[rows] for shift in self.shifts], self.log_step
        )

    def joined(self, xp: Namespace, shifted: Sequence[Intensity]) -> Intensity:
        """One intensity from those up to each shifted end.

        An interval's probability is split into a log rate and a cumulative hazard such that it
        also answers rightly, to first order, to a factor on the hazard, such as a frailty.
        """
        logs, waits = [], []
        ends = [intensity.at(self.rows) for intensity in shifted]
        if len(ends) == 1:
            none = np.float64(0)
            ends.insert(0, Intensity(none, none, none))  # type: ignore[arg-type]
        for early, late in zip(ends[::2], ends[1::2], strict=True):
            within = xp.maximum(late.cumulative_hazard - early.cumulative_hazard, _SMALL)
            failing = log_failure_probability(xp, within)
            waits.append(early.cumulative_hazard + 1 - xp.exp(xp.log(within) - within - failing))
            logs.append(failing - early.cumulative_hazard)
            if late.own is not None and early.own is not None:
                logs[-1] = logs[-1] + xp.log(xp.maximum(late.own - early.own, _SMALL) / within)
        total, waited = logs[0], waits[0]
        if len(logs) == 2:
            second = xp.sigmoid(logs[1] - logs[0])
            total = xp.logaddexp(logs[0], logs[1]) - np.log(2)
            waited = waits[0] + second * (waits[1] - waits[0])
        log_rate, waited = (
            (total - self.log_step + waited)[..., self.place],
            waited[..., self.place],
        )
        return Intensity(
            xp.where(self.rounded > 0, log_rate, shifted[0].log_rate),
            xp.where(self.rounded > 0, waited, shifted[0].cumulative_hazard),
            shifted[0].own,
        )
