"""What spreadsheets, maintenance systems and Parquet writers do to a log."""

import datetime
import io
import zipfile

import numpy as np
import pyarrow
import pytest
from openpyxl.utils.datetime import MAC_EPOCH
from pyarrow import parquet

import bayes_rel as br
from bayes_rel.records.parsing.sheet import DOWNTIME
from bayes_rel.records.table import unshown
from tests.records.test_exports import said
from tests.records.test_misreads import book_of, saved
from tests.records.test_saved_forms import read

MARCH = {"start": "2021-03-01", "end": "2021-12-31", "time_unit": "h"}
SECOND, NINTH = datetime.date(2021, 3, 2), datetime.date(2021, 3, 9)


def log_in(folder, content, **options):
    return read("events", folder, content, **MARCH, **options)


def hours_of_failures(log):
    return log["time"][log["event"] == "failure"].tolist()


def downtimes(log):
    return unshown(log, DOWNTIME)[log["event"] == "failure"].tolist()


def order_lines(*modes):
    header = ["unit", "time", "downtime (h)", "Part", "mode"]
    first = ["a", SECOND, 6, "seal", modes[0]]
    rows = [header, first, [None] * 3 + ["shaft", modes[1]], ["a", NINTH, 1, "seal", "leak"]]
    return saved(book_of(rows, ["A2:A3", "B2:B3", "C2:C3"]))


@pytest.mark.parametrize("where", [None, {"Part": ["seal", "shaft"]}])
@pytest.mark.parametrize("mode", [None, "leak"])
def test_an_order_merged_over_its_lines_is_one_event(tmp_path, mode, where):
    log = log_in(tmp_path, order_lines("leak", mode), where=where)
    assert downtimes(log) == [6, 1] and "further lines of one event: row 3" in said(log)


def test_a_lower_line_of_a_merged_order_can_be_chosen(tmp_path):
    assert downtimes(log_in(tmp_path, order_lines("leak", None), where={"Part": "shaft"})) == [6]


def test_rows_under_a_merged_unit_alone_are_each_an_event(tmp_path):
    rows = [["unit", "time"], ["a", SECOND], [None, SECOND], [None, NINTH]]
    assert hours_of_failures(log_in(tmp_path, saved(book_of(rows, ["A2:A4"])))) == [24, 24, 192]


def test_hidden_rows_are_named_for_their_own_sheet(tmp_path):
    book = book_of([["About"], ["Nothing"]])
    book.active.row_dimensions[2].hidden = True
    orders = book.create_sheet("Orders")
    for row in (["unit", "time"], ["a", SECOND], ["a", NINTH]):
        orders.append(row)
    assert "hidden" not in said(log_in(tmp_path, saved(book)))
    orders.row_dimensions[3].hidden = True
    log = log_in(tmp_path, saved(book))
    assert hours_of_failures(log) == [24, 192] and "filtered row like any other: row 3." in said(
        log
    )


def formatted(rows, number_format, *, from_1904=False):
    """A workbook whose last column has this format."""
    book = book_of(rows)
    if from_1904:
        book.epoch = MAC_EPOCH
    for row in book.active.iter_rows(min_row=2):
        row[-1].number_format = number_format
    return saved(book)


def outages(hours):
    return [["unit", "time", "downtime"], ["a", SECOND, 1.5 / 24], ["b", NINTH, hours / 24]]


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("number_format", ["h:mm", "[h]:mm"])
def test_a_time_format_keeps_the_days_and_the_sign(tmp_path, number_format, from_1904):
    for hours in (24, 27.25, 2000):
        content = formatted(outages(hours), number_format, from_1904=from_1904)
        assert downtimes(log_in(tmp_path, content)) == pytest.approx([1.5, hours])
    for hours in (-0.75, -30):
        with pytest.raises(br.InputError, match="row 3: downtime is negative"):
            log_in(tmp_path, formatted(outages(hours), number_format, from_1904=from_1904))


def test_times_of_day_that_a_database_put_on_a_date_do_not_gain_a_day(tmp_path):
    rows = [["unit", "time", "downtime"], ["a", SECOND, datetime.datetime(1900, 1, 1, 2)]]
    with pytest.raises(br.InputError, match="downtime is a date"):
        log_in(tmp_path, saved(book_of(rows)))


def ods_with(duration, row_attributes=""):
    def cells(*texts):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        return "".join(map(cell.format, texts))

    space = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{space}:{name}:1.0"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(content := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Log"><table:table-row>{cells("unit", "time", "downtime")}'
            f"</table:table-row><table:table-row{row_attributes}>{cells('a', '2021-03-02')}"
            f'<table:table-cell office:value-type="time" office:time-value="{duration}"/>'
            "</table:table-row></table:table></office:spreadsheet></office:body>"
            "</office:document-content>",
        )
    return content.getvalue()


def test_an_opendocument_sheet(tmp_path):
    assert downtimes(log_in(tmp_path, ods_with("PT126H45M00S"))) == [126.75]
    assert "hidden" in said(log_in(tmp_path, ods_with("PT01H00M00S", ' table:visibility="filter"')))
    with pytest.raises(br.InputError, match="downtime is negative"):
        log_in(tmp_path, ods_with("-PT00H45M00S"))


