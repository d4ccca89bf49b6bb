"""What happens to a plant's database, and what the service and the commands then say."""

import os
import shutil
import sqlite3
from contextlib import closing, contextmanager

import pytest
from argon2 import PasswordHasher
from typer.testing import CliRunner

from plcdiag.core.clock import Clock
from plcdiag.core.problems import InputError, Refused
from plcdiag.core.records import SavedState
from plcdiag.core.tags import Tag, Tags
from plcdiag.db.admin.accounts import Accounts
from plcdiag.db.errors import DatabaseDamaged
from plcdiag.service.cli.common import open_plant
from plcdiag.service.cli.main import app
from plcdiag.service.config.lock import folder_lock
from plcdiag.service.storage import open_store
from support.api import PASSWORD, add_user, error, idle_plant, sign_in
from support.needs import wait_for
from support.postgres import Postgres
from support.service import Running, edit, serving
from support.stores import T0, numbered, numbers, put, ramp, sql, stored

VARIABLE = "PLCDIAG_DATABASE_URL"
posix_only = pytest.mark.skipif(
    os.name != "posix", reason="Windows has no modes, and keeps open files in place"
)


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("plcdiag.db.admin.accounts._hasher", PasswordHasher(1, 8, 1))  # for speed
    monkeypatch.delenv(VARIABLE, raising=False)
    return idle_plant(tmp_path / "plant")


@pytest.fixture(params=["sqlite", "postgresql"])
def either(request, folder, monkeypatch):
    if request.param == "postgresql":
        monkeypatch.setenv(VARIABLE, request.getfixturevalue("postgres").new_database())
    return folder


