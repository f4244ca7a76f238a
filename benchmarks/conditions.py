"""How the MLE's time and memory grow under a daily series, beside the same fleet without one."""

import resource
import time
import warnings

import numpy as np
import pandas as pd

import bayes_rel as br

FIRST_DAY, FAILURES_IN_A_YEAR = pd.Timestamp("2000-01-01"), 0.4
SIZES = [(500, 25), (1000, 25), (2000, 12.5), (2000, 25)]


def simulated(units: int, years: float) -> br.Events:
    """Failures come more often on cold days, and as units age."""
    rng, days = np.random.default_rng(1), np.arange(round(365.25 * years))
    cold = np.cos(2 * np.pi * days / 365.25) + rng.normal(0, 0.5, len(days))
    rates, count = np.exp(0.6 * cold) * (days + 0.5) ** 0.4, int(FAILURES_IN_A_YEAR * years * units)
    failed = rng.choice(days, count, p=rates / rates.sum()) + rng.uniform(size=count)
    dates = FIRST_DAY + pd.to_timedelta(failed, unit="D").round("s")
    series = pd.DataFrame({"date": FIRST_DAY + pd.to_timedelta(days, unit="D"), "cold": cold})
    return br.read_events(
        pd.DataFrame({"unit": rng.integers(units, size=count), "time": dates}),
        register=pd.DataFrame({"unit": range(units)}),
        start=FIRST_DAY,
        end=series["date"].iloc[-1] + pd.Timedelta(days=1),
        conditions=series,
    )


def seconds_of(model: br.VirtualAge, log: br.Events) -> float:
    began = time.process_time()
    model.fit_mle(log).summary()
    return time.process_time() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesRelWarning)
    print("| Repair | Units | Years | Seconds | Without the series | Peak memory so far (MB) |")
    print("|---|---|---|---|---|---|")
    for repair in ("minimal", "kijima1"):
        for units, years in SIZES:
            log = simulated(units, years)
            times = [
                seconds_of(br.VirtualAge(repair=repair, covariates=x), log) for x in (["cold"], [])
            ]
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            cells = f"{units:,} | {years:g} | {times[0]:.1f} | {times[1]:.1f} | {peak:,.0f}"
            print(f"| {repair} | {cells} |", flush=True)
