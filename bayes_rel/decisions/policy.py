"""What a policy states, and how its options are weighed."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, TypeAlias

import numpy as np

from bayes_rel.core.arguments import (
    NEVER,
    NON_NEGATIVE,
    OPEN_SHARE,
    POSITIVE,
    Floats,
    chosen_seed,
    number,
    numbers,
    whole_number,
)
from bayes_rel.core.band import PROBABILITY
from bayes_rel.core.errors import BayesRelError, InputError, warn_caller
from bayes_rel.core.rules import Custom, Named, Number, OrWord, Whole, check_fields, one_or_list
from bayes_rel.decisions.decision import Decision, PolicyWording
from bayes_rel.decisions.scores import Scores
from bayes_rel.system.draws import Draws
from bayes_rel.system.nodes.component import Component, described

# Round numbers about 8% apart: an optimum is flat, and a plant wants an interval that it can say.
_ROUND = (*range(10, 16), *range(16, 30, 2), 30, 33, 36, *range(40, 80, 5), 80, 90)
MOST_OPTIONS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Policy(PolicyWording):
    """A family of options with a cost. Any cost may be a distribution."""

    _: KW_ONLY
    current: Any = None

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def _present(self) -> Any:
        """The option that is in use, or None if that is not known."""
        if self.current is None or self.current == NEVER:
            return self.current
        return number("current", self.current, POSITIVE)

    @abstractmethod
    def _scores(self, draws: Draws, options: Sequence[Any] | None) -> Scores:
        """Each option's objective under each draw. Without `options`, the policy picks them."""

    def _check(self) -> None:
        """Refuse what cannot be evaluated, without the work of evaluating it."""
        draws = Draws(2, 0)
        self._as_now(draws, self._scores(draws, None))

    def _as_now(self, draws: Draws, scores: Scores) -> Scores | None:
        """The present option's, under the same draws."""
        if (present := self._present) is None:
            return None
        if present not in scores.options and present != NEVER:
            scores = self._scores(draws, [present])
        if present not in scores.options:
            raise InputError(
                f"current is {present!r}, which is no option of this policy. Correct it."
            )
        return scores.of([present])

    @property
    def _defaults(self) -> Mapping[str, Any]:
        """Those of `decide`."""
        return {"draws": 1000, "seed": None, "probability": PROBABILITY}

    def decide(
        self, *, draws: int | None = None, seed: int | None = None, probability: float | None = None
    ) -> Decision:
        """Weigh the options over draws from the posteriors and uncertain numbers.

        A sweep or a portfolio takes any argument that is left out from its `simulation`.

        Parameters
        ----------
        draws : int, default 1000
            The number of draws.
        seed : int, optional
            Makes the result repeatable. By default, a fresh one.
        probability : float, default 0.9
            The probability of each credible interval.

        Returns
        -------
        Decision
            The option with the least posterior mean objective, and how sure that choice is.
        """
        decision = self._decide(*self._sampling(draws, seed, probability))
        warn_caller(decision.warnings)
        return decision

    def _sampling(
        self, draws: int | None, seed: int | None, probability: float | None
    ) -> tuple[int, int, float]:
        given = {"draws": draws, "seed": seed, "probability": probability}
        settings = {key: self._defaults[key] if x is None else x for key, x in given.items()}
        count = whole_number("draws", settings["draws"], most=100_000)
        level = number("probability", settings["probability"], OPEN_SHARE)
        return count, chosen_seed(settings["seed"]), level

    def _decide(self, count: int, seed: int, probability: float) -> Decision:
        draws = Draws(count, seed)
        every = self._scores(draws, None)
        scores, as_now, at_mle = every.trimmed(), self._as_now(draws, every), None
        scores = replace(scores, notes=(*dict.fromkeys(draws.warnings), *scores.notes))
        if draws.sources:
            try:
                at_mle = self._scores(Draws(min(count, 200), seed, plug_in=True), scores.options)
            except BayesRelError:  # A fit has no MLE, and says so itself.
                at_mle = None
        return Decision(self, scores, at_mle, probability, draws.effective, draws.fits, as_now)

    def _cost(self, draws: Draws, key: str) -> Floats:
        """A cost under each draw, as a column."""
        return np.reshape(draws.number(getattr(self, key) or 0.0, NON_NEGATIVE, key), (-1, 1))

    def __repr__(self) -> str:
        return described(self)


def _checked_component(key: str, given: Any) -> Component:
    if not isinstance(given, Component):
        raise InputError(f"{key} must be a component, not {given!r}.")
    return given


def _checked_times(key: str, given: Any) -> tuple[float, ...]:
    """A user's options, in order. "never" is weighed anyway, so it may be listed or not."""
    finite = [time for time in np.ravel(np.array(given, object)) if time not in (NEVER, math.inf)]
    if len(finite) > MOST_OPTIONS:
        raise InputError(f"{key} may list {MOST_OPTIONS:,} at most. Thin them out.")
    return tuple(np.unique(numbers(key, finite, POSITIVE)).tolist())


_INTERVALS = Custom(_checked_times, one_or_list(OrWord(Number(POSITIVE), NEVER).schema()))
Intervals: TypeAlias = Annotated[Sequence[float], _INTERVALS]
Subject: TypeAlias = Annotated[Component, Named("component", _checked_component)]
Replications: TypeAlias = Annotated[int, Whole(8)]


def round_times(lowest: float, highest: float) -> list[float]:
    powers = range(math.floor(math.log10(lowest)) - 1, math.ceil(math.log10(highest)) + 1)
    times = [float(f"{digits}e{power}") for power in powers for digits in _ROUND]
    inside = [time for time in times if lowest <= time <= highest] or [float(f"{highest:.3g}")]
    return inside[:: -(-len(inside) // 120)]


def finite_options(options: Sequence[Any]) -> Floats:
    return np.array([option for option in options if option != NEVER], dtype=float)


def priced(cost: Floats, count: Floats) -> Floats:
    """What costs nothing does so however often it happens."""
    with np.errstate(invalid="ignore"):
        return np.where(cost > 0, cost * count, 0)
