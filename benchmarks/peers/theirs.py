"""RePyability's and SurPyval's side. It runs in their own environment."""

import warnings
from itertools import pairwise

import pandas as pd
import surpyval
from repyability import RepairableRBD
from surpyval.recurrent import GeneralizedRenewal
from work import HORIZON, LIVES, MEAN_REPAIR, PAIRS, RHO, Task, report


def nine_parts(repair: str, histories: str) -> Task:
    effect = {"repair": {"model": "kijima1", "q": 1 - RHO}} if repair == "kijima1" else {}
    parts = {
        i: effect
        | {
            "reliability": surpyval.Weibull.from_params([scale, shape]),
            "repairability": surpyval.Exponential.from_params([1 / MEAN_REPAIR]),
        }
        for i, (shape, scale) in enumerate(LIVES)
    }
    stages = [["in"], [0], *PAIRS, ["out"]]
    diagram = RepairableRBD([(a, b) for x, y in pairwise(stages) for a in x for b in y], parts)
    # Its quickest settings for the same results: no variance reduction, and a 50-point curve.
    options = {"curve_points": 50, "control_variate": False, "conditional": False, "n_jobs": 1}
    count, engine = int(histories), "python" if effect else "numba"

    def task() -> tuple[float, float, float]:
        result = diagram.availability(HORIZON, mc_samples=count, seed=1, engine=engine, **options)
        # A history's availability has a standard deviation below 0.02 in both systems.
        return float(result.system_uptime) / count / HORIZON, 0.02 / count**0.5, count

    return task


def mle(path: str) -> Task:
    log = pd.read_csv(path)
    columns = log["time"].to_numpy(), log["unit"].to_numpy(), (log["event"] == "end").to_numpy(int)
    return lambda: (float(GeneralizedRenewal.fit(*columns, kijima="i").log_likelihood), 0.001, 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    report({"nine_parts": nine_parts, "mle": mle})
