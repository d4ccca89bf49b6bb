"""The scan process's main program.

It is a process of its own because one Python process runs one thread at a time: a busy API would delay
control. It ends when its standard input closes, so it never outlives the service.
"""

import asyncio
import contextlib
import gc
import os
import queue
import signal
import sys
import threading
from typing import IO

from filelock import FileLock

from ..allocator import collect_seldom, keep_memory_low
from ..logs import configure_logging
from .messages import Frame, Permit, Request, Setup, StatusChanges, UsePlan, receive, send
from .scanner import Scanner

_MOST_WAITING_BYTES = 48 * 2**20
_FRAME_OVERHEAD_BYTES = 2000


class FrameSender:
    """Sends frames from a thread. If the service stalls, samples are dropped, and never events."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe
        self._frames: queue.SimpleQueue[Frame | None] = queue.SimpleQueue()
        self._bytes_put = self._bytes_taken = 0
        self._thread = threading.Thread(target=self._send_all, name="outbox", daemon=True)
        self._thread.start()

    def put(self, frame: Frame) -> None:
        waiting = self._bytes_put - self._bytes_taken
        if self._frames.qsize() >= 3 and waiting + _size(frame) > _MOST_WAITING_BYTES:
            frame.scans = frame.status = None
            if not (frame.events or frame.memory or frame.replies):
                return
        self._bytes_put += _size(frame)
        self._frames.put(frame)

    def close(self) -> None:
        self._frames.put(None)
        self._thread.join(5)

    def _send_all(self) -> None:
        changes = StatusChanges()
        with contextlib.suppress(OSError):
            while (frame := self._frames.get()) is not None:
                self._bytes_taken += _size(frame)
                frame.status = frame.status and changes.shorten(frame.status)
                send(self._pipe, frame)


def _size(frame: Frame) -> int:
    return (0 if frame.scans is None else frame.scans.nbytes) + _FRAME_OVERHEAD_BYTES


async def _serve(setup: Setup, commands: IO[bytes], sender: FrameSender) -> None:
    loop = asyncio.get_running_loop()
    inbox: asyncio.Queue[Permit | Request | None] = asyncio.Queue()

    def deliver(message: Permit | Request | None) -> None:
        with contextlib.suppress(RuntimeError):
            loop.call_soon_threadsafe(inbox.put_nowait, message)

    def listen() -> None:
        while (message := receive(commands)) is not None:
            deliver(message)
        deliver(None)

    signal.signal(signal.SIGTERM, lambda *_: deliver(None))
    threading.Thread(target=listen, name="inbox", daemon=True).start()
    scanner = Scanner(setup, sender.put)
    gc.collect()
    collect_seldom()
    async with asyncio.TaskGroup() as group:
        scanning = changing = group.create_task(scanner.run())
        while (message := await inbox.get()) is not None:
            if isinstance(message, Request) and isinstance(message.command, UsePlan):
                # It may wait for a device, and permits and operators' commands must not wait with it.
                changing = group.create_task(scanner.handle(message))
            else:
                await scanner.handle(message)
        changing.cancel()
        scanning.cancel()


def main() -> None:
    keep_memory_low()
    # Ctrl-C, and Ctrl-Break on Windows, reach both processes. The service then stops this one in good order.
    for key in (signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGINT)):
        signal.signal(key, signal.SIG_IGN)
    commands, frames = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if sys.platform == "linux":
        import fcntl

        # A large scan then crosses in one piece. The system may allow no more than it has given.
        with contextlib.suppress(OSError):
            fcntl.fcntl(frames, fcntl.F_SETPIPE_SZ, 2**20)
    setup: Setup | None = receive(commands)
    if setup is None:
        return
    configure_logging(setup.log_level, setup.log_json)
    sys.setswitchinterval(0.001)
    if sys.platform != "win32":
        with contextlib.suppress(PermissionError):
            os.nice(-10)
    sender = FrameSender(frames)
    # A killed service's scan process may still be stopping its valves.
    with FileLock(setup.lock_file):
        try:
            asyncio.run(_serve(setup, commands, sender))
        finally:
            sender.close()


if __name__ == "__main__":
    main()
