"""Loopback servers that take notifications."""

import json
import socketserver
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def _serving(server):
    server.daemon_threads = True
    server.port, server.taken = server.server_address[1], []
    thread = threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True)
    thread.start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.answer(body)
        self.server.attempts.append((self.path, self.headers, body))
        if status == 200:
            self.server.taken.append(body)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


def webhook_receiver(tls=None):
    """`.taken` holds the bodies that `.answer(body)` gave 200 for, and `.attempts` every request."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Hook)
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    server.answer, server.attempts = lambda body: 200, []
    return _serving(server)


class _Smtp(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                data = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.taken.append(message_from_bytes(data, policy=policy.default))
            self.wfile.write(b"250 ok\r\n")


def mail_receiver():
    return _serving(socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Smtp))
