"""Times are in hours here, and the history is 100 hours long."""

from dataclasses import replace
from random import Random

import pytest
from pytest import approx

from plcdiag.core.records import Closure, Event
from plcdiag.core.verdicts import Finding, State, Verdict
from plcdiag.dependability.estimates import Tally, estimate
from plcdiag.dependability.history import Log, Watch, tally
from support.dependability import HOUR, interval_coverage

WATCHES = {
    "RB1": Watch(units={"main"}),
    "TT1": Watch(units={"main"}, tags={"theta1_loop"}, devices={"plc"}),
    "TT1r": Watch(tags={"theta1"}, devices={"plc"}, readers={"main"}),
}


def verdict(at, what, onset=None):
    """`what` is a state, or the components of a fault. Its id is its time."""
    names = () if what in set(State) else tuple(what.split())
    state = State.FAULT if names else State(what)
    return Verdict("main", state, at * HOUR, names, names, onset=onset and onset * HOUR, id=str(at))


def event(at, kind, subject):
    return Event(
        at * HOUR, kind, subject, "", {"component": {"theta1": "TT1r", "theta1_loop": "TT1"}.get(subject)}
    )


def closed(id, outcome, cause="", repaired=None, at=99):
    return Closure(at * HOUR, str(id), outcome, "ana", cause, "", repaired and repaired * HOUR)


def counted(verdicts=(), closures=(), events=(), coverage=((0, 100),), start=0):
    log = Log(
        start * HOUR,
        100 * HOUR,
        [(first * HOUR, last * HOUR) for first, last in coverage],
        [verdict(*one) for one in [(0, "normal"), *verdicts]],
        closures,
        [event(*one) for one in events],
    )
    return {one.component: one for one in tally(log, WATCHES)}


def brief(one):
    assert one.up_h + one.down_h + one.unobserved_h <= 100 + 1e-9
    return one.failures, approx(one.up_h), approx(one.down_h)


STUCK = [(10, "transient"), (11, "RB1", 10), (20, "normal")]


@pytest.mark.parametrize(("last", "expected"), [("RB1", (1, 4, 10)), ("normal", (0, 14, 0))])
def test_the_last_verdict_of_a_renamed_unit_does_not_stand_for_ever(last, expected):
    old = [verdict(0, "normal"), verdict(5, "RB1"), verdict(5, "normal"), verdict(10, last)]
    new = Verdict("renamed", State.TRANSIENT, 20 * HOUR, version="next")
    log = Log(6 * HOUR, 100 * HOUR, [(0, 100 * HOUR)], [*old, new])
    [found] = tally(log, {"RB1": Watch(units={"renamed"})})
    assert brief(found) == expected


def with_second_failure(second, closures=()):
    """RB1 fails at 10, and from 15 another failure stands beside it."""
    names = tuple(second.split())
    findings = (Finding("RB1", ("RB1",), ("RB1",), onset=10 * HOUR), Finding(second, names, names))
    both = replace(verdict(15, f"RB1 {second}", 10), findings=findings)
    verdicts = [verdict(0, "normal"), verdict(11, "RB1", 10), both, verdict(20, "normal")]
    log = Log(0, 100 * HOUR, [(0, 100 * HOUR)], verdicts, closures)
    return {one.component: one for one in tally(log, {**WATCHES, "RB3": Watch(units={"main"})})}


@pytest.mark.parametrize("closures", [[], [closed(15, "confirmed", "RB1 was stuck")]])
def test_independent_failures_in_one_verdict_each_count(closures):
    found = with_second_failure("TT1", closures)
    assert [(found[name].failures, found[name].down_h) for name in ("RB1", "TT1")] == [(1, 10), (1, 5)]
    found = with_second_failure("TT1 RB3", closures)
    assert (found["RB1"].failures, found["RB1"].down_h) == (1, 10)
    assert [(found[name].failures, found[name].suspected) for name in ("RB3", "TT1")] == [(0, 1), (0, 1)]


def test_a_wrong_second_failure_does_not_undo_a_confirmed_first():
    found = with_second_failure("TT1", [closed(11, "confirmed", at=12), closed(15, "wrong")])
    assert [(found[name].failures, found[name].wrong) for name in ("RB1", "TT1")] == [(1, 0), (0, 1)]


def test_doubts_from_before_the_start_are_not_counted():
    verdicts, closures = [*STUCK, (30, "RB1 TT1"), (40, "normal")], [closed(11, "wrong")]
    found = [counted(verdicts, closures, start=start)["RB1"] for start in (0, 25, 50)]
    assert [(one.wrong, one.suspected) for one in found] == [(1, 1), (0, 1), (0, 0)]


def test_a_failure_lasts_from_its_onset_until_the_unit_is_normal():
    found = counted(STUCK)
    assert found["RB1"] == Tally("RB1", 90, 10, 0, failures=1, seen_failures=1, seen_repairs=1)
    assert brief(found["TT1"]) == (0, 90, 0), "the fault could have hidden one of its own"


@pytest.mark.parametrize(
    ("between", "coverage", "down"),
    [
        ([(14, "transient"), (15, "RB1", 10)], [(0, 100)], 10),
        ([(14, "RB1", 10)], [(0, 100)], 10),
        ([(14, "unknown"), (15, "RB1", 15)], [(0, 100)], 10),
        ([(13, "no_data"), (16, "transient"), (17, "RB1", 16)], [(0, 100)], 7),
        ([(16, "transient"), (17, "RB1", 10)], [(0, 12), (16, 100)], 6),
    ],
    ids=["transient", "new tables", "unknown", "no data", "restart"],
)
def test_a_failure_that_is_announced_again_counts_once(between, coverage, down):
    assert brief(counted(sorted(STUCK + between), coverage=coverage)["RB1"]) == (1, 90, down)


