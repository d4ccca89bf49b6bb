"""The queue on a real store, and each sender against a loopback server."""

import json
import re
import select
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager

import pytest
from pydantic import ValidationError

from plcdiag.core.clock import Clock
from plcdiag.core.problems import Refused
from plcdiag.core.records import AlarmChange
from plcdiag.core.tags import Tags
from plcdiag.db.settings import HistorySettings
from plcdiag.db.store import Store
from plcdiag.service.config.alarm_settings import NotifySettings
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.loader import load_plant
from plcdiag.service.outputs import notice_queue as queue_module
from plcdiag.service.outputs.notice_queue import NoticeQueue
from plcdiag.service.outputs.notifier import Notifier, check_outputs
from plcdiag.service.outputs.senders import make_sender
from support.api import idle_plant
from support.needs import program, wait_for
from support.peers import MqttPeer
from support.receivers import mail_receiver, webhook_receiver
from support.service import plcdiag


def change(key="a", change="raised", state="unacknowledged", priority="high", message="It is hot"):
    return AlarmChange(1.8e9, key, change, state, "limit", "t", priority, message, data={"action": "Cool it"})


class Office:
    def __init__(self, store, folder, targets):
        self.store, self.folder, self.targets, self.leading = store, folder, targets, True
        self.notices = NoticeQueue("Oradea", targets, store.commit)
        self.notices.load(store.recall)
        self.notifier = Notifier(self.notices, Clock().now, lambda: self.leading)

    def raise_alarms(self, changes):
        with self.notices.adding(changes) as queued:
            self.store.commit([*changes, *queued])

    def deliver(self):
        for name, target in self.targets.items():
            self.notifier.deliver(name, make_sender(target, self.folder), 0.01)

    @property
    def status(self):
        return self.notices.status()[0]

    def drained(self):
        wait_for(lambda: self.status.queued == 0, what="an empty queue")


@contextmanager
def office(folder, **settings):
    store = Store.open(
        f"sqlite:///{folder / 'plcdiag.db'}",
        plant="Oradea",
        node="one",
        tags=Tags.named(["t"]),
        state_dir=folder / ".plcdiag",
        settings=HistorySettings(),
        clock=Clock(),
    )
    with ExitStack() as exits:
        exits.callback(store.close)
        opened = Office(store, folder, NotifySettings(**settings).targets)
        exits.callback(opened.notifier.stop)
        yield opened


def hook(server, **more):
    return {"scada": {"url": f"http://127.0.0.1:{server.port}/in?from=plant", **more}}


def keys(notices):
    return [notice["alarm"]["key"] for notice in notices]


def test_nothing_is_sent_by_default():
    assert NotifySettings().targets == {}


def test_a_webhook_gets_each_notice_in_order_across_an_outage_and_a_restart(tmp_path):
    (tmp_path / "token").write_text("s3cret\n")
    with webhook_receiver() as server:
        settings = hook(server, token={"file": "token"})
        server.answer = lambda body: 200 if body["alarm"]["key"] == "a" else 503
        with office(tmp_path, webhook=settings) as first:
            first.deliver()
            first.raise_alarms([change("a"), change("b"), change("c")])
            wait_for(lambda: first.status.failing)
            assert (first.status.queued, first.status.last_error) == (2, "it answered with status 503")
        server.answer = lambda body: 200
        with office(tmp_path, webhook=settings) as second:
            second.deliver()
            second.drained()
            second.raise_alarms([change("d")])
            second.drained()
        with office(tmp_path, webhook=settings) as third:
            assert third.status.queued == 0
    assert keys(server.taken) == ["a", "b", "c", "d"]
    assert len({headers["Idempotency-Key"] for _, headers, _ in server.attempts}) == 4
    path, headers, body = server.attempts[0]
    assert (path, headers["Authorization"]) == ("/in?from=plant", "Bearer s3cret")
    assert (body["plant"], body["change"], body["alarm"]["action"]) == ("Oradea", "raised", "Cool it")


def test_a_rejected_notice_is_recorded_and_holds_up_no_other(tmp_path):
    with webhook_receiver() as server, office(tmp_path, webhook=hook(server)) as one:
        server.answer = lambda body: 422 if body["alarm"]["key"] == "a" else 200
        one.raise_alarms([change("a"), change("b")])
        one.deliver()
        one.drained()
        assert keys(server.taken) == ["b"]
        assert [event.kind for event in one.store.reader.events().items] == ["notice_dropped"]


def test_a_redirect_is_not_followed(tmp_path):
    with webhook_receiver() as server, office(tmp_path, webhook=hook(server)) as one:
        server.answer = lambda body: 307
        one.raise_alarms([change()])
        one.deliver()
        wait_for(lambda: one.status.failing)
        assert {path for path, _, _ in server.attempts} == {"/in?from=plant"}


