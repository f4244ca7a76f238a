import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_rel as br
from bayes_rel.system.draws import Draws
from tests.models import plain
from tests.support import FALSE_ALARM, assert_holds_the_truth, log_of, margin, shared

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
    with pytest.raises(br.InputError, match=r"row 2: the mode 'gear'"):
        br.CompetingRisks(modes=["seal", "shaft"]).fit_mle(log)


def _fixed(truth, records, **options):
    return br.CompetingRisks(priors=truth, **options).fit_mle(records)


SHARP = {"shape_seal": 0.4, "scale_seal": 30, "shape_shaft": 6, "scale_shaft": 5}
TWO_LIVES = pd.DataFrame({"time": [2, 3], "failed": 1, "mode": ["seal", "shaft"]})


def test_the_seal_of_the_two_modes_pitfall_fails_first_as_known():
    fit = br.CompetingRisks().fit_mle(shared("pitfalls/two_modes.csv"))
    assert fit.cumulative_incidence(6, mode="seal").mean == pytest.approx(0.370, abs=5e-4)


@pytest.mark.parametrize("age", [0, 3])
def test_cumulative_incidence_is_the_integral_and_adds_up_to_the_unreliability(age):
    fit, times = _fixed(SHARP, TWO_LIVES), [4, 0, 1e-9, 0.5, 1e6]
    seal, shaft = stats.weibull_min(0.4, scale=30), stats.weibull_min(6, scale=5)

    def exact(time):
        # By the seal's own probability, which takes out the pole of its density at 0.
        ends = seal.cdf([age, age + min(time, 20)])
        joint = integrate.quad(lambda u: shaft.sf(seal.ppf(u)), *ends, epsabs=0, epsrel=1e-7)[0]
        return joint / seal.sf(age) / shaft.sf(age)

    found = [fit.cumulative_incidence(times, mode=m, age=age).mean for m in ("seal", "shaft")]
    assert found[0] == pytest.approx([exact(time) for time in times], rel=2e-4, abs=1e-15)
    assert sum(found) == pytest.approx(1 - fit.reliability(times, age=age).mean, abs=1e-12)


def test_a_mode_can_be_removed_from_each_curve():
    fit, times, shaft = _fixed(SHARP, TWO_LIVES), [1, 4, 6], stats.weibull_min(6, scale=5)
    assert fit.reliability(times, without="seal").mean == pytest.approx(shaft.sf(times))
    alone = fit.cumulative_incidence(times, mode="shaft", without=["seal"])
    assert alone.mean == pytest.approx(shaft.cdf(times))
    assert (fit.reliability(times, without=["seal", "shaft"]).mean == 1).all()
    with pytest.raises(br.InputError, match="seal"):
        fit.reliability(times, without="seel")
    with pytest.raises(br.InputError, match="needs failure modes"):
        br.Lifetime().fit_mle(TWO_LIVES).cumulative_incidence(times, mode="seal")


def test_each_draw_has_its_own_cumulative_incidence():
    a, b = np.random.default_rng(1).lognormal(0, 2, (2, 2, 50))
    fit = br.CompetingRisks(baseline="exponential").from_draws(TWO_LIVES, rate_seal=a, rate_shaft=b)
    exact = (a / (a + b) * -np.expm1(-0.7 * (a + b))).ravel()
    assert fit.cumulative_incidence(0.7, mode="seal").draws[:, 0] == pytest.approx(exact)


def test_with_repairs_of_their_own_the_modes_are_separate_logs():
    repairs = {"seal": "geometric", "shaft": "kijima2"}
    own = {
        "seal": {"shape": 2.5, "scale": 1, "acceleration": 0.9, "rho_pm": 0.5},
        "shaft": {"shape": 2, "scale": 1.5, "rho": 0.6, "rho_pm": 0.2},
    }
    truth = {f"{name}_{mode}": x for mode in own for name, x in own[mode].items()}
    options = {"repair": repairs, "own_mode_only": True}
    log = br.CompetingRisks(**options).simulate(units=300, horizon=5, pm_every=2, seed=1, **truth)
    fit, frame = _fixed(truth, log, **options), log.to_frame()
    apart = [
        br.VirtualAge(repair=repairs[mode], priors=own[mode]).fit_mle(
            frame[(frame["event"] != "failure") | (frame["mode"] == mode)]
        )
        for mode in own
    ]
    assert fit.log_likelihood == pytest.approx(sum(one.log_likelihood for one in apart))
    curves = [one.reliability([0.3], unit="U007").mean for one in (fit, *apart)]
    assert curves[0] == pytest.approx(curves[1] * curves[2])
    for one in apart:
        assert stats.kstest(one.residuals(), "expon").pvalue > FALSE_ALARM / 2


@pytest.mark.parametrize(("shape", "in_the_end"), [(0.8, 0), (1, 1 / 3), (1.2, math.inf)])
def test_in_the_long_run_a_renewed_mode_adds_its_rate_to_the_limit_of_another(shape, in_the_end):
    truth = {"shape_seal": 2, "scale_seal": 1, "shape_shaft": shape, "scale_shaft": 3}
    log = log_of(a=[1, 2]).assign(mode=["seal", "shaft"])
    unit = br.Component("unit", _fixed(truth, log, repair={"seal": "renewal"}, own_mode_only=True))
    policy = br.PeriodicReplacement(unit, replacement_cost=1e3, repair_cost=1, options=[1])
    scores = policy._scores(Draws(20, 1), None)
    found, exact = scores.values[0, -1], 1 / math.gamma(1.5) + in_the_end
    assert found == pytest.approx(exact, abs=margin(3) * 2 * scores.noise[0, -1] ** 0.5)


def test_repairs_of_their_own_need_every_mode_and_the_whole_past():
    model = br.CompetingRisks(repair="renewal", own_mode_only=True)
    with pytest.raises(br.InputError, match=r"row 2.*has no mode"):
        model.fit_mle(log_of(a=[1, 2]).assign(mode=["seal", "?"]))
    with pytest.raises(br.InputError, match="no-repairs"):
        model.fit_mle(log_of(a=[(1, "start"), 2]).assign(mode=["", "seal"]))
    with pytest.raises(br.InputError, match="no effect under minimal repair"):
        br.CompetingRisks(own_mode_only=True)
