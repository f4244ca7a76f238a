"""Repairs that are perfect or minimal, unrecorded, and dependent on the repair before.

Repair types form a Markov chain that starts from perfect. The next repair is perfect with
probability `p_after_perfect` after a perfect one and `p_after_minimal` after a minimal one; Brown
and Proschan's model has one probability `p`. A perfect repair takes the age to 0, so the hidden
state is which repair was the last perfect one, and the likelihood sums over it exactly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats, Integers, choice, flag
from bayes_rel.arrays import (
    NUMPY,
    TINY,
    Array,
    Mask,
    Namespace,
    ParameterDraws,
    Point,
    Values,
    draw_count,
)
from bayes_rel.inference.maximum import Maximum
from bayes_rel.inference.mle.em import ALGORITHMS, Expectation, maximise_by_em
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.covariates import Covariates
from bayes_rel.models.recurrent import frailty
from bayes_rel.models.recurrent.ageing import Ageing, ageing_from
from bayes_rel.models.recurrent.event_model import EventModel
from bayes_rel.models.recurrent.hidden_states import HiddenStates
from bayes_rel.models.recurrent.lattice import Lattice
from bayes_rel.models.recurrent.log import Intensity, Log, with_covariates, with_ties
from bayes_rel.models.recurrent.mixture import Inferred, Mixture
from bayes_rel.models.recurrent.today import Asked, States
from bayes_rel.parameters import Parameter, share
from bayes_rel.processes.actions import acting
from bayes_rel.processes.effects import EFFECTS, SWITCHING, Maintenance
from bayes_rel.processes.process import FailureProcess
from bayes_rel.records.table import Records
from bayes_rel.records.timeline import Timeline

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
    """Repairs that are perfect or minimal, unrecorded: a hidden Markov model.

    The next repair is perfect with probability `p_after_perfect` after a perfect one, and
    `p_after_minimal` after a minimal one. The likelihood sums exactly over which repair was the
    last perfect one. A `repair` column gives the types that are known.

    Parameters
    ----------
    dependent : bool, default True
        If false, one probability `p` holds for all repairs: Brown and Proschan's model.
    pm : {"kijima1", "kijima2", "minimal", "renewal"}
        The effect of preventive maintenance.
    algorithm : {"em", "direct"}
        How the MLE is found.
    baseline, covariates, frailty, resolution, priors
        As in `VirtualAge`.

    References
    ----------
    Korea Atomic Energy Research Institute (1996), report on dynamic reliability.

    Examples
    --------
    >>> import bayes_rel as br
    >>> model = br.MarkovSwitchingRepair(dependent=False)
    >>> records = model.simulate(
    ...     units=20, horizon=4, shape=2.2, scale=1.3, p=0.4, seed=1
    ... )
    >>> list(model.fit_mle(records).summary().index)
    ['shape', 'scale', 'p']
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
    def _probabilities(self) -> _Chances:
        return (
            _Chances("p_after_perfect", "p_after_minimal") if self.dependent else _Chances("p", "p")
        )

    @property
    def _ageing(self) -> Ageing:
        """Between perfect repairs."""
        return Ageing.named(self.baseline, "minimal", self.pm, None)

    def _rejuvenating(self, timeline: Timeline) -> Mask:
        return acting(timeline, Maintenance(EFFECTS["renewal"], EFFECTS[self.pm]))

    def _history(self, timeline: Timeline, ends: Integers, records: Records) -> Lattice:
        return Lattice.of(timeline, ends, records, self._ageing.maintenance)

    def _log(self, records: Records, *given: Any) -> Log:
        log = super()._log(records, *given)
        each = log.history.stretch
        tied = None if log.tied is None else log.tied[each]
        mixture = Mixture.of(log.history, log.timeline, records.source, frailty=self.frailty)
        pairs = Pairs(
            log.history, mixture, log.length[each], log.failed[each], tied, log.covariates.at(each)
        )
        return replace(log, history=pairs)

    def _own_parameters(self, log: Log) -> list[Parameter]:
        meanings = {
            "p": "the probability that a repair is perfect",
            "p_after_perfect": "the probability that a repair is perfect after a perfect one",
            "p_after_minimal": "the probability that a repair is perfect after a minimal one",
        }
        chances = [
            share(name, meanings[name], _STARTS) for name in dict.fromkeys(self._probabilities)
        ]
        pm = self._ageing.maintenance.parameters(log.timeline.pm_types)
        return self._baseline.parameters(log.times) + chances + pm

    def _intensity(self, xp: Namespace, log: Log, p: Values) -> Intensity:
        """Each pair's intensity: a stretch's, had the age started afresh at a given repair."""
        pairs = log.history
        found = ageing_from(xp, self._baseline, p, pairs.lattice.actions.ages(xp, p), pairs.length)
        # A steep hazard overflows on hopeless paths, which must not spoil the sum over all.
        most = np.float64(1e200)
        return found._replace(
            cumulative_hazard=xp.where(
                found.cumulative_hazard < most, found.cumulative_hazard, most
            )
        )

    def _full_intensity(self, xp: Namespace, log: Log, p: Values) -> Intensity:
        pairs = log.history
        return with_ties(
            xp, with_covariates(xp, self._intensity(xp, log, p), pairs.covariates, p), pairs.tied
        )

    def _lattice_terms(
        self, xp: Namespace, log: Log, p: Values
    ) -> tuple[Array, Array, Array, list[Array]]:
        """The frailty's nodes and weights, each pair's term at each node, and the four moves."""
        mixture, (log_rate, cumulative_hazard, _) = (
            log.history.mixture,
            self._full_intensity(xp, log, p),
        )
        logs, log_weights = mixture.rule(xp, p.get("frailty_variance"))
        terms = mixture.terms(xp, logs, log.history.failed, log_rate, cumulative_hazard)
        chances = [chance for name in self._probabilities for chance in (p[name], 1 - p[name])]
        return logs, log_weights, terms, [xp.log(xp.maximum(chance, TINY)) for chance in chances]

    def log_terms(self, xp: Namespace, data: Log, p: Values) -> Array:
        from bayes_rel.models.recurrent.forward_backward import Passes, forward_backward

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

    def _expectation(self, log: Log, p: Point) -> Expectation:
        """Each probability becomes expected perfect repairs over expected repairs."""
        found = self._inferred(log, p)
        counts = {name: np.zeros(2) for name in self._probabilities}
        for name, moves in zip(self._probabilities, found.moves.reshape(2, 2), strict=True):
            counts[name] += moves
        solved = {name: n[0] / n.sum() if n.sum() > 0 else p[name] for name, n in counts.items()}
        failures = log.history.failed * found.weights.sum(axis=0)
        exposed = np.exp(found.log_factors) @ found.weights

        def objective(q: Point) -> float:
            log_rate, cumulative_hazard, _ = self._full_intensity(NUMPY, log, q)
            own = float((failures * log_rate - exposed * cumulative_hazard).sum())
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

    def _predictive_cumulative_hazard(self, log: Log, p: Values) -> Floats:
        lattice, found = log.history.lattice, self._inferred(log, p)
        cumulative_hazard = (
            np.exp(found.log_factors)[:, None]
            * self._full_intensity(NUMPY, log, p).cumulative_hazard
        )
        return lattice.by_stretch(found.before) - lattice.by_stretch(
            found.before - cumulative_hazard
        )

    def _new_unit(self, log: Log, p: ParameterDraws) -> FailureProcess:
        mode = replace(
            self._ageing.new(p, log.timeline.pm_types),
            repair=SWITCHING,
            p_after_perfect=p[self._probabilities.after_perfect],
            p_after_minimal=p[self._probabilities.after_minimal],
        )
        return FailureProcess(draw_count(p), [mode])

    def _states(self, log: Log, p: ParameterDraws, asked: Asked) -> list[States]:
        return [self._hidden(log).drawn_today(p, asked)]

    def _hidden(self, log: Log) -> HiddenStates:
        return HiddenStates(log, self._ageing, partial(self._inferred, log))

    def covers(self, data: Log) -> str:
        from bayes_rel.models.recurrent.forward_backward import UNRECORDED

        recorded = (data.history.lattice.endings > UNRECORDED).any()
        return super().covers(data) + " and recorded repair types" * bool(recorded)

    def details(self, fit: Fit, data: Log, probability: float) -> dict[str, pd.DataFrame]:
        return self._hidden(data).tables(fit, probability) | super().details(fit, data, probability)

    def charts(self, fit: Fit, data: Log, probability: float) -> list[Any]:
        return [*super().charts(fit, data, probability), self._hidden(data).chart(fit)]
