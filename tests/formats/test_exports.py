"""Invented files in the shapes that historians and loggers export."""

from datetime import date, datetime, time

import pytest

from support.recordings import NINE, column, notes, opened, refusal, times, workbook

CLEAN = "time,a,b\n2026-02-13 09:00:00,60.5,1200.25\n2026-02-13 09:00:10,61.5,-3\n"
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
MOMENTS = [datetime.fromisoformat(f"2026-02-13 09:00:{second}0") for second in (0, 1)]

SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le")},
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "decimal comma": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()
    ),
    "aligned": CLEAN.replace(",", "    "),
    "spaces": CLEAN.replace(" ", "T").replace(",", " "),
    "trailing separator": HEADER + (FIRST + SECOND).replace("\n", ",\n"),
    "title": "Boiler export\n\n" + CLEAN,
    "details": "Start time,2026-02-13 09:00:00,\nInterval,10,\nTime,UTC,\n,,\n" + CLEAN,
    "ranges below the names": "Tag,a,b\nText,Supply,Flow\nMax,99,2000\n" + FIRST + SECOND,
    "times kept as text": HEADER + "".join('="' + row.replace(",", '",', 1) for row in (FIRST, SECOND)),
    "zone in the header": CLEAN.replace("time", "Time (UTC+02:00)").replace(" 09:", " 11:"),
    "Korean afternoon": CLEAN.replace("time", "Time GMT+9").replace(" 09:", " 오후 6:"),
    "PM apart": "Date,Time UTC+4,,a,b\n2026-02-13,1:00:00,PM,60.5,1200.25\n2026-02-13,1:00:10,PM,61.5,-3\n",
    "trend, counted": "a_time,a_valuey,b_time,b_valuey\n"
    f"{NINE},60.5,{NINE},1200.25\n{NINE + 10},61.5,{NINE + 10},-3\n",
    "long, unknown words": "Aika;Positio;Arvo\n13.02.2026 09:00:00;a;60,5\n13.02.2026 09:00:00;b;1200,25\n"
    "13.02.2026 09:00:10;a;61,5\n13.02.2026 09:00:10;b;-3\n",
    "commented header": "# logger 3\n# " + CLEAN,
    "group row": ",Boiler,\n" + CLEAN,
    "units row": HEADER + ",°C,kg/h\n" + FIRST + SECOND,
    "units in the header": "time,a [°C],b (kg/h)\n" + FIRST + SECOND,
    "joined exports": HEADER + FIRST + HEADER + SECOND,
    "footer": CLEAN + "\nTotal,122,1197.25\nRows exported: 2\n",
    "zeros after a power cut": CLEAN + "\0" * 600,
    "index column": ",time,a,b\n0," + FIRST + "1," + SECOND,
    "comment on two lines": "time,comment,a,b\n"
    + FIRST.replace(",", ',"one,\ntwo",', 1)
    + SECOND.replace(",", ",,", 1),
    "newest first, date apart": "\ufeffid,date,time,a,b\n"
    "8,2026-02-13,09:00:10,61.5,-3\n7,2026-02-13,09:00:00,60.5,1200.25",
    "time twice": "Local time,UTC time,a,b\n2026-02-13 11:00:00,2026-02-13T09:00:00Z,60.5,1200.25\n"
    "2026-02-13 11:00:10,2026-02-13T09:00:10Z,61.5,-3\n",
    "a time for each tag": "a Time;a ValueY;b Time;b ValueY\n"
    "13.02.2026 09:00:00;60,5;13.02.2026 09:00:00;1200,25\n"
    "13.02.2026 09:00:10;61,5;13.02.2026 09:00:10;-3\n",
    "tags above Value": "a,,b,\nTime,Value,Time,Value\n2026-02-13 09:00:00,60.5,2026-02-13 09:00:00,1200.25\n"
    "2026-02-13 09:00:10,61.5,2026-02-13 09:00:10,-3\n",
    "long, tag by tag": "Tag,Timestamp,Value\na,2026-02-13 09:00:00,60.5\na,2026-02-13 09:00:10,61.5\n"
    "b,2026-02-13 09:00:00,1200.25\nb,2026-02-13 09:00:10,-3\n",
    "long, other words": "Zeit;Messstelle;Wert\n13.02.2026 09:00:00;a;60,5\n13.02.2026 09:00:00;b;1200,25\n"
    "13.02.2026 09:00:10;a;61,5\n13.02.2026 09:00:10;b;-3\n",
    "xlsx behind a cover": workbook(
        Cover=[["Report"], ["Made", 2026]],
        Data=[["time", "a", "b"], [MOMENTS[0], 60.5, 1200.25], [MOMENTS[1], 61.5, -3]],
    ),
    "xlsx, date apart": workbook(
        s=[
            ["Date", "Time", "a", "b"],
            [date(2026, 2, 13), time(9), 60.5, 1200.25],
            [date(2026, 2, 13), time(9, 0, 10), 61.5, -3],
        ]
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_recording_reads_the_same_however_it_was_saved(how):
    recording = opened(SAVED[how])
    scans = recording.read()
    assert recording.tags == ["a", "b"]
    assert (scans.time - NINE).tolist() == [0, 10]
    assert scans.values.tolist() == [[60.5, 1200.25], [61.5, -3]]
    assert not scans.quality.any()


def test_a_panels_long_form_with_validity_and_markers():
    recording = opened(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\r\n'
        '"level";"14.03.2026 7:00:00";2,5;1;46095291666,6667\r\n'
        '"flow";"14.03.2026 7:00:00";9,5;1;46095291666,6667\r\n'
        '"level";"14.03.2026 7:00:05";0;0;46095291724,537\r\n'
        '"$RT_OFF$";"14.03.2026 7:00:06";0;2;46095291736,1111\r\n'
        '"level";"14.03.2026 7:00:15";2,6;1;46095291840,2778\r\n'
        '"$RT_COUNT$";6;;;\r\n'
    )
    assert recording.tags == ["level", "flow"]
    assert column(recording, "level") == [2.5, "bad", "stale", 2.6]
    assert column(recording, "flow") == [9.5, 9.5, "stale", "stale"]
    assert not recording.notes


@pytest.mark.parametrize(
    "text", ["Comm Fail", "[-10722] Timed out", "NaN", "inf", "#N/A", "3.4028235E+38", "1_0"]
)
def test_what_is_no_number_is_a_bad_sample(text):
    recording = opened(
        f"time,a\n0,{text}\n1,5.5\n" + "".join(f"{n},5.5\n" for n in range(2, 30)) + f"30,{text}\n"
    )
    assert column(recording, "a") == ["bad", *[5.5] * 29, "bad"]


def test_bad_text_is_pointed_out_once():
    [note] = opened(HEADER + FIRST.replace("60.5", "Off scan") + SECOND.replace("61.5", "?")).notes
    assert (note.row, note.column) == (2, "a")
    assert "'Off scan'" in note.message


def test_errors_in_a_workbook_are_bad_samples_not_empty_cells():
    rows = [["time", "a"], [0, 1.5], [1, "#DIV/0!"], [2, "=B2"], [3, True]]
    assert column(opened(workbook(s=rows)), "a") == [1.5, "bad", "bad", 1]


def test_a_rig_logger_in_latin_1():
    text = "Zeitstempel\tDruck 1\tLuft\nhh:mm:ss\tbar\tNm³/h\n 08:15:02\t0,981234\t48,125000\n"
    recording = opened(text.encode("latin-1"))
    assert recording.units == {"Druck 1": "bar", "Luft": "Nm³/h"}
    assert (times(recording), column(recording, "Luft")) == (["1970-01-01T08:15:02Z"], [48.125])


def test_a_guessed_code_page_names_its_option():
    data = "time,Ciśnienie\n0,1\n".encode("cp1250")
    assert "--encoding" in notes(opened(data))
    assert opened(data, encoding="cp1250").tags == ["Ciśnienie"]
    assert "--encoding" in refusal(data, encoding="utf-8").remedy
    assert "not known" in refusal(data, encoding="hex").message


def test_columns_keep_their_own_times():
    recording = opened("time,a,b,time,c\n0,1,2,10,3\n10,4,5,20,6\n")
    assert column(recording, "c") == ["stale", 3, 6]


def test_a_column_of_milliseconds():
    recording = opened("Date,Time,Millitm,Tagname,Value\n2/13/2026,09:00:00,250,a,1\n")
    assert times(recording) == ["2026-02-13T09:00:00.250Z"]


@pytest.mark.parametrize(
    ("header", "codes"),
    [
        ("a_quality", ["Good", "Uncertain_LastUsableValue", "Bad"]),
        ("a Status", ["good", "questionable", "BadNoCommunication"]),
        ("Quality", ["192", "64", "24"]),
        ("a.StatusCode", ["0", "0x40000000", "2147483648"]),
    ],
)
def test_quality_columns(header, codes):
    recording = opened(f"time,a,{header}\n" + "".join(f"{n},5,{code}\n" for n, code in enumerate(codes)))
    assert (recording.tags, column(recording, "a")) == (["a"], [5, "uncertain", "bad"])


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Status", "OK", "Comm Fail"),
        ("a_status", "", "Bad"),
        ("a_q", "192", "24"),
        ("a Qualität", "Gut", "Schlecht"),
        ("Quality a", "192 (Good)", "0 (Bad)"),
        ("a (Quality)", "192,00", "0,00"),
        ("a state", "Good", "Bad"),
        ("Valid", "WAHR", "FALSCH"),
    ],
)
def test_a_quality_that_turns_bad_after_the_first_rows(header, good, bad):
    rows = "".join(f"{n};5;{good if n < 310 else bad}\n" for n in range(311))
    assert column(opened(f"time;a [°C];{header}\n{rows}"), "a")[-2:] == [5, "bad"]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("a,Quality,b,Quality.1", "1,192,2,0"),
        ("Status,a,Status,b", "Good,1,Bad,2"),
        ("a,b,b.Quality,Quality", "1,2,Bad,Good"),
    ],
)
def test_each_quality_goes_to_its_own_tag(header, row):
    recording = opened(f"time,{header}\n0,{row}\n")
    assert (column(recording, "a"), column(recording, "b")) == ([1], ["bad"])


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("State", "Good", "Bad"),
        ("Flags", 192, 0),
        ("IsGood", True, False),
        ("Quality,X", "192,Good", "192,Bad"),
    ],
)
def test_the_long_forms_quality_goes_by_content_too(header, good, bad):
    text = f"tag,time,value,{header}\na,0,5,{good}\na,1,5,{good}\na,2,5,{bad}\n"
    assert column(opened(text), "a") == [5, 5, "bad"]


