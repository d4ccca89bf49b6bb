"""The routes of a running plant, with the simulator behind it."""

from dataclasses import replace
from datetime import datetime
from urllib.parse import quote

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from plcdiag.core.clock import iso
from plcdiag.core.records import Event
from plcdiag.db.errors import DatabaseUnavailable
from plcdiag.db.reader import Page
from plcdiag.formats.recordings.recording import open_recording
from support.api import csv_rows, error, snapshot, streaming
from support.needs import wait_for
from support.service import running_service, use_released_tables

MARKUP = "Line 1/<b>θ</b> & co?#%"
FORMULA = "=1+1"
SCRIPT = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    def add_odd_tags(folder):
        use_released_tables(folder)
        with (folder / "tags.csv").open("a", encoding="utf-8") as tags:
            tags.write(f"{MARKUP},plc,holding:0,float32,ABCD,1,0,°C,,no,{SCRIPT}\n")
            tags.write(f"{FORMULA},plc,holding:2,float32,ABCD,1,0,°C,,no,@SUM(A1)\n")

    with running_service(
        tmp_path_factory.mktemp("plant"), speed=60, control=False, prepare=add_odd_tags
    ) as running:
        wait_for(lambda: len(running.get("tags/theta1/history")["items"]) > 40, what="some history")
        yield running


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def names(page):
    return [item["tag"] for item in page["items"]]


def test_a_plain_get_lists_every_tag(running):
    page = wait_for(lambda: (page := running.get("tags"))["items"][0]["quality"] == "good" and page)
    assert names(page) == running.runtime.plant.tags.names
    assert (page["total"], page["next"]) == (len(page["items"]), None)
    first = page["items"][0]
    assert (first["tag"], first["unit"]) == ("theta_ac", "°C") and 50 < first["value"] < 80
    assert first["time"].endswith("Z") and abs(seconds(first["time"]) - running.runtime.clock.now()) < 600


