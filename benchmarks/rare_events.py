"""The rare-event methods on repairable parallel units, beside exact values and plain simulation.

It exits with 1 if a run misses 3% or a minute, saves too little work, or its errors mislead.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
from scipy import stats

import bayes_rel as br

METHODS = ("importance-sampling", "splitting")
HORIZON, SEEDS = 100, 400
# The number of units and their failure rate. A repair takes 1 on average.
CASES = ((2, 7.1e-5), (3, 3.24e-4), (2, 7.1e-7), (3, 7e-5), (4, 7.1e-4))
COVERED = (((2, 7.1e-5), {}), ((4, 2.25e-3), {"draws": 1, "replications": 2000}))


def parallel(units: int, rate: float) -> tuple[br.System, float]:
    unit = br.Component("unit", br.Exponential(rate=rate), repair_time=br.Exponential(mean=1))
    system = br.System(br.parallel(*(unit.like(f"unit_{i}") for i in range(units))))
    return system, system.simulate(HORIZON, method="exact").unreliability.mean[-1]


def timed(system: br.System, **settings: Any) -> tuple[br.Value, float]:
    start = time.process_time()
    found = system.simulate(HORIZON, workers=1, **{"seed": 1} | settings).unreliability[-1]
    return found, time.process_time() - start


def main() -> int:
    warnings.simplefilter("ignore", br.BayesRelWarning)
    good, histories = True, 1_000_000
    for method in (*METHODS, "simulate"):  # Leave compiling out.
        timed(parallel(2, 0.1)[0], method=method, draws=1, replications=2000)
    print("units  exact    method               estimate/exact  error  seconds  plain/this")
    for case in CASES:
        system, exact = parallel(*case)
        each = timed(system, method="simulate", draws=1, replications=histories)[1] / histories
        for method in METHODS:
            found, seconds = timed(system, method=method)
            error = found.mc_error / found.mean
            saving = each / (exact * error**2) / seconds
            print(
                f"{case[0]:5}  {exact:.1e}  {method:19}  {found.mean / exact:14.3f}  {error:5.1%}  "
                f"{seconds:7.2f}  {saving:10,.0f}",
                flush=True,
            )
            good &= error <= 0.03 and seconds < 60 and (exact > 2e-8 or saving >= 1000)
    print(f"Share of {SEEDS} seeds whose 90% error bar covers the exact value")
    least, most = np.array(stats.binom.interval(0.999, SEEDS, 0.9)) / SEEDS
    for case, settings in COVERED:
        system, exact = parallel(*case)
        for method in METHODS:
            runs = [timed(system, method=method, seed=seed, **settings)[0] for seed in range(SEEDS)]
            share = np.mean([abs(one.mean - exact) <= 1.645 * one.mc_error for one in runs])
            print(f"{case[0]:5}  {exact:.1e}  {method:19}  {share:.1%}", flush=True)
            good &= least <= share <= most
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main())
