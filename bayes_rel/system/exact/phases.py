"""Lives and repair times as phases, where they are that exactly."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayes_rel.arrays import Numbers
from bayes_rel.limits import OutOfReachError
from bayes_rel.markov.phase_type import MOST_PHASES, transition_rates
from bayes_rel.processes.law import Law, PhaseTypeLaw
from bayes_rel.processes.process import FailureProcess

END = -1


class Phases(NamedTuple):
    """`initial` lists (phase, probability), and `moves[phase]` (next phase or END, rate)."""

    initial: list[tuple[int, float]]
    moves: list[list[tuple[int, Numbers]]]


def not_exact(name: str, cause: str, remedy: str = "Simulate the system.") -> OutOfReachError:
    return OutOfReachError(f"{name!r} {cause}, which no exact engine takes here. {remedy}")


def certain(numbers: Any) -> Any:
    """One number in place of draws that are all alike."""
    alike = isinstance(numbers, np.ndarray) and (numbers == numbers.flat[0]).all()
    return numbers.flat[0].item() if alike else numbers


def life_phases(name: str, process: FailureProcess, is_repaired: bool) -> Phases:
    if (rate := process.constant_rate) is not None:
        return _in_line(1, rate)
    if any(mode.fleet for mode in process.wears):
        raise not_exact(name, "fails at a rate that changes with the date")
    mode, *others = process.wears
    phases = law_phases(name, "life", mode.law)
    plain = np.all((mode.factor == 1) & (mode.severity == 1) & (mode.relief == 0) & (mode.age == 0))
    if others or not plain:
        raise not_exact(name, "ages, and is not new or has a scaled hazard")
    if is_repaired and mode.repair.kind != "renewal":
        raise not_exact(name, "ages, and repair does not renew it")
    return phases


def law_phases(name: str, what: str, law: Law) -> Phases:
    if isinstance(law, PhaseTypeLaw):
        table = transition_rates(law.distribution)
        return Phases(
            [
                (phase, probability)
                for phase, probability in enumerate(law.distribution.initial)
                if probability
            ],
            [
                [(to if to < len(table) else END, rate) for to, rate in enumerate(row) if rate]
                for row in table.tolist()
            ],
        )
    if erlang := law.erlang:
        count = certain(erlang[0])
        if not np.ndim(count) and count <= MOST_PHASES:
            return _in_line(int(count), erlang[1])
    remedy = "Simulate the system, or give a phase-type distribution in its place."
    raise not_exact(name, f"has a {law.name} {what}", remedy)


def _in_line(count: int, rate: Numbers) -> Phases:
    rate = certain(rate)
    return Phases([(0, 1.0)], [[(to if to < count else END, rate)] for to in range(1, count + 1)])
