"""How a model of logs finds its units' states today, with what is hidden of them drawn by lot."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_rel.core.arguments import Floats, Integers
from bayes_rel.core.arrays import (
    NUMPY,
    Array,
    Numbers,
    ParameterDraws,
    Values,
    draw_count,
    for_all_draws,
)
from bayes_rel.models.recurrent import frailty, today
from bayes_rel.models.recurrent.entries import seen_today
from bayes_rel.models.recurrent.log import Log
from bayes_rel.models.recurrent.log_likelihood import TAIL_SHIFTS, RecurrentEventModel
from bayes_rel.models.recurrent.moved_times import MovedTimes
from bayes_rel.models.recurrent.tails import CANDIDATES, SCORES
from bayes_rel.models.recurrent.today import Asked, States
from bayes_rel.processes.maintenance import Actions
from bayes_rel.processes.process import FailureProcess

_WITHIN_STEPS = "shifts within steps"
_FAILURES_TO_DILUTE, _MANY_ROWS = 50, 20_000


@dataclass(frozen=True, kw_only=True, repr=False)
class ModelWithStates(RecurrentEventModel):
    @abstractmethod
    def _states_at(self, history: Actions, parameters: Values) -> list[dict[str, Numbers]]:
        """Each failure mode's state at the start of each of a history's risk intervals."""

    def _up_to_today(self, log: Log) -> Log:
        """With scenarios also for a time unwatched that ends a record."""
        timeline, how = seen_today(log.timeline), log.metadata.entry_assumptions
        if how and how.tails and log.late is not None and len(timeline.time) < _MANY_ROWS:
            # A tail that an entry cuts stays in the age for good, so its scenarios last longer.
            how = how._replace(lasting=_FAILURES_TO_DILUTE)
            return self._log(log.metadata._replace(entry_assumptions=how), timeline)
        return log if timeline is log.timeline else self._log(log.metadata, timeline)

    def _today(
        self, log: Log, parameters: ParameterDraws, asked: Asked, new: FailureProcess
    ) -> list[FailureProcess]:
        log = self._up_to_today(log)
        if log.tails is not None:
            asked = asked.knowing(TAIL_SHIFTS, self._drawn_tails(log, parameters, asked))
        states = self._states(log, parameters, asked)
        if self.frailty and "factor" not in states[0]:
            frailties = self._frailties(log, parameters, asked)
            states = [state | frailties for state in states]
        return today.in_states(new, states, log.scenarios, asked.units)

    def _drawn_tails(self, log: Log, parameters: ParameterDraws, asked: Asked) -> Floats:
        """The shifts of each unit's unseen tails under each draw, given its own record."""
        tails, rng = log.tails, asked.unit_streams[0]
        assert tails is not None

        def shifts(some: Values) -> dict[str, Numbers]:
            log_rate, cumulative, _ = self._by_tail_score(NUMPY, log, some)
            by_score = []
            for i in range(len(SCORES)):
                own = log_rate[:, i], cumulative[:, i]
                terms = log.failed * own[0] - own[1]
                if self.frailty:
                    terms = frailty.log_terms(NUMPY, log, *own, some[frailty.VARIANCE.name])
                by_score.append(log.by_unit(terms))
            trials = self._trials(NUMPY, tails, some)
            return {"": tails.shifts(NUMPY, today.picked_tails(tails, trials, by_score, rng))}

        size = len(log.scenario_ends) + 6 * CANDIDATES * len(tails.unit)
        numbered = {today.DRAW: np.arange(draw_count(parameters)), **parameters}
        return for_all_draws(shifts, numbered, size)[""]

    def _scenarios_today(self, log: Log, parameters: ParameterDraws, asked: Asked) -> Integers:
        if (late := log.late) is None or not log.scenarios.reach_today.any():
            return np.tile(asked.units, (draw_count(parameters), 1))

        def weights(some: Values) -> dict[str, Numbers]:
            logs = late.final_weights(NUMPY, self._scenario_intensity(NUMPY, log, some))
            return {"": logs.reshape(*logs.shape[:-2], -1)}

        log_weights = asked.for_all_draws(weights, parameters, len(log.scenarios.source))[""]
        return today.drawn_scenarios(log.scenarios, log_weights, asked)

    def _states(self, log: Log, parameters: ParameterDraws, asked: Asked) -> list[States]:
        """Each failure mode's, from an entry scenario, with its tails and its rounded times."""
        metadata, timeline = log.metadata, log.scenarios.timeline
        closed, scenarios = timeline.closed(), self._scenarios_today(log, parameters, asked)
        now = self._risk_intervals(metadata, closed, closed.last_rows)

        def moves(shift_of_row: Integers) -> MovedTimes:
            shifts = np.insert(shift_of_row, timeline.last_rows + 1, -1)
            history = partial(self._history, records=metadata.records)
            return MovedTimes.of(closed, closed.last_rows, shifts, history)

        of_tails, of_steps = log.tails and moves(log.scenarios.tail), None
        if (step := metadata.resolution) and self._rounds_all(metadata):
            rows, shifts = today.times_within_steps(log.scenarios, step, len(scenarios), asked)
            if shifts.size:
                of_steps, asked = moves(rows), asked.knowing(_WITHIN_STEPS, shifts)

        def states(some: Values) -> dict[str, Numbers]:
            history = now.aged(some).history
            if of_tails:
                history = of_tails.applied(NUMPY, history, some[TAIL_SHIFTS])
            if of_steps:
                history = of_steps.applied(NUMPY, history, some[_WITHIN_STEPS])
            modes = enumerate(self._states_at(history, some))
            return {f"{mode} {key}": x for mode, state in modes for key, x in state.items()}

        by_mode: dict[str, States] = {}
        for name, values in asked.for_all_draws(states, parameters, len(closed.time)).items():
            mode, _, key = name.partition(" ")
            by_mode.setdefault(mode, {})[key] = np.take_along_axis(values, scenarios, axis=1)
        return list(by_mode.values())

    def _frailties(self, log: Log, parameters: ParameterDraws, asked: Asked) -> States:
        """Each unit's factor under each draw, given its own record."""

        def totals(some: Values) -> dict[str, Array]:
            return {"": log.by_unit(self._full_intensity(NUMPY, log, some).cumulative_hazard)}

        if asked.totals is None:
            met = asked.for_all_draws(totals, parameters, len(log.scenario_ends))[""]
            met = met[:, asked.units]
            seen = np.broadcast_to(log.by_unit(log.failed)[asked.units], met.shape)
        else:
            seen, met = asked.totals.transpose(1, 0, 2)
        each = [
            frailty.state(parameters, *of_unit)
            for of_unit in zip(seen.T, met.T, asked.rngs, strict=True)
        ]
        return {key: np.column_stack([state[key] for state in each]) for key in each[0]}
