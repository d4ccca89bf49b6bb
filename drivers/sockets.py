"""What a socket that carries writes needs."""

import contextlib
import socket
import struct
import sys
from typing import Any

_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


def drop_unsent_on_close(sock: Any) -> None:
    """Else the system goes on trying after a close or a kill, and a write lands when the cable is back."""
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
