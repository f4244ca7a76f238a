"""The shapes that exports have. Each answer is worked out by hand, or by counting hours."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bayes_rel as br
from bayes_rel.records.parsing.sheet import DOWNTIME
from bayes_rel.records.table import unshown
from tests.records.test_dated_logs import rows
from tests.support import log_of

MARCH = {"start": "2021-03-01", "end": "2021-03-31"}


def day(number):
    """Of March 2021, or so many days from its beginning."""
    return str(np.datetime64("2021-02-28") + np.timedelta64(number, "D"))


def failures(**units):
    return log_of(**{name: list(map(day, days)) for name, days in units.items()})[["unit", "time"]]


def said(records):
    return " ".join(records.notes)


def test_without_an_event_column_every_row_is_a_failure():
    log = br.read_events(failures(a=[3, 11]), **MARCH)
    assert rows(log) == [
        ("a", 0, "start"),
        ("a", 2, "failure"),
        ("a", 10, "failure"),
        ("a", 30, "end"),
    ]
    assert "every row is a failure" in said(log)
    with pytest.raises(br.InputError, match="'event' is missing"):
        br.read_tests(failures(a=[3, 11]))


@pytest.mark.parametrize(
    "other", [{"Evnt": ["failure", "end"]}, {"Failed": [1, 0]}, {"censored": ["no", "yes"]}]
)
def test_not_where_another_column_says_that_some_are_not(other):
    frame = failures(a=[3, 11]).assign(**other)
    with pytest.raises(br.InputError, match="not every row is a failure"):
        br.read_events(frame, **MARCH)
    assert "2 failures" in br.read_events(frame, columns={"event": ""}, **MARCH).describe()


ORDERS = pd.DataFrame(
    {
        "time": [1, 2, 3, 4, 5],
        "failed": 1,
        "System": ["2", "2.0", "02", "12", "2"],
        "Order status": ["Done", "closed", "Open", "Done", ""],
    }
)


@pytest.mark.parametrize(
    ("where", "times"),
    [
        ({"System": 2}, [1, 2, 3, 5]),
        ({"system": "02"}, [3]),
        ({"System": 2, "order_status": ["Done", "Closed"]}, [1, 2]),
        ({"Order status": ""}, [5]),
    ],
)
def test_where_matches_numbers_by_value_and_text_in_any_case(where, times):
    assert list(br.read_lifetimes(ORDERS, where=where)["lower"]) == times


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"Sistem": 2}, "no column 'Sistem'.*Did you mean 'System'"),
        ({"Order status": "Dne"}, "no row has 'Dne'.*Did you mean 'Done'"),
        ({"System": 12, "Order status": "Open"}, "no row meets all"),
        ({"System": []}, "empty list"),
        ({"System": {"above": 2}}, "must be text, a number"),
    ],
)
def test_a_filter_that_cannot_be_meant_is_refused(where, message):
    with pytest.raises(br.InputError, match=message):
        br.read_lifetimes(ORDERS, where=where)


def test_a_mistyped_value_in_a_list_is_noted_and_rows_left_out_are_not_judged():
    lives = br.read_lifetimes(
        ORDERS.assign(time=[1, 2, "soon", 4, 5]), where={"Order status": ["Done", "Clsed"]}
    )
    assert list(lives["lower"]) == [1, 4] and "No row has 'Clsed'" in said(lives)


def test_the_values_left_out_are_named_with_near_misses_first():
    frame = ORDERS.assign(Status=["Done", "Ｄｏｎｅ", "Open", "Open", "Done."])
    lives = br.read_lifetimes(frame, where={"Status": "Done"})
    assert len(lives) == 2 and "and not 'Done.' (1), 'Open' (2)" in said(lives)


@pytest.mark.parametrize(
    ("dates", "clocks"),
    [
        (["25/03/2021", "26/03/2021"], ["06:00", "6:00 PM"]),
        (pd.to_datetime([day(25), day(26)]), [datetime.time(6), datetime.time(18)]),
        ([f"{day(25)} 00:00:00", f"{day(26)} 00:00:00"], pd.to_timedelta([6, 18], "h")),
    ],
)
def test_names_and_times_in_several_columns(dates, clocks):
    frame = pd.DataFrame({"Site": ["N", "S"], "No": [7, 7], "Date": dates, "Time": clocks})
    log = br.read_events(frame, columns={"unit": ["Site", "No"], "time": ["Date", "Time"]}, **MARCH)
    assert rows(log)[1::3] == [("N/7", 24.25, "failure"), ("S/7", 25.75, "failure")]


def test_joined_names_do_not_run_together():
    frame = pd.DataFrame({"a": ["x/y", "x"], "b": ["z", "y/z"], "time": [1, 2]})
    with pytest.raises(br.InputError, match="row 2: two different units"):
        br.read_events(frame, columns={"unit": ["a", "b"]})
    with pytest.raises(br.InputError, match="only a name or a date"):
        br.read_events(frame, columns={"mode": ["a", "b"]})


@pytest.mark.parametrize("since", [None, 150])
@pytest.mark.parametrize("seed", range(4))
def test_outages_by_their_ends_agree_with_a_count_of_the_hours(seed, since):
    rng, midnight = np.random.default_rng(seed), pd.Timestamp(day(1))
    began = rng.integers(1, 400, 60)
    began[:10] = began[10:20]
    ended, event = began + rng.integers(1, 15, 60), rng.choice(["failure", "pm"], 60)
    is_down = np.zeros(500, dtype=bool)
    for a, b in zip(began, ended, strict=True):
        is_down[a:b] = True
    worked = np.append(0, np.cumsum(~is_down))
    counts = [(began < t) & (t < ended) for t in began]
    hours = {
        t
        for t, kind, within in zip(began, event, counts, strict=True)
        if kind == "failure" and not within.any()
    }
    frame = pd.DataFrame({"unit": "a", "event": event}).assign(
        time=midnight + pd.to_timedelta(began, "h"), Back=midnight + pd.to_timedelta(ended, "h")
    )
    limits = {"start": 0, "end": 405} | ({"since": since} if since else {})
    log = br.read_events(
        frame,
        columns={"restored": "Back"},
        time_unit="h",
        **{key: midnight + pd.Timedelta(hours=one) for key, one in limits.items()},
    )
    first = since or 0
    expected = [first, *sorted(t for t in hours if t >= first), 405]
    assert list(log["time"][log["event"] != "pm"]) == pytest.approx(list(worked[expected]))
    if not since:
        assert unshown(log, DOWNTIME)[:-1].sum() == pytest.approx(is_down.sum())
        assert unshown(log, DOWNTIME)[-1] == pytest.approx(is_down[405:].sum())


def test_an_outage_without_an_end_counts_and_one_that_ends_before_it_began_is_refused():
    frame = failures(a=[3, 11]).assign(restored=[day(5), ""])
    log = br.read_events(frame, **MARCH)
    assert list(log["time"]) == [0, 2, 8, 8] and "Still down at the end" in said(log)
    log = br.read_events(frame.assign(restored=["", day(13)]), **MARCH)
    assert list(log["time"]) == [0, 2, 10, 28] and "No time of restoration for 1" in said(log)
    with pytest.raises(br.InputError, match=r"row 2: restored is .*before the outage began"):
        br.read_events(frame.assign(restored=day(5)), **MARCH)
    ages = pd.DataFrame({"unit": "a", "time": [10, 30], "restored": [14, 31]})
    assert list(br.read_events(ages, end=40)["time"]) == [10, 26, 35]


def test_the_end_of_an_outage_settles_the_order_of_day_and_month():
    frame = pd.DataFrame({"unit": ["a"], "time": "11/03/2021", "restored": "14/03/2021"})
    assert list(br.read_events(frame, **MARCH)["time"]) == [0, 10, 27]


def test_a_column_that_only_looks_like_a_standard_one_is_left_alone():
    frame = failures(a=[3, 11]).assign(restored=["yes", "no"], installed=[1, 0])
    log = br.read_events(frame, **MARCH)
    assert list(log["time"]) == [0, 2, 10, 30] and "not used: 'installed', 'restored'" in said(log)
    both = failures(a=[3]).assign(restored=day(5), downtime=1)
    assert br.read_events(both, **MARCH)["time"][-1] == 29
    assert br.read_events(both, columns={"restored": "restored"}, **MARCH)["time"][-1] == 28


def test_downtime_unit():
    frame = failures(a=[3]).assign(downtime=720)
    assert br.read_events(frame, downtime_unit="min", **MARCH)["time"][-1] == 29.5
    with pytest.raises(br.InputError, match="headed 'h', but downtime_unit is 'min'"):
        br.read_events(frame.rename(columns={"downtime": "Downtime (h)"}), downtime_unit="min")
    with pytest.raises(br.InputError, match="downtime_unit has no use"):
        br.read_events(failures(a=[3]), downtime_unit="min")


def test_a_count_is_that_many_failures_at_once():
    frame = log_of(a=[5, 7, 9, (20, "end")], b=[4]).assign(Count=[3, 0, 1, None, 0])
    log = br.read_events(frame.assign(downtime=[6, 0, 0, 0, 0], time=[5, 12, 14, 20, 4]))
    assert rows(log) == [
        *[("a", 5, "failure")] * 3,
        ("a", 8, "failure"),
        ("a", 14, "end"),
        ("b", 4, "end"),
    ]
    assert list(unshown(log, DOWNTIME)[:3]) == [2, 2, 2] and "merge_within" not in said(log)
    assert "4 failures" in br.read_events(frame, merge_within=0).describe()
    assert "4 failures" in br.read_events(frame.assign(Count=9), columns={"count": ""}).describe()


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1.5, 0], "whole number"),
        ([None, 0], "count is empty"),
        ([1, 40], "not units"),
        ([1e9, 0], "add up"),
    ],
)
def test_counts_that_cannot_be_meant(counts, message):
    with pytest.raises(br.InputError, match=message):
        br.read_events(log_of(a=[5, (20, "end")]).assign(count=counts))


def test_since_is_late_entry_at_the_age_that_the_earlier_rows_give():
    frame = log_of(
        a=[day(3), day(21)],
        b=[(day(6), "replace"), day(11)],
        c=[(day(15), "start")],
        d=[(day(9), "end")],
    ).assign(load=[4, None, 5, None, 6, 7])
    log = br.read_events(frame, since=day(11), **MARCH)
    assert rows(log) == [
        *[("a", 10, "start"), ("a", 20, "failure"), ("a", 30, "end")],
        *[("b", 5, "start"), ("b", 5, "failure"), ("b", 25, "end")],
        *[("c", 0, "start"), ("c", 16, "end")],
    ]
    assert list(log["load"][log["event"] == "start"]) == ["4", "5", "6"]
    assert "2 rows before since" in said(log) and "nothing to observe: d" in said(log)


def test_since_needs_no_start_and_takes_ages_too():
    log = br.read_events(failures(a=[3, 21], b=[16]), since=day(11), installed=day(1), end=day(31))
    assert list(log["time"]) == [10, 20, 30, 10, 15, 30]
    ages = br.read_events(log_of(a=[3, 12, (20, "end")]), since=10)
    assert rows(ages) == [("a", 10, "start"), ("a", 12, "failure"), ("a", 20, "end")]
    with pytest.raises(br.InputError, match="no unit is observed after since"):
        br.read_events(log_of(a=[3]), since=10)


ASSETS = pd.DataFrame(
    [
        ("old", day(-99), "", "iron", 100),
        ("sound", day(-9), "9999-12-31", "iron", 150),
        ("new", day(11), "", "iron", 200),
        ("gone", day(-49), day(21), "iron", 250),
        ("long gone", day(-49), day(-20), "iron", 300),
        ("plastic", day(-49), "", "pvc", 350),
    ],
    columns=["Tag", "Laid", "Scrapped", "Material", "Size"],
)
REGISTER = {
    "data": ASSETS,
    "columns": {"unit": "Tag", "installed": "Laid", "removed": "Scrapped"},
    "where": {"Material": "iron"},
}
BREAKS = failures(old=[6], new=[4, 16], gone=[21, 26], plastic=[7], unknown=[8])


def test_a_register_gives_the_units_with_their_dates_and_covariates():
    log = br.read_events(BREAKS, register=REGISTER, **MARCH)
    assert rows(log) == [
        *[("gone", 50, "start"), ("gone", 70, "failure"), ("gone", 70, "end")],
        *[("new", 0, "start"), ("new", 5, "failure"), ("new", 20, "end")],
        *[("old", 100, "start"), ("old", 105, "failure"), ("old", 130, "end")],
        *[("sound", 10, "start"), ("sound", 40, "end")],
    ]
    for words in ("2 rows on 2 units", "1 row dated before", "1 row dated after", "long gone"):
        assert words in said(log)
    model = br.VirtualAge(repair="minimal", baseline="exponential", covariates=["size"])
    hazards = 0.01 * np.exp(0.002 * np.array([250, 200, 100, 150]))
    assert model.log_likelihood(log, rate=0.01, coefficient_size=0.002) == pytest.approx(
        np.log(hazards[:3]).sum() - hazards @ [20, 20, 30, 30]
    )


def test_a_failure_on_the_day_of_removal_is_kept():
    frame = pd.DataFrame({"unit": ["gone"], "time": f"{day(21)} 18:00"})
    assert rows(br.read_events(frame, register=REGISTER, **MARCH))[1] == ("gone", 70.75, "failure")


def test_without_limits_a_register_is_watched_for_as_long_as_the_log_runs():
    log = br.read_events(failures(old=[6, 16]), register=REGISTER)
    assert rows(log)[-2:] == [("sound", 15, "start"), ("sound", 25, "end")]
    assert "begin with its first row" in said(log) and "end with its last row" in said(log)
    with pytest.raises(br.InputError, match="to what age"):
        br.read_events(log_of(a=[3]), register=pd.DataFrame({"unit": ["a", "b"]}))
    ages = br.read_events(log_of(a=[3]), register=pd.DataFrame({"unit": ["a", "b"]}), end=9)
    assert rows(ages)[-1] == ("b", 9, "end")


def test_dates_of_installation_may_be_old_or_years_or_missing():
    laid = ["1889-03-01", "2020", "2021-02-01", "1900-01-01", ""]
    assets = pd.DataFrame({"unit": list("abcde"), "installed": laid})

    def ages(**options):
        log = br.read_events(failures(a=[3]), register=assets, **MARCH, **options)
        return list(log["time"][log["event"] == "start"])

    oldest = (datetime.date(2021, 3, 1) - datetime.date(1889, 3, 1)).days
    assert ages() == [oldest, 425, 28, 425, 425]
    assert ages(installed=day(-9)) == [oldest, 425, 28, 10, 10]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": ASSETS.assign(Tag="old")}, r"register: .*row 2.*listed again"),
        ({"data": ASSETS.assign(Tag=list("uvwxyz"))}, "none of its units"),
        ({"data": ASSETS.assign(Scrapped=day(0))}, r"row 3: removed is .*before installed"),
        ({"data": ASSETS.assign(Laid="01/02/2020", Scrapped="")}, "register: .*ambiguous"),
        ({"data": ASSETS.assign(Laid="soon")}, "installed is 'soon', which is not a date"),
        ({"colums": {}}, "Did you mean 'columns'"),
    ],
)
def test_a_register_that_cannot_be_meant(change, message):
    with pytest.raises(br.InputError, match=message):
        br.read_events(BREAKS, register=REGISTER | change, **MARCH)


def test_excels_day_numbers_in_a_register_are_refused_until_dates_says_so():
    assets = {"data": pd.DataFrame({"unit": ["a"], "installed": 44246})}
    with pytest.raises(br.InputError, match=r'register: .*set dates = "excel"'):
        br.read_events(failures(a=[3]), register=assets, **MARCH)
    log = br.read_events(failures(a=[3]), register=assets | {"dates": "excel"}, **MARCH)
    assert list(log["time"]) == [10, 12, 40]


def test_names_that_lost_their_zeros_are_pointed_out():
    log = br.read_events(
        log_of(**{"7": [1], "10": [2]}), register=pd.DataFrame({"unit": ["007", "10"]}), end=5
    )
    assert "Are '7' in the register?" in said(log)


def test_a_column_of_installation_dates_gives_late_entry_as_the_option_does():
    frame = failures(a=[3, 11], b=[21]).assign(Installed=[day(-9), "", day(16)])
    assert list(br.read_events(frame, **MARCH)["time"]) == [10, 12, 20, 40, 0, 5, 15]
    by_option = br.read_events(failures(a=[3, 11]), installed=day(-9))
    assert rows(br.read_events(frame[:2])) == rows(by_option)
    with pytest.raises(br.InputError, match=r"row 2: installed is .*another date"):
        br.read_events(frame.assign(Installed=[day(-9), day(-8), day(16)]), **MARCH)
    with pytest.raises(br.InputError, match=r"columns\.installed has no use"):
        br.read_events(log_of(a=[1]).assign(Laid=day(1)), columns={"installed": "Laid"})
