import json
import math

import pytest
from typer.testing import CliRunner

from plcdiag.core.problems import Refused
from plcdiag.core.records import Closure
from plcdiag.core.verdicts import State, Verdict
from plcdiag.service.cli.common import open_plant
from plcdiag.service.cli.main import app
from plcdiag.service.replay.closures import closure_labels
from plcdiag.service.workbench.stored_history import StoredHistory
from support.recordings import steps, tank, write_csv
from support.stores import open_store, put

HISTORY = [
    Verdict("main", State.UNKNOWN, 120, onset=100, id="u"),
    Verdict("main", State.FAULT, 150, ("V1", "V10"), onset=100, id="f"),
    Verdict("main", State.TRANSIENT, 200),
    Verdict("main", State.FAULT, 220, ("V1", "V10"), onset=100, id="again"),
    Verdict("main", State.NORMAL, 300),
]


def closure(id, outcome, cause="", repaired_at=None, time=1000):
    return Closure(time, id, outcome, "ana", cause, "", repaired_at)


@pytest.mark.parametrize(
    ("closures", "labels"),
    [
        ([], [(100, 300, "ignore")]),
        ([closure("f", "confirmed")], [(100, 300, "V1"), (100, 300, "V10")]),
        ([closure("f", "confirmed", "It was v10.", 250)], [(100, 250, "V10"), (250, 300, "ignore")]),
        ([closure("again", "wrong", "Leak", time=2000), closure("f", "confirmed")], [(100, 300, "Leak")]),
        ([closure("f", "wrong", "False alarm: a test run")], [(100, 300, "normal")]),
        ([closure("u", "confirmed")], [(100, 300, "unnamed fault")]),
        ([closure("u", "confirmed"), closure("f", "confirmed", "V1")], [(100, 300, "V1")]),
    ],
)
def test_what_a_closure_says_of_the_whole_upset(closures, labels):
    assert [(one.start, one.end, one.fault) for one in closure_labels(HISTORY, closures)] == labels


def test_a_fault_that_still_stands_is_labelled_to_the_end():
    [label] = closure_labels(HISTORY[:2], [closure("f", "confirmed", "V1")])
    assert (label.end, label.unit, label.closed_by) == (math.inf, "main", "ana")


def test_a_draft_that_would_rename_a_confirmed_fault_says_so(tmp_path):
    folder, scans = tmp_path / "plant", steps((200, 10, 2), (200, 5, 2), (200, 10, 2))
    tank(folder)
    write_csv(tmp_path / "log.csv", ["flow", "level"], scans)
    (tmp_path / "faults.csv").write_text((folder / "faults.csv").read_text().replace("blocked", "worn"))
    command = ["replay", folder, tmp_path / "log.csv", "--closures", "--draft", tmp_path / "faults.csv"]

    def run(*more):
        return CliRunner().invoke(app, [*map(str, command), *more], catch_exceptions=False).stdout

    plant, start = open_plant(folder), float(scans.time[0])
    store = open_store(plant.database_url(), folder / ".plcdiag", ["flow", "level"], plant.name)
    put(store, scans)
    fault = Verdict("main", State.FAULT, start + 260, ("blocked",), onset=start + 200, id="f")
    store.commit([fault, Verdict("main", State.NORMAL, start + 450)])
    assert store.flush(60)
    with pytest.raises(Refused, match="has been closed"):
        run()
    store.commit([closure("f", "confirmed", time=start + 500)])
    assert store.flush(60)
    history = StoredHistory(store.reader, ["flow"], start, start + 600)
    assert [label.fault for label in history.closed_labels()] == ["blocked"]
    store.close()
    assert "It would rename blocked of 2026-02-13 09:03:20 (confirmed by ana) to worn." in run()
    assert [(one["fault"], one["verdict"]) for one in json.loads(run("--json"))["renamed"]] == [
        ("blocked", "worn")
    ]
