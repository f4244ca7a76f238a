"""Simulate the example logs. Run it with a folder to write them somewhere else."""

import sys
from pathlib import Path

import pandas as pd

import bayes_rel as br

EXAMPLE = Path(__file__).parents[1] / "bayes_rel" / "study" / "example_files"

# Each unit's operating hours so far.
PUMPS = {"P-101": 46_500, "P-102": 44_200, "P-103": 42_300, "P-104": 39_000, "P-105": 31_800}
FANS = {"F-201": 52_000, "F-202": 49_500, "F-203": 47_000, "F-204": 36_400}


def write(model: br.VirtualAge, hours: dict[str, int], path: Path, **truth: float) -> None:
    logs = [
        model.simulate(units=1, horizon=end, seed=int(unit[2:]), **truth)
        .to_frame()
        .assign(unit=unit)
        for unit, end in hours.items()
    ]
    pd.concat(logs).round().astype({"time": int}).to_csv(path, index=False, lineterminator="\n")


def write_orders(path: Path) -> None:
    """As a maintenance system exports them. One failure in three has a second order a day later."""
    truth = {"shape": 2.4, "scale": 330, "rho": 0.3, "rho_pm": 0.8, "pm_every": 250}
    log = br.VirtualAge(pm="kijima2").simulate(units=6, horizon=2190, seed=1, **truth).to_frame()
    log = log[log["event"] != "end"]
    log = pd.concat([log, log[log["event"] == "failure"][::3].eval("time = time + 1")])
    log = log.sort_values("time")
    dates = pd.Timestamp("2019-01-01") + pd.to_timedelta(log["time"], "D").dt.round("D")
    orders = {
        "Asset": log["unit"].str.replace("U", "P-10"),
        "Start date": dates.dt.strftime("%d.%m.%Y"),
        "Order type": log["event"].map({"failure": "PM01", "pm": "PM02"}),
    }
    pd.DataFrame(orders).to_csv(path, sep=";", index=False, lineterminator="\n")


def main(folder: Path) -> None:
    pumps = {"shape": 2.2, "scale": 6000, "rho": 0.4, "rho_pm": 0.7, "pm_every": 6000}
    fans = {"shape": 2.0, "scale": 9000, "rho": 0.5}
    write(br.VirtualAge(repair="kijima1", pm="kijima2"), PUMPS, folder / "pumps.csv", **pumps)
    write(br.VirtualAge(repair="kijima2"), FANS, folder / "fans.csv", **fans)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else EXAMPLE)
    write_orders((Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent) / "orders.csv")
