"""Logs with gaps, use, conditions and counts, and lives under steps of stress."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import bayes_rel as br
from calibration import designs, fleets
from calibration.ageing import Clock, Kijima2, Switching, Truth
from calibration.families import SHARE, WEIBULL, Family, around
from calibration.logs import AHEAD
from calibration.sample import Forecast, Sample


def _run(clock: Clock, span: float, rng: Generator) -> Iterator[float]:
    """The fractions of a span of age at which a Weibull clock fails, under its present factor."""
    done, shape, scale = 0.0, clock.p["shape"], clock.p["scale"]
    while (target := rng.exponential()) < clock.ahead(span - done):
        age = scale * (clock.cumulative(clock.age) + target / clock.factor) ** (1 / shape)
        done, clock.since = done + age - clock.age, clock.since + age - clock.age
        clock.repair()
        yield done / span
    clock.since += span - done


def _dates(days: Any) -> Any:
    return fleets.START + pd.to_timedelta(days, unit="D")


def metered_in_weather(p: Truth, rng: Generator) -> Sample:
    """Kijima II by a meter, with a pace and an exposure for each ten days, and daily weather."""
    days, rows, clocks = 60, [], [Kijima2(p, rng) for _ in range(6)]
    cold = np.cos(np.arange(days + 1) / 6) + rng.normal(0, 0.7, days + 1)
    for unit, clock in enumerate(clocks):
        meter = pace = exposure = 0.0
        rows.append((unit, 0.0, "start", 0.0, 1.0))
        for day in range(days):
            if day % 10 == 0:
                pace, exposure = rng.uniform(0.02, 0.12), rng.choice([0, 0.5, 1, 2])
            clock.factor = exposure * math.exp(p["coefficient_cold"] * cold[day])
            failed = list(_run(clock, pace, rng))
            rows += [(unit, day + u, "failure", meter + u * pace, exposure) for u in failed]
            meter += pace
            if day % 10 == 9:
                rows.append((unit, day + 1.0, "reading", meter, exposure))
    table = pd.DataFrame(rows, columns=["unit", "time", "event", "meter", "exposure"])
    series = pd.DataFrame({"date": _dates(np.arange(days + 1)), "cold": cold})
    log = br.read_events(table.assign(time=_dates(table["time"])), conditions=series)
    clocks[0].factor = 1.5 * math.exp(p["coefficient_cold"])
    item = {"unit": "0", "conditions": pd.DataFrame({"time": [0], "cold": 1, "exposure": 1.5})}
    return Sample(log, {"R(unit)": Forecast(AHEAD, math.exp(-clocks[0].ahead(AHEAD)), item)})


def inspected_batches(p: Truth, rng: Generator) -> Sample:
    """Counts among a falling number of units, with a factor for each batch and a gap in some."""
    rows, variance = [], p["frailty_variance"]
    clocks = [Clock(p, rng, rng.gamma(1 / variance, variance)) for _ in range(8)]
    for batch, clock in enumerate(clocks):
        for at_risk, span in zip([3, 3, 2, 1], rng.uniform(0.2, 0.7, 4), strict=True):
            count = rng.poisson(at_risk * clock.ahead(span))
            if at_risk != 2 or batch % 2:
                rows.append((batch, clock.age, clock.age + span, count, at_risk))
            clock.since += span
    table = pd.DataFrame(rows, columns=["unit", "entry", "time", "count", "at_risk"])
    forecast = Forecast(AHEAD, math.exp(-clocks[0].ahead(AHEAD)), {"unit": "0"})
    return Sample(br.read_events(table, counted="within"), {"R(unit)": forecast})


def stress_steps(p: Truth, rng: Generator) -> Sample:
    """Each item's stress rises twice, and its life is used up at the speed of each step."""
    rows = []
    for unit in range(30):
        left, time = p["scale"] * rng.weibull(p["shape"]), 0.0
        for stress, span in enumerate(rng.uniform(0.2, 0.6, 3)):
            speed = math.exp(-p["coefficient_stress"] * stress)
            lasted = min(span, left / speed)
            rows.append((unit, time, time + lasted, lasted < span, stress))
            if lasted < span:
                break
            left, time = left - speed * span, time + span
    table = pd.DataFrame(rows, columns=["unit", "entry", "time", "failed", "stress"])
    forecast = Forecast(1.0, math.exp(-Clock(p, rng).ahead(1.0)), {"covariates": {"stress": 0}})
    return Sample(table, {"R(in use)": forecast})


def hidden_in_bursts(p: Truth, rng: Generator) -> Sample:
    factors, rows = fleets.fleet_factors(p, rng, 8)[::2], []
    for unit in range(8):
        clock = Switching(p, rng)
        for period, clock.factor in enumerate(factors):
            rows += [(unit, (period + u) / 2, "failure") for u in _run(clock, 0.5, rng)]
        rows.append((unit, 4.0, "end"))
    return Sample(pd.DataFrame(rows, columns=["unit", "time", "event"]))


TIMELINES = {
    "metered-in-weather": Family(
        partial(br.VirtualAge, repair="kijima2", covariates=["cold"], rounding="ties"),
        WEIBULL | {"rho": SHARE, "coefficient_cold": br.Normal(mu=0.3, sigma=0.4)},
        metered_in_weather,
    ),
    "inspected-batches": Family(
        partial(br.VirtualAge, repair="minimal", frailty=True),
        WEIBULL | {"frailty_variance": br.Gamma(shape=2, scale=0.2)},
        inspected_batches,
    ),
    "stress-steps": Family(
        partial(br.Lifetime, covariates=["stress"], covariate_effect="time"),
        WEIBULL | {"scale": around(2), "coefficient_stress": br.Normal(mu=-0.6, sigma=0.2)},
        stress_steps,
    ),
    "late-with-pm": Family(
        partial(br.VirtualAge, repair="kijima1"),
        WEIBULL | dict.fromkeys(("rho", "rho_pm"), br.Beta(alpha=0.5, beta=0.5)),
        designs.DESIGNS["late-with-weak-pm"].simulate,
    ),
    "hidden-in-bursts": Family(
        partial(br.MarkovSwitchingRepair, dependent=False, bursts=True, period=0.5),
        WEIBULL | {"p": SHARE, "burst_variance": br.Gamma(shape=2, scale=0.15)},
        hidden_in_bursts,
    ),
}
