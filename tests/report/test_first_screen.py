"""The answer's order, the three kinds of warning, and what downloads."""

import base64
import csv
import html
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_rel as br
from bayes_rel.core.errors import FailedCheck, Note
from bayes_rel.report.downloads import csv_link, workbook_link
from bayes_rel.report.sections import Table
from bayes_rel.system.results.history import middling_history

STUDY = """
currency = "EUR"
[fits.seals]
data = "seals.csv"
model = "minimal"
baseline = "exponential"
[fits.spare]
data = "seals.csv"
model = "minimal"
baseline = "exponential"
[components.seal]
fit = "seals"
repair_time = 2
repair_cost = 100
[components.motor]
life = { dist = "exponential", mean = 400 }
repair_time = 1
[gates]
top = { or = ["seal", "motor"] }
[simulation]
horizon = 100
draws = 50
replications = 200
[decisions.stock]
policy = "spares"
fit = "seals"
horizon = 100
service_level = 0.9
"""


@pytest.fixture
def study(tmp_path):
    """Its seals fail like clockwork, which no constant rate fits. No row says when they end."""
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(10 * np.arange(60) + np.arange(60) % 3, "D")
    pd.DataFrame({"unit": "S1", "time": days}).to_csv(tmp_path / "seals.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_each_warning_is_given_once_as_what_it_is(study, command):
    out = study.parent / "out"
    for _ in ("fitted", "reused"):
        _, printed, warned = command("run", study, "-o", out)
        page = html.unescape((out / "report.html").read_text(encoding="utf-8"))
        failed, caution, note = "depart from this fit", "Set end if it ran on", "Times are dates"
        marks = ["Expected cost", 'class="failed"', failed, "What to do", "failed above"]
        marks += ["How far to trust it", 'class="cautions"', caution, 'class="notes"', note]
        places = [page.index(mark) for mark in [*marks, "The detail"]]
        assert places == sorted(places)
        assert [page.count(text) for text in (failed, caution, note)] == [1, 1, 1]
        assert "No check of the fits failed" not in page

        told = re.findall(rf"^(.*?): seals, spare: .*({failed}|{caution}|{note})", warned, re.M)
        assert told == [("Warning, a check failed", failed), ("Warning", caution), ("Note", note)]
        assert printed.startswith(
            "The data run to 2021-08-15.\nWhat to expect:\n  The expected cost"
        )


def test_a_saved_fit_keeps_the_kinds_of_its_warnings(study):
    model = br.VirtualAge(baseline="exponential", repair="minimal")
    fit = model.fit_mle(br.read_events(study.with_name("seals.csv")))
    fit.save(study.with_name("fit.nc"))
    kinds = [*map(type, br.load(study.with_name("fit.nc")).warnings)]
    assert kinds == [*map(type, fit.warnings)] and set(kinds) == {str, Note, FailedCheck}


def _content(link):
    return base64.b64decode(link.partition(",")[2])


NAMES = ["=SUM(A1)", "007", "@x", "+1", "http://a.b", "급수\x01"]
TABLE = Table(
    "a/b: [x]?",
    ["", "=Mean", "Interval", "Share", "Kind"],
    [[name, "−1,234.5", "1e−5 to 2", "25% (10% to 40%)", name] for name in NAMES]
    + [["last", "–", "–", "under 1%", "1"]],
)
HEADER = ["=Mean", "Interval: from", "Interval: to", "Share", "Share: from", "Share: to", "Kind"]


def test_a_workbook_has_figures_as_numbers_and_names_as_text():
    (sheet,) = openpyxl.load_workbook(io.BytesIO(_content(workbook_link([("'Fit", TABLE)]))))
    _, header, *rows = sheet.values
    assert list(header[1:]) == HEADER
    assert [row[0] for row in rows[:5]] == [row[-1] for row in rows[:5]] == NAMES[:5]
    assert rows[0][1:-1] == (-1234.5, 1e-5, 2, 0.25, 0.1, 0.4)
    assert rows[-1] == ("last", None, None, None, *["under 1%"] * 3, "1")
    assert all(cell.data_type != "f" and not cell.hyperlink for row in sheet for cell in row)


def test_no_text_in_a_csv_is_a_formula():
    header, *rows = csv.reader(io.StringIO(_content(csv_link(TABLE)).decode("utf-8-sig")))
    assert header[1] == "'=Mean"
    assert [row[0] for row in rows[:-1]] == ["'=SUM(A1)", "007", "'@x", "'+1", *NAMES[4:]]
    assert [*map(float, rows[0][1:-1])] == [-1234.5, 1e-5, 2, 0.25, 0.1, 0.4]


def test_a_table_that_the_page_cuts_short_downloads_whole():
    frame = pd.DataFrame({"rate": np.arange(300) / 7}, pd.Index(map(str, range(300)), name="unit"))
    table = Table.of("All", frame)
    whole = pd.read_csv(io.BytesIO(_content(csv_link(table))))
    assert len(table.rows) < len(whole) == 300
    assert whole["rate"].tolist() == pytest.approx(frame["rate"].tolist(), rel=1e-12)


@pytest.mark.parametrize("join", [br.Or, br.series])
def test_the_diagram_is_coloured_by_loss_beside_a_history(join, tmp_path):
    # Nothing is left to chance: "a" is down from 30 to 33, and "b" from 53 to 54.
    a, b = (
        br.Component(x, br.Constant(t), repair_time=d) for x, t, d in [("a", 30, 3), ("b", 50, 1)]
    )
    forecast = br.System(join(a, b)).simulate(60, draws=2, replications=2, seed=1)
    outages = middling_history(forecast)
    assert sorted(outages[["element", "start", "end"]].to_numpy().tolist()) == [
        ["a", 30, 33],
        ["b", 53, 54],
        ["system", 30, 33],
        ["system", 53, 54],
    ]
    page = br.write_report(forecast, tmp_path / "report.html").read_text(encoding="utf-8")
    assert {"a 75%", "b 25%", "One simulated future"} <= {*re.findall(r">([^<]*)</text>", page)}
