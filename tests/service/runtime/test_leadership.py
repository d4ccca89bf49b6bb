from contextlib import closing

from plcdiag.core.clock import Clock
from plcdiag.db.connection import sqlite_url
from plcdiag.service.runtime.leadership import Leadership
from support.stores import fault, open_store


def test_a_flood_of_diagnoses_is_cut_short_in_the_log_and_whole_in_the_history(tmp_path, caplog):
    with closing(open_store(sqlite_url(tmp_path / "plcdiag.db"), tmp_path / "state")) as store:
        leadership = Leadership(store, Clock(), "one")
        leadership.begin()
        caplog.clear()
        leadership.store_verdicts([fault(unit=f"u{number}", id=f"v{number}") for number in range(75)])
        assert caplog.messages[20:] == ["55 more diagnoses came with these. The history has them all."]
        assert len(store.reader.verdicts().items) == 75
