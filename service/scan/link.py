"""The service's end of the scan process."""

import contextlib
import os
import queue
import subprocess
import sys
import threading
from typing import IO

from .messages import Frame, Permit, Request, Setup, StatusChanges, receive, send

_MOST_WAITING_FRAMES = 16
_STOP_WAIT_S = 8.0


class ScanLink:
    def __init__(self, setup: Setup) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            # A signal to the service's group must not end the scan before the service asks it to.
            start_new_session=True,
        )
        self.ended = False
        """True once its last frame has been taken."""
        self._frames: queue.Queue[Frame | None] = queue.Queue(_MOST_WAITING_FRAMES)
        self._outgoing: queue.SimpleQueue[Setup | Permit | Request | None] = queue.SimpleQueue()
        self._outgoing.put(setup)
        for work, pipe in ((self._write, self._process.stdin), (self._read, self._process.stdout)):
            threading.Thread(target=work, args=(pipe,), name="scan-link", daemon=True).start()

    def send(self, message: Permit | Request) -> None:
        self._outgoing.put(message)

    def take(self, timeout: float) -> list[Frame]:
        """The frames that wait, or else the first to come within the timeout."""
        frames: list[Frame] = []
        with contextlib.suppress(queue.Empty):
            while not self.ended and len(frames) < _MOST_WAITING_FRAMES:
                frame = self._frames.get(block=not frames, timeout=timeout)
                if frame is None:
                    self.ended = True
                else:
                    frames.append(frame)
        return frames

    def stop(self) -> None:
        """Ask it to stop its valves and end. Go on taking frames until `ended`."""
        self._outgoing.put(None)
        killer = threading.Timer(_STOP_WAIT_S, self.kill)
        killer.daemon = True
        killer.start()

    def kill(self) -> None:
        self._process.kill()

    def _write(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            while (message := self._outgoing.get()) is not None:
                send(pipe, message)

    def _read(self, pipe: IO[bytes]) -> None:
        changes = StatusChanges()
        with pipe:
            while (frame := receive(pipe)) is not None:
                frame.status = frame.status and changes.restore(frame.status)
                self._frames.put(frame)
        self._outgoing.put(None)
        try:
            self._process.wait(_STOP_WAIT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._frames.put(None)
