import csv
import itertools
import threading
from datetime import UTC, datetime

import numpy as np
import pytest
import sqlalchemy as sa
import typer
from typer.testing import CliRunner

from plcdiag.core.problems import InputError, Refused
from plcdiag.core.records import Event, SavedState
from plcdiag.db.admin import backup
from plcdiag.db.admin.backup import back_up, restore
from plcdiag.db.connection import connect, reading, sqlite_url, writing
from plcdiag.formats.recordings.recording import open_recording
from plcdiag.service.cli import database
from support.needs import wait_for
from support.service import plcdiag
from support.stores import (
    T0,
    alarm,
    check_filled,
    fault,
    fill_with_examples,
    numbered,
    numbers,
    put,
    ramp,
    sql,
    stored,
)

EXAMPLES = {
    str: "ü",
    int: 1,
    float: 0.1,
    bool: True,
    bytes: b"\0\xff",
    datetime: datetime(2025, 1, 1, tzinfo=UTC),
}


def tables(connection):
    found = sa.MetaData()
    found.reflect(connection)
    return [table for table in found.sorted_tables if table.name not in ("leases", "nodes")]


def contents(store):
    def plain(value):
        return repr(value.replace(tzinfo=None) if isinstance(value, datetime) else value)

    with reading(store.engine) as connection:
        return {
            table.name: sorted(tuple(map(plain, row)) for row in connection.execute(table.select()))
            for table in tables(connection)
        }


def fill_the_other_tables(store):
    """So that a table of a later migration is covered without a change here."""
    with writing(store.engine) as connection:
        for table in tables(connection):
            if connection.execute(table.select()).first() is None:
                row = {
                    one.name: {} if isinstance(one.type, sa.JSON) else EXAMPLES[one.type.python_type]
                    for one in table.c
                }
                connection.execute(table.insert(), row)


def test_every_table_survives_the_trip_from_sqlite_to_postgresql_and_back(postgres, stores, tmp_path):
    source = stores(sqlite_url(tmp_path / "first.db"))
    fill_with_examples(source)
    fill_the_other_tables(source)
    expected = contents(source)
    assert all(expected.values())
    for name, url in (("two", postgres.new_database()), ("three", sqlite_url(tmp_path / "last.db"))):
        back_up(source.engine, tmp_path / f"{name}.backup")
        target = stores(url, node=name)
        restore(target.engine, tmp_path / f"{name}.backup")
        assert contents(target) == expected
        target.reload()
        check_filled(target)
        source = target


def test_backup_and_restore_work_while_results_keep_coming(url, stores, tmp_path):
    store, stopping, made = stores(url), threading.Event(), []

    def work():
        for number in itertools.takewhile(lambda _: not stopping.wait(0.005), itertools.count()):
            store.commit([numbered(number), SavedState("last", number)])
            store.add_scans(ramp(number * 10, number * 10 + 10))
            made.append(number)

    def some_more():
        enough = len(made) + 20
        wait_for(lambda: len(made) > enough and store.flush())

    worker = threading.Thread(target=work)
    worker.start()
    try:
        some_more()
        saved = back_up(store.engine, tmp_path / "backup.db")["events"]
        some_more()
        restore(store.engine, tmp_path / "backup.db", keep=tmp_path / "kept.db")
        restored_by = len(made)
        some_more()
    finally:
        stopping.set()
        worker.join()
    assert store.flush(upkeep=True)
    arrived = numbers(store)
    assert arrived == [*range(saved), *range(arrived[saved], len(made))]
    assert saved < arrived[saved] <= restored_by
    assert numbers(stores(sqlite_url(tmp_path / "kept.db"), node="kept")) == list(range(arrived[saved]))
    assert len(store.reader.coverage()) == 2, "what the restore undid is a gap"
    assert np.all(np.diff(stored(store).time) > 0)
    assert store.health().rejected == 0
    copy = stores(sqlite_url(tmp_path / "backup.db"), node="copy")
    assert copy.recall("last") == numbers(copy)[-1] == saved - 1, "the backup is one moment's state"


