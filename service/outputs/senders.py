"""One attempt to hand notices to a webhook, to apprise or to an MQTT broker.

No message from here holds an address or a reply's text: either may hold a secret.
"""

import http.client
import json
import logging
import math
import ssl
import time
from collections import deque
from collections.abc import Sequence
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import urlsplit

from ...core.problems import Refused
from ...rules.alarms.alarm import rank
from ..config.alarm_settings import AppriseTarget, MqttTarget, Target, WebhookTarget, web_address_problem
from .notice_queue import Notice

_REJECTS_THE_NOTICE = (400, 413, 422)
_MQTT_BATCH = 100
_MOST_IN_FLIGHT = 20
_MQTT_HEADER_BYTES = 10


class NotDelivered(Exception):
    """Worth another attempt."""


class Rejected(Exception):
    """The receiver will never take this notice, and it must not hold up the others."""


class Sender(Protocol):
    batch: int

    def send(self, notices: Sequence[Notice]) -> None: ...


def make_sender(target: Target, folder: Path) -> Sender:
    """Raises Refused for a missing extra, secret or file."""
    if isinstance(target, WebhookTarget):
        return WebhookSender(target, folder)
    if isinstance(target, AppriseTarget):
        return AppriseSender(target, folder)
    assert isinstance(target, MqttTarget)
    return MqttSender(target, folder)


