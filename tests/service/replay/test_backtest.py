import math

import pytest

from plcdiag.core.problems import InputError
from plcdiag.core.records import Event
from plcdiag.core.table import Table
from plcdiag.core.verdicts import State, Verdict
from plcdiag.formats.recordings.options import ReadOptions
from plcdiag.service.config.loader import load_plant
from plcdiag.service.replay.backtest import backtest
from plcdiag.service.replay.episodes import episodes_of
from plcdiag.service.replay.labels import Label, labels_from_column, read_labels
from plcdiag.service.replay.score import score
from support.recordings import NINE, TANK, steps, tank

SCANS = steps((200, 10, 2), (200, 5, 2), (200, 10, 2))


def against(active, draft, labels=None):
    return backtest(active, draft, ["flow", "level"], lambda: [SCANS], labels)


def test_the_same_tables_change_nothing(tmp_path):
    plant = tank(tmp_path)
    test = against(plant, plant)
    assert (test.changes, test.events_added, test.events_removed) == ([], [], [])


def test_a_renamed_fault_changes_just_its_episode(tmp_path):
    draft = tank(tmp_path / "draft", faults=TANK["faults.csv"].replace("blocked", "clogged"))
    found = against(tank(tmp_path / "active"), draft, [Label(NINE + 200, NINE + 400, "clogged")]).to_json()
    [fault] = [episode for episode in found["episodes"] if episode["faults"]]
    assert found["changes"] == [
        {
            "start": fault["start"],
            "end": fault["end"],
            "unit": "main",
            "active": {"state": "fault", "faults": ["blocked"]},
            "draft": {"state": "fault", "faults": ["clogged"]},
        }
    ]
    assert [side["score"]["labels"][0]["result"] for side in (found, found["draft"])] == ["detected", "right"]


def test_a_new_check_adds_its_event(tmp_path):
    test = against(tank(tmp_path / "active"), tank(tmp_path / "draft", checks="tag,min\nflow,8\n"))
    assert [(event.kind, event.subject) for event in test.events_added] == [("sensor_failed", "flow")]


def test_a_plants_first_rules_can_be_tried(tmp_path):
    draft = tank(tmp_path)
    bare = load_plant(draft.files.changed({"symptoms.csv": None, "faults.csv": None}))
    test = against(bare, draft)
    assert [(change.active, change.draft) for change in test.changes] == [
        (None, e) for e in test.draft.episodes
    ]
    assert "the active tables cannot run" in test.notes[0].message
    with pytest.raises(InputError, match="no rules"):
        against(bare, bare)


@pytest.fixture
def scored(tmp_path):
    """Scores verdicts written as {second: "state" or "fault|fault"} over 1,000 s."""
    units = tank(tmp_path).rules.units

    def run(said, labels, events=()):
        verdicts = [
            Verdict("main", State(text), since)
            if text in set(State)
            else Verdict("main", State.FAULT, since, tuple(text.split("|")))
            for since, text in said.items()
        ]
        return score(units, episodes_of(verdicts, 1000), events, labels, (0, 1000))

    return run


def test_the_matrix_the_delay_and_the_false_alarms(scored):
    said = {
        0: "normal",
        50: "unknown",
        70: "normal",
        220: "transient",
        260: "blocked",
        430: "normal",
        900: "no_data",
    }
    result = scored(said, [Label(200, 400, "Blocked")])
    assert result.confusion == {
        "normal": {"normal": 650, "unknown": 20, "blocked": 30, "no_data": 100},
        "blocked": {"normal": 20, "transient": 40, "blocked": 140},
    }
    [outcome] = result.outcomes
    assert (outcome.result, outcome.detected_after_s, outcome.named_after_s) == ("right", 60, 60)
    assert [alarm.time for alarm in result.false_alarms] == [50]
    assert result.false_alarm_share == 50 / 700


@pytest.mark.parametrize(
    ("said", "fault", "result", "named_after_s", "wrong"),
    [
        ({}, "blocked", "missed", None, ()),
        ({300: "no_data"}, "blocked", "missed", None, ()),
        ({300: "unknown"}, "blocked", "detected", None, ()),
        ({300: "leak"}, "blocked", "wrong", None, ("leak",)),
        ({300: "leak", 900: "blocked"}, "blocked", "wrong", 700, ("leak",)),
        ({300: "leak", 400: "blocked"}, "blocked", "right", 200, ("leak",)),
        ({300: "blocked|leak"}, "blocked", "ambiguous", 100, ()),
        ({300: "leak"}, "anomaly", "detected", None, ()),
    ],
)
def test_what_becomes_of_a_label(scored, said, fault, result, named_after_s, wrong):
    [outcome] = scored({0: "normal", **said}, [Label(200, math.inf, fault)]).outcomes
    assert (outcome.result, outcome.named_after_s, outcome.wrong_names) == (result, named_after_s, wrong)


