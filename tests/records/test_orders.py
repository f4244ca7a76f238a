"""What orders cost, their modes by keywords, and patterns and comparisons in `where`."""

import numpy as np
import pandas as pd
import pytest

import bayes_rel as br
from bayes_rel.records.timeline import as_of
from bayes_rel.study.fits import FitPlan


def orders(**columns):
    count = len(next(iter(columns.values())))
    return pd.DataFrame({"unit": "A", "time": np.arange(count) + 1, "event": "failure"} | columns)


def costs_of(cells, **options):
    return br.read_events(orders(Sum=cells), columns={"cost": "Sum"}, **options)["cost"].tolist()


@pytest.mark.parametrize(
    ("cells", "sums"),
    [
        (["$1,234.50", "$ 12", "-$5", "$-6", "($7.25)", "$ -"], [1234.5, 12, -5, -6, -7.25, 0]),
        (["1.234,50 €", "12,00-", "EUR 3", "1.200,-", "8 CR"], [1234.5, -12, 3, 1200, -8]),
        (["$1,234", "$951", "USD 2,345"], [1234, 951, 2345]),
        (["1.234 €", "951 €"], [1234, 951]),
        (["₩1,200,000", "35,000원"], [1.2e6, 35e3]),
        (["CHF 1'200.–", "1 300.50"], [1200, 1300.5]),
        (["1.5k", "$2M", "-", ""], [1500, 2e6, 0, np.nan]),
        (["0", "-", "n/a", "4"], [0, np.nan, np.nan, 4]),
        ([1.5, -2.0, None, 1e-5], [1.5, -2, np.nan, 1e-5]),
    ],
)
def test_money_is_read_as_it_is_written(cells, sums):
    assert costs_of(cells) == pytest.approx(sums, nan_ok=True)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["$5", "$6", "€7"], r"row 3: cost is '€7', but others are in \$"),
        (["5", "TBD"], "row 2: cost is 'TBD', which is not a number"),
        (["5", "10-20"], "not a number"),
        (["1,234", "951"], "ambiguous"),
        (["", ""], "empty in every row"),
    ],
)
def test_what_is_no_money_is_refused(cells, message):
    with pytest.raises(br.InputError, match=message):
        costs_of(cells)


def test_a_header_alone_makes_a_cost_only_of_money():
    assert br.read_events(orders(**{"Cost ($)": ["$5", ""]}))["cost"][0] == 5
    assert br.read_events(orders(cost=["high", "low"]))["cost"].tolist() == ["high", "low"]
    notes = " ".join(br.read_events(orders(**{"Actual cost": [5], "Cost centre": [410]})).notes)
    assert "'Actual cost' give what each order cost" in notes and "'Cost centre' give" not in notes


def test_no_money_is_lost_where_rows_are_merged_joined_or_split():
    merged = br.read_events(orders(cost=[1, 20, None, 4], mode=[*"abcd"]), merge_within=2)
    assert merged.to_frame()[["cost", "mode"]].to_numpy().tolist() == [[21, "b"], [4, "d"]]
    joined = br.read_events(orders(cost=[1, 20, 4], downtime=[1.5, 0.1, 0]))
    assert joined["cost"].tolist() == [21, 4]
    assert br.read_events(orders(cost=[6, 1], count=[3, 1]))["cost"].tolist() == [2, 2, 2, 1]
    assert np.nansum(as_of(joined, 1.2)["cost"]) == 21


def test_the_note_accounts_for_the_whole_file():
    rows = orders(cost=[100, 0, -10, None, 7, 50], event=[*["failure"] * 4, "x", "failure"])
    log = br.read_events(rows, events={"ignore": "x"}, end=5)
    (note,) = (note for note in log.notes if note.startswith("By 'cost'"))
    assert "4 orders cost 90: 1 cost nothing; 1 are credits, for -10; 1 have no" in note
    assert "hold 57 more" in note


