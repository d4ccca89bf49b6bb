"""Live watching: when findings begin and end, and what survives a restart or another table."""

import json

import numpy as np
import pytest

from plcdiag.core.scans import Scans
from plcdiag.core.table import Table
from plcdiag.core.tags import Tags
from plcdiag.rules.loop_health.table import WatchedLoop, load_watched_loops
from plcdiag.rules.loop_health.watcher import LoopNews, LoopWatcher
from support.pid_loops import START, Loop, after, sine, steps

TAGS = Tags.named(["pv", "op", "sp", "mode", "on"])
LOOP = WatchedLoop("FIC1", "pv", "op", "sp", "mode", sensor="FT1", valve="FV1")


def scans_of(loop, seconds, every_s=2):
    run = loop.run(seconds, every_s)
    return Scans.of(run.time, np.column_stack([*run[1:], np.ones(len(run.time))]))


def watch(scans, watcher=None, size=10**9):
    watcher = watcher or LoopWatcher([LOOP], TAGS)
    parts = [watcher.process(scans[first : first + size]) for first in range(0, len(scans), size)]
    return LoopNews(*([item for part in each for item in part] for each in zip(*parts, strict=True)))


def states(news):
    return [(verdict.state.value, *verdict.components) for verdict in news.verdicts]


def story(news):
    return [(event.data["finding"]["kind"], event.kind == "loop_finding") for event in news.events]


def test_a_healthy_loop_is_undetermined_until_it_has_been_judged():
    watcher, scans = LoopWatcher([LOOP], TAGS), scans_of(Loop(wander=0.3, setpoint=steps(1500, 50, 55)), 4000)
    assert watcher.assessments()[0].state == "no_data"
    first = watch(scans[:50], watcher)
    assert watcher.assessments()[0].state == "undetermined"
    rest = watch(scans[50:], watcher)
    assert (states(first), states(rest), rest.events) == ([("transient",)], [("normal",)], [])
    assert watcher.assessments()[0].state == "healthy"
    assert watcher.assessments(scanning=False)[0].state == "no_data"


@pytest.mark.parametrize(
    ("loop", "kind", "part", "within_s"),
    [
        (Loop(frozen=after(1000, 3000)), "frozen", "FT1", 100),
        (Loop(jammed=after(1000, 3000), setpoint=steps(1000, 50, 55, 55, 55)), "not_responding", "FV1", 400),
    ],
)
def test_urgent_trouble_is_a_fault_until_pv_moves(loop, kind, part, within_s):
    scans = scans_of(loop, 4000)
    news = watch(scans)
    assert states(news) == [("transient",), ("normal",), ("fault", part), ("normal",)]
    fault, normal = news.verdicts[2:]
    assert fault.faults == (kind,) and fault.onset == pytest.approx(START + 1000, abs=20)
    assert fault.since < START + 1000 + within_s and START + 3000 < normal.since < START + 3060
    assert story(news) == [(kind, True), (kind, False)]
    assert watch(scans, size=1) == watch(scans, size=37) == news


def test_slow_findings_are_listed_and_end_but_are_never_faults():
    cycling = sine(3, 100)
    news = watch(
        scans_of(
            Loop(load=lambda now: cycling(now) * (now < 4000), manual=after(9000, 13_000)), 20_000, every_s=5
        )
    )
    assert story(news) == [("oscillating", True), ("oscillating", False), ("manual", True), ("manual", False)]
    assert states(news) == [("transient",), ("normal",)]


def test_a_sticking_valve_is_found_from_slow_scans():
    news = watch(scans_of(Loop(band=3, slip=2, setpoint=lambda _: 51), 12_000, every_s=10))
    assert sorted(story(news)) == [("oscillating", True), ("stiction", True)]


