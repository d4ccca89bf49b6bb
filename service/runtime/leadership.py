"""Whether this node runs the plant, and the storing that only such a node may do."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from ...core.clock import Clock
from ...core.problems import Refused
from ...core.records import Event, Record
from ...core.verdicts import State, Verdict
from ...db.settings import StandbySettings
from ...db.store import Store
from .standby import Standby

log = logging.getLogger(__name__)

_QUIET_EVENTS = {"loop_output", "device_lost", "device_restored"}
"""Too frequent to log, or logged by the drivers."""
_MOST_LOGGED_AT_ONCE = 20


class Leadership:
    """This node's role. A node that stands by diagnoses as the leader does, but stores nothing.

    `Standby` decides the role through the database. This class holds its outcome for the rest of the service.
    """

    def __init__(self, store: Store, clock: Clock, node: str) -> None:
        self._store, self._clock, self._node = store, clock, node
        self._standby: Standby | None = None
        self._leading = False

    @property
    def leading(self) -> bool:
        return self._leading

    @property
    def note(self) -> str:
        """Empty unless something keeps this node from its job."""
        return self._standby.status().note if self._standby else ""

    def contend(
        self,
        settings: StandbySettings,
        *,
        writes: bool,
        summary: Callable[[], dict[str, Any]],
        on_lead: Callable[[bool], None],
        on_stand_by: Callable[[], None],
        on_deadline: Callable[[float], None],
    ) -> Standby:
        """`on_lead` is told whether another node led before. The caller starts and stops the result."""

        def change_role(leading: bool) -> None:
            if leading:
                on_lead(standby.from_other_node)
            else:
                on_stand_by()

        standby = self._standby = Standby(
            self._store,
            settings,
            writes=writes,
            summary=summary,
            on_lead=change_role,
            on_deadline=on_deadline,
        )
        return standby

    def set_writes(self, writes: bool) -> None:
        if self._standby:
            self._standby.writes = writes

    def begin(self) -> None:
        self._leading = True
        self.store_event("service_started", f"{self._node} runs the plant.")

    def end(self) -> None:
        self._leading = False

    def require(self) -> None:
        if not self._leading:
            raise Refused("This node is standing by. Use the console of the node that runs the plant.")

    def store(self, records: Sequence[Record]) -> None:
        if not (records and self._leading):
            return
        self._store.commit(records)
        for record in records:
            if isinstance(record, Event) and record.kind not in _QUIET_EVENTS:
                log.info(record.message, extra={"kind": record.kind})

    def store_verdicts(self, verdicts: Sequence[Verdict]) -> None:
        if not (verdicts and self._leading):
            return
        self._store.commit_many(verdicts)
        abnormal = [one for one in verdicts if one.state in (State.FAULT, State.UNKNOWN)]
        for one in abnormal[:_MOST_LOGGED_AT_ONCE]:
            log.warning(one.explanation, extra={"unit": one.unit, "state": one.state})
        if (more := len(abnormal) - _MOST_LOGGED_AT_ONCE) > 0:
            log.warning("%d more diagnoses came with these. The history has them all.", more)

    def store_event(self, kind: str, message: str, **data: Any) -> None:
        self.store([Event(self._clock.now(), kind, "service", message, {"node": self._node, **data})])
