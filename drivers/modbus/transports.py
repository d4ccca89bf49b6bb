"""Opens the socket or serial port under a connection."""

import asyncio

from ..calls import describe
from ..plugin import LinkError
from .connection import Closed, Connection
from .settings import NetworkSettings, SerialSettings


async def open_socket(settings: NetworkSettings, connection: Connection) -> None:
    loop = asyncio.get_running_loop()
    place = f"{settings.host}:{settings.port}"
    try:
        async with asyncio.timeout(settings.timeout_s):
            if settings.datagrams:
                remote = (settings.host, settings.port)
                await loop.create_datagram_endpoint(lambda: _Datagrams(connection, place), remote_addr=remote)
            else:
                transport, _ = await loop.create_connection(lambda: connection, settings.host, settings.port)
                connection.stream = transport.get_extra_info("socket")
    except TimeoutError:
        raise LinkError(f"cannot reach {place} within {settings.timeout_s:g} s") from None
    except OSError as error:
        raise LinkError(f"cannot reach {place}: {describe(error)}") from error


async def open_port(settings: SerialSettings, connection: Connection) -> None:
    from pymodbus.transport.serialtransport import SerialTransport

    loop = asyncio.get_running_loop()
    try:
        # A USB adapter can take tens of milliseconds to open.
        transport = await asyncio.to_thread(
            SerialTransport, loop, connection, settings.port, *settings.line(), 0
        )
    except Exception as error:
        reason = describe(error) if isinstance(error, OSError) else error
        raise LinkError(f"cannot open {settings.port}: {reason}") from error

    def polling_ended(task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            connection.close(Closed(f"{settings.port} has stopped working; is the adapter unplugged?"))

    connection.connection_made(transport)
    transport.setup()
    # On Windows pymodbus polls the port from a task, which dies unnoticed when the adapter is unplugged.
    if transport.poll_task:
        transport.poll_task.add_done_callback(polling_ended)


class _Datagrams(asyncio.DatagramProtocol, asyncio.WriteTransport):
    """Makes a UDP socket look like a stream to a connection."""

    def __init__(self, connection: Connection, place: str) -> None:
        super().__init__()
        self._connection = connection
        self._place = place

    def connection_made(self, transport: asyncio.DatagramTransport) -> None:
        self._socket = transport
        self._connection.connection_made(self)

    def datagram_received(self, data: bytes, addr: object) -> None:
        self._connection.datagram_received(data)

    def error_received(self, exc: Exception) -> None:
        reason = describe(exc).lower() if isinstance(exc, OSError) else exc
        self._connection.close(LinkError(f"cannot reach {self._place}: {reason}"))

    def connection_lost(self, exc: Exception | None) -> None:
        self._connection.connection_lost(exc)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._socket.sendto(data)

    def abort(self) -> None:
        self._socket.abort()
