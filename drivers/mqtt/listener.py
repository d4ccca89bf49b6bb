"""One connection to a broker, on a thread with an event loop of its own.

A burst of messages then cannot fill the scan's loop, and aiomqtt gets the selector loop it needs on Windows.
"""

import asyncio
import contextlib
import logging
import ssl
import threading
from collections.abc import Coroutine, Iterable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Protocol, TypeVar

import aiomqtt

from ..plugin import LinkError, LinkInterrupted, LinkRejected, Reading
from .settings import BrokerSettings

_Result = TypeVar("_Result")
_TOPICS_IN_A_REQUEST = 8
"""The limit of some hosted brokers."""
_NOT_AUTHORISED = (4, 5, 134, 135)
_ID_REFUSED = (2, 133)
_PING_TOPIC = "plcdiag/ping"
_GOODBYE_S = 0.5
_LAST_WORD_S = 0.02

# The library logs each failed attempt, and the collector reports an outage once.
_quiet = logging.getLogger(f"{__name__}.library")
_quiet.setLevel(logging.CRITICAL)


class Receiver(Protocol):
    """Turns messages into samples. It outlives connections, and runs on the thread of the present one."""

    qos: int

    @property
    def topics(self) -> Iterable[str]: ...

    def receive(self, topic: str, payload: bytes, /, *, retained: bool) -> None: ...

    def refuse(self, topic: str) -> None:
        """The broker does not allow the subscription to one of `topics`."""

    def interrupt(self) -> None:
        """The connection has ended."""

    def requests(self) -> list[tuple[str, bytes]]:
        """The topics and payloads to publish now."""
        ...

    def reading(self) -> Reading: ...


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        """The library leaves the socket open when this fails."""
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class Listener:
    """Receives from a broker between `start` and `stop`. The driver calls `read` for what has come."""

    def __init__(self, settings: BrokerSettings, folder: Path, receiver: Receiver) -> None:
        self.heard = False
        """Whether any message has come."""
        self._settings = settings
        self._folder = folder
        self._receiver = receiver
        self._loop = asyncio.SelectorEventLoop()
        self._loop.set_exception_handler(lambda _, context: _quiet.debug("%s", context))
        self._finished: Future[None] = Future()
        self._client: aiomqtt.Client | None = None
        self._closed: asyncio.Future[None] = self._loop.create_future()
        threading.Thread(target=self._run, name=f"mqtt {settings.host}", daemon=True).start()

    async def start(self, client_id: str) -> None:
        await self._call(self._connect(client_id))

    async def read(self) -> Reading:
        return await self._call(self._read())

    async def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        await asyncio.shield(asyncio.wrap_future(self._finished))

    async def _call(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))

    def _run(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.get_loop().run_forever()
                runner.run(self._disconnect())
        finally:
            # The library leaves its socket open after a connection that did not complete.
            if self._client and (sock := self._client._client.socket()):
                sock.close()
            self._receiver.interrupt()
            self._finished.set_result(None)

    def _deliver(self, message: aiomqtt.Message) -> None:
        self.heard = True
        self._receiver.receive(message.topic.value, message.payload, retained=message.retain)

    async def _connect(self, client_id: str) -> None:
        settings, deliver = self._settings, self._deliver
        port = settings.port or (8883 if settings.tls else 1883)

        class Delivery(asyncio.Queue[aiomqtt.Message]):
            """Hands each message straight on, so that none waits in a queue and grows old unseen."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                deliver(item)

        self._client = client = aiomqtt.Client(
            settings.host,
            port,
            username=settings.username,
            password=settings.password and settings.password.reveal(self._folder),
            identifier=client_id,
            timeout=settings.timeout_s,
            tls_context=self._tls() if settings.tls else None,
            queue_type=Delivery,
            logger=_quiet,
            keepalive=max(5, round(2 * settings.timeout_s)),
        )
        client._client.connect_timeout = settings.timeout_s
        self._watch_socket(client._client)
        try:
            await self._ask(client.__aenter__())
            await self._subscribe(client)
        except aiomqtt.MqttError as error:
            if any(getattr(error, "rc", None) == code for code in _NOT_AUTHORISED):
                raise LinkRejected("the broker refused to sign in; check username and password") from error
            if any(getattr(error, "rc", None) == code for code in _ID_REFUSED):
                raise LinkError(f"the broker refused the client id {client_id}; set client_id") from error
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                remedy = "give its issuer as ca_file, and the host that it is made out to"
                raise LinkRejected(f"the broker's certificate is not trusted; {remedy} ({error})") from error
            raise LinkError(f"cannot reach {settings.host}:{port}: {error}") from error

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        topics = list(self._receiver.topics)
        for start in range(0, len(topics), _TOPICS_IN_A_REQUEST):
            part = topics[start : start + _TOPICS_IN_A_REQUEST]
            granted: Any = await self._ask(client.subscribe([(topic, self._receiver.qos) for topic in part]))
            for topic, code in zip(part, granted, strict=True):
                if code.is_failure:
                    self._receiver.refuse(topic)

    def _tls(self) -> ssl.SSLContext:
        settings, folder = self._settings, self._folder
        for file in filter(None, (settings.ca_file, settings.certificate, settings.private_key)):
            if not (folder / file).is_file():
                raise LinkRejected(f"there is no file {folder / file}")
        try:
            context = ssl.create_default_context(cafile=settings.ca_file and folder / settings.ca_file)
            if settings.certificate and settings.private_key:
                password = settings.key_password.reveal(folder) if settings.key_password else ""
                context.load_cert_chain(
                    folder / settings.certificate, folder / settings.private_key, password
                )
        except OSError as error:
            raise LinkRejected(
                f"ca_file, certificate or private_key cannot be used: {error.strerror}"
            ) from error
        context.sslsocket_class = _TlsSocket
        return context

    async def _read(self) -> Reading:
        """The broker must answer an unsubscription, which shows it alive sooner than MQTT's own ping."""
        assert self._client
        try:
            for topic, payload in self._receiver.requests():
                await self._ask(self._client.publish(topic, payload))
            await self._ask(self._client.unsubscribe(_PING_TOPIC))
        except aiomqtt.MqttCodeError as error:
            raise LinkInterrupted("the broker closed the connection") from error
        except aiomqtt.MqttError as error:
            raise TimeoutError from error
        return self._receiver.reading()

    async def _ask(self, request: Coroutine[Any, Any, _Result]) -> _Result:
        """The library would wait out its timeout even though the connection has closed."""
        answer = asyncio.ensure_future(request)
        await asyncio.wait((answer, self._closed), return_when=asyncio.FIRST_COMPLETED)
        if not answer.done():
            # A refusal comes just before the close, and says more.
            await asyncio.wait((answer,), timeout=_LAST_WORD_S)
        if not answer.done():
            raise LinkInterrupted("the broker closed the connection")
        return answer.result()

    def _watch_socket(self, paho: Any) -> None:
        library_hook = paho.on_socket_close

        def on_close(*details: Any) -> None:
            if not self._loop.is_closed():
                library_hook(*details)
                self._loop.call_soon_threadsafe(lambda: self._closed.done() or self._closed.set_result(None))

        paho.on_socket_close = on_close

    async def _disconnect(self) -> None:
        if self._client and not self._closed.done():
            with contextlib.suppress(Exception):
                async with asyncio.timeout(_GOODBYE_S):
                    await self._client.__aexit__(None, None, None)