def test_an_export_with_a_quality_for_each_tag_reads_back_whatever_the_names():
    tags = ["dp+", "dp-", "Status", "Valid"]
    header = ",".join(f"{tag},{tag}_quality" for tag in tags)
    recording = opened(f"time,{header}\n0,1,good,2,uncertain,,bad,0,good\n")
    assert [column(recording, tag) for tag in tags] == [[1], ["uncertain"], ["bad"], [0]]


def test_a_quality_of_no_column_is_pointed_out():
    assert "'c_quality' holds qualities" in notes(opened("time,a,b,c_quality\n0,1,2,Good\n"))


def test_a_zone_given_by_hand_goes_to_the_local_time():
    text = "UTC time,Local time,a\n2026-02-13 09:00:00,2026-02-13 11:00:00,1\n"
    assert times(opened(text, timezone="+02:00")) == times(opened(text)) == ["2026-02-13T09:00:00Z"]


@pytest.mark.parametrize("code", ["0", "1", "128", "fine"])
def test_a_quality_that_is_not_known_to_be_good_is_bad(code):
    text = f"tag,time,value,quality\na,0,5,{code}\n"
    assert column(opened(text), "a") == ["bad"]
    assert "--good-quality" in notes(opened(text))
    assert column(opened(text, good_quality=(code,)), "a") == [5]


