"""The work that both sides do, and how either reports it."""

import json
import resource
import sys
import time
from collections.abc import Callable, Mapping

# Nine parts: the first in series with four parallel pairs. Each is (Weibull shape, scale).
LIVES = [(2, 10), (3, 20), (5, 15), (2, 13), (2, 13), (5, 19), (5, 19), (3, 20), (3, 20)]
PAIRS = [(1, 2), (3, 4), (5, 6), (7, 8)]
MEAN_REPAIR, HORIZON, RHO = 0.5, 200, 0.6

# Gives an answer, its standard error, and how much work that was.
Task = Callable[[], tuple[float, float, float]]


def report(tasks: Mapping[str, Callable[..., Task]], *, once: bool = False) -> None:
    """Run the task named on the command line once to warm up, and then time its best of three."""
    task, rates = tasks[sys.argv[1]](*sys.argv[2:]), []
    if not once:
        task()
    for _ in range(1 if once else 3):
        began = time.perf_counter()
        answer, error, work = task()
        rates.append(work / (time.perf_counter() - began))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(json.dumps({"answer": answer, "error": error, "rate": max(rates), "gigabytes": peak}))
