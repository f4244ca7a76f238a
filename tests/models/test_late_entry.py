"""Late entry with an unknown past, against an average over simulated pasts."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

import bayes_rel as br
from bayes_rel.models.registry import make_model
from tests.support import assert_within_error, log_of, margin

PASTS = 200_000


class Pasts:
    """Many units of Weibull scale 1, run from new to an age by a model's rule."""

    def __init__(self, name, p, age, count=PASTS):
        self.name, self.p, self.rng = name, p, np.random.default_rng(1)
        self.age, self.mark = np.zeros(count), np.zeros(count)
        self.perfect, self.log_weight = np.ones(count, bool), np.zeros(count)
        self.failures = 0.0
        self.unseen(age)

    def unseen(self, length):
        p, count = self.p, len(self.age)
        left = np.full(count, float(length))
        while left.any():
            total = self.age ** p["shape"] + self.rng.exponential(size=count)
            wait = total ** (1 / p["shape"]) - self.age
            self.age += np.minimum(wait, left)
            self.repair(wait < left)
            self.failures += np.mean(wait < left)
            left = np.maximum(left - wait, 0)

    def repair(self, which):
        kept = 1 - self.p.get("rho", 1)
        if self.name == "markov-switching":
            chance = np.where(self.perfect, self.p["p_after_perfect"], self.p["p_after_minimal"])
            self.perfect = np.where(
                which, self.rng.uniform(size=len(chance)) < chance, self.perfect
            )
            after = self.age * ~self.perfect
        else:
            after = (
                self.mark + kept * (self.age - self.mark)
                if self.name == "kijima1"
                else kept * self.age
            )
        self.age, self.mark = np.where(which, after, self.age), np.where(which, after, self.mark)

    def maintain(self):
        self.mark = self.mark + (1 - self.p["rho_pm"]) * (self.age - self.mark)
        self.age = self.mark.copy()
        return self

    def run(self, length, fails):
        shape, start = self.p["shape"], self.age
        self.age = start + length
        self.log_weight += start**shape - self.age**shape
        if fails:
            self.log_weight += np.log(shape * self.age ** (shape - 1))
            self.repair(True)
        return self

    def log_likelihood(self):
        weights = np.exp(self.log_weight)
        return np.log(weights.mean()), weights.std() / weights.mean() / np.sqrt(len(weights))


def record(age, gaps, last):
    times = age + np.cumsum(gaps)
    return log_of(a=[(age, "start"), *times, (age + sum(gaps) + last, "end")])


SWITCHING = {"p_after_perfect": 0.3, "p_after_minimal": 0.7}
# Each model's parameters, and the error in a unit's log-likelihood that the manual states.
MODELS = {
    "renewal": ({"shape": 3}, 0.01),
    "kijima1": ({"shape": 3, "rho": 0.7}, 0.01),
    "kijima2": ({"shape": 3, "rho": 0.5}, 0.05),
    "markov-switching": ({"shape": 3} | SWITCHING, 0.01),
}


@pytest.mark.parametrize("age", [0.3, 1, 2, 5])
@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_and_the_state_today_are_those_averaged_over_pasts(name, age):
    (p, allowed), gaps, last = MODELS[name], [0.45], 0.3
    pasts = Pasts(name, p, age).run(gaps[0], True).run(last, False)
    exact, error = pasts.log_likelihood()
    model, log = make_model(name, {"priors": p | {"scale": 1}}), record(age, gaps, last)
    # Earlier failures are imagined at the fleet's mean gap, so it needs a fleet.
    gap = 1 / max(
        Pasts(name, p, age + 1, 20_000).failures - Pasts(name, p, age, 20_000).failures, 0.1
    )
    fleet = log_of(b=gap * np.arange(1, 21))
    log = pd.concat([log, fleet])
    found = model.log_likelihood(log) - model.log_likelihood(fleet)
    assert found == pytest.approx(exact, abs=allowed + margin(16) * error)

    ahead = np.exp(pasts.run(0.3, False).log_likelihood()[0] - exact)
    found = model.fit_mle(log).reliability([0.3], unit="a").mean[0]
    assert found == pytest.approx(ahead, abs=0.02)


