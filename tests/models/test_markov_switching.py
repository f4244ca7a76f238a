import math

import numpy as np
import pytest
from scipy import special

import bayes_rel as br
from bayes_rel.inference.mle.search import Run
from bayes_rel.inference.model import problem_of
from tests.models import plain
from tests.support import (
    TEST_HISTORY,
    assert_few_divergences,
    assert_matches,
    assert_share,
    log_of,
    shared,
)

VALUES = {"shape": 2.0, "scale": 1.0, "p_after_perfect": 0.1, "p_after_minimal": 0.9}
h, H = plain.baseline("weibull", VALUES)
ROWS = [
    (0.6, "failure"),
    (0.9, "pm"),
    (1.3, "failure"),
    (1.6, "failure"),
    (2.0, "replace"),
    (2.7, "failure"),
    (3.0, "pm"),
    (3.2, "failure"),
    (3.5, "pm"),
    (3.9, "failure"),
    (4.2, "end"),
]
PM = {"kijima1": {"pm": (0.6, 1)}, "kijima2": {"pm": (0.6, math.inf)}}


def test_the_test_history():
    assert br.MarkovSwitchingRepair().log_likelihood(TEST_HISTORY, **VALUES) == pytest.approx(
        -1.432979725242, abs=1e-11
    )
    independent = br.MarkovSwitchingRepair(dependent=False)
    assert independent.log_likelihood(TEST_HISTORY, shape=2, scale=1, p=0.3) == pytest.approx(
        -3.117510153119, abs=1e-11
    )


@pytest.mark.parametrize("pm", PM)
@pytest.mark.parametrize("recorded", [(), (None, True, None, False, None, True)])
def test_it_equals_the_enumeration_of_all_paths(pm, recorded):
    log = log_of(a=ROWS, b=[(0.4, "end")], c=[(0.2, "start"), 0.7])
    words = [{True: "perfect", False: "Minimal", None: ""}[kind] for kind in recorded]
    log.loc[log.index[log["event"] == "failure"][: len(words)], "repair"] = words or None
    paths, weights, ages = map(
        np.array, zip(*plain.switching_paths(ROWS, 0.1, 0.9, PM[pm], h, H, recorded), strict=True)
    )
    others = -H(0.4) + math.log(h(0.7)) - H(0.7) + H(0.2)
    priors = VALUES | {"rho_pm": 0.6}
    fit = br.MarkovSwitchingRepair(pm=pm, before_start="no-repairs", priors=priors).fit_mle(log)
    assert fit.log_likelihood == pytest.approx(math.log(weights.sum()) + others, rel=1e-12)

    weights, details = weights / weights.sum(), fit.details()
    assert details["Past repairs"]["chance_perfect"].tolist() == pytest.approx(
        [*(weights @ paths), 0.1]
    )
    assert details["Age today"]["mean"].tolist() == pytest.approx([weights @ ages, 0.4, 0.9 * 0.7])
    assert_matches(fit.reliability(0.5, unit="a"), weights @ np.exp(ages**2 - (ages + 0.5) ** 2))


@pytest.mark.parametrize("variance", [0, 0.01, 0.4, 2.5])
def test_frailty_equals_its_closed_form_on_every_path(variance):
    """Given a path, the likelihood is a·z^n·exp(−z·S) in the factor z."""

    def paths(z):
        return plain.switching_paths(
            ROWS, 0.1, 0.9, PM["kijima1"], lambda t: z * h(t), lambda t: z * H(t)
        )

    (_, at_one, ages), (_, at_two, _) = (map(np.array, zip(*paths(z), strict=True)) for z in (1, 2))
    exposures, k = np.log(2**6 * at_one / at_two), 1 / max(variance, 1e-9)
    weights = (
        at_one * np.exp(exposures - (k + 6) * np.log1p(exposures / k)) * special.poch(k, 6) / k**6
    )
    model = br.MarkovSwitchingRepair(
        frailty=True, priors=VALUES | {"rho_pm": 0.6, "frailty_variance": variance}
    )
    fit = model.fit_mle(log_of(a=ROWS, b=[(1.4, "end")]))
    assert fit.log_likelihood == pytest.approx(
        math.log(weights.sum()) - k * math.log1p(H(1.4) / k), abs=1e-4
    )
    ahead = (1 + ((ages + 0.5) ** 2 - ages**2) / (k + exposures)) ** -(k + 6)
    assert_matches(fit.reliability(0.5, unit="a"), weights @ ahead / weights.sum())
    assert model.pointwise(fit._problem.data, fit.parameters).sum() == pytest.approx(
        fit.log_likelihood
    )


