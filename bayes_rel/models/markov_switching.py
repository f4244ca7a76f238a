"""Repairs that are perfect or minimal, unrecorded, and dependent on the repair before.

Repair types form a Markov chain that starts from perfect. The next repair is perfect with chance
`p_after_perfect` after a perfect one and `p_after_minimal` after a minimal one; Brown and
Proschan's model has one chance `p`. A perfect repair takes the age to 0, so the hidden state is
which repair was the last perfect one, and the likelihood sums over it exactly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats, Integers, choice, flag
from bayes_rel.inference.arrays import NUMPY, TINY, Array, Namespace, Values
from bayes_rel.inference.em import ALGORITHMS, Expectation, maximise_by_em
from bayes_rel.inference.fit import Fit
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.parameters import Parameter, share
from bayes_rel.inference.problem import Problem
from bayes_rel.models import effects, frailty, hidden_states
from bayes_rel.models.covariates import Covariates
from bayes_rel.models.effects import EFFECTS, Effect
from bayes_rel.models.event_model import EventModel, Intensity, Log, with_covariates, with_ties
from bayes_rel.models.lattice import Lattice
from bayes_rel.models.mixture import Inferred, Mixture
from bayes_rel.models.process import FailureProcess, draw_count
from bayes_rel.models.timeline import Timeline
from bayes_rel.models.virtual_age import ageing_from, wear_today
from bayes_rel.records.table import Records

_PM_EFFECTS = ("minimal", "renewal", "kijima1", "kijima2")
_STARTS = (0.5, 0.1, 0.9)


@dataclass(frozen=True, eq=False)
class Pairs:
    """The lattice, with the log's own arrays repeated for each of its pairs."""

    lattice: Lattice
    mixture: Mixture
    length: Floats
    failed: Floats
    tied: Floats | None
    covariates: Covariates


class _Chances(NamedTuple):
    after_perfect: str
    after_minimal: str


