"""Changes that can reach a valve."""

import pytest

from support.api import error, snapshot
from support.needs import wait_for
from support.service import edit, running_service


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    def only_theta1_may_write(folder):
        edit(folder / "plant.toml", 'start_mode = "auto"', 'start_mode = "shadow"')
        edit(folder / "tags.csv", "holding:110,int16,ABCD,1,0,,,yes", "holding:110,int16,ABCD,1,0,,,no")

    with running_service(tmp_path_factory.mktemp("plant"), speed=5, prepare=only_theta1_may_write) as running:
        wait_for(lambda: [loop for loop in running.get("loops")["items"] if loop["value"]])
        yield running


def command(client, loop="theta1", **body):
    return client.post(f"/api/v1/loops/{loop}", json=body)


def audited(running, client):
    who = client.get("/api/v1/session").json()["name"]
    return [(e["action"], e["subject"], e["data"]) for e in reversed(running.get("audit", who=who)["items"])]


def test_only_an_engineer_lets_a_loop_write_and_an_operator_runs_it_from_there(running):
    operator, engineer = running.client("operator"), running.client("engineer")
    for resting in ("off", "shadow"):
        assert command(running.api, mode=resting).json()["mode"] == resting
        for mode in ("manual", "auto"):
            assert "engineer" in error(command(operator, mode=mode), 403)["message"]
    error(command(operator, output=1), 409)
    assert running.get("tags", tag="u1_remote")["items"][0]["value"] == 0

    assert command(engineer, mode="auto").json()["mode"] == "auto"
    wait_for(lambda: running.get("tags", tag="u1_remote")["items"][0]["value"] == 1, what="the hand-over")
    assert command(operator, setpoint=59.5).json()["setpoint"] == 59.5
    assert command(operator, mode="manual", output=0).json()["mode"] == "manual"
    assert command(operator, mode="auto").json()["mode"] == "auto"
    assert command(operator, mode="shadow").json()["mode"] == "shadow"
    error(command(operator, mode="auto"), 403)
    wait_for(lambda: running.get("tags", tag="u1_remote")["items"][0]["value"] == 0, what="the hand-back")

    assert audited(running, engineer) == [
        ("loop.command", "theta1", {"mode": "auto", "before": {"mode": "shadow"}})
    ]
    assert ("loop.command", "theta1", {"setpoint": 59.5, "before": {"setpoint": 60}}) in audited(
        running, operator
    )


def test_no_role_writes_to_a_tag_that_is_not_writable(running):
    admin = running.client("admin")
    reason = error(command(admin, "theta3", mode="auto"), 409)["message"]
    assert "u3_cmd" in reason
    assert audited(running, admin)[-1] == ("loop.command_refused", "theta3", {"reason": reason})


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ("{}", 422),
        ('{"set_point": 59}', 422),
        ('{"setpoint": NaN}', 422),
        ('{"setpoint": true}', 422),
        ('{"output": 2}', 422),
        ('{"mode": "on"}', 422),
        ('{"mode": ', 422),
        ('{"setpoint": 99}', 409),
    ],
)
def test_a_wrong_command_changes_nothing(running, body, status):
    headers = {"Content-Type": "application/json"}
    error(running.api.post("/api/v1/loops/theta3", content=body, headers=headers), status)
    loop = running.get("loops")["items"][1]
    assert (loop["loop"], loop["mode"], loop["setpoint"]) == ("theta3", "shadow", 28)


def test_a_failed_sensor_stays_out_until_an_operator_restores_it(running):
    operator = running.client("operator")

    def sensor():
        return next(item for item in running.get("sensors")["items"] if item["tag"] == "theta1_loop")

    operator.post("/api/v1/demo/faults/TT1-NL").raise_for_status()
    wait_for(lambda: sensor()["state"] == "failed", 90, "TT1 to fail")
    operator.delete("/api/v1/demo/faults/TT1-NL").raise_for_status()
    assert sensor()["since"].endswith("Z") and running.get("sensors")["schemes"][0]["in_use"] == ["theta1"]
    assert running.get("tags", tag="theta1_loop")["items"][0]["quality"] == "uncertain"

    def difference():
        first, second = running.get("tags", tag=["theta1_loop", "theta1"])["items"]
        return abs((first["value"] or 0) - (second["value"] or 99))

    wait_for(lambda: difference() < 0.15, what="the repaired sensor to settle")
    assert operator.post("/api/v1/sensors/theta1_loop/restore").status_code == 204
    assert running.get("events", kind="sensor_restored")["items"][0]["tag"] == "theta1_loop"
    assert audited(running, operator)[-1] == ("sensor.restore", "theta1_loop", {})
    error(operator.post("/api/v1/sensors/h1/restore"), 409)
    error(operator.post("/api/v1/sensors/nothing/restore"), 404)


def test_the_demo_turns_switching_off_and_on(running):
    for on in (False, True):
        assert running.api.patch("/api/v1/demo", json={"switching": on}).json()["switching"] is on
        wait_for(lambda on=on: running.get("sensors")["schemes"][0]["enabled"] is on)


def test_a_mode_that_is_only_the_last_known_gives_an_operator_no_rights(running, monkeypatch):
    command(running.api, mode="auto").raise_for_status()
    with monkeypatch.context() as silence:
        silence.setattr(running.runtime, "_scanning", lambda: False)
        error(command(running.client("operator"), mode="manual"), 403)
    command(running.api, mode="shadow").raise_for_status()


def test_without_scans_nothing_looks_healthy(running, monkeypatch):
    monkeypatch.setattr(running.runtime, "_scanning", lambda: False)
    now = wait_for(lambda: (now := snapshot(running.api))["health"]["status"] == "down" and now)
    assert {(tag["value"], tag["quality"]) for tag in now["tags"]["items"]} == {(None, "stale")}
    assert now["diagnosis"]["counts"]["no_data"] == now["diagnosis"]["total"] == 1
    assert {(loop["value"], loop["output"], loop["writing"]) for loop in now["loops"]} == {
        (None, None, False)
    }
    assert {sensor["state"] for sensor in now["sensors"]} <= {"no_data", "failed"}
    assert {scheme["health"] for scheme in now["schemes"]} == {"no_data"}
    assert [device["state"] for device in now["devices"]] == ["offline"]
    stranger = running.client(None)
    assert (stranger.get("/healthz").status_code, stranger.get("/readyz").status_code) == (200, 503)
