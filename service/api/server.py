"""The HTTP server, with the listening and TLS options of [server]."""

import ipaddress
import logging
import os
import socket
import ssl
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI

from ...core.problems import InputError, Problem, Refused
from ..config.server_settings import ServerSettings

log = logging.getLogger(__name__)


class Server(uvicorn.Server):
    """Holds its port from the start. `should_exit = True` stops it and ends the open streams."""

    def __init__(self, config: uvicorn.Config, listener: socket.socket) -> None:
        super().__init__(config)
        self.listener = listener
        address, self.port = listener.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, config.host)
        scheme = "https" if config.is_ssl else "http"
        self.url = f"{scheme}://{f'[{host}]' if ':' in host else host}:{self.port}"

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        with self.listener:
            await super().serve([self.listener])


def make_server(
    app: FastAPI, settings: ServerSettings, folder: Path, host: str | None = None, port: int | None = None
) -> Server:
    host, port = host or settings.host, settings.port if port is None else port
    config = uvicorn.Config(
        app,
        host=host,
        port=port,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=3,
        # Longer than clients keep theirs. At the usual 5 s, one that polls every 5 s meets a closing socket.
        timeout_keep_alive=125,
        proxy_headers=bool(settings.trusted_proxies),
        forwarded_allow_ips=list(settings.trusted_proxies),
        **_tls(settings, folder),
    )
    listener = _listen(host, port)
    is_local = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
    if not (is_local or config.is_ssl or settings.trusted_proxies):
        log.warning("Passwords and tokens cross the network unencrypted. Set tls_certificate in [server].")
    server = Server(config, listener)
    app.state.is_stopping = lambda: server.should_exit
    return server


def _listen(host: str, port: int) -> socket.socket:
    listener = None
    try:
        family, kind, protocol, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        listener = socket.socket(family, kind, protocol)
        # On Windows this option would let two services share a port.
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen()
    except (OSError, UnicodeError, OverflowError) as error:
        if listener is not None:
            listener.close()
        cause = getattr(error, "strerror", None) or error
        raise Refused(f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port.") from None
    return listener


def _tls(settings: ServerSettings, folder: Path) -> dict[str, Any]:
    if settings.tls_certificate is None:
        return {}
    certificate = _file(folder, "tls_certificate", settings.tls_certificate)
    key = _file(folder, "tls_key", settings.tls_key) if settings.tls_key else None
    password = settings.tls_key_password.reveal(folder) if settings.tls_key_password else None
    trial = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # Without a password, OpenSSL would ask for one on the terminal.
        trial.load_cert_chain(certificate, key, lambda: password or "")
    except OSError:
        remedy = "Give a PEM certificate, its own key as tls_key, and tls_key_password if the key has one."
        raise _problem("tls_certificate", "the certificate and its key cannot be loaded", remedy) from None
    options = {"ssl_certfile": certificate, "ssl_keyfile": key, "ssl_keyfile_password": password}
    options["ssl_ciphers"] = "ECDHE+AESGCM:ECDHE+CHACHA20"
    if not settings.tls_client_ca:
        return options
    authority = _file(folder, "tls_client_ca", settings.tls_client_ca)
    try:
        trial.load_verify_locations(authority)
    except OSError:
        raise _problem("tls_client_ca", f"{authority} holds no certificate", "Give a PEM file.") from None
    return options | {"ssl_ca_certs": authority, "ssl_cert_reqs": ssl.CERT_REQUIRED}


def _file(folder: Path, key: str, name: str) -> str:
    if not os.path.isfile(folder / name):
        raise _problem(key, f"{folder / name} is not a file", "Give its path, counted from the plant folder.")
    return str(folder / name)


def _problem(key: str, message: str, remedy: str) -> InputError:
    return InputError(Problem("plant.toml", message, remedy, column=f"server.{key}"))
