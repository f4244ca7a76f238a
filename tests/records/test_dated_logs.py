import datetime

import numpy as np
import pandas as pd
import pytest

import bayes_rel as br
from bayes_rel.records.parsing.sheet import DOWNTIME
from bayes_rel.records.table import unshown
from tests.support import log_of

DAYS = [
    datetime.datetime(2021, 3, 4),
    datetime.datetime(2021, 3, 9),
    datetime.datetime(2021, 4, 25),
]


def rows(log):
    return list(log.to_frame()[["unit", "time", "event"]].itertuples(index=False, name=None))


def dated(texts, **options):
    return br.read_events(
        log_of(a=list(zip(texts, ["start", "failure", "end"], strict=True))), **options
    )


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y. %m. %d.",
        "%Y년 %m월 %d일",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%m/%d/%y",
        "%d-%b-%y",
        "%d %B %Y",
        "%b %d, %Y",
        "%A, %B %d, %Y",
        "%d%b%Y",
        "%Y-%m-%dT%H:%M:%SZ",
        "%m/%d/%Y %I:%M %p",
        "%Y-%m-%d %H:%M:%S.%f",
        "%d/%m/%Y %H:%M +0900",
    ],
)
def test_dates_in_the_usual_forms(form):
    assert dated([day.strftime(form) for day in DAYS])["time"].tolist() == [0, 5, 52]


def test_dates_from_dataframes_workbooks_and_excels_day_numbers(tmp_path):
    frame = log_of(a=list(zip(DAYS, ["start", "failure", "end"], strict=True)))
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    for log in (
        br.read_events(frame),
        br.read_events(tmp_path / "log.xlsx"),
        dated([44259, 44264, 44311], dates="excel"),
    ):
        assert log["time"].tolist() == [0, 5, 52] and log.time_unit == "days"


def test_time_zones_count_real_time():
    times = ["2021-03-27T12:00+01:00", "2021-03-28T12:00+02:00", "2021-03-28 22:30 UTC"]
    assert dated(times, time_unit="h")["time"].tolist() == [0, 23, 35.5]
    assert dated(times, time_unit="h", end="2021-03-28 14:00")["time"].tolist() == [0, 23, 25]
    with pytest.raises(br.InputError, match="row 3: some times have a time zone"):
        dated([*times[:2], "2021-03-29"])


def test_day_or_month_first_is_refused_unless_one_date_or_the_option_settles_it():
    times = ["03/04/2021", "05/04/2021", "11/04/2021"]
    with pytest.raises(
        br.InputError, match=r'row 1: the dates are ambiguous.*dates = "day-first" or "month-first"'
    ):
        dated(times)
    assert dated([*times[:2], "25/04/2021"])["time"].tolist() == [0, 2, 22]
    assert dated(times, dates="month-first")["time"].tolist() == [0, 61, 245]
    with pytest.raises(br.InputError, match="is not a date like the others"):
        dated(["25/04/2021", "04/26/2021", "27/04/2021"])
    with pytest.raises(br.InputError, match="row 2: time is '2021-02-30'"):
        dated(["2021-02-01", "2021-02-30", "2021-03-05"])


def test_end_closes_every_unit_and_drops_later_rows():
    log = log_of(
        a=[("2021-03-04", "start"), "2021-03-09"],
        b=[("2021-03-08", "start")],
        c=[("2021-03-01", "start"), ("2021-03-02", "end")],
    )
    read = br.read_events(log, end=datetime.date(2021, 3, 6))
    assert rows(read) == [("a", 0, "start"), ("a", 2, "end"), ("c", 0, "start"), ("c", 1, "end")]
    assert "Left out 2 rows after end." in read.notes


