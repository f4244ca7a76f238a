"""End to end: true parameters, simulated records, a fit, and a system's bands."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from numpy.random import Generator

import bayes_rel as br
from calibration import curves, marks
from calibration.ageing import Truth
from calibration.families import FAMILIES, LOG_ENDS, PM_EVERY, Family
from calibration.sample import Sample
from calibration.trials import Outcome, Scores, band_score, posterior_of, score, seed_from

TIMES = (0.5, 1.0, 2.0)
REPAIR_TIME = 0.1


@dataclass(frozen=True)
class Plant:
    family: Family
    scores: Callable[[br.Posterior, Truth, Sample, Generator], Scores]


def _forecast(top: Any, times: tuple[float, ...], rng: Generator, **rules: bool) -> br.Forecast:
    settings = marks.SIMULATION | rules
    return br.System(top).simulate(times[-1], times=list(times), seed=seed_from(rng), **settings)


def _along(letter: str, times: tuple[float, ...], truth: list[float], band: br.Band) -> Scores:
    return {f"{letter}({time:g})": band_score(truth[i], band, i) for i, time in enumerate(times)}


def _pumps(fit: br.Posterior, p: Truth, sample: Sample, rng: Generator, *, pm: bool) -> Scores:
    """Two of the logged units in parallel, each from its state today."""
    plan = {"pm_every": PM_EVERY} if pm else {}
    pumps = [br.Component(n, fit, unit=n, repair_time=REPAIR_TIME, **plan) for n in ("U1", "U2")]
    forecast = _forecast(br.parallel(*pumps), TIMES, rng)

    due = {"first_pm": PM_EVERY - LOG_ENDS % PM_EVERY} if pm else {}
    first, second = (
        curves.outages(unit, rng, marks.TRUE_HISTORIES, TIMES[-1], REPAIR_TIME, **plan, **due)
        for unit in sample.today[:2]
    )
    reliability, failures, availability = curves.parallel_pair(first, second, REPAIR_TIME, TIMES)
    mean = forecast.mean_availability
    return _along("R", TIMES, reliability, forecast.reliability) | {
        "failures": band_score(failures, forecast.expected_failures, -1),
        "mean A": score(availability, mean.median, mean.lower, mean.upper),
    }


def _motors(fit: br.Posterior, p: Truth, sample: Sample, rng: Generator) -> Scores:
    """Two repaired load-sharing pairs in series."""
    repair, times = br.Exponential(mean=REPAIR_TIME), (1.0, 2.0, 4.0)
    pairs = [br.LoadSharingGroup(name, fit=fit, repair_time=repair) for name in "ab"]
    truth = [curves.sharing_pair(p, time, 1 / REPAIR_TIME) ** 2 for time in times]
    return _along("R", times, truth, _forecast(br.series(*pairs), times, rng).reliability)


def _squibs(fit: br.Posterior, p: Truth, sample: Sample, rng: Generator) -> Scores:
    """Three stored units of which two must work, shortly before and after tests."""
    times = (2.9, 5.1, 7.9)
    top = br.k_of_n(2, *(br.StoredUnit(name, fit=fit) for name in "abc"))
    truth = [3 * one**2 - 2 * one**3 for one in (curves.stored(p, time) for time in times)]
    return _along("A", times, truth, _forecast(top, times, rng, age_while_down=True).availability)


def _pump_plant(name: str, *shares: str, pm: bool) -> Plant:
    """Repairs that do next to nothing would leave a reliability too small to simulate."""
    priors = {**FAMILIES[name].priors, **dict.fromkeys(shares, br.Uniform(lower=0.2, upper=1))}
    return Plant(replace(FAMILIES[name], priors=priors), partial(_pumps, pm=pm))


PLANTS = {
    "imperfect-repair-plant": _pump_plant("kijima1-pm", "rho", "rho_pm", pm=True),
    "markov-switching-plant": _pump_plant("markov-switching", "p_after_minimal", pm=False),
    "load-sharing-plant": Plant(FAMILIES["load-sharing"], _motors),
    "storage-plant": Plant(FAMILIES["storage"], _squibs),
}


def trial(plant: Plant, rng: Generator) -> Outcome:
    truth = plant.family.draw(rng)
    sample = plant.family.simulate(truth, rng)
    posterior = posterior_of(plant.family.model, sample, rng)
    scores = plant.scores(posterior, truth, sample, rng)
    return {"scores": scores, "divergences": posterior.divergences}