@pytest.mark.parametrize(("rho", "rho_pm"), [(0.2, 0.8), (0.8, 0.15)])
def test_between_pm_actions_the_likelihood_and_the_age_are_those_of_simulated_pasts(rho, rho_pm):
    """Under Kijima I repair and PM, every interval of the past leaves its trace."""
    p = {"shape": 2.5, "scale": 1, "rho": rho, "rho_pm": rho_pm}
    pasts = Pasts("kijima1", p, 0, 50_000)
    for _ in range(4):
        pasts.unseen(0.9)
        pasts.maintain()
    pasts.unseen(0.4)
    pasts.run(0.1, True).run(0.15, True).run(0.1, False)
    rows = [*((0.9 * k, "pm") for k in range(1, 5)), (4, "start"), 4.1, 4.25, (4.35, "end")]
    # The other unit's tails, which are far too short, must not pass for this one's.
    other = log_of(b=sorted([*((0.9 * k, "pm") for k in range(1, 6)), *regular(0.13, 4.6)]))
    model, log = br.VirtualAge(priors=p), pd.concat([log_of(a=rows), other])
    exact, error = pasts.log_likelihood()
    found = model.log_likelihood(log) - model.log_likelihood(other)
    assert found == pytest.approx(exact, abs=0.15 + margin(2) * error)

    fit, weights = model.fit_mle(log), np.exp(pasts.log_weight)
    draws, rng = fit.parameter_draws(4000), np.random.default_rng(1)
    ages = model.process(fit._problem.data, draws, rng, unit="a").wears[0].age
    mean = np.average(pasts.age, weights=weights)
    deviation = np.average((pasts.age - mean) ** 2, weights=weights) ** 0.5
    # The manual states 2% for the mean, and a tenth for the spread.
    assert ages.mean() == pytest.approx(mean, abs=0.02 * mean + margin(2) * deviation / 4000**0.5)
    assert ages.std() == pytest.approx(deviation, rel=0.1 + margin(2) / 8000**0.5)


def regular(gap, until):
    return [(time, "failure") for time in np.arange(gap, until, gap)]


def test_under_renewal_the_first_gap_of_an_old_unit_is_a_forward_recurrence_time():
    mean, model = special.gamma(4 / 3), br.VirtualAge(repair="renewal")
    first, rest = np.exp(-(0.6**3)) / mean, np.exp(-(0.3**3))
    found = model.log_likelihood(record(40, [0.6], 0.3), shape=3, scale=1)
    assert found == pytest.approx(np.log(first * rest), abs=0.01)

    # The same holds at an unknown age, and for a unit that does not fail.
    log = br.read_events(log_of(a=[0.6, (0.9, "end")], b=[(0.5, "end")]), installed="unknown")
    unfailed = integrate.quad(lambda t: np.exp(-(t**3)), 0.5, np.inf)[0] / mean
    found = model.log_likelihood(log, shape=3, scale=1)
    assert found == pytest.approx(np.log(first * rest * unfailed), abs=0.02)


def test_minimal_repair_and_no_repairs_take_the_age_as_it_is():
    log, exact = record(2, [0.5], 0.5), np.log(3 * 2.5**2) - 3**3 + 2**3
    for model, more in (
        (br.VirtualAge(repair="minimal"), {}),
        (br.VirtualAge(repair="kijima2"), {"rho": 0}),
        (br.VirtualAge(repair="kijima1", before_start="no-repairs"), {"rho": 0}),
        (br.MarkovSwitchingRepair(dependent=False), {"p": 0}),
    ):
        assert model.log_likelihood(log, shape=3, scale=1, **more) == pytest.approx(exact)
    renewed = br.VirtualAge(repair="renewal", before_start="no-repairs")
    exact = np.log(3 * 2.5**2) - 2.5**3 + 2**3 - 0.5**3
    assert renewed.log_likelihood(log, shape=3, scale=1) == pytest.approx(exact)


@pytest.mark.parametrize(
    "model", [br.VirtualAge(repair="minimal"), br.EnvironmentMaintenance(severity=2)]
)
def test_pm_is_taken_to_have_gone_on_at_the_units_own_pace(model):
    seen = [(3.4, "start"), 3.7, (4, "pm"), 4.8, (5, "pm"), (5.5, "end")]
    p = {"shape": 2, "scale": 1, "rho_pm" if model.name == "minimal" else "rho": 0.6}
    planned = [(1, "pm"), (2, "pm"), (3, "pm")]
    whole = model.log_likelihood(log_of(a=[*planned, *seen[1:]]), **p)
    before = model.log_likelihood(log_of(a=[*planned, (3.4, "end")]), **p)
    assert model.log_likelihood(log_of(a=seen), **p) == pytest.approx(whole - before)


