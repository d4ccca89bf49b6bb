"""Tries an installed plcdiag from end to end, with nothing but the standard library. It is meant for Windows:

    python tests\\windows\\smoke.py

under-wine.sh runs it on Linux. It takes a few minutes, and exits with 1 if a step fails.
"""

import json
import os
import platform
import re
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

COMMAND = [sys.executable, "-m", "plcdiag"]
PASSWORD = "only for the tests"
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))
failures = []


@contextmanager
def step(name):
    try:
        yield
    except Exception as error:
        failures.append(name)
        print(f"FAILED {name}: {error!a}", flush=True)
    else:
        print(f"ok     {name}", flush=True)


def plcdiag(*arguments, typed=""):
    command = [*COMMAND, *map(str, arguments)]
    result = subprocess.run(command, input=typed.encode(), capture_output=True, timeout=300)
    assert result.returncode == 0, result.stderr[-600:]
    return result.stdout.decode(errors="replace")


def wait_for(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"no {what} within {seconds} s"
        time.sleep(0.5)
    return found


@contextmanager
def started(log, *arguments):
    """The process, and its output so far once it is ready."""
    with log.open("wb") as output:
        process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)], stdin=subprocess.PIPE, stdout=output, stderr=output
        )
    try:
        wait_for(lambda: process.poll() is not None or b"Ctrl-C" in log.read_bytes(), "start")
        assert process.poll() is None, log.read_bytes()[-1500:]
        yield process, log.read_text(errors="replace")
    finally:
        process.kill()
        process.wait()


class Api:
    def __init__(self, printed, token):
        self.url, self.token = re.search(r"http://[\d.:]+", printed)[0], token

    def __call__(self, path, body=None):
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        url = self.url + (path if path.startswith("/") else f"/api/v1/{path}")
        with OPENER.open(
            urllib.request.Request(url, body and json.dumps(body).encode(), headers), timeout=60
        ) as answer:
            return (
                json.load(answer)
                if "json" in answer.headers["Content-Type"]
                else answer.headers["Content-Type"]
            )


def try_routes(api):
    """Every route that can be read without parameters, and those that meet the last possible time."""
    routes = [
        path
        for path, methods in api("/openapi.json")["paths"].items()
        if "get" in methods
        and not any(one.get("required") for one in methods["get"].get("parameters", ()))
        and not path.endswith("/stream")
    ]
    routes += ["dependability/models/theta1", "dependability/models/theta1/compare/theta1-second-valve"]
    routes += [f"{path}?start=1900-01-01&end=9999-12-31" for path in ("events", "tags/theta1/history")]
    refused = []
    for route in routes:
        try:
            api(route)
        except urllib.error.HTTPError as error:
            refused += [(route, error.code)] * (error.code >= 500)
    assert not refused, refused
    assert "javascript" in api("/docs/static/swagger-ui-bundle.js")


def try_demo(work):
    arguments = ("demo", "--port", 0, "--speed", 20, "--dir", work / "demo", "--fault", "RB1-FC")
    with started(log := work / "demo.log", *arguments):
        token = wait_for(lambda: re.search(rb"Bearer (\S+)'", log.read_bytes()), "token")[1].decode()
        api = Api(log.read_text(errors="replace"), token)
        with step("the demo names a stuck valve while it runs the loops"):
            wait_for(lambda: api("diagnosis")["items"][0]["faults"] == ["RB1-FC"], "diagnosis")
        with step("its routes answer"):
            try_routes(api)


def try_plant(work):
    folder = work / "Beiu\u0219 plant"
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with step("init, check, user add and token create"):
        plcdiag("init", folder)
        settings = folder / "plant.toml"
        settings.write_bytes(settings.read_bytes().replace(b"port = 5020", b"port = %d" % port))
        plcdiag("check", folder)
        plcdiag("user", "add", folder, "ana", "--role", "admin", typed=PASSWORD)
        token = plcdiag("token", "create", folder, "--role", "admin").strip()
    with started(work / "plc.log", "simulate", "--modbus-port", port, "--opcua-port", 0):
        with step("probe"):
            plcdiag("probe", folder)
        with started(work / "first.log", "run", folder, "--port", 0) as (_, printed):
            api = Api(printed, token)
            with step("run polls and stores, and a user signs in"):
                wait_for(
                    lambda: sum(bool(one["value"]) for one in api("tags/theta1/history")["items"]) > 20,
                    "samples",
                )
                assert api("session", {"name": "ana", "password": PASSWORD})["signed_in"]
            with step("a table that is saved on disk comes into force"):
                version, faults = api("plant")["version"], folder / "faults.csv"
                faults.write_bytes(faults.read_bytes().replace(b"TT3-N,", b"TT3-LOW,"))
                wait_for(lambda: api("plant")["version"] != version, "new version")
            with step("backup and export beside the service"):
                plcdiag("backup", folder, work / "backup.db")
                plcdiag("export", folder, work / "history.csv")
                plcdiag("export", folder, "-", "--what", "verdicts", "--end", "9999-12-31")
            shown = api("tags/theta1/history")["items"]
        with (
            step("after a kill it starts again, with all that it had shown"),
            started(work / "second.log", "run", folder, "--port", 0) as (_, printed),
        ):
            api = Api(printed, token)
            assert api("tags/theta1/history")["items"][: len(shown)] == shown
            wait_for(lambda: api("health")["status"] == "ok", "health")
    with step("replay with a report, dependability and restore"):
        plcdiag("replay", folder, work / "history.csv", "--report", work / "report.html")
        plcdiag("dependability", folder)
        plcdiag("restore", folder, work / "backup.db", "--replace")


def main():
    print(f"Python {platform.python_version()} on {sys.platform}", flush=True)
    os.environ.pop("PLCDIAG_DATABASE_URL", None)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for part in (try_plant, try_demo):
            with step(f"all of {part.__name__}"):
                part(Path(folder))
        with step("no log holds a traceback"):
            for log in Path(folder).glob("*.log"):
                assert b"Traceback" not in log.read_bytes(), log.read_bytes().partition(b"Traceback")[2][
                    :2500
                ]
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
