"""True results, given the true parameters and each unit's true state."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import integrate, linalg, stats

from calibration.ageing import Clock, Switching, Truth

# The periodic tests of every stored unit here, at ages 1, 2, 3 and so on.
CYCLES, P_CYCLE, TEST_EXPOSURE = 2, 0.005, 0.01


def sharing_pair(p: Truth, time: float, repair_rate: float = 0.0) -> float:
    """Reliability from the Markov chain over the number of members down."""
    both, one = 2 * p["rate"], p["theta"] * p["rate"]
    rates = np.array([[-both, both], [repair_rate, -repair_rate - one]])
    return float(linalg.expm(rates * max(time - p["guarantee"], 0))[0].sum())


def two_of_three(p: Truth, time: float) -> float:
    """Reliability: no failure, or one at some time that the other two then outlast."""
    life = stats.weibull_min(p["shape"], scale=p["scale"])

    def one_failure(at: np.ndarray) -> np.ndarray:
        return 3 * life.pdf(at) * life.sf(at + p["theta"] * (time - at)) ** 2

    return float(life.sf(time) ** 3 + integrate.fixed_quad(one_failure, 0, time, n=200)[0])


def stored(p: Truth, time: float) -> float:
    """The chance that a stored unit works."""

    def spent(age: float) -> float:
        return (age / p["scale"] + int(age) * TEST_EXPOSURE) ** p["shape"]

    works = math.exp(spent(int(time)) - spent(time))
    for test in range(1, int(time) + 1):
        survives = math.exp(spent(test - 1) - spent(test)) * (1 - P_CYCLE) ** CYCLES
        works *= survives + p["detection"] * (1 - survives)
    return works


def outages(
    unit: Clock,
    rng: Generator,
    count: int,
    horizon: float,
    repair_time: float,
    first_pm: float = math.inf,
    pm_every: float = math.inf,
) -> np.ndarray:
    """When a Kijima I or switching unit fails: a column a history, infinite where unused."""
    p, failures = unit.p, []
    settled, since = np.full(count, unit.settled), np.full(count, unit.since)
    perfect = np.full(count, isinstance(unit, Switching) and unit.perfect)
    now, to_pm = np.zeros(count), np.full(count, first_pm)
    while (now < horizon).any():
        age = settled + since
        spent = (age / p["scale"]) ** p["shape"] + rng.exponential(size=count)
        wait = p["scale"] * spent ** (1 / p["shape"]) - age
        fails, span = wait < to_pm, np.minimum(wait, to_pm)
        now, since = now + span, since + span
        to_pm = np.where(fails, to_pm - span, pm_every)
        failures.append(np.where(fails & (now < horizon), now, np.inf))
        now = now + repair_time * fails
        if isinstance(unit, Switching):
            chance = np.where(perfect, p["p_after_perfect"], p["p_after_minimal"])
            perfect = rng.random(count) < chance
            settled = np.where(perfect, 0, settled + since)
        else:
            repaired = settled + (1 - p["rho"]) * since
            settled = np.where(fails, repaired, (1 - p["rho_pm"]) * (settled + since))
        since = np.zeros(count)
    return np.array(failures)


def parallel_pair(
    first: np.ndarray, second: np.ndarray, repair_time: float, times: Sequence[float]
) -> tuple[list[float], float, float]:
    """Reliability at `times`; expected failures and mean availability up to the last of them.

    The pair is down only while both units are, so nothing idles and the units are independent.
    """
    earliest, failures, downtime = np.full(first.shape[1], np.inf), 0, 0.0
    for start in first:
        begins = np.maximum(start, second)
        ends = np.minimum(np.minimum(start, second) + repair_time, times[-1])
        overlap = begins < ends
        earliest = np.minimum(earliest, np.where(overlap, begins, np.inf).min(axis=0))
        failures += overlap.sum()
        downtime += (ends[overlap] - begins[overlap]).sum()
    reliability = [float((earliest > time).mean()) for time in times]
    count = len(earliest)
    return reliability, float(failures / count), float(1 - downtime / count / times[-1])
