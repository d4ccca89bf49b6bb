"""The C++ Snap7 server, on loopback only. Each line on standard input is a command, in JSON."""

import ctypes
import json
import sys

AREAS = {"I": (0, 0, 128), "Q": (1, 0, 128), "M": (2, 0, 256), "DB1": (5, 1, 8000), "DB2": (5, 2, 10)}
"""Snap7's code for each area, its number and its size."""
LOCAL_PORT = 1


def serve(library, port, contents):
    snap7 = ctypes.CDLL(library)
    snap7.Srv_Create.restype = ctypes.c_void_p
    server = ctypes.c_void_p(snap7.Srv_Create())
    memory = {name: (ctypes.c_ubyte * size)() for name, (_, _, size) in AREAS.items()}
    for name, (code, number, size) in AREAS.items():
        assert snap7.Srv_RegisterArea(server, code, number, memory[name], size) == 0

    def put(area, start, digits):
        data = bytes.fromhex(digits)
        memory[area][start : start + len(data)] = data

    commands = {
        "put": put,
        "get": lambda area, start, size: bytes(memory[area][start : start + size]).hex(),
        "mode": lambda code: snap7.Srv_SetCpuStatus(server, code),
    }
    for each in contents:
        put(*each)
    assert snap7.Srv_SetParam(server, LOCAL_PORT, ctypes.byref(ctypes.c_uint16(port))) == 0
    assert snap7.Srv_StartTo(server, b"127.0.0.1") == 0
    for line in sys.stdin:
        command, *given = json.loads(line)
        print(json.dumps(commands[command](*given)), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3]))
