"""Decides whether this node leads its plant, and until when it may write to the PLCs.

No wall clock is trusted. The leader counts its time from before it asked to renew, and a standby from after
it saw that renewal, each on its own steady clock. So the leader's time always ends first.
"""

import hashlib
import logging
import math
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from filelock import FileLock, Timeout

from ...core.problems import Refused
from ...core.records import Event
from ...db.admin.leases import Lease, Leases
from ...db.errors import DatabaseUnavailable
from ...db.settings import StandbySettings
from ...db.store import Store

log = logging.getLogger(__name__)

_CLOCK_RATE_ERROR = 1.01
_LEAST_ALIVE_S = 5.0


class Role(StrEnum):
    LEADER = "leader"
    STANDBY = "standby"
    BLOCKED = "blocked"
    STOPPED = "stopped"


TRANSITIONS = {
    (Role.STOPPED, Role.LEADER): "starts, and the lease is free or its own",
    (Role.STOPPED, Role.STANDBY): "one of a pair starts",
    (Role.STOPPED, Role.BLOCKED): "a single node starts, and another runs its plant",
    (Role.STANDBY, Role.LEADER): "the lease has ended",
    (Role.BLOCKED, Role.LEADER): "the other node has gone",
    (Role.LEADER, Role.STANDBY): "its partner took the lease",
    (Role.LEADER, Role.BLOCKED): "another node took the lease",
    (Role.LEADER, Role.STOPPED): "stops",
    (Role.STANDBY, Role.STOPPED): "stops",
    (Role.BLOCKED, Role.STOPPED): "stops",
}


def diagram() -> str:
    """The transitions in mermaid's notation, for the manual."""
    lines = [f"{before} --> {after}: {when}" for (before, after), when in TRANSITIONS.items()]
    return "\n    ".join(["stateDiagram-v2", f"[*] --> {Role.STOPPED}", *lines])


@dataclass(frozen=True, slots=True)
class StandbyStatus:
    role: Role
    leading: bool
    may_write: bool
    note: str
    """Empty unless something keeps this node from its job."""


