"""Seeds, sizes and pass marks. They are fixed before a run: a miss is a finding."""

import math
import zlib
from collections.abc import Sequence

import numpy as np
from scipy import stats

SEED = 1996
DATA_SETS = 200
COMPARISON_DATA_SETS = 100
# A case with a miss is run again on fresh data sets. Both results are reported.
REPEAT_DATA_SETS = 400

SAMPLING = {"chains": 2, "draws": 250, "tune": 150}
SIMULATION = {"draws": 200, "replications": 300, "method": "simulate", "workers": 1}
TRUE_HISTORIES = 10_000
RANK_DRAWS = 99

NOMINAL = 0.9
# At a fixed truth no interval holds exactly as often as it says, but none may fall below this.
LEAST_COVERAGE = 0.85
# On a steady fleet, of the fleet model's prediction interval over the true model's.
MOST_WIDENING = 1.25
STANDARD_ERRORS = 3.0
# The chance that a normal variable lies that far out.
LEVEL = float(2 * stats.norm.sf(STANDARD_ERRORS))
# The chance of failing a sound package, by too many misses or by one gross miss.
FALSE_ALARM = 0.01


def stream(case: str, index: int) -> np.random.Generator:
    """One data set's random numbers, whatever else is run."""
    return np.random.default_rng([SEED, zlib.crc32(case.encode()), index])


def standard_error(count: int) -> float:
    return math.sqrt(NOMINAL * (1 - NOMINAL) / count)


def coverage_passes(held: Sequence[bool]) -> bool:
    return bool(abs(np.mean(held) - NOMINAL) <= STANDARD_ERRORS * standard_error(len(held)))


def coverage_p_value(held: Sequence[bool]) -> float:
    return float(stats.binomtest(int(np.sum(held)), len(held), NOMINAL).pvalue)


def rank_p_value(ranks: Sequence[float]) -> float:
    return float(stats.kstest(ranks, "uniform").pvalue)


def chance_of_coverage_miss(count: int) -> float:
    """Exact, because the binomial's lower tail is heavier than the normal's."""
    held = np.arange(count + 1)
    outside = np.abs(held / count - NOMINAL) > STANDARD_ERRORS * standard_error(count)
    return float(stats.binom.pmf(held[outside], count, NOMINAL).sum())


def misses_allowed(expected: float) -> int:
    return int(stats.poisson.ppf(1 - FALSE_ALARM, expected))
