"""The fault campaign: real nodes are abused while a client notes all that they report as stored.

Afterwards the database must hold each of those things once, and the PLC must never have had two writers.
"""

import itertools
import random
import signal
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

import httpx
import numpy as np
import sqlalchemy as sa

from plcdiag.core.clock import iso
from plcdiag.db import schema
from plcdiag.db.admin.accounts import Accounts
from plcdiag.db.connection import connect, reading, sqlite_url
from plcdiag.db.reader import Reader
from plcdiag.service.demo.folder import DEMO_NAME
from plcdiag.sim.server import WATCHDOG_S

from .campaign_node import Node
from .needs import wait_for
from .service import simulated_plc
from .small_disk import fill, small_disk

_TAG = "theta_ac"
_LOGS = {
    "events": (schema.events, ("kind", "subject", "message")),
    "alarms/log": (schema.alarm_log, ("key", "change", "state")),
    "audit": (schema.audit, ("who", "action", "subject")),
}


@dataclass
class Outcome:
    faults: Counter = field(default_factory=Counter)
    reported: Counter = field(default_factory=Counter)
    lost: list = field(default_factory=list)
    doubled: list = field(default_factory=list)
    out_of_order: int = 0
    handovers_s: list = field(default_factory=list)
    """From one node's last write to the other's first."""
    writes: int = 0
    crash_costs_s: list = field(default_factory=list)
    """From a killed leader's last stored scan to its death."""
    tracebacks: int = 0

    @property
    def two_writers(self):
        """Handovers that were too quick for the PLC's watchdog to have taken the loop back."""
        return sum(gap < WATCHDOG_S for gap in self.handovers_s)


class Witness:
    """Commands a node and reads from it without pause, and remembers what it was told."""

    def __init__(self, node, token, numbers, stopping):
        self._node, self._numbers, self._stopping = node, numbers, stopping
        self._client = httpx.Client(headers={"Authorization": f"Bearer {token}"}, timeout=8, trust_env=False)
        self.commands, self.told = [], set()
        self.thread = threading.Thread(target=self._run, daemon=True)

    def _run(self):
        with self._client:
            for turn in itertools.count():
                if self._stopping.wait(0.15):
                    return
                if url := self._node.url:
                    with suppress(httpx.HTTPError):
                        self._command(f"{url}/api/v1")
                    with suppress(httpx.HTTPError):
                        self._read(f"{url}/api/v1", turn)

    def _command(self, api):
        setpoint = 60 + next(self._numbers) * 1e-7
        if self._client.post(f"{api}/loops/theta1", json={"setpoint": setpoint}).is_success:
            self.commands.append(setpoint)
            self.told.add(("commands", setpoint))

    def _read(self, api, turn):
        def items(path, **query):
            return self._client.get(f"{api}/{path}", params=query).raise_for_status().json()["items"]

        self.told |= {("verdicts", verdict["id"]) for verdict in items("diagnosis") if verdict["id"]}
        path = [*_LOGS, None][turn % 4]
        if path:
            self.told |= {(path, row["time"], *(row[key] for key in _LOGS[path][1])) for row in items(path)}
        else:
            points = items(f"tags/{_TAG}/history", start=iso(time.time() - 30))
            self.told |= {
                ("samples", one["time"], one["value"]) for one in points if one["quality"] == "good"
            }