def test_a_target_that_hangs_delays_no_other(tmp_path):
    release = threading.Event()
    with webhook_receiver() as slow, webhook_receiver() as quick:
        slow.answer = lambda body: release.wait(60) and 200
        targets = {"slow": hook(slow, timeout_s=0.1)["scada"], "quick": hook(quick)["scada"]}
        with office(tmp_path, webhook=targets) as one:
            one.deliver()
            one.raise_alarms([change()])
            wait_for(lambda: quick.taken and one.status.last_error == "it did not answer in time")
            assert one.status.queued == 1
            release.set()


def test_a_full_queue_drops_the_oldest_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(queue_module, "MOST_QUEUED", 3)
    with webhook_receiver() as server:
        with office(tmp_path, webhook=hook(server)) as one:
            one.raise_alarms([change(key) for key in "ab"])
            one.raise_alarms([change(key) for key in "cdef"])
            assert [event.data for event in one.store.reader.events().items] == [{"count": 3}]
        with office(tmp_path, webhook=hook(server)) as one:
            assert keys(one.notices.peek("webhook.scada", 10)[1]) == ["d", "e", "f"]


def test_filters(tmp_path):
    changes = [
        change("low", priority="low"),
        change("calls"),
        change("on the shelf", state="shelved"),
        change("gathered", state="suppressed"),
        change("shelf ran out", "unshelved"),
        change("seen", "acknowledged", "acknowledged"),
        change("over", "returned", "normal"),
        change("service:notify.webhook.scada"),
    ]
    with webhook_receiver() as server:
        settings = hook(server, min_priority="medium", on=["raised", "returned"])
        with office(tmp_path, webhook=settings) as one:
            one.raise_alarms(changes)
            assert keys(one.notices.peek("webhook.scada", 10)[1]) == ["calls", "shelf ran out", "over"]


def test_https_is_verified(tmp_path):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out ca.pem"
    command = [program("openssl"), *request.split(), *files.split()]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "ca.pem", tmp_path / "key.pem")
    with webhook_receiver(tls) as server:
        url = f"https://127.0.0.1:{server.port}"
        with office(
            tmp_path, webhook={"wary": {"url": url}, "told": {"url": url, "ca_file": "ca.pem"}}
        ) as one:
            one.raise_alarms([change()])
            one.deliver()
            wait_for(lambda: server.taken and one.status.last_error)
            assert (len(server.taken), "not trusted" in one.status.last_error) == (1, True)


def test_a_flood_is_one_mail_and_its_text_stays_text(tmp_path):
    pytest.importorskip("apprise")
    with mail_receiver() as server:
        query = "smtp=127.0.0.1&from=plant@example.test&to=shift@example.test"
        (tmp_path / "url").write_text(f"mailto://127.0.0.1:{server.port}?{query}")
        with office(tmp_path, apprise={"shift": {"secret_url": {"file": "url"}}}) as one:
            odd = change("b", priority="critical", message="θ1 <b>hot</b>\r\nBcc: other@example.test")
            one.raise_alarms([change("a"), odd, change("c", priority="low")])
            one.deliver()
            one.drained()
    (mail,) = server.taken
    assert mail["Subject"] == "Oradea: [critical] raised: θ1 <b>hot</b> Bcc: other@example.test (and 1 more)"
    assert mail["Bcc"] is None
    assert "Action: Cool it" in mail.get_body(("plain",)).get_content()
    assert not mail.get_body(("html",)) or "<b>" not in mail.get_body(("html",)).get_content()


def test_apprise_is_retried(tmp_path, monkeypatch):
    pytest.importorskip("apprise")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with webhook_receiver() as server:
        monkeypatch.setenv("CHAT", f"json://127.0.0.1:{server.port}/chat")
        server.answer = lambda body: 200 if server.attempts else 500
        with office(tmp_path, apprise={"chat": {"secret_url": {"env": "CHAT"}}}) as one:
            one.raise_alarms([change()])
            one.deliver()
            one.drained()
    assert [body["title"] for body in server.taken] == ["Oradea: [high] raised: It is hot"]


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_mqtt_waits_for_the_broker(tmp_path, version):
    mqtt = pytest.importorskip("paho.mqtt.client")
    with MqttPeer(tmp_path) as broker:
        target = {"host": "127.0.0.1", "port": broker.port, "version": version}
        with office(tmp_path, mqtt={"bus": target}) as one:
            broker.kill()
            one.raise_alarms([change(str(n)) for n in range(30)])
            one.deliver()
            wait_for(lambda: one.status.failing)
        broker.start()
        heard, listener = [], mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        listener.on_message = lambda _, __, message: heard.append(json.loads(message.payload))
        subscribed = []
        listener.on_subscribe = lambda *_: subscribed.append(True)
        listener.connect("127.0.0.1", broker.port)
        listener.subscribe("plcdiag/alarms")
        wait_for(lambda: listener.loop(0.05) == 0 and subscribed)
        with office(tmp_path, mqtt={"bus": target}) as one:
            one.deliver()
            one.drained()
        listener.loop_start()
        wait_for(lambda: len(heard) == 30)
        listener.disconnect()
        listener.loop_stop()
    assert keys(heard) == [str(n) for n in range(30)]


