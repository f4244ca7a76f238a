"""Hidden repairs with drift, season and bursts, against the sum over every path of repair types."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_rel as br
from tests.support import assert_within_error, log_of

TRUTH = {"shape": 2.5, "scale": 3.0, "p_after_perfect": 0.3, "p_after_minimal": 0.6}
LOG = log_of(a=[2.1, 2.6, 3.1, 7.4, (12, "end")], b=[2.9, 3.3, 8.8, 9.4, 11, (12, "end")])
EDGES = np.linspace(0, 12, 4)


def paths(times):
    """For each path of types: its weight with the failures' rates, and each period's hazard."""
    shape, scale = TRUTH["shape"], TRUTH["scale"]
    for kinds in product([True, False], repeat=len(times)):
        weight, hazard, born, was_perfect = 1.0, 0.0, 0.0, True
        for start, end, perfect in zip([0, *times], [*times, 12], [*kinds, None], strict=True):
            hazard = hazard + np.diff(((np.clip(EDGES, start, end) - born) / scale) ** shape)
            if perfect is not None:
                p = TRUTH["p_after_perfect" if was_perfect else "p_after_minimal"]
                weight *= shape / scale * ((end - born) / scale) ** (shape - 1)
                weight *= p if perfect else 1 - p
                born, was_perfect = end if perfect else born, perfect
        yield weight, hazard


def test_bursts_are_near_the_sum_over_all_paths():
    failures = LOG[LOG["event"] == "failure"]
    count, total, usual = np.histogram(failures["time"], EDGES)[0], 0.0, 0.3 / 3.9
    for (w1, h1), (w2, h2) in product(*(paths([*t]) for _, t in failures.groupby("unit")["time"])):
        each = [
            stats.nbinom.pmf(count, 1 / v, 1 / (1 + v * (h1 + h2))) for v in (usual, 30 * usual)
        ]
        total += (
            w1
            * w2
            * np.prod(np.dot([0.9, 0.1], each) * special.factorial(count) / (h1 + h2) ** count)
        )
    model = br.MarkovSwitchingRepair(bursts=True, period=4)
    found = model.log_likelihood(LOG, burst_variance=0.3, **TRUTH)
    assert abs(found - np.log(total)) < 0.25


@pytest.mark.parametrize("start", [0.0, 1.5])
@pytest.mark.parametrize("known", [{}, {1: "perfect", 2: "minimal"}])
def test_without_variance_it_is_the_plain_likelihood(start, known):
    log = log_of(
        a=[(start, "start"), 3, 3.5, (4, "pm"), 7, (7.5, "replace"), 9, (12, "end")],
        b=[5, 9, (10, "end")],
        c=[(6, "end")],
    )
    log["repair"] = log.index.map(lambda row: known.get(row, ""))
    plain = br.MarkovSwitchingRepair().log_likelihood(log, rho_pm=0.4, **TRUTH)
    found = br.MarkovSwitchingRepair(drift=True, bursts=True).log_likelihood(
        log, drift_variance=0, burst_variance=0, rho_pm=0.4, **TRUTH
    )
    assert found == pytest.approx(plain, abs=1e-5)


def test_with_every_repair_known_to_be_perfect_it_is_renewal():
    log = LOG.assign(repair=np.where(LOG["event"] == "failure", "perfect", ""))
    options = {"drift": True, "bursts": True, "frailty": True, "fading": True}
    given = {"shape": 2.5, "scale": 3, "drift_variance": 0.3, "burst_variance": 0.2}
    given |= {"frailty_variance": 0.4, "fading_rate": 0.1}
    found = br.MarkovSwitchingRepair(dependent=False, **options).log_likelihood(log, p=0.4, **given)
    renewal = br.VirtualAge(repair="renewal", **options).log_likelihood(log, **given)
    assert found == pytest.approx(renewal + 9 * np.log(0.4), abs=1e-6)


@pytest.mark.slow
def test_a_season_is_found_and_forecast():
    """Failures are thinned day by day, with no code of the package."""
    rng, days, units = np.random.default_rng(1), np.arange(0, 4 * 365, 0.25), 30
    age, rows = np.zeros(units), []
    for day in days:
        gained = ((age + 0.25) / 120) ** 2.5 - (age / 120) ** 2.5
        fails = rng.uniform(size=units) < gained * np.exp(0.7 * np.cos(2 * np.pi * day / 365.2425))
        rows += [(unit, day + rng.uniform(0, 0.25)) for unit in np.flatnonzero(fails)]
        age = np.where(fails & (rng.uniform(size=units) < 0.6), 0, age + 0.25)
    table = pd.DataFrame(rows, columns=["unit", "time"])
    table["time"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["time"], unit="D")
    log = br.read_events(table, start="2020-01-01", end="2023-12-31")
    zero = dict.fromkeys(["season_sin_1", "season_cos_2", "season_sin_2"], 0)
    fit = br.MarkovSwitchingRepair(dependent=False, season=True, priors=zero).fit_mle(log)
    table = fit.summary()
    errors = (table["upper"] - table["lower"]) / 3.29
    truth = pd.Series({"shape": 2.5, "scale": 120, "p": 0.6, "season_cos_1": 0.7})
    assert_within_error(table["estimate"][truth.index], truth, errors[truth.index])
    winter, half = (fit.predict(days, draws=300, seed=1).failures.mean for days in (45, 182))
    assert winter / 45 > 1.15 * half / 182
    assert len(fit.details()["Age today"]) == units
