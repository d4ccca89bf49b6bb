"""Readiness and watchdog messages for systemd. Without systemd, nothing is sent."""

import contextlib
import os
import socket
import sys


def notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address and sys.platform != "win32":
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
