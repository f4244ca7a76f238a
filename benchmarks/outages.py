"""`forecast_fleet` with outages beside the same log without them, on simulated plants with shocks.

Run it as `python -m benchmarks.outages`.
"""

import resource
import time
import warnings

import numpy as np
import pandas as pd

import bayes_rel as br
from calibration import outages

# Sites, and the units of each.
SIZES = [(6, 4), (250, 4), (20, 50)]
DAYS, HORIZON = 600, 365


def seconds(table: pd.DataFrame, sites: int, units: int) -> float:
    log, began = outages.log_of(table, sites=sites, units=units, days=DAYS), time.process_time()
    br.forecast_fleet(log, horizon=HORIZON, seed=1)
    return time.process_time() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesRelWarning)
    truth, rng = outages.PLANTS["shocked-plant"].truth, np.random.default_rng(1)
    seconds(outages.outages(truth, rng, sites=2, units=3, days=DAYS), 2, 3)  # Loads compiled code.
    print("| Sites | Units | Counts (s) | With outages, over that | Peak memory so far (MB) |")
    print("|---|---|---|---|---|")
    for sites, units in SIZES:
        table = outages.outages(truth, rng, sites=sites, units=units, days=DAYS)
        counts = seconds(table.assign(end=table["start"]), sites, units)
        ratio = seconds(table, sites, units) / counts
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"| {sites} | {sites * units:,} | {counts:.0f} | {ratio:.1f} | {peak:,.0f} |",
            flush=True,
        )