def command(*arguments, typed=PASSWORD):
    result = CliRunner().invoke(app, list(map(str, arguments)), input=typed, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@contextmanager
def storing(folder):
    """The part of the service that stores."""
    with folder_lock(folder), closing(open_store(open_plant(folder), Clock())) as store:
        yield store


def run_once(folder):
    with storing(folder) as store:
        store.commit([numbered(0), SavedState("out", ["TT1"])])
        put(store, ramp(0, 10))
        accounts = Accounts(store.engine, store.plant)
        accounts.create_token("viewer", "grafana")
        return accounts.credentials()


def lose(folder):
    for file in folder.glob("plcdiag.db*"):
        file.unlink()


def test_commands_without_the_services_variable_make_no_other_database(folder, postgres, monkeypatch):
    monkeypatch.setenv(VARIABLE, url := postgres.new_database())
    run_once(folder)
    monkeypatch.delenv(VARIABLE)
    for arguments in (
        ["user", "add", folder, "ana", "--role", "admin"],
        ["token", "create", folder, "--role", "admin"],
        ["token", "list", folder],
        ["backup", folder, folder / "backup.db"],
        ["export", folder, "-"],
        ["release", folder],
    ):
        with pytest.raises(Refused, match=f"{url.rpartition('/')[2]} on 127.0.0.1.*{VARIABLE}"):
            command(*arguments)
    with pytest.raises(Refused, match=VARIABLE), storing(folder):
        pass
    assert not list(folder.glob("*.db"))
    assert "s3cret" not in (folder / ".plcdiag/database.json").read_text()

    monkeypatch.setenv(VARIABLE, url)
    command("backup", folder, folder / "backup.db")
    monkeypatch.delenv(VARIABLE)
    with folder_lock(folder), pytest.raises(Refused, match=VARIABLE):
        command("restore", folder, folder / "backup.db")
    assert "the service last used" in command("restore", folder, folder / "backup.db").stderr
    with storing(folder) as store:
        assert numbers(store) == [0]


def test_accounts_made_in_the_wrong_database_before_a_run_are_pointed_out(folder, monkeypatch, caplog):
    assert str(folder / "plcdiag.db") in command("user", "add", folder, "ana", "--role", "admin").stderr
    monkeypatch.setenv(VARIABLE, f"sqlite:///{folder.parent / 'other.db'}")
    with storing(folder):
        assert "plcdiag.db in the plant folder is not used" in caplog.text


@pytest.mark.parametrize("accident", [lose, lambda folder: (folder / "plcdiag.db").write_bytes(b"")])
def test_a_lost_database_is_not_made_anew_and_results_wait_for_the_restore(folder, accident):
    run_once(folder)
    command("backup", folder, folder / "backup.db")
    accident(folder)
    with pytest.raises(Refused, match="missing or empty"):
        command("token", "create", folder, "--role", "admin")
    assert "missing or empty" in command("check", folder).stdout
    with storing(folder) as store:
        store.commit([numbered(1)])
        assert "missing or empty" in store.health().problems()[0]
        command("restore", folder, folder / "backup.db")
        assert store.flush()
        assert numbers(store) == [0, 1]
        wait_for(lambda: not store.health().problems())


def test_an_emptied_postgresql_database_is_noticed_and_can_be_accepted(folder, postgres, monkeypatch):
    monkeypatch.setenv(VARIABLE, url := postgres.new_database())
    run_once(folder)
    with pytest.importorskip("psycopg").connect(url) as connection:
        connection.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    with storing(folder) as store:
        store.commit([numbered(1)])
        assert "missing or empty" in store.health().problems()[0]
        command("database", "accept", folder)
        assert store.flush()
        assert numbers(store) == [1]


def test_without_its_database_the_plant_runs_on_and_its_users_are_told_why(folder, monkeypatch):
    with serving(folder) as running:
        add_user(running, "ana", "admin")
        command("backup", folder, folder / "backup.db")
        add_user(running, "ion", "viewer")
        running.api.delete("/api/v1/users/ana").raise_for_status()
    lose(folder)
    monkeypatch.setattr(Running, "token", lambda *_: None)
    with serving(folder) as running:
        running.api = sign_in(running, name="ion", password=PASSWORD)
        health = running.get("health")
        assert health["status"] == "degraded" and "missing or empty" in " ".join(health["problems"])
        assert "missing or empty" in error(running.api.get("/api/v1/events"), 503)["message"]
        wait_for(lambda: "The database is missing" in str(running.get("alarms")), what="the alarm")
    assert "as the service last knew them" in command("restore", folder, folder / "backup.db").stdout
    assert command("user", "list", folder).stdout.split()[3::3] == ["ion"]


def test_a_renamed_plant_keeps_its_history_accounts_and_spool(folder):
    tokens = run_once(folder)
    with closing(sqlite3.connect(folder / "plcdiag.db")) as other, storing(folder) as store:
        other.execute("BEGIN IMMEDIATE")
        store.commit([numbered(1)])
        store.add_scans(ramp(10, 20))
        store._writer.stop()
        other.rollback()
        store.close(timeout=0)
    edit(folder / "plant.toml", '"Idle"', '"Oradea"')
    assert "grafana" in command("token", "list", folder).stdout
    with storing(folder) as store:
        assert store.flush()
        assert store.reader.events(kinds="numbered").items == [numbered(1), numbered(0)]
        assert len(stored(store, ["t0"])) == 20
        assert store.recall("out") == ["TT1"]
        assert Accounts(store.engine, "Oradea").credentials() == tokens
        assert store.reader.audit(action="plant.rename").items[0].data == {"before": "Idle"}


def test_in_a_shared_database_an_engineer_says_whether_a_new_name_is_a_new_plant(
    folder, postgres, monkeypatch
):
    monkeypatch.setenv(VARIABLE, postgres.new_database())
    tokens = run_once(folder)
    copy = shutil.copytree(folder, folder.with_name("copy"))
    edit(copy / "plant.toml", '"Idle"', '"Arad"')
    with storing(copy) as store:
        assert store.reader.events().items == []
    edit(folder / "plant.toml", '"Idle"', '"Oradea"')
    with pytest.raises(Refused, match="rename-plant"), storing(folder):
        pass
    with pytest.raises(Refused, match="rename-plant"):
        command("user", "add", folder, "ana", "--role", "admin")
    command("database", "rename-plant", folder)
    with storing(folder) as store:
        assert (len(stored(store, ["t0"])), store.recall("out")) == (10, ["TT1"])
        assert Accounts(store.engine, "Oradea").credentials() == tokens
    edit(folder / "plant.toml", '"Oradea"', '"Beius"')
    command("database", "accept", folder)
    with storing(folder) as store:
        assert store.reader.tags() == [] and store.reader.tags(plant="Oradea") == ["t0", "t1"]


@pytest.mark.parametrize("checked_at_start", [True, False])
def test_a_damaged_page_is_called_damaged(folder, monkeypatch, checked_at_start):
    run_once(folder)
    with closing(sqlite3.connect(folder / "plcdiag.db")) as database:
        query = "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = 'events'"
        page, size = database.execute(query).fetchone()
    with (folder / "plcdiag.db").open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)
    if not checked_at_start:
        monkeypatch.setattr("plcdiag.db.store._MOST_BYTES_CHECKED_AT_START", 0)
    with storing(folder) as store:
        assert store.health().database_ok != checked_at_start
        with pytest.raises(DatabaseDamaged):
            store.reader.events()
        put(store, ramp(10, 20))
        [problem] = store.health().problems()
        assert "is damaged" in problem and "restore" in problem
    with pytest.raises(Refused, match="is damaged"):
        command("backup", folder, folder / "backup.db")


