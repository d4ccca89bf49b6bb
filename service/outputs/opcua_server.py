"""Verdicts and alarm counts for the plant's SCADA, over OPC UA, read-only."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import threading
from concurrent.futures import Future
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asyncua import ua
from asyncua.common.node import Node
from asyncua.crypto import uacrypto
from asyncua.crypto.permission_rules import SimpleRoleRuleset, User, UserRole
from asyncua.server.server import Server
from asyncua.server.user_managers import UserManager
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from cryptography import x509

from ...core.clock import as_datetime
from ...core.problems import Refused
from ...core.verdicts import State, Verdict
from ...rules.alarms.alarm import AlarmSummary, rank

if TYPE_CHECKING:
    from ..runtime.runtime import Runtime
    from .notifier import AlarmSource

log = logging.getLogger(__name__)

NAMESPACE = "urn:plcdiag"
STATE_CODES = {State.NORMAL: 1, State.TRANSIENT: 2, State.FAULT: 3, State.UNKNOWN: 4}
"""0 is left out: it is what a client that ignores the status shows for a bad value."""

_REFRESH_S = 0.5
_Type, _Status = ua.VariantType, StatusCodes
_UNIT = {
    "State": _Type.String,
    "StateCode": _Type.Int32,
    "Since": _Type.DateTime,
    "Faults": _Type.String,
    "Components": _Type.String,
    "Explanation": _Type.String,
    "Action": _Type.String,
}
_ALARMS = {"Standing": _Type.Int32, "Unacknowledged": _Type.Int32, "HighestPriority": _Type.Int32}
_SERVICE = {"Heartbeat": _Type.Int32, "Leading": _Type.Boolean}
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]

_Readings = dict[str, tuple[Any, int]]
"""A variable's name, then its value and status code."""


class _Readers(UserManager):
    """Nobody is an administrator. With a trust list, only its certificates get a session."""

    def __init__(self) -> None:
        self.trusted: set[bytes] | None = None

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        return User(role=UserRole.User) if self.trusted is None or certificate in self.trusted else None


class _ReadOnly(SimpleRoleRuleset):
    _REFUSED = (
        ua.NodeId(ua.Int32(ObjectIds.WriteRequest_Encoding_DefaultBinary)),
        ua.NodeId(ua.Int32(ObjectIds.CallRequest_Encoding_DefaultBinary)),
    )

    def check_validity(self, user: User, action_type_id: ua.NodeId, body: Any) -> Any:
        return action_type_id not in self._REFUSED and super().check_validity(user, action_type_id, body)


