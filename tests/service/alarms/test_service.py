"""Alarms through the real service: sockets, scan process, database and REST."""

import csv
import io

import psutil
import pytest

from plcdiag.sim.plant import GeothermalPlant
from support.needs import wait_for
from support.postgres import Postgres
from support.receivers import webhook_receiver
from support.service import demo_folder, running_service, serving, simulated_plc, use_released_tables

FAULT = "diagnosis:main:fault:RB1-FC"
LOST = "device:plc:lost"
LIMIT = "limit:theta1:low"


def listed(service, **query):
    return {alarm["key"]: alarm for alarm in service.get("alarms", **query)["items"]}


def wait_for_alarm(service, key, state="unacknowledged"):
    def found():
        return (alarm := listed(service, state="all").get(key)) and alarm["state"] == state and alarm

    return wait_for(found, 90, f"{key} to be {state}")


def post(client, action, *keys, **body):
    return client.post(f"/api/v1/alarms/{action}", json={"keys": keys, **body})


def steps(service, key):
    return [line["change"] for line in reversed(service.get("alarms/log", key=key)["items"])]


def stuck_plant():
    plant = GeothermalPlant(0)
    plant.inject("RB1-FC")
    plant.advance(900)
    return plant


def test_a_fault_is_one_alarm_that_survives_a_restart_and_is_notified_once(tmp_path):
    with simulated_plc(speed=40, plant=stuck_plant()) as plc, webhook_receiver() as hook:
        use_released_tables(demo_folder(tmp_path, plc, control=False))
        with (tmp_path / "plant.toml").open("a", encoding="utf-8") as settings:
            settings.write(
                f'\n[notify.webhook.scada]\nurl = "http://127.0.0.1:{hook.port}"\nretry_s = 0.05\n'
            )
        hook.answer = lambda body: 503
        with serving(tmp_path, plc, demo=True) as service:
            alarm = wait_for_alarm(service, FAULT)
            assert list(listed(service, source=["diagnosis", "limit"])) == [FAULT]
            assert (
                LIMIT in {one["key"] for one in alarm["gathered"]} == set(listed(service, gathered_by=FAULT))
            )
            assert service.get(f"diagnosis/{alarm['verdict_id']}")["faults"] == ["RB1-FC"]
            wait_for_alarm(service, "service:notify.webhook.scada")
            assert service.get("alarms/notifications")["items"][0]["queued"] > 0
            assert post(service.client("operator"), "acknowledge", FAULT, comment="=On it").json()["stored"]
            post(
                service.api, "shelve", "limit:theta3:high", reason="Tuning", duration_s=80_000
            ).raise_for_status()
            # Changing a table starts the diagnosis afresh.
            service.service.app.state.demo.set_switching(False)
            wait_for(lambda: listed(service)[FAULT]["verdict_id"] != alarm["verdict_id"], 90)
        hook.answer = lambda body: 200
        with serving(tmp_path, plc) as service:
            assert listed(service)[FAULT]["comments"][0]["text"] == "=On it"
            assert listed(service, state="shelved")["limit:theta3:high"]["reason"] == "Tuning"
            service.wait_for_state("fault")
            wait_for_alarm(service, "service:notify.webhook.scada", "returned_unacknowledged")
            assert [step for step in steps(service, FAULT) if step != "updated"] == ["raised", "acknowledged"]
            assert steps(service, LIMIT) == ["raised", "gathered"]
            wait_for(lambda: service.get("alarms/notifications")["items"][0]["queued"] == 0)
            assert [one["change"] for one in hook.taken if one["alarm"]["key"] == FAULT] == [
                "raised",
                "acknowledged",
            ]

            report = service.get("alarms/report")
            assert FAULT in {one["key"] for one in report["top"]}
            assert report["gathered"] >= 3 and 0 < report["observed_s"] < 86_400
            text = service.api.get("/api/v1/alarms/log.csv", params={"change": "acknowledged"}).text
            (row,) = csv.DictReader(io.StringIO(text))
            assert (row["key"], row["comment"]) == (FAULT, "'=On it")
            assert service.get("audit", action="alarm.acknowledge")["items"][0]["subject"] == FAULT


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("plant"), speed=10, prepare=use_released_tables) as running:
        running.wait_for_state("normal")
        yield running


