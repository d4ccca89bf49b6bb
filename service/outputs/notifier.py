"""What carries alarms and verdicts out of the service."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from ...core.problems import Problem, Refused
from .notice_queue import NoticeQueue
from .senders import Rejected, Sender, describe, make_sender

if TYPE_CHECKING:
    from ...rules.alarms.alarm import AlarmSummary
    from ..config.loader import Plant
    from ..runtime.runtime import Runtime
    from .opcua_server import VerdictServer

log = logging.getLogger(__name__)

_IDLE_S = 0.2
_LONGEST_RETRY_S = 300.0
_STOP_WAIT_S = 2.0


class AlarmSource(Protocol):
    def summary(self) -> AlarmSummary: ...
    def is_current(self) -> bool: ...
    def is_leading(self) -> bool: ...


class Notifier:
    """A thread for each target, so that one that hangs holds up no other, and no alarm."""

    def __init__(self, notices: NoticeQueue, now: Callable[[], float], leading: Callable[[], bool]) -> None:
        self.opcua: VerdictServer | None = None
        self._notices = notices
        self._now = now
        self._leading = leading
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []

    def deliver(self, name: str, sender: Sender, retry_s: float) -> None:
        thread = threading.Thread(target=self._run, args=(name, sender, retry_s), name=name, daemon=True)
        self._threads.append(thread)
        thread.start()

    def _run(self, name: str, sender: Sender, retry_s: float) -> None:
        wait_s = 0.0
        while not self._stopping.wait(wait_s):
            end, notices = self._notices.peek(name, sender.batch)
            if not notices or not self._leading():
                wait_s = _IDLE_S
                continue
            wait_s = 0.0
            try:
                sender.send(notices)
            except Rejected as error:
                log.warning("%s rejected a notice: %s", name, error)
                self._notices.done(name, end, self._now(), rejection=describe(error))
            except Exception as error:
                failures = self._notices.failed(name, self._now(), describe(error))
                if failures == 1:
                    log.warning("Notices to %s are queued and will be retried: %s", name, describe(error))
                wait_s = min(retry_s * 2 ** min(failures - 1, 20), max(retry_s, _LONGEST_RETRY_S))
            else:
                self._notices.done(name, end, self._now())

    def stop(self) -> None:
        """A notice that is still on its way stays queued, and is sent again after the next start."""
        self._stopping.set()
        if self.opcua:
            self.opcua.stop()
        for thread in self._threads:
            thread.join(_STOP_WAIT_S)


def check_outputs(plant: Plant) -> list[Problem]:
    """What would stop a start here. Only warnings, since the service may run with another environment."""
    found: list[Problem] = []

    def warn(key: str, message: str) -> None:
        remedy = "The service does not start without it."
        found.append(Problem("plant.toml", message, remedy, column=key, severity="warning"))

    for name, target in plant.settings.notify.targets.items():
        try:
            make_sender(target, plant.folder)
        except Refused as error:
            warn(f"notify.{name}", str(error))
    server = plant.settings.opcua_server
    for key in ("certificate", "private_key", "trusted_clients") if server.enabled else ():
        if (path := getattr(server, key)) and not os.path.exists(plant.folder / path):
            warn(f"opcua_server.{key}", f"{path} is not there")
    return found


def start_outputs(runtime: Runtime, alarm_service: AlarmSource, notices: NoticeQueue) -> Notifier:
    """Raises Refused, with nothing started, if a target or the OPC UA server is set up wrongly."""
    plant = runtime.plant
    targets = plant.settings.notify.targets
    senders: dict[str, Sender] = {}
    for name, target in targets.items():
        try:
            senders[name] = make_sender(target, plant.folder)
        except Refused as error:
            raise Refused(f"plant.toml, [notify.{name}]: {error}") from None
    notifier = Notifier(notices, runtime.clock.now, alarm_service.is_leading)
    if plant.settings.opcua_server.enabled:
        from .opcua_server import VerdictServer

        notifier.opcua = VerdictServer(runtime, alarm_service)
    for name, sender in senders.items():
        notifier.deliver(name, sender, targets[name].retry_s)
    return notifier
