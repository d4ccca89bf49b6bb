"""Signing in, accounts, limits and their commands, on a plant whose PLC is away."""

import logging
import socket
import sqlite3

import pytest
from typer.testing import CliRunner

from plcdiag.core.problems import Refused
from plcdiag.service.api.auth.roles import Role
from plcdiag.service.api.auth.throttle import Throttle
from plcdiag.service.api.routes import stream as routes_stream
from plcdiag.service.cli.main import app as command
from support.api import PASSWORD, add_user, csv_rows, ending, error, idle_plant, sign_in, streaming
from support.needs import wait_for
from support.service import client_for, plcdiag, serving


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    settings = "[server]\nmax_streams = 2\nmax_request_mb = 0.1\nopen_metrics = true"
    folder = idle_plant(tmp_path_factory.mktemp("plant"), settings, tag_count=1001)
    made = plcdiag("token", "create", folder, "--role", "viewer")
    with serving(folder) as running:
        running.made_before = made
        yield running


@pytest.fixture
def running(started):
    started.service.app.state.throttle = Throttle()
    wait_for(lambda: started.service.app.state.streams == 0, what="earlier streams to close")
    return started


def cli(running, group, name, *arguments, input=None):
    return CliRunner().invoke(
        command, [group, name, str(running.folder), *arguments], input, catch_exceptions=False
    )


def try_password(running, name, password):
    return running.client(None).post("/api/v1/session", json={"name": name, "password": password})


def test_a_token_made_before_the_start_is_printed_alone_and_works(running):
    made = running.made_before
    assert (made.returncode, made.stderr, len(made.stdout.splitlines())) == (0, "", 1)
    with client_for(running.url, made.stdout.strip()) as client:
        assert client.get("/api/v1/session").json()["role"] == "viewer"


def test_a_token_made_while_it_runs_works_at_once_and_its_revocation_ends_its_stream(running):
    token = cli(running, "token", "create", "--role", "operator", "--name", "[b]wall").stdout.strip()
    listed = cli(running, "token", "list").stdout
    assert "[b]wall" in listed and token not in listed
    with client_for(running.url, token) as client:
        with streaming(client, tag="t0") as stream:
            assert next(stream)[0] == "snapshot"
            cli(running, "token", "revoke", "[b]wall")
            assert ending(stream) == "unauthenticated"
        error(client.get("/api/v1/tags"), 401)
    entries = running.get("audit", search="[b]wall")["items"]
    assert [(e["action"], e["who"][:4]) for e in entries] == [
        ("token.revoke", "cli:"),
        ("token.create", "cli:"),
    ]
    with pytest.raises(Refused, match="token list"):
        cli(running, "token", "revoke", "[b]wall")


def test_users_are_managed_from_the_command_line(running):
    cli(running, "user", "add", "Ioana", "--role", "viewer", input=PASSWORD + "\r\n")
    client = sign_in(running, name=" ioana ", password=PASSWORD)
    cli(running, "user", "role", "ioana", "--role", "engineer")
    wait_for(lambda: client.get("/api/v1/audit").status_code == 200)
    assert ["Ioana", "engineer"] in [
        line.split()[:2] for line in cli(running, "user", "list").stdout.splitlines()
    ]
    cli(running, "user", "password", "Ioana", input="another long one\n")
    wait_for(lambda: client.get("/api/v1/tags").status_code == 401)
    cli(running, "user", "remove", "Ioana")
    error(try_password(running, "Ioana", "another long one"), 401)


def test_revoking_a_token_ends_its_sessions_before_the_answer(running):
    issued = running.api.post("/api/v1/tokens", json={"role": "viewer", "expires_days": 1}).json()
    assert issued["expires"] > issued["created"] and issued["token"] not in str(running.get("tokens"))
    browser = sign_in(running, token=issued["token"])
    assert browser.get("/api/v1/session").json()["name"] == f"token:{issued['id']}"
    assert running.api.delete(f"/api/v1/tokens/{issued['id']}").status_code == 204
    error(browser.get("/api/v1/tags"), 401)
    assert browser.get("/api/v1/session").json()["signed_in"] is False


def test_the_cookie_is_safe_and_signing_out_kills_it(running):
    add_user(running, "=mihai<b>", "operator")
    client = running.client(None)
    response = client.post("/api/v1/session", json={"name": "=mihai<b>", "password": PASSWORD})
    cookie, *attributes = response.headers["set-cookie"].split("; ")
    assert sorted(attributes) == ["HttpOnly", "Path=/", "SameSite=strict"]
    with client_for(running.url, cookie.partition("=")[2]) as as_bearer:
        error(as_bearer.get("/api/v1/tags"), 401)
    client.delete(
        "/api/v1/session", headers={"X-CSRF-Token": response.json()["csrf_token"]}
    ).raise_for_status()
    error(client.get("/api/v1/tags", headers={"Cookie": cookie}), 401)
    rows = csv_rows(running.api.get("/api/v1/export/audit.csv", params={"who": "=mihai<b>"}))
    assert [(row["who"], row["action"]) for row in rows] == [
        ("'=mihai<b>", "session.close"),
        ("'=mihai<b>", "session.open"),
    ]


