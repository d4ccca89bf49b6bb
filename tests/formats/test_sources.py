"""Rows of several sensors or machines in one file."""

import pytest

from support.recordings import column, notes, opened, refusal


def lines(pattern, count, start=0):
    return "".join(pattern.format(n=n, half=n + 0.5) + "\n" for n in range(start, start + count))


def good(recording):
    return {tag: set(column(recording, tag)) - {"stale"} for tag in recording.tags}


@pytest.mark.parametrize(
    ("header", "one", "other"),
    [
        ("device", "P1", "P2"),
        ("device_id", "1", "2"),
        ("Pumpe", "P1", "P2"),
        ("unit", "1", "2"),
    ],
)
@pytest.mark.parametrize("order", ["in turn", "one after the other", "newest first"])
def test_a_wide_files_machines_get_tags_of_their_own(header, one, other, order):
    first, second = f"{{n}},{one},1,2", f"{{n}},{other},3,4"
    body = lines(f"{first}\n{second}", 400) if order == "in turn" else lines(first, 400) + lines(second, 400)
    body = "\n".join(body.splitlines()[::-1]) if order == "newest first" else body
    recording = opened(f"time,{header},a,b\n{body}")
    assert good(recording) == {f"{one}/a": {1}, f"{one}/b": {2}, f"{other}/a": {3}, f"{other}/b": {4}}
    assert "--source-column none" in notes(recording)


@pytest.mark.parametrize(
    "body",
    [
        lines("{n},N,a,1\n{half},S,a,2", 20),
        lines("{n},N,a,1", 400) + lines("{half},S,a,2", 400),
    ],
    ids=["in turn", "one after the other"],
)
def test_sources_need_not_share_their_times(body):
    recording = opened(f"time,Ort,tag,value\n{body}0,N,b,3\n")
    assert good(recording) == {"N/a": {1}, "S/a": {2}, "b": {3}}


def test_numbered_sources_that_take_turns():
    assert good(opened("id,time,value\n" + lines("7,{n},1\n8,{half},2", 20))) == {"7": {1}, "8": {2}}


def test_a_column_named_like_a_source_needs_no_overlap():
    text = "time,sensor,tag,value\n" + lines("{n},x,a,1", 400) + lines("{n},y,a,2", 5, start=400)
    assert good(opened(text, source_column=("none",))) == {"x": {1}, "y": {2}}
    text = text.replace("sensor", "host")
    assert good(opened(text)) == {"a/x": {1}, "a/y": {2}}
    assert good(opened(text, source_column=("none",))) == {"a": {1, 2}}


def test_two_columns_may_name_the_source_together():
    text = "time,Halle,Pumpe,a,b\n" + lines("{n},N,P1,1,0\n{n},N,P2,2,0\n{n},S,P1,3,0\n{n},S,P2,4,0", 5)
    assert [good(opened(text))[f"{name}/a"] for name in ("N/P1", "N/P2", "S/P1", "S/P2")] == [
        {1},
        {2},
        {3},
        {4},
    ]


def test_one_name_with_two_units_is_two_tags():
    recording = opened("time,tag,value,unit\n" + lines("{n},room,21,°C\n{n},room,55,%", 3))
    assert good(recording) == {"room/°C": {21}, "room/%": {55}}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("recipe", ["A"] * 10 + ["B"] * 10 + ["A"] * 10),
        ("mode", ["heat", "cool"] * 15),
        ("valve", ["open", "closed"] * 15),
        ("checksum", [f"x{n}" for n in range(30)]),
        ("batch_id", [1] * 15 + [2] * 15),
        ("machine", ["Running"] * 15 + ["Stopped"] * 15),
    ],
)
@pytest.mark.parametrize("rows_a_second", [1, 4])
def test_a_condition_of_one_machine_is_no_source(header, cells, rows_a_second):
    if rows_a_second > 1 and cells[0] != cells[1] and header != "checksum":
        cells = sorted(cells)
    body = "".join(f"{n // rows_a_second},{cell},1,2\n" for n, cell in enumerate(cells))
    assert opened(f"time,{header},a,b\n{body}").tags == [header, "a", "b"]


def test_the_source_can_be_named():
    text = "time,k,a,b\n0,1,1,2\n1,2,3,4\n"
    assert opened(text, source_column=("k",)).tags == ["1/a", "2/a", "1/b", "2/b"]


def test_several_sources_have_no_common_label():
    problem = refusal("time,device,a,b,fault\n0,P1,1,2,\n0,P2,1,2,leak\n", label_column="fault")
    assert "--source-column none" in problem.remedy


@pytest.mark.parametrize("between", ["time,value\n", "Boiler 2\n", "Boiler 2\ntime,value\n"])
def test_joined_series_without_names_are_refused(between):
    problem = refusal(
        "time,value\n"
        + lines("2026-02-13 09:00:00.{n:03},1", 200)
        + between
        + lines("2026-02-13 09:00:00.{n:03},2", 200)
    )
    assert "another series" in problem.message


def test_overlapping_exports_of_one_series_are_joined():
    assert opened(
        "time,a\n" + lines("1770973{n},{n}", 20, 200) + "time,a\n" + lines("1770973{n},{n}", 20, 205)
    ).tags == ["a"]