class Standby:
    """Every node runs one, whether or not it is one of a pair.

    `on_deadline` gets the `time.monotonic()` until which writes are allowed. On a takeover the store is
    reloaded and `on_lead(True)` has returned before the first deadline comes.
    """

    def __init__(
        self,
        store: Store,
        settings: StandbySettings,
        *,
        writes: bool,
        summary: Callable[[], dict[str, Any]],
        on_lead: Callable[[bool], None],
        on_deadline: Callable[[float], None],
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._store, self._settings = store, settings
        self.writes = writes
        """Whether the plant has a writable tag. It may change while the node runs."""
        self._summary, self._on_lead, self._on_deadline = summary, on_lead, on_deadline
        self._monotonic = monotonic
        self._window_s = settings.lease_s - settings.handback_s
        self._period_s = min(1.0, self._window_s / 5)
        self._leases = Leases(store.url, store.plant, patience_s=min(max(self._window_s / 3, 1.0), 3.0))
        path = self._leases.lock_file
        self._file_lock = None if path is None else FileLock(path, thread_local=False)
        self._holder = _holder(store)
        self._follower = Role.STANDBY if settings.enabled else Role.BLOCKED
        self._role = Role.STOPPED
        self._deadline = 0.0
        self._note = ""
        self._has_held = self._must_reload = self._has_reported = False
        self._watched: tuple[Lease | None, float] | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="standby", daemon=True)
        self.from_other_node = False
        """Whether another node led before this one's latest `on_lead(True)`."""

    @property
    def _claims(self) -> bool:
        return self.writes and not self._settings.enabled

    def status(self) -> StandbyStatus:
        return StandbyStatus(
            self._role, self._role == Role.LEADER, self._monotonic() < self._deadline, self._note
        )

    def start(self) -> None:
        """A node that may lead does so before this returns."""
        if self._settings.enabled and self._file_lock is not None:
            raise Refused("A standby needs a PostgreSQL database that both nodes use. Set [database] url.")
        self.renew()
        self._thread.start()

    def stop(self) -> None:
        """Call it when the outputs have stopped. A standby then takes over after `handback_s`."""
        if self._role == Role.STOPPED:
            return
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(1.0)
            if self._thread.is_alive():
                self._leases.abandon()
                self._thread.join(2.0)
        could_write = self.writes and self._settings.enabled
        self._allow(0.0)
        was_leader, self._role, self._note = self._role == Role.LEADER, Role.STOPPED, ""
        if self._store.health().database_ok and not self._thread.is_alive():
            with suppress(DatabaseUnavailable):
                self._report({})
                lease = self._leases.read()
                if was_leader and lease is not None and lease.run == self._store.run:
                    self._store.flush(2.0)  # the next leader starts from what is in the database
                    rest_s = self._settings.handback_s if could_write else 0.0
                    self._leases.swap(lease, replace(lease, beat=lease.beat + 1, lease_s=rest_s))
        if self._file_lock is not None:
            self._file_lock.release(force=True)
        self._leases.close()

    def _run(self) -> None:
        while not self._stopping.wait(self._period_s):
            try:
                self.renew()
            except Exception:
                log.exception("The lease could not be renewed.")

    def renew(self) -> None:
        """One round: renew or watch the lease, then write the heartbeat."""
        try:
            if self._file_lock is not None:
                self._lock_file(self._file_lock)
            self._store.check_format()
            if self._file_lock is None:
                self._negotiate()
            self._report(self._safe_summary())
        except DatabaseUnavailable:
            self._watched = None
            if self._file_lock is None:
                self._go_on_alone()

    def _lock_file(self, lock: FileLock) -> None:
        try:
            if not lock.is_locked:
                lock.acquire(blocking=False)
        except Timeout:
            self._follow("another process")
            return
        except OSError as error:
            raise Refused(f"The lock file {lock.lock_file} cannot be made: {error.strerror}.") from None
        self._lead(math.inf, "")

    def _negotiate(self) -> None:
        seen = self._leases.read()
        if not self._is_free(seen):
            self._remember(leading=False, claimed=False)
            self._follow(seen.node if seen else "another node")
            return
        if seen is None:
            self._store.reload()  # a restored database may hold later terms than this folder knows
        new = self._next_lease(seen)
        if new.claimant != self._holder and not self._remember(
            leading=self._role == Role.LEADER, claimed=False
        ):
            # A claim that the folder still remembers must stay in the database too.
            new = replace(new, claimant=seen.claimant, claimant_node=seen.claimant_node) if seen else new
        is_takeover = seen is not None and seen.holder != self._holder
        self._must_reload |= is_takeover
        asked = self._monotonic()
        if not self._leases.swap(seen, new):
            if self._role == Role.STOPPED:
                self._follow("another node")
            return
        self._has_held, self._watched = True, None
        if new.term != self._store.term:
            self._store.begin_term(new.term)
        if seen is not None and seen.run != new.run:
            self._leases.disconnect(seen.run)
        if seen is not None and is_takeover:
            self._tell("lead_taken", f"{new.node} took over from {seen.node}.", previous=seen.node)
        self._remember(leading=True, claimed=new.claimant == self._holder)
        if new.claimant in ("", self._holder):
            self._lead(math.inf if new.claimant and self._claims else asked + self._window_s, "")
        else:
            other = f"the node {new.claimant_node}"
            if new.claimant_node == new.node:
                other = f"another folder on {new.node}, or this one before it was moved,"
            note = (
                f"Nothing is written to the PLCs, because {other} has a claim on them. "
                "Once that one is shut down for good, run: plcdiag release DIR"
            )
            self._lead(0.0, note if self.writes else "")

    def _is_free(self, seen: Lease | None) -> bool:
        now = self._monotonic()
        if seen is None:
            # A lease that this node knew of has vanished, and its holder's time may not have ended.
            if self._remembered() is None or self._role == Role.LEADER or not self._settings.enabled:
                return True
        elif seen.run == self._store.run:
            return True
        elif seen.holder == self._holder:
            if not self._has_held:  # an earlier run in this folder, and not a clone of this machine
                return True
        elif seen.claimant == self._holder:
            return True
        if self._watched is None or self._watched[0] != seen:
            self._watched = (seen, now)
        return now - self._watched[1] >= (seen or self._settings).lease_s * _CLOCK_RATE_ERROR

    def _next_lease(self, seen: Lease | None) -> Lease:
        store = self._store
        term = store.term if seen is None else max(store.term, seen.term + (seen.holder != self._holder))
        if seen is not None and seen.claimant not in ("", self._holder):
            claim = (seen.claimant, seen.claimant_node)
        else:
            claim = (self._holder, store.node) if self._claims else ("", "")
        beat = seen.beat + 1 if seen else 1
        return Lease(store.node, self._holder, store.run, term, beat, self._settings.lease_s, *claim)

    def _go_on_alone(self) -> None:
        """Without the database a node keeps its role, and the last deadline runs out by itself."""
        if self._role == Role.STOPPED:
            remembered = self._remembered() or {"leading": not self._settings.enabled, "claimed": False}
            if remembered["leading"] and not self._must_reload:
                self._lead(math.inf if self._claims and remembered["claimed"] else 0.0, self._note)
            else:
                self._become(self._follower)
        if self._role != Role.LEADER:
            self._explain("This node cannot lead until it reaches the database.")
        elif self.writes and self._monotonic() >= self._deadline:
            self._explain("Nothing is written to the PLCs until this node reaches the database.")

    def _lead(self, deadline: float, note: str) -> None:
        if self._must_reload:
            self._step_down()
            self._store.reload()
        if self._role != Role.LEADER:
            self.from_other_node = self._must_reload
            self._on_lead(True)
            self._must_reload = False
            self._become(Role.LEADER)
        self._allow(deadline)
        self._explain(note)

    def _follow(self, leader: str) -> None:
        if self._role == Role.LEADER:
            self._step_down()
            self._tell("lead_lost", f"{self._store.node} lost the lead to {leader}.", leader=leader)
        self._must_reload = True
        self._become(self._follower)
        conflict = (
            f"A plant named {self._store.plant} is already run by {leader} on this database, so this node "
            "stores and writes nothing. Give this plant another name, or enable [standby] on both."
        )
        self._explain("" if self._settings.enabled else conflict)

    def _step_down(self) -> None:
        if self._role == Role.LEADER:
            self._allow(0.0)
            self._become(self._follower)
            self._on_lead(False)

    def _become(self, role: Role) -> None:
        if role != self._role:
            assert (self._role, role) in TRANSITIONS
            log.info("This node's role is now: %s.", role)
            self._role = role

    def _allow(self, deadline: float) -> None:
        deadline = 0.0 if self._stopping.is_set() else deadline
        if deadline != self._deadline:
            self._on_deadline(deadline)
            self._deadline = deadline

    def _explain(self, note: str) -> None:
        if note and note != self._note:
            log.error(note)
        self._note = note

    def _tell(self, kind: str, message: str, **data: str) -> None:
        log.warning(message)
        self._store.commit(
            [Event(self._store.clock.now(), kind, "service", message, {"node": self._store.node, **data})]
        )

    def _remembered(self) -> dict[str, Any] | None:
        noted = self._store.note("lease")
        return noted if noted and noted["holder"] == self._holder else None

    def _remember(self, *, leading: bool, claimed: bool) -> bool:
        return self._store.set_note("lease", {"holder": self._holder, "leading": leading, "claimed": claimed})

    def _safe_summary(self) -> dict[str, Any]:
        try:
            return self._summary()
        except Exception:
            log.exception("The node's summary could not be made.")
            return {}

    def _report(self, summary: dict[str, Any]) -> None:
        if not self._has_reported:
            self._leases.forget_namesakes(self._holder, self._store.node)
            self._has_reported = True
        alive_s = max(self._settings.lease_s, _LEAST_ALIVE_S)
        self._leases.report(self._holder, self._store.node, self._role.value, self._note, alive_s, summary)


def _holder(store: Store) -> str:
    """The same after a restart, and different for a copy of the folder."""
    if (salt := store.note("folder")) is None:
        store.set_note("folder", salt := uuid.uuid4().hex)
    return hashlib.sha256(
        ascii((salt, socket.gethostname(), str(store.state_dir.resolve()))).encode()
    ).hexdigest()[:32]
