"""The real service and the simulated PLC, for tests.

`running_service` runs the service in this process, so a test can reach inside. `service_process` runs the
`plcdiag` command, so a test can kill it. Both use real sockets, a real scan process and a real database.
"""

import re
import subprocess
import sys
import tarfile
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from plcdiag.db.admin.accounts import Accounts
from plcdiag.service.cli.common import open_plant
from plcdiag.service.demo.folder import write_demo_folder
from plcdiag.service.demo.simulator import Demo, Simulator, simulating
from plcdiag.service.serve import Service, open_service
from plcdiag.sim.plant import GeothermalPlant
from plcdiag.sim.server import SimServer
from support.needs import wait_for

COMMAND = [sys.executable, "-m", "plcdiag"]


def plcdiag(*arguments, **options):
    """Run the command to its end."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=False, **options)


@contextmanager
def simulated_plc(*, speed=20, protocol="modbus", plant=None):
    server = SimServer(
        plant or GeothermalPlant(0), speed=speed, opcua_port=0 if protocol == "opcua" else None
    )
    with simulating(server) as simulator:
        yield simulator


def demo_folder(folder, simulator, *, control=True, switching=True):
    """The geothermal template, pointed at the simulator."""
    write_demo_folder(folder, simulator.server, control=control, switching=switching)
    return folder


def use_released_tables(folder):
    """The first release's geothermal rules: six symptoms, and no decisive rows."""
    for name in ("decisive.csv", "units.csv"):
        (folder / name).unlink(missing_ok=True)
    with tarfile.open(Path(__file__).parents[1] / "releases/5c486a1/folder.tar.gz") as archive:
        for member in archive:
            if (name := Path(member.name).name) in ("symptoms.csv", "faults.csv", "limits.csv"):
                (folder / name).write_bytes(archive.extractfile(member).read())


def edit(path, old, new):
    text = path.read_text(encoding="utf-8-sig")
    assert old in text, f"{old!r} is not in {path}"
    path.write_text(text.replace(old, new), encoding="utf-8")


def client_for(url, token):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(base_url=url, headers=headers, timeout=30, trust_env=False)


class _Reachable:
    api: httpx.Client
    """Signed in as an admin."""

    def get(self, path, **query):
        """The JSON at a path under /api/v1."""
        return self.api.get(f"/api/v1/{path}", params=query).raise_for_status().json()

    def verdict(self):
        return self.get("diagnosis")["items"][0]

    def wait_for_state(self, state, timeout=90):
        return wait_for(lambda: (v := self.verdict())["state"] == state and v, timeout, f"the state {state}")


@dataclass
class Running(_Reachable):
    service: Service
    simulator: Simulator | None
    folder: Path
    exits: ExitStack

    def __post_init__(self):
        self.url, self.runtime, self.alarm_service = (
            self.service.server.url,
            self.service.runtime,
            self.service.alarm_service,
        )
        self.api = self.client()

    def token(self, role="admin"):
        return Accounts(self.runtime.store.engine, self.runtime.plant.name).create_token(role).secret

    def client(self, role="admin"):
        """With None, a client that is not signed in."""
        return self.exits.enter_context(client_for(self.url, role and self.token(role)))


@contextmanager
def serving(folder, simulator=None, *, demo=False, speed=None, **options):
    """The service on a folder that exists, once it scans. `options` go to `open_service`."""
    speed = speed or (simulator.server.speed if simulator else 1)
    options = {"port": 0, "speed": speed, "demo": Demo(simulator) if demo else None, **options}
    with open_service(open_plant(folder), **options) as service, ExitStack() as exits:
        thread = threading.Thread(target=service.serve, daemon=True)
        thread.start()
        exits.callback(thread.join, 30)
        exits.callback(setattr, service.server, "should_exit", True)
        wait_for(lambda: service.server.started and service.runtime.live().scanning, 60, "the first scan")
        yield Running(service, simulator, folder, exits)


@contextmanager
def running_service(
    folder, *, speed=20, protocol="modbus", control=True, switching=True, prepare=None, **options
):
    """The demo, in an empty folder. `prepare(folder)` may change its files before it starts."""
    with simulated_plc(speed=speed, protocol=protocol) as simulator:
        demo_folder(folder, simulator, control=control, switching=switching)
        if prepare:
            prepare(folder)
        with serving(folder, simulator, **{"demo": True, **options}) as running:
            yield running


@dataclass
class Started(_Reachable):
    process: subprocess.Popen
    url: str
    api: httpx.Client
    log: Path


@contextmanager
def started(command, log, **options):
    """A process that is ended on the way out, with its output in `log`."""
    with log.open("wb") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def printed(process, log, pattern):
    """The first match in a process's output, once it is there."""

    def found():
        ended, text = process.poll() is not None, log.read_text(encoding="utf-8", errors="replace")
        match = re.search(pattern, text)
        assert match or not ended, f"it ended with:\n{text}"
        return match

    return wait_for(found, 90, f"{pattern} in {log}")


@contextmanager
def service_process(folder, *, token=None, env=None):
    """`plcdiag run` in real time, once it listens."""
    if token is None:
        made = plcdiag("token", "create", folder, "--role", "admin", env=env)
        assert made.returncode == 0, made.stderr
        token = made.stdout.strip()
    log = folder / "service.log"
    with started([*COMMAND, "run", folder, "--port", 0], log, env=env) as process:
        url = printed(process, log, r" is at (http\S+) ")[1]
        with client_for(url, token) as api:
            yield Started(process, url, api, log)