def test_signals_that_sound_like_qualities_stay_signals():
    assert opened("time,pump,pump_status,quality,T\n0,5,1,0.95,20\n").tags == [
        "pump",
        "pump_status",
        "quality",
        "T",
    ]
    assert opened("time,Q1,Q2,Status\n0,5,,Running\n1,Bad Input,,Error\n").tags == ["Q1", "Q2", "Status"]


def test_three_decimals_after_a_comma_need_the_option_or_another_number(monkeypatch):
    monkeypatch.setattr("plcdiag.formats.recordings.lines.CHUNK_CHARACTERS", 500)
    text = "time;a\n" + "".join(f"{n};60,125\n" for n in range(400))
    problem = refusal(text)
    assert (problem.row, problem.column, "--decimal" in problem.remedy) == (2, "a", True)
    assert column(opened(text, decimal=","), "a")[0] == 60.125
    assert column(opened(text, decimal="."), "a")[0] == 60125
    assert column(opened(text + "400;0,5\n"), "a")[0] == 60.125


@pytest.mark.parametrize("rows", [20, 400])
def test_one_typed_comma_does_not_turn_points_into_thousands(rows):
    text = "time;a\n" + "".join(f"{n};60.125\n" for n in range(rows)) + f"{rows};60,5\n"
    assert column(opened(text), "a") == [60.125] * rows + [60.5]