@dataclass(frozen=True, kw_only=True, repr=False)
class MarkovSwitchingRepair(EventModel):
    """Hidden perfect or minimal repairs; with `dependent=False`, Brown and Proschan's model.

    A `repair` column records the types that are known. `algorithm` says how the MLE is found.
    """

    dependent: bool = True
    pm: str = "kijima1"
    algorithm: str = "em"

    def __post_init__(self) -> None:
        super().__post_init__()
        flag("dependent", self.dependent)
        choice("pm", self.pm, _PM_EFFECTS)
        choice("algorithm", self.algorithm, ALGORITHMS)

    @property
    def name(self) -> str:
        return "markov-switching" if self.dependent else "brown-proschan"

    @property
    def _chances(self) -> _Chances:
        return (
            _Chances("p_after_perfect", "p_after_minimal") if self.dependent else _Chances("p", "p")
        )

    def _rejuvenating(self, timeline: Timeline) -> Any:
        return effects.acting(timeline, EFFECTS["renewal"], EFFECTS[self.pm])

    def _history(self, timeline: Timeline, ends: Integers, records: Records) -> Lattice:
        return Lattice.of(timeline, ends, records, EFFECTS[self.pm])

    def prepare(self, records: Records) -> Log:
        log = super().prepare(records)
        each = log.history.stretch
        tied = None if log.tied is None else log.tied[each]
        mixture = Mixture.of(log.history, log.timeline, records.source, frailty=self.frailty)
        pairs = Pairs(
            log.history, mixture, log.length[each], log.failed[each], tied, log.covariates.at(each)
        )
        return replace(log, history=pairs)

    def _own_parameters(self, log: Log) -> list[Parameter]:
        meanings = {
            "p": "the chance that a repair is perfect",
            "p_after_perfect": "the chance that a repair is perfect, if the one before was",
            "p_after_minimal": "the chance that a repair is perfect, if the one before was minimal",
        }
        chances = [share(name, meanings[name], _STARTS) for name in dict.fromkeys(self._chances)]
        pm = effects.pm_parameters(log.timeline.pm_types, EFFECTS[self.pm])
        return self._baseline.parameters(log.times) + chances + pm

    def _intensity(self, xp: Namespace, log: Log, p: Values) -> Intensity:
        """Each pair's intensity: a stretch's, had the age started afresh at a given repair."""
        pairs = log.history
        found = ageing_from(xp, self._baseline, p, pairs.lattice.actions.ages(xp, p), pairs.length)
        # A steep hazard overflows on hopeless paths, which must not spoil the sum over all.
        most = np.float64(1e200)
        return found._replace(exposure=xp.where(found.exposure < most, found.exposure, most))

    def _full_intensity(self, xp: Namespace, log: Log, p: Values) -> Intensity:
        pairs = log.history
        return with_ties(
            xp, with_covariates(xp, self._intensity(xp, log, p), pairs.covariates, p), pairs.tied
        )

    def _lattice_terms(self, xp: Namespace, log: Log, p: Values) -> tuple[Array, ...]:
        """The frailty's nodes and weights, each pair's term at each node, and the four moves."""
        mixture, (log_rate, exposure, _) = log.history.mixture, self._full_intensity(xp, log, p)
        logs, log_weights = mixture.rule(xp, p.get("frailty_variance"))
        terms = mixture.terms(xp, logs, log.history.failed, log_rate, exposure)
        chances = [chance for name in self._chances for chance in (p[name], 1 - p[name])]
        return logs, log_weights, terms, [xp.log(xp.maximum(chance, TINY)) for chance in chances]

    def log_terms(self, xp: Namespace, data: Log, p: Values) -> Array:
        from bayes_rel.models.forward_backward import Passes, forward_backward

        mixture, (_, log_weights, terms, moves) = (
            data.history.mixture,
            self._lattice_terms(xp, data, p),
        )
        lives = xp.summed_out(
            forward_backward, len(Passes._fields), mixture.owners, terms, moves, *mixture.structure
        )
        return mixture.unit_totals(xp, log_weights, lives)

    def _inferred(self, log: Log, p: Values) -> Inferred:
        with np.errstate(all="ignore"):
            return log.history.mixture.inferred(
                *map(np.asarray, self._lattice_terms(NUMPY, log, p))
            )

    def maximise(self, problem: Problem) -> Maximum:
        if self.algorithm == "direct":
            return super().maximise(problem)
        return maximise_by_em(
            problem, lambda p: self._expectation(problem.data, p), self._starts_for(problem)
        )

    def _expectation(self, log: Log, p: Values) -> Expectation:
        """Each chance becomes expected perfect repairs over expected repairs."""
        found = self._inferred(log, p)
        counts = {name: np.zeros(2) for name in self._chances}
        for name, moves in zip(self._chances, found.moves.reshape(2, 2), strict=True):
            counts[name] += moves
        solved = {name: n[0] / n.sum() if n.sum() > 0 else p[name] for name, n in counts.items()}
        failures = log.history.failed * found.weights.sum(axis=0)
        exposed = np.exp(found.log_factors) @ found.weights

        def objective(q: Values) -> float:
            log_rate, exposure, _ = self._full_intensity(NUMPY, log, q)
            own = float((failures * log_rate - exposed * exposure).sum())
            if not self.frailty:
                return own
            return own + found.nodes.sum(axis=1) @ frailty.log_density(
                found.log_factors, q["frailty_variance"]
            )

        return Expectation(solved, objective)

    def pointwise(self, data: Log, p: Values) -> Floats:
        """Each stretch's log-likelihood given those before it."""
        found, units = self._inferred(data, p), data.timeline.unit[data.ends]
        so_far = data.history.lattice.by_stretch(found.before)
        return (
            np.where(np.roll(data.continues, -1), np.roll(so_far, -1), found.totals[units]) - so_far
        )

    def _predictive_exposure(self, log: Log, p: Values) -> Floats:
        lattice, found = log.history.lattice, self._inferred(log, p)
        exposure = np.exp(found.log_factors)[:, None] * self._full_intensity(NUMPY, log, p).exposure
        return lattice.by_stretch(found.before) - lattice.by_stretch(found.before - exposure)

    def _frailty_of(self, log: Log, p: Values, rng: np.random.Generator, unit: int | None) -> Array:
        """A named unit's factor is drawn along with its age, on which it bears."""
        return super()._frailty_of(log, p, rng, None) if unit is None else 1.0

    def _today(
        self, log: Log, p: Values, rng: np.random.Generator, past: Timeline | None
    ) -> FailureProcess:
        pm, pm_types = EFFECTS[self.pm], log.timeline.pm_types
        wear = wear_today(self.baseline, p, EFFECTS["minimal"], pm, pm_types, None)
        if past is not None:
            wear = replace(wear, **hidden_states.drawn_today(self, log, p, rng, past.unit[0]))
        chances = {
            key: p[name]
            for key, name in zip(("p_after_perfect", "p_after_minimal"), self._chances, strict=True)
        }
        return FailureProcess(draw_count(p), [replace(wear, repair=Effect("switching"), **chances)])

    def covers(self, data: Log) -> str:
        from bayes_rel.models.forward_backward import UNRECORDED

        recorded = (data.history.lattice.endings > UNRECORDED).any()
        return super().covers(data) + " and recorded repair types" * bool(recorded)

    def details(self, fit: Fit, data: Log, probability: float) -> dict[str, pd.DataFrame]:
        return hidden_states.tables(self, fit, data, probability) | super().details(
            fit, data, probability
        )

    def charts(self, fit: Fit, data: Log, probability: float) -> list[Any]:
        return [*super().charts(fit, data, probability), hidden_states.chart(self, fit, data)]
