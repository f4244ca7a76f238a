"""Time and memory at ten times the units, components and draws, as ratios to the smaller job."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import bayes_rel as br


def fleet(units: int) -> Callable[[], object]:
    log = br.VirtualAge().simulate(units=units, horizon=6, seed=1, shape=2, scale=1, rho=0.6)
    return partial(br.VirtualAge().fit, log, seed=1, draws=200, tune=200, chains=2)


def plant(components: int = 20, draws: int = 200) -> Callable[[], object]:
    life = br.Weibull(shape=2, scale=br.LogNormal(mu=0, sigma=0.2))
    parts = [br.Component(str(i), life, repair_time=0.001) for i in range(components)]
    system = br.System(br.Or(*(br.And(*parts[i : i + 2]) for i in range(0, components, 2))))
    return lambda: system.simulate(5, draws=draws, replications=100, seed=1).to_dict()


def cost(job: Callable[[], object]) -> tuple[float, float]:
    began = time.process_time()
    job()
    seconds = time.process_time() - began
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main() -> None:
    warnings.simplefilter("ignore", br.BayesRelWarning)
    jobs = {
        "100 to 1,000 units": (fleet(100), fleet(1000)),
        "20 to 200 components": (plant(), plant(components=200)),
        "200 to 2,000 draws": (plant(), plant(draws=2000)),
    }
    for name, (small, large) in jobs.items():
        small()  # Compiles.
        (seconds, memory), (more_seconds, more_memory) = cost(small), cost(large)
        print(
            f"{name}: {more_seconds / seconds:.1f} × the time, {more_memory / memory:.1f} × the "
            "memory"
        )


if __name__ == "__main__":
    main()
