"""Runs the C++ Snap7 server as a peer for the contract suite."""

import json
import struct
import sys

from .needs import PEERS, installed
from .peers import HERE, Peer

PLACES = {"a": ("DB1", 0, ">f"), "b": ("DB1", 3000, ">f"), "n": ("M", 10, ">h")}


class S7Peer(Peer):
    """See s7_server.py for the areas and the commands."""

    def __init__(self, folder="."):
        super().__init__(folder)
        self.addresses = {"a": "DB1.DBD0", "b": "%DB1.DBD3000", "n": "MW10", "missing": "DB9.DBD0"}
        self.types = {"a": "real", "b": "real", "n": "int", "missing": "real"}

    def start(self):
        library = installed("snap7", next((PEERS / "snap7").rglob("libsnap7*.so*"), None))
        contents = [self._packed(name, value) for name, value in self.values.items()]
        self._run(sys.executable, "-I", HERE / "s7_server.py", library, self.port, json.dumps(contents))
        self.ask("mode", 8)

    def settings(self):
        return {"protocol": "s7", "host": "127.0.0.1", "port": self.port}

    def ask(self, *command):
        self._tell(json.dumps(command))
        return json.loads(self.process.stdout.readline())

    def set(self, name, value):
        self.ask("put", *self._packed(name, value))

    def get(self, name):
        area, start, form = PLACES[name]
        return struct.unpack(form, bytes.fromhex(self.ask("get", area, start, struct.calcsize(form))))[0]

    @staticmethod
    def _packed(name, value):
        area, start, form = PLACES[name]
        return area, start, struct.pack(form, value).hex()