def test_changes_to_a_user_hold_at_once_in_their_sessions(running):
    add_user(running, "ana", "engineer")
    first, second = (sign_in(running, name="ana", password=PASSWORD) for _ in range(2))
    running.api.patch("/api/v1/users/ana", json={"role": "viewer"}).raise_for_status()
    error(first.get("/api/v1/audit"), 403)
    error(first.put("/api/v1/session/password", json={"current": "wrong", "new": "a new long one"}), 403)
    first.put(
        "/api/v1/session/password", json={"current": PASSWORD, "new": "a new long one"}
    ).raise_for_status()
    assert (first.get("/api/v1/plant").status_code, second.get("/api/v1/plant").status_code) == (200, 401)
    with streaming(first, tag="t0") as stream:
        running.api.delete("/api/v1/users/ana").raise_for_status()
        assert ending(stream) == "unauthenticated"


def test_a_sign_in_link_works_once(running):
    code = running.service.app.state.authenticator.sign_in_code("demo", Role.OPERATOR)
    assert sign_in(running, code=code).get("/api/v1/session").json()["role"] == "operator"
    error(running.client(None).post("/api/v1/session", json={"code": code}), 401)


def test_guessing_is_throttled_and_tells_nothing(running):
    add_user(running, "radu", "viewer")
    refusal = error(try_password(running, "nobody", PASSWORD), 401)
    for _ in range(5):
        assert error(try_password(running, "radu", "guess"), 401) == refusal
    blocked = try_password(running, "RADU", PASSWORD)
    assert error(blocked, 429) and 0 < int(blocked.headers["retry-after"]) <= 300
    subjects = [entry["subject"] for entry in running.get("audit", action="session.refuse")["items"]]
    assert subjects[:6] == ["radu"] * 5 + [""]


def test_no_secret_is_stored_logged_or_echoed(running, caplog):
    caplog.set_level(logging.DEBUG, "plcdiag")
    add_user(running, "vlad", "viewer")
    token = running.token()
    [cookie] = sign_in(running, name="vlad", password=PASSWORD).cookies.values()
    sign_in(running, token=token)
    try_password(running, PASSWORD, "typed into the wrong field")
    echoed = running.api.post("/api/v1/users", json={"name": "x", "password": PASSWORD}).text
    running.get("audit")
    database = sqlite3.connect(running.folder / "plcdiag.db")
    stored = "".join(database.iterdump()) + (running.folder / ".plcdiag" / "credentials.json").read_text()
    database.close()
    assert "$argon2id$" in stored and "Request" in caplog.text
    logged = str([vars(record) for record in caplog.records])
    assert [secret for secret in (PASSWORD, token, cookie) if secret in stored + logged + echoed] == []


def test_another_site_cannot_sign_a_browser_in(running):
    client, body = running.client(None), f'{{"token": "{running.token()}"}}'
    error(client.post("/api/v1/session", content=body, headers={"Content-Type": "text/plain"}), 422)
    headers = {"Content-Type": "application/json", "Sec-Fetch-Site": "cross-site"}
    error(client.post("/api/v1/session", content=body, headers=headers), 403)
    assert not client.cookies


@pytest.mark.parametrize(
    ("body", "status"),
    [(b" " * 150_000, 413), ([b" " * 50_000] * 3, 413), (b"[" * 90_000, 400), (b"\xff\xfe\xfd", 400)],
    ids=["large", "large in chunks", "deep", "not text"],
)
def test_a_request_past_a_limit_is_refused(running, body, status):
    content = iter(body) if isinstance(body, list) else body
    headers = {"Content-Type": "application/json"}
    error(running.client(None).post("/api/v1/session", content=content, headers=headers), status)


def test_streams_are_limited_and_a_closed_one_frees_its_place(running):
    with streaming(running.api, tag="t0") as first, streaming(running.api, tag="t0") as second:
        assert next(first)[0] == next(second)[0] == "snapshot"
        assert "max_streams" in error(running.api.get("/api/v1/stream"), 429)["message"]
        assert "plcdiag_streams 2.0" in running.client(None).get("/metrics").text
    wait_for(lambda: running.api.get("/api/v1/stream?count=1").status_code == 200)


def test_a_client_that_stops_reading_is_sent_nothing_more_and_is_dropped(running, monkeypatch):
    monkeypatch.setattr(routes_stream, "PERIOD_S", 0.002)
    monkeypatch.setattr(routes_stream, "SEND_WAIT_S", 0.5)
    server, state = running.service.server, running.service.app.state
    with socket.create_connection(("127.0.0.1", server.port)) as stuck:
        request = (
            f"GET /api/v1/stream HTTP/1.1\r\nHost: here\r\nAuthorization: Bearer {running.token()}\r\n\r\n"
        )
        stuck.sendall(request.encode())
        assert stuck.recv(15) == b"HTTP/1.1 200 OK"
        wait_for(lambda: state.streams == 0, 60, "the stream to be given up")
        waiting = [each.transport.get_write_buffer_size() for each in list(server.server_state.connections)]
        assert 0 < sum(waiting) < 200_000


def test_an_export_of_too_many_tags_names_the_way_round(running):
    assert "plcdiag export" in error(running.api.get("/api/v1/export/history.csv"), 422)["message"]


def test_outside_the_demo_there_is_nothing_to_inject(running):
    error(running.api.post("/api/v1/demo/faults/RB1-FC"), 404)
    assert running.get("plant")["demo"] is False
