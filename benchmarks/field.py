"""`make field`: back-tests of the fleet model on real logs, beside SurPyval's Kijima I fit.

Each log is cut at 40%, 50%, … 90% of its span, and the next tenth is forecast. Errors are
continuous ranked probability scores, over those of one constant rate for the whole fleet.

    python benchmarks/field.py [--peers PYTHON] FLEET.csv ...
"""

import argparse
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_rel as br

CUTS, AHEAD = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9), 0.1
MOST_SECONDS = 120


def scores(table: pd.DataFrame) -> dict[str, float]:
    return {
        "held": table["held"].mean(),
        "total_error": table["error"].sum() / table["constant_error"].sum(),
        "unit_error": table["unit_error"].sum() / table["constant_unit_error"].sum(),
    }


def surpyval(python: str, rows: pd.DataFrame, origin: pd.Timestamp) -> br.VirtualAge:
    """Its estimate, as a model of ours with every parameter fixed. It knows no PM."""
    past = br.read_events(rows, end=origin).to_frame()
    done = subprocess.run(
        [python, Path(__file__).parent / "peers" / "surpyval_kijima.py"],
        input=past[past["event"].isin(["failure", "end"])].to_csv(),
        capture_output=True,
        text=True,
        check=True,
        timeout=MOST_SECONDS,
    )
    return br.VirtualAge(pm="minimal", priors=json.loads(done.stdout))


def fleet(path: Path, peers: str | None) -> dict[tuple[str, str], float]:
    rows = pd.read_csv(path, dtype={"unit": str}, parse_dates=["time"])[["unit", "time", "event"]]
    log, first, span = br.read_events(rows), rows["time"].min(), np.ptp(rows["time"]).days
    origins = [first + pd.Timedelta(days=int(cut * span)) for cut in CUTS]
    horizon, began = int(AHEAD * span), time.perf_counter()
    ours = br.backtest(br.FleetModel(), log, horizon, origins=origins, seed=1)
    found = {("fleet", key): value for key, value in scores(ours.to_frame()).items()}
    found["fleet", "seconds"] = (time.perf_counter() - began) / len(CUTS)
    try:
        theirs = [
            br.backtest(surpyval(peers, rows, one), log, horizon, origins=[one], seed=1).to_frame()
            for one in (origins if peers else ())
        ]
    except (subprocess.SubprocessError, br.BayesRelError) as error:
        last = (getattr(error, "stderr", None) or str(error)).strip().splitlines()[-1]
        print(f"{path.stem}: no forecast from SurPyval ({last[:150]})")
        return found
    return found | {
        ("surpyval", k): x for k, x in (scores(pd.concat(theirs)) if theirs else {}).items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleets", nargs="+", type=Path)
    parser.add_argument("--peers", help="a Python that has SurPyval")
    options = parser.parse_args()
    warnings.simplefilter("ignore", br.BayesRelWarning)
    found = {}
    for path in options.fleets:
        found[path.stem] = fleet(path, options.peers)
        print(path.stem, np.round([*found[path.stem].values()], 3), file=sys.stderr, flush=True)
    table = pd.DataFrame(found).T
    # Errors are ratios, so their means are geometric.
    table.loc["all"] = [
        np.exp(np.log(table[column]).mean()) if "error" in column[1] else table[column].mean()
        for column in table
    ]
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