def test_with_two_faults_at_once_naming_either_is_no_mistake(scored):
    result = scored({0: "normal", 300: "leak"}, [Label(200, 1000, "blocked"), Label(200, 1000, "leak")])
    assert [outcome.result for outcome in result.outcomes] == ["detected", "right"]
    assert "blocked + leak" in result.confusion


def test_taking_the_right_sensor_out_is_a_diagnosis_and_in_healthy_time_a_false_alarm(scored):
    events = [Event(time, "sensor_failed", "level", "", {"component": "T1"}) for time in (207, 600)]
    result = scored({0: "normal"}, [Label(200, 400, "leak")], events)
    assert [(outcome.result, outcome.named_after_s) for outcome in result.outcomes] == [("right", 7)]
    assert [(alarm.time, alarm.verdict) for alarm in result.false_alarms] == [(600, "level failed")]


def test_ignored_time_and_labels_outside_are_not_scored(scored):
    result = scored({0: "leak", 100: "normal"}, [Label(0, 100, "Ignore"), Label(5000, 6000, "leak")])
    assert (result.confusion, result.false_alarms, result.outcomes) == ({"normal": {"normal": 900}}, [], [])
    assert "time zone" in result.notes("f")[0].remedy


def test_a_label_in_ignored_time_is_not_scored_and_a_misspelt_one_is_pointed_out(scored):
    result = scored({0: "leak"}, [Label(0, 100, "ignore"), Label(10, 50, "leak"), Label(200, 300, "leek")])
    assert [outcome.result for outcome in result.outcomes] == ["detected"]
    assert "leek" in result.notes("f")[0].message


def labels(*rows, **options):
    table = Table.of("labels.csv", ["start", "end", "fault", "unit"], rows)
    return read_labels(table, ReadOptions(**options), NINE, ["main"], [])


def test_label_times_are_dates_or_seconds():
    rows = [
        ("2/13/2026 11:00", "2026-02-13T09:01:00Z", "leak", "main"),
        (90, "", "blocked", ""),
        (0, 5, "normal", ""),
    ]
    expected = [Label(NINE, NINE + 60, "leak", "main"), Label(NINE + 90, math.inf, "blocked")]
    assert labels(*rows, timezone="Europe/Bucharest") == expected
    assert labels() == []


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (("soon", "", "leak", ""), "column 'start'"),
        (("", "", "leak", ""), "empty"),
        ((9, 5, "leak", ""), "not after"),
        ((1e30, "", "leak", ""), "too far"),
        ((46066.375, "", "leak", ""), "spreadsheet's date"),
        ((0, 5, "leak", "B"), "not a unit"),
        (("01/02/2026 09:00", "", "leak", ""), "--date-order"),
    ],
)
def test_wrong_labels_are_refused(row, cause):
    with pytest.raises(InputError, match=f"labels.csv, row 2.*{cause}"):
        labels(row)


def test_a_label_column():
    changes = [(0, "0.0"), (5, "1.0"), (7, "1"), (9, ""), (12, "leak")]
    assert labels_from_column(changes, "shut") == [Label(5, 9, "shut"), Label(12, math.inf, "leak")]
    changes = [(0, "FALSCH"), (5, "WAHR"), (7, "#N/A")]
    assert labels_from_column(changes, "shut") == [Label(5, 7, "shut"), Label(7, math.inf, "ignore")]


def test_limit_alarms_are_replayed_and_compared(tmp_path):
    draft = tank(tmp_path / "draft", limits="tag,kind,limit,delay_s\nflow,low,8,10\n")
    found = against(tank(tmp_path / "active"), draft).to_json()
    [alarm] = found["limit_alarms_added"]
    assert alarm["key"] == "limit:flow:low"
    assert (alarm["start"], alarm["end"]) == ("2026-02-13T09:03:30Z", "2026-02-13T09:06:40Z")
    assert (found["limit_alarms"], found["draft"]["limit_alarms"]) == ([], [alarm])
