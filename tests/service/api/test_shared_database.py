"""On a real PostgreSQL: outages, and other plants."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from plcdiag.db.admin.accounts import Accounts
from plcdiag.service.api import deps
from support.api import PASSWORD, add_user, csv_rows, ending, error, idle_plant, sign_in, snapshot, streaming
from support.needs import wait_for
from support.postgres import Postgres
from support.service import Running, client_for, running_service, serving

LIVE_VIEWS = ["session", "plant", "tags", "diagnosis", "rules/main", "alarms", "loops", "sensors", "devices"]


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


def live_views_work(client):
    statuses = {client.get(f"/api/v1/{view}").status_code for view in LIVE_VIEWS}
    return statuses == {200} and snapshot(client)["tags"]["total"] > 0


def test_live_views_outlast_an_outage_and_a_restart_during_it(postgres, tmp_path, monkeypatch):
    url, folder = postgres.new_database(), idle_plant(tmp_path)
    with serving(folder, database_url=url) as running:
        add_user(running, "ana", "viewer")
        cookies = sign_in(running, name="ana", password=PASSWORD).cookies
        token = running.token()
        with client_for(running.url, token) as script:
            assert live_views_work(script)

    monkeypatch.setattr(Running, "token", lambda *_: token)
    with postgres.down(), serving(folder, database_url=url) as running:
        script, browser = running.api, running.client(None)
        browser.cookies = cookies
        assert live_views_work(script) and live_views_work(browser)
        assert script.get("/readyz").status_code == 200
        wait_for(lambda: not script.get("/api/v1/health").json()["storage"]["database_ok"])
        for path in ("events", "tags/t0/history", "export/history.csv", "tokens"):
            assert error(script.get(f"/api/v1/{path}"), 503)["code"] == "unavailable"
        error(browser.post("/api/v1/session", json={"name": "ana", "password": "a wrong guess"}), 401)
        browser = sign_in(running, name="Ana", password=PASSWORD)
        assert live_views_work(browser) and live_views_work(sign_in(running, token=token))

        postgres.start()
        wait_for(lambda: script.get("/api/v1/events").status_code == 200, 60, "the database to be used again")
        entry = wait_for(lambda: running.get("audit", who="ana")["items"][:-1])[0]
        assert (entry["action"], entry["data"]["without_database"]) == ("session.open", True)
        with streaming(browser) as stream:
            Accounts(running.runtime.store.engine, "Idle").delete_user("ana")
            assert ending(stream) == "unauthenticated"


def test_a_frozen_database_and_a_crowd_waiting_for_it_leave_the_live_views_alone(
    postgres, tmp_path, monkeypatch
):
    monkeypatch.setattr(deps, "SLOT_WAIT_S", 120)
    with serving(idle_plant(tmp_path), database_url=postgres.new_database()) as running:
        add_user(running, "ana", "viewer")
        assert live_views_work(sign_in(running, name="ana", password=PASSWORD))
        slots = running.service.app.state.database_slots
        with ThreadPoolExecutor(60) as crowd:
            with postgres.frozen():
                waiting = [crowd.submit(running.api.get, "/api/v1/events", timeout=120) for _ in range(60)]
                wait_for(lambda: slots.statistics().tasks_waiting > 40, what="more requests than threads")
                assert live_views_work(running.api)
                assert sum(not each.done() for each in waiting) > 8, "they answered ahead of the crowd"
                assert live_views_work(sign_in(running, name="ana", password=PASSWORD))
            assert {each.result().status_code for each in waiting} <= {200, 503}
        assert slots.value == deps.DATABASE_SLOTS


def test_any_console_shows_every_plant_and_a_silent_one_is_not_normal(postgres, tmp_path):
    url = postgres.new_database()
    with serving(idle_plant(tmp_path / "here"), database_url=url) as here:

        def node(plant):
            return next((item for item in here.get("nodes")["items"] if item["plant"] == plant), None)

        with running_service(tmp_path / "there", speed=40, control=False, database_url=url) as there:
            name = there.runtime.plant.name

            def states():
                return [item["state"] for item in here.get("diagnosis", plant=name)["items"]]

            wait_for(lambda: node(name) and node(name)["counts"]["normal"] and states() == ["normal"], 90)
            assert (node("Idle")["own"], node(name)["own"], node(name)["url"]) == (True, False, there.url)
            theirs = {"plant": name, "end": there.get("plant")["time"]}
            wait_for(
                lambda: any(item["value"] for item in here.get("tags/theta1/history", **theirs)["items"])
            )
            assert "theta1" in csv_rows(here.api.get("/api/v1/export/history.csv", params=theirs))[0]
            assert here.get("events", plant=name, kind="service_started")["items"]
            verdict = here.get("diagnosis/history", plant=name, state="normal")["items"][0]
            assert here.get(f"diagnosis/{verdict['id']}", plant=name)["id"] == verdict["id"]
            error(
                here.api.post(f"/api/v1/diagnosis/{verdict['id']}/close", json={"outcome": "confirmed"}), 404
            )
            error(here.api.get("/api/v1/tags/t0/history", params={"plant": name}), 404)
            with client_for(there.url, here.token()) as visitor:
                error(visitor.get("/api/v1/tags"), 401)
        wait_for(lambda: not node(name)["alive"])
        assert here.get("alarms", plant=name)["current"] is False
        assert states() == ["no_data"] and node(name)["counts"]["normal"] == 0