class Campaign:
    def __init__(self, nodes, postgres, url, writes, seed, patience_s):
        self._patience_s = patience_s
        self._nodes, self._postgres, self._url, self._writes = nodes, postgres, url, writes
        self._chance = random.Random(seed)
        self._deaths = []
        self._stopping = threading.Event()
        self._outcome = Outcome()
        engine = connect(url)
        token = Accounts(engine, DEMO_NAME).create_token("admin").secret
        engine.dispose()
        numbers = itertools.count(1)
        self._witnesses = [Witness(node, token, numbers, self._stopping) for node in nodes]

    def run(self, faults):
        """`faults` are names of the methods below."""
        try:
            for node, witness in zip(self._nodes, self._witnesses, strict=True):
                node.start()
                witness.thread.start()
            self._all_up()
            self._writer()
            for name in faults:
                getattr(self, name)()
                self._outcome.faults[name] += 1
            self._all_up()
            self._writer()
            wait_for(
                lambda: all(self._kinds_told()[kind] for kind in ("commands", "samples", "events")),
                self._patience_s,
            )
            wait_for(self._all_connected, self._patience_s, "the nodes to reach the database")
        finally:
            self._stopping.set()
        for node, witness in zip(self._nodes, self._witnesses, strict=True):
            witness.thread.join()
            node.stop()
        return self._account()

    def kill(self):
        """The leader at any moment of its work, or a node that is still starting."""
        if self._chance.random() < 0.25:
            node = self._chance.choice(self._nodes)
            self._pause(0, 3)
        else:
            node = self._leader()
            self._pause(0.6, 2.5)
            if node.answers("/readyz"):  # it may have learnt meanwhile that it was replaced
                self._deaths.append((node.name, time.time()))
        node.kill(scan_process_too=self._chance.random() < 0.5)
        node.start()

    def kill_until_takeover(self):
        self._all_up()
        node = self._writer()
        node.kill(scan_process_too=self._chance.random() < 0.5)
        self._writer(other_than=node)
        node.start()

    def freeze_leader(self):
        """Half the time its scan process runs on, and must stop writing by itself."""
        self._all_up()
        node = self._writer()
        node.signal(signal.SIGSTOP, scan_process_too=self._outcome.faults["freeze_leader"] % 2 == 0)
        self._writer(other_than=node)
        node.signal(signal.SIGCONT, scan_process_too=True)
        self._pause(2, 3)

    def restart_database(self):
        self._leader()
        with self._postgres.down(crash=self._outcome.faults["restart_database"] % 2 == 0):
            self._pause(0.5, 4)

    def kill_without_database(self):
        node = self._leader()
        with self._postgres.down(crash=True):
            self._pause(1, 3)
            node.kill()
            node.start()
            wait_for(lambda: node.answers("/healthz"), self._patience_s, "a start without the database")

    def freeze_database(self):
        self._leader()
        with self._postgres.frozen():
            self._pause(2, 9)

    def fill_disk(self):
        node = self._leader()
        filler = fill(node.folder.parent)
        self._pause(2, 5)
        filler.unlink()

    def kill_on_full_disk(self):
        node = self._leader()
        filler = fill(node.folder.parent)
        self._pause(1, 3)
        node.kill()
        node.start()
        wait_for(lambda: node.answers("/healthz"), self._patience_s, "a start on a full disk")
        filler.unlink()
        self._pause(1, 2)

    def cut_plc(self):
        """No fault of the store's, but a source of verdicts and alarms."""
        self._leader().relay.cut_until = time.monotonic() + 4
        self._pause(3, 4)

    def _pause(self, least, most):
        time.sleep(self._chance.uniform(least, most))

    def _all_up(self):
        wait_for(lambda: all(node.answers("/healthz") for node in self._nodes), self._patience_s, "the nodes")

    def _leader(self):
        def leading():
            return next((node for node in self._nodes if node.answers("/readyz")), None)

        return wait_for(leading, self._patience_s, "a leader")

    def _writer(self, other_than=None):
        """The next node to write to the PLC."""
        known, nodes = len(self._writes), {node.name: node for node in self._nodes if node is not other_than}

        def wrote():
            return next((nodes[name] for _, name in self._writes[known:] if name in nodes), None)

        return wait_for(wrote, self._patience_s, "a write to the PLC")

    def _all_connected(self):
        with self._database() as engine:
            return all(node.alive for node in Reader(engine, DEMO_NAME).nodes())

    def _kinds_told(self):
        return Counter(entry[0] for entry in set().union(*(set(one.told) for one in self._witnesses)))

    @contextmanager
    def _database(self):
        engine = connect(self._url)
        try:
            yield engine
        finally:
            engine.dispose()

    def _account(self):
        outcome, held = self._outcome, set()
        with self._database() as engine, reading(engine) as connection:
            rows = {
                table: connection.execute(table.select().order_by(table.c.id)).mappings().all()
                for table in (schema.events, schema.alarm_log, schema.audit, schema.verdicts, schema.coverage)
            }
            assert not connection.scalar(sa.select(sa.func.count()).select_from(schema.rejected))
            blocks = list(Reader(engine, DEMO_NAME).blocks([_TAG]))
        for path, (table, keys) in _LOGS.items():
            held |= {(path, iso(row["time"]), *(row[key] for key in keys)) for row in rows[table]}
        commands = [row["data"]["setpoint"] for row in rows[schema.audit] if row["action"] == "loop.command"]
        verdicts = [row["verdict_id"] for row in rows[schema.verdicts]]
        times = np.concatenate([scans.time for scans in blocks]).tolist()
        values = np.concatenate([scans.values[:, 0] for scans in blocks]).tolist()
        held |= {("commands", one) for one in commands} | {("verdicts", one) for one in verdicts}
        held |= {("samples", iso(at), value) for at, value in zip(times, values, strict=True)}
        whole = [repr({**row, "id": 0}) for table, _ in _LOGS.values() for row in rows[table]]
        outcome.doubled = [
            one for one, count in Counter([*whole, *commands, *verdicts, *times]).items() if count > 1
        ]
        outcome.reported = self._kinds_told()
        for witness in self._witnesses:
            outcome.lost += sorted(witness.told - held, key=str)
            own = set(witness.commands)
            arrived = [one for one in commands if one in own]
            outcome.out_of_order += sum(later < earlier for earlier, later in itertools.pairwise(arrived))
        writes = sorted(self._writes)
        outcome.writes = len(writes)
        outcome.handovers_s = [b[0] - a[0] for a, b in itertools.pairwise(writes) if a[1] != b[1]]
        for name, died in self._deaths:
            ends = [
                row["last_scan"]
                for row in rows[schema.coverage]
                if row["node"] == name and row["first_scan"] < died
            ]
            outcome.crash_costs_s.append(max(died - max(ends, default=0), 0))
        outcome.tracebacks = sum(node.output().count("Traceback") for node in self._nodes)
        return outcome


def run_campaign(folder, faults, *, postgres=None, seed=0, patience_s=150):
    """One node on SQLite, or with `postgres` a pair. Each has a small disk of its own."""
    writes, nodes = [], []
    url = postgres.new_database() if postgres else None
    with ExitStack() as stack:
        simulator = stack.enter_context(simulated_plc(speed=1))
        simulator.plant.inject("RB3-FC")
        for name in ("one", "two") if postgres else ("single",):
            disk = stack.enter_context(small_disk(folder / name, 64))
            nodes.append(Node(name, disk / "plant", folder, simulator, writes, url))
            stack.callback(nodes[-1].close)
        url = url or sqlite_url(nodes[0].folder / "plcdiag.db")
        return Campaign(nodes, postgres, url, writes, seed, patience_s).run(faults)
