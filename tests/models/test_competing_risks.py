import math

import pandas as pd
import pytest

import bayes_rel as br
from tests.models import plain
from tests.support import assert_holds_the_truth, log_of, shared

VALUES = {"shape_seal": 2.0, "scale_seal": 1.5, "shape_shaft": 1.3, "scale_shaft": 2.5}
SEAL = plain.baseline("weibull", {"shape": 2.0, "scale": 1.5})
SHAFT = plain.baseline("weibull", {"shape": 1.3, "scale": 2.5})


def test_each_mode_has_its_own_age_and_an_unrecorded_one_is_summed_out():
    log = log_of(a=[1.0, 1.5, 2.5, (3.0, "end")]).assign(mode=["seal", "", "shaft", ""])
    (seal, seals), (shaft, shafts) = SEAL, SHAFT
    rates = seal(1) * (seal(0.5) + shaft(1.1)) * shaft(1.9)
    exposure = 2 * seals(1) + 2 * seals(0.5)
    exposure += (
        shafts(1) + shafts(1.1) - shafts(0.6) + shafts(1.9) - shafts(0.9) + shafts(2) - shafts(1.5)
    )
    model = br.CompetingRisks(
        repair={"seal": "renewal", "shaft": "kijima1"}, priors=VALUES | {"rho_shaft": 0.4}
    )
    assert model.log_likelihood(log) == pytest.approx(math.log(rates) - exposure)
    ahead = seals(0.5) - seals(1.5) + shafts(2) - shafts(3)
    assert model.fit_mle(log).reliability(1, unit="a").mean == pytest.approx(math.exp(ahead))


def test_lifetimes_with_an_unrecorded_mode():
    lives = pd.DataFrame(
        {"time": [1, 2, 3], "failed": [1, 1, 0], "mode": ["seal", "?", ""], "count": [2, 1, 3]}
    )
    (seal, seals), (shaft, shafts) = SEAL, SHAFT
    exposure = sum(n * (seals(t) + shafts(t)) for t, n in ((1, 2), (2, 1), (3, 3)))
    found = br.CompetingRisks(modes=["seal", "shaft"]).log_likelihood(lives, **VALUES)
    assert found == pytest.approx(2 * math.log(seal(1)) + math.log(seal(2) + shaft(2)) - exposure)


def test_recorded_modes_give_each_modes_own_censored_fit():
    from scipy import stats

    lives = br.read_lifetimes(shared("lifetime/shock_absorbers.csv"))
    estimate = br.CompetingRisks().fit_mle(lives).parameters
    for mode in ("Mode1", "Mode2"):
        data = stats.CensoredData.right_censored(lives["lower"], lives["mode"] != mode)
        shape, _, scale = stats.weibull_min.fit(data, floc=0)
        assert (estimate[f"shape_{mode}"], estimate[f"scale_{mode}"]) == pytest.approx(
            (shape, scale), rel=1e-4
        )


@pytest.mark.parametrize(
    "design", [{"units": 15, "horizon": 4}, {"units": 200, "horizon": 2, "lifetimes": True}]
)
def test_em_ends_where_direct_maximisation_does(design):
    records = br.CompetingRisks().simulate(seed=2, unrecorded=0.5, **design, **VALUES)
    by_em, direct = (br.CompetingRisks(algorithm=how).fit_mle(records) for how in ("em", "direct"))
    assert by_em.trace[-1] == pytest.approx(direct.log_likelihood, abs=1e-5)
    assert_holds_the_truth(by_em, VALUES)


def test_a_mode_that_is_not_listed_is_refused_by_row():
    log = log_of(a=[1.0, 2.0]).assign(mode=["seal", "gear"])
    with pytest.raises(br.InputError, match="row 2: the mode 'gear'"):
        br.CompetingRisks(modes=["seal", "shaft"]).fit_mle(log)
