"""Windows, exposure, meters, duty, counts and conditions in the likelihood, against plain sums."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_rel as br
from bayes_rel.inference.model import problem_of
from bayes_rel.models.recurrent import conditions as met
from bayes_rel.models.recurrent.panel import pearson
from bayes_rel.models.registry import make_model
from tests.models.cases import CASES, model_of, records_of
from tests.models.graphs import assert_pymc_agrees
from tests.support import SMALL_FLEET, assert_posterior_matches, assert_share, log_of, shared

MINIMAL = br.VirtualAge(repair="minimal")
CONSTANT = br.VirtualAge(repair="minimal", baseline="exponential")
WEIBULL = {"shape": 1.7, "scale": 6.0}
ROWS = {"entry": "start", "time": "stop"}
DAY_0 = pd.Timestamp("2020-01-01")


def cumulative(t, shape=1.7, scale=6.0):
    return (np.asarray(t) / scale) ** shape


def log_rate(t, shape=1.7, scale=6.0):
    return np.log(shape / np.asarray(t) * cumulative(t, shape, scale))


def dated(days):
    return DAY_0 + pd.to_timedelta(days, unit="D")


def cars():
    columns = ROWS | {"exposure": "miles_per_day", "count": "failures"}
    return br.read_events(shared("usage/driverless_cars.csv"), columns=columns)


def grouped(name):
    return br.read_events(shared(f"counts/{name}_grouped.csv"), columns=ROWS, counted="within")


def test_driverless_cars():
    fit = MINIMAL.fit_mle(cars())
    assert fit.summary().loc["shape", "estimate"] == pytest.approx(0.892207, abs=1e-5)
    assert fit.log_likelihood == pytest.approx(-1385.32653, abs=1e-5)
    ahead = pd.DataFrame({"time": [0, 45], "miles_per_day": [100, 200]})
    survives = fit.reliability([90], age=730, conditions=ahead).mean
    assert -np.log(survives) == pytest.approx(1.01893, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "shape", "scale", "log_likelihood", "statistic", "freedom"),
    [
        ("helicopter", 0.81361, 2.69882, -12.78346, 0.688, 4),
        ("defrost", 0.806281, 1998.75, -177.13882, 376, 27),
    ],
)
def test_grouped_counts(name, shape, scale, log_likelihood, statistic, freedom):
    fit = MINIMAL.fit_mle(grouped(name))
    assert [*fit.summary()["estimate"]] == pytest.approx([shape, scale], rel=2e-5)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-5)
    test = fit.details()["Pearson's test of the counts"].iloc[0]
    assert [*test[:2]] == pytest.approx([statistic, freedom], rel=2e-3)
    assert any("badly" in warning for warning in fit.warnings) == (name == "defrost")


@pytest.mark.parametrize("name", ["cars", "helicopter", "defrost"])
def test_the_posterior_agrees_with_quadrature(name):
    if name == "cars":
        log, rows = cars(), pd.read_csv(shared("usage/driverless_cars.csv"))
        weight, count = rows["miles_per_day"].to_numpy(), rows["failures"].to_numpy()
    else:
        log, rows = grouped(name), pd.read_csv(shared(f"counts/{name}_grouped.csv"))
        weight, count = np.asarray(rows.get("at_risk", 1)), rows["count"].to_numpy()
    middle = MINIMAL.fit_mle(log).summary().loc["scale", "estimate"]
    priors = {"shape": br.LogNormal(mu=0, sigma=0.3), "scale": br.LogNormal(median=middle, sigma=1)}
    shape, scale = np.meshgrid(np.geomspace(0.45, 1.5, 90), middle * np.geomspace(0.02, 30, 200))
    k, start, stop = shape[0, :, None], rows["start"].to_numpy(), rows["stop"].to_numpy()
    gained, failed = weight * (stop**k - start**k), count > 0
    rates = (k * stop ** (k - 1) if name == "cars" else gained)[:, failed]
    logs = np.log(rates) @ count[failed] - count.sum() * shape * np.log(scale)
    logs -= gained.sum(axis=1) / scale**shape
    logs -= (np.log(shape) / 0.3) ** 2 / 2 + np.log(scale / middle) ** 2 / 2
    posterior = br.VirtualAge(repair="minimal", priors=priors).fit(
        log, seed=1, sampler="importance"
    )
    assert_posterior_matches(posterior, {"shape": shape, "scale": scale}, np.exp(logs - logs.max()))


@pytest.mark.parametrize(
    ("file", "options", "rate"),
    [
        ("start_stop", {"columns": ROWS | {"unit": "id", "event": "status"}}, 0.002),
        ("two_windows", {}, 2 / 22),
        (
            "recording_gap",
            {
                "start": "2021-01-01",
                "end": "2024-01-01",
                "unwatched": [["2023-02-01", "2023-10-01"]],
            },
            179 / 15 / (1095 - 242),
        ),
        ("duty_standby", {"start": "2021-01-01", "end": "2026-01-01", "duty": 0.5}, 33 / 1826),
    ],
)
def test_the_pitfalls(file, options, rate):
    fit = CONSTANT.fit_mle(br.read_events(shared(f"pitfalls/{file}.csv"), **options))
    assert fit.summary().loc["rate", "estimate"] == pytest.approx(rate, rel=1e-6)
    assert not any("No failure from" in warning for warning in fit.warnings)


def test_three_ways_to_say_the_same_windows():
    exact = log_rate([3, 25]).sum() - np.diff(cumulative([0, 12, 20, 30]))[::2].sum()
    windows = log_of(a=[3, (12, "end"), (20, "start"), 25, (30, "end")])
    rows = pd.DataFrame({"unit": "a", "entry": [0, 3, 20, 25], "time": [3, 12, 25, 30]})
    for log in (
        windows,
        br.read_events(windows).to_frame(),
        rows.assign(event=[1, 0, 1, 0]),
        br.read_events(log_of(a=[3, 15, 25]), end=30, unwatched=[[12, 16], [14, 20]]),
    ):
        assert MINIMAL.log_likelihood(log, **WEIBULL) == pytest.approx(exact)


def test_a_count_of_none_keeps_its_covariate():
    table = pd.DataFrame({"unit": "a", "time": [2, 5, 9], "count": [0, 1, 0], "x": [1, 0, 2]})
    exact = log_rate(5) - np.exp(0.4 * table["x"]) @ np.diff(cumulative([0, 2, 5, 9]))
    model = br.VirtualAge(repair="minimal", covariates=["x"])
    assert model.log_likelihood(table, coefficient_x=0.4, **WEIBULL) == pytest.approx(exact)


def cut_in_two(records):
    """A reading within every interval, which repeats what holds there."""
    table = records.to_frame()
    before = table.groupby("unit")["time"].shift(fill_value=0)
    share = np.random.default_rng(0).uniform(size=len(table))
    readings = table.assign(time=before + share * (table["time"] - before), event="reading")
    readings = readings.assign(**{key: "" for key in ("mode", "pm_type") if key in table})
    return pd.concat([table, readings[(table["event"] != "start") & (table["time"] > before)]])


@pytest.mark.parametrize("name", [n for n in CASES if records_of(n).table in ("events", "tests")])
def test_cutting_an_interval_changes_no_likelihood(name):
    model, records, truth = model_of(name), records_of(name), CASES[name].truth
    cut = model.read(cut_in_two(records))
    assert len(cut) == len(cut_in_two(records)) > len(records)
    whole = model.log_likelihood(records, **truth)
    assert model.log_likelihood(cut, **truth) == pytest.approx(whole, abs=1e-9)
    # Where a covariate of no effect differs, the pieces are kept apart, and must still add up.
    if name != "fleet":
        apart = cut_in_two(records).assign(x=lambda rows: np.arange(len(rows)) % 7)
        further = make_model(name, CASES[name].options | {"covariates": ["x"]})
        assert further.log_likelihood(apart, coefficient_x=0, **truth) == pytest.approx(whole)


def test_cutting_a_late_and_rounded_log_changes_no_likelihood():
    table = log_of(a=[(4, "start"), 6, 6, (8, "pm"), 11, (15, "end")], b=[3, 9, 10, (12, "end")])
    values, model = WEIBULL | {"rho": 0.6, "rho_pm": 0.4}, br.VirtualAge(repair="kijima2")
    cut = pd.concat([table, log_of(a=[(5.123, "reading"), (6, "reading")], b=[(9.7, "reading")])])
    assert model.log_likelihood(cut, **values) == pytest.approx(
        model.log_likelihood(table, **values)
    )


def test_a_meter_is_the_clock():
    days, meter = [0, 10, 25, 40, 50], [0, 3.0, None, 9.0, 14.0]
    events = ["start", "failure", "failure", "reading", "end"]
    table = pd.DataFrame({"unit": "a", "time": dated(days), "event": events, "km": meter})
    log = br.read_events(table, columns={"meter": "km"})
    model, values = br.VirtualAge(rounding="ties"), WEIBULL | {"rho": 0.5}
    by_age = model.log_likelihood(log_of(a=[3, 6, (14, "end")]), **values)
    assert model.log_likelihood(log, **values) == pytest.approx(by_age)


def panel():
    rows = [("a", 0, 2, 1), ("a", 2, 5, 0), ("a", 7, 9, 4), ("b", 1, 4, 2), ("b", 4, 8, 3)]
    return pd.DataFrame(rows, columns=["unit", "entry", "time", "count"])


def test_counts_with_frailty_are_a_mixture_of_poissons():
    table, exact = panel().assign(exposure=[1, 2, 0.5, 1, 3]), 0.0
    means = table["exposure"] * (cumulative(table["time"]) - cumulative(table["entry"]))
    for _, rows in table.assign(mean=means).groupby("unit"):

        def density(z, rows=rows):
            return stats.poisson.pmf(rows["count"], z * rows["mean"]).prod() * stats.gamma.pdf(
                z, 2, scale=0.5
            )

        exact += np.log(integrate.quad(density, 0, 30)[0])
    model, log = (
        br.VirtualAge(repair="minimal", frailty=True),
        br.read_events(table, counted="within"),
    )
    assert model.log_likelihood(log, frailty_variance=0.5, **WEIBULL) == pytest.approx(exact)


def test_counts_take_pm_within_them_and_modes():
    table = pd.DataFrame(
        [(0, 6, "failure", 2, "seal"), (0, 6, "failure", 1, "shaft"), (None, 4, "pm", None, "")],
        columns=["entry", "time", "event", "count", "mode"],
    )
    model = br.CompetingRisks(pm="renewal")
    values = {"shape_seal": 1.7, "scale_seal": 6, "shape_shaft": 3, "scale_shaft": 4}
    means = [cumulative([4, 2]).sum(), cumulative([4, 2], 3, 4).sum()]
    found = model.log_likelihood(br.read_events(table, counted="within"), **values)
    # The order in which the three failures are listed is one of three.
    assert found == pytest.approx(stats.poisson.logpmf([2, 1], means).sum() - np.log(3))


def test_a_count_that_a_limit_would_split_is_left_out():
    log = br.read_events(panel(), counted="within", end=8.5, since=0.5)
    means = cumulative([5, 4, 8]) - cumulative([2, 1, 4])
    exact = stats.poisson.logpmf([0, 2, 3], means).sum()
    assert MINIMAL.log_likelihood(log, **WEIBULL) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (br.VirtualAge(), "kijima1"),
        (br.MarkovSwitchingRepair(), "markov-switching"),
        (br.Repairability(), "repairability"),
        (br.VirtualAge(repair="minimal", drift=True), "drift"),
    ],
)
def test_models_that_need_each_time_refuse_counts_by_name(model, named):
    with pytest.raises(br.InputError, match=f"counted within intervals.*{named}"):
        model.fit_mle(br.read_events(panel(), counted="within"))


@pytest.mark.parametrize("mean", [0.02, 0.5, 20])
def test_pearson_s_test_seldom_rejects_poisson_counts(mean):
    rng, expected = np.random.default_rng(1), np.full(int(60 / min(mean, 1)), mean)
    rejected = np.mean([pearson(rng.poisson(expected), expected, 0)[2] < 0.05 for _ in range(300)])
    assert_share(rejected, 0.05, 300)


def weather(days, sites=("",)):
    rng, day = np.random.default_rng(3), np.arange(days)
    tables = [
        pd.DataFrame(
            {"date": dated(day), "site": site, "cold": np.cos(day / 58) + rng.normal(size=days)}
        )
        for site in sites
    ]
    return pd.concat(tables) if len(sites) > 1 else tables[0].drop(columns="site")


def day_by_day(failures, cold, end, shape, scale, rho, effect):
    """One unit under Kijima I, with each day's hazard by itself."""
    total, edges = 0.0, np.arange(len(cold) + 1.0)
    for since, until in zip([0, *failures], [*failures, end], strict=True):
        ages = np.clip(edges, since, until) - rho * since
        total -= np.diff(cumulative(ages, shape, scale)) @ np.exp(effect * cold)
        if until < end:
            total += log_rate(ages[-1], shape, scale) + effect * cold[int(until)]
    return total


