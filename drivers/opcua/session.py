"""One session with a server. It never reconnects: the collector makes a new one."""

import asyncio
import contextlib
import logging
from collections.abc import Coroutine, Iterator, Sequence
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.utils import Buffer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import struct_from_binary

from ..plugin import LinkError, LinkInterrupted
from ..sockets import drop_unsent_on_close
from .addresses import Address
from .settings import OpcUaSettings
from .signin import SignIn

# The library logs each failed attempt, and the collector reports an outage once.
for _name in ("asyncua.client", "asyncua.uaprotocol"):
    if logging.getLogger(_name).level == logging.NOTSET:
        logging.getLogger(_name).setLevel(logging.CRITICAL + 1)

_Response = TypeVar("_Response")
_SESSION_TIMEOUT_MS = 30_000
"""Short, since a PLC has few sessions and keeps an abandoned one for this long."""
_GOODBYE_S = 0.5
_SESSION_ENDED = ("BadSession", "BadSecureChannel", "BadConnectionClosed", "BadNoSubscription")


def standard_node(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


def value_of(result: ua.DataValue) -> Any:
    return (
        result.Value.Value
        if result.Value and (not result.StatusCode or result.StatusCode.is_good())
        else None
    )


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Turn the library's errors into the driver interface's."""
    try:
        yield
    except ua.UaStatusCodeError as error:
        name = ua.StatusCode(error.code).name
        kind = LinkInterrupted if name.startswith(_SESSION_ENDED) else LinkError
        raise kind(f"the server answered {name}") from error
    except ua.UaError as error:
        raise LinkInterrupted(f"the server's reply cannot be understood ({str(error)[:200]})") from error


class Session:
    def __init__(self, settings: OpcUaSettings) -> None:
        self.client = Client(settings.url, timeout=settings.timeout_s)
        self.client.name = self.client.description = "plcdiag"
        self.client.application_uri = "urn:plcdiag:client"
        self.client.product_uri = "urn:plcdiag"
        self.client.session_timeout = _SESSION_TIMEOUT_MS
        self.namespaces: list[str] = []
        self.max_reads = self.max_monitors = self.max_browses = settings.max_nodes
        self._tasks: list[asyncio.Task[None]] = []

    async def open(self, sign_in: SignIn) -> None:
        await sign_in.connect(self.client)
        wanted = (
            ObjectIds.Server_NamespaceArray,
            ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
            ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
        )
        namespaces, *limits = [value_of((await self.read([standard_node(each)]))[0]) for each in wanted]
        self.namespaces = list(namespaces or ())
        self.max_reads, self.max_monitors, self.max_browses = (
            min(limit or self.max_reads, self.max_reads) for limit in limits
        )
        self.spawn(self._keep_alive())
        self.spawn(self._renew_channel())

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run `work` until the session closes. If it fails, so does the next `check`."""
        self._tasks.append(asyncio.create_task(work))

    async def check(self) -> float | None:
        """Make sure that the server runs and its namespaces stand. Returns its time of day."""
        wanted = (
            ObjectIds.Server_ServerStatus_State,
            ObjectIds.Server_NamespaceArray,
            ObjectIds.Server_ServerStatus_CurrentTime,
        )
        state, namespaces, now = map(value_of, await self.read([standard_node(each) for each in wanted]))
        for task in self._tasks:
            if task.done():
                task.result()
        if state:
            name = next((each.name for each in ua.ServerState if each == state), state)
            raise LinkError(f"the server is not running: its state is {name}")
        if list(namespaces or ()) != self.namespaces:
            raise LinkInterrupted("the server's namespaces have changed")
        return now.timestamp() if now else None

    def resolve(self, address: Address) -> ua.NodeId | None:
        """None if the server has no such namespace."""
        namespace = address.namespace
        if isinstance(namespace, str):
            if namespace not in self.namespaces:
                return None
            namespace = self.namespaces.index(namespace)
        return ua.NodeId(address.identifier, namespace)  # pyright: ignore[reportArgumentType]

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: AttributeIds = AttributeIds.Value
    ) -> list[ua.DataValue]:
        results: list[ua.DataValue] = []
        for start in range(0, len(nodes), self.max_reads):
            part = list(nodes[start : start + self.max_reads])
            results += await self.client.uaclient.read_attributes(part, attribute)
        if len(results) != len(nodes):
            raise LinkInterrupted(f"the server gave {len(results)} results for {len(nodes)} nodes")
        return results

    async def send(self, request: Any, timeout_s: float | None = None) -> Buffer:
        protocol = self.client.uaclient.protocol
        if protocol is None:
            raise LinkInterrupted("the device closed the connection")
        return await protocol.send_request(request, timeout_s)

    async def call(self, request: Any, kind: type[_Response], timeout_s: float | None = None) -> _Response:
        response: Any = struct_from_binary(kind, await self.send(request, timeout_s))
        response.ResponseHeader.ServiceResult.check()
        return response

    async def write(self, node: ua.NodeId, value: ua.DataValue) -> ua.StatusCode:
        if transport := self._transport():
            drop_unsent_on_close(transport.get_extra_info("socket"))
        try:
            (status,) = await self.client.uaclient.write_attributes([node], [value])
        except TimeoutError:
            # It may still be in the system's buffer, and only closing withdraws it.
            if transport:
                transport.abort()
            raise
        return status

    def _transport(self) -> asyncio.Transport | None:
        protocol = self.client.uaclient.protocol
        return protocol.transport if protocol else None

    async def close(self) -> None:
        uaclient, transport = self.client.uaclient, self._transport()
        for task in self._tasks:
            task.cancel()
        try:
            if transport:
                with contextlib.suppress(Exception):
                    async with asyncio.timeout(_GOODBYE_S):
                        await uaclient.close_session(True)
                        await uaclient.close_secure_channel()
        finally:
            if transport:
                transport.abort()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _keep_alive(self) -> None:
        """For periods longer than the session's timeout."""
        while True:
            await asyncio.sleep(max(self.client.session_timeout / 3000, 0.1))
            await self.read([standard_node(ObjectIds.Server_ServerStatus_State)])

    async def _renew_channel(self) -> None:
        while True:
            await asyncio.sleep(max(self.client.secure_channel_timeout * 0.75 / 1000, 0.1))
            await self.client.open_secure_channel(renew=True)
            self.client.uaclient.revolve_security_token()
