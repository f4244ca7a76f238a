"""Time and memory to read dated work orders, beside pandas' bare read_csv with to_datetime.

Then those of outages with a register as the rows grow, and the time to refuse a compressed file.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

# Each side runs in a process of its own, so that its peak memory is its own.
MEASURE = """
import json, re, resource, sys, time
import pandas as pd, bayes_rel as br
br.read_events
path, began = sys.argv[1], time.process_time()
{}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 1e6 if sys.platform == "darwin" else 1e3
if sys.platform == "linux":  # There the other figure starts from the parent's.
    peak = int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) / 1e3
print(json.dumps([time.process_time() - began, peak]))
"""
SIDES = {
    "bayes_rel": "br.read_events(path)",
    "pandas": "pd.to_datetime(pd.read_csv(path)['time'], dayfirst='/' in open(path).read(99))",
}


WITH_REGISTER = (
    "br.read_events(path, columns={'restored': 'back'}, where={'status': 'done'}, "
    "since='2006-01-01', end='2020-01-01', register=path + '.assets')"
)
REFUSED = "try: br.read_events(path)\nexcept br.InputError as error: assert 'limit' in str(error)"


def measured(code: str, path: Path) -> list[float]:
    return json.loads(subprocess.check_output([sys.executable, "-c", MEASURE.format(code), path]))


def write_outages(path: Path, rows: int) -> None:
    """Half of the register's units never fail."""
    rng, units = np.random.default_rng(0), rows // 10
    times = pd.Timestamp("2005-01-01") + pd.to_timedelta(rng.integers(0, 8e6, rows), unit="min")
    log = {
        "unit": rng.integers(units // 2, size=rows),
        "time": times,
        "back": times + pd.to_timedelta(rng.integers(1, 3000, rows), unit="min"),
        "status": rng.choice(["done", "cancelled"], rows, p=[0.95, 0.05]),
    }
    pd.DataFrame(log).to_csv(path, index=False)
    laid = pd.Timestamp("1960-01-01") + pd.to_timedelta(rng.integers(0, 17_000, units), unit="D")
    assets = {"unit": range(units), "installed": laid, "length": rng.uniform(1, 99, units)}
    pd.DataFrame(assets).to_csv(f"{path}.assets", index=False)


def with_a_register(path: Path) -> None:
    (_, idle), costs = measured("", path), []
    for rows in (100_000, 1_000_000):
        write_outages(path, rows)
        seconds, memory = measured(WITH_REGISTER, path)
        costs.append(np.array([seconds, memory - idle]))
        print(f"With a register, {rows:>9,} rows: {seconds:.1f} s, {memory:.0f} MB")
    print("Ten times the rows: {:.1f} × the time, {:.1f} × the memory".format(*costs[1] / costs[0]))
    path.write_bytes(gzip.compress(b"a" * 10**7) * 2000)
    refusal = measured(REFUSED, path)[0]
    print(f"20 GB in gzip is refused in {refusal:.1f} s, {refusal / seconds:.2f} × that reading")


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
                (ours, memory), (theirs, _) = (measured(code, path) for code in SIDES.values())
                print(
                    f"{form} {rows:>9,} rows: {ours:.1f} s, {memory:.0f} MB, {ours / theirs:.1f} "
                    "× pandas"
                )
        with_a_register(path)


if __name__ == "__main__":
    main()
