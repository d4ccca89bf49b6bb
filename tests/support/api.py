"""Reading the API's streams and downloads, and signing in, in tests."""

import csv
import io
import json
from contextlib import contextmanager

from .needs import free_port

PASSWORD = "correct horse battery"


def events(response):
    """The (name, data) of each server-sent event."""
    name = None
    for line in response.iter_lines():
        field, _, value = line.partition(": ")
        if field == "event":
            name = value
        elif field == "data":
            yield name, json.loads(value)


@contextmanager
def streaming(client, **query):
    with client.stream("GET", "/api/v1/stream", params=query) as response:
        yield events(response.raise_for_status())


def snapshot(client, **query):
    with streaming(client, count=1, **query) as stream:
        [(name, data)] = stream
    assert name == "snapshot"
    return data


def ending(stream, most_snapshots=40):
    """Why the stream ends."""
    for _, (name, data) in zip(range(most_snapshots), stream, strict=False):
        if name == "end":
            assert list(stream) == []
            return data["reason"]
    raise AssertionError("the stream did not say that it ends")


def csv_rows(response):
    assert response.raise_for_status().headers["content-type"] == "text/csv; charset=utf-8"
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"), newline="")))


def error(response, status):
    assert response.status_code == status, response.text
    [(key, found)] = response.json().items()
    assert key == "error" and set(found) == {"code", "message", "problems"} and found["message"]
    return found


def sign_in(running, **proof):
    """A client that holds a session's cookie and sends its CSRF token."""
    client = running.client(None)
    session = client.post("/api/v1/session", json=proof).raise_for_status().json()
    client.headers["X-CSRF-Token"] = session["csrf_token"]
    return client


def add_user(running, name, role):
    running.api.post(
        "/api/v1/users", json={"name": name, "role": role, "password": PASSWORD}
    ).raise_for_status()


def idle_plant(folder, settings="", *, name="Idle", tag_count=2):
    """One unit, whose PLC is a closed port on loopback."""
    folder.mkdir(exist_ok=True)
    device = (
        f'[devices.plc]\nprotocol = "modbus-tcp"\nhost = "127.0.0.1"\nport = {free_port()}\nperiod_s = 0.5'
    )
    (folder / "plant.toml").write_text(f'name = "{name}"\n{device}\n{settings}\n')
    rows = "".join(f"t{number},plc,holding:{number}\n" for number in range(tag_count))
    (folder / "tags.csv").write_text(f"tag,device,address\n{rows}")
    (folder / "symptoms.csv").write_text("symptom,nominal,tolerance\nt0,0,1\n")
    return folder
