"""`bayes-rel check` leads from a raw export to a command that works."""

import datetime
import json
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest

from bayes_rel.cli import _table_of
from bayes_rel.study.checking import writing
from tests.records.test_misreads import book_of
from tests.support import shared


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def last_command(text):
    program, *words = shlex.split(text.splitlines()[-1])
    assert program == "bayes-rel"
    return words


def options_in(text):
    words = last_command(text)
    return _table_of([words[i + 1] for i, word in enumerate(words) if word == "--set"])


@pytest.fixture
def guided(command):
    """Check a raw export, and run the command printed. Gives the guesses and the output."""

    def run(*arguments):
        code, _, err = command("check", *arguments)
        assert code == 2
        code, out, _ = command(*last_command(err))
        assert code == 0
        return options_in(err), out

    return run


def test_a_unit_of_measure_is_not_taken_for_the_asset(guided, tmp_path):
    (tmp_path / "sap.csv").write_text(
        "Order;Equipment;Began;Breakdown duration;Unit\n1;71;14.03.2021;1,5;H\n"
        "2;72;15.04.2021;45;MIN\n3;71;16.05.2021;2;H\n"
    )
    options, out = guided("sap.csv")
    assert options["columns"]["unit"] == "Equipment" and "2 units, 3 failures" in out
    assert (options["columns"]["downtime"], options["downtime_unit"]) == (
        "Breakdown duration",
        "Unit",
    )


def test_two_times_of_day_on_one_date_are_an_outage(guided, tmp_path):
    times = [datetime.time(8), datetime.datetime(1900, 1, 1)]
    rows = [["a", datetime.date(2021, 3, 14), datetime.time(6), time] for time in times]
    book_of([["unit", "Day", "From", "To"], *rows]).save(tmp_path / "shifts.xlsx")
    columns = guided("shifts.xlsx")[0]["columns"]
    assert columns == {"time": ["Day", "From"], "restored": ["Day", "To"]}


def orders(count=60):
    dates = pd.Timestamp("2020-01-13") + pd.to_timedelta(7 * np.arange(count), "D")
    return pd.DataFrame(
        {
            "ORDERID": 5000 + np.arange(count),
            "UNITS_IMPACTED": np.resize(["", "", "0-50"], count),
            "System": "cooling",
            "Due date": dates + pd.Timedelta(days=3),
            "Start date": dates,
            "ASSETID": np.resize([11, 12, 13, 14, 15], count),
            "Why": np.resize(["Repair", "Leak", "Planned service"], count),
            "Back on": dates + pd.Timedelta(days=1),
        }
    )


def test_columns_are_judged_by_their_values_too(guided):
    orders().to_csv("orders.csv", index=False)
    options, out = guided("orders.csv")
    assert options["columns"] == {
        "unit": "ASSETID",
        "time": "Start date",
        "event": "Why",
        "restored": "Back on",
    }
    assert "5 units, 40 failures, 20 PM actions" in out and last_command(out)[0] == "forecast"


def test_a_register_and_its_log_find_each_other(guided, command, tmp_path):
    orders().to_csv("orders.csv", index=False)
    assets = {"Size": range(8), "No.": range(11, 19), "Install date": "2010-05-01"}
    pd.DataFrame(assets).to_csv("assets.csv", index=False)
    for file in ("orders.csv", "assets.csv"):
        options, out = guided(file)
        assert options["register"]["columns"] == {"unit": "No.", "installed": "Install date"}
        assert "8 units, 40 failures" in out

    # In a study, the register's path is from the study's folder, as the log's is.
    (tmp_path / "plant").mkdir()
    for file in ("orders.csv", "assets.csv"):
        (tmp_path / file).rename(tmp_path / "plant" / file)
    (tmp_path / "plant" / "study.toml").write_text(out[out.index("[fits.") :].split("\n\n")[0])
    assert "8 units, 40 failures" in command("check", "plant/study.toml")[1]


