"""Start/stop rows, windows, use and conditions as files hold them, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import bayes_rel as br
from bayes_rel.records.timeline import Timeline
from tests.support import log_of

DAY_0 = pd.Timestamp("2021-01-01")


def day(number):
    return DAY_0 + pd.to_timedelta(number, unit="D")


def spans(*rows, columns=("unit", "entry", "time", "event")):
    return pd.DataFrame(rows, columns=[*columns])


def watched(log):
    return Timeline.of(log).time_watched().tolist()


def said(log):
    return " ".join(log.notes)


@pytest.mark.parametrize(
    ("words", "events"),
    [
        ((1, 0), None),
        (("yes", "no"), None),
        (("failure", "end"), None),
        (("failure", ""), None),
        (("B", "ok"), {"failure": "B", "ignore": "ok"}),
    ],
)
@pytest.mark.parametrize("clock", [lambda x: x, day])
def test_start_stop_rows_however_their_ends_are_written(words, events, clock):
    yes, no = words
    table = spans(("a", 9, 14, no), ("a", 0, 3, yes), ("a", 3, 7, no), ("b", 0, 14, yes))
    table = table.assign(entry=clock(table["entry"]), time=clock(table["time"]))
    log = br.read_events(table, events=events)
    assert watched(log) == [12, 14] and log.describe() == "2 units, 2 failures"


def test_an_end_within_a_row_keeps_that_row_s_values():
    table = spans(("a", 0, 4, 1), ("a", 4, 10, 1)).assign(exposure=[1, 5], load=[2, 3])
    last = br.read_events(table, end=8).to_frame().iloc[-1]
    assert (last["time"], last["event"], last["exposure"], last["load"]) == (8, "end", 5, "3")


def test_a_row_may_begin_when_the_outage_before_it_ends():
    log = br.read_events(spans(("a", 0, 4, 1), ("a", 6, 10, 0)).assign(downtime=[2, 0]))
    assert watched(log) == [8] and "unwatched" not in said(log)


@pytest.mark.parametrize("entries", [{}, {"entry": day([0, 10, 0])}])
def test_a_unit_that_was_inspected_earlier_is_still_in_service(entries):
    table = pd.DataFrame({"unit": [*"aab"], "time": day([10, 30, 12]), "count": 2, **entries})
    log = br.read_events(table, counted="within", start=DAY_0)
    fit = br.VirtualAge(repair="minimal", baseline="exponential").fit_mle(log)
    assert watched(log) == [30, 12] and [*fit.predict(5).unit_draws] == ["a", "b"]


def test_windows_that_meet_are_one():
    log = br.read_events(log_of(a=[3, (5, "end"), (5, "start"), 8, (9, "end")]))
    assert watched(log) == [9] and Timeline.of(log).is_plain


@pytest.mark.parametrize(
    ("options", "time"),
    [
        ({"unwatched": [[0, 4]]}, 16),
        ({"unwatched": [[15, 99]]}, 15),
        ({"unwatched": [[2, 9]], "since": 6}, 11),
        ({"unwatched": [[2, 12]], "end": 11}, 2),
        ({"unwatched": [2, 5]}, 17),
    ],
)
def test_gaps_at_a_record_s_limits(options, time):
    assert watched(br.read_events(log_of(a=[1, 10, (20, "end")]), **options)) == [time]


def test_headers_alone_claim_no_column():
    """The day on which an order was entered, a site's exposure, a flow meter's number."""
    table = pd.DataFrame({"unit": "a", "time": day([30, 90, 200]), "entry": day([29, 88, 199])})
    table = table.assign(exposure=[2, 2, 3], meter=[17, 17, 4])
    log = br.read_events(table, start=DAY_0)
    assert watched(log) == [200] and Timeline.of(log).is_plain
    assert all(f"set columns.{key}" in said(log) for key in ("entry", "exposure", "meter"))


@pytest.mark.parametrize(
    ("register", "option", "ages"),
    [
        ({}, None, [5, 2.5]),
        ({"columns": {"duty": "Share"}}, None, [10, 1]),
        ({"columns": {"duty": ""}}, None, [10, 10]),
        ({}, "share", [10, 1]),
        ({}, 0.2, [2, 2]),
    ],
)
def test_duty_from_an_option_or_the_register(register, option, ages):
    assets = pd.DataFrame({"unit": [*"ab"], "Duty": [0.5, 0.25], "Share": [1, 0.1]})
    log = br.read_events(log_of(a=[4]), end=10, register={"data": assets, **register}, duty=option)
    assert watched(log) == pytest.approx(ages)


def test_a_register_s_duty_that_is_a_covariate_leaves_the_clock_alone():
    assets = pd.DataFrame({"unit": [*"ab"], "duty": [0.5, 0.25]})
    log = br.read_events(log_of(a=[4]), end=10, register=assets)
    model = br.VirtualAge(repair="minimal", baseline="exponential", covariates=["duty"])
    assert model.log_likelihood(log, rate=1, coefficient_duty=0) == pytest.approx(-20)


def test_a_meter_enters_late_and_starts_again_after_a_replacement():
    events = ["reading", "failure", "replace", "reading"]
    table = pd.DataFrame({"unit": "a", "time": day([10, 20, 30, 40]), "event": events})
    log = br.read_events(table.assign(meter=[900, 1000, 1100, 50]), start=DAY_0, end=day(50))
    assert [*log["time"]] == pytest.approx([900 - 250 / 3, 900, 1000, 1100, 1150, 1150 + 250 / 3])


def test_readings_of_one_date_come_in_any_order():
    table = pd.DataFrame({"unit": "a", "time": day([20, 10, 10, 0]), "meter": [200, 104, 100, 0]})
    table["event"] = ["reading", "failure", "failure", "reading"]
    assert [*br.read_events(table)["time"]] == [*br.read_events(table[::-1])["time"]]


def series(days, **columns):
    return pd.DataFrame({"date": day(np.asarray(days)), "cold": 1.0, **columns})


DATED = {
    "source": pd.DataFrame({"unit": "a", "time": day([5, 20])}),
    "start": DAY_0,
    "end": day(40),
}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"source": spans(("a", 0, 5, 1), ("a", 4, 9, 0)), "columns": {"entry": "entry"}},
            "row 2: .*overlaps",
        ),
        ({"source": spans(("a", 6, 5, 1)), "columns": {"entry": "entry"}}, "entry is 6, after"),
        ({"source": log_of(a=[(3, "end"), 4, (5, "start"), 7])}, "after an end and before"),
        ({"source": spans(("a", 0, 5, 1)).assign(exposure=0)}, "exposure is 0, yet"),
        ({"source": log_of(a=[3, (5, "reading")]).assign(meter=[9, 8])}, "reads 8, less than"),
        ({"source": log_of(a=[3]).assign(n=5), "columns": {"at_risk": "n"}}, 'counted = "within"'),
        ({"source": log_of(a=[0]).assign(count=2), "counted": "within"}, "has no length"),
        ({"source": log_of(a=[3]), "counted": "within"}, "'count' is missing"),
        ({"source": log_of(a=[3]), "unwatched": [[5, 2]]}, "2 is not after 5"),
        ({"source": log_of(a=[3]), "unwatched": "March"}, "must list pairs"),
        ({"source": log_of(a=[3]), "duty": 50}, "duty"),
        ({"source": log_of(a=[3]), "conditions": series([0])}, "its times are dates, but"),
        (DATED | {"conditions": series(range(9, 50))}, "begins at 2021-01-10.*set since"),
        (DATED | {"conditions": series(range(30))}, "ends at 2021-01-30.*set end"),
        (DATED | {"conditions": series([0], site="x")}, "gives no unit's site"),
        (DATED | {"conditions": series([0], unit="b")}, "no rows for the unit 'a'"),
    ],
)
def test_refusals_name_the_cause(options, cause):
    with pytest.raises(br.InputError, match=cause):
        br.read_events(**options)


def test_the_mean_cumulative_function_and_its_error_under_windows():
    table = log_of(
        a=[2, (4, "end"), (7, "start"), 8, (10, "end")], b=[5, 9, (10, "end")], c=[3, (6, "end")]
    )
    times, owners = np.array([2, 3, 5, 8, 9]), np.array([0, 2, 1, 0, 1])
    at_risk = np.array([(times < 4) | (times > 7), times > 0, times < 6])
    number = at_risk.sum(axis=0)
    residuals = at_risk * ((owners == np.arange(3)[:, None]) - 1 / number) / number
    curve = br.mean_cumulative_function(table)
    assert [*curve["mean"]] == pytest.approx(np.cumsum(1 / number))
    assert [*curve["standard_error"]] == pytest.approx(np.hypot.reduce(residuals.cumsum(axis=1)))


def test_trend_tests_count_time_by_its_exposure():
    table = spans(("a", 0, 2, 1), ("a", 2, 3, 1), ("a", 5, 6, 1), ("a", 6, 8, 0))
    plain = br.trend_tests(log_of(a=[2, 6, 9, (9.5, "end")]))
    pd.testing.assert_frame_equal(br.trend_tests(table.assign(exposure=[1, 4, 3, 0.25])), plain)