@pytest.mark.parametrize("from_1904", [False, True])
def test_24_00_is_the_next_midnight(tmp_path, from_1904):
    rows = [["unit", "Day", "Clock"], ["a", SECOND, 0.25], ["a", NINTH, 1]]
    content = formatted(rows, "hh:mm:ss", from_1904=from_1904)
    log = log_in(tmp_path, content, columns={"time": ["Day", "Clock"]})
    assert hours_of_failures(log) == [30, 216]


@pytest.mark.parametrize(("from_1904", "day"), [(False, 44_257), (True, 42_795)])
def test_day_numbers_count_from_the_workbooks_own_year(tmp_path, from_1904, day):
    rows = [["unit", "time"], ["a", day + 0.5], ["a", NINTH.isoformat()]]
    content = formatted(rows, "General", from_1904=from_1904)
    assert hours_of_failures(log_in(tmp_path, content, dates="excel")) == [36, 192]


def test_an_east_asian_built_in_format_is_a_date(tmp_path):
    book = book_of([["unit", "time"], ["a", 44_257]])
    book.active["B2"].number_format = "mm-dd-yy"
    original, content = zipfile.ZipFile(io.BytesIO(saved(book))), io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in original.namelist():
            copy.writestr(name, original.read(name).replace(b'numFmtId="14"', b'numFmtId="31"'))
    assert b'numFmtId="14"' in original.read("xl/styles.xml")
    assert hours_of_failures(log_in(tmp_path, content.getvalue())) == [24]


def test_an_outages_two_times_may_share_their_date(tmp_path):
    text = (
        "unit,Day,From,To\na,2021-03-02,07:00,09:15\nb,2021-03-03,22:00,01:00\nc,2021-03-04,5:00,\n"
    )
    log = log_in(tmp_path, text, columns={"time": ["Day", "From"], "restored": ["Day", "To"]})
    assert downtimes(log) == pytest.approx([2.25, 3, np.nan], nan_ok=True)
    assert "to end on the next day" in said(log)


@pytest.mark.parametrize("name", ["5.1E+12", "5,10003E+12"])
def test_names_that_a_spreadsheet_rounded_are_questioned(tmp_path, name):
    assert name in said(log_in(tmp_path, f"unit;time\n{name};2021-03-02\n"))
    assert "round" not in said(log_in(tmp_path, "unit;time\n5E-12;2021-03-02\n"))


SAP = "Equipment;time;downtime;Unit\n71;2021-03-02;1,5;H\n72;2021-03-03;45;MIN\n73;2021-03-04;;\n"


def test_each_downtime_may_have_its_own_unit(tmp_path):
    log = log_in(tmp_path, SAP, columns={"unit": "Equipment"}, downtime_unit="Unit")
    assert downtimes(log) == pytest.approx([1.5, 0.75, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (SAP, {}, "'Unit' holds units of measure"),
        (SAP, {"columns": {"unit": "Equipment"}}, "Set downtime_unit to 'Unit'"),
        (
            SAP.replace("MIN", "KG"),
            {"columns": {"unit": "Equipment"}, "downtime_unit": "Unit"},
            "row 3: Unit is 'KG'",
        ),
        ("unit,time\na,2021-03-02 10:00 IST\n", {}, "time zone 'IST'"),
        ("unit,time\na,3/14/2021 10:00:00 AM PST\n", {}, "time zone 'PST'"),
        ("unit,time\na,2021-03-02 10:00 Asia/Seoul\n", {}, "time zone 'Asia/Seoul'"),
        ("<!DOCTYPE html><table><tr><td>unit</td></tr></table>", {}, "web page"),
        ('<?xml version="1.0"?>\n<Workbook/>', {"sheet": 1}, "or XML"),
    ],
)
def test_the_true_cause_is_named(tmp_path, text, options, cause):
    with pytest.raises(br.InputError, match=cause):
        log_in(tmp_path, text, **options)


@pytest.mark.parametrize("zeros", ["", "000"])
def test_timestamps_are_questioned_as_ages(tmp_path, zeros):
    text = f"unit,time\na,1700000000{zeros}\na,1700086400{zeros}\n"
    assert "2023-11-14 22:13:20 UTC?" in said(read("events", tmp_path, text))
    assert "Unix" not in said(read("events", tmp_path, text, dates="none"))


@pytest.mark.parametrize(
    ("zone", "as_int96"), [(None, False), (None, True), ("Asia/Seoul", False), ("UTC", True)]
)
def test_a_far_date_in_parquet_means_no_removal(tmp_path, zone, as_int96):
    removed = np.array(["9999-12-31T23:59:59", "0001-01-01", "2021-03-11"], "datetime64[us]")
    stamps = pyarrow.array(removed).cast(pyarrow.timestamp("us", zone))
    table = pyarrow.table({"unit": ["a", "b", "c"], "removed": stamps})
    parquet.write_table(table, tmp_path / "assets", use_deprecated_int96_timestamps=as_int96)
    log = log_in(tmp_path, "unit,time\na,2021-03-02\n", register=tmp_path / "assets")
    ends = log["time"][log["event"] == "end"].tolist()
    assert ends == [305 * 24, 305 * 24, 240 + 9 * (zone == "Asia/Seoul")]