def test_a_slow_forecast_is_offered_without_its_back_test(guided):
    orders().to_csv("orders.csv", index=False)
    pd.DataFrame({"unit": range(600), "installed": 1990}).to_csv("assets.csv", index=False)
    assert options_in(guided("orders.csv")[1])["backtest"] is False


def test_names_that_recur_in_several_systems_are_kept_apart(guided):
    frame = orders().drop(columns="Why")
    frame.assign(System=np.resize([1, 2], 60)).to_csv("mixed.csv", index=False)
    options, out = guided("mixed.csv")
    assert options["columns"]["unit"] == ["System", "ASSETID"] and "10 units" in out
    frame.assign(System=[1] * 20 + [2] * 40).to_csv("in turn.csv", index=False)
    options, out = guided("in turn.csv")
    assert options["where"] == {"System": 2} and "5 units, 40 failures" in out


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("Tag,Date,Time\na,2021-03-04,08:00\na,2021-03-04,09:30\n", "1 unit, 2 failures"),
        ("System,time\na,4\na,9\nb,3\n", "events table from t.csv: 2 units, 3 failures"),
        ("Serial,Hours,Suspended\na,5,0\nb,7,0\nc,9,1\n", "3 items, 2 failures"),
        ("unit,time,event\na,5,Pass\na,7,Fail\n", "1 unit, 2 tests, 1 failure"),
        ("car,km,count,event\nx,5,2,Replacement\nx,9,0,End\n", "1 unit, 2 failures"),
    ],
)
def test_other_shapes(text, found, guided, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    assert found in guided("t.csv")[1]


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("System,time,failed\na,5,1\na,7,1\nb,9,0\n", "lifetimes"),
        ("system,time,failed\na,5,1\na,7,1\nb,8,1\nb,9,0\n", "component lives"),
        ("System,unit,time\n1,a,5\n1,a,7\n2,b,8\n2,b,9\n", "events"),
        ("time,censored\n5,0\n7,1\n", "lifetimes"),
        ("unit,failures,exposure\na,1,5\n", "counts"),
        ("time,tested,failed\n1,5,1\n", "inspections"),
        ("group_size,k_failed,events\n4,1,3\n", "shocks"),
    ],
)
def test_each_table_is_known_for_what_it_is(text, table, command, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    assert command("check", "t.csv")[1].startswith(f"{table} table")


def test_a_broken_log_is_refused_as_a_log(command, tmp_path):
    (tmp_path / "t.csv").write_text("unit,time,event,repair\na,5,failure,good\na,9,end,\n")
    code, _, err = command("check", "t.csv")
    assert code == 2 and "unknown repair 'good'" in err and err.count("\n") == 1


def test_ambiguous_dates_are_not_guessed(command, tmp_path):
    (tmp_path / "t.csv").write_text("Tag,Date\na,03/04/2021\na,05/04/2021\n")
    err = command("check", "t.csv")[2]
    assert "ambiguous" in err and "dates" not in options_in(err)


def test_a_gap_in_the_recording_stands_out_but_a_quiet_season_does_not(command):
    days = pd.date_range("2018-01-01", "2021-12-31")
    is_lost = (days >= "2020-02-01") & (days < "2020-04-01")
    times = [pd.Timestamp("2009-05-05"), *days[~is_lost & (days.month != 7)]]
    pd.DataFrame({"unit": "a", "time": times}).to_csv("t.csv", index=False)
    out = command("check", "t.csv")[1]
    assert "2020  31   .   .  30  31  30   .  31  30  31  30  31" in out
    assert out.count("No failure") == 1 and "No failure from 2020-02 to 2020-03" in out
    assert {key: str(one) for key, one in options_in(out).items()} == {
        "since": "2018-01-01",
        "end": "2022-01-01",
        "unwatched": str([[datetime.date(2020, 2, 1), datetime.date(2020, 4, 1)]]),
    }


@pytest.mark.parametrize(
    "word", ["007", "7", "true", "it's $HOME", '"a"', "[x]", " a", "", "a=b.c"]
)
def test_any_text_survives_the_printed_command_and_block(word):
    options = {"columns": {"unit": word}, "where": {word.strip() or "k": [word, 7]}}
    assert options_in(writing.command("check", "my file.csv", options)) == options
    assert tomllib.loads(f"x = {writing.toml(options)}")["x"] == options


MAINS = [
    *("where.BREAK_TYPE=MAIN", "end=2023-01-01", "register.where.MATERIAL=CI"),
    "register.data={}/main_register.csv",
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "settings", "found"),
    [
        ("lanl.csv.xz", ["where.System=3"], "115 units, 299 failures"),
        ("elevator_outages.csv", [], "280 units"),
        ("main_breaks.csv", MAINS, "2,184 units, 1,388 failures"),
        ("cylinders.csv", [], "120 units, 206 failures"),
    ],
)
def test_public_exports_give_their_known_counts(file, settings, found, guided):
    path = shared(f"exports/{file}")
    flags = [word for one in settings for word in ("--set", one.format(path.parent))]
    assert found in guided(path, *flags)[1].splitlines()[0]


