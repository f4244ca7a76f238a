"""The top event's probability in each Open-PSA file given, beside Debian's `scram`.

Times are CPU seconds from the file to the probability. It exits with 1 if the two disagree.
"""

import math
import re
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import bayes_rel as br

DRAWS = 1000


def by_scram(path: Path) -> tuple[float, float]:
    """It always finds cut sets too, so those are held to one event."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = ["scram", "--bdd", "--probability", "true", "--limit-order", "1", str(path)]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return float(re.findall(r'<sum-of-products[^>]* probability="([^"]+)"', report)[0]), seconds


def probability_only(path: Path) -> int:
    """For a tree that is too large to solve more than once."""
    (expected, peer), began = by_scram(path), time.process_time()
    found = br.read_open_psa(path).analyse().probability.mean
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{path.stem}: {found:.6g} in {seconds:.1f} s and {peak / 2**20:.2f} GB; scram {peer:.1f} s"
    )
    return 0 if math.isclose(found, expected, rel_tol=1e-5) else 1


def main(paths: list[Path]) -> int:
    br.read_open_psa(paths[0]).analyse().to_dict()  # Leave loading and compiling out.
    print(f"{'tree':24} probability   scram    here  {DRAWS} draws  all results")
    rows, agreed = [], True
    for path in paths:
        expected, peer = by_scram(path)
        marks = [time.process_time()]
        found = br.read_open_psa(path).analyse()
        agreed &= math.isclose(found.probability.mean, expected, rel_tol=1e-5)
        marks.append(time.process_time())
        factors = np.random.default_rng(1).uniform(0.5, 1, (len(found._probabilities), DRAWS))
        found._diagram.probability(found._probabilities * factors)
        marks.append(time.process_time())
        found.to_dict()
        one, draws, rest = np.diff([*marks, time.process_time()])
        rows.append([peer, one, one + draws, one + rest])
        times = "{:7.2f} {:7.2f} {:11.2f} {:12.2f}".format(*rows[-1])
        print(f"{path.stem:24} {found.probability.mean:11.5g} {times}", flush=True)
    peer, one, draws, _ = np.sum(rows, axis=0)
    print(f"In all {one:.1f} s, which is {one / peer:.2f} times scram's {peer:.1f} s")
    print(f"{DRAWS} draws cost {draws / one:.1f} times one")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"Slowest with all results {np.max(rows, axis=0)[3]:.1f} s; peak memory {peak:.2f} GB")
    return 0 if agreed else 1


if __name__ == "__main__":
    if sys.argv[1:2] == ["--probability-only"]:
        sys.exit(probability_only(Path(sys.argv[2])))
    sys.exit(main([Path(one) for one in sys.argv[1:]]) if sys.argv[1:] else __doc__)
