"""What the second release adds to the first: its names, kinds of fit, study keys and results.

`python -m tests.released.second.record` made these files, with the package as it stood at d4b51db.
It writes only those that are missing, so run it with that release alone.
"""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_rel as br
from calibration.families import FAMILIES
from calibration.lives import LIVES
from tests.released import adapter
from tests.released.record import defaults, described, predictions, surface, write_names

HERE = Path(__file__).parent
OPTIONS = ["log-speedup-pm", "harmful-pm", "crossed-rates", "own-mode-repairs", *LIVES]
SMALL = {"draws": 25, "tune": 200, "chains": 2, "seed": 1, "sampler": "auto"}


def _simulated(case):
    family, rng = (FAMILIES | LIVES)[case], np.random.default_rng(1)
    return family.model, family.simulate(family.draw(rng), rng)


def _with_options(case):
    model, sample = _simulated(case)
    items = [forecast.item for forecast in sample.forecasts.values()]
    return model.fit(sample.table, **SMALL), items[0] if items else {}


def _from_other_fits(kind):
    log = _simulated("kijima1")[1].table
    minimal, renewal = (br.VirtualAge(repair=name) for name in ("minimal", "renewal"))
    if kind == "imported":
        return minimal.from_draws(log, shape=np.linspace(1.5, 2, 50), scale=1.3), {}
    first = minimal.fit(log, **SMALL | {"draws": 100})
    if kind == "average":
        return br.average({"minimal": first, "renewal": renewal.fit(log, **SMALL)}), {}
    other = minimal.simulate(units=3, horizon=2, seed=2, shape=2, scale=1.3)
    return minimal.fit(other, prior=first, **SMALL), {}


def _dated(kind):
    """A plain list of dated failures, which has no start or end rows."""
    rng = np.random.default_rng(1)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, 60), "D")
    rows = {"unit": rng.choice(list("ABCDE"), 60), "time": days, "downtime (h)": 4}
    rows["load"] = [ord(unit) - 60 for unit in rows["unit"]]
    log = br.read_events(pd.DataFrame(rows).drop_duplicates(["unit", "time"]))
    if kind == "dated-estimate":
        return br.VirtualAge(repair="minimal", covariates=["load"]).fit_mle(log), {"unit": "A"}
    return br.VirtualAge(repair="minimal", covariates=["load"]).fit(log, **SMALL), {"unit": "A"}


def _with_covariates(kind):
    rng = np.random.default_rng(1)
    stress = rng.uniform(4, 5, 40)
    lives = {"time": rng.weibull(2, 40) * np.exp(4.5 - stress), "failed": 1, "stress": stress}
    table = br.read_lifetimes(pd.DataFrame(lives | {"squared": stress**2}))
    model = br.Lifetime(covariates=["stress", "squared"], covariate_effect=kind.partition("-")[0])
    return model.fit(table, **SMALL), {"covariates": {"stress": 4.5, "squared": 20.25}}


def main():
    warnings.simplefilter("ignore", br.BayesRelWarning)
    lists = {"surface": surface(), "study_keys": adapter.study_keys()}
    lists["defaults"] = {name: own for name, own in described(defaults).items() if own}
    for name, names in lists.items():
        if not (path := HERE / f"{name}.json").exists():
            write_names(path, names)

    makers = dict.fromkeys(OPTIONS, _with_options)
    makers |= dict.fromkeys(["imported", "average", "posterior-as-prior"], _from_other_fits)
    makers |= dict.fromkeys(["dated-estimate", "dated-posterior"], _dated)
    makers |= dict.fromkeys(["hazard-covariates", "time-covariates"], _with_covariates)
    for name, make in makers.items():
        if not (path := HERE / "fits" / f"{name}.nc").exists():
            fit, item = make(name)
            path.with_suffix(".json").write_text(
                json.dumps({"item": item, **predictions(fit, item)}) + "\n"
            )
            fit.save(path)

    for study, results in {"study.toml": "results.json", "tree.toml": "tree.json"}.items():
        if not (HERE / results).exists():
            with tempfile.TemporaryDirectory() as out:
                br.run_study(HERE / study, out)
                shutil.copy(Path(out) / "results.json", HERE / results)


if __name__ == "__main__":
    main()