def test_what_stands_outlives_a_restore_and_can_still_change(url, stores, tmp_path):
    old = stores(sqlite_url(tmp_path / "old.db"), node="old")
    old.begin_term(3)
    old.commit([alarm(1, "unacknowledged", "device:plc"), fault(1, id="old")])
    assert old.flush()
    back_up(old.engine, tmp_path / "backup.db")
    store = stores(url)
    store.commit([fault(20, id="standing"), alarm(20, "shelved")])
    assert store.flush()
    restore(store.engine, tmp_path / "backup.db")
    assert [verdict.id for verdict in store.reader.verdicts().items] == ["standing", "old"]
    assert [change.state for change in store.reader.alarm_log().items] == ["shelved", "unacknowledged"]
    store.commit([alarm(30, "normal", "device:plc")])
    assert store.flush()
    assert [change.state for change in store.reader.alarms()] == ["normal", "shelved"]


def test_a_long_restore_is_not_timed_out_and_one_cut_off_leaves_no_trace(
    postgres, stores, tmp_path, monkeypatch
):
    store, begun, limits = stores(postgres.new_database()), [], []
    back_up(store.engine, tmp_path / "backup.db")
    store.commit([numbered(0)])
    assert store.flush()

    def look(*_):
        limits.append(begun[0].exec_driver_sql("SHOW idle_in_transaction_session_timeout").scalar())

    def cut_off(_):
        raise KeyboardInterrupt

    sa.event.listen(store.engine, "begin", begun.append)
    monkeypatch.setattr(backup, "back_up", look)
    monkeypatch.setattr(backup, "_log_the_present", cut_off)
    with pytest.raises(KeyboardInterrupt):
        restore(store.engine, tmp_path / "backup.db", keep=tmp_path / "kept.db")
    assert limits == ["0"]
    store.commit([numbered(1)])
    assert store.flush()
    assert (numbers(store), store.health().rejected) == ([0, 1], 0)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.delenv("PLCDIAG_DATABASE_URL", raising=False)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant").mkdir()
    (tmp_path / "plant/plant.toml").write_text('name = "Oradea"\n')
    (tmp_path / "plant/tags.csv").write_text("tag\na\nb\n")
    return tmp_path / "plant"


@pytest.fixture
def running(folder, stores):
    store = stores(sqlite_url(folder / "plcdiag.db"), folder=folder / ".plcdiag")
    fill_with_examples(store)
    return store


def command(*arguments):
    app = typer.Typer()
    database.register(app)
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False).stdout


def test_restore_replaces_only_when_told_and_keeps_what_was_there(running, folder, stores):
    assert "Wrote backup.db" in command("backup", "plant", "backup.db")
    running.commit([numbered(1)])
    running.flush()
    with pytest.raises(Refused, match="exists already"):
        command("backup", "plant", "backup.db")
    with pytest.raises(Refused, match="--replace"):
        command("restore", "plant", "backup.db")
    command("restore", "plant", "backup.db", "--replace")
    assert numbers(running) == [0]
    (kept,) = (folder / ".plcdiag").glob("before-restore-*.db")
    assert numbers(stores(sqlite_url(kept), node="copy")) == [0, 1]


@pytest.mark.parametrize("name", ["Oradea", "Arad"])
def test_restore_says_when_the_history_is_another_plants(running, tmp_path, name):
    command("backup", "plant", "backup.db")
    (tmp_path / "new").mkdir()
    (tmp_path / "new/plant.toml").write_text(f'name = "{name}"\n')
    restored = plcdiag("restore", tmp_path / "new", tmp_path / "backup.db")
    assert restored.returncode == 0
    assert ("history of 'Oradea'" in restored.stderr) == (name == "Arad")


