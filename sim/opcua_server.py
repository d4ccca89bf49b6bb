"""The simulated PLC's OPC UA side. It has no security, as befits a toy on loopback."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.common.callback import CallbackType
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds

from .modbus_server import COILS, WORDS
from .plant import TAG_NAMES, WRITABLE, GeothermalPlant

NAMESPACE = "urn:plcdiag:sim"


def _variant(tag: str, value: float) -> ua.Variant:
    if tag in COILS:
        return ua.Variant(bool(value), ua.VariantType.Boolean)
    if tag in WORDS.values():
        return ua.Variant(int(value), ua.VariantType.Int16)
    return ua.Variant(value, ua.VariantType.Double)


class OpcUaServer:
    def __init__(self, plant_now: Callable[[], GeothermalPlant], host: str, port: int) -> None:
        self.port = port
        self._plant_now = plant_now
        self._server = Server()
        self._server.set_endpoint(f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}")
        self._nodes: dict[str, ua.NodeId] = {}
        self._published: dict[str, float] = {}

    async def start(self) -> None:
        server = self._server
        await server.init()
        server.set_server_name("plcdiag simulator")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        namespace: Any = await server.register_namespace(NAMESPACE)

        def names(name: Any) -> tuple[ua.NodeId, ua.QualifiedName]:
            return ua.NodeId(name, namespace), ua.QualifiedName(name, namespace)

        folder = await server.nodes.objects.add_object(*names("Plant"))
        readings = self._plant_now().readings()
        for tag in TAG_NAMES:
            node = await folder.add_variable(*names(tag), _variant(tag, readings[tag]))
            if tag in WRITABLE:
                await node.set_writable()
            self._nodes[tag] = node.nodeid
        server.subscribe_server_callback(CallbackType.PostWrite, self._on_write)
        await server.start()
        assert server.bserver is not None
        self.port = server.bserver.port

    async def stop(self) -> None:
        await self._server.stop()

    async def publish(self) -> None:
        now: Any = datetime.now(UTC)
        for tag, value in self._plant_now().readings().items():
            if value != self._published.get(tag):
                self._published[tag] = value
                stamped = ua.DataValue(_variant(tag, value), SourceTimestamp=now, ServerTimestamp=now)
                await self._server.write_attribute_value(self._nodes[tag], stamped)

    async def _on_write(self, event: Any, _: Any) -> None:
        for write, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
            tag = write.NodeId.Identifier
            if (
                status.is_good()
                and write.AttributeId == AttributeIds.Value
                and self._nodes.get(tag) == write.NodeId
            ):
                value = write.Value.Value.Value
                self._published.pop(tag, None)
                if isinstance(value, int | float) and math.isfinite(value):
                    self._plant_now().write(tag, value)
