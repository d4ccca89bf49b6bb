"""Nodes are stepped by hand on a clock that the test moves, against a real PostgreSQL."""

import math
import random
import shutil

import pytest

from plcdiag.core.problems import Refused
from plcdiag.core.records import SavedState
from plcdiag.db.admin.leases import Leases, release_claim
from plcdiag.db.connection import make_engine, sqlite_url, writing
from plcdiag.db.errors import DatabaseUnavailable
from plcdiag.db.settings import StandbySettings
from plcdiag.service.runtime.standby import Standby
from support.needs import wait_for
from support.stores import alarm, fault, numbered, numbers


class Node:
    def __init__(self, site, store, pair, writes):
        self.site, self.store, self.deadline, self.changes = site, store, 0.0, []
        self.standby = Standby(
            store,
            StandbySettings(enabled=pair),
            writes=writes,
            summary=lambda: {"alarms": 2},
            on_lead=lambda leading: self.changes.append((leading, store.recall("out"))),
            on_deadline=lambda deadline: setattr(self, "deadline", deadline),
            monotonic=lambda: site.now,
        )
        self.renew = self.standby.renew
        self.renew()

    @property
    def state(self):
        return self.standby.status().role.value, self.site.now < self.deadline

    def stop(self):
        self.standby.stop()
        self.store.close()

    def crash(self):
        self.deadline = 0.0
        self.standby._leases.close()
        self.store.close()
        self.site.nodes.remove(self)


class Site:
    def __init__(self, url, stores):
        self.url, self.stores, self.now, self.nodes = url, stores, 1000.0, []

    def node(self, name, *, pair=True, writes=True, **options):
        self.nodes.append(Node(self, self.stores(self.url, node=name, **options), pair, writes))
        return self.nodes[-1]

    def run(self, seconds, *nodes):
        for _ in range(seconds):
            self.now += 1
            for node in nodes:
                node.renew()


@pytest.fixture
def site(postgres, stores):
    site = Site(postgres.new_database(), stores)
    yield site
    for node in site.nodes:
        node.standby.stop()


def test_a_standby_takes_over_only_after_the_leader_has_handed_back(site):
    one, two = site.node("one"), site.node("two")
    site.run(20, one, two)
    assert (one.state, two.state) == (("leader", True), ("standby", False))
    assert [(node.node, node.leading, node.alive, node.summary) for node in two.store.reader.nodes()] == [
        ("one", True, True, {"alarms": 2}),
        ("two", False, True, {"alarms": 2}),
    ]
    one.store.commit([SavedState("out", ["TT1"]), fault(), alarm(1, "acknowledged")])
    one.store.flush()
    site.run(15, two)
    assert two.state == ("standby", False)
    site.run(1, two)
    assert two.state == ("leader", True)
    assert site.now - one.deadline >= 8
    assert (two.changes, two.standby.from_other_node) == ([(True, ["TT1"])], True)
    assert (two.store.last_verdicts(), two.store.current_alarms()) == ([fault()], [alarm(1, "acknowledged")])


def test_a_resumed_leader_steps_down_and_its_late_results_are_only_history(site):
    one, two = site.node("one"), site.node("two")
    site.run(17, two)
    two.store.commit([alarm(5, "acknowledged"), SavedState("out", ["TT3"])])
    two.store.flush()
    one.store.commit([alarm(9, "normal"), alarm(9, "unacknowledged", "ghost"), SavedState("out", [])])
    one.store.flush()
    assert len(one.store.reader.alarm_log().items) == 3
    assert one.store.reader.alarms() == [alarm(5, "acknowledged")]
    site.run(1, one, two)
    assert (one.state, two.state) == (("standby", False), ("leader", True))
    site.run(17, one)
    assert one.changes == [(True, None), (False, []), (True, ["TT3"])]


def test_a_frozen_leaders_open_transaction_does_not_hold_up_the_next(site):
    one, two = site.node("one"), site.node("two")
    one.store.commit([SavedState("out", 1)])
    one.store.flush()
    engine = make_engine(site.url, name=f"plcdiag {one.store.run}")
    with pytest.raises(DatabaseUnavailable), writing(engine) as connection:
        connection.exec_driver_sql("UPDATE memory SET value = '2'")
        site.run(17, two)
        two.store.commit([SavedState("out", 3), numbered(0)])
        assert two.store.flush(20)
    engine.dispose()
    assert numbers(two.store) == [0]


def test_a_clean_stop_hands_over_after_the_watchdog_and_a_restart_resumes_at_once(site):
    site.node("one").crash()
    one, two = site.node("one"), site.node("two")
    assert one.state == ("leader", True)
    one.stop()
    site.run(9, two)
    assert two.state == ("standby", False)
    site.run(1, two)
    assert two.state == ("leader", True)
    assert [node.alive for node in two.store.reader.nodes()] == [False, True]