def test_a_diagnosis_and_a_sensor_event_are_one_failure():
    events = [(12, "sensor_failed", "theta1_loop"), (30, "sensor_restored", "theta1_loop")]
    found = counted([(11, "TT1", 10), (13, "normal")], events=events)["TT1"]
    assert (brief(found), found.seen_repairs) == ((1, 80, 20), 1)


def test_a_sensor_put_back_unrepaired_has_not_failed_twice():
    times = {10: "failed", 20: "restored", 20.01: "failed", 30: "restored", 50: "failed"}
    found = counted(events=[(at, f"sensor_{kind}", "theta1") for at, kind in times.items()])["TT1r"]
    assert (brief(found), found.seen_repairs) == ((2, 30, 70), 1)


def test_time_without_data_is_neither_up_nor_down():
    events = [(60, "device_lost", "plc"), (80, "service_started", "service")]
    found = counted([(10, "no_data"), (20, "normal")], events=events, coverage=[(0, 40), (50, 100)])
    assert [brief(found[name]) for name in ("RB1", "TT1", "TT1r")] == [(0, 80, 0), (0, 60, 0), (0, 60, 0)]


def test_a_retired_sensor_is_down_though_it_blinds_its_unit():
    found = counted([(10, "no_data")], events=[(10, "sensor_failed", "theta1")])
    assert (brief(found["TT1r"]), brief(found["RB1"])) == ((1, 10, 90), (0, 10, 0))


def test_changes_during_a_gap_are_counted_but_give_no_rate():
    verdicts = [(30, "transient"), (31, "RB1", 30), (60, "normal")]
    found = counted(verdicts, coverage=[(0, 20), (30, 40), (60, 100)])["RB1"]
    assert (brief(found), found.seen_failures, found.seen_repairs) == ((1, 60, 10), 0, 0)


def test_a_wrong_diagnosis_is_left_out_however_often_it_was_announced():
    found = counted(
        sorted([*STUCK, (15, "RB1", 10)]), [closed(15, "wrong", "The bypass was open, RB1 is fine")]
    )
    assert (brief(found["RB1"]), found["RB1"].wrong) == ((0, 90, 0), 1)


def test_the_real_cause_and_the_time_of_repair_are_used():
    found = counted(
        STUCK, [closed(11, "confirmed", at=50), closed(11, "wrong", "Not RB1: tt1r's cable.", 35)]
    )
    assert [brief(found[name]) for name in ("RB1", "TT1", "TT1r")] == [(0, 90, 0), (0, 90, 0), (1, 75, 25)]
    assert brief(counted(STUCK, [closed(11, "confirmed", repaired=18)])["RB1"]) == (1, 90, 8)


def test_a_repair_that_did_not_help_does_not_end_the_failure():
    found = counted(sorted([*STUCK, (15, "RB1", 10)]), [closed(11, "confirmed", repaired=13)])
    assert brief(found["RB1"]) == (1, 90, 10)


def test_an_ambiguous_verdict_blames_nobody_until_it_is_settled():
    verdicts = [(11, "RB1 TT1", 10), (20, "normal")]
    found = counted(verdicts)
    assert [(brief(found[name]), found[name].suspected) for name in ("RB1", "TT1")] == [((0, 90, 0), 1)] * 2
    for found in (
        counted(verdicts, [closed(11, "confirmed", "TT1")]),
        counted(sorted([*verdicts, (15, "TT1", 10)])),
    ):
        assert (brief(found["TT1"]), found["RB1"].failures, found["RB1"].suspected) == ((1, 90, 10), 0, 0)


def test_an_unknown_pattern_counts_once_its_cause_is_named():
    verdicts = [(11, "unknown", 10), (20, "normal")]
    assert brief(counted(verdicts)["RB1"]) == (0, 91, 0)
    assert brief(counted(verdicts, [closed(11, "confirmed", "RB1 leaked")])["RB1"]) == (1, 90, 10)


def test_a_second_fault_does_not_take_the_onset_of_the_first():
    found = counted([(11, "RB1", 10), (15, "TT1", 10), (20, "normal")])
    assert (found["RB1"].down_h, found["TT1"].down_h) == (5, 5)


def test_a_range_that_begins_in_a_failure_has_its_time_but_not_its_start():
    assert brief(counted(STUCK, start=15)["RB1"]) == (0, 80, 5)


def test_too_little_evidence_is_said_to_be_so():
    quiet = estimate(Tally("a", 1000, 0))
    assert (quiet.evidence, quiet.availability.value, quiet.mtbf_h.value) == ("too_little", None, None)
    assert quiet.mtbf_h.low == approx(2000 / 7.378, rel=1e-4)
    assert estimate(Tally("a", 0, 0)).evidence == "none"
    ten = estimate(Tally("a", 1000, 50, 0, 10, 10, 10))
    assert ten.evidence == "enough"
    # From printed tables of chi-squared and F.
    assert (ten.mtbf_h.low, ten.mtbf_h.high) == approx((2000 / 36.781, 2000 / 9.591), rel=1e-4)
    assert ten.availability.low == approx(1 / (1 + 0.05 * 2.4645), rel=1e-4)


def test_intervals_hold_the_true_rates_about_as_often_as_claimed():
    shares = interval_coverage(Random(1), histories=400, failures=30)
    assert all(0.92 <= share <= 0.99 for share in shares.values()), shares