@pytest.mark.parametrize(("few_cuts", "within"), [(25_000, 1e-7), (400, 0.03), (0, 0.5)])
@pytest.mark.parametrize("shape", [0.7, 2.2])
def test_conditions_are_the_sum_day_by_day(monkeypatch, few_cuts, within, shape):
    monkeypatch.setattr(met, "_FEW_CUTS", few_cuts)
    series, rng, rows, exact = weather(900, ["x", "y"]), np.random.default_rng(2), [], 0.0
    for unit, site in enumerate("xyyx"):
        failures = np.sort(rng.choice(900 * 24 - 1, 5, replace=False) + 1) / 24
        rows.append(pd.DataFrame({"unit": unit, "time": dated(failures), "plant": site}))
        cold = series["cold"][series["site"] == site].to_numpy()
        exact += day_by_day(failures, cold, 900, shape, 200, 0.8, 0.5)
    log = br.read_events(
        pd.concat(rows), columns={"site": "plant"}, start=DAY_0, end=dated(900), conditions=series
    )
    model = br.VirtualAge(covariates=["cold"])
    found = model.log_likelihood(log, shape=shape, scale=200, rho=0.8, coefficient_cold=0.5)
    assert found == pytest.approx(exact, abs=within)


def test_weather_and_a_season_multiply_day_by_day():
    series, days = weather(1100), np.array([20.0, 333, 380, 700, 1001])
    table = pd.DataFrame({"unit": "a", "time": dated(days)})
    log = br.read_events(table, start=DAY_0, end=dated(1100), conditions=series)
    waves = {"season_cos_1": 0.6, "season_sin_1": 0, "season_cos_2": 0, "season_sin_2": 0}
    model = br.VirtualAge(
        repair="minimal", baseline="exponential", covariates=["cold"], season=True
    )
    angles = 2 * np.pi * (np.arange(1100) + 0.5 + DAY_0.timestamp() / 86400) / 365.2425
    rates = 0.004 * np.exp(0.5 * series["cold"].to_numpy() + 0.6 * np.cos(angles))
    found = model.log_likelihood(log, rate=0.004, coefficient_cold=0.5, **waves)
    # The season is level within each 16th of a year.
    assert found == pytest.approx(np.log(rates[days.astype(int)]).sum() - rates.sum(), abs=0.2)


