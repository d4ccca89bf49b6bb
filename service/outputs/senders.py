"""One attempt to hand notices to a webhook, to apprise or to an MQTT broker.

No message from here holds an address or a reply's text: either may hold a secret.
"""

import http.client
import json
import logging
import ssl
import time
from collections.abc import Callable, Sequence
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

    batch = 100

    def __init__(self, target: MqttTarget, folder: Path) -> None:
        self._mqtt = _extra("paho.mqtt.client", "mqtt")
        self._target = target
        self._password = target.password.reveal(folder) if target.password else None
        self._tls = _tls(folder, target.ca_file) if target.tls else None

    def send(self, notices: Sequence[Notice]) -> None:
        target = self._target
        # Under 3.1.1 a broker acknowledges also a message that its access list throws away.
        version = self._mqtt.MQTTv5 if target.version == "5" else self._mqtt.MQTTv311
        client = self._mqtt.Client(self._mqtt.CallbackAPIVersion.VERSION2, protocol=version)
        client.connect_timeout = target.timeout_s
        if target.username:
            client.username_pw_set(target.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        answers: list[Any] = []
        client.on_connect = client.on_publish = lambda _client, _data, _id, reason, _more: answers.append(
            reason
        )
        client.connect(target.host, target.port or (8883 if target.tls else 1883))
        try:
            self._wait(client, answers, lambda: len(answers) > 0)
            for notice in notices:
                client.publish(target.topic, json.dumps(notice), qos=1)
            self._wait(client, answers, lambda: len(answers) > len(notices))
        finally:
            client.disconnect()
            if connection := client.socket():
                connection.close()

    def _wait(self, client: Any, answers: list[Any], answered: Callable[[], bool]) -> None:
        deadline = time.monotonic() + self._target.timeout_s
        while not answered():
            broken = client.loop(0.1)
            if refusal := next((reason for reason in answers if reason.is_failure), None):
                raise NotDelivered(f"the broker said: {refusal}")
            if broken:
                raise NotDelivered("the broker closed the connection")
            if time.monotonic() > deadline:
                raise TimeoutError
