"""Sparkplug edge nodes for tests: Eclipse Tahu's JavaScript codec, and mosquitto."""

import base64
import json
import os
import threading
import time

from .needs import npm_package, program
from .peers import HERE, MqttPeer, Peer, _publish


class Tahu(Peer):
    def __init__(self):
        self._lock = threading.Lock()

    def start(self):
        env = {**os.environ, "NODE_PATH": str(npm_package("sparkplug-payload").parent)}
        self._run(program("node"), HERE / "sparkplug_peer.js", env=env)

    def encode(self, *metrics, **payload):
        payload = {"timestamp": round(1000 * time.time()), "metrics": metrics, **payload}
        return base64.b64decode(self._ask(encode=payload))

    def decode(self, data):
        return self._ask(decode=base64.b64encode(data).decode())

    def _ask(self, **asked):
        with self._lock:
            self._tell(json.dumps(asked))
            return json.loads(self.process.stdout.readline())


def metric(key, value, type="Double", *, quality=None, **more):
    """`key` is a name or an alias."""
    if quality is not None:
        more["properties"] = {"Quality": {"type": "Int32", "value": quality}}
    return {"alias" if isinstance(key, int) else "name": key, "value": value, "type": type, **more}


class SparkplugPeer(MqttPeer):
    """With `chatty`, an edge node is born again and again, and sends the contract's values in between."""

    def __init__(self, folder, **options):
        super().__init__(folder, **options)
        self.tahu = Tahu()
        self.addresses = {name: f"G/edge/plc#{name}" for name in self.addresses} | {"a": "G/edge#a"}

    def __enter__(self):
        self.tahu.start()
        return super().__enter__()

    def __exit__(self, *_):
        self.kill()
        self.tahu.kill()

    def settings(self):
        return super().settings() | {"protocol": "sparkplug"}

    def send(self, topic, *metrics, retain=False, **payload):
        self.publish(f"spBv1.0/{topic}", self.tahu.encode(*metrics, **payload), retain=retain)

    def _chat(self, link):
        sent, messages = None, b""
        with link:
            while not self._silence.wait(0.01):
                if sent != self.values:
                    sent = dict(self.values)
                    messages = self._messages(**sent)
                link.sendall(messages)

    def _messages(self, a, b, n):
        messages = {
            "NBIRTH/edge": [metric("a", a, "Float", alias=1)],
            "DBIRTH/edge/plc": [metric("b", b, alias=2), metric("n", n, "Int16", alias=3)],
            "DDATA/edge/plc": [metric(3, n, "Int16")],
        }
        return b"".join(
            _publish(f"spBv1.0/G/{topic}", self.tahu.encode(*metrics, seq=seq))
            for seq, (topic, metrics) in enumerate(messages.items())
        )