@pytest.mark.parametrize("name", ["minimal", "kijima1", "ari"])
def test_an_unknown_age_is_a_parameter_where_repairs_do_not_forget_it(name):
    p = {"shape": 2, "scale": 1} | ({} if name == "minimal" else {"rho": 0.6})
    rows, model = [0.4, 0.9, (1.2, "end")], make_model(name, {})
    unknown = br.read_events(log_of(a=rows), installed="unknown")
    known = log_of(a=[(4, "start"), 4.4, 4.9, (5.2, "end")])
    found = model.log_likelihood(unknown, age_at_start=4, **p)
    assert found == pytest.approx(
        model.log_likelihood(known, **p), abs=1e-9 if name == "minimal" else 0.03
    )
    fits = [
        make_model(name, {"priors": p | more}).fit_mle(log)
        for log, more in ((unknown, {"age_at_start": 4}), (known, {}))
    ]
    here, there = (fit.reliability([0.2], unit="a").mean for fit in fits)
    assert here == pytest.approx(there, abs=0.01)


def test_installed_makes_a_dated_start_a_late_entry():
    orders = pd.DataFrame({"unit": "a", "time": ["2021-01-11"], "event": "failure"})
    window = {"start": "2021-01-01", "end": "2021-01-31"}
    assert br.read_events(orders, **window).to_frame()["time"].tolist() == [0, 10, 30]
    log = br.read_events(orders, installed="2020-12-01", **window)
    assert log.to_frame()["time"].tolist() == [31, 41, 61] and "Late entry" in log.notes[-1]
    with pytest.raises(br.InputError, match="installed is after the start of unit 'a'"):
        br.read_events(orders, installed="2021-01-05", **window)
    with pytest.raises(br.InputError, match="can only be"):
        br.read_events(log_of(a=[1]), installed="2021-01-05")


def test_a_late_units_unrecorded_failures_count_towards_its_replacement():
    truth = {"rate": 1, "repairable": 1, "decay": 0.7}
    model = br.Repairability(baseline="exponential", priors=truth)
    fit = model.fit_mle(log_of(a=[(3, "start"), (3.5, "end")]))
    j = np.arange(40)
    earlier = 3.0**j / special.factorial(j) * 0.7 ** (j * (j - 1) / 2)
    exact = 1 - earlier @ 0.7**j / earlier.sum()
    unit = br.Component("a", fit, unit="a", repair_time=0)
    rows = br.System(unit).histories(3000, 30, component="a", seed=1).to_frame()
    second = rows.groupby("unit").nth(1)
    assert_within_error((second["event"] == "replace").mean(), exact, 0.5 / 3000**0.5)


def test_a_late_unit_that_repairs_renew_has_had_about_one_failure_in_each_mean_life():
    truth = {"shape": 3, "scale": 1, "repairable": 1, "decay": 0.999}
    gaps = special.gamma(4 / 3) * np.arange(1, 31)
    log = log_of(a=[(5, "start"), (5.1, "end")], b=gaps)
    fit = br.Repairability(repair="renewal", priors=truth).fit_mle(log)
    draws, rng = fit.parameter_draws(1000), np.random.default_rng(1)
    earlier = fit.model.process(fit._problem.data, draws, rng, unit="a").failures
    # The cumulative hazard would give 125.
    assert np.mean(earlier) == pytest.approx(Pasts("renewal", truth, 5, 20_000).failures, abs=1)


def late(records, age):
    rows = records.to_frame()
    starts = pd.DataFrame({"unit": rows["unit"].unique(), "time": age, "event": "start"})
    return type(records).read(pd.concat([rows[rows["time"] > age], starts]))


@pytest.mark.parametrize(
    ("name", "options", "truth"),
    [
        ("ari", {"memory": 2}, {"shape": 2.5, "scale": 1, "rho": 0.6}),
        (
            "kijima2",
            {"frailty": True},
            {"shape": 2.5, "scale": 1, "rho": 0.6, "frailty_variance": 0.1},
        ),
        (
            "brown-proschan",
            {"frailty": True},
            {"shape": 2.5, "scale": 1, "p": 0.6, "frailty_variance": 0.2},
        ),
        (
            "competing-risks",
            {"repair": "renewal", "modes": ["a", "b"]},
            {"shape_a": 3, "scale_a": 1, "shape_b": 1, "scale_b": 2},
        ),
        ("standby", {"repair": "renewal"}, {"shape": 3, "scale": 1.5, "p_demand": 0.02}),
    ],
)
def test_every_model_of_a_log_passes_its_checks_on_late_records(name, options, truth):
    model = make_model(name, options | {"priors": truth})
    fit = model.fit_mle(late(model.simulate(units=200, horizon=4.5, seed=1), 3.0))
    residuals = fit.residuals()
    assert_within_error(residuals.mean(), 1, len(residuals) ** -0.5)
    assert "stays within" in next(iter(fit.charts().values())).caption
    assert 0 < fit.reliability([0.3], unit="U001").mean[0] < 1
