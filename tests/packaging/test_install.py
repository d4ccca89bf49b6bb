"""The package as users get it: built from the files in git, and run outside the checkout."""

import shutil
import sqlite3
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from support.needs import ROOT, program, wait_for
from support.service import client_for, printed, started

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = set(PROJECT["tool"]["setuptools"]["package-dir"].values())


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of the product's files as they are now."""
    git, copy = program("git"), tmp_path_factory.mktemp("repository")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / file, copy)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        run(git, *command, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    source = f"git+{repository.as_uri()}"
    run(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "-w",
        folder,
        source,
    )
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_file_under_one_package(repository, wheel):
    tracked = run("git", "ls-files", *FOLDERS, cwd=repository).splitlines()
    expected = {name if name.startswith("plcdiag/") else f"plcdiag/{name}" for name in tracked}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


def test_the_installed_demo_names_a_fault_in_rest_and_sql(wheel, tmp_path):
    venv.create(tmp_path / "venv")
    scripts, packages = (
        Path(sysconfig.get_path(name, "venv", {"base": tmp_path / "venv"})) for name in ("scripts", "purelib")
    )
    # This borrows the dependencies, and not the editable install, whose own .pth file is not run.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip = [scripts / "python", "-m", "pip", "install", "--no-deps", "--no-index", "--ignore-installed"]
    run(*pip, wheel, cwd=tmp_path)
    where = run(scripts / "python", "-c", "import plcdiag.core as c; print(c.__file__)", cwd=tmp_path)
    assert Path(where.strip()).is_relative_to(packages)

    log = tmp_path / "log"
    command = [scripts / "plcdiag", "demo", "--dir", "plant", "--port", 0, "--speed", 15, "--fault", "RB3-FC"]
    with started(command, log, cwd=tmp_path) as demo:
        token, url = printed(demo, log, r"Bearer (\S+)' (http://[^/]+)").groups()
        with client_for(url, token) as api:
            assert [api.get(page).status_code for page in ("/", "/docs")] == [200, 200]
            wait_for(lambda: api.get("/api/v1/diagnosis").json()["items"][0]["components"][:1] == ["RB3"], 90)
    with closing(sqlite3.connect(tmp_path / "plant" / "plcdiag.db")) as database:
        stored = database.execute("select components from verdicts where state = 'fault'").fetchall()
    assert ("RB3",) in stored
    again = tmp_path / "again"
    with started(command, again, cwd=tmp_path) as demo:
        fresh, url = printed(demo, again, r"Bearer (\S+)' (http://[^/]+)").groups()
        for secret, status in ((fresh, 200), (token, 401)):
            with client_for(url, secret) as api:
                assert api.get("/api/v1/diagnosis").status_code == status
