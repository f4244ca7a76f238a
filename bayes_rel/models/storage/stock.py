"""A one-shot unit in storage: its sawtooth of reliability under imperfect periodic tests.

With s the probability of surviving from one test through the next, the probability M of a missed
failure just after a test follows

    M ← (1 − later_detection)·M + (1 − detection)·(1 − s)·(1 − M)

and between tests the unit works with probability (1 − M)·exp(−ΔH). Phases and tests add exposure
u = rate·duration, which counts as u·scale of age in storage, so that H = (Σu)^shape.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from bayes_rel.core.arguments import (
    NON_NEGATIVE,
    SHARE,
    Floats,
    Integers,
    build,
    flag,
    mapping,
    text,
    whole_number,
)
from bayes_rel.core.arrays import NUMPY, TINY, Array, Namespace, Numbers, Values
from bayes_rel.core.errors import InputError, located
from bayes_rel.core.noise import Estimates
from bayes_rel.core.rules import FLAG, TEXT, Rule, Schema, Whole
from bayes_rel.processes.baselines import BASELINES
from bayes_rel.processes.law import FAMILIES

# What describes a test: each number's range, its value where none is given, and its meaning.
TEST_NUMBERS = {
    "detection": (SHARE, 1.0, "the probability that a test finds a new failure"),
    "later_detection": (SHARE, 0.0, "the probability that a test finds a failure missed before"),
    "false_alarm": (SHARE, 0.0, "the probability that a test reports a sound unit as failed"),
    "p_cycle": (SHARE, 0.0, "the probability that one power cycle breaks a unit"),
    "test_exposure": (NON_NEGATIVE, 0.0, "a periodic test's rate times its duration"),
}
PERFECT_TESTS = {name: default for name, (_, default, _) in TEST_NUMBERS.items()}
MOST_TESTS = 100_000


class Step(NamedTuple):
    """From one test through the next, counted from new: time stored, phase exposure and tests."""

    stored: Numbers
    exposure: Numbers
    tests: Numbers


@dataclass(frozen=True)
class Phases(Rule):
    """The phases before storage, as tables. `amount` is the rule of a rate and of a duration."""

    amount: Rule

    def check(self, key: str, value: Any) -> tuple[dict[str, Any], ...]:
        return _checked_phases(value, self.amount)

    def schema(self) -> Schema:
        rules = {
            "rate": self.amount,
            "duration": self.amount,
            "test": FLAG,
            "cycles": Whole(0),
            "name": TEXT,
        }
        phase = {
            "type": "object",
            "properties": {key: rule.schema() for key, rule in rules.items()},
            "required": ["rate", "duration"],
            "additionalProperties": False,
        }
        return {"type": "array", "items": phase}


def _checked_phases(given: Any, amount: Rule) -> tuple[dict[str, Any], ...]:

    def phase(
        rate: Any, duration: Any, test: bool = False, cycles: int = 0, name: str = "phase"
    ) -> Any:
        if whole_number("cycles", cycles, 0) and not flag("test", test):
            raise InputError("cycles belong to a test. Add test = true, or remove them.")
        return {
            "name": text("name", name),
            "rate": amount.check("rate", rate),
            "duration": amount.check("duration", duration),
            "test": flag("test", test),
            "cycles": int(cycles),
        }

    if not isinstance(given, list | tuple):
        raise InputError("phases must be a list like [{ rate = 1e-5, duration = 8, test = true }].")
    phases = []
    for position, table in enumerate(given, 1):
        with located(f"phase {position}"):
            phases.append(build(phase, mapping("a phase", table)))
    if phases and not phases[-1]["test"]:
        raise InputError(
            "the last of the phases is the acceptance test. Give it test = true, or add one."
        )
    return tuple(phases)


def acceptance_tests(phases: Sequence[Mapping[str, Any]]) -> list[tuple[Array, int]]:
    """The exposure by the end of each test before storage, and that test's power cycles."""
    exposure, tests = 0.0, []
    for phase in phases:
        exposure = exposure + phase["rate"] * phase["duration"]
        tests += [(exposure, phase["cycles"])] * phase["test"]
    return tests


def _power_law(baseline: str, parameters: Values) -> tuple[Numbers, Numbers] | None:
    return BASELINES[baseline].power_law(parameters) if baseline in BASELINES else None


def check_exposures(baseline: str, has_exposures: bool) -> None:
    keys = BASELINES[baseline].keys if baseline in BASELINES else ()
    if has_exposures and not _power_law(baseline, dict.fromkeys(keys, 1.0)):
        raise InputError(
            f"phases and test_exposure need a weibull or exponential life, not a {baseline} one. "
            "Change it, or remove them."
        )


def tests_by(times: Floats, every: float | None, *, before_test: bool = False) -> Integers:
    """How many periodic tests a unit has had at each age."""
    if every is None:
        return np.zeros(len(times), dtype=np.int64)
    periods = times / every
    if periods.max() > MOST_TESTS:
        raise InputError(
            f"an age of {times.max():g} means over {MOST_TESTS:,} tests, one every {every:g}. "
            "Give inspect_every in the same unit as the times."
        )
    done = np.ceil(periods * (1 - 1e-9)) - 1 if before_test else np.floor(periods * (1 + 1e-9))
    return np.maximum(done, 0).astype(np.int64)


