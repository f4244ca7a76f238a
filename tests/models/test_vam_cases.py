"""The log-likelihood cases of the R package VAM (Drouilhet and Doyen), through the public API."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_rel as br
from bayes_rel import extend
from bayes_rel.processes.baselines import BASELINES
from tests.support import shared

NAMES = {
    "AGAN": "renewal",
    "ABAO": "minimal",
    "AGAP": "as-good-as-previous",
    "QAGAN": "kijima2",  # with rho = 1: no age is left, but the speed is
    "ARA1": "kijima1",
    "ARAInf": "kijima2",
    "ARAm": "ara",
    "QR": "geometric",
    "GQR": "geometric",
}
SPEEDUPS = {"identity": "linear", "sqrt": "sqrt", "log": "log"}


class AgedWeibull(extend.Baseline):
    """VAM's Weibull3, in which a new unit is already `head_start` old."""

    def parameters(self, times):
        return [extend.positive(name, name, 1.0) for name in ("shape", "scale", "head_start")]

    def cumulative_hazard(self, xp, t, p):
        then, now = ((p["head_start"] + x) / p["scale"] for x in (t, 0))
        return then ** p["shape"] - now ** p["shape"]

    def log_hazard(self, xp, t, p):
        age = (p["head_start"] + t) / p["scale"]
        return xp.log(p["shape"] / p["scale"]) + (p["shape"] - 1) * xp.log(age)

    def limit(self, p):
        return 1 / p["scale"], p["shape"] - 1


@pytest.fixture
def cases():
    found = json.loads(shared("virtual_age_cases.json").read_text())["cases"]
    extend.register_baseline("aged-weibull", AgedWeibull())
    yield found
    del BASELINES["aged-weibull"]


def baseline_of(given):
    alpha, beta = given["alpha"], given["beta"]
    if given["family"] == "LogLinear":
        return "log-linear", {"rate": alpha, "scale": 1 / beta}
    weibull = {"shape": beta, "scale": alpha ** (-1 / beta)}
    if "c" in given:
        return "aged-weibull", weibull | {"head_start": given["c"]}
    return "weibull", weibull


def log_likelihood(case, model):
    log = pd.DataFrame(case["history"], columns=["unit", "time", "event"])
    log["pm_type"] = log["event"].str.extract(r"pm(\d)")[0].fillna("")
    log["event"] = log["event"].str.rstrip("12")
    for name, values in case.get("covariates", {}).items():
        log[name] = np.array(values)[log["unit"] - 1]
    baseline, values = baseline_of(model["baseline"])
    values |= {f"coefficient_{name}": x for name, x in model.get("coefficients", {}).items()}

    def stated(given, ending):
        numbers = {"rho": 1 if given["effect"] == "QAGAN" else given.get("rho")}
        numbers["acceleration"] = given.get("q")
        values.update({name + ending: x for name, x in numbers.items() if x is not None})
        name = NAMES[given["effect"].removeprefix("GQR_")]
        return name, given.get("memory"), SPEEDUPS.get(given.get("f"))

    options = dict(zip(("repair", "memory", "speedup"), stated(model["repair"], ""), strict=True))
    for place, given in enumerate(model["pm"], 1):
        own = stated(given, f"_pm_{place}" if len(model["pm"]) > 1 else "_pm")
        for key, value in zip(("pm", "pm_memory", "pm_speedup"), own, strict=True):
            if value is not None:
                options.setdefault(key, {})[str(place)] = value
    harmful = any(name.startswith("rho") and value < 0 for name, value in values.items())
    covariates = list(model.get("coefficients", ()))
    made = br.VirtualAge(baseline=baseline, covariates=covariates, harmful=harmful, **options)
    return made.log_likelihood(log, **values)


def test_all_83_cases_match(cases):
    assert len(cases) == 83
    for number, case in enumerate(cases):
        model, other = case["model"], case.get("equals_model")
        if model["repair"].get("rho", 0) > 1:
            # VAM asserts only an equality here. A first failure leaves an age below 0, where a
            # Weibull has no hazard, so the two are compared at a rho that has a likelihood.
            with pytest.raises(br.InputError, match="rho must be a number from 0 to 1"):
                log_likelihood(case, model)
            model, other = (m | {"repair": m["repair"] | {"rho": 0.7}} for m in (model, other))
        expected = case["log_likelihood"] if other is None else log_likelihood(case, other)
        assert np.isfinite(expected)
        assert log_likelihood(case, model) == pytest.approx(expected, rel=1e-11), number
