"""TLS, proxies, uploads, stopping, and the page at /docs."""

import ipaddress
import socket
import ssl
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from fastapi import FastAPI, UploadFile
from playwright.sync_api import expect
from pydantic import ValidationError

from plcdiag.core.problems import InputError, Refused
from plcdiag.service.api.auth.access import Engineer
from plcdiag.service.api.middleware import UPLOAD
from plcdiag.service.api.server import make_server
from plcdiag.service.config.server_settings import ServerSettings
from support.api import ending, error, idle_plant, streaming
from support.browser import Console, browser  # noqa: F401
from support.service import serving


def write_certificate(folder, name, password=None):
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1)
    )
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = builder.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    locked = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, locked))


def test_tls_with_client_certificates_and_a_stream_that_ends_with_the_service(tmp_path):
    settings = """[server]
        tls_certificate = "server.pem"
        tls_key = "server.key"
        tls_key_password = { file = "password.txt" }
        tls_client_ca = "client.pem"
    """
    folder = idle_plant(tmp_path, settings)
    write_certificate(folder, "server", b"of the key")
    write_certificate(folder, "client")
    (folder / "password.txt").write_text("of the key\n")
    stranger, known = (ssl.create_default_context(cafile=folder / "server.pem") for _ in range(2))
    known.load_cert_chain(folder / "client.pem", folder / "client.key")
    with serving(folder) as running:
        assert running.url.startswith("https://")
        with pytest.raises(httpx.TransportError):
            httpx.get(f"{running.url}/healthz", verify=stranger, trust_env=False)
        with httpx.Client(base_url=running.url, verify=known, trust_env=False, timeout=30) as client:
            cookie = client.post("/api/v1/session", json={"token": running.token()}).headers["set-cookie"]
            assert cookie.startswith("__Host-") and "; Secure" in cookie
            with streaming(client) as stream:
                assert next(stream)[0] == "snapshot"
                running.service.server.should_exit = True
                assert ending(stream) == "shutdown"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tls_certificate": "missing.pem"}, "server.tls_certificate.*not a file"),
        ({"tls_certificate": "a.pem"}, "its own key"),
        ({"tls_certificate": "a.pem", "tls_key": "b.key"}, "its own key"),
        ({"tls_certificate": "b.pem", "tls_key": "b.key"}, "tls_key_password"),
        ({"tls_certificate": "a.pem", "tls_key": "a.key", "tls_client_ca": "a.key"}, "holds no certificate"),
    ],
)
def test_wrong_tls_files_are_explained(tmp_path, options, words):
    write_certificate(tmp_path, "a")
    write_certificate(tmp_path, "b", b"locked")
    with pytest.raises(InputError, match=words):
        make_server(FastAPI(), ServerSettings(**options), tmp_path, port=0)


@pytest.mark.parametrize("options", [{"tls_key": "a.key"}, {"trusted_proxies": ["*"]}, {"port": 70000}])
def test_settings_that_would_mislead_are_refused(options):
    with pytest.raises(ValidationError):
        ServerSettings(**options)


def test_a_port_that_is_taken_is_explained(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(Refused, match="another --host or --port"),
    ):
        make_server(FastAPI(), ServerSettings(), tmp_path, port=taken.getsockname()[1])


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    settings = '[server]\ntrusted_proxies = ["127.0.0.1"]\nmax_request_mb = 0.01\nmax_upload_mb = 0.1'
    with serving(idle_plant(tmp_path_factory.mktemp("plant"), settings)) as running:
        yield running


def test_a_trusted_proxy_names_the_client_and_the_scheme(running):
    headers = {"X-Forwarded-For": "192.0.2.7", "X-Forwarded-Proto": "https"}
    response = running.client(None).post("/api/v1/session", json={"token": running.token()}, headers=headers)
    assert "; Secure" in response.headers["set-cookie"]
    assert running.get("audit", action="session.open")["items"][0]["data"]["address"] == "192.0.2.7"


def test_a_client_that_polls_every_five_seconds_keeps_its_connection(running):
    with closing(HTTPConnection("127.0.0.1", running.service.server.port, timeout=30)) as connection:
        for pause_s in (0, 5.5):
            time.sleep(pause_s)
            connection.request("GET", "/healthz")
            assert connection.getresponse().read()


def test_only_an_upload_route_takes_a_large_body_and_not_from_a_stranger(running):
    @running.service.app.post("/upload", openapi_extra=UPLOAD, include_in_schema=False)
    def upload(_: Engineer, file: UploadFile):
        return file.size

    def send(client, path, size):
        return client.post(path, files={"file": b"x" * size})

    assert send(running.api, "/upload", 50_000).json() == 50_000
    error(send(running.api, "/upload", 150_000), 413)
    error(send(running.api, "/api/v1/tokens", 50_000), 413)
    error(send(running.client(None), "/upload", 150_000), 401)


def test_the_docs_page_works_offline_under_the_policy(running, browser):  # noqa: F811
    with browser.new_context() as context:
        tab = Console(context, running.url)
        context.request.post(f"{running.url}/api/v1/session", data={"token": running.token()})
        tab.page.goto(f"{running.url}/docs")
        operation = tab.page.locator("#operations-Accounts-create_token")
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Try it out").click()
        operation.locator("textarea").fill('{"role": "viewer", "name": "from the page"}')
        operation.get_by_role("button", name="Execute").click()
        expect(operation.locator(".live-responses-table")).to_contain_text("201")
        assert tab.complaints == []
    assert "from the page" in [token["name"] for token in running.get("tokens")["items"]]
