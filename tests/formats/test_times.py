from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.recordings import NINE, column, notes, opened, refusal, times


def log(*stamps, header="time"):
    return f"{header};x\n" + "".join(f"{stamp};{n}\n" for n, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "stamp",
    [
        *["2026-02-13T09:00:00Z", "2026-02-13 09:00", "2026/2/13 9:00:00", "2026-02-13T14:30:00+05:30"],
        *[
            "2026-02-13 04:00:00-0500",
            "2026-02-13 10:00:00+01",
            "2026-02-13 10:00:00 CET",
            "2026-02-13_09-00-00",
        ],
        *["13.02.2026 9:00:00", "13.02.26 09:00:00,000", "13/02/2026 09:00", "2/13/2026 9:00:00\u202fAM"],
        *["13-Feb-26 09:00:00", "13FEB2026:09:00:00", "Feb 13, 2026, 9:00 a.m.", "13. Februar 2026 09:00"],
        *["13 févr. 2026 09:00", "Friday, 13 February 2026 at 09:00", "Fri Feb 13 09:00:00 UTC 2026"],
        *["09:00:00 13.02.2026", "20260213T090000Z", "DT#2026-02-13-09:00:00", "2026年2月13日 09:00"],
        *["2026-02-13T11:00:00+02:00[Europe/Bucharest]", "2026-02-13 09:00:00.0000000"],
        *["1770973200", "1770973200000", "1770973200000000", "1770973200000000000", "1.7709732E+09"],
    ],
)
def test_spellings_of_one_moment(stamp):
    assert times(opened(log(stamp))) == ["2026-02-13T09:00:00Z"]


def test_noon_and_midnight_on_a_12_hour_clock():
    assert times(opened(log("2/13/2026 12:05 AM", "2/13/2026 12:05 PM"))) == [
        "2026-02-13T00:05:00Z",
        "2026-02-13T12:05:00Z",
    ]


def test_ambiguous_dates_name_the_option():
    text = log("01/01/2024 23:59", "01/02/2024 00:00")
    problem = refusal(text)
    assert (problem.row, problem.column) == (3, "time")
    assert "--date-order" in problem.remedy
    assert times(opened(text, date_order="mdy"))[-1] == "2024-01-02T00:00:00Z"
    assert times(opened(text, date_order="dmy"))[-1] == "2024-02-01T00:00:00Z"


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_a_date_far_down_the_file_settles_the_order(spelling, monkeypatch):
    monkeypatch.setattr("plcdiag.formats.recordings.lines.CHUNK_CHARACTERS", 500)
    moments = [datetime(2024, 2, 1, tzinfo=UTC) + timedelta(hours=n) for n in range(400)]
    read = opened(log(*(moment.strftime(spelling) for moment in moments))).read()
    assert read.time.tolist() == [moment.timestamp() for moment in moments]


def test_a_short_year_that_may_come_first_is_pointed_out():
    assert "--date-order ymd" in notes(opened(log("26-02-13 09:00")))
    assert times(opened(log("26-02-13 09:00"), date_order="ymd")) == ["2026-02-13T09:00:00Z"]


AUTUMN = [f"25.10.2026 {clock}" for clock in ("03:30", "03:50", "03:05", "03:50", "04:05")]


@pytest.mark.parametrize("newest_first", [False, True])
def test_the_hour_that_comes_twice(newest_first):
    text = log(*(AUTUMN[::-1] if newest_first else AUTUMN))
    recording = opened(text, timezone="Europe/Bucharest")
    assert [time[11:16] for time in times(recording)] == ["00:30", "00:50", "01:05", "01:50", "02:05"]
    assert column(recording, "x") == sorted(range(5), reverse=newest_first)
    assert "--timezone" in refusal(text).remedy


def test_the_hour_that_never_comes():
    assert "does not exist" in refusal(log("29.03.2026 03:30"), timezone="Europe/Bucharest").message
    assert times(opened(log("29.03.2026 03:30"), timezone="+02:00")) == ["2026-03-29T01:30:00Z"]


def test_a_stated_offset_beats_the_option():
    for stamp in ("2026-02-13T09:00:00Z", "1770973200"):
        assert times(opened(log(stamp), timezone="Asia/Tokyo")) == ["2026-02-13T09:00:00Z"]


