"""How an event's cost grows with a system's size, and memory with replications.

Both are ratios within this run. It exits with 1 if either grows faster than it should.
"""

import math
import sys
import time
import tracemalloc

import numpy as np

import bayes_rel as br
from bayes_rel.system.draws import Draws
from bayes_rel.system.engines.simulation.assembly import Assembly
from bayes_rel.system.engines.simulation.blocks import Block, run_block
from bayes_rel.system.plant import Plant
from bayes_rel.system.settings import Settings

SIZES = (10, 100, 1000)
EVENTS = 3_000_000
HORIZON = 200


def pairs_in_series(size: int) -> br.System:
    parts = [
        br.Component(
            f"part_{i}", br.Weibull(shape=2, scale=10 + i % 7), repair_time=br.Exponential(mean=0.2)
        )
        for i in range(size)
    ]
    return br.System(br.series(*(br.parallel(*parts[i : i + 2]) for i in range(0, size, 2))))


def seconds_per_event(size: int) -> float:
    """The kernel's own time, with each history's start and close, by the best of five runs."""
    settings = Settings(horizon=HORIZON, draws=1, seed=1, age_while_down=True)
    image = Assembly(Plant.of(pairs_in_series(size), Draws(1, 1)), settings, settings.grid).image
    block, costs = Block(range(1), range(EVENTS // (35 * size))), []
    for _ in range(5):
        start = time.process_time()
        tallies, *_ = run_block(image, 1, block, np.zeros(2, np.int64))
        events = tallies.view(image.tally_layout)["totals"]["events"].sum()
        costs.append((time.process_time() - start) / events)
    return min(costs)


def peak_bytes(replications: int) -> int:
    """The kernel cannot allocate, so NumPy's and Python's memory is all that there is."""
    tracemalloc.start()
    pairs_in_series(10).simulate(
        20, draws=200, replications=replications, method="simulate", seed=1
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> int:
    costs, within = {size: seconds_per_event(size) for size in SIZES}, True
    print("components  ns an event  ratio  ratio of logarithms")
    for size, cost in costs.items():
        ratio, allowed = cost / costs[SIZES[0]], math.log(size) / math.log(SIZES[0])
        print(f"{size:10,}  {1e9 * cost:11.0f}  {ratio:5.2f}  {allowed:19.2f}")
        within = within and ratio <= allowed
    peak_bytes(20)  # Leave out what the first run loads.
    few, many = peak_bytes(50), peak_bytes(5000)
    print(f"Peak memory at 100 times the replications: {many / few:.2f} times {few / 1e6:.1f} MB")
    return 0 if within and many < 1.1 * few else 1


if __name__ == "__main__":
    sys.exit(main())
