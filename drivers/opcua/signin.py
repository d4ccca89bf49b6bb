"""Opens a secure channel to a trusted server and signs in."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.crypto import security_policies

from ...core.problems import Refused
from ..plugin import LinkRejected
from .certificates import Identity, ServerCertificate, check_trusted, load_identity, own_identity
from .channel import Channel
from .settings import OpcUaSettings

_POLICIES: dict[str, Any] = {
    "Aes256Sha256RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
    "Aes128Sha256RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
}
_MODES = {
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "sign": ua.MessageSecurityMode.Sign,
    "none": ua.MessageSecurityMode.None_,
}
_NO_POLICY = security_policies.SecurityPolicyNone.URI
_TRIES_TO_END_A_SESSION = 3


class SignIn:
    """Keeps a device's keys from one connection to the next, and the session that a cut link left open."""

    def __init__(self, settings: OpcUaSettings, folder: Path) -> None:
        self._settings = settings
        self._folder = folder
        self._own: Identity | None = None
        self._user: Identity | None = None
        self._abandoned: Channel | None = None
        self._abandoned_until = 0.0
        self._tries_left = 0

    def load_keys(self) -> None:
        """Checking an RSA key holds the interpreter's lock for some 40 ms, so do it before the first scan."""
        settings = self._settings
        # Any fault comes up again at `connect`, as the device's error.
        with contextlib.suppress(LinkRejected, Refused, OSError):
            if settings.trust and settings.security != "none":
                self._own = self._load_own()
            if settings.user_certificate and settings.user_private_key:
                self._user = self._load(settings.user_certificate, settings.user_private_key)

    async def connect(self, client: Channel) -> None:
        """Step by step, since `Client.connect` starts a watchdog that drops a server after a 1 s stall."""
        if self._settings.security != "none":
            await self._secure(client, await client.connect_and_get_server_endpoints())
        try:
            await client.connect_socket()
            await client.send_hello()
            await client.open_secure_channel()
            await self._end_abandoned(client)
            await client.create_session()
        except (ua.UaError, AssertionError) as error:
            self._explain(error, client)
            raise
        await self._activate(client)

    def abandon(self, client: Channel) -> None:
        """The server holds this session until its timeout, and a PLC has only a few."""
        self._abandoned, self._tries_left = client, _TRIES_TO_END_A_SESSION
        self._abandoned_until = time.monotonic() + client.session_timeout / 1000

    async def _end_abandoned(self, client: Channel) -> None:
        """A session can be closed only from its own channel, so it is first moved to this one."""
        old = self._abandoned
        # Some servers hang up on a session that they do not know.
        if old is None or not self._tries_left or time.monotonic() > self._abandoned_until:
            self._abandoned = None
            return
        self._tries_left -= 1
        policy, session = client.security_policy, client.uaclient.session
        certificate = policy.peer_certificate
        policy.peer_certificate = certificate or old.security_policy.peer_certificate
        client._server_nonce, client._policy_ids = old._server_nonce, old._policy_ids
        session.restore_authentication_token(old.uaclient.session.authentication_token)
        try:
            with contextlib.suppress(ua.UaError, LinkRejected):
                await self._activate(client)
                old._server_nonce = client._server_nonce
                await client.end_session()
            self._abandoned = None
        finally:
            policy.peer_certificate = certificate
            session.reset_authentication_token()

    async def _secure(self, client: Channel, endpoints: Sequence[ua.EndpointDescription]) -> None:
        chosen = choose_endpoint(self._settings, endpoints)
        if chosen is None:
            return
        endpoint, policy = chosen
        certificate = await self._trusted(client, endpoint.ServerCertificate)
        self._own = own = self._own or await asyncio.to_thread(self._load_own)
        client.application_uri = own.uri or client.application_uri
        client.security_policy = policy(certificate, own.certificate, own.key, endpoint.SecurityMode)
        client.uaclient.set_security(client.security_policy)

    async def _trusted(self, client: Channel, der: bytes | None) -> ServerCertificate:
        if not der:
            raise LinkRejected("the server shows no certificate")
        certificate = ServerCertificate(der)
        host = client.server_url.hostname or ""
        await asyncio.to_thread(check_trusted, certificate, self._settings.trust, self._folder, host)
        return certificate

    def _explain(self, error: Exception, client: Channel) -> None:
        name = type(error).__name__
        if "No matching endpoints" in str(error) or name in (
            "BadSecurityPolicyRejected",
            "BadSecurityModeRejected",
        ):
            raise LinkRejected('the server does not allow this security; try security = "auto"') from error
        # The library asserts when the server answers the opening of a channel with a fault.
        refused = name.startswith(("BadCertificate", "BadSecurityChecksFailed", "AssertionError"))
        if refused and self._own and client.security_policy.URI != _NO_POLICY:
            raise LinkRejected(
                "the server refused this client's certificate. "
                f"Add {self._own.path} to the server's trusted certificates"
            ) from error

    async def _activate(self, client: Channel) -> None:
        settings = self._settings
        password = None
        if settings.password:
            await self._guard_password(client)
            password = await asyncio.to_thread(settings.password.reveal, self._folder)
        if settings.user_certificate and settings.user_private_key:
            files = (settings.user_certificate, settings.user_private_key)
            self._user = self._user or await asyncio.to_thread(self._load, *files)
            client.user_private_key = self._user.key
        try:
            await client.activate_session(settings.username, password, self._user and self._user.certificate)
        except ua.UaStatusCodeError as error:
            name = type(error).__name__
            if name.startswith(("BadUser", "BadIdentity", "BadCertificate", "BadSecurityChecks")):
                who = settings.username or settings.user_certificate or "an anonymous user"
                remedy = "check username and password, or user_certificate"
                raise LinkRejected(f"the server refused to sign in {who} ({name}); {remedy}") from error
            raise

    async def _guard_password(self, client: Channel) -> None:
        mode = client.security_policy.Mode
        if self._settings.allow_plain_password or mode == _MODES["encrypt"]:
            return
        if client.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri in (None, "", _NO_POLICY):
            raise LinkRejected(
                'the password would cross the network in the clear. Use security = "encrypt", '
                "or accept that with allow_plain_password = true"
            )
        # A password encrypted for a stranger's key is no safer than a plain one.
        await self._trusted(client, client.security_policy.peer_certificate)

    def _load_own(self) -> Identity:
        if self._settings.certificate and self._settings.private_key:
            return self._load(self._settings.certificate, self._settings.private_key)
        return own_identity(self._folder)

    def _load(self, certificate: str, key: str) -> Identity:
        secret = self._settings.key_password
        return load_identity(
            self._folder / certificate, self._folder / key, secret and secret.reveal(self._folder)
        )


