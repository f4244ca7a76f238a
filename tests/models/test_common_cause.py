"""Common-cause models, against their closed forms."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_rel as br
from bayes_rel.records.joining import joined
from tests.support import assert_within_error


def shocks(*events, **more):
    sizes = {"group_size": len(events), "k_failed": range(1, len(events) + 1)}
    return pd.DataFrame(sizes | {"events": events} | more)


def test_the_alphas_have_their_dirichlet_posterior():
    posterior = br.CommonCauseModel().fit(shocks(35, 1, 0, 0, exposure=50), seed=1)
    summary, means = posterior.summary()[:4], np.array([0.9, 0.05, 0.025, 0.025])
    assert list(summary.index) == ["alpha_1", "alpha_2", "alpha_3", "alpha_4"]
    error = np.sqrt(means * (1 - means) / 41 / summary["ess_bulk"])
    assert_within_error(summary["mean"], means, error)
    assert posterior.divergences == 0


def test_each_alpha_has_the_binomial_likelihood_ratio_interval():
    summary = br.CommonCauseModel().fit_mle(shocks(35, 1, 0, 0)).summary()
    drop = stats.chi2.ppf(0.9, 1) / 2

    def margin(p):
        return stats.binom.logpmf(1, 36, p) - stats.binom.logpmf(1, 36, 1 / 36) + drop

    low, high = optimize.brentq(margin, 1e-9, 1 / 36), optimize.brentq(margin, 1 / 36, 0.9)
    unseen = [0, 0, 1 - np.exp(-drop / 36)]
    expected = [[35 / 36, 1 - high, 1 - low], [1 / 36, low, high], unseen, unseen]
    assert summary.to_numpy() == pytest.approx(np.array(expected), abs=1e-5)


def test_alphas_go_by_their_names():
    table, alphas = shocks(6, 3, 1), {"alpha_1": 0.5, "alpha_2": 0.3, "alpha_3": 0.2}
    found = br.CommonCauseModel().log_likelihood(table, **alphas)
    assert found == pytest.approx(np.log([0.5, 0.3, 0.2]) @ [6, 3, 1])
    with pytest.raises(br.InputError, match="the other values make it"):
        br.CommonCauseModel().log_likelihood(table, **alphas | {"alpha_1": 0.6})
    fixed = br.CommonCauseModel(priors={"alpha_1": 0.8}).fit_mle(table).parameters
    assert [fixed["alpha_2"], fixed["alpha_3"]] == pytest.approx([0.15, 0.05], abs=1e-6)


def test_the_letters_are_ratios_of_components_failed():
    table = shocks(50, 6, 3, 2, exposure=100)
    letters = br.CommonCauseModel(kind="mgl").fit_mle(table).parameters
    found = [letters[name] for name in ("beta", "gamma", "delta", "rate")]
    assert found == pytest.approx([29 / 79, 17 / 29, 8 / 17, 79 / 400], rel=1e-5)
    single = br.CommonCauseModel(kind="beta-factor").fit_mle(table).parameters
    assert [single["beta"], single["rate"]] == pytest.approx([29 / 79, 79 / 400], rel=1e-5)


def test_em_finds_the_zero_truncated_binomial():
    model = br.CommonCauseModel(kind="binomial", priors={"independent": 0, "lethal": 0})
    fit = model.fit_mle(shocks(20, 9, 3, 1))
    root = optimize.brentq(lambda p: 4 * p / (1 - (1 - p) ** 4) - 51 / 33, 0.01, 0.99)
    assert fit.parameters["p"] == pytest.approx(root, rel=1e-5)
    assert fit.trace[-1] == pytest.approx(fit.log_likelihood, abs=1e-6)


def test_em_shares_events_among_three_causes():
    fit = br.CommonCauseModel(kind="binomial").fit_mle(shocks(60, 9, 3, 4))
    # Three parameters meet three shares, and P(3)/P(2) = 2p/(3(1 − p)).
    assert fit.parameters["p"] == pytest.approx(1 / 3, rel=1e-4)
    events = np.array([60, 9, 3, 4])
    assert fit.trace[-1] == pytest.approx(events @ np.log(events / 76), abs=1e-6)


def test_the_beta_binomial_matches_scipy():
    law, events = stats.betabinom(5, 1.2, 2.8), [30, 8, 4, 2, 1]
    chances = 0.6 * law.pmf(range(1, 6)) / law.sf(0) + [0.4, 0, 0, 0, 0]
    found = br.CommonCauseModel(kind="beta-binomial").log_likelihood(
        shocks(*events), p=0.3, correlation=0.2, independent=0.4
    )
    assert found == pytest.approx(np.log(chances) @ events)


@pytest.mark.parametrize(("staggered", "shares"), [(False, [6, 6, 3]), (True, [9, 4.5, 1.5])])
def test_testing_in_turn_changes_the_shares_of_the_rate(staggered, shares):
    fit = br.CommonCauseModel(staggered=staggered).fit_mle(shocks(6, 3, 1))
    (table,) = fit.details().values()
    assert list(table["mean"]) == pytest.approx(np.divide(shares, 15), rel=1e-5)


def test_more_failures_than_members_are_refused_by_row():
    with pytest.raises(br.InputError, match="row 3: k_failed is 3, more than the group's 2"):
        br.read_shocks(shocks(6, 3, 1).assign(group_size=2))


def test_fractional_counts_weigh_as_so_many_events():
    events = np.array([30.4, 1.35, 0.25])
    table = shocks(*events)
    fit = br.CommonCauseModel().fit_mle(table)
    assert fit.summary()["estimate"].to_numpy() == pytest.approx(events / 32, rel=1e-5)
    posterior, means = br.CommonCauseModel().fit(table, seed=1), (events + 1) / 35
    assert_within_error(posterior.summary()["mean"], means, np.sqrt(means * (1 - means) / 36 / 4e3))
    first = {name: x[0] for name, x in posterior.parameter_draws().items()}
    pointwise = posterior.idata["log_likelihood"]["records"][0, 0]
    assert float(pointwise.sum()) == pytest.approx(posterior.model.log_likelihood(table, **first))
    (observed,) = posterior.sample_predictive(draws=12, seed=1)["observed_data"].values()
    assert observed.to_numpy() == pytest.approx(events)


def test_a_smaller_group_fails_as_some_members_of_the_largest_would():
    """Each set of k of 4 members fails at one rate, and a pair sees those sets that it meets."""
    alphas, pair = np.array([0.6, 0.2, 0.15, 0.05]), np.zeros(3)
    for k in range(1, 5):
        for members in (sets := list(combinations(range(4), k))):
            pair[sum(member < 2 for member in members)] += 3 * alphas[k - 1] / len(sets)
    table = pd.concat([shocks(9, 4, 2, 1, exposure=5), shocks(11, 3, exposure=8)])
    values = {f"alpha_{k}": alpha for k, alpha in enumerate(alphas, 1)}
    expected = stats.poisson.logpmf([9, 4, 2, 1, 11, 3], [*(15 * alphas), *(8 * pair[1:])]).sum()
    model = br.CommonCauseModel()
    assert model.log_likelihood(table, event_rate=3, **values) == pytest.approx(expected)
    shares = np.log([*alphas, *(pair[1:] / pair[1:].sum())]) @ [9, 4, 2, 1, 11, 3]
    assert model.log_likelihood(table.drop(columns="exposure"), **values) == pytest.approx(shares)


def test_shocks_of_one_p_strike_groups_of_any_size():
    table = pd.concat([shocks(20, 9, 3, 1), shocks(12, 2)])
    fit = br.CommonCauseModel(kind="binomial", priors={"independent": 0, "lethal": 0}).fit_mle(
        table
    )

    def surplus(p):
        return 33 * 4 * p / (1 - (1 - p) ** 4) + 14 * 2 * p / (1 - (1 - p) ** 2) - 67

    assert fit.parameters["p"] == pytest.approx(optimize.brentq(surplus, 0.01, 0.99), rel=1e-5)


def test_beta_and_a_members_rate_are_the_same_at_every_size():
    table = pd.concat([shocks(40, 0, 0, 3, exposure=100), shocks(25, 2, exposure=150)])
    found = br.CommonCauseModel(kind="beta-factor").fit_mle(table).parameters
    # Single failures come by the member, and whole groups fail by the group.
    single, whole = 65 / 700, 5 / 250
    assert found["beta"] * found["rate"] == pytest.approx(whole, rel=1e-5)
    assert (1 - found["beta"]) * found["rate"] == pytest.approx(single, rel=1e-5)


def test_a_fit_of_several_sizes_serves_a_smaller_group_in_a_system():
    alphas = {"alpha_2": 0.2, "alpha_3": 0.1}
    table = pd.concat([shocks(9, 4, 2), shocks(11, 3)])
    fit = br.CommonCauseModel(priors=alphas).fit_mle(table)

    def both_fail(size, **group):
        first = br.Component("m0", br.Exponential(rate=1))
        members = [first, *(first.like(f"m{i}") for i in range(1, size))]
        top = br.And(*members[:2])
        top = top if size == 2 else br.Or(top, br.And(*members))
        system = br.System(top, common_cause=[br.CommonCause("c", members, **group)])
        return system.simulate(0.5, method="exact").reliability.mean[-1]

    assert both_fail(2, fit=fit) == pytest.approx(both_fail(3, fit=fit))
    assert sorted(fit.charts()) == [f"The fit beside the data: groups of {m}" for m in (2, 3)]


def test_an_update_adds_each_sizes_events_and_exposure():
    earlier = br.read_shocks(pd.concat([shocks(8, 1, exposure=20), shocks(5, 1, 1, exposure=7)]))
    both = joined(earlier, br.read_shocks(shocks(3, 2, exposure=5)))
    whole = pd.concat([shocks(11, 3, exposure=25), shocks(5, 1, 1, exposure=7)])
    model, at = br.CommonCauseModel(), {"alpha_2": 0.2, "alpha_3": 0.1, "event_rate": 1}
    assert model.log_likelihood(both, **at) == pytest.approx(model.log_likelihood(whole, **at))


def test_each_size_needs_its_own_exposure():
    with pytest.raises(br.InputError, match=r"row 3 .*: no row of this group_size has an exposure"):
        br.read_shocks(pd.concat([shocks(8, 1, exposure=20), shocks(5, 1, 1)]))
