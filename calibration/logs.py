"""Simulated event logs."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import optimize

from calibration.ageing import Clock, Kijima1, Kijima2, Truth
from calibration.sample import Forecast, Sample

Row = dict[str, Any]
AHEAD = 0.3


def _wait(clock: Clock, most: float, rng: Generator) -> float:
    """The time to the next failure, or infinity if it is beyond `most`."""
    target = rng.exponential()
    if clock.ahead(most) <= target:
        return math.inf
    return optimize.brentq(lambda span: clock.ahead(span) - target, 0, most, xtol=1e-13)


def _history(
    clocks: Mapping[str, Clock],
    rng: Generator,
    horizon: float,
    pm_every: float = math.inf,
    own_mode_only: bool = False,
) -> Iterator[Row]:
    """One unit's rows. By default every action acts on the clocks of all its failure modes."""
    now, next_pm = 0.0, pm_every
    while True:
        stop = min(next_pm, horizon)
        wait, mode = min((_wait(clock, stop - now, rng), mode) for mode, clock in clocks.items())
        for clock in clocks.values():
            clock.since += min(wait, stop - now)
        now = min(now + wait, stop)
        if now == horizon:
            yield {"time": now, "event": "end"}
            return
        if now == next_pm:
            next_pm += pm_every
            for clock in clocks.values():
                clock.maintain()
            yield {"time": now, "event": "pm"}
        else:
            for clock in [clocks[mode]] if own_mode_only else clocks.values():
                clock.repair()
            yield {"time": now, "event": "failure"} | ({"mode": mode} if mode else {})


def _table(units: list[list[Row]]) -> pd.DataFrame:
    return pd.DataFrame([{"unit": f"U{i + 1}"} | r for i, rows in enumerate(units) for r in rows])


def _first_unit(chance: float) -> dict[str, Forecast]:
    return {"R(unit)": Forecast(AHEAD, chance, {"unit": "U1"})}


def fleet(
    p: Truth,
    rng: Generator,
    *,
    rule: type[Clock],
    units: int = 6,
    horizon: float = 4.0,
    pm_every: float = math.inf,
) -> Sample:
    clocks = [rule(p, rng) for _ in range(units)]
    rows = [list(_history({"": clock}, rng, horizon, pm_every)) for clock in clocks]
    return Sample(_table(rows), _first_unit(math.exp(-clocks[0].ahead(AHEAD))), clocks)


def unlike_fleet(p: Truth, rng: Generator) -> Sample:
    """Kijima I units that differ by a known load and by an unseen gamma factor."""
    variance, clocks, rows = p["frailty_variance"], [], []
    for load in np.linspace(-0.5, 1.5, 10):
        factor = rng.gamma(1 / variance, variance) * math.exp(p["coefficient_load"] * load)
        clocks.append(Kijima1(p, rng, factor))
        rows.append([row | {"load": load} for row in _history({"": clocks[-1]}, rng, 2.5)])
    return Sample(_table(rows), _first_unit(math.exp(-clocks[0].ahead(AHEAD))))


def thirty_sites(p: Truth, rng: Generator) -> Sample:
    """Kijima I units at sites of one to four, each with a lognormal factor on the hazard."""
    factors, clocks, rows = rng.lognormal(0, p["sd_site"], 31), [], []
    for site in np.repeat(np.arange(30), np.resize([1, 1, 2, 4], 30)):
        clocks.append(Kijima1(p, rng, factors[site]))
        rows.append([row | {"site": site} for row in _history({"": clocks[-1]}, rng, 1.5)])

    def new_unit(site: int) -> Forecast:
        chance = math.exp(-Kijima1(p, rng, factors[site]).ahead(1.0))
        return Forecast(1.0, chance, {"covariates": {"site": site}})

    at_sites = {"R(small site)": new_unit(1), "R(new site)": new_unit(30)}
    return Sample(_table(rows), _first_unit(math.exp(-clocks[0].ahead(AHEAD))) | at_sites)


def maintained_before_entry(p: Truth, rng: Generator) -> Sample:
    """Minimal repairs. PM is known from new, but failures only from a later start."""
    clocks, rows = [Clock(p, rng) for _ in range(8)], []
    for clock, start in zip(clocks, np.linspace(1.0, 2.4, 8), strict=True):
        whole = _history({"": clock}, rng, start + 2.0, pm_every=0.9)
        seen = [row for row in whole if row["event"] == "pm" or row["time"] > start]
        rows.append([{"time": start, "event": "start"}, *seen])
    return Sample(_table(rows), _first_unit(math.exp(-clocks[0].ahead(AHEAD))))


def _of_mode(p: Truth, mode: str) -> Truth:
    return {name.removesuffix(f"_{mode}"): x for name, x in p.items() if name.endswith(mode)}


def own_repairs(p: Truth, rng: Generator) -> Sample:
    """A seal and a shaft under Kijima II, each untouched by the other's repairs."""
    units = [{m: Kijima2(_of_mode(p, m), rng) for m in ("seal", "shaft")} for _ in range(6)]
    table = _table([list(_history(clocks, rng, 3.0, own_mode_only=True)) for clocks in units])
    ahead = sum(clock.ahead(AHEAD) for clock in units[0].values())
    return Sample(table, _first_unit(math.exp(-ahead)))


def two_modes(p: Truth, rng: Generator) -> Sample:
    """A seal under Kijima II and a shaft under minimal repair. Some modes go unrecorded."""
    seal, shaft = _of_mode(p, "seal"), _of_mode(p, "shaft")
    units = [{"seal": Kijima2(seal, rng), "shaft": Clock(shaft, rng)} for _ in range(6)]
    table = _table([list(_history(clocks, rng, 3.0)) for clocks in units])
    table.loc[(table["event"] == "failure") & (rng.random(len(table)) < 0.25), "mode"] = "unknown"
    ahead = sum(clock.ahead(AHEAD) for clock in units[0].values())
    return Sample(table, _first_unit(math.exp(-ahead)))


def beyond_repair(p: Truth, rng: Generator) -> Sample:
    clocks = [Clock(p, rng) for _ in range(6)]
    units: list[list[Row]] = []
    for clock in clocks:
        units.append([])
        survived = 0
        for row in _history({"": clock}, rng, 4.0):
            units[-1].append(row)
            if row["event"] != "failure":
                continue
            if rng.random() < p["repairable"] * p["decay"] ** survived:
                survived += 1
            else:
                units[-1].append(row | {"event": "replace"})
                clock.become(0.0)
                survived = 0
    return Sample(_table(units), _first_unit(math.exp(-clocks[0].ahead(AHEAD))))


def dormant(p: Truth, rng: Generator) -> Sample:
    """Tests at uneven intervals, with PM between some of them."""
    tests = [(float(time), "test") for time in np.cumsum([0.1, 0.4] * 8)]
    plan = sorted([*tests, (1.3, "pm"), (2.8, "pm")])
    clocks = [Clock(p, rng) for _ in range(10)]
    units: list[list[Row]] = []
    for clock in clocks:
        units.append([])
        now, broken = 0.0, False
        for time, event in plan:
            broken |= rng.exponential() < clock.ahead(time - now)
            clock.since, now = clock.since + time - now, time
            if event == "pm":
                clock.maintain()
            else:
                event = "failure" if broken or rng.random() < p["p_demand"] else "pass"
                broken = False
            units[-1].append({"time": time, "event": event})
        units[-1].append({"time": now, "event": "end"})
    chance = (1 - p["p_demand"]) * math.exp(-clocks[0].ahead(AHEAD))
    return Sample(_table(units), _first_unit(chance))