def by_em_and_directly(model, log):
    direct = br.MarkovSwitchingRepair(**(model.options | {"algorithm": "direct"}))
    return model.fit_mle(log), direct.fit_mle(log)


def test_a_fit_by_em_lands_on_the_boundary_that_its_steps_only_near():
    alike = log_of(**{unit: [0.9, 2.0, 2.3, 3.5, 4.3] for unit in "abcd"})
    by_em, direct = by_em_and_directly(
        br.MarkovSwitchingRepair(dependent=False, frailty=True), alike
    )
    assert by_em.parameters["frailty_variance"] == 0
    assert by_em.log_likelihood == pytest.approx(direct.log_likelihood, abs=1e-6)


@pytest.mark.slow
def test_with_frailty_em_direct_maximisation_and_nuts_agree():
    model = br.MarkovSwitchingRepair(dependent=False, frailty=True)
    # Units that differ this much put the maximum inside the range, where EM alone can reach it.
    log = model.simulate(units=16, horizon=4, seed=1, shape=3, scale=1, p=0.7, frailty_variance=1.5)
    by_em, direct = by_em_and_directly(model, log)
    # A fall of 0.005 is a tenth of a standard error.
    assert by_em.trace[-1] == pytest.approx(direct.log_likelihood, abs=0.005)
    posterior = model.fit(log, seed=1, chains=2, draws=200, tune=150)
    assert_few_divergences(posterior)
    # A lone peak is within √3 standard deviations of the mean. The rest is for the priors' pull
    # and the chains' error, which at 100 effective draws is a tenth of one.
    for name, row in posterior.summary().iterrows():
        assert abs(row["mean"] - by_em.parameters[name]) < 3 * row["sd"], name


def test_a_tie_is_a_probability_under_every_state():
    log = log_of(a=[1.0, 1.0])
    found = br.MarkovSwitchingRepair(resolution=0.1, rounding="ties").log_likelihood(log, **VALUES)
    second = 0.1 * (1 - math.exp(-H(0.1))) + 0.9 * (1 - math.exp(H(1) - H(1.1)))
    assert found == pytest.approx(math.log(h(1)) - H(1) + math.log(second))


