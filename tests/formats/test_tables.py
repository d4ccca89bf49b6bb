import contextlib
import csv
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plcdiag.core.problems import InputError
from plcdiag.formats.tables import files as tables
from plcdiag.formats.tables.files import parse_table, render_table, safe_cell
from plcdiag.formats.tables.text import decode_text, tidy
from support.recordings import workbook

CLEAN = "tag,limit,unit\ntheta1,62.7,°C\nflow,5,kg/s\n"


def read(data, name="t.csv"):
    problems = []
    table = parse_table(name, data.encode() if isinstance(data, str) else data)
    rows = [(r.text("tag"), r.number("limit", None), r.text("unit")) for r in table.rows(problems, ["tag"])]
    return rows, problems


def refusal(data, name="t.csv"):
    with pytest.raises(InputError) as caught:
        read(data, name)
    return caught.value.problems[0]


SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons and decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Limits, as of May\n\n" + CLEAN,
    "padded title": "Limits,,\n,,\n" + CLEAN,
    "comment": "# Limits, by hand, in May, 2026\n" + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows and columns": ",tag,limit,unit,\n,theta1,62.7,°C,\n,,,,\n \n,flow,5,kg/s,\n",
    "spaces and case": 'Tag , LIMIT\xa0, "Unit"\n theta1\u200b, "62.7", °C\nflow, 5, kg/s',
    "xlsx": workbook(
        s=[["Limits"], [], ["tag", "limit", "unit"], ["theta1", 62.7, "°C"], ["flow", 5, "kg/s"]]
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(how):
    assert read(SAVED[how]) == ([("theta1", 62.7, "°C"), ("flow", 5, "kg/s")], [])


def test_row_numbers_are_those_of_the_spreadsheet():
    table = parse_table("t.csv", b'Title\n\na,b\n"two\nlines",1\n\nx,2\n')
    assert (table.header_row, list(table.row_numbers)) == (3, [4, 6])


def test_semicolons_in_every_description_are_not_the_separator():
    rows, _ = read("tag,unit\n" + "".join(f"t{n},check; then mend\n" for n in range(30)))
    assert rows[0] == ("t0", None, "check; then mend")


@pytest.mark.parametrize("rows", [[("1", "1;")], [("1", "1;"), ("1", "1|")], [("a\n#", "1;\n2;\n3;\n4")]])
def test_separators_inside_cells_do_not_outvote_the_header(rows):
    assert list(parse_table("t.csv", render_table("t.csv", ["w", "x"], rows)).cells) == rows


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_a_cells_own_apostrophe_is_kept(name):
    rows = [("'\t1",), ("' '#",), ("'\n#",), ("'=1",), ("'\t#",), ("```",)]
    assert list(parse_table(name, render_table(name, ["w"], rows)).cells) == rows


def test_a_name_may_hold_another_separator():
    assert parse_table("t.csv", render_table("t.csv", ["a;b", "c"], [["1;2", "3"]])).columns == ("a;b", "c")


def test_a_grid_with_numbers_in_its_header_may_have_a_title():
    assert parse_table("t.csv", b"Gain\n\nq,20,30\n0,1,2\n5,3,4\n").columns == ("q", "20", "30")


def test_other_numbers_settle_an_ambiguous_one():
    assert read("tag;limit\na;1,234\nb;0,5\n")[0][0][1] == 1.234
    _, [problem] = read("tag;limit\na;1,234\n")
    assert (problem.row, problem.column) == (2, "limit")
    assert "1,2340" in problem.remedy
    assert "may mean" in read("tag;limit\na;1.234\nb;0,5\n")[1][0].message


def test_a_column_of_seconds_may_repeat_its_unit():
    [row] = parse_table("t.csv", b"window_s,limit\n40 s,40 s\n").rows([])
    assert (row.number("window_s", None), row.number("limit", None)) == (40, None)


def test_a_row_of_totals_is_left_out_with_a_warning():
    rows, [warning] = read(CLEAN + "Total,67.7,\n")
    assert (len(rows), warning.row, warning.severity) == (2, 4, "warning")


@pytest.mark.parametrize(("word", "encoding"), [("Pressão", "cp1252"), ("Температура воды", "cp1251")])
def test_a_guessed_code_page_is_said(word, encoding):
    rows, [warning] = read(f"tag,unit\n{word},K\n".encode(encoding))
    assert rows[0][0] == word
    assert (warning.row, encoding in warning.message, "UTF-8" in warning.remedy) == (2, True, True)


def test_one_stray_byte_does_not_spoil_utf8():
    assert decode_text("t", "θ1 θ3 °C ".encode() + b"\xe9") == "θ1 θ3 °C é"


@pytest.mark.parametrize(
    ("data", "row", "cause"),
    [
        ("", None, "empty"),
        ("tag,limit,unit\na,62,7,K\n", 2, "4 cells"),
        ("tag,Tag\na,b\n", 1, "two columns"),
        ('tag,unit\na,K\nb,"open\nc,K\n', 3, "never closed"),
        ("tag,unit\na,K\0\nb,K\n", 2, "NUL byte"),
        ("tag,unit\na,K\n\0\nb,K\n", 3, "NUL byte"),
        ("tag,limit\na,#REF!\n", 2, "spreadsheet error"),
        (workbook(s=[["tag", "limit"], ["a", "#N/A"]]), 2, "spreadsheet error"),
        (workbook(s=[["tag", "limit"], ["a", "=1+1"]]), 2, "no saved result"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), None, "old Excel"),
        (b"PK\x03\x04 cut off", None, "damaged"),
        (bytes(range(256)) * 4, None, "not a text file"),
        ("tag\n" + "x" * 200_000, 2, "too long"),
        ("tag" + ",c" * 3000, 1, "at most"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_what_would_be_misread_is_refused(data, row, cause):
    problem = refusal(data)
    assert (problem.file, problem.row) == ("t.csv", row)
    assert cause in problem.message
    assert problem.remedy


def test_the_sheet_named_like_the_file_is_read():
    data = workbook(Cover=[["Read me"]], Limits=[["tag"], ["a"]])
    assert read(data, "limits.xlsx") == ([("a", None, "")], [])
    assert "only the sheet 'Cover'" in read(data, "other.xlsx")[1][0].message


def test_a_spreadsheets_number_is_never_ambiguous():
    assert read(workbook(s=[["tag", "limit"], ["a", 1.234], ["b", "0,5"]]))[0][0][1] == 1.234


def rezipped(data, part, change):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return out.getvalue()


SHEET = "xl/worksheets/sheet1.xml"
ENTITIES = b'<!DOCTYPE w [<!ENTITY a "aaaaaaaaaa"><!ENTITY b "&a;&a;&a;&a;&a;&a;&a;&a;&a;&a;">]>'


@pytest.mark.parametrize(
    ("part", "change", "cause"),
    [
        (SHEET, lambda xml: xml + b" " * (4 * tables.MOST_BYTES), "unpacks to more"),
        ("xl/styles.xml", lambda xml: xml + b" " * 2**25, "unpacks to more"),
        (SHEET, lambda xml: xml.replace(b'row r="2"', b'row r="999999999"'), "spans more"),
        (SHEET, lambda xml: ENTITIES + xml[xml.index(b"<worksheet") :], "damaged"),
    ],
)
def test_a_small_workbook_that_unfolds_without_end_is_refused(part, change, cause):
    bomb = rezipped(workbook(s=[["tag"], ["a"]]), part, change)
    assert len(bomb) < 500_000
    assert cause in refusal(bomb).message


def test_a_wrong_stated_size_cuts_no_rows_off():
    data = rezipped(workbook(s=[["tag"], ["a"], ["b"]]), SHEET, lambda xml: xml.replace(b"A1:A3", b"A1:A1"))
    assert len(read(data)[0]) == 2


def test_formulas_stay_text():
    cells = ["=1+1", "+cmd", "-theta1", "@SUM(A1)", "\t=1", "-5"]
    assert [safe_cell(cell) for cell in cells] == ["'=1+1", "'+cmd", "'-theta1", "'@SUM(A1)", "'\t=1", "-5"]
    written = render_table("t.csv", ["a", "b"], [["=1+1", -5]]).decode()
    assert list(csv.reader(io.StringIO(written)))[1] == ["'=1+1", "-5"]
    sheet = openpyxl.load_workbook(io.BytesIO(render_table("t.xlsx", ["a", "b"], [["=1+1", -5]]))).active
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [("=1+1", "s"), (-5, "n")]


cell_text = st.text(st.sampled_from(list("ab1 ,;|\t\n\"'=+-@#`.°θ")), max_size=8).map(tidy)


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@settings(max_examples=150)
@given(st.integers(1, 4).flatmap(lambda n: st.lists(st.tuples(*[cell_text] * n).filter(any), max_size=4)))
def test_what_is_written_is_read_back(name, rows):
    columns = tuple("wxyz"[: len(rows[0]) if rows else 2])
    table = parse_table(name, render_table(name, columns, rows))
    assert (table.columns, list(table.cells)) == (columns, rows)


@settings(max_examples=200)
@given(st.binary(max_size=60) | st.text('ab1,;"\n\r\t\0#=é\ufeff', max_size=40).map(str.encode))
def test_any_bytes_give_a_regular_table_or_a_refusal(data):
    with contextlib.suppress(InputError):
        table = parse_table("t.csv", data)
        assert all(len(row) == len(table.columns) for row in table.cells)


def test_a_point_that_may_part_thousands_is_pointed_out_among_semicolons():
    rows, [warning] = read("tag;limit\nflow;1.250\nlevel;5\n")
    assert (rows[0][1], "'1.250'" in warning.message) == (1.25, True)
    assert not read("tag;limit\nflow;1.250\nlevel;5.5\n")[1]
