import gzip
import importlib
import pkgutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import plcdiag.db
from plcdiag.core.problems import Refused
from plcdiag.db.admin.backup import restore
from plcdiag.db.connection import connect, make_engine, reading, sqlite_url, writing
from plcdiag.db.history import stages
from plcdiag.db.migrate import known_revisions
from plcdiag.db.schema import metadata
from plcdiag.service.runtime import standby
from support.needs import ROOT, wait_for
from support.postgres import PASSWORD
from support.stores import check_filled, numbered, sql

FIXTURES = sorted((Path(__file__).parent / "fixtures").glob("format-*.db.gz"))


def unpacked(fixture, folder):
    path = folder / "old.db"
    path.write_bytes(gzip.decompress(fixture.read_bytes()))
    return path


def test_the_migrations_make_the_tables_that_the_code_uses(url):
    for module in pkgutil.walk_packages(plcdiag.db.__path__, "plcdiag.db."):
        if ".migrations" not in module.name:
            importlib.import_module(module.name)
    engine = connect(url)
    with reading(engine) as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
    engine.dispose()


def test_this_format_has_a_fixture():
    assert FIXTURES[-1].name == f"format-{known_revisions()[0]}.db.gz", "run tests/db/fixtures/make.py"


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_kept_database_opens_whole(fixture, stores, tmp_path):
    path = unpacked(fixture, tmp_path)
    with closing(sqlite3.connect(path)) as old:
        names = [name for (name,) in old.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        counts = {name: old.execute(f"SELECT count(*) FROM {name}").fetchall() for name in names}
    store = stores(sqlite_url(path))
    check_filled(store, has_rule_versions=fixture.name >= "format-0003")
    assert {name: sql(store, f"SELECT count(*) FROM {name}") for name in names} == counts


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_kept_database_restores_into_postgresql_unchanged(fixture, postgres, stores, tmp_path):
    path, store = unpacked(fixture, tmp_path), stores(postgres.new_database())
    restore(store.engine, path)
    store.reload()
    check_filled(store, has_rule_versions=fixture.name >= "format-0003")
    assert path.read_bytes() == gzip.decompress(fixture.read_bytes())


def test_a_newer_database_is_refused_untouched(stores, tmp_path):
    path = unpacked(FIXTURES[0], tmp_path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE alembic_version SET version_num = '9999'")
    before = path.read_bytes()
    for attempt in (stores, connect):
        with pytest.raises(Refused, match="newer release"):
            attempt(sqlite_url(path))
    assert path.read_bytes() == before


def test_a_database_that_comes_back_newer_gets_nothing(postgres, stores):
    url = postgres.new_database()
    engine = connect(url)
    with writing(engine) as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    engine.dispose()
    with postgres.down():
        store = stores(url)
        store.commit([numbered(0)])
    wait_for(lambda: "newer release" in store.health().error)
    assert sql(store, "SELECT count(*) FROM events") == [(0,)]
    assert store.health().backlog == 1


def test_a_database_that_a_newer_node_migrates_gets_nothing_more(url, stores):
    store = stores(url)
    with writing(store.engine) as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    store.commit([numbered(0)])
    wait_for(lambda: "newer release" in store.health().error)
    assert sql(store, "SELECT count(*) FROM events") == [(0,)]


def test_a_file_that_is_not_plcdiags_is_refused(stores, tmp_path):
    (tmp_path / "text.db").write_text("tag,device\n" * 100)
    with pytest.raises(Refused, match="not a database"):
        stores(sqlite_url(tmp_path / "text.db"))
    with closing(sqlite3.connect(tmp_path / "other.db")) as database:
        database.execute("CREATE TABLE events (x)")
    before = (tmp_path / "other.db").read_bytes()
    with pytest.raises(Refused, match="another program's"):
        stores(sqlite_url(tmp_path / "other.db"))
    assert (tmp_path / "other.db").read_bytes() == before


def test_a_folder_may_have_any_name(stores, tmp_path):
    folder = tmp_path / ("Beiuș 100%41 #1" + "?" * (sys.platform != "win32"))
    folder.mkdir()
    stores(sqlite_url(folder / "plcdiag.db"))
    assert (folder / "plcdiag.db").exists()


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (f"user:{PASSWORD}", "cannot be read"),
        (f"postgresql://user:{PASSWORD}/plant", "cannot be read"),
        (f"postgresql://user:a@{PASSWORD}@127.0.0.1/plant", "%40"),
        (f"mysql://user:{PASSWORD}@127.0.0.1/plant", "Only SQLite and PostgreSQL"),
        ("sqlite://", "names no file"),
        ("sqlite:///plant.db", "relative path"),
    ],
)
def test_a_wrong_url_is_refused_without_its_password(bad, message):
    with pytest.raises(Refused, match=message) as caught:
        make_engine(bad)
    assert PASSWORD not in str(caught.value)


def test_a_wrong_password_is_named_and_not_shown(postgres):
    with pytest.raises(Refused, match="password authentication failed") as caught:
        connect(postgres.url().replace(PASSWORD, "mistyped"))
    assert "mistyped" not in str(caught.value)


def test_a_missing_driver_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(Refused, match=r'pip install "\.\[postgresql\]"'):
        make_engine("postgresql://127.0.0.1/plant")


@pytest.mark.parametrize(("page", "module"), [("storage.md", stages), ("standby.md", standby)])
def test_the_manual_shows_the_state_table(page, module):
    assert module.diagram() in (ROOT / "docs" / page).read_text(encoding="utf-8")
