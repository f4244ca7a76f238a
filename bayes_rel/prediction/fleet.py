"""From a log to a forecast, with nothing to choose."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayes_rel.core.arguments import chosen_seed
from bayes_rel.core.band import PROBABILITY, tails
from bayes_rel.core.errors import InputError, warn_caller
from bayes_rel.inference.mcmc.trace import Sampling
from bayes_rel.inference.model import problem_of
from bayes_rel.inference.results.fit import prediction_of
from bayes_rel.inference.results.posterior import sample_posterior
from bayes_rel.inference.results.prediction import FUTURES, ForecastSettings, Prediction
from bayes_rel.models.recurrent.fleet import FleetModel, model_for_horizon
from bayes_rel.records.parsing.sheet import Source
from bayes_rel.records.table import Records
from bayes_rel.records.tables.events import Events, read_events


def forecast_fleet(
    log: Records | Source,
    horizon: float,
    *,
    pm_every: float | str | None = None,
    conditions: Mapping[str, Any] | Source | None = None,
    age_limit: float | None = None,
    new_units: int | Mapping[Any, int] | None = None,
    probability: float = PROBABILITY,
    seed: int | None = None,
) -> Prediction:
    """The failures and downtime that a fleet will have, from its log alone.

    It fits `FleetModel`, with periods to suit the horizon and any conditions of the log as
    covariates, and predicts.

    Parameters
    ----------
    log : Events, path or DataFrame
        The fleet's log, with dates if it has them.
    horizon : float
        How far ahead, in the log's unit of time.
    pm_every, conditions, age_limit, new_units, probability, seed
        As in `Posterior.predict`.

    Returns
    -------
    Prediction
        Its `fit` is the posterior that it used.
    """
    seed = chosen_seed(seed)
    settings = ForecastSettings.of(
        horizon, pm_every, seed, conditions=conditions, age_limit=age_limit, new_units=new_units
    )
    log = events_of(log, "forecast_fleet")
    tails(probability)
    problem = problem_of(model_for_horizon(FleetModel(), log, settings.horizon), log)
    prediction = prediction_of(
        sample_posterior(problem, Sampling(seed=seed)), settings, FUTURES, probability
    )
    warn_caller(prediction.warnings)
    return prediction


def events_of(log: Records | Source, caller: str) -> Records:
    log = log if isinstance(log, Records) else read_events(log)
    if not isinstance(log, Events):
        raise InputError(f"{caller} takes a table of events, not of {log.table}. Give a log.")
    return log
