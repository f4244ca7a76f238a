"""Time and peak memory of reading a table and finding its MLE, at two sizes of simulated data.

Linear growth makes both ratios about 4. SciPy's censored Weibull fit runs beside the lifetime one.
"""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayes_rel as br

SIZES = (25_000, 100_000)
WEIBULL = {"shape": 1.8, "scale": 10}


def cases(rows):
    """Each model, with a table of about so many rows."""
    rng = np.random.default_rng(1)
    model = br.Lifetime()
    yield "lifetime", model, model.simulate(units=rows, horizon=12, seed=1, **WEIBULL)
    model = br.Rate()
    yield "rate", model, model.simulate(units=rows, exposure=4, seed=1, shape=2, scale=1)
    model, pair = br.LoadSharing(priors={"theta": 2}), {"guarantee": 1, "rate": 0.1}
    yield "system lives", model, model.simulate(systems=rows, horizon=20, seed=1, **pair)
    model = br.LoadSharing(units=10, rule="power")
    yield "component lives", model, model.simulate(systems=rows // 10, seed=1, power=1, **WEIBULL)
    model, ages = br.Storage(inspect_every=1, detection=0.8), rng.uniform(0.1, 10, rows)
    yield "storage", model, model.simulate(times=ages, tested=1, seed=1, **WEIBULL)
    failed = rng.choice([1, 2, 3, 4], rows, p=[0.9, 0.05, 0.03, 0.02])
    events = pd.DataFrame({"group_size": 4, "k_failed": failed, "events": 1})
    yield "common-cause", br.CommonCauseModel(), br.read_shocks(events)


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def megabytes(work, *arguments):
    tracemalloc.start()
    work(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scipy_fit(table):
    lives = stats.CensoredData.right_censored(table["lower"], np.isinf(table["upper"]))
    stats.weibull_min.fit(lives, floc=0)


def main():
    warnings.simplefilter("ignore", br.BayesRelWarning)
    found = []
    for rows in SIZES:
        for name, model, records in cases(rows):
            table = records.to_frame()
            costs = {
                "read s": seconds(model.read, table),
                "fit s": seconds(model.fit_mle, records),
                "fit MB": megabytes(model.fit_mle, records),
            }
            if name == "lifetime":
                costs["scipy / fit"] = seconds(scipy_fit, table) / costs["fit s"]
            found.append({"model": name, "rows": rows} | costs)
    results = pd.DataFrame(found).set_index(["rows", "model"])
    small, large = (results.loc[rows] for rows in SIZES)
    growth = (large / small)[["fit s", "fit MB"]].add_suffix(" ratio")
    print(f"At {SIZES[1]:,} rows, with ratios to {SIZES[0]:,} rows:")
    print(large.join(growth).round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main()