def test_a_last_row_cut_short_is_left_out():
    recording = opened(CLEAN + "2026-02-13 09:00:20,6")
    assert column(recording, "a") == [60.5, 61.5]
    assert "middle of this row" in notes(recording)


def test_one_damaged_row_among_many_is_left_out_and_said():
    rows = [f"{n},1.5\n" for n in range(200)]
    rows[70] = "70,1.571,1.5\n"
    recording = opened("time [s],a\n" + "".join(rows))
    assert (len(recording.read()), recording.notes[0].row) == (199, 72)


@pytest.mark.parametrize(
    ("text", "row", "cause"),
    [
        ("", None, "empty"),
        (HEADER, 1, "no samples"),
        (FIRST + SECOND, 1, "names the columns"),
        (HEADER + FIRST.replace(".", ",") + SECOND.replace(".", ","), 2, "5 cells"),
        (CLEAN.replace(",b", ",a"), 1, "two columns"),
        ("time,a\n1.77097E+12,5\n1.77097E+12,6\n1.77098E+12,7\n", 1, "rounded"),
        ("time   a   b\n0      1   2\n1          2\n2      1   2\n", 3, "empty cell"),
        ("".join(f'"{line}"\n' for line in CLEAN.splitlines()), None, "one cell"),
        (HEADER + FIRST + "time,b,a\n" + SECOND, 3, "second header"),
        ("time,a\n" + "1" * 2**21, 2, "longer than"),
        ("time" + ",c" * 70_000 + "\n0,1\n", None, "20,000 tags"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_what_would_be_misread_is_refused(text, row, cause):
    problem = refusal(text)
    assert (problem.row, cause in problem.message, bool(problem.remedy)) == (row, True, True), problem


def test_rows_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr("plcdiag.formats.recordings.samples.MOST_ROWS", 1)
    assert "at most" in refusal(CLEAN).message


def lvm(x_columns, *segments):
    head = f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{x_columns}\n***End_of_Header***\t\n"
    pad = "\t" if x_columns == "Multi" else ""
    names = f"X_Value\tForce (left)\t{'X_Value' + pad if pad else ''}Gap (mm)\tComment"
    for clock, rows in segments:
        head += f"\nChannels\t2\nDate\t2026/02/13\nTime\t{clock}\nY_Unit_Label\tN\t{pad}mm\n"
        head += f"Delta_X\t0,5\t{pad}0,5\n***End_of_Header***\n{names}\n{rows}"
    return head


@pytest.mark.parametrize(
    ("x_columns", "rows"),
    [
        ("No", "\t1,125\t7\n\t2,125\t8\tvalve shut\n"),
        ("One", "0,0\t1,125\t7\n0,5\t2,125\t8\tvalve shut\n"),
        ("Multi", "0\t1.125\t0\t7\n5.0E-1\t2.125\t0.5\t8\n"),
    ],
)
def test_labview(x_columns, rows):
    recording = opened(lvm(x_columns, ("09:00:00,25", rows), ("09:00:02,25", rows)))
    assert recording.units == {"Force (left)": "N", "Gap": "mm"}
    assert (recording.read().time - NINE).tolist() == [0.25, 0.75, 2.25, 2.75]
    assert recording.read().values.tolist() == [[1.125, 7], [2.125, 8]] * 2


def test_an_empty_labview_channel_has_no_data():
    assert column(opened(lvm("One", ("09:00:00", "0\t\t7\n1\t\t8\n"))), "Force (left)") == ["stale", "stale"]
