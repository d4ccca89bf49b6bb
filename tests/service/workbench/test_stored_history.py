from plcdiag.core.records import Event
from plcdiag.core.scans import Quality, Scans
from plcdiag.db.connection import sqlite_url
from plcdiag.service.workbench.stored_history import StoredHistory
from support.stores import T0, open_store, put, ramp


def test_a_retired_sensor_is_judged_anew_and_no_other_doubt_is_lifted(tmp_path):
    scans = ramp(0, 10)
    scans.quality[1:9] = Quality.UNCERTAIN
    scans.quality[4, 0] = Quality.BAD
    store = open_store(sqlite_url(tmp_path / "plcdiag.db"), tmp_path)
    try:
        store.commit([Event(T0 + 3, "sensor_failed", "a", ""), Event(T0 + 6.5, "sensor_restored", "a", "")])
        put(store, scans)
        history = StoredHistory(store.reader, ["a", "b"], T0 - 100, T0 + 100)
        read = Scans.join(list(history.blocks()))
    finally:
        store.close()
    assert (history.start, history.end) == (T0, T0 + 9)
    assert read.quality[:, 0].tolist() == [0, 1, 1, 0, 2, 0, 0, 1, 1, 0]
    assert read.quality[:, 1].tolist() == scans.quality[:, 1].tolist()
