import pytest

from plcdiag.db.connection import sqlite_url
from support.postgres import Postgres
from support.stores import open_store


@pytest.fixture(scope="package")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return sqlite_url(tmp_path / "plcdiag.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def stores(tmp_path):
    """Opens stores, each node in a state folder of its own, and closes them after the test."""
    opened = []

    def open_one(url, *, folder=None, **options):
        opened.append(open_store(url, folder or tmp_path / options.get("node", "one"), **options))
        return opened[-1]

    yield open_one
    for store in opened:
        store.close()
