import math
import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest
import sqlalchemy as sa

from plcdiag.core.problems import InputError
from plcdiag.core.records import AlarmChange, AuditEntry, Closure, Event, SavedState
from plcdiag.core.verdicts import Evidence, Finding, ReadingColumns, State, SymptomReading, Verdict
from plcdiag.db.connection import sqlite_url
from plcdiag.db.history import upkeep
from support.needs import wait_for
from support.stores import T0, alarm, fault, numbered, numbers, put, ramp, sql


def test_each_kind_of_record_is_readable_at_once_and_survives_a_restart(url, stores):
    event = Event(T0 + 0.25, "sensor_failed", "theta1", "TT1 has failed.", {"tag": "theta1", "by": [1, 2.5]})
    entry = AuditEntry(T0, "ana", "acknowledge", "fault:main", {"comment": "văzut"})
    closure = Closure(T0 + 99, "v1", "wrong", "ana", "A blocked filter", "Cleaned", T0 + 98)
    store = stores(url)
    assert store.commit(
        [event, fault(), alarm(11, "unacknowledged"), entry, closure, SavedState("out", ["TT1"])]
    )
    put(store, ramp(0, 20))
    for _ in range(2):
        reader = store.reader
        assert reader.events().items == [event]
        assert reader.verdicts().items == reader.diagnosis() == store.last_verdicts() == [fault()]
        assert (reader.verdict("v1"), reader.verdict("v2")) == (fault(), None)
        assert (
            reader.alarm_log().items
            == reader.alarms()
            == store.current_alarms()
            == [alarm(11, "unacknowledged")]
        )
        assert reader.audit().items == [entry]
        assert reader.closures(verdict_ids=["v1"]).items == [closure]
        assert (store.recall("out"), store.recall("other"), store.last_time()) == (["TT1"], None, T0 + 19)
        store.close()
        store = stores(url)


def test_results_are_plain_rows_with_times_in_utc(url, stores):
    store = stores(url)
    store.commit([fault()])
    store.flush()
    ((plant, time, faults, state),) = sql(store, "SELECT plant, time, faults, state FROM verdicts")
    assert (plant, str(time)[:19], faults, state) == ("Oradea", "2025-01-01 00:00:10", "RB1-FC", "fault")


def test_the_present_is_the_newest_of_each_key_and_a_new_folder_learns_it(url, stores):
    store = stores(url)
    store.commit([alarm(1, "unacknowledged"), fault(1), SavedState("kept", 1), SavedState("gone", 2)])
    store.commit([alarm(1, "acknowledged"), fault(2, "TT1-P", id="v2"), SavedState("gone", None)])
    assert store.reader.verdict_ends(["v1", "v2"]) == {"v1": T0 + 2}
    for one in (store, stores(url, node="two")):
        assert one.current_alarms() == [alarm(1, "acknowledged")]
        assert one.last_verdicts() == [fault(2, "TT1-P", id="v2")]
        assert (one.recall("kept"), one.recall("gone")) == (1, None)