def test_the_lines_of_one_order_in_a_workbook_add_up(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["unit", "time", "cost"], ["A", 1, 10], [None, None, 5.5], ["A", 2, 7]):
        book.active.append(row)
    for cells in ("A2:A3", "B2:B3"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "log.xlsx")
    assert br.read_events(tmp_path / "log.xlsx")["cost"].tolist() == [15.5, 7]


TEXTS = ["HYD. leak", "Engine hose", "those lights", "final  drive/LH", "", "hydraulic engine"]
MODES = {"hydraulics": ["hose", "hyd*"], "engine": "engine", "travel": ["Final drive"]}


def test_modes_come_from_whole_words_and_the_rest_are_counted():
    log = br.read_events(orders(Text=TEXTS), columns={"description": "Text"}, modes=MODES, end=9)
    expected = ["hydraulics", "hydraulics", "other", "travel", "", "hydraulics", ""]
    assert log["mode"].tolist() == expected
    notes = " ".join(log.notes)
    assert "engine (0)" in notes and "2 fit several" in notes and "2 orders (33%)" in notes
    recorded = orders(description=TEXTS[:2], mode=["seal", ""])
    assert br.read_events(recorded, modes=MODES)["mode"].tolist() == ["seal", "hydraulics"]
    with pytest.raises(br.InputError, match="'description' is missing"):
        br.read_events(orders(Text=TEXTS), modes=MODES)


@pytest.mark.parametrize("modes", [{"a": "x", "b": "y"}, ["a", "b"]])
def test_competing_risks_take_modes_as_words_or_as_names(modes, tmp_path):
    columns = {"description": [*"xyxy"]} if isinstance(modes, dict) else {"mode": [*"abab"]}
    orders(**columns).to_csv(tmp_path / "log.csv", index=False)
    plan = FitPlan.of_file(tmp_path / "log.csv", {"model": "competing-risks", "modes": modes})
    assert plan.problem.records["mode"].tolist() == [*"abab"]


FILTERED = orders(
    Text=["Pump seal", "fan", "feed PUMP [2]", ">5 years", ""],
    Cost=["$1,500.00", "$2,000.00", "$2,500.00", "$0.00", ""],
    Done=["13/01/2021 10:00", "01/02/2021 09:00", "02/02/2021 00:00", "", ""],
)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({"Text": "*pump*"}, [1, 3]),
        ({"Text": ["pump*", "fan"]}, [1, 2]),
        ({"Text": "*[2]"}, [3]),
        ({"Text": ">5 years"}, [4]),
        ({"Text": ["!=*pump*", "!="]}, [2, 4]),
        ({"Cost": ">2000"}, [3]),
        ({"Cost": [">=1500", "<2500"]}, [1, 2]),
        ({"Cost": [0, ">2000"]}, [3, 4]),
        ({"Cost": "<>0", "Text": "*"}, [1, 2, 3]),
        ({"Done": "<=2021-02-01"}, [1, 2]),
        ({"Done": ">2021-02-01 08:00"}, [2, 3]),
    ],
)
def test_where_takes_patterns_and_comparisons(where, kept):
    assert br.read_events(FILTERED, where=where)["time"].tolist() == kept


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"Cost": ">2,000"}, "with a plain number"),
        ({"Text": ">3"}, "not a number"),
        ({"Cost": ">1e9"}, "no row meets"),
        ({"Text": "*valve*"}, "no row has"),
    ],
)
def test_where_refuses_what_it_cannot_compare(where, message):
    with pytest.raises(br.InputError, match=message):
        br.read_events(FILTERED, where=where)


def test_check_finds_the_total_cost(command, tmp_path):
    rows = orders(**{"Labour cost": [1, 2], "Total cost": ["$3", "$4"], "Cost center": [7, 7]})
    rows.to_csv(tmp_path / "log.csv", index=False)
    code, out, _ = command("check", tmp_path / "log.csv")
    assert code == 0 and "columns.cost=Total cost" in out.splitlines()[-1]
