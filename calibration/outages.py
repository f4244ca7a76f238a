"""Plants with outages: a plain simulator, the models of lengths and shocks, and their forecasts."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import bayes_rel as br
from calibration import fleets
from calibration.ageing import Truth
from calibration.families import Family, around
from calibration.sample import Sample
from calibration.trials import Outcome, score, seed_from

MTBF, FUTURES = 60.0, 400


def _strikes(p: Truth, rng: Generator, units: int, days: float) -> pd.DataFrame:
    """One site's, each with the `level` of its length's distribution and a `factor` on that."""
    fraction, ratio = p.get("shock_fraction", 0.0), p.get("shock_length", 1.0)
    alone = rng.poisson((1 - fraction) * units * days / MTBF)
    columns = [rng.integers(units, size=alone), rng.uniform(0, days, alone), rng.random(alone)]
    rows = [np.column_stack([*columns, np.ones(alone)])]
    for size in range(1, units + 1) if fraction else ():
        shapes = p["concentration"] * np.array([p["reach"], 1 - p["reach"]])
        share = stats.betabinom.pmf(size - 1, units - 1, *shapes) / size
        for time in rng.uniform(0, days, rng.poisson(fraction * share * units * days / MTBF)):
            levels = rng.random(1 if rng.random() < p["alike"] else size)
            struck = rng.choice(units, size, replace=False)
            rows.append(np.column_stack(np.broadcast_arrays(struck, time, levels, ratio)))
    return pd.DataFrame(np.vstack(rows), columns=["unit", "start", "level", "factor"])


def outages(p: Truth, rng: Generator, *, sites: int, units: int, days: float) -> pd.DataFrame:
    """Rows of site, unit, start and end. A strike on a unit that is down is lost."""
    rows, variance = [], p.get("unit_variance", 0)
    for site in range(sites):
        speeds = rng.gamma(1 / variance, variance, units) if variance else np.ones(units)
        speeds *= p.get("tail", 1) * rng.lognormal(0, p.get("sd_site", 0))
        unit, starts, levels, factors = _strikes(p, rng, units, days).sort_values("start").T.values
        surviving = np.maximum(levels ** (1 / speeds[unit.astype(int)]), 1e-300)
        lengths = factors * np.exp(p["mu"] + p["sigma"] * stats.norm.isf(surviving))
        back = np.zeros(units)
        for place, start, length in zip(unit.astype(int), starts, lengths, strict=True):
            if start > back[place]:
                back[place] = start + length
                rows.append((site, site * units + place, start, back[place]))
    return pd.DataFrame(rows, columns=["site", "unit", "start", "end"])


def log_of(table: pd.DataFrame, *, sites: int, units: int, days: float) -> br.Events:
    """As it stood after so many days."""
    seen, names = table[table["start"] < days], np.arange(sites * units)
    rows = pd.concat(
        [
            pd.DataFrame({"unit": names, "start": 0.0, "event": "start"}),
            seen.assign(event="failure", end=seen["end"].where(seen["end"] < days)),
            pd.DataFrame({"unit": names, "start": float(days), "event": "end"}),
        ],
        ignore_index=True,
    )
    time, restored = (fleets.START + pd.to_timedelta(rows[key], "D") for key in ("start", "end"))
    frame = rows[["unit", "event"]].assign(time=time, restored=restored, site=rows["unit"] // units)
    return br.read_events(frame, time_unit="days")


def _logged(p: Truth, rng: Generator, given: Truth, **size: int) -> Sample:
    return Sample(log_of(outages({**given, **p}, rng, **size), **size))


MODELS = {
    "outage-lengths": Family(
        partial(br.OutageLengths, heavy_tail=True),
        {
            "mu": br.Normal(mu=-1, sigma=0.3),
            "sigma": around(0.8, 0.2),
            "tail": br.Uniform(lower=0.4, upper=1),
            "unit_variance": br.Gamma(shape=3, scale=0.05),
            "sd_site": br.HalfNormal(sigma=0.3),
        },
        partial(_logged, given={}, sites=8, units=3, days=600),
    ),
    "site-shocks": Family(
        br.SiteShocks,
        {
            "shock_fraction": br.Beta(alpha=3, beta=6),
            "reach": br.Beta(alpha=3, beta=3),
            "concentration": around(2, 0.5),
            "alike": br.Uniform(lower=0, upper=1),
            "shock_length": around(1, 0.5),
        },
        partial(_logged, given={"mu": -1.5, "sigma": 0.9}, sites=4, units=5, days=1500),
    ),
}


@dataclass(frozen=True)
class Plant:
    """Units of a plant that `is_plain` fail apart, and have one law of repair."""

    truth: Truth
    is_plain: bool = False


PLANTS = {
    "plain-plant": Plant({"mu": 0.3, "sigma": 1}, is_plain=True),
    "unlike-plant": Plant({"mu": -0.5, "sigma": 0.8, "tail": 0.5, "unit_variance": 0.2}),
    "shocked-plant": Plant(
        {"mu": 0, "sigma": 0.9, "shock_fraction": 0.3, "reach": 0.6, "concentration": 2}
        | {"alike": 0.5, "shock_length": 2}
    ),
}
SIZE, DAYS, AHEAD = {"sites": 6, "units": 4}, 1500, 100


def _time_down(table: pd.DataFrame, start: float) -> dict[str, float]:
    """By a look at each of a grid of times."""
    grid = start + np.linspace(0, AHEAD, 2001)[1:]
    down = np.zeros((SIZE["sites"], len(grid) + 1))
    for key, change in (("start", 1), ("end", -1)):
        np.add.at(down, (table["site"], np.searchsorted(grid, table[key])), change)
    down = down.cumsum(axis=1)[:, :-1]
    return {"down": AHEAD * down.mean(axis=1).sum(), "two": AHEAD * (down > 1).mean(axis=1).sum()}


def trial(plant: Plant, rng: Generator) -> Outcome:
    table = outages(plant.truth, rng, days=DAYS + AHEAD, **SIZE)
    prediction = br.forecast_fleet(log_of(table, days=DAYS, **SIZE), AHEAD, seed=seed_from(rng))
    values = {"down": prediction.downtime, "two": prediction.down_at_once(2)}
    actual = _time_down(table, DAYS)
    outcome: Outcome = {
        "scores": {k: score(actual[k], x.median, x.lower, x.upper) for k, x in values.items()},
        "finds_shocks": "shocks" in prediction.outage_fits,
    }
    if plant.is_plain:
        # The true model's futures are the periods of one long history.
        long = outages(plant.truth, rng, days=(FUTURES + 1) * AHEAD, **SIZE)
        starts = AHEAD * np.arange(1, FUTURES + 1)
        met = ((long["end"] > start) & (long["start"] < start + AHEAD) for start in starts)
        true = pd.DataFrame(map(_time_down, (long[rows] for rows in met), starts))
        widths = true.quantile(0.95) - true.quantile(0.05)
        outcome["widening"] = max((x.upper - x.lower) / widths[k] for k, x in values.items())
    return outcome