def describe(error: Exception) -> str:
    if isinstance(error, NotDelivered | Rejected):
        return str(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return "its certificate is not trusted; see ca_file"
    if isinstance(error, TimeoutError):
        return "it did not answer in time"
    return (isinstance(error, OSError) and error.strerror) or type(error).__name__


def _extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise Refused(
            f'{module} is not installed. In a clone of plcdiag, run: pip install ".[{extra}]"'
        ) from None


def _tls(folder: Path, ca_file: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=folder / ca_file if ca_file else None)
    except OSError:
        raise Refused(f"ca_file {ca_file} cannot be read as certificates in PEM form.") from None


class WebhookSender:
    """Follows no redirect and uses no proxy, so a notice and its token go only where the engineer said."""

    batch = 1

    def __init__(self, target: WebhookTarget, folder: Path) -> None:
        url = target.secret_url.reveal(folder) if target.secret_url else str(target.url)
        if problem := web_address_problem(url):
            raise Refused(f"secret_url: {problem}.")
        self._url = urlsplit(url)
        self._timeout_s = target.timeout_s
        self._tls = _tls(folder, target.ca_file) if self._url.scheme == "https" else None
        self._headers = {"Content-Type": "application/json", "User-Agent": "plcdiag"}
        if target.token:
            token = target.token.reveal(folder)
            if not (token.isascii() and token.isprintable()):
                raise Refused("The token must be one line of ASCII.")
            self._headers["Authorization"] = f"Bearer {token}"

    def send(self, notices: Sequence[Notice]) -> None:
        (notice,) = notices
        url = self._url
        if self._tls:
            connection = http.client.HTTPSConnection(url.netloc, timeout=self._timeout_s, context=self._tls)
        else:
            connection = http.client.HTTPConnection(url.netloc, timeout=self._timeout_s)
        path = (url.path or "/") + (f"?{url.query}" if url.query else "")
        with closing(connection):
            headers = self._headers | {"Idempotency-Key": notice["id"]}
            connection.request("POST", path, json.dumps(notice).encode(), headers)
            status = connection.getresponse().status
        if status in _REJECTS_THE_NOTICE:
            raise Rejected(f"it answered with status {status}")
        if not 200 <= status < 300:
            raise NotDelivered(f"it answered with status {status}")


class AppriseSender:
    """What has queued up goes as one message, so that a flood is not a hundred mails."""

    batch = 25

    def __init__(self, target: AppriseTarget, folder: Path) -> None:
        apprise = _extra("apprise", "notify")
        # Its messages quote addresses.
        logging.getLogger("apprise").setLevel(logging.CRITICAL)
        # Escapes and emoji codes in users' text stay as they were typed.
        asset = apprise.AppriseAsset(
            app_id="plcdiag", async_mode=False, interpret_emojis=False, interpret_escapes=False
        )
        self._apprise = apprise.Apprise(asset=asset)
        if not self._apprise.add(target.secret_url.reveal(folder)) or len(self._apprise) != 1:
            raise Refused("secret_url must hold one address that apprise knows, such as mailtos://...")
        service = self._apprise[0]
        service.socket_connect_timeout = service.socket_read_timeout = target.timeout_s
        service.overflow_mode = apprise.OverflowMode.SPLIT

    def send(self, notices: Sequence[Notice]) -> None:
        calling = [one for one in notices if one["alarm"]["state"] == "unacknowledged"]
        worst = max(calling or notices, key=lambda one: rank(one["alarm"]["priority"]))
        more = f" (and {len(notices) - 1} more)" if len(notices) > 1 else ""
        title = " ".join(f"{worst['plant']}: {_headline(worst)}".split())[:150] + more
        body = "\n\n".join(map(_paragraph, notices))
        kind = "warning" if calling else "info"
        if not self._apprise.notify(body, title, notify_type=kind, body_format="text"):
            raise NotDelivered("apprise could not deliver it. Try its address with the apprise command")


def _headline(notice: Notice) -> str:
    alarm = notice["alarm"]
    return f"[{alarm['priority']}] {notice['change'].replace('_', ' ')}: {alarm['message']}"


def _paragraph(notice: Notice) -> str:
    alarm = notice["alarm"]
    lines = [f"{notice['time']} {_headline(notice)}"]
    if alarm["action"] and alarm["state"] == "unacknowledged":
        lines.append(f"Action: {alarm['action']}")
    if notice["who"] or notice["comment"]:
        lines.append(": ".join(filter(None, (notice["who"], notice["comment"]))))
    return "\n".join(lines)


class MqttSender:
    """A notice is done when the broker has acknowledged it (QoS 1)."""

    def __init__(self, target: MqttTarget, folder: Path) -> None:
        self.batch = _MQTT_BATCH
        self._mqtt = _extra("paho.mqtt.client", "mqtt")
        self._target = target
        self._password = target.password.reveal(folder) if target.password else None
        self._tls = _tls(folder, target.ca_file) if target.tls else None
        self._most_in_flight = _MOST_IN_FLIGHT
        self._acknowledged: set[str] = set()
        """Of a batch that failed halfway. A broker that takes only so many at a time still gets them all."""

    def send(self, notices: Sequence[Notice]) -> None:
        target, client = self._target, self._client()
        answers: dict[int | None, tuple[Any, Any]] = {}
        client.on_connect = lambda _client, _data, _flags, *answer: answers.update({None: answer})
        client.on_publish = lambda _client, _data, number, *answer: answers.update({number: answer})
        client.connect(target.host, target.port or (8883 if target.tls else 1883))
        try:
            self._wait(client, answers)
            reason, limits = answers.pop(None)
            _check(reason)
            waiting = {one["id"]: json.dumps(one) for one in notices if one["id"] not in self._acknowledged}
            self._check_limits(limits, list(waiting.values()), alone=len(notices) == 1)
            window = min(getattr(limits, "ReceiveMaximum", _MOST_IN_FLIGHT), self._most_in_flight)
            self._publish(client, answers, waiting, window)
            self._acknowledged.clear()
            self.batch = min(2 * self.batch, _MQTT_BATCH)
        finally:
            client.disconnect()
            if connection := client.socket():
                connection.close()

    def _client(self) -> Any:
        target = self._target
        # Under 3.1.1 a broker acknowledges also a message that its access list throws away.
        version = self._mqtt.MQTTv5 if target.version == "5" else self._mqtt.MQTTv311
        client = self._mqtt.Client(self._mqtt.CallbackAPIVersion.VERSION2, protocol=version)
        client.connect_timeout = target.timeout_s
        if target.username:
            client.username_pw_set(target.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        return client

    def _check_limits(self, limits: Any, payloads: Sequence[str], *, alone: bool) -> None:
        """An MQTT 5 broker states its limits as it accepts a connection, and the library ignores them."""
        if getattr(limits, "MaximumQoS", 1) == 0:
            raise NotDelivered("the broker allows only QoS 0, so it cannot confirm a notice")
        largest = getattr(limits, "MaximumPacketSize", math.inf)
        room = largest - len(self._target.topic.encode()) - _MQTT_HEADER_BYTES
        if any(len(payload) > room for payload in payloads):
            problem = f"a notice is larger than the {largest} bytes that the broker takes"
            if alone:
                raise Rejected(problem)
            # Taken singly, so that only that one is given up.
            self.batch = 1
            raise NotDelivered(problem)

    def _publish(self, client: Any, answers: dict[Any, Any], waiting: dict[str, str], window: int) -> None:
        unsent, in_flight = deque(waiting), {}
        try:
            while unsent or in_flight:
                while unsent and len(in_flight) < window:
                    notice = unsent.popleft()
                    in_flight[client.publish(self._target.topic, waiting[notice], qos=1).mid] = notice
                self._wait(client, answers)
                while answers:
                    number = next(iter(answers))
                    _check(answers.pop(number)[0])
                    self._acknowledged.add(in_flight.pop(number))
        except (NotDelivered, TimeoutError):
            # Under 3.1.1 a broker cannot state its limit, and drops a client that exceeds it.
            self._most_in_flight = max(1, window // 2)
            raise

    def _wait(self, client: Any, answers: dict[Any, Any]) -> None:
        deadline = time.monotonic() + self._target.timeout_s
        while not answers:
            if client.loop(0.1) and not answers:
                raise NotDelivered("the broker closed the connection")
            if time.monotonic() > deadline and not answers:
                raise TimeoutError


def _check(reason: Any) -> None:
    if reason.is_failure:
        raise NotDelivered(f"the broker said: {reason}")
