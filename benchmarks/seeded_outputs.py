"""Every worked analysis's seeded output, to show that a change of structure changed no result.

Usage: seeded_outputs.py CHECKOUT FOLDER. Run it on two checkouts, and compare the two folders with
`diff -r`. One seed gives other numbers on another processor, so none of the outputs are kept here.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path


def record(checkout: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    studies = [*checkout.glob("models/*/study.toml"), *checkout.glob("bayes_rel/**/study.toml")]
    for analysis in sorted([*checkout.glob("models/*/fit.py"), *studies]):
        is_study = analysis in studies
        command = ["-m", "bayes_rel", "run", analysis, "-o", "out"] if is_study else [analysis]
        with tempfile.TemporaryDirectory() as scratch:
            printed = subprocess.run(
                [sys.executable, *command],
                cwd=scratch,
                env=os.environ | {"PYTHONPATH": str(checkout), "MPLBACKEND": "agg"},
                stdout=subprocess.PIPE,
                text=True,
                check=True,
            ).stdout
            if is_study:
                results = json.loads(Path(scratch, "out", "results.json").read_text("utf-8"))
                printed += json.dumps(results, indent=1)
        name = analysis.parent.name
        (folder / f"{name}.txt").write_text(printed.replace(str(checkout), ""), "utf-8")
        print(name, flush=True)


if __name__ == "__main__":
    record(*(Path(argument).resolve() for argument in sys.argv[1:3]))