def mixed_log():
    table = log_of(
        a=[(30, "start"), 60, 60, (80, "pm"), (100, "end"), (150, "start"), 170, (300, "end")],
        b=[(0, "start"), 45, (90, "reading"), 200, 260, (300, "end")],
    )
    table = table.assign(time=dated(table["time"]), use=np.arange(len(table)) % 3 + 0.5)
    return br.read_events(
        table,
        columns={"exposure": "use"},
        installed="2019-12-01",
        conditions=weather(300),
        duty=0.6,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "log"),
    [
        (br.VirtualAge(repair="minimal", covariates=["cold"]), mixed_log),
        (br.MarkovSwitchingRepair(bursts=True), lambda: br.read_events(SMALL_FLEET)),
        (
            br.VirtualAge(repair="minimal", frailty=True),
            lambda: br.read_events(panel(), counted="within"),
        ),
    ],
)
def test_pymc_has_the_same_density_and_its_gradient(monkeypatch, model, log):
    monkeypatch.setattr(met, "_FEW_CUTS", 20)
    assert_pymc_agrees(problem_of(model, log()))


@pytest.mark.parametrize(
    "name", ["kijima1", "markov-switching", "eem-age", "repairability", "fleet"]
)
def test_every_option_at_once_is_saved_checked_and_forecast(name, tmp_path):
    model = make_model(name, CASES[name].options | {"covariates": ["cold"]})
    problem = problem_of(model, mixed_log())
    start = problem.values(problem.starts()[0])
    free = ("scale", "severity")
    fixed = {key: float(x) for key, x in start.items() if key not in free}
    fit = make_model(name, model.options | {"priors": fixed}).fit_mle(mixed_log())
    fit.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    assert again.records.digest == fit.records.digest
    first, second = (f.predict(50, draws=50, seed=1).failures.draws for f in (fit, again))
    assert (first == second).all() and first.any()
    assert len(fit.charts()) >= 3 and fit.residuals().shape == (6,)
