"""How often the 90% interval of next year's spend holds, on simulated logs of three years.

Usage: python -m benchmarks.spend [LOGS]

Each forecast is set beside 1,000 futures of the fleet that made its log.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import bayes_rel as br
from tests.orders import Fleet, span

DAYS = 3 * 365
CASES = {
    "Lognormal": {},
    "Pareto, of index 1.8": {"law": "pareto"},
    "Gamma, rising by 30% a year": {"law": "gamma", "growth": 1.3},
    "Small orders and rare overhauls": {"law": "overhauls"},
    "Lognormal, with zeros, credits and blanks": {"is_untidy": True},
    "Lognormal, about 36 orders": {"units": 4, "a_year": 3},
}


def scores(seed, **settings):
    """The fractions of the true futures that lie below and above, and the ratio of the medians."""
    rng = np.random.default_rng(seed)
    fleet = Fleet.drawn(rng, **settings)
    log = br.read_events(fleet.export(rng, DAYS), **span(DAYS))
    model = br.VirtualAge(repair="minimal", baseline="exponential", frailty=True)
    fit = model.fit(log, sampler="importance", draws=250, seed=seed)
    cost = fit.predict(365, seed=seed).cost
    futures = np.array([fleet.spend(rng, DAYS, DAYS + 365) for _ in range(1000)])
    below, above = np.mean(futures < cost.lower), np.mean(futures > cost.upper)
    return below, above, cost.median / np.median(futures), cost.mean / futures.mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.BayesRelWarning)
    logs = int(sys.argv[1]) if sys.argv[1:] else 30
    print("| Costs | Held | Spend above | Median over the true | Mean over the true |")
    for case, (name, settings) in enumerate(CASES.items()):
        trials = [scores(1000 * case + log, **settings) for log in range(logs)]
        below, above, medians, means = np.transpose(trials)
        held = 1 - below - above
        cells = f"{held.mean():.0%} ± {stats.sem(held):.0%}", f"{above.mean():.0%}"
        cells += f"{medians.mean():.2f}", f"{means.mean():.2f}"
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
