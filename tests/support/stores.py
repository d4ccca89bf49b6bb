"""Stores, and what to put in them."""

import numpy as np
import sqlalchemy as sa

from plcdiag.core.clock import Clock
from plcdiag.core.records import AlarmChange, AuditEntry, Closure, Event, SavedState
from plcdiag.core.scans import Quality, Scans
from plcdiag.core.tags import Tags
from plcdiag.core.verdicts import Difference, Evidence, NearRow, State, SymptomReading, Verdict
from plcdiag.db.admin.accounts import Accounts, User
from plcdiag.db.admin.rule_versions import RuleChange, RuleVersions
from plcdiag.db.connection import reading
from plcdiag.db.settings import HistorySettings
from plcdiag.db.store import Store

T0 = 1_735_689_600.0
"""2025-01-01T00:00:00Z"""
RULE_FILES = {"faults.csv": "fault,θac\r\nRB1-FC,low\r\n".encode("utf-16")}


def open_store(url, state_dir, tags=("a", "b"), plant="Oradea", node="one", clock=None, **settings):
    return Store.open(
        url,
        plant=plant,
        node=node,
        tags=Tags.named(tags),
        state_dir=state_dir,
        settings=HistorySettings(**settings),
        clock=clock or Clock(),
    )


def ramp(start_s, end_s, period_s=1.0, width=2):
    """Scans in which column n reads the seconds since T0, plus n millions."""
    seconds = np.arange(start_s, end_s, period_s, dtype=np.float64)
    return Scans.of(T0 + seconds, seconds[:, np.newaxis] + 1e6 * np.arange(width))


def put(store, *blocks):
    for scans in blocks:
        store.add_scans(scans)
        assert store.flush(60, upkeep=True), store.health()


def stored(store, names=("a", "b"), **options):
    return Scans.join(list(store.reader.blocks(names, **options)))


def sql(store, query):
    with reading(store.engine) as connection:
        return [tuple(row) for row in connection.execute(sa.text(query))]


def numbered(number):
    return Event(T0 + number, "numbered", str(number), f"Event {number}.")


def numbers(store):
    """The numbered events, in the order in which they arrived."""
    return [
        int(text) for (text,) in sql(store, "SELECT subject FROM events WHERE kind = 'numbered' ORDER BY id")
    ]


def alarm(seconds, state, key="fault:main"):
    return AlarmChange(
        T0 + seconds, key, "raised", state, "diagnosis", "main", "high", "RB1 is stuck.", data={"n": 1}
    )


def fault(seconds=10.0, name="RB1-FC", unit="main", id="v1"):
    evidence = Evidence(
        (SymptomReading("theta_ac", "level", 60.25, "low", 62.0, 63.4, None, 70.7, True, ("theta_ac",)),),
        (NearRow("TT1-P", (Difference("u1", "ok", "positive"),)),),
    )
    return Verdict(
        unit,
        State.FAULT,
        T0 + seconds,
        faults=(name,),
        components=("RB1",),
        candidates=("TT1-P",),
        onset=T0 + 1.5,
        priority="high",
        explanation="θac is low.",
        action="Check the stem.",
        evidence=evidence,
        version="abc",
        id=id,
    )


def fill_with_examples(store):
    """What the kept fixtures hold. Add to it, but change nothing that `check_filled` reads."""
    scans = ramp(3500, 3700)
    scans.values[10, 0], scans.quality[10, 0] = np.nan, Quality.BAD
    scans.values[:, 1] /= 3
    put(store, scans)
    store.commit([numbered(0), fault(), alarm(11, "shelved"), SavedState("out", ["TT1"])])
    store.commit([AuditEntry(T0, "ana", "shelve", "fault:main"), Closure(T0 + 99, "v1", "confirmed", "ana")])
    accounts = Accounts(store.engine, store.plant, node=store.node, now=lambda: T0, plant_time=lambda: T0)
    accounts.create_user("ana", "operator", "only for the tests")
    accounts.create_token("viewer")
    versions = RuleVersions(store.engine, store.plant)
    versions.keep("abc", RULE_FILES)
    versions.record(RuleChange(T0, store.node, "abc", "", "ana", "The first tables", "edit"))
    assert store.flush()


def check_filled(store, has_rule_versions=True):
    scans, reader = stored(store, end=T0 + 3699), store.reader
    assert np.array_equal(scans.time, T0 + np.arange(3500, 3700))
    assert np.array_equal(scans.values[:, 1], (np.arange(3500, 3700) + 1e6) / 3)
    assert np.flatnonzero(scans.quality[:, 0]).tolist() == [10]
    hours = "SELECT minimum, maximum, good, scans FROM rollups WHERE tag = 'a' AND seconds = 3600"
    assert sql(store, hours) == [(3500, 3599, 99, 100)]
    assert reader.coverage(end=T0 + 3699) == [(T0 + 3500, T0 + 3699)]
    assert reader.events(end=T0).items == [numbered(0)]
    assert reader.verdicts().items == store.last_verdicts() == [fault()]
    assert reader.alarm_log().items == store.current_alarms() == [alarm(11, "shelved")]
    assert reader.closures().items == [Closure(T0 + 99, "v1", "confirmed", "ana")]
    assert reader.audit(action="shelve").items == [AuditEntry(T0, "ana", "shelve", "fault:main")]
    assert store.recall("out") == ["TT1"]
    assert Accounts(store.engine, store.plant).users() == [User("ana", "operator", T0)]
    versions = RuleVersions(store.engine, store.plant)
    if has_rule_versions:
        assert versions.files("abc") == RULE_FILES
        assert [(one.time, one.version, one.author) for one in versions.changes()] == [(T0, "abc", "ana")]
