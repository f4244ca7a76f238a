"""Ranking fits of the same records by leave-one-out cross-validation and AIC."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_rel.core.errors import InputError, listing, warn_caller
from bayes_rel.inference.problem import Problem
from bayes_rel.inference.results.fit import Fit
from bayes_rel.inference.results.posterior import Posterior, cross_validated

# An AIC within this of the best, or an ELPD within two standard errors or this, is a tie.
CLOSE = 4.0
_HIGH_PARETO_K = 0.7


def compare(*fits: Fit | Sequence[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same records: by leave-one-out cross-validation (LOO), else by AIC.

    Parameters
    ----------
    *fits : Posterior or Estimate
        One by one, in a list, or in a dict by name. LOO needs all to be posteriors.

    Returns
    -------
    DataFrame
        Best first. `close_to_best` marks those that the data cannot tell from the first.
    """
    named = comparable("compare", fits)
    table = pd.DataFrame({name: criteria(fit._problem) for name, fit in named.items()}).T
    table["aic_difference"] = table["aic"] - table["aic"].min()
    posteriors = {name: fit for name, fit in named.items() if isinstance(fit, Posterior)}
    if len(posteriors) < len(named):
        table["close_to_best"] = table["aic_difference"] < CLOSE
        return table.astype({"parameters": int}).sort_values("aic")

    table = _cross_validated(posteriors).join(table.astype({"parameters": int}))
    table["close_to_best"] = table["elpd_difference"] < np.maximum(
        CLOSE, 2 * table["difference_error"]
    )
    if len(shaky := table.index[table["unreliable_points"] > 0]):
        warn_caller(
            [f"LOO is unreliable for some observations under {listing(shaky)}. Look at AIC too."]
        )
    return table


def comparable(caller: str, given: tuple[Any, ...]) -> dict[str, Fit]:
    """The fits by name, if their likelihoods describe the same things."""
    named = _named(caller, given)
    if len(named) < 2:
        raise InputError(f"{caller} needs at least two fits.")
    if len({fit.records.digest for fit in named.values()}) > 1:
        raise InputError("these fits are of different records, so their scores cannot be compared.")
    covers = {fit.model.covers(fit._problem.data) for fit in named.values()}
    if len(covers) > 1:
        raise InputError(
            f"these likelihoods describe different things ({'; '.join(sorted(covers))}), so their "
            "scores cannot be compared. Compare like with like."
        )
    return named


def criteria(problem: Problem) -> dict[str, float]:
    """The maximum log-likelihood and AIC, on a measure that all models of these records share."""
    maximum = problem.maximum
    count = len(problem.unknown) - len(maximum.held)
    offset = np.sum(problem.model.to_common_measure(problem.data))
    log_likelihood = np.nan if maximum.no_finite_mle else float(maximum.log_likelihood + offset)
    return {
        "parameters": count,
        "log_likelihood": log_likelihood,
        "aic": 2 * count - 2 * log_likelihood,
    }


def _cross_validated(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    points, pareto = {}, {}
    for name, validated in zip(posteriors, cross_validated([*posteriors.values()]), strict=True):
        points[name], pareto[name] = validated
    best = points[max(points, key=lambda name: points[name].sum())]
    rows = {
        name: {
            "elpd_loo": densities.sum(),
            "elpd_difference": (best - densities).sum(),
            "difference_error": np.sqrt(len(densities) * (best - densities).var()),
            "unreliable_points": int((pareto[name] > _HIGH_PARETO_K).sum()),
        }
        for name, densities in points.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd_difference")


def _named(caller: str, given: tuple[Any, ...]) -> dict[str, Fit]:
    fits = given[0] if len(given) == 1 and not isinstance(given[0], Fit) else given
    if not isinstance(fits, Mapping | list | tuple) or not all(
        isinstance(fit, Fit) for fit in (fits.values() if isinstance(fits, Mapping) else fits)
    ):
        raise InputError(f"{caller} takes fits: one by one, in a list, or in a dict by name.")
    if isinstance(fits, Mapping):
        return dict(fits)
    names = [fit.model.name for fit in fits]
    return {
        name if names.count(name) == 1 else f"{name} ({i + 1})": fit
        for i, (name, fit) in enumerate(zip(names, fits, strict=True))
    }
