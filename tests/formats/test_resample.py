"""Held values, gaps, and reading in pieces."""

import contextlib
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plcdiag.core.clock import iso
from plcdiag.core.problems import InputError
from plcdiag.core.scans import Quality
from plcdiag.formats.recordings.recording import open_recording
from support.recordings import NINE, column, notes, opened


def wide(rows):
    return "time,a,b\n" + "".join(f"{iso(NINE + second)},{a},{b}\n" for second, a, b in rows)


def long(rows):
    samples = [
        (tag, second, value) for second, *values in rows for tag, value in zip("ab", values, strict=True)
    ]
    return "tag,time,value\n" + "".join(
        f"{tag},{iso(NINE + t)},{value}\n" for tag, t, value in samples if value != ""
    )


both_forms = pytest.mark.parametrize("form", [wide, long])


@both_forms
def test_an_empty_cell_is_no_new_sample(form):
    recording = opened(form([(0, 1, ""), (10, "", 5), (20, 2, ""), (30, "oops", 6), (40, "", 7)]))
    assert column(recording, "a") == [1, 1, 2, "bad", "bad"]
    assert column(recording, "b") == ["stale", 5, 5, 6, 7]


@both_forms
def test_nothing_is_held_across_a_gap(form):
    recording = opened(form([(n, 1, 5) for n in range(5)] + [(600, 2, ""), (601, 2, 6)]))
    assert (recording.read().time - NINE).tolist()[4:] == [4, 5, 600, 601]
    assert column(recording, "b")[4:] == [5, "stale", "stale", 6]
    assert "--hold" in notes(recording)


@both_forms
def test_a_tag_that_falls_silent_goes_stale_while_the_others_go_on(form):
    recording = opened(form([(n, 1, 5 if n < 20 else "") for n in range(60)]))
    assert column(recording, "b") == [5] * 30 + ["stale"] * 30


@both_forms
def test_a_slow_tag_is_held_at_its_own_pace(form):
    recording = opened(form([(n, 1, "" if n % 60 else 5) for n in range(200)]))
    assert set(column(recording, "b")) == {5}


@both_forms
@pytest.mark.parametrize("sampled", [(0, 50), (0, 1, 2, 3, 60, 120)])
def test_a_few_samples_do_not_make_a_tag_slow(form, sampled):
    recording = opened(form([(n, 1, 5 if n in sampled else "") for n in range(200)]))
    assert column(recording, "b")[40] == column(recording, "b")[-1] == "stale"


