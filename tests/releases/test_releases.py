"""What a release stored opens whole, and programs written against it keep working. make.py keeps each one."""

import copy
import csv
import gzip
import io
import json
import tarfile
from datetime import datetime
from pathlib import Path

import pytest

from support.api import sign_in
from support.interface import commands, driver_interface
from support.needs import free_port
from support.openapi_breaks import breaks
from support.service import client_for, edit, plcdiag, serving

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/folder.tar.gz"))
LATER_AT_MOST_S = 30


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def kept(release, name):
    return json.loads(gzip.decompress((release / f"{name}.json.gz").read_bytes()))


def unpacked(release, folder):
    with tarfile.open(release / "folder.tar.gz") as archive:
        archive.extraction_filter = lambda member, _: member
        archive.extractall(folder)
    edit(folder / "plant" / "plant.toml", "port = 5020", f"port = {free_port()}")
    return folder / "plant"


def succeeds(*arguments):
    result = plcdiag(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def assert_holds(new, old, where="it"):
    """Objects may have gained keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where} has lost {key}"
            assert_holds(new[key], value, f"{where} > {key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for number, (one, other) in enumerate(zip(new, old, strict=True)):
            assert_holds(one, other, f"{where} > {number}")
    else:
        assert new == old, where


@pytest.fixture(scope="module")
def upgraded(release, tmp_path_factory):
    """Today's service, on a folder whose service was killed with results and samples in its spool."""
    with serving(unpacked(release, tmp_path_factory.mktemp("upgraded"))) as running:
        assert running.runtime.store.flush(60)
        yield running


def test_its_folder_database_and_spool_open_whole(release, upgraded):
    stored = kept(release, "stored")
    with client_for(upgraded.url, stored["token"]) as api:
        for route, answer in stored["answers"].items():
            found = api.get(f"/api/v1/{route}", params=stored["bounds"]).raise_for_status().json()
            # The verdict that stood at the kill ends whenever the next run begins.
            if route == "diagnosis/history":
                del answer["items"][0]["until"]
            assert answer["items"]
            assert_holds(found, answer, route)
    assert sign_in(upgraded, name="ana", password=stored["password"]).get("/api/v1/users").is_success
    for what in ("samples", "alarm_log"):
        exported = succeeds("export", upgraded.folder, "-", "--what", what, "--end", stored["last"])
        assert_holds(rows(exported), rows(stored["exports"][what]), what)


def test_its_backup_restores(release, tmp_path):
    folder, stored = unpacked(release, tmp_path), kept(release, "stored")
    for file in folder.glob("plcdiag.db*"):
        file.unlink()
    succeeds("restore", folder, tmp_path / "backup.db")
    restored = rows(succeeds("export", folder, "-"))
    assert len(restored) > 100
    assert_holds(restored, rows(stored["exports"]["samples"])[: len(restored)])


def test_its_routes_keep_their_requests_and_answers(release, upgraded):
    assert breaks(kept(release, "openapi"), upgraded.api.get("/openapi.json").json()) == []


def test_a_break_of_a_route_is_noticed():
    old = kept(RELEASES[0], "openapi")
    new = copy.deepcopy(old)
    schemas = new["components"]["schemas"]
    del new["paths"]["/healthz"], schemas["Storage"]["properties"]["backlog"]
    schemas["Health"]["properties"]["node"] = {"type": "integer"}
    schemas["SignIn"]["required"] = ["name"]
    found = "\n".join(breaks(old, new))
    for words in ("/healthz is gone", "backlog is gone", "node may now be", "name is now required"):
        assert words in found


def test_its_commands_keep_their_arguments_and_options(release):
    today = commands()
    for name, before in kept(release, "interface")["commands"].items():
        after = today[name]
        assert len(after["arguments"]) >= len(before["arguments"]), name
        assert not before["options"].keys() - after["options"].keys(), name
        old, new = ({**dict(enumerate(one["arguments"])), **one["options"]} for one in (before, after))
        for key, now in new.items():
            then = old.get(key, {**now, "required": False})
            assert now["flag"] == then["flag"], (name, key)
            assert now["required"] <= then["required"] and now["repeats"] >= then["repeats"], (name, key)
            assert not now["choices"] or {*now["choices"]} >= {*(then["choices"] or ["any"])}, (name, key)


def test_its_driver_plug_ins_keep_their_interface(release):
    before, after = kept(release, "interface")["drivers"], driver_interface()
    assert set(before["names"]) <= set(after["names"])
    assert set(after["abstract"]) <= set(before["abstract"])
    for method, parameters in before["methods"].items():
        assert after["methods"][method][: len(parameters)] == parameters


def test_its_folder_names_the_same_faults_no_later(release, tmp_path):
    folder, recording = unpacked(release, tmp_path), tmp_path / "recording.csv"
    recording.write_bytes(gzip.decompress((release / "recording.csv.gz").read_bytes()))
    succeeds("check", folder)
    before, after = kept(release, "replay"), json.loads(succeeds("replay", folder, recording, "--json"))
    assert before.keys() <= after.keys() and before["episodes"][0].keys() <= after["episodes"][0].keys()

    def named(replay):
        return [
            (one["faults"], one["components"], datetime.fromisoformat(one["start"]).timestamp())
            for one in replay["episodes"]
            if one["faults"]
        ]

    assert [one[:2] for one in named(after)] == [one[:2] for one in named(before)]
    later = sorted(now[2] - then[2] for now, then in zip(named(after), named(before), strict=True))
    # A level at the edge of the steadiness gate makes one run's time a matter of chance.
    assert later[-2] <= LATER_AT_MOST_S and later[-1] <= 4 * LATER_AT_MOST_S

    def failed(replay):
        return [event["tag"] for event in replay["events"] if event["kind"] == "sensor_failed"]

    assert failed(after) == failed(before)
