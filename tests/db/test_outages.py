import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

from plcdiag.core.clock import iso
from plcdiag.core.records import Event, SavedState
from plcdiag.core.scans import Quality
from plcdiag.db.connection import make_engine, reading, sqlite_url
from plcdiag.db.errors import DatabaseUnavailable
from plcdiag.db.spool import records as record_spool
from plcdiag.db.spool.intake import Intake
from plcdiag.db.spool.samples import SampleSpool
from support.needs import ROOT, wait_for
from support.postgres import PASSWORD
from support.small_disk import fill, small_disk
from support.stores import T0, alarm, fault, numbered, numbers, put, ramp, sql, stored

WIDE = [f"t{number}" for number in range(200)]


def spool(store, scans):
    """Wait until the scans are in the spool or shed, whether or not the database works."""
    store.add_scans(scans)
    assert store._intake.flush(30)


def gaps(store):
    return [event.data for event in reversed(store.reader.events(kinds="history_gap").items)]


def test_results_wait_out_a_crashed_database_and_a_restart(postgres, stores, caplog):
    url = postgres.new_database()
    store = stores(url)
    store.commit([numbered(0)])
    put(store, ramp(0, 50))
    with postgres.down(crash=True):
        assert store.commit([numbered(1), fault(), alarm(1, "shelved"), SavedState("out", ["TT1"])])
        store.add_scans(ramp(50, 100))
        with pytest.raises(DatabaseUnavailable) as caught:
            store.reader.events()
        wait_for(lambda: not store.health().database_ok)
        assert store.health().backlog == 4
        assert PASSWORD not in f"{caught.value!r} {store.health()} {caplog.text}"
        store.close()
        store = stores(url)
        assert (store.last_verdicts(), store.current_alarms()) == ([fault()], [alarm(1, "shelved")])
        assert (store.recall("out"), store.last_time()) == (["TT1"], T0 + 99)
        store.commit([numbered(2)])
        store.add_scans(ramp(100, 150))
        assert not store.flush(0.1)
    assert store.flush(60)
    assert numbers(store) == [0, 1, 2]
    assert np.array_equal(stored(store).values, ramp(0, 150).values)
    wait_for(lambda: store.health().database_ok)
    assert store.health().backlog == store.health().spool_bytes == 0
    assert caplog.text.count("Results wait in the spool") == 2, "once for each start"


def test_nothing_is_stored_in_a_deleted_file(stores, tmp_path):
    path = tmp_path / "plcdiag.db"
    store = stores(sqlite_url(path))
    with suppress(PermissionError):  # Windows keeps an open file in place
        path.unlink()
    store.commit([numbered(0)])
    wait_for(lambda: path.exists() or "moved, replaced or deleted" in store.health().error)
    store.close()
    store = stores(sqlite_url(path))
    assert store.flush()
    assert numbers(store) == [0]


def test_a_database_first_reached_later_is_migrated_then(postgres, stores):
    url = postgres.new_database()
    with postgres.down():
        store = stores(url)
        store.commit([numbered(0)])
    assert store.flush(60)
    assert numbers(store) == [0]


def test_a_frozen_database_hangs_nobody(postgres, stores):
    url = postgres.new_database()
    store, engine = stores(url), make_engine(url, patience_s=1)
    put(store, ramp(0, 5))
    with reading(engine) as connection:
        connection.exec_driver_sql("SELECT 1")
    with postgres.frozen():
        assert store.commit([numbered(0)])
        store.add_scans(ramp(5, 10))
        with pytest.raises(DatabaseUnavailable), reading(engine) as connection:
            connection.exec_driver_sql("SELECT 1")
        store.close(timeout=0.2)
    engine.dispose()
    wait_for(
        lambda: not [one for one in threading.enumerate() if one.name.startswith("store-")], what="threads"
    )
    store = stores(url)
    assert store.flush()
    assert (numbers(store), len(stored(store))) == ([0], 10)


def test_a_full_spool_sheds_samples_records_the_gap_and_keeps_results(postgres, stores):
    store = stores(postgres.new_database(), tags=WIDE, spool_mb=0.25)
    with postgres.down():
        for number in range(8):
            spool(store, ramp(number * 50, (number + 1) * 50, width=200))
            assert store.commit([numbered(number)])
        assert store.health().shedding
        assert store.health().spool_bytes < 250_000
    assert store.flush(60)
    put(store, ramp(400, 450, width=200))
    assert not store.health().shedding
    assert numbers(store) == list(range(8))
    assert gaps(store) == [{"start": iso(T0 + 100), "end": iso(T0 + 399), "cause": "spool_full"}]
    assert store.reader.coverage() == [(T0, T0 + 99), (T0 + 400, T0 + 449)]
    assert [point.quality for point in store.reader.history("t1", T0 + 99, T0 + 400).points] == [
        0,
        Quality.STALE,
        0,
    ]


