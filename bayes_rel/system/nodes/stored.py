"""A stored one-shot unit as an event of the tree."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any

from bayes_rel.core.arguments import NON_NEGATIVE
from bayes_rel.core.arrays import Numbers
from bayes_rel.core.distributions.rules import (
    Drawn,
    UncertainNonNegative,
    UncertainPositive,
    UncertainShare,
)
from bayes_rel.core.errors import InputError
from bayes_rel.core.rules import NonNegative, Text, Whole, check_fields, range_of
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.storage import stock
from bayes_rel.models.storage.stock import PERFECT_TESTS, TEST_NUMBERS, Step, Stock
from bayes_rel.models.storage.storage import Storage
from bayes_rel.processes.law import Law
from bayes_rel.system.draws import Draws
from bayes_rel.system.nodes import component
from bayes_rel.system.nodes.element import Symbol
from bayes_rel.system.nodes.fields import Life, NamedFit
from bayes_rel.system.nodes.parts import Block, Store

# A false alarm leads to a minimal repair of a sound unit, which changes nothing in a system.
_TESTS = [key for key in TEST_NUMBERS if key != "false_alarm"]


@dataclass(frozen=True, eq=False, repr=False)
class StoredUnit(Block):
    """A one-shot unit that is down from when it fails in storage until a test finds that.

    Give a storage `fit`, or a `life`. Any other setting replaces the fit's own. With a `life`,
    tests are perfect and harmless unless said otherwise.

    Parameters
    ----------
    name : str
        Its name in results. No two things in a system may have the same.
    fit : Fit, optional
        A fit of `Storage`.
    covariates : mapping, optional
        Its values of the fit's covariates.
    life : Distribution or Fit, optional
        Its life in storage.
    inspect_every : float or Distribution, optional
        The time between tests.
    detection : float or Distribution, optional
        The probability that the first test after a failure finds it.
    later_detection : float or Distribution, optional
        The probability that a test finds a failure missed before.
    test_exposure : float or Distribution, optional
        A periodic test's rate·duration.
    cycles : int, optional
        The power cycles of a test.
    p_cycle : float or Distribution, optional
        The probability that each cycle breaks the unit.
    phases : sequence of mapping, optional
        What comes before storage, each with `rate`, `duration`, `test`, `cycles` and `name`.
    capacity : float, optional
        What it delivers while it is up. By default, without limit.
    """

    name: Text
    _: KW_ONLY
    fit: NamedFit | None = None
    covariates: Mapping[str, Any] | None = None
    life: Life | None = None
    inspect_every: UncertainPositive | None = None
    detection: UncertainShare | None = None
    later_detection: UncertainShare | None = None
    test_exposure: UncertainNonNegative | None = None
    cycles: Annotated[int, Whole(0)] | None = None
    p_cycle: UncertainShare | None = None
    phases: Annotated[Sequence[Mapping[str, Any]], stock.Phases(Drawn(NON_NEGATIVE))] | None = None
    capacity: NonNegative | None = None

    _section = "storage"
    _symbol = Symbol("group", "storage")

    def __post_init__(self) -> None:
        check_fields(self)
        if (self.fit is None) == (self.life is None):
            raise InputError("a stored unit needs fit or life. Give exactly one.")
        model = self.fit.model if isinstance(self.fit, Fit) else None
        if self.fit is not None and not isinstance(model, Storage):
            raise InputError("fit must be a storage fit. Give one, or give a lifetime fit as life.")
        component.needs(self, "fit", "covariates")
        self._check_tests(model if isinstance(model, Storage) else Storage())

    def _check_tests(self, fitted: Storage) -> None:
        """Refuse settings that could do nothing, and tests whose power nobody has stated."""
        phases = fitted.phases if self.phases is None else self.phases
        cycles = fitted.cycles if self.cycles is None else self.cycles
        if not fitted.inspect_every:
            idle = ("test_exposure",) if phases else _TESTS
            component.needs(self, "inspect_every", "cycles", *idle)
        cycled = bool(cycles or any(phase["cycles"] for phase in phases))
        if cycled != (self.p_cycle is not None) and not (
            self.p_cycle is None and "p_cycle" in fitted.priors
        ):
            raise InputError("cycles and p_cycle go together. Give both, or neither.")
        unknown = (
            self.fit and not (fitted.inspect_every or fitted.phases) and self.detection is None
        )
        if unknown and (self.inspect_every or phases):
            raise InputError(
                "its fit is of untested stock, so it knows no detection. Add detection."
            )

    def _drawn(self, draws: Draws) -> Store:
        def number(key: str) -> Numbers:
            return draws.number(getattr(self, key), range_of(StoredUnit, key), f"{self.name}.{key}")

        law, unit = self._life(draws)
        p = {**unit.p, **{key: number(key) for key in _TESTS if getattr(self, key) is not None}}
        unit = replace(
            unit, p=p, phases=unit.phases if self.phases is None else self._phases(draws)
        )
        stock.check_exposures(law.name, bool(unit.phases) or self.test_exposure is not None)
        accepted, cycles = unit.accepted(), unit.cycles if self.cycles is None else self.cycles
        every = number("inspect_every") if self.inspect_every else unit.inspect_every
        return Store(
            law,
            factor=unit.factor,
            age=stock.age_of(law.name, accepted.step, p),
            age_per_test=stock.age_of(law.name, Step(0.0, 0.0, 1), p),
            inspect_every=math.inf if every is None else every,
            detection=p["detection"],
            later_detection=p["later_detection"],
            p_test=1 - (1 - p["p_cycle"]) ** cycles,
            p_missed_at_start=1 - accepted.working,
        )

    def _life(self, draws: Draws) -> tuple[Law, Stock]:
        if self.life is None:
            assert self.fit is not None
            unit = draws.process(self.fit, self.name, covariates=self.covariates)
            return Law.of_baseline(unit.baseline, unit.p), unit
        law = draws.law(self.life, f"{self.name}.life")
        return law, Stock(draws.count, law.name, PERFECT_TESTS | law.parameters)

    def _phases(self, draws: Draws) -> list[dict[str, Any]]:
        return [
            {**phase}
            | {
                key: draws.number(phase[key], NON_NEGATIVE, f"{self.name}.phases.{i}.{key}")
                for key in ("rate", "duration")
            }
            for i, phase in enumerate(self.phases or (), 1)
        ]

    def __repr__(self) -> str:
        return component.described(self)
