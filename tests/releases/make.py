"""Keeps what a release wrote and promised, for test_releases.py. Run it with that release's own Python:

    /path/to/release/.venv/bin/python tests/releases/make.py NAME

It writes the folder tests/releases/NAME. Keep the folders of earlier releases as they are.
"""

import gzip
import io
import json
import re
import shutil
import socket
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import httpx

from plcdiag.sim.faults import FAULTS
from plcdiag.sim.record import START, record

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from support.interface import commands, driver_interface  # noqa: E402

PASSWORD = "only for the tests"
TABLES = ("samples", "events", "verdicts", "closures", "alarm_log", "audit")
ROUTES = ("diagnosis/history", "events", "audit", "tags/theta1/history")
_ANONYMOUS = (
    "import getpass, runpy, socket; socket.gethostname = lambda: 'node-1'; getpass.getuser = lambda: 'ana';"
    "runpy.run_module('plcdiag', run_name='__main__')"
)
COMMAND = [sys.executable, "-c", _ANONYMOUS]


def plcdiag(work, *arguments, typed=""):
    command = [*COMMAND, *arguments]
    return subprocess.run(
        command, cwd=work, input=typed, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


@contextmanager
def running(work, *arguments):
    process = subprocess.Popen([*COMMAND, *arguments], cwd=work, stdout=subprocess.PIPE, text=True)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@contextmanager
def service(work, folder, token):
    with running(work, "run", folder, "--port", "0") as process:
        url = re.search(r" is at (http\S+) ", process.stdout.readline())[1].rstrip("/")
        headers = {"Authorization": f"Bearer {token}"}
        with httpx.Client(base_url=f"{url}/api/v1", headers=headers, timeout=60, trust_env=False) as api:
            while api.get("health").json()["status"] == "down":
                time.sleep(0.5)
            yield process, api


def write_plant(work):
    """A folder whose service was killed while results and samples still waited in the spool."""
    plcdiag(work, "init", "plant")
    plcdiag(work, "user", "add", "plant", "ana", "--role", "admin", typed=PASSWORD)
    token = plcdiag(work, "token", "create", "plant", "--role", "admin", "--name", "script").strip()
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    settings = work / "plant" / "plant.toml"
    as_written = settings.read_bytes()
    settings.write_bytes(as_written.replace(b"port = 5020", b"port = %d" % port))
    simulate = ("simulate", "--modbus-port", str(port), "--opcua-port", "0", "--fault", "RB1-FOC")
    with running(work, *simulate), service(work, "plant", token) as (process, api):
        time.sleep(70)
        plcdiag(work, "backup", "plant", "backup.db")
        with closing(sqlite3.connect(work / "plant" / "plcdiag.db", timeout=30)) as other:
            other.execute("BEGIN IMMEDIATE")
            api.post("loops/theta1", json={"mode": "off"}).raise_for_status()
            time.sleep(4)
            process.kill()
            process.wait()
            shutil.copytree(work / "plant", work / "kept" / "plant", ignore=_left_out)
    (work / "kept" / "plant" / "plant.toml").write_bytes(as_written)
    shutil.copy(work / "backup.db", work / "kept")
    return token, time.time()


def _left_out(_, names):
    return [name for name in names if name == "reserve" or name.endswith("-shm")]


def read_back(work, token, end):
    """What the release itself finds in a copy of that folder."""
    bounds = {"start": f"{end - 3600:.3f}", "end": f"{end:.3f}"}
    last = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(end + 1))
    time.sleep(2)
    with service(work, "plant", token) as (_, api):
        while api.get("health").json()["storage"]["backlog"]:
            time.sleep(0.5)
        time.sleep(2)
        answers = {route: api.get(route, params=bounds).raise_for_status().json() for route in ROUTES}
        openapi = api.get(str(api.base_url.copy_with(path="/openapi.json"))).json()
    exports = {what: plcdiag(work, "export", "plant", "-", "--what", what, "--end", last) for what in TABLES}
    stored = {"token": token, "password": PASSWORD, "bounds": bounds, "last": last}
    return {**stored, "answers": answers, "exports": exports}, openapi


def recording():
    """Each of the twelve faults for a quarter of an hour, after five healthy minutes. One an hour."""
    lines = []
    for number, fault in enumerate(FAULTS):
        script = [(300, lambda plant, fault=fault: plant.inject(fault))]
        tags, scans = record(1200, seed=number, script=script, start=START + 3600 * number)
        lines = lines or [",".join(["time", *tags.names[:14]])]
        for moment, row in zip(scans.time[::2], scans.values[::2], strict=True):
            lines.append(",".join([f"{moment:.0f}", *(f"{round(value, 2):g}" for value in row[:14])]))
    return "\n".join(lines) + "\n"


def packed(folder):
    def anonymous(member):
        member.uname = member.gname = ""
        member.uid = member.gid = 0
        return member

    with io.BytesIO() as data:
        with tarfile.open(fileobj=data, mode="w") as archive:
            for path in sorted(folder.iterdir()):
                archive.add(path, path.name, filter=anonymous)
        return data.getvalue()


def main(name):
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        token, end = write_plant(work)
        stored, openapi = read_back(work, token, end)
        (work / "recording.csv").write_text(recording())
        replay = json.loads(plcdiag(work, "replay", "plant", "recording.csv", "--json"))
        interface = {"commands": commands(), "drivers": driver_interface()}
        kept = {"stored": stored, "openapi": openapi, "replay": replay, "interface": interface}
        files = {f"{key}.json": json.dumps(value, indent=1).encode() for key, value in kept.items()}
        files["recording.csv"] = (work / "recording.csv").read_bytes()
        files["folder.tar"] = packed(work / "kept")
    (HERE / name).mkdir()
    for file, data in files.items():
        for private in (folder, sys.prefix, f'"{socket.gethostname()}"'):
            assert private.encode() not in data, f"{file} names {private}"
        (HERE / name / f"{file}.gz").write_bytes(gzip.compress(data, mtime=0))


if __name__ == "__main__":
    main(sys.argv[1])
