"""Tables that could be read without complaint, and wrongly."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_rel as br
from tests.records.test_exports import MARCH, failures, said
from tests.records.test_saved_forms import read

LIVES = pd.DataFrame({"time": [6, 13, 22, 45, 60], "failed": [1, 1, 1, 0, 0]})


def book_of(rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    return book


def saved(book):
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("header", "cells", "question"),
    [
        ("quantity", [2, 3, 4, 300, 200], "count the items"),
        ("Stück", [1, 1, 1, 300, 200], "count the items"),
        ("Valid", ["y", "y", "n", "y", "y"], "mark rows"),
        ("remark", list("abcde"), None),
        ("load", [1.5, 2, 3, 4, 5], None),
    ],
)
def test_an_unused_column_is_named_and_questioned_if_it_may_count_or_flag(header, cells, question):
    named, *asked = br.read_lifetimes(LIVES.assign(**{header: cells})).notes
    assert named == f"Columns that are not used: {header!r}."
    assert [question in note for note in asked] == ([True] if question else [])


def test_so_are_columns_that_lose_to_another_or_have_no_header(tmp_path):
    lives = read("lifetimes", tmp_path, "age,time,failed,\n5,7,1,x\n", columns={"time": "age"})
    assert "not used: 'time', 'column 4'" in said(lives)
    assert "'time'" in said(read("lifetimes", tmp_path, "lower,upper,time\n5,7,1\n"))
    assert "'site'" in said(read("counts", tmp_path, "unit,failures,exposure,site\na,1,5,N\n"))
    assert "tell failures from other work" in said(
        br.read_events(failures(a=[3, 4]).assign(Work=["Repair", "Inspection"]), **MARCH)
    )


def test_a_fit_warns_only_of_the_columns_that_it_does_not_use():
    frame = LIVES.assign(**{"Is hot": [1, 0, 1, 0, 1], "it's, 'odd'": "x"})
    warnings = " ".join(br.Lifetime(covariates=["is_hot"]).fit_mle(frame).warnings)
    assert "odd" in warnings and "Is hot" not in warnings
    assert "Does the column 'Is hot'" in " ".join(br.Lifetime().fit_mle(frame).warnings)


def test_censored_is_the_reverse_of_failed_and_is_questioned_in_its_place():
    frame = pd.DataFrame({"time": LIVES["time"], "Censored": 1 - LIVES["failed"]})
    assert br.read_lifetimes(frame).digest == br.read_lifetimes(LIVES).digest
    parts = br.read_component_lives(frame.assign(system="s", time=[1, 2, 3, 4, 4]))
    assert list(parts["failed"]) == [1, 1, 1, 0, 0]
    assert "columns.censored" in said(br.read_lifetimes(frame, columns={"failed": "Censored"}))
    assert "columns.failed" in said(br.read_lifetimes(LIVES, columns={"censored": "failed"}))


@pytest.mark.parametrize("key", ["failed", "censored"])
@pytest.mark.parametrize("words", [("F", "S"), ("failed", "suspended")])
def test_words_that_speak_for_themselves_are_never_reversed(key, words):
    lives = br.read_lifetimes(pd.DataFrame({"time": [1, 2], "cens": words}), columns={key: "cens"})
    assert list(lives["upper"]) == [1, np.inf] and not lives.notes


@pytest.mark.parametrize("title", ["", "System\n", "Exported,2018-04-01\n"])
def test_a_word_in_a_cell_or_a_title_does_not_make_its_row_the_header(title, tmp_path):
    text = f"{title}pump,why,day,by\n" + "P,Leak,2018-01-01,a\nP,Repair,2018-02-01,Unit\n" * 2
    for table in ("events", "component lives"):
        with pytest.raises(br.InputError, match="the file has 'pump', 'why', 'day', 'by'"):
            read(table, tmp_path, text)


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_number_is_never_parsed_again(decimal, tmp_path):
    cells = [1.125, 2.375, "3,5", 12]
    frame = pd.DataFrame({"time": cells, "failed": 1, "load": cells})
    content = saved(book_of([list(frame), *frame.to_numpy().tolist()]))
    for lives in (
        br.read_lifetimes(frame, decimal=decimal),
        read("lifetimes", tmp_path, content, decimal=decimal),
    ):
        assert list(lives["lower"]) == list(map(float, lives["load"])) == [1.125, 2.375, 3.5, 12]


def test_a_date_is_never_parsed_again():
    times = [datetime.datetime(2021, 3, 4), "03/25/2021", datetime.date(2021, 3, 5)]
    log = br.read_events(pd.DataFrame({"unit": "a", "time": times}), **MARCH)
    assert list(log["time"]) == [0, 3, 4, 24, 30]
    summer = pd.to_datetime(["2021-03-27 12:00", "2021-03-28 12:00"]).tz_localize("Europe/Berlin")
    assert (
        br.read_events(pd.DataFrame({"unit": "a", "time": summer}), time_unit="h")["time"][1] == 23
    )


def test_dates_that_a_spreadsheet_converted_by_halves_are_questioned():
    times = [*(datetime.date(2021, month, 3) for month in (4, 9, 11)), "25/03/2021"]
    assert "swap day and month" in said(br.read_events(pd.DataFrame({"unit": "a", "time": times})))


def test_a_duration_keeps_its_length_under_any_header(tmp_path):
    long, short = datetime.timedelta(hours=36), datetime.time(6)
    rows = [
        ["unit", "time", "Downtime (min)"],
        ["a", "2021-03-03", long],
        ["a", "2021-03-09", short],
    ]
    assert read("events", tmp_path, saved(book_of(rows)), **MARCH)["time"][-1] == 28.25
    lives = pd.DataFrame({"time": pd.to_timedelta([36, 0.0001], "h"), "failed": 1})
    assert list(br.read_lifetimes(lives, time_unit="h")["lower"]) == pytest.approx([36, 0.0001])
    assert br.read_lifetimes(lives)["lower"][0] == 1.5
    with pytest.raises(br.InputError, match="numbers of no known unit"):
        br.read_lifetimes(lives.assign(entry=1e-9))


def test_a_merged_cell_holds_for_its_range(tmp_path):
    rows = [
        ["Lives"],
        ["lower", "upper"],
        [1, 9],
        [2],
        [3],
        [4],
        [5, 6],
        [],
        [7],
        ["By the planner"],
    ]
    merged = ["A1:B1", "B3:B5", "A7:A8", "B7:B8", "A9:B9", "A10:B10"]
    lives = read("lifetimes", tmp_path, saved(book_of(rows, merged)))
    assert list(lives["upper"]) == [9, 9, 9, np.inf, 6, 7]


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    book = book_of([["time", "failed", "count"], [1, 1, 1]])
    shown = book.create_sheet("Now")
    for row in (["time", "failed"], [2, 1]):
        shown.append(row)
    book.active, book["Sheet"].sheet_state = 1, "hidden"
    lives = read("lifetimes", tmp_path, saved(book))
    assert list(lives["lower"]) == [2] and "hidden sheets: 'Sheet'" in said(lives)
    assert list(read("lifetimes", tmp_path, saved(book), sheet="Sheet")["lower"]) == [1]


def with_cell(xml, *, calculated):
    """A workbook of one life, whose `upper` is written so."""
    with (
        zipfile.ZipFile(io.BytesIO(saved(book_of([["lower", "upper"], [0, 9], [5, 9]])))) as book,
        zipfile.ZipFile(buffer := io.BytesIO(), "w") as changed,
    ):
        for name in book.namelist():
            text = re.sub('<c r="B3".*?</c>', xml, book.read(name).decode())
            changed.writestr(name, text.replace('fullCalcOnLoad="1"', "") if calculated else text)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("xml", "calculated"),
    [
        ('<c r="B3" t="str"><f>A3+2</f></c>', True),
        ('<c t="n" s="0" r="B3"><f>A3+2</f><v/></c>', True),
        ('<c>\n  <f t="shared" si="0"/>\n</c>', True),
        ('<c r="B3" t="b"><f>A3</f><v></v></c>', True),
        ("<c r='B3' t='e'><f>A3</f></c>", True),
        ('<c r="B3" t="str"><f>A3+2</f><v></v></c>', False),
        ('<c r="B3"><f>A3+2</f><v>0</v></c>', False),
    ],
)
def test_a_formula_without_a_saved_value_is_refused_however_it_is_marked(xml, calculated, tmp_path):
    with pytest.raises(br.InputError, match="row 3: upper is '#FORMULA"):
        read("lifetimes", tmp_path, with_cell(xml, calculated=calculated))


@pytest.mark.parametrize(
    ("saved_value", "upper"), [("><f>A3+2</f><v>7</v>", 7), (' t="str"><f>""</f><v></v>', np.inf)]
)
def test_a_formula_with_one_is_read(saved_value, upper, tmp_path):
    content = with_cell(f'<c r="B3"{saved_value}</c>', calculated=True)
    assert read("lifetimes", tmp_path, content)["upper"][1] == upper


def test_a_broken_table_does_not_pass_as_a_models_other_one():
    frame = pd.DataFrame({"system": "s", "time": [5, 9], "failed": [0, 1]})
    with pytest.raises(br.InputError, match="ends before its system's does"):
        br.LoadSharing().read(frame)
