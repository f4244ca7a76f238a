"""What each failure mode does to a unit: its cumulative incidence, and the unit without it.

The incidence is ∫ R dH_m. Over a short span, the probability of failing is shared among the modes
by their cumulative hazards, so the modes' curves add up to 1 − R exactly.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayes_rel.core.arguments import Floats, choice, known_keys, texts
from bayes_rel.core.errors import InputError
from bayes_rel.processes.process import FailureProcess

# A span's error is far below its probability of failing times its ΔH, which is brought under this.
_COARSEST = 1e-4
_MOST_ROUNDS = 40
# Nothing survives this, and infinities would not subtract.
_CERTAIN = 1e150


def by_mode(process: object, asked: str) -> FailureProcess:
    if not (isinstance(process, FailureProcess) and process.modes):
        raise InputError(
            f"{asked} needs failure modes, and this fit has none. Use competing-risks."
        )
    return process


def without_modes(unit: FailureProcess, names: object) -> FailureProcess:
    removed = texts("without", [names] if isinstance(names, str) else names)
    known_keys(removed, unit.modes, "mode in without")
    pairs = zip(unit.modes, unit.wears, strict=True)
    return replace(unit, wears=[replace(w, factor=0.0) if m in removed else w for m, w in pairs])


def cumulative_incidence(unit: FailureProcess, times: Floats, mode: str) -> Floats:
    """A row for each draw."""
    choice("mode", mode, unit.modes)

    def cumulative_hazards(at: Floats) -> Floats:
        """That of all modes and that of this one, by time and draw."""
        totals = np.zeros((2, len(at), unit.draws))
        for name, wear in zip(unit.modes, unit.wears, strict=True):
            with np.errstate(over="ignore", invalid="ignore"):
                totals[: 2 if name == mode else 1] += np.minimum(
                    wear.cumulative_hazard(at), _CERTAIN
                )
        return totals

    knots = np.union1d(0, times)
    hazards = cumulative_hazards(knots)
    for _ in range(_MOST_ROUNDS):
        failing, gained = _spans(hazards[0])
        coarse = np.flatnonzero((failing * np.minimum(gained, 1) > _COARSEST).any(axis=1))
        if not len(coarse):
            break
        low, high = knots[coarse], knots[coarse + 1]
        middles = np.where(low > 0, np.sqrt(low) * np.sqrt(high), 1e-4 * high)
        knots = np.insert(knots, coarse + 1, middles)
        hazards = np.insert(hazards, coarse + 1, cumulative_hazards(middles), axis=1)
    failing, gained = _spans(hazards[0])
    shares = np.clip(np.diff(hazards[1], axis=0) / np.where(gained > 0, gained, 1), 0, 1)
    so_far = np.pad(failing * shares, ((1, 0), (0, 0))).cumsum(axis=0)
    return np.minimum(so_far[np.searchsorted(knots, times)].T, 1)


def _spans(cumulative_hazard: Floats) -> tuple[Floats, Floats]:
    """Each span's probability of holding the failure, and its ΔH."""
    gained = np.maximum(np.diff(cumulative_hazard, axis=0), 0)
    return np.exp(-cumulative_hazard[:-1]) * -np.expm1(-gained), gained