def test_tags_are_filtered_and_paged(running):
    assert names(running.get("tags", tag=["u3", MARKUP, "u3"])) == ["u3", MARKUP]
    assert names(running.get("tags", search="CONDENSER loop")) == ["theta3_loop"]
    assert running.get("tags", device="", unit="", quality="", limit=10**6)["total"] > 20
    assert {"theta_ac", "u1"} <= set(used := names(running.get("tags", unit="main"))) and "h1" not in used
    found, page = [], {"next": ""}
    while page["next"] is not None:
        page = running.get("tags", limit=7, cursor=page["next"])
        found += names(page)
    assert found == running.runtime.plant.tags.names


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("tags?tag=theta_acc", 404, "Did you mean 'theta_ac'?"),
        ("tags/theta_acc/history", 404, "Did you mean 'theta_ac'?"),
        ("tags?cursor=-1", 422, "cursor"),
        ("events?cursor=x", 422, "cursor"),
        ("tags?limit=0", 422, "limit"),
        ("tags/u1/history?start=yesterday", 422, "ISO 8601"),
        ("tags/u1/history?start=2026-02-02&end=2026-02-01", 422, "after the end"),
        ("events?search=%00", 422, "NUL"),
        ("diagnosis?unit=other", 404, "no unit"),
        ("diagnosis?plant=other", 404, "no plant"),
        ("alarms?plant=other", 404, "no plant"),
        ("events?plant=other", 404, "no plant"),
        ("alarms?state=active", 422, "'standing'"),
        ("rules/other", 404, "no unit"),
        ("export/history.csv?tag=other", 404, "no tag"),
        ("nothing", 404, "Not Found"),
        ("tags?search=" + "x" * 40_000, 414, "longer than"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_wrong_request_is_explained(running, path, status, words):
    assert words in error(running.api.get(f"/api/v1/{path}"), status)["message"]


def test_history_is_by_default_the_last_hour_of_plant_time(running):
    before = running.runtime.clock.now()
    history = running.get("tags/theta1/history")
    start, end = seconds(history["start"]), seconds(history["end"])
    assert before - 0.001 <= end <= running.runtime.clock.now() and end - start == pytest.approx(
        3600, abs=0.01
    )
    times = [seconds(item["time"]) for item in history["items"]]
    assert history["step_s"] is None and times == sorted(times) and start <= times[0] and times[-1] <= end


def test_history_takes_any_zone_and_comes_in_steps_when_long(running):
    items = running.get("tags/theta1/history")["items"]
    start, end = (datetime.fromisoformat(items[row]["time"]) for row in (5, 35))
    local = f"start={iso(start.timestamp() + 7200)[:-1]}+02:00&end={iso(end.timestamp())[:-1]}"
    unix = f"start={start.timestamp()}&end={round(end.timestamp() * 1000)}"
    for query in (local, local.replace("T", " "), unix):
        assert running.api.get(f"/api/v1/tags/theta1/history?{query}").json()["items"] == items[5:36]
    stepped = running.get("tags/theta1/history", max_points=5)
    assert stepped["step_s"] > 0 and len(stepped["items"]) < 10
    known = [item for item in stepped["items"] if item["value"] is not None]
    assert known and all(item["min"] <= item["value"] + 1e-9 <= item["max"] + 2e-9 for item in known)


def test_a_name_with_slashes_and_markup_stays_what_it_is(running):
    assert running.get("tags", tag=MARKUP)["items"][0]["description"] == SCRIPT
    for escaped in (quote(MARKUP, safe=""), quote(MARKUP)):
        response = running.api.get(f"/api/v1/tags/{escaped}/history")
        assert response.json()["tag"] == MARKUP and len(response.json()["items"]) > 30
        assert response.headers["content-type"] == "application/json"
        assert response.headers["x-content-type-options"] == "nosniff"
    assert names(snapshot(running.api, tag=[MARKUP, "gone"])["tags"]) == [MARKUP]


def test_exported_history_holds_no_formula_and_can_be_replayed(running, tmp_path):
    response = running.api.get("/api/v1/export/history.csv", params={"tag": ["theta1", MARKUP, FORMULA]})
    rows = csv_rows(response)
    assert response.headers["content-disposition"] == 'attachment; filename="history.csv"'
    assert list(rows[0])[:4] == ["time", "theta1", "theta1 quality", MARKUP]
    assert list(rows[0])[5:] == ["'=1+1", "'=1+1 quality"]
    stored = running.get("tags/theta1/history", start=rows[0]["time"])["items"]
    values = [float(row["theta1"]) for row in rows[5:30] if row["theta1 quality"] == "good"]
    assert values and set(values) <= {item["value"] for item in stored}
    (tmp_path / "history.csv").write_bytes(response.content)
    recording = open_recording(tmp_path / "history.csv")
    assert recording.tags[:2] == ["theta1", MARKUP] and len(recording.tags) == 3
    assert set(values) <= set(recording.read().values[:, 0].tolist())


def test_events_are_searched_paged_and_exported_as_text(running):
    now = running.runtime.clock.now()
    texts = ["=HYPERLINK(1)", "+1+1", "-2+3", "@x", 'a;=1,"b"\r\n=2', SCRIPT]
    made = [Event(now + n, "odd", MARKUP, texts[n % 6], {"n": n}) for n in range(2500)]
    running.runtime.store.commit(made)
    assert running.runtime.store.flush(60)
    page = running.get("events", kind=["odd", "other"], limit=2)
    assert page["items"][0] == made[-1].to_json()
    assert running.get("events", kind="odd", cursor=page["next"])["items"][0]["n"] == 2497
    found = running.get("events", search="hyperlink", start=iso(now), end=iso(now + 6), limit=5000)["items"]
    assert [event["n"] for event in found] == [6, 0]
    rows = csv_rows(running.api.get("/api/v1/export/events.csv", params={"subject": MARKUP}))
    assert [row["data"] for row in rows] == [f'{{"n": {n}}}' for n in reversed(range(2500))]
    assert {row["message"] for row in rows} == {*(f"'{text}" for text in texts[:4]), *texts[4:]}


def test_an_export_that_loses_the_database_does_not_pass_for_a_whole_one(running, monkeypatch):
    def events(*_, cursor, **__):
        if cursor:
            raise DatabaseUnavailable("It has gone.")
        return Page([Event(0, "long", "", "x" * 1000)] * 1000, "more")

    monkeypatch.setattr(running.runtime.store.reader, "events", events)
    with pytest.raises(httpx.TransportError):
        running.api.get("/api/v1/export/events.csv")


def test_a_fault_is_named_explained_closed_and_found_again(running):
    operator = running.client("operator")
    normal = running.wait_for_state("normal")
    revision = snapshot(operator)["events_revision"]
    state = operator.post("/api/v1/demo/faults/RB1-FC").json()
    assert [fault["name"] for fault in state["faults"] if fault["active"]] == ["RB1-FC"]
    verdict = running.wait_for_state("fault")
    pushed = wait_for(lambda: (now := snapshot(operator))["alarms"]["summary"]["standing"] and now)
    operator.delete("/api/v1/demo/faults/RB1-FC").raise_for_status()
    assert (verdict["unit"], verdict["faults"]) == ("main", ["RB1-FC"]) and verdict["action"]
    assert {s["symptom"]: s["level"] for s in verdict["evidence"]["symptoms"]}["u1"] == "positive"
    assert pushed["diagnosis"]["items"][0]["id"] == verdict["id"] and pushed["events_revision"] > revision

    def close(id=verdict["id"], **body):
        return operator.post(f"/api/v1/diagnosis/{id}/close", json=body)

    assert error(close(outcome="wrong", cause=" "), 422)["problems"][0]["column"] == "cause"
    for never in ("2000-01-01T00:00:00Z", "2999-01-01T00:00:00Z"):
        assert (
            error(close(outcome="confirmed", repaired_at=never), 422)["problems"][0]["column"]
            == "repaired_at"
        )
    assert "normal" in error(close(normal["id"], outcome="confirmed"), 409)["message"]
    error(close("nothing", outcome="confirmed"), 404)
    close(outcome="confirmed").raise_for_status()
    repaired_at = iso(running.runtime.clock.now())
    last = close(outcome="wrong", cause=FORMULA, repair=SCRIPT, repaired_at=repaired_at).json()
    assert (last["cause"], last["repair"], last["repaired_at"]) == (FORMULA, SCRIPT, repaired_at)

    assert running.get(f"diagnosis/{verdict['id']}")["closure"] == last
    found = running.get("diagnosis/history", fault="RB1-FC", state=["fault"], search="rb1")["items"]
    assert [(item["id"], item["closure"]) for item in found] == [(verdict["id"], last)]
    assert running.get(f"diagnosis/{normal['id']}")["until"] <= verdict["since"]
    [row] = csv_rows(operator.get("/api/v1/export/diagnoses.csv?fault=RB1-FC"))
    assert (row["faults"], row["outcome"], row["cause"], row["repair"]) == (
        "RB1-FC",
        "wrong",
        "'=1+1",
        SCRIPT,
    )
    # After a restart or a gap in the data, the same episode has a new verdict.
    again = replace(running.runtime.store.reader.verdict(verdict["id"]), id="again")
    running.runtime.store.commit([again, replace(again, id="later", onset=again.onset + 1)])
    assert running.runtime.store.flush(60)
    assert [running.get(f"diagnosis/{id}")["closure"] for id in ("again", "later")] == [last, None]
    actions = [entry["action"] for entry in running.get("audit", who=last["who"])["items"]]
    assert actions == ["diagnosis.close", "diagnosis.close", "demo.repair", "demo.inject"]


def test_an_unplugged_plc_shows_no_number_anywhere(running):
    running.simulator.unplug()
    try:
        running.wait_for_state("no_data")
        wait_for(lambda: running.get("devices")["items"][0]["state"] == "offline")
        tags = running.get("tags", device="plc")["items"] + snapshot(running.api, tag="u1")["tags"]["items"]
        assert {tag["value"] for tag in tags} == {None} and {tag["quality"] for tag in tags} <= {
            "bad",
            "stale",
        }
        assert running.get("tags", device="plc", quality=["good", "uncertain"])["total"] == 0
        wait_for(lambda: running.get("tags/theta1/history")["items"][-1]["quality"] != "good")
        last = running.get("tags/theta1/history")["items"][-1]
        assert (last["value"], last["min"], last["max"]) == (None, None, None)
        assert csv_rows(running.api.get("/api/v1/export/history.csv?tag=theta1"))[-1]["theta1"] == ""
        health = running.get("health")
        assert (health["status"], health["problems"]) == ("degraded", ["No answer from plc."])
        assert running.api.get("/readyz").status_code == 200
    finally:
        running.simulator.plug_in()
    wait_for(lambda: running.get("health")["status"] == "ok", 60, "the PLC to be reached again")


def test_the_rules_in_force_are_shown(running):
    plant, rules = running.get("plant"), running.get("rules/main")
    assert (plant["units"], plant["demo"], plant["version"]) == (["main"], True, rules["version"])
    assert {s["symptom"]: s["kind"] for s in rules["symptoms"]}["u3"] == "duty"
    assert {row["fault"]: row["cells"]["u3"] for row in rules["faults"]}["RB3-FOC"] in (
        "ok|negative",
        "negative|ok",
    )


def test_the_stream_pushes_whole_snapshots(running):
    with streaming(running.api, count=3) as stream:
        snapshots = [data for _, data in stream]
    assert len(snapshots) == 3 and snapshots[0]["time"] < snapshots[2]["time"]
    for each in [*snapshots, running.get("snapshot")]:
        assert names(each["tags"]) == running.runtime.plant.tags.names
        assert [loop["loop"] for loop in each["loops"]] == ["theta1", "theta3"]
        assert each["diagnosis"]["items"][0]["evidence"]["symptoms"] and each["demo"]["speed"] == 60


def test_metrics_count_requests_by_route_and_not_by_path(running):
    running.api.get("/api/v1/tags/u1/history")
    running.api.get("/made/up")
    text = running.client("viewer").get("/metrics").text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    assert sum(s.value for s in samples if s.name == "plcdiag_tags") == len(running.runtime.plant.tags)
    assert sum(s.value for s in samples if s.name == "plcdiag_units") == 1
    assert [s.labels for s in samples if s.name == "plcdiag_device_up"] == [{"device": "plc"}]
    routes = {s.labels["route"] for s in samples if s.name == "plcdiag_http_requests_total"}
    assert {"get_history", "other"} <= routes and "made" not in text


def test_a_bug_gives_the_error_format_and_no_traceback(running, monkeypatch, caplog):
    monkeypatch.setattr(running.runtime.store.reader, "events", lambda *_, **__: 1 / 0)
    response = running.api.get("/api/v1/events")
    assert error(response, 500)["code"] == "internal" and "Zero" not in response.text
    assert "ZeroDivisionError" in caplog.text
