"""Data and assertions that tests share.

A seed does not give the same numbers on every processor, so a test must pass under any seed. Each
assertion on a random result fails sound code with a chance of about `FALSE_ALARM`, however many
values it compares. One that a test repeats takes the number of repeats as `among`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_rel as br

ROOT = Path(__file__).parents[1]
_SHARED = ROOT.parent / "shared" / "data"

FALSE_ALARM = 1e-5


def shared(name):
    """A public data set, which is read in place and never committed."""
    if not (_SHARED / name).exists():
        pytest.skip(f"the public data set {name} is not in ../shared/data")
    return _SHARED / name


def log_of(**units):
    """An events table. Each unit lists (time, event) pairs, or bare times of failures."""
    rows = [
        (unit, *(row if isinstance(row, tuple) else (row, "failure")))
        for unit, history in units.items()
        for row in history
    ]
    return pd.DataFrame(rows, columns=["unit", "time", "event"])


def margin(comparisons=1):
    """The standard errors to allow each of so many comparisons: 4.4 for one, 5.3 for 100."""
    return stats.norm.isf(FALSE_ALARM / 2 / comparisons)


def assert_within_error(estimate, exact, error, *, among=1):
    """Random results, each about normal with this standard error, agree with the exact ones."""
    estimate, exact, error = np.broadcast_arrays(estimate, exact, error)
    allowed = margin(among * estimate.size) * error + 1e-12
    assert (np.abs(estimate - exact) <= allowed).all(), (estimate, exact, error)


def assert_matches(result, exact, *, among=1, histories=np.inf):
    """A Band's or a Value's mean agrees with the exact one, by its own standard error.

    That error is too small, or 0, where few histories moved the mean. Where that can happen, give
    their number, and the weight of three is added to it.
    """
    assert_within_error(result.mean, exact, result.mc_error + 3 / histories, among=among)


def assert_share(seen, chance, trials):
    """Shares of independent trials agree with their chances, by the binomial's own tails."""
    count, law = np.rint(np.multiply(seen, trials)), stats.binom(trials, np.asarray(chance))
    tail = np.minimum(law.cdf(count), law.sf(count - 1))
    assert (tail >= FALSE_ALARM / 2 / tail.size).all(), (seen, chance, tail)


def assert_standard_normal(scores):
    """Each column has mean 0 and variance 1."""
    count = len(scores)
    assert_within_error(np.mean(scores, axis=0), 0, count**-0.5)
    assert_within_error(np.std(scores, axis=0, ddof=1), 1, (2 * (count - 1)) ** -0.5)


def assert_errors_are_right(results, exact):
    """Values from many seeds scatter about the exact one by the errors that they state.

    The errors are pooled: each grows with its own mean, which would bias a score of its own.
    """
    error = np.sqrt(np.mean([one.mc_error**2 for one in results]))
    assert_standard_normal([(one.mean - exact) / error for one in results])


def assert_holds_the_truth(estimate, truth):
    """Every true value lies in its profile interval."""
    intervals = estimate.intervals(1 - FALSE_ALARM / len(truth))
    for name, value in truth.items():
        assert intervals[name][0] <= value <= intervals[name][1], (name, intervals[name])


def effective_size(posterior, values):
    """The ESS for the mean of one value a draw. It can be well under the parameters' bulk ESS."""
    from bayes_rel.inference._compat import arviz

    chains = np.asarray(values, float).reshape(posterior._settings.chains, -1)
    return float(arviz.ess(chains, method="mean"))


def assert_posterior_matches(posterior, grid, weights):
    """Each parameter of the grid has the mean and the spread that quadrature gives it.

    The spread is the mean absolute deviation, because a mean of squares is far from normal.
    """
    weights = weights / weights.sum()
    for name, values in grid.items():
        draws, mean = posterior.parameter_draws()[name], (weights * values).sum()
        for drawn, exact in ((draws, values), (np.abs(draws - mean), np.abs(values - mean))):
            expected = (weights * exact).sum()
            variance = (weights * (exact - expected) ** 2).sum() / effective_size(posterior, drawn)
            assert_within_error(drawn.mean(), expected, np.sqrt(variance), among=2 * len(grid))


def assert_few_divergences(posterior):
    """Where the posterior is far from normal, even the smallest steps can leave a stray one."""
    draws = posterior._settings.chains * posterior._settings.draws
    assert posterior.diagnostics["divergences"] <= 0.01 * draws


TEST_HISTORY = log_of(a=[0.8, 1.1, 2.3, 2.5, 3.6, (3.9, "end")])

# Made up for the tests.
SMALL_FLEET = log_of(
    A=[410, 655, 790, 1010, 1130, (1200, "end")],
    B=[520, 880, 1045, (1100, "end")],
    C=[300, 740, 905, 1150, (1250, "end")],
    D=[(450, "end")],
)


def outage_log(outages, days, sites=None, event="failure"):
    """A dated log of (unit, start, end) in days. An end of None is left empty."""
    sites = sites or dict.fromkeys(unit for unit, *_ in outages)
    rows = [(unit, at, None, word) for unit in sites for at, word in ((0, "start"), (days, "end"))]
    rows += [(*outage, event)[:4] for outage in outages]
    frame = pd.DataFrame(rows, columns=["unit", "time", "restored", "event"])
    for key in ("time", "restored"):
        frame[key] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame[key].astype(float), "D")
    if any(sites.values()):
        frame["site"] = frame["unit"].map(sites)
    return br.read_events(frame, time_unit="days")
