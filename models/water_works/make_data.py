"""Simulate this study's logs and write its table. Run it with a folder to put them elsewhere."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_rel as br

YEAR, LINES = 8760, 5
# Each fleet's repair, units, truth and median hours down.
FLEETS = {
    "pumps": ("kijima1", 6, {"shape": 2.0, "scale": 4000, "rho": 0.8}, 40),
    "blowers": ("minimal", 5, {"shape": 1.2, "scale": 9000}, 30),
    "dosers": ("renewal", 4, {"shape": 1.6, "scale": 3000}, 8),
}
# A filter line's parts: how many, their Weibull shape and scale, and hours of repair.
PARTS = {
    "filter": (1, 2.5, 12_000, 96),
    "valve": (18, 1.5, 150_000, 8),
    "actuator": (9, 1.3, 120_000, 12),
    "sensor": (12, 1.0, 200_000, 4),
}


def log_of(name: str, seed: int) -> pd.DataFrame:
    repair, units, truth, hours = FLEETS[name]
    log = br.VirtualAge(repair=repair).simulate(units=units, horizon=4 * YEAR, seed=seed, **truth)
    rows = log.to_frame()
    downtime = np.random.default_rng(seed).lognormal(np.log(hours), 0.7, len(rows))
    rows["downtime"] = np.where(rows["event"] == "failure", downtime, np.nan)
    # A log's clock runs on while a unit is down.
    down = rows["downtime"].fillna(0)
    rows["time"] += down.groupby(rows["unit"]).cumsum() - down
    return rows.round(1)


def parts() -> pd.DataFrame:
    """Parts of a kind are `like` the first, and so share its uncertain life."""
    rows = []
    for kind, (count, shape, scale, hours) in PARTS.items():
        uncertain = f'{{ dist = "lognormal", median = {scale}, error_factor = 2 }}'
        first = {"life.dist": "weibull", "life.shape": shape, "life.scale": uncertain}
        first |= {"repair_time": hours, "repair_cost": 40 * hours}
        first |= {"capacity": 24, "spare": "media"} if kind == "filter" else {}
        for line, number in np.ndindex(LINES, count):
            own = {"like": f"{kind}_1_1"} if line or number else first
            rows.append(
                {"name": f"{kind}_{line + 1}_{number + 1}", "group": f"line_{line + 1}"} | own
            )
    return pd.DataFrame(rows).convert_dtypes()


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    tables = {name: log_of(name, seed) for seed, name in enumerate(FLEETS)} | {"parts": parts()}
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