def test_the_clock_starts_at_a_start_row_else_at_start_else_with_the_log():
    log = log_of(a=[("2021-03-04", "start"), "2021-03-09"], b=["2021-03-05", "2021-03-08"])
    assert rows(br.read_events(log, start="2021-03-01"))[1:] == [
        ("a", 5, "failure"),
        ("a", 5, "end"),
        ("b", 0, "start"),
        ("b", 4, "failure"),
        ("b", 7, "failure"),
        ("b", 8, "end"),
    ]
    assert [time for _, time, _ in rows(br.read_events(log))[3:]] == [0, 1, 4, 5]
    alone = br.read_events(log[log["unit"] == "b"])
    assert rows(alone)[:2] == [("b", 0, "start"), ("b", 3, "failure")]
    assert any("only starts its clock" in note for note in alone.notes)
    with pytest.raises(br.InputError, match=r"row 3.*before start"):
        br.read_events(log, start="2021-03-06")


def test_a_unit_whose_rows_are_all_ignored_still_counts():
    log = log_of(a=[("2021-03-05", "PM01")], b=[("2021-03-06", "PM06")])
    read = br.read_events(
        log, events={"failure": ["pm01"], "ignore": "PM06"}, start="2021-03-01", end="2021-03-11"
    )
    assert rows(read)[-2:] == [("b", 0, "start"), ("b", 10, "end")]


def test_downtime_is_taken_off_later_times():
    log = log_of(a=[10, (10, "pm"), 30, (31, "end")]).assign(downtime=[2, 3, 4, None])
    assert br.read_events(log)["time"].tolist() == [10, 10, 25, 25]


def test_a_failure_within_an_outage_joins_it_and_pm_waits_for_its_end():
    log = log_of(a=[10, 12, (13, "pm"), 19, 30, (40, "end")], b=[5, 6, (7, "end")])
    found = br.read_events(log.assign(downtime=[4, 6, 7, 0.5, None, None, 3, 1, None]))
    # The first outage lasts from 10 to 18, and the PM holds the unit until 20.
    assert found["event"].tolist() == ["failure", "pm", "failure", "end", "failure", "end"]
    assert found["time"].tolist() == [10, 10, 20, 30, 5, 5]
    assert unshown(found, DOWNTIME)[[0, 1, 2, 4]] == pytest.approx([8, 2, np.nan, 3], nan_ok=True)
    assert "3 failures began while the unit was down" in " ".join(found.notes)


def test_merge_within_measures_from_the_last_kept_event_of_the_kind():
    log = log_of(a=[10, 10, 11, (11, "pm"), 12, 13, (20, "end")], b=[11])
    assert br.read_events(log, merge_within=2)["time"].tolist() == [10, 11, 13, 20, 11]
    assert br.read_events(log, merge_within=0)["time"].tolist() == [10, 11, 11, 12, 13, 20, 11]


def test_times_between_failures_add_up_in_the_files_order():
    assert br.read_events(pd.DataFrame({"time": [30, 5, 12]}), gaps=True)["time"].tolist() == [
        30,
        35,
        47,
    ]
    with pytest.raises(br.InputError, match="set gaps = true"):
        br.read_events(log_of(a=[30, 5, (12, "end")]))


def test_a_header_in_another_unit_than_the_studys_is_refused():
    with pytest.raises(br.InputError, match="headed 'days', but time_unit is 'h'"):
        br.read_events(log_of(a=[1]).rename(columns={"time": "Time (days)"}), time_unit="h")


def test_excels_day_numbers_are_not_taken_for_ages_unasked():
    with pytest.raises(br.InputError, match="look like Excel's day numbers"):
        dated([44259, 44264, 44311])
    assert dated([44259, 44264, 44311], dates="none")["time"][0] == 44259


@pytest.mark.parametrize("typo", ["20220231", "00000000"])
def test_one_bad_compact_date_does_not_make_ages_of_the_rest(typo):
    with pytest.raises(br.InputError, match=f"row 3: time is '{typo}', which is not a date"):
        dated(["20210304", "20210309", typo])


def test_compact_stamps_are_dates():
    log = dated(["20210304000000", "20210304T1230", "20210305063000"], time_unit="h")
    assert list(log["time"]) == [0, 12.5, 30.5]


def test_a_stand_in_for_a_date_is_refused_unless_end_closes_it():
    texts = ["2021-03-04", "2021-03-09", "9999-12-31"]
    with pytest.raises(br.InputError, match=r"row 3.*stand-in"):
        dated(texts)
    assert list(dated(texts, end="2021-03-14")["time"]) == [0, 5, 10]
    with pytest.raises(br.InputError, match=r"row 1.*stand-in"):
        dated(["1900-01-01", "2021-03-09", "2021-03-14"], end="2021-03-14")