@pytest.mark.slow
def test_the_last_command_gives_a_forecast_report(guided, command, tmp_path):
    orders().to_csv("orders.csv", index=False)
    words = last_command(guided("orders.csv")[1])
    code, out, _ = command(*words, "--set", "backtest=false", "--json")
    assert code == 0 and len(json.loads(out)["units"]) == 5
    assert "ORDERID" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("file", "columns", "counted"),
    [
        ("pitfalls/start_stop.csv", {"unit": "id", "event": "status"}, None),
        ("usage/driverless_cars.csv", {"count": "failures", "exposure": "miles_per_day"}, None),
        ("counts/helicopter_grouped.csv", {}, "within"),
        ("counts/defrost_grouped.csv", {"at_risk": "at_risk"}, "within"),
    ],
)
def test_intervals_are_recognised(guided, file, columns, counted):
    options, out = guided(shared(file))
    assert options["columns"] == {"entry": "start", "time": "stop"} | columns
    assert options.get("counted") == counted and last_command(out)[0] == "forecast"


def test_counts_are_forecast_by_the_command_that_is_printed(guided, command, tmp_path):
    (tmp_path / "claims.csv").write_text(
        "From,To,Claims,In service\n0,3,31,900\n3,6,22,700\n6,9,14,450\n9,12,6,200\n"
    )
    code, out, _ = command(*last_command(guided("claims.csv")[1])[:-2], "--json")
    assert code == 0 and 10 < json.loads(out)["failures"]["mean"] < 30


@pytest.mark.parametrize("unit", ["", "unit,"])
def test_a_number_at_risk_is_not_taken_for_a_name(command, tmp_path, unit):
    rows = [f"{'a,' * bool(unit)}{row}" for row in ("3,31,900", "6,22,700", "9,14,450")]
    (tmp_path / "claims.csv").write_text("\n".join([f"{unit}time,count,at_risk", *rows]))
    options = options_in("".join(command("check", "claims.csv")[1:]))
    assert options == {"counted": "within", "columns": {"at_risk": "at_risk"}}


def test_a_duty_is_proposed(command, tmp_path):
    (tmp_path / "pumps.csv").write_text("unit,time,Duty\na,5,0.5\na,9,0.5\nb,7,0.25\n")
    assert options_in(command("check", "pumps.csv")[1]) == {"duty": "Duty"}


def test_a_meter_and_silent_months_are_proposed(command, tmp_path):
    days = pd.date_range("2020-01-01", "2022-12-31", freq="3D")
    days = days[(days < "2021-03-01") | (days >= "2021-09-01")]
    table = pd.DataFrame({"unit": "a", "time": days, "Odometer": 7 * np.arange(len(days))})
    table.to_csv(tmp_path / "van.csv", index=False)
    options = options_in(command("check", "van.csv")[1])
    assert options["columns"] == {"meter": "Odometer"}
    assert options["unwatched"] == [[datetime.date(2021, 3, 1), datetime.date(2021, 9, 1)]]
