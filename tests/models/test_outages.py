"""The models of outages' lengths and of shocks, and how a log's open outages are read."""

import itertools
import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_rel as br
from bayes_rel.models.outages import learning
from bayes_rel.records.outages import Down, down_today, outages_of
from bayes_rel.records.timeline import as_of
from tests.models.graphs import assert_pymc_agrees
from tests.support import assert_holds_the_truth, outage_log

LENGTHS = {"mu": 0.5, "sigma": 0.9, "unit_variance": 0.3, "sd_site": 0.6}
TAIL = {"mu": 0.5, "sigma": 0.7, "tail": 0.4}
SHOCKS = {
    "shock_fraction": 0.3,
    "reach": 0.5,
    "concentration": 2.0,
    "alike": 0.6,
    "shock_length": 2.0,
}
CASES = {
    "lengths": (br.OutageLengths(), {"units": 60, "outages": 8, "sites": 20}, LENGTHS),
    "tail": (br.OutageLengths(heavy_tail=True, by_unit=False), {"units": 9, "outages": 90}, TAIL),
    "shocks": (br.SiteShocks(), {"units": 6, "failures": 60, "sites": 4}, SHOCKS),
}


@cache
def estimate_of(name):
    model, design, truth = CASES[name]
    return model.fit_mle(model.simulate(seed=1, **design, **truth))


@pytest.mark.parametrize("name", CASES)
def test_it_finds_the_truth(name):
    assert_holds_the_truth(estimate_of(name), CASES[name][2])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_pymc_has_the_same_likelihood(name):
    assert_pymc_agrees(estimate_of(name)._problem)


@pytest.mark.parametrize("name", CASES)
def test_its_posterior_saves_and_reports(name, tmp_path):
    fit = CASES[name][0].fit(estimate_of(name).records, draws=100, chains=2, seed=1)
    fit.save(tmp_path / "fit.nc")
    assert json.dumps(br.load(tmp_path / "fit.nc").to_dict()) == json.dumps(fit.to_dict())
    page = br.write_report(fit, tmp_path / "report.html").read_text()
    assert "<svg" in page and ">nan" not in page and all(key in page for key in CASES[name][2])


@pytest.mark.parametrize("tail", [1, 0.4])
def test_the_likelihood_of_lengths_is_the_integral_over_units_and_sites(tail):
    rows = [("a", 3, 4.25), ("a", 9, 9.5), ("b", 5, 12), ("b", 96, None), ("c", 7, 7.75)]
    log = outage_log(rows, 100, {"a": "north", "b": "north", "c": "south", "d": "south"})
    law, frailty = stats.lognorm(0.9, scale=np.exp(0.5)), stats.gamma(1 / 0.3, scale=0.3)
    z = np.linspace(1e-6, 12, 4001)

    def unit(ended, open_for, w):
        rates = np.prod(law.pdf(ended) / law.sf(ended)) * (tail * z * np.exp(w)) ** len(ended)
        surviving = np.prod(law.sf([*ended, open_for])) ** (tail * z * np.exp(w))
        return integrate.simpson(frailty.pdf(z) * rates * surviving, x=z)

    def site(*units):
        w = np.linspace(-4, 4, 41)
        heights = [np.prod([unit(*one, at) for one in units]) for at in w]
        return integrate.trapezoid(stats.norm.pdf(w, 0, 0.6) * heights, w)

    exact = np.log(site(([1.25, 0.5], 0), ([7.0], 4)) * site(([0.75], 0)))
    model, values = br.OutageLengths(heavy_tail=tail < 1), LENGTHS | {"tail": tail}
    ours = model.log_likelihood(log, **values if tail < 1 else LENGTHS)
    assert ours == pytest.approx(exact, abs=1e-4)


