"""The rows through which nodes agree on who leads a plant.

Every change is one statement that commits by itself, so a frozen node never holds a lock on them.
"""

import hashlib
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ...core.problems import Refused
from ..cleaning import clean_json, clean_key, clean_text
from ..connection import is_sqlite, make_engine, translated, upsert, writing
from ..reader import Reader
from ..schema import leases, nodes


@dataclass(frozen=True, slots=True)
class Lease:
    node: str
    holder: str
    """Stands for one plant folder on one machine, whatever its node is called."""
    run: str
    term: int
    beat: int
    """Grows with each change. A lease has ended when a watcher has seen no change for `lease_s`."""
    lease_s: float
    claimant: str = ""
    """The holder that writes to the PLCs even without the database. No other may, until it is released."""
    claimant_node: str = ""


class Leases:
    """Its methods raise DatabaseUnavailable."""

    def __init__(self, url: str, plant: str, patience_s: float) -> None:
        self._plant = plant
        self._abandon = threading.Event()
        self._engine = make_engine(url, patience_s=patience_s, name="plcdiag lease", abandon=self._abandon)
        self._heartbeat: sa.Executable | None = None

    @property
    def lock_file(self) -> Path | None:
        """On SQLite, whose users are all on one machine, a file lock does the lease's work."""
        if not is_sqlite(self._engine):
            return None
        digest = hashlib.sha256(self._plant.encode()).hexdigest()[:8]
        return Path(f"{Path(str(self._engine.url.database)).resolve()}-{digest}.lock")

    @contextmanager
    def _connected(self) -> Iterator[sa.Connection]:
        with translated(self._engine), self._engine.connect() as connection:
            yield connection.execution_options(isolation_level="AUTOCOMMIT")

    def read(self) -> Lease | None:
        with self._connected() as connection:
            row = connection.execute(leases.select().where(leases.c.plant == self._plant)).mappings().first()
        return None if row is None else Lease(**{key: value for key, value in row.items() if key != "plant"})

    def swap(self, seen: Lease | None, new: Lease) -> bool:
        """Replace the lease, if it is still as it was seen."""
        with self._connected() as connection:
            if seen is None:
                change = upsert(connection, leases).values(plant=self._plant).on_conflict_do_nothing()
            else:
                same = (leases.c.run == seen.run) & (leases.c.beat == seen.beat)
                change = leases.update().where(leases.c.plant == self._plant, same)
            return connection.execute(change.values(asdict(new)).returning(leases.c.beat)).first() is not None

    def disconnect(self, run: str) -> None:
        """End a former leader's open transaction, whose locks would hold up the new leader's results."""
        query = sa.text(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
            " WHERE application_name = :name AND usename = current_user AND xact_start IS NOT NULL"
        )
        with self._connected() as connection:
            connection.execute(query, {"name": f"plcdiag {run}"})

    def report(
        self, holder: str, node: str, role: str, note: str, lease_s: float, summary: dict[str, Any]
    ) -> None:
        """The node's heartbeat."""
        with self._connected() as connection:
            row = {"node": node, "role": role, "note": clean_text(note), "summary": clean_json(summary)}
            row |= {"plant": self._plant, "holder": holder, "lease_s": lease_s}
            if is_sqlite(connection):
                row["last_seen"] = time.time()
            if self._heartbeat is None:
                self._heartbeat = _heartbeat(connection)
            connection.execute(self._heartbeat, row)

    def forget_namesakes(self, holder: str, node: str) -> None:
        """Drop this node's rows from other folders or machines. One that is alive writes its row again."""
        same = (nodes.c.plant == self._plant) & (nodes.c.node == node)
        with self._connected() as connection:
            connection.execute(nodes.delete().where(same, nodes.c.holder != holder))

    def abandon(self) -> None:
        """Make calls that wait for a silent server fail at once."""
        self._abandon.set()

    def close(self) -> None:
        self._engine.dispose()


def _heartbeat(connection: sa.Connection) -> sa.Executable:
    insert = upsert(connection, nodes)
    if not is_sqlite(connection):
        insert = insert.values(last_seen=sa.func.now())
    changed = {column.name: insert.excluded[column.name] for column in nodes.c if not column.primary_key}
    return insert.on_conflict_do_update(index_elements=["plant", "holder"], set_=changed)


def release_claim(engine: sa.Engine, plant: str) -> str | None:
    """Let another node write to the plant's PLCs. Gives the name of the node that had the claim, if any."""
    own = leases.c.plant == clean_key(plant)
    alive = {(node.plant, node.holder) for node in Reader(engine, plant).nodes() if node.alive}
    with writing(engine) as connection:
        lease = connection.execute(leases.select().where(own).with_for_update()).first()
        if lease is None or not lease.claimant:
            return None
        if (lease.plant, lease.claimant) in alive:
            raise Refused(f"The node {lease.claimant_node} is still running. Stop it first.")
        connection.execute(
            leases.update().where(own).values(claimant="", claimant_node="", beat=leases.c.beat + 1)
        )
        connection.execute(
            nodes.delete().where(nodes.c.plant == lease.plant, nodes.c.holder == lease.claimant)
        )
        return lease.claimant_node
