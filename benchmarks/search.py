"""How often the search finds the best of all options: `python -m benchmarks.search`.

The problems are simulated, and their costs are formulas, so that every option can be tried.
"""

import itertools

import numpy as np

from bayes_rel.decisions.search import distances_among, search

PROBLEMS = 30


def portfolio(rng):
    """Four stages in series. Each may get a second unit, a better make or faster repair."""
    sets = np.array(list(itertools.product([0, 1], repeat=12)))
    rates = rng.lognormal(-3, 0.8, 4) / np.where(sets[:, :4], 3, 1) / np.where(sets[:, 4:8], 2, 1)
    costs = 1 - np.prod(1 - (rates / (1 + rates)) ** (1 + sets[:, 8:]), axis=1)
    alone = costs[0] - costs[2 ** np.arange(11, -1, -1)]
    prices = alone * rng.uniform(0.1, 1.1, 12)
    within = sets @ prices <= prices.sum() * rng.uniform(0.3, 0.7)
    sets, costs = sets[within], costs[within]
    first = np.flatnonzero(sets.sum(axis=1) < 2).tolist()
    return sets, [distances_among([0, 1])] * 12, costs, sets @ prices, first, 60


def sweep(rng):
    """Four intervals of PM, with six values each. PM at one interval shares a shutdown's cost."""
    levels = np.array(list(itertools.product(range(6), repeat=4)))
    intervals, scales = 2.0**levels, 2 ** rng.uniform(0, 5, 4)
    costs = (rng.lognormal(0, 0.5, 4) * (1 / intervals + intervals / scales**2)).sum(axis=1)
    costs += rng.uniform(0, 2) / intervals.min(axis=1)
    first = np.flatnonzero(((levels != 3).sum(axis=1) < 2) & np.isin(levels, (0, 3, 5)).all(axis=1))
    return levels, [distances_among(range(6))] * 4, costs, 0 * costs, first.tolist(), 48


def main():
    print("| Problem | Found the best | Worst excess cost |\n|---|---|---|")
    for problem in (portfolio, sweep):
        excess = []
        for seed in range(PROBLEMS):
            levels, distances, costs, own, first, most = problem(np.random.default_rng(seed))
            tried = search(levels, distances, costs.__getitem__, own, first, most)
            excess.append(min(tried.values()) / (costs + own).min() - 1)
        found = np.sum(np.array(excess) < 1e-9)
        print(f"| {problem.__name__} | {found} of {PROBLEMS} | {max(excess):.1%} |", flush=True)


if __name__ == "__main__":
    main()
