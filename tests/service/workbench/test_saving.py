import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook, load_workbook
from openpyxl.styles import Font

from plcdiag.core.problems import InputError
from plcdiag.core.scans import Scans
from plcdiag.formats.tables.files import parse_table, render_table
from plcdiag.service.runtime.recent import RecentScans
from plcdiag.service.workbench.diff import compare, lines
from plcdiag.service.workbench.saving import save_grid

COLUMNS = ["symptom", "nominal", "description"]
GERMAN = (
    "Symptoms of line 2\r\n\r\nsymptom;nominal;description\r\n"
    '"t0";62,7;Wärme\r\n# Asked for by Ana\r\nt1;1,5;"Flow; main"\r\nt2;3;Spare\r\n'
)


def test_a_csv_keeps_its_separator_title_comments_and_untouched_lines():
    rows = [["t0", "62,7", "Wärme"], ["t1", "1,6", "Flow; main"], ["", "", ""], ["t3", "-1", "=new"]]
    saved = save_grid("symptoms.csv", GERMAN.encode("utf-8-sig"), COLUMNS, rows)
    expected = GERMAN.replace("1,5", "1,6").replace("t2;3;Spare", "t3;-1;'=new")
    assert saved.data == expected.encode("utf-8-sig")
    assert (saved.row_numbers, saved.warnings) == ([4, 6, None, 7], [])


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8"])
def test_an_unchanged_grid_leaves_the_file_as_it_is(encoding):
    old = GERMAN.encode(encoding)
    table = parse_table("symptoms.csv", old)
    assert save_grid("symptoms.csv", old, table.columns, table.cells).data == old


def test_columns_come_and_go_round_one_without_a_name():
    old = b"fault,,a,b\nF1,my note,low,ok\nF2,,ok,high\n"
    saved = save_grid("faults.csv", old, ["fault", "b", "c"], [["F1", "ok", "*"], ["F2", "high", "low"]])
    assert saved.data == b"fault,,b,c\nF1,my note,ok,*\nF2,,high,low\n"


def test_a_workbook_keeps_its_other_sheets_and_its_formatting():
    book = Workbook()
    book.active.title = "Notes"
    book.active.append(["Do not lose this"])
    sheet = book.create_sheet("symptoms")
    for row in (COLUMNS, ["t0", 62.7, "Hot"], ["t1", 1, "Cold"]):
        sheet.append(row)
    sheet["A1"].font = Font(bold=True)
    book.save(old := io.BytesIO())
    saved = save_grid("symptoms.xlsx", old.getvalue(), COLUMNS, [["t1", "2.5", "=1+1"]])
    book = load_workbook(io.BytesIO(saved.data))
    assert book["Notes"]["A1"].value == "Do not lose this" and book["symptoms"]["A1"].font.bold
    assert [(cell.value, cell.data_type) for cell in book["symptoms"][2]][1:] == [(2.5, "n"), ("=1+1", "s")]
    assert list(parse_table("symptoms.xlsx", saved.data).cells) == [("t1", "2.5", "=1+1")]
    assert saved.warnings == []


def test_what_a_workbook_loses_is_warned_of():
    book = Workbook()
    book.active.append(COLUMNS)
    book.create_sheet("Sums").append(["=1+1"])
    book.save(old := io.BytesIO())
    [warning] = save_grid("symptoms.xlsx", old.getvalue(), COLUMNS, [["t1"]]).warnings
    assert "formulas (1) become their values" in warning.message


@pytest.mark.parametrize(
    ("columns", "rows", "message"),
    [
        (["a", " "], [], "no name"),
        (["a", "A"], [], "two columns"),
        (["a"], [["1", "2"]], "2 cells"),
        (["a", "b"], [["x", "1"], ["a", "b"]], "read back"),
    ],
)
def test_a_grid_that_no_file_can_hold_is_refused(columns, rows, message):
    with pytest.raises(InputError, match=message):
        save_grid("faults.csv", None, columns, rows)


CELL = st.text(st.sampled_from("aθ1 ,;|\t\"'=#-.\n"), max_size=6)


@given(
    st.sampled_from(
        [("t.csv", GERMAN.encode()), ("t.xlsx", render_table("t.xlsx", COLUMNS, [["t0", 1, "x"]]))]
    ),
    st.lists(st.tuples(st.sampled_from(["t0", "t1", "new"]), CELL, CELL), max_size=4),
)
def test_what_is_saved_reads_back(file, rows):
    saved = save_grid(*file, COLUMNS, rows)
    table = parse_table(file[0], saved.data)
    assert list(table.cells) == [tuple(cell.strip() for cell in row) for row in rows]
    assert saved.row_numbers == list(table.row_numbers)


def test_a_diff_names_rows_and_cells_whatever_the_kind_of_file():
    before = {"faults.csv": b"fault,a\nF1,low\nF2,high\nF3,ok\n", "limits.csv": b"tag,kind\nt,high\n"}
    rows = [["F2", "high"], ["F1", "<min"], ["F4", "*"]]
    assert list(
        lines(compare(before, {"faults.xlsx": render_table("faults.xlsx", ["fault", "a"], rows)}))
    ) == [
        "faults.xlsx: changed. It was faults.csv.",
        "  ~ row 3, F1: a 'low' -> '<min'",
        "  + row 4: fault=F4, a=*",
        "  - row 4: fault=F3, a=ok",
        "limits.csv: removed.",
        "  - row 2: tag=t, kind=high",
    ]
    [change] = compare({"a.csv": b"x,y\n1,2\n"}, {"a.csv": b"x;y\r\n1;2\r\n"})
    assert (change.rows, "formatting" in change.note) == ([], True)


def test_recent_scans_are_bounded_in_time_and_in_size():
    small, large = RecentScans(), RecentScans()
    for second in range(0, 5000, 100):
        small.add(Scans.of([second], [[1.0]]))
        large.add(Scans.of([second], [[1.0] * 100_000]))
    assert small.since(0)[0].time[0] == 1300
    assert [scans.time[0] for scans in small.since(48)] == [4800, 4900] and small.since(50) == []
    assert len(large.since(0)) == 18
