"""The library's client, with the faults mended that keep it from small or careless servers."""

import contextlib
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import Primitives

from .certificates import ServerCertificate

_LARGEST_REPLY = 64 * 1024 * 1024
_CHUNK_OVERHEAD = 100
"""Headers, signature and padding."""


class Channel(Client):
    largest_request = _LARGEST_REPLY
    """In bytes, as the server has stated it."""

    async def send_hello(self) -> None:
        """The server's limits are on requests. The library applies them to replies, and swaps the buffers."""
        stated = await self.uaclient.send_hello(self.server_url.geturl())
        assert self.uaclient.protocol
        limits = self.uaclient.protocol._connection._limits
        limits.max_send_buffer = min(stated.ReceiveBufferSize or _LARGEST_REPLY, 65535)
        limits.max_recv_buffer = limits.max_message_size = _LARGEST_REPLY
        limits.max_chunk_count = 0
        in_chunks = stated.MaxChunkCount * (limits.max_send_buffer - _CHUNK_OVERHEAD)
        self.largest_request = min(filter(None, (stated.MaxMessageSize, in_chunks, _LARGEST_REPLY)))

    def _encrypt_password(self, password: str, policy_uri: str) -> tuple[bytes, str]:
        """The library would parse the server's certificate strictly."""
        key: Any = ServerCertificate(self.security_policy.peer_certificate or b"").public_key()
        secret = Primitives.Bytes.pack(password.encode() + (self._server_nonce or b""))
        return security_policies.encrypt_asymmetric(key, secret, policy_uri)

    async def end_session(self) -> None:
        """Returns only once the server has answered. Otherwise the session may still be there."""
        if self.uaclient.protocol is None:
            raise ConnectionError
        # A refusal is final too. Coming back for such a session would offer a wrong password twice.
        with contextlib.suppress(ua.UaStatusCodeError):
            await self.uaclient.protocol.send_request(ua.CloseSessionRequest(DeleteSubscriptions=True))
        self.uaclient.session.reset_authentication_token()