@pytest.mark.parametrize("column", range(4))
def test_bad_data_is_no_data_and_ends_no_finding(column):
    scans = scans_of(Loop(frozen=after(1000)), 6000)
    scans.quality[[700, *range(1000, 2800)], column] = 2
    watcher = LoopWatcher([LOOP], TAGS)
    news = watch(scans[:2700], watcher)
    assert states(news)[2:] == [("fault", "FT1"), ("no_data",)]
    assert news.verdicts[-1].lost == (TAGS[column].name,)
    assert story(news) == [("frozen", True)]
    assert states(watch(scans[2700:], watcher)) == [("fault", "FT1")]


def test_a_gap_in_the_scans_is_no_data():
    scans = scans_of(Loop(), 2000)
    assert states(watch(Scans.join([scans[:400], scans[800:]])))[2:] == [("no_data",), ("normal",)]


def test_a_stopped_loop_is_not_judged():
    scans = scans_of(Loop(frozen=after(1000)), 3000)
    scans.values[495:, 4] = 0
    watcher = LoopWatcher([WatchedLoop("FIC1", "pv", "op", 50.0, running="on")], TAGS)
    assert watch(scans, watcher).events == []
    assert watcher.assessments()[0].abstentions[0].reason == "stopped"


def test_listed_modes_mean_automatic():
    scans = scans_of(Loop(manual=after(1000)), 5000, every_s=10)
    scans.values[:, 3] = np.where(scans.values[:, 3], 3, 4)
    news = watch(scans, LoopWatcher([WatchedLoop("FIC1", "pv", "op", "sp", "mode", auto=(2, 3))], TAGS))
    assert story(news) == [("manual", True)]


def test_a_finding_outlives_a_restart():
    scans = scans_of(Loop(frozen=after(1000, 3000)), 3200)
    saved = {one.key: json.loads(json.dumps(one.value)) for one in watch(scans[:1000]).saved}
    watcher = LoopWatcher([LOOP], TAGS)
    watcher.restore(saved.get)
    news = watch(scans[1050:], watcher)
    assert states(news) == [("fault", "FT1"), ("normal",)]
    assert news.saved[-1].value is None


def test_another_table_keeps_the_loops_that_stay():
    scans = scans_of(Loop(frozen=after(1000)), 2000)
    before = LoopWatcher([WatchedLoop("FIC2", "pv", "op"), LOOP], TAGS)
    watch(scans[:900], before)
    watcher = LoopWatcher([LOOP], Tags.named(["on", "mode", "sp", "op", "pv"]), "v2")
    watcher.continue_from(before, float(scans.time[899]))
    news = watch(Scans.of(scans.time[900:], scans.values[900:, ::-1]), watcher)
    assert [(one.state, one.version) for one in watcher.current()] == [("fault", "v2")]
    assert [(event.subject, event.kind) for event in news.events] == [("FIC2", "loop_finding_ended")]
    assert (news.verdicts, news.saved[0].value) == ([], None)


def load(*rows):
    problems = []
    table = Table.of("watched_loops.csv", ("loop", "pv", "op", "sp", "mode", "auto", "op_max"), rows)
    return load_watched_loops(lambda _: table, TAGS, ["boiler"], problems), problems


def test_the_table():
    (loop,), problems = load(("LIC 7", "pv", "op", "62.5", "mode", "1|2", "1"))
    assert (loop.type, loop.sp, loop.auto, loop.op_range, problems) == ("level", 62.5, (1, 2), (0, 1), [])


@pytest.mark.parametrize(
    ("row", "column"),
    [
        (("Boiler", "pv", "op", "", "", "", ""), "loop"),
        (("first", "pv", "op", "", "", "", ""), "loop"),
        (("a", "", "op", "", "", "", ""), "pv"),
        (("a", "pv", "pv", "", "", "", ""), "op"),
        (("a", "pv", "op", "spp", "", "", ""), "sp"),
        (("a", "pv", "op", "", "mode", "AUTO", ""), "auto"),
        (("a", "pv", "op", "", "", "1", ""), "auto"),
        (("a", "pv", "op", "", "", "", "0"), "op_max"),
    ],
)
def test_a_wrong_row_is_named(row, column):
    loops, (problem,) = load(("first", "pv", "op", "", "", "", ""), row)
    assert (len(loops), problem.row, problem.column) == (1, 3, column)