def test_case_35_a_broker_with_small_limits_gets_every_notice_that_it_can_take(tmp_path):
    mqtt = pytest.importorskip("paho.mqtt.client")
    config = "allow_anonymous true\nmax_inflight_messages 10\nmax_packet_size 2000"
    with MqttPeer(tmp_path, config=config) as broker:
        heard, listener = [], mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        listener.on_message = lambda _, __, message: heard.append(json.loads(message.payload))
        subscribed = []
        listener.on_subscribe = lambda *_: subscribed.append(True)
        listener.connect("127.0.0.1", broker.port)
        listener.subscribe("plcdiag/alarms")
        wait_for(lambda: listener.loop(0.05) == 0 and subscribed)
        with office(tmp_path, mqtt={"bus": {"host": "127.0.0.1", "port": broker.port}}) as one:
            one.raise_alarms([change(str(n), message="x" * (3000 if n == 110 else 9)) for n in range(120)])
            one.deliver()
            one.drained()
        wait_for(lambda: listener.loop(0.05) == 0 and len(heard) == 119)
        listener.disconnect()
    assert keys(heard) == [str(n) for n in range(120) if n != 110]


def test_case_35_the_brokers_receive_maximum_is_never_exceeded(tmp_path):
    """mosquitto acknowledges at once and so never has to enforce its limit. This broker waits."""
    pytest.importorskip("paho.mqtt.client")
    bursts = []

    def serve(listener):
        with listener.accept()[0] as link:
            link.recv(4096)
            link.sendall(bytes.fromhex("2006 0000 03 21000a"))
            while sum(bursts) < 100:
                data = link.recv(65536)
                while select.select([link], [], [], 0.03)[0]:
                    data += link.recv(65536)
                numbers = re.findall(rb"plcdiag/alarms(..)", data, re.DOTALL)
                bursts.append(len(numbers))
                link.sendall(b"".join(b"\x40\x02" + number for number in numbers))
            link.recv(4096)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        target = {"host": "127.0.0.1", "port": listener.getsockname()[1]}
        sender = make_sender(NotifySettings(mqtt={"bus": target}).targets["mqtt.bus"], tmp_path)
        sender.send([{"id": str(n)} for n in range(100)])
    assert sum(bursts) == 100 and max(bursts) <= 10


@pytest.mark.parametrize("config", ["allow_anonymous false", "allow_anonymous true\nacl_file {acl}"])
def test_a_notice_that_the_broker_refuses_stays_queued(tmp_path, config):
    pytest.importorskip("paho.mqtt.client")
    (tmp_path / "acl").write_text("topic read #\n")
    with MqttPeer(tmp_path, config=config.format(acl=tmp_path / "acl")) as broker:
        target = {"host": "127.0.0.1", "port": broker.port}
        with office(tmp_path, mqtt={"bus": target}) as one:
            one.raise_alarms([change()])
            one.deliver()
            wait_for(lambda: one.status.failing)
            assert (one.status.queued, one.status.last_error) == (1, "the broker said: Not authorized")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"webhook": {"a": {"url": "ftp://127.0.0.1"}}}, "starts with http"),
        ({"webhook": {"a": {"url": "http://ana:pw@127.0.0.1"}}}, "Use the token key"),
        ({"webhook": {"a": {"url": "http://127.0.0.1:port"}}}, "not a web address"),
        ({"webhook": {"a": {}}}, "either url or secret_url"),
        ({"apprise": {"a": {"secret_url": "json://127.0.0.1"}}}, "a secret is not written here"),
        ({"mqtt": {"a": {"host": "127.0.0.1", "topic": "a/#"}}}, "cannot hold"),
    ],
)
def test_wrong_settings_are_refused(settings, words):
    with pytest.raises(ValidationError, match=words):
        NotifySettings(**settings)


def test_a_wrong_secret_is_not_shown_and_a_missing_extra_is_named(tmp_path, monkeypatch):
    pytest.importorskip("apprise")
    monkeypatch.setenv("URL", "nonsense://hunter2")
    target = {"a": {"secret_url": {"env": "URL"}}}
    webhook, apprise = NotifySettings(webhook=target, apprise=target).targets.values()
    for wrong in (webhook, apprise):
        with pytest.raises(Refused, match="secret_url") as refusal:
            make_sender(wrong, tmp_path)
        assert "hunter2" not in str(refusal.value)
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(Refused, match=r'pip install "\.\[notify\]"'):
        make_sender(apprise, tmp_path)


def test_a_check_finds_what_would_stop_the_start(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    settings = """
        [notify.webhook.good]
        url = "http://127.0.0.1/"
        [notify.webhook.bad]
        secret_url = { file = "absent.txt" }
        [notify.apprise.mail]
        secret_url = { env = "URL" }
    """
    found = check_outputs(load_plant(PlantFiles(idle_plant(tmp_path, settings))))
    assert [one.column for one in found] == ["notify.webhook.bad", "notify.apprise.mail"]
    assert "absent.txt" in found[0].message and "[notify]" in found[1].message
    checked = plcdiag("check", tmp_path)
    assert checked.returncode == 0 and "absent.txt" in checked.stdout