@both_forms
def test_samples_of_a_tag_that_share_a_stamp_are_all_kept(form):
    recording = opened(form([(n // 4 * 60, n, "" if n == 5 else 1) for n in range(12)]))
    assert (sorted(set(column(recording, "a"))), "spread evenly" in notes(recording)) == ([*range(12)], True)


def test_an_empty_row_takes_its_time_where_rows_count_it():
    recording = opened("a,b\n" + "1,2\n" * 5 + ",\n" * 20 + "3,4\n", period=1)
    assert (recording.end, column(recording, "a")[-2:]) == (25, ["stale", 3])


@both_forms
def test_hold_is_for_logs_of_changes(form):
    text = form([(n, 1, 5) for n in range(5)] + [(600, 2, ""), (2000, 3, "")])
    recording = opened(text, hold=900)
    assert column(recording, "b")[5:] == [5, "stale", "stale"]
    assert recording.read().time[6] == NINE + 1500


def test_samples_stamped_a_moment_apart_make_one_scan():
    rows = [row for n in range(5) for row in ((n, n, ""), (n + 0.004, "", n))]
    assert opened(long(rows)).read().values.tolist() == [[n, n] for n in range(5)]


def test_a_short_pulse_is_never_merged_away():
    rows = [(10 * n, 1, "") for n in range(9)] + [(80.1, "", 1), (80.2, "", 0)]
    assert column(opened(long(rows)), "b")[-2:] == [1, 0]


def test_blocks_can_be_read_again_changed_and_narrowed(tmp_path):
    (tmp_path / "log.csv").write_text(wide([(0, 1, 2), (1, 3, 4)]))
    seen = []
    with open_recording(tmp_path / "log.csv", progress=seen.append) as recording:
        next(recording.blocks(seen.append)).values[:] = 0
        assert [block.values.tolist() for block in recording.blocks(seen.append, only=["b"])] == [[[2], [4]]]
    assert seen == [1, 1]


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(InputError, match="file"):
        open_recording(tmp_path / name)


def in_small_pieces():
    stack = contextlib.ExitStack()
    for name, size in (
        ("lines.CHUNK_CHARACTERS", 90),
        ("recording.BLOCK_ROWS", 3),
        ("spool._IN_MEMORY_BYTES", 40),
    ):
        stack.enter_context(mock.patch(f"plcdiag.formats.recordings.{name}", size))
    return stack


def assert_same(one, other):
    for part in ("time", "values", "quality"):
        np.testing.assert_array_equal(getattr(one, part), getattr(other, part))


cells = st.sampled_from(["", "", "Bad Input"]) | st.integers(-9, 9)
row_lists = st.lists(st.tuples(st.sampled_from([1, 1, 1, 2, 500]), cells, cells), min_size=1, max_size=40)


def timed(rows):
    seconds = np.cumsum([step for step, *_ in rows]).tolist()
    return [(0, 1, 1), *((second, a, b) for second, (_, a, b) in zip(seconds, rows, strict=True))]


@both_forms
@given(row_lists, st.randoms(use_true_random=False))
def test_neither_pieces_nor_the_order_of_rows_change_the_result(form, rows, random):
    text = form(timed(rows))
    whole = opened(text)
    header, *lines = text.splitlines(keepends=True)
    random.shuffle(lines)
    with in_small_pieces():
        pieces = opened(header + "".join(lines), timezone="UTC")
        assert_same(whole.read(), type(whole.read()).join(list(pieces.blocks(only=whole.tags))))


@both_forms
@given(row_lists, st.integers(1, 600))
def test_a_good_value_is_always_the_newest_sample_and_within_its_hold(form, rows, hold):
    rows = timed(rows)
    scans = opened(form(rows), hold=hold).read()
    assert (np.diff(scans.time) >= 0).all()
    for row, place in zip(*np.nonzero(scans.quality == Quality.GOOD), strict=True):
        now = scans.time[row] - NINE
        second, *values = max(r for r in rows if r[0] <= now and r[place + 1] != "")
        assert (values[place], now - second <= hold) == (scans.values[row, place], True)


@given(
    st.lists(st.lists(st.floats(-1e30, 1e30), min_size=3, max_size=3), min_size=1, max_size=20),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["", '"']),
)
def test_any_numbers_in_any_dialect_come_back_exactly(values, marks, encoding, line_end, quote):
    separator, decimal = marks
    rows = [["time", "a [°C]", "b", "c"]]
    rows += [
        [iso(NINE + n), *(f"{v:.17e}".replace(".", decimal) for v in row)] for n, row in enumerate(values)
    ]
    text = "".join(separator.join(quote + cell + quote for cell in row) + line_end for row in rows)
    assert opened(text.encode(encoding)).read().values.tolist() == values


PIECES = [
    *[
        "time",
        "tag",
        "value",
        "quality",
        "date",
        "a",
        "b",
        "X_Value",
        "LabVIEW Measurement",
        "$RT_OFF$",
        "Good",
    ],
    *[
        "2026-02-13 09:00:00",
        "2026-02-13",
        "1/2/26",
        "09:00",
        "1770973200",
        "1",
        "0",
        "1,234",
        "1e999",
        "-5",
        "é",
    ],
    *["", " ", '"', "#", "\0"],
]
any_rows = st.lists(st.lists(st.sampled_from(PIECES), max_size=5), max_size=6)
headers = st.sampled_from([[], ["time", "a"], ["tag", "time", "value"], ["date", "time", "a", "quality"]])


@settings(max_examples=400)
@given(
    headers, any_rows, st.sampled_from(",;\t "), st.sampled_from([{}, {"period": 1.0}, {"label_column": "a"}])
)
def test_any_text_gives_sound_scans_or_a_refusal(header, rows, separator, options):
    with contextlib.suppress(InputError):
        scans = opened("\n".join(separator.join(row) for row in [header, *rows]), **options).read()
        assert len(scans)
        assert (np.diff(scans.time) >= 0).all()
        assert (np.isfinite(scans.values) == (scans.quality <= Quality.UNCERTAIN)).all()