def test_without_the_database_a_pair_stops_writing_and_a_single_node_goes_on(site, postgres):
    one, two = site.node("one"), site.node("two")
    single = site.node("three", pair=False, plant="Beiuș")
    with postgres.down():
        site.run(20, one, two, single)
        assert (one.state, two.state, single.state) == (
            ("leader", False),
            ("standby", False),
            ("leader", True),
        )
        assert "Nothing is written" in one.standby.status().note
        single.stop()
        assert site.node("three", pair=False, plant="Beiuș").state == ("leader", True)
        assert site.node("new", pair=False, plant="Beiuș").state == ("leader", False)
    site.run(2, two, one)
    assert (one.state, two.state) == (("leader", True), ("standby", False))
    assert one.standby.status().note == ""


def test_a_copy_of_a_single_nodes_folder_never_writes_until_the_claim_is_released(site, tmp_path):
    site.node("one", pair=False).stop()
    shutil.copytree(tmp_path / "one", tmp_path / "copy")
    first = site.node("one", pair=False)
    copy = site.node("one", pair=False, folder=tmp_path / "copy")
    assert (first.deadline, copy.state) == (math.inf, ("blocked", False))
    assert "already run by one" in copy.standby.status().note
    site.run(20, copy)
    assert (first.state, copy.state) == (("leader", True), ("leader", False)), "the first may only be cut off"
    assert "plcdiag release" in copy.standby.status().note
    site.run(1, first, copy)
    assert (first.state, copy.state) == (("leader", True), ("blocked", False))
    with pytest.raises(Refused, match="still running"):
        release_claim(copy.store.engine, "Oradea")
    first.stop()
    assert release_claim(copy.store.engine, "Oradea") == "one"
    site.run(1, copy)
    assert copy.state == ("leader", True)


def test_a_single_node_that_joins_a_pair_gives_up_its_claim(site):
    site.node("one", pair=False).stop()
    two = site.node("two")
    assert two.state == ("leader", False)
    one = site.node("one")
    site.run(2, one, two)
    assert (one.state, two.state) == (("leader", True), ("standby", False))
    site.run(17, two)
    assert (one.state[1], two.state) == (False, ("leader", True))


def test_a_lease_that_vanishes_is_waited_out(site):
    one, two = site.node("one"), site.node("two")
    with writing(one.store.engine) as connection:
        connection.exec_driver_sql("DELETE FROM leases")
    site.run(16, two)
    assert two.state == ("standby", False)
    site.run(1, two)
    assert two.state == ("leader", True)


@pytest.mark.parametrize("pairs", [(True, True, True), (True, True, False), (False, False, True)])
def test_there_are_never_two_writers_whatever_is_late_or_lost(site, monkeypatch, pairs):
    chance = random.Random(str(pairs))
    nodes = [site.node(f"n{number}", pair=pair) for number, pair in enumerate(pairs)]
    busy, writers = set(), set()

    def check():
        writing_now = [node for node in nodes if node.state[1]]
        assert len(writing_now) <= 1
        writers.update(writing_now)

    def step():
        site.now += chance.choice([0.1, 1, 1, 3, 9])
        if len(busy) < len(nodes):
            busy.add(node := chance.choice([node for node in nodes if node not in busy]))
            node.renew()
            busy.remove(node)
        check()

    def interrupt():
        for _ in range(chance.choice([0] * 12 + [1, 8]) if len(busy) < 2 else 0):
            step()
        if chance.random() < 0.03:
            raise DatabaseUnavailable("lost")

    def unreliable(call):
        def late(*arguments):
            interrupt()
            answer = call(*arguments)
            interrupt()
            return answer

        return late

    with monkeypatch.context() as patch:
        patch.setattr(Leases, "read", unreliable(Leases.read))
        patch.setattr(Leases, "swap", unreliable(Leases.swap))
        for _ in range(60):
            step()
    assert len(writers) > all(pairs)


def test_on_sqlite_a_second_folder_of_the_same_plant_waits(stores, tmp_path):
    site = Site(sqlite_url(tmp_path / "plcdiag.db"), stores)
    one, two = site.node("one", pair=False), site.node("two", pair=False)
    other = site.node("three", pair=False, plant="Beiuș")
    assert (one.state, two.state, other.state) == (("leader", True), ("blocked", False), ("leader", True))
    one.store.commit([SavedState("out", ["TT1"])])
    one.store.flush()
    one.stop()
    two.standby.start()
    assert wait_for(lambda: two.changes) == [(True, ["TT1"])]
    with pytest.raises(Refused, match="needs a PostgreSQL"):
        site.node("four").standby.start()
    for node in site.nodes:
        node.standby.stop()