def test_an_unplugged_plc_is_one_alarm(service):
    # A busy test machine may have made a scan late.
    late = {*listed(service), "service:scan", "loop:theta1:overrun", "loop:theta3:overrun"} - {LOST}
    service.simulator.unplug()
    try:
        wait_for(lambda: "diagnosis:main:no_data" in listed(service, gathered_by=LOST), 60)
        loops = service.runtime.live().loops
        blind = {f"loop:{loop.loop}:input" for loop in loops if "input" in loop.faults}
        wait_for(lambda: blind <= set(listed(service, gathered_by=LOST)), 60)
        assert set(listed(service)) - late == {LOST}
    finally:
        service.simulator.plug_in()
    wait_for_alarm(service, LOST, "returned_unacknowledged")
    wait_for(lambda: "diagnosis:main:no_data" not in listed(service, state="all"), 60)
    log = service.get("alarms/log", key="diagnosis:main:no_data")["items"]
    assert "unacknowledged" not in {line["state"] for line in log}


def test_a_silent_scan_process_is_an_alarm(service):
    scanner = psutil.Process(service.runtime._supervisor._link._process.pid)
    scanner.suspend()
    try:
        wait_for_alarm(service, "service:scan")
        assert "diagnosis:main:no_data" not in listed(service)
    finally:
        scanner.resume()
    wait_for_alarm(service, "service:scan", "returned_unacknowledged")


def test_steps_need_their_role_and_their_reason(service):
    viewer, operator, engineer = map(service.client, ("viewer", "operator", "engineer"))
    assert post(viewer, "acknowledge", LIMIT).status_code == 403
    assert post(operator, "out-of-service", LIMIT, reason="Work").status_code == 403
    assert post(operator, "shelve", LIMIT, reason=" ", duration_s=60).status_code == 422
    assert "at most 86400 s" in post(operator, "shelve", LIMIT, reason="Work", duration_s=1e9).text
    assert "no alarm 'nothing'" in post(operator, "comment", "nothing", comment="Hello").text
    assert post(operator, "unshelve", LIMIT).status_code == 409
    assert (
        post(engineer, "out-of-service", LIMIT, reason="Work").json()["items"][0]["state"] == "out_of_service"
    )
    assert post(engineer, "in-service", LIMIT).json()["items"][0]["state"] == "normal"
    post(operator, "shelve", LIMIT, reason="A moment", duration_s=1).raise_for_status()
    wait_for(lambda: steps(service, LIMIT) == ["out_of_service", "in_service", "shelved", "unshelved"])


def test_pages_and_wrong_queries(service):
    keys = [f"limit:theta3:{kind}" for kind in ("high", "high_high", "low")]
    post(service.api, "shelve", *keys, reason="Paging", duration_s=80_000).raise_for_status()
    first = service.get("alarms", state="shelved", search="THETA3", limit=2)
    second = service.get("alarms", state="shelved", search="THETA3", limit=2, cursor=first["next"])
    assert sorted(one["key"] for one in first["items"] + second["items"]) == keys
    assert (first["total"], first["current"], second["next"]) == (3, True, None)
    for path in (
        "?state=asleep",
        "?cursor=x",
        "/report?start=2000-01-01",
        "/log?start=2031-01-01&end=2030-01-01",
    ):
        assert service.api.get(f"/api/v1/alarms{path}").status_code == 422, path


def test_a_standby_shows_alarms_takes_them_over_and_keeps_them_without_the_database(tmp_path):
    with Postgres() as postgres, simulated_plc(speed=20, plant=stuck_plant()) as plc:
        url = postgres.new_database()
        for node in ("one", "two"):
            (tmp_path / node).mkdir()
            use_released_tables(demo_folder(tmp_path / node, plc, control=False))
            with (tmp_path / node / "plant.toml").open("a", encoding="utf-8") as settings:
                settings.write(f'\n[standby]\nenabled = true\nnode = "{node}"\n')
        leading = serving(tmp_path / "one", plc, database_url=url)
        one = leading.__enter__()
        with serving(tmp_path / "two", plc, database_url=url) as two:
            try:
                wait_for_alarm(one, FAULT)
                post(one.api, "acknowledge", FAULT).raise_for_status()
                wait_for_alarm(two, FAULT, "acknowledged")
                assert "standing by" in post(two.api, "comment", FAULT, comment="Hello").text
            finally:
                leading.__exit__(None, None, None)
            wait_for(lambda: post(two.api, "comment", FAULT, comment="Mine").is_success, 60, "the takeover")
            two.wait_for_state("fault")
            assert [step for step in steps(two, FAULT) if step != "updated"] == [
                "raised",
                "acknowledged",
                "commented",
            ]

            postgres.stop(crash=True)
            wait_for_alarm(two, "service:database")
            assert post(two.api, "acknowledge", "service:database").json()["stored"]
            postgres.start()
            wait_for(lambda: "service:database" not in listed(two), 90)
            wait_for(lambda: two.runtime.store.flush(1), 60)
            assert steps(two, "service:database")[-3:] == ["raised", "acknowledged", "returned"]