def choose_endpoint(
    settings: OpcUaSettings, endpoints: Sequence[ua.EndpointDescription]
) -> tuple[ua.EndpointDescription, Any] | None:
    """The strongest endpoint that the settings allow and its policy, or None for no security."""
    endpoints = [each for each in endpoints if (each.EndpointUrl or "").startswith("opc.tcp")]
    for mode in ("encrypt", "sign") if settings.security == "auto" else (settings.security,):
        for name in (settings.policy,) if settings.policy else _POLICIES:
            for endpoint in endpoints:
                if (endpoint.SecurityMode, endpoint.SecurityPolicyUri) == (_MODES[mode], _POLICIES[name].URI):
                    return endpoint, _POLICIES[name]
    # The list of endpoints is not signed, so a device that is set up for security never falls back.
    may_be_open = settings.security == "auto" and not (
        settings.trust or settings.policy or settings.certificate
    )
    if may_be_open and any(each.SecurityMode == _MODES["none"] for each in endpoints):
        return None
    words = {value: word for word, value in _MODES.items()}
    offers = {
        f"{words.get(each.SecurityMode)} ({str(each.SecurityPolicyUri).rpartition('#')[2]})"
        for each in endpoints
    }
    listed = ", ".join(sorted(offers)) or "nothing"
    raise LinkRejected(f"the server does not offer the security that is set. It offers: {listed}")
