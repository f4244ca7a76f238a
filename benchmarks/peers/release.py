"""Whole studies and large fleets, beside the first release or beside a smaller job.

It needs a git clone, from which it takes that release. Usage: release.py
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from compare import HERE, Measure, measured, run, show, whole_process

RELEASE, ROOT = "73d3e3f", HERE.parents[1]
ours = partial(partial, measured, sys.executable, "ours.py")


def example(code: Path, folder: Path, caches: str) -> Callable[[], Measure]:
    """The release's example study. Its output is new each time, so no fit is reused."""
    return lambda: whole_process(
        *("-P", "-m", "bayes_rel", "run", folder / "example" / "study.toml"),
        *("-o", tempfile.mkdtemp(dir=folder)),
        PYTHONPATH=code,
        NUMBA_CACHE_DIR=folder / caches / "numba",
        PYTENSOR_FLAGS=f"base_compiledir={folder / caches / 'pytensor'}",
    )


def beside_the_release(folder: Path) -> None:
    (release := folder / "release").mkdir()
    run("git", "-C", ROOT, "archive", "-o", folder / "release.tar", RELEASE, "bayes_rel")
    run("tar", "-xf", folder / "release.tar", "-C", release)
    run(sys.executable, "-P", "-m", "bayes_rel", "example", folder / "example", PYTHONPATH=release)
    sides = example(ROOT, folder, "here"), example(release, folder, "there")
    show("The example study, empty caches", 1.5, *sides, turns=1)
    show("The example study, warm", 2, *sides, turns=1)

    there = {"PYTHONPATH": release, "NUMBA_CACHE_DIR": folder / "there" / "numba"}
    work = "nine_parts", "renewal", 100_000
    show("Nine parts, beside the release", 1, ours(*work), ours(*work, **there), turns=1)
    for units in (200, 2000):
        run(sys.executable, HERE / "ours.py", "save_fleet", units, folder / f"{units}.nc", **there)
    work = "fitted_units", folder / "2000.nc"
    large = show("2,000 fitted units", 10, ours(*work), ours(*work, **there), turns=1)
    small = ours("fitted_units", folder / "200.nc")()
    print(f"They take {small['rate'] / large['rate']:.1f} times as long as 200; target 12 at most")


def large_fleets() -> None:
    sides = (ours("large_posterior", 1000, sampler) for sampler in ("auto", "nuts"))
    show("A posterior of 1,000 frail units, beside NUTS", 1, *sides, turns=1)
    for units in (10_000, 100_000):
        found = ours("large_posterior", units, "auto")()
        print(f"{units:,} frail units: {1 / found['rate']:.0f} s, {found['gigabytes']:.2f} GB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        beside_the_release(Path(scratch))
    large_fleets()