@pytest.mark.parametrize(
    ("header", "half_a_day"),
    [
        ("downtime", 0.5),
        ("Downtime (h)", 12),
        ("downtime [min]", 720),
        ("downtime", "12:00"),
        ("downtime", pd.Timedelta(hours=12)),
    ],
)
@pytest.mark.parametrize("times", [DAYS, [0, 5, 52]])
def test_downtime_is_read_in_its_own_unit(header, half_a_day, times):
    frame = log_of(a=list(zip(times, ["start", "failure", "end"], strict=True)))
    log = br.read_events(frame.assign(**{header: [None, half_a_day, None]}), time_unit="days")
    assert list(log["time"]) == [0, 5, 51.5]


def test_units_that_cannot_be_matched_are_refused():
    frame = log_of(a=[(5, "failure"), (52, "end")])
    with pytest.raises(br.InputError, match="but the times have none"):
        br.read_events(frame.assign(**{"downtime (h)": 1}))
    lives = pd.DataFrame({"time (h)": [1000], "failed": 1, "entry (days)": 20})
    with pytest.raises(br.InputError, match="time is headed 'h', but entry is headed 'days'"):
        br.read_lifetimes(lives)
    counts = pd.DataFrame({"unit": ["a"], "failures": 1, "exposure (years)": 20})
    with pytest.raises(br.InputError, match="exposure is headed 'years', but time_unit is 'h'"):
        br.read_counts(counts, time_unit="h")


@pytest.mark.parametrize(("end", "downtime"), [("2021-12-31 23:59:59", 0), ("2021-12-31", 0.013)])
def test_ties_of_a_log_dated_by_day_are_within_a_day(end, downtime, tmp_path):
    days = ["2021-02-03", "2021-02-03", "2021-04-07", "2021-06-20", "2021-08-01"]
    frame = log_of(a=[(day, "failure") for day in days]).assign(downtime=[0, 0, downtime, 0, 0])
    log = br.read_events(frame, start="2021-01-01", end=end)
    fit, by_day = (br.VirtualAge(repair="renewal", resolution=r).fit_mle(log) for r in (None, 1))
    assert fit.parameters == by_day.parameters
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").summary().equals(by_day.summary())
    with pytest.raises(br.InputError, match="describe different things"):
        br.compare(fit, br.VirtualAge(repair="renewal", resolution=0.01).fit_mle(log))


@pytest.mark.parametrize("header", ["Outage hours", "Outage_h", "Dauer (Std.)", "Stop (in hours)"])
def test_a_header_may_name_its_unit_in_words(header):
    frame = log_of(a=list(zip(DAYS, ["start", "failure", "end"], strict=True)))
    log = br.read_events(frame.assign(**{header: [0, 12, 0]}), columns={"downtime": header})
    assert list(log["time"]) == [0, 5, 51.5]


def test_compact_dates_that_were_saved_as_floats():
    assert list(dated(["20210304.0", "20210309.0", "20210425.0"])["time"]) == [0, 5, 52]


@pytest.mark.parametrize("column", ["unit", "mode"])
def test_a_spreadsheets_error_is_no_name(column):
    frame = log_of(a=[1, 2]).assign(mode=["seal", "#N/A"])
    assert list(br.read_events(frame)["mode"]) == ["seal", ""]
    with pytest.raises(br.InputError, match=f"row 2: {column} is '#REF!'"):
        br.read_events(frame.assign(**{column: ["a", "#REF!"]}))


def test_a_scaled_unit_is_never_taken_for_the_plain_one():
    counts = pd.DataFrame({"unit": ["a"], "failures": 1, "exposure (1000 h)": 20})
    assert "headed '1000 h'" in br.read_counts(counts).notes[0]
    with pytest.raises(br.InputError, match="headed '1000 h', but time_unit is 'hours'"):
        br.read_counts(counts, time_unit="operating hours")