@pytest.mark.parametrize(
    ("dependent", "expected", "log_likelihood"),
    [
        (False, [1.42467, 5.36283, 0.50213], -303.4972),
        (True, [1.49442, 5.61799, 0.28, 0.58076], -303.0229),
    ],
)
def test_the_dump_trucks(dependent, expected, log_likelihood):
    estimate = br.MarkovSwitchingRepair(dependent=dependent).fit_mle(
        shared("recurrent/dump_trucks.csv")
    )
    assert list(estimate.parameters.values()) == pytest.approx(expected, rel=5e-5)
    assert estimate.log_likelihood == pytest.approx(log_likelihood, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_em_never_falls_and_ends_where_direct_maximisation_does(seed):
    model = br.MarkovSwitchingRepair()
    log = model.simulate(
        units=4, horizon=15, seed=seed, **(VALUES | {"shape": 2.5, "p_after_perfect": 0.3})
    )
    problem = problem_of(model, log)
    run, heights = (
        Run(problem, lambda p: model._expectation(problem.data, p), problem.starts()[1]),
        [],
    )
    values = run.values
    for _ in range(30):  # Plain steps, without the safeguard that keeps only gains.
        values = run.step(values)
        heights.append(problem.log_likelihood(values))
    assert (np.diff(heights) >= -1e-10).all() and heights[-1] > heights[0]

    by_em, direct = model.fit_mle(log), br.MarkovSwitchingRepair(algorithm="direct").fit_mle(log)
    assert by_em.trace[-1] == pytest.approx(direct.log_likelihood, abs=1e-4)
    assert by_em.parameters == pytest.approx(direct.parameters, abs=1e-3)
    assert direct.trace == ()


def test_the_time_to_the_first_perfect_repair_has_its_closed_form():

    units, times, a, b = 40_000, np.array([0.5, 1.0, 1.5]), 0.7, 0.4
    model = br.MarkovSwitchingRepair()
    log = problem_of(model, log_of(**{str(i): [(1.5, "end")] for i in range(units)})).data
    p = {
        name: np.array([x])
        for name, x in (VALUES | {"p_after_perfect": 1 - a, "p_after_minimal": 1 - b}).items()
    }
    found = next(model._replicates(log, p, np.random.default_rng(1), 10**6))
    perfect = found[found["perfect"] > 0]
    first = perfect["time"][np.unique(perfect["unit"], return_index=True)[1]]
    survival = np.exp(-(times**2)) * (1 + a / b * np.expm1(b * times**2))
    seen = 1 - (first[:, None] <= times).sum(axis=0) / units
    assert_share(seen, survival, units)


def test_too_long_a_record_is_refused():
    with pytest.raises(br.InputError, match="square of a unit's events"):
        br.MarkovSwitchingRepair().fit_mle(log_of(a=list(np.arange(1.0, 4000))))


def test_a_very_steep_hazard_with_perfect_repairs_is_renewal():
    log, values = log_of(a=[20, 40.01, 60, 80.02, (90, "end")]), {"shape": 2000, "scale": 20.01}
    found = br.MarkovSwitchingRepair(dependent=False).log_likelihood(log, p=1, **values)
    assert found == pytest.approx(br.VirtualAge(repair="renewal").log_likelihood(log, **values))


def test_a_profile_interval_takes_in_a_second_ridge():
    log = log_of(a=[59, 64.6, 91.8, (100, "end")], b=[51.4, (100, "end")])
    fit = br.MarkovSwitchingRepair(dependent=False).fit_mle(log)
    held = br.MarkovSwitchingRepair(dependent=False, priors={"p": 0.05}).fit_mle(log)
    assert 2 * (fit.log_likelihood - held.log_likelihood) < 2.705
    assert fit.intervals()["p"][0] < 0.05


def test_a_units_term_holds_all_its_lives():
    log = log_of(a=[1, (2.1, "replace"), 3.3, (4, "end")], b=[0.7, 2.5, (4, "end")])
    model = br.MarkovSwitchingRepair()
    each = [model.log_likelihood(own, **VALUES) for _, own in log.groupby("unit")]
    draws = VALUES | {"shape": np.linspace(2, 3, 10)}
    found = model.from_draws(log, **draws).sample_predictive(seed=1)["log_likelihood"]["failures"]
    assert found[0, 0].to_numpy() == pytest.approx(each)


def test_perfect_repairs_score_as_renewal_does_where_ties_are_rounded():
    log = log_of(a=[10, 20, (40, "end")], b=[10, 30, 30, (40, "end")])
    perfect = br.MarkovSwitchingRepair(dependent=False, rounding="ties", priors={"p": 1})
    renewal = br.VirtualAge(repair="renewal", rounding="ties")
    scores = br.compare(perfect.fit_mle(log), renewal.fit_mle(log))["aic"]
    assert scores.iloc[0] == pytest.approx(scores.iloc[1], abs=1e-4)
