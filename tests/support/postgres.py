"""A real PostgreSQL on loopback, in a temporary folder, that a test may stop, crash and freeze."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from .needs import free_port, program, wait_for

PASSWORD = "s3cret-of-the-tests"


class Postgres:
    """`with Postgres() as server: url = server.new_database()`. Skips the test if PostgreSQL is missing."""

    def __init__(self, settings=()):
        self._psycopg = pytest.importorskip("psycopg")
        folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self._initdb, self._postgres = program("initdb", *folders), program("postgres", *folders)
        self._settings = list(settings)
        self._account = _account()
        self._process = None
        self.port = free_port()

    def __enter__(self):
        # Not under pytest's tmp_path, which the server's own user may not enter.
        self.folder = Path(tempfile.mkdtemp(prefix="plcdiag-postgres-"))
        try:
            (self.folder / "password").write_text(PASSWORD)
            for path in (self.folder, self.folder / "password") if self._account else ():
                os.chown(path, self._account["user"], self._account["group"])
            options = ["-U", "plcdiag", "--pwfile", "password", "-A", "password", "-E", "UTF8", "--no-locale"]
            subprocess.run(
                [self._initdb, "-D", "data", "--no-sync", *options],
                cwd=self.folder,
                check=True,
                capture_output=True,
                **self._account,
            )
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop(crash=True)
        shutil.rmtree(self.folder, ignore_errors=True)

    def url(self, database="postgres"):
        return f"postgresql://plcdiag:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self, options=""):
        name = f"test_{uuid.uuid4().hex[:12]}"
        with self._psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def start(self):
        if self._process is not None:
            return
        # The machine itself never crashes in a test, so nothing needs to reach the platter.
        settings = ["listen_addresses=127.0.0.1", "unix_socket_directories=", "fsync=off", *self._settings]
        settings.append("timezone=Asia/Kathmandu")  # to show up code that takes the server's zone for UTC
        command = [self._postgres, "-D", "data", "-p", str(self.port), *(f"-c{one}" for one in settings)]
        with (self.folder / "log").open("ab") as log:
            self._process = psutil.Popen(command, cwd=self.folder, stdout=log, stderr=log, **self._account)
        wait_for(self._answers, 60, "PostgreSQL to start")

    def _answers(self):
        assert self._process.poll() is None, (self.folder / "log").read_text()[-2000:]
        try:
            self._psycopg.connect(self.url(), connect_timeout=5).close()
        except self._psycopg.OperationalError:
            return False
        return True

    def stop(self, *, crash=False):
        """With `crash` it ends without a checkpoint, and must recover from its log."""
        if self._process is not None:
            self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self._process.wait(60)
            self._process = None

    @contextmanager
    def down(self, *, crash=False):
        self.stop(crash=crash)
        try:
            yield
        finally:
            self.start()

    @contextmanager
    def frozen(self):
        """Its sockets stay open, and nothing answers."""
        self._process.suspend()
        processes = [self._process, *self._process.children()]
        try:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            yield
        finally:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.resume()

    def cpu_seconds(self):
        total = sum(self._process.cpu_times()[:4])
        for child in self._process.children():
            with suppress(psutil.NoSuchProcess):
                total += sum(child.cpu_times()[:2])
        return total


def _account():
    """PostgreSQL refuses to run as root."""
    if os.name != "posix":
        pytest.skip("the tests start PostgreSQL on POSIX only")
    if os.geteuid() != 0:
        return {}
    import pwd

    try:
        user = pwd.getpwnam("postgres")
    except KeyError:
        user = pwd.getpwnam("nobody")
    return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
