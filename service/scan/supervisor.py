"""Keeps a scan process running, and carries commands to it."""

import itertools
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from ...core.problems import Refused
from .link import ScanLink
from .messages import Command, Frame, Permit, Request, Setup

log = logging.getLogger(__name__)

_COMMAND_WAIT_S = 5.0
_HUNG_AFTER_S = 30.0
_RESTART_PAUSE_S = 2.0


class Supervisor:
    """`take` and `answer` belong to one thread. The rest may be called from any."""

    def __init__(self, setup: Callable[[], Setup]) -> None:
        self._setup = setup
        self._lock = threading.Lock()
        self._link: ScanLink | None = None
        self._permit = Permit(-math.inf)
        self._numbers = itertools.count()
        self._waiting: dict[int, Future[str | None]] = {}
        self._stopping = threading.Event()
        self._start_after = 0.0
        self._waited_s = 0.0
        self._hung_after_s = _HUNG_AFTER_S
        self.starts = 0

    @property
    def stopped(self) -> bool:
        return self._stopping.is_set() and self._link is None

    @property
    def running(self) -> bool:
        return self._link is not None

    def take(self, timeout: float) -> list[Frame]:
        if self._link is None:
            self._refuse_waiting()
        link = self._link or self._start()
        if link is None:
            self._stopping.wait(timeout)
            return []
        frames = link.take(timeout)
        # Counted in waits and not by the clock, so that a machine that was suspended has not "hung".
        self._waited_s = 0.0 if frames else self._waited_s + timeout
        if self._waited_s > self._hung_after_s:
            link.kill()
        if link.ended:
            self._link = None
            self._start_after = time.monotonic() + _RESTART_PAUSE_S
            if not self._stopping.is_set():
                log.error("The scan process ended. It will be started again.")
        return frames

    def _start(self) -> ScanLink | None:
        with self._lock:
            if self._stopping.is_set() or time.monotonic() < self._start_after:
                return None
            self._start_after = time.monotonic() + _RESTART_PAUSE_S
            setup = self._setup()
            self._hung_after_s = _HUNG_AFTER_S + 3 * setup.plan.period_s / setup.speed
            self._waited_s = 0.0
            self._link = ScanLink(setup)
            self._link.send(self._permit)
            self.starts += 1
            return self._link

    def permit(self, until: float) -> None:
        with self._lock:
            self._permit = Permit(until)
            if link := self._link:
                link.send(self._permit)

    def call(self, command: Command, wait_s: float = _COMMAND_WAIT_S) -> None:
        """Have the scanner carry it out, and return once its effects are stored. Raises Refused."""
        link = self._link
        if link is None:
            raise Refused("The scan process is not running.")
        number = next(self._numbers)
        self._waiting[number] = reply = Future[str | None]()
        link.send(Request(number, command, time.monotonic() + wait_s))
        try:
            refusal = reply.result(2 * wait_s)
        except TimeoutError:
            raise Refused("The scan process did not answer. Check the present state.") from None
        finally:
            del self._waiting[number]
        if refusal is not None:
            raise Refused(refusal)

    def answer(self, frame: Frame) -> None:
        for number, refusal in frame.replies.items():
            if (reply := self._waiting.get(number)) and not reply.done():
                reply.set_result(refusal)

    def _refuse_waiting(self) -> None:
        for reply in list(self._waiting.values()):
            if not reply.done():
                reply.set_result("The scan process ended before it answered. Check the present state.")

    def restart(self) -> None:
        """It stops its valves and ends, and is then started from the present setup."""
        if link := self._link:
            link.stop()

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            if link := self._link:
                link.stop()
