"""Time and memory to read dated work orders, beside pandas' bare read_csv with to_datetime."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

# Each side runs in a process of its own, so that its peak memory is its own.
MEASURE = """
import json, resource, sys, time
import pandas as pd, bayes_rel as br
br.read_events
path, began = sys.argv[1], time.process_time()
{}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 1e6 if sys.platform == "darwin" else 1e3
print(json.dumps([time.process_time() - began, peak]))
"""
SIDES = {
    "bayes_rel": "br.read_events(path)",
    "pandas": "pd.to_datetime(pd.read_csv(path)['time'], dayfirst='/' in open(path).read(99))",
}


def write_log(path: Path, rows: int, form: str) -> None:
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2005-01-01") + pd.to_timedelta(rng.integers(0, 8e6, rows), unit="min")
    log = {
        "unit": np.char.add("P-", rng.integers(rows // 50, size=rows).astype(str)),
        "time": times.strftime(form),
        "event": rng.choice(["failure", "pm"], rows),
    }
    pd.DataFrame(log).to_csv(path, index=False)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for form in ("%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M"):
            for rows in (100_000, 1_000_000):
                write_log(path, rows, form)
                (ours, memory), (theirs, _) = (
                    json.loads(
                        subprocess.check_output([sys.executable, "-c", MEASURE.format(code), path])
                    )
                    for code in SIDES.values()
                )
                print(
                    f"{form} {rows:>9,} rows: {ours:.1f} s, {memory:.0f} MB, {ours / theirs:.1f} "
                    "× pandas"
                )


if __name__ == "__main__":
    main()