@pytest.mark.parametrize(
    ("stamps", "options", "remedy"),
    [
        (["2026-02-13 09:00"], {"timezone": "Mars/Olympus"}, "--timezone"),
        (["2026-02-13 09:00"], {"timezone": "../x"}, "--timezone"),
        (["2026-02-13 09:00 IST"], {}, "--timezone"),
        (["2026-02-13 09:00Z", "2026-02-13 09:01"], {}, "--timezone"),
        (["2026-02-13 09:00", "2026-02-30 09:00"], {}, "Correct it"),
        (["13/02/2026 09:00", "02/14/2026 09:00"], {}, "--date-order"),
        (["00:00.0", "00:00.5"], {}, "spreadsheet"),
        (["20260213090000"], {}, "--time-format %Y%m%d%H%M%S"),
        (["0", "1", "2", "0", "1", "2"], {}, "each run"),
        (["2026-02-13", "2026-02-13"], {}, "--period"),
        (["1e300", "2e300"], {}, "--time-unit"),
    ],
)
def test_times_that_cannot_be_trusted(stamps, options, remedy):
    assert remedy in refusal(log(*stamps), **options).remedy


def test_times_of_day_run_past_midnight():
    recording = opened(log(" 23:59:59", " 00:00:01"), start=datetime.fromisoformat("2026-02-13"))
    assert times(recording) == ["2026-02-13T23:59:59Z", "2026-02-14T00:00:01Z"]
    assert "--start" in notes(opened(log("10:00:00")))


@pytest.mark.parametrize(
    ("header", "step"), [("t", 2), ("time_ms", 0.002), ("Time [min]", 120), ("Zeit (h)", 7200)]
)
def test_time_since_the_start(header, step):
    read = opened(log(0, 2, header=header), start=datetime.fromtimestamp(NINE, UTC)).read()
    assert read.time.tolist() == pytest.approx([NINE, NINE + step], abs=1e-6)


def test_a_spreadsheets_days():
    recording = opened(log("46066,375", "46066,3751157407"))
    assert times(recording) == ["2026-02-13T09:00:00Z", "2026-02-13T09:00:10Z"]
    assert "--time-unit" in notes(recording)


def test_no_time_column():
    assert "--period" in refusal("a,b\n1,2\n3,4\n").remedy
    assert opened("a,b\n1,2\n3,4\n", period=0.5).read().time.tolist() == [0, 0.5]


def test_a_time_in_columns_of_its_own_spelling():
    recording = opened(
        "yr,doy,hm,x\n2026,44,0900,1\n", time_column=("yr", "doy", "hm"), time_format="%Y %j %H%M"
    )
    assert (times(recording), recording.tags) == (["2026-02-13T09:00:00Z"], ["x"])


def test_rows_logged_faster_than_their_stamps_are_spread():
    recording = opened(log(*["2026-02-13 09:00:00"] * 2, *["2026-02-13 09:00:01"] * 2))
    assert (recording.read().time - NINE).tolist() == [0, 0.5, 1, 1.5]
    assert "spread" in notes(recording)


def test_rows_out_of_order_are_sorted_and_that_is_said():
    recording = opened(log(*(f"2026-02-13 09:00:0{second}" for second in (0, 2, 1, 3))))
    assert column(recording, "x") == [0, 2, 1, 3]
    assert recording.notes[0].row == 4


SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S.%f%z",
    "%d.%m.%Y %H:%M:%S,%f",
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%d-%b-%Y %H:%M:%S.%f",
]


@given(st.integers(10**6, 4 * 10**9), st.integers(0, 999), st.integers(-48, 56), st.sampled_from(SPELLINGS))
def test_any_moment_in_any_spelling(second, millisecond, quarters, spelling):
    zone = timezone(timedelta(minutes=15 * quarters)) if "%z" in spelling else UTC
    moment = datetime.fromtimestamp(second, zone) + timedelta(milliseconds=millisecond)
    recording = opened(log(moment.strftime(spelling)), date_order="mdy" if "%m/" in spelling else None)
    assert recording.start == pytest.approx(moment.timestamp(), abs=1e-5)


@given(
    st.sampled_from([("Europe/Bucharest", 1_792_890_000), ("America/New_York", 1_793_512_800)]),
    st.sampled_from([60, 600, 1800, 3600]),
    st.integers(0, 59),
)
def test_local_time_across_the_end_of_summer(place, step, shift):
    zone, change = place
    seconds = list(range(change - 7200 + shift, change + 7200, step))
    stamps = [f"{datetime.fromtimestamp(second, ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}" for second in seconds]
    assert opened(log(*stamps), timezone=zone).read().time.tolist() == seconds