def test_the_law_that_is_chosen_has_the_long_outages_of_its_log():
    """Every tenth outage waits for a part. A lognormal misses most of that."""
    lengths = np.exp(stats.norm.ppf((np.arange(600) + 0.5) / 600) * 0.6)
    lengths[::10] *= 8
    lengths = np.random.default_rng(1).permutation(lengths)
    rows = [(f"u{i % 20}", 3 * i + 1, 3 * i + 1 + length) for i, length in enumerate(lengths)]
    log = outage_log(rows, 1900)
    chosen = learning.lengths_fit(log, "failure").reliability([12]).mean[0]
    plain = br.OutageLengths().fit_mle(log).reliability([12]).mean[0]
    assert plain < np.mean(lengths > 12) / 3 and np.mean(lengths > 12) / 2 < chosen < 0.05
    with pytest.raises(br.InputError, match="only rescales a Weibull"):
        br.OutageLengths(baseline="weibull", heavy_tail=True).fit_mle(log)


def test_alpha_factors_are_those_of_every_subset_of_a_group():
    fit = br.SiteShocks().from_draws(
        estimate_of("shocks").records, **SHOCKS | {"alike": np.linspace(0.5, 0.6, 20)}
    )
    rates = np.array([0.7, 0, 0])
    for hits in itertools.product([0, 1], repeat=2):
        k = sum(hits)
        chance = stats.beta(1, 1).expect(lambda s, k=k: s**k * (1 - s) ** (2 - k))
        rates[k] += 0.3 * chance / (k + 1)
    table = fit.details()["Alpha factors, by size of group"].query("group_size == 3")
    assert table["alpha"].to_numpy() == pytest.approx(rates / rates.sum(), rel=1e-4)


def test_independent_units_with_one_law_seldom_show_shocks():
    """Each log does so about once in a hundred, so three of eight would be a fault."""
    logs = (
        br.SiteShocks().simulate(units=5, failures=40, sites=3, seed=seed, **SHOCKS | none)
        for seed, none in enumerate([{"shock_fraction": 0}] * 8)
    )
    assert sum(learning.shocks_fit(log) is not None for log in logs) < 3
    assert learning.shocks_fit(estimate_of("shocks").records) is not None


CLOSED = [("a", 10, 12), ("a", 30, 35), ("b", 20, 21), ("b", 50, 53)]


def test_a_last_outage_with_no_end_is_open_and_one_that_ends_later_is_known():
    log = outage_log([*CLOSED, ("a", 94, None), ("b", 98, 107)], 100)
    assert down_today(log) == {"a": Down("failure", 6, np.inf), "b": Down("failure", 2, 7)}
    assert log.to_frame().groupby("unit")["time"].max().tolist() == [87, 94]
    assert any("Still down at the end" in note for note in log.notes)


@pytest.mark.parametrize(
    "blanks", [[("a", 60, None), ("a", 70, 71)], [("b", 5, None), ("b", 8, None), ("a", 60, None)]]
)
def test_a_blank_is_unknown_where_the_unit_ran_again_or_blanks_are_common(blanks):
    log = outage_log([*CLOSED, *blanks], 100)
    assert not down_today(log) and not outages_of(log, "failure")["is_open"].any()


def test_an_earlier_date_does_not_know_when_its_outages_will_end():
    log = outage_log(CLOSED, 100)
    earlier = as_of(log, outages_of(log, "failure")["date"].min() + 23)
    assert down_today(earlier) == {"a": Down("failure", 3, np.inf)}


def test_a_unit_that_is_down_for_long_is_not_taken_as_retired():
    days = [
        (unit, day, day + 1) for unit in "abc" for day in range(0, 300 - 150 * (unit == "a"), 3)
    ]
    frame = pd.DataFrame([*days, ("a", 150, 320)], columns=["unit", "time", "restored"])
    dates = {
        k: pd.Timestamp("2024-01-01") + pd.to_timedelta(frame[k], "D") for k in frame.columns[1:]
    }
    log = br.read_events(frame.assign(**dates), time_unit="days")
    assert down_today(log)["a"] == Down("failure", 147, 23)


def test_an_update_cannot_follow_an_open_outage():
    log = outage_log([*CLOSED, ("a", 94, None)], 100)
    fit = br.VirtualAge(baseline="exponential", repair="minimal").from_draws(
        log, rate=[0.1, 0.2] * 9
    )
    later = pd.DataFrame(
        {"unit": "a", "time": ["2024-04-10", "2024-05-01"], "event": ["start", "end"]}
    )
    with pytest.raises(br.InputError, match="still down"):
        fit.update(br.read_events(later, time_unit="days"))