def test_a_file_that_is_no_whole_backup_changes_nothing(running, tmp_path):
    command("backup", "plant", "backup.db")
    whole = (tmp_path / "backup.db").read_bytes()
    for data in (whole[: len(whole) // 2], b"", b"time,a\n" * 99):
        (tmp_path / "bad.db").write_bytes(data)
        with pytest.raises(Refused, match="not a backup"):
            command("restore", "plant", "bad.db", "--replace")
    for name, message in (("missing.db", "no file"), ("plant/plcdiag.db", "database itself")):
        with pytest.raises(Refused, match=message):
            command("restore", "plant", name, "--replace")
    with pytest.raises(Refused, match="cannot be written"):
        command("backup", "plant", "no/such/folder.db")
    check_filled(running)


def test_commands_make_no_database_for_a_plant_that_never_ran(folder):
    for arguments in (["backup", "plant", "x.db"], ["export", "plant", "-"], ["release", "plant"]):
        with pytest.raises(Refused, match="never run"):
            command(*arguments)
    assert not (folder / "plcdiag.db").exists()


@pytest.mark.parametrize("options", [[], ["--quality"]])
def test_exported_samples_read_back_as_a_recording(running, tmp_path, options):
    command("export", "plant", "out.csv", *options)
    recording = open_recording(tmp_path / "out.csv")
    read, scans = recording.read(), stored(running)
    assert recording.tags == ["a", "b"]
    assert np.array_equal(read.time, scans.time)
    assert np.array_equal(read.values, scans.values, equal_nan=True)
    assert np.array_equal(read.quality, scans.quality)


def test_an_export_has_its_name_only_once_it_is_whole(running, tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(database, "_write", lambda *_, **__: seen.append((tmp_path / "out.csv").exists()))
    command("export", "plant", "out.csv")
    assert seen == [False]
    assert [path.name for path in tmp_path.iterdir() if path.name != "plant"] == ["out.csv"]


def test_export_takes_tags_and_times_and_explains_mistakes(running):
    times = ["--start", "2025-01-01T00:58:29", "--end", "2025-01-01T02:58:30+02:00"]
    assert command("export", "plant", "-", "--tag", "a", *times).splitlines() == [
        "time,a",
        "2025-01-01T00:58:29Z,3509.0",
        "2025-01-01T00:58:30Z,NaN",
    ]
    for options, message in ((["--tag", "A"], "Did you mean 'a'"), (["--start", "yesterday"], "not a time")):
        with pytest.raises(InputError, match=message):
            command("export", "plant", "-", *options)


def test_exported_results_keep_formulas_as_text(running):
    running.commit([Event(T0 + 1, "k", "=1+1", 'Two\nlines, "quoted"', {"θ": 1})])
    put(running, ramp(3700, 3701))
    rows = list(csv.DictReader(command("export", "plant", "-", "--what", "events").splitlines(keepends=True)))
    assert len(rows) == sql(running, "SELECT count(*) FROM events")[0][0] == 2
    assert [rows[1][key] for key in ("time", "subject", "message", "data")] == [
        "2025-01-01T00:00:01Z",
        "'=1+1",
        'Two\nlines, "quoted"',
        '{"θ": 1}',
    ]


def test_a_database_restored_from_an_old_backup_learns_the_present_from_the_folder(url, stores, tmp_path):
    lost = stores(sqlite_url(tmp_path / "lost.db"))
    lost.commit([alarm(1, "normal"), SavedState("out", [])])
    assert lost.flush()
    back_up(lost.engine, tmp_path / "backup.db")
    lost.commit([alarm(2, "shelved"), fault(), SavedState("out", ["TT1"])])
    lost.close(30)
    engine = connect(url)
    restore(engine, tmp_path / "backup.db")
    engine.dispose()
    assert stores(url).flush()
    partner = stores(url, node="two")
    assert (partner.current_alarms(), partner.reader.diagnosis()) == ([alarm(2, "shelved")], [fault()])
    assert partner.recall("out") == ["TT1"]


def test_an_exported_time_given_back_as_both_ends_finds_its_sample(running):
    put(running, ramp(7200.0003, 7202), ramp(7202.9997, 7204))
    for time in ("2025-01-01T02:00:01Z", "2025-01-01T02:00:03Z"):
        lines = command("export", "plant", "-", "--tag", "a", "--start", time, "--end", time).splitlines()
        assert [line.split(",")[0] for line in lines] == ["time", time]