@posix_only
def test_a_moved_folder_is_called_moved_and_can_be_started_where_it_is(folder):
    with storing(folder) as store:
        put(store, ramp(0, 10))
        moved = folder.rename(folder.with_name("moved"))
        store.commit([numbered(0)])
        store.add_scans(ramp(10, 20))
        wait_for(lambda: not store.health().database_ok and store.health().shedding)
        problems = " ".join(store.health().problems())
        assert problems.count("was moved") == 2 and "full" not in problems and "not answering" not in problems
    with storing(moved) as store:
        assert store.flush()
        assert (numbers(store), store.health().problems()) == ([0], [])
        assert "full" not in store.reader.events(kinds="history_shedding").items[0].message


def test_a_restore_lets_nobody_back_in_and_is_audited(either, tmp_path):
    with storing(either) as store:
        accounts = Accounts(store.engine, store.plant)
        for name in ("ana", "ion"):
            accounts.create_user(name, "admin", PASSWORD)
            accounts.create_token("admin", f"{name}-script")
        accounts.sign_in("ion", PASSWORD, 3600)
        command("backup", either, tmp_path / "backup.db")
        command("token", "revoke", either, "ana-script")
        command("user", "remove", either, "ana")
        accounts.change_user("ion", role="viewer", password="another password")
        before = (accounts.logins(), accounts.credentials(), store.reader.audit().items)
        for _ in range(2):
            command("restore", either, tmp_path / "backup.db", "--replace")
            assert (accounts.logins(), accounts.credentials()) == before[:2]
        entries = store.reader.audit().items
        assert [entry.action for entry in entries[:2]] == ["database.restore"] * 2
        assert entries[2:] == before[2]


def test_a_newer_backup_brings_its_removals_to_an_older_database(folder, tmp_path):
    run_once(folder)
    for name in ("ana", "ion"):
        command("user", "add", folder, name, "--role", "admin")
    older = shutil.copytree(folder, tmp_path / "older")
    command("token", "revoke", folder, "grafana")
    command("user", "remove", folder, "ana")
    command("user", "role", folder, "ion", "--role", "viewer")
    command("backup", folder, tmp_path / "backup.db")
    command("restore", older, tmp_path / "backup.db", "--replace")
    assert command("user", "list", older).stdout.split()[3:-1] == ["ion", "viewer"]
    assert "grafana" not in command("token", "list", older).stdout


def test_a_restore_into_a_database_that_has_only_just_begun_brings_the_old_accounts(folder, tmp_path):
    run_once(folder)
    command("backup", folder, tmp_path / "backup.db")
    new = idle_plant(tmp_path / "new")
    command("token", "create", new, "--role", "admin", "--name", "fresh")
    command("restore", new, tmp_path / "backup.db", "--replace")
    assert {"grafana", "fresh"} <= set(command("token", "list", new).stdout.split())


@posix_only
def test_files_with_password_hashes_are_private_also_after_an_upgrade(folder):
    def open_to_others():
        return [one.name for one in folder.glob("plcdiag.db*") if one.stat().st_mode & 0o077]

    command("user", "add", folder, "ana", "--role", "admin")
    assert open_to_others() == []
    (folder / "plcdiag.db").chmod(0o644)
    with storing(folder) as store:
        put(store, ramp(0, 1))
        assert (folder / "plcdiag.db-wal").exists() and open_to_others() == []
    (folder / "plcdiag.db").chmod(0o640)
    with storing(folder):
        assert (folder / "plcdiag.db").stat().st_mode & 0o777 == 0o640


