"""How `forecast_fleet`'s time and memory grow with failures and with units, on simulated fleets."""

import resource
import time
import warnings

import numpy as np
import pandas as pd

import bayes_rel as br

DAYS = 1500
SIZES = [(100, 2500), (400, 10_000), (1250, 750), (5000, 3000)]


def simulated(units: int, failures: int) -> br.Events:
    rng, names = np.random.default_rng(1), np.arange(units)
    frailty = rng.gamma(2, size=units)
    rows = [
        (names, np.zeros(units), "start"),
        (
            rng.choice(units, failures, p=frailty / frailty.sum()),
            DAYS * rng.beta(1.1, 1, failures),
            "failure",
        ),
        (names, np.full(units, DAYS), "end"),
    ]
    table = pd.concat(pd.DataFrame({"unit": u, "time": t, "event": e}) for u, t, e in rows)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["time"], unit="D").dt.round("s")
    return br.read_events(table.assign(time=dates.to_numpy()).reset_index(drop=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesRelWarning)
    br.forecast_fleet(simulated(5, 20), horizon=DAYS / 8, seed=1)  # Loads the compiled code.
    print("| Units | Failures | Seconds | Peak memory so far (MB) |\n|---|---|---|---|")
    for units, failures in SIZES:
        log, began = simulated(units, failures), time.perf_counter()
        br.forecast_fleet(log, horizon=DAYS / 8, seed=1)
        seconds, peak = (
            time.perf_counter() - began,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        )
        print(f"| {units:,} | {failures:,} | {seconds:.0f} | {peak / 1024:,.0f} |", flush=True)
