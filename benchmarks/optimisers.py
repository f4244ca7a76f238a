"""SciPy's optimisers in place of our Newton's method, on the tests' example of every model.

Each makes the same estimates and profile intervals, from the same starts. An interval ends where
the best value of the other parameters is no longer good enough, so a search that stops early
makes it too short. Run this from the checkout's root, as `python -m benchmarks.optimisers`.
"""

import warnings
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import optimize

from bayes_rel.core.arguments import Floats
from bayes_rel.inference.mle import profiles, search
from bayes_rel.inference.mle.newton import LocalMaximum, Objective, maximise
from tests.models.cases import CASES, model_of, records_of


def by_scipy(
    method: str,
    objective: Objective,
    start: Floats,
    reach: Floats,
    tolerance: float = 1e-10,
    most_steps: int = 300,
) -> LocalMaximum:
    """With a thousandth of the tolerance, which it needs to give as many digits as ours."""
    position = np.clip(start, -reach, reach)
    if len(position) and np.isfinite(objective(position)):
        position = optimize.minimize(
            lambda x: min(-objective(x), 1e10),  # Its line searches cannot take an infinity.
            position,
            method=method,
            bounds=optimize.Bounds(-reach, reach),
            tol=tolerance / 1000,
            options={"maxiter": max(most_steps, 5)},
        ).x
    # Callers also need the curvature. That of one step of ours is not counted.
    curvature = maximise(objective.__wrapped__, position, reach, most_steps=1).curvature
    return LocalMaximum(position, objective(position), curvature)


def widths_by(optimiser: Callable[..., LocalMaximum]) -> tuple[pd.Series, int]:
    """Each interval's width, by model and parameter, and the number of evaluations in all."""
    evaluations = 0

    def counting(objective: Objective, *arguments, **options) -> LocalMaximum:
        def counted(x: Floats) -> float:
            nonlocal evaluations
            evaluations += 1
            return objective(x)

        counted.__wrapped__ = objective
        return optimiser(counted, *arguments, **options)

    with patch.object(search, "maximise", counting), patch.object(profiles, "maximise", counting):
        table = pd.concat({c: model_of(c).fit_mle(records_of(c)).summary() for c in CASES})
    return table["upper"] - table["lower"], evaluations


def main() -> None:
    warnings.simplefilter("ignore")
    optimisers = {"ours": maximise} | {m: partial(by_scipy, m) for m in ("SLSQP", "L-BFGS-B")}
    results = {name: widths_by(optimiser) for name, optimiser in optimisers.items()}
    widest = pd.concat([widths for widths, _ in results.values()], axis=1).max(axis=1)
    for name, (widths, evaluations) in results.items():
        shortfall = (1 - widths / widest).groupby(level=0).max()
        print(
            f"{name}: {evaluations:,} evaluations; an interval is over 1% short in "
            f"{(shortfall > 0.01).sum()} of {len(CASES)} models, by up to {shortfall.max():.0%}"
        )


if __name__ == "__main__":
    main()
