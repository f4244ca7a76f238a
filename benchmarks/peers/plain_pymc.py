"""Kijima I as one would write it by hand in PyMC."""

import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from work import Task, report


def posterior(path: str) -> Task:
    log = pd.read_csv(path)
    before = log.groupby("unit")["time"].shift(fill_value=0).to_numpy()
    gaps, failed = log["time"].to_numpy() - before, (log["event"] == "failure").to_numpy()
    before, gaps, failed = before[gaps > 0], gaps[gaps > 0], failed[gaps > 0]
    with pm.Model() as model:
        shape = pm.LogNormal("shape", 0.5, 0.8)
        scale = pm.LogNormal("scale", np.log(gaps.sum() / failed.sum()), 2)
        age = (1 - pm.Uniform("rho", 0, 1)) * before + 1e-12
        start, stop = age / scale, (age + gaps) / scale
        log_rates = pm.math.log(shape / scale) + (shape - 1) * pm.math.log(stop)
        pm.Potential("likelihood", (failed * log_rates - stop**shape + start**shape).sum())
        step = pm.NUTS()  # Compiles, so that the timed runs do not.

    def task() -> tuple[float, float, float]:
        draws = pm.sample(
            step=step, chains=4, cores=2, random_seed=1, progressbar=False, model=model
        )
        shapes, ess = draws["posterior"]["shape"], az.ess(draws)
        least = min(float(ess[name]) for name in ("shape", "scale", "rho"))
        return float(shapes.mean()), float(shapes.std() / ess["shape"] ** 0.5), least

    return task


if __name__ == "__main__":
    if sys.argv[1] == "once":
        print(posterior(sys.argv[2])())
    else:
        report({"posterior": posterior})
