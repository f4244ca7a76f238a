"""What a Markov-switching fit says about past repairs, and about each unit's age today."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_rel.arguments import Floats
from bayes_rel.arrays import (
    NUMPY,
    ParameterDraws,
    Values,
    distinct_draws,
    draw_count,
    for_all_draws,
)
from bayes_rel.band import tails
from bayes_rel.charts import Chart, Series
from bayes_rel.inference.results.fit import Fit
from bayes_rel.models.recurrent.ageing import Ageing
from bayes_rel.models.recurrent.log import Log
from bayes_rel.models.recurrent.mixture import Inferred
from bayes_rel.models.recurrent.today import Asked, States
from bayes_rel.records.timeline import FAILURE

_SUMMARY_DRAWS = 400


class HiddenStates:
    """`infer` gives the forward-backward pass over the log under one draw."""

    def __init__(self, log: Log, ageing: Ageing, infer: Callable[[Values], Inferred]) -> None:
        self._log, self._ageing, self._infer = log, ageing, infer
        self._lattice = lattice = log.history.lattice
        units = log.lanes.timeline.unit[lattice.starts]
        # A unit can be in any state of its last life: from `_oldest` up to `_past`.
        self._past = np.searchsorted(units, np.arange(len(log.timeline.units)), "right")
        lives = np.searchsorted(lattice.first_states, self._past - 1, "right") - 1
        self._oldest, openings = lattice.first_states[lives], lattice.openings[lives]
        # The states from here on follow a perfect repair.
        unfailed = self._past - self._oldest == openings
        self._fresh = np.where(unfailed, self._oldest + openings // 2, self._past - 1)

    def drawn_today(self, p: ParameterDraws, asked: Asked) -> States:
        """The last perfect repair and the frailty bear on each other, so are drawn together."""
        (draws, places), levels = distinct_draws(p), asked.levels(draw_count(p))
        oldest, past = self._oldest[asked.units], self._past[asked.units]
        today = {key: np.empty(levels.shape) for key in ("age", "elapsed", "mark", "factor")}
        newest = np.empty(levels.shape, bool)
        for place, values in enumerate(draws):
            found, rows = self._infer(values), places == place
            nodes, so_far = len(found.log_factors), np.cumsum([0, *found.current.T.ravel()])
            low, high = so_far[oldest * nodes], so_far[past * nodes]
            chosen = np.searchsorted(so_far, low + levels[rows] * (high - low), "right") - 1
            state, node = np.divmod(np.clip(chosen, oldest * nodes, past * nodes - 1), nodes)
            for key, by_state in self._ageing.states(self._lattice.at_ends, values).items():
                today[key][rows] = np.asarray(by_state)[state]
            today["factor"][rows], newest[rows] = (
                np.exp(found.log_factors[node]),
                state >= self._fresh[asked.units],
            )
        return today | {"after_perfect": newest}

    def _smoothed(self, p: ParameterDraws) -> tuple[Floats, Floats]:
        """Each state's probability of having been a start, and in each draw of being the last."""
        draws, places = distinct_draws(p)
        kept = [
            (one.perfect.sum(axis=0), one.current.sum(axis=0)) for one in map(self._infer, draws)
        ]
        perfect, current = (np.array(column)[places] for column in zip(*kept, strict=True))
        return perfect.mean(axis=0), current

    def _repairs(self, perfect: Floats) -> pd.DataFrame:
        starts = self._log.lanes.timeline.rows(self._lattice.starts)
        units = np.array(starts.units, dtype=object)[starts.unit]
        columns = {
            "unit": units,
            "time": starts.time - self._log.fleet.assumed_age,
            "chance_perfect": perfect.clip(0, 1),
        }
        return pd.DataFrame(columns)[starts.event == FAILURE].reset_index(drop=True)

    def tables(self, fit: Fit, probability: float) -> dict[str, pd.DataFrame]:
        p, actions = fit.parameter_draws(_SUMMARY_DRAWS), self._lattice.at_ends
        perfect, current = self._smoothed(p)
        ages = for_all_draws(lambda q: {"": actions.ages(NUMPY, q)}, p, len(actions.gained))[""]
        rows = []
        for name, oldest, past in zip(
            self._log.timeline.units, self._oldest, self._past, strict=True
        ):
            own, weights = ages[:, oldest:past], current[:, oldest:past]
            ends = np.quantile(own, tails(probability), weights=weights, method="inverted_cdf")
            rows.append((name, np.average(own, weights=weights), *ends))
        return {
            "Age today": pd.DataFrame(rows, columns=["unit", "mean", "lower", "median", "upper"]),
            "Past repairs": self._repairs(perfect),
        }

    def chart(self, fit: Fit) -> Chart:
        repairs = self._repairs(self._smoothed(fit.parameter_draws(_SUMMARY_DRAWS // 4))[0])
        repairs = repairs[:: -(-max(len(repairs), 1) // 600)]
        points = Series("", repairs["time"], repairs["chance_perfect"], style="points")
        caption = "Each point is one past repair. The table of past repairs names its unit."
        label = "Probability that it was perfect"
        return Chart("Which repairs were perfect", "Age ({time})", label, (points,), caption)
