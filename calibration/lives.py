"""Baselines, populations and stresses of lives, and common causes in groups of several sizes.

Each life is drawn from its own definition, with none of the package's formulas.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import integrate, stats

import bayes_rel as br
from calibration.ageing import Truth
from calibration.families import WEIBULL, Family, around
from calibration.sample import Forecast, Sample

_KNOTS = {f"knot_{k}": age for k, age in enumerate((0.2, 0.4, 0.6, 0.9, 1.3, 2.0), 1)}
_BOLTZMANN = 8.617333262e-5


def _watched(lives: np.ndarray, horizon: float, reliability: float, time: float = 0.5) -> Sample:
    """Every third life is known only to the next tenth."""
    lower, upper = lives.copy(), lives.copy()
    lower[::3] = np.floor(10 * np.minimum(lives[::3], horizon)) / 10
    upper[::3] = lower[::3] + 0.1
    lower[lives > horizon], upper[lives > horizon] = horizon, np.nan
    table = pd.DataFrame({"lower": lower, "upper": upper})
    return Sample(table, {"R(new)": Forecast(time, float(reliability))})


def _weibull(p: Truth, ending: str = "") -> stats.rv_continuous:
    return stats.weibull_min(p[f"shape{ending}"], p.get("location", 0), p[f"scale{ending}"])


def _log_logistic(p: Truth, rng: Generator) -> Sample:
    law = stats.fisk(p["shape"], scale=p["scale"])
    return _watched(law.rvs(40, rng), 2, law.sf(0.5))


def _located(p: Truth, rng: Generator) -> Sample:
    return _watched(_weibull(p).rvs(40, rng), 2.5, _weibull(p).sf(1.2), 1.2)


def _bathtub(p: Truth, rng: Generator) -> Sample:
    early, wear = _weibull(p, "_early"), _weibull(p, "_wear")
    lives = np.minimum(early.rvs(60, rng), wear.rvs(60, rng))
    return _watched(lives, 2, early.sf(0.5) * wear.sf(0.5))


def _piecewise(p: Truth, rng: Generator) -> Sample:
    x, knots = np.linspace(-40, math.log(2), 100_001), np.log([*_KNOTS.values()])

    def broken_line(at: np.ndarray) -> np.ndarray:
        bends = sum(p[f"bend_{k + 1}"] * np.maximum(at - knots[k], 0) for k in range(5))
        return (p["shape"] - 1) * at + bends

    hazard = p["rate"] * np.exp(broken_line(x) - broken_line(knots[2]))
    cumulative = integrate.cumulative_trapezoid(hazard * np.exp(x), x, initial=0)
    lives = np.exp(np.interp(rng.exponential(size=60), cumulative, x, right=1))
    return _watched(lives, 2, np.exp(-np.interp(math.log(0.5), x, cumulative)))


def _weak(p: Truth, rng: Generator) -> Sample:
    lives = np.where(rng.random(80) < p["fraction"], _weibull(p).rvs(80, rng), np.inf)
    return _watched(lives, 2.5, 1 - p["fraction"] * _weibull(p).cdf(2), 2)


def _two_parts(p: Truth, rng: Generator) -> Sample:
    first, second = _weibull(p, "_1"), _weibull(p, "_2")
    lives = np.where(rng.random(60) < p["fraction"], first.rvs(60, rng), second.rvs(60, rng))
    return _watched(lives, 3, p["fraction"] * first.sf(0.5) + (1 - p["fraction"]) * second.sf(0.5))


def _accelerated(p: Truth, rng: Generator) -> Sample:
    """Three temperatures by two voltages, and a forecast for a milder use than any of them."""

    def log_median(kelvin: np.ndarray | float, volts: np.ndarray | float) -> np.ndarray:
        heat = p["coefficient_kelvin"] / (_BOLTZMANN * kelvin)
        return p["mu"] + heat - p["coefficient_volts"] * np.log(volts)

    kelvin, volts = np.tile([340, 380, 420], 12), np.tile([1, 2], 18)
    lives = rng.lognormal(log_median(kelvin, volts), p["sigma"])
    table = {"time": np.minimum(lives, 5), "failed": lives < 5, "kelvin": kelvin, "volts": volts}
    value = stats.norm.sf(math.log(10), log_median(310, 1), p["sigma"])
    forecast = Forecast(10, float(value), {"covariates": {"kelvin": 310, "volts": 1}})
    return Sample(pd.DataFrame(table), {"R(use)": forecast})


def _renewals(life: Callable[[Truth], stats.rv_continuous], p: Truth, rng: Generator) -> Sample:
    times = life(p).rvs((8, 40), rng).cumsum(axis=1)
    rows = [(f"U{i}", t, "failure") for i, own in enumerate(times) for t in own[own < 8]]
    rows += [(f"U{i}", 8, "end") for i in range(8)]
    forecast = Forecast(1.2, float(life(p).sf(1.2)))
    return Sample(pd.DataFrame(rows, columns=["unit", "time", "event"]), {"R(new)": forecast})


def _several_sizes(p: Truth, rng: Generator) -> Sample:
    """Each event strikes members of a group of four, of which a smaller group has the first few."""
    alphas, rows = [p[f"alpha_{k}"] for k in (1, 2, 3, 4)], []
    for size, exposure in (2, 20), (3, 10), (4, 5):
        struck = 1 + rng.choice(4, rng.poisson(p["event_rate"] * exposure), p=alphas)
        failed = [int((rng.permutation(4)[:k] < size).sum()) for k in struck]
        rows += [(size, k, failed.count(k), exposure) for k in range(1, size + 1)]
    return Sample(pd.DataFrame(rows, columns=["group_size", "k_failed", "events", "exposure"]))


def _with_knots(*, priors: dict[str, br.Distribution]) -> br.Lifetime:
    return br.Lifetime(baseline="piecewise", priors={**priors, **_KNOTS})


_LOCATED = {
    "shape": br.Uniform(lower=1.2, upper=3.5),
    "scale": around(1),
    "location": br.Uniform(lower=0.1, upper=1),
}
LIVES = {
    "log-logistic": Family(partial(br.Lifetime, baseline="log-logistic"), WEIBULL, _log_logistic),
    "weibull3": Family(partial(br.Lifetime, baseline="weibull3"), _LOCATED, _located),
    "weibull3-renewal": Family(
        partial(br.VirtualAge, repair="renewal", baseline="weibull3"),
        _LOCATED,
        partial(_renewals, _weibull),
    ),
    "bathtub": Family(
        partial(br.Lifetime, baseline="bathtub"),
        {
            "shape_early": br.Uniform(lower=0.3, upper=0.9),
            "scale_early": around(8, 0.7),
            "shape_wear": br.Uniform(lower=2, upper=6),
            "scale_wear": around(1.5),
        },
        _bathtub,
    ),
    "piecewise": Family(
        _with_knots,
        {"rate": around(0.8, 0.4), "shape": around(1.2, 0.3)}
        | {f"bend_{k}": br.Normal(mu=0, sigma=0.7) for k in range(1, 6)},
        _piecewise,
    ),
    "weak-fraction": Family(
        partial(br.Lifetime, weak_fraction=True),
        WEIBULL | {"fraction": br.Beta(alpha=2, beta=4)},
        _weak,
    ),
    "mixture": Family(
        partial(br.Lifetime, mixture=2),
        {
            "fraction": br.Beta(alpha=3, beta=4),
            "shape_1": around(1.5),
            "scale_1": around(0.4, 0.3),
            "shape_2": around(3.5),
            "scale_2": around(2),
        },
        _two_parts,
    ),
    "accelerated": Family(
        partial(
            br.Lifetime,
            baseline="lognormal",
            covariates=["kelvin", "volts"],
            covariate_effect="time",
            transforms={"kelvin": "arrhenius", "volts": "inverse-power"},
        ),
        {
            "mu": br.Normal(mu=-12, sigma=0.5),
            "sigma": around(0.7),
            "coefficient_kelvin": br.Normal(mu=0.42, sigma=0.03),
            "coefficient_volts": br.Normal(mu=1.5, sigma=0.5),
        },
        _accelerated,
    ),
    "alpha-factor-sizes": Family(
        br.CommonCauseModel, {"event_rate": around(2, 0.4)}, _several_sizes, dirichlet=(5, 2, 1, 1)
    ),
}
