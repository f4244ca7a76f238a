"""A slice of `python -m calibration`: its first data sets, under the same seeds and marks."""

import math
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import bayes_rel as br
from calibration import ageing, curves, marks, ranks, report, trials, verdicts
from calibration.__main__ import PARTS
from calibration.families import FAMILIES


def first(count, part, case):
    outcomes = trials.run(case, PARTS[part][case], range(count))
    assert [text for outcome in outcomes for text in outcome["incidents"]] == []
    return outcomes


@pytest.mark.parametrize(
    ("count", "part", "case"),
    [(20, "families", "kijima1"), (10, "systems", "markov-switching-plant")],
)
def test_bands_hold_the_truth_as_often_as_they_claim(count, part, case):
    outcomes = first(count, part, case)
    passed, account = verdicts.within_chance([outcomes])
    assert passed, account


class KijimasQ(br.VirtualAge):
    """Takes q = 1 − rho for rho: a mistake gross enough for a few data sets to show."""

    def log_terms(self, xp, data, p):
        return super().log_terms(xp, data, {**p, "rho": 1 - p["rho"]})


def test_a_broken_likelihood_fails():
    family = replace(FAMILIES["kijima1"], make=partial(KijimasQ, repair="kijima1"))
    outcomes = trials.run("kijima1", partial(ranks.trial, family), range(20))
    assert not verdicts.within_chance([outcomes])[0]


def test_both_estimators_are_scored_on_the_same_data():
    outcomes = first(2, "estimators", "rho-0.5-at-100")
    for outcome in outcomes:
        bayes, mle = outcome["scores"]["shape"], outcome["mle"]["shape"]
        assert bayes["lower"] < mle["estimate"] < bayes["upper"]
    assert "| fleet | shape |" in report.comparison({"fleet": outcomes})


@pytest.mark.parametrize(
    ("bias", "spread", "sound"), [(0, 1, True), (0.5, 1, False), (0, 0.6, False), (0, 2, False)]
)
def test_the_marks_pass_only_the_right_posterior(bias, spread, sound):
    def trial(rng):
        truth, draws = rng.normal(), rng.normal(bias, spread, 1000)
        score = trials.score(truth, *np.quantile(draws, [0.5, 0.05, 0.95]))
        return {"scores": {"x": score | {"rank": (draws < truth).mean()}}}

    outcomes = trials.run("normal", trial, range(marks.DATA_SETS))
    assert verdicts.within_chance([outcomes])[0] == sound


def test_crashes_stray_warnings_and_nans_are_noted():
    def crashing(rng):
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
        raise ValueError("no")

    def undefined(rng):
        return {"scores": {"x": trials.score(1, 1, math.nan, 2)}}

    noted = [trials.run("faults", one, [0])[0]["incidents"] for one in (crashing, undefined)]
    assert noted == [["ValueError: no", "RuntimeWarning: overflow"], ["NaN in x"]]


def test_the_true_curves_of_a_pair_match_renewal_theory():
    rng, count, repair, horizon = np.random.default_rng(1), 4000, 0.25, 20.0
    unit = ageing.Kijima1({"shape": 1, "scale": 1, "rho": 0.5, "rho_pm": 0.5}, rng)
    pair = [curves.outages(unit, rng, count, horizon, repair) for _ in range(2)]
    late, early = (curves.parallel_pair(*pair, repair, [repair, t]) for t in (horizon, 5.0))

    # Until the first repair can end, the pair fails once both units have.
    lost = (1 - math.exp(-repair)) ** 2
    assert 1 - late[0][0] == pytest.approx(lost, abs=4 * math.sqrt(lost / count))
    # In the long run, either unit fails while the other is down. The count is near Poisson.
    down = repair / (1 + repair)
    failures = 2 * (1 - down) * down * (horizon - 5.0)
    assert late[1] - early[1] == pytest.approx(failures, abs=4 * math.sqrt(failures / count))
