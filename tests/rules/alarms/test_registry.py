import json
from contextlib import suppress
from dataclasses import asdict, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plcdiag.core.problems import Refused
from plcdiag.core.records import AlarmChange
from plcdiag.rules.alarms.alarm import Condition
from plcdiag.rules.alarms.registry import AlarmRegistry
from plcdiag.rules.alarms.states import TRANSITIONS, AlarmState, Change, calls_operator, diagram
from support.needs import ROOT

CAUSE = Condition("cause", "diagnosis", "fault", "main", "medium", "The cause", faults=("F",), onset=0.0)
EFFECT = Condition("effect", "limit", "high", "t", "low", "The effect", tags=("t",))


class Bench:
    """A book in which `cause` explains `effect`."""

    def __init__(self):
        self.registry, self.log, self.time = AlarmRegistry(), [], 0.0

    def see(self, *conditions, after=1.0, undecided=False):
        self.time += after
        present = {one.key: one for one in conditions}
        self.log += self.registry.follow(
            self.time, self.time, present, lambda _: undecided, self.causes, lambda _: 5
        )

    def causes(self, alarms, time):
        explains = "effect" in alarms and "cause" in alarms and alarms["cause"].active
        return {"effect": "cause"} if explains else {}

    def act(self, change, key="effect", comment="", until=None):
        self.log += self.registry.act(Change(change), [key], self.time, "ana", comment, until)

    def state(self, key="effect"):
        return self.registry.get(key).state

    def calls(self):
        return [one.key for one in self.log if calls_operator(one.change, one.state)]

    def restart(self):
        self.registry = AlarmRegistry(AlarmChange(**json.loads(json.dumps(asdict(one)))) for one in self.log)


@pytest.fixture
def bench():
    return Bench()


def test_acknowledged_then_returned(bench):
    bench.see(EFFECT)
    bench.act("acknowledged", comment="On my way")
    assert bench.registry.get("effect").to_json()["comments"][0]["text"] == "On my way"
    bench.see()
    assert [one.state for one in bench.log] == ["unacknowledged", "acknowledged", "normal"]


def test_an_alarm_that_nobody_saw_stays_on_the_list(bench):
    bench.see(EFFECT)
    bench.see()
    bench.see(EFFECT)
    bench.see()
    assert bench.state() == "returned_unacknowledged"
    bench.act("acknowledged")
    assert (bench.state(), bench.calls()) == ("normal", ["effect", "effect"])


def test_acknowledging_twice_keeps_the_first_name_and_the_second_comment(bench):
    bench.see(EFFECT)
    bench.act("acknowledged")
    assert bench.registry.act(Change.ACKNOWLEDGED, ["effect"], 5, "bo") == []
    (change,) = bench.registry.act(Change.ACKNOWLEDGED, ["effect"], 5, "bo", "Me too")
    assert (change.change, bench.registry.get("effect").acknowledged_by) == ("commented", "ana")


def test_a_shelf_begun_while_the_clock_was_far_ahead_ends_when_that_is_corrected(bench):
    bench.see(EFFECT, after=3e7)
    bench.act("shelved", comment="Chatters", until=4e7)
    bench.see(EFFECT, after=-3e7)
    assert bench.state() == "unacknowledged"


@pytest.mark.parametrize(("present", "state"), [([EFFECT], "unacknowledged"), ([], "normal")])
def test_a_shelf_is_silent_and_runs_out(bench, present, state):
    bench.see(EFFECT)
    bench.act("shelved", comment="Chatters", until=100)
    for conditions in ([], [EFFECT], present):
        bench.see(*conditions)
    bench.restart()
    assert (bench.state(), bench.registry.get("effect").reason, bench.calls()) == (
        "shelved",
        "Chatters",
        ["effect"],
    )
    bench.see(*present, after=100)
    assert (bench.state(), bench.registry.get("effect").reason) == (state, "")


def test_out_of_service_has_no_end(bench):
    bench.see(EFFECT)
    bench.act("shelved", comment="For now", until=100)
    bench.act("out_of_service", comment="Removed")
    bench.see(EFFECT, after=1e7)
    with pytest.raises(Refused, match="is out of service, so it cannot be shelved"):
        bench.act("shelved", until=2e7)
    bench.act("in_service")
    assert bench.state() == "unacknowledged"


def test_one_wrong_key_refuses_them_all(bench):
    bench.see(EFFECT)
    with pytest.raises(Refused, match="no alarm 'other'"):
        bench.registry.act(Change.ACKNOWLEDGED, ["effect", "other"], 2, "ana")
    assert bench.state() == "unacknowledged"


def test_an_effect_that_outlasts_its_cause_calls_again(bench):
    bench.see(CAUSE, EFFECT)
    assert (bench.state(), bench.registry.get("effect").gathered_by, bench.calls()) == (
        "suppressed",
        "cause",
        ["cause"],
    )
    bench.see(EFFECT)
    assert bench.state() == "suppressed"
    bench.see(EFFECT, after=5)
    assert bench.calls() == ["cause", "effect"]


def test_a_cause_takes_the_priority_of_what_it_gathers_and_calls_once_for_it(bench):
    urgent = replace(EFFECT, priority="high")
    bench.see(CAUSE)
    bench.act("acknowledged", "cause")
    for conditions in ([CAUSE, urgent], [CAUSE], [CAUSE, urgent]):
        bench.see(*conditions)
    assert (bench.registry.get("cause").priority, bench.calls()) == ("high", ["cause", "cause"])


def test_what_cannot_be_decided_does_not_return(bench):
    bench.see(EFFECT)
    bench.see(undecided=True)
    assert len(bench.log) == 1


STEPS = st.one_of(
    st.tuples(st.just("see"), st.sets(st.sampled_from([CAUSE, EFFECT, replace(EFFECT, priority="high")]))),
    st.tuples(
        st.sampled_from(
            ["acknowledged", "shelved", "unshelved", "out_of_service", "in_service", "commented"]
        ),
        st.sampled_from(["cause", "effect"]),
    ),
)


@settings(max_examples=300)
@given(st.lists(st.tuples(STEPS, st.booleans()), max_size=30))
def test_any_order_of_steps_and_restarts_keeps_to_the_table(steps):
    bench, present = Bench(), []
    for (step, argument), restart in steps:
        if step == "see":
            present = sorted(argument, key=lambda one: one.priority)
        else:
            with suppress(Refused):
                bench.act(step, argument, "why", bench.time + 7 if step == "shelved" else None)
        bench.see(*present, after=3)
        assert {one.key for one in present} == {key for key, one in bench.registry.open.items() if one.active}
        if restart:
            before, lines = dict(bench.registry.open), len(bench.log)
            bench.restart()
            bench.see(*present, after=0)
            assert (bench.registry.open, len(bench.log)) == (before, lines)
    allowed = {row[:3] for row in TRANSITIONS}
    states = {}
    for line in bench.log:
        before, states[line.key] = states.get(line.key, "normal"), line.state
        assert (before, line.change, line.state) in allowed or line.change in ("commented", "updated")


def test_every_state_can_be_reached_and_left():
    moves = [row for row in TRANSITIONS if row.before != row.after]
    assert {row.before for row in moves} == {row.after for row in moves} == set(AlarmState)


def test_the_manual_shows_the_table():
    assert diagram() in (ROOT / "docs" / "alarms.md").read_text(encoding="utf-8")