def test_a_full_disk_sheds_samples_and_loses_no_result(stores, tmp_path):
    with small_disk(tmp_path / "disk", 12) as disk:
        url = sqlite_url(disk / "plcdiag.db")
        store = stores(url, folder=disk / "state")
        put(store, ramp(0, 100))
        filler = fill(disk)
        spool(store, ramp(100, 200))
        assert all(store.commit([numbered(number)]) for number in range(100)), "the reserve has room for them"
        assert not store.health().disk_ok
        assert store.health().shedding
        store.close()
        store = stores(url, folder=disk / "state")
        assert store.commit([numbered(100)])
        filler.unlink()
        put(store, ramp(200, 300))
        assert numbers(store) == list(range(101))
        assert gaps(store) == [{"start": iso(T0 + 100), "end": iso(T0 + 199), "cause": "disk_full"}]
        assert len(stored(store)) == 200
        assert store.health().disk_ok
        store.close()


def test_results_take_the_room_of_spooled_samples_and_then_wait_in_memory(postgres, stores, tmp_path):
    with small_disk(tmp_path / "disk", 2) as disk:
        store = stores(postgres.new_database(), folder=disk, tags=WIDE)
        with postgres.down():
            spool(store, ramp(0, 300, width=200))
            filler = fill(disk)
            saved = [store.commit([Event(T0, "numbered", str(number), "x" * 10_000)]) for number in range(80)]
            assert saved == sorted(saved, reverse=True)
            assert 25 < sum(saved) < 80
            assert store.health().unsaved >= 80 - sum(saved)
            assert not store.health().disk_ok
        wait_for(lambda: store.flush(1) and gaps(store))
        assert numbers(store) == list(range(80))
        assert gaps(store) == [{"start": iso(T0), "end": iso(T0 + 299), "cause": "disk_full"}]
        filler.unlink()
        wait_for(lambda: store.health().disk_ok)
        assert store.commit([numbered(80)])
        store.close()


def test_results_lost_for_want_of_any_room_are_counted_and_recorded(postgres, stores, monkeypatch):
    monkeypatch.setattr(record_spool, "_MOST_BYTES_IN_MEMORY", 50_000)
    store = stores(postgres.new_database(), spool_mb=0.1)
    with postgres.down():
        for number in range(30):
            store.commit([Event(T0, "numbered", str(number), "x" * 10_000)])
    lost = store.health().lost
    assert lost == 15
    wait_for(lambda: store.flush(1) and store.health().disk_ok)
    store.commit([numbered(30)])
    assert store.reader.events(kinds="results_lost").items[0].data == {"count": lost}
    assert numbers(store) == [*range(15), 30]


def test_a_stalled_disk_never_blocks_the_caller(stores, tmp_path, monkeypatch):
    store = stores(sqlite_url(tmp_path / "plcdiag.db"))
    stalled, resume, append = threading.Event(), threading.Event(), SampleSpool.append

    def slow_append(self, frames):
        stalled.set()
        resume.wait(60)
        append(self, frames)

    monkeypatch.setattr(SampleSpool, "append", slow_append)
    monkeypatch.setattr(sys.modules[Intake.__module__], "_MOST_BYTES_QUEUED", 1)
    store.add_scans(ramp(0, 10))
    assert stalled.wait(30)
    for start in (10, 20, 30):
        store.add_scans(ramp(start, start + 10))
    resume.set()
    assert store.flush()
    put(store, ramp(40, 50))
    assert gaps(store) == [{"start": iso(T0 + 20), "end": iso(T0 + 39), "cause": "disk_slow"}]
    assert store.reader.coverage() == [(T0, T0 + 19), (T0 + 40, T0 + 49)]


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-5], lambda data: data[:-5] + b"12345", lambda data: data[:-5] + bytes(99)]
)
def test_a_torn_spool_file_costs_only_its_last_frame(stores, tmp_path, damage):
    store = stores(f"postgresql:///absent?host={tmp_path}")
    store.add_scans(ramp(0, 130))
    store.close()
    (path,) = (tmp_path / "one/spool").glob("*.spool")
    path.write_bytes(damage(path.read_bytes()))
    store = stores(sqlite_url(tmp_path / "plcdiag.db"))
    assert store.flush()
    assert np.array_equal(stored(store).values, ramp(0, 120).values)


VICTIM = """
import itertools, pathlib, sys
from plcdiag.core.records import SavedState
from support.stores import numbered, open_store, ramp, T0
store = open_store(sys.argv[1], pathlib.Path(sys.argv[2]))
for number in itertools.count(store.recall("next") or 0):
    store.add_scans(ramp(number * 20, number * 20 + 20))
    assert store.commit([numbered(number), SavedState("next", number + 1)])
    shown = store.reader.history("a", T0 + number * 20 - 2000, 2e9).points if number % 5 == 0 else []
    print(number, max((point.time for point in shown if point.value is not None), default=0), flush=True)
"""


def test_whatever_was_reported_survives_kill_9(url, stores, tmp_path):
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "tests")}
    shown, last = set(), 0
    for delay in (0.0, 0.13, 0.41):
        command = [sys.executable, "-c", VICTIM, url, str(tmp_path / "one")]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as victim:
            lines = [victim.stdout.readline() for _ in range(30)]
            time.sleep(delay)
            victim.kill()
            lines += [line for line in victim.stdout if line.endswith("\n")]
        last = int(lines[-1].split()[0])
        shown |= {float(line.split()[1]) for line in lines} - {0}
    store = stores(url)
    assert store.flush(60)
    assert store.recall("next") > last
    assert numbers(store) == list(range(store.recall("next")))
    assert shown <= set(stored(store).time.tolist())
    assert sql(store, "SELECT count(*) FROM rejected") == [(0,)]