def test_pages_skip_and_repeat_nothing_when_times_are_equal(url, stores):
    store = stores(url)
    store.commit([Event(T0 + number // 4 * 0.1234567, "k", str(number), "") for number in range(30)])
    seen, cursor = [], None
    while True:
        page = store.reader.events(limit=3, cursor=cursor)
        seen += [int(event.subject) for event in page.items]
        if not (cursor := page.next):
            break
    assert seen == list(reversed(range(30)))
    for cursor in ("x", "nan_1", "1_99999999999999999999", "1e400_1"):
        with pytest.raises(InputError, match="not a cursor"):
            store.reader.events(cursor=cursor)


def test_filters_take_text_as_text_and_plants_stay_apart(url, stores):
    store, other = stores(url), stores(url, plant="Beiuș", node="two")
    store.commit([Event(T0, "a", "s", "100% Open"), Event(T0 + 1, "b", "t", "100 x open'; --")])
    store.commit([fault(1, "RB1-F", id="1"), fault(2, "RB1-FC", id="2"), Verdict("u", State.NORMAL, T0)])
    other.commit([Event(T0, "a", "elsewhere", "")])
    other.flush()

    def subjects(*times, **filters):
        return [event.subject for event in store.reader.events(*times, **filters).items]

    assert subjects() == ["t", "s"]
    assert subjects(search="0% open") == subjects(kinds=["a"]) == subjects(T0, T0) == ["s"]
    assert subjects(search="'; --") == subjects(subject="t") == subjects(T0 + 0.5, 1e300) == ["t"]
    assert subjects(search="\0") == subjects(kinds=[]) == subjects(subject="\ud800") == []
    assert subjects(plant="Beiuș") == ["elsewhere"]
    assert [one.id for one in store.reader.verdicts(fault="RB1-F").items] == ["1"]
    assert [one.unit for one in store.reader.verdicts(states=[State.NORMAL]).items] == ["u"]


def test_poison_is_stored_cleaned_and_blocks_nothing(url, stores):
    loop = []
    loop.append(loop)
    data = {"nan": math.nan, "\0": "\ud800", "np": np.float32(1.5), "set": {1}, "loop": loop, "big": 10**5000}
    huge = "".join(map(chr, np.random.default_rng(0).integers(0x10000, 0x20000, 50_000)))
    readings = tuple(SymptomReading(f"s{n}", "level", math.inf, None, None, None) for n in range(8000))
    store = stores(url)
    store.commit([Event(math.nan, "k\0", "\udc80", "x" * 5_000_000, data), numbered(0)])
    store.commit(
        [
            AlarmChange(1e300, huge + key, "", "", "", huge, "", "", data={"a": ["x" * 20_000] * 60})
            for key in "ab"
        ]
    )
    store.commit(
        [Verdict(huge, State.UNKNOWN, -5.0, evidence=Evidence(readings)), Closure(T0, huge, "wrong", "\0")]
    )
    store.commit(
        [SavedState(huge, {"limit": math.inf, "text": "\0\ud800"}), SavedState("loop", loop), numbered(1)]
    )
    assert store.flush()
    assert numbers(store) == [0, 1]
    (event,) = store.reader.events(kinds="k\0").items
    assert (event.subject, len(event.message), event.message[-5:]) == ("\ufffd", 20_000, "(cut)")
    assert [event.data[key] for key in ("nan", "\ufffd", "np", "set", "big")] == [
        None,
        "\ufffd",
        1.5,
        [1],
        None,
    ]
    assert len(store.reader.alarms()) == 2
    assert store.reader.verdicts().items[0].evidence.symptoms[0].value is None
    assert stores(url, node="two").recall(huge) == {"limit": math.inf, "text": "\0\ud800"}
    assert store.health().rejected == 0


def test_a_record_that_the_database_refuses_is_set_aside(postgres, stores):
    store = stores(postgres.new_database("ENCODING 'LATIN1' TEMPLATE template0"), tags=["a", "θ"])
    store.commit([numbered(0), Event(T0, "k", "θ1", ""), numbered(1)])
    store.commit([numbered(2)])
    assert store.flush()
    assert numbers(store) == [0, 1, 2]
    ((record,),) = sql(store, "SELECT record FROM rejected")
    assert "\\u03b81" in record
    assert store.health().rejected == 1


def test_results_are_readable_at_once_even_while_upkeep_fails(stores, tmp_path, monkeypatch):
    monkeypatch.setattr(upkeep, "step", lambda *_: 1 / 0)
    store = stores(sqlite_url(tmp_path / "plcdiag.db"))
    store.add_scans(ramp(0, 5))
    wait_for(lambda: not store.health().database_ok)
    store.commit([numbered(0)])
    assert store.reader.events().items == [numbered(0)]


def test_commits_from_many_threads_arrive_whole_and_in_each_threads_order(url, stores):
    store = stores(url)

    def work(first):
        for number in range(first, first + 60, 2):
            store.commit([numbered(number), numbered(number + 1)])

    threads = [threading.Thread(target=work, args=[first]) for first in (0, 100, 200, 300)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert store.flush()
    arrived = numbers(store)
    assert [odd - even for even, odd in zip(arrived[::2], arrived[1::2], strict=True)] == [1] * 120
    assert sorted(arrived, key=lambda number: number // 100) == [n for n in range(360) if n % 100 < 60]


def test_a_spool_that_is_sent_twice_arrives_once(url, stores, tmp_path):
    store = stores("postgresql://plcdiag@127.0.0.1/absent?host=" + str(tmp_path))
    store.commit([numbered(0), numbered(1)])
    store.add_scans(ramp(0, 90))
    store.close()
    shutil.copytree(tmp_path / "one", tmp_path / "two")
    first, second = stores(url), stores(url, node="two")
    first.commit([numbered(2)])
    assert first.flush()
    second.commit([numbered(3)])
    assert second.flush()
    assert numbers(first) == [0, 1, 2, 3]
    assert len(first.reader.history("a", T0, T0 + 100).points) == 90


def test_a_damaged_spool_is_kept_aside_and_the_present_comes_from_the_database(stores, tmp_path):
    url = sqlite_url(tmp_path / "plcdiag.db")
    store = stores(url)
    store.commit([SavedState("out", ["TT1"])])
    store.close()
    (tmp_path / "one/spool/records.db").write_bytes(b"not a database" * 1000)
    assert stores(url).recall("out") == ["TT1"]
    assert len(list((tmp_path / "one/spool").glob("records.db.damaged-*"))) == 1


def test_an_outline_of_several_faults_tells_whether_they_are_independent(url, stores):
    store = stores(url)
    findings = (Finding("RB1", ("RB1-FC",), ("RB1",)), Finding("TT3", ("TT3",), ("TT3",), onset=T0 + 19))
    both = replace(fault(20, id="v2"), faults=("RB1-FC", "TT3"), components=("RB1", "TT3"), findings=findings)
    store.commit([fault(10), both])
    assert [one.findings for one in store.reader.verdict_outlines(T0 + 99, 10)] == [findings, ()]


def test_a_unit_that_new_tables_leave_out_has_no_standing_verdict(url, stores):
    store = stores(url)
    renamed = replace(fault(20, unit="Pump 1", id="v2"), version="next")
    store.commit([fault(10), renamed])
    assert store.reader.diagnosis() == [renamed]
    assert store.reader.verdict_ends(["v1", "v2"]) == {"v1": T0 + 20}


def test_the_evidence_of_a_large_unit_is_whole_in_the_spool_and_in_sql(url, stores):
    texts = list(
        zip(*((f"θ{n}", "level", (f"t{n}",), "Hot\nwater", "°C", "") for n in range(200)), strict=True)
    )
    numbers = np.random.default_rng(0).normal(size=(6, 200))
    numbers[3:, ::2] = np.nan
    evidence = Evidence(ReadingColumns(texts, numbers, ["ok", None] * 100, [True, False] * 100))
    flood = [replace(fault(unit=f"u{number:03}", id=f"v{number}"), evidence=evidence) for number in range(60)]
    store = stores(url)
    store.commit_many(flood)
    assert store.flush()
    assert store.reader.diagnosis() == store.last_verdicts() == store.reader.verdicts().items[::-1] == flood
    outlines = [replace(one, evidence=Evidence()) for one in flood]
    assert (
        store.last_verdicts(evidence=False) == store.reader.verdicts(evidence=False).items[::-1] == outlines
    )


def test_finding_a_verdict_by_its_id_takes_no_longer_in_a_long_history(stores, tmp_path):
    store, steps = stores(sqlite_url(tmp_path / "plcdiag.db")), []

    @sa.event.listens_for(store.engine, "checkout")
    def count_steps(connection, *_):
        connection.set_progress_handler(lambda: steps.append(1), 1)

    def steps_with(numbers):
        store.commit([replace(fault(unit=f"u{n}", id=f"v{n}"), since=T0 + n) for n in numbers])
        assert store.flush()
        steps.clear()
        assert store.reader.verdict("v0").unit == store.reader.verdict_run("v0", 5)[0].unit == "u0"
        assert store.reader.verdict_ends(["v0", "v1", "v2", "v3"]) == {}
        return len(steps)

    short = steps_with(range(5))
    assert steps_with(range(5, 500)) < 2 * short