def test_an_old_sqlite_is_refused_by_check_and_by_run(folder, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(InputError, match=r"SQLite 3\.34\.1.*needs 3\.35"):
        command("check", folder)
    with pytest.raises(Refused, match=r"needs 3\.35"), storing(folder):
        pass


def test_postgresql_may_have_any_defaults(folder, postgres, monkeypatch):
    monkeypatch.setenv(VARIABLE, url := postgres.new_database())
    with pytest.importorskip("psycopg").connect(url) as connection:
        for setting in (
            "DateStyle = German",
            "extra_float_digits = -3",
            "bytea_output = escape",
            "standard_conforming_strings = off",
            "default_transaction_isolation = serializable",
        ):
            connection.execute(f"ALTER DATABASE {url.rpartition('/')[2]} SET {setting}")
    with storing(folder) as store:
        store.commit([numbered(0)])
        scans = ramp(0, 61)
        scans.values[:] = 1 / 3
        put(store, scans)
        assert store.reader.events(search="t 0").items == [numbered(0)]
        assert store.reader.history("t0", T0, T0).points[0].value == 1 / 3
        assert sql(store, "SELECT DISTINCT minimum FROM rollups") == [(1 / 3,)]


def test_a_wrong_password_is_not_called_silence(folder, postgres, monkeypatch):
    monkeypatch.setenv(VARIABLE, postgres.new_database().replace("s3cret", "mistyped"))
    with storing(folder) as store:
        [problem] = store.health().problems()
    assert "password authentication failed" in problem and "mistyped" not in problem


def test_a_change_of_scale_or_unit_is_marked_once_where_it_begins(either):
    def write_tags(first_row):
        rows = f"tag,device,address,scale,unit\n{first_row}\nt1,plc,holding:1,1,\n"
        (either / "tags.csv").write_text(rows)

    write_tags("t0,plc,holding:0,1,bar")
    run_once(either)
    write_tags("t0,plc,holding:0,100,kPa")
    for start in (20, 30):
        with storing(either) as store:
            put(store, ramp(start, start + 10))
    with storing(either) as store:
        store.use_tags(Tags([Tag("t0", "plc", "holding:0", scale=100, offset=-1, unit="kPa"), Tag("t1")]))
        put(store, ramp(40, 50))
        first, second = store.reader.tag_changes(["t0", "t1"], 0, T0 + 99)
    assert (first.time, first.subject, second.time) == (T0 + 20, "t0", T0 + 40)
    assert first.data == {"before": {"scale": 1, "unit": "bar"}, "after": {"scale": 100, "unit": "kPa"}}
    assert "scale from 1 to 100, unit from bar to kPa" in command("export", either, "-").stderr


def test_a_renamed_tag_is_noticed_and_keeps_its_history(either):
    run_once(either)
    edit(either / "tags.csv", "t1,", "flow,")
    with storing(either) as store:
        put(store, ramp(10, 20))
        [hint] = store.reader.events(kinds="tag_renamed").items
        assert hint.message.endswith("plcdiag database rename-tag DIR t1 flow")
        for names, message in ((["t1", "t0"], "history of its own"), (["t1", "flow", "T0", "x"], "'t0'")):
            with pytest.raises(InputError, match=message):
                command("database", "rename-tag", either, *names)
        assert len(stored(store, ["flow"])) == 10
        command("database", "rename-tag", either, "t1", "flow")
        assert stored(store, ["flow"]).values[:, 0].tolist() == ramp(0, 20).values[:, 1].tolist()


def test_a_trend_tells_where_its_tag_changed(folder):
    run_once(folder)
    (folder / "tags.csv").write_text("tag,device,address,scale\nt0,plc,holding:0,100\nt1,plc,holding:1,1\n")
    with serving(folder) as running:
        [change] = wait_for(lambda: running.get("tags/t0/history")["changes"])
        assert "scale from 1 to 100" in change["message"]
        assert running.get("tags/t1/history")["changes"] == []
