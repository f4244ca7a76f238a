"""A study's [predictions.NAME] tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_rel.core.arguments import flag, texts
from bayes_rel.core.errors import located
from bayes_rel.core.progress import log
from bayes_rel.inference.results.fit import Fit, prediction_of
from bayes_rel.inference.results.prediction import FUTURES, ForecastSettings, replacement_prices
from bayes_rel.nonparametric.ranking import rank
from bayes_rel.prediction.backtest import backtest_beside
from bayes_rel.report.results import Checked
from bayes_rel.study.document import Document


@dataclass(frozen=True, kw_only=True)
class PredictionPlan:
    fit: str
    horizon: float
    pm_every: float | str | None = None
    backtest: bool = True
    conditions: Any = None
    age_limit: float | None = None
    new_units: Any = None
    rank_by: str | Sequence[str] | None = None
    replacement_cost: float | Mapping[str, float] | None = None

    @property
    def _columns(self) -> Sequence[str] | None:
        return None if self.rank_by is None else texts("rank_by", self.rank_by)

    def _settings(self, seed: int) -> ForecastSettings:
        further = {key: getattr(self, key) for key in ("conditions", "age_limit", "new_units")}
        return ForecastSettings.of(self.horizon, self.pm_every, seed, **further)

    def check(self, stand_in: Fit) -> None:
        """Refuse what cannot be predicted, without the work of predicting it."""
        flag("backtest", self.backtest)
        for column in self._columns or ():
            with located("rank_by"):
                rank(stand_in.records, column)
        prediction = prediction_of(stand_in, self._settings(0), 10, 0.9)
        if self.replacement_cost is not None:
            with located("replacement_cost"):
                replacement_prices(prediction, self.replacement_cost)

    def run(self, fit: Fit, probability: float, seed: int, client: Any) -> Checked:
        prediction = prediction_of(fit, self._settings(seed), FUTURES, probability)
        backtest = backtest_beside(prediction, seed, client) if self.backtest else None
        return Checked(prediction, backtest, self._columns, self.replacement_cost)


def prediction_plans(document: Document, stand_ins: Mapping[str, Fit]) -> dict[str, PredictionPlan]:
    plans = {}
    for name, table in document.named("predictions").items():
        if not document.mistakes.touch("predictions", name) and table["fit"] in stand_ins:
            path, fit = ("predictions", name), stand_ins[table["fit"]]
            if given := document.mistakes.attempt(
                path, table, document.with_conditions, table, [fit]
            ):
                plans[name] = PredictionPlan(**given)
                document.mistakes.attempt(path, table, plans[name].check, fit)
    return plans


def predictions_of(
    plans: Mapping[str, PredictionPlan],
    fits: Mapping[str, Fit],
    probability: float,
    seed: int,
    client: Any = None,
) -> dict[str, Checked]:
    predictions = {}
    for name, plan in plans.items():
        log.info("Predicting %s", name)
        with located(f"predictions.{name}"):
            predictions[name] = plan.run(fits[plan.fit], probability, seed, client)
    return predictions