class VerdictServer:
    """Runs on a thread of its own from construction until `stop`."""

    def __init__(self, runtime: Runtime, alarm_service: AlarmSource) -> None:
        self._runtime = runtime
        self._alarm_service = alarm_service
        self._settings = runtime.plant.settings.opcua_server
        self._readers = _Readers()
        self._objects: dict[str, dict[str, Node]] = {}
        self._shown: dict[str, _Readings] = {}
        self._beat = 0
        self._stopping = threading.Event()
        started: Future[None] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._run(started)), name="opcua", daemon=True
        )
        self._thread.start()
        started.result()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(10)

    async def _run(self, started: Future[None]) -> None:
        try:
            await self._start()
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(None)
        try:
            while not self._stopping.is_set():
                await self._refresh()
                await asyncio.sleep(_REFRESH_S)
        except Exception:
            # Clients then see a lost connection, and never a frozen verdict.
            log.exception("The OPC UA server has stopped")
        finally:
            await self._server.stop()

    async def _start(self) -> None:
        settings = self._settings
        self._server = server = Server(user_manager=self._readers)
        await server.init()
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        server.set_endpoint(f"opc.tcp://{host}:{settings.port}/")
        server.set_server_name(f"plcdiag {self._runtime.plant.name}")
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        server.limits.max_message_size = 4 * 2**20
        server.limits.max_chunk_count = 64
        await server.set_application_uri(f"{NAMESPACE}:server")
        if settings.certificate:
            await self._protect(self._runtime.plant.folder)
        policies = _ENCRYPTED if settings.certificate else [ua.SecurityPolicyType.NoSecurity]
        server.set_security_policy(policies, _ReadOnly())
        self._index = await server.register_namespace(NAMESPACE)
        self._root = await server.nodes.objects.add_folder(*self._names("plcdiag", "plcdiag"))
        self._units = await self._root.add_folder(*self._names("Units", "Units"))
        await self._add(self._root, "Alarms", "Alarms", _ALARMS)
        await self._add(self._root, "Service", "Service", _SERVICE)
        await self._refresh()
        # The library would log a traceback for a port that is in use.
        logging.getLogger("asyncua.server.server").setLevel(logging.CRITICAL)
        try:
            await server.start()
        except OSError as error:
            raise Refused(
                f"The OPC UA server cannot listen on {host}:{settings.port} ({error.strerror}). "
                "Change host or port under [opcua_server] in plant.toml."
            ) from None

    async def _protect(self, folder: Path) -> None:
        settings, server = self._settings, self._server
        path = folder / str(settings.certificate)
        try:
            await server.load_certificate(path)
            path = folder / str(settings.private_key)
            await server.load_private_key(path)
            path = folder / str(settings.trusted_clients)
            self._readers.trusted = set()
            for file in sorted(path.iterdir()):
                if file.suffix.lower() in (".der", ".pem", ".crt", ".cer"):
                    path, data = file, file.read_bytes()
                    load = (
                        x509.load_pem_x509_certificate
                        if b"-----BEGIN" in data
                        else x509.load_der_x509_certificate
                    )
                    self._readers.trusted.add(uacrypto.der_from_x509(load(data)))
        except (OSError, ValueError, TypeError) as error:
            cause = getattr(error, "strerror", None) or "use a .pem or .der file without a password"
            raise Refused(f"plant.toml, [opcua_server]: {path} cannot be read ({cause}).") from None
        # Clients insist that the server calls itself what its certificate says.
        with contextlib.suppress(x509.ExtensionNotFound, IndexError):
            assert server.iserver.certificate is not None
            names = server.iserver.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            await server.set_application_uri(
                names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
            )

    def _names(self, path: str, name: str) -> tuple[ua.NodeId, ua.QualifiedName]:
        return ua.NodeId(ua.String(path), ua.Int16(self._index)), ua.QualifiedName(name, self._index)

    async def _add(self, parent: Node, path: str, name: str, variables: dict[str, ua.VariantType]) -> None:
        node = await parent.add_object(*self._names(path, name))
        self._objects[path] = {}
        for variable, kind in variables.items():
            names = self._names(f"{path}/{variable}", variable)
            self._objects[path][variable] = await node.add_variable(*names, ua.get_default_value(kind), kind)
        await self._show(path, variables, _bad(variables, _Status.BadWaitingForInitialData))

    async def _refresh(self) -> None:
        live = self._runtime.live()
        outage = _Status.BadNoCommunication if live.leading else _Status.BadOutOfService
        current = live.leading and live.scanning and self._alarm_service.is_current()
        verdicts = {verdict.unit: verdict for verdict in self._runtime.diagnosis(evidence=False)}
        units = {f"Units/{unit.name}": unit.name for unit in self._runtime.plant.diagnosed.units}
        for path, name in units.items():
            if path not in self._objects:
                await self._add(self._units, path, name, _UNIT)
            await self._show(path, _UNIT, _unit(verdicts.get(name)) if current else _bad(_UNIT, outage))
        for path in self._objects.keys() - units.keys() - {"Alarms", "Service"}:
            await self._show(path, _UNIT, _bad(_UNIT, _Status.BadConfigurationError))
        # A silent scan is itself an alarm, so the counts stay good.
        counting = live.leading and self._alarm_service.is_current()
        await self._show(
            "Alarms", _ALARMS, _alarms(self._alarm_service.summary()) if counting else _bad(_ALARMS, outage)
        )
        self._beat = (self._beat + 1) % 2**15
        await self._show("Service", _SERVICE, _good(Heartbeat=self._beat, Leading=live.leading))

    async def _show(self, path: str, variables: dict[str, ua.VariantType], readings: _Readings) -> None:
        shown, now = self._shown.get(path, {}), datetime.now(UTC)
        for name, (value, status) in readings.items():
            if shown.get(name) != (value, status):
                variant = ua.Variant() if value is None else ua.Variant(value, variables[name])
                sample = ua.DataValue(variant, ua.StatusCode(ua.UInt32(status)), now, now)  # type: ignore[arg-type]
                await self._server.write_attribute_value(self._objects[path][name].nodeid, sample)
        self._shown[path] = readings


def _good(**values: Any) -> _Readings:
    return {name: (value, _Status.Good) for name, value in values.items()}


def _bad(variables: dict[str, ua.VariantType], status: int) -> _Readings:
    return dict.fromkeys(variables, (None, status))


def _unit(verdict: Verdict | None) -> _Readings:
    if verdict is None:
        return _bad(_UNIT, _Status.BadWaitingForInitialData)
    if verdict.state == State.NO_DATA:
        return _bad(_UNIT, _Status.BadNoCommunication)
    readings = _good(
        State=verdict.state.value,
        StateCode=STATE_CODES[verdict.state],
        Since=as_datetime(verdict.since),
        Faults="|".join(verdict.faults),
        Components="|".join(verdict.components),
        Explanation=verdict.explanation,
        Action=verdict.action,
    )
    if verdict.state == State.TRANSIENT:
        # While the plant moves, an empty list of faults does not mean that there is none.
        readings |= dict.fromkeys(("Faults", "Components"), ("", _Status.Uncertain))
    return readings


def _alarms(summary: AlarmSummary) -> _Readings:
    highest = rank(summary.highest) + 1 if summary.highest else 0
    return _good(Standing=summary.standing, Unacknowledged=summary.unacknowledged, HighestPriority=highest)
