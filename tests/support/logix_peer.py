"""cpppo's controller simulator on loopback. Each line on standard input sets or gets a tag in its memory."""

import json
import os
import sys
import threading

from cpppo.server.enip import device, parser
from cpppo.server.enip.main import main

PLACES = {"a": ("A", 0), "b": ("Temps", 3), "n": ("N", 0), "flags32": ("Flags", 1)}
TAGS = ["A=REAL", "Temps=REAL[200]", "N=INT", "Status=DINT", "Running=BOOL", "Name=SSTRING"]
TAGS += ["Program:Main.Starts=DINT", "Tank.Level=REAL", "Flags=UDINT[2]", "Word=UINT"]
# A Logix controller keeps an array of BOOL in DWORDs. cpppo has these types, but its command line does not.
RETYPED = {"Flags": parser.DWORD, "Word": parser.WORD}
parser.typed_data.TYPES_SUPPORTED.update({kind.tag_type: kind for kind in RETYPED.values()})
port, initial = sys.argv[1], json.loads(sys.argv[2])
memory = {}


class Attribute(device.Attribute):
    def __init__(self, name, type_cls, **kwargs):
        super().__init__(name, RETYPED.get(name, type_cls), **kwargs)
        memory[name] = self
        if name == "Temps":
            self[0:200] = [1000.0 + at for at in range(200)]
        for key, (tag, at) in PLACES.items():
            if tag == name:
                self[at] = initial.get(key, 0)


def answer():
    for line in sys.stdin:
        key, value = json.loads(line)
        tag, at = PLACES.get(key, (key, 0))
        if value is not None:
            memory[tag][at] = value
        print(json.dumps(memory[tag][at]), flush=True)
    os._exit(0)


threading.Thread(target=answer, daemon=True).start()
main(["--no-config", "-U", "-a", f"127.0.0.1:{port}", *TAGS], attribute_class=Attribute)
