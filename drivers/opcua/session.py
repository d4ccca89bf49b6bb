"""One session with a server. It never reconnects: the collector makes a new one."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from typing import Any, TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_from_binary

from ..plugin import LinkError, LinkInterrupted
from ..sockets import drop_unsent_on_close
from .addresses import Address
from .channel import Channel
from .limits import TOO_LARGE, LimitLowered, Limits, Service, TooLarge
from .settings import OpcUaSettings
from .signin import SignIn

# The library logs each failed attempt, and the collector reports an outage once.
for _name in ("asyncua.client", "asyncua.uaprotocol"):
    if logging.getLogger(_name).level == logging.NOTSET:
        logging.getLogger(_name).setLevel(logging.CRITICAL + 1)

STEP = 100
"""Nodes that the library encodes or decodes between turns of the event loop."""

_Item = TypeVar("_Item")
_Response = TypeVar("_Response")
_READ_BYTES = 40
_NODE_ID_BYTES = 20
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


def _status(result: Any) -> int:
    return result.StatusCode.value if result.StatusCode else 0


def _size(node: ua.NodeId) -> int:
    name = node.Identifier.encode() if isinstance(node.Identifier, str) else node.Identifier
    return _NODE_ID_BYTES + (len(name) if isinstance(name, bytes) else 0)


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    """Turn the library's errors into the driver interface's."""
    try:
        yield
    except ua.UaStatusCodeError as error:
        name = ua.StatusCode(error.code).name
        if name == "BadTooManySessions":
            raise LinkError(f"the server has no free session ({name}); close another client") from error
        kind = LinkInterrupted if name.startswith(_SESSION_ENDED) else LinkError
        raise kind(f"the server answered {name}") from error
    except ua.UaError as error:
        raise LinkInterrupted(f"the server's reply cannot be understood ({str(error)[:200]})") from error


class Session:
    """The requests that can be made of one OPC UA server, between `open` and `close`."""

    def __init__(self, settings: OpcUaSettings, sign_in: SignIn, limits: Limits) -> None:
        self._sign_in = sign_in
        self.limits = limits
        self.client = Channel(settings.url, timeout=settings.timeout_s)
        self.client.name = self.client.description = "plcdiag"
        self.client.application_uri = "urn:plcdiag:client"
        self.client.product_uri = "urn:plcdiag"
        self.client.session_timeout = _SESSION_TIMEOUT_MS
        self.namespaces: list[str] = []
        self._tasks: list[asyncio.Task[None]] = []

    async def open(self) -> None:
        await self._sign_in.connect(self.client)
        wanted = (
            ObjectIds.Server_NamespaceArray,
            ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
            ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
        )
        namespaces, *limits = [value_of((await self.read([standard_node(each)]))[0]) for each in wanted]
        self.namespaces = list(namespaces or ())
        for service, limit in zip(("read", "monitor", "browse"), limits, strict=True):
            if isinstance(limit, int) and limit > 0:
                self.limits.lower(service, limit)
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
        self,
        nodes: Sequence[ua.NodeId],
        attribute: AttributeIds = AttributeIds.Value,
        ranges: Sequence[str | None] = (),
    ) -> list[ua.DataValue]:
        """`ranges` gives an index range for each node."""

        async def send(part: Sequence[int]) -> list[ua.DataValue]:
            wanted: Any = ua.ReadParameters()
            for at in part:
                index_range = ranges[at] if ranges else None
                wanted.NodesToRead.append(ua.ReadValueId(nodes[at], attribute, index_range))  # pyright: ignore[reportArgumentType]
            return await self.client.uaclient.read(wanted)

        return await self.in_parts("read", range(len(nodes)), send, lambda at: (nodes[at], _READ_BYTES))

    def parts(self, service: Service, sizes: Sequence[int]) -> Iterator[slice]:
        return self.limits.parts(service, sizes, self.client.largest_request)

    async def in_parts(
        self,
        service: Service,
        items: Sequence[_Item],
        send: Callable[[Sequence[_Item]], Awaitable[list[Any]]],
        measure: Callable[[_Item], tuple[ua.NodeId, int]],
    ) -> list[Any]:
        """One result for each item, from as many requests as the server needs.

        `measure` gives an item's node and its further bytes. An item that is too large even alone gets a
        DataValue with that status.
        """
        sizes = [_size(node) + more for node, more in map(measure, items)]
        results: list[Any] = []
        for part in self.parts(service, sizes):
            results += await self._send_or_halve(service, items[part], send)
        return results

    async def _send_or_halve(
        self,
        service: Service,
        items: Sequence[_Item],
        send: Callable[[Sequence[_Item]], Awaitable[list[Any]]],
    ) -> list[Any]:
        try:
            with self.trying(service, len(items)):
                results = await send(items) or []
        except TooLarge as refusal:
            if len(items) == 1:
                return [ua.DataValue(None, ua.StatusCode(ua.UInt32(refusal.code)))]
            cut = len(items) // 2
            first = await self._send_or_halve(service, items[:cut], send)
            return first + await self._send_or_halve(service, items[cut:], send)
        if len(results) != len(items):
            raise LinkInterrupted(f"the server gave {len(results)} results for {len(items)} nodes")
        # Some servers serve as many as they can, and refuse each of the rest.
        left = [at for at, each in enumerate(results) if _status(each) == StatusCodes.BadTooManyOperations]
        if left and len(items) > 1:
            self.limits.lower(service, len(items) - len(left) or len(items) // 2)
            for part in self.parts(service, [0] * len(left)):
                again = await self._send_or_halve(service, [items[at] for at in left[part]], send)
                for at, result in zip(left[part], again, strict=True):
                    results[at] = result
        return results

    @contextlib.contextmanager
    def trying(self, service: Service, count: int) -> Iterator[None]:
        """Learns from how a request for `count` nodes ends. Raises TooLarge if fewer can be tried at once."""
        try:
            yield
        except (ua.UaError, ConnectionError, TimeoutError) as error:
            code, transport = getattr(error, "code", 0), self._transport()
            is_open = transport is not None and not transport.is_closing()
            if code == StatusCodes.BadTooManyOperations:
                self.limits.lower(service, count // 2)
            if is_open and code in TOO_LARGE:
                raise TooLarge(code) from error
            if not (is_open and code) and self.limits.unanswered(service, count):
                what = "no answer came to" if is_open else "the server hung up on"
                raise LimitLowered(f"{what} a request for {count} nodes; fewer will be tried") from error
            raise
        self.limits.answered(service, count)

    async def send(self, request: Any, timeout_s: float | None = None) -> Buffer:
        protocol = self.client.uaclient.protocol
        if protocol is None:
            raise LinkInterrupted("the device closed the connection")
        return await protocol.send_request(request, timeout_s)

    async def call(self, request: Any, kind: type[_Response], timeout_s: float | None = None) -> _Response:
        response: Any = struct_from_binary(kind, await self.send(request, timeout_s))
        response.ResponseHeader.ServiceResult.check()
        return response

    async def write(self, value: ua.WriteValue) -> ua.StatusCode:
        if transport := self._transport():
            drop_unsent_on_close(transport.get_extra_info("socket"))
        try:
            (status,) = await self.client.uaclient.write(ua.WriteParameters([value]))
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
                        if uaclient.has_session:
                            await self.client.end_session()
                        await uaclient.close_secure_channel()
        finally:
            if uaclient.has_session:
                self._sign_in.abandon(self.client)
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