def age_of(baseline: str, step: Step, parameters: Values) -> Array:
    """The age in storage that equals all the exposure so far."""
    if not (power_law := _power_law(baseline, parameters)):
        return cast(Array, step.stored)
    return cast(
        Array,
        step.stored + power_law[1] * (step.exposure + step.tests * parameters["test_exposure"]),
    )


def hazard_between(
    xp: Namespace, baseline: str, start: Step, end: Step, parameters: Values
) -> Array:
    """ΔH from one point of a unit's life to a later one."""
    early, late = (
        xp.minimum(
            FAMILIES[baseline].cumulative_hazard(
                xp, age_of(baseline, step, parameters), parameters
            ),
            cap,
        )
        for step, cap in ((start, 1e200), (end, 2e200))
    )
    return xp.maximum(late - early, 0.0)


def breaking(xp: Namespace, cumulative: Array, cycles: Numbers, parameters: Values) -> Array:
    """1 − s: the probability of failing under a cumulative hazard, or in a test's power cycles."""
    return -xp.expm1(cycles * xp.log(xp.maximum(1 - parameters["p_cycle"], TINY)) - cumulative)


class _AfterTest(NamedTuple):
    """Just after a test: the probability of working, failures so far, and Martinez's exponent."""

    step: Step
    working: Array
    failures: Numbers
    martinez: Numbers


@dataclass(frozen=True, eq=False)
class Stock:
    """A stored unit under each draw of `p`, which holds the life's and the tests' numbers."""

    draws: int
    baseline: str
    p: Values
    factor: Numbers = 1.0
    inspect_every: float | None = None
    cycles: int = 0
    phases: Sequence[Mapping[str, Any]] = ()
    before_test: bool = False

    def _gained(self, start: Step, end: Step) -> Array:
        with np.errstate(over="ignore"):
            return self.factor * hazard_between(NUMPY, self.baseline, start, end, self.p)

    def _tested(self, last: _AfterTest, step: Step, cycles: int) -> _AfterTest:
        p, cumulative = self.p, self._gained(last.step, step)
        broken = last.working * breaking(NUMPY, cumulative, cycles, p)
        return _AfterTest(
            step,
            last.working
            - (1 - p["detection"]) * broken
            + p["later_detection"] * (1 - last.working),
            last.failures + broken,
            last.martinez + (1 - p["detection"]) * (cumulative + cycles * p["p_cycle"]),
        )

    def accepted(self) -> _AfterTest:
        """The unit as it enters storage."""
        state = _AfterTest(Step(0.0, 0.0, 0), np.ones(self.draws), 0.0, 0.0)
        for exposure, cycles in acceptance_tests(self.phases):
            state = self._tested(state, Step(0.0, exposure, 0), cycles)
        return state._replace(failures=0.0)

    def _at(self, times: Floats) -> Iterator[tuple[int, _AfterTest, Step]]:
        """Each time's position, the state after the last test before it, and the time as a step."""
        tests = tests_by(times, self.inspect_every, before_test=self.before_test)
        state, every = self.accepted(), self.inspect_every or 0.0
        for position in np.argsort(times):
            for n in range(int(state.step.tests) + 1, tests[position] + 1):
                state = self._tested(state, Step(n * every, state.step.exposure, n), self.cycles)
            now = state.step._replace(stored=np.maximum(times[position], state.step.stored))
            yield position, state, now

    def _curves(self, times: Floats, value: Callable[[_AfterTest, Step], Array]) -> Floats:
        curves = np.empty((self.draws, len(times)))
        for position, state, now in self._at(times):
            curves[:, position] = value(state, now)
        return curves

    def aged(self, age: float) -> Stock:
        raise InputError("a stored unit's times are its ages already. Add age to them.")

    def reliability(self, times: Floats) -> Floats:
        """The probability that the unit works if it is fired at each age."""
        curves = self._curves(
            times, lambda at, now: at.working * np.exp(-self._gained(at.step, now))
        )
        return np.clip(curves, 0, 1)

    def martinez(self, times: Floats) -> Floats:
        """Martinez's first-order approximation, which knows no later detection."""
        return self._curves(
            times, lambda at, now: np.exp(-at.martinez - self._gained(at.step, now))
        )

    def hazard(self, times: Floats) -> Floats:
        def rate(at: _AfterTest, now: Step) -> Array:
            age = age_of(self.baseline, now, self.p)
            return self.factor * FAMILIES[self.baseline].hazard(NUMPY, age, self.p)

        with np.errstate(over="ignore"):
            return self._curves(times, rate)

    def expected_failures(self, times: Floats, rng: np.random.Generator) -> Estimates:
        means = self._curves(
            times, lambda at, now: at.failures - at.working * np.expm1(-self._gained(at.step, now))
        )
        return Estimates.exact(means)


def sawtooth_ages(horizon: float, every: float | None) -> Floats:
    """Ages for a plot, with one on each side of every test if those are few enough to see."""
    count = 0 if every is None else math.floor(horizon / every * (1 + 1e-9))
    tests = (every or 0.0) * np.arange(1, count + 1) if count <= 200 else np.array([])
    return np.unique([*np.linspace(0, horizon, 120), *tests, *tests * (1 - 1e-7)])
